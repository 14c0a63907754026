"""Solutions of the backward equation: survival, and the densities of leaving and of position."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from derive.calculus.operators import ito_step
from derive.core.boundary import Elastic, Unimposed
from derive.core.model import Model
from derive.core.points import read_points
from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.end_conditions import EndValues, end_conditions
from derive.diffusion.green import Green
from derive.diffusion.kernels import TIME, Kernel, kernels
from derive.diffusion.model import Diffusion, Setting
from derive.diffusion.pair import NumericalPair
from derive.diffusion.solving import in_every_case, within
from derive.errors import InputError
from derive.symbolic.algebra import length, merge_powers
from derive.symbolic.cases import by_cases
from derive.symbolic.shortening import decided, with_short_arguments
from derive.symbolic.substitution import at, fresh_symbol
from derive.symbolic.transient import Measured, Question, Transient
from derive.text.expressions import ExprLike


class Asked(NamedTuple):
    """A function of the start and the time."""

    measured: Measured
    counted: tuple[bool, ...] = (False, False, False)  # as in a Question
    level: sp.Expr | None = None
    in_time: int = 0


def _reached(green: Green) -> tuple[bool, ...]:
    diffusion = green.diffusion
    return tuple(green.held[e.index] and diffusion.approach(e).is_reached() for e in diffusion.ends)


def _numerical(green: Green, asked: Asked) -> sp.Expr:
    diffusion, reached = green.diffusion, _reached(green)
    killing, reset_rate, point = diffusion.events
    counted = tuple(a and b for a, b in zip(asked.counted, (*reached, killing != 0), strict=True))
    if asked.measured is Measured.OUTFLOW and not any(counted):
        return sp.S.Zero
    if asked.measured is Measured.SURVIVAL and not (any(reached) or killing != 0):
        return sp.S.One
    pair, level, weight = NumericalPair(green, killing), sp.S.Zero, sp.S.One
    if asked.level is not None:
        level = green.cases.apply(asked.level)
        weight = 2 / at(diffusion.variance, green.x, level)
    question = Question(asked.measured, reached, counted, 0, asked.in_time).packed()
    return weight * Transient(
        *pair.arguments, *pair.lengths, reset_rate, point, level, green.x, TIME, question
    )


def numerical(setting: Setting, asked: Asked, time: sp.Symbol) -> sp.Expr:
    """The function as generated code finds it, with no attempt at a closed form."""
    forms, _ = in_every_case(setting, lambda diffusion: _numerical(Green(diffusion), asked))
    return setting.outward(by_cases(forms)).xreplace({TIME: time})


def _closed(kernel: Kernel, green: Green, asked: Asked) -> sp.Expr:
    killing = green.diffusion.events.killing
    if asked.level is not None:
        value = kernel.transition(green.cases.apply(asked.level))
    elif asked.measured is Measured.SURVIVAL:
        value = kernel.survival()
    else:
        sides = [
            side for side, is_left in enumerate(_reached(green)) if is_left and asked.counted[side]
        ]
        value = sp.Add(*map(kernel.outflow, sides))
        value += killing * kernel.survival() if asked.counted[2] and killing != 0 else 0
    value = decided(value * sp.exp(-killing * TIME), green.cases)
    if kernel.form.u.is_positive:
        gaps = (kernel.form.at(kernel.form.u, p) for p in (green.x, asked.level) if p is not None)
        value = value.xreplace({abs(gap): gap for gap in gaps})
    if value.has(sp.Sum):
        (index,) = {node.variables[0] for node in value.atoms(sp.Sum)}
        name = fresh_symbol("nkj", green.diffusion.setting.symbols).name
        return value.xreplace({index: sp.Symbol(name, integer=True, positive=True)})
    return min(value, merge_powers(value), with_short_arguments(value), key=length)


def _forms(diffusion: Diffusion, asked: Asked) -> tuple[sp.Expr, sp.Expr, str]:
    """The formula, another form of it, and how they were found."""
    green = Green(diffusion)
    value = _numerical(green, asked)
    if value.has(Transient):
        with diffusion.cases.attempt():
            found = kernels(green)
            forms = [_closed(kernel, green, asked) for kernel in found]
            change = "Change to the variable in which the noise is constant. "
            return forms[0], forms[-1], change * (found[0].form.stretch != 1) + found[0].method
        return value, value, "It has no formula here; generated code inverts its Laplace transform."
    return value, value, "No path ends in this way."


def in_time(sde: Model, setting: Setting, name: str, asked: Asked, quantity: Quantity) -> Result:
    """The Result for a function of the start and the time."""
    x, t, function = setting.outward(setting.x), sde.time, sp.Function(name)
    unknown = function(x, t)

    def outward(formula: sp.Expr) -> sp.Expr:
        return setting.outward(formula).xreplace({TIME: t})

    found, requirements = in_every_case(setting, lambda diffusion: _forms(diffusion, asked))
    complete = len(requirements) == len(setting.domain.requirements)
    expr, integral = (
        outward(by_cases([(case, forms[i]) for case, forms in found], complete=complete))
        for i in (0, 1)
    )
    killing, reset_rate, point = map(setting.outward, setting.events)
    applied, change = ito_step(sde, function(x))
    change += reset_rate * (function(point) - function(x)) - killing * function(x)
    stated = equation(unknown.diff(t), change.replace(function, lambda start: function(start, t)))
    ends = end_conditions(setting, lambda start: function(start, t), EndValues(is_discounted=True))
    initial = _initial(sde, setting, asked, function)
    steps = [
        applied,
        Step("A mean at a fixed time solves the backward equation in the start.", stated),
        *(Step("An end gives a boundary condition.", condition) for condition in ends.conditions),
        *(
            Step("At early times the path is a Brownian motion.", condition)
            for condition in initial
        ),
        Step(found[0][1][2], equation(unknown, expr)),
    ]
    special = [(when, sp.S.Zero) for when, _ in ends.absorbed]
    if asked.level is None:
        first = sp.S.One if asked.measured is Measured.SURVIVAL else killing * int(asked.counted[2])
        special.append((sp.Eq(t, 0), first))
        bounds = [Requirement(t >= 0, "The time is negative. Give one of 0 or more.")]
    else:
        bounds = [Requirement(t > 0, "The time is not positive. Give one above 0.")]
        bounds += within(setting, setting.outward(asked.level), "level")
    return Result(
        unknown=unknown,
        expr=expr,
        integral=integral,
        equation=stated,
        conditions=(*ends.conditions, *initial),
        requirements=(*requirements, *within(setting, x, "start"), *bounds),
        steps=Steps(steps),
        quantity=quantity,
        special_values=tuple(special),
    )


def _initial(
    sde: Model, setting: Setting, asked: Asked, function: Callable[..., sp.Expr]
) -> list[sp.Basic]:
    """Limits as t tends to 0 that fix the solution's size."""
    x, t = setting.outward(setting.x), sde.time

    def early(formula: sp.Expr, value: sp.Expr) -> sp.Basic:
        return equation(sp.Limit(formula, t, 0, "+"), value)

    if asked.measured is Measured.SURVIVAL:
        return [early(function(x, t), sp.S.One)]
    if asked.level is not None:
        y = setting.outward(asked.level)
        return [early(sp.sqrt(2 * sp.pi * t * at(sde.noise, x, y) ** 2) * function(y, t), sp.S.One)]
    found = []
    for side, end in enumerate(setting.boundaries):
        is_plain = not end.point.is_infinite and end.point not in setting.domain.singular_points
        if asked.counted[side] and end.lets_out and is_plain:
            point = setting.outward(end.point)
            spread = sp.sqrt(at(sde.noise, x, point) ** 2 * t)
            if isinstance(end, Elastic):
                value = 2 * setting.outward(end.rate) / sp.sqrt(2 * sp.pi)
                found.append(early(spread * function(point, t), value))
            else:
                near = function(point + (1 - 2 * side) * spread, t)
                found.append(early(t * near, 1 / sp.sqrt(2 * sp.pi * sp.E)))
    return found


def read_level(sde: Model, level: ExprLike) -> sp.Expr:
    (y,) = read_points(sde, level=level)
    if y.has(sde.time) or y.is_infinite:
        raise InputError(f"The level is {y}. Give a finite number, or a symbol such as y.")
    return y


def transition_density(sde: Model, level: ExprLike) -> Result:
    """On the model's own range."""
    y = read_level(sde, level)
    setting = Setting(sde, others=(y,))
    setting.boundaries = [Unimposed(end.point) for end in setting.boundaries]
    asked = Asked(Measured.DENSITY, level=setting.inward(y))
    return in_time(sde, setting, "p", asked, Quantity(sde, "transition_density", (y,)))
