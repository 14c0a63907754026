"""`simulate`, `simulate_exit` and `simulate_last_zero`. The kernel is imported on first use."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from codegen.kernel.design import Status
from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import ExprLike, Values, as_float
from numeric.model.parameters import read_parameters
from numeric.simulation.samples import ExitSample, LastZeroSample, PathSample
from numeric.simulation.settings import DEFAULT_PATHS, Settings, whole_number

_MAX_PLANNED_STEPS = 1e13  # beyond this, rounding spoils the clock


def simulate(
    sde: SDE,
    x0: ExprLike,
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
    """Paths of an SDE, or of a system, from `x0` over `t_span = (start, stop)`.

    `.final` has a value a path, and `.x` is paths × the times `.t` in `save_at` (by default the
    last time alone); a system adds an axis for its components. Without `dt`, steps follow the
    model's scales. `method` is "heun" (weak order 2), "euler" or "milstein"; all converge to the
    Itô solution. Path i depends on `seed` and i, not on `workers`, `executor` or `chunk_size`.

    >>> import sojourn as sj
    >>> sample = sj.simulate(sj.SDE("-x"), 1, (0, 2), save_at=[0, 1, 2], dt=0.01, seed=1)
    >>> sample.x.shape, sample.x.mean(axis=0).round(1)
    ((10000, 3), array([1. , 0.4, 0.1]))
    """
    from codegen.kernel.observers import Saving
    from numeric.simulation import course, kernel_model, outcomes, running, systems

    require_kind(sde, SDE, "simulate")
    settings = Settings.read(dt, paths, seed, method, workers, executor, progress, chunk_size)
    values = read_parameters(sde, params)
    t0, t1 = _read_span(t_span, values, settings.dt)
    start = _read_start(sde, x0, values)
    running.require_room(settings.paths, len(save_at) if is_list(save_at) else 1)
    times = np.array([t1]) if save_at is None else _read_times(save_at, t0, t1, values)
    skipped = int(times[0] == t0)
    stops = np.union1d(times[skipped:], t1) - t0
    outputs = {"saved": len(times) * len(start)}
    ready = kernel_model.KernelModel(sde, values, t0)
    if sde.is_system:
        job = systems.system_job(ready, start, stops, settings, [Saving()], outputs)
    else:
        free = course.Course(ready, start[0], span=t1 - t0, fixed_steps=dt is not None)
        job = free.job(settings, [Saving()], outputs=outputs, stops=stops)
    arrays = running.collect(job.given(skipped=skipped), settings)
    fields = outcomes.report(job, settings, arrays)
    x, final = arrays["saved"].reshape(settings.paths, len(times), -1), arrays["final"]
    x[:, :skipped] = start
    final[arrays["status"][:, 0] == Status.STEP_LIMIT] = math.nan
    if not sde.is_system:
        x, final = x[..., 0], final[:, 0]
    names = tuple(symbol.name for symbol in ready.variables)
    return PathSample(t=times, x=x, final=final, names=names, **fields)


def simulate_exit(
    exit: Exit,
    x0: ExprLike,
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
    """The `.time` and `.side` (-1 lower, +1 upper, 0 still running) at which paths leave.

    Paths start at time 0; the coefficients and the ends may depend on time. Crossings between
    steps are found, and timed, with the Brownian bridge. A path still running at `t_max` is kept,
    with that time. So is one that uses up `max_steps`, with a warning. A path that is killed has
    side 0, and `.killed` marks it. The other keywords are those of `simulate`.

    >>> import sojourn as sj
    >>> sample = sj.simulate_exit(sj.Exit(sj.SDE("-x"), "-inf", 1), 0, dt=0.01, seed=1)
    >>> print(f"{sample.time.mean():.0f}", set(sample.side.tolist()))
    4 {1}
    """
    from numeric.simulation import course, kernel_model, outcomes, running

    require_kind(exit, Exit, "simulate_exit")
    exit.sde.require_scalar("simulate_exit")
    settings = Settings.read(dt, paths, seed, method, workers, executor, progress, chunk_size)
    values = read_parameters(exit, params)
    interval = course.Course(
        kernel_model.KernelModel(exit.sde, values),
        as_float(x0, "the start", values),
        exit.ends,
        span=read_time_limit(t_max, values),
        events=exit.events,
    )
    limit = None if max_steps is None else whole_number(max_steps, "max_steps")
    job = interval.job(settings, max_steps=limit)
    arrays = running.collect(job, settings)
    fields = outcomes.report(job, settings, arrays)
    time, side = outcomes.exits(interval.ends, interval.span, arrays)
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
    """The `.time` at which each path was last at 0, within `t_span`.

    Zeros between steps are found, and timed, with the Brownian bridge. A path with no zero has
    the starting time, and `.has_zero` false. The keywords are those of `simulate`.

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


def is_list(value: Any) -> bool:
    """Whether a value is several values."""
    return isinstance(value, list | tuple | range) or bool(getattr(value, "shape", ()))


def _read_span(t_span: Any, values: Mapping[str, Any], dt: float | None) -> tuple[float, float]:
    if not is_list(t_span) or len(t_span) != 2:
        raise InputError("t_span must be two times. Write, for example, (0, 10).")
    t0, t1 = (as_float(time, "a time in t_span", values) for time in t_span)
    if not -math.inf < t0 < t1 < math.inf:
        raise InputError(f"t_span is ({t0:g}, {t1:g}). Give two finite times, the earlier first.")
    if dt is not None and (t1 - t0) / dt > _MAX_PLANNED_STEPS:
        raise InputError(f"Each path would take {(t1 - t0) / dt:.1e} steps. Give a longer dt.")
    return t0, t1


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
