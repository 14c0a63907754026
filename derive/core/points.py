"""The ends, levels and starts of a scalar problem: read, matched by name and checked."""

from __future__ import annotations

import sympy as sp

from derive.core.boundary import Absorbing, Boundary, Ends, Reflecting
from derive.errors import InputError
from derive.sde import SDE
from derive.text.expressions import ExprLike, as_expr, symbols_by_name, unify

# For each value of the keyword `reflecting`, whether the lower and the upper end reflect.
REFLECTING: dict[str | None, tuple[bool, ...]] = {
    None: (False, False),
    "lower": (True, False),
    "upper": (False, True),
}


def read_points(sde: SDE, **points: ExprLike) -> list[sp.Expr]:
    """The points as expressions in the model's own symbols; each keyword names one in errors."""
    if not isinstance(sde, SDE):
        raise InputError(f"The model is a {type(sde).__name__}. Give an SDE, such as SDE('-x').")
    sde.require_scalar("An exit or threshold problem")
    read = [as_expr(value, f"the {name.replace('_', ' ')}") for name, value in points.items()]
    for name, point in zip(points, read, strict=True):
        if sde.state.name in symbols_by_name(point) or point.has(sp.I):
            raise InputError(
                f"The {name.replace('_', ' ')} is {point}. It must be real and cannot hold the "
                f"state {sde.state}; use a number or another name."
            )
    return list(unify(sde.time, *sde.parameters, *read)[-len(read) :])


def read_ends(sde: SDE, lower: ExprLike, upper: ExprLike, reflecting: str | None) -> Ends:
    """The two ends of an interval, each given as a point or as a Boundary."""
    given = (lower, upper)
    lower, upper = (end.point if isinstance(end, Boundary) else end for end in given)
    points = read_points(sde, lower_end=lower, upper_end=upper)
    if not is_in_order(*points):
        raise InputError(
            f"The ends are in the wrong order: lower = {points[0]}, upper = {points[1]}. "
            "Make lower < upper."
        )
    if not isinstance(reflecting, str | None) or reflecting not in REFLECTING:
        raise InputError(f"Cannot reflect at {reflecting!r}. Use 'lower', 'upper' or None.")
    first, second = (
        (Reflecting if reflects or isinstance(end, Reflecting) else Absorbing)(point)
        for end, point, reflects in zip(given, points, REFLECTING[reflecting], strict=True)
    )
    if not (first.lets_out or second.lets_out):
        raise InputError("Both ends reflect, so no path leaves. Let one of them absorb.")
    return first, second


def parameters_of(sde: SDE, *points: sp.Expr) -> tuple[sp.Symbol, ...]:
    """The symbols of a problem other than state and time, in order of name."""
    found = symbols_by_name(*sde.parameters, *points).values()
    return tuple(symbol for symbol in found if symbol.name != sde.time.name)


def is_in_order(lower: sp.Expr, upper: sp.Expr) -> bool:
    """False if lower < upper is seen to fail."""
    return lower != sp.oo and upper != -sp.oo and not (upper - lower).is_extended_nonpositive


def model_with(sde: SDE, values: dict[str, sp.Expr]) -> SDE:
    """The model with those of the values put in that are its own parameters."""
    return sde.subs({s.name: values[s.name] for s in sde.parameters if s.name in values})


def require_inside(x0: float, lower: float, upper: float) -> None:
    """Refuse ends in the wrong order, and a start that is not between them."""
    if not lower < upper:
        raise InputError(
            f"The lower end, {lower:g}, is not below the upper end, {upper:g}. Swap them."
        )
    if not lower <= x0 <= upper:
        raise InputError(
            f"The start, {x0:g}, is outside the interval from {lower:g} to {upper:g}. "
            "Start between the ends."
        )
