"""The model: a stochastic differential equation in Itô form."""

from __future__ import annotations

from typing import Any

import sympy as sp

from derive.display import latex
from derive.errors import InputError, ModelError
from derive.expressions import (
    ExprLike,
    Values,
    as_expr,
    as_symbol,
    derivative,
    named_values,
    substitute,
    symbols_by_name,
    t,
    unify,
    x,
)


class SDE:
    """The model dX = drift dt + noise dW. `.drift` and `.noise` are always those of Itô.

    >>> import sojourn as sj
    >>> sj.SDE("mu*x", "sigma*x", calculus="stratonovich").drift
    mu*x + sigma**2*x/2
    """

    drift: Any
    noise: Any
    state: Any
    time: sp.Symbol

    def __init__(
        self,
        drift: ExprLike,
        noise: ExprLike = 1,
        *,
        state: ExprLike = x,
        time: ExprLike = t,
        calculus: str = "ito",
    ) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise InputError(f"Unknown calculus {calculus!r}. Use 'ito' or 'stratonovich'.")
        self.state, self.time, self.drift, self.noise = unify(
            as_symbol(state, "the state"),
            as_symbol(time, "the time"),
            as_expr(drift, "the drift"),
            as_expr(noise, "the noise"),
        )
        if calculus == "stratonovich":
            self.drift += derivative(self.noise**2, self.state) / 4

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols other than state and time, in order of name."""
        found = symbols_by_name(self.drift, self.noise).values()
        return tuple(symbol for symbol in found if symbol not in (self.state, self.time))

    @property
    def is_system(self) -> bool:
        """Whether the state has several components."""
        return isinstance(self.state, tuple)

    def require_scalar(self, purpose: str) -> None:
        """Refuse a system, for a method of one variable."""
        if self.is_system:
            raise ModelError(f"{purpose} needs a scalar SDE. For a system, use simulate.")

    def generator(self, function: ExprLike) -> sp.Expr:
        """L F = drift F' + noise² F''/2."""
        F, state, drift, noise = unify(as_expr(function), self.state, self.drift, self.noise)
        return drift * derivative(F, state) + noise**2 * derivative(F, state, state) / 2

    def subs(self, values: Values) -> SDE:
        """The same model with parameters replaced, by name."""
        given = named_values(values, [symbol.name for symbol in self.parameters])
        drift, noise = substitute(self.drift, given), substitute(self.noise, given)
        return SDE(drift, noise, state=self.state, time=self.time)

    def __repr__(self) -> str:
        return f"d{self.state} = ({self.drift}) d{self.time} + ({self.noise}) dW"

    def _repr_latex_(self) -> str:
        return (
            rf"$\displaystyle d{latex(self.state)} = \left({latex(self.drift)}\right)"
            rf"d{latex(self.time)} + \left({latex(self.noise)}\right)dW$"
        )
