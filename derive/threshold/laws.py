"""The laws of the number of excursions and of local time. Method names follow scipy.stats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import sympy as sp

from derive.core.requirement import Requirement
from derive.core.result import Quantity, Result
from derive.core.steps import Step, Steps, equation
from derive.errors import InputError, ModelError
from derive.symbolic.algebra import factor, tidy
from derive.symbolic.substitution import inert
from derive.text.display import Summary, latex
from derive.text.expressions import ExprLike, as_expr
from derive.threshold import means
from derive.threshold.combining import side_by_side
from derive.threshold.passage import at_point, spare_symbol

if TYPE_CHECKING:
    from derive.threshold.problem import Threshold


@dataclass(frozen=True, repr=False)
class _Law(Summary):
    problem: Threshold
    level: sp.Expr
    method: ClassVar[str]  # of Threshold, that gives this law
    variable: ClassVar[str]

    def __post_init__(self) -> None:
        self.mean()  # refuse now what every method would refuse

    @property
    def _parameters(self) -> tuple[Result, ...]:
        """The Results that fix the law, the mean first."""
        raise NotImplementedError

    def mean(self) -> Result:
        """The mean.

        Returns
        -------
        Result
            The same as the `Threshold` gives.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(1).mean().expr
        2
        """
        return self._parameters[0]

    def _derived(
        self,
        name: str,
        unknown: sp.Expr,
        formula: Callable[..., sp.Expr],
        stated: Callable[..., tuple[sp.Equality, ...]],
        reason: str,
    ) -> Result:
        """A Result built from the parameters; `stated` gives its equation, then its conditions."""
        given = self._parameters
        closed = [inert(result.expr) for result in given]
        statement, *conditions = stated(*closed)
        expr = side_by_side(formula, closed, given[0].assumptions)
        steps = [
            *given[0].steps,
            *(Step("Likewise.", equation(r.unknown, r.expr)) for r in given[1:]),
        ]
        steps += [Step(reason, statement), *(Step("To begin with.", c) for c in conditions)]
        return Result(
            unknown=unknown,
            expr=expr,
            integral=side_by_side(
                formula, [inert(r.integral) for r in given], given[0].assumptions
            ),
            equation=statement,
            conditions=tuple(conditions),
            requirements=given[0].requirements,
            steps=Steps([*steps, Step("Solve.", equation(unknown, expr))]),
            quantity=Quantity(self.problem, f"{self.method}.{name}", (self.level,)),
            premises=given,
        )

    def _function(
        self,
        name: str,
        point: ExprLike | None,
        formula: Callable[..., sp.Expr],
        stated: Callable[..., tuple[sp.Equality, ...]],
        reason: str,
    ) -> Result:
        """`_derived`, for a function of the law's variable, at `point` or in a symbol."""
        point = None if point is None else as_expr(point, "the point")
        taken = [*self.mean().symbols.values(), *(() if point is None else point.free_symbols)]
        v, F = spare_symbol(self.variable, *taken), sp.Function(name)
        general = self._derived(
            name,
            F(v),
            lambda *given: formula(v, *given),
            lambda *given: stated(F, v, *given),
            reason,
        )
        general = replace(general, requirements=(*general.requirements, *self._support(v)))
        point = v if point is None else point
        return at_point(
            general, point, Quantity(self.problem, f"{self.method}.{name}", (self.level, point))
        )

    def _support(self, v: sp.Symbol) -> tuple[Requirement, ...]:
        return (Requirement(v >= 0, "The law lives on values from 0 up. Choose one there."),)

    def std(self) -> Result:
        """The standard deviation.

        Returns
        -------
        Result
            The root of `var`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(1).std().expr
        2
        """
        variance, sd = self.var(), sp.Symbol("std")  # type: ignore[attr-defined]
        root = sp.sqrt(variance.expr)
        return replace(
            variance,
            unknown=sd,
            expr=root,
            integral=sp.sqrt(variance.integral),
            equation=equation(sd**2, variance.expr),
            steps=Steps([*variance.steps, Step("Take the root.", equation(sd, root))]),
            quantity=Quantity(self.problem, f"{self.method}.std", (self.level,)),
        )

    def _repr_latex_(self) -> str:
        rows = (rf"\text{{{label}}} &= {latex(value)}" for label, value in self._rows())
        return r"$\displaystyle\begin{aligned}" + r"\\".join(rows) + r"\end{aligned}$"

    def _repr_html_(self) -> Any:
        return None  # formulas read better as LaTeX


class ExcursionLaw(_Law):
    """The law of N(a), as `Threshold.excursion_law` gives it.

    After each excursion the path starts afresh, so N is geometric.

    Attributes
    ----------
    problem : Threshold
        The passage.
    level : expression
        The level a.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (45) and (46).

    Examples
    --------
    >>> import sojourn as sj
    >>> law = sj.Threshold(sj.SDE(0), 2).excursion_law("1/2")
    >>> law.pmf(0).expr, law.mean().expr, law.var().expr
    (1/4, 3, 12)
    """

    method, variable = "excursion_law", "n"

    @cached_property
    def _parameters(self) -> tuple[Result, ...]:
        mean = means.mean_excursions(self.problem, self.level)
        if mean.expr is sp.oo:
            raise ModelError("Infinitely many excursions reach the origin. Choose another level.")
        apart = Requirement(
            sp.Ne(self.level, self.problem.origin),
            "The level is the origin, which infinitely many excursions reach. Choose another.",
        )
        extra = () if apart.condition is sp.true else (apart,)
        return (replace(mean, requirements=(*mean.requirements, *extra)),)

    def _support(self, v: sp.Symbol) -> tuple[Requirement, ...]:
        whole = Requirement(sp.Eq(v, sp.floor(v)), "A count is a whole number. Choose one.")
        return (*super()._support(v), whole)

    def pmf(self, n: ExprLike | None = None) -> Result:
        """P(N = n).

        Parameters
        ----------
        n : int, text or expression, optional
            The count; by default a symbol n.

        Returns
        -------
        Result
            The probability.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).excursion_law(1).pmf(2).expr
        1/8
        """
        return self._function(
            "pmf",
            n,
            lambda n, mean: _again(mean) ** n / (1 + mean),
            lambda P, n, mean: (
                equation(P(n + 1), _again(mean) * P(n)),
                equation(P(0), 1 - _again(mean)),
            ),
            "One more excursion has the same chance, however many came before.",
        )

    def sf(self, n: ExprLike | None = None) -> Result:
        """P(N > n).

        Parameters
        ----------
        n : int, text or expression, optional
            The count; by default a symbol n.

        Returns
        -------
        Result
            The probability.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).excursion_law(1).sf(2).expr
        1/8
        """
        return self._function(
            "sf",
            n,
            lambda n, mean: _again(mean) ** (n + 1),
            lambda G, n, mean: (
                equation(G(n + 1), _again(mean) * G(n)),
                equation(G(0), _again(mean)),
            ),
            "One more excursion has the same chance, however many came before.",
        )

    def cdf(self, n: ExprLike | None = None) -> Result:
        """P(N <= n).

        Parameters
        ----------
        n : int, text or expression, optional
            The count; by default a symbol n.

        Returns
        -------
        Result
            The probability.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).excursion_law(1).cdf(2).expr
        7/8
        """
        return self._function(
            "cdf",
            n,
            lambda n, mean: 1 - _again(mean) ** (n + 1),
            lambda F, n, mean: (
                equation(1 - F(n + 1), _again(mean) * (1 - F(n))),
                equation(F(0), 1 - _again(mean)),
            ),
            "One more excursion has the same chance, however many came before.",
        )

    def var(self) -> Result:
        """The variance.

        Returns
        -------
        Result
            The mean times one more than the mean.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).excursion_law(1).var().expr
        2
        """
        V = sp.Symbol("var")
        return self._derived(
            "var",
            V,
            lambda mean: mean * (1 + mean),
            lambda mean: (equation(V + mean**2, _again(mean) * (1 + 2 * mean + V + mean**2)),),
            "N is 0, or else 1 plus a copy of itself; take the mean square.",
        )

    def _title(self) -> str:
        return f"Geometric law of the number of excursions to {self.level}"

    def _rows(self) -> list[tuple[str, sp.Expr]]:
        return [("pmf", self.pmf().expr), ("mean", self.mean().expr)]


def _again(mean: sp.Expr) -> sp.Expr:
    """The chance of one more excursion."""
    return mean / (1 + mean) if mean.has(sp.Integral) else tidy(factor(mean / (1 + mean)))


class LocalTimeLaw(_Law):
    """The law of L_a, as `Threshold.local_time_law` gives it.

    Once at the level the path has no memory, so L_a is exponential there. A level below the origin
    may be missed, which puts an atom at 0.

    Attributes
    ----------
    problem : Threshold
        The passage.
    level : expression
        The level a.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (52) to (54).

    Examples
    --------
    >>> import sojourn as sj
    >>> law = sj.Threshold(sj.SDE(0), 2).local_time_law(-1)
    >>> law.atom().expr, law.pdf().expr
    (1/3, exp(-y/6)/9)
    """

    method, variable = "local_time_law", "y"
    _FORGETS = "At the level, the chance that local time stops is the same for each unit of it."

    @cached_property
    def _parameters(self) -> tuple[Result, ...]:
        arguments = (self.problem, self.level)
        mean = means.mean_local_time(*arguments)
        message = (
            "The path stops at the threshold, so its local time there is 0. Choose a lower level."
        )
        below = Requirement(sp.Ne(self.level, self.problem.b), message)
        if below.condition is sp.false:
            raise InputError(message)
        extra = () if below.condition is sp.true else (below,)
        mean = replace(mean, requirements=(*mean.requirements, *extra))
        return mean, means.local_time_from_level(*arguments), means.chance_of_missing(*arguments)

    def atom(self) -> Result:
        """P(L = 0), the chance that the path never visits the level.

        Returns
        -------
        Result
            It is 0 from the origin up to the threshold.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(-2).atom().expr
        1/2
        """
        quantity = Quantity(self.problem, f"{self.method}.atom", (self.level,))
        return replace(self._parameters[2], quantity=quantity)

    def pdf(self, y: ExprLike | None = None) -> Result:
        """The density for y > 0; it integrates to 1 less the atom.

        Parameters
        ----------
        y : number, text or expression, optional
            The local time; by default a symbol y.

        Returns
        -------
        Result
            The density.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(-2).pdf(1).expr
        exp(-1/8)/16
        """
        return self._function(
            "pdf",
            y,
            lambda y, mean, q, _: mean / q**2 * sp.exp(-y / q),
            lambda R, y, mean, q, _: (
                equation(R(y).diff(y), -R(y) / q),
                equation(R(0), mean / q**2),
            ),
            self._FORGETS,
        )

    def sf(self, y: ExprLike | None = None) -> Result:
        """P(L > y).

        Parameters
        ----------
        y : number, text or expression, optional
            The local time; by default a symbol y.

        Returns
        -------
        Result
            The probability.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(-2).sf(1).expr
        exp(-1/8)/2
        """
        return self._function(
            "sf",
            y,
            lambda y, mean, q, _: mean / q * sp.exp(-y / q),
            lambda G, y, _, q, atom: (equation(G(y).diff(y), -G(y) / q), equation(G(0), 1 - atom)),
            self._FORGETS,
        )

    def cdf(self, y: ExprLike | None = None) -> Result:
        """P(L <= y), the atom included.

        Parameters
        ----------
        y : number, text or expression, optional
            The local time; by default a symbol y.

        Returns
        -------
        Result
            The probability.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(-2).cdf(1).expr
        1 - exp(-1/8)/2
        """
        return self._function(
            "cdf",
            y,
            lambda y, mean, q, atom: atom + mean / q * (1 - sp.exp(-y / q)),
            lambda F, y, _, q, atom: (equation(F(y).diff(y), (1 - F(y)) / q), equation(F(0), atom)),
            self._FORGETS,
        )

    def var(self) -> Result:
        """The variance.

        Returns
        -------
        Result
            Of the whole law, the atom included.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 2).local_time_law(-2).var().expr
        48
        """
        V = sp.Symbol("var")
        return self._derived(
            "var",
            V,
            lambda mean, q, atom: mean * q * (1 + atom),
            lambda mean, q, _: (equation(V + mean**2, 2 * q * mean),),
            "Each unit of local time is followed by a mean of q more: Kac's second moment.",
        )

    def _title(self) -> str:
        return f"Law of the local time at {self.level}"

    def _rows(self) -> list[tuple[str, sp.Expr]]:
        return [
            ("atom at 0", self.atom().expr),
            ("pdf", self.pdf().expr),
            ("mean", self.mean().expr),
        ]
