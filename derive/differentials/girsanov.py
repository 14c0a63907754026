"""Girsanov's theorem: a change of drift is a reweighting of paths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.calculus.coefficients import is_list
from derive.calculus.operators import parts_with
from derive.core.model import Model
from derive.differentials.differential import Differential
from derive.differentials.stochastic_integral import with_component
from derive.errors import InputError, ModelError
from derive.symbolic.algebra import tidy
from derive.symbolic.identity import is_zero
from derive.text.display import Summary
from derive.text.expressions import ExprLike


@dataclass(frozen=True, repr=False)
class ChangeOfDrift(Summary):
    """Two models with one noise, and the density Z of the new one's paths among the old one's.

    `SDE.girsanov` gives it. Z is a density if it has mean 1, which Novikov's condition, E exp(∫θ²
    dt / 2) < ∞, ensures. That is not checked.

    Attributes
    ----------
    original, sde : SDE
        The old model and the new.
    shift : expression or matrix
        θ, with noise θ = new drift - old drift.

    References
    ----------
    Øksendal, Stochastic Differential Equations, 6th ed. (Springer, 2003).

    Examples
    --------
    >>> import sojourn as sj
    >>> change = sj.SDE(0, "sigma").girsanov("mu")
    >>> change.log_density
    (-mu**2/(2*sigma**2)) dt + (mu/sigma) dW
    """

    original: Model
    sde: Model
    shift: Any  # an expression, or for a system a column with an entry for each Wiener process

    @property
    def log_density(self) -> Differential:
        """d log Z = θ dW - θ² dt/2, along paths of the original model."""
        return self._log_ratio(self.original, 1)

    def weighted(self, state: ExprLike = "log_weight") -> Model:
        """The new model, with -log Z as one more component, for importance sampling.

        Parameters
        ----------
        state : text or Symbol
            The name of that component.

        Returns
        -------
        SDE
            Start the component at 0. The mean of exp(log_weight) F(X) is then the mean of F(X) in
            the original model.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.SDE(0).girsanov(2).weighted()
        dx = (2) dt + dW
        dlog_weight = (-2) dt + (-2) dW
        """
        return with_component(self._log_ratio(self.sde, -1), state)

    def _log_ratio(self, along: Model, sign: int) -> Differential:
        row = sign * sp.ImmutableMatrix([self.shift]).T
        return Differential(along, -(row * row.T)[0] / 2, row)

    def _title(self) -> str:
        return "Change of drift"

    def _rows(self) -> list[tuple[str, Any]]:
        return [
            ("from", self.original.drift),
            ("to", self.sde.drift),
            ("d log Z", self.log_density),
        ]


def girsanov(sde: Model, drift: ExprLike) -> ChangeOfDrift:
    """The change from the model's Itô drift to this one."""
    if sde.is_system and not (is_list(drift) and len(drift) == len(sde.states)):
        raise InputError(f"The model has {len(sde.states)} components. Give a drift for each.")
    new = type(sde)(drift, sde.noise, state=sde.state, time=sde.time)
    old, target = parts_with(sde, sp.ImmutableMatrix([new.drift]))
    shift = _solved(old.noise, target - old.drift)
    return ChangeOfDrift(sde, new, shift if sde.is_system else shift[0])


def _solved(noise: sp.ImmutableMatrix, gap: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """A θ with noise θ = gap, by elimination."""
    rows = [[*noise.row(i), gap[i]] for i in range(noise.rows)]
    pivots: dict[int, list[sp.Expr]] = {}
    for j in range(noise.cols):
        chosen = next((row for row in rows if not is_zero(row[j])), None)
        if chosen is not None:
            rows.remove(chosen)
            pivot = [tidy(entry / chosen[j]) for entry in chosen]
            for row in (*rows, *pivots.values()):
                row[:] = [tidy(a - row[j] * b) for a, b in zip(row, pivot, strict=True)]
            pivots[j] = pivot
    if not all(is_zero(row[-1]) for row in rows):
        raise ModelError(
            "The drift changes in a direction that has no noise, so no reweighting of paths gives "
            "it. Change only the drift of components that have noise."
        )
    return sp.ImmutableMatrix([pivots[j][-1] if j in pivots else 0 for j in range(noise.cols)])
