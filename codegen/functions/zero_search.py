"""Evaluates `Vanishes`: a search for a zero on a grid, for many parameter values at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.graph.registry import register
from derive.symbolic.zero_search import Vanishes

ROUNDING = 1e-14  # of a sum, relative to its terms
BATCH = 256
ZOOMS = 20

_CLOSE = np.geomspace(1e-12, 1e-3, 28)
_FRACTIONS = np.concatenate([[0], _CLOSE, np.linspace(0, 1, 513)[1:-1], 1 - _CLOSE[::-1], [1]])
_NEAR = np.sinh(np.linspace(0, 5, 301)[1:])
_DISTANCES = np.concatenate([[0], _CLOSE, _NEAR, np.geomspace(80, 1e12, 120)])
_ZOOM = np.linspace(0, 1, 9)

Terms = Callable[..., list[np.ndarray]]


@lru_cache(maxsize=64)
def _compiled(function: sp.Lambda) -> Terms:
    terms = list(sp.Add.make_args(function.expr))
    return sp.lambdify(function.variables, terms, ["scipy", "numpy"], dummify=True)


def _sample(terms: Terms, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The function on rows of points; 0 where it is lost in rounding, NaN where it underflows."""
    parts = terms(points, *values.T[:, :, None])
    total, size = sum(parts, np.zeros(points.shape)), sum(map(abs, parts))
    total = np.where(total.imag == 0, total.real, np.nan)
    total = np.where(np.isfinite(total) & (abs(total) <= ROUNDING * size), 0, total)
    return np.where((size == 0) & (len(parts) > 1) & (points != 0), np.nan, total)


def _grid(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A row of points for each pair of ends. All rows are unbounded on the same sides."""
    if np.isinf(lower[0]) and np.isinf(upper[0]):
        return np.tile(np.concatenate([-_DISTANCES[:0:-1], _DISTANCES]), (len(lower), 1))
    if np.isinf(lower[0]):
        return upper[:, None] - _DISTANCES[::-1]
    if np.isinf(upper[0]):
        return lower[:, None] + _DISTANCES
    return lower[:, None] * (1 - _FRACTIONS) + upper[:, None] * _FRACTIONS


def _search(terms: Terms, counts: tuple[bool, ...], rows: np.ndarray) -> np.ndarray:
    """For each row of (lower, upper, parameters), whether a zero is seen."""
    points, values = _grid(rows[:, 0], rows[:, 1]), rows[:, 2:]
    samples = _sample(terms, points, values)
    found = np.zeros(len(rows), dtype=bool)
    for end, edge in enumerate((samples[:, 0], samples[:, -1])):
        if counts[end]:
            found |= (edge == 0) & np.isfinite(rows[:, end])
        else:
            edge[:] = np.nan
    signs = np.sign(samples)
    sides = np.fmax.reduce(signs, axis=1) + np.fmin.reduce(signs, axis=1)
    found |= sides == 0

    # One sign on the grid: a zero can only hide in a dip, so close in on each.
    size = abs(samples)
    left, middle, right = size[:, :-2], size[:, 1:-1], size[:, 2:]
    dips = (left > middle) & (middle <= right) & (right > 0) & ~found[:, None]
    row, column = np.nonzero(dips & (np.maximum(left, right) > middle * (1 + 1e-9)))
    low, high = points[row, column], points[row, column + 2]
    side, floor = np.sign(sides[row]), 1e-11 * np.minimum(left, right)[row, column]
    for _ in range(ZOOMS if len(row) else 0):
        close = low[:, None] + (high - low)[:, None] * _ZOOM
        heights = np.fmin(side[:, None] * _sample(terms, close, values[row]), np.inf)
        found[row[heights.min(axis=1) <= floor]] = True
        lowest, each = heights.argmin(axis=1).clip(1, len(_ZOOM) - 2), np.arange(len(row))
        low, high = close[each, lowest - 1], close[each, lowest + 1]
    return found


def _in_doubles(fixed: tuple[Any, ...], *arrays: np.ndarray) -> tuple[Any, ...]:
    terms, counts = _compiled(fixed[0]), tuple(map(bool, fixed[1]))
    rows = np.column_stack(arrays).astype(float)
    found = np.zeros(len(rows))
    valid = ~np.isnan(rows).any(axis=1) & (rows[:, 0] < rows[:, 1])
    with np.errstate(all="ignore"):
        if len(rows) > 1 and valid.any() and (rows[:, 2:] == rows[0, 2:]).all():
            hull = np.array([[rows[valid, 0].min(), rows[valid, 1].max(), *rows[0, 2:]]])
            if np.isfinite(hull).all():  # only the ends vary, so one search may clear them all
                valid &= _search(terms, counts, hull)[0]
        kinds = np.isinf(rows[:, 0]) + 2 * np.isinf(rows[:, 1])
        for kind in range(4):
            chosen = np.flatnonzero(valid & (kinds == kind))
            for start in range(0, len(chosen), BATCH):
                batch = chosen[start : start + BATCH]
                found[batch] = _search(terms, counts, rows[batch])
    return found, None, np.zeros(len(rows))


def _precisely(fixed: tuple[Any, ...], context: Any, *numbers: Any) -> tuple[Any, Any]:
    found, _, _ = _in_doubles(fixed, *(np.array([float(number)]) for number in numbers))
    return context.mpf(found[0]), context.zero


register(Vanishes, doubles=_in_doubles, precise=_precisely)
