"""What may befall a path between the ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp


class Events(NamedTuple):
    """The path ends at the rate `killing`, and jumps to `reset_point` at `reset_rate`."""

    killing: sp.Expr = sp.S.Zero
    reset_rate: sp.Expr = sp.S.Zero
    reset_point: sp.Expr = sp.S.Zero

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        return tuple(self)

    @property
    def occur(self) -> bool:
        return bool(self.killing != 0 or self.reset_rate != 0)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Events:
        return Events(*map(change, self))
