"""Zeros that no rule finds, searched for on a grid."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp

from derive.symbolic.identity import is_zero
from derive.symbolic.periodic import at_phase

SCAN_POINTS = 600
SCAN_DIGITS = 50
MAX_BRACKETS = 40
ROUNDED_DIGITS = 12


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
    function = sp.lambdify(x, part, "mpmath", dummify=True)

    def value(point: float) -> Any:
        try:
            found = mpmath.mpmathify(function(mpmath.mpf(point)))
        except (ArithmeticError, ValueError, TypeError):
            return mpmath.nan
        return mpmath.nan if mpmath.im(found) else mpmath.re(found)

    middles = [float(centre) for centre in centres]
    with mpmath.workdps(SCAN_DIGITS):
        brackets = _brackets(value, _grid(span, middles), middles)
        seen = [zero for ends in brackets if (zero := _zero_between(value, *ends)) is not None]
    return dict(_named(part, x, zero, centres) for zero in seen)


def _grid(span: Sequence[sp.Expr], centres: list[float]) -> list[float]:
    """Even between the ends or around the centres, and geometric close by and far away."""
    lower, upper = (
        float(end) if end.is_number else side * float("inf")
        for end, side in zip(span, (-1, 1), strict=True)
    )
    fractions = [(i + 0.5) / SCAN_POINTS for i in range(SCAN_POINTS)]
    if mpmath.isfinite(unit := upper - lower):
        points = [lower + unit * fraction for fraction in fractions]
    else:
        unit = 1.0
        points = [c + float(mpmath.sinh(10 * f - 5)) for c in {0, *centres} for f in fractions]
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


def _zero_between(value: Callable[[float], Any], low: float, high: float) -> float | None:
    first, last = value(low), value(high)
    for _ in range(60 if first * last < 0 else 90):
        if first * last < 0:
            middle = (low + high) / 2
            low, high = (middle, high) if value(middle) * first > 0 else (low, middle)
        else:
            left, right = low + (high - low) / 3, high - (high - low) / 3
            low, high = (low, right) if abs(value(left)) < abs(value(right)) else (left, high)
    # A change of sign that is not through 0 is a jump or a pole.
    allowed = 1e-3 if first * last < 0 else 1e-11
    return low if abs(value(low)) <= allowed * (abs(first) + abs(last)) else None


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
