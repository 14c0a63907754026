"""A model restated in real symbols, for calculus, with the way back to the user's symbols."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.calculus.coefficients import is_list, read_coefficient
from derive.calculus.operators import parts_with
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation
from derive.errors import InputError
from derive.text.expressions import ExprLike, named_values, real_symbols

if TYPE_CHECKING:
    from derive.sde import SDE


class RealModel:
    """`.sde` is the model in real symbols, and `.given` the other expressions likewise."""

    def __init__(self, sde: SDE, *expressions: sp.Basic) -> None:
        parts, *given = parts_with(sde, *expressions)
        twins = real_symbols(*parts.states, parts.time, parts.drift, parts.noise, *given)
        self._plain = {twin: symbol for symbol, twin in twins.items()}
        self.states = tuple(state.xreplace(twins) for state in parts.states)
        self.time = parts.time.xreplace(twins)
        self.drift, self.noise = parts.drift.xreplace(twins), parts.noise.xreplace(twins)
        self.given = [expression.xreplace(twins) for expression in given]
        self.sde = (
            type(sde)(self.drift, self.noise, state=self.states, time=self.time)
            if sde.is_system
            else type(sde)(self.drift[0], self.noise[0], state=self.states[0], time=self.time)
        )

    def back(self, expression: sp.Basic) -> Any:
        """The expression in the user's symbols."""
        return expression.xreplace(self._plain)

    def result(self, **fields: Any) -> Result:
        """A Result from parts in real symbols. `integral` is `expr` unless it is given."""
        return rewritten(Result(**{"integral": fields["expr"], **fields}), self.back)


def rewritten(result: Result, change: Callable[[sp.Basic], sp.Basic]) -> Result:
    """The Result with `change` applied to every formula in it. Equations stay undecided."""

    def apply(formula: sp.Basic) -> Any:
        if isinstance(formula, sp.Equality):
            return equation(change(formula.lhs), change(formula.rhs))
        if isinstance(formula, sp.Tuple):
            return sp.Tuple(*map(apply, formula))
        return change(formula)

    required = (one._replace(condition=change(one.condition)) for one in result.requirements)
    return replace(
        result,
        unknown=apply(result.unknown),
        expr=apply(result.expr),
        integral=apply(result.integral),
        equation=apply(result.equation),
        conditions=tuple(map(apply, result.conditions)),
        requirements=tuple(one for one in required if one.condition != sp.true),
        special_values=tuple(
            (change(where), change(value)) for where, value in result.special_values
        ),
        steps=Steps(Step(step.text, apply(step.formula)) for step in result.steps),
    )


def read_start(sde: SDE, x0: ExprLike, t0: ExprLike) -> tuple[sp.Tuple, sp.Expr]:
    """The start and its time. Without `x0`, the state symbols themselves stand for the start."""
    if x0 is None:
        x0 = sde.states
    elif isinstance(x0, Mapping):
        given = named_values(x0, [state.name for state in sde.states])
        x0 = [given.get(state.name, state) for state in sde.states]
    values = [read_coefficient(value, "the start") for value in (x0 if is_list(x0) else [x0])]
    if len(values) != len(sde.states):
        raise InputError(
            f"The model has {len(sde.states)} component(s) but x0 has {len(values)}. "
            "Give one value a component."
        )
    start, since = sp.Tuple(*values), read_coefficient(t0, "t0")
    if sde.time.name in {symbol.name for symbol in start.free_symbols | since.free_symbols}:
        raise InputError(
            f"x0 and t0 cannot hold the time {sde.time}. Use another name, such as t0."
        )
    return start, since
