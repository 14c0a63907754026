"""The mean exit time by Laplace's method on each integral of its Green's function.

T(x) = ∫ G(x, z) (2/noise²) exp(-Φ(z)) dz, where G = S(a, x) S(z, b)/S(a, b) for x < z and
S(u, v) = ∫ exp(Φ) from u to v. For weak noise each S comes from the peaks of Φ, and the integral
over z from its wells and from the path that follows the drift. Every well and peak is kept, so
their heights need not be compared.

A start is given by its place: i at the i-th mark between slopes, and i + 1/2 on slope i.
"""

import math
from itertools import pairwise

import sympy as sp

from derive.core.boundary import Ends
from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.asymptotics import tail
from derive.symbolic.cases import Cases
from derive.symbolic.substitution import fresh_symbol
from derive.weak_noise.landscape import Slope


class Escape:
    """The wells and peaks of one landscape. `shapes` maps each local integral to its value."""

    def __init__(self, slopes: list[Slope], boundaries: Ends, cases: Cases) -> None:
        self.slopes, self.cases, self.x = slopes, cases, slopes[0].x
        self.marks = [slopes[0].span.lower, *(slope.span.upper for slope in slopes)]
        self.shapes: dict[sp.Expr, sp.Expr] = {}
        self._rises: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        ends = [(self.marks[0], slopes[0]), (self.marks[-1], slopes[-1])]
        self.walls = [
            end for (end, _), kind in zip(ends, boundaries, strict=True) if not kind.lets_out
        ]
        self.remote = [end for end, slope in ends if self._is_remote(end, slope)]
        self.exits = [end for end, _ in ends if end not in self.walls + self.remote]
        turns = [left.span.upper for left, right in pairwise(slopes) if left.flow != right.flow]
        # Each is one side of a peak or a well.
        self.peaks = [slope for slope in slopes if slope.top in turns + self.exits]
        self.wells = [slope for slope in slopes if slope.bottom in turns + self.walls]
        self.is_endless = not self.exits or any(
            end == slope.bottom and end.is_infinite and self.diverges(1 / slope.drift, slope, end)
            for end, slope in ends
        )

    def diverges(self, integrand: sp.Expr, slope: Slope, end: sp.Expr) -> bool:
        """Whether an integral along the slope diverges at this end of it."""
        return tail(integrand, self.x, end, slope.inward(end), self.cases) != 0

    def _is_remote(self, end: sp.Expr, slope: Slope) -> bool:
        """Whether Φ climbs without bound to this end, so that weak noise never reaches it."""
        is_finite = not slope.steepness.subs(self.x, end).has(sp.nan, sp.zoo, sp.oo, -sp.oo)
        if end != slope.top or (end.is_finite and is_finite):
            return False
        if not self.diverges(slope.steepness, slope, end):
            raise Undecided
        return True

    def width(self, slope: Slope, point: sp.Expr) -> sp.Expr:
        """∫ exp(-|Φ - Φ(point)|) along the slope, with Φ replaced by its leading term."""
        c, order = slope.near(slope.steepness, point, self.cases)
        n, d = sp.Integer(order + 1), fresh_symbol("uvw", c, self.x)
        shape = sp.Integral(sp.exp(-(d**n)), (d, 0, sp.oo))
        self.shapes[shape] = sp.gamma(1 + 1 / n)
        return shape * (n / c) ** (1 / n)

    def rise(self, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        """Φ(end) - Φ(start), between marks."""
        if (start, end) not in self._rises:
            first, last = self.marks.index(start), self.marks.index(end)
            between = self.slopes[min(first, last) : max(first, last)]
            total = sp.Add(*(slope.drop(*slope.span, self.cases) for slope in between))
            self._rises[start, end] = tidy(total if last < first else -total)
        return self._rises[start, end]

    def time_in_wells(self, place: float) -> sp.Expr:
        """The mean time spent near the wells."""
        masses: dict[sp.Expr, sp.Expr] = {}
        for slope in self.wells:
            variance, order = slope.near(slope.variance, slope.bottom, self.cases)
            if order:
                raise Undecided
            half = 2 * self.width(slope, slope.bottom) / variance
            masses[slope.bottom] = masses.get(slope.bottom, 0) + half
        return sp.Add(*(mass * self._green(place, well) for well, mass in masses.items()))

    def _green(self, place: float, well: sp.Expr) -> sp.Expr:
        low, high = sorted([place, self.marks.index(well)])
        if self.marks[0] not in self.exits:
            return self._scale(high, 1, well)
        if self.marks[-1] not in self.exits:
            return self._scale(low, -1, well)
        below, above = self._scale(low, -1, well), self._scale(high, 1, well)
        whole = self._scale(0, 1, well)
        return 1 / (1 / below + 1 / above) if whole == below + above else below * above / whole

    def _scale(self, place: float, side: int, well: sp.Expr) -> sp.Expr:
        """exp(-Φ(well)) S, from a place to the end on one side."""
        tops = [s for s in self.peaks if side * (self.marks.index(s.top) - place) > 0]
        first = self.slopes[math.floor(place + side / 4)]
        starts_high = first.flow == side  # Φ then has a maximum where the integral starts
        if starts_high and place % 1 == 0:
            tops.append(first)
        total = sp.Add(*(self.width(s, s.top) * sp.exp(self.rise(well, s.top)) for s in tops))
        return total + self._from_start(first, well) if starts_high and place % 1 else total

    def _from_start(self, slope: Slope, well: sp.Expr) -> sp.Expr:
        """The part of S that lies just downhill of the start."""
        reach = 1 / slope.steepness
        if slope.bottom in slope.rests:  # where the slope flattens, it is at most the distance left
            left = slope.flow * (slope.bottom - self.x)
            reach = left / sp.sqrt(1 + (left * slope.steepness) ** 2)
        anchor = slope.top if slope.bottom in self.exits else slope.bottom
        height = self.rise(well, anchor) + slope.drop(self.x, anchor, self.cases)
        return reach * sp.exp(tidy(height))

    def descent(self, index: int) -> list[Slope]:
        """The slopes that the drift follows from this one to an exit; none if it meets a well."""
        ahead = self.slopes[index :: self.slopes[index].flow]
        return [] if any(slope in self.wells for slope in ahead) else ahead

    def time_in_transit(self, place: float) -> sp.Expr:
        """The time that the drift takes to an exit, where no well is in the way."""
        if place % 1:
            return self._transit(self.descent(int(place)), self.x)
        mark = self.marks[int(place)]
        routes = [self.descent(i) for i, slope in enumerate(self.slopes) if slope.top == mark]
        if not all(routes):
            return sp.S.Zero
        widths = [self.width(route[0], mark) for route in routes] if routes[1:] else [sp.S.One]
        if len(set(widths)) > 1 and any(mark in route[0].rests for route in routes):
            raise Undecided
        # A path leaves a cusp by either side in inverse proportion to that side's width.
        times = [self._transit(route, mark) / w for route, w in zip(routes, widths, strict=True)]
        return tidy(sp.Add(*times) / sp.Add(*(1 / width for width in widths)))

    def _transit(self, route: list[Slope], start: sp.Expr) -> sp.Expr:
        total = sp.S.Zero
        for slope in route:
            first, pace = start if slope is route[0] else slope.top, 1 / slope.drift
            for end in [point for point in (first, slope.bottom) if point in slope.rests]:
                if end not in (start, route[-1].bottom):
                    raise Undecided
                rate, constant = self._linger(slope, end)
                pace -= slope.flow * slope.inward(end) / (rate * (self.x - end))
                total += (sp.log(slope.flow * (slope.bottom - first)) + constant) / rate
            total += slope.integral(tidy(pace), first, slope.bottom, self.cases)
        if total.has(sp.oo, -sp.oo, sp.nan, sp.zoo) and not total.has(sp.Integral):
            raise Undecided
        return total

    def _linger(self, slope: Slope, end: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """(λ, k): where the drift is λd, the last of a distance d takes a time (log d + k)/λ.

        k is that of the linear model, with constant noise or with noise² proportional to d.
        """
        rate, order = slope.near(slope.flow * slope.drift, end, self.cases)
        c, flatness = slope.near(slope.steepness, end, self.cases)
        if order == 1 and flatness == 1:
            return rate, (sp.log(2 * c) + sp.EulerGamma) / 2
        if order == 1 and flatness == 0 and end == slope.bottom:
            return rate, sp.log(c) + sp.EulerGamma
        raise Undecided
