"""The derivative of a fundamental solution in a parameter, as integrals of the solution itself.

With u'' + p u' = q u and P' = p, the ratio w = u'/u obeys Riccati's w' + w² + p w = q. Its
variation obeys (u² exp(P) δw)' = exp(P) (u² δq - u u' δp), from the end whose condition u meets.
Then δ log u is the integral of δw from the point where u is 1.
"""

from __future__ import annotations

import sympy as sp

from derive.symbolic.fundamental import (
    Eigenfunction,
    FundamentalSlope,
    FundamentalSolution,
    OnInterval,
)
from derive.symbolic.substitution import fresh_symbol, replaced

_JUMPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.Rel)


def sensitivity(solution: FundamentalSolution, symbol: sp.Symbol) -> sp.Expr | None:
    """At fixed points, through the model and the end. None where the formula does not hold."""
    if not _is_smooth_in(solution, symbol):
        return None
    (own, _), (*head, unit, x) = solution.sides, solution.args
    y = fresh_symbol("yuv", solution)
    z = fresh_symbol("zuv", solution, y)
    v = fresh_symbol("vw", solution, y, z)
    drift, variance, rate = replaced(solution.equation.expr, {solution.equation.variables[0]: z})
    pull, sink = 2 * drift / variance, 2 * rate / variance

    def u(at: sp.Expr) -> sp.Expr:
        return FundamentalSolution(*head, unit, at)

    def slope(at: sp.Expr) -> sp.Expr:
        return FundamentalSlope(*head, unit, at)

    def exponent(at: sp.Expr) -> sp.Expr:
        if pull.is_polynomial(z):
            return sp.Poly(pull, z).integrate().as_expr().xreplace({z: at})
        return sp.Integral(replaced(pull, {z: v}), (v, _inner_point(solution), at))

    at_end = sp.S.Zero
    if not own.is_open:
        a, turn = own.point, sp.S.Zero if own.value == 0 else own.inward * own.slope / own.value
        at_end = u(a) ** 2 * turn.diff(symbol)
        if symbol in a.free_symbols:
            p, q = replaced(pull, {z: a}), replaced(sink, {z: a})
            at_end -= a.diff(symbol) * (q * u(a) ** 2 - p * u(a) * slope(a) - slope(a) ** 2)
        at_end *= sp.exp(exponent(a))
    source = sp.exp(exponent(z)) * u(z) * (u(z) * sink.diff(symbol) - slope(z) * pull.diff(symbol))

    def flux(at: sp.Expr) -> sp.Expr:
        """u² δw."""
        inside = sp.Integral(source, (z, own.point, at)) if source != 0 and at != own.point else 0
        return (at_end + inside) * sp.exp(-exponent(at))

    of_logarithm = sp.Integral(flux(y) / u(y) ** 2, (y, unit, x)) if x != unit else sp.S.Zero
    return solution * of_logarithm + (flux(x) / u(x) if solution.order and flux(x) != 0 else 0)


def _is_smooth_in(solution: FundamentalSolution, symbol: sp.Symbol) -> bool:
    """Whether u has no zero inside, and the symbol moves no jump and no singular end."""
    (own, other), (unit, x) = solution.sides, solution.args[3:]
    if isinstance(solution, Eigenfunction) or solution.equation.has(OnInterval):
        return False
    if any(symbol in jump.free_symbols for jump in solution.equation.atoms(*_JUMPS)):
        return False
    if any(side.is_open and symbol in side.point.free_symbols for side in (own, other)):
        return False
    return not (symbol in own.point.free_symbols and own.point in (x, unit))


def _inner_point(solution: FundamentalSolution) -> sp.Expr:
    """Where the pull can be integrated from."""
    (own, other), unit = solution.sides, solution.args[3]
    if not any(side.is_open and side.point == unit for side in (own, other)):
        return unit
    finite = [side for side in (own, other) if not side.point.is_infinite]
    if len(finite) == 2:
        return (own.point + other.point) / 2
    return finite[0].point + finite[0].inward if finite else sp.S.Zero
