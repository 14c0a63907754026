"""The points that a diffusion cannot be followed through: where the noise vanishes, or a
coefficient is infinite or stops being real."""

from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, coefficients
from derive.symbolic.asymptotics import limit, tail
from derive.symbolic.cases import Cases
from derive.symbolic.kinks import Interval, pieces
from derive.symbolic.substitution import at
from derive.symbolic.zeros import singular_parts, zeros

SCAN_POINTS = 600
NO_NOISE = "the noise vanishes"
NO_VALUE = "the drift or noise is infinite or not real"


class Singularity(NamedTuple):
    point: sp.Expr
    cause: str


class Singularities(NamedTuple):
    found: list[Singularity]
    quadratics: list[sp.Expr]  # with symbolic coefficients, whose zeros are singular if real


def singularities(
    drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, within: Interval, cases: Cases
) -> Singularities:
    """The singular points, including all those in the interval."""
    found: dict[sp.Expr, Singularity] = {}
    quadratics: list[sp.Expr] = []
    for coefficient in (noise, drift):
        try:
            smooth_parts = pieces(coefficient, x, within, cases)
        except Undecided:
            smooth_parts = [(within, coefficient)]
        for span, formula in smooth_parts:
            vanishing = sp.Mul.make_args(formula) if coefficient is noise else ()
            suspects = [(part, NO_NOISE) for part in vanishing]
            for part, cause in suspects + [(p, NO_VALUE) for p in singular_parts(formula, x)]:
                for point in _zeros(part, x, span, quadratics):
                    gaps = (point - span.lower, span.upper - point)
                    if point in found or any(cases.known(gap) == {-1} for gap in gaps):
                        continue
                    if cause == NO_NOISE or not _passable(drift, noise, x, point, cases):
                        found[point] = Singularity(point, cause)
    return Singularities(list(found.values()), quadratics)


def _zeros(part: sp.Expr, x: sp.Symbol, span: Interval, quadratics: list[sp.Expr]) -> list[sp.Expr]:
    if part == 0 or part is sp.nan:
        return [span.inside]
    try:
        return zeros(part, x, *span)
    except Undecided:
        base = part.base if part.is_Pow else part
    if base.free_symbols == {x} and not base.has(AppliedUndef, sp.Integral):
        return _scan(base, x, span)
    for piece in sp.Mul.make_args(base):
        if len(coefficients(piece, x, 2) or ()) == 3:
            quadratics.append(piece)
    return (
        [zero for piece in base.args for zero in _zeros(piece, x, span, [])] if base.is_Mul else []
    )


def _passable(drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, point: sp.Expr, cases: Cases) -> bool:
    """Whether the point is harmless, as 0 is for sin(x)/x or the root of |x|."""
    try:
        for side in (1, -1):
            size = limit(noise**2, x, point, side, cases)
            if size == 0 or size.is_infinite or tail(drift, x, point, side, cases):
                return False
            near = point + sp.Rational(side, 10**12)
            if not (is_real(at(drift, x, near)) and is_real(at(noise, x, near))):
                return False
    except Undecided:
        return False
    return True


def is_real(value: sp.Expr) -> bool:
    """False if the value is seen not to be real, whatever its parameters."""
    if value.has(sp.I, sp.nan, sp.zoo):
        return False
    roots = [p.base for p in value.atoms(sp.Pow) if not p.exp.is_integer]
    if any(base.is_negative for base in roots if not base.has(sp.Integral)):
        return False
    return value.has(sp.Integral) or not value.is_number or value.is_extended_real is not False


def _scan(part: sp.Expr, x: sp.Symbol, span: Interval) -> list[sp.Expr]:
    """Zeros seen on a grid: changes of sign, and minima that touch zero."""
    function = sp.lambdify(x, part, "mpmath", dummify=True)

    def size(point: float) -> float:
        try:
            return float(mpmath.re(function(mpmath.mpf(point))))
        except (ArithmeticError, ValueError):
            return float("nan")

    grid = _grid(span)
    values = [size(point) for point in grid]
    brackets = [
        (a, b) for (a, b), (f, g) in zip(pairwise(grid), pairwise(values), strict=True) if f * g < 0
    ]
    brackets += [
        (grid[i - 1], grid[i + 1])
        for i in range(1, len(grid) - 1)
        if abs(values[i - 1]) > abs(values[i]) <= abs(values[i + 1])
    ]
    found = []
    for low, high in sorted(brackets, key=lambda ends: abs(sum(ends)))[:40]:
        nearby = abs(size(low)) + abs(size(high))
        for _ in range(90):
            left, right = low + (high - low) / 3, high - (high - low) / 3
            low, high = (low, right) if abs(size(left)) < abs(size(right)) else (left, high)
        if abs(size(low)) <= 1e-11 * nearby:
            found.append(sp.Rational(f"{low if abs(low) > 1e-12 * grid[-1] else 0:.12g}"))
    return list(dict.fromkeys(found))


def _grid(span: Interval) -> list[float]:
    lower, upper = (
        float(end) if end.is_number else side * mpmath.inf
        for end, side in zip(span, (-1, 1), strict=True)
    )
    fractions = [(i + 0.5) / SCAN_POINTS for i in range(SCAN_POINTS)]
    if mpmath.isfinite(upper - lower):
        return [lower + (upper - lower) * fraction for fraction in fractions]
    centre = next((end for end in (lower, upper) if mpmath.isfinite(end)), 0.0)
    spread = (centre + float(mpmath.sinh(10 * fraction - 5)) for fraction in fractions)
    return [point for point in spread if lower < point < upper]
