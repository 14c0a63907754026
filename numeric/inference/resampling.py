"""Intervals from resampling whole trials."""

from typing import Any, NamedTuple

import numpy as np

from numeric.recordings.table import Array

CONFIDENCE = 0.95
NORMAL_QUANTILE = 1.959963984540054
RESAMPLES = 1000
MAX_GROUPS = 500  # more trials than this are resampled in runs of neighbours
STUDENTISED = 150  # groups; with more, percentiles serve
FEW_TRIALS = 20  # below this, intervals are too narrow and tests too weak


class Measurement(float):
    """A measured number with its 95% interval, from `.lower` to `.upper`."""

    lower: float
    upper: float

    def __new__(cls, value: float, lower: float, upper: float) -> "Measurement":
        self = super().__new__(cls, value)
        self.lower, self.upper = float(lower), float(upper)
        return self

    def __getnewargs__(self) -> Any:
        return float(self), self.lower, self.upper

    @property
    def value(self) -> float:
        """The number alone."""
        return float(self)

    @property
    def stderr(self) -> float:
        """The standard error that the interval's width implies."""
        return (self.upper - self.lower) / (2 * NORMAL_QUANTILE)

    def __repr__(self) -> str:
        return f"{self.value:.4g} [{self.lower:.4g}, {self.upper:.4g}]"

    __str__ = __repr__


class Profile(NamedTuple):
    """A quantity measured at several levels, with a 95% interval at each."""

    levels: Array
    value: Array
    lower: Array
    upper: Array

    def at(self, index: int) -> Measurement:
        """The measurement at `levels[index]`."""
        return Measurement(self.value[index], self.lower[index], self.upper[index])


class Resampler:
    """Sums over trials, as recorded (row 0) and in each resample (the other rows)."""

    def __init__(self, trials: int, random: np.random.Generator) -> None:
        self.groups = min(trials, MAX_GROUPS)
        self.group_of = np.arange(trials) * self.groups // trials
        draws = random.integers(self.groups, size=(RESAMPLES, self.groups))
        counts = [np.bincount(row, minlength=self.groups) for row in draws]
        self._weights = np.vstack([np.ones(self.groups), *counts])

    def by_group(self, trial: Array, values: Array | None = None) -> Array:
        """The sum of values in each group of trials; without values, their count."""
        return np.bincount(self.group_of[trial], values, self.groups).astype(float)

    def totals(self, by_group: Array) -> Array:
        """Sums over the first axis, which runs over groups."""
        return np.tensordot(self._weights, by_group, 1)

    @staticmethod
    def normals() -> Array:
        """A normal deviate for each resample, from even quantiles, and 0 for the record."""
        from scipy.special import ndtri

        return np.append(0.0, ndtri((np.arange(RESAMPLES) + 0.5) / RESAMPLES))

    def widening(self, confidence: float = CONFIDENCE) -> float:
        """The factor by which a normal interval must grow, since the trials are finitely many."""
        from scipy.special import ndtri, stdtrit

        if self.groups < 2:
            return np.nan
        tail, freedom = (1 + confidence) / 2, self.groups - 1
        return float(stdtrit(freedom, tail) / ndtri(tail) * np.sqrt(self.groups / freedom))

    def interval(self, rows: Array) -> tuple[Any, Any, Any]:
        """The value, and the ends of its percentile interval."""
        from scipy.special import ndtr

        if self.groups < 2:
            return rows[0], rows[0] * np.nan, rows[0] * np.nan
        tail = max(float(ndtr(-NORMAL_QUANTILE * self.widening())), 1 / RESAMPLES)
        # A resample that holds no passage has no finite mean.
        draws = np.where(np.isnan(rows[1:]), np.inf, rows[1:])
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="nearest")
        unknown = np.where(np.isnan(rows[0]), np.nan, 0)
        return rows[0], lower + unknown, upper + unknown

    def skewed_interval(self, rows: Array) -> tuple[Any, Any, Any]:
        """The same for a positive mean with a long tail, by the bootstrap of Student's t.

        Few trials seldom show the tail, and then understate both the mean and its error. Each
        resample's own error comes from the groups' influences, which a regression finds.
        """
        value, lower, upper = self.interval(rows)
        is_known = np.isfinite(rows[1:])
        if not (5 <= self.groups <= STUDENTISED and np.isfinite(value) and is_known.mean() > 0.99):
            return value, lower, upper
        counts, changes = self._weights[1:][is_known], rows[1:][is_known] - value
        influence = np.linalg.lstsq(counts - 1, changes - changes.mean())[0]
        squares = counts @ influence**2 - (counts @ influence) ** 2 / self.groups
        with np.errstate(all="ignore"):
            low, high = np.quantile(
                changes / np.sqrt(squares), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
            )
        error = np.linalg.norm(influence)
        return (
            value,
            np.fmin(lower, max(value - high * error, 0)),
            np.fmax(upper, value - low * error),
        )
