"""Decay rates, and the density of the paths that last."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from derive.calculus.operators import fokker_planck, ito_step
from derive.core.boundary import Sticky
from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion import spectrum
from derive.diffusion.end_conditions import EndValues, end_conditions
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, Setting
from derive.diffusion.solving import in_every_case, solve, within
from derive.diffusion.spectrum import Mode
from derive.errors import InputError, ModelError
from derive.exit.equation import setting_of
from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import by_cases
from derive.symbolic.fundamental import Eigenvalue, OnInterval
from derive.text.expressions import ExprLike, as_expr

if TYPE_CHECKING:
    from derive.exit.problem import Exit

_WHOLE = "The order of a decay rate is not a whole number from 1 up. Give 1 for the slowest."


def _setting(problem: Exit, name: str, *others: sp.Expr) -> Setting:
    if problem.resetting:
        raise ModelError(
            f"{name} does not take resetting, whose spectrum may be complex. Use survival or "
            "transition_density at a late time."
        )
    return setting_of(problem, *others)


def _mode(diffusion: Diffusion, order: sp.Expr) -> Mode:
    green = Green(diffusion)
    spectrum.refuse_continuous(green)
    with diffusion.cases.attempt():
        return spectrum.closed_mode(diffusion, order)
    return spectrum.numerical_mode(green, order)


def decay_rate(problem: Exit, n: ExprLike) -> Result:
    """The n-th smallest λ > 0 with L u = -λ u."""
    order = as_expr(n, "the order")
    if not (order.is_Symbol or (order.is_Integer and order > 0)) or order.has(problem.sde.state):
        raise InputError(_WHOLE)
    setting = _setting(problem, "decay_rate", order)
    modes, requirements = in_every_case(setting, lambda d: _mode(d, setting.inward(order)))
    complete = len(requirements) == len(setting.domain.requirements)
    rate, shape = (
        setting.outward(by_cases([(case, mode[i]) for case, mode in modes], complete=complete))
        for i in (0, 1)
    )
    if order.is_Symbol:
        requirements += (
            Requirement(order >= 1, _WHOLE),
            Requirement(sp.Eq(sp.floor(order), order), _WHOLE),
        )
    x, function = setting.outward(setting.x), sp.Function("u")
    unknown = sp.Symbol(f"lambda_{order}")
    applied, change = ito_step(problem.sde, function(x))
    change = setting.public(change - problem.killing * function(x))
    stated = equation(setting.outward(change), -unknown * function(x))
    conditions = end_conditions(setting, function, EndValues(is_discounted=True)).conditions
    inside = (*requirements, *within(setting, x, "start"))
    eigenfunction = Result(
        unknown=function(x),
        expr=shape,
        integral=shape,
        equation=equation(stated.lhs, -rate * function(x)),
        conditions=conditions,
        requirements=inside,
    )
    how = (
        "Generated code counts zeros to find it."
        if rate.has(Eigenvalue)
        else "It is a zero of their Wronskian."
    )
    steps = [
        applied,
        Step("A mode keeps its shape, and decays at its rate.", stated),
        *(Step("An end gives a boundary condition.", condition) for condition in conditions),
        Step(f"The solutions from the two ends must be one. {how}", equation(unknown, rate)),
        Step("The mode is then", equation(function(x), shape)),
    ]
    return Result(
        unknown=unknown,
        expr=rate,
        integral=rate,
        equation=stated,
        requirements=requirements,
        steps=Steps(steps),
        quantity=Quantity(problem, "decay_rate", (order,)),
        premises=(eigenfunction,),
    )


def quasi_stationary_density(problem: Exit) -> Result:
    """The lowest mode times the speed density, normalised."""
    setting = _setting(problem, "quasi_stationary_density")
    x, function = setting.outward(setting.x), sp.Function("q")

    def mass(green: Green, density: sp.Expr) -> sp.Expr:
        ends = (end for end in green.diffusion.boundaries if isinstance(end, Sticky))
        stuck = sp.Add(*(end.length * green.value(density, end.point) for end in ends))
        return green.between(density, green.lower, green.upper) + stuck

    def formula(green: Green) -> sp.Expr:
        density = spectrum.lasting_shape(green) * green.m
        if green.is_closed and density.has(OnInterval):
            raise Undecided
        return density / mass(green, density)

    def loss(diffusion: Diffusion) -> sp.Expr:
        green, killing = Green(diffusion), diffusion.events.killing
        if spectrum.is_conservative(green) and not killing.has(green.x):
            return killing
        onset = spectrum.continuous_onset(green)
        return _mode(diffusion, sp.S.One).rate if onset is None else onset

    solution = solve(setting, formula, function(x))
    rate = setting.outward(by_cases(in_every_case(setting, loss)[0]))
    change = fokker_planck(problem.sde, function(x)) - problem.killing * function(x)
    stated = equation(change, -rate * function(x))
    stuck = sp.Add(*(e.length * function(e.point) for e in problem.ends if isinstance(e, Sticky)))
    whole = equation(sp.Integral(function(x), (x, problem.lower, problem.upper)) + stuck, 1)
    steps = [
        Step("The density of the paths that last decays at the slowest rate.", stated),
        Step("It is the slowest mode times the speed density, scaled so that", whole),
        *solution.steps,
    ]
    return Result(
        unknown=function(x),
        expr=solution.expr,
        integral=solution.integral if solution.expr.has(OnInterval) else solution.expr,
        equation=stated,
        conditions=(whole,),
        requirements=(*solution.requirements, *within(setting, x, "point")),
        steps=Steps(steps),
        quantity=Quantity(problem, "quasi_stationary_density"),
    )
