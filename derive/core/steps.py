"""The record of a derivation."""

from __future__ import annotations

import html
from typing import NamedTuple

import sympy as sp

from derive.text.display import latex, plain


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


def equation(left: sp.Basic, right: sp.Basic) -> sp.Equality:
    """An equation that SymPy does not try to decide."""
    return sp.Eq(left, right, evaluate=False)
