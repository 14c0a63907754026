"""Tables split at spaces, where an empty cell leaves no mark but its position."""

import re
from collections.abc import Sequence

from derive.errors import InputError
from numeric.recordings.options import option
from sojourn.readers.cells import is_comment

_CELL = re.compile(r'"[^"]*"|\S+')
Spans = list[tuple[int, int]]


class BlankCells:
    """Finds the cells that short lines lack, from the header and the first lines of numbers.

    With `ragged`, rows are trials, and a short one has simply ended.
    """

    def __init__(self, header: str, lines: Sequence[str], width: int, ragged: bool) -> None:
        self.width, self.ragged = width, ragged
        lines = [line for line in lines if line.strip() and not is_comment([line])]
        rows = [_spans(line) for line in lines[: max(200_000 // width, 20)]]
        # Headings that hold spaces make a header wider than any row.
        self.most = min(max(map(len, rows), default=width), width)
        full = [
            (line, row) for line, row in zip(lines, rows, strict=False) if len(row) == self.most
        ]
        gaps = {gap for line, _ in full for gap in _CELL.split(line.strip())[1:-1]}
        self._gap = gaps.pop() if len(gaps) == 1 else None
        if self.most < width == len(_spans(header)):
            self._align([_spans(header)])
            if all(self._columns(row) for row in rows):
                self.most = width
                return
        self._align([row for _, row in full])

    def filled(self, lines: Sequence[str], first: int) -> list[str]:
        """The lines with nan in each empty cell; `first` is the number of the first."""
        return [self._fill(line, number) for number, line in enumerate(lines, first)]

    def _fill(self, line: str, number: int) -> str:
        cells = _CELL.findall(line)
        count = len(cells)
        if not count or count == self.most == self.width or count > self.width:
            return line
        if is_comment(cells):
            return line
        if count == self.most:
            return line + " nan" * (self.width - count)
        # Single spaces are all that is left of any table once its blanks are squeezed out.
        squeezed = count > 1 and line == " ".join(cells)
        if not squeezed and count < self.most and (columns := self._columns(_spans(line))):
            placed = dict(zip(columns, cells, strict=True))
            return " ".join([placed.get(column, "nan") for column in range(self.width)])
        parts = line.split(self._gap) if self._gap else []
        if len(parts) == self.most and [part for part in parts if part] == cells:
            return " ".join(part or "nan" for part in parts) + " nan" * (self.width - self.most)
        if self.ragged or cells == [line]:
            return line + " nan" * (self.width - count)
        raise InputError(
            f"There are {count} cells in line {number}, where other lines have {self.most}, and "
            "the spaces do not show which are empty. Write NaN in the empty cells, or save with "
            f"commas or tabs. If each row is a trial, give {option('layout', 'rows')}."
        )

    def _align(self, rows: Sequence[Spans]) -> None:
        """Keep the edges at which each column always starts or ends, if every column has one."""
        self._starts: dict[int, int] = {}
        self._ends: dict[int, int] = {}
        for column, spans in enumerate(zip(*rows, strict=True)):
            starts, ends = map(set, zip(*spans, strict=True))
            if len(starts) > 1 and len(ends) > 1:
                self._starts, self._ends = {}, {}
                return
            for edges, seen in ((self._starts, starts), (self._ends, ends)):
                if len(seen) == 1:
                    edges[seen.pop()] = column

    def _columns(self, spans: Spans) -> list[int] | None:
        """The column of each cell, if each lines up with one of its own."""
        columns = [-1]
        for start, end in spans:
            column = self._ends.get(end, self._starts.get(start, -1))
            if column <= columns[-1] or self._starts.get(start, column) != column:
                return None
            columns.append(column)
        return columns[1:]


def _spans(line: str) -> Spans:
    return [cell.span() for cell in _CELL.finditer(line.expandtabs())]
