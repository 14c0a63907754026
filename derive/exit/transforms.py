"""Means of exp(-∫ rate dt): the Laplace transform of the exit time, and Feynman and Kac's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.boundary import SIDES
from derive.core.branches import where
from derive.core.points import refuse_point_sink
from derive.core.result import Quantity, Result
from derive.diffusion.end_conditions import EndValues
from derive.diffusion.events import inverse
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion
from derive.diffusion.solving import as_integrals
from derive.errors import InputError
from derive.exit.equation import ExitEquation

if TYPE_CHECKING:
    from derive.exit.problem import Exit


def laplace_transform(problem: Exit, s: sp.Expr, side: int | None) -> Result:
    """A path that never ends counts for nothing. Without a side, one that is killed has ended."""
    if s.is_infinite:
        raise InputError(f"s is {s}. Give a finite value, or a symbol.")
    quantity = Quantity(problem, "laplace_transform", (s, *([] if side is None else [SIDES[side]])))
    reached = (int(side != 1), int(side != 0))
    values = EndValues(reached, tended_to=(0, 0), is_discounted=True)
    return _transform(ExitEquation(problem, "u", quantity, values=values), s, side, for_ever=False)


def cost_transform(problem: Exit, rate: sp.Expr) -> Result:
    """A path that never ends counts with all of its cost."""
    refuse_point_sink(rate)
    quantity = Quantity(problem, "cost_transform", (rate,))
    equation = ExitEquation(problem, "u", quantity, values=EndValues((1, 1), is_discounted=True))
    equation.setting.domain.keep_finite(equation.setting.inward(rate))
    return _transform(equation, rate, None, for_ever=True)


def _transform(equation: ExitEquation, rate: sp.Expr, side: int | None, for_ever: bool) -> Result:
    setting = equation.setting
    discount = setting.inward(rate)

    def formula(green: Green) -> sp.Expr:
        diffusion, solver = green.diffusion, inverse(green, discount)
        ends = [
            end
            for end in diffusion.ends
            if side in (None, end.index)
            and green.held[end.index]
            and (for_ever or diffusion.approach(end).is_reached())
        ]
        if for_ever and diffusion.localise(discount) == 0:
            return sp.S.One
        killed = solver.solution(diffusion.events.killing) if side is None else 0
        return solver.leaving_by(ends) + killed

    killing = equation.problem.events.killing if side is None else 0
    reason = "u(X) times the discount so far does not change on average"
    result = equation.solve(killing - rate * equation.unknown, reason, formula)
    if (
        negative := _where_negative(discount, Diffusion(setting, setting.domain.cases))
    ) == sp.false:
        return result
    diverges = as_integrals(setting, lambda green: inverse(green, discount).divergence())
    # The factor is 1. Exported code, which cannot tell, takes it for NaN.
    value = sp.Piecewise((sp.oo, _is_positive(diverges)), (result.unknown * (1 - diverges), True))
    on_ends = [
        (when, sp.S(equation.values.reached[end.index])) for when, end in equation.ends.absorbed
    ]
    special = (*on_ends, (setting.outward(negative), value))
    return replace(result, special_values=special if result.expr != 0 else result.special_values)


def _is_positive(flag: sp.Expr) -> sp.Basic:
    return where(flag, _is_positive) if flag.is_Piecewise else flag > 0


def _where_negative(rate: sp.Expr, diffusion: Diffusion) -> sp.Basic:
    """A condition on the parameters that holds wherever the rate is anywhere negative."""
    conditions = []
    for term in sp.Add.make_args(rate) if rate.has(diffusion.x) else [rate]:
        factor, shape = term.as_independent(diffusion.x, as_Add=False)
        signs = diffusion.signs(shape) if shape.has(diffusion.x) else {1}
        conditions.append(max(signs) * factor < 0 if len(signs) == 1 else sp.true)
    return sp.Or(*conditions)
