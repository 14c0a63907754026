"""The three simulators of a Threshold. The kernel is imported on first use."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from codegen.kernel.design import Design
from derive.core.boundary import Absorbing
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import ExprLike, Values, as_float
from derive.threshold import Threshold
from numeric.simulation.samples import ExitSample
from numeric.simulation.settings import DEFAULT_PATHS, Settings, whole_number
from numeric.simulation.simulators import (
    read_parameters,
    read_time_limit,
    require_kind,
    simulate_exit,
)
from numeric.threshold.samples import LocalTimeSample, ThresholdSample


def simulate_threshold(
    threshold: Threshold,
    levels: Any = (),
    *,
    t_max: ExprLike = None,
    max_steps: int | None = None,
    params: Values | None = None,
    dt: ExprLike = None,
    paths: int = DEFAULT_PATHS,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> ThresholdSample:
    """Whole paths from the origin to the threshold, summed up as they run. None is stored.

    What happens between steps is drawn from the Brownian bridge.

    Parameters
    ----------
    threshold : Threshold
        Its model may depend on time.
    levels : array
        Where excursions and local time are measured: up to 100,000, in any order.
    t_max, max_steps
        As for `simulate_exit`.
    params : dict, optional
        One value for each parameter.
    dt : float, optional
        The usual step. Steps are shorter where a level is very near the origin or the threshold,
        and longer far below all levels.
    paths, seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    ThresholdSample
        `.time` and `.last_zero` have a value a path; `.excursions` and `.local_time` are paths ×
        `levels`.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 4.

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate_threshold(sj.Threshold(sj.SDE(0), 2), [-2, 1], seed=1)
    >>> sample.excursions.mean(axis=0).round(1), sample.local_time.mean(axis=0).round()
    (array([1., 1.]), array([4., 2.]))
    """
    from codegen.kernel.level_observers import Crossings
    from numeric.simulation import course, kernel_model, outcomes, running
    from numeric.threshold import levels as marking

    settings = Settings.read(dt, paths, seed, method, workers, executor, progress, chunk_size)
    values, problem, origin, b = _read(threshold, params, "simulate_threshold")
    points = marking.read_levels(levels, origin, b, values)
    interval = course.Course(
        kernel_model.KernelModel(threshold.sde, values),
        origin,
        (Absorbing(-sp.oo), Absorbing(threshold.b)),
        span=read_time_limit(t_max, values),
        landmarks=[*points[points < b], origin],
    )
    watched = marking.visited(interval, points)
    marks = marking.with_sentinels([*points[watched], origin])
    running.require_room(settings.paths, 2 * (len(marks) + len(points)))
    job = interval.job(
        settings,
        [Crossings(marking.PROFILE)],
        marking.crossing_inputs(interval, marks, points),
        marking.crossing_outputs(marks),
        max_steps=None if max_steps is None else whole_number(max_steps, "max_steps"),
        adaptive=True,
    )
    arrays = running.collect(job, settings)
    fields = outcomes.report(job, settings, arrays)
    time, side = outcomes.exits(interval.ends, interval.span, arrays)
    time[side < 0] = interval.span  # gone for good, by an explosion downwards
    columns = np.where(watched, np.searchsorted(marks, points), 0)  # a sentinel's column is zero
    counts, local_time = (arrays[name][:, columns] for name in ("excursions", marking.PROFILE))
    counts[:, points == origin] = math.inf
    last_zero = np.clip(arrays["last zero"][:, 0], 0.0, time)
    counts[fields["blown_up"]] = local_time[fields["blown_up"]] = math.nan
    return ThresholdSample(
        threshold=problem,
        levels=points,
        time=time,
        last_zero=last_zero,
        excursions=counts.astype(np.int64) if np.isfinite(counts).all() else counts,
        local_time=local_time,
        reached=side > 0,
        **fields,
    )


def simulate_final_passage(
    threshold: Threshold,
    *,
    t_max: ExprLike = None,
    max_steps: int | None = None,
    params: Values | None = None,
    dt: ExprLike = None,
    paths: int = DEFAULT_PATHS,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> ExitSample:
    """The time from the last visit to the origin to the threshold, without the wait before it.

    Paths follow `Threshold.conditioned` from its singular origin, to which none returns.

    Parameters
    ----------
    threshold : Threshold
        The passage.
    t_max, max_steps
        As for `simulate_exit`.
    params : dict, optional
        One value for each parameter.
    dt, paths, seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    ExitSample
        `.time`, and `.side`, which is +1, or 0 for a path that is still running.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (55) to (58).

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate_final_passage(sj.Threshold(sj.SDE(0), 3), seed=1)
    >>> print(f"{sample.time.mean():.0f}", set(sample.side.tolist()))  # b²/3
    3 {1}
    """
    values, problem, _, _ = _read(threshold, params, "simulate_final_passage")
    return simulate_exit(
        Exit(problem.conditioned(), problem.origin, problem.b),
        problem.origin,
        t_max=read_time_limit(t_max, values),
        max_steps=max_steps,
        dt=dt,
        paths=paths,
        seed=seed,
        method=method,
        workers=workers,
        executor=executor,
        progress=progress,
        chunk_size=chunk_size,
    )


def simulate_local_time(
    threshold: Threshold,
    levels: Any,
    *,
    params: Values | None = None,
    dt: ExprLike = None,
    paths: int = DEFAULT_PATHS,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> LocalTimeSample:
    """Profiles of local time, drawn from `Threshold.local_time_sde` with no paths in time.

    A profile runs down from the threshold, is never negative, and stays at 0 once it gets there
    below the origin. Each transition from level to level is drawn from its exact law, so the cost
    does not grow with the passage time.

    Parameters
    ----------
    threshold : Threshold
        The passage.
    levels : array
        Up to 100,000, in any order.
    params : dict, optional
        One value for each parameter.
    dt : float, optional
        It bounds the step, in distance, with which the coefficients are integrated.
    method : str
        It has no effect, since transitions are exact.
    paths, seed, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    LocalTimeSample
        `.local_time` is paths × `levels`.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (51).

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate_local_time(sj.Threshold(sj.SDE(0), 2), [-2, 1], seed=1)
    >>> sample.local_time.mean(axis=0).round(), (sample.local_time == 0).mean(axis=0).round(1)
    (array([4., 2.]), array([0.5, 0. ]))
    """
    from codegen.kernel.level_observers import SquaredBessel
    from numeric.simulation import course, job, kernel_model, outcomes, running
    from numeric.threshold import levels as marking
    from numeric.threshold.space import transitions

    settings = Settings.read(dt, paths, seed, method, workers, executor, progress, chunk_size)
    values, problem, origin, b = _read(threshold, params, "simulate_local_time")
    points = marking.read_levels(levels, origin, b, values)
    space = kernel_model.KernelModel(problem.local_time_sde(), {})
    interval = course.Course(
        kernel_model.KernelModel(problem.sde, {}), origin, (Absorbing(-sp.oo), Absorbing(problem.b))
    )
    watched = marking.visited(interval, points)
    stops = np.union1d(b - points[watched], b - origin)  # the drift changes at the origin
    running.require_room(settings.paths, len(stops) + len(points))
    laws = transitions(space, stops, settings.dt)

    still = kernel_model.KernelModel(
        SDE(0, 0), {}
    )  # the walker only carries the observer from stop to stop
    design = Design(still.drift_shapes, still.noise_shapes, "euler", observers=(SquaredBessel(),))
    inputs = job.common_inputs([0.0], stops[-1], stops, settings.seed) | still.inputs({})
    work = job.Job(design, inputs | laws._asdict(), {"profile": len(stops)})
    arrays = running.collect(work, settings)
    fields = outcomes.report(work, replace(settings, method="exact"), arrays)
    fields["dt"] = laws.piece
    local_time = arrays["profile"][:, np.where(watched, np.searchsorted(stops, b - points), 0)]
    local_time[:, ~watched] = 0.0
    return LocalTimeSample(threshold=problem, levels=points, local_time=local_time, **fields)


def _read(
    threshold: Threshold, params: Values | None, caller: str
) -> tuple[dict[str, Any], Threshold, float, float]:
    """The parameters, the problem with them put in, its origin and its threshold."""
    require_kind(threshold, Threshold, caller)
    values = read_parameters(threshold, params)
    problem = threshold.subs(values)
    return (
        values,
        problem,
        as_float(problem.origin, "the origin"),
        as_float(problem.b, "the threshold"),
    )
