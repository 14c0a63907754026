"""The realised quadratic variation of local-time profiles, in the limit of close levels.

Local time is drawn at each level itself, so no bin smooths the profile. What a grid does add is
the square of the profile's drift, in proportion to the spacing. Sums over every level, every
second and every fourth are extrapolated to no spacing, which removes that and the next term.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from codegen.kernel.level_observers import FineProfile
from numeric.check.experiment import Inconclusive, Leg, Measure, Outputs
from numeric.simulation.model import Model
from numeric.simulation.scales import interior
from numeric.threshold import levels

_WEIGHTS = {1: 8 / 3, 2: -2.0, 4: 1 / 3}  # by stride
_FEWEST_CELLS = 12
_MOST_CELLS = 4096
_CHANGE = 0.12  # the most that the logarithm of the mean profile may change across a cell
_FLOOR = 1e-3  # the error that extrapolation leaves is about _CHANGE³/3
_COST = 5.0  # of a step, in ordinary steps


def measure(leg: Leg, level: float) -> Measure:
    """The mean quadratic variation from a level up to the upper end of a leg."""
    lower, upper = (end.position for end in leg.survey().ends)
    if not lower < level < upper:
        raise Inconclusive("The level is an end of the path's range. Choose one inside it.")
    # The profile's drift changes at the origin, so that is a node of the coarsest grid too.
    knots = sorted({level, max(level, leg.x0), upper})
    parts = [_grid(leg.model, *pair, (upper - level) / _FEWEST_CELLS) for pair in pairwise(knots)]
    marks = levels.with_sentinels(np.concatenate(parts))
    name = leg.new_name()
    inputs = levels.profile_inputs(name, marks, leg.x0) | {
        f"{name}.first": level,
        f"{name}.spacing": marks[2] - marks[1],
        f"{name}.last": upper - marks[-2],
        "longest dt": math.inf,
    }
    leg.landmarks.append(level)
    leg.step_cost = max(leg.step_cost, _COST)
    leg.watch(FineProfile(name), {name: len(marks)}, lambda *_: inputs)
    return Measure((leg,), partial(_extrapolated, name), floor=_FLOOR)


def _grid(model: Model, low: float, high: float, widest: float) -> np.ndarray:
    """Levels from `low` to just short of `high`, a multiple of four, closer where need be."""
    x = interior(low, high, 4096 if model.is_elementary else 256)
    dx, noise = x[1] - x[0], model.noise(x)
    with np.errstate(all="ignore"):
        growth, change = 2 * model.drift(x) / noise**2, 2 * np.gradient(np.log(noise), dx)
        bend = np.minimum(np.abs(np.gradient(growth, dx)), 1 / widest**2)  # a jump has no scale
        density = np.sqrt((growth**2 + change**2 + bend) / _CHANGE**2 + 1 / widest**2)
    count = np.append(0.0, np.cumsum(density) * dx)
    if not count[-1] <= _MOST_CELLS:
        raise Inconclusive(
            f"The profile changes too fast for {_MOST_CELLS:,} levels to resolve it. "
            "Use .verify(), or check with stronger noise or a higher level."
        )
    cells = 4 * math.ceil(count[-1] / 4 - 1e-9)
    return np.interp(
        np.arange(cells) * count[-1] / cells, count, np.linspace(low, high, len(count))
    )


def _extrapolated(name: str, paths: Outputs) -> list[np.ndarray]:
    profile = paths[name][:, 1:]  # ends in a sentinel's column: 0, as at the threshold
    sums = (
        w * np.sum(np.diff(profile[:, ::stride]) ** 2, axis=1) for stride, w in _WEIGHTS.items()
    )
    return [np.sum(list(sums), axis=0)]
