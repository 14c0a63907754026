"""Section 3.1: the linearised equation, which is Brownian motion on another clock."""

from dataclasses import replace
from functools import cache

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, equation
from derive.pitchfork.common import SMALL_NOISE, START, density_of, derived, eps, mu, t, x, x0
from derive.sde import SDE
from derive.symbolic.algebra import merge_powers, tidy
from derive.symbolic.integration import antiderivative, definite

s = sp.Symbol("s", real=True)
clock = sp.Function("tau", positive=True)  # the variance that Y gains between two times


def model() -> SDE:
    """dX = (μtX - X³) dt + ε dW."""
    return SDE(mu * t * x - x**3, eps, state=x, time=t)


def linearised() -> SDE:
    """The model with its drift replaced by the tangent at x = 0."""
    return SDE(model().drift.diff(x).subs(x, 0) * x, eps, state=x, time=t)


@cache
def growth() -> sp.Expr:
    """The factor by which the linearised drift stretches a path between time 0 and t."""
    return linearised().mean(x0=1).expr


@cache
def _martingale() -> SDE:
    return linearised().transform(x / growth(), state="y")


def on_clock(expression: sp.Expr, *, closed: bool = True) -> sp.Expr:
    """The expression with τ(a, b) written out, in closed form or as an integral."""
    rate = (_martingale().noise ** 2).subs(t, s)
    scale, shape = rate.as_independent(s)

    def elapsed(first: sp.Expr, last: sp.Expr) -> sp.Expr:
        if not closed:
            return scale * sp.Integral(shape, (s, first, last))
        value = sp.factor(definite(rate, s, first, last).rewrite(sp.erf))
        return value.rewrite(sp.erfc) if last == sp.oo else value

    return expression.replace(clock, elapsed)


def _clock_steps() -> list[Step]:
    a, b = sp.symbols("a b", real=True)
    Y, W = sp.Function("Y")(t), sp.Function("W")(t)
    return [
        Step(
            "Drop the cubic term, and divide out the growth.",
            equation(Y, sp.Function("X")(t) / growth()),
        ),
        Step(
            "By Itô's formula, Y has no drift.",
            equation(Y.diff(t), _martingale().noise * W.diff(t)),
        ),
        Step(
            "So Y is Brownian motion on a clock: between two times it gains the variance",
            equation(clock(a, b), on_clock(clock(a, b), closed=False)),
        ),
    ]


@cache
def solution() -> Result:
    """X(t) from x0 at the start of the sweep."""
    return linearised().solution(x0=x0, t0=START)


@cache
def mean() -> Result:
    """The mean of X(t)."""
    return linearised().mean(x0=x0, t0=START)


@cache
def variance() -> Result:
    """v(t), the variance of X(t)."""
    found = linearised().variance(x0=0, t0=START)
    integral = growth() ** 2 * on_clock(clock(START, t), closed=False)
    return replace(found, expr=tidy(found.expr), integral=integral)


def _gaussian(value: sp.Expr, spread: sp.Expr) -> sp.Expr:
    return sp.exp(-(sp.S(value) ** 2) / (2 * spread)) / sp.sqrt(2 * sp.pi * spread)


@cache
def _escape() -> tuple[sp.Expr, list[Step]]:
    """The probability of no further zero from x > 0, on the clock."""
    y, u = sp.Symbol("y", real=True), sp.Function("u")(x, t)
    z, left = sp.Symbol("z", real=True), sp.Symbol("V", positive=True)
    positive = definite(_gaussian(z, left), z, -y, sp.oo)
    value = tidy((2 * positive - 1).rewrite(sp.erf)).subs({y: x / growth(), left: clock(t, sp.oo)})
    final = sp.Integral(_gaussian(z - x / growth(), clock(t, sp.oo)), (z, 0, sp.oo))
    return value, [
        *_clock_steps(),
        Step(
            "A path that returns to zero ends on either side with equal odds, so the probability "
            "of no return is twice that of ending on the same side, less one.",
            equation(u, 2 * final - 1),
        ),
        Step("Integrate.", equation(u, value)),
    ]


@cache
def no_further_zero() -> Result:
    """u(x, t): the probability that a path at x at time t never returns to zero."""
    value, steps = _escape()
    u = sp.Function("u")
    closed, integral = (on_clock(value, closed=c).subs(x, sp.Abs(x)) for c in (True, False))
    found = derived(
        u(x, t),
        closed,
        equation(linearised().ito(u(x, t)).drift, 0),
        [*steps, Step("Put the clock in, and reflect for x < 0.", equation(u(x, t), closed))],
        integral=integral,
        conditions=[equation(u(0, t), 0), equation(sp.Limit(u(1, t), t, sp.oo), 1)],
        requirements=[SMALL_NOISE],
    )
    # The backward equation holds on each side of the absorbing point.
    return replace(found, special_values=((sp.Eq(x, 0), sp.S.Zero),))


@cache
def last_zero_on_clock() -> tuple[sp.Expr, list[Step]]:
    """H1 in terms of the clock, for t after the start."""
    escape, steps = _escape()
    n, k = sp.Symbol("n", real=True), sp.Symbol("k", positive=True)
    H, h = sp.Function("H_1")(t), sp.Function("h")(k)
    spread = growth() * sp.sqrt(clock(START, t))
    ratio = sp.sqrt(clock(START, t) / clock(t, sp.oo))
    integrand = (
        2
        * _gaussian(n, 1)
        * escape.subs(x, spread * n).subs(clock(START, t), k**2 * clock(t, sp.oo))
    )
    slope = tidy(definite(merge_powers(integrand.diff(k)), n, 0, sp.oo))
    primitive = antiderivative(slope, k)
    assert primitive is not None
    value = (primitive - primitive.subs(k, 0)).subs(k, ratio)
    return value, [
        *steps,
        Step("Compare the clock so far with the clock to come.", equation(k, ratio)),
        Step(
            "Average u over the Gaussian law of X(t), with n its value in standard deviations.",
            equation(H, sp.Integral(integrand, (n, 0, sp.oo))),
        ),
        Step(
            "As a function h(k), its derivative is a Gaussian integral.", equation(h.diff(k), slope)
        ),
        Step("Integrate from h(0) = 0: the arcsine law, on the clock.", equation(H, value)),
    ]


def since_start(value: sp.Expr) -> sp.Expr:
    """The value after the start of the sweep, and zero until then."""
    return sp.Piecewise((value, t > START), (0, True))


def rate_on_clock(expression: sp.Expr) -> sp.Expr:
    """The derivative in time of an expression in τ(t0, t) and τ(t, ∞)."""
    a, b = sp.symbols("a b", positive=True)  # their roots, so that the derivative is rational
    past, future = clock(START, t), clock(t, sp.oo)
    plain = expression.xreplace({past: a**2, future: b**2})
    slope = sp.factor(plain.diff(a) / (2 * a) - plain.diff(b) / (2 * b)) * _martingale().noise ** 2
    return slope.xreplace({a: sp.sqrt(past), b: sp.sqrt(future)})


@cache
def distribution() -> Result:
    """H1(t): the probability that the last zero is before t."""
    value, steps = last_zero_on_clock()
    H = sp.Function("H_1")
    # By the forward and backward equations, H = ∫ p u dx changes only through the kink of u at 0.
    flux = eps**2 * _gaussian(0, growth() ** 2 * clock(START, t)) * _escape()[0].diff(x).subs(x, 0)
    closed = since_start(on_clock(value))
    return derived(
        H(t),
        closed,
        equation(H(t).diff(t), since_start(on_clock(flux))),
        [*steps, Step("Put the clock in.", equation(H(t), closed))],
        conditions=[equation(H(START), 0), equation(sp.Limit(H(t), t, sp.oo), 1)],
        integral=since_start(on_clock(value, closed=False)),
        requirements=[SMALL_NOISE],
    )


@cache
def density() -> Result:
    """The derivative of H1."""
    slope = rate_on_clock(last_zero_on_clock()[0])
    forms = (since_start(on_clock(slope, closed=closed)) for closed in (True, False))
    return density_of(distribution(), *forms)


@cache
def rate() -> Result:
    """r1 = H1'/H1."""
    value, steps = last_zero_on_clock()
    r, ratio = sp.Function("r_1")(t), rate_on_clock(value) / value
    H = on_clock(value)
    return derived(
        r,
        on_clock(ratio),
        equation(r * H, sp.Derivative(H, t)),
        [
            *steps,
            Step("The rate of zeros is the derivative of log H.", equation(r, on_clock(ratio))),
        ],
        integral=on_clock(ratio, closed=False),
        requirements=[AFTER_START, SMALL_NOISE],
    )


AFTER_START = Requirement(t > START, "The rate is infinite until the start, -1/mu. Give a later t.")


@cache
def delay() -> Result:
    """ĝ: the value of g = μt at which noise, amplified by the linear drift, is of order one."""
    g = sp.Symbol("g", positive=True)
    size = (eps * growth()).subs(t, g / mu)
    square = sp.expand_log(sp.log(size)).as_poly(g)
    value = sp.sqrt(-square.coeff_monomial(1) / square.coeff_monomial(g**2))
    return derived(
        g,
        value,
        equation(size, 1),
        [
            Step(
                "Near g = 0 the path is of the size of the noise; then it grows.",
                equation(x, eps * growth()),
            ),
            Step("The cubic term matters when it is of order one.", equation(size, 1)),
            Step("Take logarithms, and the positive root.", equation(g, value)),
        ],
        requirements=[
            Requirement(eps <= 1, "There is no delay for eps above 1. Lower eps."),
            SMALL_NOISE,
        ],
    )
