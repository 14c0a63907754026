"""Bounded algebra. Work is limited by the size of expressions, never by the clock, so every
machine gives the same answer."""

import math
from functools import lru_cache

import sympy as sp

MAX_TERMS = 400  # of an expansion
MAX_FACTOR_DEGREE = 16
MAX_TIDY_SIZE = 200
MAX_COEFFICIENT = 10**120  # factoring looks for a prime above it, which takes ever longer


class Undecided(Exception):
    """The bounded methods cannot settle this; the caller falls back on quadrature."""


@lru_cache(maxsize=16384)
def size(expression: sp.Basic) -> int:
    """The number of nodes in the expression's tree."""
    return 1 + sum(map(size, expression.args))


@lru_cache(maxsize=4096)
def expanded_terms(expression: sp.Basic) -> float:
    """A bound on the number of terms that any part of the expression expands into."""
    parts = [expanded_terms(argument) for argument in expression.args]
    if expression.is_Add:
        return sum(parts)
    if expression.is_Mul:
        return min(math.prod(parts), 1e9)
    if expression.is_Pow and expression.exp.is_Rational:
        power, terms = int(abs(expression.exp)), int(parts[0])
        too_many = terms > 1 and min(power, terms) > 40
        return 1e9 if too_many else max(terms, min(math.comb(power + terms - 1, power), 10**9))
    return 1 if max(parts, default=1) <= MAX_TERMS else 1e9


@lru_cache(maxsize=4096)
def expand(expression: sp.Expr) -> sp.Expr:
    """Multiply out sums, leaving denominators and the arguments of functions whole."""
    if expanded_terms(expression) > MAX_TERMS:
        return expression
    if expression.is_Add:
        return sp.Add(*map(expand, expression.args))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 1:
        return sp.expand_multinomial(expand(expression.base) ** expression.exp, deep=False)
    if not expression.is_Mul:
        return expression
    product = sp.S.One
    for terms in (sp.Add.make_args(expand(part)) for part in expression.args):
        product = sp.Add(*(a * b for a in sp.Add.make_args(product) for b in terms))
    return product


def shapes(expression: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The expression as a sum of constant × shape(x). The constants are not multiplied out."""
    constant, body = expression.as_independent(x, as_Add=False)
    if not body.has(x):
        return {sp.S.One: expression}
    found: dict[sp.Expr, sp.Expr] = {}
    if body.is_Add:
        pairs = [pair for term in body.args for pair in shapes(term, x).items()]
    elif body.is_Mul or (body.is_Pow and body.base.is_Add and body.exp in (2, 3, 4)):
        first, rest = body.as_two_terms() if body.is_Mul else (body.base, body / body.base)
        left, right = shapes(first, x), shapes(rest, x)
        if len(left) * len(right) > MAX_TERMS:
            return {body: constant}
        pairs = [(merge_powers(f * g), a * b) for f, a in left.items() for g, b in right.items()]
    else:
        pairs = [(body, sp.S.One)]
    for shape, multiple in pairs:
        extra, shape = shape.as_independent(x, as_Add=False)
        found[shape] = found.get(shape, sp.S.Zero) + constant * multiple * extra
    return found


def degree(expression: sp.Basic) -> float:
    """A bound on the degree of the expression as a fraction in its symbols and functions."""
    if expression.is_Add:
        return max(map(degree, expression.args))
    if expression.is_Mul:
        return sum(map(degree, expression.args))
    if expression.is_Pow and expression.exp.is_Rational:
        return abs(expression.exp.p) * degree(expression.base)
    return 0 if expression.is_Rational else 1


@lru_cache(maxsize=4096)
def factor(expression: sp.Expr) -> sp.Expr:
    """Factor over the rationals, with functions as unknowns, if that is a small job."""
    masks: dict[sp.Expr, sp.Symbol] = {}
    rational = masked(expression, masks)
    if any(max(abs(n.p), n.q) > MAX_COEFFICIENT for n in rational.atoms(sp.Rational)):
        return expression
    fraction = sp.together(rational) if size(rational) < MAX_TIDY_SIZE else rational
    small = expanded_terms(fraction) <= MAX_TERMS and degree(fraction) <= MAX_FACTOR_DEGREE
    if not small or size(rational) >= MAX_TIDY_SIZE or len(rational.free_symbols) > 10:
        return expression
    return sp.factor(fraction).xreplace({mask: part for part, mask in masks.items()})


def masked(expression: sp.Expr, masks: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """The expression as a rational function; `masks` gains a symbol for each other part."""
    # A caller's masks are masked again, or they would be taken for these.
    if expression.is_Rational or (expression.is_Symbol and not expression.name.startswith("#")):
        return expression
    if expression.is_Add or expression.is_Mul:
        return expression.func(*(masked(argument, masks) for argument in expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return masked(expression.base, masks) ** expression.exp
    return masks.setdefault(expression, sp.Symbol(f"#{len(masks):03}"))


def normalised(expression: sp.Expr) -> sp.Expr:
    return expression if expression.has(sp.Integral) else expand(expression)


def merge_powers(expression: sp.Expr) -> sp.Expr:
    """In each product, gather exponentials, and powers of one base, into one."""
    if expression.is_Add:
        return sp.Add(*map(merge_powers, expression.args))
    exponents: dict[sp.Expr, list[sp.Expr]] = {}
    for part in sp.Mul.make_args(expression):
        base, exponent = part.args if part.is_Pow else part.as_base_exp()
        if part.is_Rational:
            base, exponent = part, sp.S.One
        exponents.setdefault(merge_powers(base) if base.is_Add else base, []).append(exponent)
    return sp.Mul(*(base ** _summed(parts) for base, parts in exponents.items()))


def _summed(exponents: list[sp.Expr]) -> sp.Expr:
    total = sp.Add(*exponents)
    return total if len(exponents) == 1 else min(normalised(total), total, key=size)


def tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of a few equal forms."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((tidy(value), condition) for value, condition in expression.args))
    if expression.is_Atom or size(expression) > MAX_TIDY_SIZE:
        return expression
    flat = merge_powers(expand(expression))
    forms = [common_factor(expression), expression]
    if size(flat) <= MAX_TIDY_SIZE:
        forms = [factor(flat), common_factor(flat), flat, *forms]
    return min(map(merge_powers, forms), key=length)


def common_factor(expression: sp.Expr) -> sp.Expr:
    """The expression with the factors that its terms share taken out."""
    masks: dict[sp.Expr, sp.Symbol] = {}
    gathered = sp.factor_terms(masked(expression, masks))
    return gathered.xreplace({mask: part for part, mask in masks.items()})


@lru_cache(maxsize=4096)
def length(expression: sp.Expr) -> int:
    """The operations that a reader sees."""
    return int(sp.count_ops(expression))


def linear(expression: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(slope, intercept), if the expression is of the first degree in the variable."""
    found = coefficients(expression, variable, 1)
    return (found[1], found[0]) if found and len(found) == 2 else None


def coefficients(expression: sp.Expr, variable: sp.Symbol, most: int) -> list[sp.Expr] | None:
    """The coefficients of a polynomial of degree up to `most`, the constant first."""
    by_power: dict[int, sp.Expr] = {}
    for term in sp.Add.make_args(expand(expression)):
        constant, rest = term.as_independent(variable, as_Add=False)
        base, power = (variable, sp.S.Zero) if rest in (0, 1) else rest.as_base_exp()
        if base != variable or not power.is_Integer or not 0 <= power <= most:
            return None
        by_power[int(power)] = by_power.get(int(power), sp.S.Zero) + constant
    return [by_power.get(power, sp.S.Zero) for power in range(max(by_power) + 1)]


def exponential(exponent: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """exp(exponent), with logarithms turned into powers."""
    multiple, body = exponent.as_independent(x, as_Add=False)
    if isinstance(body, sp.Piecewise):
        return sp.Piecewise(*((exponential(multiple * part, x), c) for part, c in body.args))
    powers: dict[sp.Expr, sp.Expr] = {}
    rest = sp.S.Zero
    for term in sp.Add.make_args(expand(exponent) if exponent.has(sp.log) else exponent):
        multiple, body = term.as_independent(x, as_Add=False)
        if isinstance(body, sp.log):
            powers[body.args[0]] = powers.get(body.args[0], sp.S.Zero) + multiple
        else:
            rest += term
    product = sp.exp(rest)
    for base, power in powers.items():
        power = min(power, factor(power), key=sp.count_ops)
        product *= (base.args[0] if isinstance(base, sp.Abs) and power.is_even else base) ** power
    return product
