"""The increasing and the decreasing solution of L u = rate u, under the conditions of the ends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.boundary import Sticky
from derive.core.steps import Step, equation
from derive.diffusion.model import End
from derive.errors import ModelError
from derive.symbolic.fundamental import FundamentalSolution, Side
from derive.symbolic.substitution import at, fresh_symbol

if TYPE_CHECKING:
    from derive.diffusion.green import Green


class Pair(ABC):
    """Each solution is named by the end whose condition it meets."""

    is_closed: bool

    def __init__(self, green: Green, rate: sp.Expr) -> None:
        self.green, self.rate, self.diffusion, self.x = green, rate, green.diffusion, green.x
        if self.diffusion.drift.has(sp.DiracDelta):
            raise ModelError(
                "With DiracDelta in the drift, there are means and probabilities, but no "
                "transforms, rates or events. Give it a small width, as in Piecewise."
            )
        self.sides = [self._side(end) for end in self.diffusion.ends]

    def _side(self, end: End) -> Side:
        if not self.diffusion.is_plain(end.point):
            is_held = self.green.held[end.index]
            return Side(*sp.Tuple(*end, 1, int(not is_held), int(is_held)))
        own = (self.diffusion.variance / 2, self.rate)
        condition = self.diffusion.boundaries[end.index].condition(
            *(self.green.within(part, end) for part in own)
        )
        return Side(*sp.Tuple(*end, 0, *condition))

    @property
    def arguments(self) -> tuple[sp.Lambda, sp.Tuple, sp.Tuple]:
        """The equation and its two Sides, for an `OnInterval`."""
        parts = sp.Tuple(self.diffusion.drift, self.diffusion.variance, self.rate)
        y = fresh_symbol("y", self.diffusion.setting.symbols, parts)
        return (
            sp.Lambda(y, at(parts, self.x, y)),
            sp.Tuple(*self.sides[0]),
            sp.Tuple(*self.sides[1]),
        )

    @property
    def lengths(self) -> list[sp.Expr]:
        """Of the sticky ends, and 0 for the others."""
        ends = self.diffusion.boundaries
        return [end.length if isinstance(end, Sticky) else sp.S.Zero for end in ends]

    @abstractmethod
    def meeting(self, end: End) -> sp.Expr:
        """The solution that meets this end's condition, up to a factor."""

    @abstractmethod
    def leaving(self, end: End) -> sp.Expr:
        """The solution that meets the other end's condition, and gives 1 on leaving by this."""

    @abstractmethod
    def wronskian(self) -> sp.Expr:
        """ψ'φ - ψφ' of the increasing ψ and the decreasing φ that `meeting` gives."""

    def leaving_either(self) -> sp.Expr:
        return sp.Add(*map(self.leaving, self.diffusion.ends))

    def on_leaving(self, u: sp.Expr, end: End) -> sp.Expr:
        """The value on leaving, by an end that absorbs or is elastic, that u stands for."""
        side = self.sides[end.index]
        excess = 0 if side.value == 0 else side.value / side.slope * end.inward * u.diff(self.x)
        return at(u - excess, self.x, end.point)


class NumericalPair(Pair):
    """The solutions as functions that generated code finds."""

    is_closed = False

    def __init__(self, green: Green, rate: sp.Expr) -> None:
        super().__init__(green, rate)
        self._unit = self.diffusion.interior
        text = "The homogeneous equation has an increasing and a decreasing solution, one an end."
        u = sp.Function("w")(self.x)
        left = self.diffusion.variance / 2 * u.diff(self.x, 2) + self.diffusion.drift * u.diff(
            self.x
        )
        green.steps.append(Step(text, equation(left, rate * u)))

    def meeting(self, end: End, unit: sp.Expr | None = None) -> sp.Expr:
        model, *sides = self.arguments
        point = self._unit if unit is None else unit
        return FundamentalSolution(model, *sides[:: end.inward], point, self.x)

    def leaving(self, end: End) -> sp.Expr:
        u = self.meeting(self.diffusion.ends[1 - end.index], end.point)
        return u / self.on_leaving(u, end)

    def wronskian(self) -> sp.Expr:
        rising, falling = map(self.meeting, self.diffusion.ends)
        return rising.diff(self.x) * falling - rising * falling.diff(self.x)
