"""Solutions of L u = k u that have no formula: functions defined by their equation and one end.

The increasing solution meets the condition of the lower end, and the decreasing one that of the
upper end. Generated code finds them numerically.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp


class Side(NamedTuple):
    """An end, and its condition: u and its derivative inwards are as `value` to `slope`.

    An open end is singular or infinite. There u vanishes if `value` is 0, else it has no flux.
    """

    point: sp.Expr
    inward: sp.Expr
    is_open: sp.Expr
    value: sp.Expr
    slope: sp.Expr


class SealedPiecewise(sp.Expr):
    """A Piecewise in an equation, as its values and conditions in turn.

    SymPy lifts any Piecewise out of a condition that holds it, and would free its bound variable.
    """

    is_commutative = True

    @classmethod
    def of(cls, *pieces: sp.Tuple) -> SealedPiecewise:
        return cls(*(part for piece in pieces for part in piece.args))

    @staticmethod
    def opened(*parts: sp.Basic) -> sp.Expr:
        return sp.Piecewise(*zip(parts[::2], parts[1::2], strict=True))


class OnInterval(sp.Function):
    """A function of a Lambda that gives (drift, noise², rate), two Sides, and then points."""

    is_number = False
    is_commutative = True

    def __new__(cls, model: sp.Lambda, *args: Any, **options: Any) -> Any:
        if model.has(sp.Piecewise):
            model = model.replace(sp.Piecewise, SealedPiecewise.of)
        return super().__new__(cls, model, *args, **options)

    @property
    def equation(self) -> sp.Lambda:
        model = self.args[0]
        if model.has(SealedPiecewise):
            return model.replace(SealedPiecewise, SealedPiecewise.opened)
        return model

    @property
    def sides(self) -> tuple[Side, Side]:
        return Side(*self.args[1]), Side(*self.args[2])

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _eval_is_real(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        return None if symbol in self.free_symbols else sp.S.Zero

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        rate = self.equation.expr[2]
        return f"{self.label}({', '.join(map(printer.doprint, (rate, *self.args[3:][::-1])))})"

    @property
    def label(self) -> str:
        return type(self).__name__


class FundamentalSolution(OnInterval):
    """u(x)/u(unit), where u meets the condition of the first Side. The points are unit and x."""

    order = 0

    @classmethod
    def eval(
        cls, model: sp.Lambda, own: sp.Tuple, other: sp.Tuple, unit: sp.Expr, x: sp.Expr
    ) -> Any:
        side = Side(*own)
        if cls.order == 0 and x == unit:
            return sp.S.One
        if x != side.point or (side.is_open and cls.order == 1):
            return None
        if (side.value, side.slope)[cls.order] == 0:
            return sp.S.Zero
        if cls.order == 0 or side.value == 0:
            return None
        ratio = side.inward * side.slope / side.value
        return ratio * FundamentalSolution(model, own, other, unit, x)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        model, own, other, unit, x = self.args
        change = self.slope() * x.diff(symbol)
        if symbol in unit.free_symbols:
            change -= self * FundamentalSlope(model, own, other, unit, unit) * unit.diff(symbol)
        if symbol not in model.free_symbols | own.free_symbols:
            return change
        from derive.symbolic.sensitivity import of_solution

        through_equation = of_solution(self, symbol)
        return None if through_equation is None else change + through_equation

    def slope(self) -> sp.Expr:
        return FundamentalSlope(*self.args)

    @property
    def label(self) -> str:
        kind = "Increasing" if self.sides[0].inward > 0 else "Decreasing"
        return f"{kind}Solution{'Slope' * self.order}"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        letter = (r"\psi" if self.sides[0].inward > 0 else r"\varphi") + "'" * self.order
        unit, x = map(printer.doprint, self.args[3:])
        shown = rf"{letter}_{{{unit}}}\left({x}\right)"
        return shown if exp is None else rf"{shown}^{{{exp}}}"


class FundamentalSlope(FundamentalSolution):
    """u'(x)/u(unit)."""

    order = 1

    def slope(self) -> sp.Expr:
        drift, variance, rate = self.equation(self.args[-1])
        return 2 * (rate * FundamentalSolution(*self.args) - drift * self) / variance


class Oscillates(OnInterval):
    """1 if the rate is so negative that no positive solution meets both ends, else 0.

    The mean of exp(-∫ rate dt) is then infinite.
    """


class Eigenvalue(OnInterval):
    """The n-th smallest λ > 0 for which L u = (rate - λ) u has a solution that meets both ends.

    After the Sides come the two sticky lengths, and n.
    """

    def _eval_is_positive(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        from derive.symbolic.sensitivity import of_eigenvalue

        if symbol in self.args[-1].free_symbols:
            return None
        return of_eigenvalue(self, symbol) if symbol in self.free_symbols else sp.S.Zero

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"Eigenvalue({printer.doprint(self.args[-1])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\lambda_{{{printer.doprint(self.args[-1])}}}" + (f"^{{{exp}}}" if exp else "")


class Eigenfunction(FundamentalSolution):
    """A solution whose rate holds an eigenvalue, so that it meets the other end too."""

    @classmethod
    def eval(
        cls, model: sp.Lambda, own: sp.Tuple, other: sp.Tuple, unit: sp.Expr, x: sp.Expr
    ) -> Any:
        sides = (other, own) if x == Side(*other).point else (own, other)
        value = (FundamentalSolution, FundamentalSlope)[cls.order].eval(model, *sides, unit, x)
        if value is None or value.is_Number:
            return value
        plain = Eigenfunction(model, own, other, unit, x)
        return value.xreplace({FundamentalSolution(model, *sides, unit, x): plain})

    def glued(self) -> sp.Expr:
        """From each end up to the unit point, since a march past it would not be stable."""
        (model, own, other, unit, x), kind = (
            self.args,
            (FundamentalSolution, FundamentalSlope)[self.order],
        )
        below, above = (kind(model, *sides, unit, x) for sides in ((own, other), (other, own)))
        return sp.Piecewise((below, x < unit), (above, True))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        if symbol not in sp.Tuple(*self.args[:3]).free_symbols:
            return super()._eval_derivative(symbol)
        change = self.glued().diff(symbol)
        return None if change.has(sp.Derivative) else change

    def slope(self) -> sp.Expr:
        return EigenfunctionSlope(*self.args)

    @property
    def label(self) -> str:
        return type(self).__name__


class EigenfunctionSlope(Eigenfunction):
    order = 1

    def slope(self) -> sp.Expr:
        drift, variance, rate = self.equation(self.args[-1])
        return 2 * (rate * Eigenfunction(*self.args) - drift * self) / variance


class LaplaceSolution:
    """How version 1 stored a Laplace transform. Opening one gives its formula of today."""

    node = FundamentalSolution

    def __new__(cls, model: sp.Lambda, ends: sp.Tuple, s: sp.Expr, x: sp.Expr) -> Any:
        # An end was its point, its value or -1 for no flux, and whether it is open.
        lower, upper = (
            sp.Tuple(point, inward, is_open, int(value == -1), int(value != -1))
            for (point, value, is_open), inward in zip(ends, (1, -1), strict=True)
        )
        equation = sp.Lambda(model.variables, sp.Tuple(*model.expr, s))
        pairs = zip(ends, ((upper, lower), (lower, upper)), strict=True)
        return sp.Add(*(cls.node(equation, *way, end[0], x) for end, way in pairs if end[1] == 1))


class LaplaceSlope(LaplaceSolution):
    node = FundamentalSlope
