"""Decides which columns of a table are the time, the trial and the values."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import is_even
from numeric.recordings.extras import TELLING, extra_columns
from numeric.recordings.options import listed, option, quoted
from numeric.recordings.table import DURATIONS, TIME_UNITS, Array, Role, Table

Column: TypeAlias = str | int
SUMMARIES = ("total", "totals", "sum", "mean", "average", "median", "sd", "std", "sem")

_PRICES = {"open", "high", "low", "close", "adjclose", "volume", "bid", "ask"}


class Columns(NamedTuple):
    """What the user says of a table's layout and columns."""

    layout: str | None = None
    time: Column | None = None
    trial: Column | Sequence[Column] | None = None
    value: Column | Sequence[Column] | None = None


class Roles(NamedTuple):
    time: int | None
    trial: list[int]  # empty unless the table is in long form
    values: list[int]


def assign_roles(table: Table, columns: Columns, dt: float | None) -> Roles:
    """The roles that options name, then those that headings name, then those the numbers show."""
    layout, time, trial, value = columns
    values, keys = _find_all(table, value, "value"), _find_all(table, trial, "trial")
    if not values and (found := [i for i, h in enumerate(table.headings) if h.word in DURATIONS]):
        raise InputError(
            f"Column {quoted(table.name(found[0]))} holds a time for each trial, so this is no "
            "recording of paths. Fit such times with `sojourn fit`, or fit_passages. If there are "
            f"paths in it, choose them with {option('value')}."
        )
    clock = None if time is None or time in ("none", "ignore") else table.find(time, "time")
    label = keys[0] if keys else None
    taken = {clock, *keys, *values}
    free = [i for i in range(len(table.columns)) if i not in taken]
    if clock is None and time != "none":
        named = [i for i in free if table.headings[i].role is Role.TIME]
        dates = [i for i in table.dates_beside_times() if i in named]
        if dates and dates != named:
            table.notes.append(f"Dates not used: {listed([table.name(i) for i in dates])}.")
            named, free = ([i for i in some if i not in dates] for some in (named, free))
        clock = _only(table, Role.TIME, named)
    if label is None and layout in (None, "long") and len(table.columns) > 1:
        named = [i for i in free if table.headings[i].role is Role.TRIAL]
        label = _only(table, Role.TRIAL, [i for i in named if layout or _repeats(table, i)])
        if label is None and len(table.columns) == 3 and 0 in free and clock != 0:
            label = 0 if layout or _looks_long(table) else None
        if label == 0 and clock is None and time != "none" and _is_unnamed_time(table, free):
            clock = 1
    if label is None and layout == "long":
        raise InputError(f"No column names the trial. Choose it with {option('trial')}.")
    rest = [i for i in free if i not in (clock, label)]
    counters = [i for i in rest if _is_counter(table, i)] if len(rest + values) > 1 else []
    if clock is None and time != "ignore":
        _require_no_skips(table, counters)
    rest = [i for i in rest if i not in counters and not _is_empty(table, i)]
    undecided = clock is None and label is None and time != "none"
    if undecided and rest and len(rest + values) > 1 and not (counters and time == "ignore"):
        clock = _unnamed_clock(table, rest[0], dt, time == "ignore")
        if clock is None and table.names is None:
            clock = _stray_clock(table, rest[1:], dt, time == "ignore")
        rest = [i for i in rest if i != clock]
    chosen = values or _value_columns(table, rest, label is not None, clock)
    ignored = [clock] if time == "ignore" and clock is not None else []
    # In long form, a column such as 'cell' may yet tell trials apart.
    sources = [i for i in rest if label is not None and table.headings[i].is_source]
    if unused := sorted({*rest, *counters, *ignored}.difference(chosen, sources)):
        table.notes.append(f"Columns not used: {listed([table.name(i) for i in unused])}.")
    if label is not None and len(chosen) > 1:
        raise InputError(f"Long form has one column of values. Give {option('value')} only one.")
    return Roles(None if ignored else clock, keys or ([] if label is None else [label]), chosen)


def _find_all(table: Table, wanted: Column | Sequence[Column] | None, keyword: str) -> list[int]:
    names = [wanted] if isinstance(wanted, str | int) else wanted or []
    return [table.find(name, keyword) for name in names]


def _only(table: Table, role: Role, found: list[int]) -> int | None:
    if len(found) > 1 and not all(_is_copy(table, i, found[0]) for i in found[1:]):
        raise InputError(
            f"Columns {listed([table.name(i) for i in found])} could each be the {role.value}. "
            f"Choose {'one or more' if role is Role.TRIAL else 'one'} with {option(role.value)}."
        )
    return found[0] if found else None


def _is_copy(table: Table, column: int, original: int) -> bool:
    """Whether two columns agree wherever both have a value."""
    one, other = table.columns[column], table.columns[original]
    return len(one) == len(other) and not np.any(np.abs(one - other) > 0)


def _is_unnamed_time(table: Table, free: list[int]) -> bool:
    """Whether the middle one of three columns in long form is the time."""
    middle = table.headings[1]
    return len(table.columns) == 3 and 1 in free and middle.role is None and not middle.is_source


def _repeats(table: Table, column: int) -> bool:
    """Whether a column headed like 'trace' holds labels, and is not itself a trace."""
    sample = table.columns[column][:1000]
    return column in table.labels or np.array_equal(sample, np.round(sample), equal_nan=True)


def _looks_long(table: Table) -> bool:
    """Whether three columns are trial, time and value: the first changes as the second restarts."""
    first, second = (column[:1_000_000] for column in table.columns[:2])
    if len(first) != len(second) or len(first) < 4 or table.headings[0].role is Role.TIME:
        return False
    same = first[1:] == first[:-1]
    rises = second[1:] > second[:-1]
    return bool(same.mean() >= 0.5 and rises[same].all() and _repeats(table, 0))


def _is_empty(table: Table, column: int) -> bool:
    values = table.columns[column]
    empty = not len(values) or bool(np.isnan(values[0]) and np.isnan(values).all())
    if empty and table.headings[column].word:
        table.notes.append(f"Column {quoted(table.name(column))} is empty.")
    return empty


def _is_counter(table: Table, column: int) -> bool:
    """Whether a column numbers the rows or the samples."""
    values, heading = table.columns[column][:1000], table.headings[column]
    unnamed = table.names is not None and not heading.word and not heading.unit
    # A sheet may leave columns empty on the left.
    unnamed = unnamed and not np.isnan(values).all()
    unnamed = unnamed and all(np.isnan(table.columns[i][:1000]).all() for i in range(column)[::-1])
    if column in table.labels or not (unnamed or heading.role is Role.INDEX):
        return False
    return np.array_equal(values, np.round(values))


def _require_no_skips(table: Table, counters: list[int]) -> None:
    """Without times, only a counter can show that samples are missing."""
    for column in counters:
        skips = np.flatnonzero(np.diff(table.columns[column]) > 1)
        if skips.size:
            raise InputError(
                f"The count skips at {table.place(skips[0] + 1, column)}. If that column is the "
                f"time, give {option('time', column + 1)}; if no sample is missing, "
                f"{option('time', 'ignore')}."
            )


def _unnamed_clock(table: Table, column: int, dt: float | None, ignored: bool) -> int | None:
    """The first column, if it is plainly time although its heading does not say so."""
    values, name = table.columns[column], quoted(table.name(column))
    stems = [h.word.rstrip("0123456789") for h in table.headings[column : column + 2]]
    numbered = table.names is not None and len(stems) == 2 and stems[0] == stems[1]
    if numbered and table.headings[column].word:
        return None
    if ignored or column in table.labels:
        return column if ignored else None
    if table.headings[column].unit in TIME_UNITS or (
        is_even(values) and (dt is None or np.isclose(values[1] - values[0], dt, 0.3, 0))
    ):
        table.notes.append(f"Column {name} was taken as the time.")
        return column
    if _is_rising(values):
        raise InputError(
            f"Column {name} keeps rising, so it may be the time, but its steps are uneven or are "
            f"not dt. If it is the time, give {option('time', column + 1)}; if it is a trial, "
            f"{option('time', 'none')}; to leave it out, {option('time', 'ignore')}."
        )
    return None


def _is_rising(values: Array) -> bool:
    return len(values) >= TELLING and bool(np.mean(np.diff(values[:1000]) > 0) > 0.99)


def _stray_clock(table: Table, columns: list[int], dt: float | None, ignored: bool) -> int | None:
    """A column after the first that alone keeps rising."""
    rising = (i for i in columns if i not in table.labels and _is_rising(table.columns[i]))
    found = list(islice(rising, 2))
    return _unnamed_clock(table, found[0], dt, ignored) if len(found) == 1 else None


def _value_columns(table: Table, rest: list[int], long: bool, clock: int | None) -> list[int]:
    if not rest:
        raise InputError(f"There is no column of values. Name one with {option('value')}.")
    names = listed([table.name(i) for i in rest])
    if long and len(rest) > 1:
        numeric = [i for i in rest if i not in table.labels and not table.headings[i].is_source]
        likely = [i for i in numeric if table.headings[i].role is Role.VALUE] or numeric
        if len(likely) != 1:
            raise InputError(f"Any of {names} could be the values. Choose with {option('value')}.")
        return likely
    extras = {i for i in rest if _is_remark(table, i, len(rest)) or _is_time(table, i, clock)}
    numeric = [i for i in rest if i not in table.labels]
    if extras := extras or extra_columns(table, numeric, clock is not None):
        return _value_columns(table, [i for i in rest if i not in extras], long, clock)
    if len({table.headings[i].word for i in rest} & _PRICES) > 1:
        raise InputError(
            f"Columns {names} are prices of one series. Choose with {option('value')}."
        )
    units = {table.headings[i].unit.casefold() for i in rest}
    if len(units - {""}) > 1 and units & {"v", "mv", "uv", "μv", "pa", "na", "mm", "nm", "μm"}:
        raise InputError(
            f"Columns {names} differ in unit, so they are not trials of one quantity. "
            f"Choose with {option('value')}."
        )
    return rest


def _is_remark(table: Table, column: int, others: int) -> bool:
    """Whether a column holds only words, which are neither spoilt numbers nor names of trials."""
    labels = table.labels.get(column, ())
    if not labels or any(re.match(r"\W*\d", label) for label in labels):
        return False
    codes = table.columns[column]
    in_runs = np.count_nonzero(np.diff(codes)) == len(labels) - 1
    return not (others == 2 and in_runs and 1 < len(labels) <= len(codes) / 2)


def _is_time(table: Table, column: int, clock: int | None) -> bool:
    """Whether a column beside the trials repeats the time."""
    word = table.headings[column].word
    if clock is None or not re.fullmatch(r"time\d*|t\d*", word):
        return False
    if word.startswith("time") and not _is_copy(table, column, clock):
        raise InputError(
            f"Column {quoted(table.name(column))} holds other times than "
            f"{quoted(table.name(clock))}. Use long form, or choose with {option('value')}."
        )
    return _is_copy(table, column, clock)
