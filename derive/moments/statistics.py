"""Means and variances at a fixed time, where the moment equations close."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from derive.calculus.edges import without_reflection
from derive.calculus.isolated import along_paths
from derive.calculus.real_model import RealModel, read_start
from derive.calculus.seams import has_seam
from derive.calculus.terms import Terms, collected, terms_in
from derive.core.model import Model
from derive.core.premises import from_premises
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.errors import InputError, ModelError
from derive.moments import closure
from derive.moments.degenerate import in_every_case
from derive.moments.domain import attainable, stays_in_domain
from derive.moments.linear_ode import in_force, solve_linear
from derive.symbolic.algebra import tidy
from derive.symbolic.cases import Cases
from derive.text.expressions import ExprLike, as_expr


def mean(sde: Model, of: ExprLike, x0: ExprLike, t0: ExprLike) -> Result:
    """E F(X, t), from X(t0) = x0."""
    return _statistic(sde, of, x0, t0, "mean", 1, lambda first: first)


def variance(sde: Model, of: ExprLike, x0: ExprLike, t0: ExprLike) -> Result:
    """Var F(X, t), from X(t0) = x0."""
    return _statistic(sde, of, x0, t0, "variance", 2, lambda first, second: second - first**2)


def gaussian_density(sde: Model, level: sp.Expr) -> Result:
    """The transition density of a linear model with additive noise."""
    if sde.noise.has(sde.state) or sde.drift.diff(sde.state).has(sde.state):
        raise ModelError(
            "The model depends on time and is not linear with additive noise, so its density has "
            "no formula. Use passage_law(...).running_density."
        )

    def bell(centre: sp.Expr, spread: sp.Expr) -> sp.Expr:
        return sp.exp(-((level - centre) ** 2) / (2 * spread)) / sp.sqrt(2 * sp.pi * spread)

    text = "A linear model with additive noise is Gaussian."
    quantity = Quantity(sde, "transition_density", (level,))
    return from_premises(
        "p", quantity, text, bell, (mean(sde, None, None, 0), variance(sde, None, None, 0))
    )


def _statistic(
    sde: Model,
    of: ExprLike,
    x0: ExprLike,
    t0: ExprLike,
    name: str,
    order: int,
    formula: Callable[..., sp.Expr],
) -> Result:
    """`formula` of the means of F, F², ... up to this order."""
    if of is None and sde.is_system:
        raise InputError(f"Say which {name} of the system, as in {name}('{sde.states[0]}').")
    asked = (as_expr(sde.state if of is None else of, "the function"), *read_start(sde, x0, t0))
    real = RealModel(sde, *asked)
    model, time, (function, start, since) = real.sde, real.time, real.given
    powers = [terms_in(function**n, model.states) for n in range(1, order + 1)]
    rates = closure.closure(model, [f for terms in reversed(powers) for f in terms] or [sp.S.One])
    closure.require_martingales(model, list(rates))
    if has_seam(model, function):
        raise ModelError(
            f"{function} has a kink or a jump that its derivative does not show, so the moment "
            "equations do not hold. Simulate."
        )

    basis = list(rates)
    matrix = sp.Matrix([[rates[f].get(g, 0) for g in basis] for f in basis])
    at_start = {**dict(zip(model.states, start, strict=True)), time: since}
    seen = [along_paths(model, f, start) for f in basis]
    initial = sp.Matrix([f.subs(at_start, simultaneous=True) for f, _ in seen])
    if initial.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        raise InputError(f"{function} is not finite and real at the start. Choose another x0.")
    required = stays_in_domain(model, start)
    required += attainable(one for _, needs in seen for one in needs)
    required += attainable(without_reflection(model, basis, start))

    # The statistic and its rate of change, in terms of the means of the basis.
    names = closure.mean_names(model, basis)
    value = formula(*(_combined(terms, names) for terms in powers))
    slopes = {names[f].diff(time): _combined(rates[f], names) for f in basis if f != 1}
    decay = matrix[0, 0]
    source = value.diff(time).xreplace(slopes) - decay * value
    shown: list[sp.Tuple] = []

    def solve(cases: Cases) -> list[sp.Expr]:
        found = solve_linear(
            matrix.applyfunc(cases.apply), initial.applyfunc(cases.apply), time, cases.apply(since)
        )
        means = {names[f]: y for f, y in zip(basis, found, strict=True) if f != 1}
        shown.append(sp.Tuple(*(equation(*pair) for pair in means.items())))
        return [collected(cases.apply(part).xreplace(means), time) for part in (value, source)]

    (expr, forcing), generic = in_every_case(
        solve, sp.Tuple(*matrix, *initial, function, since), time
    )
    unknown = sp.Function(name[0])(time)
    first = value.xreplace({names[f]: y for f, y in zip(basis, initial, strict=True) if f != 1})
    steps = [
        Step(
            "Apply Itô's formula and take the mean, until no new function appears. "
            "m is the mean of the powers of the state that its index gives.",
            closure.as_equations(model, rates),
        ),
        Step("Solve these linear equations from the start.", shown[0]),
        Step(f"Form the {name}.", equation(unknown, value)),
        Step("Put the solutions in.", equation(unknown, expr)),
    ]
    return real.result(
        unknown=unknown,
        expr=expr,
        equation=equation(unknown.diff(time), decay * unknown + forcing),
        conditions=(equation(unknown.subs(time, since), tidy(first.subs(time, since))),),
        requirements=(*in_force(matrix, time, since), *generic, *required),
        steps=Steps(steps),
        quantity=Quantity(sde, name, (asked[0], asked[2], *asked[1])),
    )


def _combined(terms: Terms, names: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    return sp.Add(*(coefficient * names[function] for function, coefficient in terms.items()))
