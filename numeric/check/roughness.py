"""The realised quadratic variation of local-time profiles, in the limit of close levels.

Local time is drawn at each level itself, so no bin smooths the profile. What a grid does add is
the square of the profile's trend, which can be several times the answer. So each increment is
taken about its trend, which cannot change the limit, and the sums over every level and over every
second one are extrapolated to no spacing.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from codegen.kernel.level_observers import FineProfile
from numeric.check.experiment import Ensemble, Inconclusive, Measure, Outputs
from numeric.model.coefficients import Model
from numeric.simulation.scales import interior
from numeric.threshold import levels

_EXTRAPOLATION = {1: 4 / 3, 2: -1 / 3}  # weights by stride, for an error of second order
_FEWEST_CELLS = 8
_MOST_CELLS = 2048
_CHANGE = 0.25  # the most that the logarithm of the speed density may change across a cell
_POINTS = 64  # of the quadrature in a cell
_FLOOR = 1e-3  # the relative error that extrapolation may leave
_COST = 3.0  # of a step, in ordinary steps


class Increments(NamedTuple):
    """A cell's increment about the trend is lower × L(bottom) - upper × L(top) - source."""

    lower: np.ndarray
    upper: np.ndarray
    source: np.ndarray


def measure(ensemble: Ensemble, level: float) -> Measure:
    """The mean quadratic variation from a level up to the upper end of an ensemble."""
    lower, upper = (end.position for end in ensemble.survey().ends)
    if not lower < level < upper:
        raise Inconclusive("The level is an end of the path's range. Choose one inside it.")
    nodes, name = grid(ensemble.model, level, upper), ensemble.new_name()
    marks = levels.with_sentinels(nodes[:-1])
    inputs = levels.profile_inputs(name, marks, marks, ensemble.x0) | {
        f"{name}.first": level,
        f"{name}.spacing": nodes[1] - nodes[0],
        f"{name}.last": nodes[-1] - nodes[-2],
        "longest dt": math.inf,
    }
    ensemble.landmarks.append(level)
    ensemble.step_cost = max(ensemble.step_cost, _COST)
    ensemble.watch(FineProfile(name), {name: len(marks)}, lambda *_: inputs)
    cells = {
        stride: increments(ensemble.model, nodes[::stride], ensemble.x0)
        for stride in _EXTRAPOLATION
    }
    return Measure((ensemble,), partial(_extrapolated, name, cells), floor=_FLOOR)


def grid(model: Model, low: float, high: float) -> np.ndarray:
    """The edges of an even number of cells, which are narrower where the profile is steep."""
    x = interior(low, high, 4096 if model.is_elementary else 256)
    dx, noise = x[1] - x[0], model.noise(x)
    with np.errstate(all="ignore"):
        slope = np.hypot(2 * model.drift(x) / noise**2, 2 * np.gradient(np.log(noise), dx))
        density = np.hypot(slope / _CHANGE, _FEWEST_CELLS / (high - low))
    count = np.append(0.0, np.cumsum(density) * dx)
    if not count[-1] <= _MOST_CELLS:
        raise Inconclusive(
            f"The profile changes too fast for {_MOST_CELLS:,} levels to resolve it. "
            "Use .verify(), or check with stronger noise or a higher level."
        )
    evenly = np.linspace(0, count[-1], 2 * math.ceil(count[-1] / 2 - 1e-9) + 1)
    return np.interp(evenly, count, np.linspace(low, high, len(count)))


def increments(model: Model, nodes: np.ndarray, origin: float) -> Increments:
    """The profile over the speed density has no trend, but for the scale above the origin."""
    x = nodes[:-1, None] + np.diff(nodes)[:, None] * interior(0, 1, _POINTS)
    dx, variance = np.diff(nodes)[:, None] / _POINTS, model.noise(x) ** 2
    rise = 2 * model.drift(x) / variance * dx
    height = np.cumsum(rise, axis=1) - rise / 2
    scale, speed = np.exp(-height) * dx, 2 * np.exp(height) / variance
    unit = np.sqrt(np.average(speed**2, axis=1, weights=scale))  # back to that of local time
    at_nodes = model.noise(nodes) ** 2 / 2
    return Increments(
        lower=unit * at_nodes[:-1],
        upper=unit * at_nodes[1:] * np.exp(-rise.sum(axis=1)),
        source=unit * np.sum(scale * (x > origin), axis=1),
    )


def _extrapolated(name: str, cells: dict[int, Increments], paths: Outputs) -> list[np.ndarray]:
    total = np.zeros(len(paths[name]))
    for stride, (lower, upper, source) in cells.items():
        profile = paths[name][:, 1::stride]  # ends in a sentinel's column: 0, as at the threshold
        squares = (profile[:, :-1] * lower - profile[:, 1:] * upper - source) ** 2
        total += _EXTRAPOLATION[stride] * squares.sum(axis=1)
    return [total]
