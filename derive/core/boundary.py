"""What an end of an interval does to the paths that reach it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import sympy as sp

from derive.errors import InputError
from derive.text.expressions import ExprLike, as_expr

SIDES = ("lower", "upper")


@dataclass(frozen=True, init=False, repr=False)
class Boundary:
    """An end of an interval. Each kind is a subclass, whose fields are expressions."""

    point: sp.Expr
    word: ClassVar[str]
    lets_out: ClassVar[bool]  # whether a path can leave by it

    def __init__(self, point: ExprLike) -> None:
        vars(self).update(point=as_expr(point, "the end"))

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        """The point, then whatever else the kind takes.

        :meta private:
        """
        return tuple(getattr(self, field.name) for field in fields(self))

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Self:
        """The same kind of end, with `change` applied to each part.

        :meta private:
        """
        return type(self)(*map(change, self.parts))

    def condition(self, diffusivity: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """u and its derivative inwards, up to a factor, where L u = rate u and leaving gives 0.

        :meta private:
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self.parts))})"


class Absorbing(Boundary):
    """An end at which the path leaves. A plain point stands for one."""

    word, lets_out = "absorbing", True

    def condition(self, diffusivity: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.S.One


class Unimposed(Absorbing):
    """The edge of a model's own range, which sends paths back if they can and do come back."""


class Reflecting(Boundary):
    """An end that turns the path back: the slope of every solution vanishes there.

    Parameters
    ----------
    point : number, text or expression
        Where the end is.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Exit(sj.SDE(0), sj.Reflecting(0), 1).mean_time().subs({"x": 0})
    1
    """

    word, lets_out = "reflecting", False

    def condition(self, diffusivity: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.One, sp.S.Zero


@dataclass(frozen=True, init=False, repr=False)
class Elastic(Boundary):
    """An end that reflects, and absorbs at `rate` for each unit of local time there.

    With D = noise²/2 and ∂ the derivative inwards, D ∂u = rate (u - its value on leaving). A path
    that is absorbed has left by this end.

    Parameters
    ----------
    point : number, text or expression
        Where the end is.
    rate : number, text or expression
        A length per unit time, 0 or more. At 0 the end reflects.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Exit(sj.SDE(0), sj.Elastic(0, 2), sj.Reflecting(1)).mean_time().subs({"x": 0})
    1/2
    """

    rate: sp.Expr
    word, lets_out = "elastic", True

    def __init__(self, point: ExprLike, rate: ExprLike) -> None:
        super().__init__(point)
        vars(self).update(rate=not_negative(rate, "the rate of an elastic end"))

    def condition(self, diffusivity: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return diffusivity, self.rate


@dataclass(frozen=True, init=False, repr=False)
class Sticky(Boundary):
    """An end at which paths spend `length` times their local time there, and then go on.

    With D = noise²/2 and ∂ the derivative inwards, D ∂u = length L u.

    Parameters
    ----------
    point : number, text or expression
        Where the end is.
    length : number, text or expression
        0 or more. At 0 the end reflects.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Exit(sj.SDE(0), sj.Sticky(0, 3), 1).mean_time().subs({"x": 0})
    7
    """

    length: sp.Expr
    word, lets_out = "sticky", False

    def __init__(self, point: ExprLike, length: ExprLike) -> None:
        super().__init__(point)
        vars(self).update(length=not_negative(length, "the length of a sticky end"))

    def condition(self, diffusivity: sp.Expr, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return diffusivity, self.length * rate


Ends = tuple[Boundary, Boundary]


def as_boundary(end: Boundary | ExprLike, what: str = "the end") -> Boundary:
    """The end itself, or an absorbing one at a plain point."""
    return end if isinstance(end, Boundary) else Absorbing(as_expr(end, what))


def not_negative(value: ExprLike, what: str) -> sp.Expr:
    """A rate or a length. Refuses one that is seen to be negative or infinite."""
    size = as_expr(value, what)
    if size.is_extended_negative or size.is_infinite or size.has(sp.I):
        raise InputError(f"{what.capitalize()} is {size}. Give a finite real value, 0 or more.")
    return size


def read_side(side: object) -> int:
    """0 for "lower" and 1 for "upper"."""
    if not isinstance(side, str) or side not in SIDES:
        raise InputError(f"Unknown side {side!r}. Use 'lower' or 'upper'.")
    return SIDES.index(side)
