"""Writes a function of x in terms of y = F(x), by undoing F one operation at a time."""

from collections.abc import Iterator

import sympy as sp

from derive.symbolic.algebra import coefficients, expand, factor, linear, tidy

MAX_BRANCHES = 8

# Each function, its inverse, and whether its values are positive.
_INVERSES = {
    sp.exp: (sp.log, True),
    sp.log: (sp.exp, False),
    sp.sinh: (sp.asinh, False),
    sp.asinh: (sp.sinh, False),
    sp.tanh: (sp.atanh, False),
    sp.atanh: (sp.tanh, False),
    sp.atan: (sp.tan, False),
    sp.asin: (sp.sin, False),
    sp.acos: (sp.cos, True),
    sp.acosh: (sp.cosh, True),
    sp.erf: (sp.erfinv, False),
}
# On the range of the inverse function, g² = square(c) with c = partner(u) positive.
_PARTNERS = {
    sp.sin: (sp.cos, lambda c: 1 - c**2),
    sp.cos: (sp.sin, lambda c: 1 - c**2),
    sp.sinh: (sp.cosh, lambda c: c**2 - 1),
    sp.cosh: (sp.sinh, lambda c: c**2 + 1),
}


class NoInverse(Exception):
    """The rules cannot undo this function."""


def in_terms_of(
    parts: sp.Tuple, function: sp.Expr, x: sp.Symbol, y: sp.Expr, depth: int = 0
) -> Iterator[sp.Tuple]:
    """`parts` with x eliminated by y = function(x), once for each branch of the inverse.

    The innermost operation is undone first, and its value u carries what is known of its range.
    So for y = √x, √x becomes y and not |y|.
    """
    if function == x:
        yield parts.xreplace({x: y})
        return
    if function.has(sp.Integral, sp.Piecewise):
        raise NoInverse
    function = _single_occurrence(function, x)
    inner = next(
        node
        for node in sp.postorder_traversal(function)
        if node != x and _holds_all(node, function, x)
    )
    for u, value in _undone(inner, x):
        if depth > 2 * MAX_BRANCHES:
            raise NoInverse
        changed = sp.Tuple(*(_substituted(part, inner, x, u, value) for part in parts))
        yield from in_terms_of(changed, function.xreplace({inner: u}), u, y, depth + 1)


def _holds_all(node: sp.Basic, function: sp.Expr, x: sp.Symbol) -> bool:
    """Whether x occurs in the function only through this node."""
    return node.has(x) and not function.xreplace({node: sp.Dummy()}).has(x)


def _single_occurrence(function: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """log(x) - log(1 - x) as one logarithm."""
    constant, varying = expand(function).as_independent(x, as_Add=True)
    pairs = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(varying)]
    if len(pairs) > 1 and all(isinstance(part, sp.log) for _, part in pairs):
        scale = pairs[0][0]
        return constant + scale * sp.log(sp.Mul(*(log.args[0] ** (c / scale) for c, log in pairs)))
    return function


def _undone(inner: sp.Expr, x: sp.Symbol) -> list[tuple[sp.Dummy, sp.Expr]]:
    """Each way to write x in terms of u = inner."""
    u, positive = sp.Dummy("u", real=True), sp.Dummy("u", positive=True)
    if inner.func in _INVERSES and inner.args[0] == x:
        inverse, is_positive = _INVERSES[inner.func]
        u = positive if is_positive or (x.is_positive and inner.func is not sp.log) else u
        return [(u, inverse(u))]
    if inner.is_Pow and inner.exp == x and not inner.base.has(x):
        return [(positive, sp.log(positive) / sp.log(inner.base))]
    if inner.is_Pow and inner.base == x and not inner.exp.has(x) and inner.exp != -1:
        root = positive ** (1 / inner.exp)
        if x.is_positive or not inner.exp.is_Integer:
            return [(positive, root)]
        if inner.exp.is_even:
            return [(positive, root), (positive, -root)]
        return [(u, sp.sign(u) * sp.Abs(u) ** (1 / inner.exp))]
    if root := _square_root_in(inner, x):  # x + √(x² - 1) and its like: squaring leaves a line
        multiple = inner.coeff(root)
        rest = expand(inner - multiple * root)
        if line := linear(expand((positive - rest) ** 2 - multiple**2 * root.base), x):
            return [(positive, -line[1] / line[0])]
    if not inner.is_rational_function(x):
        raise NoInverse
    top, bottom = (coefficients(side, x, 1) for side in sp.together(inner).as_numer_denom())
    if not top or not bottom:
        raise NoInverse
    (b, a), (d, c) = ([*side, 0][:2] for side in (top, bottom))
    u = positive if inner.is_positive else u
    return [(u, (d * u - b) / (a - c * u))]


def _square_root_in(inner: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    roots = [power for power in inner.atoms(sp.Pow) if power.has(x) and power.exp == sp.S.Half]
    return (
        roots[0] if inner.is_Add and len(roots) == 1 and inner.coeff(roots[0]).is_positive else None
    )


def _substituted(
    part: sp.Expr, inner: sp.Expr, x: sp.Symbol, u: sp.Dummy, value: sp.Expr
) -> sp.Expr:
    part = part.xreplace({inner: u})
    if root := _square_root_in(inner, x):
        part = part.subs(root, expand((u - inner) / inner.coeff(root) + root))
    part = part.xreplace({x: value})
    if value.is_Pow and u.is_positive:  # SymPy is unsure that 1/p is real
        part = part.replace(
            lambda node: node.is_Pow and node.base == value,
            lambda node: u ** sp.cancel(value.exp * node.exp),
        )
    if value.func not in _PARTNERS:
        return _roots_factored(part)
    partner, square = _PARTNERS[value.func]
    is_positive = u.is_positive and value.func is sp.sin
    c, g = sp.Dummy(positive=True), sp.Dummy(positive=True) if is_positive else sp.Dummy(real=True)
    roots = {
        root: factor(sp.expand(root.base.xreplace({value: g})).subs(g**2, square(c))) ** root.exp
        for root in part.atoms(sp.Pow)
        if root.has(value)
        and not root.exp.is_Integer
        and root.base.xreplace({value: g}).is_polynomial(g)
    }
    shorter = {
        old: new for old, new in roots.items() if not any(p.base.is_Add for p in new.atoms(sp.Pow))
    }
    part = factor(part.xreplace(shorter).xreplace({value: g, partner(u): c}))
    reduced = [sp.expand(side).subs(g**2, square(c)) for side in sp.fraction(part)]
    part = min(part, tidy(reduced[0] / reduced[1]), key=sp.count_ops)
    return part.xreplace({c: partner(u), g: value})


def _roots_factored(part: sp.Expr) -> sp.Expr:
    return part.replace(
        lambda node: node.is_Pow and not node.exp.is_Integer and not node.base.is_Atom,
        lambda node: sp.expand_power_base(tidy(node.base) ** node.exp, deep=False),
    )
