"""Compares numbers that hold nested integrals, by a plain Gauss rule of its own."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from functools import cache

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided
from derive.symbolic.witness import Point

AGREEMENT = 1e-7  # relative
PANELS = 4  # of each smooth stretch, with 24 nodes each


def is_nested(expression: sp.Expr) -> bool:
    """Whether it holds nested integrals, of functions that have values."""
    return not expression.has(AppliedUndef) and any(
        n.function.has(sp.Integral) or len(n.limits) > 1 for n in expression.atoms(sp.Integral)
    )


@cache
def _rule() -> list[tuple[float, float]]:
    context = mpmath.MPContext()
    nodes = mpmath.calculus.quadrature.GaussLegendre(context).calc_nodes(4, 53)
    return [(float(x + 1) / 2, float(weight) / 2) for x, weight in nodes]


def agree_by_quadrature(first: sp.Expr, second: sp.Expr, point: Point) -> bool:
    a, b = (_compiled(side.xreplace(point), ())() for side in (first, second))
    if not cmath.isfinite(a + b):
        raise Undecided
    return cmath.isclose(a, b, rel_tol=AGREEMENT, abs_tol=AGREEMENT**2)


def _compiled(expression: sp.Expr, variables: tuple[sp.Symbol, ...]) -> Callable[..., complex]:
    outermost, walk = [], sp.preorder_traversal(expression)
    for node in walk:
        if isinstance(node, sp.Integral):
            outermost.append(node)
            walk.skip()
    names = {node: sp.Dummy() for node in outermost}
    body = expression.xreplace(names)
    if not variables:
        values = {name: _integral(node, ())() for node, name in names.items()}
        return lambda: complex(
            body.xreplace({k: sp.sympify(v) for k, v in values.items()}).evalf(15)
        )
    function = sp.lambdify([*variables, *names.values()], body, ["math", "mpmath"], dummify=True)
    inner = [_integral(node, variables) for node in names]
    return lambda *values: function(*values, *(integral(*values) for integral in inner))


def _integral(node: sp.Integral, variables: tuple[sp.Symbol, ...]) -> Callable[..., float]:
    *inner, (y, lower, upper) = node.limits
    body = sp.Integral(node.function, *inner) if inner else node.function
    if sp.Tuple(lower, upper).has(sp.oo, -sp.oo) or body.has(
        sp.Piecewise, sp.Abs, sp.sign, sp.floor
    ):
        raise Undecided
    own = tuple(v for v in variables if v != y)
    integrand = _compiled(body, (*own, y))
    ends = sp.lambdify(variables, [lower, upper], "math", dummify=True)

    def value(*values: float) -> float:
        (start, stop), others = (
            ends(*values),
            [a for v, a in zip(variables, values, strict=True) if v != y],
        )
        width = (stop - start) / PANELS
        nodes = ((start + width * (i + x), w) for i in range(PANELS) for x, w in _rule())
        return width * sum(weight * integrand(*others, place).real for place, weight in nodes)

    return value
