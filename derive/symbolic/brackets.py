"""Signs and logarithms as a person would write them."""

import contextlib
from itertools import permutations

import sympy as sp

from derive.symbolic.algebra import Undecided
from derive.symbolic.witness import Point, numeric_sign


def turned(node: sp.Expr, point: Point) -> sp.Expr:
    """The same value, with each bracket written so that it is positive at the point."""
    if node.is_Piecewise:
        return sp.Piecewise(*((turned(value, point), condition) for value, condition in node.args))
    if node.is_Add:
        return _log_of_ratio(sp.Add(*(turned(term, point) for term in node.args)))
    if not (node.is_Mul or node.is_Pow):
        return node
    sign, factors = 1, []
    for part in sp.Mul.make_args(node):
        base, power = part.args if part.is_Pow else (part, sp.S.One)
        if base.is_Add and power.is_Integer:
            with contextlib.suppress(Undecided):
                if numeric_sign(base, point) < 0:
                    base, sign = -base, sign * (-1) ** int(power % 2)
            base = turned(base, point)
        factors.append(base**power)
    return sp.Mul(sign, *factors)


def _log_of_ratio(total: sp.Expr) -> sp.Expr:
    if total.is_Add and len(total.args) == 2:
        for top, bottom in permutations(total.args):
            if isinstance(top, sp.log) and isinstance(-bottom, sp.log):
                return sp.log(top.args[0] / (-bottom).args[0])
    return total
