"""The path after its last visit to the origin: Doob's transform, and the mean duration."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.result import Quantity, Result
from derive.core.steps import Step, equation
from derive.diffusion.green import Green
from derive.symbolic.algebra import expand
from derive.symbolic.substitution import at
from derive.text.expressions import derivative
from derive.threshold.passage import Passage

if TYPE_CHECKING:
    from derive.threshold.problem import Threshold


def conditioned_drift(problem: Threshold) -> Result:
    passage, tilde, h = Passage(problem), sp.Function("ftilde"), sp.Function("h")
    sde, x, origin = problem.sde, passage.x, passage.origin
    variance = sde.noise**2

    def formula(green: Green, origin: sp.Expr) -> sp.Expr:
        diffusion = green.diffusion
        drift = diffusion.drift + diffusion.variance * green.s / green.scale(origin, green.x)
        return green.restricted(drift, origin)

    # Paths are reweighted by h(X), so the new generator is F -> L(h F)/h; F = x gives the drift.
    doob = expand((sde.generator(h(x) * x) - x * sde.generator(h(x))) / h(x))
    growth = (tilde(x) - sde.drift) / variance  # h'/h
    harmonic = sde.generator(h(x)).xreplace(
        {h(x).diff(x, 2): derivative(growth, x) + growth**2, h(x).diff(x): growth}
    )
    slope = tilde(x).diff(x)
    stated = equation(slope, expand(slope - 2 * harmonic))
    condition = equation(
        sp.Limit((x - origin) * tilde(x), x, origin, "+"), sp.Limit(variance, x, origin, "+")
    )
    if not variance.has(sp.Piecewise, sp.sign, sp.Heaviside):
        condition = equation(condition.lhs, at(variance, x, origin))
    steps = [
        Step(
            "Doob's transform: weight each path by h, its chance of reaching b before the origin.",
            equation(tilde(x), doob),
        ),
        Step("h is harmonic. Eliminating it leaves a Riccati equation.", stated),
        Step("h vanishes at the origin, with a slope that does not.", condition),
    ]
    result = passage.result(tilde, formula, steps, (condition,), stated=stated, lowest=origin)
    return replace(result, quantity=Quantity(problem, "conditioned_drift"))


def mean_duration(problem: Threshold) -> Result:
    """The mean time of the conditioned process from the origin, as a function of the threshold."""
    passage, D = Passage(problem), sp.Function("D")
    x, origin = passage.x, passage.origin
    drift = conditioned_drift(problem)

    def formula(green: Green, origin: sp.Expr) -> sp.Expr:
        return green.restricted(green.conditioned_time(origin), origin)

    def stated_with(form: sp.Expr) -> sp.Equality:
        return equation(problem.sde.noise**2 * D(x).diff(x, 2) / 2 + form * D(x).diff(x), 1)

    conditions = (equation(sp.Limit(D(x), x, origin, "+"), 0),)
    general = passage.result(
        D, formula, [], conditions, stated=stated_with(drift.expr), lowest=origin
    )
    if general.expr.has(sp.Integral):
        general = replace(general, equation=stated_with(drift.integral))
    steps = [
        drift.steps[0],
        Step("So the conditioned drift is known.", equation(drift.unknown, drift.expr)),
        Step(
            "D is the mean time that the conditioned process takes from the origin to a level. "
            "Along its path D grows by dt on average, so Itô's formula gives",
            general.equation,
        ),
        Step("The origin is an entrance.", conditions[0]),
    ]
    general = replace(general, steps=type(general.steps)([*steps, *general.steps]))
    return passage.at_level(general, passage.b, Quantity(problem, "mean_final_passage"))
