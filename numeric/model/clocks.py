"""Killing and resetting, with numbers for their parameters."""

import math
from typing import NamedTuple

import sympy as sp

from derive.core.events import Events
from derive.errors import InputError
from derive.text.expressions import as_float, substitute
from numeric.model.coefficients import Model


def read_size(size: sp.Expr, what: str, model: Model) -> float:
    """A rate or a length, which is finite and not negative."""
    number = as_float(substitute(size, model.values), f"the value of {what}")
    if not 0 <= number < math.inf:
        raise InputError(f"The value of {what} is {number:g}. Give a finite value, 0 or more.")
    return number


class Clocks(NamedTuple):
    killing: sp.Expr  # in the model's own state and time
    reset_rate: float
    reset_point: float

    @classmethod
    def of(cls, events: Events, model: Model) -> "Clocks":
        killing = substitute(events.killing, model.values | {v.name: v for v in model.variables})
        if killing.is_number:
            read_size(killing, "the killing rate", model)
        point = as_float(substitute(events.reset_point, model.values), "the reset point")
        return cls(killing, read_size(events.reset_rate, "the resetting rate", model), point)

    @property
    def landmarks(self) -> tuple[float, ...]:
        return (self.reset_point,) if self.reset_rate else ()

    def require_inside(self, lower: float, upper: float) -> None:
        """Refuse a reset to where paths do not live."""
        if self.reset_rate and not lower <= self.reset_point <= upper:
            raise InputError(
                f"The reset point {self.reset_point:g} is outside the interval from {lower:g} to "
                f"{upper:g}, in which paths live. Choose a point between the ends."
            )
