"""The shortest form of an expression that a fixed amount of work finds."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from derive.symbolic.algebra import (
    MAX_TIDY_SIZE,
    common_factor,
    expand,
    factor,
    length,
    merge_powers,
    size,
    tidy,
)
from derive.symbolic.cases import Cases
from derive.symbolic.hyperbolic import folded
from derive.symbolic.identity import is_zero
from derive.symbolic.witness import differ

MAX_FOLDED_SIZE = 700  # nodes
MIXED = (
    4  # operations that it costs a reader to meet exp beside sinh: tuned, on hitting probabilities
)


def shortest(expression: sp.Expr) -> sp.Expr:
    """An equal expression, which is the same one unless it is shorter."""
    if expression.is_Piecewise:
        return sp.Piecewise(*((shortest(value), condition) for value, condition in expression.args))
    if expression.has(sp.Piecewise, sp.Integral):
        inside = _with_short_integrands(expression)
        return (
            min(inside, common_factor(inside), key=length)
            if size(inside) < MAX_TIDY_SIZE
            else inside
        )
    return _shortest(expression)


def _with_short_integrands(node: sp.Expr) -> sp.Expr:
    if isinstance(node, sp.Integral) and len(node.limits) == 1:
        constant, body = shortest(node.function).as_independent(*node.variables, as_Add=False)
        return constant * node.func(body, *node.limits)
    if (node.is_Add or node.is_Mul or node.is_Pow) and node.has(sp.Integral):
        return node.func(*map(_with_short_integrands, node.args))
    return node


@lru_cache(maxsize=512)
def _shortest(expression: sp.Expr) -> sp.Expr:
    if expression.is_Atom or size(expression) > MAX_FOLDED_SIZE:
        return expression
    first = with_short_arguments(expression)
    forms = [expression, first, with_short_arguments(tidy(first)), _with_one_power(first)]
    if first.has(sp.exp, HyperbolicFunction):
        forms += folded(first)
    if first.has(sp.gamma):
        forms.append(_with_shifted_gammas(min(forms, key=length)))
    best = min(forms, key=_burden)
    return expression if best != expression and differ(best, expression) else best


def _burden(form: sp.Expr) -> int:
    return length(form) + MIXED * (form.has(sp.exp) and form.has(HyperbolicFunction))


def with_short_arguments(expression: sp.Expr) -> sp.Expr:
    """With exponents, and the arguments of functions, factored where that is shorter."""

    def short(argument: sp.Basic) -> sp.Basic:
        if isinstance(argument, sp.Tuple):
            return sp.Tuple(*map(short, argument))
        if not isinstance(argument, sp.Expr) or isinstance(argument, sp.Lambda) or argument.is_Atom:
            return argument
        return min(argument, tidy(argument), key=length)

    def shortened(node: sp.Expr) -> sp.Expr:
        return node.base ** short(node.exp) if node.is_Pow else node.func(*map(short, node.args))

    return expression.replace(
        lambda node: (node.is_Function and not node.is_Piecewise) or node.is_Pow, shortened
    )


def _with_one_power(expression: sp.Expr) -> sp.Expr:
    """(b/x)^ν for b^ν x^-ν. The bases of such powers are positive."""
    parts, groups = [], dict[sp.Expr, sp.Expr]()
    for part in sp.Mul.make_args(expression):
        if part.is_Pow and not part.exp.is_number:
            is_inverse = expand(-part.exp) in groups
            exponent = expand(-part.exp if is_inverse else part.exp)
            groups[exponent] = groups.get(exponent, 1) * part.base ** (-1 if is_inverse else 1)
        else:
            parts.append(part)
    return sp.Mul(*parts, *(base ** min(p, factor(p), key=length) for p, base in groups.items()))


def _with_shifted_gammas(expression: sp.Expr) -> sp.Expr:
    """With Γ(z + n) written by Γ(z) wherever both occur."""
    gammas = sorted(expression.atoms(sp.gamma), key=length)
    changes = {}
    for i, node in enumerate(gammas):
        for other in gammas[:i]:
            if (gap := expand(node.args[0] - other.args[0])).is_Integer and other not in changes:
                changes[node] = other * sp.rf(other.args[0], gap)
    return merge_powers(factor(expression.xreplace(changes))) if changes else expression


def decided(expression: sp.Expr, cases: Cases) -> sp.Expr:
    """Without the branches and moduli that the facts of this case settle."""
    if not expression.has(sp.Piecewise, sp.Abs, sp.sign, sp.Max, sp.Min, sp.Heaviside):
        return expression

    def settled(node: sp.Basic) -> sp.Basic:
        if node.has(sp.Integral) or not node.free_symbols:
            return node
        if node.is_Relational:
            answers = {node.func(sign, 0) for sign in cases.known(node.lhs - node.rhs)}
            return answers.pop() if len(answers) == 1 else node
        if isinstance(node, sp.Max | sp.Min):
            way = 1 if isinstance(node, sp.Max) else -1
            first = (a for a in node.args if all(-way not in cases.known(a - b) for b in node.args))
            return next(first, node)
        signs = cases.known(node.args[0])
        if isinstance(node, sp.Abs):
            return max(signs - {0}) * node.args[0] if len(signs - {0}) == 1 else node
        return node.func(max(signs), *node.args[1:]) if len(signs) == 1 else node

    kinds = (sp.Rel, sp.Abs, sp.sign, sp.Max, sp.Min, sp.Heaviside)
    return expression.replace(lambda node: isinstance(node, kinds), settled)


def mirrored(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Two pieces that are mirror images about their joint, as one formula in the distance."""
    if not (expression.is_Piecewise and len(expression.args) == 2):
        return expression
    (left, condition), (right, rest) = expression.args
    if rest != sp.true or not isinstance(condition, sp.Lt | sp.Gt) or condition.lts != x:
        return expression
    cut = condition.gts
    if cut.has(x) or not is_zero(left.xreplace({x: 2 * cut - x}) - right):
        return expression
    return right.xreplace({x: cut + sp.Abs(x - cut)})
