"""Panels for `boundary_value`, and the equation's coefficients as polynomials on them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from codegen.functions.function import lambdify, vectorize
from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases
from derive.symbolic.kinks import Interval, pieces
from derive.symbolic.substitution import at

DOUBLE_NODES = 16
RESOLVED = 2e-15  # the last Chebyshev coefficients of φ and q, in units of the panel
TAIL_ORDER = 4
NEAREST = 1e-140  # to a singular end, in lengths of its chart; squares of it must be doubles


class Arithmetic:
    """Doubles, or the numbers of an mpmath context, in NumPy arrays."""

    def __init__(self, context: Any) -> None:
        self.context = context
        self.digits = 15 if context is None else max(context.dps - 20, 17)
        self.epsilon = 2.0**-52 if context is None else context.mpf(10) ** -(self.digits + 4)
        self.nodes = DOUBLE_NODES if context is None else math.ceil(1.15 * self.digits) + 6
        self.most_panels = 100_000 if context is None else 6_000_000 // self.nodes**2

    def array(self, values: Any) -> np.ndarray:
        if self.context is None:
            return np.asarray(values, dtype=float)
        return np.vectorize(self.context.mpf, otypes=[object])(values)

    def exact(self, number: sp.Expr) -> Any:
        return (
            float(number)
            if self.context is None
            else self.context.mpf(number.evalf(self.context.dps))
        )

    def power_of_two(self, powers: np.ndarray) -> np.ndarray:
        return self.array(np.full(len(powers), 2.0)) ** (
            powers if self.context is None else powers.astype(object)
        )

    def confirmed(self, args: list[sp.Symbol], formula: sp.Expr) -> Callable[..., np.ndarray]:
        """`lambdify` in this arithmetic."""
        function = lambdify(args, formula, digits=None if self.context is None else self.digits + 5)

        def call(*values: Any) -> np.ndarray:
            # The call may borrow this same context, at a precision of its own.
            with contextlib.nullcontext() if self.context is None else self.context.extraprec(0):
                found = function(*values)
            return self.array(found)

        return call

    def function(self, variable: sp.Dummy, formula: sp.Expr) -> Callable[[np.ndarray], np.ndarray]:
        """The formula over arrays of this context's numbers."""
        if formula.has(sp.Integral):
            return self.confirmed([variable], formula)
        names = {name: getattr(self.context, name) for name in dir(self.context)}
        printer = MpmathPrinter({"fully_qualified_modules": False})
        function = sp.lambdify(variable, formula, [names], printer=printer)
        return np.vectorize(lambda point: self.context.mpf(function(point)), otypes=[object])

    def fixed(self, values: np.ndarray, bits: int) -> np.ndarray:
        """Whole multiples of 2**-bits. Integers multiply far faster than mpmath's numbers."""
        return np.vectorize(lambda value: int(value.to_fixed(bits)), otypes=[object])(values)

    def floating(self, values: np.ndarray, bits: int) -> np.ndarray:
        return np.vectorize(lambda value: self.context.mpf((value, -bits)), otypes=[object])(values)

    def bits_for(self, values: np.ndarray) -> int:
        """Enough for the smallest panel to keep its digits."""
        sizes = (self.context.mag(value) for value in abs(values).max(axis=0) if value)
        return int(self.context.prec + 2 * self.nodes - min(0, *sizes, 0))

    def product(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self.context is None:
            return matrix @ values
        bits = self.bits_for(values)
        return self.floating(self.fixed(matrix, bits) @ self.fixed(values, bits), 2 * bits)

    @cached_property
    def chebyshev(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes, and the matrices from values to Chebyshev and from those to power series."""
        n = self.nodes
        cospi = (lambda z: math.cos(math.pi * z)) if self.context is None else self.context.cospi
        one = self.array(1.0)[()]
        cosines = np.array([cospi(one * k / (2 * n)) for k in range(4 * n)])
        analysis = cosines[np.outer(np.arange(n), 2 * np.arange(n) + 1) % (4 * n)] * 2 / n
        analysis[0] /= 2
        powers = np.zeros((n, n), dtype=object)
        powers[0, 0] = powers[1, 1] = 1
        for k in range(2, n):
            powers[:, k] = 2 * np.roll(powers[:, k - 1], 1) - powers[:, k - 2]
        return cosines[2 * np.arange(n) + 1], analysis, self.array(powers)


class Chart:
    """A stretch written as x = anchor + step × d, so that distances to its end keep digits."""

    def __init__(
        self,
        anchor: sp.Expr,
        step: sp.Expr,
        kind: str,
        ratios: tuple[sp.Expr, sp.Expr],
        x: sp.Symbol,
    ) -> None:
        self.anchor, self.step, self.kind = anchor, step, kind  # "plain", "singular" or "infinite"
        self.d = sp.Dummy("d", positive=True)
        drift, inverse = (at(ratio, x, anchor + step * self.d) for ratio in ratios)
        self.formulas = (drift * abs(step), inverse * step**2)  # φ and q/s, per unit of |d|
        self.doubles = [vectorize([self.d], formula) for formula in self.formulas]
        self.backwards = bool(step < 0)

    def coefficients(self, d: np.ndarray, numbers: Arithmetic) -> list[np.ndarray]:
        if numbers.context is None:
            return [np.broadcast_to(function(d), d.shape) for function in self.doubles]
        return [numbers.function(self.d, formula)(d) for formula in self.formulas]

    def beyond(self, edge: float, s: Any, numbers: Arithmetic) -> Any:
        """The factor by which u falls between the cut-off and an infinite end.

        Far out the drift dominates, and r = u'/u follows from r = (q - r' - r²)/φ by iteration.
        """
        fall = abs(numbers.confirmed(*self._tail)(edge, s)[()])
        return (math if numbers.context is None else numbers.context).exp(-fall)

    @cached_property
    def _tail(self) -> tuple[list[sp.Symbol], sp.Expr]:
        start, s = sp.Dummy("start", positive=True), sp.Dummy("s", positive=True)
        phi, q = self.formulas[0] * sp.sign(self.step), self.formulas[1] * s
        rate = sp.S.Zero
        for _ in range(TAIL_ORDER):
            rate = (q - rate.diff(self.d) - rate**2) / phi
        return [start, s], sp.Integral(rate, (self.d, start, sp.oo))

    def edges(self, s: float, points: np.ndarray, reach: float, most: int) -> np.ndarray | None:
        """Edges in d, of panels that resolve the coefficients and over which u changes little."""
        edges, numbers = self._first_edges(s, points, reach), Arithmetic(None)
        nodes, analysis, _ = numbers.chebyshev
        left, right, done = edges[:-1], edges[1:], [edges[-1:]]
        for _ in range(200):
            half = (right - left) / 2
            phi, q = self.coefficients(left + half + np.outer(nodes, half), numbers)
            scaled = np.stack([phi * half, s * q * half**2])
            size = abs(scaled).max(axis=(0, 1))
            rough = abs(analysis[-3:] @ scaled).max(axis=(0, 1)) > RESOLVED * (size + 0.1)
            split = (rough | ~(size <= 1)) & (half > 1e-15 * left)
            done.append(left[~split])
            middle = (left + half)[split]
            left, right = np.append(left[split], middle), np.append(middle, right[split])
            if len(left) == 0:
                return np.sort(np.concatenate(done))
            if len(left) + sum(map(len, done)) > most:
                break
        return None

    def _first_edges(self, s: float, points: np.ndarray, reach: float) -> np.ndarray:
        """An open end is cut off where the two solutions have parted by exp(reach)."""
        if self.kind == "plain":
            return np.array([0.0, 1.0])
        d = (points - float(self.anchor)) / float(self.step)
        d = d[np.isfinite(d) & (d > 0)]
        if self.kind == "infinite":
            grid = d.max(initial=0) + 2.0 ** np.arange(-200, 200, 0.25)
        else:
            grid = d.min(initial=1) * 2.0 ** -np.arange(0, -math.log2(NEAREST), 0.25)
        phi, q = self.coefficients(grid, Arithmetic(None))
        parting = np.sqrt(phi**2 + 4 * s * q)[1:] * abs(np.diff(grid))
        # Powers of d part slowly: credit each octave that lies beyond all the points.
        parting += 0.1 if self.kind == "singular" else 0.1 * (grid[1:] > 1e6 * (1 + grid[0]))
        last = grid[
            min(
                np.searchsorted(np.cumsum(np.nan_to_num(parting, nan=np.inf)), reach) + 1,
                len(grid) - 1,
            )
        ]
        if self.kind == "infinite":
            return np.array([0.0, last])
        return np.geomspace(last, 1, math.ceil(-math.log2(last)) + 2)


class Mesh(NamedTuple):
    charts: list[Chart]
    edges: list[np.ndarray]  # for each chart, in the order of increasing x


class Problem:
    """The equation of a `LaplaceSolution`, with numbers for its parameters."""

    def __init__(self, model: sp.Lambda, ends: sp.Tuple) -> None:
        x = sp.Dummy(real=True)
        (lower, _, open_below), (upper, _, open_above) = ends
        self.asks, self.has_open_end = [end[1] for end in ends], bool(open_below or open_above)
        drift, variance = model(x)
        ratios = (2 * drift / variance, 2 / variance)
        cuts = {lower, upper}
        for ratio in ratios:
            with contextlib.suppress(Undecided):  # panels then close in on the kinks
                cuts |= {
                    span.lower for span, _ in pieces(ratio, x, Interval(lower, upper), Cases())
                }
        if all(cut.is_infinite for cut in cuts):
            cuts.add(sp.S.Zero)
        singular = [point for point, _, is_open in ends if is_open]
        self.charts: list[Chart] = []
        for left, right in pairwise(sorted(cuts)):
            step = (right - left) / 2 if (right - left).is_finite else sp.S.One
            for end, other, inward in ((left, right, 1), (right, left, -1)):
                if end.is_infinite:
                    self.charts.append(
                        Chart(other - inward * step, -inward * step, "infinite", ratios, x)
                    )
                else:
                    kind = "singular" if end in singular else "plain"
                    self.charts.append(Chart(end, inward * step, kind, ratios, x))

    def mesh(self, s: float, points: np.ndarray, reach: float, most: int) -> Mesh | None:
        """None if it would take more than `most` panels."""
        found: list[np.ndarray] = []
        for chart in self.charts:
            edges = chart.edges(s, points.astype(float), reach, most - sum(map(len, found)))
            if edges is None:
                return None
            found.append(edges[::-1] if chart.backwards else edges)
        return Mesh(self.charts, found)

    def polynomials(
        self, mesh: Mesh, s: Any, numbers: Arithmetic
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        """φ and q as [power, panel] in z from -1 to 1, the half-widths, and what was left out."""
        nodes, analysis, powers = numbers.chebyshev
        phis, qs, widths = [], [], []
        for chart, edges in zip(*mesh, strict=True):
            edges = numbers.array(edges)
            half = np.diff(edges) / 2
            phi, q = chart.coefficients(edges[:-1] + half + np.outer(nodes, half), numbers)
            phis.append(numbers.product(analysis, phi * abs(half)))
            qs.append(numbers.product(analysis, q * half**2 * s))
            widths.append(half * numbers.exact(chart.step))
        phi, q = np.hstack(phis), np.hstack(qs)
        left_out = (abs(phi[-1]) + abs(q[-1])).max()
        return (
            numbers.product(powers, phi),
            numbers.product(powers, q),
            np.concatenate(widths),
            left_out,
        )

    def locate(
        self, mesh: Mesh, points: np.ndarray, numbers: Arithmetic
    ) -> tuple[np.ndarray, np.ndarray]:
        """The panel of each point, and its z there. A point past a cut-off is put on it."""
        panels, places, first = (
            np.zeros(len(points), dtype=int),
            numbers.array(-np.ones(len(points))),
            0,
        )
        for chart, edges in zip(*mesh, strict=True):
            side = -1 if chart.backwards else 1
            d = side * (points - numbers.exact(chart.anchor)) / numbers.exact(chart.step)
            edges = numbers.array(side * edges)
            here = (d >= edges[0]).astype(bool)
            d = np.minimum(d[here], edges[-1])
            index = np.minimum(np.searchsorted(edges, d, side="right"), len(edges) - 1) - 1
            panels[here] = first + index
            places[here] = 2 * (d - edges[index]) / (edges[index + 1] - edges[index]) - 1
            first += len(edges) - 1
        return panels, places
