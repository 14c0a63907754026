"""The solution of a linear SDE along a path of the Wiener process.

In Stratonovich's form the ordinary rules of calculus hold, so the SDE is solved as a linear
differential equation in which W'(t) is one more coefficient.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from derive.calculus.coefficients import noise_induced_drift
from derive.calculus.real_model import RealModel, read_start
from derive.calculus.terms import separated, terms_in
from derive.core.model import Model, wiener_names
from derive.core.steps import Step, Steps, equation
from derive.errors import ModelError
from derive.moments.degenerate import in_every_case
from derive.moments.linear_ode import in_force, integral_in_time, solve_linear
from derive.symbolic.algebra import tidy
from derive.symbolic.cases import Cases
from derive.text.expressions import ExprLike


def solution(sde: Model, x0: ExprLike, t0: ExprLike) -> Any:
    """X(t) from X(t0) = x0: a Result, or for a system a tuple of them."""
    real = RealModel(sde, *read_start(sde, x0, t0))
    states, time, (start, since) = real.states, real.time, real.given
    paths = [sp.Function(name) for name in wiener_names(real.noise.cols)]
    white = sp.Matrix([path(time).diff(time) for path in paths])
    rate = real.drift - noise_induced_drift(real.noise, states) + real.noise * white
    basis = [*states, sp.S.One]
    rows = [terms_in(entry, states) for entry in rate]
    if any(function not in basis for row in rows for function in row):
        raise ModelError(
            "The drift and the noise must be linear in the state for this solution. "
            "Look for a linear model with transform or lamperti, or simulate."
        )
    matrix = sp.Matrix([[row.get(function, 0) for function in basis] for row in [*rows, {}]])
    at_zero = {path(0): sp.S.Zero for path in paths}

    def integrate(integrand: sp.Expr, s: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        return _along_paths(integrand, s, lower, upper, paths)

    def solve(cases: Cases) -> list[sp.Expr]:
        initial = sp.Matrix([*start, 1]).applyfunc(cases.apply)
        found = solve_linear(
            matrix.applyfunc(cases.apply), initial, time, cases.apply(since), integrate
        )
        return [sp.piecewise_fold(value.xreplace(at_zero)) for value in found[:-1]]

    values, generic = in_every_case(solve, sp.Tuple(*matrix, start, since), time)
    unknowns = [sp.Function(state.name.upper())(time) for state in states]
    results = []
    for i, unknown in enumerate(unknowns):
        known = {**dict(zip(states, values, strict=True)), states[i]: unknown}
        first = values[i].subs(time, since) if since == 0 else sp.S.Zero
        first = first.replace(lambda node: isinstance(node, sp.Integral), lambda _: sp.S.Zero)
        # SymPy does not know that W(0) = 0, so what vanishes with it stays in the condition.
        first = tidy(start[i] + (first - first.xreplace(at_zero)))
        steps = [
            Step(
                "Write the model in Stratonovich's form, where ordinary calculus holds and "
                "W'(t) dt stands for dW.",
                equation(
                    unknown.diff(time), rate[i].xreplace(dict(zip(states, unknowns, strict=True)))
                ),
            ),
            Step(
                "Solve it by variation of constants. An integral against W'(s) ds is "
                "Stratonovich's, which is also Itô's if W is not in its integrand.",
                equation(unknown, values[i]),
            ),
        ]
        results.append(
            real.result(
                unknown=unknown,
                expr=values[i],
                equation=equation(unknown.diff(time), rate[i].xreplace(known)),
                conditions=(equation(unknown.subs(time, since), first),),
                requirements=(*in_force(matrix, time, since), *generic),
                steps=Steps(steps),
            )
        )
    return tuple(results) if sde.is_system else results[0]


def _along_paths(
    integrand: sp.Expr, s: sp.Symbol, lower: sp.Expr, upper: sp.Expr, paths: list[Any]
) -> sp.Expr:
    """The integral of something that holds W(s) and W'(s)."""
    if isinstance(integrand := sp.piecewise_fold(integrand), sp.Piecewise) and not any(
        case.has(s) for _, case in integrand.args
    ):
        return sp.Piecewise(
            *((_along_paths(f, s, lower, upper, paths), c) for f, c in integrand.args)
        )
    plain, total = sp.S.Zero, sp.S.Zero
    for function, coefficient in terms_in(integrand, [s]).items():
        if not function.has(*paths):
            plain += coefficient * function
        elif isinstance(function, sp.Derivative):
            total += coefficient * (function.expr.subs(s, upper) - function.expr.subs(s, lower))
        else:
            for outside, inside in separated(function, s):
                total += coefficient * outside * sp.Integral(inside, (s, lower, upper))
    return total + integral_in_time(plain, s, lower, upper)
