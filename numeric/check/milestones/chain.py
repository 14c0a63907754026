"""The chain of levels: its equations, and the sums over paths that give their coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codegen.kernel.design import Status
from numeric.check.controls import controlled
from numeric.check.experiment import Ensemble, Inconclusive, Measure, Outputs
from numeric.check.milestones import levels
from numeric.check.tally import SampleMean, Tally
from numeric.simulation.settings import Settings

Columns = Callable[[Outputs], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Links:
    """Means for each level: of going up, of going nowhere, and then of a quantity's own columns."""

    means: np.ndarray
    start: int

    def solve(self, source: np.ndarray | float = 0.0, ends: Sequence[float] = (0, 0)) -> np.ndarray:
        """u = up × u(next) + down × u(last) + source at each level, with the values at both ends.

        Nothing is subtracted, as in Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985).
        """
        rows, escape, gathered = [], 1.0, ends[0]
        sources = np.broadcast_to(source, len(self.means)).tolist()
        for (up, lost), own in zip(self.means[:, :2].tolist(), sources, strict=True):
            down = max(1 - up - lost, 0.0)
            if not (leaving := up + lost + down * escape):
                return np.full(len(sources) + 2, math.nan)
            escape, gathered = (lost + down * escape) / leaving, (own + down * gathered) / leaving
            rows.append((up / leaving, gathered))
        values = [ends[1]]
        for share, gathered in reversed(rows):
            values.append(share * values[-1] + gathered)
        return np.array([ends[0], *values[::-1]])

    def at_start(self, values: np.ndarray) -> float:
        return float(values[self.start + 1])


def moves(paths: Outputs) -> list[np.ndarray]:
    """Whether each path went up, and whether it was killed."""
    status = paths["status"]
    return [
        (status == Status.UPPER) | (status == Status.PAST_UPPER_CUTOFF),
        status == Status.KILLED,
    ]


class Ladder:
    """An ensemble for each level, from the start of `whole` to its ends."""

    def __init__(
        self,
        whole: Ensemble,
        needed: Sequence[int],
        settings: Settings,
        through: float | None = None,
    ) -> None:
        if whole.events and whole.events.reset_rate != 0:
            raise Inconclusive("Paths that are reset do not pass from level to level.")
        self.levels, self.settings = levels.place(whole, needed, settings, through), settings
        self.start = self.levels.index(whole.survey().x0)
        around = [None, *self.levels, None]
        self.rungs = [
            levels.between(whole, x, around[i], around[i + 2]) for i, x in enumerate(self.levels)
        ]

    def links(self, means: np.ndarray) -> Links:
        return Links(means.reshape(len(self.rungs), -1), self.start)

    def measure(
        self, columns: Columns | Sequence[Columns], value: Callable[[Links], float]
    ) -> Measure:
        """A function of the means of some columns, which begin with those of `moves`."""
        each = columns if isinstance(columns, Sequence) else [columns] * len(self.rungs)
        parts = [
            controlled(Measure((rung,), own), self.settings, levels.TRIAL_STEPS)
            for rung, own in zip(self.rungs, each, strict=True)
        ]

        def statistic(means: np.ndarray) -> float:
            return value(self.links(means))

        return replace(
            parts[0], ensembles=tuple(self.rungs), statistic=statistic, parts=tuple(parts)
        )


class ChainTally(Tally):
    """The tally of one measure whose parts are independent, each with the same number of paths."""

    def __init__(
        self,
        measures: Sequence[Measure],
        settings: Settings,
        halvings: int,
        max_steps: float,
        centres: Sequence[np.ndarray | float],
    ) -> None:
        ((self._whole,), (centre,)) = measures, centres
        count = len(self._whole.parts)
        own = list(np.reshape(centre, (count, -1))) if np.ndim(centre) else [0.0] * count
        super().__init__(self._whole.parts, settings, halvings, max_steps, own)
        self.dts = [min(self.dts)]

    def estimate(
        self, index: int, statistic: Callable[[np.ndarray], float] | None = None
    ) -> SampleMean:
        from scipy.linalg import block_diag

        parts = [self.moments(i) for i in range(len(self._whole.parts))]
        means, covariances, shares, counts = zip(*parts, strict=True)
        whole = np.concatenate(means), block_diag(*covariances), np.concatenate(shares)
        return self.summary(statistic or self._whole.statistic, *whole, np.sum(counts, axis=0))
