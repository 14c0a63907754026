"""Which rows of a table in long form belong to one trial."""

from collections.abc import Sequence

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import listed, option, quoted
from numeric.recordings.roles import Roles
from numeric.recordings.table import Array, Role, Table

_LEAST_ROWS = 5  # for each value of a column that may name trials


def trial_codes(table: Table, roles: Roles, chosen: bool) -> tuple[Array, list[int]]:
    """A number for each row's trial, and the columns that name it. Sweep 1 of one cell is not
    sweep 1 of another. `chosen` says that the user named the columns."""
    keys, rows = list(roles.trial), len(table.columns[roles.values[0]])
    if any(len(table.columns[i]) != rows for i in (*keys, roles.time) if i is not None):
        raise InputError("Trial, time and value differ in length. Long form needs them equal.")
    for key in keys:
        if (unnamed := np.isnan(table.columns[key])).any():
            place = table.place(int(np.argmax(unnamed)), key)
            raise InputError(
                f"The trial is not named at {place}. Fill in every row of that column."
            )
    codes = table.columns[keys[0]]
    for key in keys[1:]:
        codes = _paired(codes, table.columns[key])[0]
    spare = [i for i in range(len(table.columns)) if i not in (*keys, roles.time, *roles.values)]
    for column in sorted(spare, key=lambda i: not table.headings[i].is_source):
        source, values = table.headings[column].is_source, table.columns[column]
        doubtful = (
            roles.time is None and not chosen and table.headings[column].role is not Role.INDEX
        )
        if not (source or doubtful) or len(values) != rows or np.any(values != np.round(values)):
            continue
        finer, count = _paired(values, codes)
        if count == len(np.unique(codes[_run_starts(codes)])):
            continue
        if source:
            codes, keys = finer, [column, *keys]
        elif count * _LEAST_ROWS <= rows:
            name, own = quoted(table.name(column)), table.name(keys[-1])
            raise InputError(
                f"Column {name} changes within one {quoted(own)}, and there are no times to show "
                f"whether a new trial starts there. If one does, give {option('trial')} both "
                f"columns; if not, {option('trial', own)}."
            )
    if len(keys) > len(roles.trial):
        table.notes.append(f"Trials are told apart by {listed([table.name(i) for i in keys])}.")
    if unused := [table.name(i) for i in spare if table.headings[i].is_source and i not in keys]:
        table.notes.append(f"Columns not used: {listed(unused)}.")
    return codes, keys


def trial_name(table: Table, keys: Sequence[int], row: int) -> str:
    """The name of the trial that a row belongs to."""
    cells = ((table.labels.get(key), table.columns[key][row]) for key in keys)
    return "/".join(labels[int(code)] if labels else f"{code:.15g}" for labels, code in cells)


def resumptions(rows: range | Array) -> Array:
    """Where a trial's rows go on after those of others, unless trials take turns row by row."""
    if isinstance(rows, range):
        return np.empty(0, int)
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    return breaks if 2 * (len(breaks) + 1) <= len(rows) and rows[1] == rows[0] + 1 else breaks[:0]


def _run_starts(*columns: Array) -> Array:
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.flatnonzero(np.append(True, changes))


def _paired(major: Array, minor: Array) -> tuple[Array, int]:
    """A code for each row's pair of values, and the number of pairs."""
    starts = _run_starts(major, minor)
    high, low = (np.unique(column[starts], return_inverse=True)[1] for column in (major, minor))
    pairs, codes = np.unique(high * (low.max() + 1) + low, return_inverse=True)
    return np.repeat(codes, np.diff(starts, append=len(major))), len(pairs)
