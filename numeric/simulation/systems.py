"""The kernel and its inputs for a system of SDEs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from codegen.kernel.design import Design, Observer
from codegen.kernel.lanes import WIDTH
from codegen.kernel.observers import Saving
from derive.errors import InputError
from numeric.simulation import edges, running
from numeric.simulation.job import Job, common_inputs
from numeric.simulation.kernel_model import KernelModel
from numeric.simulation.settings import Settings
from numeric.simulation.system_step import curves, own_step
from numeric.simulation.timetable import Pulses, timetable


def _coefficients(model: KernelModel, x: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.array([model.function(c)(*x, model.t0) for c in model.coefficients])


def _domain(model: KernelModel, x0: list[float], component: int) -> tuple[float, float]:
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


def system_job(
    model: KernelModel,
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
    inputs = {}
    places = {model.sde.time: ((model.t0, model.t0 + stops[-1]), model.t0, 1.0)}
    for i, (state, domain) in enumerate(zip(model.sde.states, domains, strict=True)):
        inputs[f"least.{i}"], inputs[f"most.{i}"] = domain
        places[state] = domain, x0[i], abs(x0[i]) or 1.0

    def pilot(step: float, times: np.ndarray) -> np.ndarray:
        """With a seed of its own, so that the step is the same for every run."""
        trial = replace(settings, dt=step, seed=0, paths=WIDTH, executor=None, chunk_size=None)
        job = system_job(model, x0, times, trial, [Saving()], {"saved": len(times) * len(x0)})
        saved = running.collect(job.given(skipped=0), replace(trial, progress=False))["saved"]
        return saved.reshape(WIDTH, len(times), -1)

    step, refinement = settings.dt or own_step(model, x0, stops[-1], pilot), 0.5**halvings
    pulses = None if settings.dt else Pulses(partial(curves, model, x0), step, refinement)
    times = timetable(model, model.coefficients, stops[-1], step, pulses)
    design = Design(
        model.drift_shapes,
        model.noise_shapes,
        settings.method,
        timetabled=bool(times),
        clipped=tuple(i for i, domain in enumerate(domains) if np.isfinite(domain).any()),
        observers=tuple(observers),
    )
    common = common_inputs(x0, step * refinement, stops, settings.seed, stream)
    return Job(design, common | inputs | times | model.inputs(places), outputs)
