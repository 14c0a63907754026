"""What a Result claims, in real symbols."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp


class Disproved(Exception):
    """The formula fails; the message says where."""


class Claim(NamedTuple):
    unknown: sp.Expr
    variable: sp.Symbol | None
    expr: sp.Expr
    integral: sp.Expr
    residual: sp.Expr  # left side less right side of the equation
    conditions: tuple[sp.Basic, ...]
    domain: tuple[sp.Basic, ...]
    special: tuple[sp.Basic, ...]  # points where nothing is claimed

    @property
    def parts(self) -> tuple[sp.Basic, ...]:
        return (self.expr, self.integral, self.residual, *self.conditions, *self.domain)
