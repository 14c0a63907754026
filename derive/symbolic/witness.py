"""Tests an identity at points drawn, the same on every machine, from where it should hold."""

import contextlib
import random
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import sympy as sp
from sympy.core.evalf import PrecisionExhausted
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases
from derive.symbolic.fundamental import OnInterval
from derive.symbolic.kinks import Interval, truth
from derive.symbolic.signs import Signs, relation
from derive.symbolic.special import to_hypergeometric

DIGITS = 50
TOLERANCE = sp.Float(10) ** -30  # relative to the terms that should cancel

Point = dict[sp.Symbol, sp.Expr]


def numeric_sign(expression: sp.Expr, point: Point) -> int:
    """The sign of the expression at a point. Raises Undecided if it is not a real number."""
    value = expression.xreplace(point if expression.is_rational_function() else _floats(point))
    if not value.is_Number:
        value = sp.nan if value.has(sp.Integral) else to_hypergeometric(value).evalf(20, chop=False)
    if not value.is_Number or value is sp.nan:
        raise Undecided
    return int(sp.sign(value)) if not value.is_Float or value._prec > 1 else 0


def _floats(point: Point) -> Point:
    """Exact fractions raised to exact fractions would keep SymPy busy for hours."""
    return {s: v if v.is_Integer else v.evalf(DIGITS + 10) for s, v in point.items()}


def witnesses(
    symbols: Iterable[sp.Symbol],
    conditions: Iterable[sp.Basic],
    draws: int = 400,
    negative: float = 0.4,
) -> Iterator[Point]:
    """Points that meet the conditions and the symbols' own assumptions; `negative` is the
    chance of a negative value."""
    generator = random.Random(0)
    symbols, conditions = sorted(symbols, key=sp.default_sort_key), list(conditions)
    bounds = sorted(set().union(*(c.atoms(sp.Rational) for c in conditions)) - {0})
    for draw in range(draws):
        near = bounds if draw >= draws // 8 else []
        point = {symbol: _draw(symbol, generator, near, negative) for symbol in symbols}
        try:
            if all(truth(c, lambda g, at=point: numeric_sign(g, at)) for c in conditions):  # type: ignore[misc]
                yield point
        except Undecided:
            continue


def _draw(
    symbol: sp.Symbol, generator: random.Random, near: list[sp.Rational], negative: float
) -> sp.Expr:
    value = sp.Rational(generator.randrange(101, 2000), 997)
    if symbol.is_integer:
        value = sp.Integer(generator.randrange(1, 5))
    elif near and generator.random() < 0.7:  # conditions in odd units are met near their bounds
        first, second = generator.choice(near), generator.choice([0, *near])
        value = abs(second + (first - second) * value if first != second else first * value)
    may_be_negative = not symbol.is_nonnegative and generator.random() < negative
    return -value if symbol.is_nonpositive or may_be_negative else value


def cancels(expression: sp.Expr, point: Point, tolerance: sp.Float = TOLERANCE) -> bool:
    """Whether the terms of the expression cancel at the point.

    Integrals and undefined functions count as unknowns, and get arbitrary values.
    """
    unknowns = sorted(
        expression.atoms(AppliedUndef, sp.Derivative, sp.Subs, sp.Integral, OnInterval),
        key=sp.default_sort_key,
    )
    generator = random.Random(1)
    arbitrary = {part: sp.Rational(generator.randrange(500, 1500), 991) for part in unknowns}
    value, scale = _value_and_scale(
        to_hypergeometric(expression.xreplace(arbitrary)), _floats(point)
    )
    return bool(scale.is_finite and value.is_finite and abs(value) <= tolerance * scale)


def differ(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether two expressions are seen to have different values, at positive symbols."""
    gap = sp.Add(first, -second, evaluate=False)
    if gap.has(AppliedUndef, sp.Derivative, sp.Integral, sp.Sum, OnInterval):
        return False
    point = next(witnesses(gap.free_symbols, (), negative=0))
    value, scale = _value_and_scale(to_hypergeometric(gap), _floats(point))
    return bool(scale.is_finite and value.is_finite and abs(value) > TOLERANCE * scale)


def _nudged(tops: sp.Tuple, bottoms: sp.Tuple, z: sp.Expr) -> sp.Expr:
    return sp.hyper(tops, [b + sp.Rational(1, 10 ** (DIGITS - 10)) for b in bottoms], z)


def _value_and_scale(node: sp.Expr, point: Point) -> tuple[sp.Expr, sp.Expr]:
    """The value at a point, and the size of the terms that were added to get it."""
    if node.is_Add or node.is_Mul:
        values, scales = zip(*(_value_and_scale(part, point) for part in node.args), strict=True)
        return sp.expand(node.func(*values)), node.func(*scales)
    try:
        value = node.xreplace(point).evalf(DIGITS)
    except ValueError:  # mpmath misses that c - a - b is whole, where a and b are complex
        value = node.replace(sp.hyper, _nudged).xreplace(point).evalf(DIGITS)
    return (value, abs(value)) if value.is_number else (sp.nan, sp.nan)


def vanishes_numerically(
    expression: sp.Expr, x: sp.Symbol, span: Interval, facts: Mapping[sp.Basic, Signs]
) -> bool:
    """Whether the expression vanishes at three points of the span."""
    stated = [relation(*fact) for fact in facts.items() if isinstance(fact[0], sp.Expr)]
    stated += [span.lower < x, x < span.upper]
    symbols = expression.free_symbols.union(*(c.free_symbols for c in stated))
    points = list(islice(witnesses(symbols, stated), 3))
    return bool(points) and all(cancels(expression, point) for point in points)


def tends_to_zero(
    expression: sp.Expr, x: sp.Symbol, end: sp.Expr, inward: int, point: Point
) -> bool:
    """Whether values on the way to an end fall by twelve orders before they rise by as many."""
    formula = to_hypergeometric(expression)
    # Exact values let evalf raise its precision through cancellation; powers cannot take them.
    has_powers = any(not p.exp.is_Rational for p in formula.atoms(sp.Pow))
    values = {s: v.evalf(400) for s, v in point.items()} if has_powers else point
    formula, end, first = formula.xreplace(values), end.xreplace(values), sp.S.Zero
    for step in range(120):
        distance = sp.Integer(2) ** (step if step < 12 else 8 * (step - 10))
        place = -inward * distance if end.is_infinite else end + inward / (16 * distance)
        value = formula.xreplace({x: place.evalf(400) if has_powers else place})
        try:
            size = abs(value.evalf(15, maxn=400, strict=not has_powers))
        except PrecisionExhausted:
            raise Undecided from None
        if not size.is_Number:
            raise Undecided
        if not size.is_finite:
            return False
        first = max(first, size) if step < 2 else first
        if step >= 2 and not first * 1e-12 < size < first * 1e12:
            return bool(size <= first)
    return False


class Witnessed(Cases):
    """The case that one set of parameter values falls in."""

    def __init__(self, point: Point) -> None:
        super().__init__()
        self.point = point

    def known(self, expression: sp.Expr) -> Signs:
        if expression.free_symbols <= set(self.point):
            with contextlib.suppress(Undecided):
                return frozenset({numeric_sign(expression, self.point)})
        return super().known(expression.xreplace(_floats(self.point)))
