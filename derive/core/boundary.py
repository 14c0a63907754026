"""What an end of an interval does to the paths that reach it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import sympy as sp

from derive.text.expressions import ExprLike, as_expr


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
        """The point, then whatever else the kind takes."""
        return tuple(getattr(self, field.name) for field in fields(self))

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Self:
        """The same kind of end, with `change` applied to each part."""
        return type(self)(*map(change, self.parts))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self.parts))})"


class Absorbing(Boundary):
    """An end at which the path leaves. A plain point stands for one."""

    word, lets_out = "absorbing", True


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


Ends = tuple[Boundary, Boundary]


def as_boundary(end: Boundary | ExprLike) -> Boundary:
    """The end itself, or an absorbing one at a plain point."""
    return end if isinstance(end, Boundary) else Absorbing(end)
