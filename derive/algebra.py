"""Bounded algebra. Work is limited by the size of expressions, never by the clock, so every
machine gives the same answer."""

import math
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from itertools import chain, count

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

MAX_TERMS = 400  # of an expansion
MAX_PROOF_TERMS = 6000  # of the expansion that proves an identity
MAX_FACTOR_DEGREE = 16
MAX_TIDY_SIZE = 200
MAX_PROOF_SIZE = 8000


class Undecided(Exception):
    """The bounded methods cannot settle this; the caller falls back on quadrature."""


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


def factor(expression: sp.Expr) -> sp.Expr:
    """Factor over the rationals, with functions as unknowns, if that is a small job."""
    masks: dict[sp.Expr, sp.Symbol] = {}
    rational = masked(expression, masks)
    fraction = sp.together(rational) if size(rational) < MAX_TIDY_SIZE else rational
    small = expanded_terms(fraction) <= MAX_TERMS and degree(fraction) <= MAX_FACTOR_DEGREE
    if not small or size(rational) >= MAX_TIDY_SIZE or len(rational.free_symbols) > 10:
        return expression
    return sp.factor(fraction).xreplace({mask: part for part, mask in masks.items()})


def masked(expression: sp.Expr, masks: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """The expression as a rational function; `masks` gains a symbol for each other part."""
    if expression.is_Rational or expression.is_Symbol:
        return expression
    if expression.is_Add or expression.is_Mul:
        return expression.func(*(masked(argument, masks) for argument in expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return masked(expression.base, masks) ** expression.exp
    return masks.setdefault(expression, sp.Symbol(f"#{len(masks):03}"))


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
        for term in sp.Add.make_args(_normal(exponent)):
            multiple, rest = term.as_coeff_Mul()
            whole = rest == 1 and base is not sp.E
            product *= (convert(base) if whole else named((base, rest))) ** multiple
        return product

    def logarithm(base: sp.Expr) -> sp.Expr:
        if base.is_Rational:
            return sp.Add(
                *(n * named((sp.log, p)) for p, n in sp.factorrat(abs(base), limit=100).items())
            )
        base = _normal(base.args[0] if isinstance(base, sp.Abs) else base)
        return sp.S.One if base is sp.E else named((sp.log, frozenset({base, -base})))

    @cache
    def convert(node: sp.Expr) -> sp.Expr:
        if node.is_Add or node.is_Mul:
            return node.func(*map(convert, node.args))
        if node is sp.E or isinstance(node, sp.exp) or node.is_Pow:
            base, exponent = node.as_base_exp() if not node.is_Pow else node.args
            if exponent.is_Rational and base is not sp.E:
                return convert(base) ** exponent
            return power(_normal(base), exponent)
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
            sign, inner = node.func(*map(_normal, node.args)).as_coeff_Mul()
            return sign * named(inner)
        return node if node.is_Atom else named(node)

    return convert(expression)


def _normal(expression: sp.Expr) -> sp.Expr:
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
    return total if len(exponents) == 1 else min(_normal(total), total, key=size)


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
    return min(map(merge_powers, forms), key=_length)


def common_factor(expression: sp.Expr) -> sp.Expr:
    """The expression with the factors that its terms share taken out."""
    masks: dict[sp.Expr, sp.Symbol] = {}
    gathered = sp.factor_terms(masked(expression, masks))
    return gathered.xreplace({mask: part for part, mask in masks.items()})


def _length(expression: sp.Expr) -> int:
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
    bound = fresh_symbol("yzuvw", integrand, constant, variable, lower, upper, *taken)
    return constant * sp.Integral(integrand.xreplace({variable: bound}), (bound, lower, upper))


def replaced(node: sp.Basic, changes: Mapping[sp.Basic, sp.Basic]) -> sp.Expr:
    """`xreplace`, except that equations and tests of convergence are left undecided."""
    if isinstance(node, sp.Implies):
        return sp.Implies(*(replaced(part, changes) for part in node.args), evaluate=False)
    if isinstance(node, sp.And | sp.Or):
        return node.func(*(replaced(part, changes) for part in node.args))
    if node.is_Relational and node.has(AppliedUndef, sp.Integral):
        return node.func(*(side.xreplace(changes) for side in node.args), evaluate=False)
    if not node.has(sp.Piecewise) or not node.has(*changes):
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
    if not any(_is_long(p.exp) for p in expression.atoms(sp.Pow)):
        return expression.xreplace({x: point})
    parts = [at(argument, x, point) for argument in expression.args]
    return raised(*parts) if expression.is_Pow else expression.func(*parts)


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
