"""A model restated in real symbols, for calculus, with the way back to the user's symbols."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.calculus.coefficients import is_list, read_coefficient
from derive.calculus.operators import parts_with
from derive.core.model import Model
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation
from derive.errors import InputError
from derive.text.expressions import ExprLike, RealSymbols, named_values


class RealModel:
    """`.sde` is the model in real symbols, and `.given` the other expressions likewise."""

    def __init__(self, sde: Model, *expressions: sp.Basic) -> None:
        parts, *given = parts_with(sde, *expressions)
        real = RealSymbols(*parts.states, parts.time, parts.drift, parts.noise, *given)
        self.back = real.outward
        self.states, self.time = tuple(map(real.inward, parts.states)), real.inward(parts.time)
        self.drift, self.noise = (
            parts.drift.applyfunc(real.inward),
            parts.noise.applyfunc(real.inward),
        )
        self.given = [real.inward(expression) for expression in given]
        own = (self.drift, self.noise, self.states)
        drift, noise, state = own if sde.is_system else (part[0] for part in own)
        self.sde = sde.with_coefficients(drift, noise, state, self.time)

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


def read_start(sde: Model, x0: ExprLike, t0: ExprLike) -> tuple[sp.Tuple, sp.Expr]:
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
