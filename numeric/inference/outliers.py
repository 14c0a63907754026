"""Steps and trials so unlike the rest that they would decide a result unseen."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from numeric.inference.steps import Steps
from numeric.recordings.options import listed, option, quoted
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

JUMP = 6  # standard deviations
JUMP_SHARE = 0.01  # of the variance: jumps that carry less are not reported
_NORMAL_90 = 1.6449  # nine in ten normal deviates are smaller
_SAMPLE = 1_000_000  # steps that set the usual size
_UNLIKE = 3  # the ratio of variances at which a trial stands out
_SCATTERS = 5  # robust standard deviations between trials
_CHANCE = 1e-5  # that a sound experiment has a trial named
_LEAST_STEPS = 10
_CORRELATED = 0.05  # between successive residuals: it moves the variance by a tenth
_SURE = 4.5  # standard errors


class Scaled(NamedTuple):
    """Steps in units of the deviation that a model gives each."""

    change: Array
    residual: Array  # without the drift
    duration: Array
    trial: Array
    sample: Array

    @classmethod
    def of(cls, steps: Steps, mean: Array | float, variance: Array) -> "Scaled":
        change, deviation = steps.change, np.sqrt(variance)
        residual = (change - mean) / deviation
        return cls(change / deviation, residual, steps.duration, steps.trial, steps.sample)


def outlying_steps(source: Callable[[], Iterable[Scaled]], paths: Paths) -> list[str]:
    """A warning if steps far outside a normal law carry a part of the likelihood that matters."""
    # Outliers inflate the fitted noise, so the bulk of the steps sets the scale.
    every = paths.samples // _SAMPLE + 1
    sizes = np.concatenate([np.abs(steps.residual[::every]) for steps in source()])
    usual = np.quantile(sizes, 0.9) / _NORMAL_90
    count, carried, total, worst = 0, 0.0, 0.0, (0.0, 0, 0)
    for steps in source():
        squares = steps.residual**2
        large, at = squares > (JUMP * usual) ** 2, np.argmax(squares)
        count += int(large.sum())
        carried, total = carried + squares[large].sum(), total + squares.sum()
        worst = max(worst, (squares[at], steps.trial[at], steps.sample[at]))
    if not carried > JUMP_SHARE * total:
        return []
    return [
        f"{count} increments lie over {JUMP} standard deviations out and carry "
        f"{carried / total:.0%} of the variance, so they distort the fit. The largest follows "
        f"sample {worst[2] + 1} of trial {quoted(paths.names[worst[1]])}. If they are spikes or "
        f"resets, give {option('threshold')} or cut the trace with {option('reset')}; else remove "
        "the artefacts, or let the noise depend on the level."
    ]


def correlated_steps(source: Iterable[Scaled]) -> list[str]:
    """A warning if each residual foretells the next, as those of a diffusion do not."""
    products = squares = scatter = 0.0
    for steps in source:
        is_paired = np.diff(steps.trial) == 0
        first, second = steps.residual[:-1][is_paired], steps.residual[1:][is_paired]
        products += first @ second
        squares += (first @ first + second @ second) / 2
        scatter += np.sum((first * second) ** 2)
    if not abs(products) > max(_CORRELATED * squares, _SURE * scatter**0.5):
        return []
    remedy = (
        f"That is the mark of measurement noise: give {option('measurement_noise')}."
        if products < 0
        else f"That is the mark of a low-pass filter or of coloured noise: raise {option('lag')}."
    )
    return [
        f"Successive residuals have the correlation {products / squares:.2f}, so the data are not "
        f"this diffusion at this step, and the fit is biased. {remedy}"
    ]


def odd_trials(paths: Paths, *scalings: Iterable[Scaled]) -> list[str]:
    """A warning that names the trials whose quadratic variation is far from that of the rest, in
    each of the scalings."""
    ratios = np.array([_odd_ratios(steps, len(paths)) for steps in scalings])
    odd = np.flatnonzero(~np.isnan(ratios).any(axis=0))
    if not len(odd):
        return []
    names = listed([paths.names[i] for i in odd])
    sizes = ", ".join(f"{ratio:.2g}" if ratio > 1e-9 else "0" for ratio in ratios[0, odd[:6]])
    subject = f"Trial {names} is" if len(odd) == 1 else f"Trials {names} are"
    return [
        f"{subject} unlike the others, with {sizes} times the median quadratic variation. A mean, "
        "a stimulus or a count that is read as a trial spoils every result: leave it out, or "
        f"choose the columns with {option('value')}."
    ]


def _odd_ratios(source: Iterable[Scaled], trials: int) -> Array:
    """Each trial's quadratic variation over the median; NaN unless it stands out."""
    from scipy.special import chdtr, chdtrc

    (sums, counts), ratios = np.zeros((2, trials)), np.full(trials, np.nan)
    for steps in source:
        # Differences of increments need no drift, which an odd trial may have spoilt.
        paired = (np.diff(steps.trial) == 0) & (np.diff(steps.duration) == 0)
        trial, squares = steps.trial[1:][paired], np.diff(steps.change)[paired] ** 2
        sums += np.bincount(trial, squares, trials)
        counts += np.bincount(trial, minlength=trials)
    judged = np.flatnonzero(counts >= _LEAST_STEPS)
    if len(judged) < 2 or not sums[judged].any():
        return ratios
    variation = sums[judged] / counts[judged]
    logs = np.log(np.maximum(variation, 1e-24 * variation.max()))
    logs -= np.median(logs)
    scatter = 1.48 * np.median(np.abs(logs)) if len(judged) >= 5 else 0.0
    ratio, freedom = np.exp(logs), counts[judged] / 2  # neighbouring differences share a step
    chance = np.minimum(chdtr(freedom, freedom * ratio), chdtrc(freedom, freedom * ratio))
    odd = np.abs(logs) > max(np.log(_UNLIKE), _SCATTERS * scatter)
    odd &= chance < _CHANCE / len(judged)
    ratios[judged[odd]] = ratio[odd]
    return ratios
