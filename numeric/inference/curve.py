"""A function of the level, estimated as a cubic spline, with its confidence band."""

import warnings
from typing import Any

import numpy as np

from derive.errors import AccuracyWarning, InputError
from derive.text.display import Summary
from numeric.inference.resampling import CONFIDENCE, NORMAL_QUANTILE, Resampler
from numeric.recordings.table import Array


def spline_basis(ends: tuple[float, float], span: tuple[float, float], pieces: int) -> Any:
    """Cubic B-splines with equal pieces over `span`; the outer pieces stretch to `ends`."""
    from scipy.interpolate import BSpline

    knots = np.concatenate([[ends[0]] * 4, np.linspace(*span, pieces + 1)[1:-1], [ends[1]] * 4])
    return BSpline(knots, np.eye(pieces + 3), 3)


class Curve(Summary):
    """An estimated function: call it at levels within `.span`, where enough trials went."""

    def __init__(
        self,
        name: str,
        basis: Any,
        coefficients: Array,
        span: tuple[float, float],
        resampler: Resampler,
        *,
        squared: bool = False,
    ) -> None:
        self.name, self.span = name, span
        self._basis, self._coefficients, self._squared = basis, coefficients[0], squared
        deviations = coefficients[1:] - coefficients[0]
        self._covariance = deviations.T @ deviations / len(deviations)
        self._widening = resampler.widening()
        design = basis(np.linspace(*span, 200))
        scaled = np.abs(deviations @ design.T) / np.maximum(self._spread(design), 1e-300)
        self._reach = float(np.quantile(scaled.max(axis=1), CONFIDENCE))

    def __call__(self, levels: Any) -> Any:
        """The estimate at each level.

        Parameters
        ----------
        levels : float or array
            Levels within `.span`.

        Returns
        -------
        float or array
            Outside `.span` it is NaN, with a warning.
        """
        return self._finish(self._design(levels) @ self._coefficients)

    def band(self, levels: Any, *, simultaneous: bool = True) -> tuple[Any, Any]:
        """The edges of the 95% band.

        Parameters
        ----------
        levels : float or array
            Levels within `.span`.
        simultaneous : bool
            Whether the band holds the whole true curve in 95% of experiments. The pointwise one is
            narrower, and holds it at any one level.

        Returns
        -------
        lower, upper : float or array
            The edges.
        """
        design = self._design(levels)
        reach = self._widening * (self._reach if simultaneous else NORMAL_QUANTILE)
        centre, half = design @ self._coefficients, reach * self._spread(design)
        return self._finish(centre - half), self._finish(centre + half)

    def stderr(self, levels: Any) -> Any:
        """The standard error at each level.

        Parameters
        ----------
        levels : float or array
            Levels within `.span`.

        Returns
        -------
        float or array
            That which the pointwise band implies.
        """
        lower, upper = self.band(levels, simultaneous=False)
        return (upper - lower) / (2 * NORMAL_QUANTILE)

    def _design(self, levels: Any) -> Array:
        try:
            levels = np.asarray(levels, dtype=float)
        except (TypeError, ValueError):
            raise InputError("Levels must be real numbers. Give a number or an array.") from None
        low, high = self.span
        slack = 1e-9 * (high - low)
        outside = (levels < low - slack) | (levels > high + slack)
        if outside.any():
            warnings.warn(
                f"The {self.name} is known only from {low:.6g} to {high:.6g}, where enough trials "
                "went, and is NaN elsewhere. Keep to .span, or fit a model.",
                AccuracyWarning,
                stacklevel=3,
            )
        return self._basis(np.where(outside, np.nan, levels))

    def _spread(self, design: Array) -> Array:
        return np.sqrt(np.maximum(np.sum(design @ self._covariance * design, axis=-1), 0))

    def _finish(self, values: Array) -> Any:
        return np.sqrt(np.maximum(values, 0)) if self._squared else values

    def _title(self) -> str:
        return f"The {self.name}, with its simultaneous 95% band"

    def _rows(self) -> list[tuple[str, Any]]:
        levels = np.linspace(*self.span, 7)
        rows = zip(levels, self(levels), *self.band(levels), strict=True)
        return [(f"at {a:.4g}", f"{mid:.4g} [{low:.4g}, {high:.4g}]") for a, mid, low, high in rows]
