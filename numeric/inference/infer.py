"""From trials to measured statistics and a drift curve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from derive.errors import InputError
from derive.text.display import Summary
from derive.text.expressions import ExprLike
from numeric.inference.curve import Curve
from numeric.inference.dynamics import COARSE, Dynamics, estimate_dynamics
from numeric.inference.lags import LagProfile
from numeric.inference.outliers import Scaled, odd_trials
from numeric.inference.resampling import FEW_TRIALS, Measurement, Profile, Resampler
from numeric.inference.statistics import Statistics, measure
from numeric.inference.steps import batches, check_lag, stop_at, without_pauses
from numeric.inference.trace import infer_trace, through_noise
from numeric.recordings.options import finite, option, whole
from numeric.recordings.paths import Paths, as_paths
from numeric.recordings.table import Array

MAX_LEVELS = 500
MAX_PIECES = 60
_TOO_LARGE = 0.8  # of the sampled time: a correction for bridges that only a diffusion may have
_NO_BRIDGES = 1e-12
_RESOLVED = 2  # excursions are counted at levels this many steps' deviations from the origin

_OF_THE_SIGNAL = (
    "The drift and the noise allow for measurement noise. Passages and excursions are those of the "
    "measured signal, which that noise makes earlier and more frequent."
)


@dataclass(frozen=True, repr=False, eq=False)
class Inference(Summary):
    """What `infer` measured up to a threshold.

    The statistics are means for a whole path from the origin to the threshold, corrected for
    censoring and for crossings between samples.

    Attributes
    ----------
    warnings : tuple of str
        What limits the numbers. Read these first.
    drift, increment_drift, noise_curve : Curve
        The drift from occupation, the drift from increments, and the noise.
    noise : Measurement
        From the quadratic variation; the root mean square, if it varies.
    passage_time, final_passage : Measurement
        The mean time to the threshold, from the start and from the last visit to the origin.
    excursions, local_time : Profile
        Their means by level: arrays `.levels`, `.value`, `.lower` and `.upper`.
    asymmetry : Measurement
        The mean number of excursions to the mirror image of the threshold.
    passages, censored, sampled_passage_time : int, int, float
        As the samples show them, with no correction.
    lags : LagProfile
        The increment `.variance` per unit time at its `.lags`, which is level for a diffusion.
    measurement_noise : float
        Its deviation, if that was allowed for.
    paths : Paths
        The trials, up to the threshold.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> found = sj.infer(sj.Paths(walks, dt=0.01), threshold=2)
    >>> found.passages + found.censored, found.symmetric
    (100, False)
    """

    paths: Paths  # up to the threshold
    threshold: float
    origin: float
    lag: int
    passages: int
    censored: int
    sampled_passage_time: float
    drift: Curve
    increment_drift: Curve
    noise: Measurement
    noise_curve: Curve
    passage_time: Measurement
    final_passage: Measurement
    asymmetry: Measurement  # the mean of N at the mirror image of the threshold
    excursions: Profile
    local_time: Profile
    lags: LagProfile
    warnings: tuple[str, ...]
    measurement_noise: float = 0.0  # its deviation, if that was allowed for
    filtered: Paths | None = None  # the trials without it

    @property
    def levels(self) -> Array:
        """The levels of `excursions` and `local_time`."""
        return self.excursions.levels

    @property
    def symmetric(self) -> bool | None:
        """Whether mean N(-b) = 1 stands, as it must for a symmetric model; None if unknown."""
        if np.isnan(self.asymmetry.lower):
            return None
        return self.asymmetry.lower <= 1 <= self.asymmetry.upper

    def _title(self) -> str:
        return f"From {self.origin:g} to the threshold {self.threshold:g}, with 95% intervals"

    def _rows(self) -> list[tuple[str, Any]]:
        symmetry = {True: "consistent with symmetry", False: "asymmetric", None: "not measured"}
        return [
            ("trials", f"{self.passages} passages, {self.censored} censored"),
            ("noise", repr(self.noise)),
            *[("measurement noise", self.measurement_noise)] * bool(self.measurement_noise),
            ("mean passage time", repr(self.passage_time)),
            ("mean final passage", repr(self.final_passage)),
            ("mean N(-b)", f"{self.asymmetry!r}: {symmetry[self.symmetric]}"),
            *(("warning", text) for text in self.warnings),
        ]


def infer(
    paths: Paths,
    threshold: ExprLike = None,
    *,
    origin: ExprLike = 0,
    lag: int = 1,
    levels: Any = None,
    pieces: int | None = None,
    seed: int | None = 0,
    measurement_noise: bool = False,
) -> Any:
    """Infer the drift and the noise of recorded trials as curves, with no assumed form.

    With a threshold, it also measures passage times, excursions and occupation. Intervals and bands
    come from resampling.

    Parameters
    ----------
    paths : Paths
        The trials, or one long trace.
    threshold : float, optional
        Each trial is used until it first reaches this level.
    origin : float
        The level that passages and excursions start from, below the threshold.
    lag : int
        Take the drift and the noise from steps of this many samples.
    levels : array, optional
        Where excursions and occupation are measured, if there is a threshold.
    pieces : int, optional
        The number of cubic pieces in the curves, up to 60; by default chosen from the data.
    seed : int or None
        It fixes the resampling, and the draws of what happened between samples.
    measurement_noise : bool
        Take the curves from trials that a filter has freed of noise on the samples.

    Returns
    -------
    Inference, or without a threshold TraceInference
        Read `.warnings` before the numbers.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 4, with equation (50) solved for
    the drift.

    Muth, J. Amer. Statist. Assoc. 55, 299 (1960): the filter.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> found = sj.infer(sj.Paths(walks, dt=0.01), threshold=2)  # simulated: drift 1, noise 1
    >>> lower, upper = found.drift.band(0.5)
    >>> print(round(found.noise, 1), lower < 1 < upper)
    1.0 True
    """
    record, lag = as_paths(paths), whole(lag, "lag", 1)
    pieces = None if pieces is None else whole(pieces, "pieces", 1, MAX_PIECES)
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    record, about_pauses = without_pauses(record)
    if threshold is None:
        trace = infer_trace(record, lag, pieces, bool(measurement_noise), random)
        return replace(trace, warnings=(*about_pauses, *trace.warnings))
    top, start = finite(threshold, "the threshold"), finite(origin, "the origin")
    if top <= start:
        raise InputError(
            f"The threshold {top:g} is not above the origin {start:g}. "
            f"Give {option('origin')} the level at which trials start."
        )
    trials, remarks = stop_at(record, top)
    check_lag(trials, lag)
    resampler = Resampler(len(trials), random)
    dynamics = estimate_dynamics(trials, top, lag, pieces, resampler)
    lags, raw = LagProfile(record, trials, lag, dynamics, resampler), dynamics
    findings, smoother, smooth = lags.findings(), None, None
    if measurement_noise:
        dynamics, smoother, smooth = through_noise(trials, top, lag, pieces, random)
        findings = [*smoother.remarks(), _OF_THE_SIGNAL]
    deviation = np.sqrt(np.interp(start, dynamics.nodes, dynamics.node_variance) * trials.dt)
    if levels is None:
        at = _usual_levels(start, top, dynamics.drift.span[0], deviation)
    else:
        at = _given_levels(levels, top)
    used = raw._replace(node_variance=np.interp(raw.nodes, dynamics.nodes, dynamics.node_variance))
    statistics = measure(trials, top, start, at, used, resampler, random)
    times = [trials.elapsed(i, len(v) - 1) for i, v in enumerate(trials) if v[-1] >= top]
    is_diffusion = not lags.depends_on_lag and raw.stiffness <= COARSE
    if not is_diffusion and times and statistics.passage_time < _TOO_LARGE * np.mean(times):
        plain = measure(trials, top, start, at, used, resampler, random, _NO_BRIDGES)
        if not statistics.passage_time >= _TOO_LARGE * plain.passage_time:
            findings.append(
                "Correcting for crossings between samples would have changed the mean passage time "
                f"to {statistics.passage_time:.3g}. That needs a finely sampled diffusion, so "
                "the statistics are those of the samples as they stand."
            )
            statistics = plain
    remarks += _about_odd_trials(trials, lag, raw)
    remarks += findings + _about_trials(trials, top, start, deviation, statistics)
    remarks += _about_step(dynamics, at, start, top, deviation)
    return Inference(
        paths=trials,
        threshold=top,
        origin=start,
        lag=lag,
        passages=len(times),
        censored=len(trials) - len(times),
        sampled_passage_time=float(np.mean(times)) if times else np.nan,
        drift=dynamics.drift,
        increment_drift=dynamics.increment_drift,
        noise=dynamics.noise,
        noise_curve=dynamics.noise_curve,
        passage_time=statistics.passage_time,
        final_passage=statistics.final_passage,
        asymmetry=statistics.asymmetry,
        excursions=statistics.excursions,
        local_time=statistics.local_time,
        lags=lags,
        warnings=(*about_pauses, *remarks),
        measurement_noise=smoother.deviation if smoother else 0.0,
        filtered=smooth,
    )


def _usual_levels(origin: float, threshold: float, lowest: float, deviation: float) -> Array:
    """Eighths of the way to the threshold and to its mirror image, where they can be measured."""
    offsets = (threshold - origin) * np.arange(-8, 8) / 8
    resolved = np.abs(offsets) >= min(_RESOLVED * deviation, offsets[-1])
    return origin + offsets[resolved & ((origin + offsets >= lowest) | (offsets > 0))]


def _given_levels(levels: Any, threshold: float) -> Array:
    items = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    if not 0 < len(items) <= MAX_LEVELS:
        raise InputError(f"There are {len(items)} levels. Give from 1 to {MAX_LEVELS}.")
    values = np.array([finite(level, "a level") for level in items])
    if values.max() > threshold:
        raise InputError(f"The level {values.max():g} is above the threshold. Leave it out.")
    return values


def _about_odd_trials(trials: Paths, lag: int, dynamics: Dynamics) -> list[str]:
    def scaled(variance: Array) -> Iterator[Scaled]:
        for steps in batches(trials, lag):
            local = np.interp(steps.before, dynamics.nodes, variance)
            yield Scaled.of(steps, 0.0, local * steps.duration)

    # The noise curve is rough where the noise is small, so a trial must stand out without it too.
    flat = [scaled(np.ones_like(dynamics.nodes))] if dynamics.noise_varies else []
    return odd_trials(trials, *flat, scaled(dynamics.node_variance))


def _about_trials(
    trials: Paths, threshold: float, origin: float, deviation: float, statistics: Statistics
) -> list[str]:
    remarks = []
    starts, ends = np.array([(trial[0], trial[-1]) for trial in trials]).T
    censored = ends < threshold
    if len(trials) < FEW_TRIALS:
        state = "may be too narrow" if len(trials) > 1 else "cannot be found"
        remarks.append(
            f"Intervals come from resampling trials, and with only {len(trials)} they {state}. "
            f"Record {FEW_TRIALS} or more; cut a continuous trace with {option('reset')}."
        )
    if censored.sum() > 5 and np.mean(ends[censored] > threshold - 3 * deviation) > 0.8:
        remarks.append(
            f"{censored.sum()} trials stop just short of the threshold and count as censored. If "
            f"they did cross it, keep the sample that shows it, or lower {option('threshold')}."
        )
    elif censored.all():
        remarks.append(
            f"No trial reaches the threshold: the highest sample is {max(map(np.max, trials)):g}. "
            f"To measure passages, lower {option('threshold')}."
        )
    elif np.isnan(statistics.passage_time):
        remarks.append(
            "The statistics of whole paths cannot be found: the trials do not cover the way from "
            f"the origin, or drift away for good. Check {option('origin')} and the threshold."
        )
    elif censored.mean() > 0.5:
        remarks.append(
            f"{censored.sum()} of {len(trials)} trials end before the threshold, so the statistics "
            "of whole paths rest mostly on the Markov property. Longer trials would test it."
        )
    usual = float(np.median(starts))
    if abs(usual - origin) > max(0.1 * (threshold - origin), 3 * deviation):
        remarks.append(
            f"Trials start near {usual:.4g}, but the statistics are those of paths from the origin "
            f"{origin:g}. To measure from there, give {option('origin', float(f'{usual:.4g}'))}."
        )
    return remarks


def _about_step(
    dynamics: Dynamics, levels: Array, origin: float, threshold: float, deviation: float
) -> list[str]:
    remarks = []
    if dynamics.noise_varies:
        noise = dynamics.noise_curve(np.linspace(*dynamics.noise_curve.span, 11)[1:-1])
        if noise.max() > 1.15 * noise.min():
            remarks.append(
                f"The noise depends on the level, from {noise.min():.3g} to {noise.max():.3g}. "
                "The drift allows for that, and the single figure for the noise is a mean."
            )
    if dynamics.stiffness > COARSE or 5 * deviation > threshold - origin:
        remarks.append(
            "The step is coarse beside the dynamics, which biases the curves and the statistics. "
            f"Sample faster or lower {option('lag')}; a fitted model is less affected."
        )
    elif np.any((levels != origin) & (np.abs(levels - origin) < _RESOLVED * deviation)):
        remarks.append(
            f"Excursions to within {_RESOLVED * deviation:.3g} of the origin can come several to a "
            "step, and are undercounted. Use levels farther out."
        )
    return remarks
