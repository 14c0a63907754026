"""Functions of numbers that carry an error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from codegen.export.runtime.arithmetic import (
    ROUNDING,
    Wide,
    choose,
    exact,
    flat,
    has_room,
    is_short,
    lost_in_sum,
    minus,
    negated,
    over,
    rounded,
    scaled,
    times,
    unsure,
)

LIBM_ERROR = 4.5e-16  # two units in the last place


VAST = 1e100  # exponents are held below this, so that their sums and differences stay finite


def wide_exp(a: Wide) -> Wide:
    x = flat(a)
    found, fits = Wide(np.float64(1), x.m, 0.0, x.error), abs(x.m) < VAST
    if fits.all():
        return found
    held = Wide(
        np.where(x.error < abs(x.m) / 2, 1.0, np.nan), np.copysign(VAST, x.m), 0.0, VAST / 4
    )
    return choose(fits, found, choose(np.isinf(a.m), exact(np.exp(a.m)), held))


def wide_expm1(a: Wide) -> Wide:
    x = flat(a)
    m = np.expm1(-abs(x.m))
    near = Wide(m, 0.0, LIBM_ERROR * -m + 1.001 * (1 + m) * x.error, 0.0)
    if np.any(x.m > 0):
        near = choose(x.m > 0, times(negated(near), wide_exp(x)), near)
    if np.any(is_rough := (x.error > 1e-3) | ~np.isfinite(x.m)):
        near = choose(is_rough, minus(wide_exp(a), exact(1)), near)
    return choose(abs(x.m) + x.error < 1e-280, a, near)


def wide_log(a: Wide) -> Wide:
    part = np.log(np.where(unsure(a), np.nan, a.m))
    lost = 2 * ROUNDING * abs(part) + lost_in_sum(part, a.e)
    error = np.where(np.isfinite(part), a.error / (a.m - a.error) + a.slip + lost, 0.0)
    return Wide(part + a.e, 0.0, error, 0.0)


def wide_abs(a: Wide) -> Wide:
    return a._replace(m=abs(a.m))


def wide_sign(a: Wide) -> Wide:
    return Wide(np.sign(a.m), 0.0, 2.0 * unsure(a), 0.0)


def wide_floor(a: Wide) -> Wide:
    m, _, error, _ = flat(a)
    reach = error + ROUNDING * abs(m)
    jump = np.where(error == 0, 0.0, np.floor(m + reach) - np.floor(m - reach))
    return Wide(np.floor(m), 0.0, jump, 0.0)


def wide_sqrt(a: Wide) -> Wide:
    m = np.sqrt(np.where(unsure(a), abs(a.m), a.m))
    lost = ROUNDING * m * ~(is_short(m) & (m * m == a.m))
    error = np.where((m > 0) & (m < np.inf), a.error / (2 * m - a.error / m) + lost, 0.0)
    return Wide(m, a.e / 2, np.where(unsure(a), np.sqrt(2 * a.error), error), a.slip / 2)


# A power beyond this goes into the exponent, where the quadrature can see how steep it is.
GENTLE_POWER = 8


def wide_pow(a: Wide, power: Wide) -> Wide:
    p = flat(power)
    m = np.power(a.m, p.m)
    lost = 2 * ROUNDING * ((abs(a.m) != 1) & (p.m != 0))
    relative = 1.001 * abs(p.m) * a.error / abs(a.m) + p.error * abs(np.log(abs(a.m))) + lost
    is_gentle = (abs(p.m) <= GENTLE_POWER) & (a.e == 0) & (a.slip == 0) & has_room(m)
    is_gentle &= (a.error < 1e-6 * abs(a.m)) & ((a.m > 0) | (p.error == 0))
    gentle = Wide(m, 0.0, relative * abs(m), 0.0)
    if is_gentle.all():
        return gentle
    sign = np.where(a.m > 0, 1.0, np.where(p.error == 0, np.power(-1.0, p.m), np.nan))
    found = wide_exp(times(p, wide_log(wide_abs(a))))
    is_limit = (a.m == 0) | ~np.isfinite(a.m) | ~np.isfinite(p.m)
    limit = exact(np.where(unsure(p), np.nan, np.power(flat(a).m, p.m)))
    found = choose(is_limit, limit, found._replace(m=found.m * sign))
    size = p.m * (a.e + np.log(2 * a.error))
    small = Wide(np.where(p.m > p.error, 0.0, np.nan), size, 2.0, p.m * a.slip)
    return choose(is_gentle, gentle, choose(unsure(a), small, found))


def sloped(value: Any, slope: Any, x: Wide) -> Wide:
    """A value of NumPy's, whose slope is at most `slope` near x. At 0 it is exact."""
    return Wide(value, 0.0, slope * x.error + (x.m != 0) * LIBM_ERROR * abs(value), 0.0)


def wide_sin(a: Wide) -> Wide:
    return sloped(np.sin((x := flat(a)).m), 1, x)


def wide_cos(a: Wide) -> Wide:
    return sloped(np.cos((x := flat(a)).m), 1, x)


def wide_tanh(a: Wide) -> Wide:
    value = np.tanh((x := flat(a)).m)
    return sloped(
        value, np.where(x.error < 1e-3, 1.01 * (1 - value**2), abs(x.m) < x.error + 40), x
    )


def applied(function: Callable[..., Any], *arguments: Wide, own: float = 4 * LIBM_ERROR) -> Wide:
    """Any function. Its error is its `own`, and how far it moves within those of its arguments."""
    xs = [flat(a) for a in arguments]
    places, last = [x.m for x in xs], xs[-1].m
    value = function(*places)
    error = np.where((last == 0) & (value == 1), 0.0, own * abs(value))
    for i, x in enumerate(xs):
        if np.count_nonzero(x.error):
            step = (x.error + 2 * ROUNDING * abs(x.m)) * (x.error != 0)
            moved = [function(*places[:i], x.m + h, *places[i + 1 :]) for h in (step, -step)]
            error = error + np.where(x.error != 0, np.fmax(*abs(moved - value)), 0.0)
    found, is_infinite = Wide(value, 0.0, error, 0.0), np.isinf(arguments[-1].m)
    may_vanish = (last == 0) | ((abs(last) <= 2) & (len(xs) == 1))
    underflows = (abs(value) < 1e-300) & ~((value == 0) & (may_vanish | is_infinite))
    if underflows.any():
        tiny = times(Wide(value * 1e300, 0.0, 1e300 * error + 1e-7, 0.0), rounded(1e-300))
        found = choose(underflows, tiny._replace(e=tiny.e - 18 * (value == 0)), found)
    is_pole = is_infinite | ((xs[-1].error == 0) & may_vanish & (abs(last) <= 1))
    return choose(np.isfinite(value), found, exact(np.where(is_pole, value, np.nan)))


SCIPY_ERROR = 1e-13  # allowed for its special functions, away from their zeros


def roughly_applied(function: Callable[..., Any], *arguments: Wide) -> Wide:
    """A function that is off, near a zero, by as much as if its argument had been rounded."""
    x = flat(arguments[-1])
    doubt = np.where(np.isfinite(x.m), 4 * LIBM_ERROR * abs(x.m), 0.0)
    return applied(function, *arguments[:-1], x._replace(error=x.error + doubt), own=SCIPY_ERROR)


# Beyond this cosh and sinh overflow, and are half of an exponential to every digit.
HYPERBOLIC_LIMIT = 700


def wide_cosh(a: Wide) -> Wide:
    fits = abs(flat(a).m) < HYPERBOLIC_LIMIT
    return choose(fits, applied(np.cosh, a), scaled(0.5, wide_exp(wide_abs(a))))


def wide_sinh(a: Wide) -> Wide:
    fits = abs(flat(a).m) < HYPERBOLIC_LIMIT
    return choose(fits, applied(np.sinh, a), times(wide_sign(a), wide_cosh(a)))


def wide_atan2(a: Wide, b: Wide) -> Wide:
    y, x = flat(a), flat(b)
    value, radius = np.arctan2(y.m, x.m), np.hypot(x.m, y.m)
    turn = np.nan_to_num((abs(x.m) / radius * y.error + abs(y.m) / radius * x.error) / radius)
    is_lost = (unsure(y) & (x.m <= x.error)) | (np.isinf(x.m) & np.isinf(y.m))
    error = turn + LIBM_ERROR * abs(value) + 1e-323 * (y.m != 0)
    return Wide(np.where(is_lost, np.nan, value), 0.0, error, 0.0)


MAX_TERMS = 20_000


def hypergeometric(above: list[Wide], below: list[Wide], z: Wide) -> Wide:
    """The series pFq, or NaN where it does not converge."""
    factor = exact(1)
    if len(below) == 1 and len(above) in (1, 2) and np.any(flip := z.m < 0):
        rest, one = minus(exact(1), z), len(above) == 1  # Kummer's transformation, or Pfaff's
        factor = choose(flip, wide_exp(z) if one else wide_pow(rest, negated(above[0])), factor)
        above = [*above[:-1], choose(flip, minus(below[0], above[-1]), above[-1])]
        z = choose(flip, negated(z) if one else over(negated(z), rest), z)
    z, above, below = flat(z), [flat(a) for a in above], [flat(b) for b in below]
    term = total = np.ones(np.broadcast(z.m, *(a.m for a in above + below)).shape)
    doubt = error = 0 * term
    for k in range(MAX_TERMS):
        ratio, ratio_error = z.m / (k + 1), z.error / (k + 1)
        for a in above:
            ratio_error = ratio_error * abs(a.m + k) + abs(ratio) * a.error
            ratio = ratio * (a.m + k)
        for b in below:
            ratio = ratio / (b.m + k)
            ratio_error = (ratio_error + abs(ratio) * b.error) / abs(b.m + k)
        ratio_error = ratio_error + 2 * (1 + len(above + below)) * ROUNDING * abs(ratio)
        term, doubt = term * ratio, doubt * abs(ratio) + abs(term) * ratio_error
        total, error = total + term, error + doubt + np.minimum(ROUNDING * abs(total), abs(term))
        rest = (abs(term) + doubt) / np.maximum(1 - abs(ratio), 1e-300)
        if not np.any(rest > ROUNDING * abs(total) + error / 16) and all(
            not np.any(b.m + k <= 0) for b in below
        ):
            break
    return times(factor, Wide(np.where(np.isfinite(total), total, np.nan), 0.0, error + rest, 0.0))
