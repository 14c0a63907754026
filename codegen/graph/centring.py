"""Polynomial exponents of integrands, measured from a point of the interval.

A model far from 0, as in millivolts or kelvins, has exponents with a large common part. That part
cancels between the integrals of a formula, but its rounding does not.
"""

from __future__ import annotations

from functools import cache

import sympy as sp

from codegen.graph.rewrites import coefficients


def centred(expression: sp.Expr) -> sp.Expr:
    """An equal expression. It is the same one if there is nothing to gain."""
    if expression.is_Piecewise:
        pieces = ((centred(value), condition) for value, condition in expression.args)
        return sp.Piecewise(*pieces, evaluate=False)
    limits = {
        end for node in expression.atoms(sp.Integral) for _, *ends in node.limits for end in ends
    }
    free = expression.free_symbols
    usable = [end for end in sp.ordered(limits) if end.free_symbols <= free and not end.is_infinite]
    bound = {y for node in expression.atoms(sp.Integral) for y in node.variables}
    if not usable or bound & free:  # a name that is both would capture the centre
        return expression
    # The start is most often where the paths are, and is most often a symbol.
    centre = min(usable, key=lambda end: (end.is_number, str(end) != "x"))

    @cache
    def split(e: sp.Expr, y: sp.Symbol | None) -> tuple[sp.Expr, sp.Expr]:
        """e as the first times the exponential of the second, which holds no bound variable."""
        if isinstance(e, sp.Integral):
            *inner, (z, lower, upper) = e.limits
            body, constant = split(sp.Integral(e.function, *inner) if inner else e.function, z)
            return sp.Integral(body, (z, lower, upper)), constant
        if isinstance(e, sp.exp) and y is not None:
            return _from_centre(e.args[0], y, centre, free)
        if e.is_Pow and e.exp.is_Integer:
            base, constant = split(e.base, y)
            return base**e.exp, constant * e.exp
        if e.is_Mul or e.is_Add:
            parts, constants = zip(*(split(part, y) for part in e.args), strict=True)
            if e.is_Mul:
                return sp.Mul(*parts), sp.Add(*constants)
            if len(set(constants)) == 1:
                return sp.Add(*parts), constants[0]
        return e, sp.S.Zero

    rest, constant = split(expression, None)
    return rest if constant == 0 else expression


def _from_centre(
    exponent: sp.Expr, y: sp.Symbol, centre: sp.Expr, free: set[sp.Symbol]
) -> tuple[sp.Expr, sp.Expr]:
    terms = [term for term in sp.Add.make_args(exponent) if term.free_symbols - {y} <= free]
    polynomial = sp.Add(*(term for term in terms if coefficients(term, y)))
    series, slope = sp.S.Zero, polynomial
    for order in range(1, len(coefficients(polynomial, y) or ())):
        slope = slope.diff(y) / order
        # Unevaluated, or SymPy would multiply the line out again.
        power = sp.UnevaluatedExpr(y - centre) ** order
        series += sp.expand(slope.xreplace({y: centre})) * power
    return sp.exp(exponent - polynomial + series), sp.expand(polynomial.xreplace({y: centre}))
