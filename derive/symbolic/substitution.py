"""Substitution and new integrals, without the evaluation that SymPy would get lost in."""

from collections.abc import Iterator, Mapping
from itertools import chain, count

import sympy as sp
from mpmath.libmp import prec_to_dps
from sympy.core.function import AppliedUndef


class InertIntegral(sp.Integral):
    """An integral without parameters, which SymPy evaluates only when asked to.

    SymPy runs a quadrature for a plain one each time it builds an exponential that holds it.
    """

    is_number = False

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return sp.Integral(*self.args).evalf(prec_to_dps(prec) + 1)


def fresh_symbol(preferred: str, *taken: sp.Basic) -> sp.Symbol:
    """A real symbol named by the first letter of `preferred` that `taken` does not use."""
    used = {symbol.name for expression in taken for symbol in expression.atoms(sp.Symbol)}
    numbered: Iterator[str] = (f"{preferred[0]}{number}" for number in count(1))
    name = next(name for name in chain(preferred, numbered) if name not in used)
    # The mark keeps it apart from a real symbol of that name which a user brings in later.
    return sp.Symbol(name, real=True, bound=True)


def integral(
    integrand: sp.Expr, variable: sp.Symbol, lower: sp.Expr, upper: sp.Expr, *taken: sp.Basic
) -> sp.Expr:
    """The unevaluated integral, over a new variable that shadows nothing."""
    if lower == upper or integrand == 0:
        return sp.S.Zero
    constant, integrand = integrand.as_independent(variable, as_Add=False)
    if integrand == 1 and not sp.Tuple(lower, upper).has(sp.oo, -sp.oo):
        return constant * (upper - lower)
    bound = fresh_symbol("yzuvw", integrand, constant, variable, lower, upper, *taken)
    node = sp.Integral(integrand.xreplace({variable: bound}), (bound, lower, upper))
    is_costly = integrand.has(sp.Integral, sp.Piecewise, sp.Abs, sp.sign, sp.Max, sp.Min, sp.hyper)
    return constant * (InertIntegral(*node.args) if is_costly and node.is_number else node)


def replaced(node: sp.Basic, changes: Mapping[sp.Basic, sp.Basic]) -> sp.Expr:
    """`xreplace`, except that equations and tests of convergence are left undecided."""
    if isinstance(node, sp.Implies):
        return sp.Implies(*(replaced(part, changes) for part in node.args), evaluate=False)
    if isinstance(node, sp.And | sp.Or | sp.Tuple):
        return node.func(*(replaced(part, changes) for part in node.args))
    if node.is_Relational and node.has(AppliedUndef, sp.Integral):
        return node.func(*(side.xreplace(changes) for side in node.args), evaluate=False)
    if node.is_Relational and any(
        replaced(side, changes).has(sp.nan, sp.zoo) for side in node.args
    ):
        return sp.S(isinstance(node, sp.Ne))  # as in floating point
    if node in changes or not node.has(sp.Piecewise) or not node.has(*changes):
        return node.xreplace(changes)
    if not isinstance(node, sp.Piecewise):
        return node.func(*(replaced(part, changes) for part in node.args))
    branches = []
    for value, condition in node.args:  # a branch that is not taken may make no sense
        if (condition := replaced(condition, changes)) is not sp.false:
            branches.append((replaced(value, changes), condition))
        if condition is sp.true:
            break
    return sp.Piecewise(*branches) if branches else sp.nan


def at(expression: sp.Expr, x: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """The expression with a point put in for x."""
    if expression.has(sp.hyper) and not expression.has(
        sp.Derivative, sp.Integral
    ):  # which SymPy leaves standing at 0
        series = (f for f in expression.atoms(sp.hyper) if f.argument.xreplace({x: point}) == 0)
        expression = expression.xreplace(dict.fromkeys(series, sp.S.One))
    is_delicate = expression.has(sp.Derivative) or (point.is_number and expression.has(sp.Integral))
    if not is_delicate and not any(_is_long(p.exp) for p in expression.atoms(sp.Pow)):
        return expression.xreplace({x: point})
    if not expression.has(x):
        return expression
    if isinstance(expression, sp.Derivative) and x in expression.variables:
        return expression.xreplace({x: point}) if point.is_Symbol else sp.Subs(expression, x, point)
    if isinstance(expression, sp.Subs):
        return expression.subs(x, point)
    parts = [at(argument, x, point) for argument in expression.args]
    if isinstance(expression, sp.Function):
        parts = [inert(part) for part in parts]
    return raised(*parts) if expression.is_Pow else expression.func(*parts)


def inert(expression: sp.Basic) -> sp.Expr:
    """The expression with each integral that has no parameters made inert."""
    numbers = [node for node in expression.atoms(sp.Integral) if node.is_number]
    return (
        replaced(expression, {n: InertIntegral(*n.args) for n in numbers})
        if numbers
        else expression
    )


def raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base ** exponent. SymPy does not return from 12 ** 0.123456789, but does prime by prime."""
    number, rest = base.as_coeff_Mul()
    if not _is_long(exponent) or not number.is_Rational or number == 0:
        return base**exponent
    primes = sp.factorrat(abs(number), limit=10**4).items()
    unit = (sp.sign(number) * rest) ** exponent
    return sp.Mul(unit, *(sp.Integer(prime) ** (times * exponent) for prime, times in primes))


def _is_long(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q > 100)
