"""The increasing and decreasing solutions in closed form, joined across kinks and jumps."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from derive.core.steps import Step, equation
from derive.diffusion.model import End
from derive.diffusion.pair import Pair
from derive.symbolic.algebra import (
    Undecided,
    common_factor,
    exponential,
    factor,
    merge_powers,
    tidy,
)
from derive.symbolic.asymptotics import limit
from derive.symbolic.identity import is_zero
from derive.symbolic.kinks import Interval, joined, pieces
from derive.symbolic.reduction import Equation, reduce
from derive.symbolic.substitution import at

if TYPE_CHECKING:
    from derive.diffusion.green import Green

MAX_PIECES = 4  # the formula doubles in length with each


class Piece:
    """The general solution where the coefficients are smooth. A solution is a pair of weights."""

    def __init__(self, pair: ClosedPair, span: Interval, pull: sp.Expr, sink: sp.Expr) -> None:
        self.span, self.x, self.cases, self._pair = span, pair.x, pair.green.cases, pair
        self.reduced = reduce(pull, sink, self.x, span, self.cases, self._has_flux)
        self.solutions, self.w = self.reduced.solutions, self.reduced.equation.w
        self.basis = [self.in_x(y) for y in self.solutions.pair]

    def _image(self, end: End, equation: Equation) -> sp.Expr:
        return limit(equation.forward, self.x, *end, self.cases)

    def _has_flux(self, point: sp.Expr, equation: Equation) -> bool | None:
        for end, side in zip(self._pair.diffusion.ends, self._pair.sides, strict=True):
            if side.is_open and end.point in self.span and self._image(end, equation) == point:
                return bool(side.value == 0)
        return None

    def in_x(self, y: sp.Expr) -> sp.Expr:
        u = merge_powers(self.reduced.envelope * y).xreplace(
            {self.w: self.reduced.equation.forward}
        )
        u = u.replace(sp.exp, lambda exponent: exponential(exponent, self.x))
        return merge_powers(_with_single_powers(u))

    def _own(self, end: End) -> int:
        """Which end of the classical equation's stretch this open end is."""
        if (image := self._image(end, self.reduced.equation)) not in self.solutions.stretch:
            raise Undecided
        return self.solutions.stretch.index(image)

    def from_open(self, end: End) -> sp.Expr:
        return self.basis[self._own(end)]

    def at_open(self, u: sp.Expr, end: End) -> sp.Expr:
        """The value of a solution at an open end."""
        forward = {self.w: self.reduced.equation.forward}
        near = self.solutions.near[self._own(end)].items()
        leading = {_with_single_powers(f.xreplace(forward)): g.xreplace(forward) for f, g in near}
        positive = sp.expand_power_base(u.xreplace(leading), force=True)
        return limit(merge_powers(positive), self.x, *end, self.cases)

    def through(self, point: sp.Expr, value: sp.Expr, slope: sp.Expr) -> sp.Expr:
        """The solution with this value and slope at the point."""
        simple = self.solutions.from_point(at(self.reduced.equation.forward, self.x, point))
        u, v = [self.in_x(y) for y in simple] if simple else self.basis
        (u0, u1), (v0, v1) = (
            (at(f, self.x, point), at(f.diff(self.x), self.x, point)) for f in (u, v)
        )
        wronskian = u1 * v0 - u0 * v1 if simple else at(self.wronskian, self.x, point)
        first, second = (slope * v0 - value * v1) / wronskian, (value * u1 - slope * u0) / wronskian
        return common_factor(merge_powers(tidy(first) * u + tidy(second) * v))

    @cached_property
    def shape(self) -> sp.Expr:
        """What the Wronskian of any two solutions is proportional to."""
        slope = self.reduced.equation.forward.diff(self.x)
        return merge_powers(self.in_x(self.reduced.envelope) * slope)

    @property
    def wronskian(self) -> sp.Expr:
        return self.solutions.wronskian * self.shape


def _with_single_powers(expression: sp.Expr) -> sp.Expr:
    """(x^p)^q as x^(p q). Every such base is a distance, so positive."""
    return expression.replace(
        lambda e: e.is_Pow and e.base.is_Pow and not e.base.exp.is_even,
        lambda e: e.base.base ** factor(e.base.exp * e.exp),
    )


class ClosedPair(Pair):
    """Raises Undecided where the equation does not reduce."""

    is_closed = True

    def __init__(self, green: Green, rate: sp.Expr) -> None:
        super().__init__(green, rate)
        diffusion, cases = self.diffusion, green.cases
        ratios = sp.Tuple(2 * diffusion.drift / diffusion.variance, 2 * rate / diffusion.variance)
        whole = Interval(diffusion.lower, diffusion.upper)
        parts = [
            (_clipped(span, whole, green), formulas)
            for span, formulas in pieces(ratios, self.x, diffusion.span, cases)
        ]
        inside = [(span, formulas) for span, formulas in parts if span is not None]
        # SymPy evaluates special functions of numbers again at every step of a join.
        is_dear = (
            len(inside) > 1
            and not rate.free_symbols - {self.x}
            and any(f.has(self.x) for _, f in inside)
        )
        if is_dear or len(inside) > MAX_PIECES:
            raise Undecided
        self.pieces = [Piece(self, span, *formulas) for span, formulas in inside]
        self._ratios = ratios
        for piece in self.pieces:
            text = (
                f"The homogeneous equation reduces to {piece.solutions.name}, with these solutions."
            )
            general = sp.Add(*(sp.Symbol(f"C_{i}") * u for i, u in enumerate(piece.basis, 1)))
            if piece.solutions.wronskian != 0:
                green.steps.append(Step(text, equation(sp.Function("w")(self.x), general)))

    def _continued(self, u: sp.Expr, way: list[Piece], inward: int) -> list[sp.Expr]:
        """A solution on the first piece, and on each of the others with its slope unbroken."""
        found = [u]
        for piece in way[1:]:
            cut = piece.span[inward < 0]
            value, slope = (at(f, self.x, cut) for f in (found[-1], found[-1].diff(self.x)))
            found.append(piece.through(cut, value, slope))
        return found[::inward]

    def _by_piece(self, end: End) -> list[sp.Expr]:
        side, way = self.sides[end.index], self.pieces[:: end.inward]
        if side.is_open:
            return self._continued(way[0].from_open(end), way, end.inward)
        first = way[0].through(end.point, side.value, end.inward * side.slope)
        if len(way) == 1:
            first = first.as_independent(self.x, as_Add=False)[1]
        return self._continued(first, way, end.inward)

    def _joined(self, parts: list[sp.Expr]) -> sp.Expr:
        return joined([(p.span, u) for p, u in zip(self.pieces, parts, strict=True)], self.x)

    def meeting(self, end: End) -> sp.Expr:
        return self._joined(self._by_piece(end))

    def _normalised(self, parts: list[sp.Expr], end: End) -> list[sp.Expr]:
        last = -end.index
        if self.sides[end.index].is_open:
            unit = self.pieces[last].at_open(parts[last], end)
        else:
            unit = self.on_leaving(parts[last], end)
        if unit == 0 or unit.has(sp.oo, -sp.oo, sp.nan, sp.zoo):
            raise Undecided
        return [merge_powers(u / unit) for u in parts]

    def leaving(self, end: End) -> sp.Expr:
        other = self.diffusion.ends[1 - end.index]
        return self._joined(self._normalised(self._by_piece(other), end))

    def leaving_either(self) -> sp.Expr:
        """A symmetric problem has the even solution."""
        lower, upper = self.diffusion.ends
        centre = (lower.point + upper.point) / 2
        if not self._is_symmetric(centre):
            return super().leaving_either()
        above = [
            piece for piece in self.pieces if self.green.cases.sign(piece.span.upper - centre) > 0
        ]
        parts = self._continued(above[0].through(centre, sp.S.One, sp.S.Zero), above, 1)
        parts = self._normalised(parts, upper)
        u = joined([(p.span, part) for p, part in zip(above, parts, strict=True)], self.x)
        if len(self.pieces) == 1:
            return u
        return at(u, self.x, centre + sp.Abs(self.x - centre))

    def _is_symmetric(self, centre: sp.Expr) -> bool:
        if not centre.is_finite or self.sides[0][2:] != self.sides[1][2:]:
            return False
        pull, sink = self._ratios
        mirror = {self.x: 2 * centre - self.x}
        return is_zero(pull + pull.xreplace(mirror)) and is_zero(sink - sink.xreplace(mirror))

    def wronskian(self) -> sp.Expr:
        lower, upper = self.diffusion.ends
        piece, rising, falling = self.pieces[0], self._by_piece(lower)[0], self._by_piece(upper)[0]
        if rising in piece.basis and falling in piece.basis:
            value = piece.wronskian * (piece.basis.index(falling) - piece.basis.index(rising))
        else:
            plain = [end for end in (*piece.span,) if self.diffusion.is_plain(end)]
            if not plain:
                raise Undecided
            ratio = (rising.diff(self.x) * falling - rising * falling.diff(self.x)) / piece.shape
            value = tidy(at(ratio, self.x, plain[0])) * piece.shape
        parts = [value]
        for piece in self.pieces[1:]:
            parts.append(at(parts[-1] / piece.shape, self.x, piece.span.lower) * piece.shape)
        return self._joined(parts)


def _clipped(span: Interval, whole: Interval, green: Green) -> Interval | None:
    """The part of a span that is between the ends, in this case."""

    def is_below(first: sp.Expr, second: sp.Expr) -> bool:
        if first.is_infinite or second.is_infinite:
            return bool(first != second and (first == -sp.oo or second == sp.oo))
        return green.cases.sign(second - first) > 0

    outer = green.diffusion.span
    lower = (
        span.lower
        if span.lower != outer.lower and is_below(whole.lower, span.lower)
        else whole.lower
    )
    upper = (
        span.upper
        if span.upper != outer.upper and is_below(span.upper, whole.upper)
        else whole.upper
    )
    return Interval(lower, upper) if is_below(lower, upper) else None
