"""A law's numbers: atoms, and a density that is a polynomial on each panel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from numeric.laws.basis import Array, gauss, series, to_integral, to_series


@dataclass(frozen=True)
class Clock:
    """The span of a law, and the variable in which its density is smooth: here the time."""

    first: float
    last: float

    def variable(self, time: Array) -> Array:
        """The variable at times within the span."""
        return time

    def time(self, variable: Array) -> Array:
        """The inverse of `variable`."""
        return variable

    def pace(self, time: Array) -> Array:
        """The derivative of the time by the variable."""
        return np.ones_like(time)


class Angle(Clock):
    """t = first + (last - first) sin²θ, which smooths an inverse square root at each end."""

    def variable(self, time: Array) -> Array:
        return np.arctan2(np.sqrt(time - self.first), np.sqrt(self.last - time))

    def time(self, variable: Array) -> Array:
        return np.minimum(self.first + (self.last - self.first) * np.sin(variable) ** 2, self.last)

    def pace(self, time: Array) -> Array:
        return 2 * np.sqrt(time - self.first) * np.sqrt(self.last - time)


@dataclass(frozen=True)
class Measure:
    """Panels that cover the span, each with an atom at its start and a series for its density.

    The series is scaled to a panel of unit width, so its first term is the panel's mass.
    """

    clock: Clock
    edges: Array
    atoms: Array
    terms: Array

    @classmethod
    def atom(cls, clock: Clock, mass: float) -> Measure:
        """This much mass at the first time, and no other."""
        edges = clock.variable(np.array([clock.first, clock.last]))
        return cls(clock, edges, np.array([mass]), np.zeros((1, 1)))

    def scaled(self, factor: float) -> Measure:
        """The measure times a number."""
        return replace(self, atoms=self.atoms * factor, terms=self.terms * factor)

    def positive_part(self) -> Measure:
        """The measure without the small dips below zero that a polynomial makes in a tail."""
        count = self.terms.shape[1]
        doubtful = self.terms[:, 0] < np.abs(self.terms[:, 1:]).sum(axis=1)
        cuts = [self.edges]
        for i in np.flatnonzero(doubtful):
            roots = legendre.legroots(self.terms[i])
            s = (roots.real[(roots.imag == 0) & (np.abs(roots) < 1)] + 1) / 2
            cuts.append(self.edges[i] + s * (self.edges[i + 1] - self.edges[i]))
        edges = np.unique(np.hstack(cuts))
        panel, s = self.place(edges[:-1])
        share = (np.diff(edges) / np.diff(self.edges)[panel])[:, None]
        values = series(self.terms[panel, None], s[:, None] + share * gauss(count)[0])
        terms = values @ to_series(count) * share
        atoms = np.maximum(self.atoms[panel], 0) * (s == 0)
        return Measure(self.clock, edges, atoms, terms * (terms[:, :1] > 0))

    @cached_property
    def _masses(self) -> Array:
        return self.atoms + self.terms[:, 0]

    @cached_property
    def _integrals(self) -> Array:
        return self.terms @ to_integral(self.terms.shape[1])

    @property
    def total(self) -> float:
        """The whole mass."""
        return float(self._masses.sum())

    def place(self, variable: Array) -> tuple[Array, Array]:
        """The panel of each value of the clock's variable, and how far through it that is."""
        panel = np.searchsorted(self.edges[1:-1], variable, side="right")
        return panel, np.clip((variable - self.edges[panel]) / np.diff(self.edges)[panel], 0, 1)

    def density(self, time: Array) -> Array:
        """The density at times within the span."""
        panel, s = self.place(self.clock.variable(time))
        height = series(self.terms[panel], s) / np.diff(self.edges)[panel]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(height > 0, height / self.clock.pace(time), 0.0)

    def _place_after_atoms(self, time: Array) -> tuple[Array, Array]:
        """The solver meets a jump a few roundings late, and its atom counts from the jump."""
        variable = self.clock.variable(time)
        atoms = np.append(-np.inf, self.edges[:-1][self.atoms > 0])
        passed = np.searchsorted(atoms, variable + 128 * np.spacing(np.abs(variable)), side="right")
        return self.place(np.maximum(variable, atoms[passed - 1]))

    def up_to(self, time: Array) -> Array:
        """The mass at or before each time."""
        panel, s = self._place_after_atoms(time)
        reached = np.append(0.0, np.cumsum(self._masses))
        mass = reached[panel] + self.atoms[panel] + series(self._integrals[panel], s) * (s > 0)
        return np.clip(mass, reached[panel], reached[panel + 1])

    def after(self, time: Array) -> Array:
        """The mass after each time, summed from the far end so that a small tail keeps digits."""
        panel, s = self._place_after_atoms(time)
        later = np.append(np.cumsum(self._masses[::-1])[-2::-1], 0.0)
        return later[panel] + (self.terms[panel, 0] - series(self._integrals[panel], s)) * (s < 1)

    def quantile(self, mass: Array) -> Array:
        """The first time by which there is this much mass."""
        reached = np.maximum.accumulate(np.cumsum(self._masses))
        panel = np.searchsorted(reached, np.minimum(mass, reached[-1]))
        wanted = mass - (reached - self.terms[:, 0])[panel]
        integrals, s = self._integrals[panel], np.zeros(np.shape(mass))
        for step in 0.5 ** np.arange(1, 54):
            s += step * (series(integrals, s + step) < wanted)
        s = np.where(wanted > 0, s, 0.0)
        return self.clock.time(self.edges[panel] + s * np.diff(self.edges)[panel])

    def samples(self, count: int) -> Array:
        """Times, `count` to a panel: one row a panel."""
        return self.clock.time(
            self.edges[:-1, None] + np.diff(self.edges)[:, None] * gauss(count)[0]
        )

    def integral(self, function: Callable[[Array], Array]) -> float:
        """The integral of a smooth function of time."""
        points, weights = gauss(20)
        spread = series(self.terms[:, None], points) * function(self.samples(20))
        return float(
            (spread @ weights).sum() + self.atoms @ function(self.clock.time(self.edges[:-1]))
        )
