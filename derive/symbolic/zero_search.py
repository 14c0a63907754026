"""Zeros that no rule finds, searched for on a grid."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from derive.symbolic.identity import is_zero
from derive.symbolic.periodic import at_phase

SCAN_POINTS = 600
SCAN_DIGITS = 50
MAX_BRACKETS = 40
ROUNDED_DIGITS = 12
BISECTIONS, TRISECTIONS = 60, 90  # that bring a cell down to the rounding of a double
# Shares of the values at the edges of a cell. Above them it holds a jump or a pole, or a mere dip.
NOT_A_JUMP, TOUCHES = 1e-3, 1e-11


class Vanishes(sp.Function):
    """1 if a function has a zero between two ends, else 0. Generated code searches for one.

    The arguments are a Lambda of the point and the parameters, a Tuple that says of each end
    whether a zero on it counts, the two ends, and the values of the parameters.
    """

    is_number = False
    why_not_exported = (
        "Cannot export the search for singular points that these parameters need. Put their values "
        "into the model with subs, use lambdify, or export .expr, which checks nothing."
    )

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _eval_is_real(self) -> bool:
        return True

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        function, _, lower, upper, *values = self.args
        x = function.variables[0]
        body, span = map(printer.doprint, (function(x, *values), (x, lower, upper)))
        return f"Vanishes({body}, {span})"


def vanishes_at(part: sp.Expr, x: sp.Symbol, point: sp.Expr) -> bool:
    """Whether the expression is shown to be exactly 0 at the point."""
    return not point.is_infinite and is_zero(at_phase(part, x, point))


def scan(
    part: sp.Expr, x: sp.Symbol, span: Sequence[sp.Expr], centres: Sequence[sp.Expr]
) -> dict[sp.Expr, bool]:
    """The zeros seen nearest the centres, each with whether it is exact rather than rounded."""
    mp = mpmath.MPContext()  # its own, as other threads may rely on the global precision
    mp.dps = SCAN_DIGITS
    names = {name: getattr(mp, name) for name in dir(mp)}
    printer = MpmathPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    function = sp.lambdify(x, part, [names], printer=printer, dummify=True)

    def value(point: float) -> Any:
        try:
            found = mp.convert(function(mp.mpf(point)))
        except (ArithmeticError, ValueError, TypeError):
            return mp.nan
        return mp.nan if mp.im(found) else mp.re(found)

    middles = [float(centre) for centre in centres]
    brackets = _brackets(value, _grid(span, middles), middles)
    seen = [zero for ends in brackets for zero in _zeros_between(value, *ends)]
    return dict(_named(part, x, zero, centres) for zero in seen)


def _grid(span: Sequence[sp.Expr], centres: list[float]) -> list[float]:
    """Even between the ends or around the centres, and geometric close by and far away."""
    lower, upper = (
        float(end) if end.is_number else side * float("inf")
        for end, side in zip(span, (-1, 1), strict=True)
    )
    fractions = [(i + 0.5) / SCAN_POINTS for i in range(SCAN_POINTS)]
    if math.isfinite(unit := upper - lower):
        points = [lower + unit * fraction for fraction in fractions]
    else:
        unit = 1.0
        points = [c + math.sinh(10 * f - 5) for c in {0, *centres} for f in fractions]
    steps = [unit * 10 ** (n / 8 + 0.01) for n in (*range(-48, -16), *range(15, 33))]
    points += [c + side * step for c in centres for side in (-1, 1) for step in steps]
    return sorted({point for point in (*points, *centres) if lower <= point <= upper})


def _brackets(
    value: Callable[[float], Any], grid: list[float], centres: list[float]
) -> list[tuple[float, float]]:
    """Changes of sign, and minima that may touch zero: of each, those nearest the centres."""
    values = list(map(value, grid))
    pairs = zip(pairwise(grid), pairwise(values), strict=True)
    changes = [ends for ends, (f, g) in pairs if f * g < 0]
    minima = [
        (grid[i - 1], grid[i + 1])
        for i in range(1, len(grid) - 1)
        if abs(values[i - 1]) > abs(values[i]) <= abs(values[i + 1])
        and (values[i - 1] * values[i + 1] > 0 or values[i] == 0)
    ]

    def distance(ends: tuple[float, float]) -> float:
        return min(abs(ends[0] - centre) for centre in centres)

    return [e for kind in (changes, minima) for e in sorted(kind, key=distance)[:MAX_BRACKETS]]


def _zeros_between(value: Callable[[float], Any], low: float, high: float) -> list[float]:
    """Close in on a change of sign or on a dip. A dip that goes through 0 holds two zeros."""
    first, last = value(low), value(high)
    crosses, (start, stop) = first * last < 0, (low, high)
    for _ in range(BISECTIONS if crosses else TRISECTIONS):
        if crosses:
            middle = (low + high) / 2
            low, high = (middle, high) if value(middle) * first > 0 else (low, middle)
            continue
        left, right = low + (high - low) / 3, high - (high - low) / 3
        at_left, at_right = value(left), value(right)
        if min(at_left * first, at_right * first) < 0 < first * last:
            deep = left if at_left * first < 0 else right
            return _zeros_between(value, start, deep) + _zeros_between(value, deep, stop)
        low, high = (low, right) if abs(at_left) < abs(at_right) else (left, high)
    allowed = NOT_A_JUMP if crosses else TOUCHES
    return [low] if abs(value(low)) <= allowed * (abs(first) + abs(last)) else []


def _named(
    part: sp.Expr, x: sp.Symbol, zero: float, centres: Sequence[sp.Expr]
) -> tuple[sp.Expr, bool]:
    """The simple number that the zero is proved to be, or else the zero rounded."""
    simple = [sp.Rational(zero / float(u)).limit_denominator(1000) * u for u in (sp.S.One, sp.pi)]
    for point in (*centres, *simple):
        if abs(float(point) - zero) <= 1e-12 * max(1, abs(zero)) and vanishes_at(part, x, point):
            return point, True
    return rounded(zero), False


def rounded(zero: float) -> sp.Expr:
    """The decimal that stands for a zero with no closed form."""
    return sp.Rational(f"{zero:.{ROUNDED_DIGITS}g}")
