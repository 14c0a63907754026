"""What each end of an interval asks of the solution."""

from typing import NamedTuple

import sympy as sp

from derive.core.steps import equation
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, End, Setting
from derive.diffusion.solving import in_every_case
from derive.symbolic.algebra import merge_powers
from derive.symbolic.cases import Decisions, condition_of


class EndConditions(NamedTuple):
    conditions: tuple[sp.Basic, ...]  # at ends that are reached
    limits: tuple[sp.Basic, ...]  # towards the others; they single out the least solution
    absorbed: tuple[tuple[sp.Basic, End], ...]  # when the start is on an end that absorbs


def one_sided(expression: sp.Expr, x: sp.Symbol, end: End) -> sp.Limit:
    """The unevaluated limit at an end, from inside."""
    return sp.Limit(expression, x, end.point, "+" if end.inward > 0 else "-")


def end_conditions(
    setting: Setting,
    function: type[sp.Function],
    values: tuple[int, int],
    far_values: tuple[int, int] | None = None,
    weight: sp.Expr = sp.S.One,
) -> EndConditions:
    """The conditions on `function`, which takes `values` at ends that absorb, and `far_values`,
    where they differ, at ends that paths only tend to. `weight` vanishes at a lower end that
    takes paths, so there the condition is on the product."""
    x = setting.x

    def of_ends(diffusion: Diffusion) -> list[tuple[int, sp.Basic | End]]:
        green = Green(diffusion)
        stated: list[tuple[int, sp.Basic | End]] = []
        for index, end in enumerate(diffusion.ends):
            slope, value = function(x).diff(x), values[index]
            if green.reflects[index] and diffusion.is_plain(end.point):
                stated.append((0, equation(sp.Subs(slope, x, end.point), 0)))
            elif not green.held[index]:
                no_flux = equation(one_sided(merge_powers(slope / green.s), x, end), 0)
                stated.append((0 if green.reflects[index] else 1, no_flux))
            elif weight != 1 and end.inward > 0:
                product = diffusion.localise(setting.inward(weight)) * function(x)
                stated.append((1, equation(one_sided(product, x, end), 0)))
                stated += [(2, end)] if end.point.is_finite and diffusion.reaches(end) else []
            elif not diffusion.reaches(end):
                far = (far_values or values)[index]
                stated.append((1, equation(one_sided(function(x), x, end), far)))
            elif end.point.is_infinite:
                stated.append((0, equation(one_sided(function(x), x, end), value)))
            else:
                stated += [(0, equation(function(end.point), value)), (2, end)]
        if not any(green.held) and any(values):  # else any constant would do
            stated.append((1, equation(one_sided(function(x), x, diffusion.ends[1]), 0)))
        return stated

    outcomes, _ = in_every_case(setting, of_ends)
    cases: dict[tuple[int, sp.Basic | End], list[Decisions]] = {}
    for decisions, stated in outcomes:
        for statement in stated:
            cases.setdefault(statement, []).append(decisions)
    kinds: tuple[list, list, list] = ([], [], [])
    for (kind, statement), found in cases.items():
        when = sp.true if len(found) == len(outcomes) else condition_of(found)
        if isinstance(statement, End):
            on_end = sp.And(sp.Eq(x, statement.point), when)
            kinds[kind].append((setting.outward(on_end), statement))
        else:
            whole = statement if when is sp.true else sp.Implies(when, statement, evaluate=False)
            kinds[kind].append(setting.outward(whole))
    return EndConditions(*map(tuple, kinds))
