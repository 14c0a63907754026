"""An SDE as NumPy functions: the one numerical model of simulation, laws and inference."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.function import vectorize
from derive.errors import InputError, ModelError
from derive.sde import SDE
from derive.text.expressions import substitute

Function = Callable[..., np.ndarray]


def elementary_form(expression: sp.Expr, variables: Iterable[sp.Symbol]) -> sp.Expr | None:
    """The expression as a kernel computes it, if that takes no table."""
    from codegen.kernel.formulas import is_elementary, rewritten  # which loads LLVM

    return form if is_elementary(form := rewritten(expression), tuple(variables)) else None


@lru_cache(maxsize=256)
def compiled(expression: sp.Expr, *arguments: sp.Symbol | str) -> Function:
    """An expression as a function of arrays, which is NaN where it is undefined."""
    if expression.is_Rational:
        value = float(expression)
        return lambda *arrays: np.full(np.broadcast(*arrays).shape, value)
    plain = elementary_form(expression, expression.free_symbols)
    return vectorize(arguments, expression if plain is None else plain)


class Model:
    """An SDE with `values` for its parameters, from the time `t0`.

    Its functions take the components of the state, the time, and then the `free` parameters:
    those without a value, as in a fit.
    """

    def __init__(self, sde: SDE, values: Mapping[str, sp.Expr], t0: float = 0.0) -> None:
        self.sde, self.t0 = sde, t0
        self.opening = t0  # the time at which the model is looked at, unless it is singular then
        self.variables = (*sde.states, sde.time)
        names = {variable.name for variable in self.variables}
        self.values = {name: value for name, value in values.items() if name not in names}
        self.free = tuple(symbol for symbol in sde.parameters if symbol.name not in self.values)
        for name, value in self.values.items():
            if not (value.is_number and value.is_extended_real):
                raise InputError(f"{name} must be a real number, not {value}. Give it a value.")
        # The entries of the drift, then those of the noise by rows.
        self.coefficients = [*sde.drift, *sde.noise] if sde.is_system else [sde.drift, sde.noise]
        for part in sp.Tuple(*self.coefficients).atoms(sp.core.function.AppliedUndef):
            raise ModelError(
                f"The model holds the abstract function {part}, which has no numerical value. "
                "Give the coefficients as ordinary functions."
            )
        self.is_homogeneous = not any(sde.time in c.free_symbols for c in self.coefficients)
        self._functions: dict[sp.Expr, Function] = {}

    @cached_property
    def is_elementary(self) -> bool:
        """Whether the coefficients are quick to compute, and right to rounding."""
        return all(elementary_form(c, self.variables) is not None for c in self.coefficients)

    def exact(self, expression: sp.Expr) -> sp.Expr:
        """An expression with the values put in."""
        return substitute(expression, self.values)

    def function(self, expression: sp.Expr) -> Function:
        """An expression in the model's symbols, as a function of arrays."""
        if expression not in self._functions:
            self._functions[expression] = self._compile(expression)
        return self._functions[expression]

    def _compile(self, expression: sp.Expr) -> Function:
        arguments = (*self.variables, *self.free)
        if elementary_form(expression, expression.free_symbols) is None:
            return compiled(self.exact(expression), *arguments)
        function = compiled(expression, *arguments, *self.values)  # shared by a sweep
        numbers = [float(value) for value in self.values.values()]
        return lambda *arrays: function(*arrays, *numbers)

    def drift(self, x: Any, t: Any = None) -> np.ndarray:
        """The drift of a scalar model, by default at the start."""
        return self.function(self.sde.drift)(x, self.opening if t is None else t)

    def noise(self, x: Any, t: Any = None) -> np.ndarray:
        """The size of the noise of a scalar model, by default at the start."""
        return np.abs(self.function(self.sde.noise)(x, self.opening if t is None else t))

    def is_defined(self, x: float) -> bool:
        """Whether drift and noise are finite at a point, at the start."""
        return bool(np.isfinite(self.drift(x) + self.noise(x)))

    def travel_time(self, x: Any, distance: Any) -> np.ndarray:
        """Roughly how long the coefficients at x take to cover a distance."""
        with np.errstate(all="ignore"):
            return np.minimum((distance / self.noise(x)) ** 2, distance / np.abs(self.drift(x)))
