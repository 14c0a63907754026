"""Estimators for the Results of a Threshold. All run the model itself, never a derived one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp

from codegen.functions.function import evaluate
from codegen.kernel.level_observers import Crossings
from derive.core.boundary import Reflecting
from derive.threshold import Threshold
from numeric.check import roughness
from numeric.check.exits import watch_level
from numeric.check.experiment import (
    Ensemble,
    Inconclusive,
    Measure,
    Outputs,
    Subject,
    deviation,
    estimator,
    variance,
)
from numeric.simulation.scales import crossing_time
from numeric.threshold import levels

Statistic = Callable[[Outputs], np.ndarray]  # a value a path

_CROSSING_COST = 3.0  # of a step that visits levels, in ordinary steps
_WINDOW = 3.0  # over which a density is fitted, in units of the length on which it changes
_DEGREE = 6  # of that fit, whose own error is then below 2e-4


@dataclass
class _Watch:
    """The levels of an ensemble's one Crossings observer, which grow as Results ask for more."""

    origin: float
    levels: set[float] = field(default_factory=set)
    timed: list[float] = field(default_factory=list)  # those whose local time is wanted

    @property
    def marks(self) -> np.ndarray:
        return levels.with_sentinels([self.origin, *self.levels])

    def read(self, output: str, level: float, paths: Outputs) -> np.ndarray:
        """An output at a level; zero, from a sentinel's column, at one that no path visits."""
        return paths[output][:, np.searchsorted(self.marks, level) if level in self.levels else 0]


_WATCHES: WeakKeyDictionary[Ensemble, _Watch] = WeakKeyDictionary()


def whole_paths(subject: Subject) -> Ensemble:
    problem = subject.problem
    return subject.ensemble(
        problem.sde, subject.number(problem.origin, "the origin"), -sp.oo, problem.b
    )


def _crossings(subject: Subject, level: float | None = None) -> tuple[Ensemble, _Watch]:
    ensemble = whole_paths(subject)
    watch = _WATCHES.setdefault(ensemble, _Watch(ensemble.x0))
    if level is not None and levels.visited(ensemble.survey(), np.array([level]))[0]:
        watch.levels.add(level)
        ensemble.landmarks.append(level)
    ensemble.step_cost = max(ensemble.step_cost, _CROSSING_COST)
    ensemble.watch(
        Crossings(levels.PROFILE),
        levels.crossing_outputs(watch.marks),
        lambda course, _: levels.crossing_inputs(course, watch.marks, watch.timed),
    )
    return ensemble, watch


def _at_level(subject: Subject, level: sp.Expr) -> tuple[Ensemble, Statistic]:
    """The count or the local time at a level, whichever the Result is about."""
    a = subject.number(level, "the level")
    ensemble, watch = _crossings(subject, a)
    if "excursion" in subject.result.quantity.name:  # type: ignore[union-attr]
        return ensemble, partial(watch.read, "excursions", a)
    if a in watch.levels:
        _require_continuous_noise(ensemble, a)
        watch.timed.append(a)
    return ensemble, partial(watch.read, levels.PROFILE, a)


def _require_continuous_noise(ensemble: Ensemble, point: float) -> None:
    nudge = 1e-9 * min(ensemble.survey().length, point - ensemble.survey().ends[0].position)
    below, above = ensemble.model.noise(point + np.array([-nudge, nudge]))
    if abs(above - below) > 1e-3 * above:
        raise Inconclusive(f"The noise jumps at {point:g}. Choose a point to one side.")


def _powers(statistic: Statistic, orders: tuple[int, ...], paths: Outputs) -> list[np.ndarray]:
    return [statistic(paths) ** order for order in orders]


def _time(paths: Outputs) -> np.ndarray:
    return paths["time"]


def _final_passage(paths: Outputs) -> np.ndarray:
    return paths["time"] - paths["last zero"]


@estimator(Threshold, "mean_time")
def _mean_time(subject: Subject) -> Measure:
    return Measure((whole_paths(subject),), partial(_powers, _time, (1,)))


@estimator(Threshold, "mean_final_passage")
def _mean_final_passage(subject: Subject) -> Measure:
    return Measure((_crossings(subject)[0],), partial(_powers, _final_passage, (1,)))


@estimator(Threshold, "mean_excursions")
@estimator(Threshold, "mean_local_time")
def _mean(subject: Subject, level: sp.Expr) -> Measure:
    ensemble, statistic = _at_level(subject, level)
    return Measure((ensemble,), partial(_powers, statistic, (1,)))


@estimator(Threshold, "excursion_law.var")
@estimator(Threshold, "local_time_law.var")
def _variance(subject: Subject, level: sp.Expr) -> Measure:
    ensemble, statistic = _at_level(subject, level)
    return Measure((ensemble,), partial(_powers, statistic, (1, 2)), variance)


@estimator(Threshold, "excursion_law.std")
@estimator(Threshold, "local_time_law.std")
def _deviation(subject: Subject, level: sp.Expr) -> Measure:
    return replace(_variance(subject, level), statistic=deviation)


def _event(statistic: Statistic, holds: np.ufunc, bound: float, paths: Outputs) -> list[np.ndarray]:
    return [holds(statistic(paths), bound)]


def _stopped(paths: Outputs) -> np.ndarray:
    return paths["stopped"]


def _chance(
    holds: np.ufunc, subject: Subject, level: sp.Expr, point: sp.Expr = sp.S.Zero
) -> Measure:
    ensemble, statistic = _at_level(subject, level)
    event = partial(_event, statistic, holds, subject.number(point, "the point"))
    return Measure((ensemble,), event, slack=_stopped, is_probability=True)


for _name, _holds in {
    "excursion_law.pmf": np.equal,
    "excursion_law.cdf": np.less_equal,
    "excursion_law.sf": np.greater,
    "local_time_law.atom": np.equal,
    "local_time_law.cdf": np.less_equal,
    "local_time_law.sf": np.greater,
}.items():
    estimator(Threshold, _name)(partial(_chance, _holds))


def _fitted_density(
    statistic: Statistic, y: float, width: float, paths: Outputs
) -> list[np.ndarray]:
    """Weights whose mean is the value at y of the polynomial that best fits the density near y."""
    from numpy.polynomial import legendre

    values, low = statistic(paths), max(y - width / 2, 0.0)
    at_y = legendre.legvander(2 * (y - low) / width - 1, _DEGREE)[0]
    series = at_y * (2 * np.arange(_DEGREE + 1) + 1) / width
    inside = (low < values) & (values < low + width)
    return [np.where(inside, legendre.legval(2 * (values - low) / width - 1, series), 0.0)]


@estimator(Threshold, "local_time_law.pdf")
def _density(subject: Subject, level: sp.Expr, point: sp.Expr) -> Measure:
    ensemble, statistic = _at_level(subject, level)
    # The formula only sizes the window: by the mean local time of the paths that visit the level.
    law = subject.problem.local_time_law(level)
    mean, atom = (
        float(evaluate(result, {name: subject.values[name] for name in result.symbols}))
        for result in (law.mean(), law.atom())
    )
    if not 1 - atom > 1e-9:
        raise Inconclusive("Paths visit the level too rarely to simulate. Use .verify().")
    y, width = subject.number(point, "the point"), _WINDOW * mean / (1 - atom)
    return Measure((ensemble,), partial(_fitted_density, statistic, y, width), floor=2e-4)


@estimator(Threshold, "local_time_quadratic_variation")
def _quadratic_variation(subject: Subject, level: sp.Expr) -> Measure:
    return roughness.measure(whole_paths(subject), subject.number(level, "the level"))


def _returns(occupation: str, paths: Outputs) -> list[np.ndarray]:
    return [paths["side"] < 0, paths[occupation]]


def _no_slack(paths: Outputs) -> np.ndarray:
    return np.zeros(len(paths["time"]))


@estimator(Threshold, "conditioned_drift")
def _conditioned_drift(subject: Subject) -> Measure:
    """Conditioning discards the trips down from x that reach the origin, and nothing else.

    Trips up and down balance but for the drift, so what is left gains a drift of twice the rate of
    the discarded ones, per unit of local time at x. Paths reflected at x measure that rate, with
    no smoothing and no wait for the threshold. Stopping them early does not bias a rate.
    """
    problem = subject.problem
    x, whole = subject.number(problem.sde.state, "the point"), whole_paths(subject)
    _require_continuous_noise(whole, x)
    span = 20 * crossing_time(whole.model, whole.x0, x)
    ensemble = subject.ensemble(problem.sde, x, problem.origin, Reflecting(x), span)
    drift = float(ensemble.model.drift(x))

    def conditioned(means: np.ndarray) -> float:
        # Against a drift away from the origin, no return means that the gain is below the floor.
        return drift + 2 * means[0] / means[1] if drift > 0 or means[0] > 1e-50 else math.nan

    columns = partial(_returns, watch_level(ensemble, x))
    return Measure((ensemble,), columns, conditioned, _no_slack, floor=1e-3)
