"""Limits of size. Each is checked before the memory is spent."""

import zipfile
from pathlib import Path

from derive.errors import InputError
from numeric.recordings.options import option

MAX_BYTES = 4 * 2**30  # of a file, of its unpacked contents, and of the numbers in memory
MAX_LINE = 2**24  # characters
MAX_EXPANSION = 200  # recordings compress by far less
FREE_EXPANSION = 2**25  # bytes that may be unpacked at any ratio


def check_size(size: int, limit: int, what: str = "The file") -> None:
    """Refuse more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{what} is too large: {size:,} bytes, past the limit of {limit:,}. "
            f"Split the recording, or raise {option('max_bytes')}."
        )


def check_unpacked(unpacked: int, packed: int, limit: int) -> None:
    """Refuse contents that are too large, or out of all proportion to their file."""
    check_size(unpacked, limit, "The unpacked file")
    if unpacked > max(FREE_EXPANSION, MAX_EXPANSION * packed):
        raise InputError(
            f"The file is too large unpacked: past the limit of {MAX_EXPANSION} times its size. "
            "If it is a recording, save it uncompressed."
        )


def check_archive(file: Path, limit: int) -> None:
    """Refuse a zip archive by the sizes it declares, which unpacking never exceeds."""
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_unpacked(unpacked, file.stat().st_size, limit)
