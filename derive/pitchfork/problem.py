"""The dynamic pitchfork and its results, for the user's μ and ε."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from derive.calculus.coefficients import read_coefficient
from derive.calculus.real_model import rewritten
from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.errors import InputError, ModelError, RegimeWarning
from derive.pitchfork import bimodal, common, large_noise, small_noise
from derive.sde import SDE
from derive.symbolic.substitution import fresh_symbol
from derive.text.expressions import ExprLike, symbols_by_name, t, unify, x

APPROXIMATIONS = ("small_noise", "large_noise", "uniform")


@dataclass(frozen=True, init=False, repr=False)
class Pitchfork:
    """dX = (μtX - X³) dt + ε dW, from X = 0 at t = -1/μ: a bifurcation swept at the rate μ.

    Its Results are in the time t, and g = μt is the bifurcation parameter. An approximation warns
    outside its regime. The exact law of the last zero is `last_zero_law(p.sde, 0, p.t_span)`.

    Parameters
    ----------
    mu : number, text or expression
        μ, the rate of the sweep: a positive constant.
    eps : number, text or expression
        ε, the noise: a positive constant.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 3. Where that has a misprint,
    these are the corrected forms.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Pitchfork().delay()
    g = sqrt(2)*sqrt(mu)*sqrt(-log(eps))
    >>> round(sj.evaluate(sj.Pitchfork(0.01, 1e-4).bimodal_time(), {}), 6)
    36.665777
    """

    mu: sp.Expr
    eps: sp.Expr

    def __init__(self, mu: ExprLike = "mu", eps: ExprLike = "eps") -> None:
        values = unify(read_coefficient(mu, "mu"), read_coefficient(eps, "eps"))
        for name, value in zip(("mu", "eps"), values, strict=True):
            if value.is_nonpositive or {"x", "t"} & set(symbols_by_name(value)):
                raise InputError(
                    f"{name} must be a positive constant, not {value}. "
                    "Give a positive number, or a symbol other than x and t."
                )
            vars(self)[name] = value

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols in μ and ε, in order of name."""
        return tuple(symbols_by_name(self.mu, self.eps).values())

    @property
    def sde(self) -> SDE:
        """The model."""
        return SDE(self._own(small_noise.model().drift), self.eps)

    @property
    def linearised(self) -> SDE:
        """The model without its cubic term."""
        return SDE(self._own(small_noise.linearised().drift), self.eps)

    @property
    def t_span(self) -> tuple[sp.Expr, sp.Expr]:
        """The start, -1/μ, and a time after which another zero has a probability near 1e-8."""
        return self._own(common.START), self._own(large_noise.settled_time())

    def linear_solution(self, *, x0: ExprLike = 0) -> Result:
        """X(t) of the linearised model, in terms of the Wiener path W(t).

        Parameters
        ----------
        x0 : number, text or expression
            X at the start of the sweep.

        Returns
        -------
        Result
            The paper's equation (16).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Pitchfork().linear_solution().expr
        eps*exp(mu*t**2/2)*Integral(exp(-mu*s**2/2)*Derivative(W(s), s), (s, -1/mu, t))
        """
        return self._result("linear_solution", small_noise.solution, {common.x0: x0})

    def linear_mean(self, *, x0: ExprLike = "x0") -> Result:
        """The mean of the linearised X(t).

        Parameters
        ----------
        x0 : number, text or expression
            X at the start of the sweep.

        Returns
        -------
        Result
            The paper's equation (17).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Pitchfork().linear_mean().expr
        x0*exp(mu*t**2/2 - 1/(2*mu))
        """
        return self._result("linear_mean", small_noise.mean, {common.x0: x0})

    def linear_variance(self) -> Result:
        """v(t), the variance of the linearised X(t).

        Returns
        -------
        Result
            The paper's equation (18).

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).linear_variance()
        >>> round(sj.evaluate(result, {"t": 30}), 6)
        0.001436
        """
        return self._result("linear_variance", small_noise.variance)

    def no_further_zero(self) -> Result:
        """The probability that a path at x at time t never returns to zero, for small noise.

        Returns
        -------
        Result
            The paper's equation (22). It warns unless ε ≤ √μ/4.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).no_further_zero()
        >>> round(sj.evaluate(result, {"x": 3e-4, "t": 0}), 4)
        0.6864
        """
        return self._result("no_further_zero", small_noise.no_further_zero)

    def delay(self) -> Result:
        """ĝ, the value of g at which small noise has grown enough for the path to jump.

        Returns
        -------
        Result
            The paper's equation (15). It warns unless ε ≤ √μ/4.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Pitchfork().delay().expr
        sqrt(2)*sqrt(mu)*sqrt(-log(eps))
        """
        return self._result("delay", small_noise.delay)

    def deterministic_solution(self, x1: ExprLike = "x1", t1: ExprLike = "t1") -> Result:
        """X(t) without noise.

        Parameters
        ----------
        x1, t1 : number, text or expression
            A place and a time that it passes through.

        Returns
        -------
        Result
            The paper's equation (26).

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).deterministic_solution(0.1, 0)
        >>> round(sj.evaluate(result, {"t": 100}), 4)
        0.9975
        """
        start = {common.x1: x1, common.t1: t1}
        return self._result("deterministic_solution", bimodal.deterministic_solution, start)

    def late_spread(self) -> Result:
        """w(t), the standard deviation of the linearised X(t) well after the bifurcation.

        Returns
        -------
        Result
            The paper's equation (27). It warns unless μ ≤ 1/4.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Pitchfork().late_spread().expr
        pi**(1/4)*eps*exp(mu*t**2/2)/mu**(1/4)
        """
        return self._result("late_spread", bimodal.spread)

    def late_density(self) -> Result:
        """The density of X at x and t, well after the bifurcation, for small noise.

        Returns
        -------
        Result
            The paper's equation (29). It warns unless ε ≤ √μ/4, μ ≤ 1/4 and t ≥ 1.5/√μ.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).late_density()
        >>> round(sj.evaluate(result, {"x": 0.1, "t": 35}), 4)
        1.8841
        """
        return self._result("late_density", bimodal.density)

    def bimodal_time(self) -> Result:
        """The time at which the late density turns from one peak to two.

        Returns
        -------
        Result
            The paper's equation (30). It warns unless ε ≤ √μ/6 and μ ≤ 1/4, and is refused for ε >
            0.284√μ.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).bimodal_time()
        >>> round(sj.evaluate(result), 4)
        36.6658
        """
        return self._result("bimodal_time", bimodal.bimodal_time)

    def last_zero_cdf(self, approximation: str = "uniform") -> Result:
        """H(t), the probability of no zero after t.

        Parameters
        ----------
        approximation : {"uniform", "small_noise", "large_noise"}
            The second is H₁, which warns unless ε ≤ √μ/4. The third is H₂, which warns unless ε ≥
            2.5√μ. The first joins them, and never warns.

        Returns
        -------
        Result
            The paper's equation (23), (34), or (38) with (39).

        Examples
        --------
        >>> import sojourn as sj
        >>> H = sj.Pitchfork(0.01, 1e-4).last_zero_cdf("small_noise")
        >>> round(sj.evaluate(H, {"t": 0}), 6)
        0.5
        """
        forms = small_noise.distribution, large_noise.distribution, large_noise.uniform_distribution
        return self._result("last_zero_cdf", forms[_index(approximation)])

    def last_zero_pdf(self, approximation: str = "uniform") -> Result:
        """The density of the last zero: the derivative of `last_zero_cdf`.

        Parameters
        ----------
        approximation : {"uniform", "small_noise", "large_noise"}
            As for `last_zero_cdf`.

        Returns
        -------
        Result
            The paper's equation (24) for small noise, and (35) for large.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).last_zero_pdf()
        >>> round(sj.evaluate(result, {"t": 0}), 4)
        0.0359
        """
        forms = small_noise.density, large_noise.density, large_noise.uniform_density
        return self._result("last_zero_pdf", forms[_index(approximation)])

    def crossing_rate(self, approximation: str = "uniform") -> Result:
        """r = H′/H, the rate of zeros.

        Parameters
        ----------
        approximation : {"uniform", "small_noise", "large_noise"}
            The second is r₁. The third is Kramers' rate r₂, which warns unless g ≥ ε. The first is
            r₁, plus r₂ held at its maximum.

        Returns
        -------
        Result
            The paper's equation (31) for small noise, and (33) for large.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1e-4).crossing_rate()
        >>> round(sj.evaluate(result, {"t": 0}), 4)
        0.0719
        """
        forms = small_noise.rate, large_noise.rate, large_noise.uniform_rate
        return self._result("crossing_rate", forms[_index(approximation)])

    def freezing_point(self) -> Result:
        """g*, the value of g at which hops between the branches die out, for large noise.

        Returns
        -------
        Result
            The paper's equation (36). It warns unless ε ≥ 2.5√μ, and is refused for ε < 1.49√μ.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Pitchfork().freezing_point().expr
        sqrt(2)*eps*sqrt(log(sqrt(2)*eps**2/(pi*mu)))
        """
        return self._result("freezing_point", large_noise.freezing_point)

    def mean_last_zero(self) -> Result:
        """The mean time of the last zero, for large noise.

        Returns
        -------
        Result
            The paper's equation (36). It warns unless ε ≥ 2.5√μ, and is refused for ε < 1.49√μ.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1).mean_last_zero()
        >>> round(sj.evaluate(result), 1)
        296.9
        """
        return self._result("mean_last_zero", large_noise.mean)

    def last_zero_std(self) -> Result:
        """The standard deviation of the time of the last zero, for large noise.

        Returns
        -------
        Result
            The paper's equation (37). It warns unless ε ≥ 10√μ, and is refused for ε < 1.49√μ.

        Examples
        --------
        >>> import sojourn as sj
        >>> result = sj.Pitchfork(0.01, 1).last_zero_std()
        >>> round(sj.evaluate(result), 1)
        46.5
        """
        return self._result("last_zero_std", large_noise.standard_deviation)

    def _own(self, expression: sp.Basic, given: Mapping[sp.Symbol, sp.Expr] = {}) -> sp.Expr:
        """The expression in this problem's values. A bound variable gives way to a user's name."""
        values = {common.mu: self.mu, common.eps: self.eps, common.x: x, common.t: t, **given}
        values = dict(zip(values, unify(*values.values()), strict=True))
        taken = symbols_by_name(*values.values())
        for symbol in expression.atoms(sp.Symbol) - set(values):
            name = symbol.name
            if name in taken:
                name = fresh_symbol(f"{name[0]}", *taken.values(), sp.Symbol(name[0])).name
            values[symbol] = sp.Symbol(name)
        return expression.xreplace(values)

    def _result(
        self, name: str, derivation: Callable[[], Result], start: Mapping[sp.Symbol, ExprLike] = {}
    ) -> Result:
        given = {symbol: read_coefficient(value, symbol.name) for symbol, value in start.items()}
        if any("t" in symbols_by_name(value) for value in given.values()):
            raise InputError("The start cannot hold the time t. Use another name, such as t1.")
        result = rewritten(derivation(), lambda formula: self._own(formula, given))
        for condition, message, warns in result.requirements:
            if condition == sp.false and not warns:
                raise ModelError(message)
            if condition == sp.false:
                warnings.warn(message, RegimeWarning, stacklevel=3)
        positive = [
            Requirement(value > 0, f"{value} must be positive. Give it a positive value.")
            for value in (self.mu, self.eps)
            if not value.is_positive
        ]
        return replace(
            result,
            requirements=(*positive, *result.requirements),
            quantity=Quantity(self, name, tuple(given.values())),
        )

    def __repr__(self) -> str:
        return f"Pitchfork(mu={self.mu}, eps={self.eps})"

    def _repr_latex_(self) -> str:
        return self.sde._repr_latex_()


def _index(approximation: str) -> int:
    if approximation not in APPROXIMATIONS:
        raise InputError(
            f"Unknown approximation {approximation!r}. "
            "Use 'small_noise', 'large_noise' or 'uniform'."
        )
    return APPROXIMATIONS.index(approximation)
