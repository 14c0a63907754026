"""A table with a row for each trial: its time, its choice and its conditions."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from codegen.functions.bare import vectorize
from derive.errors import InputError
from derive.text.parser import parse
from numeric.recordings.options import listed, quoted
from numeric.recordings.table import DURATIONS, Array, Role, Table

_ACCURACIES = ("correct", "accuracy", "acc")
_CHOICES = ("choice", "response", "resp", "side", *_ACCURACIES)
_CENSORINGS = ("censored", "censor", "censoring", "timeout", "timedout")
_UPPER_WORDS = ("upper", "up", "correct", "true", "yes", "right", "hit")
_TRUE_WORDS = ("true", "yes", "censored")
_EQUALITY = re.compile(r"\s*([^=!<>]+?)\s*(==|!=|=)\s*[\"']?([^=<>\"']*?)[\"']?\s*")


class TrialTable:
    """The rows that pass some filters. Every error names a line."""

    def __init__(self, table: Table, filters: Sequence[str]) -> None:
        self.table, self.count = table, max(map(len, table.columns), default=0)
        if any(len(column) != self.count for column in table.columns):
            raise InputError(
                "The columns differ in length. Give a table with a row for each trial."
            )
        tests = [self._test(text) for text in filters]
        self.rows = np.flatnonzero(
            np.logical_and.reduce([np.ones(self.count, bool), *(t for t, _ in tests)])
        )
        for column in (column for _, used in tests for column in used):
            self._present(column)
        if not self.rows.size:
            raise InputError(f"None of the {self.count} rows is left. Check --where and the file.")

    def _test(self, text: str) -> tuple[Array, list[int]]:
        """The rows that pass or lack a cell that the test needs; and the columns that it needs."""
        table = self.table
        if (match := _EQUALITY.fullmatch(text)) and (
            column := self.named(match[1])
        ) in table.labels:
            labels, codes = list(table.labels[column]), table.columns[column]
            if match[3] not in labels:
                raise InputError(
                    f"No row has {quoted(match[3])}; there are {listed(labels)}. Check --where."
                )
            return ((codes == labels.index(match[3])) != (match[2] == "!=")) | np.isnan(codes), [
                column
            ]
        try:
            formula = parse(f"Piecewise((1, {re.sub('(?<![=!<>])=(?!=)', '==', text)}), (0, True))")
        except InputError:
            raise InputError(
                f"Cannot read --where {quoted(text)}. Write it as '0.1 < rt < 2' or 'id == 1'."
            ) from None
        names = [symbol.name for symbol in formula.free_symbols]
        used = [table.find(name, "where") for name in names]
        columns = [
            table.numbers(c, "Give a test of words a --where of its own, as name==word.")
            for c in used
        ]
        passes = np.broadcast_to(vectorize(names, formula)(*columns) == 1, self.count)
        return passes | np.isnan([np.zeros(self.count), *columns]).any(axis=0), used

    def named(self, name: str) -> int:
        """The column of a symbol's name, or -1. A single letter must match in case too."""
        table = self.table
        exact = [i for i, heading in enumerate(table.names or ()) if heading.strip() == name]
        word = "".join(filter(str.isalnum, name.casefold()))
        loose = [
            i for i, heading in enumerate(table.headings) if heading.word == word and len(word) > 1
        ]
        return found[0] if len(found := exact or loose) == 1 else -1

    def _present(self, column: int) -> Array:
        values = self.table.columns[column][self.rows]
        self._require(
            ~np.isnan(values), column, "There is no value", "Fill it in, or delete the row."
        )
        return values

    def _require(self, is_good: Array, column: int, cause: str, remedy: str) -> None:
        if not is_good.all():
            raise InputError(
                f"{cause} at {self.table.place(self.rows[np.argmin(is_good)], column)}. {remedy}"
            )

    def numbers(self, column: int) -> Array:
        self.table.numbers(column, "Give a column of numbers.")
        return self._present(column)

    def _guess(self, words: Iterable[str], what: str) -> int | None:
        found = [i for i, heading in enumerate(self.table.headings) if heading.word in words]
        if len(found) > 1:
            raise InputError(
                f"Any of {listed([self.table.name(i) for i in found])} could be the {what}. "
                f"Give --{what}."
            )
        return found[0] if found else None

    def time_column(self, wanted: str | None) -> int:
        if wanted is not None:
            return self.table.find(wanted, "time")
        clocks = [h.word for h in self.table.headings if h.role is Role.TIME]
        for words in (DURATIONS, clocks):
            if (column := self._guess(words, "time")) is not None:
                return column
        if len(self.table.columns) > 1:
            raise InputError("No column is headed as the time of a trial. Choose it with --time.")
        return 0

    def times(self, column: int) -> Array:
        times = self.numbers(column)
        self._require(
            times > 0,
            column,
            "The time is not above 0",
            "Correct it, or leave the row out with --where.",
        )
        return times

    def choice_column(self, wanted: str | None) -> int | None:
        if wanted == "none":
            return None
        return (
            self._guess(_CHOICES, "choice") if wanted is None else self.table.find(wanted, "choice")
        )

    def sides(self, column: int, upper: str | None, is_censored: Array) -> tuple[Array, str]:
        """-1, 1 or 0 for each row; and the value that stands for the upper end."""
        values, labels = self.table.columns[column][self.rows], self.table.labels.get(column)
        self._require(
            is_censored | ~np.isnan(values),
            column,
            "There is no choice",
            "Fill it in, or give --censored.",
        )
        found = np.unique(values[~is_censored])
        if labels is None and set(found) == {-1, 0, 1}:
            if self.table.headings[column].word in _ACCURACIES:
                raise InputError(
                    f"Column {quoted(self.table.name(column))} holds -1, 0 and 1, so 0 could be an "
                    "error or a censored trial. Mark censored trials in a column of their own, for "
                    "--censored; or head it 'side' if 0 means censored."
                )
            is_censored, found = is_censored | (values == 0), found[::2]
        names = [f"{value:g}" if labels is None else labels[int(value)] for value in found]
        if len(found) > 2:
            usual = sorted(found, key=lambda value: -np.sum(values == value))[:2]
            self._require(
                is_censored | np.isin(values, usual),
                column,
                f"There are more than two choices, {listed(names)}; a third is",
                "Correct it, or leave it out with --where.",
            )
        if upper is None:
            likely = [name for name in names if name.casefold() in _UPPER_WORDS]
            is_signed = labels is None and set(found) <= {-1, 0, 1}
            if not is_signed and len(likely) != 1:
                raise InputError(
                    f"The choices are {listed(names)}. Name the upper end with --upper-choice."
                )
            upper = "1" if is_signed else likely[0]
        elif upper not in names:
            raise InputError(
                f"No choice is {quoted(upper)}; they are {listed(names)}. Check --upper-choice."
            )
        code = found[names.index(upper)] if upper in names else np.nan
        return np.where(is_censored, 0, np.where(values == code, 1, -1)), upper

    def censorings(self) -> list[str]:
        """The columns whose headings say that they mark censored trials."""
        headings = enumerate(self.table.headings)
        return [self.table.name(i) for i, heading in headings if heading.word in _CENSORINGS]

    def flags(self, wanted: str | None) -> Array:
        """A column of 0 and 1, or of true and false."""
        if wanted is None:
            return np.zeros(len(self.rows), dtype=bool)
        values = self._present(column := self.table.find(wanted, "censored"))
        if (labels := self.table.labels.get(column)) is not None:
            known = dict.fromkeys(_TRUE_WORDS, 1.0) | {"false": 0.0, "no": 0.0}
            values = np.array([known.get(label.casefold(), np.nan) for label in labels])[
                values.astype(int)
            ]
        self._require(
            np.isin(values, (0, 1)),
            column,
            "The value is neither 0 nor 1",
            "Give 1 for a censored trial.",
        )
        return values == 1
