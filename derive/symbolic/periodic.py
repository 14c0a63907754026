"""The points at which a circular function of a line takes a value."""

from typing import NamedTuple

import sympy as sp

from derive.symbolic.algebra import Undecided, expand, linear
from derive.symbolic.substitution import at

MAX_PERIODS = 16
CIRCULAR = (sp.sin, sp.cos, sp.tan, sp.cot)


class Lattice(NamedTuple):
    """The points first + n period, for every whole n. The period may be negative."""

    first: sp.Expr
    period: sp.Expr

    @property
    def is_number(self) -> bool:
        return bool(self.first.is_number and self.period.is_number)

    def point(self, n: sp.Expr | int) -> sp.Expr:
        return expand(self.first + n * self.period)

    def position(self, point: sp.Expr) -> sp.Expr:
        """The n, whole or not, of a point."""
        return expand((point - self.first) / self.period)

    def between(self, lower: sp.Expr, upper: sp.Expr) -> list[sp.Expr]:
        """Points that include all those in [lower, upper]. Raises Undecided if they are many."""
        if not all(n.is_number and n.is_finite for n in (*self, lower, upper)):
            raise Undecided
        first, last = sorted(sp.floor(self.position(end)) for end in (lower, upper))
        if last - first > MAX_PERIODS:
            raise Undecided
        return [self.point(n) for n in range(first, last + 1)]

    def around(self, centre: sp.Expr) -> list[sp.Expr]:
        """At least two points on each side of the centre. Raises Undecided if that is unknown."""
        n = sp.floor(self.position(centre))
        if not n.is_Integer:
            raise Undecided
        return [self.point(n + step) for step in (0, 1, -1, 2, -2)]


def crossings(wave: sp.Expr, target: sp.Expr, x: sp.Symbol) -> list[Lattice]:
    """Where a sine, cosine, tangent or cotangent equals a number. May raise Undecided."""
    line = linear(wave.args[0], x)
    if not line or not target.is_number:
        raise Undecided
    if isinstance(wave, sp.tan | sp.cot):
        angles, turn = [(sp.atan if isinstance(wave, sp.tan) else sp.acot)(target)], sp.pi
    elif abs(target) > 1:
        return []
    else:
        angle = (sp.asin if isinstance(wave, sp.sin) else sp.acos)(target)
        mirrored = sp.pi - angle if isinstance(wave, sp.sin) else -angle
        angles = [angle] if target in (-1, 0, 1) else [angle, mirrored]
        turn = sp.pi if target == 0 else 2 * sp.pi
    return [Lattice((angle - line[1]) / line[0], turn / line[0]) for angle in angles]


def at_phase(expression: sp.Expr, x: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """The expression at a point, with angles multiplied out so that whole turns drop."""
    return at(expression, x, point).replace(
        lambda node: isinstance(node, CIRCULAR), lambda node: node.func(expand(node.args[0]))
    )
