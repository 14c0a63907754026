"""Reads recordings from files."""

from collections.abc import Sequence
from typing import Any

from derive.errors import InputError
from derive.text.expressions import ExprLike
from numeric.recordings.layout import arrange
from numeric.recordings.options import option
from numeric.recordings.paths import Paths
from numeric.recordings.roles import Column, Columns
from sojourn.readers.formats import read_table
from sojourn.readers.limits import MAX_BYTES
from sojourn.readers.options import ReadOptions


def read_paths(
    file: Any,
    dt: ExprLike = None,
    *,
    layout: str | None = None,
    time: Column | None = None,
    trial: Column | Sequence[Column] | None = None,
    value: Column | Sequence[Column] | None = None,
    gaps: str = "error",
    uneven: bool = False,
    dates: str | None = None,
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
    """Read trials from text (CSV, ATF, xvg, PLUMED), xlsx, npy, npz, .mat, ABF or a frame.

    Options are needed only where the file is ambiguous, and the error then names the one to give.

    Parameters
    ----------
    file : path or pandas frame
        The format is told from the contents.
    dt : float, optional
        The time step, where there is no time column.
    layout : {"columns", "rows", "long"}, optional
        One column a trial, one row a trial, or columns of trial, time and value.
    time, trial, value : str or int, optional
        Columns, by name or by number from 1. `time="none"` says that no column is the time, and
        `time="ignore"` sets that column aside. `trial` and `value` may be lists.
    gaps : {"error", "split"}
        Whether a gap is refused, or each unbroken stretch makes a trial.
    uneven : bool
        Keep each sample's own time.
    dates : str, optional
        Their form, such as "%d/%m/%Y".
    threshold, reset, dead_time : float, optional
        Cut a continuous trace, as `Paths.cut` does. Give both levels or neither.
    missing : str, float or list, optional
        More marks for no value.
    delimiter, decimal, encoding : str, optional
        Those of a text file.
    skip : int, optional
        Lines to leave out at the top.
    sheet : str or int, optional
        That of a workbook.
    channel : int, optional
        That of an Axon file, from 0.
    max_bytes : int
        The limit on the file, its unpacked contents and its numbers.

    Returns
    -------
    Paths
        Its `.notes` list what was assumed or left out.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or too large.

    Examples
    --------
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
    options = ReadOptions(
        columns=Columns(layout, time, trial, value),
        missing=missing,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        skip=skip,
        sheet=sheet,
        channel=channel,
        max_bytes=max_bytes,
        join_sweeps=reset is not None,
    )
    paths = Paths(
        **arrange(
            *read_table(file, options), dt=dt, gaps=gaps, uneven=uneven, dates=dates
        )._asdict()
    )
    return paths if reset is None else paths.cut(threshold, reset, dead_time)
