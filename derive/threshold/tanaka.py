"""Local time as a process in the space variable, from Tanaka's formula (Appendix 3)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from derive.calculus.operators import differential_step
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.green import Green
from derive.errors import ModelError
from derive.sde import SDE
from derive.symbolic.algebra import expand, tidy
from derive.symbolic.substitution import at
from derive.threshold.means import mean_local_time
from derive.threshold.passage import Passage, spare_symbol

if TYPE_CHECKING:
    from derive.threshold.problem import Threshold

L = sp.Function("L")


class Tanaka(NamedTuple):
    """weight(a) L(a) = boundary(a) - ∫ drift(y) L(y) dy - martingale, the integral from a to b."""

    weight: sp.Expr  # each is an expression in the state, which stands for a or y
    boundary: sp.Expr
    drift: sp.Expr
    noise: sp.Expr  # of the martingale, per unit of dW while the path is above a
    steps: list[Step]

    @property
    def variation_rate(self) -> sp.Expr:
        """d[L]/da, per unit of L."""
        return tidy((self.noise / self.weight) ** 2)


def tanaka(passage: Passage) -> Tanaka:
    """Apply Itô's formula to max(x, a), and read off the parts."""
    sde, x = passage.sde, passage.x
    a, y = (spare_symbol(name, x, *passage.problem.parameters) for name in "ay")
    change = sde.ito(sp.Max(x, a))
    (delta,) = (d for d in change.drift.atoms(sp.DiracDelta) if d.has(a))
    above = {
        step: sp.S.One
        for step in change.drift.atoms(sp.Heaviside) | change.noise.atoms(sp.Heaviside)
        if step.has(a)
    }
    weight = tidy(expand(change.drift).coeff(delta))
    drift, noise = change.drift.xreplace({delta: 0}).xreplace(above), change.noise.xreplace(above)
    boundary = passage.b - sp.Max(passage.origin, x)

    M = sp.Function("M")
    drifted = sp.Integral(at(drift, x, y) * L(y), (y, a, passage.b))
    steps = [
        differential_step(
            "Apply Itô's formula to max(x, a), whose second derivative is a delta function.",
            sp.Max(x, a),
            change,
            passage.sde.time,
        ),
        Step(
            "Integrate up to the passage: Tanaka's formula. Time at level y is L(y) dy, and "
            "M(a) is the integral of the dW term.",
            equation(at(weight, x, a) * L(a), at(boundary, x, a) - drifted - M(a)),
        ),
        Step(
            "The one limit that is taken from the literature: over finer and finer levels, "
            "the squared increments of M add up to its quadratic variation in time, and the "
            "cross terms vanish.",
            equation(
                sp.Function("[M]")(a), sp.Integral(at(noise, x, y) ** 2 * L(y), (y, a, passage.b))
            ),
        ),
    ]
    return Tanaka(weight, boundary, drift, noise, steps)


def quadratic_variation(problem: Threshold, a: sp.Expr) -> Result:
    passage, Q = Passage(problem, a), sp.Function("Q")
    x, b, parts = passage.x, passage.b, _continuous_tanaka(passage)
    rate = passage.setting.inward(parts.variation_rate)
    y = spare_symbol("y", passage.setting.symbols)
    pathwise = _with_constant_outside(at(parts.variation_rate * L(x), x, y), y, x, b)
    stated, condition = equation(Q(x).diff(x), -parts.variation_rate * L(x)), equation(Q(b), 0)
    steps = [
        *parts.steps,
        Step("Only M is rough in the level, so the quadratic variation Q = [L] obeys", stated),
        Step("It is counted from the threshold down.", equation(Q(x), pathwise)),
    ]

    def formula(green: Green, origin: sp.Expr) -> sp.Expr:
        density = green.diffusion.localise(rate) * green.occupation(origin, green.x)
        return green.between(density, green.x, green.upper)

    mean_Q, profile = sp.Function("Qbar"), mean_local_time(problem, x)
    mean = passage.result(mean_Q, formula, [], (equation(mean_Q(b), 0),), stated=stated)
    form = profile.integral if mean.expr.has(sp.Integral) else profile.expr
    averaged = equation(mean_Q(x).diff(x), -parts.variation_rate * form)
    mean = replace(
        mean,
        equation=averaged,
        steps=Steps([*steps, Step("Take the mean.", averaged), *mean.steps]),
    )
    quantity = Quantity(problem, "local_time_quadratic_variation", (a,))
    general = replace(
        mean,
        unknown=Q(x),
        expr=pathwise,
        integral=pathwise,
        equation=stated,
        conditions=(condition,),
        steps=Steps(steps),
    )
    return replace(passage.at_level(general, a, quantity), mean=passage.at_level(mean, a, quantity))


def space_sde(problem: Threshold) -> SDE:
    """Differentiate Tanaka's formula in z = b - a, then change variable from weight × L to L."""
    passage = Passage(problem)
    mean_local_time(problem, passage.origin)  # refuses a path that may never reach b
    x, parts = passage.x, _continuous_tanaka(passage)
    state, z = (spare_symbol(name, passage.setting.symbols) for name in "Lz")
    level = passage.b - z
    weight, drift, noise = (at(part, x, level) for part in (parts.weight, parts.drift, parts.noise))
    # The boundary term falls with the level until the origin, and is constant below it.
    gain = sp.Dummy(real=True)
    profile = state / weight  # while `state` stands for weight × L
    weighted = SDE(gain - drift * profile, sp.sqrt(noise**2 * profile), state=state, time=z)
    change, back = weighted.ito(profile), {state: weight * state}
    total = change.drift.xreplace(back)
    decay = tidy(total.diff(state)) * state
    above = z <= passage.b - passage.origin
    total = sp.Piecewise((tidy(total.diff(gain)) + decay, above), (decay, True))
    return SDE(total, sp.sqrt(tidy(change.quadratic_variation.xreplace(back))), state=state, time=z)


def _continuous_tanaka(passage: Passage) -> Tanaka:
    parts = tanaka(passage)
    if parts.weight.has(sp.Piecewise, sp.sign, sp.Heaviside):
        raise ModelError(
            "The noise may jump, and the occupation density then jumps with it, so it has no "
            "SDE or quadratic variation in the level. Write the noise as a continuous function."
        )
    return parts


def _with_constant_outside(
    integrand: sp.Expr, y: sp.Symbol, lower: sp.Expr, upper: sp.Expr
) -> sp.Expr:
    constant, shape = integrand.as_independent(y, as_Add=False)
    return constant * sp.Integral(shape, (y, lower, upper))
