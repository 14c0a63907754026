"""Where paths start: at a point, at several, or spread with a density."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.function import lambdify
from derive.core.result import Result
from derive.errors import InputError
from derive.text.expressions import as_expr, as_float
from numeric.laws.basis import Array, gauss

UNSEEN = 1e-12  # the share of a distribution's tail that is left out
MAX_POINTS = 100_000
NORMALISED = 1e-6  # how far from 1 the mass between the ends may be
_PANELS, _NODES = 200, 12


@dataclass(frozen=True)
class Starts:
    """Points of equal weight, or else a density between the first of the points and the last."""

    points: Array
    density: Callable[[Array], Array] | None = None

    @classmethod
    def read(
        cls, x0: Any, state: sp.Symbol, values: Mapping[str, sp.Expr], ends: Array
    ) -> Starts | None:
        """None for a single point."""
        if hasattr(x0, "pdf") and hasattr(x0, "support"):
            quantile = getattr(x0, "ppf", None) or x0.icdf
            edges = np.where(
                np.isfinite(x0.support()), x0.support(), quantile(np.array([UNSEEN, 1 - UNSEEN]))
            )
            found = cls(np.clip(edges, *ends), x0.pdf)
        elif isinstance(x0, list | tuple | np.ndarray) and np.ndim(x0):
            if not 0 < np.size(x0) <= MAX_POINTS:
                raise InputError(f"There are {np.size(x0):,} starts. Give 1 to {MAX_POINTS:,}.")
            points = np.array([as_float(p, "a start", values) for p in np.ravel(x0).tolist()])
            if not (ends[0] < points.min() and points.max() < ends[1]):
                raise InputError(
                    "A start is not between the ends. Give starts inside the interval."
                )
            return cls(np.sort(points))
        elif state.name in {symbol.name for symbol in _formula(x0).free_symbols}:
            density = Bound(
                lambdify([state.name, *values], x0), [float(v) for v in values.values()]
            )
            found = cls(_support(density, ends), density)
        else:
            return None
        mass = found.quadrature(np.zeros(0))[1].sum()
        if not abs(mass - 1) < NORMALISED:
            raise InputError(
                f"The distribution of starts has the mass {mass:.7g} between the ends. "
                "Give one that lies within them, such as scipy.stats.truncnorm."
            )
        return found

    def quadrature(self, cuts: Array) -> tuple[Array, Array]:
        """Points and weights, for functions that are smooth between the cuts."""
        if self.density is None:
            return self.points, np.full(len(self.points), 1 / len(self.points))
        low, high = self.points[[0, -1]]
        edges = np.union1d(np.linspace(low, high, _PANELS + 1), cuts[(cuts > low) & (cuts < high)])
        nodes, weights = (np.diff(edges)[:, None] * part for part in gauss(_NODES))
        nodes = (edges[:-1, None] + nodes).ravel()
        return nodes, weights.ravel() * self.density(nodes)


@dataclass(frozen=True)
class Bound:
    """A function of the state, with its other arguments fixed."""

    function: Callable[..., Array]
    numbers: list[float]

    def __call__(self, x: Array) -> Array:
        return self.function(x, *self.numbers)


def _formula(x0: Any) -> sp.Expr:
    return x0.unknown if isinstance(x0, Result) else as_expr(x0, "the start")


def _support(density: Bound, ends: Array) -> Array:
    """The ends, with an infinite one moved in to where the density has died out."""
    finite = ends[np.isfinite(ends)]
    anchor, found = finite[0] if finite.size else 0.0, ends.copy()
    for side in np.flatnonzero(np.isinf(ends)):
        distances = 2.0 ** np.arange(-40, 40, 0.25)
        ray = anchor + (2 * side - 1) * distances
        for first in range(0, len(ray), 8):  # outward, since far values may be dear
            mass = density(ray[first : first + 8]) * distances[first : first + 8]
            found[side] = ray[first + 7]
            if mass[-1] < min(UNSEEN, mass[0]):
                break
    return found
