"""Reads recordings from files. The format is told from the contents, not from the name."""

import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from derive.errors import InputError, SojournError
from derive.text.expressions import ExprLike
from numeric.recordings.layout import arrange
from numeric.recordings.options import option, time_step, whole
from numeric.recordings.paths import Paths
from numeric.recordings.roles import Column
from numeric.recordings.table import frame_table, is_frame
from sojourn.readers.abf import read_abf
from sojourn.readers.arrays import read_npy, read_npz
from sojourn.readers.cells import MISSING
from sojourn.readers.limits import MAX_BYTES, check_size
from sojourn.readers.text import read_text
from sojourn.readers.workbook import read_workbook

_SIGNATURES = {b"\x93NUMPY": "npy", b"ABF ": "ABF", b"ABF2": "ABF", b"PK\x03\x04": "zip"}
_TABLE = ("layout", "time", "trial", "value")
_CELLS = (*_TABLE, "decimal", "missing", "skip")
_OPTIONS = {
    "text": (*_CELLS, "delimiter", "encoding"),
    "xlsx": (*_CELLS, "sheet"),
    "npy": _TABLE,
    "npz": _TABLE,
    "frame": _TABLE,
    "ABF": ("channel",),
}


def read_paths(
    file: Any,
    dt: ExprLike = None,
    *,
    layout: str | None = None,
    time: Column | None = None,
    trial: Column | Sequence[Column] | None = None,
    value: Column | Sequence[Column] | None = None,
    gaps: str = "error",
    threshold: ExprLike = None,
    reset: ExprLike = None,
    dead_time: ExprLike = 0,
    missing: str | float | Sequence[str | float] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
    channel: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Paths:
    """Read trials from CSV, TSV or ATF (also gzipped), xlsx, npy, npz, ABF or a pandas frame.

    Options are needed only where the file is ambiguous, and the error then names the one to give.

    - `dt`: the time step, where there is no time column.
    - `layout`: "columns" or "rows" (one a trial), or "long" (trial, time, value).
    - `time`, `trial`, `value`: columns, by name or by number from 1. `time="none"` says that no
      column is the time, and `time="ignore"` sets that column aside. `trial` and `value` may be
      lists.
    - `gaps="split"`: make a trial of each unbroken stretch. `missing`: more marks for no value.
    - `threshold`, `reset`, `dead_time`: cut a continuous trace, as `Paths.cut` does.
    - `delimiter`, `decimal`, `encoding`, `skip` (lines at the top), `sheet`, `channel` (from 0).
    - `max_bytes`: the limit on the file, its unpacked contents and its numbers.

    >>> import pathlib, tempfile, sojourn as sj
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "cell.csv")
    ...     _ = file.write_text("Time (ms);A;B\\n0;0;0\\n0,5;0,3;-0,1\\n1;0,8;\\n")
    ...     paths = sj.read_paths(file)
    >>> paths.dt, list(paths)
    (0.5, [array([0. , 0.3, 0.8]), array([ 0. , -0.1])])
    """
    if (threshold is None) != (reset is None) or (dead_time and reset is None):
        raise InputError(f"To cut a trace, give both {option('threshold')} and {option('reset')}.")
    limit = whole(max_bytes, "max_bytes", 1)
    columns: dict[str, Any] = {"layout": layout, "time": time, "trial": trial, "value": value}
    given = columns | {"decimal": decimal, "missing": missing, "skip": skip, "sheet": sheet}
    given |= {"delimiter": delimiter, "encoding": encoding, "channel": channel}
    kind = "frame" if is_frame(file) else _format(file, limit)
    for name in given.keys() - _OPTIONS[kind]:
        if given[name] is not None:
            raise InputError(f"{option(name)} does not apply to {kind} input. Leave it out.")
    marks = [missing] if isinstance(missing, str | int | float) else missing or []
    cells: dict[str, Any] = {
        "decimal": decimal,
        "skip": whole(skip or 0, "skip", 0),
        "limit": limit,
    }
    cells["missing"] = MISSING | {str(mark).strip().lower() for mark in marks}
    stored = None
    with _reading(kind):
        if kind == "ABF":
            paths = read_abf(Path(file), channel=channel, continuous=reset is not None, limit=limit)
            stored = paths.dt
        elif kind == "text":
            cells |= {"delimiter": delimiter, "encoding": encoding, "ragged": layout == "rows"}
            table = read_text(Path(file), **cells)
        elif kind == "xlsx":
            table = read_workbook(Path(file), sheet=sheet, **cells)
        elif kind == "npy":
            table, columns["layout"] = read_npy(Path(file), layout, limit)
        elif kind == "npz":
            table, columns, stored = read_npz(Path(file), columns, limit)
        else:
            table = frame_table(file)
    if dt is not None and stored is not None and abs(time_step(dt) - stored) > 1e-6 * stored:
        raise InputError(f"dt is given as {dt}, but the file says {stored:g}. Leave dt out.")
    if kind != "ABF":
        paths = Paths(**arrange(table, dt=stored if dt is None else dt, gaps=gaps, **columns))
    return paths if reset is None else paths.cut(threshold, reset, dead_time)


def _format(file: Any, limit: int) -> str:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Cannot read a {type(file).__name__}. Give a file name, or use Paths.")
    if not os.path.isfile(file):
        raise InputError(f"There is no file {os.fspath(file)!r}. Check the name.")
    check_size(os.path.getsize(file), limit)
    with _reading("recorded"), open(file, "rb") as stream:
        start = stream.read(8)
        kind = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")
        if start.startswith((b"\xd0\xcf\x11\xe0", b"\x80")):
            what = "a pickle, which is never loaded" if start[0] == 0x80 else "old or locked Excel"
            raise InputError(f"The file is {what}. Save it as CSV, xlsx, npy or npz.")
        if kind != "zip":
            return kind
        names = zipfile.ZipFile(stream).namelist()
    if all(name.endswith(".npy") for name in names):
        return "npz"
    if "[Content_Types].xml" in names:
        return "xlsx"
    raise InputError("The file is a zip archive, but not xlsx or npz. Unpack it, or save as CSV.")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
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
            f"Cannot read this as {kind} input ({type(error).__name__}: {str(error)[:200]!r}). "
            "The file may be damaged or cut short: save or copy it again."
        ) from error
