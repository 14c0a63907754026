"""Integrals as differences of unnamed antiderivatives, so that algebra can see through them.

The integral of g from p to q becomes G(q) - G(p), where all that is known of G is G' = g.
Identities among nested integrals then reduce to identities among rational functions.
"""

import sympy as sp

from derive.symbolic.algebra import merge_powers
from derive.symbolic.substitution import at

_variable = sp.Dummy("y", real=True)


class Primitive(sp.Function):
    """An antiderivative of `integrand`; there is a subclass for each integrand."""

    integrand: sp.Expr
    is_number = False  # so that SymPy never tries to evaluate it

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.derivative_at(self.args[0])

    @classmethod
    def derivative_at(cls, point: sp.Expr) -> sp.Expr:
        return at(cls.integrand, _variable, point)

    def _eval_is_real(self) -> bool:
        return True


class Primitives:
    """The antiderivatives named so far. Equal integrands get the same name."""

    def __init__(self) -> None:
        self._named: dict[sp.Expr, type[Primitive]] = {}
        self._converted: dict[sp.Basic, sp.Expr] = {}

    def convert(self, node: sp.Basic) -> sp.Expr:
        """The expression with each definite integral written through an antiderivative."""
        if not node.has(sp.Integral):
            return node
        if node not in self._converted:
            if isinstance(node, sp.Integral) and all(len(limit) == 3 for limit in node.limits):
                self._converted[node] = self._integral(node)
            else:
                self._converted[node] = node.func(*map(self.convert, node.args))
        return self._converted[node]

    def _integral(self, node: sp.Integral) -> sp.Expr:
        *inner, (variable, lower, upper) = node.limits
        body = self.convert(sp.Integral(node.function, *inner) if inner else node.function)
        constant, shape = merge_powers(body).as_independent(variable, as_Add=False)
        if not shape.has(variable):
            return body * (upper - lower)
        shape = shape.xreplace({variable: _variable})
        if shape not in self._named:
            name = f"G{len(self._named)}"
            self._named[shape] = type(name, (Primitive,), {"integrand": shape})
        primitive = self._named[shape]
        return constant * (primitive(self.convert(upper)) - primitive(self.convert(lower)))


def depends_inside(expression: sp.Basic, x: sp.Symbol) -> bool:
    """Whether x, or an outer variable of integration, is in an integrand and not just a limit."""
    integrals = expression.atoms(sp.Integral)
    moving = {x}.union(*(node.variables for node in integrals))
    return any(node.function.free_symbols & moving - set(node.variables) for node in integrals)
