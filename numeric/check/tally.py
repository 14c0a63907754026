"""Running sums over paths, in bounded memory and in an order that no executor can change."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from codegen.kernel.design import Kind, Status
from numeric.check.experiment import Measure, Outputs
from numeric.simulation.edges import End
from numeric.simulation.job import Job
from numeric.simulation.outcomes import exits
from numeric.simulation.running import in_chunks
from numeric.simulation.settings import Settings

BLOCK = 256  # paths are summed in blocks, and the blocks in order, whatever the chunks
_SHARED_ROOM = 16  # chunks of many ensembles may be so many times larger, to keep calls few


class _Recipe(NamedTuple):
    ensembles: list[int]
    columns: Callable[..., Sequence[np.ndarray]]
    slack: Callable[..., np.ndarray]
    centre: np.ndarray | float  # near the mean, so that squares about it do not cancel


def _blocks(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Blocks × rows of sums."""
    starts = np.arange(0, len(rows[0]), BLOCK)
    return np.add.reduceat(np.array(rows, dtype=float), starts, axis=1).T


def outputs_of(arrays: dict[str, np.ndarray], ends: Sequence[End], span: float) -> Outputs:
    paths = {name: a[:, 0] if a.shape[1] == 1 else a for name, a in arrays.items()}
    paths["time"], paths["side"] = exits(ends, span, arrays)
    paths["stopped"] = (paths["status"] == Status.STEP_LIMIT) | (paths["status"] == Status.BLOWN_UP)
    if ends:  # without any, to last the whole span is all that a path can do
        paths["stopped"] |= (paths["status"] == Status.TIME_UP) | (
            (paths["side"] == 0) & (paths["time"] == span) & math.isfinite(span)
        )
    return paths


@dataclass(frozen=True)
class _Task:
    """Runs on a worker, and returns sums by block and maxima: first the run's, then a measure's."""

    ensembles: list[tuple[Job, Sequence[End], float]]
    recipes: list[_Recipe]
    offset: int = 0

    def __call__(
        self, first: int, count: int, interrupt: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        ensembles = [
            outputs_of(job(self.offset + first, count, interrupt), ends, span)
            for job, ends, span in self.ensembles
        ]
        steps = np.sum([paths["steps"] for paths in ensembles], axis=0)
        parts = [(_blocks([steps]), steps.max(keepdims=True))]
        with np.errstate(all="ignore"):
            for recipe in self.recipes:
                own = [ensembles[index] for index in recipe.ensembles]
                values = (np.array(recipe.columns(*own), dtype=float).T - recipe.centre).T
                products = [a * b for a in values for b in values]
                stopped, blown = (
                    np.any([test(paths) for paths in own], axis=0)
                    for test in (lambda p: p["stopped"], lambda p: p["status"] == Status.BLOWN_UP)
                )
                sums = _blocks([recipe.slack(*own), stopped, blown, *values, *products])
                parts.append((sums, (values**2).max(axis=1)))
        return parts


class SampleMean(NamedTuple):
    """A measure at one step size."""

    value: float
    error: float  # the standard error of sampling
    slack: float  # the most by which stopped paths could move it
    stopped: int
    blown_up: int
    largest_share: float  # of a variance, due to a single path
    means: np.ndarray
    spread: float  # the standard error that a single path would have


class Tally:
    """The measures at one step size, over as many paths as have been added."""

    def __init__(
        self,
        measures: Sequence[Measure],
        settings: Settings,
        halvings: int,
        max_steps: float,
        centres: Sequence[np.ndarray | float],
    ) -> None:
        self._measures, self._settings = measures, settings
        ensembles = list(
            dict.fromkeys(ensemble for measure in measures for ensemble in measure.ensembles)
        )
        jobs = [
            ensemble.job(settings, halvings, 1 + 64 * index + halvings % 64, max_steps)
            for index, ensemble in enumerate(ensembles)
        ]
        for job in jobs:
            job.compile()
        self._task = _Task(
            [
                (job, ensemble.surveyed_ends, ensemble.span)
                for job, ensemble in zip(jobs, ensembles, strict=True)
            ],
            [
                _Recipe(
                    [ensembles.index(ensemble) for ensemble in m.ensembles],
                    m.columns,
                    m.slack,
                    centre,
                )
                for m, centre in zip(measures, centres, strict=True)
            ],
        )
        self.dts = [
            jobs[ensembles.index(measure.ensembles[0])].inputs["dt"] for measure in measures
        ]
        dear = any(
            Kind.SINGULAR in job.design.kinds or ensemble.model.formulas.tables
            for job, ensemble in zip(jobs, ensembles, strict=True)
        )
        self._step_cost = max(3.0 if dear else 1.0, *(ensemble.step_cost for ensemble in ensembles))
        self.paths = 0
        self._sums: dict[int, np.ndarray] = {}
        self._maxima: dict[int, np.ndarray] = {}

    def grow_to(self, paths: int, *, quietly: bool = False) -> None:
        """Add paths until there are so many."""
        if paths <= self.paths:
            return
        settings = replace(self._settings, paths=paths - self.paths)
        settings = replace(settings, progress=False) if quietly else settings
        task = replace(self._task, offset=self.paths)
        row_bytes = 32 * sum(sum(job.columns.values()) for job, _, _ in task.ensembles)
        row_bytes //= min(len(task.ensembles), _SHARED_ROOM)
        with contextlib.closing(in_chunks(task, settings, row_bytes, BLOCK)) as chunks:
            for _, parts in chunks:
                for index, (sums, maxima) in enumerate(parts):
                    with np.errstate(all="ignore"):
                        sums[0] += self._sums.get(index, 0.0)
                        self._sums[index] = np.cumsum(sums, axis=0)[-1]
                    self._maxima[index] = np.maximum(maxima, self._maxima.get(index, 0.0))
        self.paths = paths

    @property
    def steps_per_path(self) -> float:
        """The mean, over all ensembles together."""
        return float(self._sums[0][0] / self.paths)

    @property
    def cost_per_path(self) -> float:
        """In ordinary steps. Starting and summing a path costs about 20."""
        return self.steps_per_path * self._step_cost + 20

    @property
    def most_steps(self) -> float:
        """Of the longest path."""
        return float(self._maxima[0][0])

    def estimate(self, index: int) -> SampleMean:
        return self.summary(self._measures[index].statistic, *self.moments(index))

    def moments(self, index: int) -> tuple[np.ndarray, ...]:
        """A measure's means, their covariance, the largest share of one path in the variance of
        each, and the sums of the slack and of the paths that were stopped and that blew up."""
        sums, maxima, n = self._sums[index + 1], self._maxima[index + 1], self.paths
        size = len(maxima)
        with np.errstate(all="ignore"):
            offsets, squares = sums[3 : 3 + size] / n, sums[3 + size :].reshape(size, size)
            covariance = (squares / n - np.outer(offsets, offsets)) / max(n - 1, 1)
            means = offsets + self._task.recipes[index].centre
            return means, covariance, maxima / np.diag(squares), sums[:3]

    def summary(self, statistic: Callable[[np.ndarray], float], *moments: np.ndarray) -> SampleMean:
        """A statistic of the means, with its standard error by the delta method."""
        means, covariance, shares, (slack, stopped, blown) = moments
        with np.errstate(all="ignore"):
            nudges, variances = (
                np.diag(np.where(means == 0, 1e-100, means * 1e-5)),
                np.diag(covariance),
            )
            slopes = [
                (statistic(means + d) - statistic(means - d)) / (2 * d.sum()) if variance else 0.0
                for d, variance in zip(nudges, variances, strict=True)
            ]
            value = float(statistic(means))
            unit = abs(value) if 0 < abs(value) < math.inf else 1.0  # squares could overflow
            relative = np.array(slopes) / unit
            variance = np.maximum(relative @ covariance @ relative, 0.0)
            # A rare value matters only in a column that matters to the error.
            weights = np.fmin(relative**2 * variances / variance, 1)
            share, error = (
                float(np.max(np.nan_to_num(weights * shares))),
                float(unit * variance**0.5),
            )
        counts = slack / self.paths, int(stopped), int(blown)
        return SampleMean(value, error, *counts, share, means, error * math.sqrt(self.paths))
