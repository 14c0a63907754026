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
    """The model dX = drift dt + noise dW. `.drift` and `.noise` are always those of Itô.

    A list of drifts makes a system. Its noise is a matrix with a column for each Wiener process,
    or a list, which gives each component its own. `correlation` (a number or a matrix) correlates
    the Wiener processes; it is folded into `.noise`, which always acts on independent ones.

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
        """L F = drift F' + noise² F''/2. It has no ∂F/∂t; `ito(F).drift` has."""
        check_ito(self, function)
        return operators.generator(self, function)

    def fokker_planck(self, density: ExprLike) -> sp.Expr:
        """L* p = -(drift p)' + (noise² p)''/2, the rate of change of the density p."""
        return operators.fokker_planck(self, density)

    def ito(self, function: ExprLike) -> Differential:
        """The differential of F(X, t). A kink of F gives a delta function: its local time."""
        check_ito(self, function)
        return differential.ito(self, function)

    def is_local_martingale(self, function: ExprLike) -> bool:
        """Whether F(X, t) is a local martingale: whether its differential has no drift."""
        return martingale.is_local_martingale(self, function)

    def transform(
        self, function: ExprLike, *, state: ExprLike = None, inverse: ExprLike = None
    ) -> SDE:
        """The model of Y = F(X, t). Its state keeps the old name unless `state` gives another.

        `inverse` is X in terms of the new state, for an F that the rules cannot undo.
        """
        self.require_scalar("transform")
        check_ito(self, function)
        return cast(SDE, change_of_variable.transform(self, function, state, inverse))

    def lamperti(self, *, state: ExprLike = None, inverse: ExprLike = None) -> SDE:
        """The model in the variable that makes its noise 1, which `lamperti_map` gives."""
        return cast(SDE, change_of_variable.lamperti(self, state, inverse))

    def lamperti_map(self) -> Result:
        """F = ∫ dx/noise, which carries starts and ends over to the model of `lamperti`."""
        return change_of_variable.lamperti_map(self)

    def girsanov(self, drift: ExprLike) -> ChangeOfDrift:
        """The reweighting of paths that changes the Itô drift to this one."""
        return girsanov.girsanov(self, drift)

    def moment_equations(self, order: ExprLike = 2) -> sp.Tuple:
        """The differential equation of every moment up to this order, whether or not they close."""
        return closure.moment_equations(self, order)

    def mean(self, of: ExprLike = None, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The mean at time t of the state, or of a function `of` it, where its equations close.

        Without `x0` the state symbols stand for the start, as in the Results of an Exit.
        """
        return moments.mean(self, of, x0, t0)

    def variance(self, of: ExprLike = None, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The variance at time t of the state, or of a function `of` it. See `mean`."""
        return moments.variance(self, of, x0, t0)

    def moment(self, n: ExprLike, *, x0: ExprLike = None, t0: ExprLike = 0) -> Result:
        """The mean of Xⁿ at time t. See `mean`."""
        if self.is_system:
            raise InputError("A system has several moments of each order. Use, say, mean('x*y').")
        return moments.mean(self, self.state ** closure.read_order(n), x0, t0)

    def solution(self, *, x0: ExprLike = None, t0: ExprLike = 0) -> Any:
        """X(t) of a linear model in terms of the Wiener path W(t); for a system, a tuple."""
        return solution.solution(self, x0, t0)

    def kramers_rate(self, well: ExprLike, barrier: ExprLike, *, to_top: bool = False) -> Result:
        """The weak-noise rate of escape over a barrier. That of reaching its top is twice it."""
        return weak_noise.kramers_rate(self, well, barrier, to_top)

    def potential(self) -> Result:
        """U, with drift = -U'."""
        return stationary.potential(self)

    def scale(self) -> Result:
        """The scale function: S(X) is a local martingale. It is signed and increasing."""
        return stationary.scale(self)

    def speed(self) -> Result:
        """The speed density m = 2 / (noise² S')."""
        return stationary.speed(self)

    def stationary_density(self, lower: ExprLike = -sp.oo, upper: ExprLike = sp.oo) -> Result:
        """The density that the process keeps between two ends; an end it reaches reflects."""
        return stationary.stationary_density(self, lower, upper)

    def transition_density(self, y: ExprLike) -> Result:
        """The density at y and t of paths that start from the state at t = 0.

        A model that depends on time must be linear, with additive noise. Paths stay at a singular
        end where the drift vanishes too, and are otherwise reflected there if they can be.
        """
        self.require_scalar("transition_density")
        if self.drift.has(self.time) or self.noise.has(self.time):
            return moments.gaussian_density(self, in_time.read_level(self, y))
        return in_time.transition_density(self, y)

    def mean_velocity(self, period: ExprLike) -> Result:
        """The limit of mean/t, for coefficients that have this period."""
        return periodic.mean_velocity(self, period)

    def effective_diffusion(self, period: ExprLike) -> Result:
        """The limit of variance/2t, for coefficients that have this period."""
        return periodic.effective_diffusion(self, period)

    def boundary(self, point: ExprLike, *, side: str | None = None) -> Any:
        """Feller's class of an end: "regular", "exit", "entrance" or "natural".

        Where the class depends on parameters, the answer maps each class to its condition.
        `side` says whether the point is the "lower" or the "upper" end, where both are possible.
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
