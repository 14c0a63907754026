"""The SDE of Y = F(X, t), and Lamperti's F, which makes the noise 1."""

from __future__ import annotations

import warnings
from itertools import islice, pairwise

import sympy as sp

from derive.calculus.inversion import MAX_BRANCHES, NoInverse, in_terms_of
from derive.calculus.operators import ito_terms
from derive.calculus.real_model import RealModel
from derive.calculus.singularities import singularities
from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation
from derive.core.weak_derivative import weak_derivative
from derive.errors import InputError, ModelError, RegimeWarning
from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative
from derive.symbolic.kinks import LINE, Interval
from derive.symbolic.substitution import integral
from derive.symbolic.witness import cancels, witnesses
from derive.symbolic.zeros import zeros
from derive.text.expressions import ExprLike, as_expr, as_symbol, derivative

_NEAR = sp.Rational(1, 10**9)


def transform(sde: Model, function: ExprLike, state: ExprLike, inverse: ExprLike) -> Model:
    """The model of Y = F(X, t)."""
    F = as_expr(function, "the function")
    dF = ito_terms(sde, F)
    return _model_of(sde, F, sp.Tuple(dF.drift, dF.noise), state, inverse)


def _model_of(sde: Model, F: sp.Expr, parts: sp.Tuple, state: ExprLike, inverse: ExprLike) -> Model:
    """The model of Y = F, from its drift and noise in the old variable."""
    name = as_symbol(state or sde.state, "the new state").name
    real = RealModel(sde, F, parts, as_expr(0 if inverse is None else inverse, "the inverse"))
    (x,), (F, parts, G) = real.states, real.given
    taken = {s.name for s in (real.time, *real.sde.parameters, *F.free_symbols)} - {x.name}
    if name in taken:
        raise InputError(f"The name {name} is already in use. Choose another with state=.")
    if not F.has(x):
        raise InputError(f"{F} does not depend on the state {x}. Give a function of {x}.")
    if parts.has(sp.DiracDelta):
        raise ModelError(
            f"{F} has a kink, so its differential holds a local time and is not an SDE. "
            "See it with ito."
        )
    y, parts = sp.Dummy("y", real=True), sp.Tuple(*map(tidy, parts))
    if inverse is not None:
        G = G.xreplace({symbol: y for symbol in G.free_symbols if symbol.name == name})
        _check_inverse(F, x, G, y)
        parts = parts.xreplace({F: y}).xreplace({x: G})
    else:
        parts = _eliminated(parts, F, x, y)
    _warn_of_flat_points(real, F)
    new = sp.Symbol(name)
    drift, noise = (real.back(tidy(part)).xreplace({y: new}) for part in parts)
    return type(sde)(drift, noise, state=new, time=sde.time)


def _warn_of_flat_points(real: RealModel, F: sp.Expr) -> None:
    """Where F is flat and goes on, the new noise vanishes, and the new model has an end there."""
    (x,), slope = real.states, F.diff(real.states[0])
    try:
        points = [] if F.has(real.time) else zeros(slope, x, -sp.oo, sp.oo)
    except Undecided:
        return
    for point in (point for point in points if point.is_number):
        below, above = (slope.xreplace({x: point + side * _NEAR}) for side in (-1, 1))
        if (below * above).is_positive and any(g.xreplace({x: point}) != 0 for g in real.noise):
            warnings.warn(
                f"{real.back(F)} is flat at {point}, so the new model has a singular point there, "
                "which Sojourn treats as an end. It holds until paths first arrive. Beyond that, "
                "work with the old model, and map the results.",
                RegimeWarning,
                stacklevel=5,
            )


def _eliminated(parts: sp.Tuple, F: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> sp.Tuple:
    if not (direct := parts.xreplace({F: y})).has(x):
        return direct
    try:
        branches = list(islice(in_terms_of(parts, F, x, y), MAX_BRANCHES + 1))
    except NoInverse:
        raise ModelError(
            f"Cannot solve y = {F} for {x} in closed form. Give {x} in terms of the new state as "
            "inverse=, or keep the coefficients in the old variable with ito."
        ) from None
    # A branch on which the model is not real lies outside its domain.
    first, *others = [branch for branch in branches if not branch.has(sp.I)] or branches
    same = all(is_zero(first[0] - f) and is_zero(first[1] ** 2 - g**2) for f, g in others)
    if not same or len(branches) > MAX_BRANCHES:
        raise ModelError(
            f"{F} is not one to one, and its branches give different equations, so it is not a "
            "diffusion. If paths keep to one branch, give that one as inverse=."
        )
    return first


def _check_inverse(F: sp.Expr, x: sp.Symbol, G: sp.Expr, y: sp.Symbol) -> None:
    residual = F.xreplace({x: G}) - y
    points = islice(witnesses(residual.free_symbols, []), 20)
    if G.has(x) or not (is_zero(residual) or any(cancels(residual, point) for point in points)):
        raise InputError(
            f"inverse= does not undo {F}. Give the old state as a function of the new one."
        )


def lamperti_map(sde: Model) -> Result:
    """F with noise F' = 1."""
    sde.require_scalar("lamperti")
    real = RealModel(sde)
    (x,), noise = real.states, real.sde.noise
    if noise == 0:
        raise ModelError("The model has no noise to make constant. Give it a noise.")
    twins = {s: sp.Symbol(s.name, positive=True) for s in _placing_zeros(noise, x, real.time)}
    plain = {twin: symbol for symbol, twin in twins.items()}
    domain = _domain(noise.xreplace(twins), x)
    found = antiderivative(1 / noise.xreplace(twins), x, interval=domain)
    domain = Interval(*(end.xreplace(plain) for end in domain))
    expr = (
        integral(1 / noise, x, domain.inside, x) if found is None else tidy(found.xreplace(plain))
    )
    signs = [Requirement(s > 0, f"The map takes {s} as positive. Use subs first.") for s in twins]
    unknown = sp.Function("F")(x)
    noise_of_F = ito_terms(real.sde, unknown).noise
    return real.result(
        unknown=unknown,
        expr=expr,
        equation=equation(noise_of_F, 1),
        requirements=(*signs, *_inside(x, domain)),
        steps=Steps(
            [
                Step("By Itô's formula, F(X) has noise 1 if", equation(noise_of_F, 1)),
                Step("Integrate.", equation(unknown, expr)),
            ]
        ),
    )


def _edges(noise: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    try:
        return zeros(noise, x, -sp.oo, sp.oo)
    except Undecided:  # too many, or with no formula: those near 0 will do
        return [s.point for s in singularities(sp.S.Zero, noise, x, LINE, Cases()).found]


def _placing_zeros(noise: sp.Expr, x: sp.Symbol, time: sp.Symbol) -> list[sp.Symbol]:
    """The parameters of unknown sign that say where the noise vanishes."""
    placing = set().union(*(edge.free_symbols for edge in _edges(noise, x))) - {time}
    return sorted((s for s in placing if s.is_positive is None), key=str)


def _domain(noise: sp.Expr, x: sp.Symbol) -> Interval:
    """A stretch between zeros: from 0 rightwards, the first on which the noise is positive."""
    try:
        edges = sorted(_edges(noise, x))
        stretches = [Interval(*ends) for ends in pairwise([-sp.oo, *edges, sp.oo])]
        stretches.sort(key=lambda stretch: bool(stretch.upper <= 0))
    except TypeError:  # their order depends on parameters
        return LINE
    ones = dict.fromkeys(noise.free_symbols - {x}, sp.S.One)
    values = {one: noise.subs(x, one.inside).xreplace(ones) for one in stretches}
    real = [one for one in stretches if values[one].is_real] or stretches
    positive = [one for one in real if values[one].is_positive and one.upper > 0]
    return (positive or real)[0]


def _inside(x: sp.Symbol, domain: Interval) -> list[Requirement]:
    message = (
        f"The map holds for {x} between {domain.lower} and {domain.upper}, where the noise does "
        "not vanish. For another stretch, give transform a map of your own."
    )
    ends = [(domain.lower, x >= domain.lower), (domain.upper, x <= domain.upper)]
    return [Requirement(condition, message) for end, condition in ends if end.is_finite]


def lamperti(sde: Model, state: ExprLike, inverse: ExprLike) -> Model:
    """The model of F(X, t), with F Lamperti's map."""
    F = lamperti_map(sde).expr
    # Itô's formula with F' = 1/noise, which is shorter than differentiating F.
    drift = (
        derivative(F, sde.time) + sde.drift / sde.noise - weak_derivative(sde.noise, sde.state) / 2
    )
    return _model_of(sde, F, sp.Tuple(drift, 1), state, inverse)
