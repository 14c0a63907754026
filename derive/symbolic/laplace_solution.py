"""The Laplace transform of an exit time, as a function defined by its differential equation."""

import sympy as sp
from sympy.printing.latex import LatexPrinter

# What an end asks of u.
ONE, ZERO, NO_FLUX = map(sp.Integer, (1, 0, -1))


class LaplaceSolution(sp.Function):
    """u(x), or u'(x), where noise² u''/2 + drift u' = s u. Generated code solves it numerically.

    The arguments are a Lambda that gives (drift, noise²), a Tuple of two ends, s and x. Each end
    is a Tuple of its point, what it asks, and 1 if it is singular or infinite.
    """

    is_number = False
    order = 0

    @classmethod
    def eval(cls, model: sp.Lambda, ends: sp.Tuple, s: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        is_plain = any(point == x and not is_open for point, _, is_open in ends)
        return cls.stated_at(ends, x) if cls.order == 0 or is_plain else None

    @classmethod
    def stated_at(cls, ends: sp.Tuple, x: sp.Expr) -> sp.Expr | None:
        """What the definition says at an end: the value, or for a slope that there is no flux."""
        asks = next((asks for point, asks, _ in ends if point == x), None)
        if asks is None or (asks == NO_FLUX) != (cls.order == 1):
            return None
        return ZERO if asks == NO_FLUX else asks

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        *fixed, x = self.args
        if any(symbol in argument.free_symbols for argument in fixed):
            return None
        return self._slope() * x.diff(symbol)

    def _slope(self) -> sp.Expr:
        return LaplaceSlope(*self.args)

    def _eval_is_real(self) -> bool:
        return True

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"{type(self).__name__}({', '.join(map(printer.doprint, self.args[2:]))})"

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        s, x = map(printer.doprint, self.args[2:])
        prime = "'" * self.order
        shown = rf"u{prime}_{{{s}}}\left({x}\right)"
        return shown if exp is None else rf"{shown}^{{{exp}}}"


class LaplaceSlope(LaplaceSolution):
    order = 1

    def _slope(self) -> sp.Expr:
        model, _, s, x = self.args
        drift, variance = model(x)
        return 2 * (s * LaplaceSolution(*self.args) - drift * self) / variance
