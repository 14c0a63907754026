"""Passage times, with the side and the conditions of each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError
from derive.text.expressions import as_symbol
from numeric.recordings.table import Array

CENSORED, EITHER = 0, 2  # sides, besides -1 and 1
MANY_TIES = 10  # equal times that are no accident of rounding


class Trials(NamedTuple):
    times: Array
    sides: Array
    conditions: dict[str, Array]

    @classmethod
    def read(cls, times: Any, side: Any, conditions: Mapping[Any, Any] | None) -> Trials:
        durations = _column(times, "the times", None)
        _require(durations > 0, durations, "time", "Give times above 0.")
        sides = np.full(len(durations), EITHER)
        if side is not None:
            if np.asarray(side).dtype.kind == "b":
                raise InputError(
                    "The sides are booleans, and 0 means censored. Give numpy.where(side, 1, -1)."
                )
            sides = _column(side, "the sides", len(durations))
            _require(np.isin(sides, (-1, 0, 1)), sides, "side", "Give -1, 1, or 0 for censored.")
            if not sides.any():
                raise InputError("Every trial is censored. Give -1 or 1 for those that ended.")
        if conditions is not None and not hasattr(conditions, "items"):
            raise InputError("conditions is a dict of arrays. Write, for example, {'coh': values}.")
        columns = {
            (name := as_symbol(key, "the condition").name): _column(
                values, f"the condition {name}", len(durations)
            )
            for key, values in ({} if conditions is None else conditions).items()
        }
        return cls(durations, sides.astype(int), columns)

    def tied_time(self, sides: tuple[int, ...]) -> float | None:
        """The one time of all the trials that left by these sides, if there are many."""
        times = self.times[np.isin(self.sides, sides)]
        return float(times[0]) if len(times) >= MANY_TIES and np.ptp(times) == 0 else None

    def doubts(self, ends: int) -> list[str]:
        """Signs that the sides are coded otherwise, for a model in which so many ends absorb."""
        found, is_censored = [], self.sides == CENSORED
        is_early = self.times[is_censored] < np.median(self.times[~is_censored])
        if ends == 2 and is_early.any() and not (self.sides == -1).any():
            found.append(
                f"No trial has side -1, and {is_censored.sum()} have side 0, which means censored. "
                "If 0 stands for the lower end, give 2*side - 1."
            )
        for side in (-1, 1):
            if (time := self.tied_time((side,))) is not None:
                found.append(
                    f"Every trial of side {side} ends at {time:g}. If those ran out of time, "
                    "mark them as censored."
                )
        return found

    def take(self, rows: Any) -> Trials:
        return Trials(
            self.times[rows], self.sides[rows], {n: c[rows] for n, c in self.conditions.items()}
        )

    def groups(self) -> tuple[Array, Array]:
        """A trial of each distinct set of conditions, in order; and the set of each trial."""
        table = np.column_stack([np.zeros(len(self.times)), *self.conditions.values()])
        _, first, group = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return first, group.ravel()


def _column(values: Any, what: str, count: int | None) -> Array:
    try:
        if np.asarray(values).dtype.kind not in "fiubO":
            raise TypeError
        column: Array = np.ma.filled(np.ma.array(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {what}. Give an array of real numbers.") from None
    column = np.full(count, column) if count and not column.ndim else column
    if column.ndim != 1 or not column.size or len(column) != (count or len(column)):
        wanted = (
            f"one for each of the {count} times" if count else "a list with a number for each trial"
        )
        raise InputError(f"The shape of {what} is {column.shape}. Give {wanted}.")
    _require(
        np.isfinite(column), column, f"value in {what}", "Give a number, or leave the trial out."
    )
    return column.copy()


def _require(is_good: Array, column: Array, what: str, remedy: str) -> None:
    if not is_good.all():
        row = int(np.argmin(is_good))
        raise InputError(f"The {what} of trial {row + 1} is {column[row]:g}. {remedy}")
