"""Derivatives of numerical solutions and eigenvalues in a parameter, as integrals of the solution.

With u'' + p u' = q u and P' = p, the ratio w = u'/u obeys Riccati's w' + w² + p w = q. Its
variation obeys (u² exp(P) δw)' = exp(P) (u² δq - u u' δp), from the end whose condition u meets.
Then δ log u is the integral of δw from the point where u is 1. An eigenvalue moves so that δw
meets the condition of the other end too, which is the theorem of Hellmann and Feynman.
"""

from __future__ import annotations

import sympy as sp

from derive.symbolic.fundamental import (
    Eigenfunction,
    Eigenvalue,
    FundamentalSolution,
    OnInterval,
    Side,
)
from derive.symbolic.substitution import fresh_symbol, replaced

_JUMPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.Rel)
OFF_CENTRE = sp.Rational(618, 1201)  # of the way across, where symmetry puts no node


class _Variation:
    """Of the equation of `solution`, whose coefficients change as in the formula `equation`."""

    def __init__(
        self, solution: FundamentalSolution, equation: sp.Lambda, symbol: sp.Symbol
    ) -> None:
        self.solution, self.symbol = solution, symbol
        self.y = fresh_symbol("yuv", solution)
        self.z = z = fresh_symbol("zuv", solution, self.y)
        drift, variance, rate = replaced(equation.expr, {equation.variables[0]: z})
        self.pull, self.sink, self.weight = 2 * drift / variance, 2 * rate / variance, 2 / variance

    def u(self, at: sp.Expr) -> sp.Expr:
        kind = Eigenfunction if isinstance(self.solution, Eigenfunction) else FundamentalSolution
        return kind(*self.solution.args[:-1], at)

    def slope(self, at: sp.Expr) -> sp.Expr:
        general = self.u(self.y).slope()
        return type(general)(*general.args[:-1], at)

    def exponent(self, at: sp.Expr) -> sp.Expr:
        """P."""
        if self.pull.is_polynomial(self.z):
            return sp.Poly(self.pull, self.z).integrate().as_expr().xreplace({self.z: at})
        v, sides = fresh_symbol("vw", self.solution, self.y, self.z), self.solution.sides
        origin = self.solution.args[3]
        if any(side.is_open and side.point == origin for side in sides):
            origin = _inner_point(*sides)
        return sp.Integral(replaced(self.pull, {self.z: v}), (v, origin, at))

    def at_end(self, side: Side) -> sp.Expr:
        """u² exp(P) δw, as an end's condition has it."""
        if side.is_open or not sp.Tuple(*side).has(self.symbol):
            return sp.S.Zero
        a, (u, slope) = side.point, (self.u(side.point), self.slope(side.point))
        turn = sp.S.Zero if side.value == 0 else side.inward * side.slope / side.value
        p, q = replaced(self.pull, {self.z: a}), replaced(self.sink, {self.z: a})
        shift = a.diff(self.symbol) * (q * u**2 - p * u * slope - slope**2)
        return (u**2 * turn.diff(self.symbol) - shift) * sp.exp(self.exponent(a))

    def between(self, start: sp.Expr, stop: sp.Expr) -> sp.Expr:
        """What u² exp(P) δw gains."""
        z, symbol = self.z, self.symbol
        change = self.u(z) * self.sink.diff(symbol) - self.slope(z) * self.pull.diff(symbol)
        if change == 0 or start == stop:
            return sp.S.Zero
        return sp.Integral(sp.exp(self.exponent(z)) * self.u(z) * change, (z, start, stop))


def of_solution(solution: FundamentalSolution, symbol: sp.Symbol) -> sp.Expr | None:
    """At fixed points, through the model and the end. None where the formula does not hold."""
    (own, other), (model, *_, unit, x) = solution.sides, solution.args
    has_nodes = any(rate.args[-1] != 1 for rate in model.atoms(Eigenvalue))
    if has_nodes or not _is_smooth_in(solution, symbol):
        return None
    variation = _Variation(solution, solution.equation, symbol)
    at_end, from_end, y = variation.at_end(own), sp.S.Zero, variation.y
    if at_end != 0 and unit == other.point and not other.is_open:
        # This part is a solution that vanishes at the other end. So it has no 0/0 at its own.
        sides = sp.Tuple(*other._replace(value=0, slope=1)), sp.Tuple(*own)
        vanishing = FundamentalSolution(model, *sides, own.point, y)
        shape, scale = (
            type(solution)(*vanishing.args[:-1], x),
            vanishing.slope().xreplace({y: unit}),
        )
        from_end, at_end = at_end * sp.exp(-variation.exponent(unit)) * shape / scale, sp.S.Zero
    elif at_end != 0 and own.value == 0 and own.point in (x, unit):
        return None

    def flux(at: sp.Expr) -> sp.Expr:
        """u² δw."""
        return (at_end + variation.between(own.point, at)) * sp.exp(-variation.exponent(at))

    inside = flux(y) / variation.u(y) ** 2
    of_logarithm = sp.Integral(inside, (y, unit, x)) if x != unit and inside != 0 else sp.S.Zero
    of_ratio = flux(x) / variation.u(x) if solution.order and flux(x) != 0 else sp.S.Zero
    return from_end + solution * of_logarithm + of_ratio


def of_eigenvalue(rate: Eigenvalue, symbol: sp.Symbol) -> sp.Expr | None:
    """None where the formula does not hold."""
    (lower, upper), equation, held = rate.sides, rate.equation, sp.Dummy(real=True)
    if any(length != 0 for length in rate.args[3:5]) or not _is_smooth_in(rate, symbol):
        return None

    def shifted(by: sp.Expr) -> sp.Lambda:
        return sp.Lambda(equation.variables, sp.Tuple(*equation.expr[:2], equation.expr[2] - by))

    mode = Eigenfunction(shifted(rate), *rate.args[1:3], _inner_point(lower, upper), sp.Dummy())
    variation = _Variation(mode, shifted(held), symbol)
    z, ends = variation.z, (lower.point, upper.point)
    mass = sp.exp(variation.exponent(z)) * variation.u(z) ** 2 * variation.weight
    excess = variation.between(*ends) + variation.at_end(lower) - variation.at_end(upper)
    return replaced(excess, {held: rate}) / sp.Integral(mass, (z, *ends))


def _is_smooth_in(node: OnInterval, symbol: sp.Symbol) -> bool:
    """Whether the symbol moves no jump and no singular end."""
    moved = [*node.equation.atoms(*_JUMPS), *(side.point for side in node.sides if side.is_open)]
    return not any(symbol in part.free_symbols for part in moved)


def _inner_point(first: Side, second: Side) -> sp.Expr:
    finite = [side for side in (first, second) if not side.point.is_infinite]
    if len(finite) == 2:
        return first.point + (second.point - first.point) * OFF_CENTRE
    return finite[0].point + finite[0].inward * OFF_CENTRE if finite else OFF_CENTRE
