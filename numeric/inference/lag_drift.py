"""The drift to take out of increments at each lag, free of the bias of measurement noise.

An error in a sample is undone in the next, so a regression of increments on the level mistakes it
for a pull towards the middle. Summed over a long lag, that false drift outweighs the noise. The
level a whole lag earlier does not share the error, and serves as an instrument: for a diffusion,
residuals are uncorrelated with it too.
"""

import numpy as np

from numeric.inference.dynamics import Dynamics
from numeric.inference.steps import batches
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

_THINNING = 3  # nodes to a bin
_DAMPING = 0.05  # a squared correlation below which the instrument is too weak to follow
_BLOCKS = 10  # lags of data for each coefficient, below which the last drift is kept


def drift_by_lag(paths: Paths, lags: Array, dynamics: Dynamics) -> list[Array]:
    """The drift at the nodes, for each of the rising lags. Each corrects the one before."""
    centres, shapes = dynamics.nodes[::_THINNING], dynamics.node_shapes[::_THINNING]
    used = lags[lags * _BLOCKS * shapes.shape[1] <= paths.samples]
    if not len(used) or paths.samples <= 2 * len(paths):
        return [dynamics.node_drift] * len(lags)
    bins, edges = len(centres), (centres[1:] + centres[:-1]) / 2
    pairs, residuals = np.zeros((len(used), bins * bins)), np.zeros((len(used), bins))
    squares, count = np.zeros(len(used)), paths.samples - len(paths)
    for steps in batches(paths):
        now, position = np.searchsorted(edges, steps.before), np.arange(len(steps.before))
        first = np.maximum(position - steps.sample, 0)
        pull = np.interp(steps.before, dynamics.nodes, dynamics.node_drift)
        residual = (steps.change - pull * steps.duration) / paths.dt
        later = np.flatnonzero(position > first)  # a first step has no earlier level
        for row, lag in enumerate(used):
            earlier = now[np.maximum(later - lag, first[later])]
            pairs[row] += np.bincount(earlier * bins + now[later], minlength=bins * bins)
            residuals[row] += np.bincount(earlier, residual[later], bins)
            blocks = np.flatnonzero(np.append(True, steps.sample[1:] % lag == 0))
            squares[row] += np.sum(np.add.reduceat(residual, blocks) ** 2)

    correction, drifts = np.zeros(shapes.shape[1]), []
    # A false drift only adds to the variance, so the least so far is the best measure of chance.
    chances = np.minimum.accumulate(squares / count) * _by_chance(shapes.shape[1])
    for counts, sums, chance in zip(pairs.reshape(-1, bins, bins), residuals, chances, strict=True):
        instruments = shapes @ _whitening(shapes, counts.sum(axis=1))
        white = _whitening(shapes, counts.sum(axis=0))
        cross = instruments.T @ counts @ shapes
        left, correlation = sums @ instruments - cross @ correction, cross @ white
        if correction.any() or left @ left > chance:
            damped = correlation.T @ correlation + _DAMPING * np.eye(white.shape[1])
            correction = correction + white @ np.linalg.solve(damped, left @ correlation)
        drifts.append(dynamics.node_drift + dynamics.node_shapes @ correction)
    return drifts + drifts[-1:] * (len(lags) - len(used))


def _by_chance(freedom: int) -> float:
    """Four deviations above the mean of χ². Short of this, correcting only adds scatter."""
    return freedom + 4 * (2 * freedom) ** 0.5


def _whitening(shapes: Array, counts: Array) -> Array:
    """Combinations of the splines that are orthonormal over the samples."""
    sizes, directions = np.linalg.eigh((shapes.T * counts) @ shapes)
    seen = sizes > 1e-9 * sizes[-1]
    return directions[:, seen] / np.sqrt(sizes[seen])
