"""Lengths and times of a scalar model, read off its coefficients, from which steps are chosen."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from numeric.simulation.edges import End
from numeric.simulation.model import Model

FINENESS = 0.02  # a step's share of the shortest time scale
_NEVER = 1e-9  # a chance of return, or a share of the time, that is neglected
_PER_E_FOLD = 16


def own_length(model: Model, x0: float, guess: float) -> float:
    """The distance from x0 over which drift overtakes diffusion or the noise doubles; or 0."""
    powers = np.arange(-200.0, 200) if model.is_elementary else np.arange(-12.0, 4)
    lengths = guess * 2.0**powers
    x = x0 + np.array([[-1.0], [1.0]]) * lengths
    with np.errstate(all="ignore"):
        noise = model.noise(x)
        driven = np.abs(model.drift(x)) * lengths > noise**2
        changed = np.abs(np.log2(noise / model.noise(x0))) > 1
    first = int(np.argmax((driven | changed).any(axis=0)))
    return float(lengths[first]) if first else 0.0


def interior(lower: float, upper: float, count: int) -> np.ndarray:
    """Evenly spaced points that avoid both ends."""
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def crossing_time(model: Model, lower: float, upper: float) -> float:
    """The typical time to cross an interval, or 20 relaxation times if that is less."""
    x = interior(lower, upper, 64)
    with np.errstate(all="ignore"):
        times = np.fmin(
            model.travel_time(x, upper - lower),
            20 / np.abs(np.gradient(model.drift(x), x[1] - x[0])),
        )
    times = times[times > 0]
    return float(np.median(times)) if times.size else math.inf


def resolve_features(model: Model, lower: float, upper: float, dt: float) -> float:
    """Shorten dt for bumps and ripples, which a step could jump without noticing."""
    x = interior(lower, upper, 4096 if model.is_elementary else 256)
    drift, noise = model.drift(x), model.noise(x)
    for _ in range(6):
        with np.errstate(all="ignore"):
            stride = 2.5 * noise * math.sqrt(dt) + np.abs(drift) * dt
            far = np.minimum(np.searchsorted(x, x + stride), len(x) - 1)
            hidden = []
            for values in (drift, noise):
                travelled = np.nancumsum(np.abs(np.diff(values, prepend=values[0])))
                net = np.abs(values[far] - values)
                hidden.append((travelled[far] - travelled - net) / stride)
            if not ((hidden[0] + hidden[1] ** 2) * dt > 2 * FINENESS).any():
                break
        dt /= 2
    return dt


def time_of_change(
    curves: Callable[[np.ndarray], Iterable[np.ndarray]], t0: float, shortest: float, span: float
) -> float:
    """The time over which some functions of time change, looking ever further ahead."""
    horizon = shortest
    for _ in range(8):
        horizon = min(horizon * 16, span)
        found = math.inf
        for curve in curves(t0 + interior(0, horizon, 1024)):
            values = curve[np.isfinite(curve)]
            if values.size > 1 and np.ptp(values) > 1e-9 * np.abs(values).max():
                changes = np.abs(np.diff(values))
                # By the steepest slope; a jump, which no step resolves, counts as a quick turn.
                share = np.ptp(values) / min(changes.max() * 1024, changes.sum() * 16)
                found = min(found, horizon * share)
        if found < horizon / 4 or horizon == span:
            return found
    return found


class Far(NamedTuple):
    """What happens towards an end that is infinite or natural."""

    x: np.ndarray
    height: np.ndarray  # the integral of 2 drift/noise² from the first point
    no_return: float | None  # beyond this a path does not come back
    no_time: float | None  # beyond this a path spends no time


def heights(model: Model, x: np.ndarray) -> np.ndarray:
    """The integral of 2 drift/noise² along x, from its first point."""
    with np.errstate(all="ignore"):
        noise = model.noise(x)
        slope = 2 * model.drift(x) / noise / noise
        return np.cumsum(np.append(0.0, (slope[1:] + slope[:-1]) / 2 * np.diff(x)))


def look_far(model: Model, end: End, anchor: float, length: float) -> Far:
    """Follow the coefficients from `anchor` to an end, on a geometric grid."""
    folds = np.arange((340 if model.is_elementary else 6) * _PER_E_FOLD) / _PER_E_FOLD
    with np.errstate(all="ignore"):
        if math.isinf(end.position):
            reach = length * np.exp(folds)
            x = anchor - end.inwards * (reach - length)
        else:
            reach = abs(anchor - end.position) * np.exp(-folds)
            reach = reach[reach > max(np.spacing(abs(end.position)) * 64, 1e-150)]
            x = end.position + end.inwards * reach
        height = heights(model, x) if x.size else x
        usable = np.isfinite(height) & (np.abs(x) < 1e150)
        count = int(min(np.flatnonzero(~usable), default=len(x)))
        x, reach, height = x[:count], reach[:count], height[:count]
        no_return = _tail_start(np.log(reach) - height)
        no_time = _tail_start(np.log(model.travel_time(x, reach)))
    return Far(x, height, *(None if i is None else float(x[i]) for i in (no_return, no_time)))


def _tail_start(log_terms: np.ndarray) -> int | None:
    """Where the rest of a series becomes negligible; None if it does not converge."""
    if len(log_terms) <= _PER_E_FOLD:
        return None
    decay = (log_terms[-1 - _PER_E_FOLD] - log_terms[-1]) / _PER_E_FOLD
    if not decay > 0:
        return None
    beyond = log_terms[-1] - math.log(min(decay, 1.0))
    tails = np.logaddexp.accumulate(np.append(log_terms, beyond)[::-1])[::-1][:-1]
    shares = tails - tails[0]
    if not shares[-1] < math.log(1e-4):  # the most that doubles, ending the grid, may cost
        return None
    return int(min(np.flatnonzero(shares < math.log(_NEVER)), default=len(shares) - 1))
