"""Maximises the likelihood of steps by Fisher scoring."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from numeric.inference.transition import Increments, Transition
from numeric.recordings.table import Array

_NUDGE = 1e-7  # of a parameter's size, for its derivatives
_CONVERGED = 1e-5  # the squared distance left to go, in standard errors
_NEARLY_CONVERGED = 0.25  # the same, where rounding or a kink hides the last bit
_FLAT = 1e-12  # an eigenvalue of the correlations that only the error of the nudges leaves
_TAKES_PART = 0.01  # a parameter's share in a flat direction, from which it is named
_UNDAMPED = 1e-14  # only keeps the information invertible
_WIDEST = 1e6  # times its value: the largest size that a parameter is given


class Score(NamedTuple):
    """The gradient of the log-likelihood in parts that are independent, and the information."""

    by_trial: Array
    by_step: Array  # the sum of each step's gradient times itself
    information: Array
    flat: float = _FLAT

    @property
    def gradient(self) -> Array:
        return self.by_trial.sum(axis=0)

    @property
    def units(self) -> Array:
        """Each parameter's standard error if the others were known; 0 if it has no effect."""
        diagonal = np.diag(self.information)
        return np.where(diagonal > 0, diagonal, np.inf) ** -0.5

    @property
    def correlation(self) -> Array:
        return self.information * self.units * self.units[:, None]

    @property
    def undetermined(self) -> Array:
        """Which parameters can move, alone or together, with no effect on the model."""
        sizes, directions = np.linalg.eigh(np.nan_to_num(self.correlation))
        return np.linalg.norm(directions[:, sizes < self.flat], axis=1) > _TAKES_PART

    def covariance(self, damping: float = _UNDAMPED) -> Array:
        """The inverse of the information."""
        inverse = np.linalg.inv(self.correlation + damping * np.eye(len(self.units)))
        return inverse * self.units * self.units[:, None]

    def step(self, damping: float = _UNDAMPED) -> Array:
        return self.covariance(damping) @ self.gradient


class Climber(ABC):
    """A log-likelihood that can be maximised."""

    enough = _CONVERGED

    @abstractmethod
    def __call__(self, values: Array) -> float: ...

    @abstractmethod
    def score(self, values: Array, units: Array) -> Score: ...

    def allowed(self, values: Array) -> Array:
        """The nearest values within any bounds."""
        return values

    def landings(self, values: Array, step: Array) -> Iterable[Array]:
        """Where to try for the gain that a step promises."""
        return [values + step]

    def maximise(
        self, values: Array, iterations: int, free: Array | None = None
    ) -> tuple[Array, float, bool]:
        """The best parameters from this start, their log-likelihood, and whether they converged."""
        height, units, damping = self(values), np.zeros(len(values)), _UNDAMPED
        for _ in range(iterations if np.isfinite(height) else 0):
            score = self.score(values, units)
            if not (np.isfinite(score.information).all() and np.isfinite(score.gradient).all()):
                break
            if free is not None:
                score = score._replace(information=score.information * np.outer(free, free))
            units = np.minimum(score.units, _WIDEST * np.maximum(np.abs(values), units))
            with np.errstate(all="ignore"):
                left = score.gradient @ score.step(score.flat)
                if left < self.enough:
                    return values, height, True
                found = self._climb(values, height, score, damping)
            if found is None:
                return values, height, bool(left < _NEARLY_CONVERGED)
            values, height, damping = found
        return values, height, False

    def _climb(
        self, values: Array, height: float, score: Score, damping: float
    ) -> tuple[Array, float, float] | None:
        """Levenberg and Marquardt's step: shorter and steeper until it gains about what it
        promised, so that it cannot leap over a pole such as that of 1/tau."""
        while damping < 1 / _UNDAMPED:
            for length in (1, 0.25):
                step = self.allowed(values + length * score.step(damping)) - values
                promised = step @ (score.gradient - score.information @ step / 2)
                for place in self.landings(values, step):
                    if (reached := self(place)) > height + max(promised, 0) / 4:
                        return place, reached, max(damping / 1000, _UNDAMPED)
            damping *= 100
        return None


class Likelihood(Climber):
    """The likelihood of the increments that `source()` yields, as a function of the parameters."""

    def __init__(
        self, transition: Transition, source: Callable[[], Iterable[Increments]], trials: int
    ) -> None:
        self.transition, self.source, self.trials = transition, source, trials

    def __call__(self, values: Array) -> float:
        """The log-likelihood; -inf where the model is undefined or has no noise at a sample."""
        total = 0.0
        with np.errstate(all="ignore"):
            for steps in self.source():
                mean, variance = self.transition.moments(steps, values)
                squares = (steps.change - mean) ** 2 + steps.scatter
                total -= (
                    np.sum(steps.weight * (squares / variance + np.log(2 * np.pi * variance))) / 2
                )
        return float(total) if np.isfinite(total) else -np.inf

    def score(self, values: Array, units: Array, full_step: float | None = None) -> Score:
        """The score. With `full_step`, a trial's short last step tells less about the variance: it
        is short because it was large, and only this weight leaves the noise unbiased."""
        size = len(values)
        nudges = _NUDGE * np.maximum(np.abs(values), units)
        nudges[nudges == 0] = _NUDGE
        by_trial, (by_step, information) = np.zeros((self.trials, size)), np.zeros((2, size, size))
        with np.errstate(all="ignore"):
            for steps in self.source():
                mean, variance = self.transition.moments(steps, values)
                moved = np.array(
                    [self.transition.moments(steps, values + n) for n in np.diag(nudges)]
                )
                deviation = np.sqrt(variance)
                shift = (moved[:, 0] - mean) / deviation / nudges[:, None]
                stretch = (moved[:, 1] / variance - 1) / nudges[:, None]
                share = steps.weight * (steps.duration / full_step if full_step else 1.0) / 2
                residual = (steps.change - mean) / deviation
                excess = residual**2 + steps.scatter / variance - 1
                gradients = shift * (steps.weight * residual) + stretch * (share * excess)
                information += (shift * steps.weight) @ shift.T + (stretch * share) @ stretch.T
                by_step += gradients @ gradients.T
                first = steps.trial[0]
                for column, gradient in enumerate(gradients):
                    sums = np.bincount(steps.trial - first, gradient)
                    by_trial[first : first + len(sums), column] += sums
        return Score(by_trial, by_step, information)

    def first_units(self, values: Array) -> Array:
        """A size for each parameter, from the first batch: a value near 0 gives none."""
        first = Likelihood(self.transition, lambda: islice(self.source(), 1), self.trials)
        units = np.nan_to_num(first.score(values, np.zeros(len(values))).units)
        return np.minimum(units, _WIDEST * np.abs(values))
