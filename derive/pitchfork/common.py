"""The symbols and regimes that the derivations share. Each is done once, for positive μ and ε."""

from collections.abc import Iterable

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation

mu, eps = sp.symbols("mu eps", positive=True)
x, t = sp.symbols("x t", real=True)
x0, x1, t1 = sp.symbols("x0 x1 t1", real=True)
START = -1 / mu

_EXACT = "For the exact law of the last zero, use last_zero_law."
SMALL_NOISE = Requirement(
    eps <= sp.sqrt(mu) / 4,
    f"This small-noise approximation needs eps well below sqrt(mu): a quarter or less. {_EXACT}",
    warns=True,
)
LARGE_NOISE = Requirement(
    eps >= 5 * sp.sqrt(mu) / 2,
    f"This large-noise approximation needs eps well above sqrt(mu): 2.5 times or more. {_EXACT}",
    warns=True,
)


def derived(
    unknown: sp.Expr,
    expr: sp.Expr,
    solves: sp.Equality,
    steps: Iterable[Step],
    *,
    integral: sp.Expr | None = None,
    conditions: Iterable[sp.Equality] = (),
    requirements: Iterable[Requirement] = (),
) -> Result:
    """A Result whose quadrature form is its closed form, unless one is given."""
    return Result(
        unknown=unknown,
        expr=expr,
        integral=expr if integral is None else integral,
        equation=solves,
        conditions=tuple(conditions),
        requirements=tuple(requirements),
        steps=Steps(steps),
    )


def density_of(distribution: Result, expr: sp.Expr, integral: sp.Expr | None = None) -> Result:
    """The density R of the last zero, given as the derivative of its distribution."""
    R = sp.Function("R")(t)
    return derived(
        R,
        expr,
        equation(R, sp.Derivative(distribution.expr, t)),
        [*distribution.steps, Step("Differentiate.", equation(R, expr))],
        integral=integral,
        requirements=distribution.requirements,
    )
