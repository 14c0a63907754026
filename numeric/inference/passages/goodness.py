"""Whether passage times follow a fitted model: counts beside the model's cumulative hazard.

In each cell of condition, side and time the count less its hazard is a martingale, so censored
trials count too: Akritas, J. Amer. Statist. Assoc. 83, 222 (1988).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from derive.text.display import Summary
from numeric.inference.passages.fit import PassageFit
from numeric.inference.passages.trials import CENSORED, EITHER, Trials
from numeric.recordings.table import Array

SIZE = 0.01  # the most often that a true model is rejected
FEW = 50  # trials, below which the test has no power
MAX_POOLS, MAX_BINS, A_BIN = 8, 10, 25  # pools of conditions, bins of time, and trials in a bin
GRID = 300  # times at which the model is evaluated
SETS_AT_ONCE = 200
SIDE_NAMES = {-1: "lower", 1: "upper", EITHER: "either"}


class Cell(NamedTuple):
    conditions: str
    side: str
    first: float
    last: float
    observed: int
    expected: float

    @property
    def deviance(self) -> float:
        expected = max(self.expected, 1e-300)
        return float(
            2 * (xlogy(self.observed, self.observed / expected) - self.observed + expected)
        )


@dataclass(frozen=True, repr=False, eq=False)
class PassageGoodness(Summary):
    """A model beside passage times, as `goodness_of_fit` gives it for a `PassageFit`.

    Attributes
    ----------
    verdict : {"consistent", "rejected", "inconclusive"}
        The outcome.
    reasons : tuple of str
        Why.
    p_value : float
        Of the counts.
    cells : tuple
        The counts, by condition, side and time.
    """

    verdict: str
    p_value: float
    cells: tuple[Cell, ...]
    reasons: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether the verdict is "consistent"."""
        return self.verdict == "consistent"

    def __bool__(self) -> bool:
        return self.passed

    def _title(self) -> str:
        return f"Goodness of fit: {self.verdict}"

    def _rows(self) -> list[tuple[str, Any]]:
        return [
            ("p", f"{self.p_value:.2g}, from {len(self.cells)} cells"),
            *(("reason", r) for r in self.reasons),
        ]


class Pool(NamedTuple):
    """Trials of equal or neighbouring conditions, with the model's curves on `edges` of time."""

    label: str
    trials: Trials
    edges: Array
    densities: dict[int, Array]  # by side, in each cell of time: the mean over the trials
    hazards: dict[int, Array]  # the same, summed over the trials for as long as each ran


def pools(fitted: PassageFit) -> list[Pool]:
    likelihood, values = fitted.likelihood, np.array(list(fitted.params.values()))
    trials = likelihood.trials
    first, group = trials.groups()
    edges = np.union1d(
        np.quantile(trials.times, np.linspace(0, 1, GRID // 2)),
        np.linspace(0, trials.times.max(), GRID),
    )
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    open_sides = [
        s
        for s, is_open in zip((-1, 1), likelihood.solver.fields.lets_out, strict=True)
        if is_open or s in trials.sides
    ]
    sides = [EITHER] if EITHER in trials.sides else open_sides
    found = []
    for sets in np.array_split(np.arange(len(first)), min(len(first), MAX_POOLS)):
        own = trials.take(np.isin(group, sets))
        densities, hazards = ({side: np.zeros(len(widths)) for side in sides} for _ in range(2))
        for some in np.array_split(sets, -(-len(sets) // SETS_AT_ONCE)):
            grid = trials.take(np.repeat(first[some], len(middles)))._replace(
                times=np.tile(middles, len(some))
            )
            logs = {
                s: likelihood.logs(values, grid._replace(sides=0 * grid.sides + s)).reshape(
                    len(some), -1
                )
                for s in (*sides, CENSORED)
            }
            exposure = np.array(
                [_time_at_risk(trials.times[group == each], edges) for each in some]
            )
            for side in sides:
                densities[side] += np.bincount(group)[some] @ np.exp(logs[side]) / len(own.times)
                with np.errstate(all="ignore"):
                    hazards[side] += np.where(
                        exposure > 0, exposure * np.exp(logs[side] - logs[CENSORED]), 0
                    ).sum(axis=0)
        found.append(Pool(_label(own), own, edges, densities, hazards))
    return found


def _time_at_risk(times: Array, edges: Array) -> Array:
    times = np.sort(times)
    ended = np.searchsorted(times, edges)
    return np.diff(np.append(0, np.cumsum(times))[ended] + (len(times) - ended) * edges)


def _label(trials: Trials) -> str:
    spans = ((name, column.min(), column.max()) for name, column in trials.conditions.items())
    return ", ".join(
        f"{n} = {a:g}" if a == b else f"{n} from {a:.3g} to {b:.3g}" for n, a, b in spans
    )


def passage_goodness(fitted: PassageFit) -> PassageGoodness:
    """The degrees of freedom are not lowered for the fit, so the test's size is below SIZE."""
    cells = []
    for pool in pools(fitted):
        for side, hazard in pool.hazards.items():
            times = pool.trials.times[pool.trials.sides == side]
            count = int(np.clip(len(times) // A_BIN, 1, MAX_BINS))
            inner = (
                np.searchsorted(pool.edges, np.quantile(times, np.arange(1, count) / count))
                if count > 1
                else []
            )
            cuts = np.unique([0, *inner, len(hazard)])
            observed, expected = (
                np.histogram(times, pool.edges[cuts])[0],
                np.add.reduceat(hazard, cuts[:-1]),
            )
            rows = zip(
                pool.edges[cuts],
                pool.edges[cuts[1:]],
                observed.tolist(),
                expected.tolist(),
                strict=False,
            )
            cells += [Cell(pool.label, SIDE_NAMES[side], *row) for row in rows]
    p = float(chdtrc(len(cells), sum(cell.deviance for cell in cells)))
    if p < SIZE:
        worst = max(cells, key=lambda cell: cell.deviance)
        end = "either end" if worst.side == "either" else f"the {worst.side} end"
        reason = (
            f"The counts differ from the model's. Most at {end}, from t = {worst.first:.3g} "
            f"to {worst.last:.3g}{', with ' * bool(worst.conditions)}{worst.conditions}: "
            f"{worst.observed} trials for {worst.expected:.1f}."
        )
        return PassageGoodness("rejected", p, tuple(cells), (reason,))
    if fitted.trials < FEW or not p >= SIZE:
        return PassageGoodness(
            "inconclusive",
            p,
            tuple(cells),
            (f"{fitted.trials} trials are too few to test this model.",),
        )
    return PassageGoodness("consistent", p, tuple(cells), ())
