"""Finds the greatest likelihood of passage times, in any units and with no first guess."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from numeric.inference.passages.likelihood import DELAY, PassageLikelihood
from numeric.inference.passages.solvers import Constant, Rows
from numeric.inference.passages.trials import CENSORED
from numeric.inference.scoring import Climber, Score
from numeric.recordings.table import Array

NUDGE = 1e-6  # of a parameter's size, for the scores of the trials
STRAIGHT = 0.01  # the squared bend of a step, as a share of its own square, that is ignored
FLAT = 1e-9  # an eigenvalue of the correlations that the error of the nudges can leave
DRAWS, CLIMBS, SAMPLE = 250, 5, 400  # random starts, those that are climbed, and the trials used
FAINT = 0.2  # the relative change of the coefficients below which a start is penalised
OUTLIER = 1e-4  # the density, per typical time, below which no trial counts in the rough model


class _Tangent(NamedTuple):
    logs: Array
    scores: Array
    covariance: Array


class Ascent(Climber):
    """By the outer product of the trials' scores (Berndt, Hall, Hall and Hausman, 1974)."""

    def __init__(self, logs: Callable[[Array], Array], bounds: Array, enough: float) -> None:
        self._logs, self.bounds, self.enough = logs, bounds, enough
        self._last: tuple[bytes, Array] = (b"", np.zeros(0))
        self._tangent: _Tangent | None = None

    def logs(self, values: Array) -> Array:
        if values.tobytes() != self._last[0]:
            self._last = values.tobytes(), self._logs(values)
        return self._last[1]

    def __call__(self, values: Array) -> float:
        return float(self.logs(values).sum())

    def allowed(self, values: Array) -> Array:
        return np.clip(values, *self.bounds.T)

    def landings(self, values: Array, step: Array, straight: float = STRAIGHT) -> Iterator[Array]:
        """Ridges are curved, so the step is bent until the trials change as their scores say.

        This is the geodesic acceleration of Transtrum and Sethna, arXiv:1201.5885 (2012).
        """
        if self._tangent is not None and np.isfinite(logs := self.logs(values + step)).all():
            here, scores, covariance = self._tangent
            bend = covariance @ ((logs - here - scores @ step) @ scores)
            if np.sum((scores @ bend) ** 2) > straight * np.sum((scores @ step) ** 2):
                yield self.allowed(values + step - bend)
        yield values + step

    def weights(self) -> Array:
        """Of the trials, for a curvature that the bend of a ridge does not enter. 1 at the top."""
        assert self._tangent is not None
        _, scores, covariance = self._tangent
        return 1 - scores @ (covariance @ scores.sum(axis=0))

    def score(self, values: Array, units: Array) -> Score:
        """A parameter that presses on its bound has none."""
        sizes = np.maximum(abs(values), units)
        nudges = NUDGE * np.where(sizes > 0, sizes, 1.0)
        nudges = np.where(values + nudges > self.bounds[:, 1], -nudges, nudges)
        here, scores = self.logs(values), np.zeros((len(self.logs(values)), len(values)))
        with np.errstate(invalid="ignore"):
            for i in np.flatnonzero(self.bounds[:, 0] < self.bounds[:, 1]):
                for nudge in (nudges[i], -nudges[i]):
                    scores[:, i] = (
                        self._logs(values + nudge * (np.arange(len(values)) == i)) - here
                    ) / nudge
                    if np.isfinite(scores[:, i]).all():
                        break
            slope = scores.sum(axis=0)
            scores[
                :,
                ((values <= self.bounds[:, 0]) & (slope < 0))
                | ((values >= self.bounds[:, 1]) & (slope > 0)),
            ] = 0
        return self.touch(here, scores)

    def touch(self, logs: Array, scores: Array) -> Score:
        """Take these as the trials' terms and their gradients, for the steps that follow."""
        with np.errstate(invalid="ignore"):
            information = scores.T @ scores
            score = Score(scores.sum(axis=0)[None], information, information, FLAT)
        if np.isfinite(information).all():
            self._tangent = _Tangent(logs, scores, score.covariance(FLAT))
        return score


class Summit(NamedTuple):
    """Where a step of Newton's leads.

    Along `axes` the trials' scores have unit variance. There the curvature is nearly the same from
    point to point, however a ridge bends, so it need not be measured again.
    """

    values: Array
    axes: Array
    inverse: Array  # of minus the curvature
    left: float  # the squared distance that it moved, in standard errors

    @property
    def covariance(self) -> Array:
        return self.axes.T @ self.inverse @ self.axes


def summit(ascent: Ascent, values: Array, score: Score, stride: float) -> Summit | None:
    """With the observed curvature. None where that is not a maximum's."""
    axes, here, weights = _axes(score), ascent.logs(values), ascent.weights()
    for length in (stride, stride / 10):  # the longer may cross a bound
        with np.errstate(invalid="ignore"):
            slope, curvature = _differences(
                lambda step: ascent.logs(values + step) - here, length * axes, weights
            )
        if np.isfinite(curvature).all() and np.all(np.linalg.eigvalsh(curvature) < 0):
            return _newton(
                ascent, values, axes, slope / length, np.linalg.inv(-curvature) * length**2
            )
    return None


def closer(ascent: Ascent, last: Summit, stride: float) -> Summit | None:
    """Another step, with the last curvature."""
    here, steps = ascent.logs(last.values), stride * last.axes
    with np.errstate(invalid="ignore"):
        rises = np.array(
            [ascent.logs(last.values + s) - ascent.logs(last.values - s) for s in steps]
        )
    if not np.isfinite(rises).all():
        return None
    free = np.flatnonzero(last.axes.any(axis=0))
    scores = np.zeros((len(here), len(last.values)))
    scores[:, free] = np.linalg.solve(2 * steps[:, free], rises).T
    score = ascent.touch(here, scores)
    axes = _axes(score)
    if axes.shape != last.axes.shape:
        return None
    return _newton(ascent, last.values, axes, axes @ score.gradient, last.inverse)


def _axes(score: Score) -> Array:
    free = np.flatnonzero(score.units > 0)
    axes = np.zeros((len(free), len(score.units)))
    axes[:, free] = np.linalg.cholesky(score.covariance()[np.ix_(free, free)]).T
    return axes


def _newton(ascent: Ascent, values: Array, axes: Array, slope: Array, inverse: Array) -> Summit:
    top = next(ascent.landings(values, slope @ inverse @ axes, straight=0))
    return Summit(ascent.allowed(top), axes, inverse, slope @ inverse @ slope)


def _differences(
    change: Callable[[Array], Array], steps: Array, weights: Array
) -> tuple[Array, Array]:
    up, down = (np.array([change(way * step) for step in steps]) for way in (1, -1))
    curvature = np.diag((up + down) @ weights)
    for i, j in combinations(range(len(steps)), 2):
        both = (change(steps[i] + steps[j]) + change(-steps[i] - steps[j])) @ weights
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    return (up - down).sum(axis=1) / 2, curvature


def starting_points(
    likelihood: PassageLikelihood, guess: dict[str, float], bounds: Array
) -> list[Array]:
    """The best fits of a rough model, from random starts, in order."""
    if len(guess) == len(likelihood.names):
        return [np.clip([guess[name] for name in likelihood.names], *bounds.T)]
    held = np.array(
        [[guess[n]] * 2 if n in guess else b for n, b in zip(likelihood.names, bounds, strict=True)]
    )
    rough, draws = Ascent(_Frozen(likelihood), held, 0.05), _draws(likelihood, held)
    heights = np.array([rough(draw) for draw in draws])
    chosen = dict.fromkeys([0, *np.argsort(-heights)[:CLIMBS]])
    found = [rough.maximise(draws[i], 15)[:2] for i in chosen if np.isfinite(heights[i])]
    best = max((height for _, height in found), default=0)
    return [values for values, height in sorted(found, key=lambda item: max(best - item[1], 1))] + [
        draws[0]
    ]


def _draws(likelihood: PassageLikelihood, bounds: Array) -> Array:
    """Products of the sizes that the problem has. The first is the plainest."""
    trials, exit, random = likelihood.trials, likelihood.exit, np.random.default_rng(0)
    time, shape = np.median(trials.times), (DRAWS, len(likelihood.names))
    parts = sp.Tuple(exit.lower, exit.upper, exit.sde.noise, *likelihood.parts.values())
    lengths = [1.0, *(abs(float(n)) for n in parts.atoms(sp.Rational) if n != 0)]
    levels = [1.0, *(1 / abs(c).mean() for c in trials.conditions.values() if c.any())]
    draws = time ** random.choice([0, 0, 1, -1, -1, 0.5, -0.5, -0.5], shape) * random.choice(
        lengths, shape
    )
    draws *= (
        random.choice(levels, shape)
        * random.lognormal(0, 0.5, shape)
        * random.choice([1] * 7 + [-1], shape)
    )
    draws[0] = 1
    early = np.quantile(trials.times, 0.02 if likelihood.parts["lapse"] != 0 else 0)
    for i, symbol in enumerate(likelihood.symbols.values()):
        if symbol == likelihood.parts[DELAY]:
            draws[:, i] = early * np.append(0.7, random.uniform(0.3, 0.9, DRAWS - 1))
        elif symbol == likelihood.parts["lapse"]:
            draws[:, i] = 0.02
        elif symbol == likelihood.parts["x0"]:
            ends = [float(end.point) for end in exit.ends if end.point.is_Rational]
            draws[::2, i] = np.mean(ends) if len(ends) == 2 else 0
        elif symbol in likelihood.spreads.values():
            draws[:, i] = 0  # which the rough model does not see
    inside = np.isfinite(bounds).all(axis=1) & ((draws < bounds[:, 0]) | (draws > bounds[:, 1]))
    with np.errstate(invalid="ignore"):
        draws = np.where(
            inside, bounds[:, 0] + np.ptp(bounds, axis=1) * random.random(shape), draws
        )
    draws = np.where(draws < bounds[:, 0], bounds[:, 0] + abs(draws), draws)
    return np.where(draws > bounds[:, 1], bounds[:, 1] - abs(draws), draws)


class _Frozen:
    """The model with its coefficients as they are midway, penalised unless they vary a little."""

    def __init__(self, likelihood: PassageLikelihood) -> None:
        ended = np.flatnonzero(likelihood.trials.sides != CENSORED)
        rows = np.random.default_rng(0).permutation(ended)[:SAMPLE]
        self.likelihood, self.trials = likelihood, likelihood.trials.take(rows)
        self.solver, self.time = (
            Constant(likelihood.exit, likelihood.solver.names),
            np.median(self.trials.times),
        )
        self.is_exact = isinstance(likelihood.solver, Constant)

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            rows = self.likelihood.rows(values, self.trials)
            place, t, penalty = (0.0, 0.0, 0.0) if self.is_exact else self._midway(rows)
            logs = self.solver.log_density(
                rows._replace(times=np.maximum(rows.times, 1e-9 * self.time)), 0.0, place, t
            )
            # Far from the data it falls as a logarithm, so that there is a slope to climb.
            least = np.log(OUTLIER / self.time)
            logs = np.where(logs < least, least - np.log1p(least - logs), logs) - penalty
        return np.full(len(logs), -np.inf) if np.isnan(logs).any() else logs

    def _midway(self, rows: Rows) -> tuple[Array, float, Array]:
        fields, t = self.solver.fields, max(float(np.median(rows.times)), self.time / 10)
        first, later = (np.minimum(*self.solver.gaps(rows, when)) for when in (0.0, t))
        is_below, is_above = (end is not None for end in fields.ends)
        place = rows.start + first * (is_above - is_below) / 2
        spots = [(place, t / 2), (place - first / 3, 0.0), (place + first / 3, t)]
        drifts, noises = (
            [part(*spot, *rows.numbers) for spot in spots] for part in (fields.drift, fields.noise)
        )
        change = sum(
            abs(f - drifts[0]) * t / first + abs(np.log(abs(g / noises[0])))
            for f, g in zip(drifts, noises, strict=True)
        )
        change += abs(np.log(later / first))
        # Left alone, the climb would run to where nothing varies, as to an infinite time constant.
        faint = np.log(np.minimum(np.mean(change) / FAINT, 1)) if np.any(change) else 0.0
        return place, t / 2, np.log1p(np.maximum(change - 1, 0) ** 2) + np.log1p(faint**2)
