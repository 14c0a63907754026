"""The kernel and the step for a system of SDEs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from codegen.kernel.design import Design, Observer
from derive.errors import InputError
from numeric.simulation import edges, scales
from numeric.simulation.job import Job, common_inputs
from numeric.simulation.model import Model
from numeric.simulation.settings import Settings
from numeric.simulation.timetable import Pulses, timetable

_DEFAULT_STEPS = 1000


def _coefficients(model: Model, x: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.array([model.function(c)(*x, model.t0) for c in model.coefficients])


def _domain(model: Model, x0: list[float], component: int) -> tuple[float, float]:
    """The range of a component beyond which the coefficients are not real, as for a variance."""
    start = x0[component]
    length = abs(start) or 1.0
    least, most = -math.inf, math.inf
    for point in edges.suspect_points(model, component, x0, length, noise_zeros=False):
        below, above = (
            np.isnan(_coefficients(model, [*x0[:component], x, *x0[component + 1 :]])).any()
            for x in point + np.array([-1e-9, 1e-9]) * max(length, abs(point))
        )
        if below and not above and point <= start:
            least = max(least, point)
        if above and not below and point >= start:
            most = min(most, point)
    return least, most


def _nudges(x0: list[float]) -> np.ndarray:
    return 1e-6 * np.array([abs(value) or 1.0 for value in x0])


def _curves(model: Model, x0: list[float], times: np.ndarray) -> Iterator[np.ndarray]:
    """The coefficients that depend on time, beside the start, since they may vanish at it."""
    timed = (c for c in model.coefficients if c.has(model.sde.time))
    return (model.function(c)(*(x0 + _nudges(x0)), times) for c in timed)


def _own_step(model: Model, x0: list[float], span: float) -> float:
    """A share of the span, of the fastest linear rate at the start, and of any forcing's period."""
    size, start = len(x0), np.array(x0)
    nudges = _nudges(x0)
    with np.errstate(all="ignore"):
        moved = _coefficients(model, (start + np.diag(nudges)).T)[:size]
        jacobian = (moved - _coefficients(model, start)[:size, None]) / nudges
    rate = np.abs(np.linalg.eigvals(np.where(np.isfinite(jacobian), jacobian, 0))).max()
    time = min(span / _DEFAULT_STEPS / scales.FINENESS, 2 / rate if rate else math.inf)
    if not model.is_homogeneous:
        time = min(time, scales.time_of_change(partial(_curves, model, x0), model.t0, time, span))
    return time * scales.FINENESS


def system_job(
    model: Model,
    x0: list[float],
    stops: np.ndarray,
    settings: Settings,
    observers: Sequence[Observer],
    outputs: Mapping[str, int],
    halvings: int = 0,
    stream: int = 0,
) -> Job:
    """Fixed steps. A component that leaves its domain is read as on the edge (full truncation)."""
    if not np.isfinite(_coefficients(model, x0)).all():
        raise InputError(
            f"The drift or the noise is not a finite real number at the start, {x0}. "
            "Check the start and the parameters."
        )
    domains = [_domain(model, x0, i) for i in range(len(x0))]
    step, refinement = settings.dt or _own_step(model, x0, stops[-1]), 0.5**halvings
    pulses = None if settings.dt else Pulses(partial(_curves, model, x0), step, refinement)
    times = timetable(model, model.coefficients, stops[-1], step, pulses)
    design = Design(
        model.drift_shapes,
        model.noise_shapes,
        settings.method,
        timetabled=bool(times),
        clipped=tuple(i for i, domain in enumerate(domains) if np.isfinite(domain).any()),
        observers=tuple(observers),
    )
    inputs = common_inputs(x0, step * refinement, stops, settings.seed, stream) | times
    places = {model.sde.time: ((model.t0, model.t0 + stops[-1]), model.t0, 1.0)}
    for i, (state, domain) in enumerate(zip(model.sde.states, domains, strict=True)):
        inputs[f"least.{i}"], inputs[f"most.{i}"] = domain
        places[state] = domain, x0[i], abs(x0[i]) or 1.0
    return Job(design, inputs | model.inputs(places), outputs)
