"""Expressions that change formula: Piecewise, |x|, sign, Heaviside, Min and Max."""

from collections.abc import Callable
from functools import cmp_to_key
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases
from derive.symbolic.landmarks import Irregularity, landmarks, switches
from derive.symbolic.zeros import zeros

MAX_PIECES = 12
_KINKED = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)


class Interval(NamedTuple):
    lower: sp.Expr
    upper: sp.Expr

    @property
    def inside(self) -> sp.Expr:
        """Some point between the ends."""
        if self.lower.is_infinite:
            return sp.S.Zero if self.upper.is_infinite else self.upper - 1
        return self.lower + 1 if self.upper.is_infinite else (self.lower + self.upper) / 2


LINE = Interval(-sp.oo, sp.oo)


def truth(condition: sp.Basic, sign: Callable[[sp.Expr], int]) -> bool:
    """Whether a condition holds, given a way to find signs."""
    if condition.is_Relational:
        return bool(condition.func(sign(condition.lhs - condition.rhs), 0))
    if isinstance(condition, sp.And | sp.Or):
        combine = all if isinstance(condition, sp.And) else any
        return combine(truth(part, sign) for part in condition.args)
    if condition.args:
        return bool(condition.func(*(truth(part, sign) for part in condition.args)))
    return bool(condition)


def _by_sign(sign: Callable[[sp.Expr], int]) -> Any:
    """A sort key for expressions whose differences have known signs."""

    def compare(first: sp.Expr, second: sp.Expr) -> int:
        return sign(first - second)

    return cmp_to_key(compare)


def smooth(expression: sp.Basic, x: sp.Symbol | None, sign: Callable[[sp.Expr], int]) -> sp.Expr:
    """The formula that holds where switches in x, or all, have the signs that `sign` gives."""

    def resolved_sign(switch: sp.Expr) -> int:
        return sign(resolved(switch))

    def resolved(node: sp.Basic) -> sp.Expr:
        if (
            isinstance(node, sp.Integral | sp.Lambda)
            or not node.has(*_KINKED)
            or not (x is None or node.has(x))
        ):
            return node
        if isinstance(node, sp.Piecewise):
            for value, condition in node.args:
                if truth(condition, resolved_sign):
                    return resolved(value)
            return sp.nan
        parts = [resolved(argument) for argument in node.args]
        if isinstance(node, sp.Min | sp.Max):
            extreme = min if isinstance(node, sp.Min) else max
            return extreme(parts, key=_by_sign(sign))
        if isinstance(node, sp.Abs):
            return sign(parts[0]) * parts[0]
        if isinstance(node, sp.sign | sp.Heaviside):
            return node.func(sign(parts[0]), *parts[1:])
        return node.func(*parts)

    return resolved(expression)


def in_case(expression: sp.Basic, x: sp.Symbol | None, cases: Cases) -> sp.Expr:
    """The expression with each Piecewise on parameters replaced by the branch of this case."""

    def resolved(node: sp.Basic) -> sp.Expr:
        if not node.has(sp.Piecewise):
            return node
        if isinstance(node, sp.Piecewise) and not varies(node.args[0]):
            (value, condition), *others = node.args
            if holds_in(condition, cases):
                return resolved(value)
            return resolved(sp.Piecewise(*others)) if others else sp.nan
        if isinstance(node, sp.Integral):
            bound.update(node.variables)
        return node.func(*map(resolved, node.args))

    def varies(branch: sp.Basic) -> bool:
        comparisons = branch.args[1].atoms(Relational)
        return any(c.free_symbols & bound and not c.has(sp.Integral) for c in comparisons)

    bound = {x}
    return resolved(cases.apply(expression))


def holds_in(condition: sp.Basic, cases: Cases) -> bool:
    """Whether a condition on parameters holds in this case, branching if need be."""
    if isinstance(condition, sp.And | sp.Or):
        combine = all if isinstance(condition, sp.And) else any
        return combine(holds_in(part, cases) for part in condition.args)
    if condition.is_Relational and condition.has(sp.Integral):
        converges = isinstance(condition, sp.Lt | sp.Gt)
        return cases.holds(condition if converges else condition.negated) == converges
    if isinstance(condition, sp.Eq | sp.Ne):
        return cases.is_zero(condition.lhs - condition.rhs) == isinstance(condition, sp.Eq)
    return truth(condition, cases.sign)


def pieces(
    expression: sp.Expr, x: sp.Symbol, interval: Interval, cases: Cases
) -> list[tuple[Interval, sp.Expr]]:
    """The smooth formulas that make up the expression, in order. May raise Undecided."""
    if stairs := landmarks(expression, x, Irregularity.STAIR):  # other switches may hold them
        steps = _between_zeros(stairs, x, interval, cases)
        levels = ((span, _on_one_stair(expression, x, point)) for span, point in steps)
        return [piece for span, level in levels for piece in pieces(level, x, span, cases)]
    return [
        (span, smooth(expression, x, lambda g, point=point: cases.sign(g.xreplace(point))))  # type: ignore[misc]
        for span, point in _between_zeros(switches(expression, x), x, interval, cases)
    ]


def _between_zeros(
    parts: list[sp.Expr], x: sp.Symbol, interval: Interval, cases: Cases
) -> list[tuple[Interval, dict[sp.Symbol, sp.Expr]]]:
    """The stretches between the zeros of the parts, each with a point in it."""
    cuts: list[sp.Expr] = []
    for switch in parts:
        for zero in zeros(switch, x, *interval):
            possibly_inside = all(
                1 in cases.known(gap) for gap in (zero - interval.lower, interval.upper - zero)
            )
            if possibly_inside and all(zero != cut for cut in cuts):
                cuts.append(zero)
    if len(cuts) >= MAX_PIECES:
        raise Undecided
    cuts.sort(key=_by_sign(cases.sign))
    # A cut that depends on parameters may lie beyond an end, so sample next to the cut.
    sampled = [
        end if all(c.is_number for c in cuts) else side
        for end, side in zip(interval, LINE, strict=True)
    ]
    spans, around = (pairwise([ends[0], *cuts, ends[1]]) for ends in (interval, sampled))
    return [(Interval(*s), {x: Interval(*a).inside}) for s, a in zip(spans, around, strict=True)]


def _on_one_stair(expression: sp.Expr, x: sp.Symbol, point: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The expression with floor, ceiling, frac and Mod as they read around the point."""

    def resolved(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.floor | sp.ceiling):
            return node.xreplace(point)
        value, period = (*node.args, sp.S.One)[:2]
        return value - period * sp.floor((value / period).xreplace(point))

    stairs = (sp.floor, sp.ceiling, sp.frac, sp.Mod)
    return expression.replace(lambda node: isinstance(node, stairs) and node.has(x), resolved)


def joined(parts: list[tuple[Interval, sp.Expr]], x: sp.Symbol) -> sp.Expr:
    """The Piecewise of formulas on consecutive intervals."""
    *others, (_, last) = parts
    return sp.Piecewise(*((formula, x < span.upper) for span, formula in others), (last, True))


def as_steps(expression: sp.Expr) -> sp.Expr:
    """Each Piecewise as a sum over unit steps, which is equal to it but at single points.

    SymPy lifts a Piecewise out of any condition that holds it, even out of an integral.
    """

    def indicator(condition: sp.Basic) -> sp.Expr:
        if isinstance(condition, sp.And | sp.Or):
            combine = sp.Min if isinstance(condition, sp.And) else sp.Max
            return combine(*map(indicator, condition.args), evaluate=False)
        if condition.is_Relational and not isinstance(condition, sp.Eq | sp.Ne):
            return sp.Heaviside(condition.gts - condition.lts)
        return sp.S(int(condition == sp.true or isinstance(condition, sp.Ne)))

    def summed(*branches: sp.Tuple) -> sp.Expr:
        total = sp.S.Zero
        for value, condition in reversed(branches):
            total += (value - total) * indicator(condition.to_nnf())
        return total

    return expression.replace(sp.Piecewise, summed)
