"""The potential, scale, speed, stationary density and ends of a scalar model."""

from __future__ import annotations

import sympy as sp

from derive.calculus.operators import ito_step
from derive.core.model import Model
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, Setting
from derive.diffusion.solving import Formula, solve, within
from derive.errors import ModelError
from derive.stored import former_names
from derive.symbolic.kinks import Interval
from derive.symbolic.substitution import at
from derive.text.expressions import (
    ExprLike,
    as_expr,
)

__getattr__ = former_names(__name__)


def potential(sde: Model) -> Result:
    """U' = -drift, with U = 0 at the reference point."""
    sde.require_scalar("A potential")
    setting = _from_reference(sde.with_coefficients(sde.drift, 1))
    U, origin = sp.Function("U"), _reference(setting)

    def formula(green: Green) -> sp.Expr:
        return green.between(-green.diffusion.drift, green.diffusion.reference, green.x)

    stated = equation(U(sde.state).diff(sde.state), -sde.drift)
    steps = [Step("The drift runs down the potential.", stated)]
    return _result(
        setting, U, formula, steps, (equation(U(origin), 0),), Quantity(sde, "potential")
    )


def scale(sde: Model) -> Result:
    """L S = 0, with S = 0 and S' = 1 at the reference point."""
    setting = _from_reference(sde)
    S, x, origin = sp.Function("S"), sde.state, _reference(setting)

    def formula(green: Green) -> sp.Expr:
        return green.between(green.s / _unit(green), green.diffusion.reference, green.x)

    applied, mean_change = ito_step(sde, S(x))
    steps = [applied, Step("S(X) is to have no drift.", equation(mean_change, 0))]
    conditions = (equation(S(origin), 0), equation(sp.Subs(S(x).diff(x), x, origin), 1))
    return _result(setting, S, formula, steps, conditions, Quantity(sde, "scale"))


def speed(sde: Model) -> Result:
    """The density that carries no current, with noise² m = 2 at the reference point."""
    setting = _from_reference(sde)
    m, origin = sp.Function("m"), _reference(setting)
    variance = sde.noise**2
    condition = equation(sp.Limit(variance * m(sde.state), sde.state, origin), 2)
    steps, quantity = [_no_current(sde, m)], Quantity(sde, "speed")
    return _result(setting, m, lambda green: green.m * _unit(green), steps, (condition,), quantity)


def stationary_density(sde: Model, lower: ExprLike, upper: ExprLike) -> Result:
    """The speed density, normalised. The whole line means as much of it as the model covers."""
    ends = (as_expr(lower, "the lower end"), as_expr(upper, "the upper end"))
    setting = Setting(sde, (None, None) if ends == (-sp.oo, sp.oo) else ends)
    ends = (setting.outward(setting.domain.lower), setting.outward(setting.domain.upper))
    p = sp.Function("p")

    def formula(green: Green) -> sp.Expr:
        for end in green.diffusion.ends:
            if not green.diffusion.converges(green.m, end):
                raise ModelError(
                    f"There is no stationary density: paths escape to, or are absorbed at, the "
                    f"{end.name} end. Change the parameters, or give a reflecting end inside."
                )
        return green.m / green.between(green.m, green.lower, green.upper)

    condition = equation(sp.Integral(p(sde.state), (sde.state, *ends)), 1)
    quantity = Quantity(sde, "stationary_density", ends)
    return _result(setting, p, formula, [_no_current(sde, p)], (condition,), quantity)


def _from_reference(sde: Model) -> Setting:
    """The setting of a formula that depends on the model between the reference point and x."""
    setting = Setting(sde, local=True)
    if setting.domain.unplaced:
        ends = (setting.inward(_reference(setting)), setting.x)
        setting.domain.keep_clear(setting.domain.unplaced, Interval(sp.Min(*ends), sp.Max(*ends)))
    return setting


def _reference(setting: Setting) -> sp.Expr:
    return setting.outward(Diffusion(setting, setting.domain.cases).reference)


def _unit(green: Green) -> sp.Expr:
    """The scale density at the reference point."""
    value = at(green.s, green.x, green.diffusion.reference)
    empty = [node for node in value.atoms(sp.Integral) if len(set(node.limits[0][1:])) == 1]
    return value.xreplace(dict.fromkeys(empty, sp.S.Zero))


def _no_current(sde: Model, density: type[sp.Function]) -> Step:
    p = density(sde.state)
    current = sde.drift * p - sp.Derivative(sde.noise**2 * p, sde.state) / 2
    text = "The Fokker-Planck equation says that the current is constant; at the ends it is zero."
    return Step(text, equation(current, 0))


def _result(
    setting: Setting,
    function: type[sp.Function],
    formula: Formula,
    steps: list[Step],
    conditions: tuple[sp.Basic, ...],
    quantity: Quantity,
) -> Result:
    unknown = function(setting.outward(setting.x))
    solution = solve(setting, formula, unknown)
    return Result(
        unknown=unknown,
        expr=solution.expr,
        integral=solution.integral,
        equation=steps[-1].formula,
        conditions=conditions,
        requirements=(*solution.requirements, *within(setting, unknown.args[0], "point")),
        steps=Steps(
            [
                *steps,
                *(Step("One condition fixes the constant.", c) for c in conditions),
                *solution.steps,
            ]
        ),
        quantity=quantity,
    )
