"""Numbers that do not overflow, and that carry a bound on their error."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def moderate(x: Any, limit: float) -> Any:
    """Whether x is 0, infinite, or within a factor `limit` of 1."""
    return (x == 0) | np.isinf(x) | ((abs(x) < limit) & (abs(x) * limit > 1))


ROUNDING, TOLERANCE = 1.12e-16, 1e-10  # relative, of one operation and of the result


class Wide(NamedTuple):
    """The number (m ± error) * exp(e ± slip)."""

    m: Any
    e: Any
    error: Any
    slip: Any


def exact(x: Any) -> Wide:
    return Wide(np.float64(x), 0.0, 0.0, 0.0)


def rounded(x: Any) -> Wide:
    return Wide(np.float64(x), 0.0, ROUNDING * abs(x), 0.0)


def choose(condition: Any, a: Wide, b: Wide) -> Wide:
    count = np.count_nonzero(condition)
    if count in (0, np.size(condition)):
        return a if count else b
    return Wide(*(np.where(condition, p, q) for p, q in zip(a, b, strict=True)))


def is_plain(a: Wide) -> bool:
    return not (np.count_nonzero(a.e) or np.count_nonzero(a.slip))


def vanishes(a: Wide) -> Any:
    return (a.m == 0) & (a.error == 0)


def unsure(a: Wide) -> Any:
    """Whether rounding leaves the sign of `a` open."""
    return (a.error >= abs(a.m)) & (a.error != 0)


def lost_in_sum(a: Any, b: Any) -> Any:
    """What rounding takes from a + b (Knuth's two-sum)."""
    part = (total := a + b) - a
    return abs((a - (total - part)) + (b - part))


def is_short(x: Any) -> Any:
    """Whether x has so few bits that its product with another such number is exact."""
    return np.float32(x) == x


def has_room(m: Any) -> Any:
    """Whether a mantissa leaves room in the doubles for its error, and for sums."""
    size = abs(m)
    return (size > 1e-280) & (size < 1e280)


def rescaled(a: Wide) -> Wide:
    """The same number, with its size moved into the exponent."""
    size = np.maximum(abs(a.m), a.error)
    size = np.where((size > 0) & (size < np.inf), size, 1.0)
    e = a.e + (shift := np.log(size))
    return Wide(a.m / size, e, a.error / size, a.slip + ROUNDING * (2 * abs(shift) + abs(e)))


def extreme_product(a: Wide, b: Wide, way: int) -> Wide:
    """a * b, or a / b for way -1, where a mantissa is 0, infinite or extreme."""
    fits = (way > 0) & has_room((abs(a.m) + a.error) * (abs(b.m) + b.error))
    a, b = choose(fits, a, rescaled(a)), choose(fits, b, rescaled(b))
    m, e = a.m * b.m if way > 0 else a.m / b.m, a.e + way * b.e
    if way > 0:
        error = abs(a.m) * b.error + a.error * (abs(b.m) + b.error)
    else:
        error = (a.error + abs(m) * b.error) / (abs(b.m) - b.error)
    found = Wide(m, e, error + 3 * ROUNDING * abs(m), a.slip + b.slip + ROUNDING * abs(e))
    is_lost = (np.isinf(m) & (unsure(a) | unsure(b))) | (unsure(b) & (way < 0))
    is_exact = is_lost | ~np.isfinite(m) | vanishes(found)
    return choose(is_exact, exact(np.where(is_lost, np.nan, m)), found)


def times(a: Wide, b: Wide) -> Wide:
    m = a.m * b.m
    error = abs(a.m) * b.error + a.error * (abs(b.m) + b.error)
    lost = ROUNDING * abs(m)
    if np.count_nonzero(error) < np.size(error):
        lost = lost * ~((error == 0) & is_short(a.m) & is_short(b.m))
    shift = lost_in_sum(a.e, b.e) if np.count_nonzero(a.e) and np.count_nonzero(b.e) else 0.0
    found, fits = Wide(m, a.e + b.e, error + lost, a.slip + b.slip + shift), has_room(m)
    return found if fits.all() else choose(fits, found, extreme_product(a, b, 1))


def over(a: Wide, b: Wide) -> Wide:
    m = a.m / b.m
    error = (a.error + abs(m) * b.error) / (abs(b.m) - b.error)
    lost = ROUNDING * abs(m) * ~(is_short(m) & is_short(b.m) & (m * b.m == a.m))
    found = Wide(m, a.e - b.e, error + lost, a.slip + b.slip + lost_in_sum(a.e, -b.e))
    fits = has_room(m) & has_room(a.m) & (b.error < abs(b.m))
    return found if fits.all() else choose(fits, found, extreme_product(a, b, -1))


def weighted(running: Wide, weight: Wide) -> Wide:
    """A running integral times a weight. An exponent that meets its own negative, with the same
    slip, has been rounded alike both times, so the slips cancel too."""
    differ = (running.e != -weight.e) | (running.slip != weight.slip)
    return times(*(a._replace(slip=a.slip * differ) for a in (running, weight)))


def negated(a: Wide) -> Wide:
    return Wide(-a.m, a.e, a.error, a.slip)


def scaled(factor: float, a: Wide) -> Wide:
    """a times a power of two, which costs no rounding."""
    found = Wide(factor * a.m, a.e, abs(factor) * a.error, a.slip)
    fits = has_room(found.m)
    return found if fits.all() else choose(fits, found, extreme_product(a, exact(factor), 1))


def squared(a: Wide) -> Wide:
    return times(a, a)


def raised(a: Wide, n: int) -> Wide:
    return a if n == 1 else times(raised(a, n - 1), a)


def shifted(m: Any, e: Any) -> Any:
    """m * exp(e), in two steps so that only the product need be in range."""
    half = np.exp(np.minimum(e, 1419) / 2)
    return m * half * half


def against(a: Wide, e: Any, slip: Any) -> Wide:
    """The mantissa and the error of `a` against the exponent e, which may itself slip."""
    shift = a.e - e
    doubt = a.slip + slip + ROUNDING * (abs(shift) + 4)
    error = a.error + np.minimum(doubt, 1) * (abs(a.m) + a.error)
    return Wide(shifted(a.m, shift), e, shifted(error, shift + doubt), slip)


def plus(a: Wide, b: Wide) -> Wide:
    if is_plain(a) and is_plain(b) and np.isfinite(m := a.m + b.m).all():
        return Wide(m, 0.0, a.error + b.error + lost_in_sum(a.m, b.m), 0.0)
    swap = vanishes(a) | ((a.e < b.e) & ~vanishes(b))
    high, low = choose(swap, b, a), choose(swap, a, b)
    low = against(low, high.e, high.slip)
    m = high.m + low.m
    found = Wide(m, high.e, high.error + low.error + ROUNDING * abs(m), high.slip)
    if np.any(is_vague := low.error > 1e280):  # the exponents are too unsure to be compared
        reach, size = np.maximum(a.e + a.slip, b.e + b.slip), abs(a.m) + abs(b.m)
        found = choose(is_vague, Wide(0 * m, reach, size + a.error + b.error, 0.0), found)
    if np.isfinite(m).all():
        return found
    is_infinite = np.isinf(a.m) | np.isinf(b.m)
    return choose(np.isfinite(m), found, exact(np.where(is_infinite, a.m + b.m, np.nan)))


def minus(a: Wide, b: Wide) -> Wide:
    return plus(a, negated(b))


def apart(a: Wide, b: Wide) -> Wide:
    """The difference of two values at one point. Exponents that are alike have slipped alike."""
    alike = Wide(m := a.m - b.m, a.e, a.error + b.error + lost_in_sum(a.m, -b.m), a.slip)
    return choose((a.e == b.e) & (a.slip == b.slip) & np.isfinite(m), alike, minus(a, b))


def flat(a: Wide) -> Wide:
    """The same number as a double and its error."""
    if is_plain(a):
        return a
    m, _, error, _ = against(a, 0.0, 0.0)
    error = error + 1e-323 * (abs(m) < 1e-300)  # the spacing of the least doubles
    overflows = np.isinf(shifted(np.maximum(abs(a.m) - a.error, 0), a.e - a.slip))
    plain = choose(np.isinf(m), exact(np.where(overflows, m, np.nan)), Wide(m, 0.0, error, 0.0))
    is_kept = ((a.e == 0) & (a.slip == 0)) | vanishes(a) | ~np.isfinite(a.m)
    return choose(is_kept, Wide(a.m, 0.0, a.error, 0.0), plain)


def trusted(a: Wide) -> Any:
    """The double, or NaN if it may miss the tolerance. Below the normal doubles there is none."""
    m, _, error, _ = flat(a)
    return np.where((error <= TOLERANCE * abs(m)) | (abs(m) + error < 2.3e-308), m, np.nan)


def either(holds: Any, in_doubt: Any, yes: Wide, no: Wide) -> Wide:
    """One of two values. If the condition is in doubt, the other is within its error."""
    gap, chosen = minus(yes, no), choose(holds, yes, no)
    doubt = Wide(np.float64(0), gap.e, abs(gap.m) + gap.error, gap.slip)
    return choose(in_doubt & ~np.isnan(gap.m), plus(chosen, doubt), chosen)


def each(function: Callable[..., Wide], *arguments: Wide) -> Wide:
    """A function of single numbers, at every point."""

    def at_one(*parts: Any) -> tuple[Any, ...]:
        numbers = np.reshape(parts, (-1, 4))
        return tuple(function(*(Wide(*row) for row in numbers)))

    return Wide(*np.vectorize(at_one, otypes=[float] * 4)(*(p for a in arguments for p in a)))


class Point(NamedTuple):
    """anchor + offset, kept apart so that the distance to a singular point is not rounded away."""

    anchor: Any
    offset: Any
    anchor_error: Any
    offset_error: Any


def position(at: Point) -> Wide:
    y = at.anchor + at.offset
    return Wide(y, 0.0, at.anchor_error + at.offset_error + ROUNDING * abs(y), 0.0)


def distance(at: Point, root: Wide) -> Wide:
    """An anchor that cannot be told from the root is the root."""
    root = flat(root)
    gap, doubt = at.anchor - root.m, at.anchor_error + root.error
    apart = (abs(gap) > doubt) | (doubt > 16 * ROUNDING * abs(root.m))
    d = gap * apart + at.offset
    return Wide(d, 0.0, at.offset_error + apart * (doubt + ROUNDING * (abs(gap) + abs(d))), 0.0)
