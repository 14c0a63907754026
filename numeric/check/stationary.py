"""Estimators for the Results of an SDE itself, by hitting probabilities and by occupation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from codegen.functions.function import evaluate
from derive.core.boundary import Reflecting
from derive.sde import SDE
from numeric.check.exits import leaving_probability, watch_level
from numeric.check.experiment import Inconclusive, Measure, Outputs, Subject, estimator, ratio
from numeric.simulation.scales import own_length


def _box(subject: Subject, lower: sp.Expr = -sp.oo, upper: sp.Expr = sp.oo) -> list[float]:
    """The point, and an interval about it that paths cross readily in both directions."""
    sde = subject.problem
    x = subject.number(sde.state, "the point")
    if not math.isfinite(x):
        raise Inconclusive("Paths cannot be watched at infinity. Choose a finite point.")
    course = subject.ensemble(sde, x, lower, upper).survey()
    least, most = (end.position for end in course.ends)
    if any(x == end.position and end.probe for end in course.ends):
        raise Inconclusive("The point is a singular end. Choose a point inside the interval.")
    length = own_length(course.model, x, course.length) or course.length
    # Lopsided, so that symmetry alone cannot give the right answer.
    return [x, x - min(length / 2, (x - least) / 2), x + min(length, (most - x) * 3 / 4)]


@estimator(SDE, "scale")
def _scale(subject: Subject) -> Measure:
    x, a, b = _box(subject)

    def probability(scale: Callable[[float], float]) -> float:
        return (scale(x) - scale(a)) / (scale(b) - scale(a))

    compared = (
        f"the probability of reaching {b:.4g} before {a:.4g}, "
        "which fixes a scale function up to a factor and a shift"
    )
    measure = leaving_probability(subject.ensemble(subject.problem, x, a, b))
    return replace(measure, instead=(compared, probability))


def _totals(names: list[str], *ensembles: Outputs) -> list[np.ndarray]:
    occupation = np.sum([paths[name] for name, paths in zip(names, ensembles, strict=True)], axis=0)
    return [occupation, np.sum([paths["time"] for paths in ensembles], axis=0)]


def _round_trip(
    subject: Subject, x: float, a: float, b: float, walls: tuple[sp.Expr | float, ...]
) -> Measure:
    """Occupation density at x, and duration, of a trip from a to b and back between two walls."""
    ensembles = (
        subject.ensemble(subject.problem, a, Reflecting(walls[0]), b),
        subject.ensemble(subject.problem, b, a, Reflecting(walls[1])),
    )
    return Measure(
        ensembles, partial(_totals, [watch_level(ensemble, x) for ensemble in ensembles]), ratio
    )


@estimator(SDE, "speed")
def _speed(subject: Subject) -> Measure:
    """A round trip occupies x for m(x) (S(b) - S(a)). The scale function sets m's unit."""
    x, a, b = _box(subject)
    sde = subject.problem
    scale = sde.scale()
    values = {name: value for name, value in subject.values.items() if name in scale.symbols}
    low, high = (float(evaluate(scale, values | {sde.state.name: end})) for end in (a, b))
    trip = _round_trip(subject, x, a, b, (a, b))
    return replace(trip, statistic=lambda means: means[0] / (high - low))


@estimator(SDE, "stationary_density")
def _stationary_density(subject: Subject, lower: sp.Expr, upper: sp.Expr) -> Measure:
    """Round trips are independent, so they give the long-run share of time with no burn-in."""
    x, a, b = _box(subject, lower, upper)
    return _round_trip(subject, x, a, b, (lower, upper))


@estimator(SDE, "potential")
def _potential(subject: Subject) -> Measure:
    raise Inconclusive(
        "The potential is an integral of the drift, not a statistic of paths. "
        "Use .verify(), or check stationary_density()."
    )


def _crossing(period: float, paths: Outputs) -> list[np.ndarray]:
    moved, time = period * paths["side"], paths["time"]
    return [moved, time, moved * time, time**2]


def _over_a_period(subject: Subject, period: sp.Expr) -> Measure:
    """Each move by one period starts the path afresh, so the moves and their times are i.i.d."""
    length = subject.number(period, "the period")
    ensemble = subject.ensemble(subject.problem, 0.0, -length, length)
    return Measure((ensemble,), partial(_crossing, length), ratio)


estimator(SDE, "mean_velocity")(_over_a_period)


def _spreading(period: float, means: np.ndarray) -> float:
    """The variance of move - velocity × time, over twice the mean time (renewal-reward)."""
    moved, time, product, square_time = means
    velocity = moved / time
    return float((period**2 - 2 * velocity * product + velocity**2 * square_time) / (2 * time))


@estimator(SDE, "effective_diffusion")
def _effective_diffusion(subject: Subject, period: sp.Expr) -> Measure:
    return replace(
        _over_a_period(subject, period),
        statistic=partial(_spreading, subject.number(period, "the period")),
    )
