"""A claimed formula near one place, for one set of parameter values."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress, pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, expand, factor, merge_powers
from derive.symbolic.fundamental import FundamentalSolution, OnInterval
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import value_at
from derive.symbolic.kinks import LINE, Interval, smooth, truth
from derive.symbolic.landmarks import switches
from derive.symbolic.substitution import at
from derive.symbolic.witness import Point, Witnessed, numeric_sign
from derive.symbolic.zeros import zeros
from derive.verification.claim import Claim
from derive.verification.formal import Primitive, Primitives, depends_inside


class LocalForms:
    """The witness only chooses which branch of each kink applies; formulas stay symbolic."""

    def __init__(self, claim: Claim, point: Point, primitives: Primitives) -> None:
        self.claim, self.primitives = claim, primitives
        self.x = claim.variable or sp.Dummy(real=True)
        self.point = {self.x: sp.S.One, **point}
        self.cases = Witnessed({s: v for s, v in point.items() if s != self.x})
        self.missed_kinks = False
        self.cuts = self._cuts()
        spans = [Interval(*ends) for ends in pairwise([-sp.oo, *self.cuts, sp.oo])]
        self.is_inside = [self.admits(span.inside) for span in spans]
        self.spans = list(compress(spans, self.is_inside)) or [LINE]

    def number(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self.cases.point)

    def off_centre(self, span: Interval) -> sp.Expr:
        """Not the midpoint, where symmetry could hide an error."""
        if span == LINE:
            return self.point[self.x]
        return span.inside + (Interval(span.lower, span.inside).inside - span.inside) * 3 / 7

    def sign_at(self, place: sp.Expr) -> Callable[[sp.Expr], int]:
        return lambda switch: numeric_sign(at(switch, self.x, place), self.cases.point)

    def holds(self, condition: sp.Basic, place: sp.Expr) -> bool:
        return not condition.has(sp.Integral) and truth(condition, self.sign_at(place))

    def admits(self, place: sp.Expr) -> bool:
        return all(self.holds(condition, place) for condition in self.claim.domain)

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
                found |= {self.number(zero): zero for zero in zeros(switch, self.x, *LINE)}
            except Undecided:  # endless kinks: the witness stands for the piece that it is in
                self.missed_kinks = True
        return [found[value] for value in sorted(found)]

    def near(self, expression: sp.Expr, place: sp.Expr) -> sp.Expr:
        """The smooth formula that holds around a place, with integrals made formal."""
        local = smooth(expression, None, self.sign_at(place))
        local = local.xreplace(dict.fromkeys(local.atoms(sp.DiracDelta), sp.S.Zero))
        return local if depends_inside(local, self.x) else self.primitives.convert(local)

    def derivative(self, order: int, place: sp.Expr) -> sp.Expr:
        value = self.near(self.claim.expr, place)
        for _ in range(order):
            value = self.near(value.diff(self.x), place)
        return value

    def substituted(self, expression: sp.Expr, place: sp.Expr) -> sp.Expr:
        """The expression with the formula put in for the unknown function of x."""
        unknown, formula = self.claim.unknown, self.derivative(0, place)
        changes = {unknown: formula}
        for node in expression.atoms(sp.Integral):
            if node.has(unknown):  # it runs over every piece
                changes[node] = node.xreplace({unknown: self.claim.expr})
        if self.claim.variable is not None:
            for node in expression.atoms(AppliedUndef):
                if node.func == unknown.func:
                    is_fixed = node.args[0].free_symbols <= set(self.cases.point)
                    there = self.derivative(0, node.args[0]) if is_fixed else formula
                    changes[node] = there.xreplace(dict(zip(unknown.args, node.args, strict=True)))
            for node in expression.atoms(sp.Derivative):
                if node.expr == unknown and set(node.variables) == {self.x}:
                    changes[node] = self.derivative(node.derivative_count, place)
        value = expression.xreplace(changes)
        value = value.replace(
            lambda n: isinstance(n, sp.Derivative | sp.Subs),
            lambda n: n.doit(deep=False, simplify=False),
        )
        return self.near(value, place)

    def side_value(self, formula: sp.Expr, end: sp.Expr, inward: int) -> sp.Expr:
        for node in formula.atoms(FundamentalSolution):  # known at an end only by its definition
            own = node.sides[0]
            if (own.point, node.args[-1]) == (end, self.x) and (own.value, own.slope)[
                node.order
            ] == 0:
                formula = formula.xreplace({node: sp.S.Zero})
        if not formula.has(Primitive, OnInterval):
            return value_at(formula, self.x, end, inward, self.cases)
        is_own_open = any(
            n.sides[0].point == end and n.sides[0].is_open
            for n in formula.atoms(FundamentalSolution)
        )
        if is_own_open:  # the other solution is absent there if its weight, an integral, vanishes
            weights = {node: at(node, self.x, end) for node in formula.atoms(Primitive)}
            if is_zero(formula.xreplace(weights)):
                return sp.S.Zero
        for form in (formula, merge_powers(expand(formula)), merge_powers(factor(formula))):
            value = at(form, self.x, end)
            bare = value.xreplace({node: sp.Dummy() for node in value.atoms(Primitive, OnInterval)})
            zero_base = any(power.base == 0 for power in bare.atoms(sp.Pow))
            if not zero_base and not bare.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
                return value
        raise Undecided
