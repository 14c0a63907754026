"""E exp(-s τ): in closed form where L u = s u reduces to a classical equation."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from derive.core.result import Quantity, Requirement, Result
from derive.core.steps import Step
from derive.diffusion.closed_green import ClosedGreen
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, End
from derive.errors import InputError
from derive.exit.equation import ExitEquation
from derive.symbolic.algebra import Undecided, coefficients, factor
from derive.symbolic.laplace_solution import NO_FLUX, ONE, ZERO, LaplaceSolution
from derive.symbolic.special import square_root
from derive.symbolic.substitution import at, fresh_symbol

if TYPE_CHECKING:
    from derive.exit import Exit

_HALF = sp.S.Half


class Solutions(NamedTuple):
    """Two solutions, each small towards one end of the state space."""

    rising: sp.Expr
    falling: sp.Expr
    name: str
    at_singular_end: tuple[sp.Expr, sp.Expr] | None = None  # their values, if it absorbs


def laplace_transform(problem: Exit, rate: sp.Expr) -> Result:
    quantity = Quantity(problem, "laplace_transform", (rate,))
    boundary_problem = ExitEquation(problem, "u", quantity, values=(1, 1), far_values=(0, 0))
    setting, unknown = boundary_problem.setting, boundary_problem.unknown
    s = setting.inward(rate)
    message = f"The transform is for s >= 0, not {rate}. For the tail of the law, use passage_law."
    if s.is_negative or s.is_infinite:
        raise InputError(message)

    def formula(green: Green) -> sp.Expr:
        if not isinstance(green, ClosedGreen):
            return _numerical(green, s)
        asked = [_asks(green, index) for index in (0, 1)]
        if ONE not in asked:
            return sp.S.Zero
        # At s = 0 the two solutions may coincide; the transform is then a hitting probability.
        reached = sp.S.One
        if ZERO in asked and not s.is_positive:
            reached = green.hit_probability() if asked[1] == ONE else 1 - green.hit_probability()
        if s == 0:
            return reached
        value = _fitted(green, _solutions(green, s), asked)
        return value if s.is_positive else sp.Piecewise((value, s > 0), (reached, True))

    also = () if s.is_nonnegative else (Requirement(rate >= 0, message),)
    reason = "exp(-s t) u(X) does not change on average"
    return boundary_problem.solve(-rate * unknown, reason, formula, also)


def _asks(green: Green, index: int) -> sp.Expr:
    if not green.held[index]:
        return NO_FLUX
    return ONE if green.diffusion.reaches(green.diffusion.ends[index]) else ZERO


def _numerical(green: Green, s: sp.Expr) -> sp.Expr:
    diffusion = green.diffusion
    ends = [
        (end.point, _asks(green, i), int(not diffusion.is_plain(end.point)))
        for i, end in enumerate(diffusion.ends)
    ]
    if all(asks != ONE for _, asks, _ in ends):
        return sp.S.Zero
    y = fresh_symbol("y", diffusion.setting.symbols, diffusion.drift, diffusion.variance)
    model = sp.Tuple(at(diffusion.drift, green.x, y), at(diffusion.variance, green.x, y))
    return LaplaceSolution(
        sp.Lambda(y, model), sp.Tuple(*(sp.Tuple(*end) for end in ends)), s, green.x
    )


def _solutions(green: Green, s: sp.Expr) -> Solutions:
    diffusion = green.diffusion
    drift, variance = (coefficients(c, green.x, 2) for c in (diffusion.drift, diffusion.variance))
    if drift and variance and len(drift) <= 2:
        for family in _FAMILIES:
            if found := family(green, [*drift, ZERO][:2], variance, s):
                pair = sp.Tuple(found.rising, found.falling)
                green.steps.append(
                    Step(f"The equation reduces to {found.name}; two solutions are", pair)
                )
                return found
    raise Undecided


def _exponentials(green: Green, drift: list, variance: list, s: sp.Expr) -> Solutions | None:
    """Constant coefficients in x, or in log x: the exponents solve a quadratic."""
    if len(variance) == 1 and drift[1] == 0:
        mean, power = drift[0], lambda k: sp.exp(k * green.x)
    elif variance[:-1] == [0, 0] and drift[0] == 0 and _above_zero(green.diffusion):
        mean, power = drift[1] - variance[2] / 2, lambda k: green.x**k
    else:
        return None
    root = sp.sqrt(mean**2 + 2 * s * variance[-1])
    rising, falling = (power((side * root - mean) / variance[-1]) for side in (1, -1))
    return Solutions(rising, falling, "one with constant coefficients")


def _kummer(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    return sp.exp(z) if a == b else sp.hyper([a], [b], z)


def _parabolic_cylinder(green: Green, drift: list, variance: list, s: sp.Expr) -> Solutions | None:
    """Linear drift and constant noise: Hermite's equation, here in Kummer's functions."""
    if len(variance) > 1 or green.cases.sign(-drift[1]) <= 0:
        return None
    nu = -s / drift[1]
    z = square_root(factor(-drift[1] / variance[0]), positive=True) * (
        green.x + factor(drift[0] / drift[1])
    )
    even = _kummer(nu / 2, _HALF, z**2) / sp.gamma(nu / 2 + _HALF)
    odd = nu * z * _kummer(nu / 2 + _HALF, 3 * _HALF, z**2) / sp.gamma(nu / 2 + 1)
    return Solutions(even + odd, even - odd, "Hermite's")


def _confluent(green: Green, drift: list, variance: list, s: sp.Expr) -> Solutions | None:
    """Linear drift, and variance proportional to x: Kummer's equation in z = c x."""
    if len(variance) != 2 or variance[0] != 0 or not _above_zero(green.diffusion):
        return None
    if green.cases.sign(-drift[1]) <= 0:
        return None
    a, b, z = -s / drift[1], 2 * drift[0] / variance[1], -2 * drift[1] / variance[1] * green.x
    tricomi = z**-a * sp.hyper([a, a - b + 1], [], -1 / z)
    absorbs_at_zero = green.lower == 0 and green.held[0]
    if not absorbs_at_zero and (green.lower == 0 or green.cases.sign(b) > 0):
        return Solutions(_kummer(a, b, z), tricomi, "Kummer's")
    vanishing = z ** (1 - b) * _kummer(a - b + 1, 2 - b, z)
    return Solutions(
        vanishing, tricomi, "Kummer's", (sp.S.Zero, sp.gamma(1 - b) / sp.gamma(a - b + 1))
    )


_FAMILIES: tuple[Callable[..., Solutions | None], ...] = (
    _exponentials,
    _parabolic_cylinder,
    _confluent,
)


def _above_zero(diffusion: Diffusion) -> bool:
    return diffusion.cases.known(diffusion.span.lower) <= {0, 1}


def _fitted(green: Green, solutions: Solutions, asked: list[sp.Expr]) -> sp.Expr:
    """The combination of the two solutions that meets both ends."""
    pair = (solutions.rising, solutions.falling)

    def row(end: End, asks: sp.Expr) -> tuple[sp.Expr, ...]:
        if green.diffusion.is_plain(end.point):
            return tuple(
                at(u if asks == ONE else u.diff(green.x), green.x, end.point) for u in pair
            )
        if asks == ONE and solutions.at_singular_end:
            return solutions.at_singular_end
        return (ZERO, ONE) if end.inward > 0 else (ONE, ZERO)  # keeps the one that is small there

    (p, q), (r, t) = map(row, green.diffusion.ends, asked)
    low, high = (int(asks == ONE) for asks in asked)
    return ((low * t - high * q) * pair[0] + (high * p - low * r) * pair[1]) / (p * t - q * r)
