"""The ends, levels and starts of a scalar problem: read, matched by name and checked."""

from __future__ import annotations

from typing import TypeVar

import sympy as sp

from derive.core.boundary import Absorbing, Ends, Reflecting, as_boundary, not_negative
from derive.core.events import Events
from derive.core.model import Model
from derive.errors import InputError
from derive.text.expressions import ExprLike, as_expr, symbols_by_name, unify

AnyModel = TypeVar("AnyModel", bound=Model)

# For each value of the keyword `reflecting`, whether the lower and the upper end reflect.
REFLECTING: dict[str | None, tuple[bool, ...]] = {
    None: (False, False),
    "lower": (True, False),
    "upper": (False, True),
    "both": (True, True),
}


def read_points(sde: Model, **points: ExprLike) -> list[sp.Expr]:
    """The points as expressions in the model's own symbols; each keyword names one in errors."""
    if not isinstance(sde, Model):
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


def read_ends(sde: Model, lower: ExprLike, upper: ExprLike, reflecting: str | None) -> Ends:
    """The two ends of an interval, each given as a point or as a Boundary."""
    if not isinstance(reflecting, str | None) or reflecting not in REFLECTING:
        raise InputError(f"Cannot reflect at {reflecting!r}. Use 'lower', 'upper', 'both' or None.")
    given = [as_boundary(lower, "the lower end"), as_boundary(upper, "the upper end")]
    points = read_points(sde, lower_end=given[0].point, upper_end=given[1].point)
    if not is_in_order(*points):
        raise InputError(
            f"The ends are in the wrong order: lower = {points[0]}, upper = {points[1]}. "
            "Make lower < upper."
        )
    ends = []
    for end, point, reflects in zip(given, points, REFLECTING[reflecting], strict=True):
        if reflects and not isinstance(end, Absorbing | Reflecting):
            raise InputError(f"The end {end!r} is also said to reflect. Leave out reflecting=.")
        others = [read_points(sde, **{f"value_of_{end.word}_end": p})[0] for p in end.parts[1:]]
        if others and point.is_infinite:
            raise InputError(f"Paths cannot reach {end!r}. Give it a finite point.")
        ends.append((Reflecting if reflects else type(end))(point, *others))
    return ends[0], ends[1]


def refuse_point_sink(rate: sp.Expr) -> None:
    if rate.has(sp.DiracDelta):
        raise InputError(
            "A rate cannot hold DiracDelta. At an end, use Elastic. Inside, give the sink a small "
            "width, as in Piecewise((k/(2*w), abs(x - a) < w), (0, True))."
        )


def read_events(sde: Model, ends: Ends, killing: ExprLike, resetting: object) -> Events:
    """The keywords `killing` and `resetting`, checked as far as they are numbers."""
    rate = not_negative(0 if killing is None else killing, "the killing rate")
    refuse_point_sink(rate)
    rate = unify(sde.state, sde.time, *sde.parameters, rate)[-1]
    if resetting is None:
        return Events(rate)
    if not isinstance(resetting, tuple | list) or len(resetting) != 2:
        raise InputError("resetting is a rate and a point. Write, for example, resetting=(1, 0).")
    pace, point = read_points(sde, resetting_rate=resetting[0], reset_point=resetting[1])
    gaps = (point - ends[0].point, ends[1].point - point)
    if point.is_infinite or any(gap.is_extended_negative for gap in gaps):
        raise InputError(
            f"The reset point {point} is outside the interval from {ends[0].point} to "
            f"{ends[1].point}. Choose a point between the ends."
        )
    return Events(rate, not_negative(pace, "the resetting rate"), point)


def parameters_of(sde: Model, *points: sp.Expr) -> tuple[sp.Symbol, ...]:
    """The symbols of a problem other than state and time, in order of name."""
    found = symbols_by_name(*sde.parameters, *points).values()
    return tuple(symbol for symbol in found if symbol.name not in (sde.time.name, sde.state.name))


def is_in_order(lower: sp.Expr, upper: sp.Expr) -> bool:
    """False if lower < upper is seen to fail."""
    return lower != sp.oo and upper != -sp.oo and not (upper - lower).is_extended_nonpositive


def model_with(sde: AnyModel, values: dict[str, sp.Expr]) -> AnyModel:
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
