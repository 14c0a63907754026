"""The integrals of Itô and Stratonovich, each convertible to the other."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from derive.calculus.edges import without_reflection
from derive.calculus.operators import parts_with
from derive.calculus.real_model import RealModel, read_start
from derive.core.model import Model
from derive.core.result import Result
from derive.core.steps import Step, Steps, equation
from derive.differentials.differential import Differential, ito, typeset, written
from derive.errors import InputError, ModelError
from derive.moments import statistics
from derive.moments.closure import expectation
from derive.moments.domain import attainable
from derive.symbolic.algebra import tidy
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative, definite
from derive.symbolic.substitution import fresh_symbol
from derive.text.display import latex, plain
from derive.text.expressions import ExprLike, as_symbol, symbols_by_name


@dataclass(frozen=True, repr=False)
class StochasticIntegral:
    """I = ∫ integrand dZ + ∫ correction dt along the paths of a model.

    `Differential.integral` gives it. Itô's integral takes the integrand at the start of each step,
    and Stratonovich's at the middle.

    Attributes
    ----------
    integrand, correction : expression
        Functions of the state and the time.
    integrator : Differential
        dZ.
    calculus : {"ito", "stratonovich"}
        Which integral it is.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (9) to (11).

    Examples
    --------
    >>> import sojourn as sj
    >>> area = sj.SDE(0).dW.integral("x", calculus="stratonovich")
    >>> area.to_ito()
    ∫ (x) dW + ∫ (1/2) dt
    >>> area.closed_form(x0=0).expr, area.variance(x0=0).expr
    (x**2/2, t**2/2)
    """

    integrand: sp.Expr
    integrator: Differential
    calculus: str = "ito"
    correction: sp.Expr = sp.S.Zero

    @property
    def differential(self) -> Differential:
        """dI in Itô's form. Its `.quadratic_variation` is the rate of [I]."""
        form, sde = self.to_ito(), self.integrator.sde
        return form.integrand * form.integrator + form.correction * ito(sde, sde.time)

    def to_ito(self) -> StochasticIntegral:
        """The same process as Itô's integral: Y ∘ dZ = Y dZ + d[Y, Z]/2.

        Returns
        -------
        StochasticIntegral
            With the difference in its `.correction`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("x^2", calculus="stratonovich").to_ito()
        ∫ (x**2) dW + ∫ (x) dt
        """
        return self._converted("ito", 1)

    def to_stratonovich(self) -> StochasticIntegral:
        """The same process as Stratonovich's integral: Y dZ = Y ∘ dZ - d[Y, Z]/2.

        Returns
        -------
        StochasticIntegral
            With the difference in its `.correction`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("x^2").to_stratonovich()
        ∫ (x**2) ∘ dW + ∫ (-x) dt
        """
        return self._converted("stratonovich", -1)

    def _converted(self, calculus: str, sign: int) -> StochasticIntegral:
        if calculus == self.calculus:
            return self
        half = ito(self.integrator.sde, self.integrand).covariation(self.integrator) / 2
        return replace(self, calculus=calculus, correction=self.correction + sign * half)

    def isometry(self, t0: ExprLike = 0) -> sp.Equality:
        """Itô's isometry, E M² = ∫ E d[M], for the part M of the integral that has no drift.

        Parameters
        ----------
        t0 : number, text or expression
            The time at which the integral starts.

        Returns
        -------
        equation
            Unsolved; `variance` evaluates it.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("t").isometry()
        Eq(E(M(t)**2), Integral(E(s**2), (s, 0, t)))
        """
        dI, sde = self.differential, self.integrator.sde
        _, since = read_start(sde, None, t0)
        s = sp.Symbol(fresh_symbol("sru", dI.row, since, sde.time, *sde.states).name)
        system = with_component(dI - dI.drift * ito(sde, sde.time), self._name("M"))
        rate = ito(system, system.state[-1] ** 2).drift
        square = expectation(system, system.state[-1] ** 2, sde.time)
        return equation(square, sp.Integral(expectation(sde, rate, s), (s, since, sde.time)))

    def system(self, state: ExprLike = None) -> Model:
        """The model with the integral as one more component, to start at 0 and simulate.

        Parameters
        ----------
        state : text or Symbol, optional
            The name of that component; by default I, if that is free.

        Returns
        -------
        SDE
            A system.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("x").system()
        dx = dW
        dI = (x) dW
        """
        return with_component(self.differential, state or self._name("IJK"))

    def mean(self, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The mean of the integral from t0 to t, where the moment equations close.

        Parameters
        ----------
        x0, t0
            The start of the model and its time, as for `SDE.mean`.

        Returns
        -------
        Result
            A function of t.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dt.integral("x^2").mean(x0=0).expr
        t**2/2
        """
        system, (start, _) = self.system(), read_start(self.integrator.sde, x0, t0)
        return statistics.mean(system, system.state[-1], [*start, 0], t0)

    def variance(self, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The variance of the integral. Without drift, this evaluates the isometry.

        Parameters
        ----------
        x0, t0
            The start of the model and its time, as for `SDE.mean`.

        Returns
        -------
        Result
            A function of t.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("t").variance(x0=0).expr
        t**3/3
        """
        system, (start, _) = self.system(), read_start(self.integrator.sde, x0, t0)
        return statistics.variance(system, system.state[-1], [*start, 0], t0)

    def closed_form(self, *, x0: ExprLike = "x0", t0: ExprLike = 0) -> Result:
        """The integral as a function of the present state and time, if it is one.

        Parameters
        ----------
        x0, t0 : number, text or expression
            The start of the model, which must be scalar, and its time.

        Returns
        -------
        Result
            A function of the present state, and of t.

        Raises
        ------
        ModelError
            If none is found, as when the integral depends on the whole path.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).dW.integral("2*x").closed_form(x0=0).expr
        -t + x**2
        """
        return _closed_form(self.differential, x0, t0)

    def _name(self, letters: str) -> sp.Symbol:
        dI = self.differential
        model, *rest = parts_with(dI.sde, dI.drift, dI.row)
        return sp.Symbol(fresh_symbol(letters, *model.states, *model[1:], *rest).name)

    def __repr__(self) -> str:
        dZ = self.integrator
        against = written(dZ.drift, dZ.row, dZ.sde.time)
        against = against if against.isalnum() else f"[{against}]"
        text = f"∫ ({plain(self.integrand)}) {'∘ ' * (self.calculus != 'ito')}{against}"
        return (
            text
            if self.correction == 0
            else f"{text} + ∫ ({plain(self.correction)}) d{dZ.sde.time}"
        )

    def _repr_latex_(self) -> str:
        dZ, circle = self.integrator, r"\circ" * (self.calculus != "ito")
        against = typeset(dZ.drift, dZ.row, dZ.sde.time)
        if not written(dZ.drift, dZ.row, dZ.sde.time).isalnum():
            against = rf"\left[{against}\right]"
        integrand = latex(self.integrand)
        integrand = rf"\left({integrand}\right)" if self.integrand.is_Add else integrand
        text = rf"\int {integrand} {circle} \, {against}"
        if self.correction != 0:
            text += rf" + \int {typeset(self.correction, 0 * dZ.row, dZ.sde.time)}"
        return rf"$\displaystyle {text}$"


def with_component(differential: Differential, state: ExprLike) -> Model:
    """The system of a model and one more component, which has this differential."""
    sde = differential.sde
    model, drift, row = parts_with(sde, differential.drift, differential.row)
    new = as_symbol(state, "the new component")
    if new.name in symbols_by_name(model.drift, model.noise, drift, row):
        raise InputError(f"The name {new} is already in use. Choose another with state=.")
    return type(sde)(
        [*model.drift, drift],
        model.noise.col_join(row),
        state=[*model.states, new],
        time=model.time,
    )


def _closed_form(dI: Differential, x0: ExprLike, t0: ExprLike) -> Result:
    """Itô's formula backwards: find F with the noise of dI, and integrate what is left."""
    dI.sde.require_scalar("closed_form")
    real = RealModel(dI.sde, dI.drift, dI.noise, *read_start(dI.sde, x0, t0))
    sde, (x,), time, (drift, noise, (start,), since) = real.sde, real.states, real.time, real.given
    F = sp.S.Zero if noise == 0 else antiderivative(tidy(noise / sde.noise), x)
    F = None if F is None else _on_one_side(F, x, {x: start, time: since})
    left = None if F is None else tidy(drift - ito(sde, F).drift)
    if F is None or left is None or not is_zero(left.diff(x)) or left.has(sp.DiracDelta):
        known = "" if left is None else f": it is the change in {F}, plus the integral of {left} dt"
        raise ModelError(
            f"The integral was not found as a function of the present state{known}. "
            "Use mean and variance, or simulate its system."
        )
    unknown = sp.Function("I")(x, time)
    s = fresh_symbol("sru", left, time, since)
    first = F.subs({x: start, time: since}, simultaneous=True)
    if first.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise InputError(f"The integral is the change in {F}, which is not finite at x0. Move it.")
    expr = F - first + definite(left.subs({x: start, time: s}), s, since, time)
    dF = ito(sde, unknown)
    steps = [
        Step("Match the noise in Itô's formula.", equation(dF.noise, noise)),
        Step("Integrate in the state.", equation(unknown, F + sp.Function("c")(time))),
        Step("Match the drift.", equation(sp.Function("c")(time).diff(time), left)),
        Step("Integrate in time, from zero at the start.", equation(unknown, expr)),
    ]
    return real.result(
        unknown=unknown,
        expr=expr,
        equation=equation(dF.drift, drift),
        conditions=(equation(dF.noise, noise), equation(unknown.func(start, since), 0)),
        requirements=tuple(attainable(without_reflection(sde, [F], sp.Tuple(start)))),
        steps=Steps(steps),
    )


def _on_one_side(F: sp.Expr, x: sp.Symbol, start: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Each term log|g| as log(g/g(start)): while the integral is finite, g keeps its sign."""
    terms = []
    for term in sp.Add.make_args(F):
        multiple, function = term.as_independent(x, as_Add=False)
        if isinstance(function, sp.log) and isinstance(function.args[0], sp.Abs):
            (g,) = function.args[0].args
            if (first := g.subs(start, simultaneous=True)) != 0:
                function = sp.log(g / first)
        terms.append(multiple * function)
    return sp.Add(*terms)
