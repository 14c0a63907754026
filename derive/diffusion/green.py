"""The Green's function of the generator, through which every mean is found.

With scale density s, speed density m and S(p, q) the integral of s from p to q, the mean of the
integral of r(X) dt until the path leaves (a, b) is the integral of G(x, y) m(y) r(y) dy, where
G = S(a, min(x, y)) S(max(x, y), b) / S(a, b). At an end that reflects, or where S is infinite,
its factor of G becomes 1.
"""

from functools import cached_property

import sympy as sp

from derive.core.steps import Step
from derive.diffusion.model import Diffusion, End
from derive.diffusion.singularities import singularities
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, linear
from derive.symbolic.kinks import Interval, joined, pieces
from derive.symbolic.substitution import at


class Green:
    """Solves L u = -source by quadrature, in sums of terms that do not cancel."""

    def __init__(self, diffusion: Diffusion) -> None:
        self.diffusion = diffusion
        self.x, self.cases = diffusion.x, diffusion.cases
        self.lower, self.upper = diffusion.lower, diffusion.upper
        self.s, self.m = diffusion.scale_density, diffusion.speed_density
        self.steps: list[Step] = []

    @cached_property
    def reflects(self) -> list[bool]:
        """For each end, whether it reflects; one that cannot be reached does not."""
        ends = zip(self.diffusion.ends, self.diffusion.boundaries, strict=True)
        return [not boundary.lets_out and self._can_reflect(end) for end, boundary in ends]

    @cached_property
    def held(self) -> list[bool]:
        """For each end, whether paths are lost through it, so that solutions vanish there."""
        ends = zip(self.diffusion.ends, self.reflects, strict=True)
        return [not reflects and self.diffusion.attracts(end) for end, reflects in ends]

    @property
    def from_lower(self) -> bool:
        """Where integrals start. If no end is held, at one where S is infinite: they diverge."""
        return self.held[0] or self.reflects[1]

    def _can_reflect(self, end: End) -> bool:
        kind = self.diffusion.feller_class(end)
        if kind == "exit":
            raise ModelError(
                f"The {end.name} end is an exit boundary: a path that reaches it cannot come "
                "back, so it cannot reflect. Let it absorb, or move the end inside."
            )
        return kind == "regular"

    def between(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """The integral of an expression in x."""
        return self.diffusion.integral(integrand, lower, upper)

    def scale(self, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """S(lower, upper)."""
        return self.between(self.s, lower, upper)

    def value(self, expression: sp.Expr, point: sp.Expr) -> sp.Expr:
        return at(expression, self.x, point)

    def hit_probability(self) -> sp.Expr:
        """The solution of L h = 0 that is 1 at the upper end."""
        if not all(self.held):
            return sp.S(int(self.held[1]))
        return self.scale(self.lower, self.x) / self.scale(self.lower, self.upper)

    def kernel(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        """G at two points, left <= right."""
        if all(self.held):
            whole = self.scale(self.lower, self.upper)
            return self.scale(self.lower, left) * self.scale(right, self.upper) / whole
        return self.scale(self.lower, left) if self.from_lower else self.scale(right, self.upper)

    def occupation(self, start: sp.Expr, level: sp.Expr) -> sp.Expr:
        """G m: the mean time per unit length that a path from `start` spends at `level`."""
        if not self.diffusion.is_plain(level):
            raise ModelError(
                f"The level {level} is a singular or infinite end, where local time is not "
                "defined. Choose a level inside the interval."
            )
        m = at(self.m, self.x, level)
        below = (self.shorter(self.kernel(start, level) * m), start <= level)
        return sp.Piecewise(below, (self.shorter(self.kernel(level, start) * m), True))

    def total(self, rate: sp.Expr) -> sp.Expr:
        """The solution for a source of the user's, which may hold delta functions and poles."""
        smooth, value = sp.S.Zero, sp.S.Zero
        for term in sp.Add.make_args(rate):
            if not term.has(sp.DiracDelta):
                smooth += term
                continue
            weight, delta = term.as_independent(sp.DiracDelta, as_Add=False)
            line = linear(delta.args[0], self.x) if delta.is_Function else None
            if not line or len(delta.args) > 1:
                raise ModelError(f"Cannot integrate {delta}. Use mean_local_time for a level.")
            level = -line[1] / line[0]
            inside = sp.And(level >= self.lower, level <= self.upper)
            mass = at(weight, self.x, level) / abs(line[0]) * self.occupation(self.x, level)
            value += sp.Piecewise((mass, inside), (0, True))
        self._refuse_poles(smooth)
        return value + self.solution(smooth)

    def _refuse_poles(self, rate: sp.Expr) -> None:
        ends = (self.lower, self.upper)
        poles = singularities(rate, sp.S.One, self.x, self.diffusion.span, self.cases, ends)
        for point, _, _ in poles.found:
            gaps = (point - self.lower, self.upper - point)
            if all(self.cases.sign(gap) > 0 for gap in gaps):
                raise ModelError(
                    f"The rate is infinite or not real at {self.x} = {point}, inside the interval. "
                    "Give a rate that can be integrated there."
                )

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

    def solution(self, source: sp.Expr) -> sp.Expr:
        """The least solution of L u = -source."""
        if source == 0:
            return sp.S.Zero
        self.examine(source)
        if all(self.held):
            return self.between_held_ends(source)
        if self.from_lower:
            return self.between(self.slope(source), self.lower, self.x)
        return self.between(-self.slope(source), self.x, self.upper)

    def between_held_ends(self, source: sp.Expr) -> sp.Expr:
        left, right = self._weighted(source)
        below, above = self.scale(self.lower, self.x), self.scale(self.x, self.upper)
        return (above * left + below * right) / self.scale(self.lower, self.upper)

    def slope(self, source: sp.Expr) -> sp.Expr:
        """The derivative of the solution."""
        if all(self.held):
            left, right = self._weighted(source)
            return self.s * (right - left) / self.scale(self.lower, self.upper)
        if self.from_lower:
            return self.s * self.between(self.m * source, self.x, self.upper)
        return -self.s * self.between(self.m * source, self.lower, self.x)

    def _weighted(self, source: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        x, density = self.x, self.m * source
        return (
            self.between(self.scale(self.lower, x) * density, self.lower, x),
            self.between(self.scale(x, self.upper) * density, x, self.upper),
        )

    def examine(self, source: sp.Expr) -> None:
        """A hook for noticing divergence; the quadrature form stands either way."""
