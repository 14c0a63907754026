"""Does those integrals of an expression that the rules can, from the inside out."""

from __future__ import annotations

import contextlib

import sympy as sp

from derive.symbolic.algebra import Undecided, common_factor, linear, merge_powers, tidy
from derive.symbolic.cases import Cases
from derive.symbolic.integration.families import by_family, sheared
from derive.symbolic.integration.integrator import antiderivative, value_at
from derive.symbolic.kinks import LINE, Interval
from derive.symbolic.landmarks import singular_parts
from derive.symbolic.special import from_hypergeometric, to_hypergeometric
from derive.symbolic.substitution import at, fresh_symbol

MAX_INTEGRALS = 40


def close_integrals(expression: sp.Expr, cases: Cases) -> sp.Expr:
    """For generic parameters, within the facts of `cases`. Symbols should be real."""
    if len(expression.atoms(sp.Integral)) > MAX_INTEGRALS:
        return expression
    done: dict[sp.Basic, sp.Basic] = {}

    def closed(node: sp.Basic) -> sp.Basic:
        if node.is_Relational or not node.has(sp.Integral):
            return node
        if node not in done:
            if isinstance(node, sp.Integral) and all(len(limit) == 3 for limit in node.limits):
                *inner, (x, lower, upper) = node.limits
                body = closed(sp.Integral(node.function, *inner) if inner else node.function)
                done[node] = _one(merge_powers(body), x, lower, upper, cases.frozen())
            else:
                done[node] = node.func(*map(closed, node.args))
        return done[node]

    return closed(expression)


def _one(body: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr:
    if lower == upper or body == 0:
        return sp.S.Zero
    if not body.has(sp.Integral):
        is_ordered = cases.known(upper - lower) == {1}
        singular = singular_parts(body, x)
        span = Interval(lower, upper) if is_ordered else LINE
        found = antiderivative(from_hypergeometric(body), x, cases, span)
        with contextlib.suppress(Undecided):
            if found is not None and (is_ordered or not singular or not found.has(sp.log)):
                value = value_at(found, x, upper, -1, cases) - value_at(found, x, lower, 1, cases)
                if not value.has(sp.nan, sp.zoo):
                    return to_hypergeometric(value)
        is_fixed = upper.free_symbols <= body.free_symbols - {x}
        if is_fixed and (value := by_family(body, x, lower, upper, cases)) is not None:
            return value
    constant, body = body.as_independent(x, as_Add=False)
    return constant * sp.Integral(body, (x, lower, upper))


def over_the_line(expression: sp.Expr, cases: Cases) -> sp.Expr:
    """With each double integral over a half plane reduced to one, where a shear does that."""

    def reduced(node: sp.Integral) -> sp.Expr:
        y = node.variables[0]
        outer, inner = node.function.as_independent(sp.Integral, as_Add=False)
        if (
            node.limits[0][1:] != LINE
            or not isinstance(inner, sp.Integral)
            or inner.function.has(y)
        ):
            return node
        z, *limits = inner.limits[0]
        pair = (outer, at(inner.function, z, y))
        if limits not in ([-sp.oo, y], [y, sp.oo]):
            return node
        first, second = pair[:: 1 if limits[1] == y else -1]
        value = sheared(first, second, y, cases)
        return node if value is None else value

    return expression.replace(lambda node: isinstance(node, sp.Integral), reduced)


def tail_of_gaussian(integrand: sp.Expr, y: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(g, u), if the integrand is g erfc(u) with u a line in y, however it is spelt."""
    rest, tail = common_factor(integrand).as_independent(sp.erf, as_Add=False)
    one, erf = tail.as_independent(sp.erf, as_Add=True)
    multiple, erf = erf.as_coeff_Mul()
    if not isinstance(erf, sp.erf) or abs(one) != abs(multiple) or not linear(erf.args[0], y):
        return None
    return rest * one, -multiple / one * erf.args[0]


def in_natural_variables(expression: sp.Expr) -> sp.Expr:
    """Each integral over the tail of a Gaussian, with the argument of erfc as its variable.

    The parameters then move into the limits, as in Siegert's formula, and one mesh serves all.
    """

    def changed(node: sp.Integral) -> sp.Expr:
        y, *ends = node.limits[0]
        found = None if len(node.limits) > 1 else tail_of_gaussian(node.function, y)
        if found is None or not (line := linear(found[1], y)) or sp.Tuple(*ends).has(sp.oo, -sp.oo):
            return node
        u = fresh_symbol("uvw", expression)
        body = merge_powers(found[0].xreplace({y: (u - line[1]) / line[0]}))
        body = sp.expand_power_exp(body.replace(sp.exp, lambda a: sp.exp(sp.expand(a))))
        constant, body = (-body / line[0]).as_independent(u, as_Add=False)
        limits = [tidy(at(found[1], y, end)) for end in ends[::-1]]
        return constant * sp.Integral(merge_powers(body) * sp.erfc(u), (u, *limits))

    return merge_powers(expression.replace(lambda node: isinstance(node, sp.Integral), changed))
