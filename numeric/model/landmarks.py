"""The places and times at which a model is not smooth, found from its formulas."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.functions.zero_search import (
    OCTAVES,
    PER_OCTAVE,
    ROUNDING,
    ZeroSearch,
    ladder,
    sign_changes,
)
from derive.symbolic.landmarks import Irregularity, landmarks, vanishing_factors
from derive.text.expressions import derivative, x
from numeric.model.coefficients import compiled, elementary_form

MAX_PLACES = 200  # of the zeros of a periodic function, only so many are kept
_STEPS = (sp.tanh, sp.cosh, sp.sech, sp.erf, sp.erfc, sp.atan)
_SCALES = 2.0 ** np.arange(-OCTAVES, OCTAVES)
_COSTLY_OCTAVES = 5  # of a given length, out to which a function is followed if it is slow
_MAX_DEGREE = 24  # isolating the roots of a higher polynomial takes over a second
JUMPING = (sp.Piecewise, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod)


def switches(expression: sp.Basic, kinds: Irregularity = Irregularity.ANY) -> set[sp.Expr]:
    """Expressions that vanish where this one has a jump, a corner, a cusp or a pole."""
    found = landmarks(expression, None, kinds, through_integrals=True)
    return {factor for switch in found for factor in vanishing_factors(switch)}


def nearest(found: Iterable[np.ndarray], centre: float) -> np.ndarray:
    """Points in order, each once. Of very many, as on a periodic line, those nearest the centre."""
    points = np.unique(np.concatenate([np.empty(0), *found]))
    return np.sort(points[np.argsort(np.abs(points - centre))[:MAX_PLACES]])


def bumps(
    expression: sp.Basic, variable: sp.Symbol, points: np.ndarray
) -> Iterator[tuple[float, float]]:
    """The centre and width of each smooth bump or step, which sampling alone might pass over."""
    for part in expression.atoms(sp.exp, sp.Pow, *_STEPS):
        inner = part.args[0]
        if inner.free_symbols != {variable} or inner.has(sp.Integral):
            continue
        if part.is_Pow and (not part.exp.is_number or 0 < part.exp < 8):
            continue
        turning = inner if isinstance(part, _STEPS) else derivative(inner, variable)
        if turning.is_number or turning.has(sp.Derivative, sp.DiracDelta):
            continue
        function = compiled(inner, variable)
        centres = sign_changes(compiled(turning, variable), points)[:, None]
        with np.errstate(all="ignore"):
            change = np.abs(function(centres + _SCALES) - function(centres))
            if part.is_Pow:
                change *= abs(float(part.exp)) / np.abs(function(centres))
        for centre, row in zip(centres[:, 0], change, strict=True):
            if row[0] < 1e-3 and np.any(row > 1) and function(centre) != np.inf:
                yield centre, _SCALES[np.argmax(row > 1)]


def linear_roots(switch: sp.Expr) -> Iterator[sp.Expr]:
    """Where a switch that is linear in x, or in the modulus of such a thing, may vanish."""
    for sign in (1, -1):
        branch = switch.xreplace(
            {part: sign * part.args[0] for part in switch.atoms(sp.Abs) if part.has(x)}
        )
        if branch.is_polynomial(x) and not (slope := branch.diff(x)).has(x) and slope != 0:
            yield -branch.subs(x, 0) / slope


@lru_cache(maxsize=256)
def zeros_of(
    expression: sp.Expr,
    centre: float,
    low: float = -math.inf,
    high: float = math.inf,
    length: float | None = None,
) -> np.ndarray:
    """The zeros in (low, high) of an expression in one symbol, also those that it only touches.

    Given a `length`, a function that is slow to compute is followed only so far from the centre.
    """
    (variable,) = expression.free_symbols
    if isinstance(expression, sp.Integral):  # of one sign, as a scale function is
        limits = expression.limits[-1][1:]
        found = np.array([float(limit) for limit in limits if limit.is_number and limit.is_finite])
    elif (roots := _polynomial_roots(expression, variable)) is not None:
        found = roots
    elif (form := elementary_form(expression, [variable])) is not None:
        found = _shortest_decimals(ZeroSearch(form, variable).zeros(ladder(low, high, centre)))
    else:
        points = ladder(low, high, centre) if length is None else _around(centre, length)
        found = _shortest_decimals(sign_changes(compiled(expression, variable), points))
    return nearest([found[(found > low) & (found < high)]], centre)


def _around(centre: float, length: float) -> np.ndarray:
    octaves = np.linspace(-_COSTLY_OCTAVES, _COSTLY_OCTAVES, PER_OCTAVE * _COSTLY_OCTAVES + 1)
    return centre + length * np.sinh(octaves * math.log(2))


def _polynomial_roots(polynomial: sp.Expr, variable: sp.Symbol) -> np.ndarray | None:
    """By exact isolation, so that none is missed; None if this is no polynomial of low degree."""
    powers = (power.exp for power in polynomial.atoms(sp.Pow) if power.exp.is_Integer)
    if not polynomial.is_polynomial(variable) or any(n > _MAX_DEGREE for n in powers):
        return None
    try:
        terms = sp.Poly(polynomial, variable).all_coeffs()
        rational = [c if c.is_Rational else sp.Rational(c.evalf(40)) for c in terms]
    except (TypeError, sp.PolynomialError):
        return None
    if len(terms) > _MAX_DEGREE:
        return None
    if len(terms) == 2:
        return np.array([float(-rational[1] / rational[0])])
    intervals = sp.Poly(rational, variable).intervals(eps=sp.Rational(1, 10**60))
    return np.array([float((low + high) / 2) for (low, high), _ in intervals])


def _shortest_decimals(roots: np.ndarray) -> np.ndarray:
    """A root that is a short decimal, as most are, is given exactly."""
    rounded = np.array([float(f"{root:.11g}") for root in roots])
    return np.where(np.abs(rounded - roots) <= ROUNDING * np.abs(roots), rounded, roots)
