"""Whether the recordings are a diffusion at the sampling step.

Once the drift is taken out, the increments of a diffusion are uncorrelated, so their variance per
unit time is the same at every lag. Measurement noise raises it at short lags; a filter lowers it.
"""

from typing import Any

import numpy as np

from derive.text.display import Summary
from numeric.inference.dynamics import Dynamics
from numeric.inference.lag_drift import drift_by_lag
from numeric.inference.outliers import JUMP, JUMP_SHARE
from numeric.inference.resampling import Resampler
from numeric.inference.steps import BATCH, batches
from numeric.recordings.options import option
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

LAGS = (1, 2, 5, 10, 30, 100, 300, 1000)
MATERIAL = 0.1  # a smaller change of variance with lag is not reported
_SURE = 3.5  # standard errors


class LagProfile(Summary):
    """Increment variance per unit time against lag in samples.

    `.variance`, from `.lower` to `.upper`, is that of the trials up to the threshold, with the
    drift taken out. `.raw` is that of the whole record as it stands. `.quantum` is the step in
    which values are recorded, or 0. `.depends_on_lag` is judged from the chosen `.lag` upwards.
    """

    def __init__(
        self, record: Paths, paths: Paths, lag: int, dynamics: Dynamics, resampler: Resampler
    ) -> None:
        longest = max(float(np.median([len(trial) for trial in paths])) / 4, 2 * lag)
        self.lag, self.dt = lag, paths.dt
        self.lags = np.array(sorted(k for k in {*LAGS, lag, 2 * lag, 5 * lag} if k <= longest))
        self.raw = np.array([record.increment_variance(k) for k in self.lags])
        self.quantum = find_quantum(paths)
        rows, self._jumps, self._jump_share = _variances(paths, self.lags, dynamics, resampler)
        self.variance, self.lower, self.upper = resampler.interval(rows)
        with np.errstate(all="ignore"):
            change = np.log(rows / rows[:, self.lags == lag])
            spread = change[1:].std(axis=0) * resampler.widening(0.9995)
        # One trial cannot be resampled: use the scatter of a sum of squares.
        spread = np.where(np.isnan(spread), np.sqrt(2 * self.lags / paths.samples), spread)
        departs = (np.abs(change[0]) > np.maximum(_SURE * spread, MATERIAL)) & (self.lags > lag)
        self._trend = np.sign(change[0]) * departs
        self.depends_on_lag = bool(departs.any())

    @property
    def falls(self) -> bool:
        """Whether the variance falls with lag, as with measurement noise."""
        return bool((self._trend < 0).any())

    def findings(self) -> list[str]:
        """What speaks against a diffusion at the chosen lag, each with a remedy."""
        found = [self._lag_finding()] if self.depends_on_lag else []
        step_variance = self.variance[self.lags == self.lag][0] * self.lag * self.dt
        share = self.quantum**2 / 6 / step_variance
        if share > 0.01:
            found.append(
                f"The values are quantised in steps of {self.quantum:.3g}, which makes about "
                f"{min(share, 1):.0%} of the increment variance. Raise {option('lag')}."
            )
        if self._jumps > 2 and self._jump_share > JUMP_SHARE:
            found.append(
                f"{self._jumps} increments exceed {JUMP} standard deviations, and carry "
                f"{self._jump_share:.0%} of the variance: jumps, artefacts or the start of spikes. "
                "Look at the trials, and lower the threshold if spikes begin below it."
            )
        return found

    def _lag_finding(self) -> str:
        chosen = int(np.searchsorted(self.lags, self.lag))
        first = int(np.flatnonzero(self._trend)[0])
        values = ", ".join(f"{v:.3g}" for v in self.variance[chosen:])
        lags = ", ".join(map(str, self.lags[chosen:]))
        if self._trend[first] > 0:
            cause = "It rises, as it does after low-pass filtering, or with coloured noise."
        elif first == chosen + 1:
            excess = self.variance[chosen] - self.variance[first]
            size = np.sqrt(excess * self.dt / 2 / (1 / self.lag - 1 / self.lags[first]))
            cause = f"It falls at once, as with measurement noise of about {size:.2g}."
        else:
            cause = (
                "It falls after a few samples, as with measurement noise that has passed a filter, "
                "or a second, fast variable."
            )
        return (
            f"The noise depends on lag, so the data are not a diffusion at this step: increment "
            f"variance per unit time is {values} at lags of {lags} samples. {cause} Choose "
            f"{option('lag')} where it levels off, and see how the results change."
            + f" Or allow for it with {option('measurement_noise')}."
            * self.falls
        )

    def _title(self) -> str:
        return "Increment variance per unit time"

    def _rows(self) -> list[tuple[str, Any]]:
        rows = zip(self.lags, self.variance, self.lower, self.upper, strict=True)
        return [(f"lag {k}", f"{v:.4g} [{low:.4g}, {high:.4g}]") for k, v, low, high in rows]


def _variances(
    paths: Paths, lags: Array, dynamics: Dynamics, resampler: Resampler
) -> tuple[Array, int, float]:
    """The variance at each lag, the number of jumps, and their share of the variance."""
    squares, time = np.zeros((resampler.groups, len(lags))), np.zeros(resampler.groups)
    jumps, jump_squares = 0, 0.0
    drifts, nodes = drift_by_lag(paths, lags, dynamics), dynamics.nodes
    for steps in batches(paths, whole_trials=lags[-1] > BATCH / 100):
        # One search among the nodes serves the drifts of all lags.
        place = np.interp(steps.before, nodes, np.arange(len(nodes)))
        node = np.minimum(place.astype(int), len(nodes) - 2)
        change, beyond = steps.change, place - node
        residuals = [
            change - (f[node] + np.diff(f)[node] * beyond) * steps.duration for f in drifts
        ]
        time += resampler.by_group(steps.trial, steps.duration)
        # The short block at a trial's end is kept: without it the stopping would show as a trend.
        for column, lag in enumerate(lags):
            blocks = np.flatnonzero(np.append(True, steps.sample[1:] % lag == 0))
            sums = np.add.reduceat(residuals[column], blocks)
            squares[:, column] += resampler.by_group(steps.trial[blocks], sums**2)
        residual = residuals[0]
        standard = residual**2 / np.interp(steps.before, dynamics.nodes, dynamics.node_variance)
        standard *= paths.dt / steps.duration
        large = standard > JUMP**2 * max(standard.mean(), paths.dt)
        jumps += int(large.sum())
        jump_squares += float(np.sum(residual[large] ** 2))
    rows = resampler.totals(squares) / resampler.totals(time)[:, None]
    return rows, jumps, jump_squares / squares[:, 0].sum()


def find_quantum(paths: Paths) -> float:
    """The spacing of the lattice on which the increments lie, or 0 if there is none."""
    sizes = np.abs(next(batches(paths)).change)
    sizes = sizes[sizes <= np.quantile(sizes, 0.999)]
    gaps = np.sort(np.diff(np.unique(np.append(sizes, 0))))
    if not len(gaps):
        return 0.0
    # Rounding after a change of unit splits each rung in two; the wide gaps are those that count.
    quantum = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 4)]
    for reach in (1.5, 4.5, np.inf):
        rungs = np.round(sizes / quantum) * (sizes < reach * quantum)
        if rungs.any():
            quantum = (rungs @ sizes) / (rungs @ rungs)
    moving = sizes[sizes > quantum / 2]
    on_lattice = len(moving) >= 30 and np.mean(np.cos(2 * np.pi * sizes / quantum)) > 0.9
    return (
        float(quantum)
        if on_lattice and np.mean(np.cos(2 * np.pi * moving / quantum)) > 0.9
        else 0.0
    )
