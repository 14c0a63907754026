"""Derivatives that keep the delta function of a jump or a kink.

SymPy differentiates a Piecewise branch by branch, which would lose the local time in Itô's formula,
and applies the chain rule to sign(x)³, which would lose the jump.
"""

import sympy as sp
from sympy.core.relational import Relational

from derive.symbolic.algebra import Undecided, factor
from derive.symbolic.identity import is_zero
from derive.symbolic.zeros import zeros
from derive.text.expressions import RealSymbols, derivative


def weak_derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative as a distribution. A delta function whose weight is zero is dropped."""
    expression = _with_plain_kinks(expression, variable)
    masks = {step: sp.Dummy(real=True) for step in _steps(expression, variable)}
    slope = derivative(expression.xreplace(masks), variable)
    slope = _with_plain_kinks(slope.xreplace({m: step for step, m in masks.items()}), variable)
    for level, (below, _, above) in branches(expression, variable).items():
        if not vanishes_with(above - below, level, variable):
            slope += (above - below) * derivative(level, variable) * sp.DiracDelta(level)
    for delta, weight in delta_weights(slope).items():
        if vanishes_with(weight, delta.args[0], variable):
            slope = slope.xreplace({delta: sp.S.Zero})
    return slope


def delta_weights(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The factor of each delta function that is not differentiated."""
    marker = sp.Dummy()
    return {
        delta: expression.xreplace({delta: marker}).diff(marker)
        for delta in sorted(expression.atoms(sp.DiracDelta), key=sp.default_sort_key)
        if len(delta.args) == 1
    }


def branches(expression: sp.Expr, variable: sp.Symbol) -> dict[sp.Expr, list[sp.Expr]]:
    """For each g in a step or a condition: the formulas for g < 0, for g = 0 and for g > 0."""
    relations = [r for r in expression.atoms(Relational) if variable in r.free_symbols]
    values: dict[sp.Expr, list[dict[sp.Basic, sp.Basic]]] = {}
    for switch in sorted([*relations, *_steps(expression, variable)], key=sp.default_sort_key):
        is_relation = switch.is_Relational
        _, level = (
            switch.lhs - switch.rhs if is_relation else switch.args[0]
        ).as_content_primitive()
        way = -1 if level.could_extract_minus_sign() else 1
        rest = (0,) if is_relation else switch.args[1:]
        for side, known in enumerate(values.setdefault(way * level, [{}, {}, {}]), start=-1):
            known[switch] = switch.func(way * side, *rest)
    return {g: [expression.xreplace(known) for known in sides] for g, sides in values.items()}


def _steps(expression: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Each sign and Heaviside of the variable, but for those that an operator binds."""
    operators = expression.atoms(sp.Integral, sp.Derivative, sp.Subs)
    return [
        step
        for step in sorted(expression.atoms(sp.sign, sp.Heaviside), key=sp.default_sort_key)
        if step.has(variable) and not any(operator.has(step) for operator in operators)
    ]


def _with_plain_kinks(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """√(g²) as |g|, g/|g| as sign(g) and sign(g)/|g| as 1/g, to show kinks and cancel poles."""
    roots = {}
    for power in expression.atoms(sp.Pow):
        is_root = power.exp.is_Rational and power.exp.q == 2
        if is_root and power.base.has(variable) and (root := _square_root(power.base)) is not None:
            roots[power] = sp.Abs(root) ** power.exp.p
    expression = expression.xreplace(roots)
    if not expression.has(sp.Abs):
        return expression
    return expression.replace(lambda node: node.is_Mul and node.has(variable), _cancelled)


def _square_root(radicand: sp.Expr) -> sp.Expr | None:
    """g, if the radicand is a sum that is evidently g²."""
    if not radicand.is_Add:
        return None
    for wave, other in ((sp.sin, sp.cos), (sp.cos, sp.sin)):
        for one in radicand.atoms(wave):
            if radicand == 1 - one**2:
                return other(*one.args)
    if not radicand.is_polynomial():
        return None
    multiple, rest = factor(radicand).as_coeff_Mul()
    powers = [part.as_base_exp() for part in sp.Mul.make_args(rest)]
    if multiple > 0 and all(n.is_even for _, n in powers):
        return sp.sqrt(multiple) * sp.Mul(*(base ** (n / 2) for base, n in powers))
    return None


def _cancelled(product: sp.Expr) -> sp.Expr:
    for part in product.args:
        if part.is_Pow and part.exp == -1 and isinstance(part.base, sp.Abs):
            (g,) = part.base.args
            if sp.sign(g) in product.args:
                return product / part / sp.sign(g) / g
            if g in product.args:
                return product / part / g * sp.sign(g)
    return product


def vanishes_with(weight: sp.Expr, level: sp.Expr, variable: sp.Symbol) -> bool:
    """Whether `weight` is shown to be zero wherever `level` is."""
    if weight == 0:
        return True
    parts = sp.Tuple(weight, level, variable)
    weight, level, variable = RealSymbols(parts).inward(parts)
    if not level.has(variable) or weight.has(sp.DiracDelta, sp.Derivative, sp.Integral):
        return False
    try:
        roots = zeros(level, variable, -sp.oo, sp.oo)
    except Undecided:
        return bool(sp.factor_terms(weight).subs(level, 0) == 0)
    return all(is_zero(weight.subs(variable, root)) for root in roots)
