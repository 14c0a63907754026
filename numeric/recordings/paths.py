"""Recordings: trials sampled at one time step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from derive.errors import InputError
from derive.text.display import Summary
from derive.text.expressions import ExprLike
from numeric.recordings.cutting import trial_spans
from numeric.recordings.layout import arrange
from numeric.recordings.options import finite, option, time_step, whole
from numeric.recordings.roles import Columns
from numeric.recordings.table import Array, frame_table, is_frame


class Paths(Summary, Sequence[Array]):
    """Recorded trials: a sequence of read-only 1-D arrays, sampled every `dt`.

    `arrays` is a list of trials, a 2-D array with one row a trial, one trace, or a pandas frame.
    NaN may pad the end of a trial. `start_times` matters only to models that depend on time.
    `.notes` says what a reader assumed or left out. `.threshold` is the level at which `cut` or
    `until` ended the trials, or None; `fit` and `infer` use nothing beyond it.

    >>> import sojourn as sj
    >>> paths = sj.Paths([[0, 0.4, 1.1, 0.9], [0, -0.2]], dt=0.5)
    >>> len(paths), paths.dt, paths.until(1)[0]
    (2, 0.5, array([0. , 0.4, 1.1]))
    """

    def __init__(
        self,
        arrays: Any,
        dt: ExprLike = None,
        *,
        names: Iterable[str] | None = None,
        start_times: Any = None,
        time_unit: str = "",
        unit: str = "",
        notes: Iterable[str] = (),
        threshold: ExprLike = None,
    ) -> None:
        if is_frame(arrays):
            found = arrange(frame_table(arrays), Columns(), dt=dt)
            arrays, dt, notes = found.arrays, found.dt, (*found.notes, *notes)
            names = found.names if names is None else names
            start_times = found.start_times if start_times is None else start_times
            time_unit, unit = time_unit or found.time_unit, unit or found.unit
        if dt is None:
            raise InputError("There is no time step. Give it, as in Paths(arrays, dt=0.1).")
        self.dt = time_step(dt)
        self._trials = tuple(_trial(one, i + 1) for i, one in enumerate(_each_trial(arrays)))
        if not self._trials:
            raise InputError("There are no trials. Give at least one array of samples.")
        self.names = tuple(map(str, range(1, len(self) + 1) if names is None else names))
        starts = 0.0 if start_times is None else start_times
        if len(self.names) != len(self) or np.shape(starts) not in ((), (len(self),)):
            raise InputError(f"There are {len(self)} trials. Give a name and start time for each.")
        self.start_times = np.broadcast_to(np.asarray(starts, dtype=float), len(self))
        self.time_unit, self.unit, self.notes = time_unit, unit, tuple(notes)
        self.threshold = None if threshold is None else finite(threshold, "the threshold")

    @classmethod
    def from_frame(cls, frame: Any, dt: ExprLike = None, **layout: Any) -> Paths:
        """Trials from a pandas frame; `layout`, `time`, `trial`, `value`, `gaps` as for a file."""
        if not is_frame(frame):
            raise InputError(f"A {type(frame).__name__} is no pandas frame. Use Paths(arrays, dt).")
        gaps = layout.pop("gaps", "error")
        return cls(**arrange(frame_table(frame), Columns(**layout), dt=dt, gaps=gaps)._asdict())

    def to_frame(self) -> Any:
        """A pandas frame in long form: trial (numbered from 1), time and value."""
        try:
            import pandas as pd
        except ImportError:
            raise missing_extra("A frame", "pandas") from None
        lengths = [len(trial) for trial in self]
        times = [
            t0 + self.dt * np.arange(n) for t0, n in zip(self.start_times, lengths, strict=True)
        ]
        trials = np.repeat(np.arange(1, len(self) + 1), lengths)
        values = np.concatenate(self._trials)
        return pd.DataFrame({"trial": trials, "time": np.concatenate(times), "value": values})

    @property
    def samples(self) -> int:
        """The number of samples in all trials."""
        return sum(map(len, self._trials))

    def until(self, threshold: ExprLike) -> Paths:
        """Each trial up to and including its first sample at or above the threshold."""
        level = finite(threshold, "the threshold")
        firsts = ((trial, int(np.argmax(trial >= level))) for trial in self)
        trials = [trial[: i + 1] if trial[i] >= level else trial for trial, i in firsts]
        return self._with(trials, threshold=self._lowest(level))

    def cut(self, threshold: ExprLike, reset: ExprLike, dead_time: ExprLike = 0) -> Paths:
        """Continuous traces cut into trials, each from the reset level to the threshold.

        A trial ends with its first sample at or above `threshold`. The next starts once
        `dead_time` has passed and the trace is down at `reset`. The last may be unfinished.
        """
        top, bottom = finite(threshold, "the threshold"), finite(reset, "the reset level")
        dead = finite(dead_time, "the dead time")
        if bottom >= top or dead < 0:
            raise InputError(
                f"Cannot cut with reset {bottom:g}, threshold {top:g} and dead time {dead:g}. "
                "Put the reset below the threshold, and give a dead time of 0 or more."
            )
        trials, missed = [], 0
        for trace in self:
            spans, lost = trial_spans(trace, top, bottom, math.ceil(dead / self.dt - 1e-9))
            trials += [trace[start:stop] for start, stop in spans]
            missed += lost
        if not trials:
            raise InputError(
                f"The trace never runs on from the reset level {bottom:g}; its least value is "
                f"{min(trace.min() for trace in self):g}. Raise {option('reset')}."
            )
        note = (
            f"Cut into {len(trials)} trials; {self.samples - sum(map(len, trials))} samples lie "
            "in dead times or before a return to the reset level."
        )
        if missed:
            note += f" {missed} crossings came before such a return, and end no trial."
        notes, end = (*self.notes, note), self._lowest(top)
        return self._with(trials, names=None, start_times=0.0, notes=notes, threshold=end)

    def increment_variance(self, lag: int = 1) -> float:
        """The variance of increments over `lag` samples, per unit time; NaN if there are none."""
        lag = whole(lag, "lag", 1)
        count, total, squares = 0, 0.0, 0.0
        for trial in self:
            changes = trial[lag:] - trial[:-lag]
            count += len(changes)
            total += float(changes.sum())
            squares += float(changes @ changes)
        return (squares / count - (total / count) ** 2) / (lag * self.dt) if count else math.nan

    def _lowest(self, threshold: float) -> float:
        return threshold if self.threshold is None else min(threshold, self.threshold)

    def _with(self, trials: Sequence[Array], **changes: Any) -> Paths:
        kept = ("names", "start_times", "time_unit", "unit", "notes", "threshold")
        return Paths(trials, self.dt, **{key: getattr(self, key) for key in kept} | changes)

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._trials)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._trials[index]
        names, starts = self.names[index], self.start_times[index]
        return self._with(self._trials[index], names=names, start_times=starts)

    def _rows(self) -> list[tuple[str, Any]]:
        lengths = [len(trial) for trial in self]
        return [
            ("trials", len(self)),
            ("samples", f"{sum(lengths)}, from {min(lengths)} to {max(lengths)} a trial"),
            ("dt", f"{self.dt:g} {self.time_unit}".strip()),
            *([] if self.threshold is None else [("threshold", f"{self.threshold:g}")]),
            *(("note", note) for note in self.notes),
        ]


def as_paths(paths: Any) -> Paths:
    """`paths` itself, or a frame converted."""
    if isinstance(paths, Paths):
        return paths
    if is_frame(paths):
        return Paths(paths)
    raise InputError(
        f"Cannot use a {type(paths).__name__} as recordings. "
        "Give Paths(arrays, dt) or read_paths(file)."
    )


def missing_extra(what: str, package: str) -> InputError:
    """The error for an optional package that is not installed."""
    return InputError(f"{what} needs {package}. Install Sojourn's extra 'recordings'.")


def _each_trial(arrays: Any) -> Iterable[Any]:
    if isinstance(arrays, str | bytes | dict) or not np.iterable(arrays):
        raise InputError("Paths takes arrays of samples. To read a file, use read_paths.")
    trials = arrays if isinstance(arrays, np.ndarray) else list(arrays)
    return [trials] if len(trials) and np.isscalar(trials[0]) else trials


def _trial(samples: Any, number: int) -> Array:
    try:
        values = np.ma.asarray(samples) if np.ma.isMaskedArray(samples) else np.asarray(samples)
        if values.dtype.kind not in "fiuO" or values.ndim != 1:
            raise TypeError
        # Arrays that could be changed later are copied; the trials of other Paths are shared.
        values = np.ma.filled(values.astype(float, copy=values.flags.writeable), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"Trial {number} is not a 1-D array of real numbers. Make it one."
        ) from None
    good = np.isfinite(values)
    length = len(values) if good.all() else int(np.argmin(good))
    if not np.isnan(values[length:]).all():
        raise InputError(
            f"Trial {number} has a gap: sample {length + 1} is {values[length]}. NaN may only pad "
            "the end of a trial. Give each unbroken stretch as a trial."
        )
    if not length:
        raise InputError(f"Trial {number} has no samples. Leave it out.")
    values = values[:length]
    values.flags.writeable = False
    return values
