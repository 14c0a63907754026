"""What every inverse of the generator offers, with or without killing and resetting."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import sympy as sp

from derive.calculus.singularities import singularities
from derive.core.boundary import Sticky
from derive.diffusion.model import Diffusion, End
from derive.errors import ModelError
from derive.symbolic.algebra import linear
from derive.symbolic.substitution import at

if TYPE_CHECKING:
    from derive.diffusion.green import Green


class Inverse(ABC):
    """Solves the equation of a mean. `green` does the integrals, in closed form or not."""

    diffusion: Diffusion
    x: sp.Symbol

    def __init__(self, green: Green) -> None:
        self.green, self.diffusion = green, green.diffusion
        self.x, self.cases = self.diffusion.x, self.diffusion.cases
        self.lower, self.upper = self.diffusion.lower, self.diffusion.upper

    @abstractmethod
    def leaving(self, end: End) -> sp.Expr:
        """The probability of leaving by this end, or of tending to it."""

    @abstractmethod
    def spread(self, source: sp.Expr) -> sp.Expr:
        """The mean of ∫ source(X) dt, without the time that is spent on sticky ends."""

    @abstractmethod
    def density(self, left: sp.Expr, right: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The mean local time at `level` from the other of two points, left <= right."""

    def leaving_by(self, ends: list[End]) -> sp.Expr:
        return sp.Add(*map(self.leaving, ends))

    def divergence(self) -> sp.Expr:
        """1 where a negative rate makes every mean infinite, else 0."""
        return sp.S.Zero

    def solution(self, source: sp.Expr) -> sp.Expr:
        """The mean of ∫ source(X) dt until the path ends: the least solution of L u = -source."""
        if source == 0:
            return sp.S.Zero
        value = self.spread(source)
        for end, boundary in zip(self.diffusion.ends, self.diffusion.boundaries, strict=True):
            if isinstance(boundary, Sticky):
                left, right = (end.point, self.x)[:: end.inward]
                stay = self.density(left, right, end.point)
                value += boundary.length * self.green.value(source, end.point) * stay
        return value

    def occupation(self, start: sp.Expr, level: sp.Expr) -> sp.Expr:
        """G m: the mean time per unit length that a path from `start` spends at `level`."""
        if not self.diffusion.is_plain(level):
            raise ModelError(
                f"The level {level} is a singular or infinite end, where local time is not "
                "defined. Choose a level inside the interval."
            )
        below, above = (
            self.green.shorter(self.density(*pair, level))
            for pair in ((start, level), (level, start))
        )
        return sp.Piecewise((below, start <= level), (above, True))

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
