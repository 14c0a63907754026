"""Finds where to start a fit, whatever the units of the recordings."""

from collections.abc import Iterable, Iterator

import numpy as np

from numeric.inference.scoring import Likelihood
from numeric.inference.transition import Increments, Transition
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

# Random starts that are scored, the best of them that are climbed, and the climbs that must agree
# to end the search early. Tuned on the models of the tests, in several units.
_DRAWS, _CLIMBS, _AGREEING = 300, 24, 4
_TIE = 0.01  # in log-likelihood


def starting_points(
    euler: Transition, paths: Paths, increments: Iterable[Increments], guess: dict[str, float]
) -> list[Array]:
    """The maxima found from many starts on a summary of the data, the best first."""
    summary = _summarise(paths, increments, euler.uses_time)
    likelihood = Likelihood(euler, lambda: [summary], 1)
    found: list[tuple[float, Array]] = []
    sound: list[float] = []
    for start in _candidates(euler, summary, paths, guess):
        # Until the noise is about right, its gains hide any harm done to the drift.
        start = likelihood.maximise(start, 40, euler.noise_only)[0]
        values, height, converged = likelihood.maximise(start, 60)
        if not np.isfinite(height):
            continue
        found.append((height, values))
        if converged and not likelihood.score(values, 0 * values).undetermined.any():
            sound.append(height)
        best = max(h for h, _ in found)
        if sum(h > best - _TIE for h in sound) >= _AGREEING and len(found) >= 2 * _AGREEING:
            break
    # Among equals the earliest wins: it is the user's guess, or the plainest.
    best = max((h for h, _ in found), default=0)
    return [values for h, values in sorted(found, key=lambda item: max(best - item[0], _TIE))]


def _promise(euler: Transition, steps: Increments, values: Array) -> float:
    """The log-likelihood, up to a constant, if the noise were scaled to suit."""
    with np.errstate(all="ignore"):
        mean, variance = euler.moments(steps, values)
        squares = ((steps.change - mean) ** 2 + steps.scatter) / variance
        misfit = np.log(np.sum(steps.weight * squares) * variance) @ steps.weight
    return -float(misfit) if np.isfinite(misfit) else -np.inf


def _candidates(
    euler: Transition, summary: Increments, paths: Paths, guess: dict[str, float]
) -> Iterator[Array]:
    names = euler.names
    yield np.array([guess.get(name, 1.0) for name in names])
    if len(guess) == len(names):
        return
    level = np.average(summary.level, weights=summary.weight)
    width = np.ptp(summary.level) / 4 or 1.0
    noise = np.sqrt(
        np.sum(summary.weight * summary.scatter) / np.sum(summary.weight * summary.duration)
    )
    length = paths.dt * paths.samples / len(paths)
    sizes = np.abs([1, 1, level, width, 1 / width, noise, length, 1 / length, width / length])
    random = np.random.default_rng(0)
    shape = (_DRAWS, len(names))
    draws = random.choice(sizes, shape) * random.lognormal(0, 0.7, shape)
    draws *= random.choice([1, 1, 1, -1], shape)
    levels = random.choice(summary.level, shape)
    draws = np.where(random.random(shape) < 0.15, levels, draws)
    for name, value in guess.items():
        draws[:, names.index(name)] = value
    heights = np.array([_promise(euler, summary, draw) for draw in draws])
    order = np.argsort(-heights)[:_CLIMBS]
    yield from draws[order[np.isfinite(heights[order])]]


def _summarise(paths: Paths, increments: Iterable[Increments], by_time: bool) -> Increments:
    """Steps pooled by level, and by time if it matters. Unlike a subsample, this keeps nearly all
    that they say about the drift."""
    shape = (40, 40) if by_time else (200, 1)
    low, high = min(map(np.min, paths)), max(map(np.max, paths))
    first = paths.start_times.min()
    last = (
        paths.start_times.max()
        + paths.dt
        + max(paths.elapsed(i, len(v) - 1) for i, v in enumerate(paths))
    )
    sums = np.zeros((6, shape[0] * shape[1]))
    for steps in increments:
        row = ((steps.level - low) / (high - low) * (shape[0] - 1e-6)).astype(np.intp)
        column = ((steps.time - first) / (last - first) * (shape[1] - 1e-6)).astype(np.intp)
        fields = (None, steps.level, steps.time, steps.duration, steps.change, steps.change**2)
        sums += [np.bincount(row * shape[1] + column, field, sums.shape[1]) for field in fields]
    count, *totals = sums[:, sums[0] > 0]
    level, time, duration, change, square = totals / count
    trial = np.zeros(len(count), dtype=np.intp)
    return Increments(
        level, time, duration, change, trial, count, np.maximum(square - change**2, 0)
    )
