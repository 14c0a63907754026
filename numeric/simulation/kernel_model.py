"""A numerical model as the shapes and the inputs of a kernel."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from codegen.kernel.formulas import Formulas
from codegen.kernel.tables import tabulate
from derive.errors import ModelError
from derive.sde import SDE
from numeric.model.coefficients import Model, compiled

MAX_COMPONENTS = 64


@lru_cache(maxsize=32)
def _table(name: str, function: sp.Expr, variable: sp.Symbol, *place: Any) -> dict[str, Any]:
    return tabulate(name, compiled(function, variable), *place)


class KernelModel(Model):
    """A model that is ready to run from the time `t0`."""

    def __init__(self, sde: SDE, values: Mapping[str, sp.Expr], t0: float = 0.0) -> None:
        super().__init__(sde, values, t0)
        drift, noise = (sp.Matrix([c]) if not sde.is_system else c for c in (sde.drift, sde.noise))
        if (size := max(noise.shape)) > MAX_COMPONENTS:
            raise ModelError(
                f"The system has {size} components or noises, and a kernel takes {MAX_COMPONENTS}. "
                "Simulate independent copies as separate paths."
            )
        for part in sp.Tuple(*self.coefficients).atoms(sp.DiracDelta):
            raise ModelError(
                f"Cannot simulate a model that holds {part}, which has no numerical value. "
                "Give the coefficients as ordinary functions."
            )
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

    def inputs(self, places: Mapping[sp.Symbol, tuple[Any, ...]]) -> dict[str, Any]:
        """The numbers and tables of every shape so far. `places` has `tabulate`'s arguments."""
        inputs: dict[str, Any] = {"t0": self.t0}
        for index, number in enumerate(self.formulas.numbers):
            try:
                inputs[f"number.{index}"] = float(self.exact(number))
            except TypeError:  # not real, which is harmless in a branch that is never taken
                inputs[f"number.{index}"] = math.nan
        for index, (function, variable) in enumerate(self.formulas.tables):
            place = places.get(variable, ((-math.inf, math.inf), 0.0, 1.0))
            inputs |= _table(f"table.{index}", self.exact(function), variable, *place)
        return inputs
