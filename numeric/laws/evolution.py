"""The paths from one start over one span, and the places that need care."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from codegen.functions.zero_search import ladder
from derive.errors import ModelError
from derive.sde import SDE
from derive.symbolic.landmarks import vanishing_factors
from derive.text.expressions import as_expr, substitute, t, x
from numeric.laws.basis import Array
from numeric.laws.chart import Coefficients
from numeric.model import landmarks
from numeric.model.coefficients import Model
from numeric.model.ends import PowerLaws


@dataclass(frozen=True)
class Evolution:
    """A scalar SDE with no parameters left, in x and t, on the times from 0 to `span`."""

    drift: sp.Expr
    noise: sp.Expr
    start: sp.Expr
    span: float
    epoch: float  # the user's time at t = 0

    @classmethod
    def of(
        cls, sde: SDE, values: Mapping[str, sp.Expr], start: sp.Expr, t0: sp.Expr, span: float
    ) -> Evolution:
        """The model with `values` put in, and its clock set to 0 at t0."""
        names = {**values, sde.state.name: x, sde.time.name: t + t0}
        drift, noise = substitute(sde.drift, names), substitute(sde.noise, names)
        if sp.Tuple(drift, noise).has(sp.nan, sp.zoo, sp.I):
            raise ModelError("These values make the model undefined or complex. Check `params`.")
        if noise == 0:
            raise ModelError("The noise is zero, so there is no law to find. Give a noise.")
        return cls(drift, noise, start, span, float(t0))

    @cached_property
    def coefficients(self) -> Model:
        return Model(SDE(self.drift, self.noise), {})

    def is_singular(self, point: float, inward: float, times: Array) -> bool:
        """Whether the noise vanishes, or a coefficient blows up, on coming to a point.

        `inward` is a typical distance from the point, signed.
        """
        return PowerLaws.at(self.coefficients, point, np.sign(inward), abs(inward), times).is_wall

    @cached_property
    def field(self) -> Coefficients:
        """The drift and the diffusivity at (x, t)."""
        return Coefficients(self.drift, self.noise)

    @cached_property
    def switches(self) -> set[sp.Expr]:
        """Expressions that change sign where the model is not smooth, or the noise vanishes."""
        found = landmarks.switches(sp.Tuple(self.drift, self.noise))
        return found | set(vanishing_factors(self.noise))

    @property
    def centre(self) -> float:
        """The start, if that is finite."""
        return float(self.start) if self.start.is_finite else 0.0

    def bumps(self, low: float, high: float, *rates: sp.Expr) -> Array:
        """Places in (low, high) that fence in each narrow feature of the model, or of a rate."""
        parts = sp.Tuple(self.drift, self.noise, *rates)
        if all(part.is_polynomial(x) for part in parts):
            return np.empty(0)
        known = [self.centre, *(end for end in (low, high) if np.isfinite(end))]
        fences = [
            centre + width * np.array([-64, -16, -4, 0, 4, 16, 64])
            for centre, width in landmarks.bumps(parts, x, ladder(low, high, self.centre))
            if 64 * width < np.ptp([centre, *known])
        ]
        places = landmarks.nearest(fences, self.centre)
        return places[(places > low) & (places < high)]

    def sample_times(self, until: float) -> Array:
        """A few times at which to probe the model, irrational so as to miss its switches."""
        varies = self.drift.has(t) or self.noise.has(t)
        shares = np.array([1e-5, 1e-3, 0.04, 0.3, 0.7, 1.2, 1.8, 2.4, 3.1]) / np.pi
        return until * shares if varies else np.array([until])

    def check_defined(self, lower: float, upper: float, times: Array) -> None:
        """Refuse a model that at some time is undefined all about the start."""
        step = min(upper - lower, abs(self.centre) or 1.0) / np.pi
        points = np.clip(self.centre + step * np.array([[-1.0], [0.0], [1.0]]), lower, upper)
        f, D = self.field(points, times)
        for time in times[np.isnan(f + D).all(axis=0)]:
            raise ModelError(
                f"The drift or the noise is undefined near the start, at the time "
                f"{self.epoch + time:.3g}. Check the model, or shorten the span."
            )

    def kinks(self, low: float, high: float) -> Array:
        """The fixed places in (low, high) where the model is not smooth."""
        fixed = (s for s in self.switches if s.free_symbols == {x})
        found = (landmarks.zeros_of(s, self.centre, low, high) for s in fixed)
        return landmarks.nearest(found, self.centre)

    def exact(self, kink: float) -> sp.Expr:
        """A kink as an exact number: the root of a linear switch where that is what it is."""
        fixed = (s for s in self.switches if s.free_symbols == {x})
        roots = (root for switch in fixed for root in landmarks.linear_roots(switch))
        close = (root for root in roots if abs(float(root) - kink) <= 4 * np.spacing(abs(kink)))
        return next(close, as_expr(kink)) if np.isfinite(kink) else sp.oo * int(np.sign(kink))

    def walls(self, kinks: Array, times: Array) -> Array:
        """The kinks at which the noise vanishes or a coefficient blows up."""
        scales = np.abs(kinks - self.centre)
        found = [
            any(self.is_singular(kink, sign * (scale or 1.0), times) for sign in (-1, 1))
            for kink, scale in zip(kinks, scales, strict=True)
        ]
        return kinks[np.array(found, dtype=bool)]
