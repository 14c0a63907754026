"""A threshold problem set up for solving, with its Results as functions of one variable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.green import Green
from derive.diffusion.model import Setting
from derive.diffusion.solving import solve, within
from derive.errors import InputError, ModelError
from derive.symbolic.substitution import fresh_symbol, replaced
from derive.text.expressions import symbols_by_name

if TYPE_CHECKING:
    from derive.threshold.problem import Threshold

# The value at x, given the Green's function up to the threshold, and the origin.
PassageFormula = Callable[[Green, sp.Expr], sp.Expr]


class Passage:
    """The interval from as low as the path can go up to the threshold."""

    def __init__(self, problem: Threshold, *others: sp.Expr) -> None:
        if problem.sde.time.name in symbols_by_name(*others):
            raise ModelError(f"The level depends on time ({problem.sde.time}). Rename the symbol.")
        self.problem, self.sde, self.x = problem, problem.sde, problem.sde.state
        self.setting = Setting(self.sde, (None, problem.b), anchor=problem.origin, others=others)
        self.origin, self.b = self.setting.public(problem.origin), self.setting.public(problem.b)
        domain, origin = self.setting.domain, self.setting.inward(problem.origin)
        for point, name in ((origin, "origin"), (domain.upper, "threshold")):
            if point in domain.singular_points:
                raise ModelError(
                    f"The model is singular at the {name}, {point}: its noise vanishes or a "
                    f"coefficient is infinite there. Move the {name}, or use Exit."
                )
        above = "The threshold is not above the origin. Raise it."
        domain.require(domain.upper - origin, frozenset({1}), above)
        if domain.lower.is_finite:
            inside = f"The origin must lie above {domain.lower}, where the model is singular."
            domain.require(origin - domain.lower, frozenset({1}), inside)

    def result(
        self,
        function: type[sp.Function],
        formula: PassageFormula,
        steps: list[Step],
        conditions: tuple[sp.Basic, ...],
        *,
        stated: sp.Equality,
        lowest: sp.Expr | None = None,
    ) -> Result:
        """The Result, as a function of the state, that solves `stated`; x exceeds `lowest`."""
        origin = self.setting.inward(self.origin)

        def when_reached(green: Green) -> sp.Expr:
            if green.held[0]:
                raise ModelError(
                    f"The path may never reach the threshold: it can tend to {green.lower} "
                    "instead, because the scale function is finite there. Exit gives the chance "
                    "of reaching it, with hit_probability, and conditioned() the paths that do."
                )
            return formula(green, green.cases.apply(origin))

        unknown = function(self.x)
        solution = solve(self.setting, when_reached, unknown)
        requirements = list(solution.requirements)
        if lowest is not None:
            message = f"The formula holds above the origin, {lowest}. Choose a point there."
            requirements.append(Requirement(self.x > lowest, message))
        return Result(
            unknown=unknown,
            expr=solution.expr,
            integral=solution.integral,
            equation=stated,
            conditions=conditions,
            requirements=tuple(requirements),
            steps=Steps([*steps, *solution.steps]),
        )

    def at_level(self, general: Result, level: sp.Expr, quantity: Quantity | None) -> Result:
        """The function of the state at a level, which may be any symbol."""
        level = self.setting.public(level)
        inside = within(self.setting, self.x, "level", level)
        general = replace(general, requirements=(*general.requirements, *inside))
        within(self.setting, level, "level")
        return at_point(general, level, quantity)


def at_point(general: Result, point: sp.Expr, quantity: Quantity | None) -> Result:
    """A function of one variable, at a point. A new symbol just renames its variable."""
    (x,) = general.unknown.args
    if point == x:
        return replace(general, quantity=quantity)
    requirements = [
        r._replace(condition=replaced(r.condition, {x: point})) for r in general.requirements
    ]
    for requirement in requirements:
        if requirement.condition is sp.false:
            raise InputError(requirement.message)
    special = [(when.xreplace({x: point}), value) for when, value in general.special_values]
    expr, integral = general.value_at(point), general.value_at(point, form="integral")
    unknown = general.unknown.func(point)
    result = replace(
        general,
        unknown=unknown,
        expr=expr,
        integral=integral,
        requirements=tuple(r for r in requirements if r.condition is not sp.true),
        special_values=tuple(pair for pair in special if pair[0] not in (sp.true, sp.false)),
        quantity=quantity,
    )
    if point.is_Symbol and point.name not in general.symbols:
        return replace(
            result,
            equation=replaced(general.equation, {x: point}),
            conditions=tuple(replaced(condition, {x: point}) for condition in general.conditions),
            limits=tuple(replaced(condition, {x: point}) for condition in general.limits),
            steps=Steps([*general.steps, Step(f"Write {point} for {x}.", equation(unknown, expr))]),
        )
    last = Step(f"Put {x} = {point}.", equation(unknown, expr))
    return replace(result, general=general, steps=Steps([*general.steps, last]))


def spare_symbol(name: str, *taken: sp.Basic) -> sp.Symbol:
    """A plain symbol with this name, or a numbered one if the name is taken."""
    return sp.Symbol(fresh_symbol(name, *taken).name)
