"""The Green's function of the generator, through which every mean is found.

With scale density s, speed density m and S(p, q) the integral of s from p to q, the mean of the
integral of r(X) dt until the path leaves (a, b) is the integral of G(x, y) m(y) r(y) dy, where
G = S(a, min(x, y)) S(max(x, y), b) / S(a, b). At an end that reflects, or where S is infinite,
its factor of G becomes 1. An elastic end adds its resistance D s/rate to S.
"""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from derive.calculus.feller import EndClass
from derive.core.boundary import Boundary, Elastic, Sticky, Unimposed
from derive.core.steps import Step
from derive.diffusion.inverse import Inverse
from derive.diffusion.model import Diffusion, End
from derive.diffusion.pair import NumericalPair, Pair
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided
from derive.symbolic.integration import value_at
from derive.symbolic.kinks import Interval, joined, pieces
from derive.symbolic.substitution import at


class Green(Inverse):
    """Solves L u = -source by quadrature, in sums of terms that do not cancel."""

    is_closed = False  # whether integrals are done

    def __init__(self, diffusion: Diffusion, ends_as_in: Green | None = None) -> None:
        self.diffusion, self._ends_as_in = diffusion, ends_as_in
        super().__init__(self)
        self.has_used_ends = self.has_used_speed = False
        self.s = diffusion.scale_density
        self.steps: list[Step] = []

    @property
    def m(self) -> sp.Expr:
        self.has_used_speed = True
        return self.diffusion.speed_density

    @cached_property
    def reflects(self) -> list[bool]:
        """For each end, whether it reflects; one that cannot be reached does not."""
        if self._ends_as_in is not None:
            return self._ends_as_in.reflects
        return list(map(self._reflects, self.diffusion.ends, self.diffusion.boundaries))

    @cached_property
    def held(self) -> list[bool]:
        """For each end, whether paths are lost through it, so that solutions vanish there."""
        self.has_used_ends = True
        if self._ends_as_in is not None:
            return self._ends_as_in.held
        ends = zip(self.diffusion.ends, self.reflects, strict=True)
        return [not reflects and self.diffusion.approach(end).attracts() for end, reflects in ends]

    @property
    def from_lower(self) -> bool:
        """Where integrals start. If no end is held, at one where S is infinite: they diverge."""
        return self.held[0] or self.reflects[1]

    def _reflects(self, end: End, boundary: Boundary) -> bool:
        if isinstance(boundary, Elastic | Sticky) and not self.diffusion.is_plain(end.point):
            raise ModelError(
                f"The model is singular at the {end.name} end, so paths do not reach it with a "
                f"local time, and it cannot be {boundary.word}. Move the end inside."
            )
        if isinstance(boundary, Unimposed):
            if end.point.is_infinite or self.diffusion.approach(end).kind() is not EndClass.REGULAR:
                return False
            drift = self.within(self.diffusion.drift, end)
            return bool(drift.is_infinite) or not self.cases.is_zero(drift)
        if boundary.lets_out:
            return isinstance(boundary, Elastic) and self.cases.is_zero(boundary.rate)
        kind = self.diffusion.approach(end).kind()
        if kind is EndClass.EXIT:
            raise ModelError(
                f"The {end.name} end is an exit boundary: a path that reaches it cannot come "
                "back, so it cannot reflect. Let it absorb, or move the end inside."
            )
        return kind is EndClass.REGULAR

    def between(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """The integral of an expression in x."""
        return self.diffusion.integral(integrand, lower, upper)

    def scale(self, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """S(lower, upper)."""
        return self.between(self.s, lower, upper)

    def value(self, expression: sp.Expr, point: sp.Expr) -> sp.Expr:
        return at(expression, self.x, point)

    def within(self, expression: sp.Expr, end: End) -> sp.Expr:
        """The value at a plain end, as seen from inside."""
        try:
            return value_at(expression, self.x, *end, self.cases)
        except Undecided:
            return at(expression, self.x, end.point)

    def resistance(self, end: End) -> sp.Expr:
        """The scale that an elastic end adds."""
        boundary = self.diffusion.boundaries[end.index]
        if not isinstance(boundary, Elastic):
            return sp.S.Zero
        return self.within(self.diffusion.variance * self.s / 2, end) / boundary.rate

    def scale_to(self, end: End, point: sp.Expr) -> sp.Expr:
        """S between a point and an end that is held."""
        return self.scale(*(end.point, point)[:: end.inward]) + self.resistance(end)

    @property
    def whole(self) -> sp.Expr:
        """S between two ends that are held."""
        return self.scale(self.lower, self.upper) + sp.Add(
            *map(self.resistance, self.diffusion.ends)
        )

    def leaving(self, end: End) -> sp.Expr:
        if not all(self.held):
            return sp.S(int(self.held[end.index]))
        return self.scale_to(self.diffusion.ends[1 - end.index], self.x) / self.whole

    def leaving_by(self, ends: list[End]) -> sp.Expr:
        return sp.S.One if len(ends) == 2 and any(self.held) else super().leaving_by(ends)

    def kernel(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        """G at two points, left <= right."""
        lower, upper = self.diffusion.ends
        if all(self.held):
            return self.scale_to(lower, left) * self.scale_to(upper, right) / self.whole
        if all(self.reflects):
            return sp.oo
        return self.scale_to(lower, left) if self.from_lower else self.scale_to(upper, right)

    def density(self, left: sp.Expr, right: sp.Expr, level: sp.Expr) -> sp.Expr:
        return self.kernel(left, right) * at(self.m, self.x, level)

    def pair(self, rate: sp.Expr) -> Pair:
        """The increasing and decreasing solutions of L u = rate u."""
        return NumericalPair(self, rate)

    def conditioned_time(self, origin: sp.Expr) -> sp.Expr:
        """The mean time from the origin to x of paths that do not return: the solution for the
        conditioned process, whose scale and speed densities are s/S² and S² m."""
        S = self.scale(origin, self.x)
        return self.between(
            self.s / S**2 * self.between(S**2 * self.m, origin, self.x), origin, self.x
        )

    def restricted(self, expression: sp.Expr, lowest: sp.Expr) -> sp.Expr:
        """The expression for x above `lowest`, without the branches that lie below."""
        try:
            parts = pieces(expression, self.x, Interval(lowest, sp.oo), self.cases.frozen())
        except Undecided:
            return expression
        return joined(parts, self.x)

    def shorter(self, expression: sp.Expr) -> sp.Expr:
        """A hook for tidying; integrals are left as they are."""
        return expression

    def spread(self, source: sp.Expr) -> sp.Expr:
        self.examine(source)
        if all(self.held):
            return self.between_held_ends(source)
        if all(self.reflects):
            return max(self.diffusion.signs(source), default=1) * sp.oo
        end = self.diffusion.ends[0 if self.from_lower else 1]
        value = self.between(end.inward * self.slope(source), *(end.point, self.x)[:: end.inward])
        if (resistance := self.resistance(end)) == 0:
            return value
        return value + resistance * self.between(self.m * source, self.lower, self.upper)

    def between_held_ends(self, source: sp.Expr) -> sp.Expr:
        left, right = self._weighted(source)
        below, above = (self.scale_to(end, self.x) for end in self.diffusion.ends)
        return (above * left + below * right) / self.whole

    def slope(self, source: sp.Expr) -> sp.Expr:
        """The derivative of `spread`."""
        if all(self.held):
            left, right = self._weighted(source)
            return self.s * (right - left) / self.whole
        if self.from_lower:
            return self.s * self.between(self.m * source, self.x, self.upper)
        return -self.s * self.between(self.m * source, self.lower, self.x)

    def _weighted(self, source: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        x, density, (lower, upper) = self.x, self.m * source, self.diffusion.ends
        return (
            self.between(self.scale_to(lower, x) * density, self.lower, x),
            self.between(self.scale_to(upper, x) * density, x, self.upper),
        )

    def examine(self, source: sp.Expr) -> None:
        """A hook for noticing divergence; the quadrature form stands either way."""
