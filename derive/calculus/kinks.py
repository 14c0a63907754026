"""Derivatives that keep the delta function of a jump or a kink.

SymPy differentiates a Piecewise branch by branch, which would lose the local time in Itô's formula.
"""

from collections import defaultdict

import sympy as sp
from sympy.core.relational import Relational

from derive.expressions import derivative, real_symbols
from derive.symbolic.algebra import Undecided
from derive.symbolic.identity import is_zero
from derive.symbolic.zeros import zeros


def weak_derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative as a distribution. A delta function whose weight is zero is dropped."""
    slope = derivative(expression, variable)
    for level, jump in _jumps(expression, variable).items():
        if not _vanishes_with(jump, level, variable):
            slope += jump * derivative(level, variable) * sp.DiracDelta(level)
    for delta in sorted(slope.atoms(sp.DiracDelta), key=sp.default_sort_key):
        marker = sp.Dummy()
        weight = slope.xreplace({delta: marker}).diff(marker)
        if len(delta.args) == 1 and _vanishes_with(weight, delta.args[0], variable):
            slope = slope.xreplace({delta: sp.S.Zero})
    return slope


def _jumps(expression: sp.Expr, variable: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """For each g in a condition on the variable: the branch for g > 0 less that for g < 0."""
    holds_above: dict[sp.Expr, dict[Relational, bool]] = defaultdict(dict)
    for relation in sorted(expression.atoms(Relational), key=sp.default_sort_key):
        if variable in relation.free_symbols and not isinstance(relation, sp.Eq | sp.Ne):
            _, level = (relation.gts - relation.lts).as_content_primitive()
            flipped = level.could_extract_minus_sign()
            holds_above[-level if flipped else level][relation] = not flipped

    def branch(truths: dict[Relational, bool], above: bool) -> sp.Expr:
        return expression.xreplace({r: sp.S(truth == above) for r, truth in truths.items()})

    return {g: branch(truths, True) - branch(truths, False) for g, truths in holds_above.items()}


def _vanishes_with(weight: sp.Expr, level: sp.Expr, variable: sp.Symbol) -> bool:
    """Whether `weight` is shown to be zero wherever `level` is."""
    if weight == 0:
        return True
    real = real_symbols(weight, level, variable)
    weight, level, variable = (part.xreplace(real) for part in (weight, level, variable))
    if not level.has(variable) or weight.has(sp.DiracDelta, sp.Derivative, sp.Integral):
        return False
    try:
        roots = zeros(level, variable, -sp.oo, sp.oo)
    except Undecided:
        return bool(sp.factor_terms(weight).subs(level, 0) == 0)
    return all(is_zero(weight.subs(variable, root)) for root in roots)
