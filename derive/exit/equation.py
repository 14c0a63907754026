"""From Itô's formula to an equation for a function of the start, and on to its Result."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING

import sympy as sp

from derive.calculus.operators import ito_step
from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.end_conditions import EndValues, end_conditions
from derive.diffusion.model import Diffusion, Setting
from derive.diffusion.solving import Formula, Solution, solve, within
from derive.errors import ModelError
from derive.text.expressions import ExprLike, symbols_by_name

if TYPE_CHECKING:
    from derive.exit.problem import Exit


def setting_of(problem: Exit, *others: sp.Expr) -> Setting:
    """The problem in real symbols, with what its ends and events require of their parameters."""
    setting = Setting(problem.sde, problem.ends, others=others, events=problem.events)
    domain, (killing, reset_rate, point) = setting.domain, setting.events
    sizes = [(f"The value of the {e.word} end", p) for e in setting.boundaries for p in e.parts[1:]]
    sizes.append(("The resetting rate", reset_rate))
    if killing != 0:
        domain.keep_finite(killing)
        factor, shape = killing.as_independent(setting.x, as_Add=False)
        signs = Diffusion(setting, domain.cases).signs(shape)
        if len(signs) == 1:
            sizes.append(("The killing rate", max(signs) * factor))
        else:
            domain.keep_nonnegative(killing, "The killing rate")
    for name, size in sizes:
        domain.require(size, frozenset({0, 1}), f"{name} is negative. Give a value of 0 or more.")
    for gap in (point - domain.lower, domain.upper - point) if reset_rate != 0 else ():
        outside = "The reset point is outside the interval. Choose a point between the ends."
        if not gap.is_infinite:
            domain.require(gap, frozenset({0, 1}), outside)
    return setting


class ExitEquation:
    """L (weight × u) - discount u = -source on the interval, with the problem's events."""

    def __init__(
        self,
        problem: Exit,
        name: str,
        quantity: Quantity,
        *,
        values: EndValues = EndValues(),  # noqa: B008
        weight: Result | None = None,
    ) -> None:
        arguments = tuple(a for a in quantity.arguments if isinstance(a, sp.Basic))
        if problem.sde.time.name in symbols_by_name(*arguments):
            raise ModelError(
                f"An argument depends on time ({problem.sde.time}), and this method is for "
                "time-homogeneous problems. Rename the symbol if it is a parameter."
            )
        self.problem, self.quantity, self.values, self.weight = problem, quantity, values, weight
        self.setting = setting_of(problem, *arguments)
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
        form = attrgetter("integral" if solution.expr == solution.integral else "expr")
        source = source(form) if callable(source) and not isinstance(source, sp.Basic) else source
        weight = sp.S.One if self.weight is None else form(self.weight)
        self.ends = end_conditions(self.setting, self.function, self.values._replace(weight=weight))
        applied, mean_change = ito_step(self.problem.sde, weight * self.unknown)
        killing, reset_rate, point = self.problem.events
        mean_change += reset_rate * (self.function(point) - self.unknown) - killing * self.unknown
        stated = equation(self.setting.public(mean_change), self.setting.public(-sp.S(source)))
        conditions, limits, _ = self.ends
        events = "killing ends the path, " * (killing != 0) + "a reset moves it, " * (
            reset_rate != 0
        )
        steps = [
            applied,
            Step(f"Take the mean: the dW term has mean zero, {events}and {reason}.", stated),
            *_step_for("The ends that paths reach give the boundary conditions.", conditions),
            *_step_for(
                "Towards an end that paths do not reach, the least solution is meant.", limits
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
            (when, sp.S(self.values.reached[end.index]))
            for when, end in self.ends.absorbed
            if end.point in singular or _may_be_infinite(expr)
        )


def _may_be_infinite(expr: sp.Expr) -> bool:
    values = [branch.expr for branch in expr.args] if expr.is_Piecewise else [expr]
    return any(value in (sp.oo, -sp.oo) for value in values)


def _step_for(text: str, conditions: tuple[sp.Basic, ...]) -> list[Step]:
    if not conditions:
        return []
    return [Step(text, conditions[0] if len(conditions) == 1 else sp.Tuple(*conditions))]
