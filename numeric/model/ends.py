"""Feller's classification of an end, in floats.

Everything is read from the drift and the noise on the way to the end. Nothing comes from a derived
formula, which a simulation may be checking.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numeric.model.coefficients import Function, Model

# Shares of a length at which coefficients have their limiting form and rounding has not set in.
_PROBE, _PROBE_OF_TABLE = 2.0**-30, 2.0**-22
_LEAST_PROBE = 2**12  # spacings of doubles at the point
_FLAT = 1e-3  # a power of the distance that is taken for 0
_CUSP = 0.02  # the most that a root added to a constant shows as a power; a logarithm shows 0.05
_BORDERLINE = 1e-5  # a rate of decay that is taken for 0, as in a Bessel process of dimension 2
_LINEAR_NOISE, _LINEAR_DRIFT = 0.995, 0.9  # powers that are taken for 1 or more
_NEVER = 1e-9  # a chance of return, or a share of the time, that is neglected
_UNSEEN = 1e-4  # the most of either that may lie beyond the range of doubles
_PER_E_FOLD = 16
_E_FOLDS, _E_FOLDS_OF_TABLE = 340, 6  # squares of exp(340) still fit in a double


class Approach(NamedTuple):
    """How fast the scale and the speed measure of what is left shrink, per e-fold towards an end.

    Each has a value for each of several times.
    """

    scale_decay: np.ndarray
    speed_decay: np.ndarray

    @classmethod
    def of(cls, pull: np.ndarray, quickening: np.ndarray | float) -> "Approach":
        """In a coordinate that counts e-folds: drift/D towards the end, and the slope of log D."""
        return cls(pull, quickening - pull)

    @property
    def attracts(self) -> np.ndarray:
        """Whether the scale function converges, so that paths can tend to the end."""
        return self.scale_decay > _BORDERLINE

    @property
    def releases(self) -> np.ndarray:
        """Whether the speed measure converges, so that paths can come back from the end."""
        return self.speed_decay > _BORDERLINE


@dataclass(frozen=True)
class PowerLaws:
    """The coefficients on one side of a point, as powers of the distance d to it."""

    probe: float  # a distance at which they have that form
    drift_power: float
    noise_power: float
    repulsion: np.ndarray  # 2 d drift/noise², inwards, at several times
    is_smooth: bool  # both have limits, and that of the noise is not 0 unless there is no noise
    is_defined: bool  # at the point itself

    @classmethod
    def at(
        cls, model: Model, point: float, inwards: float, length: float, times: np.ndarray
    ) -> "PowerLaws":
        """Probe at a tiny share of `length`."""
        share = _PROBE if model.is_elementary else _PROBE_OF_TABLE
        probe = max(length * share, np.spacing(abs(point)) * _LEAST_PROBE)
        x = point + inwards * probe * np.array([0.0, 1.0, 16.0])
        _, near, far = np.abs(x - point)
        drifts, noises = model.drift(x, times[:, None]) * inwards, model.noise(x, times[:, None])
        with np.errstate(all="ignore"):
            at_point, at_near, at_far = np.fmax.reduce(np.abs([drifts, noises]), axis=1).T
            powers = np.log(at_far / at_near) / np.log(far / near)
            drift_power, noise_power = map(float, np.where(at_near == 0, np.inf, powers))
            repulsion = 2 * drifts[:, 1] / noises[:, 1] * near / noises[:, 1]
        smooth = drift_power > -_FLAT and (abs(noise_power) < _FLAT or not np.any(noises))
        defined = bool(np.isfinite(at_point).all())
        return cls(probe, drift_power, noise_power, repulsion, smooth, defined)

    @property
    def is_regular(self) -> bool:
        """Whether the point is like any other."""
        return self.is_smooth and self.is_defined

    @property
    def is_wall(self) -> bool:
        """Whether the noise vanishes or a coefficient blows up, as a logarithm does or faster."""
        has_noise = abs(self.noise_power) < _CUSP or (self.is_smooth and self.noise_power == np.inf)
        return not (has_noise and self.drift_power > -_CUSP)

    @property
    def is_passable(self) -> bool:
        """Whether the noise stays, and the drift can be integrated across the point."""
        return abs(self.noise_power) < _CUSP / 2 and self.drift_power > -1 + _CUSP / 2

    @property
    def is_natural(self) -> bool:
        """Whether paths take for ever to arrive, as their time scale does not shrink with d."""
        return self.noise_power > _LINEAR_NOISE and self.drift_power > _LINEAR_DRIFT

    @property
    def exponent(self) -> float:
        """The power of d that is a squared Bessel process."""
        return round(2 - 2 * self.noise_power, 5) if self.noise_power < _LINEAR_NOISE else 1.0

    @property
    def dimension(self) -> float:
        """Of that process, at the first of the times."""
        return 2 * (float(self.repulsion[0]) + self.exponent - 1) / self.exponent

    @property
    def approach(self) -> Approach:
        """The scale density goes as d^-repulsion."""
        with np.errstate(invalid="ignore"):
            return Approach.of(1 - self.repulsion, 2 - 2 * self.noise_power)

    @property
    def is_reachable(self) -> bool:
        """Whether paths can arrive, at any of the times."""
        return not self.is_natural and bool(self.approach.attracts.any())

    @property
    def traps(self) -> bool:
        """Whether a path that arrives stays: it has no way back, or both coefficients vanish."""
        still = self.noise_power > _FLAT and self.drift_power > _FLAT
        return self.is_reachable and (still or not self.approach.releases.any())


class Far(NamedTuple):
    """What happens towards an end that is infinite or natural."""

    x: np.ndarray
    height: np.ndarray  # the integral of 2 drift/noise² from the first point
    no_return: float | None  # beyond this a path does not come back
    no_time: float | None  # beyond this a path spends no time

    def past(self, rates: Sequence[Function], model: Model) -> float | None:
        """Beyond this a path neither comes back nor meets any more of these rates."""
        if self.no_return is None or not rates:
            return self.no_return
        x, reach = self.x[1:], np.abs(np.diff(self.x)) * _PER_E_FOLD
        with np.errstate(all="ignore"):
            met = sum(np.abs(rate(x, model.t0)) for rate in rates) * model.travel_time(x, reach)
        left = np.cumsum(met[::-1])[::-1] / _PER_E_FOLD
        is_past = (left < _NEVER) & ((x - self.no_return) * (x[-1] - x[0]) >= 0)
        return float(x[np.argmax(is_past)]) if is_past.any() else None


def heights(model: Model, x: np.ndarray) -> np.ndarray:
    """The integral of 2 drift/noise² along x, from its first point."""
    with np.errstate(all="ignore"):
        noise = model.noise(x)
        slope = 2 * model.drift(x) / noise / noise
        return np.cumsum(np.append(0.0, (slope[1:] + slope[:-1]) / 2 * np.diff(x)))


def look_far(model: Model, end: float, anchor: float, length: float) -> Far:
    """Follow the coefficients from `anchor` to an end, on a geometric grid."""
    count = (_E_FOLDS if model.is_elementary else _E_FOLDS_OF_TABLE) * _PER_E_FOLD
    folds, outwards = np.arange(count) / _PER_E_FOLD, math.copysign(1.0, end - anchor)
    with np.errstate(all="ignore"):
        if math.isinf(end):
            reach = length * np.exp(folds)
            x = anchor + outwards * (reach - length)
        else:
            reach = abs(anchor - end) * np.exp(-folds)
            reach = reach[reach > max(np.spacing(abs(end)) * 64, 1e-150)]
            x = end - outwards * reach
        height = heights(model, x) if x.size else x
        usable = np.isfinite(height) & (np.abs(x) < 1e150)
        count = int(min(np.flatnonzero(~usable), default=len(x)))
        x, reach, height = x[:count], reach[:count], height[:count]
        no_return = _tail_start(np.log(reach) - height)
        no_time = _tail_start(np.log(model.travel_time(x, reach)))
    return Far(x, height, *(None if i is None else float(x[i]) for i in (no_return, no_time)))


def _tail_start(log_terms: np.ndarray) -> int | None:
    """Where the rest of a series becomes negligible; None if it does not converge."""
    if len(log_terms) <= _PER_E_FOLD:
        return None
    decay = (log_terms[-1 - _PER_E_FOLD] - log_terms[-1]) / _PER_E_FOLD
    if not decay > 0:
        return None
    beyond = log_terms[-1] - math.log(min(decay, 1.0))
    tails = np.logaddexp.accumulate(np.append(log_terms, beyond)[::-1])[::-1][:-1]
    shares = tails - tails[0]
    if not shares[-1] < math.log(_UNSEEN):
        return None
    return int(min(np.flatnonzero(shares < math.log(_NEVER)), default=len(shares) - 1))
