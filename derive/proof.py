"""Proves that a formula solves a problem, for parameters of the same kind as one witness.

The witness only chooses which branch of each kink applies. The identities that result are then
proved in symbols, and tested in numbers only where that fails.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress, pairwise
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra import Undecided, at, expand, factor, is_zero, merge_powers
from derive.asymptotics import limit, tail
from derive.display import plain
from derive.formal import Primitive, Primitives, depends_inside
from derive.integration import antiderivative, value_at
from derive.kinks import LINE, Interval, smooth, switches, truth
from derive.special import ErfIntegral
from derive.witness import Point, Witnessed, cancels, numeric_sign, tends_to_zero
from derive.zeros import zeros

QUADRATURE_TOLERANCE = sp.Float(10) ** -15
_NEAR = sp.Rational(1, 10**25)


class Disproved(Exception):
    """The formula fails; the message says where."""


class Claim(NamedTuple):
    unknown: sp.Expr
    variable: sp.Symbol | None
    expr: sp.Expr
    integral: sp.Expr
    residual: sp.Expr  # left side less right side of the equation
    conditions: tuple[sp.Basic, ...]
    domain: tuple[sp.Basic, ...]
    special: tuple[sp.Basic, ...]  # points where nothing is claimed

    @property
    def parts(self) -> tuple[sp.Basic, ...]:
        return (self.expr, self.integral, self.residual, *self.conditions, *self.domain)


class Proof:
    def __init__(self) -> None:
        self.used_numbers = False
        self.primitives = Primitives()
        self._proved: dict[sp.Expr, bool] = {}

    def establish(self, claim: Claim, point: Point) -> None:
        """Raises Disproved, or Undecided, unless the claim holds."""
        self.claim, self.point = claim, point
        self.x = claim.variable or sp.Dummy(real=True)
        self.point.setdefault(self.x, sp.S.One)
        self.cases = Witnessed({s: v for s, v in point.items() if s != self.x})
        if claim.expr.is_infinite:
            self._check_divergence()
            return
        self.cuts = self._cuts()
        spans = [Interval(*ends) for ends in pairwise([-sp.oo, *self.cuts, sp.oo])]
        inside = [self._admits(span.inside) for span in spans]
        admitted = list(compress(spans, inside)) or [LINE]
        self.range = Interval(admitted[0].lower, admitted[-1].upper)
        self._closed: dict[type, sp.Lambda | None] = {}
        for span in admitted:
            self._check_equation(self._off_centre(span))
        for cut, sides in zip(self.cuts, pairwise(inside), strict=True):
            if all(sides) and not any(self._holds(special, cut) for special in claim.special):
                self._check_joint(cut)
        for condition in claim.conditions:
            self._check_condition(condition)

    def _number(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self.cases.point)

    def _off_centre(self, span: Interval) -> sp.Expr:
        """Not the midpoint, where symmetry could hide an error."""
        if span == LINE:
            return self.point[self.x]
        return span.inside + (Interval(span.lower, span.inside).inside - span.inside) * 3 / 7

    def _sign_at(self, place: sp.Expr) -> Callable[[sp.Expr], int]:
        return lambda switch: numeric_sign(at(switch, self.x, place), self.cases.point)

    def _holds(self, condition: sp.Basic, place: sp.Expr) -> bool:
        return not condition.has(sp.Integral) and truth(condition, self._sign_at(place))

    def _admits(self, place: sp.Expr) -> bool:
        return all(self._holds(condition, place) for condition in self.claim.domain)

    def _cuts(self) -> list[sp.Expr]:
        """Where a formula changes or the domain ends, in order."""
        found: dict[sp.Expr, sp.Expr] = {}
        parts = [
            self.claim.expr,
            self.claim.residual,
            *self.claim.domain,
            *(
                n.function.xreplace({n.variables[0]: self.x})
                for n in self.claim.expr.atoms(sp.Integral)
            ),
        ]
        for switch in (g for part in parts for g in switches(part, self.x)):
            try:
                found |= {self._number(zero): zero for zero in zeros(switch, self.x, *LINE)}
            except Undecided:  # endless kinks: the witness stands for the piece that it is in
                self.used_numbers = True
        return [found[value] for value in sorted(found)]

    def _near(self, expression: sp.Expr, place: sp.Expr) -> sp.Expr:
        """The smooth formula that holds around a place, with integrals made formal."""
        local = smooth(expression, None, self._sign_at(place))
        local = local.xreplace(dict.fromkeys(local.atoms(sp.DiracDelta), sp.S.Zero))
        return local if depends_inside(local, self.x) else self.primitives.convert(local)

    def _derivative(self, order: int, place: sp.Expr) -> sp.Expr:
        value = self._near(self.claim.expr, place)
        for _ in range(order):
            value = self._near(value.diff(self.x), place)
        return value

    def _substituted(self, expression: sp.Expr, place: sp.Expr) -> sp.Expr:
        """The expression with the formula put in for the unknown function of x."""
        unknown, formula = self.claim.unknown, self._derivative(0, place)
        changes = {unknown: formula}
        if self.claim.variable is not None:
            for node in expression.atoms(AppliedUndef):
                if node.func == unknown.func:
                    changes[node] = formula.xreplace(
                        dict(zip(unknown.args, node.args, strict=True))
                    )
            for node in expression.atoms(sp.Derivative):
                if node.expr == unknown and set(node.variables) == {self.x}:
                    changes[node] = self._derivative(node.derivative_count, place)
        value = expression.xreplace(changes)
        value = value.replace(
            lambda n: isinstance(n, sp.Derivative | sp.Subs), lambda n: n.doit(deep=False)
        )
        return self._near(value, place)

    def _check_equation(self, place: sp.Expr) -> None:
        residual = self._substituted(self.claim.residual, place)
        self._require_zero(residual, place, "the formula does not satisfy its equation")

    def _check_joint(self, cut: sp.Expr) -> None:
        """Lower derivatives are continuous; the highest but one jumps to match any delta."""
        unknown, residual = self.claim.unknown, self.claim.residual
        derivatives = [
            d for d in residual.atoms(sp.Derivative) if d.expr == unknown and d.has(self.x)
        ]
        highest = max(derivatives, key=lambda d: d.derivative_count, default=None)
        for order in range(highest.derivative_count if highest else 0):
            left, right = (
                self._side_value(self._derivative(order, cut + side * _NEAR), cut, side)
                for side in (-1, 1)
            )
            jump = right - left
            if highest and order == highest.derivative_count - 1:
                strength = sp.S.Zero
                for delta in residual.atoms(sp.DiracDelta):
                    if self._sign_at(cut)(delta.args[0]) == 0:
                        strength += _coefficient(residual, delta) / abs(delta.args[0].diff(self.x))
                ratio = self._substituted(strength / _coefficient(residual, highest), cut + _NEAR)
                jump += self._side_value(ratio, cut, 1)
            self._require_zero(jump, cut, f"the formula does not join up at {self.x} = {cut}")

    def _side_value(self, formula: sp.Expr, end: sp.Expr, inward: int) -> sp.Expr:
        if not formula.has(Primitive):
            return value_at(formula, self.x, end, inward, self.cases)
        for form in (formula, merge_powers(expand(formula)), merge_powers(factor(formula))):
            value = at(form, self.x, end)
            bare = value.xreplace({node: sp.Dummy() for node in value.atoms(Primitive)})
            zero_base = any(power.base == 0 for power in bare.atoms(sp.Pow))
            if not zero_base and not bare.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
                return value
        raise Undecided

    def _check_condition(self, condition: sp.Basic) -> None:
        failure = f"the formula does not satisfy {plain(condition)}"
        if not isinstance(condition, sp.Equality):
            value = condition.xreplace({self.claim.unknown: self.claim.expr})
            if not self._holds(value, self.point[self.x]):
                raise Disproved(failure)
            return
        residual, values = condition.lhs - condition.rhs, {}
        for node in _evaluations(residual, self.claim.unknown, self.x):
            body, end, inward = self._as_limit(node)
            place = -inward / _NEAR if end.is_infinite else end + inward * _NEAR
            try:
                values[node] = self._end_value(body, end, inward, place)
            except Undecided:
                rest = self._substituted(residual.xreplace({node: body}), place)
                self.used_numbers = True
                if rest.has(Primitive) or not tends_to_zero(
                    rest, self.x, end, inward, self.cases.point
                ):
                    raise Disproved(failure) from None
                return
        place = self.point[self.x]
        self._require_zero(self._substituted(residual.xreplace(values), place), place, failure)

    def _end_value(self, body: sp.Expr, end: sp.Expr, inward: int, place: sp.Expr) -> sp.Expr:
        try:
            return self._side_value(self._substituted(body, place), end, inward)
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
        return body, end, 1 if self._admits(end + _NEAR) else -1

    def _check_divergence(self) -> None:
        """An infinite mean solves no equation; its quadrature form has to diverge."""
        if self.claim.residual.has(sp.oo, -sp.oo) and not self.claim.residual.has(sp.Derivative):
            return  # the value at a point of a function that is verified on its own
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

    def _require_zero(self, residual: sp.Expr, place: sp.Expr, failure: str) -> None:
        residual = self._near(residual, place)
        if residual not in self._proved:
            self._proved[residual] = is_zero(residual)
        if self._proved[residual]:
            return
        point = {**self.point, self.x: self._number(place)}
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
                    else antiderivative(integrand, y, self.cases, self.range)
                )
                self._closed[node.func] = None if found is None else sp.Lambda(y, found)
            if (closed := self._closed[node.func]) is not None:
                inward = -1 if node.args[0] == self.range.upper else 1
                changes[node] = value_at(
                    closed.expr, *closed.variables, node.args[0], inward, self.cases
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
