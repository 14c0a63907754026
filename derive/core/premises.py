"""A Result that is a function of others."""

from collections.abc import Callable

import sympy as sp

from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.symbolic.algebra import tidy


def from_premises(
    name: str,
    quantity: Quantity,
    text: str,
    formula: Callable[..., sp.Expr],
    means: tuple[Result, ...],
) -> Result:
    """A function of other Results, which are verified with it."""
    unknown = sp.Function(name)(*means[0].unknown.args)
    integral = formula(*(mean.integral for mean in means))
    expr = formula(*(mean.expr for mean in means))
    if any(mean.expr.is_infinite for mean in means):
        expr = integral = sp.oo
    stated = equation(unknown, formula(*(mean.unknown for mean in means)))
    return Result(
        unknown=unknown,
        expr=expr if expr.has(sp.Integral) else tidy(expr),
        integral=integral,
        equation=stated,
        requirements=tuple(dict.fromkeys(r for mean in means for r in mean.requirements)),
        steps=Steps(
            [*dict.fromkeys(s for mean in means[::-1] for s in mean.steps), Step(text, stated)]
        ),
        quantity=quantity,
        premises=means,
    )
