"""Section 3.1.1: noise picks a Gaussian start, and the path then follows the cubic drift."""

from functools import cache

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, equation
from derive.pitchfork import small_noise
from derive.pitchfork.common import SMALL_NOISE, START, derived, eps, mu, t, t1, x, x1
from derive.pitchfork.small_noise import clock, growth, on_clock
from derive.sde import SDE
from derive.symbolic.algebra import merge_powers, tidy

w = sp.Function("w", positive=True)(t)
LATE = [
    Requirement(t > 0, "The late density needs t > 0, after the bifurcation. Give a later t."),
    Requirement(
        sp.sqrt(mu) * t >= sp.Rational(3, 2),
        "The late density needs t well above 1/sqrt(mu): 1.5 times or more. "
        "Before that the density is Gaussian: use linear_variance.",
        warns=True,
    ),
]


@cache
def _inverse_square() -> SDE:
    """Without noise the model is Bernoulli's equation, which is linear in 1/x²."""
    drift = small_noise.model().drift
    return SDE(drift, 0, state=x, time=t).transform(x**-2, state="y")


@cache
def deterministic_solution() -> Result:
    """x(t) without noise, from x1 at time t1."""
    linear, X, Y = _inverse_square(), sp.Function("X"), sp.Function("Y")(t)
    start = sp.Symbol("y1", positive=True)
    solved = linear.solution(x0=start, t0=t1).expr
    free = solved.coeff(start)
    s = sp.Symbol("s", real=True)
    forced = linear.drift.subs(linear.state, 0) * sp.Integral(free.subs(t1, s), (s, t1, t))
    # x = sign(x1)/√y, with x1 taken inside so that x1 = 0 is covered.
    closed, integral = (
        x1 / sp.sqrt(free + x1**2 * part) for part in (tidy(solved.subs(start, 0)), forced)
    )
    return derived(
        X(t),
        closed,
        equation(X(t).diff(t), small_noise.model().drift.subs(x, X(t))),
        [
            Step(
                "Without noise, Y = 1/X² obeys a linear equation.",
                equation(Y.diff(t), linear.drift.subs(linear.state, Y)),
            ),
            Step("Solve it by variation of constants.", equation(Y, solved.subs(start, x1**-2))),
            Step("Return to X, which keeps its sign.", equation(X(t), closed)),
        ],
        integral=integral,
        conditions=[equation(X(t1), x1)],
        requirements=[Requirement(t >= t1, "t is before t1. Give a later t.")],
    )


@cache
def spread() -> Result:
    """w(t): the standard deviation of the linearised path, for large t and a slow sweep."""
    value = growth() * sp.sqrt(tidy(on_clock(clock(-sp.oo, sp.oo))))
    whole = on_clock(clock(-sp.oo, sp.oo), closed=False)
    return derived(
        w,
        value,
        equation(w**2, growth() ** 2 * whole),
        [
            Step(
                "The linearised path has the variance",
                equation(
                    sp.Function("v")(t), growth() ** 2 * on_clock(clock(START, t), closed=False)
                ),
            ),
            Step(
                "Late in a slow sweep, both limits are far out.",
                equation(w**2, growth() ** 2 * whole),
            ),
            Step("Integrate, and take the root.", equation(w, value)),
        ],
        requirements=[SLOW],
    )


SLOW = Requirement(
    mu <= sp.Rational(1, 4),
    "This formula needs a slow sweep, with mu well below 1: a quarter or less. "
    "For a fast one, use linear_variance or simulate.",
    warns=True,
)


@cache
def _late_law() -> tuple[sp.Expr, sp.Expr, sp.Expr, list[Step]]:
    """In terms of w: the density of X, the distribution whose derivative it is, and the branch."""
    linear, n = _inverse_square(), sp.Symbol("n", real=True)
    rate, forcing = linear.drift.diff(linear.state), linear.drift.subs(linear.state, 0)
    settled = tidy(-forcing / rate)
    inverse_square = 1 / (w * n) ** 2 + settled
    quantile = x / (w * sp.sqrt(1 - settled * x**2))
    below = (1 + sp.erf(quantile / sp.sqrt(2))) / 2
    room = sp.Symbol("q", positive=True)
    slope = sp.factor(
        quantile.diff(x).subs(1 - settled * x**2, room).subs(x**2, (1 - room) / settled)
    )
    value = sp.exp(-(quantile**2) / 2) / sp.sqrt(2 * sp.pi) * slope.subs(room, 1 - settled * x**2)
    X, R = sp.Function("X")(t), sp.Function("R")(x, t)
    steps = [
        *spread().steps,
        Step(
            "Start the noiseless path from w n, with n a standard Gaussian. Its 1/X² is that of "
            "the linear path, plus a forced part that soon follows the drift's rest point.",
            equation(X**-2, inverse_square),
        ),
        Step("Solve for n.", equation(n, quantile)),
        Step("The density of X is that of n, times dn/dx.", equation(R, value)),
    ]
    return value, below, 1 / settled, steps


@cache
def density() -> Result:
    """R(x, t): the density of X after the path has left the linear regime."""
    value, below, branch, steps = _late_law()
    R = sp.Function("R")(x, t)

    def between_branches(formula: sp.Expr) -> sp.Expr:
        return sp.Piecewise((formula.subs(w, spread().expr), x**2 < branch), (0, True))

    expr = between_branches(value)
    return derived(
        R,
        expr,
        equation(R, between_branches(sp.Derivative(below, x))),
        [*steps, Step("Put w in. No path lies beyond the branches.", equation(R, expr))],
        requirements=[*LATE, SMALL_NOISE, SLOW],
    )


@cache
def bimodal_time() -> Result:
    """The time at which x = 0 turns from a maximum of the density into a minimum."""
    value, _, _, steps = _late_law()
    curvature = sp.expand((value.diff(x, 2) / value).subs(x, 0))
    critical = -curvature.coeff(w, -2) / curvature.coeff(w, 0)
    # w²/critical has the form c exp(μt²)/t. Squared, it is 1 where z exp(z) = -2μc², z = -2μt².
    c = merge_powers(spread().expr ** 2 / critical * t / growth() ** 2)
    argument, when = -2 * mu * c**2, sp.Symbol("t_b", positive=True)
    time = sp.sqrt(-sp.LambertW(argument, -1) / (2 * mu))
    balance = equation((spread().expr ** 2).subs(t, when), critical.subs(t, when))
    return derived(
        when,
        time,
        balance,
        [
            *steps,
            Step("The curvature of log R at x = 0 changes sign where", equation(curvature, 0)),
            Step("Solve for w², and put w in.", balance),
            Step("Take the later of the two roots, by Lambert's function.", equation(when, time)),
        ],
        requirements=[
            Requirement(
                -argument <= sp.exp(-1),
                "There is no bimodal time for eps above 0.284 sqrt(mu): the late density has two "
                "peaks from the first. Lower eps.",
            ),
            Requirement(
                eps <= sp.sqrt(mu) / 6,
                "For eps above sqrt(mu)/6 the bimodal time comes too early for the late density to "
                "hold. Simulate the paths instead.",
                warns=True,
            ),
            SLOW,
        ],
    )
