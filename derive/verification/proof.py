"""Proves that a formula solves a problem, for parameters of the same kind as one witness."""

from __future__ import annotations

from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, merge_powers
from derive.symbolic.asymptotics import limit, tail
from derive.symbolic.fundamental import OnInterval
from derive.symbolic.identity import is_zero
from derive.symbolic.integration.closing import close_integrals
from derive.symbolic.witness import Point, tends_to_zero
from derive.text.display import plain
from derive.verification.claim import Claim, Disproved
from derive.verification.formal import Primitive, Primitives
from derive.verification.identities import Identities
from derive.verification.local import LocalForms
from derive.verification.quadrature import agree_by_quadrature, is_nested

_NEAR = sp.Rational(1, 10**25)


class Proof:
    def __init__(self) -> None:
        self.used_numbers = False
        self._primitives = Primitives()
        self._proved: dict[sp.Expr, bool] = {}

    def establish(self, claim: Claim, point: Point) -> None:
        """Raises Disproved, or Undecided, unless the claim holds."""
        self.local = local = LocalForms(claim, point, self._primitives)
        self.claim, self.x, self.cases = claim, local.x, local.cases
        self.identities = Identities(local, self._proved)
        if claim.expr.is_infinite:
            self._check_divergence()
            return
        for span in local.spans:
            self._check_equation(local.off_centre(span))
        for cut, sides in zip(local.cuts, pairwise(local.is_inside), strict=True):
            if all(sides) and not any(local.holds(special, cut) for special in claim.special):
                self._check_joint(cut)
        for condition in claim.conditions:
            self._check_condition(condition)
        self.used_numbers |= local.missed_kinks or self.identities.used_numbers

    def _check_equation(self, place: sp.Expr) -> None:
        if self.claim.variable is None and self.claim.residual.has(sp.Integral):
            sides = (
                self.claim.expr,
                self.claim.expr
                - self.claim.residual.xreplace({self.claim.unknown: self.claim.expr}),
            )
            if is_nested(sides[1]) and not is_zero(sides[0] - sides[1]):
                self.used_numbers = True
                if not agree_by_quadrature(*sides, self.cases.point):
                    raise Disproved("the formula does not satisfy its equation")
                return
        residual = self.claim.residual
        if not residual.has(sp.Derivative):  # it states a value, whose constants may be integrals
            constants = (node for node in residual.atoms(sp.Integral) if not node.free_symbols)
            residual = residual.xreplace(
                {node: close_integrals(node, self.cases) for node in constants}
            )
        residual = self.local.substituted(residual, place)
        self.identities.require_zero(residual, place, "the formula does not satisfy its equation")

    def _check_joint(self, cut: sp.Expr) -> None:
        """Lower derivatives are continuous; the highest but one jumps to match any delta."""
        unknown, residual = self.claim.unknown, self.claim.residual
        derivatives = [
            d for d in residual.atoms(sp.Derivative) if d.expr == unknown and d.has(self.x)
        ]
        highest = max(derivatives, key=lambda d: d.derivative_count, default=None)
        for order in range(highest.derivative_count if highest else 0):
            left, right = (
                self.local.side_value(self.local.derivative(order, cut + side * _NEAR), cut, side)
                for side in (-1, 1)
            )
            jump = right - left
            if highest and order == highest.derivative_count - 1:
                strength = sp.S.Zero
                for delta in residual.atoms(sp.DiracDelta):
                    if self.local.sign_at(cut)(delta.args[0]) == 0:
                        strength += _coefficient(residual, delta) / abs(delta.args[0].diff(self.x))
                ratio = self.local.substituted(
                    strength / _coefficient(residual, highest), cut + _NEAR
                )
                jump += self.local.side_value(ratio, cut, 1)
            self.identities.require_zero(
                jump, cut, f"the formula does not join up at {self.x} = {cut}"
            )

    def _check_condition(self, condition: sp.Basic) -> None:
        failure = f"the formula does not satisfy {plain(condition)}"
        if not isinstance(condition, sp.Equality):
            value = condition.xreplace({self.claim.unknown: self.claim.expr})
            if not self.local.holds(value, self.local.point[self.x]):
                raise Disproved(failure)
            return
        residual, values = condition.lhs - condition.rhs, {}
        for node in _evaluations(residual, self.claim.unknown, self.x):
            body, end, inward = self._as_limit(node)
            place = -inward / _NEAR if end.is_infinite else end + inward * _NEAR
            try:
                values[node] = self._end_value(body, end, inward, place)
            except Undecided:
                rest = self.local.substituted(residual.xreplace({node: body}), place)
                self.used_numbers = True
                if rest.has(OnInterval):
                    raise
                if rest.has(Primitive) or not tends_to_zero(
                    rest, self.x, end, inward, self.cases.point
                ):
                    raise Disproved(failure) from None
                return
        place = self.local.point[self.x]
        self.identities.require_zero(
            self.local.substituted(residual.xreplace(values), place), place, failure
        )

    def _end_value(self, body: sp.Expr, end: sp.Expr, inward: int, place: sp.Expr) -> sp.Expr:
        try:
            return self.local.side_value(self.local.substituted(body, place), end, inward)
        except Undecided:
            if not self.claim.expr.has(sp.Integral):
                raise
            whole = body.xreplace({self.claim.unknown: self.claim.expr})
            whole = whole.replace(
                lambda n: isinstance(n, sp.Derivative), lambda n: n.doit(deep=False)
            )
            return limit(merge_powers(whole), self.x, end, inward, self.cases)

    def _as_limit(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr, int]:
        """(expression in x, point, side) for a value of the unknown or of a derivative."""
        if isinstance(node, sp.Limit):
            body, variable, end, side = node.args
            inward = -int(sp.sign(end)) if end.is_infinite else -1 if str(side) == "-" else 1
            return body.xreplace({variable: self.x}), end, inward
        if isinstance(node, sp.Subs):
            body, end = node.expr.xreplace({node.variables[0]: self.x}), node.point[0]
        else:
            body, end = node.func(self.x, *node.args[1:]), node.args[0]
        if end.is_infinite:
            return body, end, -int(sp.sign(end))
        return body, end, 1 if self.local.admits(end + _NEAR) else -1

    def _never_ends(self) -> bool:
        """Whether constants solve the problem without its source, so that no path is lost."""
        claim = self.claim
        if not (isinstance(claim.unknown, AppliedUndef) and claim.conditions):
            return False
        parts = sp.Tuple(
            claim.residual, *(c.lhs - c.rhs for c in claim.conditions if c.is_Equality)
        )
        one, zero = (
            parts.replace(claim.unknown.func, lambda *_, c=c: sp.S(c)).doit() for c in (1, 0)
        )
        return all(is_zero(a - b) for a, b in zip(one, zero, strict=True))

    def _check_divergence(self) -> None:
        """An infinite mean solves no equation; its quadrature form has to diverge."""
        if self.claim.residual.has(sp.oo, -sp.oo) and not self.claim.residual.has(sp.Derivative):
            return  # the value at a point of a function that is verified on its own
        if self.claim.integral.is_infinite and self._never_ends():
            return
        undecided = False
        for node in sorted(self.claim.integral.atoms(sp.Integral), key=sp.count_ops):
            variable, *ends = node.limits[0]
            for end, inward in zip(ends, (1, -1), strict=True):
                if end.free_symbols <= set(self.cases.point):
                    try:
                        if tail(node.function, variable, end, inward, self.cases):
                            return
                    except Undecided:
                        undecided = True
        raise Undecided if undecided else Disproved("the formula is infinite but the mean is not")


def _coefficient(expression: sp.Expr, part: sp.Expr) -> sp.Expr:
    marker = sp.Dummy(real=True)
    return expression.xreplace({part: marker}).diff(marker)


def _evaluations(node: sp.Basic, unknown: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The outermost limits, and values of the unknown at a point."""
    if isinstance(node, sp.Limit | sp.Subs):
        return [node]
    if isinstance(node, sp.Integral):
        return []
    if isinstance(unknown, AppliedUndef) and node.func == unknown.func and not node.args[0].has(x):
        return [node]
    return [found for argument in node.args for found in _evaluations(argument, unknown, x)]
