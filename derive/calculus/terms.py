"""Sums of terms, each a coefficient times a function of chosen variables."""

from collections import defaultdict
from collections.abc import Collection
from functools import reduce

import sympy as sp
from sympy.simplify.fu import TR8

from derive.errors import ModelError
from derive.symbolic.algebra import factor

MAX_TERMS = 400

Terms = dict[sp.Expr, sp.Expr]


def terms_in(expression: sp.Expr, variables: Collection[sp.Symbol]) -> Terms:
    """The coefficient of each function of the variables, with products multiplied out.

    Unlike `sympy.expand`, it leaves coefficients and denominators alone, and its work is bounded.
    """
    if expression.free_symbols.isdisjoint(variables):
        return {} if expression == 0 else {sp.S.One: expression}
    if expression.is_Add:
        return _sum([terms_in(term, variables) for term in expression.args])
    if expression.is_Mul:
        factors = [terms_in(part, variables) for part in expression.args]
    elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 1:
        _check_size(expression.exp)
        factors = [terms_in(expression.base, variables)] * int(expression.exp)
    else:
        return {_merged(expression): sp.S.One}
    return reduce(lambda left, right: _product(left, right, variables), factors)


def _check_size(size: int) -> None:
    if size > MAX_TERMS:
        raise ModelError(f"The expansion has over {MAX_TERMS} terms. Ask for a lower power.")


def _sum(parts: list[Terms]) -> Terms:
    total: Terms = defaultdict(lambda: sp.S.Zero)
    for part in parts:
        for function, coefficient in part.items():
            total[function] += coefficient
    _check_size(len(total))
    return {function: coefficient for function, coefficient in total.items() if coefficient != 0}


def _product(left: Terms, right: Terms, variables: Collection[sp.Symbol]) -> Terms:
    _check_size(len(left) * len(right) // 10)
    parts = []
    for f, a in left.items():
        for g, b in right.items():
            product = _merged(f * g)
            if _is_wave(f) and _is_wave(g):
                pieces = terms_in(TR8(product), variables)
            elif product.is_Add:  # as from sqrt(1 - x) * sqrt(1 - x)
                pieces = terms_in(product, variables)
            else:
                scale, function = product.as_independent(*variables, as_Add=False)
                pieces = {function: scale}
            parts.append({function: a * b * c for function, c in pieces.items()})
    return _sum(parts)


def _is_wave(product: sp.Expr) -> bool:
    return any(isinstance(part, sp.sin | sp.cos) for part in sp.Mul.make_args(product))


def _merged(product: sp.Expr) -> sp.Expr:
    """One power for each base, with its exponent multiplied out so that equal ones match."""
    exponents: Terms = defaultdict(lambda: sp.S.Zero)
    for part in sp.Mul.make_args(product):
        base, exponent = part.as_base_exp()
        exponents[base] += exponent
    return sp.Mul(*(base ** sp.expand_mul(exponent) for base, exponent in exponents.items()))


def collected(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The same expression with one term for each function of the variable."""
    if any(not case.has(variable) for case in _conditions(expression)):
        expression = sp.piecewise_fold(expression)
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((collected(one, variable), case) for one, case in expression.args))
    return sp.Add(
        *(
            _shortened(coefficient)
            * function.replace(sp.exp, lambda exponent: sp.exp(sp.factor_terms(exponent)))
            for function, coefficient in terms_in(expression, [variable]).items()
        )
    )


def _conditions(expression: sp.Expr) -> list[sp.Basic]:
    return [cases.args[0].cond for cases in expression.atoms(sp.Piecewise)]


def _shortened(coefficient: sp.Expr) -> sp.Expr:
    """Factored, as a + b√R if it holds one square root, so that what cancels does."""
    powers = [p for p in coefficient.atoms(sp.Pow) if p.exp.is_Rational and p.exp.q == 2]
    if len({power.base for power in powers}) != 1 or not powers[0].base.is_Add:
        return factor(coefficient)
    radicand, root = powers[0].base, sp.Dummy()
    split = coefficient.xreplace({p: radicand ** (p.exp - sp.S.Half) * root for p in powers})
    parts = [sp.S.Zero, sp.S.Zero]
    for function, multiple in terms_in(split, [root]).items():
        base, power = (root, 0) if function == 1 else function.as_base_exp()
        if base != root:
            return factor(coefficient)
        parts[power % 2] += multiple * radicand ** (power // 2)
    return factor(parts[0]) + factor(parts[1]) * sp.sqrt(radicand)


def separated(function: sp.Expr, s: sp.Symbol) -> list[tuple[sp.Expr, sp.Expr]]:
    """exp(t - s) or sin(t - s) as a sum of products of a part without s and a part with it."""

    def split(node: sp.Expr) -> sp.Expr:
        a, b = sp.expand_mul(node.args[0]).as_independent(s, as_Add=True)
        if isinstance(node, sp.exp):
            return sp.exp(sp.factor_terms(a)) * sp.exp(b)
        return node.func(a) * sp.cos(b) + node.func(a + sp.pi / 2) * sp.sin(b)

    waves = function.atoms(sp.exp, sp.sin, sp.cos)
    parts = terms_in(function.xreplace({node: split(node) for node in waves}), [s])
    return [(outside, inside) for inside, outside in parts.items()]
