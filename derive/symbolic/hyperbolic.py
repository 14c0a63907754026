"""Folds sums of exponentials into hyperbolic functions, or into 1 - exp(-a).

Each independent exponential becomes a symbol, so that the expression is a fraction which can be
factored. A factor whose terms pair up about their mean exponent is a sum of sinh and cosh.
"""

from collections.abc import Iterator

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from derive.symbolic.algebra import (
    common_factor,
    expand,
    expanded_terms,
    factor,
    length,
    masked,
    merge_powers,
)

MAX_EXPONENTIALS = 4
MAX_FOLDED_TERMS = 2000  # of the fraction's expansion
MAX_DEGREE = 12  # in one exponential


def folded(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Equal forms of an expression that is rational in some exponentials."""
    masks: dict[sp.Expr, sp.Symbol] = {}
    rational = masked(expression, masks)
    waves = [part for part in masks if isinstance(part, HyperbolicFunction)]
    if waves:
        written = {masks[wave]: wave.rewrite(sp.exp, deep=False) for wave in waves}
        whole = rational.xreplace(written).xreplace({mask: part for part, mask in masks.items()})
        masks = {}
        rational = masked(whole, masks)
    exponents = {
        mask: expand(part.args[0]).as_coefficients_dict()
        for part, mask in masks.items()
        if isinstance(part, sp.exp)
    }
    units: dict[sp.Expr, sp.Rational] = {}
    for term, multiple in (pair for terms in exponents.values() for pair in terms.items()):
        units[term] = sp.gcd(units.get(term, multiple), multiple)
    degrees = [abs(n / units[term]) for terms in exponents.values() for term, n in terms.items()]
    if not 0 < len(units) <= MAX_EXPONENTIALS or max(degrees) > MAX_DEGREE:
        return
    symbols = {term: sp.Symbol(f"#e{i}") for i, term in enumerate(sp.ordered(units))}
    powers = {
        mask: sp.Mul(*(symbols[term] ** (n / units[term]) for term, n in terms.items()))
        for mask, terms in exponents.items()
    }
    fraction = sp.together(rational.xreplace(powers))
    if expanded_terms(fraction) > MAX_FOLDED_TERMS or len(fraction.free_symbols) > 12:
        return
    logs = {symbol: term * units[term] for term, symbol in symbols.items()}
    back = {mask: part for part, mask in masks.items()}
    for terms in _groupings(sp.factor(fraction), list(logs)):
        for is_hyperbolic in (True, False):
            parts = (_folded_product(term, logs, is_hyperbolic) for term in terms)
            total = sp.Add(*parts).xreplace(back)
            yield min(total, common_factor(total), key=length)


def _groupings(product: sp.Expr, exponentials: list[sp.Symbol]) -> Iterator[list[sp.Expr]]:
    """The product itself, and as a sum with a term for each monomial in the other symbols."""
    yield [product]
    mixed = [
        part
        for part in sp.Mul.make_args(product)
        if part.is_Add and part.has(*exponentials) and part.free_symbols - set(exponentials)
    ]
    if len(mixed) == 1:
        groups: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(sp.expand(mixed[0])):
            constant, shape = term.as_independent(*exponentials, as_Add=False)
            number, monomial = constant.as_coeff_Mul()
            groups[monomial] = groups.get(monomial, 0) + number * shape
        rest = product / mixed[0]
        yield [sp.factor(rest * monomial * shape) for monomial, shape in groups.items()]


def _folded_product(
    product: sp.Expr, logs: dict[sp.Symbol, sp.Expr], is_hyperbolic: bool
) -> sp.Expr:
    exponent, powers = sp.S.Zero, dict[sp.Expr, sp.Expr]()
    for base, power in _with_differences_of_squares(product, logs):
        shift, rest = _folded_sum(base, logs, is_hyperbolic) if base.has(*logs) else (0, base)
        exponent += power * shift
        for inner, own in (part.as_base_exp() for part in sp.Mul.make_args(rest)):
            powers[inner] = powers.get(inner, 0) + power * own
    for sinh in [base for base in powers if isinstance(base, sp.sinh)]:
        cosh, up = sp.cosh(*sinh.args), powers[sinh]
        down = powers.get(cosh, sp.S.Zero)
        if up * down < 0:
            shared = min(abs(up), abs(down))
            powers[(sp.tanh if up > 0 else sp.coth)(*sinh.args)] = shared
            powers[sinh], powers[cosh] = up - sp.sign(up) * shared, down + sp.sign(up) * shared
        elif up == down:
            powers[sp.sinh(2 * sinh.args[0]) / 2] = powers.pop(sinh)
            del powers[cosh]
    return sp.exp(_short(exponent)) * sp.Mul(*(base**power for base, power in powers.items()))


def _with_differences_of_squares(
    product: sp.Expr, logs: dict[sp.Symbol, sp.Expr]
) -> list[tuple[sp.Expr, sp.Expr]]:
    """The factors, with those multiplied together again whose product has only two terms."""
    found = [part.as_base_exp() for part in sp.Mul.make_args(product)]
    for i, (first, power) in enumerate(found):
        for j, (second, other) in enumerate(found[:i]):
            is_pure = all(b.is_Add and b.free_symbols <= set(logs) for b in (first, second))
            if is_pure and power == other and len((both := sp.expand(first * second)).args) == 2:
                rest = sp.Mul(*(b**p for k, (b, p) in enumerate(found) if k not in (i, j)))
                return _with_differences_of_squares(rest * both**power, logs)
    return found


def _folded_sum(
    total: sp.Expr, logs: dict[sp.Symbol, sp.Expr], is_hyperbolic: bool
) -> tuple[sp.Expr, sp.Expr]:
    """(a, g) with total = exp(a) g."""
    terms: dict[sp.Expr, sp.Expr] = {}
    for monomial, coefficient in sp.Poly(total, *logs).terms():
        exponent = expand(
            sp.Add(*(n * log for n, log in zip(monomial, logs.values(), strict=True)))
        )
        terms[exponent] = coefficient
    middle = expand(sp.Add(*terms) / len(terms))
    if is_hyperbolic and all(expand(2 * middle - exponent) in terms for exponent in terms):
        parts = []
        for exponent, coefficient in terms.items():
            angle, mirrored = _short(exponent - middle), terms[expand(2 * middle - exponent)]
            even, odd = factor(coefficient + mirrored), factor(coefficient - mirrored)
            parts += [even * sp.cosh(angle) / 2, odd * sp.sinh(angle) / 2]
        return middle, common_factor(sp.Add(*parts))

    def about(top: sp.Expr) -> sp.Expr:
        return sp.Add(*(factor(c) * sp.exp(_short(e - top)) for e, c in terms.items()))

    top = min(terms, key=lambda exponent: length(about(exponent)))
    return top, about(top)


def _short(exponent: sp.Expr) -> sp.Expr:
    flat = expand(exponent)
    return min(merge_powers(factor(flat)), flat, key=length)
