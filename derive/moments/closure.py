"""Moment equations: the mean of Itô's formula, followed until no new function appears."""

from __future__ import annotations

from itertools import combinations_with_replacement

import sympy as sp

from derive.calculus.operators import generator, ito_terms
from derive.calculus.terms import Terms, terms_in
from derive.core.model import Model
from derive.core.steps import equation
from derive.core.weak_derivative import weak_derivative
from derive.errors import InputError, ModelError
from derive.text.expressions import ExprLike, as_order

MAX_FUNCTIONS = 40
MAX_ORDER = 40
_BOUNDED = (sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.erfc, sp.sign, sp.Heaviside, sp.sech)


def read_order(order: ExprLike) -> int:
    """The order of a moment."""
    return as_order(order, MAX_ORDER, "For the mean of another function, use mean.")


def mean_rate(sde: Model, function: sp.Expr) -> Terms:
    """d E[F]/dt as a sum of the means of functions."""
    return terms_in(generator(sde, function) + weak_derivative(function, sde.time), sde.states)


def closure(sde: Model, functions: list[sp.Expr]) -> dict[sp.Expr, Terms]:
    """The rate of each function's mean, for these functions and all those that they call for."""
    rates: dict[sp.Expr, Terms] = {}
    waiting = list(dict.fromkeys(functions))
    while waiting:
        function = waiting.pop(0)
        rates[function] = mean_rate(sde, function)
        waiting += [f for f in rates[function] if f not in rates and f not in waiting]
        if len(rates) + len(waiting) > MAX_FUNCTIONS or any(f.has(sp.DiracDelta) for f in waiting):
            chain = ", ".join(str(f) for f in [*rates, *waiting][:4])
            raise ModelError(
                f"The moment equations do not close within {MAX_FUNCTIONS} functions: they call "
                f"for the means of {chain} and more. See them with moment_equations, or simulate."
            )
    return rates


def mean_names(sde: Model, functions: list[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """m_2(t) for the mean of x², m_1_1(t) for that of xy, and u_1(t)... for other functions."""
    names, others = {sp.S.One: sp.S.One}, 0
    for function in functions:
        if function not in names:
            powers = [function.as_powers_dict().get(state, sp.S.Zero) for state in sde.states]
            monomial = sp.Mul(*map(sp.Pow, sde.states, powers))
            if function == monomial and all(sp.S(n).is_Integer and n >= 0 for n in powers):
                name = "m_" + "_".join(map(str, powers))
            else:
                others += 1
                name = f"u_{others}"
            names[function] = sp.Function(name)(sde.time)
    return names


def as_equations(sde: Model, rates: dict[sp.Expr, Terms]) -> sp.Tuple:
    """The rates as differential equations, then the meaning of each name that is not an m."""
    names = mean_names(sde, [*rates, *(f for terms in rates.values() for f in terms)])
    equations = [
        equation(names[function].diff(sde.time), sp.Add(*(c * names[f] for f, c in terms.items())))
        for function, terms in rates.items()
        if function != 1
    ]
    meanings = [
        equation(name, expectation(sde, function, sde.time))
        for function, name in names.items()
        if function != 1 and name.name.startswith("u")
    ]
    return sp.Tuple(*equations, *meanings)


def expectation(sde: Model, function: sp.Expr, time: sp.Expr) -> sp.Expr:
    """E(F(X(time), time)), for display."""
    along = {state: sp.Function(state.name)(time) for state in sde.states}
    return sp.Function("E")(function.subs({**along, sde.time: time}, simultaneous=True))


def moment_equations(sde: Model, order: ExprLike) -> sp.Tuple:
    """The equation of every moment up to this order, closed or not."""
    highest = read_order(order)
    if sp.binomial(highest + len(sde.states), highest) > 10 * MAX_FUNCTIONS:
        raise InputError(f"That is over {10 * MAX_FUNCTIONS} equations. Lower the order.")
    monomials = [
        sp.Mul(*factors)
        for degree in range(1, highest + 1)
        for factors in combinations_with_replacement(sde.states, degree)
    ]
    return as_equations(sde, {monomial: mean_rate(sde, monomial) for monomial in monomials})


def require_martingales(sde: Model, functions: list[sp.Expr]) -> None:
    """The mean of Itô's formula drops a stochastic integral, which may not have mean zero.

    It has if its quadratic variation has a finite mean. That holds for a function of polynomial
    growth in a model of linear growth, and where the equations of that mean close in their turn.
    """
    variations = [ito_terms(sde, function).quadratic_variation for function in functions]
    entries = sp.Matrix([sde.drift]).values() + sp.Matrix([sde.noise]).values()
    linear = all(_growth(entry, sde.states) <= 1 for entry in entries)
    doubtful = [v for v in variations if _growth(v, sde.states) > (10**6 if linear else 0)]
    try:
        closure(sde, [f for v in doubtful for f in terms_in(v, sde.states)])
    except ModelError:
        raise ModelError(
            "The moment equations drop a stochastic integral that is not shown to have mean zero "
            "here; for dX = X² dW it has not. Simulate, or see the equations with moment_equations."
        ) from None


def _growth(expression: sp.Basic, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """A power of 1 + |x| that bounds the expression everywhere, or oo if none is evident."""
    if not expression.has(*states) or isinstance(expression, _BOUNDED):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    if isinstance(expression, sp.Piecewise):
        return max(_growth(value, states) for value, _ in expression.args)
    parts = [_growth(argument, states) for argument in expression.args]
    if isinstance(expression, sp.Add | sp.Abs | sp.Min | sp.Max):
        return max(parts)
    if expression.is_Mul:
        return sp.Add(*parts)
    if expression.is_Pow and expression.exp.is_Rational:
        if expression.exp > 0:
            return expression.exp * parts[0]
        floor, rest = expression.base.as_independent(*states, as_Add=True)
        if floor.is_positive and rest.is_nonnegative:
            return sp.S.Zero
    is_decay = isinstance(expression, sp.exp) and expression.args[0].is_nonpositive
    return sp.S.Zero if is_decay else sp.oo
