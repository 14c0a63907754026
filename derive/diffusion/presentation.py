"""The last touches to a closed form: signs and logarithms as a person would write them."""

import contextlib
from itertools import permutations

import sympy as sp

from derive.diffusion.model import Diffusion
from derive.symbolic.algebra import MAX_TIDY_SIZE, Undecided, size
from derive.symbolic.integration.closing import in_natural_variables
from derive.symbolic.shortening import decided, mirrored, shortest
from derive.symbolic.signs import relation
from derive.symbolic.witness import Point, numeric_sign, witnesses


def presented(value: sp.Expr, diffusion: Diffusion) -> sp.Expr:
    """A closed form as it would be printed."""
    value = in_natural_variables(value) if value.has(sp.Integral) else value
    return upright(mirrored(shortest(decided(value, diffusion.cases)), diffusion.x), diffusion)


def upright(expression: sp.Expr, diffusion: Diffusion) -> sp.Expr:
    """(x - a)(b - x) for (a - x)(x - b), and log(b/x) for log(b) - log(x).

    Each bracket is turned to be positive for typical parameters. The value never changes.
    """
    if size(expression) > MAX_TIDY_SIZE:
        return expression
    x, facts = diffusion.x, diffusion.cases.facts
    stated = [relation(*fact) for fact in facts.items() if isinstance(fact[0], sp.Expr)]
    for point in (x, *diffusion.setting.levels):
        stated += [diffusion.lower < point, point < diffusion.upper]
    symbols = expression.free_symbols.union(*(condition.free_symbols for condition in stated))
    point = next(witnesses(symbols, stated, draws=40, negative=0), None)
    return expression if point is None else _turned(expression, point)


def _turned(node: sp.Expr, point: Point) -> sp.Expr:
    if node.is_Piecewise:
        return sp.Piecewise(*((_turned(value, point), condition) for value, condition in node.args))
    if node.is_Add:
        return _log_of_ratio(sp.Add(*(_turned(term, point) for term in node.args)))
    if not (node.is_Mul or node.is_Pow):
        return node
    sign, factors = 1, []
    for part in sp.Mul.make_args(node):
        base, power = part.args if part.is_Pow else (part, sp.S.One)
        if base.is_Add and power.is_Integer:
            with contextlib.suppress(Undecided):
                if numeric_sign(base, point) < 0:
                    base, sign = -base, sign * (-1) ** int(power % 2)
            base = _turned(base, point)
        factors.append(base**power)
    return sp.Mul(sign, *factors)


def _log_of_ratio(total: sp.Expr) -> sp.Expr:
    if total.is_Add and len(total.args) == 2:
        for top, bottom in permutations(total.args):
            if isinstance(top, sp.log) and isinstance(-bottom, sp.log):
                return sp.log(top.args[0] / (-bottom).args[0])
    return total
