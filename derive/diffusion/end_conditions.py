"""What each end of an interval asks of the solution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import sympy as sp

from derive.core.boundary import Elastic, Sticky
from derive.core.steps import equation
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, End, Setting
from derive.diffusion.solving import in_every_case
from derive.symbolic.algebra import merge_powers
from derive.symbolic.cases import Decisions, condition_of


class EndValues(NamedTuple):
    """What the unknown is worth when a path leaves by each end."""

    reached: tuple[int, int] = (0, 0)
    tended_to: tuple[int, int] | None = None  # where that differs, for ends that are not reached
    is_discounted: bool = False  # so that a path which takes for ever may count for nothing
    weight: sp.Expr = sp.S.One  # the unknown's factor, which vanishes at one end
    weightless_side: int = 0


class EndConditions(NamedTuple):
    conditions: tuple[sp.Basic, ...]  # at ends that are reached
    limits: tuple[sp.Basic, ...]  # towards the others; they single out the least solution
    absorbed: tuple[tuple[sp.Basic, End], ...]  # when the start is on an end that absorbs


class _Role(Enum):
    CONDITION = auto()
    LIMIT = auto()
    ABSORBS = auto()


_Statement = tuple[_Role, sp.Basic | End]


def one_sided(expression: sp.Expr, x: sp.Symbol, end: End) -> sp.Limit:
    """The unevaluated limit at an end, from inside."""
    return sp.Limit(expression, x, end.point, "+" if end.inward > 0 else "-")


def end_conditions(
    setting: Setting,
    function: Callable[[sp.Expr], sp.Expr],
    values: EndValues = EndValues(),  # noqa: B008
) -> EndConditions:
    """The conditions on `function`, each with the cases in which it holds."""

    def of_ends(diffusion: Diffusion) -> list[_Statement]:
        green, x = Green(diffusion), setting.x
        stated = [s for end in diffusion.ends for s in _of_end(green, end, function, values)]
        has_rate = values.is_discounted or diffusion.events.occur
        if not any(green.held) and any(values.reached) and not has_rate:  # any constant would do
            stated.append((_Role.LIMIT, equation(one_sided(function(x), x, diffusion.ends[1]), 0)))
        return stated

    outcomes, _ = in_every_case(setting, of_ends)
    cases: dict[_Statement, list[Decisions]] = {}
    for decisions, stated in outcomes:
        for statement in stated:
            cases.setdefault(statement, []).append(decisions)
    found: dict[_Role, list] = {role: [] for role in _Role}
    for (role, what), where in cases.items():
        when = sp.true if len(where) == len(outcomes) else condition_of(where)
        if isinstance(what, End):
            found[role].append((setting.outward(sp.And(sp.Eq(setting.x, what.point), when)), what))
        else:
            whole = what if when is sp.true else sp.Implies(when, what, evaluate=False)
            found[role].append(setting.outward(whole))
    return EndConditions(*map(tuple, found.values()))


def _of_end(
    green: Green, end: End, function: Callable[[sp.Expr], sp.Expr], values: EndValues
) -> Iterator[_Statement]:
    diffusion, x, index = green.diffusion, green.x, end.index
    u, boundary, value = function(x), diffusion.boundaries[index], values.reached[index]
    slope, curvature = (sp.Subs(u.diff(x, order), x, end.point) for order in (1, 2))
    if isinstance(boundary, Elastic | Sticky):
        D, drift = (green.within(part, end) for part in (diffusion.variance / 2, diffusion.drift))
        if isinstance(boundary, Elastic):
            loss = boundary.rate * (function(end.point) - value)
        else:
            loss = boundary.length * (drift * slope + D * curvature)
        yield _Role.CONDITION, equation(end.inward * D * slope, loss)
    elif green.reflects[index] and diffusion.is_plain(end.point):
        yield _Role.CONDITION, equation(slope, 0)
    elif not green.held[index]:
        no_flux = equation(one_sided(merge_powers(u.diff(x) / green.s), x, end), 0)
        yield (_Role.CONDITION if green.reflects[index] else _Role.LIMIT), no_flux
    elif values.weight != 1 and index == values.weightless_side:
        product = diffusion.localise(diffusion.setting.inward(values.weight)) * u
        yield _Role.LIMIT, equation(one_sided(product, x, end), 0)
        if end.point.is_finite and diffusion.approach(end).is_reached():
            yield _Role.ABSORBS, end
    elif not diffusion.approach(end).is_reached():
        # With events the limit depends on the rates; the equation's growing solution is left out.
        if not diffusion.events.occur and (values.tended_to or not values.is_discounted):
            far = (values.tended_to or values.reached)[index]
            yield _Role.LIMIT, equation(one_sided(u, x, end), far)
    elif end.point.is_infinite:
        yield _Role.CONDITION, equation(one_sided(u, x, end), value)
    else:
        yield _Role.CONDITION, equation(function(end.point), value)
        yield _Role.ABSORBS, end
