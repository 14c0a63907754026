"""What the paths did between samples.

Between two samples a diffusion is nearly a Brownian bridge. Drawing each bridge's highest and
lowest point restores, in law, the crossings that the samples missed.
"""

from typing import NamedTuple

import numpy as np

from numeric.inference.dynamics import Dynamics
from numeric.inference.grid import Grid
from numeric.inference.resampling import Resampler
from numeric.inference.steps import Steps, batches
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array


class Tally(NamedTuple):
    """Sums by group of trials, and the state in which each trial ended."""

    time: Array  # groups × cells
    excursions: Array  # groups × levels, counting the unfinished one and the final passage
    end: Array
    since_origin: Array  # the time since the trial was last at the origin, or since its start
    reached: Array  # the farthest that the last excursion went


def tally(
    paths: Paths,
    grid: Grid,
    origin: float,
    levels: Array,
    dynamics: Dynamics,
    resampler: Resampler,
    random: np.random.Generator,
    bridging: float = 1.0,
) -> Tally:
    """Follow every trial until it first touches the top of the grid, seen or not.

    `bridging` scales the variance between samples.
    """
    threshold = grid.nodes[-1]
    time = np.zeros((grid.rows, len(grid.widths)))
    excursions = np.zeros((grid.rows, len(levels)))
    end, since_origin, reached = np.zeros((3, len(paths)))
    for steps in batches(paths, whole_trials=True):
        middle = (steps.before + steps.after) / 2
        variance = (
            np.interp(middle, dynamics.nodes, dynamics.node_variance) * steps.duration * bridging
        )
        draws = random.standard_exponential((2, len(middle)))
        rise, fall = np.sqrt(steps.change**2 + 2 * variance * draws) / 2
        crosses = (middle + rise >= threshold) | (steps.after >= threshold)
        earlier = np.cumsum(crosses) - crosses
        alive = earlier == earlier[np.arange(len(earlier)) - steps.sample]
        high, low = (middle + rise)[alive], (middle - fall)[alive]
        steps, crosses, variance = steps.where(alive), crosses[alive], variance[alive]
        after = np.where(crosses, threshold, steps.after)

        point, share = _occupation(steps, variance, threshold, random)
        time += grid.in_cells(resampler.group_of[steps.trial], point, share * steps.duration)

        # Excursions are numbered through the batch. A step that touches the origin ends one.
        touches = (low <= origin) & (high >= origin)
        first = steps.sample == 0
        following = np.cumsum(touches.astype(np.intp) + first) - 1
        current = following - touches
        peak, trough = np.full((2, following[-1] + 1), origin)
        falling = steps.before > after
        np.maximum.at(peak, np.where(falling, current, following), high)
        np.minimum.at(trough, np.where(falling, following, current), low)
        owner = np.empty(len(peak), dtype=np.intp)
        owner[current], owner[following] = steps.trial, steps.trial
        for column, level in enumerate(levels):
            gets_there = peak >= level if level > origin else trough <= level
            excursions[:, column] += resampler.by_group(owner[gets_there])

        last = np.flatnonzero(np.append(first[1:], True))
        trials, final = steps.trial[last], following[last]
        latest = np.maximum.reduceat(
            np.where(touches, steps.elapsed + steps.duration / 2, 0), np.flatnonzero(first)
        )
        end[trials] = after[last]
        since_origin[trials] = (steps.elapsed + steps.duration * np.where(crosses, 0.5, 1))[
            last
        ] - latest
        reached[trials] = np.where(after[last] > origin, peak[final], trough[final])
    return Tally(time, excursions, end, since_origin, reached)


def _occupation(
    steps: Steps, variance: Array, threshold: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """A point of each bridge at a random time, and the chance that it had not yet met the
    threshold: together an unbiased sample of where the path spent the step."""
    part = 1 - random.random(len(variance))
    wander = np.sqrt(variance * part * (1 - part)) * random.standard_normal(len(variance))
    point = steps.before + part * steps.change + wander
    room = (threshold - steps.before) * np.maximum(threshold - point, 0)
    return point, -np.expm1(-2 * room / (variance * part))
