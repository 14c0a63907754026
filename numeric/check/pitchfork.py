"""Estimators for the Results of a Pitchfork. Most are approximations, whose error is reported."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from codegen.kernel.observers import LastZero
from derive.pitchfork import Pitchfork
from derive.sde import SDE
from numeric.check.experiment import (
    Inconclusive,
    Measure,
    Outputs,
    Subject,
    deviation,
    estimator,
    first_mean,
    variance,
)
from numeric.check.in_time import mass_between
from numeric.check.moments import FreeEnsemble, cut_short
from numeric.simulation.kernel_model import KernelModel

WINDOW = 0.15  # half the width in which a density is counted, as a share of its natural unit


def _time(subject: Subject) -> float:
    return subject.number(subject.problem.sde.time, "the time")


def _span(subject: Subject) -> list[float]:
    return [subject.number(time, "the span") for time in subject.problem.t_span]


def _paths(subject: Subject, sde: SDE, x0: float, t0: float, t1: float) -> FreeEnsemble:
    if not t0 < t1 < math.inf:
        raise Inconclusive(f"Paths run from t = {t0:g} to {t1:g}. Choose a time inside the sweep.")
    return FreeEnsemble(KernelModel(sde, subject.values, t0), [x0], t1 - t0)


def _so_far(subject: Subject, sde: SDE, x0: float = 0.0) -> FreeEnsemble:
    return _paths(subject, sde, x0, _span(subject)[0], _time(subject))


def _with_zeros(subject: Subject, x0: float = 0.0, t0: float | None = None) -> FreeEnsemble:
    first, last = _span(subject)
    ensemble = _paths(subject, subject.problem.sde, x0, first if t0 is None else t0, last)
    ensemble.watch(LastZero(), {"last zero": 1}, lambda *_: {"origin": 0.0})
    return ensemble


def _powers(name: str, paths: Outputs) -> list[np.ndarray]:
    return [paths[name], paths[name] ** 2]


def _moments(
    ensemble: FreeEnsemble, name: str, statistic: Callable[[np.ndarray], float]
) -> Measure:
    return Measure((ensemble,), partial(_powers, name), statistic, cut_short, is_approximation=True)


@estimator(Pitchfork, "linear_mean")
def _linear_mean(subject: Subject, x0: sp.Expr) -> Measure:
    ensemble = _so_far(subject, subject.problem.linearised, subject.number(x0, "the start"))
    return replace(_moments(ensemble, "final", first_mean), is_approximation=False)


@estimator(Pitchfork, "linear_variance")
def _linear_variance(subject: Subject) -> Measure:
    ensemble = _so_far(subject, subject.problem.linearised)
    return replace(_moments(ensemble, "final", variance), is_approximation=False)


@estimator(Pitchfork, "late_spread")
def _late_spread(subject: Subject) -> Measure:
    return _moments(_so_far(subject, subject.problem.linearised), "final", deviation)


@estimator(Pitchfork, "deterministic_solution")
def _deterministic_solution(subject: Subject, x1: sp.Expr, t1: sp.Expr) -> Measure:
    """As an approximation to the mean of the noisy paths."""
    start = subject.number(x1, "the start"), subject.number(t1, "the starting time")
    return _moments(
        _paths(subject, subject.problem.sde, *start, _time(subject)), "final", first_mean
    )


@estimator(Pitchfork, "mean_last_zero")
def _mean_last_zero(subject: Subject) -> Measure:
    return _moments(_with_zeros(subject), "last zero", first_mean)


@estimator(Pitchfork, "last_zero_std")
def _last_zero_std(subject: Subject) -> Measure:
    return _moments(_with_zeros(subject), "last zero", deviation)


def _at_most(name: str, bounds: tuple[float, ...], paths: Outputs) -> list[np.ndarray]:
    return [~(paths[name] > bound) for bound in bounds]  # NaN stands for no zero at all


def _shares(ensemble: FreeEnsemble, name: str, *bounds: float) -> Measure:
    return Measure(
        (ensemble,), partial(_at_most, name, bounds), slack=cut_short, is_approximation=True
    )


@estimator(Pitchfork, "last_zero_cdf")
def _last_zero_cdf(subject: Subject) -> Measure:
    return replace(_shares(_with_zeros(subject), "last zero", _time(subject)), is_probability=True)


@estimator(Pitchfork, "no_further_zero")
def _no_further_zero(subject: Subject) -> Measure:
    ensemble = _with_zeros(subject, subject.number(subject.problem.sde.state, "x"), _time(subject))
    return replace(_shares(ensemble, "last zero", -math.inf), is_probability=True)


def _in_window(
    ensemble: FreeEnsemble, name: str, variable: str, centre: float, unit: float
) -> Measure:
    """The formula's integral over a window, beside the share of paths in it."""
    low, high = centre - WINDOW * unit, centre + WINDOW * unit

    integral = partial(mass_between, low, high)
    instead = f"its integral from {variable} = {low:.4g} to {high:.4g}", integral
    measure = _shares(ensemble, name, low, high)
    return replace(measure, statistic=lambda m: float(m[1] - m[0]), instead=instead, along=variable)


@estimator(Pitchfork, "last_zero_pdf")
def _last_zero_pdf(subject: Subject) -> Measure:
    unit = subject.number(subject.problem.mu, "mu") ** -0.5
    return _in_window(_with_zeros(subject), "last zero", "t", _time(subject), unit)


@estimator(Pitchfork, "crossing_rate")
def _crossing_rate(subject: Subject) -> Measure:
    return replace(_last_zero_pdf(subject), statistic=lambda m: float(np.log(m[1] / m[0])))


@estimator(Pitchfork, "late_density")
def _late_density(subject: Subject) -> Measure:
    problem = subject.problem
    branch = abs(subject.number(problem.mu, "mu") * _time(subject)) ** 0.5
    x = subject.number(problem.sde.state, "x")
    return _in_window(_so_far(subject, problem.sde), "final", "x", x, branch / 4)


def _no_statistic(subject: Subject, *_: sp.Expr) -> Measure:
    raise Inconclusive(
        "This is a feature of a formula, and no mean over paths. Use .verify(), or check "
        "late_density or last_zero_cdf."
    )


for _name in ("linear_solution", "delay", "bimodal_time", "freezing_point"):
    estimator(Pitchfork, _name)(_no_statistic)
