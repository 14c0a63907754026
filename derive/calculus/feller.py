"""Feller's classification of an end, from which integrals converge there."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import sympy as sp


class EndClass(StrEnum):
    REGULAR = "regular"  # paths arrive, and can come back
    EXIT = "exit"  # they arrive, and cannot
    ENTRANCE = "entrance"  # they can start there, and never arrive
    NATURAL = "natural"  # neither


@dataclass(frozen=True)
class Approach:
    """The scale and speed densities near an end.

    `converges` says whether a density is integrable there, and `rest` integrates one from the end.
    """

    scale: sp.Expr
    speed: sp.Expr
    converges: Callable[[sp.Expr], bool]
    rest: Callable[[sp.Expr], sp.Expr]

    def attracts(self) -> bool:
        """Whether paths can tend to the end: the scale function is finite there."""
        return self.converges(self.scale)

    def is_reached(self, clock: sp.Expr = sp.S.One) -> bool:
        """Whether paths that tend to the end get there while ∫ clock dt is finite."""
        return self.converges(self.rest(self.scale) * self.speed * clock)

    def kind(self) -> EndClass:
        finite_scale, finite_speed = self.attracts(), self.converges(self.speed)
        if finite_scale and finite_speed:
            return EndClass.REGULAR
        if finite_scale and self.is_reached():
            return EndClass.EXIT
        if finite_speed and self.converges(self.rest(self.speed) * self.scale):
            return EndClass.ENTRANCE
        return EndClass.NATURAL
