"""Solves y' = A(t) y, as the moment equations and the linear SDEs need."""

from collections.abc import Callable

import sympy as sp

from derive.calculus.terms import collected, separated
from derive.core.requirement import Requirement
from derive.errors import ModelError
from derive.moments.laplace_inversion import constant_flow
from derive.symbolic.algebra import Undecided
from derive.symbolic.integration import definite
from derive.symbolic.landmarks import singular_parts
from derive.symbolic.substitution import fresh_symbol
from derive.symbolic.zeros import zeros

# Integrates (integrand, variable, lower, upper).
Integrator = Callable[[sp.Expr, sp.Symbol, sp.Expr, sp.Expr], sp.Expr]


def integral_in_time(integrand: sp.Expr, s: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    """The integral in closed form, or else with its limits taken out of the integrand."""
    whole = definite(integrand, s, lower, upper)
    if not whole.has(sp.Integral) or integrand.has(sp.Piecewise):
        return whole
    parts = separated(integrand, s)
    return sp.Add(*(outside * definite(inside, s, lower, upper) for outside, inside in parts))


def solve_linear(
    matrix: sp.Matrix,
    start: sp.Matrix,
    time: sp.Symbol,
    t0: sp.Expr,
    integrate: Integrator = integral_in_time,
) -> list[sp.Expr]:
    """Every component of y(t), from y(t0) = start. A constant component supplies any forcing."""
    if not matrix.has(time):
        return [collected(value, time) for value in constant_flow(matrix, start, time - t0)]
    solved: dict[int, sp.Expr] = {}
    for block in _blocks(matrix, time):
        own = matrix.extract(block, block)
        source = sp.Matrix([sum(matrix[i, j] * y for j, y in solved.items()) for i in block])
        initial = start.extract(block, [0])
        s = fresh_symbol("sru", matrix, start, source, time, t0)
        values = _vary_constants(own, source, initial, (time, s, t0), integrate)
        if any(_is_pole(entry, time, t0) for entry in own) and (
            any(first != 0 for first in initial)
            or any(v.has(sp.nan) or _is_vast(v) for v in values)
        ):
            raise ModelError(
                f"A coefficient has a pole at the start, {time} = {t0}, so no one solution leaves "
                "from there. Give a later t0."
            )
        solved.update(zip(block, values, strict=True))
    return [solved[i] for i in range(matrix.rows)]


def _blocks(matrix: sp.Matrix, time: sp.Symbol) -> list[list[int]]:
    """Groups of components, each after those that it depends on."""
    fixed = [i for i in range(matrix.rows) if not any(matrix.row(i))]
    moving = [i for i in range(matrix.rows) if i not in fixed]
    if matrix.extract(moving, moving).has(time):
        return matrix.strongly_connected_components()
    return [*([i] for i in fixed), moving]  # one block, which avoids nested integrals


def _vary_constants(
    own: sp.Matrix,
    source: sp.Matrix,
    start: sp.Matrix,
    times: tuple[sp.Symbol, sp.Symbol, sp.Expr],
    integrate: Integrator,
) -> list[sp.Expr]:
    """y(t) = P(t, t0) y(t0) + ∫ P(t, s) source(s) ds, with P the flow of the block alone."""
    time, s, t0 = times
    if own.rows == 1:
        r = fresh_symbol("ruv", own, source, start, time, t0, s)

        def flow(values: sp.Matrix, since: sp.Expr) -> list[sp.Expr]:
            growth = sp.exp(integrate(own[0].subs(time, r), r, since, time))
            # No coefficient is singular in between, so each modulus keeps its sign.
            moduli = {m.args[0] for m in growth.atoms(sp.Abs) - own.atoms(sp.Abs) if m.has(time)}
            for g in moduli:
                if (first := g.subs(time, since)).free_symbols:
                    growth = growth.xreplace({sp.Abs(g): g / first, sp.Abs(first): sp.S.One})
                elif first != 0:
                    growth = growth.xreplace({sp.Abs(g): g * sp.sign(first)})
            return [values[0] * growth]
    elif own.has(time):
        raise ModelError(
            "Equations that depend on one another have coefficients that vary in time, so there is "
            "no closed form. Integrate the equations numerically, or simulate."
        )
    else:

        def flow(values: sp.Matrix, since: sp.Expr) -> list[sp.Expr]:
            return [collected(y, time) for y in constant_flow(own, values, time - since)]

    pairs = zip(flow(start, t0), flow(source.subs(time, s), s), strict=True)
    return [free + integrate(forced, s, t0, time) for free, forced in pairs]


def _is_pole(coefficient: sp.Expr, time: sp.Symbol, t0: sp.Expr) -> bool:
    """Whether it is seen to be too singular at t0 to be integrated."""
    if coefficient.has(sp.Piecewise, sp.Derivative, sp.Integral):
        return False
    if not coefficient.xreplace({time: t0}).has(sp.zoo):
        return False
    return sp.cancel((time - t0) * coefficient).xreplace({time: t0}) not in (0, sp.nan)


def _is_vast(value: sp.Expr) -> bool:
    return not value.has(sp.Integral) and value.has(sp.oo, -sp.oo, sp.zoo)


def in_force(matrix: sp.Matrix, time: sp.Symbol, t0: sp.Expr) -> list[Requirement]:
    """A solution holds from t0 until a coefficient is singular."""
    required = [Requirement(time >= t0, f"{time} is before the start, {t0}. Give a later time.")]
    for part in singular_parts(sp.Tuple(*matrix), time):
        try:
            ends = zeros(part, time, -sp.oo, sp.oo)
        except Undecided:
            continue
        message = "A coefficient is singular between the start and that time. Give an earlier time."
        required += [Requirement(sp.Or(end <= t0, time <= end), message) for end in ends]
    return required
