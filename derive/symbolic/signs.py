"""Which signs an expression can have, given facts about the signs of others."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from itertools import permutations

import sympy as sp

from derive.symbolic.algebra import expand, factor

Signs = frozenset[int]
POSITIVE: Signs = frozenset({1})
ZERO: Signs = frozenset({0})
NONZERO: Signs = frozenset({-1, 1})
ANY: Signs = frozenset({-1, 0, 1})

_INCREASING = (sp.exp, sp.log, sp.erf, sp.erfi, sp.atan, sp.sinh, sp.tanh)
_RELATIONS = {
    POSITIVE: sp.Gt,
    frozenset({-1}): sp.Lt,
    ZERO: sp.Eq,
    NONZERO: sp.Ne,
    frozenset({0, 1}): sp.Ge,
    frozenset({0, -1}): sp.Le,
}


class Wave(sp.Dummy):
    """Stands for a sine or cosine that oscillates for ever."""


@lru_cache(maxsize=4096)
def normal_form(expression: sp.Expr) -> tuple[int, sp.Expr]:
    """(±1, e), where the expression is a multiple of e with that sign."""
    _, rest = expand(expression).as_content_primitive()
    if not rest.free_symbols:
        return 1, expression
    leader = next(term for term in rest.as_ordered_terms() if term.free_symbols)
    return (-1, -rest) if leader.as_coeff_Mul()[0].is_negative else (1, rest)


def relation(question: sp.Basic, signs: Signs) -> sp.Basic:
    """The condition that an expression has one of these signs, or that a condition holds."""
    if not isinstance(question, sp.Expr):
        return question if signs == POSITIVE else question.negated
    terms = sp.Add.make_args(question)
    right = -sp.Add(*(t for t in terms if t.as_coeff_Mul()[0].is_negative or t.is_number))
    multiple, left = (question + right).as_coeff_Mul()
    if not right.is_number:
        multiple, left = sp.S.One, question + right
    return _RELATIONS[signs](left, right / multiple)


def possible_signs(expression: sp.Expr, facts: Mapping[sp.Basic, Signs]) -> Signs:
    """Every sign that is not ruled out. Symbols are real, and denominators do not vanish."""
    signs = _by_structure(expression, facts)
    if len(signs) > 1 and expression.free_symbols:
        signs &= _by_facts(expression, facts)
    if len(signs) > 1 and expression.is_Add and not (factored := factor(expression)).is_Add:
        signs &= _by_structure(factored, facts, refactor=False)
    return signs


def _by_structure(node: sp.Expr, facts: Mapping[sp.Basic, Signs], refactor: bool = True) -> Signs:
    def of(part: sp.Expr) -> Signs:
        if refactor:
            return possible_signs(part, facts)
        return _by_structure(part, facts, False) & _by_facts(part, facts)

    if node.is_Mul:
        each = {part: of(part) for part in node.args}
        unknown = [part for part in node.args if {-1, 1} <= each[part]]
        if 1 < len(unknown) < len(node.args):  # a fact may be about their product
            together = reduce(_product, map(each.pop, unknown))
            return reduce(_product, each.values(), together & _by_facts(sp.Mul(*unknown), facts))
        return reduce(_product, each.values())
    if isinstance(node, sp.exp | sp.cosh | sp.erfc):
        return POSITIVE
    if isinstance(node, sp.erf | sp.erfi | sp.sinh | sp.tanh | sp.atan | sp.sign):
        return of(node.args[0])
    if isinstance(node, sp.Abs):
        return frozenset(map(abs, of(node.args[0])))
    if node.is_Pow:
        signs = of(node.base)
        signs = signs if node.exp.is_odd else frozenset(map(abs, signs))
        return (signs - ZERO or ANY) if node.exp.is_negative else signs
    if isinstance(node, sp.Integral) and len(node.limits) == 1 and len(node.limits[0]) == 3:
        _, lower, upper = node.limits[0]
        inside = of(node.function) - ZERO
        return _product(inside, of(upper - lower)) if len(inside) == 1 else ANY
    if node.is_Add and not node.is_number:
        if (simpler := same_sign(node)) != node:
            return of(simpler)
        if (signs := _sum([of(term) for term in node.args])) != ANY:
            return signs
        waves = dict.fromkeys(node.atoms(Wave, sp.sin, sp.cos), sp.AccumBounds(-1, 1))
        if waves and not node.xreplace(dict.fromkeys(waves, sp.Rational(1, 7))).atoms(sp.Symbol):
            span = node.xreplace(waves)
            if isinstance(span, sp.AccumBounds) and (span.min > 0 or span.max < 0):
                return of(span.max)
    if node.has(sp.Integral):  # SymPy would try to evaluate it
        return ANY
    tests = {1: node.is_extended_positive, 0: node.is_zero, -1: node.is_extended_negative}
    return frozenset(sign for sign, holds in tests.items() if holds is not False) or ANY


def same_sign(expression: sp.Expr) -> sp.Expr:
    """g - h for F(g) - F(h) with F increasing, as in exp(g) - 1; else the expression itself."""
    if expression.is_Add and len(expression.args) == 2:
        for plus, minus in permutations(expression.args):
            first, second = (sp.exp(0, evaluate=False) if t == 1 else t for t in (plus, -minus))
            if first.func == second.func and isinstance(first, _INCREASING):
                return first.args[0] - second.args[0]
    return expression


def _product(first: Signs, second: Signs) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _by_facts(expression: sp.Expr, facts: Mapping[sp.Basic, Signs]) -> Signs:
    if not facts or not expression.free_symbols:
        return ANY
    flip, question = normal_form(expression)
    signs = facts.get(question, ANY)
    for fact, stated in facts.items():
        if len(signs) > 1 and isinstance(fact, sp.Expr) and fact != question:
            # k > 1/2 settles the sign of k + 1, which is a multiple of 2k - 1 and a positive rest.
            for multiple, rest in _decompositions(question, fact):
                others = {other: known for other, known in facts.items() if other.is_Symbol}
                rest_signs = _by_structure(rest, others, False) & others.get(rest, ANY)
                signs &= _sum([_product(stated, frozenset({multiple})), rest_signs])
    return frozenset(flip * sign for sign in signs)


@lru_cache(maxsize=4096)
def _decompositions(question: sp.Expr, fact: sp.Expr) -> list[tuple[int, sp.Expr]]:
    """(sign of c, rest) for each question = c fact + rest in which a term drops out."""
    mine, theirs = question.as_coefficients_dict(), fact.as_coefficients_dict()
    ratios = {mine[term] / theirs[term] for term in theirs if term in mine and term != 1}
    rests = ((int(sp.sign(c)), expand(question - c * fact)) for c in sorted(ratios))
    return [(sign, rest) for sign, rest in rests if len(sp.Add.make_args(rest)) <= 2]


def _sum(parts: list[Signs]) -> Signs:
    for side in (1, -1):
        if all(-side not in signs for signs in parts):
            return frozenset({side} if any(0 not in signs for signs in parts) else {0, side})
    return ANY
