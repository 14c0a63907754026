"""The last touches to a closed form: signs and logarithms as a person would write them."""

import sympy as sp

from derive.diffusion.model import Diffusion
from derive.symbolic.algebra import MAX_TIDY_SIZE, size
from derive.symbolic.brackets import turned
from derive.symbolic.integration.closing import in_natural_variables
from derive.symbolic.shortening import decided, mirrored, shortest
from derive.symbolic.signs import relation
from derive.symbolic.witness import witnesses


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
    return expression if point is None else turned(expression, point)
