"""The value at a point where a formula reads 0/0 or inf - inf, found by approaching it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal

import sympy as sp

# The value at an exact point, to more than the digits wanted; None if there is none.
ValueAt = Callable[[list[sp.Expr]], Decimal | None]


def limit(
    value_at: ValueAt,
    point: list[sp.Expr],
    slots: Sequence[int],
    depths: Sequence[int],
    digits: int,
) -> Decimal | None:
    """Approach from both sides, along one argument and then along all, to 10**-depth each time.

    A side on which the formula has no value is passed over.
    """
    for moved in dict.fromkeys([*((slot,) for slot in slots), tuple(slots)]):
        sides = (_one_sided(value_at, point, moved, side, depths, digits) for side in (1, -1))
        if found := [value for value in sides if value is not None]:
            return found[0] if _agree(found[0], found[-1], digits) else None
    return None


def _agree(a: Decimal, b: Decimal, digits: int) -> bool:
    return a == b or abs(a - b).scaleb(digits) < abs(a)


def _one_sided(
    value_at: ValueAt,
    point: list[sp.Expr],
    moved: Sequence[int],
    side: int,
    depths: Sequence[int],
    digits: int,
) -> Decimal | None:
    values: list[Decimal] = []
    for depth in depths:
        near = list(point)
        for slot in moved:
            step, at = sp.Rational(slot + 7, 7 * 10**depth), point[slot]  # off every diagonal
            near[slot] = sp.sign(at) / step if at.is_infinite else at + side * step * (abs(at) or 1)
        if (value := value_at(near)) is None:
            return None
        if values and _agree(values[-1], value, digits):
            return +value
        values.append(value)
    growth = values[-1] / values[-2]
    if abs(growth) < Decimal("1e-6"):
        return Decimal(0)
    return values[-1] * Decimal("inf") if growth > Decimal("1.5") else None
