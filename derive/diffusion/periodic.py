"""Transport in a model with periodic coefficients, from integrals over one period.

The time to gain one period P has a mean T and a variance V, and by renewal the mean velocity is
P/T and the effective diffusion P² V/(2 T³) (Reimann et al., Phys. Rev. Lett. 87, 010602, 2001).
In both, the integrals from -∞ are geometric series over periods.
"""

from __future__ import annotations

import sympy as sp

from derive.core.model import Model
from derive.core.points import read_points
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.diffusion.green import Green
from derive.diffusion.model import Setting
from derive.diffusion.solving import Formula, solve, within
from derive.errors import InputError, ModelError
from derive.symbolic.algebra import Undecided, expand, factor, linear
from derive.symbolic.landmarks import landmarks
from derive.symbolic.periodic import has_period
from derive.symbolic.witness import cancels, witnesses
from derive.text.expressions import ExprLike

PERIOD_WITNESSES = 6


def mean_velocity(sde: Model, period: ExprLike) -> Result:
    """P (1 - q)/∫ J over a period."""
    cell = _Cell(sde, period)

    def formula(green: Green) -> sp.Expr:
        if green.is_closed and (found := _of_one_harmonic(green)) is not None:
            return found
        return green.upper * (1 - _loss(green)) / _over_period(green, _slowness(green))

    J, q = cell.slowness.unknown, cell.loss
    stated = cell.period * (1 - q) / sp.Integral(J, (sde.state, 0, cell.period))
    text = "The velocity is the period over the mean time to gain one."
    return cell.result("v", "mean_velocity", formula, stated, text, (cell.slowness,))


def effective_diffusion(sde: Model, period: ExprLike) -> Result:
    """P²/2 ∫ noise² J² K/(∫ J)³, where K is J for the reversed direction."""
    cell = _Cell(sde, period)

    def formula(green: Green) -> sp.Expr:
        J, K = _slowness(green), _density(green)
        spread = _over_period(green, green.diffusion.variance * J**2 * K)
        return green.upper**2 * spread / (2 * _over_period(green, J) ** 3)

    density = cell.periodic_solution("K", _density, -1)
    J, K, whole = cell.slowness.unknown, density.unknown, (sde.state, 0, cell.period)
    stated = (
        cell.period**2
        * sp.Integral(sde.noise**2 * J**2 * K, whole)
        / (2 * sp.Integral(J, whole) ** 3)
    )
    text = (
        "The variance of the time to gain a period follows from Itô's isometry, and renewal gives"
    )
    return cell.result(
        "D_eff", "effective_diffusion", formula, stated, text, (cell.slowness, density)
    )


def _loss(green: Green) -> sp.Expr:
    """q, the factor by which the scale density changes over a period."""
    exponent = green.diffusion.exponent
    gain = green.value(exponent, green.upper) - green.value(exponent, green.lower)
    return sp.exp(-(gain if gain.has(sp.Integral) else factor(expand(gain))))


def _is_smooth(green: Green) -> bool:
    """Whether the formula of Φ also holds beyond the period."""
    exponent = green.diffusion.exponent
    return (
        green.is_closed
        and not exponent.has(sp.Integral, sp.Piecewise)
        and not landmarks(exponent, green.x)
    )


def _slowness(green: Green) -> sp.Expr:
    """J = s(x) ∫ m from x - P to x, which is (1 - q) times the slope of the mean time."""
    x, P = green.x, green.upper
    if _is_smooth(green):
        return green.shorter(green.s * green.between(green.m, x - P, x))
    behind = green.between(green.m, green.lower, x) + _loss(green) * green.between(green.m, x, P)
    return green.shorter(green.s * behind)


def _density(green: Green) -> sp.Expr:
    """K = m(x) ∫ s from x to x + P, which is proportional to the stationary density."""
    x, P = green.x, green.upper
    if _is_smooth(green):
        return green.shorter(green.m * green.between(green.s, x, x + P))
    ahead = green.between(green.s, x, P) + _loss(green) * green.between(green.s, green.lower, x)
    return green.shorter(green.m * ahead)


def _over_period(green: Green, integrand: sp.Expr) -> sp.Expr:
    if green.is_closed and integrand.has(sp.Integral):
        return green.diffusion.integral(integrand, green.lower, green.upper)
    return green.between(integrand, green.lower, green.upper)


def _of_one_harmonic(green: Green) -> sp.Expr | None:
    """Stratonovich's formula, for a constant noise and a tilted sinusoid."""
    x, exponent = green.x, expand(green.diffusion.exponent)
    angles = {wave.args[0] for wave in exponent.atoms(sp.sin, sp.cos) if wave.has(x)}
    if green.diffusion.variance.has(x) or len(angles) != 1:
        return None
    (angle,) = angles
    a, b = (exponent.coeff(wave(angle)) for wave in (sp.cos, sp.sin))
    tilt = linear(expand(exponent - a * sp.cos(angle) - b * sp.sin(angle)), x)
    if not (line := linear(angle, x)) or not tilt or (a + b).has(x):
        return None
    order, depth = factor(tilt[0] / line[0]), a + b if a * b == 0 else sp.sqrt(factor(a**2 + b**2))
    depth = -depth if depth.could_extract_minus_sign() else depth
    if green.cases.is_zero(depth):
        raise Undecided
    modulus = sp.besseli(sp.I * order, depth) * sp.besseli(-sp.I * order, depth)
    text = (
        "At a fixed lag the integral over a period is a Bessel function, and so is that over lags."
    )
    value = green.diffusion.variance * line[0] * sp.sinh(sp.pi * order) / (2 * sp.pi * modulus)
    green.steps.append(Step(text, equation(sp.Symbol("v"), value)))
    return value


class _Cell:
    """One period of the model."""

    def __init__(self, sde: Model, period: ExprLike) -> None:
        (self.period,) = read_points(sde, period=period)
        if self.period.is_extended_nonpositive or self.period.is_infinite:
            raise InputError(f"The period is {self.period}. Give a finite length above 0.")
        self.sde, self.setting = sde, Setting(sde, (sp.S.Zero, self.period))
        domain = self.setting.domain
        coefficients = sp.Tuple(domain.drift, domain.noise**2)
        if not _repeats(coefficients, self.setting.x, domain.upper):
            raise ModelError(
                f"The drift and the noise do not have the period {self.period}. Give their common "
                "period, or use Exit on an interval."
            )
        if domain.lower in domain.singular_points:
            raise ModelError(
                "The model is singular in each period, so paths cannot pass. Use Exit."
            )
        self.loss = solve(self.setting, _loss, sp.Symbol("q")).expr
        self.slowness = self.periodic_solution("J", _slowness, 1)

    def periodic_solution(self, name: str, formula: Formula, way: int) -> Result:
        """The periodic J with D J' + drift J = 1 - q, or K with drift K - (D K)' = 1 - q."""
        x, function = self.sde.state, sp.Function(name)
        u, D = function(x), self.sde.noise**2 / 2
        left = self.sde.drift * u + (D * u.diff(x) if way > 0 else -sp.Derivative(D * u, x))
        solution = solve(self.setting, formula, u)
        stated = equation(left, 1 - self.loss)
        text = "slope of the mean passage time" if way > 0 else "stationary density on the circle"
        return Result(
            unknown=u,
            expr=solution.integral if solution.expr.has(sp.Integral) else solution.expr,
            integral=solution.integral,
            equation=stated,
            conditions=(equation(function(0), function(self.period)),),
            requirements=(*solution.requirements, *within(self.setting, x, "point")),
            steps=Steps(
                [
                    Step(f"Up to a factor, the {text} is the periodic solution of", stated),
                    Step("An integrating factor gives it.", equation(u, solution.expr)),
                ]
            ),
        )

    def result(
        self,
        letter: str,
        name: str,
        formula: Formula,
        stated: sp.Expr,
        text: str,
        premises: tuple[Result, ...],
    ) -> Result:
        unknown = sp.Symbol(
            letter if letter not in {s.name for s in self.setting.symbols} else f"{letter}_mean"
        )
        solution = solve(self.setting, formula, unknown)
        steps = [step for premise in premises for step in premise.steps]
        steps += [
            Step(text, equation(unknown, stated)),
            Step("Put the solutions in.", equation(unknown, solution.expr)),
        ]
        return Result(
            unknown=unknown,
            expr=solution.expr,
            integral=solution.integral,
            equation=equation(unknown, stated),
            requirements=solution.requirements,
            steps=Steps(steps),
            quantity=Quantity(self.sde, name, (self.period,)),
            premises=premises,
        )


def _repeats(coefficients: sp.Tuple, x: sp.Symbol, period: sp.Expr) -> bool:
    """By algebra, or else to 30 digits at several points."""
    if has_period(coefficients, x, period):
        return True
    changes = [part.xreplace({x: x + period}) - part for part in coefficients]
    points = witnesses(sp.Tuple(*changes, x).free_symbols, [period > 0])
    return all(
        cancels(c, point)
        for _, point in zip(range(PERIOD_WITNESSES), points, strict=False)
        for c in changes
    )
