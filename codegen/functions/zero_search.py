"""The search for zeros in floats: changes of sign on a grid, and the turning points between.

A turning point is a double zero, or else it parts any two zeros that share a cell.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.bare import vectorize
from codegen.graph.registry import register
from derive.symbolic.zero_search import Vanishes
from derive.text.expressions import derivative

ROUNDING = 1e-14  # relative: what a few dozen operations on doubles may lose
MAX_BISECTIONS = 200  # from the widest cell of a ladder down to rounding
EVEN_POINTS = 2**14
OCTAVES = 100  # either side of 1, which covers any units
PER_OCTAVE = 32
COARSER = 32  # the grid of a sweep, which is searched once for each set of parameters
BATCH = 256


def ladder(low: float, high: float, centre: float, coarser: int = 1) -> np.ndarray:
    """Points within (low, high): evenly spread, and at every scale about the centre and ends."""
    steps = 2.0 ** np.arange(-OCTAVES, OCTAVES, coarser / PER_OCTAVE)
    parts = [np.array([centre]), centre - steps, centre + steps]
    if np.isfinite(high - low):
        parts.append(np.linspace(low, high, EVEN_POINTS // coarser + 1))
    parts += [end + sign * steps[::8] for end, sign in ((low, 1), (high, -1)) if np.isfinite(end)]
    points = np.unique(np.hstack(parts))
    return points[(points > low) & (points < high)]


def _bisected(
    function: Callable[[np.ndarray], np.ndarray], left: np.ndarray, right: np.ndarray, sign: Any
) -> np.ndarray:
    """The point in each cell at which the function stops having `sign`, to rounding."""
    for _ in range(MAX_BISECTIONS):
        middle = np.where((left < 0) & (right > 0), 0.0, (left + right) / 2)
        if np.all((middle == left) | (middle == right)):
            break
        here = np.sign(function(middle))
        left, right = np.where(here != -sign, middle, left), np.where(here != sign, middle, right)
    return np.where(np.abs(left) < np.abs(right), left, right)


def _cells(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, first and last column of each change of sign. Zeros and NaN are passed over."""
    rows, columns = np.nonzero(np.abs(values) > 0)
    positive = values[rows, columns] > 0
    change = np.flatnonzero((positive[:-1] != positive[1:]) & (rows[:-1] == rows[1:]))
    return rows[change], columns[change], columns[change + 1]


def sign_changes(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Where a function changes sign between the points, to rounding."""
    values = np.broadcast_to(function(points), points.shape)
    _, first, last = _cells(values[None])
    return _bisected(function, points[first], points[last], np.sign(values[first]))


class ZeroSearch:
    """The zeros of an expression in its first variable. The others have a value for each row."""

    def __init__(self, expression: sp.Expr, *variables: sp.Symbol) -> None:
        terms = sp.Add.make_args(expression)
        self._terms = [vectorize(variables, term) for term in terms]
        slope = derivative(expression, variables[0]).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        is_known = len(terms) > 1 and not slope.has(sp.Derivative, sp.Subs)
        self._slope = vectorize(variables, slope) if is_known else None

    def values(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """0 where the function is lost in rounding, and NaN where its terms underflow."""
        parts = [term(points, *others) for term in self._terms]
        with np.errstate(all="ignore"):
            total, size = sum(parts), sum(map(np.abs, parts))
            total = np.where(np.isfinite(size) & (np.abs(total) <= ROUNDING * size), 0, total)
        return np.where((size == 0) & (len(parts) > 1) & (points != 0), np.nan, total)

    def turns(self, points: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the place of each turning point."""
        if (slope := self._slope) is None:
            return np.empty(0, dtype=int), np.empty(0)
        slopes = slope(points, *others[..., None])
        rows, first, last = _cells(slopes)
        cells = points[rows, first], points[rows, last], np.sign(slopes[rows, first])
        return rows, _bisected(lambda x: slope(x, *others[:, rows]), *cells)

    def zeros(self, points: np.ndarray) -> np.ndarray:
        """All that lie among the points, for an expression with no other variables."""
        alone = np.empty((0, 1))
        _, turns = self.turns(points[None], alone)
        touched = turns[self.values(turns, alone) == 0]
        points = np.union1d(points, turns)
        points = points[self.values(points, alone) != 0]
        crossed = sign_changes(lambda x: sum((term(x) for term in self._terms), 0 * x), points)
        return np.union1d(touched, crossed)

    def any_zero(self, rows: np.ndarray, counts: tuple[bool, ...]) -> np.ndarray:
        """For each row of (lower, upper, others); `counts` says whether one on each end does."""
        points, others = _grid(rows[:, 0], rows[:, 1]), rows[:, 2:].T
        values, found = self.values(points, others[..., None]), np.zeros(len(rows), dtype=bool)
        for end, edge in enumerate((values[:, 0], values[:, -1])):
            found |= (edge == 0) & np.isfinite(rows[:, end]) & counts[end]
            edge[:] = edge if counts[end] else np.nan
        found[_cells(values)[0]] = True
        row, turns = self.turns(points[:, 1:-1], others)
        side = np.sign(np.nansum(np.sign(values), axis=1))
        found[row[side[row] * self.values(turns, others[:, row]) <= 0]] = True
        return found


@lru_cache(maxsize=4)
def _unit_grid(low: float, high: float) -> np.ndarray:
    inside = ladder(low, high, 0.0 if low == -math.inf else low, COARSER)
    if not math.isfinite(high - low):  # a unit is arbitrary, but waves have one near 1
        inside = np.union1d(inside, np.sinh(np.linspace(-5, 5, 601)).clip(low, high))
    # Nearer to an end than this, rounding decides.
    inside = inside[(np.abs(inside - low) > 1e-12) & (np.abs(high - inside) > 1e-12)]
    inside = inside[np.abs(inside) < 1e12]
    return np.concatenate([[max(low, -1e12)], inside, [min(high, 1e12)]])


def _grid(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A row of points for each pair of ends. All rows are unbounded on the same sides."""
    if np.isinf(lower[0]) and np.isinf(upper[0]):
        return np.tile(_unit_grid(-math.inf, math.inf), (len(lower), 1))
    if np.isinf(lower[0]):
        return upper[:, None] - _unit_grid(0.0, math.inf)[::-1]
    if np.isinf(upper[0]):
        return lower[:, None] + _unit_grid(0.0, math.inf)
    return lower[:, None] * (1 - _unit_grid(0.0, 1.0)) + upper[:, None] * _unit_grid(0.0, 1.0)


@lru_cache(maxsize=64)
def _search_of(function: sp.Lambda) -> ZeroSearch:
    return ZeroSearch(function.expr, *function.variables)


def _in_doubles(fixed: tuple[Any, ...], *arrays: np.ndarray) -> tuple[Any, ...]:
    search, counts = _search_of(fixed[0]), tuple(map(bool, fixed[1]))
    rows = np.column_stack(arrays).astype(float)
    found = np.zeros(len(rows))
    valid = ~np.isnan(rows).any(axis=1) & (rows[:, 0] < rows[:, 1])
    with np.errstate(all="ignore"):
        if len(rows) > 1 and valid.any() and (rows[:, 2:] == rows[0, 2:]).all():
            hull = np.array([[rows[valid, 0].min(), rows[valid, 1].max(), *rows[0, 2:]]])
            if np.isfinite(hull).all():  # only the ends vary, so one search may clear them all
                valid &= search.any_zero(hull, counts)[0]
        kinds = np.isinf(rows[:, 0]) + 2 * np.isinf(rows[:, 1])
        for kind in range(4):
            chosen = np.flatnonzero(valid & (kinds == kind))
            for start in range(0, len(chosen), BATCH):
                batch = chosen[start : start + BATCH]
                found[batch] = search.any_zero(rows[batch], counts)
    return found, None, np.zeros(len(rows))


def _precisely(fixed: tuple[Any, ...], context: Any, *numbers: Any) -> tuple[Any, Any]:
    found, _, _ = _in_doubles(fixed, *(np.array([float(number)]) for number in numbers))
    return context.mpf(found[0]), context.zero


register(Vanishes, doubles=_in_doubles, precise=_precisely)
