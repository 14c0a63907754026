"""The fixed step of a system, from its linear rates wherever a few trial paths go."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from numeric.model.coefficients import Model
from numeric.simulation import scales

# Takes a step and some times since the start, and gives the states of paths × times × components.
Pilot = Callable[[float, np.ndarray], np.ndarray]

_DEFAULT_STEPS = 1000
_PILOT_TIMES = 32
_PILOT_ROUNDS = 5
_PILOT_STEPS = 5e6  # of a path in one round: a very long span is sampled at its start
_DRIFT_OF_PHASE = 1e-3  # the most error that a mode may gather while it is remembered


def _nudges(x: np.ndarray) -> np.ndarray:
    return 1e-6 * np.where(x == 0, 1.0, np.abs(x))


def curves(model: Model, x0: list[float], times: np.ndarray) -> Iterator[np.ndarray]:
    """The coefficients that depend on time, beside the start, since they may vanish at it."""
    timed = (c for c in model.coefficients if c.has(model.sde.time))
    return (model.function(c)(*(x0 + _nudges(np.array(x0))), times) for c in timed)


def own_step(model: Model, x0: list[float], span: float, pilot: Pilot) -> float:
    """A share of the span, of any forcing's period and of the fastest rate; less if errors last."""
    time = span / _DEFAULT_STEPS / scales.FINENESS
    if not model.is_homogeneous:
        time = min(time, scales.time_of_change(partial(curves, model, x0), model.t0, time, span))
    at_start, _ = _limits(model, np.array([x0]), np.array([model.t0]), span)
    first = step = min(time * scales.FINENESS, at_start)
    for _ in range(_PILOT_ROUNDS):
        times = np.linspace(0, min(span, _PILOT_STEPS * step), _PILOT_TIMES + 1)[1:]
        states = pilot(step, times)
        states = states[np.isfinite(states).all(axis=(1, 2))]
        resolved = lasting = 0.0
        if len(states):
            clock = np.tile(model.t0 + times, len(states))
            resolved, lasting = _limits(model, np.vstack(list(states)), clock, span)
        if resolved > step / 2:
            return min(step, lasting)
        # Not all the way at once: an unstable run goes where true paths do not.
        step = max(resolved, step / 8)
    return first if not len(states) else step  # with no survivor, the model itself explodes


def _limits(model: Model, x: np.ndarray, t: np.ndarray, span: float) -> tuple[float, float]:
    """The step that resolves the rates at these states, and the one whose errors stay small.

    Heun's scheme errs by rate³ step²/6 in unit time, for as long as a mode is not damped.
    """
    size = x.shape[1]
    drift, noise = model.coefficients[:size], model.coefficients[size:]
    columns = [noise[j :: len(noise) // size] for j in range(len(noise) // size)]
    modes = _eigenvalues(model, drift, x, t)
    radii = np.array([np.abs(_eigenvalues(model, c, x, t)).max(axis=1) for c in columns])
    with np.errstate(all="ignore"):
        stirring = (radii**2).sum(axis=0)[:, None]
        speeds = np.abs(modes) + stirring
        memory = np.minimum(span, 1 / np.abs(modes.real + stirring / 2))
        gathered = np.median((speeds**3 * memory).max(axis=1))
        # The noise counts by its median: a root in it is steep beyond any step near its zero.
        rate = max(np.quantile(np.abs(modes).max(axis=1), 0.95), np.median(stirring))
    lasting = math.sqrt(6 * _DRIFT_OF_PHASE / gathered) if gathered else math.inf
    return 2 * scales.FINENESS / rate if rate else math.inf, lasting


def _eigenvalues(model: Model, vector: list, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Of a vector field's Jacobian at each state, without the zeros of its constant entries."""
    varying = [i for i, entry in enumerate(vector) if entry.has(*model.sde.states)]
    if not varying:
        return np.zeros((len(x), 1))
    nudges = _nudges(x)[:, varying]
    moved = x[:, None, :] + nudges[:, :, None] * np.eye(x.shape[1])[varying]
    with np.errstate(all="ignore"):
        rows = [
            (f(*np.moveaxis(moved, -1, 0), t[:, None]) - f(*x.T, t)[:, None]) / nudges
            for f in (model.function(vector[i]) for i in varying)
        ]
    jacobians = np.stack(rows, axis=1)
    return np.linalg.eigvals(np.where(np.isfinite(jacobians), jacobians, 0))
