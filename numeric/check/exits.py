"""Estimators for the Results of an Exit."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from codegen.kernel.design import Kind, Observer, Status
from codegen.kernel.observers import Cost, Discount, Occupation
from derive.core.boundary import SIDES, read_side
from derive.exit import Exit
from derive.text.expressions import substitute
from numeric.check.experiment import (
    Ensemble,
    Inconclusive,
    Measure,
    Outputs,
    Subject,
    estimator,
    ratio,
    variance,
)
from numeric.simulation.course import Course

_FORGOTTEN = 25.0  # exp(-s t) no longer counts once s t is this large


def exit_paths(subject: Subject, span: float = math.inf) -> Ensemble:
    exit = subject.problem
    x0 = subject.number(exit.sde.state, "the start")
    return subject.ensemble(exit.sde, x0, exit.ends[0], exit.ends[1], span=span, events=exit.events)


def _powers(orders: tuple[float, ...], paths: Outputs) -> list[np.ndarray]:
    return [paths["time"] ** order for order in orders]


@estimator(Exit, "mean_time")
@estimator(Exit, "time_moment")
def _time_moment(subject: Subject, order: sp.Expr = sp.S.One) -> Measure:
    return Measure((exit_paths(subject),), partial(_powers, (subject.number(order, "the order"),)))


@estimator(Exit, "time_variance")
def _time_variance(subject: Subject) -> Measure:
    return Measure((exit_paths(subject),), partial(_powers, (1, 2)), variance)


def _tends_to(side: int, paths: Outputs) -> list[np.ndarray]:
    statuses = (Status.LOWER, Status.PAST_LOWER_CUTOFF), (Status.UPPER, Status.PAST_UPPER_CUTOFF)
    return [np.isin(paths["status"], statuses[side])]


def _stopped(paths: Outputs) -> np.ndarray:
    return paths["stopped"]


def leaving_probability(ensemble: Ensemble, side: int = 1) -> Measure:
    """The probability of leaving at the lower (0) or the upper (1) end, or of tending to it."""
    return Measure((ensemble,), partial(_tends_to, side), slack=_stopped, is_probability=True)


@estimator(Exit, "hit_probability")
def _hit_probability(subject: Subject, side: str = "upper") -> Measure:
    return leaving_probability(exit_paths(subject), read_side(side))


def _time_if_by(side: int, paths: Outputs) -> list[np.ndarray]:
    (counted,) = _tends_to(side, paths)
    return [np.where(counted, paths["time"], 0.0), counted]


@estimator(Exit, "conditional_mean_time")
def _conditional_mean_time(subject: Subject, side: str = "upper") -> Measure:
    ensemble, index = exit_paths(subject), read_side(side)
    other = subject.number(subject.problem.ends[1 - index].point, "the end")
    if ensemble.x0 == other and ensemble.survey().start_status:
        raise Inconclusive(
            f"From a start on the {SIDES[1 - index]} end the formula is a limit, and no path "
            "leaves at the other. Start inside the interval."
        )
    return Measure((ensemble,), partial(_time_if_by, index), ratio)


def _discounted(s: float, side: str | None, paths: Outputs) -> list[np.ndarray]:
    ended = (paths["side"] != 0) | (paths["status"] == Status.KILLED)
    counted = ended if side is None else paths["side"] == 2 * read_side(side) - 1
    return [np.where(counted, np.exp(-s * paths["time"]), 0.0)]


def _discounted_slack(s: float, paths: Outputs) -> np.ndarray:
    return np.where(paths["stopped"], np.exp(-s * paths["elapsed"]) if s >= 0 else math.inf, 0.0)


@estimator(Exit, "laplace_transform")
def _laplace_transform(subject: Subject, variable: sp.Expr, side: str | None = None) -> Measure:
    s = subject.number(variable, "s")
    ensemble = exit_paths(subject, _FORGOTTEN / s if s > 0 else math.inf)
    return Measure((ensemble,), partial(_discounted, s, side), slack=partial(_discounted_slack, s))


def _discount(name: str, paths: Outputs) -> list[np.ndarray]:
    return [np.exp(-paths[name])]


def _discount_slack(name: str, paths: Outputs) -> np.ndarray:
    return np.where(paths["stopped"], np.exp(-paths[name]), 0.0)


@estimator(Exit, "cost_transform")
def _cost_transform(subject: Subject, rate: sp.Expr) -> Measure:
    # Its observer ends paths, so no other measure may share them.
    ensemble = exit_paths(replace(subject, _ensembles={}))
    name, model = ensemble.new_name(), ensemble.model
    rate = substitute(rate, model.values | {v.name: v for v in model.variables})
    ensemble.costs.append(rate)
    observer = Discount(name, model.formulas.shape(rate))
    ensemble.watch(observer, {name: 1}, lambda *_: {"forgotten": _FORGOTTEN})
    return Measure((ensemble,), partial(_discount, name), slack=partial(_discount_slack, name))


def _cost(name: str, paths: Outputs) -> list[np.ndarray]:
    # A path that never leaves goes on paying after the simulation has let it go.
    return [np.where(np.isinf(paths["time"]), math.inf, paths[name])]


def watch_cost(ensemble: Ensemble, rate: sp.Expr) -> str:
    """Have an ensemble record the integral of a rate. Returns the name of the output."""
    name = ensemble.new_name()
    rate = substitute(rate, {variable.name: variable for variable in ensemble.model.variables})
    ensemble.watch(Cost(name, ensemble.model.formulas.shape(rate)), {name: 1})
    return name


@estimator(Exit, "mean_cost")
def _mean_cost(subject: Subject, rate: sp.Expr) -> Measure:
    ensemble = exit_paths(subject)
    return Measure((ensemble,), partial(_cost, watch_cost(ensemble, rate)))


def watch_level(ensemble: Ensemble, level: float) -> str:
    """Have an ensemble record its occupation density at a level. Returns the name of the output."""
    model, name, course = ensemble.model, ensemble.new_name(), ensemble.survey()
    lower, upper = course.ends
    if not (lower.position <= level <= upper.position and math.isfinite(level)):
        ensemble.watch(Observer(), {name: 1})  # which stays zero
        return name
    for end in course.ends:
        if level == end.position and end.kind in (Kind.SINGULAR, Kind.NATURAL):
            raise Inconclusive("The level is a singular end. Choose a level inside the interval.")
    room = min(course.length, level - lower.position, upper.position - level)
    either_side = level + np.array([-1e-9, 1e-9]) * room
    drift, noise = model.drift(either_side), model.noise(either_side)
    if np.ptp(noise) > 1e-3 * noise[0]:
        raise Inconclusive(
            "The noise jumps at the level, and so does the occupation density. "
            "Choose a level to one side."
        )
    ensemble.landmarks.append(level)

    def inputs(course: Course, dt: float) -> dict[str, float]:
        # The bridge takes the drift to be steady across a step. That fails where it jumps, and
        # matters more where it outruns diffusion.
        if np.ptp(drift) * math.sqrt(dt) > 1e-3 * noise[0]:
            dt /= 256
        elif abs(drift[0]) * math.sqrt(dt) > noise[0] / 2:
            dt /= 16
        gap = min(filter(None, (abs(level - end.position) for end in course.ends)))
        shortest = np.fmin(dt, model.travel_time(level, gap / 5))
        return {f"{name}.level": level, f"{name}.dt": float(shortest)}

    ensemble.watch(Occupation(name), {name: 1}, inputs)
    return name


def output(name: str, paths: Outputs) -> list[np.ndarray]:
    """One output as the only column."""
    return [paths[name]]


@estimator(Exit, "mean_local_time")
def _mean_local_time(subject: Subject, level: sp.Expr) -> Measure:
    ensemble = exit_paths(subject)
    return Measure(
        (ensemble,), partial(output, watch_level(ensemble, subject.number(level, "the level")))
    )
