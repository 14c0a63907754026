"""Columns of numbers as a file or a frame holds them, and what their headings mean."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from derive.errors import InputError
from numeric.recordings.options import listed, option, quoted

Array: TypeAlias = NDArray[Any]

MAX_TRIALS = 1_000_000
TIME_UNITS = ("s", "ms", "us", "μs", "ns", "sec", "secs", "msec", "seconds", "min", "h", "ps", "fs")
UNITS = (*TIME_UNITS, "v", "mv", "uv", "μv", "pa", "na", "m", "cm", "mm", "um", "μm", "nm", "a.u.")
# Headings of a column with one time for each trial, which is no recording.
DURATIONS = (
    "rt",
    "rts",
    "reactiontime",
    "responsetime",
    "latency",
    "isi",
    "interspikeinterval",
    "lifetime",
    "passagetime",
)


class Role(Enum):
    """What a column may hold."""

    TIME = "time"
    TRIAL = "trial"
    VALUE = "value"
    INDEX = "index"


_ROLES = {
    Role.TIME: ("time", "times", "t", "timestamp", "elapsed", "elapsedtime", "date", "datetime"),
    Role.TRIAL: ("trial", "trials", "sweep", "path", "id", "run", "episode", "trace", "trajectory"),
    Role.VALUE: (
        "value",
        "values",
        "x",
        "y",
        "v",
        "vm",
        "voltage",
        "potential",
        "position",
        "signal",
    ),
    Role.INDEX: ("index", "sample", "step", "frame", "row", "unnamed0"),
}
_SOURCES = re.compile(
    "(cell|neuron|animal|mouse|rat|subject|participant|slice|file|recording|session|experiment)"
    "(id|no|nr|num|number|index|name)?"
)
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+)[_ /,.]([^_ /,.]+)")
_MAX_HEADING = 200


class Heading(NamedTuple):
    """A column's heading, taken apart: 'Time (ms)' has the word 'time' and the unit 'ms'."""

    word: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        text = unicodedata.normalize("NFKC", text[:_MAX_HEADING]).strip()
        unit = ""
        if (match := _BRACKETED.fullmatch(text)) and not match[2].isdigit():
            text, unit = match[1], match[2].strip()
        elif (match := _SUFFIXED.fullmatch(text)) and match[2].lower() in UNITS:
            text, unit = match[1].removesuffix(" in"), match[2]
        word = "".join(filter(str.isalnum, text.casefold()))
        if not unit and word.startswith("time") and word[4:] in TIME_UNITS:
            word, unit = "time", word[4:]
        unit = "".join(filter(str.isprintable, unit))
        return cls(word, unit.lower() if unit.lower() in TIME_UNITS else unit)

    @property
    def role(self) -> Role | None:
        """What the word says that the column holds, if anything."""
        if re.sub("(id|no|nr|num|number|index|name)$", "", self.word) in _ROLES[Role.TRIAL]:
            return Role.TRIAL
        if not self.word and self.unit in TIME_UNITS:
            return Role.TIME
        return next((role for role, words in _ROLES.items() if self.word in words), None)

    @property
    def is_source(self) -> bool:
        """Whether the word names what was recorded, such as a cell, which no trial spans."""
        return bool(_SOURCES.fullmatch(self.word))


@dataclass
class Table:
    """Columns of doubles, with NaN for an empty cell. A column of text holds codes for `labels`."""

    columns: Sequence[Array]
    names: Sequence[str] | None = None
    labels: dict[int, Sequence[str]] = field(default_factory=dict)
    row_name: Callable[[int], str] = lambda row: f"row {row + 1}"
    notes: list[str] = field(default_factory=list)
    dt: float | None = None  # where the file states it apart from the columns
    time_unit: str = ""
    unit: str = ""
    start_times: Array | None = None  # of each column, where the file has no column of times

    def __post_init__(self) -> None:
        self.headings = [Heading.of(name) for name in self.names or [""] * len(self.columns)]

    def name(self, column: int) -> str:
        """The column's heading, or its number."""
        return (self.names[column] if self.names else "") or str(column + 1)

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.row_name(int(row))}, column {quoted(self.name(column))}"

    def dates_beside_times(self) -> list[int]:
        """The columns of dates, if another holds times as numbers. They say only when it was."""
        named = [i for i, heading in enumerate(self.headings) if heading.role is Role.TIME]
        dates = [i for i in named if self.headings[i].word in ("date", "datetime")]
        return dates if set(named).difference(dates, self.labels) else []

    def find(self, wanted: str | int, keyword: str) -> int:
        """The column of a name, in any letter case and with or without unit, or of a number."""
        if isinstance(wanted, str):
            same = [i for i, name in enumerate(self.names or []) if name == wanted]
            word = Heading.of(wanted).word
            same = same or [i for i, heading in enumerate(self.headings) if heading.word == word]
            if len(same) == 1:
                return same[0]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return int(wanted) - 1
        names = listed([self.name(i) for i in range(len(self.columns))])
        raise InputError(
            f"No single column is called {wanted!r}; the columns are {names}. "
            f"Give {option(keyword)} a name, or a number counted from 1."
        )

    def numbers(self, column: int, remedy: str) -> Array:
        """A column that must hold finite numbers or nothing."""
        values = self.columns[column]
        if column in self.labels:
            row = int(np.argmax(~np.isnan(values)))
            text = quoted(self.labels[column][int(values[row])])
            raise InputError(f"There is text, {text}, at {self.place(row, column)}. {remedy}")
        if np.isinf(values).any():
            place = self.place(int(np.argmax(np.isinf(values))), column)
            raise InputError(f"The value at {place} is infinite. Correct it, or leave it empty.")
        return values


def sample_name(row: int) -> str:
    """Names a row of a table that has no lines."""
    return f"sample {row + 1}"


def is_frame(thing: object) -> bool:
    """Whether this is a pandas frame or series, without importing pandas."""
    return hasattr(thing, "iloc") and hasattr(thing, "index")


def frame_table(frame: Any) -> Table:
    """A pandas frame as a table. An index that is more than row numbers becomes columns."""
    import pandas as pd

    frame = pd.DataFrame(frame)
    index = frame.index
    series = [(str(name), frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    if any(index.names) or index.dtype.kind in "fmM":
        levels = [(name or "time", index.get_level_values(i)) for i, name in enumerate(index.names)]
        series = [(str(name), pd.Series(level)) for name, level in levels] + series
    names, columns, labels = [], [], {}
    for position, (name, values) in enumerate(series):
        if values.dtype.kind in "mM":
            name, values = (
                f"{Heading.of(name).word} (s)",
                (values - values.min()).dt.total_seconds(),
            )
        if values.dtype.kind == "c":
            raise InputError(f"Column {quoted(name)} is complex. Give real values.")
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(
            dtype=float, na_value=np.nan, copy=True
        )
        text = np.isnan(numbers) & values.notna().to_numpy()
        if text.any() and (Heading.of(name).role is Role.TRIAL or np.isnan(numbers).all()):
            codes, found = pd.factorize(values)
            numbers, labels[position] = np.where(codes < 0, np.nan, codes), list(map(str, found))
        elif text.any():
            row = int(np.argmax(text))
            raise InputError(
                f"There is text among the numbers: {quoted(str(values.iloc[row]))} at row "
                f"{row + 1}, column {quoted(name)}. Correct it, or replace it by NaN."
            )
        names.append(name)
        columns.append(numbers)
    return Table(columns, names, dict(labels))
