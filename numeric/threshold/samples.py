"""What the threshold simulators return."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.functions.function import vectorize
from derive.errors import AccuracyWarning, InputError
from derive.text.expressions import ExprLike, as_float
from derive.threshold import Threshold
from numeric.simulation.samples import Sample, mean_with_error

_LISTED_LEVELS = 8  # in a summary
_RESOLVED = 1.5  # standard steps between levels, from which increments are right to about 1%


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LocalTimeSample(Sample):
    """Occupation densities, as `simulate_local_time` gives them.

    Attributes
    ----------
    local_time : array
        Paths × levels. A row is one path's profile.
    levels : array
        The levels, as given.
    threshold : Threshold
        The problem, with the values of its parameters.
    blown_up, paths, steps, seed, dt, method
        As in a `PathSample`.
    """

    threshold: Threshold  # with the values of its parameters
    levels: np.ndarray
    local_time: np.ndarray

    def quadratic_variation(self, a: ExprLike = None) -> np.ndarray:
        """Each profile's sum of squared increments, from one level up to the threshold.

        It tends to [L]_a as the levels get closer, with an error in proportion to their spacing.
        The threshold, where the profile is 0, counts as the last level.

        Parameters
        ----------
        a : float, optional
            One of the levels; by default the lowest.

        Returns
        -------
        array
            A value a path.
        """
        b = float(self.threshold.b)
        levels, columns = np.unique(self.levels, return_index=True)
        start = levels.min(initial=b) if a is None else as_float(a, "the level")
        slack = 1e-9 * (b - float(self.threshold.origin))
        if not (np.abs(np.append(levels, b) - start) <= slack).any():
            raise InputError(f"{start:g} is not one of the sample's levels. Choose one of them.")
        chosen = levels >= start - slack
        self._warn_if_unresolved(levels[chosen & (levels <= b)])
        return np.sum(np.diff(self.local_time[:, columns[chosen]], append=0.0) ** 2, axis=1)

    def _warn_if_unresolved(self, levels: np.ndarray) -> None:
        """Transitions in the space variable are exact, however short."""

    def _by_level(self, name: str, values: np.ndarray) -> list[tuple[str, Any]]:
        if len(self.levels) > _LISTED_LEVELS:
            span = f"{self.levels.min():g} to {self.levels.max():g}"
            return [(name, f"at {len(self.levels):,} levels from {span}")]
        means = (
            "infinite" if np.isinf(column).all() else mean_with_error(column) for column in values.T
        )
        return [(f"mean {name} at {a:g}", m) for a, m in zip(self.levels, means, strict=True)]

    def _findings(self) -> list[tuple[str, Any]]:
        return self._by_level("local time", self.local_time)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ThresholdSample(LocalTimeSample):
    """Whole paths up to a threshold, as `simulate_threshold` gives them.

    A path that has not reached the threshold has what it had gathered when it was stopped. Its time
    is when that was, or infinity if it is known never to arrive.

    Attributes
    ----------
    time, last_zero : array
        The time of each path's arrival, and of its last visit to the origin.
    excursions, local_time : array
        Paths × levels.
    reached : array of bool
        The paths that arrived.
    levels, threshold, blown_up, paths, steps, seed, dt, method
        As in a `LocalTimeSample`.
    """

    time: np.ndarray
    last_zero: np.ndarray
    excursions: np.ndarray
    reached: np.ndarray

    @property
    def final_passage(self) -> np.ndarray:
        """The time from the last zero to the threshold; NaN for a path that has not reached it."""
        return np.where(self.reached, self.time - self.last_zero, np.nan)

    @property
    def running(self) -> int:
        """How many paths had not reached the threshold."""
        return int(np.sum(~self.reached & ~self.blown_up))

    def _warn_if_unresolved(self, levels: np.ndarray) -> None:
        sde = self.threshold.sde
        noise = np.abs(vectorize((sde.state, sde.time), sde.noise)(levels[:-1], 0.0))
        with np.errstate(all="ignore"):
            dt = np.fmin.reduce((np.diff(levels) / noise / _RESOLVED) ** 2, initial=np.inf)
        if dt < self.dt:
            warnings.warn(
                "The levels are closer than the steps resolve, so the quadratic variation may be "
                f"a tenth too low. Give a dt below {dt:.2g}, or use simulate_local_time.",
                AccuracyWarning,
                stacklevel=3,
            )

    def _findings(self) -> list[tuple[str, Any]]:
        bound = "at least " if self.running else ""
        time = "infinite" if np.isinf(self.time).any() else bound + mean_with_error(self.time)
        rows = [("mean time", time)]
        if self.reached.any():
            rows += [("mean final passage", mean_with_error(self.final_passage[self.reached]))]
        rows += self._by_level("excursions", self.excursions) + super()._findings()
        cut_short = ", whose statistics are cut short" if self.running else ""
        return [*rows, ("still running", f"{self.running:,}{cut_short}")]
