"""One formula of a generated function, evaluated by the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from codegen.functions.answers import Goal
from codegen.functions.formula import Formula, Source
from codegen.functions.inputs import Column, Inputs
from codegen.functions.isolated import IsolatedBranches
from codegen.functions.ladder import Ladder
from derive.errors import AccuracyError, AccuracyWarning, InputError, SojournWarning
from derive.text.expressions import symbols_by_name

INVERSION_TOLERANCE = 1e-8  # of a function of time that comes from its Laplace transform
BATCH = 16_384  # points evaluated together: few enough to stay in the processor's cache

Notes = dict[str, SojournWarning]  # one warning of each kind


class Output:
    """`subject` is what its warnings call it."""

    def __init__(
        self, names: Sequence[str], source: Source, goal: Goal, subject: str = "The value"
    ) -> None:
        self.names, self.source, self.goal, self.subject = names, source, goal, subject
        self.formula = Formula(names, source)
        if self.formula.inverts:
            self.goal = replace(goal, tolerance=max(goal.tolerance, INVERSION_TOLERANCE))
            if goal.digits:
                raise InputError(
                    "This function of time has no formula, and is found in doubles only. "
                    "Leave out digits=, or use laplace_transform."
                )
        is_trusted = source.is_result or goal.hardware_only or goal.log
        self._isolated = None if is_trusted else IsolatedBranches(self.formula)

    @cached_property
    def forms(self) -> list[sp.Expr]:
        """Those that need no other arguments."""
        names = set(self.names)
        return [form for form in self.source.forms if symbols_by_name(form).keys() <= names]

    @property
    def has_doubted_branches(self) -> bool:
        return bool(self._isolated and self._isolated.doubted)

    def _inputs(self, columns: Sequence[Column]) -> Inputs:
        return Inputs(columns, self.formula.constants).with_given_constants()

    def complete(
        self, columns: Sequence[Column], wanted: np.ndarray, value: np.ndarray, error: np.ndarray
    ) -> Notes:
        """Fill in the values at the points that are wanted."""
        goal, inputs, notes = self.goal, self._inputs(columns), Notes()
        for points in self._batches(inputs, wanted):
            batch = inputs.take(points)
            notes = self.formula.check(batch) | notes
            answers = Ladder(self.formula, batch, len(points), goal).climb()
            if not (goal.hardware_only or answers.are_clean()):
                for point, message in answers.shortfalls():
                    text = f"{self.subject}{batch.describe(point, self.names)} {message}"
                    if goal.digits is not None:
                        raise AccuracyError(text)
                    notes.setdefault(message[:20], AccuracyWarning(text))
            value[points], error[points] = answers.value, answers.error
        if self._isolated and self._isolated.doubted:
            for points in self._batches(inputs, np.arange(len(value))):
                if misfit := self._isolated.misfit(inputs.take(points), value[points]):
                    notes.setdefault("misfit", misfit)
        return notes

    @cached_property
    def _first_form(self) -> Formula:
        return Formula(self.names, self.source._replace(forms=self.source.forms[:1]))

    def try_first_form(
        self, columns: Sequence[Column], value: np.ndarray, error: np.ndarray
    ) -> Notes:
        """Fill in the values that the first form gives in hardware."""
        inputs, notes, goal = self._inputs(columns), Notes(), replace(self.goal, hardware_only=True)
        for points in self._batches(inputs, np.arange(len(value))):
            batch = inputs.take(points)
            notes = self.formula.check(batch) | notes
            answers = Ladder(self._first_form, batch, len(points), goal).climb()
            clean = answers.done & ~answers.overflowed & ~answers.negative
            value[points[clean]], error[points[clean]] = answers.value[clean], answers.error[clean]
        return notes

    def _batches(self, inputs: Inputs, points: np.ndarray) -> list[np.ndarray]:
        """Those of the points with no NaN argument, with equal parameters kept together."""
        for column in inputs.columns:
            if (missing := np.isnan(column.take(points).doubles)).any():
                points = points[~np.broadcast_to(missing, len(points))]
        if len(points) > BATCH:
            columns = (inputs.columns[slot].doubles for slot in self.formula.parameters)
            if keys := [column[points] for column in columns if column.size > 1]:
                points = points[np.lexsort(keys)]
        return [points[start : start + BATCH] for start in range(0, len(points), BATCH)]
