"""Section 3.2: paths hop between slowly deepening wells; and the approximation for any noise."""

from functools import cache

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, equation
from derive.pitchfork import small_noise
from derive.pitchfork.common import LARGE_NOISE, density_of, derived, eps, mu, t, x
from derive.pitchfork.small_noise import AFTER_START, on_clock, rate_on_clock, since_start
from derive.sde import SDE
from derive.symbolic.algebra import tidy
from derive.symbolic.integration import definite

g = sp.Symbol("g", positive=True)
s = sp.Symbol("s", real=True)


@cache
def _frozen() -> Result:
    """Kramers' rate of arrival at zero, with g = μt held fixed."""
    model = SDE(small_noise.model().drift.subs(t, g / mu), eps, state=x)
    return model.kramers_rate(sp.sqrt(g), 0, to_top=True)


@cache
def rate() -> Result:
    """r2(t), the rate of zeros."""
    frozen, r = _frozen(), sp.Function("r_2")(t)
    swept = {g: mu * t, frozen.unknown: r}
    value = frozen.expr.xreplace(swept)
    return derived(
        r,
        value,
        frozen.equation.xreplace(swept),
        [*frozen.steps, Step("Let g = μt change slowly.", equation(r, value))],
        requirements=[
            Requirement(t > 0, "There are no wells until t = 0. Give a later t."),
            Requirement(
                mu * t >= eps,
                "Kramers' rate needs mu*t of at least eps. Before that, use the 'uniform' rate.",
                warns=True,
            ),
        ],
    )


@cache
def _zeros_to_come() -> sp.Expr:
    """∫ r2 from t to infinity, for t > 0."""
    return definite(rate().expr.subs(t, s), s, t, sp.oo)


def _from_rate(H: sp.Expr, r: sp.Expr) -> tuple[sp.Equality, sp.Equality]:
    """H' = r H, and H tends to 1."""
    return equation(H.diff(t), r * H), equation(sp.Limit(H, t, sp.oo), 1)


@cache
def distribution() -> Result:
    """H2(t). The rate r2 starts at t = 0, so H2 is constant until then."""
    H, exposure = sp.Function("H_2")(t), _zeros_to_come()
    value = sp.Piecewise((sp.exp(-exposure), t > 0), (sp.exp(-exposure.subs(t, 0)), True))
    solves, at_last = _from_rate(H, sp.Piecewise((rate().expr, t > 0), (0, True)))
    integral = sp.Integral(rate().expr.subs(t, s), (s, t, sp.oo))
    return derived(
        H,
        value,
        solves,
        [
            *rate().steps,
            Step(
                "Zeros come at this rate, so none comes after t with probability",
                equation(H, sp.exp(-integral)),
            ),
            Step("Integrate.", equation(H, value)),
        ],
        conditions=[at_last],
        requirements=[LARGE_NOISE],
    )


@cache
def density() -> Result:
    """The derivative of H2."""
    slope = sp.exp(-_zeros_to_come()).diff(t)
    return density_of(distribution(), sp.Piecewise((slope, t > 0), (0, True)))


@cache
def freezing_point() -> Result:
    """g*: the value of g after which one more zero is expected."""
    exposure = _zeros_to_come().subs(t, g / mu)
    height, decay = exposure.as_independent(g)
    value = sp.sqrt(tidy(-(g**2) / sp.log(decay))) * sp.sqrt(sp.log(height))
    star = sp.Symbol("g_star", positive=True)
    return derived(
        star,
        value,
        equation(exposure.subs(g, star), 1),
        [
            *distribution().steps,
            Step(
                "H2 rises most steeply near where its exponent is -1.",
                equation(exposure.subs(g, star), 1),
            ),
            Step("Take logarithms, and the positive root.", equation(star, value)),
        ],
        requirements=[
            Requirement(
                height > 1,
                "There is no g* for eps below 1.49 sqrt(mu): fewer than one hop is expected. "
                "Use last_zero_law.",
            ),
            LARGE_NOISE,
        ],
    )


@cache
def _gumbel() -> tuple[sp.Expr, sp.Expr, list[Step]]:
    """Near g*, s = centre + scale z, where z has the distribution exp(-exp(-z))."""
    star, z, k = freezing_point(), sp.Symbol("z", real=True), sp.Symbol("k", real=True)
    centre = star.unknown / mu
    scale = tidy(-_zeros_to_come() / _zeros_to_come().diff(t)).subs(t, centre)
    steps = [
        *star.steps,
        Step(
            "Expand the logarithm of the exponent to first order about g*, in",
            equation(t, centre + scale * z),
        ),
        Step("Then z has Gumbel's law.", equation(sp.Function("H_2")(t), sp.exp(-sp.exp(-z)))),
        Step(
            "With y = exp(-z), its moment generating function is Euler's integral.",
            equation(
                sp.Integral(sp.exp(k * z) * sp.exp(-z - sp.exp(-z)), (z, -sp.oo, sp.oo)),
                sp.gamma(1 - k),
            ),
        ),
    ]
    return centre, scale, steps


def _from_cumulant(name: str, order: int, text: str, regime: Requirement) -> Result:
    """The root of a cumulant of s that has the units of time."""
    centre, scale, steps = _gumbel()
    star, unknown, k = freezing_point(), sp.Symbol(name, real=True), sp.Symbol("k", real=True)
    generating = k * centre + sp.log(sp.gamma(1 - k * scale))
    cumulant = sp.Subs(sp.Derivative(generating, (k, order)), k, 0)
    value = sp.expand(cumulant.doit()) ** sp.Rational(1, order)
    expr = value.subs(star.unknown, star.expr)
    return derived(
        unknown,
        expr,
        equation(unknown**order, cumulant.xreplace({star.unknown: star.expr})),
        [
            *steps,
            Step(text, equation(unknown**order, cumulant)),
            Step("Evaluate it.", equation(unknown, value)),
            Step("Put g* in.", equation(unknown, expr)),
        ],
        requirements=[*(one for one in star.requirements if not one.warns), regime],
    )


@cache
def mean() -> Result:
    """The mean of the last zero."""
    return _from_cumulant("s_mean", 1, "The mean is the first cumulant.", LARGE_NOISE)


@cache
def standard_deviation() -> Result:
    """The standard deviation of the last zero."""
    regime = Requirement(
        eps >= 10 * sp.sqrt(mu),
        "This standard deviation converges slowly: it is over 10% too large for eps below "
        "10 sqrt(mu). Use last_zero_law.",
        warns=True,
    )
    return _from_cumulant("s_sd", 2, "The variance is the second cumulant.", regime)


@cache
def _held() -> tuple[sp.Expr, sp.Expr, list[Step]]:
    """r2 held at its largest value until it starts to fall, and its integral from t onwards."""
    r2 = rate().expr
    (peak,) = (root for root in sp.roots(sp.cancel(t * r2.diff(t) / r2), t) if root.is_positive)
    held = sp.Piecewise((r2, t >= peak), (r2.subs(t, peak), True))
    early = _zeros_to_come().subs(t, peak) + definite(r2.subs(t, peak), s, t, peak)
    exposure = sp.Piecewise((_zeros_to_come(), t >= peak), (tidy(early), True))
    step = Step(
        "Kramers' rate fails for shallow wells, so hold it at its largest value until then.",
        equation(sp.Function("r_12")(t), held),
    )
    return held, exposure, [*rate().steps, step]


@cache
def uniform_rate() -> Result:
    """r1 + r12."""
    held, _, steps = _held()
    linear, r = small_noise.rate(), sp.Function("r")(t)
    H = on_clock(small_noise.last_zero_on_clock()[0])
    return derived(
        r,
        linear.expr + held,
        equation((r - held) * H, sp.Derivative(H, t)),
        [*linear.steps, *steps, Step("Add the two rates.", equation(r, linear.expr + held))],
        integral=linear.integral + held,
        requirements=[AFTER_START],
    )


@cache
def uniform_distribution() -> Result:
    """H1 times the H2 of the held rate."""
    H, linear = sp.Function("H")(t), small_noise.last_zero_on_clock()[0]
    closed, integral = (
        since_start(on_clock(linear, closed=c) * sp.exp(-_held()[1])) for c in (True, False)
    )
    solves, at_last = _from_rate(H, since_start(uniform_rate().expr))
    step = Step("The rates add, so the probabilities of no zero multiply.", equation(H, closed))
    return derived(
        H, closed, solves, [*uniform_rate().steps, step], integral=integral, conditions=[at_last]
    )


@cache
def uniform_density() -> Result:
    """H2 H1' + H1 H2'."""
    (held, exposure, _), linear = _held(), small_noise.last_zero_on_clock()[0]
    slope = (rate_on_clock(linear) + linear * held) * sp.exp(-exposure)
    forms = (since_start(on_clock(slope, closed=closed)) for closed in (True, False))
    return density_of(uniform_distribution(), *forms)


def settled_time() -> sp.Expr:
    """A time after which another zero has a probability of about 1e-8 or less."""
    height, _ = _zeros_to_come().as_independent(t)
    return sp.Max(6 / sp.sqrt(mu), eps / mu * sp.sqrt(2 * (sp.log(1 + height) + 19)))
