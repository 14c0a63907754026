"""Estimators for functions of time, and for what is left at late times.

A density is compared through its mass in a window, so the estimate has no bias of smoothing.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from codegen.functions.function import evaluate
from codegen.kernel.design import Status
from derive.core.boundary import read_side
from derive.core.result import Result
from derive.errors import ModelError
from derive.exit import Exit
from derive.sde import SDE
from numeric.check.experiment import (
    Ensemble,
    Inconclusive,
    Measure,
    Outputs,
    Subject,
    estimator,
    ratio,
)
from numeric.laws.basis import gauss
from numeric.model.coefficients import Model
from numeric.simulation.scales import own_length

WINDOW = 0.2  # half its width, as a share of the time or of the paths' spread
FORGETTING = 6.5  # e-folds by which the second mode must have fallen behind the first
MAX_LOSS = 7.0  # e-folds of the paths that may be lost meanwhile


def _paths(subject: Subject, x0: float, span: float) -> Ensemble:
    problem = subject.problem
    if not span > 0:
        raise Inconclusive("At t = 0 there is nothing to simulate. Choose a later time.")
    if isinstance(problem, SDE):
        return subject.ensemble(problem, x0, -sp.oo, sp.oo, span)
    lower, upper = problem.ends
    return subject.ensemble(problem.sde, x0, lower, upper, span, problem.events)


def _start_and_time(subject: Subject) -> tuple[float, float]:
    sde = getattr(subject.problem, "sde", subject.problem)
    return subject.number(sde.state, "the start"), subject.number(sde.time, "the time")


def _has_ended(paths: Outputs) -> np.ndarray:
    return (paths["side"] != 0) | (paths["status"] == Status.KILLED)


def _unknown(paths: Outputs) -> np.ndarray:
    return np.isin(paths["status"], (Status.STEP_LIMIT, Status.BLOWN_UP)).astype(float)


def _running(paths: Outputs) -> list[np.ndarray]:
    return [~_has_ended(paths)]


@estimator(Exit, "survival")
def _survival(subject: Subject) -> Measure:
    ensemble = _paths(subject, *_start_and_time(subject))
    return Measure((ensemble,), _running, slack=_unknown, is_probability=True)


def mass_between(low: float, high: float, formula: Callable[[float], float]) -> float:
    points, weights = gauss(10)
    return float((high - low) * weights @ [formula(low + (high - low) * p) for p in points])


def _ends_after(since: float, side: str | None, paths: Outputs) -> list[np.ndarray]:
    counted = _has_ended(paths) if side is None else paths["side"] == 2 * read_side(side) - 1
    return [counted & (paths["time"] > since)]


@estimator(Exit, "passage_density")
def _passage_density(subject: Subject, side: str | None = None) -> Measure:
    x0, t = _start_and_time(subject)
    first, last = t * (1 - WINDOW), t * (1 + WINDOW)
    return Measure(
        (_paths(subject, x0, last),),
        partial(_ends_after, first, side),
        slack=_unknown,
        is_probability=True,
        instead=(
            f"its mass from t = {first:.4g} to {last:.4g}",
            partial(mass_between, first, last),
        ),
        along=subject.problem.sde.time.name,
    )


def _lies_in(low: float, high: float, paths: Outputs) -> list[np.ndarray]:
    is_running = ~_has_ended(paths)
    return [is_running & (paths["final"] > low) & (paths["final"] < high), is_running]


def _window(ensemble: Ensemble, y: float, spread: float) -> tuple[float, float]:
    lower, upper = (end.position for end in ensemble.survey().ends)
    if not (lower < y < upper and spread > 0):
        raise Inconclusive("A density is checked inside the interval. Choose a point there.")
    return max(y - WINDOW * spread, (lower + y) / 2), min(y + WINDOW * spread, (upper + y) / 2)


def _value(result: Result, subject: Subject, **others: float) -> float:
    known = {name: value for name, value in subject.values.items() if name in result.symbols}
    return float(evaluate(result, known | others))


@estimator(SDE, "transition_density")
@estimator(Exit, "transition_density")
def _transition_density(subject: Subject, level: sp.Expr) -> Measure:
    (x0, t), y = _start_and_time(subject), subject.number(level, "the level")
    ensemble = _paths(subject, x0, t)
    reach = min(ensemble.survey().length, float(ensemble.model.noise(y, t)) * math.sqrt(t))
    low, high = _window(ensemble, y, reach)
    general = subject.problem.transition_density(sp.Symbol("level_y"))

    def mass(formula: Callable[[float], float]) -> float:
        """The level may be a number, so the density's shape across the window is derived anew."""
        shape = partial(_value, general, subject)
        return formula(t) * mass_between(low, high, lambda y: shape(level_y=y)) / shape(level_y=y)

    return Measure(
        (ensemble,),
        partial(_lies_in, low, high),
        slack=_unknown,
        is_probability=True,
        instead=(f"its mass from {low:.4g} to {high:.4g}", mass),
        along=ensemble.model.sde.time.name,
    )


def _settling(subject: Subject) -> tuple[float, float]:
    """A start, and the time by which it is forgotten. The rates only say how long to wait."""
    exit = subject.problem
    lower, upper = (subject.number(end.point, "an end") for end in exit.ends)
    model, finite = (
        Model(exit.sde, subject.values),
        [end for end in (lower, upper) if math.isfinite(end)],
    )
    x0 = sum(finite) / max(len(finite), 1)
    if len(finite) == 1:
        x0 += (1 if math.isfinite(lower) else -1) * (own_length(model, x0, 1.0) or 1.0)
    ends = _paths(subject, x0, math.inf).survey().ends
    if not (exit.killing != 0 or any(end.exits for end in ends)):
        raise Inconclusive("No path ends, so none shows a rate of decay. Use .verify().")
    try:
        first, second = (_value(exit.decay_rate(n), subject) for n in (1, 2))
    except ModelError:
        first = second = 1.0
    if not first * FORGETTING < MAX_LOSS * (second - first):
        raise Inconclusive("Too few paths last until the slowest mode is alone. Use .verify().")
    return x0, FORGETTING / (second - first)


def _outlasting(wait: float, paths: Outputs) -> list[np.ndarray]:
    return [paths["time"] > wait, np.maximum(paths["time"] - wait, 0)]


@estimator(Exit, "decay_rate")
def _decay_rate(subject: Subject, order: sp.Expr) -> Measure:
    if subject.number(order, "the order") != 1:
        raise Inconclusive("Paths show only the slowest rate. Use .verify().")
    x0, wait = _settling(subject)
    ensemble = _paths(subject, x0, math.inf)
    return Measure((ensemble,), partial(_outlasting, wait), ratio, floor=math.exp(-FORGETTING) / 2)


@estimator(Exit, "quasi_stationary_density")
def _quasi_stationary_density(subject: Subject) -> Measure:
    ensemble = _paths(subject, *_settling(subject))
    low, high = _window(
        ensemble,
        subject.number(subject.problem.sde.state, "the point"),
        ensemble.survey().length / 2,
    )
    return Measure(
        (ensemble,),
        partial(_lies_in, low, high),
        ratio,
        slack=_unknown,
        floor=math.exp(-FORGETTING),
        instead=(f"its mass from {low:.4g} to {high:.4g}", partial(mass_between, low, high)),
    )
