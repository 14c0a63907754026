"""A Result as a curve."""

from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.function import lambdify
from derive.core.result import Result
from derive.errors import InputError
from derive.text.expressions import ExprLike, Values, as_float, named_values
from sojourn.plots import draw

POINTS = 301
DEFAULT_WIDTH = 4.0  # shown of an interval that has no end


@draw.register
def _(
    result: Result,
    ax: Any,
    *,
    params: Values | None = None,
    span: tuple[ExprLike, ExprLike] | None = None,
    **style: Any,
) -> None:
    """Against the one symbol that `params` leaves free, over `span` or else where it holds."""
    symbols = result.evaluable.symbols
    given = named_values(params, symbols)
    free = [name for name in symbols if name not in given]
    if len(free) != 1:
        raise InputError(
            f"A curve needs one free symbol, and {result.unknown} has {len(free)} "
            f"({', '.join(free) or 'none'}). Give the others values with params={{...}}."
        )
    if span is None:
        low, high = _where_it_holds(result, symbols[free[0]], given)
    else:
        low, high = (as_float(end, "an end of span", given) for end in span)
    # Off the ends, where a formula may be singular or excluded.
    points = low + (high - low) * np.linspace(1e-6, 1 - 1e-6, POINTS)
    function = lambdify([*free, *given], result)
    ax.plot(points, function(points, *map(float, given.values())), **style)
    ax.set(xlabel=_as_text(free[0]), ylabel=_as_text(str(result.unknown)))


def _as_text(label: str) -> str:
    return label.replace("$", r"\$")


def _where_it_holds(result: Result, x: sp.Symbol, given: dict[str, sp.Expr]) -> tuple[float, float]:
    low, high = -np.inf, np.inf
    for condition in result.evaluable.assumptions:
        if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) and not condition.has(sp.Integral):
            if condition.gts == x and not condition.lts.has(x):
                low = max(low, as_float(condition.lts, "an end", given))
            elif condition.lts == x and not condition.gts.has(x):
                high = min(high, as_float(condition.gts, "an end", given))
    if np.isinf(low) and np.isinf(high):
        return -DEFAULT_WIDTH / 2, DEFAULT_WIDTH / 2
    return (high - DEFAULT_WIDTH if np.isinf(low) else low), (
        low + DEFAULT_WIDTH if np.isinf(high) else high
    )
