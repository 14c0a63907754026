"""Takes measurement noise out of trials, with no model of the drift.

For a random walk seen through white noise, the best estimate from the past is an exponential mean
(Muth, J. Amer. Statist. Assoc. 55, 299, 1960). That mean is a random walk with the true noise, so
it can stand for the path. Noise that has passed a low-pass filter is white at a longer stride.
"""

import math
from typing import NamedTuple

import numpy as np

from derive.errors import InputError
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

STRIDES = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128)
SAMPLE = 1_000_000  # samples that choose the stride and the gain
LEAST_STEPS = 200  # at the stride
FORGETTING = 3  # memories of the filter that are left out at the start of a trial
SURE = 3.0  # standard errors of a correlation
FAINT = 0.003  # a correlation of innovations that moves the noise by under 1%, at a gain of 1


class Filter(NamedTuple):
    stride: int
    gain: float
    deviation: float  # of the measurement noise
    steps: int
    is_white: bool  # whether the innovations are

    @property
    def noise_error(self) -> float:
        """The relative standard error that the uncertainty of the gain gives the noise."""
        return math.sqrt((2 - self.gain) / (self.gain * self.steps))

    def applied(self, paths: Paths) -> Paths:
        skipped = math.ceil(FORGETTING * (1 - self.gain) / self.gain)
        kept = [i for i, trial in enumerate(paths) if len(trial) > (skipped + 1) * self.stride]
        if not kept:
            raise InputError("The trials are too short to filter. Record longer ones.")
        starts = paths.start_times[kept] + skipped * self.stride * paths.dt
        trials = [_smoothed(paths[i][:: self.stride], self.gain)[skipped:] for i in kept]
        return Paths(
            trials,
            paths.dt * self.stride,
            names=[paths.names[i] for i in kept],
            start_times=starts,
            time_unit=paths.time_unit,
            unit=paths.unit,
        )

    def remarks(self) -> list[str]:
        if self.is_white:
            return []
        return [
            "No stride makes the measurement noise white, so the data are not a diffusion plus "
            f"brief noise. The results are for one sample in {self.stride}, and depend on that."
        ]


def _smoothed(values: Array, gain: float) -> Array:
    from scipy.signal import lfilter

    return lfilter([gain], [1, gain - 1], values - values[0]) + values[0]


def _innovations(trials: list[Array], gain: float) -> list[Array]:
    """Errors of prediction, less a cubic in the level before, which stands for the drift."""
    levels = [_smoothed(trial, gain)[:-1] for trial in trials]
    x, errors = (
        np.concatenate(levels),
        np.concatenate([t[1:] - m for t, m in zip(trials, levels, strict=True)]),
    )
    powers = np.vander((x - x.mean()) / (x.std() or 1.0), 4)
    errors -= powers @ np.linalg.lstsq(powers.T @ powers, errors @ powers)[0]
    return np.split(errors, np.cumsum([len(m) for m in levels])[:-1])


def _at_stride(paths: Paths, stride: int) -> tuple[Filter, float]:
    """The filter, and its innovations' largest correlation as a multiple of what may pass."""
    from scipy.optimize import minimize_scalar

    trials, size = [], 0
    for trial in paths:
        if size < SAMPLE and len(own := trial[::stride][:SAMPLE]) > 2:
            trials.append(own)
            size += len(own) - 1
    if size < LEAST_STEPS:
        return Filter(stride, 1.0, 0.0, 0, False), math.inf

    def power(log_gain: float) -> float:
        return float(sum(e @ e for e in _innovations(trials, math.exp(log_gain))))

    best = minimize_scalar(power, bounds=(math.log(1e-3), 0.3), options={"xatol": 1e-4})
    gain, errors = math.exp(best.x), _innovations(trials, math.exp(best.x))
    products = np.array([sum(e[k:] @ e[:-k] for e in errors if len(e) > k) for k in (1, 2, 3)])
    excess = np.abs(products / best.fun).max() / max(SURE / size**0.5, FAINT * gain)
    deviation = math.sqrt(max(1 - gain, 0) * best.fun / size)
    return Filter(
        stride, gain, deviation, (paths.samples - len(paths)) // stride, excess < 1
    ), excess


def find_filter(paths: Paths, least: int = 1) -> Filter:
    """At the shortest stride with white innovations; or one longer, if that is not `least`.

    What is left of a correlation that has only just vanished in the scatter would still be a bias.
    """
    if paths.uneven:
        raise InputError("This filter needs even times. Use fit, whose filter does not.")
    tried: list[tuple[Filter, float]] = []
    for stride in (least * factor for factor in STRIDES):
        found, excess = _at_stride(paths, stride)
        if not found.steps:
            break
        if found.is_white and (not tried or tried[-1][0].is_white):
            return found
        tried.append((found, excess))
    if not tried:
        raise InputError(
            f"Measurement noise needs {LEAST_STEPS} steps or more. Record longer trials."
        )
    return min(tried, key=lambda item: item[1])[0]
