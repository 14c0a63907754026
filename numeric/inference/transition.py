"""The mean and variance of one step of a symbolic SDE, as functions of its parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.sde import SDE
from derive.text.expressions import derivative
from numeric.inference.steps import Steps
from numeric.model.coefficients import Model
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

METHODS = ("linearised", "euler")


class Increments(NamedTuple):
    """Steps for a likelihood. A row may stand for `weight` steps that start close together."""

    level: Array
    time: Array
    duration: Array
    change: Array
    trial: Array
    weight: Array | float = 1.0
    scatter: Array | float = 0.0  # the variance of the changes that a row stands for

    @classmethod
    def of(cls, steps: Steps, paths: Paths) -> "Increments":
        time = paths.start_times[steps.trial] + steps.elapsed
        return cls(steps.before, time, steps.duration, steps.change, steps.trial)


class Transition:
    """A normal law for the change over a step.

    "euler" holds the drift and the noise fixed through the step, and errs at first order in it.
    "linearised" follows the drift's slope exactly and the rest to first order, by Itô's formula. It
    errs at second order, and not at all for a linear drift with constant noise.
    """

    def __init__(self, sde: SDE, method: str) -> None:
        self.names = [symbol.name for symbol in sde.parameters]
        drift, variance, x, t = sde.drift, sde.noise**2, sde.state, sde.time
        model = Model(sde, {})
        self.uses_time = not model.is_homogeneous
        self.noise_only = np.array([not drift.has(symbol) for symbol in sde.parameters])
        terms = [drift, variance]
        if method == "linearised":
            slope = _slope(drift, x)
            bending = _slope(drift, t) + variance * _slope(slope, x) / 2
            rise = _slope(variance, x)
            spreading = _slope(variance, t) + drift * rise + variance * _slope(rise, x) / 2
            terms += [slope, bending, spreading]
            self.is_exact = not slope.has(x, t) and bending == 0 and spreading == 0
        self._terms = [_Term(term, model) for term in terms]

    def moments(self, steps: Increments, values: Sequence[float] | Array) -> tuple[Array, Array]:
        """The mean and the variance of each change; NaN where the model is undefined."""
        return self.propagated(steps, values)[:2]

    def propagated(self, steps: Increments, values: Any) -> tuple[Array, Array, Array]:
        """Those, and the factor by which a step stretches an error in the level."""
        drift, variance, *higher = (term(steps, values) for term in self._terms)
        h = steps.duration
        with np.errstate(all="ignore"):
            if not higher:
                return drift * h, variance * h, np.ones(1)
            slope, bending, spreading = higher
            growth = _growth(slope * h)
            doubled = growth * (1 + growth * slope * h / 2)  # the growth at twice the slope
            mean = drift * h * growth + bending * h**2 * (1 + 2 * growth) / 6
            # Near a zero of the noise the correction is not small; it may not change the sign.
            later = np.maximum(variance + spreading * h / 2, variance / 2)
            return (
                mean,
                np.where(variance >= 0, later, np.nan) * h * doubled,
                1 + growth * slope * h,
            )

    def stiffness(self, steps: Increments, values: Array) -> float:
        """The typical relative change of the coefficients within a step."""
        _, variance, slope, _, spreading = (term(steps, values) for term in self._terms)
        with np.errstate(all="ignore"):
            rates = np.minimum(
                (np.abs(slope) + np.abs(spreading / variance) / 2) * steps.duration, 1
            )
        return float(np.sqrt(np.nanmean(rates**2)))


class _Term:
    """An expression on steps. One that is the same for all of them is computed once."""

    def __init__(self, expression: sp.Expr, model: Model) -> None:
        self._function = model.function(expression)
        self._varies = expression.has(*model.variables)

    def __call__(self, steps: Increments, values: Sequence[float] | Array) -> Array:
        where = (steps.level, steps.time) if self._varies else (0.0, 0.0)
        return self._function(*where, *values)


def _slope(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative away from kinks and jumps, which no sample hits."""
    result = derivative(expression, variable).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return result.replace(
        lambda part: isinstance(part, sp.Subs | sp.Derivative), lambda _: sp.S.Zero
    )


def _growth(z: Array) -> Array:
    return np.where(z == 0, 1.0, np.expm1(z) / z)
