"""From Itô's formula to an equation for a function of the start, and on to its Result."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.result import Quantity, Requirement, Result
from derive.core.steps import Step, Steps, equation, ito_step
from derive.diffusion.end_conditions import end_conditions
from derive.diffusion.model import Setting
from derive.diffusion.solving import Formula, Solution, solve, within
from derive.errors import ModelError
from derive.text.expressions import ExprLike, symbols_by_name

if TYPE_CHECKING:
    from derive.exit import Exit


class ExitEquation:
    """L (weight × u) = -source on the interval, with u = `values` at the ends that absorb."""

    def __init__(
        self,
        problem: Exit,
        name: str,
        quantity: Quantity,
        *,
        values: tuple[int, int] = (0, 0),
        far_values: tuple[int, int] | None = None,
        weight: Result | None = None,
    ) -> None:
        if problem.sde.time.name in symbols_by_name(*quantity.arguments):
            raise ModelError(
                f"An argument depends on time ({problem.sde.time}), and this method is for "
                "time-homogeneous problems. Rename the symbol if it is a parameter."
            )
        self.problem, self.quantity = problem, quantity
        self.values, self.far_values, self.weight = values, far_values, weight
        self.setting = Setting(problem.sde, problem.ends, others=quantity.arguments)
        self.function = sp.Function(name)
        self.unknown = self.function(self.setting.outward(self.setting.x))

    def solution(self, formula: Formula) -> Solution:
        """The formula, worked out in every case."""
        return solve(self.setting, formula, self.unknown)

    def solve(
        self, source: ExprLike, reason: str, formula: Formula, also: tuple[Requirement, ...] = ()
    ) -> Result:
        """The Result that `formula` gives. `reason` says why the mean change is -source dt.

        A source that holds earlier solutions is a function of the form to take them in.
        """
        solution = self.solution(formula)
        # They enter the equation in the form in which they enter the solution.
        form = attrgetter("integral" if solution.expr.has(sp.Integral) else "expr")
        source = source(form) if callable(source) and not isinstance(source, sp.Basic) else source
        weight = sp.S.One if self.weight is None else form(self.weight)
        self.ends = end_conditions(
            self.setting,
            self.function,
            self.values,
            self.far_values,
            weight,
        )
        applied, mean_change = ito_step(self.problem.sde, weight * self.unknown)
        stated = equation(self.setting.public(mean_change), self.setting.public(-sp.S(source)))
        conditions, limits, _ = self.ends
        steps = [
            applied,
            Step(f"Take the mean: the dW term has mean zero, and {reason}.", stated),
            *(Step("At an end that is reached.", condition) for condition in conditions),
            *(
                Step("Towards an end that takes no condition, the least solution.", c)
                for c in limits
            ),
            *solution.steps,
        ]
        start = within(self.setting, self.unknown.args[0], "start")
        return Result(
            unknown=self.unknown,
            expr=solution.expr,
            integral=solution.integral,
            equation=stated,
            conditions=conditions,
            limits=limits,
            requirements=(*solution.requirements, *start, *also),
            steps=Steps(steps),
            quantity=self.quantity,
            special_values=self._special_values(solution.expr),
        )

    def _special_values(self, expr: sp.Expr) -> tuple[tuple[sp.Basic, sp.Expr], ...]:
        """On an absorbing end the path stops at once, though the formula be 0 × ∞ there."""
        singular = self.setting.domain.singular_points
        return tuple(
            (when, sp.S(self.values[end.inward < 0]))
            for when, end in self.ends.absorbed
            if end.point in singular or _may_be_infinite(expr)
        )


def _may_be_infinite(expr: sp.Expr) -> bool:
    values = [branch.expr for branch in expr.args] if expr.is_Piecewise else [expr]
    return any(value in (sp.oo, -sp.oo) for value in values)
