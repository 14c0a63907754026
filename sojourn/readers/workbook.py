"""Excel workbooks, through openpyxl."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from derive.errors import InputError
from numeric.recordings.options import listed, option, quoted
from numeric.recordings.paths import missing_extra
from numeric.recordings.roles import Columns
from numeric.recordings.table import Table
from sojourn.readers.cells import TableBuilder, is_number, number
from sojourn.readers.limits import check_archive
from sojourn.readers.options import ReadOptions
from sojourn.readers.preamble import HEAD_ROWS, find_preamble

WORKBOOK_SHARE = 8  # a workbook may take this part of the limit: XML is slow to read
_MAX_ROWS = 2**20  # Excel's own limit
_UNSAVED_FORMULA = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


def read_workbook(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """The table on one sheet: the one named, or the only one that holds columns of numbers."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("Reading xlsx", "openpyxl") from None
    skip, missing, limit = options.skipped_lines, options.missing_marks, options.limit
    check_archive(file, limit // WORKBOOK_SHARE)
    with open(file, "rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            page = _choose_sheet(book.worksheets, options.sheet)
            _refuse_unsaved_formulas(file, page)
            rows = itertools.islice(_rows(page), skip, None)
            head = list(itertools.islice(rows, HEAD_ROWS))
            preamble = find_preamble(head, missing)
            builder = TableBuilder(preamble.names, preamble.first_rows, missing, limit, "row")
            builder.decimal = options.decimal or _decimal_of_text(head[preamble.length :])
            body = itertools.chain(head[preamble.length :], rows)
            numbered = enumerate(body, skip + preamble.length + 1)
            while block := list(itertools.islice(numbered, 1000)):
                builder.add_rows(block)
            if len(book.worksheets) > 1:
                preamble.notes.append(f"Only sheet {quoted(page.title)} was read.")
    return builder.table(preamble.notes), options.columns


def _rows(page: Any) -> Iterator[list[Any]]:
    page.reset_dimensions()  # some programs declare a wrong size, which would cut the table
    for count, row in enumerate(page.iter_rows(values_only=True)):
        if count == _MAX_ROWS:
            raise InputError(f"The sheet is too large: the limit is {_MAX_ROWS} rows. Save as CSV.")
        yield ["" if c is None else c if type(c) in (int, float) else str(c) for c in row]


def _choose_sheet(pages: list[Any], wanted: str | int | None) -> Any:
    titles = [page.title.casefold() for page in pages]
    if wanted is None:
        pages = [page for page in pages if len(pages) == 1 or _holds_numbers(page)] or pages
        if len(pages) == 1:
            return pages[0]
    elif str(wanted).casefold() in titles:
        return pages[titles.index(str(wanted).casefold())]
    elif str(wanted).isdecimal() and 1 <= int(wanted) <= len(pages):
        return pages[int(wanted) - 1]
    raise InputError(
        f"The workbook has the sheets {listed([page.title for page in pages])}. "
        f"Choose one with {option('sheet')}."
    )


def _holds_numbers(page: Any) -> bool:
    rows = itertools.islice(_rows(page), HEAD_ROWS)
    filled = ([cell for cell in row[:10] if cell != ""] for row in rows)
    return sum(2 * sum(map(is_number, row)) > len(row) for row in filled) > 1


def _decimal_of_text(rows: list[list[Any]]) -> str:
    """The decimal mark of numbers stored as text."""
    cells = [cell for row in rows for cell in row if isinstance(cell, str) and is_number(cell)]
    return "," if any(number(cell, ".") is None for cell in cells) else "."


def _refuse_unsaved_formulas(file: Path, page: Any) -> None:
    """openpyxl reads a formula that was never calculated as an empty cell."""
    with zipfile.ZipFile(file) as archive:
        found = _UNSAVED_FORMULA.search(archive.read(page._worksheet_path))
    if found and b't="str"' not in found[0]:
        raise InputError(
            f"Cell {found[1].decode()} is a formula with no saved value. "
            "Open the workbook in a spreadsheet program and save it again."
        )
