"""The record of a model, which is all that the lower layers know of an SDE."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import sympy as sp

from derive.errors import ModelError
from derive.text.expressions import Values, named_values, substitute, symbols_by_name


@dataclass(frozen=True, repr=False)
class Model:
    """dX = drift dt + noise dW in Itô's form. `SDE` reads one, and adds the methods."""

    drift: Any  # an expression, or a column of n
    noise: Any  # an expression, or an n × m matrix
    state: Any  # a symbol, or a tuple of n
    time: sp.Symbol

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The state symbols as a tuple, also of a scalar model."""
        return self.state if self.is_system else (self.state,)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols other than state and time, in order of name."""
        found = symbols_by_name(self.drift, self.noise).values()
        return tuple(symbol for symbol in found if symbol not in (*self.states, self.time))

    @property
    def is_system(self) -> bool:
        """Whether the state has several components."""
        return isinstance(self.state, tuple)

    def require_scalar(self, purpose: str) -> None:
        """Refuse a system, for a method of one variable.

        :meta private:
        """
        if self.is_system:
            raise ModelError(f"{purpose} needs a scalar SDE. For a system, use simulate.")

    def with_coefficients(
        self, drift: Any, noise: Any, state: Any = None, time: Any = None
    ) -> Self:
        """A model of the same class, by default in the same variables.

        :meta private:
        """
        return type(self)(drift, noise, state=state or self.state, time=time or self.time)

    def subs(self, values: Values) -> Self:
        """The same model with parameters replaced.

        Parameters
        ----------
        values : dict
            Numbers or expressions, by the names of parameters.

        Returns
        -------
        SDE
            A new model.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-k*x", "sigma").subs({"k": 2})
        dx = (-2*x) dt + (sigma) dW
        """
        given = named_values(values, [symbol.name for symbol in self.parameters])
        return self.with_coefficients(substitute(self.drift, given), substitute(self.noise, given))


def wiener_names(count: int) -> list[str]:
    """W, or W1, W2... for several."""
    return ["W"] if count == 1 else [f"W{j + 1}" for j in range(count)]
