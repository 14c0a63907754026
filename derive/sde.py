"""The model: a stochastic differential equation in Itô form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import sympy as sp

from derive.calculus import (
    change_of_variable,
    coefficients,
    martingale,
    operators,
)
from derive.calculus.validity import check_ito
from derive.core.model import Model
from derive.core.result import Result
from derive.differentials import differential, girsanov
from derive.differentials.differential import Differential
from derive.differentials.girsanov import ChangeOfDrift
from derive.diffusion import classification, in_time, periodic, stationary
from derive.errors import InputError
from derive.moments import closure, solution
from derive.moments import statistics as moments
from derive.text.display import latex
from derive.text.expressions import (
    ExprLike,
    as_symbol,
    t,
    unify,
    x,
)
from derive.weak_noise import escape as weak_noise


@dataclass(frozen=True, init=False, repr=False)
class SDE(Model):
    """The model dX = drift dt + noise dW, as an immutable value.

    Every symbol other than the state and the time is a parameter.

    Parameters
    ----------
    drift : number, text, expression or list
        A list of drifts makes a system.
    noise : number, text, expression, list or matrix
        For a system, a matrix has a row for each component and a column for each Wiener process.
        One expression, or a flat list, gives each component its own process.
    state : text, Symbol or list
        The name of the state, or of each component.
    time : text or Symbol
        The name of the time.
    calculus : {"ito", "stratonovich"}
        How to read the noise. Stratonovich's is converted on input.
    correlation : number or matrix, optional
        It correlates the Wiener processes, and is folded into `.noise`.

    Attributes
    ----------
    drift, noise : expression or matrix
        Always those of Itô, with independent Wiener processes.
    state : Symbol or tuple
        The state; a tuple for a system.
    time : Symbol
        The time.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 2.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.SDE("mu*x", "sigma*x", calculus="stratonovich").drift
    mu*x + sigma**2*x/2
    >>> sj.SDE(["y - x^3", "-y/tau"], [[0], ["sigma"]], state=["x", "y"])
    dx = (y - x**3) dt
    dy = (-y/tau) dt + (sigma) dW
    """

    def __init__(
        self,
        drift: ExprLike,
        noise: ExprLike = 1,
        *,
        state: ExprLike = x,
        time: ExprLike = t,
        calculus: str = "ito",
        correlation: ExprLike = None,
    ) -> None:
        coefficients.check_calculus(calculus)
        is_system = coefficients.is_list(drift)
        if not is_system:
            if coefficients.is_list(noise) or coefficients.is_list(state):
                raise InputError(
                    "There is one drift but a list of noises or states. "
                    "For a system, give the drifts as a list too."
                )
            drift, state = [drift], [state]
        drift = coefficients.read_column(drift, "the drift")
        noise = coefficients.read_noise(noise, len(drift))
        states, time = coefficients.read_states(state, len(drift)), as_symbol(time, "the time")
        coefficients.check_distinct(states, time)
        if correlation is not None:
            noise *= coefficients.correlation_factor(correlation, noise.cols)
        time, drift, noise, *names = unify(time, drift, noise, *states)
        if calculus == "stratonovich":
            drift += coefficients.noise_induced_drift(noise, tuple(names))
        if is_system:
            vars(self).update(drift=drift, noise=noise, state=tuple(names), time=time)
        else:
            vars(self).update(drift=drift[0], noise=noise[0], state=names[0], time=time)

    @property
    def stratonovich_drift(self) -> Any:
        """The drift that gives the same process when the noise is read as Stratonovich's."""
        (model,) = operators.parts_with(self)
        drift = model.drift - coefficients.noise_induced_drift(model.noise, model.states)
        return drift if self.is_system else drift[0]

    @property
    def dt(self) -> Differential:
        """The differential of time."""
        return self.ito(self.time)

    @property
    def dW(self) -> Any:
        """The differential of the Wiener process; for a system, a tuple with one for each."""
        return differential.wiener(self)

    def generator(self, function: ExprLike) -> sp.Expr:
        """The generator applied to a function: L F = drift F′ + noise² F″/2.

        Parameters
        ----------
        function : text or expression
            F, of the state and the time.

        Returns
        -------
        expression
            It has no ∂F/∂t; `ito(F).drift` has.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").generator("x^2")
        1 - 2*x**2
        """
        check_ito(self, function)
        return operators.generator(self, function)

    def fokker_planck(self, density: ExprLike) -> sp.Expr:
        """The rate of change of a density p: -(drift p)′ + (noise² p)″/2.

        Parameters
        ----------
        density : text or expression
            p, of the state and the time. It need not be normalised.

        Returns
        -------
        expression
            The adjoint of the generator, applied to p.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").fokker_planck("exp(-x^2)").expand()  # stationary
        0
        """
        return operators.fokker_planck(self, density)

    def ito(self, function: ExprLike) -> Differential:
        """The differential of F(X, t), by Itô's formula.

        Parameters
        ----------
        function : text or expression
            F. A kink gives a delta function, which is its local time; a jump is refused.

        Returns
        -------
        Differential
            dF.

        Warns
        -----
        RegimeWarning
            If F gains a local time at a reflecting point, so that dF holds only until then.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (12) and Appendix 3.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).ito("x^2")
        dt + (2*x) dW
        """
        check_ito(self, function)
        return differential.ito(self, function)

    def is_local_martingale(self, function: ExprLike) -> bool:
        """Whether F(X, t) is a local martingale: whether its differential has no drift.

        Parameters
        ----------
        function : text or expression
            F.

        Returns
        -------
        bool
            Decided by algebra, or else to 30 digits at several points of each smooth piece. A local
            time at a kink or at a reflecting point makes it False.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).is_local_martingale("x^2 - t")
        True
        """
        return martingale.is_local_martingale(self, function)

    def transform(
        self, function: ExprLike, *, state: ExprLike = None, inverse: ExprLike = None
    ) -> SDE:
        """The model of Y = F(X, t), for a scalar X.

        Parameters
        ----------
        function : text or expression
            F.
        state : text or Symbol, optional
            The name of Y; by default that of X.
        inverse : text or expression, optional
            X in terms of the new state, for an F that the rules cannot undo.

        Returns
        -------
        SDE
            The model of Y.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("x", "x").transform("log(x)", state="y")
        dy = (1/2) dt + dW
        """
        self.require_scalar("transform")
        check_ito(self, function)
        return cast(SDE, change_of_variable.transform(self, function, state, inverse))

    def lamperti(self, *, state: ExprLike = None, inverse: ExprLike = None) -> SDE:
        """The model in the variable that makes its noise 1.

        Parameters
        ----------
        state, inverse : text or expression, optional
            As for `transform`.

        Returns
        -------
        SDE
            `lamperti_map` gives its state in terms of the old one.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0, "x").lamperti(state="y")
        dy = (-1/2) dt + dW
        """
        return cast(SDE, change_of_variable.lamperti(self, state, inverse))

    def lamperti_map(self) -> Result:
        """F = ∫ dx/noise, which carries starts and ends over to the model of `lamperti`.

        Returns
        -------
        Result
            Where the noise has zeros, `.assumptions` names the stretch between them.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0, "sqrt(x)").lamperti_map()
        F(x) = 2*sqrt(x)
        """
        return change_of_variable.lamperti_map(self)

    def girsanov(self, drift: ExprLike) -> ChangeOfDrift:
        """The reweighting of paths that changes the drift, by Girsanov's theorem.

        Parameters
        ----------
        drift : number, text, expression or list
            The new Itô drift; for a system, one for each component.

        Returns
        -------
        ChangeOfDrift
            The new model, and the density of its paths.

        Raises
        ------
        ModelError
            If the drift changes in a direction that has no noise.

        References
        ----------
        Øksendal, Stochastic Differential Equations, 6th ed. (Springer, 2003).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0, 2).girsanov("mu").shift
        mu/2
        """
        return girsanov.girsanov(self, drift)

    def moment_equations(self, order: ExprLike = 2) -> sp.Tuple:
        """The differential equation of every moment up to an order, whether or not they close.

        Parameters
        ----------
        order : int
            The highest order.

        Returns
        -------
        tuple of equations
            In the moments, as functions of time.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").moment_equations(1)
        (Eq(Derivative(m_1(t), t), -m_1(t)),)
        """
        return closure.moment_equations(self, order)

    def mean(self, of: ExprLike = None, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The mean at time t of the state, or of a function of it.

        Itô's formula is applied to each new function until none appears, and the linear equations
        of their means are solved.

        Parameters
        ----------
        of : text or expression, optional
            The function; by default the state of a scalar model.
        x0 : number, text, expression or list, optional
            The start. Without it, the state symbols stand for the start.
        t0 : number, text or expression
            The time of the start.

        Returns
        -------
        Result
            A function of t.

        Raises
        ------
        ModelError
            If the equations do not close, or would ignore a boundary.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").mean(x0=3)
        m(t) = 3*exp(-t)
        """
        return moments.mean(self, of, x0, t0)

    def variance(self, of: ExprLike = None, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The variance at time t of the state, or of a function of it.

        Parameters
        ----------
        of, x0, t0
            As for `mean`.

        Returns
        -------
        Result
            A function of t.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").variance(x0=0)
        v(t) = 1/2 - exp(-2*t)/2
        """
        return moments.variance(self, of, x0, t0)

    def moment(self, n: ExprLike, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The mean of Xⁿ at time t, for a scalar model.

        Parameters
        ----------
        n : int
            The order.
        x0, t0
            As for `mean`.

        Returns
        -------
        Result
            A function of t.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).moment(4, x0=0).expr
        3*t**2
        """
        if self.is_system:
            raise InputError("A system has several moments of each order. Use, say, mean('x*y').")
        return moments.mean(self, self.state ** closure.read_order(n), x0, t0)

    def solution(self, *, x0: ExprLike = None, t0: ExprLike = 0) -> Any:
        """X(t) of a model whose drift and noise are linear in the state.

        Parameters
        ----------
        x0, t0
            As for `mean`.

        Returns
        -------
        Result, or for a system a tuple of them
            In terms of the Wiener path `sympy.Function("W")`. An integral against W′(s) ds is
            Stratonovich's.

        References
        ----------
        Kloeden and Platen, Numerical Solution of Stochastic Differential Equations (Springer,
        1992).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0, "x").solution(x0=1)
        X(t) = exp(W(t) - t/2)
        """
        return solution.solution(self, x0, t0)

    def kramers_rate(self, well: ExprLike, barrier: ExprLike, *, to_top: bool = False) -> Result:
        """The rate of escape from a well over a smooth barrier, as the noise tends to 0.

        Parameters
        ----------
        well, barrier : number, text or expression
            A stable and an unstable zero of the drift.
        to_top : bool
            Give the rate of reaching the top of the barrier, which is twice that of crossing it.

        Returns
        -------
        Result
            Evaluating it at a low barrier gives a `RegimeWarning`.

        References
        ----------
        Kramers, Physica 7, 284-304 (1940).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("x - x^3", "sqrt(2*D)").kramers_rate(-1, 0).expr
        sqrt(2)*exp(-1/(4*D))/(2*pi)
        """
        return weak_noise.kramers_rate(self, well, barrier, to_top)

    def potential(self) -> Result:
        """The potential U, with drift = -U′.

        Returns
        -------
        Result
            It vanishes at the same point as `scale`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("x - x^3").potential()
        U(x) = x**2*(x**2 - 2)/4
        """
        return stationary.potential(self)

    def scale(self) -> Result:
        """The scale function S, which makes S(X) a local martingale.

        Returns
        -------
        Result
            Signed and increasing, with S = 0 and S′ = 1 at 0. If the model is singular there, that
            point is 1, and failing that the middle of the state space.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(1).scale()
        S(x) = 1/2 - exp(-2*x)/2
        """
        return stationary.scale(self)

    def speed(self) -> Result:
        """The speed density m = 2/(noise² S′).

        Returns
        -------
        Result
            In the unit that `scale` sets.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").speed()
        m(x) = 2*exp(-x**2)
        """
        return stationary.speed(self)

    def stationary_density(self, lower: ExprLike = -sp.oo, upper: ExprLike = sp.oo) -> Result:
        """The density that the process keeps between two ends: the speed density, normalised.

        Parameters
        ----------
        lower, upper : number, text or expression
            The ends; one that paths reach reflects. By default, the first stretch between singular
            points that reaches above 0.

        Returns
        -------
        Result
            A function of the state.

        Raises
        ------
        ModelError
            If paths escape to an end, or are absorbed there.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE("-x").stationary_density()
        p(x) = exp(-x**2)/sqrt(pi)
        """
        return stationary.stationary_density(self, lower, upper)

    def transition_density(self, y: ExprLike) -> Result:
        """The density at y and t of paths that start from the state at t = 0.

        A model that depends on time must be linear, with additive noise. Paths stay at a singular
        end where the drift vanishes too, and are otherwise reflected there if they can be.

        Parameters
        ----------
        y : number, text or expression
            Where the density is taken.

        Returns
        -------
        Result
            A closed form where one is found. Otherwise it is evaluated, in doubles, by inverting
            its Laplace transform.

        References
        ----------
        Weideman and Trefethen, Math. Comp. 76, 1341 (2007): the inversion.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).transition_density("y")
        p(x, t) = sqrt(2)*exp(-(y - x)**2/(2*t))/(2*sqrt(pi)*sqrt(t))
        """
        self.require_scalar("transition_density")
        if self.drift.has(self.time) or self.noise.has(self.time):
            return moments.gaussian_density(self, in_time.read_level(self, y))
        return in_time.transition_density(self, y)

    def mean_velocity(self, period: ExprLike) -> Result:
        """The limit of mean/t, for periodic coefficients.

        Parameters
        ----------
        period : number, text or expression
            A period of the drift and the noise. Coefficients that lack it are refused.

        Returns
        -------
        Result
            In terms of integrals over one period.

        References
        ----------
        Reimann et al., Phys. Rev. Lett. 87, 010602 (2001).

        Examples
        --------
        >>> import sojourn as sj
        >>> round(sj.evaluate(sj.SDE("1 - sin(x)").mean_velocity("2*pi")), 4)
        0.6265
        """
        return periodic.mean_velocity(self, period)

    def effective_diffusion(self, period: ExprLike) -> Result:
        """The limit of variance/2t, for periodic coefficients.

        Parameters
        ----------
        period : number, text or expression
            A period of the drift and the noise. Coefficients that lack it are refused.

        Returns
        -------
        Result
            In terms of integrals over one period.

        References
        ----------
        Reimann et al., Phys. Rev. Lett. 87, 010602 (2001).

        Examples
        --------
        >>> import sojourn as sj
        >>> round(sj.evaluate(sj.SDE(3, 2).effective_diffusion(1)), 9)  # noise²/2
        2.0
        """
        return periodic.effective_diffusion(self, period)

    def boundary(self, point: ExprLike, *, side: str | None = None) -> Any:
        """Feller's class of an end, from whether the scale and speed integrals converge there.

        Parameters
        ----------
        point : number, text or expression
            The end, which may be infinite.
        side : {"lower", "upper"}, optional
            Which end the point is, where both are possible.

        Returns
        -------
        str or mapping
            "regular", "exit", "entrance" or "natural". Where the class depends on parameters, a
            mapping from each class to its condition, whose `.subs(values)` picks one.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.models.bessel(3).boundary(0)
        'entrance'
        """
        return classification.boundary(self, point, side)

    def _lines(self) -> list[tuple[sp.Symbol, sp.Expr, sp.ImmutableMatrix]]:
        (model,) = operators.parts_with(self)
        return [(s, model.drift[i], model.noise[i, :]) for i, s in enumerate(model.states)]

    def __repr__(self) -> str:
        return "\n".join(
            f"d{state} = {differential.written(drift, row, self.time)}"
            for state, drift, row in self._lines()
        )

    def _repr_latex_(self) -> str:
        lines = r" \\ ".join(
            rf"\mathrm{{d}}{latex(state)} &= {differential.typeset(drift, row, self.time)}"
            for state, drift, row in self._lines()
        )
        return rf"$\displaystyle \begin{{aligned}} {lines} \end{{aligned}}$"
