"""NumPy's npy and npz files. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import is_even
from numeric.recordings.options import listed, option, quoted
from numeric.recordings.roles import Columns
from numeric.recordings.rows import runs_along_rows, samples_only
from numeric.recordings.table import MAX_TRIALS, Array, Heading, Role, Table
from sojourn.readers.limits import check_archive, check_size
from sojourn.readers.options import ReadOptions


def read_npy(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """The table in an npy file."""
    with open(file, "rb") as stream:
        array = _load(stream, file.stat().st_size, "The array", options.limit)
    if array.dtype.names:
        return _named({name: array[name] for name in array.dtype.names}), options.columns
    table, layout = _matrix(array, None, options.columns.layout)
    return table, options.columns._replace(layout=layout)


def read_npz(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """The table in an npz file."""
    limit = options.limit
    check_archive(file, limit)
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays[name] = _load(stream, member.file_size, f"Array {quoted(name)}", limit)
            limit -= 8 * arrays[name].size
    return arrays_table(arrays, options.columns)


def arrays_table(arrays: dict[str, Array], columns: Columns) -> tuple[Table, Columns]:
    """Named arrays as a table: a matrix beside its clock, or one column an array."""
    layout, value = columns.layout, columns.value
    steps = [name for name in arrays if Heading.of(name).word == "dt" and arrays[name].size == 1]
    dt = float(_doubles(arrays.pop(steps[0]), "dt").item()) if steps else None
    matrices = [name for name, array in arrays.items() if array.ndim > 1]
    if value and (chosen := [name for name in matrices if value in (name, [name])]):
        matrices, value = chosen, None
    if len(matrices) > 1:
        raise InputError(f"Any of {listed(matrices)} could be the trials. Give {option('value')}.")
    if matrices:
        used = [
            name for name in arrays if Heading.of(name).role is Role.TIME and arrays[name].ndim == 1
        ]
        clock = (used[0], arrays[used[0]]) if used else None
        table, layout = _matrix(arrays[matrices[0]], clock, layout)
        used = [*used[:1], matrices[0]]
    else:
        used = [name for name, array in arrays.items() if array.ndim == 1]
        table = _named({name: arrays[name] for name in used})
    if unused := [name for name in arrays if name not in used]:
        table.notes.append(f"Arrays not used: {listed(unused)}.")
    table.dt = dt
    return table, columns._replace(layout=layout, value=value)


def _load(stream: IO[bytes], size: int, what: str, limit: int) -> Array:
    form = np.lib.format
    first = form.read_magic(stream) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled Python objects, which are never loaded. Save trials of "
            "different lengths with numpy.savez(file, *trials), or pad them with NaN."
        )
    check_size(math.prod(shape) * max(dtype.itemsize, 8), limit, what)
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{what} is cut short: its header promises {shape}. Save it again.")
    stream.seek(0)
    return form.read_array(stream, allow_pickle=False)


def _doubles(array: Array, name: str) -> Array:
    if array.dtype.kind not in "fiu":
        raise InputError(f"Array {quoted(name)} holds {array.dtype}. Save real numbers.")
    values = np.ascontiguousarray(array, dtype=float)
    values.flags.writeable = False
    return values


def _named(arrays: dict[str, Array]) -> Table:
    table = Table([np.empty(0)] * len(arrays), list(arrays))
    columns = []
    for column, (name, array) in enumerate(arrays.items()):
        if array.ndim != 1:
            raise InputError(f"Field {quoted(name)} has shape {array.shape}. Save 1-D columns.")
        if array.dtype.kind in "US":
            labels, array = np.unique(array, return_inverse=True)
            table.labels[column] = list(labels.astype(str))
        columns.append(_doubles(array, name))
    table.columns = columns
    return table


def _matrix(
    array: Array, clock: tuple[str, Array] | None, layout: str | None
) -> tuple[Table, str | None]:
    if array.ndim not in (1, 2):
        raise InputError(f"The array has shape {array.shape}. Save one with 1 or 2 dimensions.")
    array = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind not in "fiu":
        raise InputError(f"The array holds {array.dtype}. Save real numbers.")
    notes = []
    if layout is None and _rows_are_trials(array, None if clock is None else len(clock[1])):
        layout = "rows"
        notes.append(f"Each of the {len(array)} rows was taken as a trial.")
    if layout == "rows":
        array, layout = (samples_only(array, notes) if clock is None else array).T, "columns"
    if array.shape[1] > MAX_TRIALS:
        raise InputError(f"There are too many trials: the limit is {MAX_TRIALS}. Check the layout.")
    columns = list(_doubles(array.T, "values"))
    if clock is None:
        return Table(columns, notes=notes), layout
    names = [clock[0], *map(str, range(1, len(columns) + 1))]
    return Table([_doubles(clock[1], clock[0]), *columns], names, notes=notes), layout


def _rows_are_trials(array: Array, times: int | None) -> bool:
    rows, columns = array.shape
    if times in array.shape and rows != columns:
        return times == columns
    corner = array[:300, :300].astype(float)
    if not corner.size or is_even(corner[:, 0]):
        return False
    if rows == 1 or is_even(corner[0]) or runs_along_rows(list(corner.T)):
        return True
    if rows >= columns or runs_along_rows(list(corner)):
        return False
    raise InputError(
        f"The array has shape {array.shape}, and either axis may be time. For one row a trial give "
        f"{option('layout', 'rows')}; for one column a trial, {option('layout', 'columns')}."
    )
