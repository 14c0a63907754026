"""Numbers as people write them in cells, and rows of cells as columns of doubles."""

import bisect
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import option, quoted
from numeric.recordings.table import MAX_TRIALS, Array, Table
from sojourn.readers.limits import check_size

MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "<na>"})
_SPELLING = str.maketrans("−–\xa0\u202f\u2009－．０１２３４５６７８９", "--   -.0123456789")
_TOP = 100  # lines in which stray text may belong to a preamble
_MAX_NUMBER = 400  # characters
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_UNGROUPED = {m: str.maketrans(m, ".", g + " '’") for m, g in (".,", ",.")}


def number(cell: str, decimal: str) -> float | None:
    """The number in a cell with this decimal mark and any thousands separators, or None."""
    cell = cell.translate(_SPELLING).strip()
    if len(cell) <= _MAX_NUMBER and _NUMBERS[decimal].fullmatch(cell):
        return float(cell.translate(_UNGROUPED[decimal]))
    return float(cell) if cell.lower() in ("inf", "-inf", "infinity", "-infinity") else None


def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return not isinstance(cell, str) or any(number(cell, mark) is not None for mark in ".,")


def is_comment(cells: Sequence[Any]) -> bool:
    """Whether a row starts with a comment mark, and not with a spreadsheet's error value."""
    first = cells[0].lstrip() if cells and isinstance(cells[0], str) else ""
    return first.startswith(("#", "%", "//")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", first)


class Codes(dict[str, float]):
    """Numbers the labels of a column in order of appearance."""

    def __init__(self) -> None:
        self.labels: list[str] = []

    def __missing__(self, cell: str) -> float:
        if cell != cell.strip():
            self[cell] = self[cell.strip()]
        elif cell in ("", "nan"):
            self[cell] = math.nan
        else:
            self[cell] = len(self.labels)
            self.labels.append(cell)
        return self[cell]


class TableBuilder:
    """Collects blocks of rows, and remembers the line that each came from."""

    def __init__(
        self,
        names: list[str] | None,
        first_rows: Sequence[Sequence[Any]],
        missing: frozenset[str],
        limit: int,
        row_word: str = "line",
    ) -> None:
        self.names, self.missing, self.limit, self.row_word = names, missing, limit, row_word
        self.width = len(names) if names else max(map(len, first_rows))
        if self.width > MAX_TRIALS:
            raise InputError(
                f"There are too many columns: the limit is {MAX_TRIALS}. Use long form."
            )
        self.decimal: str | None = None
        self.codes = {i: Codes() for i in range(self.width) if self._is_text(i, first_rows)}
        self.skipped = 0
        self._blocks: list[Array] = []
        self._lines: list[Sequence[int]] = []
        self._starts = [0]

    def _is_text(self, column: int, rows: Sequence[Sequence[Any]]) -> bool:
        cells = (
            row[column] for row in rows if column < len(row) and not self.is_empty(row[column])
        )
        first = next(cells, 0.0)
        return not is_number(first) and not any(map(is_number, cells))

    @property
    def cells(self) -> int:
        """How many have been added."""
        return self.width * self._starts[-1]

    def is_empty(self, cell: Any) -> bool:
        """Whether a cell stands for no value."""
        return isinstance(cell, str) and cell.strip().lower() in self.missing

    def add_block(self, block: Array, lines: Sequence[int]) -> None:
        """Add rows that are numbers already."""
        self._starts.append(self._starts[-1] + len(block))
        check_size(8 * self.width * self._starts[-1], self.limit, "The table")
        marks = [number(mark, self.decimal or ".") for mark in self.missing - MISSING]
        for mark in marks:
            marked = block == mark
            marked[:, list(self.codes)] = False
            block[marked] = np.nan
        self._blocks.append(block)
        self._lines.append(lines)

    def add_rows(self, rows: Iterable[tuple[int, Sequence[Any]]]) -> None:
        """Add numbered rows, cell by cell."""
        kept = []
        for line, cells in rows:
            if is_comment(cells) or all(isinstance(c, str) and not c.strip() for c in cells):
                self.skipped += 1
            else:
                kept.append((line, cells))
        check_size(8 * self.width * (self._starts[-1] + len(kept)), self.limit, "The table")
        block = np.full((len(kept), self.width), np.nan)
        for row, (line, cells) in zip(block, kept, strict=True):
            if not all(map(self.is_empty, cells[self.width :])):
                raise InputError(
                    f"There are {len(cells)} cells in {self.row_word} {line}, for {self.width} "
                    f"columns. Correct it, or check {option('delimiter')} and {option('decimal')}."
                )
            row[: len(cells)] = [self._value(c, line, i) for i, c in enumerate(cells[: self.width])]
        self.add_block(block, [line for line, _ in kept])

    def _value(self, cell: Any, line: int, column: int) -> float:
        if column in self.codes:
            return self.codes[column][cell if isinstance(cell, str) else f"{cell:.15g}"]
        if not isinstance(cell, str):
            return float(cell)
        if self.is_empty(cell):
            return math.nan
        value = number(cell, self.decimal or ".")
        if value is not None:
            return value
        name = quoted((self.names and self.names[column]) or str(column + 1))
        remedy = f"If it marks a missing value, give it as {option('missing')}; else correct it"
        if is_number(cell):
            remedy = f"The decimal mark was taken to be {self.decimal!r}: check {option('decimal')}"
        elif column == 0:
            remedy += ", or start the line with # to leave it out"
        if not self._starts[-1] and line <= _TOP:
            remedy += f". If the table starts lower down, pass over the top with {option('skip')}"
        raise InputError(
            f"There is text among the numbers: {quoted(cell.strip())} at {self.row_word} {line}, "
            f"column {name}. {remedy}."
        )

    def table(self, notes: list[str]) -> Table:
        """All rows as one table."""
        starts, lines, word = self._starts, self._lines, self.row_word
        columns = np.empty((self.width, starts[-1]))
        for start in reversed(starts[:-1]):
            block = self._blocks.pop()
            columns[:, start : start + len(block)] = block.T
        columns.flags.writeable = False

        def row_name(row: int) -> str:
            block = bisect.bisect_right(starts, row) - 1
            return f"{word} {lines[block][row - starts[block]]}"

        if self.skipped:
            notes.append(f"Skipped {self.skipped} empty or comment {word}s among the numbers.")
        labels: dict[int, Sequence[str]] = {i: c.labels for i, c in self.codes.items() if c.labels}
        return Table(list(columns), self.names, labels, row_name, notes)
