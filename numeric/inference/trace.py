"""The drift, the noise and the potential of traces that have no threshold."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.text.display import Summary
from numeric.inference.curve import Curve
from numeric.inference.denoising import Filter, find_filter
from numeric.inference.dynamics import COARSE, Dynamics, estimate_dynamics
from numeric.inference.lags import LagProfile
from numeric.inference.resampling import Measurement, Resampler
from numeric.inference.steps import check_lag
from numeric.recordings.options import option
from numeric.recordings.paths import Paths

BLOCKS = 200  # that are resampled; each estimate is a sum of martingale steps, so any length serves
LEAST_BLOCK = 10  # steps


@dataclass(frozen=True, repr=False, eq=False)
class TraceInference(Summary):
    """What `infer` found without a threshold.

    Attributes
    ----------
    potential : Curve
        U, with drift = -U′. It is 0 at its least.
    warnings, drift, increment_drift, noise_curve, noise, lags, measurement_noise, paths
        As in an `Inference`.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> times = np.arange(50_000) / 100
    >>> trace = sj.simulate(sj.SDE("-x"), 0, (0, 500), save_at=times, paths=1, seed=1)
    >>> found = sj.infer(sj.Paths(trace.x, dt=0.01))
    >>> print(round(found.noise, 1), round(found.potential(1), 1))
    1.0 0.5
    """

    paths: Paths
    lag: int
    drift: Curve
    increment_drift: Curve
    noise: Measurement
    noise_curve: Curve
    potential: Curve
    lags: LagProfile
    measurement_noise: float  # its deviation, if that was allowed for
    warnings: tuple[str, ...]

    def _title(self) -> str:
        return f"Drift and noise from {self.paths.samples:,} samples, with 95% intervals"

    def _rows(self) -> list[tuple[str, Any]]:
        measured = [("measurement noise", self.measurement_noise)] * bool(self.measurement_noise)
        drift = [(f"drift {where}", value) for where, value in self.drift._rows()]
        return [
            ("noise", repr(self.noise)),
            *measured,
            *drift,
            *(("warning", w) for w in self.warnings),
        ]


def in_blocks(paths: Paths, lag: int) -> Paths:
    """Neighbouring blocks share a sample, so that no step is lost."""
    length = lag * max(math.ceil(paths.samples / BLOCKS / lag), LEAST_BLOCK)
    starts = (
        (i, first) for i, trial in enumerate(paths) for first in range(0, len(trial) - 1, length)
    )
    return paths.parts([(i, slice(first, first + length + 1)) for i, first in starts])


def through_noise(
    paths: Paths, threshold: float, lag: int, pieces: int | None, random: np.random.Generator
) -> tuple[Dynamics, Filter, Paths]:
    """The curves of the filtered trials, the filter, and those trials."""
    smoother = find_filter(paths, lag)
    smooth = smoother.applied(paths)
    blocks = in_blocks(smooth, 1) if len(smooth) < BLOCKS / 4 else smooth
    resampler = Resampler(len(blocks), random)
    dynamics = estimate_dynamics(blocks, threshold, 1, pieces, resampler, smoother.noise_error)
    return dynamics, smoother, smooth


def infer_trace(
    paths: Paths, lag: int, pieces: int | None, measurement_noise: bool, random: np.random.Generator
) -> TraceInference:
    check_lag(paths, lag)
    blocks = in_blocks(paths, lag)
    resampler = Resampler(len(blocks), random)
    dynamics = estimate_dynamics(blocks, math.inf, lag, pieces, resampler)
    lags = LagProfile(paths, blocks, lag, dynamics, resampler)
    remarks, deviation = lags.findings(), 0.0
    if measurement_noise:
        dynamics, smoother, _ = through_noise(paths, math.inf, lag, pieces, random)
        remarks, deviation = smoother.remarks(), smoother.deviation
        dynamics = dynamics._replace(stiffness=dynamics.stiffness / min(smoother.gain, 1))
    if dynamics.stiffness > COARSE:
        remarks.append(
            "The step, or the filter's memory, is coarse beside the dynamics, which biases the "
            f"curves. Sample faster or lower {option('lag')}; a fitted model is less affected."
        )
    curves = (dynamics.drift, dynamics.increment_drift, dynamics.noise, dynamics.noise_curve)
    return TraceInference(paths, lag, *curves, dynamics.potential, lags, deviation, tuple(remarks))
