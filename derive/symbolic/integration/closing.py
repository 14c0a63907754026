"""Does those integrals of an expression that the rules can, from the inside out."""

from __future__ import annotations

import contextlib

import sympy as sp

from derive.symbolic.algebra import Undecided, linear, merge_powers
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
        if upper.free_symbols <= body.free_symbols - {x}:
            if (value := by_family(body, x, lower, upper, cases)) is not None:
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
        value = sheared(*pair[:: 1 if limits[1] == y else -1], y, cases)
        return node if value is None else value

    return expression.replace(lambda node: isinstance(node, sp.Integral), reduced)


def in_natural_variables(expression: sp.Expr) -> sp.Expr:
    """Each integral of an error function of a line, with that line as its variable.

    The parameters then move into the limits, as in Siegert's formula, and one mesh serves all.
    """

    def changed(node: sp.Integral) -> sp.Expr:
        y = node.variables[0]
        arguments = {f.args[0] for f in node.function.atoms(sp.erf, sp.erfc, sp.erfi) if f.has(y)}
        if len(arguments) != 1 or node.function.has(sp.Integral) or len(node.limits) > 1:
            return node
        (line,) = arguments
        line = -line if (found := linear(line, y)) and found[0].could_extract_minus_sign() else line
        if not (found := linear(line, y)) or not found[0].free_symbols | found[1].free_symbols:
            return node
        u = fresh_symbol("uvw", expression)
        body = merge_powers(node.function.xreplace({y: (u - found[1]) / found[0]}))
        body = body.replace(lambda e: e.is_Function, lambda e: e.func(*map(sp.expand, e.args)))
        constant, body = sp.factor_terms(sp.expand_power_exp(body)).as_independent(u, as_Add=False)
        limits = [at(line, y, end) for end in node.limits[0][1:]]
        if body.free_symbols != {u} or any(end.has(sp.oo, -sp.oo, sp.nan) for end in limits):
            return node
        return constant / found[0] * sp.Integral(body, (u, *limits))

    return merge_powers(expression.replace(lambda node: isinstance(node, sp.Integral), changed))
