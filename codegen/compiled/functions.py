"""Functions of bounded numbers. Roundings are tuned: the tests hold each bound against mpmath."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import mpmath

from codegen.compiled.bounded import TINY, UNIT, Bounded, accumulate, choose, multiply, negate
from codegen.compiled.records import Register
from codegen.compiled.tracing import WIDTH, Variables, anywhere, call, counting, vector, when
from codegen.kernel import elementary
from codegen.kernel.lanes import REAL, Lanes

LINEAR = 1e-6  # an error under this is carried to first order
EXACT_REDUCTION = 1e6  # up to here, multiples of log 2 or of π/2 are taken off without rounding
VAST_EXPONENT = 1e12  # an integrand that still matters here has missed its tolerance long before
HALF_LOG_2 = 0.35
LARGEST_ANGLE = 1e14
ERFCX_CENTRE, ERFCX_TERMS = 3.75, 26


def _reduction_error(x: Bounded) -> Lanes:
    size = abs(x.mantissa)
    return x.error + (size > EXACT_REDUCTION).select(2 * UNIT * size, 0.0)


def exp(x: Bounded) -> Bounded:
    """Where the error of x is large, the result spans from exp(x - error) to exp(x + error)."""
    return _exp(x, _reduction_error(x))


def exp_in_tails(x: Bounded) -> Bounded:
    """On a mesh, a vast value keeps its sign, by which a tail like exp(-exp(y)) is negligible."""
    error = _reduction_error(x)
    is_vast = (x.mantissa > VAST_EXPONENT) & (error < x.mantissa * LINEAR)
    return _exp(x, is_vast.select(error.at_most(0.25), error))


def _exp(x: Bounded, error: Lanes) -> Bounded:
    lift = (error > LINEAR).select(error * (1 + 8 * UNIT), 0.0)
    rest = x.mantissa + lift
    exponent = (rest * (1 / math.log(2)) + 0.5).intrinsic("floor")
    for piece in elementary.LOG_2:
        rest = rest - exponent * piece
    top = elementary.expm1_series(rest.at_most(HALF_LOG_2).at_least(-HALF_LOG_2)) + 1.0
    width = (error * (1 + 2 * LINEAR)).at_most(0.5) + 3 * UNIT
    return Bounded(top * (1.0 - lift.at_most(0.5)), exponent, top * width)


def log(x: Bounded) -> Bounded:
    near, far = elementary.log(x.mantissa), x.exponent * math.log(2)
    clearance = x.mantissa - x.error
    error = x.error / clearance + UNIT * (abs(near).at_most(0.4) * 8 + 2 * (abs(near) + abs(far)))
    return Bounded(near + far, 0.0, (clearance > 0.0).select(error, math.inf))


def sqrt(x: Bounded) -> Bounded:
    value = x.mantissa.sqrt()
    share = x.error / x.mantissa
    error = value * (share * (share + 0.5) + UNIT)
    return Bounded(value, 0.0, x.ceiling.equals(0.0).select(0.0, error))


def _carried(x: Bounded, value: Lanes, slope: Any, roundings: float) -> Bounded:
    """A first-order bound says nothing once the argument has no correct digit."""
    error = x.error * slope + roundings * UNIT * abs(value)
    is_lost = x.error * 4.0 > abs(x.mantissa).at_least(1.0)
    return Bounded(value, 0.0, is_lost.select(math.inf, error))


def small_expm1(x: Bounded) -> Bounded:
    """For arguments under 1."""
    return _carried(x, elementary.expm1(x.mantissa), math.e, 6)


def tanh(x: Bounded) -> Bounded:
    value = elementary.tanh(x.mantissa)
    return _carried(x, value, abs(1.0 - value * value), 8)


def _wave(x: Bounded, which: int) -> Bounded:
    value = elementary.sin_cos(x.mantissa)[which]
    reduction = abs(x.mantissa).at_most(1.0) * UNIT
    error = _reduction_error(x) + 4 * UNIT * abs(value) + reduction
    is_lost = (abs(x.mantissa) > LARGEST_ANGLE) | (error > 1.0)
    return choose(is_lost, Bounded(0.0, 0.0, 1.0), Bounded(value, 0.0, error))


def sin(x: Bounded) -> Bounded:
    return _wave(x, 0)


def cos(x: Bounded) -> Bounded:
    return _wave(x, 1)


def _erfcx_series() -> list[float]:
    """(1 + 2x) erfcx(x) in (x - 3.75)/(x + 3.75), the form of Shepherd and Laframboise (1981)."""
    mp = mpmath.MPContext()
    mp.dps = 40

    def smooth(t: Any) -> Any:
        if t == 1:
            return 2 / mp.sqrt(mp.pi)
        x = ERFCX_CENTRE * (1 + t) / (1 - t)
        return (1 + 2 * x) * mp.erfc(x) * mp.exp(x * x)

    return [float(term) for term in mp.chebyfit(smooth, [-1, 1], ERFCX_TERMS)[::-1]]


def erfcx(x: Bounded) -> Bounded:
    """exp(x²) erfc(x)."""
    size = abs(x.mantissa)
    t = (size - ERFCX_CENTRE) / (size + ERFCX_CENTRE)
    inverse = 1.0 / (size * 2.0 + 1.0)
    value = elementary.polynomial(t, _erfcx_series()) * inverse
    mirrored = _carried(x, value, value * inverse * 2.1, 8)
    result = Variables(value=mirrored._replace(exponent=vector([0] * WIDTH)))
    with when(anywhere(x.mantissa < 0.0)):
        half = exp(multiply(x, x))
        rising = accumulate(half._replace(exponent=half.exponent + 1.0), negate(result.value))
        result.value = choose(x.mantissa < 0.0, rising, result.value)
    return result.value


def _arcsine_slope(x: Lanes, value: Lanes) -> Lanes:
    return 1.0 / (1.0 - x * x).sqrt()


def _log_gamma_slope(x: Lanes) -> Lanes:
    return (x > 0.0).select(1.0 / x + elementary.log(x + 1.0), math.inf)


# By the graph's name: that in the C library, a bound on the slope from x and f(x), and roundings.
IN_C_LIBRARY: dict[str, tuple[str, Callable[[Lanes, Lanes], Any], float]] = {
    "erf": ("erf", lambda x, f: (1.0 - abs(f)) * (abs(x) * 2.0 + 1.2), 4),
    "atan": ("atan", lambda x, f: 1.0 / (x * x + 1.0), 3),
    "asin": ("asin", _arcsine_slope, 3),
    "acos": ("acos", _arcsine_slope, 3),
    "asinh": ("asinh", lambda x, f: 2.0 / (abs(x) + 1.0), 4),
    "atanh": ("atanh", lambda x, f: 1.0 / abs(1.0 - x * x), 4),
    "log1p": ("log1p", lambda x, f: 1.0 / abs(x + 1.0), 3),
    "gamma": ("tgamma", lambda x, f: abs(f) * _log_gamma_slope(x), 20),
}


def from_c_library(name: str, source: Register, target: Register) -> Bounded:
    function, slope, roundings = IN_C_LIBRARY[name]
    for lane in counting(0, WIDTH):
        target.set_lane("mantissa", lane, call(function, REAL, source.lane_of("mantissa", lane)))
    x, value = Bounded(source.mantissa, 0.0, source.error), target.mantissa
    result = _carried(x, value, slope(x.mantissa, value), roundings)
    return result._replace(error=result.error + x.ceiling.at_most(TINY))
