"""A Result, or what was computed from Results, as a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.answers import Goal
from codegen.functions.formula import Source
from codegen.functions.function import Function, lambdify
from derive.core.result import Result
from derive.errors import InputError
from derive.text.expressions import ExprLike, Values, as_float, named_values
from sojourn.plots import draw

POINTS = 301
DEFAULT_WIDTH = 4.0  # shown of an interval that has no end
UNSEEN_MASS = 1e-3  # of a density, on each side of what is shown
SEARCHED = np.geomspace(1e-3, 1e4, 141)  # distances at which a density is looked for
POLE = 5.0  # a few values this many times beyond the range of the rest run off the axes


@draw.register(Result)
@draw.register(sp.Expr)
def _(
    result: Any,
    ax: Any,
    *,
    params: Values | None = None,
    span: tuple[ExprLike, ExprLike] | None = None,
    **style: Any,
) -> None:
    """Against the one symbol that `params` leaves free, over `span` or else where it holds."""
    source, is_result = Source.of(result), isinstance(result, Result)
    given = named_values(params, source.symbols)
    free = [name for name in source.symbols if name not in given]
    if len(free) != 1:
        raise InputError(
            f"A curve needs one free symbol, and {result.unknown if is_result else 'the formula'} "
            f"has {len(free)} ({', '.join(free) or 'none'}). Give the others values with "
            "params={...}."
        )
    numbers = [float(value) for value in given.values()]
    if span is not None:
        low, high = (as_float(end, "an end of span", given) for end in span)
    else:
        low, high = _where_it_holds(source, free[0], given)
        if np.isinf(high - low) and is_result and _is_density(result):
            rough = Function([*free, *given], source, Goal(None, False, 1e-3, hardware_only=True))
            low, high = _around_the_mass(lambda x: rough(x, *numbers), low, high)
        low, high = _finite(low, high)
    # Off the ends, where a formula may be singular or excluded.
    points = low + (high - low) * np.linspace(1e-6, 1 - 1e-6, POINTS)
    values, is_first = lambdify([*free, *given], result)(points, *numbers), not ax.has_data()
    ax.plot(points, values, **style)
    ax.set(xlabel=_as_text(free[0]), ylabel=_as_text(str(result.unknown)) if is_result else "")
    if is_first:
        _cut_off_poles(ax, values)


def _as_text(label: str) -> str:
    return label.replace("$", r"\$")


def _where_it_holds(source: Source, name: str, given: dict[str, sp.Expr]) -> tuple[float, float]:
    low, high = -np.inf, np.inf
    for condition in (requirement.condition for requirement in source.requirements):
        if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge) and not condition.has(sp.Integral):
            below, above = (
                {s.name for s in side.free_symbols} for side in (condition.lts, condition.gts)
            )
            if condition.gts.is_Symbol and name in above - below:
                low = max(low, as_float(condition.lts, "an end", given))
            elif condition.lts.is_Symbol and name in below - above:
                high = min(high, as_float(condition.gts, "an end", given))
    return low, high


def _finite(low: float, high: float) -> tuple[float, float]:
    if np.isinf(low) and np.isinf(high):
        return -DEFAULT_WIDTH / 2, DEFAULT_WIDTH / 2
    return (high - DEFAULT_WIDTH if np.isinf(low) else low), (
        low + DEFAULT_WIDTH if np.isinf(high) else high
    )


def _is_density(result: Result) -> bool:
    return result.quantity is not None and result.quantity.name.endswith(("density", "pdf"))


def _around_the_mass(density: Callable[..., Any], low: float, high: float) -> tuple[float, float]:
    """With each infinite end moved to where the mass runs out, if that is found."""
    origin = next((end for end in (low, high) if np.isfinite(end)), 0.0)
    points = origin + np.concatenate([-SEARCHED[::-1], SEARCHED])
    points, ends = points[(low < points) & (points < high)], (low, high)
    for _ in range(2):  # coarsely, and then within what was found
        mass = np.cumsum(np.nan_to_num(density(points), posinf=0) * np.gradient(points))
        if not mass[-1] > 0:
            return low, high
        first, last = np.searchsorted(mass, mass[-1] * np.array([UNSEEN_MASS, 1 - UNSEEN_MASS]))
        if last == len(points) - 1 and np.isinf(high) and ends == (low, high):
            return low, high  # it is no density in this symbol
        ends = points[max(first - 1, 0)], points[min(last + 1, len(points) - 1)]
        points = np.linspace(*ends, len(SEARCHED))
    return ends[0] if np.isinf(low) else low, ends[1] if np.isinf(high) else high


def _cut_off_poles(ax: Any, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if finite.size < POINTS // 10:
        return
    # A pole is a spike at a single point; a narrow peak or a steep rise has neighbours.
    low, *_, high = np.sort(finite)[1:-1]
    if high > low and np.ptp(finite) > POLE * (high - low):
        low, high = np.quantile(finite, [0.01, 0.99])
        ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
