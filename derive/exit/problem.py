"""The path until it leaves an interval: Appendix 2 of Jansons and Lythe, for any scalar SDE."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from derive.core.boundary import Ends, Reflecting
from derive.core.points import REFLECTING, model_with, parameters_of, read_ends, read_points
from derive.core.result import Quantity, Result
from derive.diffusion import conditioning
from derive.diffusion.green import Green
from derive.diffusion.model import Setting
from derive.diffusion.solving import solve, within
from derive.exit.equation import ExitEquation
from derive.exit.laplace import laplace_transform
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

    An end absorbs unless `reflecting` names it. Ends may be infinite, symbolic or singular, and
    for `passage_law` and `simulate_exit` they may move in time.

    >>> import sojourn as sj
    >>> sj.Exit(sj.SDE("1/x"), 0, "b").mean_time()
    T(x) = (b - x)*(b + x)/3
    """

    sde: SDE
    ends: Ends

    def __init__(
        self, sde: SDE, lower: ExprLike, upper: ExprLike, *, reflecting: str | None = None
    ) -> None:
        vars(self).update(sde=sde, ends=read_ends(sde, lower, upper, reflecting))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "ends" not in state:  # version 1 stored two points and a word
            ends = read_ends(*(state[key] for key in ("sde", "lower", "upper", "reflecting")))
            state = {"sde": state["sde"], "ends": ends}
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
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols of the model and the ends, other than state and time."""
        return parameters_of(self.sde, *(part for end in self.ends for part in end.parts))

    def subs(self, values: Values) -> Exit:
        """The same problem with parameters replaced, by name."""
        given = named_values(values, [symbol.name for symbol in self.parameters])
        lower, upper = (end.map(lambda part: substitute(part, given)) for end in self.ends)
        return Exit(model_with(self.sde, given), lower, upper)

    def mean_time(self) -> Result:
        """Mean time to leave the interval: L T = -1, with T = 0 at an absorbing end."""
        problem = ExitEquation(self, "T", Quantity(self, "mean_time"))
        return problem.solve(1, "the time left falls by dt", lambda green: green.solution(sp.S.One))

    def hit_probability(self) -> Result:
        """Probability of leaving at the upper end, or of tending to it: L h = 0."""
        problem = ExitEquation(self, "h", Quantity(self, "hit_probability"), values=(0, 1))
        return problem.solve(0, "a probability does not change on average", Green.hit_probability)

    def mean_local_time(self, a: ExprLike) -> Result:
        """Mean time spent at level a, per unit length, before leaving: L l = -δ(x - a)."""
        (a,) = read_points(self.sde, level=a)
        problem = ExitEquation(self, "l", Quantity(self, "mean_local_time", (a,)))
        level = problem.setting.inward(a)
        return problem.solve(
            sp.DiracDelta(self.sde.state - a),
            f"the local time left falls by δ(X - {a}) dt",
            lambda green: green.occupation(green.x, green.cases.apply(level)),
            also=within(problem.setting, a, "level"),
        )

    def mean_cost(self, rate: ExprLike) -> Result:
        """Mean of the integral of rate(X) dt until the path leaves: L C = -rate."""
        rate = as_expr(rate, "the rate")
        problem = ExitEquation(self, "C", Quantity(self, "mean_cost", (rate,)))
        source = problem.setting.inward(rate)
        problem.setting.domain.keep_finite(source)
        return problem.solve(
            rate,
            "the cost left falls by rate × dt",
            lambda green: green.total(green.diffusion.localise(source)),
        )

    def time_moment(self, n: int) -> Result:
        """The mean of the n-th power of the exit time: L Tₙ = -n Tₙ₋₁."""
        n = as_order(n, MAX_MOMENT, "passage_law gives the whole distribution.")

        def moment(green: Green, highest: int = n) -> sp.Expr:
            value = sp.S.One
            for order in range(1, highest + 1):
                value = green.solution(order * value)
            return value

        problem = ExitEquation(self, f"T_{n}", Quantity(self, "time_moment", (sp.Integer(n),)))
        previous = problem.solution(lambda green: moment(green, n - 1))
        reason = f"τ^{n} falls by {n} τ^{n - 1} dt as the time left, τ, runs down"
        return problem.solve(lambda form: n * form(previous), reason, moment)

    def time_variance(self) -> Result:
        """Variance of the exit time: L V = -noise² T'², by Itô's isometry."""

        def slope_of_mean(green: Green) -> sp.Expr:
            green.examine(sp.S.One)
            return green.slope(sp.S.One)

        def variance(green: Green) -> sp.Expr:
            return green.solution(green.diffusion.variance * slope_of_mean(green) ** 2)

        problem = ExitEquation(self, "V", Quantity(self, "time_variance"))
        slope = problem.solution(slope_of_mean)
        reason = "the variance left falls by the quadratic variation of T(X)"
        return problem.solve(lambda form: self.sde.noise**2 * form(slope) ** 2, reason, variance)

    def conditional_mean_time(self) -> Result:
        """Mean exit time of the paths that leave at the upper end: L (h T) = -h."""
        h = self.hit_probability()
        problem = ExitEquation(self, "T_up", Quantity(self, "conditional_mean_time"), weight=h)
        reason = "the time left falls by dt on a share h of the paths"
        result = problem.solve(lambda form: form(h), reason, conditioning.conditional_time)
        at_lower = next((when for when, end in problem.ends.absorbed if end.inward > 0), None)
        if at_lower is None:
            return result
        start = problem.solution(conditioning.time_from_lower_end)
        special = [pair for pair in result.special_values if pair[0] != at_lower]
        return replace(result, special_values=((at_lower, start.expr), *special))

    def laplace_transform(self, s: ExprLike) -> Result:
        """The mean of exp(-s τ), with τ the exit time and s >= 0: L u = s u."""
        return laplace_transform(self, *read_points(self.sde, rate=s))

    def weak_noise_mean_time(self) -> Result:
        """The leading behaviour of the mean time as the noise tends to 0, with its prefactor."""
        setting = Setting(self.sde, self.ends)  # refuses what no method takes
        result = weak_noise_mean_time(self)
        regular = setting.outward_requirements(setting.domain.requirements)
        return replace(result, requirements=(*regular, *result.requirements))

    def conditioned(self) -> SDE:
        """The SDE of the paths that leave at the upper end, by Doob's transform."""
        setting = Setting(self.sde, self.ends)
        drift = solve(setting, conditioning.conditioned_drift, sp.Symbol("f"))
        return conditioning.with_drift(self.sde, drift.expr)

    def _interval(self) -> str:
        reflecting = f", reflecting at the {self.reflecting} end" if self.reflecting else ""
        return f"({self.lower}, {self.upper}){reflecting}"

    def __repr__(self) -> str:
        return f"Exit of {self.sde!r} from {self._interval()}"

    def _repr_latex_(self) -> str:
        reflecting = (
            rf"\text{{, reflecting at the {self.reflecting} end}}" if self.reflecting else ""
        )
        interval = rf"\left({latex(self.lower)}, {latex(self.upper)}\right)"
        return (
            rf"{self.sde._repr_latex_()[:-1]}\quad\text{{until it leaves }}{interval}{reflecting}$"
        )
