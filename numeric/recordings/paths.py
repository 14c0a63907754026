"""Recordings: trials sampled at one time step."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from derive.errors import AccuracyWarning, InputError
from derive.text.display import Summary
from derive.text.expressions import ExprLike
from numeric.recordings import clock
from numeric.recordings.cutting import trial_spans
from numeric.recordings.dates import as_numbers
from numeric.recordings.layout import arrange
from numeric.recordings.options import finite, option, time_step, whole
from numeric.recordings.roles import Columns
from numeric.recordings.table import Array, frame_table, is_frame


class Paths(Summary, Sequence[Array]):
    """Recorded trials: a sequence of read-only 1-D arrays.

    Each parameter but the first is also an attribute.

    Parameters
    ----------
    arrays : list of arrays, array or pandas frame
        A list of trials, a 2-D array with one row a trial, or one trace. NaN may pad the end of a
        trial.
    dt : float, optional
        The time between samples, unless `times` or a frame gives it. With uneven times, `.dt` is
        the median step.
    names : list of str, optional
        One for each trial; by default their numbers from 1.
    start_times : float or array, optional
        When the trials began, which matters only to models that depend on time.
    time_unit, unit : str
        Labels for the time and the values. Nothing is converted.
    notes : list of str
        What a reader assumed or left out.
    threshold : float, optional
        The level at which the trials were ended, as by `cut` or `until`. `fit` and `infer` use
        nothing beyond it.
    times : list of arrays, optional
        The time of each sample, by trial.
    uneven : bool
        Keep each sample's own time, and step over NaN.

    See Also
    --------
    read_paths : Trials from a file.

    Examples
    --------
    >>> import sojourn as sj
    >>> paths = sj.Paths([[0, 0.4, 1.1, 0.9], [0, -0.2]], dt=0.5)
    >>> len(paths), paths.dt, paths.until(1)[0]
    (2, 0.5, array([0. , 0.4, 1.1]))
    """

    _times: tuple[Array, ...] | None = None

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
        times: Any = None,
        uneven: bool = False,
    ) -> None:
        (dt, step_unit), (times, own_unit) = as_numbers(dt), as_numbers(times)
        time_unit = time_unit or own_unit or step_unit
        if is_frame(arrays):
            if times is None:
                found = arrange(frame_table(arrays), Columns(), dt=dt, uneven=uneven)
                if dt is not None:
                    _warn_of_dropped_rows(arrays, len(found.arrays))
                times = found.times
            else:  # they take the place of the frame's own, so any step will do
                found = arrange(frame_table(arrays), Columns(time="ignore"), dt=1)
            arrays, dt, notes = found.arrays, found.dt, (*found.notes, *notes)
            names = found.names if names is None else names
            start_times = found.start_times if start_times is None else start_times
            time_unit, unit = time_unit or found.time_unit, unit or found.unit
        if times is not None or (uneven and dt is not None):
            arrays, self._times = with_own_times(list(_each_trial(arrays)), times, dt, start_times)
            dt, start_times = clock.usual_step(self._times), [own[0] for own in self._times]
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
        """Trials from a pandas frame, whose index may be the time.

        Parameters
        ----------
        frame : DataFrame
            The table.
        dt : float, optional
            The time step, where there is no time column.
        **layout
            `layout`, `time`, `trial`, `value`, `gaps`, `uneven` and `dates`, as for `read_paths`.

        Returns
        -------
        Paths
            The trials.

        Examples
        --------
        >>> import sojourn as sj
        >>> frame = sj.Paths([[0, 2, 1], [0, 1]], dt=0.5).to_frame()
        >>> list(sj.Paths.from_frame(frame))
        [array([0., 2., 1.]), array([0., 1.])]
        """
        if not is_frame(frame):
            raise InputError(f"A {type(frame).__name__} is no pandas frame. Use Paths(arrays, dt).")
        others = {key: layout.pop(key) for key in ("gaps", "uneven", "dates") if key in layout}
        found = arrange(frame_table(frame), Columns(**layout), dt=dt, **others)
        if dt is not None:
            _warn_of_dropped_rows(frame, len(found.arrays))
        return cls(**found._asdict())

    def to_frame(self) -> Any:
        """The trials as a pandas frame in long form.

        Returns
        -------
        DataFrame
            With the columns trial (numbered from 1), time and value.

        Examples
        --------
        >>> import sojourn as sj
        >>> list(sj.Paths([[0, 2, 1]], dt=1).to_frame().columns)
        ['trial', 'time', 'value']
        """
        try:
            import pandas as pd
        except ImportError:
            raise missing_extra("A frame", "pandas") from None
        lengths = [len(trial) for trial in self]
        trials = np.repeat(np.arange(1, len(self) + 1), lengths)
        values = np.concatenate(self._trials)
        return pd.DataFrame({"trial": trials, "time": np.concatenate(self.times), "value": values})

    @property
    def uneven(self) -> bool:
        """Whether the samples keep their own times."""
        return self._times is not None

    @property
    def times(self) -> tuple[Array, ...]:
        """The time of each sample, by trial."""
        starts = self.start_times
        return self._times or tuple(
            t0 + self.dt * np.arange(len(v)) for t0, v in zip(starts, self, strict=True)
        )

    def elapsed(self, trial: int, samples: Any) -> Any:
        """The time from the start of a trial to some of its samples.

        :meta private:
        """
        return (
            self.dt * samples
            if self._times is None
            else self._times[trial][samples] - self._times[trial][0]
        )

    def parts(self, spans: Sequence[tuple[int, slice]], **changes: Any) -> Paths:
        """A stretch of a trial for each span, with the trial's name and its own times.

        :meta private:
        """
        trials = [self._trials[i][span] for i, span in spans]
        own = {
            "names": [self.names[i] for i, _ in spans],
            "start_times": [
                self.start_times[i] + self.elapsed(i, span.start or 0) for i, span in spans
            ],
            "times": self._times and [self._times[i][span] for i, span in spans],
        }
        return self._with(trials, **own | changes)

    @property
    def samples(self) -> int:
        """The number of samples in all trials."""
        return sum(map(len, self._trials))

    def until(self, threshold: ExprLike) -> Paths:
        """Each trial up to and including its first sample at or above the threshold.

        Parameters
        ----------
        threshold : float
            The level.

        Returns
        -------
        Paths
            A trial that never gets there is kept whole.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Paths([[0, 2, 1]], dt=1).until(1.5)[0]
        array([0., 2.])
        """
        level = finite(threshold, "the threshold")
        firsts = ((trial, int(np.argmax(trial >= level))) for trial in self)
        spans = [slice(i + 1 if trial[i] >= level else None) for trial, i in firsts]
        return self.parts(list(enumerate(spans)), threshold=self._lowest(level))

    def cut(self, threshold: ExprLike, reset: ExprLike, dead_time: ExprLike = 0) -> Paths:
        """Continuous traces cut into trials, each from the reset level to the threshold.

        Parameters
        ----------
        threshold : float
            A trial ends with its first sample at or above this level.
        reset : float
            The next starts once the trace is down at this level.
        dead_time : float
            The time to wait before that. It needs even times.

        Returns
        -------
        Paths
            The last trial of a trace may be unfinished.

        Examples
        --------
        >>> import sojourn as sj
        >>> list(sj.Paths([[0, 1, 2, 0, 2]], dt=1).cut(2, 0))
        [array([0., 1., 2.]), array([0., 2.])]
        """
        top, bottom = finite(threshold, "the threshold"), finite(reset, "the reset level")
        dead = finite(dead_time, "the dead time")
        if dead and self.uneven:
            raise InputError("A dead time needs even times. Leave it out.")
        if bottom >= top or dead < 0:
            raise InputError(
                f"Cannot cut with reset {bottom:g}, threshold {top:g} and dead time {dead:g}. "
                "Put the reset below the threshold, and give a dead time of 0 or more."
            )
        found, missed = [], 0
        for i, trace in enumerate(self):
            spans, lost = trial_spans(trace, top, bottom, math.ceil(dead / self.dt - 1e-9))
            found += [(i, slice(start, stop)) for start, stop in spans]
            missed += lost
        trials = [self._trials[i][span] for i, span in found]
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
        times = self._times and [self._times[i][s] - self._times[i][s.start] for i, s in found]
        return self._with(
            trials, names=None, start_times=0.0, notes=notes, threshold=end, times=times
        )

    def increment_variance(self, lag: int = 1) -> float:
        """The variance of increments, per unit time. For a diffusion it is near noise² at short
        lags.

        Parameters
        ----------
        lag : int
            The increments span this many samples.

        Returns
        -------
        float
            NaN if there are none.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Paths([[0, 1, 0, 1, 0]], dt=0.5).increment_variance()
        2.0
        """
        lag = whole(lag, "lag", 1)
        count, total, squares, time = 0, 0.0, 0.0, 0.0
        for i, trial in enumerate(self):
            if self.uneven and len(trial) > lag:
                own = self.elapsed(i, slice(None))
                time += float(np.sum(own[lag:] - own[:-lag]))
            changes = trial[lag:] - trial[:-lag]
            count += len(changes)
            total += float(changes.sum())
            squares += float(changes @ changes)
        return (squares - total**2 / count) / (time or count * lag * self.dt) if count else math.nan

    def _lowest(self, threshold: float) -> float:
        return threshold if self.threshold is None else min(threshold, self.threshold)

    def _with(self, trials: Sequence[Array], **changes: Any) -> Paths:
        kept = ("names", "start_times", "time_unit", "unit", "notes", "threshold")
        changes.setdefault("times", self._times)
        return Paths(trials, self.dt, **{key: getattr(self, key) for key in kept} | changes)

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._trials)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._trials[index]
        return self.parts([(i, slice(None)) for i in range(len(self))[index]])

    def _rows(self) -> list[tuple[str, Any]]:
        lengths = [len(trial) for trial in self]
        return [
            ("trials", len(self)),
            ("samples", f"{sum(lengths)}, from {min(lengths)} to {max(lengths)} a trial"),
            ("dt", f"{self.dt:g} {self.time_unit}".strip() + " (the median)" * self.uneven),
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


def _warn_of_dropped_rows(frame: Any, trials: int) -> None:
    """Row numbers that skip, as after dropna, and more often than whole trials would explain."""
    steps = np.diff(frame.index) if frame.index.dtype.kind in "iu" else np.zeros(0)
    if len(steps) and steps.min() > 0 and (skips := np.sum(steps > steps.min())) > trials:
        warnings.warn(
            f"The frame's row numbers skip {skips} times, and its rows were taken as one step "
            "apart. If rows were dropped, keep them as NaN and give uneven=True.",
            AccuracyWarning,
            stacklevel=3,
        )


def _each_trial(arrays: Any) -> Iterable[Any]:
    if isinstance(arrays, str | bytes | dict) or not np.iterable(arrays):
        raise InputError("Paths takes arrays of samples. To read a file, use read_paths.")
    trials = arrays if isinstance(arrays, np.ndarray) else list(arrays)
    return [trials] if len(trials) and np.isscalar(trials[0]) else trials


def with_own_times(
    trials: list[Any], times: Any, dt: Any, starts: Any
) -> tuple[list[Array], tuple[Array, ...]]:
    """The samples that are present, and their times. One array of times may serve all trials."""
    try:
        values: list[Array] = [
            np.ma.filled(np.ma.asarray(trial, dtype=float), np.nan) for trial in trials
        ]
        if times is None:
            starts = np.broadcast_to(0.0 if starts is None else starts, len(trials))
            times = [
                t0 + time_step(dt) * np.arange(len(v)) for t0, v in zip(starts, values, strict=True)
            ]
        given = list(_each_trial(times))
        pairs = zip(values, given * len(values) if len(given) == 1 else given, strict=True)
        kept = [(v[~np.isnan(v)], np.asarray(t, dtype=float)[~np.isnan(v)]) for v, t in pairs]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "The times do not match the trials. Give a number for each sample."
        ) from None
    for number, (_, own) in enumerate(kept, 1):
        if not (len(own) and np.isfinite(own).all() and np.all(np.diff(own) > 0)):
            raise InputError(f"Trial {number} is empty, or its times do not rise. Correct it.")
        own.flags.writeable = False
    return [v for v, _ in kept], tuple(t for _, t in kept)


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
            "the end of a trial. Give each unbroken stretch as a trial, or uneven=True."
        )
    if not length:
        raise InputError(f"Trial {number} has no samples. Leave it out.")
    values = values[:length]
    values.flags.writeable = False
    return values
