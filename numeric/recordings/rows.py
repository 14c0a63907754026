"""Tables with one row a trial."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from derive.errors import InputError
from numeric.recordings.clock import is_even
from numeric.recordings.extras import TELLING
from numeric.recordings.options import option
from numeric.recordings.table import MAX_TRIALS, Array, Role, Table, sample_name

APART = 12  # usual steps, which no diffusion takes at once


def has_trials_in_rows(table: Table) -> bool:
    """Whether a table is plainly one row a trial. Under a header that must be stated."""
    timed = any(heading.role is Role.TIME for heading in table.headings) or (
        0 not in table.labels and table.names is None and is_even(table.columns[0])
    )
    if timed or not runs_along_rows(table.columns):
        return False
    if table.names is not None:
        raise InputError(
            "The values are continuous along rows, not down columns. For one row a trial give "
            f"{option('layout', 'rows')}; for one column a trial, {option('layout', 'columns')}."
        )
    return True


def runs_along_rows(columns: Sequence[Array]) -> bool:
    """Whether values change far less along a row than down a column, as a path does in time."""
    if len(columns) < 20 or len({len(column) for column in columns}) > 1:
        return False
    corner = np.array([column[:300] for column in columns[:300]])
    if corner.shape[1] == 1:
        return True
    with np.errstate(invalid="ignore"):
        changes = [np.abs(np.diff(corner, axis=axis)) for axis in (0, 1)]
    along, down = (np.median(c[np.isfinite(c)]) if np.isfinite(c).any() else 0 for c in changes)
    return bool(2 * along < down)


def transposed(table: Table, timed: bool) -> Table:
    """The table with one column a trial. If `timed`, a header of times becomes the last column."""
    # A sheet may leave columns empty on the left.
    filled = (i for i, column in enumerate(table.columns) if not np.isnan(column).all())
    edge = next(filled, 0) if table.names is not None and not table.names[0] else 0
    blank = table.names is not None and not table.names[edge]
    headed = table.headings[edge].role in (Role.TRIAL, Role.INDEX, Role.TIME)
    first = edge + int(edge in table.labels or headed or blank)
    for column in range(first, len(table.columns)):
        table.numbers(column, "With one row a trial, only the first column may hold text.")
    if len({len(column) for column in table.columns}) > 1 or len(table.columns[0]) > MAX_TRIALS:
        raise InputError(f"The rows cannot be trials. Try {option('layout', 'columns')}.")
    names = None
    if labels := table.labels.get(edge):
        names = ["" if np.isnan(code) else labels[int(code)] for code in table.columns[edge]]
    block = np.column_stack(table.columns[first:])
    rows = list(block if table.names else samples_only(block, table.notes))
    if timed and table.names and (times := _header_times(table.names[first:])) is not None:
        unit = table.headings[edge].unit if table.headings[edge].role is Role.TIME else ""
        names = [
            *(names or map(str, range(1, len(rows) + 1))),
            f"time ({unit})" if unit else "time",
        ]
        rows.append(times)
        table.notes.append("The times were taken from the header.")
    return replace(table, columns=rows, names=names, labels={}, row_name=sample_name)


def samples_only(block: Array, notes: list[str]) -> Array:
    """Rows of trials, without a first or a last column that is plainly no sample, such as an id."""
    if len(block) < 2 or block.shape[1] < TELLING:
        return block
    corner = block[:300].astype(float)
    with warnings.catch_warnings(action="ignore"):  # of rows that are all NaN
        for word, inward in (("first", 1), ("last", -1)):
            edge = corner[:, ::inward][:, :TELLING]
            usual = np.nanmedian(np.abs(np.diff(edge[:, 1:])))
            is_apart = np.nanmedian(np.abs(edge[:, 0] - edge[:, 1])) > APART * usual > 0
            # Trials that ended early leave a gap before a trailing column.
            if is_apart or (
                inward < 0 and np.isfinite(edge[:, 0]).all() and np.isnan(edge[:, 1]).any()
            ):
                notes.append(
                    f"The {word} column lies far from the samples beside it, and was not used."
                )
                block = block[:, 1:] if inward > 0 else block[:, :-1]
    return block


def _header_times(names: Sequence[str]) -> Array | None:
    """The headings as times, unless they are words or only number the samples."""
    try:
        times = np.array([float(name.replace(",", ".")) for name in names])
    except ValueError:
        return None
    counts = all(name.isdecimal() for name in names) and np.all(np.diff(times) == 1)
    return None if counts else times
