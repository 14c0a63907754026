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


def period_of(expression: sp.Basic, x: sp.Symbol) -> sp.Expr | None:
    """A period, of either sign, that the waves and stairs of the expression are seen to give it."""
    periods = []
    for node in expression.atoms(*CIRCULAR, sp.floor, sp.ceiling, sp.frac, sp.Mod):
        turn = 2 * sp.pi if isinstance(node, CIRCULAR) else (*node.args, sp.S.One)[1]
        if line := linear(node.args[0], x):
            periods.append(turn / line[0])
    ratios = [period / periods[0] for period in periods]
    if not periods or not all(ratio.is_Rational for ratio in ratios):
        return None
    period = periods[0] * sp.ilcm(1, *(abs(ratio.p) for ratio in ratios))
    return period if has_period(expression, x, period) else None


def has_period(expression: sp.Basic, x: sp.Symbol, period: sp.Expr) -> bool:
    """Whether the expression is shown to repeat itself."""

    def plain(part: sp.Basic) -> sp.Basic:
        stairs = (sp.floor, sp.ceiling, sp.frac, *CIRCULAR)
        part = part.replace(lambda n: isinstance(n, stairs), lambda n: n.func(expand(n.args[0])))
        part = part.replace(lambda n: n.is_Relational, lambda n: n.func(expand(n.lhs - n.rhs), 0))
        return part.replace(lambda n: n.is_Add or n.is_Mul, expand)

    return bool(plain(expression.xreplace({x: x + period})) == plain(expression))
