"""The record of a derivation."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from derive.text.display import latex, plain

if TYPE_CHECKING:
    from derive.calculus.differential import Differential
    from derive.sde import SDE


class Step(NamedTuple):
    """One move of a derivation: what was done, and the formula that came of it."""

    text: str
    formula: sp.Basic

    def __repr__(self) -> str:
        return f"{self.text}\n   {plain(self.formula)}"

    def _repr_markdown_(self) -> str:
        return f"{html.escape(self.text, quote=False)}\n\n$${latex(self.formula)}$$"


class Steps(tuple[Step, ...]):
    """The steps of a derivation, in the order they were computed."""

    def __repr__(self) -> str:
        return "\n".join(f"{number}. {step!r}" for number, step in enumerate(self, 1))

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            f"**{number}.** {step._repr_markdown_()}" for number, step in enumerate(self, 1)
        )


def differential_step(text: str, function: sp.Expr, change: Differential) -> Step:
    """The step d(function) = drift dt + noise dW."""
    # Symbols that do not commute are printed last in a product.
    dt, dW = (sp.Symbol(name, commutative=False) for name in (f"d{change.sde.time.name}", "dW"))
    return Step(text, equation(sp.Function("d")(function), change.drift * dt + change.noise * dW))


def equation(left: sp.Basic, right: sp.Basic) -> sp.Equality:
    """An equation that SymPy does not try to decide."""
    return sp.Eq(left, right, evaluate=False)


def ito_step(sde: SDE, function: sp.Expr) -> tuple[Step, sp.Expr]:
    """Itô's formula for a function of the state, as a step, and the drift that it gives."""
    change = sde.ito(function)
    return differential_step("Apply Itô's formula along the path.", function, change), change.drift
