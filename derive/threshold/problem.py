"""The public face of the threshold problem."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from derive.core.points import is_in_order, model_with, parameters_of, read_points
from derive.core.result import Result
from derive.errors import InputError
from derive.sde import SDE
from derive.text.display import latex
from derive.text.expressions import ExprLike, Values, as_expr, named_values, substitute
from derive.threshold import final_passage, means, tanaka
from derive.threshold.laws import ExcursionLaw, LocalTimeLaw


@dataclass(frozen=True, init=False, repr=False)
class Threshold:
    """The path from an origin until it first reaches a threshold above it.

    Every Result assumes that the path arrives with probability 1, and is refused otherwise. t_b is
    the time of arrival, and s_b that of the last visit to the origin before it.

    Parameters
    ----------
    sde : SDE
        A scalar model.
    b : number, text or expression
        The threshold, which must be finite.
    origin : number, text or expression
        The start, below the threshold.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 4.

    Examples
    --------
    >>> import sojourn as sj
    >>> brownian = sj.Threshold(sj.SDE(0), "b")
    >>> brownian.mean_final_passage().expr, brownian.conditioned_drift().expr
    (b**2/3, 1/x)
    """

    sde: SDE
    b: sp.Expr
    origin: sp.Expr

    def __init__(self, sde: SDE, b: ExprLike, *, origin: ExprLike = 0) -> None:
        b, origin = read_points(sde, threshold=b, origin=origin)
        if b.is_infinite or origin.is_infinite:
            raise InputError("The threshold and the origin must be finite. For more, use Exit.")
        if not is_in_order(origin, b):
            raise InputError(
                f"The threshold {b} is not above the origin {origin}. Raise it, or for a "
                "threshold below, write the model for -x."
            )
        vars(self).update(sde=sde, b=b, origin=origin)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols of the model, threshold and origin, other than state and time."""
        return parameters_of(self.sde, self.b, self.origin)

    def subs(self, values: Values) -> Threshold:
        """The same problem with parameters replaced.

        Parameters
        ----------
        values : dict
            Numbers or expressions, by the names of parameters.

        Returns
        -------
        Threshold
            A new problem.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE("-x"), "b").subs({"b": 2})
        Passage of dx = (-x) dt + dW from 0 to 2
        """
        given = named_values(values, [symbol.name for symbol in self.parameters])
        b, origin = substitute(self.b, given), substitute(self.origin, given)
        return Threshold(model_with(self.sde, given), b, origin=origin)

    def mean_time(self) -> Result:
        """⟨t_b⟩, the mean time to reach the threshold.

        Returns
        -------
        Result
            An infinite mean is oo.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(2), "b").mean_time().expr
        b/2
        """
        return means.mean_time(self)

    def mean_excursions(self, a: ExprLike) -> Result:
        """⟨N(a)⟩, the mean number of excursions from the origin that reach a and come back.

        Parameters
        ----------
        a : number, text or expression
            The level, on either side of the origin.

        Returns
        -------
        Result
            It is infinite at the origin.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (47).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 3).mean_excursions(1).expr
        2
        """
        return means.mean_excursions(self, as_expr(a, "the level"))

    def mean_local_time(self, a: ExprLike) -> Result:
        """⟨L_a⟩, the mean time spent at level a, per unit length.

        Parameters
        ----------
        a : number, text or expression
            The level, on either side of the origin.

        Returns
        -------
        Result
            Occupation density. The semimartingale local time is noise² times it.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (50).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 3).mean_local_time(1).expr
        4
        """
        return means.mean_local_time(self, as_expr(a, "the level"))

    def excursion_law(self, a: ExprLike) -> ExcursionLaw:
        """The law of the number N(a) of excursions that reach a, which is geometric.

        Parameters
        ----------
        a : number, text or expression
            The level.

        Returns
        -------
        ExcursionLaw
            Each of its methods gives a Result.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (45) and (46).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 3).excursion_law(1).pmf(0).expr
        1/3
        """
        return ExcursionLaw(self, as_expr(a, "the level"))

    def local_time_law(self, a: ExprLike) -> LocalTimeLaw:
        """The law of L_a: exponential, with an atom at 0 for a level below the origin.

        Parameters
        ----------
        a : number, text or expression
            The level.

        Returns
        -------
        LocalTimeLaw
            Each of its methods gives a Result.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (52) to (54).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 3).local_time_law(1).sf().expr
        exp(-y/4)
        """
        return LocalTimeLaw(self, as_expr(a, "the level"))

    def local_time_quadratic_variation(self, a: ExprLike) -> Result:
        """[L]_a, the quadratic variation of the profile L from level a up to b.

        Parameters
        ----------
        a : number, text or expression
            The level.

        Returns
        -------
        Result
            It is random: `.expr` holds the profile as the function L. `.mean` is its mean, which is
            what `evaluate`, `lambdify` and `check` take.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (71) to (74).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 1).local_time_quadratic_variation(0).mean.expr
        4
        """
        return tanaka.quadratic_variation(self, as_expr(a, "the level"))

    def local_time_sde(self) -> SDE:
        """The SDE of the profile L of local time, as the level falls from the threshold.

        Returns
        -------
        SDE
            Its time is the distance z = b - a. `simulate_local_time` runs it.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (51) and Appendix 3.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 1).local_time_sde().noise
        2*sqrt(L)
        """
        return tanaka.space_sde(self)

    def conditioned_drift(self) -> Result:
        """f̃, the drift of the path after its last visit to the origin.

        Returns
        -------
        Result
            A function of the state, singular at the origin.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (55) to (57).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 1).conditioned_drift().expr
        1/x
        """
        return final_passage.conditioned_drift(self)

    def conditioned(self) -> SDE:
        """The SDE of the path after its last visit to the origin.

        Returns
        -------
        SDE
            It has the `conditioned_drift`. `simulate_final_passage` runs it.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 1).conditioned()
        dx = (1/x) dt + dW
        """
        return self.sde.with_coefficients(self.conditioned_drift().expr, self.sde.noise)

    def mean_final_passage(self) -> Result:
        """⟨t_b - s_b⟩, the mean time from the last visit to the origin to the threshold.

        Returns
        -------
        Result
            It can be finite where ⟨t_b⟩ is not.

        References
        ----------
        Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equation (58).

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Threshold(sj.SDE(0), 3).mean_final_passage().expr
        3
        """
        return final_passage.mean_duration(self)

    def __repr__(self) -> str:
        return f"Passage of {self.sde!r} from {self.origin} to {self.b}"

    def _repr_latex_(self) -> str:
        passage = (
            rf"\quad\text{{from }}{latex(self.origin)}\text{{ until it reaches }}{latex(self.b)}"
        )
        return f"{self.sde._repr_latex_()[:-1]}{passage}$"
