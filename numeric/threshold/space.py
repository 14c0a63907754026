"""Exact transitions of the SDE of local time in the space variable.

The SDE is dL = (α + β L) dz + sqrt(γ L) dW, with α, β and γ functions of z. That makes L a squared
Bessel process in other units, so a transition of any length needs only integrals of the three.
"""

import warnings
from typing import NamedTuple

import numpy as np

from derive.errors import AccuracyWarning, ModelError
from numeric.model.coefficients import Model

_TOLERANCE = 1e-6  # relative, of the integrals
_ROUGH = 1e-3  # an error that is worth a warning
_MAX_POINTS = 2**20


class Transitions(NamedTuple):
    """The inputs of the SquaredBessel observer, and the longest piece of their quadrature."""

    growth: np.ndarray
    spread: np.ndarray
    dimension: np.ndarray
    piece: float


def transitions(model: Model, stops: np.ndarray, longest: float | None) -> Transitions:
    """From z = 0 to each stop in turn. Pieces start at `longest`, and halve until they agree."""
    widths = np.diff(stops, prepend=0.0)
    longest = max(longest or stops[-1] / 64, 2 * stops[-1] / _MAX_POINTS)
    pieces = np.ceil(widths / longest).astype(int)
    logs = _integrals(model, stops, pieces)
    while True:
        pieces *= 2
        coarse, logs = logs, _integrals(model, stops, pieces)
        with np.errstate(all="ignore"):
            error = np.abs(np.where(logs == coarse, 0.0, logs - coarse)).max()
        if np.isnan(error):
            raise ModelError(
                "The drift or the noise is undefined, or the noise vanishes, between the lowest "
                "level and the threshold. Choose higher levels, or use simulate_threshold."
            )
        if error < _TOLERANCE or pieces.sum() > _MAX_POINTS:
            break
    if error > _ROUGH:
        warnings.warn(
            f"The coefficients vary too sharply to integrate to better than {error:.1g}. "
            "Keep the levels further from any singular point.",
            AccuracyWarning,
            stacklevel=3,
        )
    growth, spread, gain = logs
    with np.errstate(over="ignore"):
        dimension = np.exp(gain - spread).round(9)
        return Transitions(np.exp(growth), np.exp(spread), dimension, (widths / pieces).max())


def _integrals(model: Model, stops: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Logarithms of exp ∫β, and of the integrals of γ/4 and α, each grown by β to the next stop.

    The coefficients are frozen at the middle of each piece, which is stable for any β.
    """
    firsts = np.cumsum(pieces) - pieces
    owner = np.repeat(np.arange(len(stops)), pieces)
    h = (np.diff(stops, prepend=0.0) / pieces)[owner]
    z = stops[owner] - h * ((firsts + pieces)[owner] - np.arange(len(owner)) - 0.5)
    with np.errstate(all="ignore"):
        source, variance = model.drift(0.0, z), model.noise(1.0, z) ** 2
        exponent = (model.drift(1.0, z) - source) * h
        size = np.maximum(np.abs(exponent), 1e-300)
        within = np.maximum(exponent, 0.0) + np.log(-np.expm1(-size) / size * h)
        running = np.cumsum(exponent)
        grown = within + running[firsts + pieces - 1][owner] - running
        rates = np.log([variance / 4, source]) + grown
        return np.vstack(
            [np.add.reduceat(exponent, firsts), np.logaddexp.reduceat(rates, firsts, 1)]
        )
