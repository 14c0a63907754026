"""Carries a formula in the Green's function through every case of the parameters."""

import contextlib
import copy
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.steps import Step, equation
from derive.diffusion.closed_green import ClosedGreen, ExaminedGreen, Infinite
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, Setting
from derive.diffusion.presentation import presented
from derive.errors import InputError, ModelError
from derive.symbolic.algebra import Undecided, size
from derive.symbolic.cases import Cases, Decisions, by_cases, condition_of, explore
from derive.symbolic.fundamental import OnInterval
from derive.symbolic.substitution import fresh_symbol
from derive.text.display import plain

MAX_GROWTH = 30  # nodes, beyond doubling, that doing the inner integrals may add

Value = TypeVar("Value")
Formula = Callable[[Green], sp.Expr]


class Solution(NamedTuple):
    """In the user's symbols."""

    expr: sp.Expr
    integral: sp.Expr
    requirements: tuple[Requirement, ...]
    steps: tuple[Step, ...]


def in_every_case(
    setting: Setting, derive: Callable[[Diffusion], Value]
) -> tuple[list[tuple[Decisions, Value]], tuple[Requirement, ...]]:
    """The outcome in each case, and the requirements that exclude the cases refused."""
    leaves = explore(lambda cases: derive(Diffusion(setting, cases)), setting.domain.given)
    refused: dict[str, list[Decisions]] = {}
    outcomes = []
    for decisions, outcome in leaves:
        if isinstance(outcome, ModelError):
            refused.setdefault(str(outcome), []).append(decisions)
        else:
            outcomes.append((decisions, outcome))
    if not outcomes:
        raise ModelError(next(iter(refused)))
    excluded = [Requirement(_negation(condition_of(c)), message) for message, c in refused.items()]
    requirements = setting.outward_requirements((*setting.domain.requirements, *excluded))
    return outcomes, requirements  # type: ignore[return-value]


def _negation(condition: sp.Basic) -> sp.Basic:
    if isinstance(condition, sp.And | sp.Or):
        return (sp.Or if isinstance(condition, sp.And) else sp.And)(*map(_negation, condition.args))
    return condition.negated


def solve(setting: Setting, formula: Formula, unknown: sp.Expr) -> Solution:
    """The formula as integrals, and in closed form in the cases where there is one."""

    def by_quadrature(diffusion: Diffusion) -> tuple[sp.Expr, Green]:
        green = Green(diffusion)
        form = formula(green)
        if diffusion.cases.values:  # a borderline case, which the general integrals may cover
            general = Diffusion(setting, Cases(setting.domain.given, branching=True))
            twin = Green(general, ends_as_in=green)
            with contextlib.suppress(Undecided, ModelError):
                general_form = formula(twin)
                form = form if general.cases.decisions else general_form
        return form, green

    # Closed forms for degenerate cases would only clutter a result that has none in general.
    generic_is_closed: list[bool] = []
    is_numerical = False  # then a case with plain integrals is as good as the generic one

    def in_closed_form(diffusion: Diffusion) -> tuple[sp.Expr | None, list[Step]]:
        nonlocal is_numerical
        green = ClosedGreen(diffusion)
        try:
            if False not in generic_is_closed[:1]:
                with diffusion.cases.attempt():
                    value = green.shorter(formula(green))
                    if value.has(sp.nan, sp.zoo):
                        raise Undecided
                    if value.has(sp.Integral) and not is_numerical:
                        _require_gain(value, formula(Green(diffusion)))
                    generic_is_closed.append(True)
                    is_numerical = is_numerical or value.has(OnInterval)
                    return presented(value, diffusion), green.steps
            with diffusion.cases.attempt():
                formula(ExaminedGreen(diffusion))
        except Infinite as infinite:
            return infinite.sign * sp.oo, []
        generic_is_closed.append(False)
        return None, []

    forms, requirements = in_every_case(setting, by_quadrature)
    complete = len(requirements) == len(setting.domain.requirements)
    integral = by_cases([(decisions, form) for decisions, (form, _) in forms], complete=complete)
    closed, more_requirements = in_every_case(setting, in_closed_form)
    values = [(decisions, value) for decisions, (value, _) in closed if value is not None]
    expr = by_cases(values, None if len(values) == len(closed) else integral, complete=complete)

    generic, (form, green) = forms[0]
    steps = [*_scale_steps(green, generic, form), *green.steps]
    if expr == integral or not form.has(OnInterval):
        steps.append(Step("That gives the solution.", equation(unknown, integral)))
    else:
        steps = []  # the closed form has solutions of its own
    if expr != integral:
        found = [step for step in closed[0][1][1] if step not in steps]
        steps += [*found, Step(_closing_text(expr), equation(unknown, expr))]
    return Solution(
        setting.outward(expr),
        setting.outward(integral),
        tuple(dict.fromkeys(requirements + more_requirements)),
        tuple(Step(text, setting.outward(stated)) for text, stated in steps),
    )


def _require_gain(value: sp.Expr, integrals: sp.Expr) -> None:
    """A form with integrals left must have fewer than the plain one, and be no harder to read."""
    counts = [form.count(sp.Integral) for form in (value, integrals)]
    if counts[0] >= counts[1] or size(value) > 2 * size(integrals) + MAX_GROWTH:
        raise Undecided


def as_integrals(setting: Setting, formula: Formula) -> sp.Expr:
    """The formula in every case, with no attempt at a closed form."""
    forms, _ = in_every_case(setting, lambda diffusion: formula(Green(diffusion)))
    return setting.outward(by_cases(forms))


def _closing_text(expr: sp.Expr) -> str:
    if expr.is_infinite:
        return "The integral diverges at an end, so the mean is infinite."
    if expr.is_Piecewise:
        return "Put in the ends and collect terms, in each case of the parameters."
    return "Put in the ends and collect terms."


def _scale_steps(green: Green, decisions: Decisions, form: sp.Expr) -> list[Step]:
    """The densities and the Green's function, as far as the form uses them."""
    if form.has(OnInterval):
        return []
    x, s = green.x, sp.Function("s")
    case = f" Here {plain(condition_of([decisions]))}." if decisions else ""
    text = "The scale density is the exponential of -∫ 2 drift/noise²."
    steps = [Step(text + case, equation(s(x), green.s))]
    if not green.has_used_speed:
        return steps
    text = "The speed density is 2/noise² over the scale density."
    steps.append(Step(text, equation(sp.Function("m")(x), green.m)))
    if green.has_used_ends and any(green.held):
        named, y = copy.copy(green), fresh_symbol("yzu", green.diffusion.setting.symbols)
        S = sp.Function("S")
        named.s, named.scale = s(x), S  # type: ignore[method-assign]
        ends = [
            f"the {end.name} end "
            + ("reflects" if reflects else "takes paths" if held else "is never approached")
            for end, reflects, held in zip(
                green.diffusion.ends, green.reflects, green.held, strict=True
            )
        ]
        fate = "both ends take paths" if all(green.held) else " and ".join(ends)
        p, q = (
            fresh_symbol("pa", x, y, green.diffusion.setting.symbols),
            fresh_symbol("qb", x, y, green.diffusion.setting.symbols),
        )
        steps.append(
            Step(
                "The scale between two points is its integral.",
                equation(S(p, q), sp.Integral(s(y), (y, p, q))),
            )
        )
        text = (
            f"The mean time near {y} is the speed density there times Green's function, which is "
            f"symmetric. As {fate}, for {x} ≤ {y} it is"
        )
        steps.append(Step(text, equation(sp.Function("G")(x, y), named.kernel(x, y))))
    return steps


def within(
    setting: Setting, point: sp.Expr, what: str, shown: sp.Expr | None = None
) -> tuple[Requirement, ...]:
    """The requirement that a point lies between the ends; refuses one that is seen not to.

    `shown` is what the user calls the point, if it will be renamed.
    """
    domain, inner = setting.domain, setting.inward(point)
    lower, upper = setting.outward(domain.lower), setting.outward(domain.upper)
    name = point if shown is None else shown
    message = (
        f"The {what} {name} is outside the interval from {lower} to {upper}. "
        f"Choose a {what} between the ends."
    )
    conditions = [inner >= domain.lower, inner <= domain.upper]
    if sp.false in conditions:
        raise InputError(message)
    return tuple(Requirement(setting.outward(c), message) for c in conditions if c is not sp.true)
