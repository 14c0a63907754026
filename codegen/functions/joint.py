"""Formulas that are evaluated together: by the engine where it can, and else by the ladder."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.functions import inputs as reading
from codegen.functions.accelerator import Accelerator
from codegen.functions.output import Notes, Output
from codegen.numbers.digits import in_mpmath
from derive.errors import AccuracyWarning

_NO_DERIVATIVE = "Where the value is infinite, its derivatives are NaN. Leave those points out."


class Joint:
    def __init__(self, outputs: list[Output], *, accelerated: bool, has_derivatives: bool) -> None:
        self.outputs, self.goal = outputs, outputs[0].goal
        self._stride = len(outputs[0].names) + 1 if has_derivatives else 1  # from value to value
        self.accelerator = Accelerator(outputs, self._stride) if accelerated else None

    def at(self, values: Sequence[Any], stacklevel: int = 4) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors, whose first axis runs over the outputs."""
        names, digits, accelerator = self.outputs[0].names, self.goal.digits, self.accelerator
        given = [
            reading.read(v, n, exactly=digits is not None)
            for v, n in zip(values, names, strict=True)
        ]
        columns, shape = reading.broadcast(given, names)
        value = np.full(
            (len(self.outputs), math.prod(shape)), math.nan, object if digits else float
        )
        error, notes = value.copy(), Notes()
        if accelerator and accelerator.is_usable and all(column.exact is None for column in given):
            notes = accelerator.fill(given, columns, value, error)
        for index, output in enumerate(self.outputs):
            wanted = value[index] != value[index]
            if (whole := index - index % self._stride) != index:
                is_infinite = abs(value[whole]) == math.inf
                value[index, is_infinite], wanted = math.nan, wanted & ~is_infinite
                if is_infinite.any():
                    notes["infinite"] = AccuracyWarning(_NO_DERIVATIVE)
            notes = (
                output.complete(columns, np.flatnonzero(wanted), value[index], error[index]) | notes
            )
        for warning in notes.values():
            warnings.warn(warning, stacklevel=stacklevel)
        if digits is not None:
            value, error = in_mpmath(value.ravel(), digits), in_mpmath(error.ravel(), 3)
        return value.reshape(len(self.outputs), *shape), error.reshape(len(self.outputs), *shape)

    def quickly_at(self, values: Sequence[Any]) -> list[float] | None:
        """Each value and then its error, for plain numbers at which nothing needs the ladder."""
        for value in values:
            is_double = isinstance(value, float) or (type(value) is int and abs(value) < 2**53)
            if not (is_double and value == value):
                return None
        if self.accelerator is None or any(output.has_doubted_branches for output in self.outputs):
            return None
        return self.accelerator.at_point(values)
