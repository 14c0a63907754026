"""The path until it leaves an interval: Appendix 2 of Jansons and Lythe, for any scalar SDE."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from derive.core.boundary import SIDES, Absorbing, Ends, Reflecting, read_side
from derive.core.events import Events
from derive.core.points import (
    REFLECTING,
    model_with,
    parameters_of,
    read_ends,
    read_events,
    read_points,
)
from derive.core.premises import from_premises
from derive.core.result import Quantity, Result
from derive.diffusion import conditioning
from derive.diffusion.end_conditions import EndValues
from derive.diffusion.events import inverse
from derive.diffusion.green import Green
from derive.diffusion.solving import solve, within
from derive.errors import ModelError
from derive.exit import in_time, spectrum, transforms
from derive.exit.equation import ExitEquation, setting_of
from derive.sde import SDE
from derive.text.display import latex
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    as_order,
    named_values,
    substitute,
)
from derive.weak_noise.escape import weak_noise_mean_time

MAX_MOMENT = 6  # the nested integrals double in size with each order
_WORDS = {sides: word for word, sides in REFLECTING.items()}


@dataclass(frozen=True, init=False, repr=False)
class Exit:
    """The path until it leaves (lower, upper). Its Results are functions of the start.

    In the methods, L is the generator and τ is the time at which the path leaves or is killed.

    Parameters
    ----------
    sde : SDE
        A scalar model.
    lower, upper : number, text, expression, Reflecting, Elastic or Sticky
        The ends. A plain point absorbs. Ends may be infinite, symbolic or singular, and for
        `passage_law` and `simulate_exit` they may move in time.
    reflecting : {"lower", "upper", "both"}, optional
        Another way to say that an end reflects.
    killing : number, text or expression, optional
        The rate at which the path ends by neither end. It may depend on the state.
    resetting : (rate, point), optional
        The path jumps to the point at this rate.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Appendix 2.

    Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter 15:
    the Green's function.

    Evans and Majumdar, Phys. Rev. Lett. 106, 160601 (2011): resetting.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Exit(sj.SDE("1/x"), 0, "b").mean_time()
    T(x) = (b - x)*(b + x)/3
    """

    sde: SDE
    ends: Ends
    events: Events

    def __init__(
        self,
        sde: SDE,
        lower: ExprLike,
        upper: ExprLike,
        *,
        reflecting: str | None = None,
        killing: ExprLike = None,
        resetting: tuple[ExprLike, ExprLike] | None = None,
    ) -> None:
        ends = read_ends(sde, lower, upper, reflecting)
        vars(self).update(sde=sde, ends=ends, events=read_events(sde, ends, killing, resetting))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "ends" not in state:  # version 1 stored two points and a word
            ends = read_ends(*(state[key] for key in ("sde", "lower", "upper", "reflecting")))
            state = {"sde": state["sde"], "ends": ends, "events": Events()}
        vars(self).update(state)

    @property
    def lower(self) -> sp.Expr:
        """Where the lower end is."""
        return self.ends[0].point

    @property
    def upper(self) -> sp.Expr:
        """Where the upper end is."""
        return self.ends[1].point

    @property
    def reflecting(self) -> str | None:
        """Which end reflects, in the words of the keyword."""
        return _WORDS[tuple(isinstance(end, Reflecting) for end in self.ends)]

    @property
    def killing(self) -> sp.Expr:
        """The rate at which paths end by neither end."""
        return self.events.killing

    @property
    def resetting(self) -> tuple[sp.Expr, sp.Expr] | None:
        """The rate of resetting and its point, if there is any."""
        return None if self.events.reset_rate == 0 else self.events[1:]

    @property
    def extras(self) -> list[str]:
        """In words, what the problem has beyond ends that absorb or reflect.

        :meta private:
        """
        words = [
            f"{'an' if end.lets_out else 'a'} {end.word} end" for end in self.ends if end.parts[1:]
        ]
        return words + ["killing"] * (self.killing != 0) + ["resetting"] * bool(self.resetting)

    def refuse_extras(self, purpose: str, remedy: str) -> None:
        """For a method that takes only ends that absorb or reflect.

        :meta private:
        """
        if self.extras:
            raise ModelError(f"{purpose} does not take {self.extras[0]}. {remedy}")

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols of the model, the ends and the events, other than state and time."""
        return parameters_of(self.sde, *self.events, *(p for end in self.ends for p in end.parts))

    def subs(self, values: Values) -> Exit:
        """The same problem with parameters replaced.

        Parameters
        ----------
        values : dict
            Numbers or expressions, by the names of parameters.

        Returns
        -------
        Exit
            A new problem.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE("v"), 0, "L").subs({"L": 2})
        Exit of dx = (v) dt + dW from (0, 2)
        """
        given = named_values(values, [symbol.name for symbol in self.parameters])
        put = partial(substitute, by_name=given)
        lower, upper = (end.map(put) for end in self.ends)
        killing, rate, point = self.events.map(put)
        resetting = self.resetting and (rate, point)
        return Exit(model_with(self.sde, given), lower, upper, killing=killing, resetting=resetting)

    def mean_time(self) -> Result:
        """The mean time T until the path leaves or is killed.

        Returns
        -------
        Result
            The least solution of L T = -1 with T = 0 at absorbing ends. An infinite mean is oo.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (62) to (64).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).mean_time()
        T(x) = x*(1 - x)
        """
        problem = ExitEquation(self, "T", Quantity(self, "mean_time"))
        return problem.solve(
            1, "the time left falls by dt", lambda g: inverse(g).solution(sp.S.One)
        )

    def hit_probability(self, side: str = "upper") -> Result:
        """The probability h of leaving by one end, or of tending to it if it cannot be reached.

        Parameters
        ----------
        side : {"upper", "lower"}
            The end.

        Returns
        -------
        Result
            It solves L h = 0.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Appendix 2.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "L").hit_probability("lower")
        h(x) = 1 - x/L
        """
        index = read_side(side)
        quantity = Quantity(self, "hit_probability", () if index else (side,))
        problem = ExitEquation(self, "h", quantity, values=EndValues((1 - index, index)))
        return problem.solve(
            0,
            "a probability does not change on average",
            lambda green: inverse(green).leaving(green.diffusion.ends[index]),
        )

    def mean_local_time(self, a: ExprLike) -> Result:
        """The mean time l spent at a level, per unit length, before the path ends.

        This is occupation density. The semimartingale local time is noise² times it.

        Parameters
        ----------
        a : number, text or expression
            The level.

        Returns
        -------
        Result
            The Green's function, which solves L l = -δ(x - a).

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (49).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), -1, 1).mean_local_time(0).subs({"x": 0})
        1
        """
        (a,) = read_points(self.sde, level=a)
        problem = ExitEquation(self, "l", Quantity(self, "mean_local_time", (a,)))
        level = problem.setting.inward(a)
        return problem.solve(
            sp.DiracDelta(self.sde.state - a),
            f"the local time left falls by δ(X - {a}) dt",
            lambda green: inverse(green).occupation(green.x, green.cases.apply(level)),
            also=within(problem.setting, a, "level"),
        )

    def mean_cost(self, rate: ExprLike) -> Result:
        """The mean C of ∫ rate(X) dt until the path ends.

        Parameters
        ----------
        rate : number, text or expression
            A function of the state.

        Returns
        -------
        Result
            It solves L C = -rate.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).mean_cost("x")
        C(x) = x*(1 - x**2)/3
        """
        rate = as_expr(rate, "the rate")
        problem = ExitEquation(self, "C", Quantity(self, "mean_cost", (rate,)))
        source = problem.setting.inward(rate)
        problem.setting.domain.keep_finite(source)
        return problem.solve(
            rate,
            "the cost left falls by rate × dt",
            lambda green: inverse(green).total(green.diffusion.localise(source)),
        )

    def time_moment(self, n: int) -> Result:
        """The mean of τⁿ.

        Parameters
        ----------
        n : int
            The order, up to 6.

        Returns
        -------
        Result
            It solves L Tₙ = -n Tₙ₋₁.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), -1, 1).time_moment(2).subs({"x": 0})
        5/3
        """
        n = as_order(n, MAX_MOMENT, "passage_law gives the whole distribution.")

        def moment(green: Green, highest: int = n) -> sp.Expr:
            value, solver = sp.S.One, inverse(green)
            for order in range(1, highest + 1):
                value = solver.solution(order * value)
            return value

        problem = ExitEquation(self, f"T_{n}", Quantity(self, "time_moment", (sp.Integer(n),)))
        previous = problem.solution(lambda green: moment(green, n - 1))
        reason = f"τ^{n} falls by {n} τ^{n - 1} dt as the time left, τ, runs down"
        return problem.solve(lambda form: n * form(previous), reason, moment)

    def time_variance(self) -> Result:
        """The variance V of τ.

        Returns
        -------
        Result
            It solves L V = -noise² T′², by Itô's isometry, so nothing cancels. With killing,
            resetting, or an elastic or sticky end, it is the mean square less T².

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), -1, 1).time_variance().subs({"x": 0})
        2/3
        """
        quantity = Quantity(self, "time_variance")
        if self.extras:
            text = "The variance is the mean square less the square of the mean."
            moments = (self.time_moment(2), self.mean_time())
            return from_premises(
                "V", quantity, text, lambda square, mean: square - mean**2, moments
            )

        def slope_of_mean(green: Green) -> sp.Expr:
            green.examine(sp.S.One)
            return green.slope(sp.S.One)

        def variance(green: Green) -> sp.Expr:
            return green.solution(green.diffusion.variance * slope_of_mean(green) ** 2)

        problem = ExitEquation(self, "V", quantity)
        slope = problem.solution(slope_of_mean)
        reason = "the variance left falls by the quadratic variation of T(X)"
        return problem.solve(lambda form: self.sde.noise**2 * form(slope) ** 2, reason, variance)

    def conditional_mean_time(self, side: str = "upper") -> Result:
        """The mean of τ for the paths that leave by one end.

        Parameters
        ----------
        side : {"upper", "lower"}
            The end.

        Returns
        -------
        Result
            It solves L (h T) = -h, with h the probability of that end.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).conditional_mean_time()
        T_up(x) = 1/3 - x**2/3
        """
        index, h = read_side(side), self.hit_probability(side)
        quantity = Quantity(self, "conditional_mean_time", () if index else (side,))
        name, reason = (
            f"T_{'up' if index else 'down'}",
            "the time left falls by dt on a share h of the paths",
        )
        if self.extras:
            weighted = ExitEquation(self, "W", quantity).solve(
                lambda form: form(h),
                reason,
                lambda g: inverse(g).solution(
                    g.shorter(conditioning.leaving_probability(g, index))
                ),
            )
            text = "Divide the mean time on those paths by their share."
            return from_premises(name, quantity, text, lambda W, share: W / share, (weighted, h))
        problem = ExitEquation(
            self, name, quantity, values=EndValues(weightless_side=1 - index), weight=h
        )
        formula = partial(conditioning.conditional_time, side=index)
        result = problem.solve(lambda form: form(h), reason, formula)
        at_other = next((when for when, end in problem.ends.absorbed if end.index != index), None)
        if at_other is None:
            return result
        start = problem.solution(partial(conditioning.time_from_other_end, side=index))
        special = [pair for pair in result.special_values if pair[0] != at_other]
        return replace(result, special_values=((at_other, start.expr), *special))

    def laplace_transform(self, s: ExprLike, side: str | None = None) -> Result:
        """The mean u of exp(-s τ).

        Parameters
        ----------
        s : number, text or expression
            The variable of the transform.
        side : {"upper", "lower"}, optional
            Count only the paths that leave there.

        Returns
        -------
        Result
            It solves L u = s u. Where s is so negative that the mean diverges, the value is oo.

        References
        ----------
        Borodin and Salminen, Handbook of Brownian Motion, 2nd ed. (Birkhäuser, 2002).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), "-inf", 0).laplace_transform(2)
        u(x) = exp(2*x)
        """
        (rate,) = read_points(self.sde, rate=s)
        return transforms.laplace_transform(self, rate, None if side is None else read_side(side))

    def cost_transform(self, rate: ExprLike) -> Result:
        """The mean u of exp(-∫ rate(X) dt), until the path ends, or for ever if it does not.

        Parameters
        ----------
        rate : number, text or expression
            A function of the state.

        Returns
        -------
        Result
            It solves L u = rate u, which is Feynman and Kac's formula.

        References
        ----------
        Borodin and Salminen, Handbook of Brownian Motion, 2nd ed. (Birkhäuser, 2002).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), -1, 1).cost_transform(2)
        u(x) = cosh(2*x)/cosh(2)
        """
        return transforms.cost_transform(self, as_expr(rate, "the rate"))

    def decay_rate(self, n: ExprLike = 1) -> Result:
        """The n-th smallest positive eigenvalue of -L, killing included.

        Parameters
        ----------
        n : int, text or Symbol
            Which, from 1. With a symbol, many rates share the work.

        Returns
        -------
        Result
            A closed form where one is found. Otherwise it is evaluated by shooting.

        Raises
        ------
        ModelError
            If the rate lies in a continuous spectrum, or the problem has resetting.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).decay_rate(2)
        lambda_2 = 2*pi**2
        """
        return spectrum.decay_rate(self, n)

    def quasi_stationary_density(self) -> Result:
        """The limiting density of the paths that are still running.

        Returns
        -------
        Result
            A function of the state, which here is a place and not the start.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "pi").quasi_stationary_density().expr
        sin(x)/2
        """
        return spectrum.quasi_stationary_density(self)

    def survival(self) -> Result:
        """The probability that the path is still running at the time t.

        Returns
        -------
        Result
            A function of the start and of t: a closed form or a series where one is found.
            Otherwise it is evaluated, in doubles, by inverting its Laplace transform.

        See Also
        --------
        passage_law : The same law as numbers, also for models that depend on time.

        References
        ----------
        Weideman and Trefethen, Math. Comp. 76, 1341 (2007): the inversion.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "inf").survival().expr
        erf(sqrt(2)*x/(2*sqrt(t)))
        """
        return in_time.survival(self)

    def passage_density(self, side: str | None = None) -> Result:
        """The density at t of the time at which the path ends.

        Parameters
        ----------
        side : {"upper", "lower"}, optional
            Count only the paths that leave there. The density is not renormalised.

        Returns
        -------
        Result
            A function of the start and of t, found as for `survival`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "inf").passage_density().expr
        sqrt(2)*x*exp(-x**2/(2*t))/(2*sqrt(pi)*t**(3/2))
        """
        return in_time.passage_density(self, None if side is None else read_side(side))

    def transition_density(self, y: ExprLike) -> Result:
        """The density at y and t of the paths that are still running.

        Parameters
        ----------
        y : number, text or expression
            Where the density is taken.

        Returns
        -------
        Result
            A function of the start and of t, found as for `survival`.

        Examples
        --------
        >>> import sojourn as sj
        >>> p = sj.Exit(sj.SDE(0), 0, "inf").transition_density(1)
        >>> round(sj.evaluate(p, {"x": 1, "t": 1}), 4)
        0.345
        """
        return in_time.transition_density(self, y)

    def weak_noise_mean_time(self) -> Result:
        """The leading behaviour of the mean time as the noise tends to 0, with its prefactor.

        Wells and barriers are found from the drift, and Laplace's method is applied to each
        integral of the Green's function. Ends must absorb or reflect, with no killing or resetting.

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
        >>> sj.Exit(sj.SDE("-x", "s"), "-inf", 1).weak_noise_mean_time().subs({"x": 0})
        sqrt(pi)*s*exp(s**(-2))
        """
        self.refuse_extras("weak_noise_mean_time", "Use mean_time.")
        setting = setting_of(self)  # refuses what no method takes
        result = weak_noise_mean_time(self.sde, self.ends, Quantity(self, "mean_time"))
        regular = setting.outward_requirements(setting.domain.requirements)
        return replace(result, requirements=(*regular, *result.requirements))

    def conditioned(self, side: str = "upper") -> SDE:
        """The SDE of the paths that leave by one end, by Doob's transform.

        Parameters
        ----------
        side : {"upper", "lower"}
            The end.

        Returns
        -------
        SDE
            Its drift is drift + noise² h′/h, with h the probability of that end.

        Raises
        ------
        ModelError
            With resetting, since such paths follow no SDE.

        References
        ----------
        Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter
        15.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).conditioned()
        dx = (1/x) dt + dW
        """
        if self.resetting:
            raise ModelError(
                "conditioned does not take resetting: such paths jump, so they follow no SDE. "
                "Use conditional_mean_time."
            )
        formula = partial(conditioning.conditioned_drift, side=read_side(side))
        drift = solve(setting_of(self), formula, sp.Symbol("f"))
        return self.sde.with_coefficients(drift.expr, self.sde.noise)

    def _details(self, show: Callable[[sp.Expr], str], words: Callable[[str], str]) -> str:
        text = ""
        for name, end in zip(SIDES, self.ends, strict=True):
            if not isinstance(end, Absorbing):
                text += words(f", {end.word} at the {name} end")
                text += "".join(words(" with ") + show(part) for part in end.parts[1:])
        if self.killing != 0:
            text += words(", killed at the rate ") + show(self.killing)
        if self.resetting:
            rate, point = map(show, self.resetting)
            text += words(", reset to ") + point + words(" at the rate ") + rate
        return text

    def __repr__(self) -> str:
        return f"Exit of {self.sde!r} from ({self.lower}, {self.upper}){self._details(str, str)}"

    def _repr_latex_(self) -> str:
        details = self._details(latex, lambda words: rf"\text{{{words}}}")
        interval = rf"\left({latex(self.lower)}, {latex(self.upper)}\right)"
        return rf"{self.sde._repr_latex_()[:-1]}\quad\text{{until it leaves }}{interval}{details}$"
