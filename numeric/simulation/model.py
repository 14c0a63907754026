"""An SDE with numbers for its parameters, as NumPy functions and as the inputs of a kernel."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.function import vectorize
from codegen.kernel.formulas import Formulas, is_elementary, rewritten
from codegen.kernel.tables import tabulate
from derive.errors import InputError, ModelError
from derive.sde import SDE
from derive.text.expressions import substitute

MAX_COMPONENTS = 64

_vectorize = lru_cache(maxsize=256)(vectorize)


def _function(
    expression: sp.Expr, variables: tuple[sp.Symbol, ...], values: Mapping[str, sp.Expr]
) -> Callable[..., np.ndarray]:
    if not is_elementary(expression, tuple(expression.free_symbols)):
        return _vectorize(variables, substitute(expression, values))
    function = _vectorize((*variables, *values), expression)  # shared by a sweep
    numbers = [float(value) for value in values.values()]
    return lambda *arguments: function(*arguments, *numbers)


@lru_cache(maxsize=32)
def _table(name: str, function: sp.Expr, variable: sp.Symbol, *place: Any) -> dict[str, Any]:
    return tabulate(name, _vectorize((variable,), function), *place)


class Model:
    """A model that is ready to run from the time `t0`."""

    def __init__(self, sde: SDE, values: Mapping[str, sp.Expr], t0: float = 0.0) -> None:
        self.sde, self.t0 = sde, t0
        self.variables = (*sde.states, sde.time)
        names = {variable.name for variable in self.variables}
        self.values = {name: value for name, value in values.items() if name not in names}
        for name, value in self.values.items():
            if not (value.is_number and value.is_extended_real):
                raise InputError(f"{name} must be a real number, not {value}. Give it a value.")
        drift, noise = (sp.Matrix([c]) if not sde.is_system else c for c in (sde.drift, sde.noise))
        self.coefficients = [rewritten(entry) for entry in (*drift, *noise)]
        _require_concrete(self.coefficients, max(noise.shape))
        self.is_elementary = all(is_elementary(c, self.variables) for c in self.coefficients)
        self.is_homogeneous = not any(sde.time in c.free_symbols for c in self.coefficients)
        self.formulas = Formulas(self.variables)
        self.drift_shapes = tuple(map(self.formulas.shape, drift))
        self.noise_shapes = tuple(
            tuple(
                (i, self.formulas.shape(entry))
                for i, entry in enumerate(noise[:, j])
                if entry != 0 or not sde.is_system
            )
            for j in range(noise.cols)
        )
        self._functions: dict[sp.Expr, Callable[..., np.ndarray]] = {}

    def function(self, expression: sp.Expr) -> Callable[..., np.ndarray]:
        """An expression as a function of the components of the state, then the time."""
        if expression not in self._functions:
            self._functions[expression] = _function(expression, self.variables, self.values)
        return self._functions[expression]

    def drift(self, x: Any, t: Any = None) -> np.ndarray:
        """The drift of a scalar model, by default at the start."""
        return self.function(self.coefficients[0])(x, self.t0 if t is None else t)

    def noise(self, x: Any, t: Any = None) -> np.ndarray:
        """The size of the noise of a scalar model, by default at the start."""
        return np.abs(self.function(self.coefficients[1])(x, self.t0 if t is None else t))

    def travel_time(self, x: Any, distance: Any) -> np.ndarray:
        """Roughly how long the coefficients at x take to cover a distance."""
        with np.errstate(all="ignore"):
            return np.minimum((distance / self.noise(x)) ** 2, distance / np.abs(self.drift(x)))

    def inputs(self, places: Mapping[sp.Symbol, tuple[Any, ...]]) -> dict[str, Any]:
        """The numbers and tables of every shape so far. `places` has `tabulate`'s arguments."""
        inputs: dict[str, Any] = {"t0": self.t0}
        for index, number in enumerate(self.formulas.numbers):
            try:
                inputs[f"number.{index}"] = float(substitute(number, self.values))
            except TypeError:  # not real, which is harmless in a branch that is never taken
                inputs[f"number.{index}"] = math.nan
        for index, (function, variable) in enumerate(self.formulas.tables):
            place = places.get(variable, ((-math.inf, math.inf), 0.0, 1.0))
            inputs |= _table(f"table.{index}", substitute(function, self.values), variable, *place)
        return inputs


def _require_concrete(coefficients: list[sp.Expr], size: int) -> None:
    if size > MAX_COMPONENTS:
        raise ModelError(
            f"The system has {size} components or noises, and a kernel takes {MAX_COMPONENTS}. "
            "Simulate independent copies as separate paths."
        )
    for coefficient in coefficients:
        for part in coefficient.atoms(sp.core.function.AppliedUndef, sp.DiracDelta):
            raise ModelError(
                f"Cannot simulate a model that holds {part}, which has no numerical value. "
                "Give the coefficients as ordinary functions."
            )
