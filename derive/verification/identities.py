"""Decides whether a residual vanishes: by algebra, then at a point, then by quadrature."""

from __future__ import annotations

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative, value_at
from derive.symbolic.kinks import Interval
from derive.symbolic.special import ErfIntegral
from derive.symbolic.witness import Point, cancels
from derive.verification.claim import Disproved
from derive.verification.formal import Primitive
from derive.verification.local import LocalForms

QUADRATURE_TOLERANCE = sp.Float(10) ** -15


class Identities:
    def __init__(self, local: LocalForms, proved: dict[sp.Expr, bool]) -> None:
        self.local, self._proved = local, proved
        self.range = Interval(local.spans[0].lower, local.spans[-1].upper)
        self._closed: dict[type, sp.Lambda | None] = {}
        self.used_numbers = False

    def require_zero(self, residual: sp.Expr, place: sp.Expr, failure: str) -> None:
        residual = self.local.near(residual, place)
        if residual not in self._proved:
            self._proved[residual] = is_zero(residual)
        if self._proved[residual]:
            return
        point = {**self.local.point, self.local.x: self.local.number(place)}
        unknowns = {
            node: sp.Function("G")(sp.Integer(i))
            for i, node in enumerate(_sorted_primitives(residual))
        }
        if not cancels(residual.xreplace(unknowns), point):
            closed = self._integrated(residual)
            if is_zero(closed):
                return
            if not unknowns or not cancels(
                self._by_quadrature(closed, point), point, QUADRATURE_TOLERANCE
            ):
                raise Disproved(failure)
        self.used_numbers = True

    def _integrated(self, residual: sp.Expr) -> sp.Expr:
        """The residual with those antiderivatives put in that have a closed form."""
        changes, y = {}, sp.Dummy(real=True)
        for node in _sorted_primitives(residual):
            if node.func not in self._closed:
                integrand = self._integrated(node.derivative_at(y))
                found = (
                    None
                    if integrand.has(Primitive)
                    else antiderivative(integrand, y, self.local.cases, self.range)
                )
                self._closed[node.func] = None if found is None else sp.Lambda(y, found)
            if (closed := self._closed[node.func]) is not None:
                inward = -1 if node.args[0] == self.range.upper else 1
                changes[node] = value_at(
                    closed.expr, closed.variables[0], node.args[0], inward, self.local.cases
                )
        return residual.xreplace(changes)

    def _by_quadrature(self, residual: sp.Expr, point: Point) -> sp.Expr:
        changes, y = {}, sp.Dummy(real=True)
        for node in _sorted_primitives(residual):
            same = [
                n.args[0].xreplace(point) for n in residual.atoms(Primitive) if n.func is node.func
            ]
            integrand = self._integrated(node.derivative_at(y)).xreplace(
                {s: v.evalf(30) for s, v in point.items()}
            )
            if integrand.has(Primitive, AppliedUndef, sp.hyper, ErfIntegral):
                raise Disproved("the formula could not be reduced to its equation")
            changes[node] = sp.Integral(
                integrand, (y, min(same), node.args[0].xreplace(point))
            ).evalf(20, maxn=25)
        return residual.xreplace(changes)


def _sorted_primitives(expression: sp.Expr) -> list[Primitive]:
    return sorted(expression.atoms(Primitive), key=str)
