"""The first term of a Laurent series, by differentiating a bounded number of times."""

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, expand, size
from derive.symbolic.identity import is_zero
from derive.symbolic.periodic import at_phase

MAX_ORDER = 8
MAX_SIZE = 600  # nodes of a derivative

_RATIOS = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.coth: (sp.cosh, sp.sinh),
}
_NOT_SMOOTH = (sp.Integral, AppliedUndef, sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.floor)


def first_term(expression: sp.Expr, h: sp.Symbol) -> tuple[sp.Expr, int]:
    """(c, n), where the expression goes as c hⁿ at 0 unless parameters make c vanish.

    Raises Undecided if it is not seen to be a ratio of smooth functions there.
    """
    if expression.has(*_NOT_SMOOTH, sp.Min, sp.Max) or size(expression) > MAX_SIZE // 4:
        raise Undecided
    ratio = expression.replace(
        lambda node: node.func in _RATIOS,
        lambda node: _RATIOS[node.func][0](*node.args) / _RATIOS[node.func][1](*node.args),
    )
    for node in ratio.atoms(sp.Function):
        for argument in node.args:
            _value(argument, h)
    (top, rise), (bottom, fall) = (_of_smooth(part, h) for part in ratio.as_numer_denom())
    if bottom.is_zero is not False:
        raise Undecided
    return top / bottom, rise - fall


def _of_smooth(function: sp.Expr, h: sp.Symbol) -> tuple[sp.Expr, int]:
    for order in range(MAX_ORDER + 1):
        if not is_zero(value := _value(function, h)):
            if value.is_number and value.is_zero is not False:
                break
            return expand(value) / sp.factorial(order), order
        if size(function := function.diff(h)) > MAX_SIZE:
            break
    raise Undecided


def _value(function: sp.Expr, h: sp.Symbol) -> sp.Expr:
    # Substitution would hide a pole behind a function that is finite at infinity.
    poles = [p.base for p in function.atoms(sp.Pow) if p.has(h) and not p.exp.is_positive]
    poles += [node.args[0] for node in function.atoms(sp.log) if node.has(h)]
    if any(is_zero(at_phase(base, h, sp.S.Zero)) for base in poles):
        raise Undecided
    value = at_phase(function, h, sp.S.Zero)
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
        raise Undecided
    return value
