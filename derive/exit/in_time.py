"""Survival, and the densities of the exit time and of the paths still running."""

from __future__ import annotations

from typing import TYPE_CHECKING

from derive.core.boundary import SIDES
from derive.core.result import Quantity, Result
from derive.diffusion.in_time import Asked, in_time, read_level
from derive.exit.equation import setting_of
from derive.symbolic.transient import Measured
from derive.text.expressions import ExprLike

if TYPE_CHECKING:
    from derive.exit.problem import Exit


def counted(side: int | None) -> tuple[bool, ...]:
    """Without a side, a path that is killed has ended too."""
    return side != 1, side != 0, side is None


def survival(problem: Exit) -> Result:
    asked, quantity = Asked(Measured.SURVIVAL), Quantity(problem, "survival")
    return in_time(problem.sde, setting_of(problem), "S", asked, quantity)


def passage_density(problem: Exit, side: int | None) -> Result:
    quantity = Quantity(problem, "passage_density", () if side is None else (SIDES[side],))
    asked = Asked(Measured.OUTFLOW, counted(side))
    return in_time(problem.sde, setting_of(problem), "f", asked, quantity)


def transition_density(problem: Exit, level: ExprLike) -> Result:
    y = read_level(problem.sde, level)
    setting = setting_of(problem, y)
    asked = Asked(Measured.DENSITY, level=setting.inward(y))
    return in_time(problem.sde, setting, "p", asked, Quantity(problem, "transition_density", (y,)))
