"""The model in Lamperti's variable z, in which the noise is constant."""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from derive.diffusion.model import Diffusion
from derive.symbolic.algebra import Undecided, expand, factor, merge_powers, size, tidy
from derive.symbolic.asymptotics import limit
from derive.symbolic.integration import antiderivative
from derive.symbolic.kinks import Interval

MAX_SIZE = 80  # nodes of the coefficients; a longer model has no classical kernel


class NormalForm:
    """dz = drift dt + √variance dW, with dx = stretch dz. Raises Undecided if z has no formula.

    Expressions are in `u`: the distance from a singular end if there is one, so that roots
    simplify, and otherwise x.
    """

    def __init__(self, diffusion: Diffusion) -> None:
        self.diffusion, self.cases, x = diffusion, diffusion.cases, diffusion.x
        parts = sp.Tuple(diffusion.drift, diffusion.variance)
        if size(parts) > MAX_SIZE or any(
            f.has(x) and not isinstance(f, sp.log | sp.exp) for f in parts.atoms(sp.Function)
        ):
            raise Undecided
        self._origin, self._way, self.u, span = sp.S.Zero, 1, x, diffusion.span
        if singular := [p for p in span if p in diffusion.singular_points]:
            self._origin, self._way = singular[0], 1 if singular[0] == span.lower else -1
            self.u, span = (
                sp.Dummy("u", positive=True),
                Interval(sp.S.Zero, span.upper - span.lower),
            )
        elif diffusion.variance.has(x) and self.cases.known(diffusion.lower) == {1}:
            self.u = sp.Dummy("u", positive=True)
        drift, variance = parts.xreplace({x: self._origin + self._way * self.u})
        self.variance, square = factor(sp.expand_power_base(variance)).as_independent(
            self.u, as_Add=False
        )
        if self.cases.known(self.variance) == {-1}:
            self.variance, square = -self.variance, -square
        self.stretch = sp.powdenest(sp.sqrt(square)) if square.has(self.u) else sp.S.One
        self.variance *= 1 if square.has(self.u) else square
        z = antiderivative(self._way / self.stretch, self.u, self.cases, span)
        if z is None or self.stretch.has(sp.Abs):
            raise Undecided
        self.z = z
        self.drift = _plain(
            drift / self.stretch - self.variance * self.slope(self.stretch) / self.stretch / 2
        )

    def slope(self, expression: sp.Expr) -> sp.Expr:
        """The derivative in z."""
        return _plain(self._way * self.stretch * expression.diff(self.u))

    def at(self, expression: sp.Expr, point: sp.Expr) -> sp.Expr:
        """The value where x is this point."""
        return expression.xreplace({self.u: self._way * (point - self._origin)})

    @cached_property
    def ends(self) -> list[sp.Expr]:
        """z at the two ends."""
        return [
            limit(self.z, self.u, self.at(self.u, end.point), end.inward * self._way, self.cases)
            if not self.diffusion.is_plain(end.point)
            else self.at(self.z, end.point)
            for end in self.diffusion.ends
        ]

    def constant(self, expression: sp.Expr) -> sp.Expr | None:
        """The expression, if it is the same for every z."""
        return None if (plain := _plain(expression)).has(self.u) else tidy(plain)


def _plain(expression: sp.Expr) -> sp.Expr:
    return merge_powers(expand(factor(merge_powers(expand(expression)))))
