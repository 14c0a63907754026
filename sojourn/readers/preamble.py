"""Finds the header and the first row of numbers, below any titles and comments."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import is_even
from numeric.recordings.options import option, quoted
from numeric.recordings.table import UNITS, Heading, Role
from sojourn.readers.cells import is_comment, is_number

HEAD_ROWS = 1000  # the numbers must start within this many rows
_LEAST_TIMES = 5  # fewer values may be evenly spaced by chance
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_PEEK = 50  # cells of a row that decide its kind


class Preamble(NamedTuple):
    names: list[str] | None
    length: int  # rows before the first of the numbers
    first_rows: list[Sequence[Any]]
    notes: list[str]


class _Kind(Enum):
    NUMBER, TEXT, EMPTY = auto(), auto(), auto()


class _Row(NamedTuple):
    position: int
    cells: Sequence[Any]
    kinds: tuple[_Kind, ...]
    width: int  # up to the last cell that is not blank

    @property
    def has_number(self) -> bool:
        return _Kind.NUMBER in self.kinds

    @property
    def has_text(self) -> bool:
        return _Kind.TEXT in self.kinds

    @property
    def pattern(self) -> list[bool]:
        """Which cells hold text."""
        return [kind is _Kind.TEXT for kind in self.kinds]


def find_preamble(rows: Sequence[Sequence[Any]], missing: frozenset[str]) -> Preamble:
    """Split the first rows of a file. No row that may be data is taken for a title."""
    seen = [_row(i, cells, missing) for i, cells in enumerate(rows) if not is_comment(cells)]
    seen = [row for row in seen if row.width]
    if not seen:
        raise InputError("There is nothing to read: the file is empty, or all comments. Check it.")
    start = next((i for i in range(len(seen)) if _is_data(seen, i)), None)
    if start is None:
        shown = f"; the first is {quoted(' '.join(map(_text, seen[0].cells)))}"
        raise InputError(
            f"There are no numbers in the first {len(rows)} rows{shown}. Check the file, or give "
            f"{option('delimiter')}, {option('encoding')} or {option('skip')}."
        )
    width = seen[start].width
    # A damaged first row is data, so that it is reported and not dropped.
    while start and _is_damaged(seen[start - 1], width, start > 1):
        start -= 1
    above, length = seen[:start], seen[start].position
    data = [row.cells for row in seen[start : start + 20]]
    names, used = _header(above, width)
    if names is None and length and is_comment(rows[length - 1]):
        names = _commented_header(rows[length - 1], width)
        used = names is not None
    notes = []
    if names is not None:
        counted = [_text(cells[0]) for cells in data[:3]] == ["1", "2", "3"][: len(data)]
        if counted and width == len(names) + 1:
            names = ["", *names]  # R writes no heading over row numbers
        names += [""] * (min(map(len, data)) - len(names)) if width <= len(names) else []
    if titles := sum(any(map(_text, cells)) for cells in rows[:length]) - used:
        notes.append(f"Skipped {titles} rows of titles or comments above the numbers.")
    return Preamble(names, length, data, notes)


def atf_records(lines: Sequence[str]) -> int:
    """The number of lines above the headings of an Axon Text File; 0 for any other file."""
    if len(lines) < 3 or not re.match(r'"?ATF"?[\s,;]+"?\d', lines[0]):
        return 0
    counts = re.match(r'\W*(\d{1,4})"?[\s,;]+"?\d', lines[1])
    if not counts:
        return 0
    # An edited file may have fewer records than it declares.
    declared = lines[2 : 2 + int(counts[1])]
    return 2 + next((i for i, line in enumerate(declared) if "=" not in line), len(declared))


def _text(cell: Any) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def _kind(cell: Any, missing: frozenset[str]) -> _Kind:
    if is_number(cell):
        return _Kind.NUMBER
    return _Kind.EMPTY if cell.strip().lower() in missing else _Kind.TEXT


def _row(position: int, cells: Sequence[Any], missing: frozenset[str]) -> _Row:
    kinds = tuple(_kind(cell, missing) for cell in cells[:_PEEK])
    width = next((i + 1 for i in reversed(range(len(cells))) if _text(cells[i])), 0)
    return _Row(position, cells, kinds, width)


def _is_data(rows: Sequence[_Row], index: int) -> bool:
    row, following = rows[index], rows[index + 1 : index + 6]
    headed = index and rows[index - 1].width >= row.width and not rows[index - 1].has_number
    numbered = _is_numbered_header(row, following) and (row.pattern[0] or not headed)
    if not row.has_number or numbered:
        return False
    if row.has_text:
        # Labels beside numbers go on to the end; settings such as "gain,10" stop at the header.
        below = rows[index + 1 : index + 60]
        pattern = row.pattern
        alike = sum(other.pattern == pattern for other in below)
        return (
            alike > len(below) / 2
            and all(r.has_number for r in following)
            and (following[0].pattern == pattern)
        )
    # A lone number, such as a year, may be a title over a wider header.
    return not (row.width == 1 and any(r.width > 1 and not r.has_number for r in following))


def _is_numbered_header(row: _Row, following: Sequence[_Row]) -> bool:
    """Whether a row numbers the columns: 'time,1,2,3', the '0,1,2,3' of pandas, or times."""
    cells = [_text(cell) for cell in row.cells[: row.width]]
    if _is_row_of_times(cells):
        return True
    if row.pattern[0]:
        return Heading.of(cells[0]).role in (Role.TIME, Role.INDEX)
    numbers = cells[1:] if not cells[0] else cells
    if len(cells) < 3 or numbers[0] not in ("0", "1") or not following:
        return False
    if numbers != [str(int(numbers[0]) + i) for i in range(len(numbers))]:
        return False
    if not cells[0]:
        return True
    firsts = [_text(r.cells[0]).replace(",", ".") for r in (row, *following[:2])]
    try:
        a, b, c = map(float, firsts)
    except ValueError:
        return False
    is_clock = b > a and abs((c - b) - (b - a)) < 0.1 * (b - a)
    fractions = any(mark in _text(cell) for r in following for cell in r.cells for mark in ".,")
    return fractions and not is_clock and len(cells) > 3


def _is_row_of_times(cells: Sequence[str]) -> bool:
    """Whether even times follow a corner that is blank, or heads the names of trials."""
    filled = [cell for cell in cells[:_PEEK] if cell]
    named = bool(filled) and Heading.of(filled[0]).role is Role.TRIAL
    if cells[0] and not named:
        return False
    try:
        times = np.array([float(cell.replace(",", ".")) for cell in filled[named:]])
    except ValueError:
        return False
    return len(times) >= _LEAST_TIMES and is_even(times)


def _is_damaged(row: _Row, width: int, has_heading: bool) -> bool:
    if width == row.width == 1 and has_heading and re.search(r"^#|\d[.,]\d", _text(row.cells[0])):
        return True
    if not row.has_number:
        return not row.has_text or (has_heading and bool(_DATE.match(_text(row.cells[0]))))
    if not row.has_text or row.width != width or _is_numbered_header(row, []):
        return False
    counted = [_text(cell) for cell in row.cells[1:4]] in (["1", "2", "3"], ["0", "1", "2"])
    return not counted


def _header(above: Sequence[_Row], width: int) -> tuple[list[str] | None, int]:
    """The headings, with any row of units joined to them, and the number of rows they take."""
    if not above or (above[-1].width < width - 1) or (above[-1].width == 1 < width):
        return None, 0
    names = [_text(cell) for cell in above[-1].cells[: above[-1].width]]
    units = [name.strip("()[] ") for name in names]
    bracketed = all(name[0] in "([" for name in names if name)
    is_units = bracketed or all(
        unit.lower().replace("µ", "μ") in (*UNITS, "", "-") for unit in units
    )
    if (
        is_units
        and len(above) > 1
        and above[-2].width >= len(names)
        and above[-2].kinds[0] is not _Kind.NUMBER
    ):
        words = [_text(cell) for cell in above[-2].cells[: above[-2].width]]
        units += [""] * (len(words) - len(units))
        pairs = zip(words, units, strict=True)
        return [f"{word} ({unit})" if unit.strip("-") else word for word, unit in pairs], 2
    return names, 1


def _commented_header(cells: Sequence[Any], width: int) -> list[str] | None:
    """The header that numpy.savetxt writes behind a comment mark."""
    names = [_text(cell) for cell in cells]
    names[0] = names[0].lstrip("#%/ ")
    names = names if names[0] else names[1:]
    return names if len(names) == width and any(Heading.of(n).role for n in names[:3]) else None
