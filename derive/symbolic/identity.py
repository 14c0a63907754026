"""Proves that an expression vanishes identically, within a bounded amount of work."""

from functools import cache

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from derive.symbolic.algebra import expanded_terms, normalised, size

MAX_PROOF_SIZE = 8000  # nodes
MAX_PROOF_TERMS = 6000  # of the expansion


def is_zero(expression: sp.Expr) -> bool:
    """True if the expression is shown to vanish identically; False if that was not shown."""
    if expression.is_Atom:
        return bool(expression == 0)
    if size(expression) > MAX_PROOF_SIZE:
        return False
    numerator = algebraic_form(expression).as_numer_denom()[0]
    for _ in range(2):  # roots multiply out into new denominators
        if numerator.has(sp.nan, sp.zoo) or expanded_terms(numerator) > MAX_PROOF_TERMS:
            return False
        numerator = sp.expand(numerator).as_numer_denom()[0]
    return bool(numerator == 0)


def algebraic_form(expression: sp.Expr) -> sp.Expr:
    """Replace transcendental parts by symbols, so that exp(2y) is the square of exp(y).

    What vanishes in this form vanishes in the original.
    """
    names: dict[object, sp.Dummy] = {}

    def named(key: object) -> sp.Dummy:
        return names.setdefault(key, sp.Dummy())

    def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        product = sp.S.One
        for term in sp.Add.make_args(normalised(exponent)):
            multiple, rest = term.as_coeff_Mul()
            whole = rest == 1 and base is not sp.E
            product *= (convert(base) if whole else named((base, rest))) ** multiple
        return product

    def logarithm(base: sp.Expr) -> sp.Expr:
        if base.is_Rational:
            return sp.Add(
                *(n * named((sp.log, p)) for p, n in sp.factorrat(abs(base), limit=100).items())
            )
        base = normalised(base.args[0] if isinstance(base, sp.Abs) else base)
        return sp.S.One if base is sp.E else named((sp.log, frozenset({base, -base})))

    @cache
    def convert(node: sp.Expr) -> sp.Expr:
        if node.is_Add or node.is_Mul:
            return node.func(*map(convert, node.args))
        if node is sp.E or isinstance(node, sp.exp) or node.is_Pow:
            base, exponent = node.as_base_exp() if not node.is_Pow else node.args
            if exponent.is_Rational and base is not sp.E:
                return convert(base) ** exponent
            return power(normalised(base), exponent)
        if isinstance(node, HyperbolicFunction | TrigonometricFunction):
            return convert(node.rewrite(sp.exp, deep=False))
        if isinstance(node, sp.Abs) and node.args[0].is_Symbol:
            return node  # SymPy knows its square
        if isinstance(node, sp.log):  # the logarithms of the factors' magnitudes
            factors = (f.as_base_exp() for f in sp.Mul.make_args(node.args[0]))
            return sp.Add(*(convert(n) * logarithm(base) for base, n in factors))
        if isinstance(node, sp.erfc):
            return 1 - convert(sp.erf(*node.args))
        if isinstance(node, sp.Function) and all(isinstance(a, sp.Expr) for a in node.args):
            sign, inner = node.func(*map(normalised, node.args)).as_coeff_Mul()
            return sign * named(inner)
        return node if node.is_Atom else named(node)

    return convert(expression)
