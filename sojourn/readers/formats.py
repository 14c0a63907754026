"""Tells a file's format from its contents, not from its name, and reads it as a table."""

import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from derive.errors import InputError, SojournError
from numeric.recordings.options import option
from numeric.recordings.roles import Columns
from numeric.recordings.table import Table, frame_table, is_frame
from sojourn.readers.abf import read_abf
from sojourn.readers.arrays import read_npy, read_npz
from sojourn.readers.limits import check_size
from sojourn.readers.matlab import read_mat
from sojourn.readers.options import ReadOptions
from sojourn.readers.text import read_text
from sojourn.readers.workbook import read_workbook


class Format(NamedTuple):
    name: str
    options: tuple[str, ...]  # the keywords that apply to it
    # It returns the table, and the choice of columns that is left to make.
    read: Callable[[Any, ReadOptions], tuple[Table, Columns]]


_CELLS = (*Columns._fields, "decimal", "missing", "skip")
TEXT = Format("text", (*_CELLS, "delimiter", "encoding", "channel"), read_text)
XLSX = Format("xlsx", (*_CELLS, "sheet"), read_workbook)
NPY = Format("npy", Columns._fields, read_npy)
NPZ = Format("npz", Columns._fields, read_npz)
MATLAB = Format("MATLAB", Columns._fields, read_mat)
ABF = Format("ABF", ("channel",), read_abf)
FRAME = Format("frame", Columns._fields, lambda frame, given: (frame_table(frame), given.columns))

_SIGNATURES = {b"\x93NUMPY": NPY, b"ABF ": ABF, b"ABF2": ABF, b"MATLAB 5": MATLAB}
_REFUSED = {
    b"MATLAB 7.3": "MATLAB's version 7.3, where save(..., '-v7') would do",
    b"\x89HDF": "HDF5",
    b"\xd0\xcf\x11\xe0": "old or locked Excel",
    b"\x80": "a pickle, which is never loaded",
}
_ZIP = b"PK\x03\x04"


def read_table(file: Any, options: ReadOptions) -> tuple[Table, Columns]:
    """The table in a file or a frame, and the choice of columns that is left to make."""
    form = FRAME if is_frame(file) else _format(file, options.limit)
    for name in sorted(options.given.difference(form.options)):
        raise InputError(f"{option(name)} does not apply to {form.name} input. Leave it out.")
    with _reading(form.name):
        return form.read(file if form is FRAME else Path(file), options)


def _format(file: Any, limit: int) -> Format:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Cannot read a {type(file).__name__}. Give a file name, or use Paths.")
    if not os.path.isfile(file):
        raise InputError(f"There is no file {os.fspath(file)!r}. Check the name.")
    check_size(os.path.getsize(file), limit)
    with _reading("recorded"), open(file, "rb") as stream:
        start = stream.read(16)
        for mark, what in _REFUSED.items():
            if start.startswith(mark):
                raise InputError(f"The file is {what}. Save it as CSV, xlsx, npy or npz.")
        if not start.startswith(_ZIP):
            return next(
                (form for mark, form in _SIGNATURES.items() if start.startswith(mark)), TEXT
            )
        names = zipfile.ZipFile(stream).namelist()
    if all(name.endswith(".npy") for name in names):
        return NPZ
    if "[Content_Types].xml" in names:
        return XLSX
    raise InputError("The file is a zip archive, but not xlsx or npz. Unpack it, or save as CSV.")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type; give the user one."""
    try:
        yield
    except (SojournError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(
            f"Cannot decode the file ({error}). Check {option('encoding')}."
        ) from error
    except Exception as error:
        raise InputError(
            f"Cannot read this as {name} input ({type(error).__name__}: {str(error)[:200]!r}). "
            "The file may be damaged or cut short: save or copy it again."
        ) from error
