"""Substitutes a Result into its equation and conditions, in every case of its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases, Impossible, explore, facts_from
from derive.symbolic.kinks import holds_in, in_case
from derive.symbolic.signs import relation
from derive.symbolic.special import from_hypergeometric
from derive.symbolic.witness import witnesses
from derive.symbolic.zero_search import Vanishes
from derive.text.display import plain
from derive.text.expressions import RealSymbols
from derive.verification.claim import Claim, Disproved
from derive.verification.in_time import check_start, is_initial, truncated
from derive.verification.proof import Proof

if TYPE_CHECKING:
    from derive.core.result import Result

MAX_CASES = 60
WITNESSES = 4  # parameter values in each case, to meet each order of the kinks


@dataclass(frozen=True, repr=False)
class Verification:
    """The outcome of `Result.verify`: truthy on success.

    Attributes
    ----------
    passed : bool
        Whether the formula satisfies its equation and conditions.
    method : {"symbolic", "numerical"}
        Whether every identity was proved by algebra, or some were tested at points instead.
    reason : str
        What failed, if anything did.
    """

    passed: bool
    method: str
    reason: str = ""

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Verified ({self.method})" if self.passed else f"Not verified: {self.reason}"


def verify(result: Result) -> Verification:
    """Whether the formula satisfies its equation and conditions."""
    parts = [part for part in (result.general, result.mean, *result.premises) if part is not None]
    is_general_value = result.general is not None and result.expr == _general_value(result)
    outcomes = [*([] if is_general_value else [_verify_own(result)]), *map(verify, parts)]
    failure = next((outcome for outcome in outcomes if not outcome), None)
    return max(outcomes, key=lambda o: o.method == "numerical") if failure is None else failure


def _verify_own(result: Result) -> Verification:
    claim = _claim(result)
    proof = Proof()

    def in_one_case(cases: Cases) -> bool:
        if not all(_may_hold(c, claim.variable, cases) for c in claim.domain):
            return False
        local = _localised(claim, cases)
        stated = [relation(*fact) for fact in cases.facts.items() if isinstance(fact[0], sp.Expr)]
        symbols = set().union(*(part.free_symbols for part in (*local.parts, *stated)))
        points = list(islice(witnesses(symbols, [*stated, *local.domain]), WITNESSES))
        for point in points:
            proof.establish(local, point)
        return bool(points)

    try:
        check_start(result)
        if not any(
            leaf.outcome
            for leaf in explore(
                in_one_case,
                facts_from(c for c in claim.domain if claim.variable not in c.free_symbols),
                MAX_CASES,
            )
        ):
            raise Disproved("no values were found that meet the assumptions")
    except Disproved as failure:
        return Verification(False, "numerical", f"{failure}.")
    except Undecided:
        reason = f"it could not be decided whether the formula solves {plain(result.equation)}."
        return Verification(False, "numerical", reason)
    has_start = any(is_initial(result, condition) for condition in result.conditions)
    return Verification(True, "numerical" if proof.used_numbers or has_start else "symbolic")


def _general_value(result: Result) -> sp.Expr:
    assert result.general is not None
    return result.general.value_at(result.unknown.args[0])


def _claim(result: Result) -> Claim:
    """The Result in real symbols."""
    unknown, stated, conditions = result.unknown, result.equation, result.conditions + result.limits
    conditions = tuple(c for c in conditions if not is_initial(result, c))
    for premise in result.premises:  # the equation may name what they give
        if isinstance(premise.unknown, AppliedUndef) and stated.has(premise.unknown.func):
            is_plain = result.expr == result.integral
            form = sp.Lambda(premise.unknown.args, premise.integral if is_plain else premise.expr)
            sides = (side.replace(premise.unknown.func, form) for side in stated.args)
            stated = sp.Eq(*sides, evaluate=False)
    if result.general is not None:  # its equation is verified there; here, the value
        unknown, conditions = sp.Dummy(), ()
        stated = sp.Eq(unknown, _general_value(result), evaluate=False)
    expr = sp.sympify(result.expr, strict=True)
    domain = [
        r.condition
        for r in result.requirements
        if not r.warns and not r.condition.has(sp.floor, Vanishes)
    ]
    special = [condition for condition, value in result.special_values if not value.has(unknown)]
    # Where the formula may diverge instead, only numbers can tell.
    domain += [~c for c, value in result.special_values if value.has(unknown) and c != sp.true]
    parts = (unknown, stated, result.integral, *conditions, *domain, expr)
    real = RealSymbols(*parts)

    def inward(part: sp.Basic) -> sp.Expr:
        return from_hypergeometric(
            real.inward(
                truncated(part) if part.has(sp.Sum) and len(result.unknown.args) > 1 else part
            )
        )

    unknown = inward(unknown)
    is_function = isinstance(unknown, AppliedUndef) and all(a.is_Symbol for a in unknown.args)
    return Claim(
        unknown=unknown,
        variable=unknown.args[0] if is_function and unknown.args else None,
        expr=inward(expr),
        integral=inward(result.integral),
        residual=inward(stated.lhs) - inward(stated.rhs),
        conditions=tuple(map(inward, conditions)),
        domain=tuple(map(inward, domain)),
        special=tuple(map(inward, special)),
    )


def _may_hold(condition: sp.Basic, variable: sp.Symbol | None, cases: Cases) -> bool:
    """Tests of convergence have no witness, so they are settled as cases."""
    return not condition.has(sp.Integral) or holds_in(cases.apply(condition), cases)


def _localised(claim: Claim, cases: Cases) -> Claim:
    def local(part: sp.Basic) -> sp.Expr:
        return in_case(part, claim.variable, cases)

    expr = local(claim.expr)
    if expr.has(sp.nan, sp.zoo) and not claim.expr.has(sp.nan, sp.zoo):
        raise Disproved(f"the formula is undefined where {_stated(cases)}")
    conditions = []
    for condition in map(cases.apply, claim.conditions):
        when, what = condition.args if isinstance(condition, sp.Implies) else (sp.true, condition)
        if holds_in(when, cases):
            conditions.append(what)
    domain = tuple(_in_case(c, cases) for c in claim.domain if not c.has(sp.Integral))
    if sp.false in domain:
        raise Impossible
    return claim._replace(
        expr=expr,
        integral=local(claim.integral) if expr.is_infinite else expr,
        residual=local(claim.residual),
        conditions=tuple(_with_sides(condition, local) for condition in conditions),
        domain=domain,
        special=tuple(map(cases.apply, claim.special)),
    )


def _in_case(condition: sp.Basic, cases: Cases) -> sp.Basic:
    """A comparison that this case leaves undefined does not hold."""
    if isinstance(condition, sp.And | sp.Or):
        return condition.func(*(_in_case(part, cases) for part in condition.args))
    try:
        return cases.apply(condition)
    except TypeError:
        return sp.false


def _with_sides(condition: sp.Basic, change: Callable[[sp.Basic], sp.Expr]) -> sp.Basic:
    if not isinstance(condition, Relational):
        return condition
    return condition.func(*map(change, condition.args), evaluate=False)


def _stated(cases: Cases) -> str:
    return " and ".join(plain(relation(*decision)) for decision in cases.decisions)
