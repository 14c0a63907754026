"""One integrand on each of many panels: its antiderivative, and the error of that."""

from typing import Any, NamedTuple

import numpy as np

from codegen.export.runtime.arithmetic import (
    ROUNDING,
    Wide,
    against,
    exact,
    negated,
    over,
    plus,
    vanishes,
)
from codegen.export.runtime.functions import VAST

ORDER = 21  # tuned


def chebyshev_rule() -> tuple[Any, ...]:
    """Nodes, and matrices for the last coefficients, the running integral and the derivative."""
    chebyshev = np.polynomial.chebyshev
    t = chebyshev.chebpts2(ORDER)
    series = np.linalg.inv(chebyshev.chebvander(t, ORDER - 1))
    running, slope = chebyshev.chebint(series, lbnd=-1), chebyshev.chebder(series)
    areas = chebyshev.chebval(t, running) * (t > -1)
    return t, series[-3:].T, areas, chebyshev.chebval(t, slope)


NODES, LAST, RUNNING, SLOPE = chebyshev_rule()


# An exponent that changes by more than MILD on a panel is not resolved by its nodes. Beyond
# STEEP, the matrix of Levin's method is far enough from singular.
MILD, STEEP = 6, 30


UNRESOLVED = 1e-3  # a relative error that is beyond first order


ACTIVE = 40  # exp, tanh, erf and their like do all that they do where their argument is below this


# A divisor or a switch may touch 0 beside a node at which it is this much less than at the next.
# For a parabola and even spacing the ratio would be 9.
DIP = 3


class Pieces(NamedTuple):
    """One level, by panel. Nodes are in the order of the sweep."""

    local: Wide  # an antiderivative
    size: Any  # its log
    defect: Any  # the log of the error that dividing the panel can mend
    spread: Any  # of the exponent, where the antiderivative does not follow it


def at_index(a: Wide, index: Any) -> Wide:
    return Wide(a.m[index], a.e[index], a.error[index], a.slip[index])


def put(a: Wide, index: Any, values: Wide) -> None:
    for part, new in zip(a, values, strict=True):
        part[index] = new


def filled(a: Wide, shape: Any) -> Wide:
    zeros = np.zeros(shape)
    return Wide(*(part + zeros for part in a))


def roughness(v: Any) -> Any:
    """The size of the last three Chebyshev coefficients."""
    return abs(v @ LAST).sum(axis=1)


def summit(g: Any) -> tuple[Any, Any]:
    """How high g may rise between the nodes, and whether it turns."""
    steps = np.diff(g)
    up, down = steps[:, :-1], -steps[:, 1:]
    peaks = np.where((up >= 0) & (down >= 0), g[:, 1:-1] + up + down, -np.inf).max(axis=1)
    # The second step is three times the first. At over eight times the fall, a parabola has its
    # top within the first.
    first, second = steps[:, [0, -1]] * [-1, 1], steps[:, [1, -2]] * [-1, 1]
    at_end = (first >= 0) & (second > 8 * first)
    ends = (g[:, [0, -1]] + np.where(at_end, second, 0)).max(axis=1)
    return np.maximum(peaks, ends), (up * down >= 0).any(axis=1) | at_end.any(axis=1)


def hides_bump(g: Any) -> Any:
    """Whether the argument g of a function may pass through its active range between two nodes."""
    high, low = summit(g)[0], -summit(-g)[0]
    return (high > -ACTIVE) & (low < ACTIVE) & (high - low > 2 * ACTIVE) & np.isfinite(high - low)


def hides_zero(g: Any) -> Any:
    """Whether g crosses 0 or comes near it."""
    left, here, right = abs(g[:, :-2]), abs(g[:, 1:-1]), abs(g[:, 2:])
    dips = (here <= left) & (here <= right) & (DIP * here < np.maximum(left, right))
    return dips.any(axis=1) | np.diff(g < 0).any(axis=1)


def broken_nodes(f: Wide) -> Any:
    is_unknown = (f.slip > 1) & (abs(f.e) < 2 * f.slip)
    return (np.isnan(f.m) | ~np.isfinite(f.error) | is_unknown | ~(f.e < VAST)).sum(axis=1)


def across_steep_panels(f: Wide) -> tuple[Wide, Any, Any]:
    """The antiderivative of m * exp(e) as u * exp(e), where u' + e'u = m (Levin's method)."""
    top, slip = f.e.max(axis=1), f.slip.max(axis=1)
    drop = f.e - top[:, None]
    rate = drop @ SLOPE
    u = np.linalg.solve(SLOPE.T + rate[:, None] * np.eye(ORDER), f.m[..., None])[..., 0]
    # An error in the exponent counts through its slope, which magnifies it ORDER^2 / 2 times.
    gentlest = np.minimum(abs(rate).min(axis=1), abs(np.diff(drop) / np.diff(NODES)).min(axis=1))
    magnified = np.minimum(2, ORDER**2 / 2 / gentlest)
    rough, bent, noise = (
        roughness(u),
        roughness(drop),
        (f.error / np.maximum(abs(rate), 1)).max(axis=1),
    )
    relative, largest = (bent + slip) * magnified + 16 * ROUNDING, abs(u).max(axis=1)
    # If the slope is not resolved then u says nothing, and only the values give a bound.
    blind = (relative > UNRESOLVED) * 2 * abs(f.m).max(axis=1) / np.maximum(gentlest, 1)
    error = (rough + noise + blind)[:, None] + np.minimum(relative, 1)[:, None] * abs(u)
    least = noise + (slip * magnified + 32 * ROUNDING) * largest
    by_exponent = np.minimum(bent * magnified, 1) * largest + blind
    mendable = rough * (rough > least) + by_exponent * (bent > slip)
    size = np.where(drop[:, 0] == 0, *(abs(u) + error)[:, [0, -1]].T)
    return Wide(u, f.e, error, f.slip), np.log(size) + top, np.log(mendable) + top


def across_panels(f: Wide, broken: Any) -> Pieces:
    weights, is_zero = RUNNING[:, -1], vanishes(f)
    if is_zero.any():  # it has no exponent of its own, and must not look like a cliff
        lowest = np.where(is_zero, f.e.max(axis=1, keepdims=True), f.e).min(axis=1, keepdims=True)
        f = f._replace(e=np.where(is_zero, lowest, f.e))
    top, (peak, turns) = f.e.max(axis=1), summit(f.e)
    spread, v = top - f.e.min(axis=1), against(f, top[:, None], 0.0)
    rough, size = roughness(v.m), abs(v.m) @ weights
    noise = np.cumsum(weights * (v.error + 4 * ROUNDING * abs(v.m)), axis=1)
    error = (rough + ROUNDING * size)[:, None] * np.minimum(1, 2 * (1 + NODES)) + noise * (
        NODES > -1
    )
    local = filled(Wide(v.m @ RUNNING, v.e, error, 0.0), f.m.shape)
    size, defect = np.log(size + noise[:, -1]) + top, np.log(rough * (rough > noise[:, -1])) + top
    is_finite = np.isfinite(f.m).all(axis=1) & (broken == 0)
    steep = is_finite & (spread > STEEP) & ~turns
    if steep.any():
        found, size[steep], defect[steep] = across_steep_panels(at_index(f, steep))
        put(local, steep, found)
    # Nodes may straddle a peak far higher than any of them.
    blind = is_finite & ~steep & ((spread > STEEP) | ((spread > MILD) & (peak > top + MILD)))
    if blind.any():
        unseen = (np.log(2 * (abs(f.m) + f.error).max(axis=1)) + peak)[blind]
        hidden = Wide(0 * NODES, unseen[:, None], 1.0 * (NODES > -1), 0.0)
        put(local, blind, plus(at_index(local, blind), hidden))
        defect[blind] = np.maximum(defect[blind], unseen)
    reach = (f.e + f.slip).max(axis=1)
    if (vague := is_finite & ~steep & (reach > top + 1)).any():  # too unsure for more than a bound
        size[vague] = (np.log(2 * (abs(f.m) + f.error).max(axis=1)) + np.maximum(peak, reach))[
            vague
        ]
        put(local, vague, Wide(0.0, size[vague, None], 1.0 * (NODES > -1), 0.0))
        defect[vague] = np.where(spread > STEEP, size, -np.inf)[vague]
    if not is_finite.all():
        totals = np.where(broken, np.nan, f.m.sum(axis=1))[~is_finite, None]
        put(local, ~is_finite, exact(np.where(NODES > -1, totals, 0)))
        size[~is_finite] = defect[~is_finite] = -np.inf
    return Pieces(local, size, defect, np.where(steep | ~is_finite, 0, spread))


def decay_between(f: Wide, i: int, j: int) -> Wide:
    """The rate at which log|f| falls from one node to another, and the error of that."""
    fall = np.log(abs(f.m[i] / f.m[j])) + (f.e[i] - f.e[j])
    doubt = f.error[i] / abs(f.m[i]) + f.error[j] / abs(f.m[j]) + f.slip[i] + f.slip[j]
    return Wide(fall, 0.0, doubt + 4 * ROUNDING * (1 + abs(fall)), 0.0)


def beyond(f: Wide, local: Wide, size: Any, end: int, is_final: bool) -> tuple[Wide, Any]:
    """The integral beyond the node `end` of an open panel, and the log of its defect.

    A power law is an exponential there. The error comes from how much the power changes.
    """
    last, middle = at_index(f, end), ORDER // 2
    if not np.isfinite(local.m[-1]) or vanishes(last) or last.e <= -VAST:
        return exact(0), -np.inf
    decay, earlier = decay_between(f, middle, end), decay_between(f, -1 - end, middle)
    if decay.m > 2 * STEEP and local.m[0] != 0:
        return negated(at_index(local, end)) if end else at_index(local, end), -np.inf
    if not (f.m * np.sign(last.m) > f.error).all():  # noise or oscillation: as large again
        return Wide(np.float64(0), size, 1.0, 0.0) if size > -np.inf else exact(0), -np.inf
    if decay.m > decay.error:
        rest, change = over(last, decay), abs(decay.m - earlier.m)
        drift = 2 * change / decay.m * (1 + 1 / decay.m) * abs(rest.m)
        defect = np.log(drift) + rest.e if change > decay.error + earlier.error else -np.inf
        return rest._replace(error=rest.error + drift), defect
    diverges = decay.error < 1e-6 or decay.m < -decay.error
    return exact(last.m * np.inf if diverges else np.nan) if is_final else last, np.inf
