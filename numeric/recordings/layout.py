"""Turns a table into trials: one column a trial, one row a trial, or long form."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive.errors import InputError
from derive.text.expressions import ExprLike
from numeric.recordings import clock
from numeric.recordings.labels import resumptions, trial_codes, trial_name
from numeric.recordings.options import choose, option, quoted, time_step
from numeric.recordings.roles import SUMMARIES, Columns, Roles, assign_roles
from numeric.recordings.rows import has_trials_in_rows, transposed
from numeric.recordings.table import MAX_TRIALS, Array, Heading, Table

_NOTES = 20  # more would bury the results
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
    names: list[str]
    start_times: list[float]
    time_unit: str
    unit: str
    notes: list[str]


def arrange(
    table: Table, columns: Columns, *, dt: ExprLike = None, gaps: str = "error"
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
    trials = [part for one in trials for part in _unbroken(one, table, gaps)]
    if not trials:
        raise InputError("There are no samples. Check that this is the right file or frame.")
    if roles.time is not None:
        trials, step = _timed(trials, table, roles.time, step, gaps)
    if len(trials) > len(whole):
        table.notes.append(f"{len(whole)} trials were split at gaps into {len(trials)}.")
    more = len(table.notes) - _NOTES
    assert step is not None
    return Arrangement(
        arrays=[one.values for one in trials],
        dt=step,
        names=[one.name for one in trials],
        start_times=[0.0 if one.times is None else one.times[0] for one in trials],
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
            f"{table.place(trial.rows[edges[1]], trial.column)}, but more follow. {_SPLIT}"
        )
    if not len(edges):
        table.notes.append(f"Trial {quoted(trial.name)} is empty.")
    elif edges[0]:
        table.notes.append(f"Trial {quoted(trial.name)} starts after {edges[0]} empty cells.")
    return [trial.part(start, stop) for start, stop in edges.reshape(-1, 2)]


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
                f"is {usual:.6g}. {_SPLIT} If the samples were evenly spaced, give "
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
