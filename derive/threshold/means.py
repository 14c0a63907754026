"""Mean passage time, excursions and local time, each from the Green's function up to b."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from derive.calculus.operators import ito_step
from derive.core.result import Quantity, Result
from derive.core.steps import Step, equation
from derive.diffusion.end_conditions import end_conditions
from derive.diffusion.green import Green
from derive.threshold.passage import Passage

if TYPE_CHECKING:
    from derive.threshold.problem import Threshold


def mean_time(problem: Threshold) -> Result:
    passage, T = Passage(problem), sp.Function("T")
    applied, mean_change = ito_step(problem.sde, T(passage.x))
    stated = equation(mean_change, -1)
    steps = [applied, Step("Take the mean: the time left falls by dt.", stated)]
    ends = end_conditions(passage.setting, T)
    general = passage.result(
        T, lambda green, _: green.solution(sp.S.One), steps, ends.conditions, stated=stated
    )
    general = replace(general, limits=ends.limits)
    return passage.at_level(general, passage.origin, Quantity(problem, "mean_time"))


def mean_excursions(problem: Threshold, a: sp.Expr) -> Result:
    """Each try either makes an excursion to the level, with chance q, or ends at b."""
    passage, N = Passage(problem, a), sp.Function("N")
    x, origin, b = passage.x, passage.origin, passage.b

    def formula(green: Green, origin: sp.Expr) -> sp.Expr:
        level, top = green.x, green.upper
        below = green.scale(origin, top) / green.scale(level, origin)
        above = green.scale(level, top) / green.scale(origin, level)
        return sp.Piecewise((green.shorter(below), level < origin), (green.shorter(above), True))

    # h is the scale function that is 0 at the origin and 1 at b.
    h, q = sp.Function("h"), sp.Function("q")(x)
    chance = passage.result(
        h,
        lambda green, start: green.scale(start, green.x) / green.scale(start, green.upper),
        [],
        (equation(h(origin), 0), equation(h(b), 1)),
        stated=equation(problem.sde.generator(h(x)), 0),
    )
    applied, mean_change = ito_step(problem.sde, h(x))
    count = sp.Piecewise((-1 / h(x), x < origin), ((1 - h(x)) / h(x), True))
    stated = equation(N(x), count)
    steps = [
        applied,
        Step(
            "h, the chance of reaching the threshold before the origin, does not change on "
            "average; continue it below the origin.",
            equation(mean_change, 0),
        ),
        Step(
            "The path starts afresh at each return. A try at the level succeeds with chance q: "
            "1 - h above the origin, and 1/(1 - h) below. So the count is geometric.",
            equation(N(x), q / (1 - q)),
        ),
        Step("That gives the mean count in terms of h.", stated),
    ]
    general = passage.result(N, formula, steps, (), stated=stated)
    general = replace(general, special_values=((sp.Eq(x, origin), sp.oo),), premises=(chance,))
    return passage.at_level(general, a, Quantity(problem, "mean_excursions", (a,)))


def mean_local_time(problem: Threshold, a: sp.Expr) -> Result:
    """G(origin, a) m(a). As a function of the level, it solves the forward equation."""
    passage, l = Passage(problem, a), sp.Function("l")
    x, sde = passage.x, problem.sde
    stated = equation(_current(passage, l(x)), sp.Piecewise((0, x < passage.origin), (1, True)))
    applied, _ = ito_step(sde, sp.Function("F")(x))
    steps = [
        applied,
        Step(
            "Integrate up to the passage and take the mean, with the time at each level l. "
            "That holds for every F, so one unit of current runs from the origin to b.",
            stated,
        ),
    ]
    general = passage.result(
        l,
        lambda green, origin: green.occupation(origin, green.x),
        steps,
        (equation(l(passage.b), 0),),
        stated=stated,
    )
    return passage.at_level(general, a, Quantity(problem, "mean_local_time", (a,)))


def local_time_from_level(problem: Threshold, a: sp.Expr) -> Result:
    """G(a, a) m(a): the mean local time at a level for a path that starts there."""
    passage, q = Passage(problem, a), sp.Function("q")
    stated = equation(_current(passage, q(passage.x)), 1)
    steps = [Step("For a path that starts at the level, all the current passes above it.", stated)]
    general = passage.result(
        q,
        lambda green, _: green.kernel(green.x, green.x) * green.m,
        steps,
        (equation(q(passage.b), 0),),
        stated=stated,
    )
    return passage.at_level(general, a, None)


def chance_of_missing(problem: Threshold, a: sp.Expr) -> Result:
    """The probability of reaching b before the level."""
    passage, P = Passage(problem, a), sp.Function("P")
    x, origin = passage.x, passage.origin

    def formula(green: Green, origin: sp.Expr) -> sp.Expr:
        missed = green.scale(green.x, origin) / green.scale(green.x, green.upper)
        return sp.Piecewise((green.shorter(missed), green.x < origin), (0, True))

    count = mean_excursions(problem, x)
    visited = sp.Piecewise((1 / (1 + count.expr), x < origin), (0, True))
    stated = equation(P(x), visited)
    steps = [Step("A level below the origin is missed if no excursion reaches it.", stated)]
    return passage.at_level(passage.result(P, formula, steps, (), stated=stated), a, None)


def _current(passage: Passage, density: sp.Expr) -> sp.Expr:
    sde = passage.sde
    return sde.drift * density - sp.Derivative(sde.noise**2 * density, passage.x) / 2
