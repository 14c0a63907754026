"""Turns a table into trials: one column a trial, one row a trial, or long form."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive.errors import InputError
from derive.text.expressions import ExprLike
from numeric.recordings import clock
from numeric.recordings.dates import with_dates
from numeric.recordings.labels import resumptions, trial_codes, trial_name
from numeric.recordings.options import UNEVEN, choose, option, quoted, time_step
from numeric.recordings.roles import SUMMARIES, Columns, Roles, assign_roles
from numeric.recordings.rows import APART, has_trials_in_rows, transposed
from numeric.recordings.table import MAX_TRIALS, Array, Heading, Table

_NOTES = 20  # more would bury the results
_LEAST_PADDING = 2  # samples
_SAME_STEP = 1e-6  # relative: files state their step in single precision
_SPLIT = f"To make a separate trial of each unbroken stretch, give {option('gaps', 'split')}."


class _Trial(NamedTuple):
    name: str
    column: int
    rows: range | Array  # of the table
    values: Array
    times: Array | None

    def part(self, start: int, stop: int) -> "_Trial":
        times = None if self.times is None else self.times[start:stop]
        return self._replace(
            rows=self.rows[start:stop], values=self.values[start:stop], times=times
        )


class Arrangement(NamedTuple):
    """The trials in a table, under the names that `Paths` takes."""

    arrays: list[Array]
    dt: float
    times: list[Array] | None
    names: list[str]
    start_times: list[float]
    time_unit: str
    unit: str
    notes: list[str]


def arrange(
    table: Table,
    columns: Columns,
    *,
    dt: ExprLike = None,
    gaps: str = "error",
    uneven: bool = False,
    dates: str | None = None,
) -> Arrangement:
    """The trials in a table."""
    layout, time, trial, _ = columns
    choose(layout, "layout", (None, "columns", "rows", "long"))
    choose(gaps, "gaps", ("error", "split"))
    step = table.dt if dt is None else time_step(dt)
    if step and table.dt and abs(step - table.dt) > _SAME_STEP * table.dt:
        raise InputError(f"dt is given as {dt}, but the file says {table.dt:g}. Leave dt out.")
    if not any(len(column) for column in table.columns):
        raise InputError("There are no samples. Check that this is the right file or frame.")
    if layout != "rows":
        table = with_dates(table, time, dates)
    if columns == Columns() and has_trials_in_rows(table):
        layout = "rows"
        table.notes.append("The values are continuous along rows: each row is a trial.")
    if layout == "rows":
        table, layout = transposed(table, time != "none"), "columns"
    roles = assign_roles(table, columns._replace(layout=layout), step)
    if roles.time is None and step is None:
        raise InputError(
            f"There is no time step: no column holds the times. Give it as {option('dt')}, "
            f"or name the time column with {option('time')}."
        )
    whole = _by_label(table, roles, trial is not None) if roles.trial else _by_column(table, roles)
    trials = whole
    if roles.trial and roles.time is None:
        trials = [part for one in trials for part in _adjacent(one, table, roles.trial[0], gaps)]
    if len(trials) > 1:
        trials = [_unpadded(one, table) for one in trials]
    if uneven:
        trials = [part for one in trials for part in _own_times(one, table, roles.time, step)]
    else:
        trials = [part for one in trials for part in _unbroken(one, table, gaps)]
    if not trials:
        raise InputError("There are no samples. Check that this is the right file or frame.")
    if uneven:
        step = clock.usual_step([_clock_of(one) for one in trials])
    elif roles.time is not None:
        trials, step = _timed(trials, table, roles.time, step, gaps)
    if len(trials) > len(whole):
        table.notes.append(f"{len(whole)} trials were split at gaps into {len(trials)}.")
    more = len(table.notes) - _NOTES
    assert step is not None
    starts = np.zeros(len(table.columns)) if table.start_times is None else table.start_times
    return Arrangement(
        arrays=[one.values for one in trials],
        dt=step,
        times=[_clock_of(one) for one in trials] if uneven else None,
        names=[one.name for one in trials],
        start_times=[starts[one.column] if one.times is None else one.times[0] for one in trials],
        time_unit=table.time_unit if roles.time is None else table.headings[roles.time].unit,
        unit=table.unit or table.headings[roles.values[0]].unit,
        notes=table.notes[:_NOTES] + [f"And {more} more notes."] * (more > 0),
    )


def _times(table: Table, column: int | None) -> Array | None:
    remedy = f"Times must be numbers; or give {option('time', 'ignore')} with {option('dt')}."
    return None if column is None else table.numbers(column, remedy)


def _by_column(table: Table, roles: Roles) -> list[_Trial]:
    times = _times(table, roles.time)
    remedy = f"If it names trials, give {option('trial')}; else choose with {option('value')}."
    trials = []
    for column in roles.values:
        values = table.numbers(column, remedy)
        if times is not None and len(times) < len(values):
            raise InputError(
                f"{quoted(table.name(column))} has {len(values)} values for {len(times)} times. "
                f"Give {option('time', 'ignore')} with {option('dt')}."
            )
        trials.append(_Trial(table.name(column), column, range(len(values)), values, times))
    return trials


def _by_label(table: Table, roles: Roles, chosen: bool) -> list[_Trial]:
    column = roles.values[0]
    values = table.numbers(column, f"Choose the values with {option('value')}.")
    times = _times(table, roles.time)
    codes, keys = trial_codes(table, roles, chosen)
    order: range | Array = range(len(codes))
    if np.any(codes[1:] < codes[:-1]):
        order = np.argsort(codes, kind="stable")
        codes, values, times = codes[order], values[order], None if times is None else times[order]
    edges = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1), len(codes)]
    if len(edges) - 1 > min(MAX_TRIALS, max(len(codes) * 0.75, 1)):
        raise InputError(
            f"Column {quoted(table.name(keys[-1]))} names {len(edges) - 1} trials in "
            f"{len(codes)} rows; the limit is {MAX_TRIALS}, and most need two samples. Check "
            f"{option('trial')}, or give {option('layout', 'columns')}."
        )
    everything = _Trial("", column, order, values, times)
    trials = []
    for start, stop in pairwise(edges):
        name = trial_name(table, keys, order[start])
        if stop - start == 1:
            place = table.place(order[start], keys[-1])
            if any(Heading.of(part).word in SUMMARIES for part in name.split("/")):
                raise InputError(
                    f"There is a summary, {quoted(name)}, at {place}. Delete that row."
                )
            table.notes.append(f"Trial {quoted(name)} has one sample, at {place}.")
        trials.append(_in_order(everything.part(start, stop)._replace(name=name), table))
    return trials


def _in_order(trial: _Trial, table: Table) -> _Trial:
    if trial.times is None or not np.any(trial.times[1:] < trial.times[:-1]):
        return trial
    order = np.argsort(trial.times, kind="stable")
    if np.any(np.diff(trial.times[order]) == 0):
        return trial  # a clock that restarts is a gap, not disorder
    if (note := "Rows were sorted by time within each trial.") not in table.notes:
        table.notes.append(note)
    rows = np.asarray(trial.rows)[order]
    return trial._replace(rows=rows, values=trial.values[order], times=trial.times[order])


def _adjacent(trial: _Trial, table: Table, label: int, gaps: str) -> list[_Trial]:
    """The stretches of rows under one name. Without times, nothing shows that they are one path."""
    breaks = resumptions(trial.rows)
    if not len(breaks):
        return [trial]
    if gaps == "error":
        raise InputError(
            f"Trial {quoted(trial.name)} comes again at {table.place(trial.rows[breaks[0]], label)}"
            f", after other trials. {_SPLIT} If it goes on there, sort the rows by trial."
        )
    return [trial.part(start, stop) for start, stop in pairwise([0, *breaks, len(trial.rows)])]


def _unbroken(trial: _Trial, table: Table, gaps: str) -> list[_Trial]:
    """The stretches of a trial that have no empty cell."""
    present = ~np.isnan(trial.values)
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    if len(edges) > 2 and gaps == "error":
        raise InputError(
            f"Trial {quoted(trial.name)} has a gap: no value at "
            f"{table.place(trial.rows[edges[1]], trial.column)}, but more follow. {_SPLIT} "
            f"To step over gaps, give {UNEVEN}."
        )
    if not len(edges):
        table.notes.append(f"Trial {quoted(trial.name)} is empty.")
    elif edges[0]:
        table.notes.append(f"Trial {quoted(trial.name)} starts after {edges[0]} empty cells.")
    return [trial.part(start, stop) for start, stop in edges.reshape(-1, 2)]


def _unpadded(trial: _Trial, table: Table) -> _Trial:
    """Without last zeros that the trial jumps to. One that is absorbed comes to 0 by steps."""
    values = trial.values
    if len(values) < _LEAST_PADDING or values[-_LEAST_PADDING:].any() or not values.any():
        return trial
    length = int(np.flatnonzero(values)[-1]) + 1
    steps = np.abs(np.diff(values[:length][-100:]))
    if len(steps) < _LEAST_PADDING or not abs(values[length - 1]) > APART * np.median(steps) > 0:
        return trial
    if (note := "Zeros that pad the ends of trials were not used.") not in table.notes:
        table.notes.append(note)
    return trial.part(0, length)


def _own_times(trial: _Trial, table: Table, column: int | None, dt: float | None) -> list[_Trial]:
    """The samples that are present, each with its time."""
    kept = np.flatnonzero(~np.isnan(trial.values))
    times = kept * (dt or 1.0) if trial.times is None else trial.times[kept]
    rows = np.asarray(trial.rows)[kept]
    if (is_bad := ~(np.diff(times, prepend=-np.inf) > 0)).any():
        raise InputError(
            f"The time at {table.place(rows[np.argmax(is_bad)], column or 0)} is missing, or does "
            "not follow the one before. Correct it or sort the rows; for ages, change their sign."
        )
    if len(kept) < len(trial.values[: kept[-1] + 1] if len(kept) else [0]):
        table.notes.append(f"Trial {quoted(trial.name)} has empty cells, which were stepped over.")
    return [trial._replace(rows=rows, values=trial.values[kept], times=times)] * bool(len(kept))


def _timed(
    trials: list[_Trial], table: Table, column: int, dt: float | None, gaps: str
) -> tuple[list[_Trial], float]:
    """The trials, split where the clock jumps if that is allowed, and their common step."""
    usual = clock.usual_step([_clock_of(trial) for trial in trials])
    parts = []
    for trial in trials:
        times = _clock_of(trial)
        if np.isnan(times).any():
            place = table.place(trial.rows[int(np.argmax(np.isnan(times)))], column)
            raise InputError(
                f"There is no time at {place}. Fill it in, or give {option('time', 'ignore')} "
                f"with {option('dt')}."
            )
        jumps = clock.jumps(times, usual)
        if jumps.size and gaps == "error":
            at = jumps[0]
            raise InputError(
                f"The times are uneven: there is a gap or a repeat from {times[at - 1]:.10g} to "
                f"{times[at]:.10g} at {table.place(trial.rows[at], column)}, where the usual step "
                f"is {usual:.6g}. To keep them as they are, give {UNEVEN}. {_SPLIT} "
                "If the samples were evenly spaced, give "
                f"{option('time', 'ignore')} with {option('dt')}."
            )
        edges = [0, *jumps, len(times)]
        parts += [trial.part(start, stop) for start, stop in pairwise(edges)]
    if all(len(part.values) < 2 for part in parts):
        raise InputError(f"No trial has two samples. Check {option('layout')} and the file.")

    def place_of(part: int, sample: int) -> str:
        return table.place(parts[part].rows[sample], column)

    return parts, clock.common_step([_clock_of(p) for p in parts], dt, place_of, table.notes)


def _clock_of(trial: _Trial) -> Array:
    assert trial.times is not None
    return trial.times
