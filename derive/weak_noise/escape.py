"""Weak-noise asymptotics with their prefactors: Kramers' rate, and the mean exit time."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from derive.calculus.real_model import RealModel, rewritten
from derive.core.boundary import Ends
from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, factor, tidy
from derive.symbolic.cases import Cases, by_cases, condition_of, explore
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import definite
from derive.symbolic.kinks import Interval
from derive.symbolic.shortening import shortest
from derive.symbolic.signs import POSITIVE
from derive.symbolic.substitution import fresh_symbol
from derive.text.expressions import ExprLike, as_expr
from derive.weak_noise.landscape import slopes
from derive.weak_noise.laplace_method import Escape
from derive.weak_noise.regime import LEAST_BARRIER, is_weak


class Asymptote(NamedTuple):
    """One case of the parameters. The formulas are Piecewise in the start."""

    local: sp.Expr  # with Laplace's integrals left standing
    value: sp.Expr
    is_weak: sp.Basic
    steps: list[Step]


def weak_noise_mean_time(sde: Model, ends: Ends, quantity: Quantity) -> Result:
    """The leading term of the mean exit time as the noise tends to zero, with its prefactor."""
    points = [end.point for end in ends]
    _require_stationary(sde, "weak_noise_mean_time", *points)
    real = RealModel(sde, *points)
    sde, x = real.sde, real.states[0]
    unsigned = {s for s in sde.parameters if not (s.is_nonnegative or s.is_nonpositive)}
    scales = factor(sde.drift).as_independent(x, as_Add=False)[0].as_coeff_Mul()[1]
    factors = {part.as_base_exp()[0] for part in sp.Mul.make_args(scales)} | sde.noise.free_symbols
    try:
        return _assuming(unsigned & factors, real, ends, quantity)
    except Undecided:
        pass
    try:
        return _assuming(unsigned, real, ends, quantity)
    except Undecided:
        raise ModelError(
            "Cannot find the wells and barriers of this model, or one of them is too singular for "
            "Laplace's method. Give the drift's parameters values with subs, or use mean_time."
        ) from None


def _assuming(
    positive: set[sp.Symbol], real: RealModel, boundaries: Ends, quantity: Quantity
) -> Result:
    twins = {s: sp.Symbol(s.name, positive=True) for s in sorted(positive, key=str)}
    x, model = real.states[0], sp.Tuple(real.sde.drift, real.sde.noise, *real.given).xreplace(twins)

    def one_case(cases: Cases) -> Asymptote | None:
        drift, noise, *ends = cases.apply(model)
        try:
            return _asymptote(
                Escape(slopes(drift, noise, x, Interval(*ends), cases), boundaries, cases)
            )
        except Undecided:
            return None

    lower, upper = model[2:]
    leaves = explore(one_case, ((upper - lower, POSITIVE),) if (upper - lower).is_finite else ())
    found = [(case, outcome) for case, outcome in leaves if isinstance(outcome, Asymptote)]
    missed = [case for case, outcome in leaves if not isinstance(outcome, Asymptote)]
    if not found:
        raise leaves[0].outcome if isinstance(leaves[0].outcome, ModelError) else Undecided
    local, value = (by_cases([(case, one[i]) for case, one in found]) for i in range(2))
    weak = sp.Or(*(sp.And(condition_of([case]), one.is_weak) for case, one in found))
    unknown = sp.Function("T")(x)
    remedy = "Put the values into the model with subs, and derive it again."
    requirements = [
        Requirement(sp.And(lower <= x, x <= upper), "The start is outside the interval. Move it."),
        *(Requirement(s > 0, f"This formula takes {s} as positive. {remedy}") for s in twins),
        Requirement(sp.Not(condition_of(missed)), f"The formula leaves out this case. {remedy}"),
        Requirement(weak, _NOT_WEAK, warns=True),
    ]
    result = Result(
        unknown=unknown,
        expr=value,
        integral=value,
        equation=equation(unknown, local),
        requirements=tuple(requirements),
        steps=Steps(
            [*found[0][1].steps, Step("Evaluate the integrals.", equation(unknown, value))]
        ),
        quantity=quantity,
    )
    plain = {twin: real.back(symbol) for symbol, twin in twins.items()}
    return rewritten(result, lambda formula: real.back(formula.xreplace(plain)))


_NOT_WEAK = (
    "The noise is not weak here, or the start or an end is within its reach of a barrier, so the "
    "asymptotic formula may be out by more than 20%. Use mean_time."
)


def _asymptote(escape: Escape) -> Asymptote:
    x, marks = escape.x, escape.marks
    T, Phi = sp.Function("T"), sp.Function("Phi")
    gradient = sp.Piecewise(
        *((-s.flow * s.steepness, x < s.span.upper) for s in escape.slopes[:-1]),
        (-escape.slopes[-1].flow * escape.slopes[-1].steepness, True),
    )
    steps = [
        Step(
            "Form the exponent Φ, the integral of -2 drift/noise².",
            equation(Phi(x).diff(x), gradient),
        )
    ]
    if escape.is_endless:
        steps.append(Step("Paths need never reach an end.", equation(T(x), sp.oo)))
        return Asymptote(sp.oo, sp.oo, sp.true, steps)
    points = [i for i, mark in enumerate(marks) if mark.is_finite and _is_apart(escape, mark)]
    stretches = [index + 0.5 for index in range(len(escape.slopes))]
    times = {place: _time_from(escape, place) for place in [*points, *stretches]}
    weak = sp.Or(*(_weak_from(escape, place) for place in times))
    wells = sp.Tuple(*dict.fromkeys(slope.bottom for slope in escape.wells))
    peaks = sp.Tuple(*dict.fromkeys(slope.top for slope in escape.peaks))
    local = _by_start(escape, times)
    steps += [
        Step(f"Find {name} of Φ in the interval.", points)
        for name, points in (("the wells", wells), ("the peaks", peaks))
        if points
    ]
    steps.append(
        Step(
            "In Green's function, expand Φ about each well and peak. Where the drift leads to an "
            "exit, add the time that it takes.",
            equation(T(x), local),
        )
    )
    values = {place: tidy(time.xreplace(escape.shapes)) for place, time in times.items()}
    return Asymptote(local, _by_start(escape, values), weak, steps)


def _is_apart(escape: Escape, mark: sp.Expr) -> bool:
    """Whether a start at this mark has a formula of its own: at an exit, or atop a slope."""
    is_top = any(slope.top == mark for slope in escape.slopes)
    return mark in escape.exits or (is_top and mark not in escape.remote)


def _is_exit(escape: Escape, place: float) -> bool:
    return place % 1 == 0 and escape.marks[int(place)] in escape.exits


def _time_from(escape: Escape, place: float) -> sp.Expr:
    if _is_exit(escape, place):
        return sp.S.Zero
    return escape.time_in_wells(place) + escape.time_in_transit(place)


def _weak_from(escape: Escape, place: float) -> sp.Basic:
    x, index = escape.x, int(place)
    if place % 1:
        lower, upper = escape.slopes[index].span
        return sp.And(lower <= x, x <= upper, is_weak(escape, place))
    return sp.And(sp.Eq(x, escape.marks[index]), _is_exit(escape, place) or is_weak(escape, place))


def _by_start(escape: Escape, times: dict[float, sp.Expr]) -> sp.Expr:
    """One Piecewise: the marks, then the slopes from left to right."""
    x, last = escape.x, len(escape.slopes) - 0.5
    points = [(time, sp.Eq(x, escape.marks[int(p)])) for p, time in times.items() if p % 1 == 0]
    stretches = [
        (time, x <= escape.marks[int(place) + 1])
        for place, time in times.items()
        if place % 1 and place != last and time != times[place + 1]
    ]
    return sp.Piecewise(*points, *stretches, (times[last], True))


def _require_stationary(sde: Model, purpose: str, *ends: sp.Expr) -> None:
    sde.require_scalar(purpose)
    if sp.Tuple(sde.drift, sde.noise, *ends).has(sde.time):
        raise ModelError(
            f"{purpose} needs a model that does not depend on time. Replace {sde.time} by a "
            "parameter, or use passage_law."
        )
    if sde.noise == 0:
        raise ModelError(f"{purpose} needs some noise. Give it as a symbol, such as eps.")


def kramers_rate(sde: Model, well: ExprLike, barrier: ExprLike, to_top: bool) -> Result:
    """The rate of escape from a well over a barrier, or of arrival at its top."""
    _require_stationary(sde, "kramers_rate")
    real = RealModel(sde, as_expr(well, "the well"), as_expr(barrier, "the barrier"))
    (x,), (low, high), drift, variance = real.states, real.given, real.sde.drift, real.sde.noise**2
    requirements = [
        _rest_point(drift, x, low, high, -1, "well"),
        _rest_point(drift, x, high, low, 1, "barrier"),
    ]
    gradient, y = -2 * drift / variance, fresh_symbol("yzu", drift, variance, x, low, high)
    height = tidy(definite(gradient.xreplace({x: y}), y, low, high))
    at_well, at_top = (
        tidy(sign * gradient.diff(x).subs(x, p)) for sign, p in ((1, low), (-1, high))
    )
    gaussians = [
        sp.Integral(sp.exp(-(y**2) / 2), (y, -sp.oo, end))
        for end in (sp.oo, 0 if to_top else sp.oo)
    ]
    # Both widths go under one root, which is real whatever the signs of parameters.
    scale = 2 * sp.exp(height) / sp.sqrt(tidy(at_well * at_top * variance.subs(x, low) ** 2))
    local = scale * sp.Mul(*gaussians)
    rate, Phi = sp.Symbol(fresh_symbol("rk", local, x).name), sp.Function("Phi")
    value = 1 / (scale * sp.Mul(*(definite(one.function, *one.limits[0]) for one in gaussians)))
    value = shortest(value)
    steps = [
        Step(
            "Form the exponent Φ, the integral of -2 drift/noise².",
            equation(Phi(x).diff(x), gradient),
        ),
        Step("Find the height of the barrier.", equation(Phi(high) - Phi(low), height)),
        Step(
            "In the mean passage time, expand Φ about the well and the top.",
            equation(1 / rate, local),
        ),
        Step("Evaluate the Gaussian integrals.", equation(rate, value)),
    ]
    return real.result(
        unknown=rate,
        expr=value,
        equation=equation(rate * local, 1),
        requirements=(*requirements, Requirement(height >= LEAST_BARRIER, _LOW, warns=True)),
        steps=Steps(steps),
    )


_LOW = (
    "The barrier is under 5 times noise²/2, so Kramers' rate may be out by more than 20%. "
    "Use Exit.mean_time."
)


def _rest_point(
    drift: sp.Expr, x: sp.Symbol, point: sp.Expr, other: sp.Expr, sign: int, name: str
) -> Requirement:
    """Refuse a point that is not a smooth well or barrier. A decimal may be right to six digits."""
    value, slope = drift.subs(x, point), tidy(sign * drift.diff(x).subs(x, point))
    miss = sp.cancel(value / (slope * (other - point))) if slope != 0 else sp.oo
    if not (is_zero(value) or (miss.is_number and abs(miss) < sp.Rational(1, 10**6))):
        raise ModelError(f"The drift at the {name} is {value}, not zero. Give a zero of the drift.")
    message = (
        f"{point} is not a smooth {name}: the drift must {'rise' if sign > 0 else 'fall'} through "
        "zero there. Check the order of well and barrier, or use Exit.weak_noise_mean_time."
    )
    if slope.has(sp.DiracDelta, sp.zoo, sp.nan) or slope.is_nonpositive:
        raise ModelError(message)
    return Requirement(slope > 0, message)
