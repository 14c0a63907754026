"""Tests of a model on its own residuals, which under the true model have mean 0 at every level."""

import numpy as np

from derive.sde import SDE
from numeric.inference.curve import spline_basis
from numeric.inference.infer import Inference
from numeric.inference.steps import batches
from numeric.inference.transition import Increments, Transition
from numeric.recordings.table import Array

_PIECES = 3


def residual_tests(sde: SDE, found: Inference) -> tuple[float, float]:
    """The p-values of the drift and of the noise; 0 if the model cannot produce some step."""
    paths, transition, span = found.paths, Transition(sde, "linearised"), found.drift.span
    basis = spline_basis(span, span, _PIECES)
    width = _PIECES + 3
    sums = np.zeros((2, width + 1, len(paths)))
    typical = paths.dt * paths.samples / len(paths)
    for batch in batches(paths, found.lag):
        steps = Increments.of(batch, paths)
        mean, variance = transition.moments(steps, [])
        if not (np.isfinite(mean).all() and np.all(variance > 0) and np.isfinite(variance).all()):
            return 0.0, 0.0
        share = 1.0 if paths.uneven else steps.duration / (found.lag * paths.dt)
        error = steps.change - mean
        scores = error * steps.duration / variance, share * (error**2 / variance - 1)
        # The last probe is the time into the trial: it finds ramps, adaptation and mixed trials.
        age = np.minimum(batch.elapsed / typical, 2)
        for row, probe in enumerate([*basis(np.clip(steps.level, *span)).T, age]):
            for kind, score in enumerate(scores):
                sums[kind, row] += np.bincount(steps.trial, probe * score, len(paths))
    return _mean_is_zero(sums[0]), _mean_is_zero(sums[1])


def mean_noise(sde: SDE, found: Inference) -> float:
    """The root mean square of the model's noise along the trials."""
    euler, variation, time = Transition(sde, "euler"), 0.0, 0.0
    for batch in batches(found.paths):
        variation += euler.moments(Increments.of(batch, found.paths), [])[1].sum()
        time += batch.duration.sum()
    return float(np.sqrt(variation / time)) if variation >= 0 else np.nan


def _mean_is_zero(by_trial: Array) -> float:
    """Hotelling's test, with a column for each trial; NaN if there are too few."""
    from scipy.special import betaincc

    trials = by_trial.shape[1]
    scaled = by_trial.T / np.maximum(np.linalg.norm(by_trial, axis=1), 1e-300)
    weights, _, rank, _ = np.linalg.lstsq(scaled, np.ones(trials), rcond=1e-8)
    if trials <= rank + 1:
        return np.nan
    explained = min(np.mean(scaled @ weights), 1)
    return float(betaincc(rank / 2, (trials - rank) / 2, max(explained, 0)))
