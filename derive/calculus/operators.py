"""The generator, its adjoint and Itô's formula, for a scalar model or a system."""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp

from derive.core.model import Model
from derive.core.steps import Step, equation
from derive.core.weak_derivative import delta_weights, weak_derivative
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided
from derive.symbolic.asymptotics import limit
from derive.symbolic.cases import Cases
from derive.symbolic.zeros import zeros
from derive.text.expressions import ExprLike, RealSymbols, as_expr, unify


class Parts(NamedTuple):
    """A model as matrices, whether it is scalar or not."""

    states: tuple[sp.Symbol, ...]
    time: sp.Symbol
    drift: sp.ImmutableMatrix
    noise: sp.ImmutableMatrix


def parts_with(sde: Model, *expressions: sp.Basic) -> tuple[Any, ...]:
    """The model's Parts, then the expressions, with symbols of one name made one symbol."""
    states, drift, noise = (
        (sde.state, sde.drift, sde.noise)
        if sde.is_system
        else ([sde.state], [sde.drift], [sde.noise])
    )
    column, time, drift, noise, *rest = unify(
        sp.Tuple(*states),
        sde.time,
        sp.ImmutableMatrix(drift),
        sp.ImmutableMatrix(noise),
        *expressions,
    )
    return Parts(tuple(column), time, drift, noise), *rest


def generator(sde: Model, function: ExprLike) -> sp.Expr:
    """L F = Σ drift_i ∂_i F + ½ Σ (B Bᵀ)_ij ∂_i ∂_j F."""
    model, F = parts_with(sde, as_expr(function, "the function"))
    return _generator(model, [weak_derivative(F, state) for state in model.states])


def _generator(model: Parts, gradient: list[sp.Expr]) -> sp.Expr:
    terms = [drift * slope for drift, slope in zip(model.drift, gradient, strict=True)]
    for (i, j), covariance in (model.noise * model.noise.T).todok().items():
        curvature = weak_derivative(gradient[i], model.states[j])
        for delta, weight in delta_weights(curvature).items():
            if _has_no_local_time(covariance, weight, delta.args[0], model.states[j]):
                curvature = curvature.xreplace({delta: sp.S.Zero})
        terms.append(covariance * curvature / 2)
    return sp.Add(*terms)


def _has_no_local_time(variance: sp.Expr, weight: sp.Expr, level: sp.Expr, x: sp.Symbol) -> bool:
    """Whether a kink lies where the variance vanishes linearly or faster, also with its weight.

    A slower zero will not do: paths cross that of the noise |x|^(1/4), and gather local time.
    """
    if not variance.has(x) or weight.has(sp.DiracDelta):
        return False
    parts = sp.Tuple(variance, weight, level, x)
    variance, weight, level, x = RealSymbols(parts).inward(parts)
    try:
        return not any(
            limit(part / (x - root), x, root, side, Cases()).is_infinite
            for root in zeros(level, x, -sp.oo, sp.oo)
            for part in (variance, variance * weight)
            for side in (1, -1)
        )
    except Undecided:
        return False


def fokker_planck(sde: Model, density: ExprLike) -> sp.Expr:
    """L* p = -Σ ∂_i (drift_i p) + ½ Σ ∂_i ∂_j ((B Bᵀ)_ij p)."""
    model, p = parts_with(sde, as_expr(density, "the density"))
    flux = [drift * p for drift in model.drift]
    for (i, j), covariance in (model.noise * model.noise.T).todok().items():
        flux[i] -= weak_derivative(covariance * p, model.states[j]) / 2
    return -sp.Add(*map(weak_derivative, flux, model.states))


class ItoTerms(NamedTuple):
    """The coefficient of dt in a differential, and the row of coefficients of the dW."""

    drift: sp.Expr
    row: sp.ImmutableMatrix

    @property
    def noise(self) -> sp.Expr:
        """The coefficient of dW, for a scalar model."""
        return self.row[0]

    @property
    def quadratic_variation(self) -> sp.Expr:
        return (self.row * self.row.T)[0]


def ito_terms(sde: Model, function: ExprLike) -> ItoTerms:
    """dF(X, t), by Itô's formula."""
    model, F = parts_with(sde, as_expr(function, "the function"))
    gradient = [weak_derivative(F, state) for state in model.states]
    noise = sp.ImmutableMatrix([gradient]) * model.noise
    if noise.has(sp.DiracDelta):
        raise ModelError(
            f"Itô's formula needs a continuous function, and {F} jumps or cannot be shown not to. "
            "Make its branches meet, or write it with abs, min or max."
        )
    return ItoTerms(weak_derivative(F, model.time) + _generator(model, gradient), noise)


def differential_step(text: str, function: sp.Expr, change: Any, time: sp.Symbol) -> Step:
    """The step d(function) = drift dt + noise dW."""
    # Symbols that do not commute are printed last in a product.
    dt, dW = (sp.Symbol(name, commutative=False) for name in (f"d{time.name}", "dW"))
    return Step(text, equation(sp.Function("d")(function), change.drift * dt + change.noise * dW))


def ito_step(sde: Model, function: sp.Expr) -> tuple[Step, sp.Expr]:
    """Itô's formula for a function of the state, as a step, and the drift that it gives."""
    change = ito_terms(sde, function)
    return differential_step(
        "Apply Itô's formula along the path.", function, change, sde.time
    ), change.drift
