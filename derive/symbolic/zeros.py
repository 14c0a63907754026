"""Where an expression vanishes or is infinite, found by bounded rules."""

import sympy as sp

from derive.symbolic.algebra import MAX_FACTOR_DEGREE, Undecided, coefficients, factor, linear
from derive.symbolic.periodic import CIRCULAR, Lattice, crossings
from derive.symbolic.signs import possible_signs

_VANISH_WITH_ARGUMENT = (sp.Abs, sp.sign, sp.sinh, sp.tanh, sp.atan, sp.asin, sp.asinh, sp.erf)
_VANISH_AT_ONE = (sp.log, sp.acos, sp.acosh)


def zeros(expression: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> list[sp.Expr]:
    """The real zeros, including all those in [lower, upper]. Raises Undecided if unsure."""
    found: list[sp.Expr] = []
    for zero in zero_set(expression, x):
        found += zero.between(lower, upper) if isinstance(zero, Lattice) else [zero]
    return list(dict.fromkeys(found))


def zero_set(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr | Lattice]:
    """All the real zeros, as points and lattices of points. Raises Undecided if unsure."""

    def of(part: sp.Expr) -> list[sp.Expr | Lattice]:
        return zero_set(part, x)

    if not expression.has(x) or 0 not in possible_signs(expression, {}):
        return []
    if expression.is_Mul:
        return list(dict.fromkeys(zero for part in expression.args for zero in of(part)))
    if expression.is_Pow:
        return [] if expression.exp.is_negative else of(expression.base)
    if isinstance(expression, (*_VANISH_WITH_ARGUMENT, sp.erfi, sp.atanh)):
        return of(expression.args[0])
    if isinstance(expression, _VANISH_AT_ONE):
        return of(expression.args[0] - 1)
    if isinstance(expression, sp.Integral):
        return _integral_zeros(expression, x)
    if line := linear(expression, x):
        return [-line[1] / line[0]]
    if expression.is_Add and not (factored := factor(expression)).is_Add:
        return of(factored)
    polynomial = coefficients(expression, x, MAX_FACTOR_DEGREE)
    if polynomial and all(c.is_Rational for c in polynomial):
        return list(dict.fromkeys(sp.Poly(polynomial[::-1], x).real_roots()))
    constant, varying = expression.as_independent(x, as_Add=True)
    multiple, function = varying.as_independent(x, as_Add=False)
    if isinstance(function, CIRCULAR):
        return list(crossings(function, -constant / multiple, x))
    return [zero for part in _unwrapped(function, -constant / multiple) for zero in of(part)]


def _unwrapped(function: sp.Expr, target: sp.Expr) -> list[sp.Expr]:
    """For an invertible g(u), simpler expressions that vanish where it equals the target."""
    if isinstance(function, sp.log):
        return [function.args[0] - sp.exp(target)]
    signs = possible_signs(target, {})
    if function.is_Pow and function.exp.is_Rational and function.exp.is_odd:
        if len(signs) == 1:
            side = max(signs)
            return [function.base - side * (side * target) ** (1 / function.exp)]
    elif signs == {-1} and possible_signs(function, {}) <= {0, 1}:
        return []
    elif signs == {1} and isinstance(function, sp.exp):
        exponent = target.args[0] if isinstance(target, sp.exp) else sp.log(target)
        return [function.args[0] - exponent]
    elif signs == {1} and isinstance(function, sp.Abs):
        return [function.args[0] - target, function.args[0] + target]
    elif signs == {1} and function.is_Pow and function.exp.is_Rational:
        root = target ** (1 / function.exp)
        return [function.base - root, *([function.base + root] if function.exp.is_even else [])]
    raise Undecided


def _integral_zeros(node: sp.Integral, x: sp.Symbol) -> list[sp.Expr]:
    """An integral of one sign vanishes only where its limits meet."""
    _, *limits = node.limits[0]
    one_signed = len(possible_signs(node.function, {}) - {0}) == 1
    if len(node.limits) > 1 or x not in limits or node.function.has(x) or not one_signed:
        raise Undecided
    return [limit for limit in limits if limit != x and not limit.is_infinite]
