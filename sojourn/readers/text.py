"""Delimited text, plain or gzipped, read in blocks to spare memory."""

import codecs
import csv
import gzip
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import is_even
from numeric.recordings.options import choose, option, quoted
from numeric.recordings.roles import Columns
from numeric.recordings.table import Table
from sojourn.readers.cells import TableBuilder, is_comment, is_number, number
from sojourn.readers.headers import (
    declared_names,
    one_channel,
    require_one_variable,
    values_in_channel,
)
from sojourn.readers.limits import MAX_LINE, check_unpacked
from sojourn.readers.options import ReadOptions
from sojourn.readers.preamble import HEAD_ROWS, atf_records, find_preamble
from sojourn.readers.spaces import BlankCells

BLOCK = 2**20  # characters
_TAIL, _ALIKE = 2000, 20  # the last characters, and how many numbers there show a fixed format
_MANY_CELLS = 500_000  # read so far, from which pandas repays its import
_NARROW = 200  # columns; pandas pays for each column of each block
_EXACT_DIGITS = 15  # that pandas rounds correctly, unless the exponent is far from 0
_FAR_EXPONENT = re.compile(r"[eE][-+]?[1-9]\d")
_DIGITS_AS_ZEROS = bytes.maketrans(b".123456789", b"0000000000")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma may also be a decimal mark, so it comes late
_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}


def _as_windows_text(error: Any) -> tuple[str, int]:
    # Digits are ASCII in every code page, so a wrong guess can change only names.
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sojourn.legacy", _as_windows_text)


def read_text(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """The table in a text file."""
    choose(options.decimal, "decimal mark", (None, ".", ","))
    delimiter = _WORDS.get(options.delimiter or "", options.delimiter)
    skip = options.skipped_lines
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n.-+0123456789'):
        raise InputError(f"Cannot split at {delimiter!r}. Give one character, 'tab' or 'space'.")
    with open(file, "rb") as raw:
        packed = raw.peek(2).startswith(b"\x1f\x8b")
        stream: Any = gzip.GzipFile(fileobj=raw) if packed else raw
        if packed:
            _check_gzip(stream, raw, options.limit)
        with _decoded(stream, options.encoding) as text:
            blocks = _blocks(text)
            head = _head(blocks, skip)
            records = 0 if skip else atf_records(head)
            declared = None if skip else declared_names(head)
            if options.channel is not None and not records:
                raise InputError(f"{option('channel')} does not apply to text input. Leave it out.")
            if declared:  # its header gives way to one line of names
                (names, skip), delimiter = declared, " "
                head[skip - 1] = " ".join(f"c{i}" for i in range(len(names)))
                skip -= 1
            table = _parse(head, blocks, replace(options, skip=skip + records, delimiter=delimiter))
    if declared:
        table = replace(table, names=declared[0])
        return table, require_one_variable(table, options.columns)
    if records:
        table.notes.insert(0, f"Skipped the {records} lines that open an Axon text file.")
        if options.columns.value is None:
            table = one_channel(table, head[:records], options.channel)
        elif options.channel is not None:
            narrowed = one_channel(table, head[:records], options.channel)
            value = values_in_channel(table, narrowed, options.columns.value)
            return narrowed, options.columns._replace(value=value)
    return table, options.columns


def _check_gzip(stream: IO[bytes], raw: IO[bytes], limit: int) -> None:
    """Unpack once and keep nothing: gzip states no size to trust, and parsing is far slower."""
    while stream.read(4 * BLOCK):
        check_unpacked(stream.tell(), raw.tell(), limit)
    stream.seek(0)


def _decoded(stream: Any, encoding: str | None) -> IO[str]:
    start = stream.read(4096)
    stream.seek(0)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if not (marked or encoding) and b"\0" in start:
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise InputError(
                "The file is not text, nor xlsx, npy, npz, MATLAB or ABF. Save it as one of these."
            )
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        errors = "strict" if encoding else "sojourn.legacy"
        return io.TextIOWrapper(stream, marked or encoding or "utf-8", errors)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as 'cp1252'.") from None


def _blocks(text: IO[str]) -> Iterator[list[str]]:
    """Whole lines, about a block at a time."""
    while block := text.read(BLOCK):
        rest = text.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            raise InputError(
                f"A line is too long: past the limit of {MAX_LINE:,} characters. "
                "Save one sample a line."
            )
        whole = (block + rest).rstrip("\x1a")
        if not whole.endswith("\n"):
            _require_whole_number(whole[-_TAIL:])
        yield whole.removesuffix("\n").split("\n")


def _require_whole_number(tail: str) -> None:
    """A file with no last line end may have been cut inside a number."""
    *before, last = re.findall(r"[^\s,;|]+", tail)[-_ALIKE:] or [""]
    shapes = {re.sub(r"\d", "0", cell.partition(".")[2]) for cell in before}
    if len(before) == _ALIKE - 1 and len(shapes) == 1 and tail.endswith(last):
        digits = len(shapes.pop())
        if (
            digits > 1
            and is_number(before[-1])
            and len(last.partition(".")[2]) < digits
            and is_number(last)
        ):
            raise InputError(
                f"The last number, {quoted(last)}, is shorter than those before it, and no line "
                "end follows: the file may be cut short. Copy it again, or end the line."
            )


def _head(blocks: Iterator[list[str]], skip: int) -> list[str]:
    """Enough lines to hold the titles, the header and some numbers."""
    head: list[str] = []
    for count, block in enumerate(blocks):
        head += block
        if len(head) >= skip + (HEAD_ROWS if count < 2 else 30):
            break
    return head


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if line == '""':
        return ["nan"]  # how an empty cell is written when it is the only one
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(lines: Sequence[str]) -> str:
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        return declared[1]
    sample = [line[:500] for line in lines if line.strip() and not is_comment([line])]
    sample = sample[:30] + sample[30 :: max(len(sample) // 50, 1)]

    def score(delimiter: str) -> int:
        rows = (_split(line, delimiter)[:8] for line in sample)
        filled = ([cell for cell in row if cell.strip()] for row in rows if len(row) > 1)
        return sum(0 < len(row) <= 2 * sum(map(is_number, row)) for row in filled)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    alone = sum(map(is_number, sample))
    best = max(scores.values())
    if scores[" "] == best and best <= alone:
        del scores[" "]  # a title such as "cell 3" over a single column
    return next((d for d, found in scores.items() if 2 * found > best), ",")


def _is_one_column_with_commas(lines: Sequence[str], names: list[str] | None) -> bool:
    """Whether rows such as 0,25 are one number each. Without a header that must be stated."""
    rows = [line.strip() for line in lines[:200] if line.strip()]
    if not all(re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", row) for row in rows):
        return False
    if not any("," in row for row in rows) or (names is not None and len(names) > 1):
        return False
    if names is None and is_even(np.array([number(row.split(",")[0], ".") for row in rows])):
        return False
    if names is None:
        raise InputError(
            f"A row such as {quoted(rows[-1])} may be one number or two. For one, give "
            f"{option('decimal', ',')}; for two, {option('delimiter', ',')}."
        )
    return True


def _parse(head: list[str], blocks: Iterator[list[str]], options: ReadOptions) -> Table:
    skip, given, decimal = options.skipped_lines, options.delimiter, options.decimal
    missing = options.missing_marks
    top = head[skip : skip + HEAD_ROWS]
    delimiter = given or _find_delimiter(top)
    if not given and delimiter == decimal == "," and not any('"' in line for line in top):
        delimiter = ";"
    preamble = find_preamble([_split(line, delimiter) for line in top], missing)
    if delimiter == "," and not (given or decimal):
        lone = preamble.length and preamble.names is None and "," not in top[preamble.length - 1]
        names = [top[preamble.length - 1]] if lone and top[preamble.length - 1].strip() else None
        if _is_one_column_with_commas(top[preamble.length :], preamble.names or names):
            return _parse(head, blocks, replace(options, delimiter=";", decimal=","))
    builder = TableBuilder(preamble.names, preamble.first_rows, missing, options.limit)
    builder.decimal = decimal
    line = skip + preamble.length + 1
    blanks = None
    if delimiter == " ":
        header = next((text for text in reversed(top[: preamble.length]) if text.strip()), "")
        ragged = options.columns.layout == "rows"  # trials may end early
        blanks = BlankCells(header, top[preamble.length :], builder.width, ragged)
    for lines in itertools.chain([head[line - 1 :]], blocks):
        if builder.decimal is None:
            builder.decimal = _find_decimal(lines, delimiter, builder, line)
        # If no early line fills the header, a later one that does must not pass unchecked.
        plain = blanks is None or blanks.most == builder.width
        added = plain and _add_quickly(builder, lines, line, delimiter)
        if not added and blanks is not None:
            lines = blanks.filled(lines, line)
            added = _add_quickly(builder, lines, line, delimiter)
        if not added:
            builder.add_rows(enumerate((_split(text, delimiter) for text in lines), line))
        line += len(lines)
    return builder.table(preamble.notes)


def _find_decimal(
    lines: list[str], delimiter: str, builder: TableBuilder, first: int
) -> str | None:
    """The mark of the first cell that can be read only one way, else of one such as 1,234."""
    text = "\n".join(lines)
    if "." not in text and ("," not in text or (delimiter == "," and '"' not in text)):
        return None
    unclear: dict[str, tuple[int, str]] = {}
    for line, row in enumerate(lines, first):
        cells = _split(row, delimiter)
        for column, cell in enumerate([] if is_comment(cells) else cells):
            if column in builder.codes or not ("." in cell or "," in cell):
                continue
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks:
                unclear.setdefault("." if "." in cell else ",", (line, cell))
    if len(unclear) > 1 or ("," in unclear and delimiter != ";"):
        line, cell = unclear[","]
        raise InputError(
            f"In {quoted(cell)} at line {line} the comma may mark decimals or thousands. "
            f"Give {option('decimal', ',')} or {option('decimal', '.')}."
        )
    return next(iter(unclear), None)


def _add_quickly(builder: TableBuilder, lines: list[str], first: int, delimiter: str) -> bool:
    """Add a block by NumPy's parser, if it holds only plain numbers and empty cells."""
    numbers: Sequence[int] = range(first, first + len(lines))
    blank = delimiter + " \t"
    kept = lines
    if not all(map(str.strip, lines, itertools.repeat(blank))):
        numbers = [n for n, line in zip(numbers, lines, strict=True) if line.strip(blank)]
        kept = [line for line in lines if line.strip(blank)]
    if not kept:
        return False
    if builder.decimal == ",":
        text = "\n".join(kept)
        if "." in text or delimiter == ",":
            return False
        kept = text.replace(",", ".").split("\n")
    block = _load(kept, delimiter, builder)
    if block is None and delimiter != " ":
        block = _load(_filled(kept, delimiter), delimiter, builder)
    if block is None:
        return False
    builder.skipped += len(lines) - len(kept)
    builder.add_block(block, numbers)
    return True


def _filled(lines: list[str], delimiter: str) -> list[str]:
    """The lines with nan in each empty cell."""
    text = "\n" + "\n".join(lines) + "\n"
    for left, right in ((delimiter,) * 2, (delimiter,) * 2, ("\n", delimiter), (delimiter, "\n")):
        text = text.replace(left + right, f"{left}nan{right}")
    return text.replace(delimiter + "NA", delimiter + "nan")[1:-1].split("\n")


def _has_long_number(block: str) -> bool:
    digits = block.encode(errors="replace").translate(_DIGITS_AS_ZEROS)
    has_exponent = b"e" in digits or b"E" in digits
    return b"0" * (_EXACT_DIGITS + 1) in digits or bool(
        has_exponent and _FAR_EXPONENT.search(block)
    )


def _by_pandas(lines: list[str], delimiter: str) -> Any:
    """Four times as quick as NumPy, where it is installed."""
    block = "\n".join(lines)
    if _has_long_number(block):
        return None
    try:
        import pandas as pd

        text, mark = io.StringIO(block), r"\s+" if delimiter == " " else delimiter
        frame = pd.read_csv(text, sep=mark, header=None, dtype=float, na_filter=False, engine="c")
    except (ImportError, ValueError):
        return None
    return frame.to_numpy(copy=True)


def _load(lines: list[str], delimiter: str, builder: TableBuilder) -> Any:
    if 0 in builder.codes and any(line.lstrip()[0] in "#%/" for line in lines):
        return None
    is_long = builder.cells > _MANY_CELLS and builder.width <= _NARROW and not builder.codes
    if is_long and (block := _by_pandas(lines, delimiter)) is not None:
        return block if block.shape == (len(lines), builder.width) else None
    try:
        block = np.loadtxt(
            lines,
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
            converters={i: codes.__getitem__ for i, codes in builder.codes.items()} or None,
        )
    except ValueError:
        return None
    return block if block.shape == (len(lines), builder.width) else None
