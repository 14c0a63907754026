"""The maximum of a likelihood: its search, its signs, and whether the data determine it."""

from collections.abc import Callable, Iterable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from derive.errors import AccuracyError, ModelError
from derive.sde import SDE
from numeric.inference.kalman import Kalman
from numeric.inference.scoring import Likelihood, Score
from numeric.inference.steps import batches
from numeric.inference.transition import Increments
from numeric.model.coefficients import Model
from numeric.recordings.options import option
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

MAX_PARAMETERS = 30
_KEPT_STEPS = 5_000_000  # fewer steps than this stay in memory between iterations


def increments_of(trials: Paths, lag: int) -> Callable[[], Iterable[Increments]]:
    def increments() -> Iterable[Increments]:
        return (Increments.of(steps, trials) for steps in batches(trials, lag))

    return list(increments()).copy if trials.samples < _KEPT_STEPS * lag else increments


def maximum(likelihood: Likelihood | Kalman, starts: list[Array], names: list[str]) -> Array:
    start = next((values for values in starts if np.isfinite(likelihood(values))), None)
    if start is None:
        raise ModelError(
            "At every start tried, the model is undefined or has no noise at some sample. Check it "
            f"over the range of the data, or give {option('guess')}."
        )
    values, _, converged = likelihood.maximise(start, 50)
    if not converged:
        units = likelihood.first_units(values) if isinstance(likelihood, Likelihood) else 0 * values
        require_identifiable(likelihood.score(values, units), names)
        reached = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names, values, strict=True))
        raise AccuracyError(
            f"The fit did not converge; it stopped at {reached}. The best value may lie at "
            f"infinity or at the edge of the model. Give {option('guess')}, or a simpler model."
        )
    return values


def conventional_signs(
    model: SDE, values: Array, steps: Increments, guess: dict[str, float]
) -> Array:
    """Where data cannot tell a sign, as of σ, choose that of the guess, or else the positive."""
    functions = list(map(Model(model, {}).function, (model.drift, model.noise)))

    every = len(steps.level) // 2000 + 1

    def coefficients(values: Array) -> Array:
        return np.array([f(steps.level[::every], steps.time[::every], *values) for f in functions])

    drift, noise = coefficients(values)
    wanted = [guess.get(s.name) or (-1 if s.is_negative else 1) for s in model.parameters]

    def is_equivalent(other: Array) -> bool:
        new_drift, new_noise = coefficients(other)
        return np.allclose([new_drift, abs(new_noise)], [drift, abs(noise)], rtol=1e-12, atol=0)

    in_noise_only = np.array([not model.drift.has(symbol) for symbol in model.parameters])
    if np.mean(noise) < 0 and is_equivalent(flipped := np.where(in_noise_only, -values, values)):
        values = flipped
    # Signs may also go in pairs, as in a sin(k x).
    for pair in combinations_with_replacement(np.flatnonzero(values * wanted < 0), 2):
        other = values.copy()
        other[[*pair]] = np.copysign(values, wanted)[[*pair]]
        values = other if is_equivalent(other) else values
    return values


def require_identifiable(score: Score, names: list[str]) -> None:
    if not np.isfinite(score.information).all():
        raise AccuracyError("The best fit lies at the edge of the model. Choose another form.")
    if tangled := [name for name, lost in zip(names, score.undetermined, strict=True) if lost]:
        raise ModelError(
            f"The parameters are not identifiable: the data cannot determine {', '.join(tangled)}"
            f"{' separately' if len(tangled) > 1 else ''}. Fix {tangled[0]} with params= (--set), "
            f"use fewer parameters, centre a polynomial on the data, or give {option('guess')}."
        )


def rounded(value: float, error: float) -> float:
    """Without digits far below the error, which would only lengthen derived formulas."""
    known = np.log10(abs(value) / error) if value and error > 0 else 0
    return float(f"{value:.{int(np.clip(known + 4, 6, 17))}g}")


class Found(NamedTuple):
    """A maximum, with what is worth saying of it, and what is worth a warning."""

    names: list[str]
    values: Array
    score: Score
    height: float
    steps: int
    remarks: list[str]
    doubts: list[str]
