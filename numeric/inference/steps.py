"""Trials as flat batches of steps, so that memory is bounded and short trials cost no more."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import JITTER
from numeric.recordings.options import option
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

BATCH = 2**16  # steps
OVERSHOOT = 0.5826  # of a step's deviation: by how much a sampled diffusion passes a level
PAUSE = 10  # usual steps; random sampling leaves such a gap once in a thousand steps
PAUSED_SHARE = 0.05  # of the time: pauses that take less move no curve
_SPIKE = 7  # a last step this many times the usual size is not part of the diffusion


class Steps(NamedTuple):
    """Pairs of successive samples, in order of trial and time."""

    before: Array
    after: Array
    duration: Array
    trial: Array
    sample: Array  # the position of `before` in its trial
    elapsed: Array  # from the start of the trial to `before`

    @property
    def change(self) -> Array:
        return self.after - self.before

    def where(self, chosen: Array) -> "Steps":
        return Steps(*(field[chosen] for field in self))


def batches(paths: Paths, lag: int = 1, *, whole_trials: bool = False) -> Iterator[Steps]:
    """Steps of `lag` samples. A trial's last step may be shorter: to drop it would drop the climb
    to the threshold, and bias the drift."""
    pending: list[tuple[int, Array, Array, Array]] = []
    size = 0
    for trial, values in enumerate(paths):
        last = len(values) - 1
        reach = max(last, 1) if whole_trials else BATCH * lag
        for start in range(0, last, reach):
            stop = min(start + reach, last)
            samples = np.arange(start, stop + lag, lag)
            samples[-1] = stop
            pending.append((trial, samples, values[samples], paths.elapsed(trial, samples)))
            size += len(samples)
            if size >= BATCH:
                yield _joined(pending, paths)
                pending, size = [], 0
    if pending:
        yield _joined(pending, paths)


def _joined(parts: list[tuple[int, Array, Array, Array]], paths: Paths) -> Steps:
    trials, samples, values, times = zip(*parts, strict=True)
    first = np.concatenate([s[:-1] for s in samples])
    return Steps(
        np.concatenate([v[:-1] for v in values]),
        np.concatenate([v[1:] for v in values]),
        np.concatenate([np.diff(t) for t in times])
        if paths.uneven
        else paths.dt * (np.concatenate([s[1:] for s in samples]) - first),
        np.repeat(trials, [len(s) - 1 for s in samples]),
        first,
        np.concatenate([t[:-1] for t in times]),
    )


def stop_at(paths: Paths, threshold: float) -> tuple[Paths, list[str]]:
    """The trials that start below the threshold, each up to it, and what the user should know."""
    remarks = []
    if paths.threshold is not None and paths.threshold < threshold:
        remarks.append(
            f"The trials were already ended at {paths.threshold:g}, and say nothing of the way on "
            f"to {threshold:g}. Lower {option('threshold')}, or cut the record there."
        )
        threshold = paths.threshold
    stopped = paths.until(threshold)
    kept = [i for i, trial in enumerate(stopped) if len(trial) > 1]
    if not kept:
        raise InputError(
            f"No trial takes a step below the threshold {threshold:g}; the lowest starts at "
            f"{min(trial[0] for trial in paths):g}. Raise {option('threshold')}. For paths that "
            "fall to a threshold, change their sign."
        )
    if len(kept) < len(paths):
        remarks.append(
            f"{len(paths) - len(kept)} trials start at or above the threshold, or have one "
            "sample, and are not used."
        )
    trials = [stopped[i] for i in kept]
    approach = np.concatenate([np.diff(trial[-22:-1]) for trial in trials])
    usual = np.sqrt(np.mean(approach**2)) if len(approach) >= 20 else np.inf
    spikes = [i for i, t in enumerate(trials) if t[-1] - threshold > _SPIKE * usual > 0]
    for i in spikes:
        trials[i] = np.append(trials[i][:-1], threshold + OVERSHOOT * usual)
    if spikes:
        remarks.append(
            f"{len(spikes)} trials end in a jump far past the threshold, such as a spike. "
            "That sample was counted as an ordinary crossing, and its height is not used."
        )
    return stopped.parts([(i, slice(None)) for i in kept])._with(trials), remarks


def without_pauses(paths: Paths) -> tuple[Paths, list[str]]:
    """Uneven trials, cut where the recording paused, and what the user should know.

    Curves weigh each step by its length, so a few long ones would decide them.
    """
    if not paths.uneven:
        return paths, []
    steps = [np.diff(times) for times in paths.times]
    pauses = [np.flatnonzero(own > PAUSE * paths.dt) for own in steps]
    paused = sum(own[at].sum() for own, at in zip(steps, pauses, strict=True))
    if not paused > PAUSED_SHARE * sum(own.sum() for own in steps):
        return paths, []
    spans = [
        (trial, slice(start, stop))
        for trial, at in enumerate(pauses)
        for start, stop in pairwise([0, *(at + 1), len(paths[trial])])
        if stop - start > 1
    ]
    stretches = paths.parts(spans)
    if all(np.allclose(np.diff(times), paths.dt, rtol=JITTER, atol=0) for times in stretches.times):
        stretches = stretches._with(list(stretches), times=None)
    return stretches, [
        f"The trials were cut at {sum(map(len, pauses))} pauses of over {PAUSE} usual steps, "
        "across which a path is unknown."
    ]


def check_lag(paths: Paths, lag: int) -> None:
    """Refuse a lag that leaves too few whole steps."""
    steps = sum((len(trial) - 1) // lag for trial in paths)
    if steps < 10:
        remedy = f"Lower {option('lag')}." if lag > 1 else "Record longer trials."
        raise InputError(f"There are only {steps} steps of {lag} samples; 10 are needed. {remedy}")
