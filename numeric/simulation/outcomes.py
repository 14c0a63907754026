"""Turns a kernel's outputs into the fields of a sample, and reports the paths that failed."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.kernel.design import Status
from derive.errors import AccuracyWarning, InputError
from numeric.simulation.edges import End
from numeric.simulation.job import Job
from numeric.simulation.settings import Settings


def report(job: Job, settings: Settings, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The fields of `Sample`. Warns, at the caller's caller, of paths that did not end well."""
    status, elapsed = arrays["status"][:, 0], arrays["elapsed"][:, 0]
    blown_up, tired = status == Status.BLOWN_UP, status == Status.STEP_LIMIT
    if blown_up.any():
        warnings.warn(
            f"{blown_up.sum():,} of {settings.paths:,} paths blew up or left the model's domain, "
            f"the first at time {job.inputs['t0'] + elapsed[blown_up].min():.6g}. Their values are "
            "NaN, and .blown_up marks them. If the model does not explode, give a shorter dt.",
            AccuracyWarning,
            stacklevel=3,
        )
        arrays["final"][blown_up] = math.nan
    if tired.any():
        warnings.warn(
            f"{tired.sum():,} of {settings.paths:,} paths were still running after "
            f"{job.inputs['max steps']:.3g} steps, and were stopped there. Means over the sample "
            "are biased. Set t_max, dt or max_steps.",
            AccuracyWarning,
            stacklevel=3,
        )
    if settings.dt is None and elapsed.max() > (until := job.inputs.get("timetable.end", math.inf)):
        warnings.warn(
            f"The model switches so often that steps followed it only until time "
            f"{job.inputs['t0'] + until:.6g}, and may have passed over pulses after that. "
            "Give a dt far shorter than the briefest pulse, or a shorter span.",
            AccuracyWarning,
            stacklevel=3,
        )
    return {
        "paths": settings.paths,
        "seed": settings.seed,
        "dt": job.inputs["dt"],
        "method": settings.method,
        "steps": int(arrays["steps"].sum()),
        "blown_up": blown_up,
    }


def require_good_rates(arrays: dict[str, np.ndarray]) -> None:
    if (bad := arrays["status"][:, 0] == Status.BAD_RATE).any():
        raise InputError(
            f"The killing rate is negative or undefined near {arrays['final'][bad][0, 0]:.4g}. "
            "Give a rate that is 0 or more between the ends."
        )


def exits(
    ends: Sequence[End], span: float, arrays: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The time and the side of each path's exit. One that never leaves lasts the whole span."""
    status, time = arrays["status"][:, 0], arrays["elapsed"][:, 0].copy()
    require_good_rates(arrays)
    side = np.zeros(len(status), dtype=int)
    for end in ends:
        here = (status == -end.inwards) | (status == -2 * end.inwards)
        if end.exits:
            side[here] = -end.inwards
        else:
            time[here] = span
    time[status == Status.BLOWN_UP] = math.nan
    return time, side
