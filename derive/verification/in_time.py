"""What a function of time claims beyond its equation: its start, and that its two series agree."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from derive.symbolic.transient import Measured, Transient
from derive.symbolic.witness import witnesses
from derive.text.display import plain
from derive.verification.claim import Disproved

if TYPE_CHECKING:
    from derive.core.result import Result

DIGITS = 90
EARLY = sp.Float("1e-28", DIGITS)  # corrections go as its root
AGREEMENT = 1e-9
PROVED_TERMS = 2  # of a series, each of which solves the equation: an odd one and an even one
MAX_TERMS = 1000
POINTS = 4


def truncated(formula: sp.Basic) -> sp.Expr:
    """With each series cut to its first terms."""

    def first_terms(series: sp.Sum) -> sp.Expr:
        n = series.variables[0]
        return sp.Add(*(series.function.xreplace({n: sp.S(k + 1)}) for k in range(PROVED_TERMS)))

    return formula.replace(
        lambda node: isinstance(node, sp.Sum) and node.limits[0][1:] == (1, sp.oo), first_terms
    )


def is_initial(result: Result, condition: sp.Basic) -> bool:
    """Whether it is a limit in the time, which is the second argument of the unknown."""
    time = result.unknown.args[1:2]
    return any(node.args[1:3] == (*time, 0) for node in condition.atoms(sp.Limit))


def check_start(result: Result) -> None:
    """Raises Disproved unless the limits at t = 0 hold at a few points."""
    initial = [condition for condition in result.conditions if is_initial(result, condition)]
    if len(result.unknown.args) < 2 or not (initial or result.expr.has(Transient)):
        return
    symbols = {*result.symbols.values(), *result.unknown.args}
    assumed = [c for c in result.assumptions if not c.has(sp.Integral, sp.Function)]
    for point in islice(witnesses(symbols, assumed), POINTS):
        numbers = {s: v.evalf(DIGITS) for s, v in point.items()}
        fixed = {s: v for s, v in numbers.items() if s not in result.unknown.args}
        late, early = (form.xreplace(fixed) for form in (result.expr, result.integral))
        if late.has(Transient):  # which starts as it should by its definition
            _require(_is_bare(late), "the formula is not the solution that starts as it should")
            continue
        if late != early:
            gap = _value(late.xreplace(numbers)) - _value(early.xreplace(numbers))
            _require(abs(gap) < AGREEMENT, "the formula's two series differ")
        function = sp.Lambda(result.unknown.args, early)
        for condition in initial:
            place = numbers | {result.unknown.args[1]: EARLY}
            value = condition.lhs.args[0].xreplace(place).replace(result.unknown.func, function)
            gap = _value(value - condition.rhs.xreplace(numbers))
            _require(
                gap.is_finite and abs(gap) < AGREEMENT,
                f"the formula does not satisfy {plain(condition)}",
            )


def _is_bare(formula: sp.Expr) -> bool:
    factor, node = formula.as_independent(Transient, as_Add=False)
    if isinstance(node, Transient) and node.question.measured is Measured.DENSITY:
        factor *= node.equation(node.args[-4])[1] / 2
    return isinstance(node, Transient) and bool(abs(factor - 1) < AGREEMENT)


def _value(formula: sp.Expr) -> sp.Expr:
    def summed(series: sp.Sum) -> sp.Expr:
        terms: list[sp.Expr] = []
        while len(terms) < 4 or max(map(abs, terms[-4:])) > AGREEMENT**2:
            terms.append(
                series.function.xreplace({series.variables[0]: sp.S(len(terms) + 1)}).evalf(20)
            )
            _require(len(terms) < MAX_TERMS, "the formula's series does not converge")
        return sp.Add(*terms)

    formula = formula.xreplace({node: summed(node) for node in formula.atoms(sp.Sum)})
    # One at a time: in a sum, SymPy would seek every digit of a term as small as erfc(1e14).
    return formula.replace(lambda e: e.is_Function, lambda e: e.evalf(DIGITS)).evalf(DIGITS)


def _require(holds: object, failure: str) -> None:
    if not holds:
        raise Disproved(failure)
