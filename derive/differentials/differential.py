"""Stochastic differentials as values, with Itô's multiplication table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.calculus.coefficients import check_calculus
from derive.calculus.operators import ito_terms
from derive.core.model import Model, wiener_names
from derive.errors import InputError
from derive.text.display import latex, plain
from derive.text.expressions import ExprLike, as_expr, unify

if TYPE_CHECKING:
    from derive.differentials.stochastic_integral import StochasticIntegral


@dataclass(frozen=True, repr=False)
class Differential:
    """drift dt + noise dW along the paths of a model, as `SDE.ito` gives it.

    Differentials add, and multiply by Itô's table: dW dW = dt, and any product with dt is zero. An
    expression times a differential is Itô's Y dX.

    Attributes
    ----------
    sde : SDE
        The model.
    drift : expression
        The coefficient of dt.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 2.

    Examples
    --------
    >>> import sojourn as sj
    >>> dX = sj.SDE("-x", "sigma").ito("x")
    >>> 2 * sj.x * dX + dX * dX
    (sigma**2 - 2*x**2) dt + (2*sigma*x) dW
    """

    sde: Model
    drift: sp.Expr
    row: sp.ImmutableMatrix  # the coefficient of each Wiener process

    # SymPy and NumPy then leave `expression * differential` to this class.
    _op_priority = 100.0
    __array_ufunc__ = None

    @property
    def noise(self) -> Any:
        """The coefficient of dW, which is an expression, or for a system a row of them."""
        return self.row if self.sde.is_system else self.row[0]

    @property
    def quadratic_variation(self) -> sp.Expr:
        """d[Y]/dt, the rate at which quadratic variation grows."""
        return self.covariation(self)

    def covariation(self, other: Differential) -> sp.Expr:
        """d[Y, Z]/dt, with dY this differential.

        Parameters
        ----------
        other : Differential
            dZ, of the same model.

        Returns
        -------
        expression
            The rate at which the covariation grows.

        Examples
        --------
        >>> import sojourn as sj
        >>> w = sj.SDE(0)
        >>> w.ito("x^2").covariation(w.dW)
        2*x
        """
        mine, theirs = unify(self.row, self._same_model(other).row)
        return (mine * theirs.T)[0]

    def integral(self, integrand: ExprLike = 1, *, calculus: str = "ito") -> StochasticIntegral:
        """∫ Y dZ, with dZ this differential.

        Parameters
        ----------
        integrand : number, text or expression
            Y, a function of the state and the time.
        calculus : {"ito", "stratonovich"}
            Whether Y is taken at the start or the middle of each step.

        Returns
        -------
        StochasticIntegral
            The integral, as a process.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("x")
        ∫ (x) dW
        """
        from derive.differentials.stochastic_integral import StochasticIntegral

        check_calculus(calculus)
        return StochasticIntegral(as_expr(integrand, "the integrand"), self, calculus)

    def _same_model(self, other: object) -> Differential:
        if not isinstance(other, Differential):
            raise InputError(f"{other} is not a differential. Multiply it by sde.dt, or use ito.")
        if other.sde != self.sde:
            raise InputError(
                "These differentials belong to different models, so their noises are not related. "
                "Put both processes in one system."
            )
        return other

    def __add__(self, other: Differential) -> Differential:
        if not isinstance(other, Differential) and other == 0:  # the start of sum()
            return self
        other = self._same_model(other)
        a, b, c, d = unify(self.drift, self.row, other.drift, other.row)
        return Differential(self.sde, a + c, b + d)

    def __mul__(self, other: Differential | ExprLike) -> Differential:
        if isinstance(other, Differential):
            return Differential(self.sde, self.covariation(other), 0 * self.row)
        drift, row, factor = unify(self.drift, self.row, as_expr(other, "a factor"))
        return Differential(self.sde, factor * drift, row * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Differential:
        return self * -1

    def __sub__(self, other: Differential) -> Differential:
        return self + -self._same_model(other)

    def __truediv__(self, other: ExprLike) -> Differential:
        return self * (1 / as_expr(other, "a divisor"))

    def __pow__(self, power: int) -> Differential:
        exponent = as_expr(power, "the power")
        if not (exponent.is_Integer and exponent > 0):
            raise InputError(f"A differential has no power {power}. Use a whole number from 1.")
        return self if exponent == 1 else self * self if exponent == 2 else self * 0

    def __repr__(self) -> str:
        return written(self.drift, self.row, self.sde.time)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {typeset(self.drift, self.row, self.sde.time)}$"


def ito(sde: Model, function: ExprLike) -> Differential:
    """dF(X, t) by Itô's formula."""
    return Differential(sde, *ito_terms(sde, function))


def wiener(sde: Model) -> Any:
    """dW, or for a system the tuple of them."""
    unit = sp.ImmutableMatrix.eye(sde.noise.cols if sde.is_system else 1)
    each = tuple(Differential(sde, sp.S.Zero, unit[j, :]) for j in range(unit.rows))
    return each if sde.is_system else each[0]


def _terms(drift: sp.Expr, row: sp.ImmutableMatrix, time: sp.Symbol) -> list[tuple[Any, Any]]:
    pairs = zip([drift, *row], [time, *map(sp.Symbol, wiener_names(len(row)))], strict=True)
    return [(factor, name) for factor, name in pairs if factor != 0]


def written(drift: sp.Expr, row: sp.ImmutableMatrix, time: sp.Symbol) -> str:
    """drift dt + noise dW as plain text."""
    terms = _terms(drift, row, time)
    return " + ".join(f"d{d}" if c == 1 else f"({plain(c)}) d{d}" for c, d in terms) or "0"


def typeset(drift: sp.Expr, row: sp.ImmutableMatrix, time: sp.Symbol) -> str:
    """drift dt + noise dW as LaTeX."""
    text = ""
    for factor, name in _terms(drift, row, time):
        negative = not factor.is_Add and factor.could_extract_minus_sign()
        size = -factor if negative else factor
        shown = rf"\left({latex(size)}\right)" if size.is_Add else latex(size)
        text += " - " if negative else " + "
        text += ("" if size == 1 else shown + r"\,") + rf"\mathrm{{d}}{latex(name)}"
    return text.removeprefix(" + ").strip() or "0"
