"""`simulate`, `simulate_exit` and `simulate_last_zero`. The kernel is imported on first use."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from codegen.kernel.design import Status
from derive.calculus.coefficients import is_list
from derive.core.boundary import SIDES
from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import ExprLike, Values, as_expr, as_float
from numeric.model.parameters import read_parameters
from numeric.simulation.samples import ExitSample, LastZeroSample, PathSample
from numeric.simulation.settings import DEFAULT_PATHS, Settings, whole_number

_MAX_PLANNED_STEPS = 1e13  # beyond this, rounding spoils the clock


def simulate(
    sde: SDE | Exit,
    x0: Any,
    t_span: Sequence[ExprLike],
    *,
    save_at: Any = None,
    params: Values | None = None,
    dt: ExprLike = None,
    paths: int = DEFAULT_PATHS,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> PathSample:
    """Paths of an SDE or of a system, free or between walls.

    Parameters
    ----------
    sde : SDE or Exit
        With an Exit, paths keep to its ends. One that is absorbed stays where it left, and one that
        is killed is NaN from then on.
    x0 : number, text or array
        The start, or one for each path. A system takes one for each component, or a NumPy array of
        paths × components.
    t_span : (start, stop)
        The span of time.
    save_at : array, optional
        Increasing times at which the state is kept; by default the last alone.
    params : dict, optional
        A value for each parameter, or an array with one for each path.
    dt : float, optional
        The step. Without it, steps follow the model's scales.
    paths : int
        How many, unless arrays say so.
    seed : int or Generator, optional
        Path i depends on it and on i, and not on `workers`, `executor` or `chunk_size`.
    method : {"heun", "euler", "milstein"}
        All converge to the Itô solution; Heun's has weak order 2.
    workers : int, optional
        Threads, by default one for each core. With an executor, how many of its workers to use.
    executor : Executor or Dask Client, optional
        Where to run.
    progress : bool, optional
        Whether to show a bar; by default after two seconds, in a terminal or notebook.
    chunk_size : int, optional
        Paths in one task.

    Returns
    -------
    PathSample
        `.final` has a value a path, and `.x` is paths × the times `.t`. A system adds an axis.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Appendix 1.

    Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (Springer, 1992).

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate(sj.SDE("-x"), 1, (0, 2), save_at=[0, 1, 2], dt=0.01, seed=1)
    >>> sample.x.shape, sample.x.mean(axis=0).round(1)
    ((10000, 3), array([1. , 0.4, 0.1]))
    """
    from codegen.kernel.observers import Saving
    from numeric.simulation import course, kernel_model, outcomes, populations, running, systems

    problem, walls = sde, sde if isinstance(sde, Exit) else None
    model: Any = sde.sde if isinstance(sde, Exit) else sde
    require_kind(model, SDE, "simulate")
    population = populations.Population(_components(model, x0), params, paths)
    settings = Settings.read(
        dt, population.paths, seed, method, workers, executor, progress, chunk_size
    )
    values = read_parameters(problem, population.values(0)[1])
    shared = {name: value for name, value in values.items() if name not in population.columns}
    t0, t1 = _read_span(t_span, shared, settings.dt)
    running.require_room(settings.paths, len(save_at) if is_list(save_at) else 1)
    times = np.array([t1]) if save_at is None else _read_times(save_at, t0, t1, shared)
    skipped = int(times[0] == t0)
    stops = np.union1d(times[skipped:], t1) - t0
    outputs = {"saved": len(times) * len(model.states)}

    def survey(given: list[Any], params: Values | None) -> populations.Plan:
        values = read_parameters(problem, params)
        start, ready = (
            _read_start(model, given, values),
            kernel_model.KernelModel(model, values, t0),
        )
        if model.is_system:
            job = systems.system_job(ready, start, stops, settings, [Saving()], outputs)
        else:
            ends, events = (walls.ends, walls.events) if walls else (None, None)
            free = course.Course(
                ready, start[0], ends, span=t1 - t0, fixed_steps=dt is not None, events=events
            )
            job = free.job(settings, [Saving()], outputs=outputs, stops=stops)
        return populations.Plan(job.given(skipped=skipped), _formulas(ready, given, walls))

    groups = population.groups(survey)
    arrays = populations.collect(groups, settings)
    fields = outcomes.report(groups[0].plan.job, settings, arrays)
    outcomes.require_good_rates(arrays)
    x, final = arrays["saved"].reshape(settings.paths, len(times), -1), arrays["final"]
    for rows, plan in groups:
        for i in range(len(model.states)):
            x[rows, :skipped, i] = np.reshape(
                plan.job.inputs.get(f"each.x0.{i}", plan.job.inputs[f"x0.{i}"]), (-1, 1)
            )
    final[arrays["status"][:, 0] >= Status.STEP_LIMIT] = math.nan
    if not model.is_system:
        x, final = x[..., 0], final[:, 0]
    names = tuple(symbol.name for symbol in (*model.states, model.time))
    return PathSample(t=times, x=x, final=final, names=names, **fields)


def simulate_exit(
    exit: Exit,
    x0: Any,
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
    """The time at which each path leaves an interval, and by which end.

    Crossings between steps are found, and timed, with the Brownian bridge.

    Parameters
    ----------
    exit : Exit
        Its coefficients and ends may depend on time.
    x0 : number, text or array
        The start at time 0, or one for each path.
    t_max : float, optional
        A path that is still running then is kept, with that time.
    max_steps : int, optional
        A path that takes this many is stopped and kept, with a warning. Without `t_max`, the
        default is 2e7.
    params, dt, paths, seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    ExitSample
        `.time`, and `.side`: -1 for the lower end, +1 for the upper, and 0 for a path that is still
        running or was killed.

    See Also
    --------
    passage_law : The same law, without sampling error.

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate_exit(sj.Exit(sj.SDE("-x"), "-inf", 1), 0, dt=0.01, seed=1)
    >>> print(f"{sample.time.mean():.0f}", set(sample.side.tolist()))
    4 {1}
    """
    from numeric.simulation import course, kernel_model, outcomes, populations

    require_kind(exit, Exit, "simulate_exit")
    exit.sde.require_scalar("simulate_exit")
    population = populations.Population([x0], params, paths)
    settings = Settings.read(
        dt, population.paths, seed, method, workers, executor, progress, chunk_size
    )
    limit = None if max_steps is None else whole_number(max_steps, "max_steps")

    def survey(start: list[Any], params: Values | None) -> populations.Plan:
        values = read_parameters(exit, params)
        ready, x0 = (
            kernel_model.KernelModel(exit.sde, values),
            as_float(start[0], "the start", values),
        )
        span = read_time_limit(t_max, values)
        interval = course.Course(ready, x0, exit.ends, span=span, events=exit.events)
        job = interval.job(settings, max_steps=limit)
        return populations.Plan(job, _formulas(ready, start, exit), interval.ends)

    groups = population.groups(survey)
    arrays = populations.collect(groups, settings)
    fields = outcomes.report(groups[0].plan.job, settings, arrays)
    time, side = np.empty(settings.paths), np.empty(settings.paths, dtype=int)
    for rows, (job, _, ends) in groups:
        own = {name: array[rows] for name, array in arrays.items()}
        time[rows], side[rows] = outcomes.exits(ends, job.inputs["first stop"], own)
    killed = arrays["status"][:, 0] == Status.KILLED
    return ExitSample(time=time, side=side, final=arrays["final"][:, 0], killed=killed, **fields)


def simulate_last_zero(
    sde: SDE,
    x0: ExprLike,
    t_span: Sequence[ExprLike],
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
) -> LastZeroSample:
    """The time at which each path was last at 0.

    Zeros between steps are found, and timed, with the Brownian bridge.

    Parameters
    ----------
    sde : SDE
        A scalar model, which may depend on time.
    x0 : number or text
        The start.
    t_span : (start, stop)
        The span of time.
    params : dict, optional
        One value for each parameter.
    dt, paths, seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    LastZeroSample
        A path with no zero has the starting time, and `.has_zero` false.

    See Also
    --------
    last_zero_law : The same law, without sampling error.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 3.

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = sj.simulate_last_zero(sj.SDE(0), 0, (0, 1), dt=0.1, seed=1)
    >>> print(f"{(sample.time < 0.25).mean():.1f}")  # the arcsine law gives 1/3
    0.3
    """
    from codegen.kernel.observers import LastZero
    from numeric.simulation import course, kernel_model, outcomes, running

    require_kind(sde, SDE, "simulate_last_zero")
    sde.require_scalar("simulate_last_zero")
    settings = Settings.read(dt, paths, seed, method, workers, executor, progress, chunk_size)
    values = read_parameters(sde, params)
    t0, t1 = _read_span(t_span, values, settings.dt)
    (start,) = _read_start(sde, x0, values)
    free = course.Course(kernel_model.KernelModel(sde, values, t0), start, span=t1 - t0)
    job = free.job(settings, [LastZero()], {"origin": 0.0}, {"last zero": 1})
    arrays = running.collect(job, settings)
    fields = outcomes.report(job, settings, arrays)
    time, final = arrays["last zero"][:, 0], arrays["final"][:, 0]
    for end in free.ends:
        if end.position == 0 and not end.dimension < 2 - 1e-4:  # never reached, however near
            time[:] = t0 if start == 0 else math.nan
    time[final == 0] = t1  # absorbed there
    has_zero = ~np.isnan(time)
    time = np.where(has_zero, np.clip(time, t0, t1), t0)
    time[np.isnan(final)] = math.nan
    return LastZeroSample(time=time, has_zero=has_zero, final=final, **fields)


def require_kind(problem: Any, kind: type, caller: str) -> None:
    """Refuse a problem of the wrong type."""
    if not isinstance(problem, kind):
        remedy = (
            "its .sde" if hasattr(problem, "sde") and kind is SDE else f"sj.{kind.__name__}(...)"
        )
        wanted = ("an " if kind in (SDE, Exit) else "a ") + kind.__name__
        raise InputError(
            f"{caller} takes {wanted}, not this {type(problem).__name__}. Give {remedy}."
        )


def read_time_limit(t_max: ExprLike, values: Mapping[str, Any]) -> float:
    """`t_max` as a number; infinite if there is none."""
    limit = math.inf if t_max is None else as_float(t_max, "t_max", values)
    if not limit > 0:
        raise InputError(f"t_max is {limit:g}. Give a time above 0.")
    return limit


def _read_span(t_span: Any, values: Mapping[str, Any], dt: float | None) -> tuple[float, float]:
    if not is_list(t_span) or len(t_span) != 2:
        raise InputError("t_span must be two times. Write, for example, (0, 10).")
    t0, t1 = (as_float(time, "a time in t_span", values) for time in t_span)
    if not -math.inf < t0 < t1 < math.inf:
        raise InputError(f"t_span is ({t0:g}, {t1:g}). Give two finite times, the earlier first.")
    if dt is not None and (t1 - t0) / dt > _MAX_PLANNED_STEPS:
        raise InputError(f"Each path would take {(t1 - t0) / dt:.1e} steps. Give a longer dt.")
    return t0, t1


def _components(sde: SDE, x0: Any) -> list[Any]:
    """An entry for each component. A table has a row for each path."""
    if not sde.is_system:
        return list(x0) if is_list(x0) and len(x0) == 1 else [x0]
    if isinstance(x0, np.ndarray) and x0.ndim == 2:
        return list(x0.T)
    return list(x0) if is_list(x0) else [x0]


def _formulas(model: Any, start: list[Any], exit: Exit | None) -> dict[str, Any]:
    """The kernel's inputs that are plain functions of the parameters."""
    found = {f"number.{i}": number for i, number in enumerate(model.formulas.numbers)}
    found |= {f"x0.{i}": as_expr(value, "the start") for i, value in enumerate(start)}
    if exit is not None:
        found["reset rate"], found["reset point"] = exit.resetting or (sp.S.Zero, sp.S.Zero)
        for name, end in zip(SIDES, exit.ends, strict=True):
            found[name] = end.point
            found |= {f"{name}.{'rate' if end.lets_out else 'length'}": p for p in end.parts[1:]}
    return {name: formula for name, formula in found.items() if not formula.has(model.sde.time)}


def _read_start(sde: SDE, x0: Any, values: Mapping[str, Any]) -> list[float]:
    given = list(x0) if is_list(x0) else [x0]
    if len(given) != len(sde.states):
        names = ", ".join(state.name for state in sde.states)
        raise InputError(f"The start has {len(given)} values. Give one for each of: {names}.")
    start = [as_float(value, "the start", values) for value in given]
    if not np.isfinite(start).all():
        raise InputError("The start is infinite. Give a finite one.")
    return start


def _read_times(save_at: Any, t0: float, t1: float, values: Mapping[str, Any]) -> np.ndarray:
    try:
        times = np.array(save_at, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        listed = save_at if is_list(save_at) else [save_at]
        times = np.array([as_float(time, "a time in save_at", values) for time in listed])
    slack = 1e-12 * (t1 - t0)  # np.arange and sums overshoot by rounding
    inside = (
        times.ndim == 1 and times.size and t0 - slack <= times.min() <= times.max() <= t1 + slack
    )
    times = np.clip(times, t0, t1)
    if not inside or (np.diff(times) <= 0).any():
        raise InputError(
            f"save_at must be increasing times from {t0:g} to {t1:g}. "
            f"Write, for example, numpy.linspace({t0:g}, {t1:g}, 101)."
        )
    return times
