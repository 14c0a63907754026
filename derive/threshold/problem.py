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
    """The path from `origin` until it first reaches `b` above it.

    Every Result assumes that the path reaches b with probability 1, and is refused otherwise.
    A level `a` may be a number or a symbol, on either side of the origin.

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
        """The same problem with parameters replaced, by name."""
        given = named_values(values, [symbol.name for symbol in self.parameters])
        b, origin = substitute(self.b, given), substitute(self.origin, given)
        return Threshold(model_with(self.sde, given), b, origin=origin)

    def mean_time(self) -> Result:
        """⟨t_b⟩, the mean time to reach the threshold."""
        return means.mean_time(self)

    def mean_excursions(self, a: ExprLike) -> Result:
        """⟨N(a)⟩, the mean number of excursions from the origin that reach a and come back."""
        return means.mean_excursions(self, as_expr(a, "the level"))

    def mean_local_time(self, a: ExprLike) -> Result:
        """⟨L_a⟩, the mean time spent at level a, per unit length."""
        return means.mean_local_time(self, as_expr(a, "the level"))

    def excursion_law(self, a: ExprLike) -> ExcursionLaw:
        """The law of N(a), which is geometric."""
        return ExcursionLaw(self, as_expr(a, "the level"))

    def local_time_law(self, a: ExprLike) -> LocalTimeLaw:
        """The law of L_a: exponential, with an atom at 0 for a level below the origin."""
        return LocalTimeLaw(self, as_expr(a, "the level"))

    def local_time_quadratic_variation(self, a: ExprLike) -> Result:
        """[L]_a, the quadratic variation of the profile L from level a up to b.

        It is random: `.expr` holds the profile as the function `L`. `.mean` is its mean, which is
        what `evaluate`, `lambdify` and `check` take.
        """
        return tanaka.quadratic_variation(self, as_expr(a, "the level"))

    def local_time_sde(self) -> SDE:
        """The SDE of the profile L, with the distance z = b - a below the threshold as time."""
        return tanaka.space_sde(self)

    def conditioned_drift(self) -> Result:
        """f̃, the drift of the path after its last visit to the origin."""
        return final_passage.conditioned_drift(self)

    def conditioned(self) -> SDE:
        """The SDE of the path after its last visit to the origin."""
        return self.sde.with_coefficients(self.conditioned_drift().expr, self.sde.noise)

    def mean_final_passage(self) -> Result:
        """⟨t_b - s_b⟩, the mean time from the last visit to the origin to the threshold."""
        return final_passage.mean_duration(self)

    def __repr__(self) -> str:
        return f"Passage of {self.sde!r} from {self.origin} to {self.b}"

    def _repr_latex_(self) -> str:
        passage = (
            rf"\quad\text{{from }}{latex(self.origin)}\text{{ until it reaches }}{latex(self.b)}"
        )
        return f"{self.sde._repr_latex_()[:-1]}{passage}$"
