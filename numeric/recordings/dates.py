"""Columns of dates, as times since the first."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import option, quoted
from numeric.recordings.table import Array, Role, Table

_DAY = 86_400
_UNITS = {"Y": "years", "M": "months", "W": "weeks", "D": "days"}
_UNITS |= {"h": "h", "m": "min", "s": "s", "ms": "ms"}
_DAYS = [
    *(
        mark.join(order)
        for mark in "/.-"
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%m", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *(f.replace("M", m) for m in ("%b", "%B") for f in ("%d M %Y", "M %d, %Y", "M %d %Y", "M %Y")),
]
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
Parser = Callable[[str], datetime]


def with_dates(table: Table, time: str | int | None, form: str | None) -> Table:
    """The table with its column of dates, if it has one, in days or else in seconds."""
    if time == "none":
        return table
    named = [i for i, heading in enumerate(table.headings) if heading.role is Role.TIME]
    is_chosen = time not in (None, "ignore")
    if not (is_chosen or form) and table.dates_beside_times():
        return table
    column = table.find(time, "time") if time and is_chosen else (named or [0])[0]
    words, codes = table.labels.get(column), table.columns[column]
    if words is None and (form or table.headings[column].word == "date"):  # such as 20240131
        found, index = np.unique(codes, return_inverse=True)
        words, codes = [f"{value:.15g}" for value in found], index.astype(float)
    is_labelled = not (named or is_chosen or form) and len(words or ()) < len(codes) / 2
    if time == "ignore" or not words or is_labelled:
        return table
    seconds = _seconds(words, form, lambda i: table.place(int(np.argmax(codes == i)), column))
    if seconds is None:
        return table
    unit, size = ("s", 1) if np.any(seconds % _DAY) else ("days", _DAY)
    times = np.append((seconds - seconds.min()) / size, np.nan)[
        np.nan_to_num(codes, nan=-1).astype(int)
    ]
    columns, names = list(table.columns), list(table.names or [""] * len(table.columns))
    word = (
        table.headings[column].word
        if is_chosen and isinstance(time, str) and not time.isdecimal()
        else "time"
    )
    columns[column], names[column] = times, f"{word} ({unit})"
    table.notes.append(f"Times are in {unit} since {quoted(words[int(np.argmin(seconds))])}.")
    labels = {i: own for i, own in table.labels.items() if i != column}
    table = replace(table, columns=columns, names=names, labels=labels)
    if len(times) > 1 and np.all(np.diff(times) < 0):
        table.notes.append("The newest row came first, so the rows were reversed.")
        last, row_name = len(times) - 1, table.row_name
        return replace(
            table, columns=[c[::-1] for c in columns], row_name=lambda row: row_name(last - row)
        )
    return table


def as_numbers(times: Any) -> tuple[Any, str]:
    """Dates, since the first, or durations as numbers, and their unit. Others stay as they are.

    They may be single, an array, or a list of arrays.
    """
    is_list = isinstance(times, list | tuple) and len(times) > 0
    first = times[0] if is_list else times
    kind = getattr(getattr(first, "dtype", None), "kind", "")
    if isinstance(first, date | timedelta):
        kind = "M" if isinstance(first, date) else "m"
    if kind not in ("m", "M"):
        return times, ""
    is_nested = is_list and np.ndim(first) > 0
    arrays = [np.asarray(own, dtype=f"{kind}8") for own in (times if is_nested else [times])]
    unit = np.datetime_data(arrays[0].dtype)[0]
    if kind == "M":
        origin = min(own.min() for own in arrays)
        arrays = [own - origin for own in arrays]
    if unit not in _UNITS:  # nobody chose microseconds or nanoseconds
        is_daily = kind == "M" and not any((own % np.timedelta64(1, "D")).any() for own in arrays)
        unit = "D" if is_daily else "s"
    numbers = [own / np.timedelta64(1, unit) for own in arrays]  # type: ignore[call-overload]
    return numbers if is_nested else numbers[0], _UNITS[unit]


def _seconds(words: Sequence[str], form: str | None, place: Callable[[int], str]) -> Array | None:
    """None if the words are no dates."""
    parsers: dict[str, Parser] = {}
    for name in [form] if form else map("".join, itertools.product(_DAYS, _CLOCKS)):
        parsers[name] = lambda text, name=name: datetime.strptime(text, name)  # type: ignore[misc]
    if not form and _parsed(words[:1], datetime.fromisoformat):
        parsers = {"ISO 8601": datetime.fromisoformat}
    readings = {name: _parsed(words, parser) for name, parser in parsers.items()}
    whole = {tuple(found): name for name, found in readings.items() if len(found) == len(words)}
    if len(whole) > 1:
        one, other = list(whole.values())[:2]
        raise InputError(
            f"In dates such as {quoted(words[0])}, at {place(0)}, the day and the month could be "
            f"swapped. Give {option('dates', one)}, or {other!r}."
        )
    if whole:
        return np.array(next(iter(whole)))
    if (good := max(map(len, readings.values()))) or form:
        raise InputError(
            f"Cannot read the date {quoted(words[good])} at {place(good)}. Correct it, or give "
            f"its form as in {option('dates', '%d/%m/%Y')}."
        )
    return None


def _parsed(words: Sequence[str], parser: Parser) -> list[float]:
    """Seconds, up to the first word that does not fit. A time with no zone is taken as UTC."""
    found = []
    for word in words:
        try:
            moment = parser(word)
        except (ValueError, re.error):
            break
        found.append((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return found
