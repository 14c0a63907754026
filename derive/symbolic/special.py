"""Special functions that SymPy lacks.

Ornstein-Uhlenbeck problems lead to two integrals of error functions.
Users see them as 2F2(1, 1; 3/2, 2; ±z²). SymPy differentiates that into ever higher 2F2s, so
calculus is done on these functions, which know their own derivatives.
"""

from typing import Any

import sympy as sp
from sympy.core.function import ArgumentIndexError

_UPPER, _LOWER = (1, 1), (sp.Rational(3, 2), 2)


class ErfIntegral(sp.Function):
    """√π times the integral of exp(y²) erf(y) from 0 to z."""

    direction = 1

    @classmethod
    def eval(cls, z: sp.Expr) -> sp.Expr | None:
        if z.is_zero:
            return sp.S.Zero
        if z.is_infinite:
            return sp.oo
        return cls(-z) if z.could_extract_minus_sign() else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sqrt(sp.pi) * sp.exp(self.args[0] ** 2) * sp.erf(self.args[0])

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None


class ErfiIntegral(ErfIntegral):
    """√π times the integral of exp(-y²) erfi(y) from 0 to z."""

    direction = -1

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sqrt(sp.pi) * sp.exp(-(self.args[0] ** 2)) * sp.erfi(self.args[0])


def square_root(square: sp.Expr, *, positive: bool = False) -> sp.Expr:
    """A root with squares taken out. Unless `positive`, of either sign: sigma, not |sigma|."""
    outside, inside = sp.S.One, sp.S.One
    for part in sp.Mul.make_args(square):
        base, exponent = part.as_base_exp()
        if exponent.is_even:
            outside *= (abs(base) if positive else base) ** (exponent / 2)
        else:
            inside *= part
    return outside * sp.sqrt(inside)


def to_hypergeometric(expression: sp.Basic) -> sp.Basic:
    """Write both integrals as 2F2."""

    def rewritten(node: ErfIntegral) -> sp.Expr:
        square = node.args[0] ** 2
        return square * sp.hyper(_UPPER, _LOWER, node.direction * square)

    return expression.xreplace({node: rewritten(node) for node in expression.atoms(ErfIntegral)})


def from_hypergeometric(expression: sp.Basic) -> sp.Basic:
    """Undo `to_hypergeometric`."""

    def rewritten(node: sp.hyper) -> sp.Expr:
        argument = sp.factor(node.argument)
        function = ErfiIntegral if argument.could_extract_minus_sign() else ErfIntegral
        square = function.direction * argument
        return function(square_root(square)) / square

    ours = [n for n in expression.atoms(sp.hyper) if (n.ap, n.bq) == (_UPPER, _LOWER)]
    return expression.xreplace({node: rewritten(node) for node in ours})


class hyperu(sp.Function):
    """Tricomi's U(a, b, z), under mpmath's name."""

    nargs = 3

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        return sp.S.One if a == 0 else z**-a if sp.expand(b - a) == 1 else None

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, z = self.args
        if argindex != 3:
            raise ArgumentIndexError(self, argindex)
        return -a * hyperu(a + 1, b + 1, z)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"U{power}\left({', '.join(map(printer._print, self.args))}\right)"


class pcfd(sp.Function):
    """Whittaker's parabolic cylinder function D_ν(z), under mpmath's name."""

    nargs = 2

    @classmethod
    def eval(cls, order: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        if order.is_Integer and order >= 0:
            return sp.exp(-(z**2) / 4) * sp.hermite_prob(order, z)
        return None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        order, z = self.args
        if argindex != 2:
            raise ArgumentIndexError(self, argindex)
        return order * pcfd(order - 1, z) - z * self / 2

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        order, z = map(printer._print, self.args)
        power = f"^{{{exp}}}" if exp else ""
        return rf"D_{{{order}}}{power}\left({z}\right)"
