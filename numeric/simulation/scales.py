"""Lengths and times of a scalar model, read off its coefficients, from which steps are chosen."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from derive.errors import AccuracyWarning
from numeric.model.coefficients import Function, Model

FINENESS = 0.02  # a step's share of the shortest time scale
MAX_SINK_HALVINGS = 8  # of the step; each doubles the time of a simulation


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


def resolve_features(
    model: Model, lower: float, upper: float, dt: float, rates: Sequence[Function] = ()
) -> float:
    """Shorten dt for bumps and ripples, which a step could jump without noticing."""
    x = interior(lower, upper, 4096 if model.is_elementary else 256)
    drift, noise = model.drift(x), model.noise(x)
    others = [rate(x, model.t0) for rate in rates]
    for _ in range(6):
        with np.errstate(all="ignore"):
            stride = 2.5 * noise * math.sqrt(dt) + np.abs(drift) * dt
            far = np.minimum(np.searchsorted(x, x + stride), len(x) - 1)
            hidden = []
            for values in (drift, noise, *others):
                travelled = np.nancumsum(np.abs(np.diff(values, prepend=values[0])))
                net = np.abs(values[far] - values)
                hidden.append((travelled[far] - travelled - net) / stride)
            if not (
                (hidden[0] + hidden[1] ** 2 + sum(hidden[2:]) * stride) * dt > 2 * FINENESS
            ).any():
                break
        dt /= 2
    return dt


def resolve_sinks(model: Model, lower: float, upper: float, dt: float, killing: Function) -> float:
    """Shorten dt until a step that lands in a thin killing zone takes little of its hazard.

    Steps sample such a zone without bias, but survival is not linear in what they find.
    """
    x = interior(lower, upper, 4096 if model.is_elementary else 256)
    rate, drift, noise = killing(x, model.t0), model.drift(x), model.noise(x)
    with np.errstate(all="ignore"):
        for _ in range(MAX_SINK_HALVINGS):
            stride = noise * math.sqrt(dt) + np.abs(drift) * dt
            before, after = (np.interp(x + way * stride, x, rate) for way in (-1, 1))
            if not ((rate - np.maximum(before, after)) * dt > FINENESS / 4).any():
                return dt
            dt /= 2
    warnings.warn(
        "The killing rate has a peak too thin for the steps, which biases the paths. "
        "Widen it, give a shorter dt, or use passage_law.",
        AccuracyWarning,
        stacklevel=2,
    )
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
