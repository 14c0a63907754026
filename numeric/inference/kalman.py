"""The likelihood of samples that carry measurement noise, by the extended Kalman filter.

Trials are cut into lanes that are filtered side by side. Each starts early enough to have forgotten
its start by the time that its samples count.
"""

import math
from collections.abc import Iterator

import numpy as np

from numeric.inference.scoring import Climber, Score
from numeric.inference.transition import Increments, Transition
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

FORGETTING = 8  # memories of the filter before a lane counts; what is left is exp(-8)
LANE = 6  # times that, in samples that count
LANES_AT_ONCE = 20_000
NUDGE = 1e-6  # of a parameter's size, for its derivatives


class Kalman(Climber):
    """The last parameter is the variance of the measurement noise, which may pass through 0."""

    enough = 1e-4

    def __init__(self, transition: Transition, paths: Paths, stride: int, gain: float) -> None:
        self.transition, lead = transition, math.ceil(FORGETTING / min(gain, 1))
        lanes = [
            (i, max(first - lead, 0), first, min(first + LANE * lead, last))
            for i, last in enumerate((len(trial) - 1) // stride for trial in paths)
            for first in range(0, last, LANE * lead)
        ]
        shape = max(stop - start for _, start, _, stop in lanes) + 1, len(lanes)
        self.levels, self.times, self.counts = (
            np.empty(shape),
            np.empty(shape),
            np.zeros(shape, bool),
        )
        for lane, (i, start, first, stop) in enumerate(lanes):
            samples = stride * np.minimum(start + np.arange(shape[0]), stop)
            self.levels[:, lane] = paths[i][samples]
            self.times[:, lane] = paths.start_times[i] + paths.elapsed(i, samples)
            self.counts[first - start + 1 : stop - start + 1, lane] = True
        self.trial, self.steps = np.array([lane[0] for lane in lanes]), int(self.counts.sum())
        self.trials = len(paths)

    def _innovations(self, points: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Errors of prediction and their variances, with a row for each point of the parameters."""
        *values, nugget = points.T[:, :, None]
        for first in range(0, len(self.trial), LANES_AT_ONCE):
            lanes = slice(first, first + LANES_AT_ONCE)
            seen, times = self.levels[:, lanes], self.times[:, lanes]
            level, doubt = seen[0] + 0 * nugget, nugget
            for i in range(1, len(seen)):
                steps = Increments(level, times[i - 1], times[i] - times[i - 1], level, self.trial)
                change, spread, stretch = self.transition.propagated(steps, values)
                predicted = doubt * stretch**2 + spread
                error, variance = seen[i] - level - change, predicted + nugget
                gain = predicted / variance
                level, doubt = level + change + gain * error, predicted * (1 - gain)
                counts = self.counts[i, lanes]
                yield lanes, counts, np.where(counts, error, 0), np.where(counts, variance, 1)

    def __call__(self, values: Array) -> float:
        with np.errstate(all="ignore"):
            total = sum(
                np.sum(e * e / v + np.log(v)) for _, _, e, v in self._innovations(values[None])
            )
        return (
            float(-(total + self.steps * np.log(2 * np.pi)) / 2) if np.isfinite(total) else -np.inf
        )

    def score(self, values: Array, units: Array) -> Score:
        size, sizes = len(values), np.maximum(np.abs(values), units)
        nudges = NUDGE * np.where(sizes > 0, sizes, 1.0)[:, None]
        by_lane, (by_step, information) = (
            np.zeros((size, len(self.trial))),
            np.zeros((2, size, size)),
        )
        points = np.vstack([values, values + np.diag(nudges[:, 0])])
        with np.errstate(all="ignore"):
            for lanes, counts, error, variance in self._innovations(points):
                deviation = np.sqrt(variance[0])
                shift = (error[0] - error[1:]) / deviation / nudges
                stretch = (variance[1:] / variance[0] - 1) / nudges
                residual = error[0] / deviation
                gradients = shift * residual + stretch * (residual**2 - counts) / 2
                information += shift @ shift.T + stretch @ stretch.T / 2
                by_step += gradients @ gradients.T
                by_lane[:, lanes] += gradients
        by_trial = np.column_stack([np.bincount(self.trial, row, self.trials) for row in by_lane])
        return Score(by_trial, by_step, information, 1e-10)
