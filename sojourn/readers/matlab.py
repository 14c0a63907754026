"""MATLAB's .mat files up to version 7, through SciPy."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.recordings.roles import Columns
from numeric.recordings.table import Array, Table
from sojourn.readers.arrays import arrays_table
from sojourn.readers.limits import check_size, check_unpacked
from sojourn.readers.options import ReadOptions

_HEADER, _COMPRESSED = 128, 15  # bytes, and the type of an element
_CHUNK = 2**16
_MAX_DEPTH = 3  # of structures and cells


def read_mat(file: Path, options: ReadOptions) -> tuple[Table, Columns]:
    """Its arrays, as those of an npz file. Fields and cells count as arrays of their own."""
    from scipy.io import loadmat

    _check_unpacking(file, options.limit)
    variables = loadmat(file, simplify_cells=True, appendmat=False)
    arrays = dict(_arrays({n: v for n, v in variables.items() if not n.startswith("__")}, "", 0))
    if not arrays:
        raise InputError(
            "The MATLAB file holds no array of numbers. Save a table or a timeseries as a matrix."
        )
    check_size(8 * sum(array.size for array in arrays.values()), options.limit)
    return arrays_table(arrays, options.columns)


def _arrays(value: Any, name: str, depth: int) -> Iterator[tuple[str, Array]]:
    if depth > _MAX_DEPTH:
        raise InputError(
            f"Structures and cells nest over {_MAX_DEPTH} deep. Save the arrays alone."
        )
    is_cell = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    if isinstance(value, dict):  # the fields of one structure keep their own names, such as t
        is_alone = depth <= 1 and sum(isinstance(v, dict) for v in value.values()) <= 1
        for key, item in value.items():
            own = (
                ""
                if is_alone and isinstance(item, dict) and not depth
                else f"{name}_{key}".lstrip("_")
            )
            yield from _arrays(item, own, depth + 1)
    elif is_cell:
        for i, item in enumerate(value if isinstance(value, list) else value.ravel(), 1):
            yield from _arrays(item, f"{name}_{i}", depth + 1)
    elif np.asarray(value).dtype.kind in "fiuc":
        yield name, np.asarray(value)


def _check_unpacking(file: Path, limit: int) -> None:
    """Unpack each variable once and keep nothing, since none states its size."""
    with open(file, "rb") as stream:
        order, total = "<" if stream.read(_HEADER).endswith(b"IM") else ">", 0
        while len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end, unpacker = stream.tell() + size, zlib.decompressobj()
            while kind == _COMPRESSED and (chunk := stream.read(min(_CHUNK, end - stream.tell()))):
                total += len(unpacker.decompress(chunk))
                check_unpacked(total, stream.tell(), limit)
            stream.seek(end)
