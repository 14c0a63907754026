"""Eigenvalues of -L by shooting, each to full relative accuracy.

Sturm's count of zeros brackets the n-th, and the secant rule on the miss at the far end closes the
bracket. The series are in powers of λ, so a rate of 1e-100 is no harder than one of 1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from codegen.numbers.arithmetic import DOUBLES, Array
from codegen.spectral.medium import Medium, Needs, Unresolved
from codegen.spectral.sweep import Condition, Sweep
from codegen.spectral.transfer import Series

MAX_SWEEPS = 200
BELOW_ONSET = 1 - 2e-4  # nearer to a continuous spectrum, an eigenfunction is too wide to mesh
ROUNDINGS = 4  # in an eigenvalue, for each panel, adding as errors do: tuned, on known spectra


class Continuous(Exception):
    """Only `count` eigenvalues lie below the continuous spectrum, which starts at `onset`."""

    def __init__(self, count: int, onset: float) -> None:
        self.count, self.onset = count, onset


class Shots(NamedTuple):
    """At each λ, the number of eigenvalues below it and the miss, as a factor and a logarithm."""

    place: Array
    passed: np.ndarray
    miss: Array
    log: Array

    def take(self, index: np.ndarray) -> Shots:
        return Shots(*(part[index] for part in self))


class Spectrum:
    """Raises Unresolved or Continuous. A zero eigenvalue is not counted."""

    def __init__(self, medium: Medium, conditions: tuple[Condition, Condition]) -> None:
        self.medium, self.conditions, self.A = medium, conditions, medium.A
        is_tight = all(c.value != 0 and c.slope == 0 for c in conditions)
        self.is_conservative = is_tight and not medium.table.sink.any()

    def lowest(self, orders: np.ndarray) -> tuple[Array, Array]:
        """The eigenvalues of these orders, from 1, and their errors."""
        A, top = self.A, self._bound(int(orders.max()))
        shots = self._shoot(
            top * A.array(np.append(1e-290, np.linspace(0, 1, 8 * orders.max() + 1)[1:] ** 2))
        )
        floor = ROUNDINGS * A.unit * A.array([math.sqrt(len(self._table.bend))])[0]
        floor += self._table.noise.sum() / len(self._table.bend)
        if shots.passed[0] > 0:
            raise Unresolved
        for _ in range(MAX_SWEEPS):
            above = np.argmax(shots.passed >= orders[:, None], axis=1)
            low, high = shots.take(above - 1), shots.take(above)
            width = high.place - low.place
            if not (live := width > floor * high.place).any():
                break
            trials = self._shoot(self._trials(low.take(live), high.take(live), floor))
            shots = Shots(*map(np.concatenate, zip(low, high, trials, strict=True)))
            shots = shots.take(np.argsort(shots.place))
        return self._secant(low, high), width + floor * high.place

    def _secant(self, low: Shots, high: Shots) -> Array:
        A = self.A
        ratio = abs(high.miss / low.miss) * A.exp(np.clip(high.log - low.log, -690, 690))
        share = np.where(ratio == ratio, 1 / (1 + ratio), A.one / 2)
        return low.place + share * (high.place - low.place)

    def _trials(self, low: Shots, high: Shots, floor: Array) -> Array:
        """The middle, and points beside the secant's guess at distances that its error may have."""
        guess, width = self._secant(low, high), high.place - low.place
        near = np.minimum(width, guess)
        likely = np.maximum(near * near / guess, floor * guess)
        steps = [near / 4, likely / 16, likely / 1024, floor * guess / 3]
        steps = [np.maximum(step, steps[-1]) * way for step in steps for way in (1, -1)]
        trials = np.array([low.place + width / 2, *(guess + step for step in steps)])
        return trials[(trials > low.place) & (trials < high.place)]

    def _bound(self, order: int) -> Array:
        """A λ above the eigenvalue, with the series that serve up to it."""
        A, medium = self.A, self.medium
        onset = medium.onset()
        if onset == 0 or any(medium.is_endless):
            raise Continuous(0, 0.0) if onset == 0 else Unresolved
        top = min(self._by_phase(order), onset * BELOW_ONSET)
        while True:
            self._table = medium.chain(Needs(np.array([-top]))).table
            self._series = Series(self._table, A.array([top])[0], medium.rule)
            if (count := int(self._shoot(A.array([top])).passed[0])) >= order:
                return A.array([top])[0]
            if top == onset * BELOW_ONSET:
                raise Continuous(count, onset)
            top = min(2 * top, onset * BELOW_ONSET)

    def _by_phase(self, order: int) -> float:
        """A λ at which the WKB phase holds more than this many half waves."""
        table, rule = self.medium.table.floats(self.A), self.medium.rule
        mass = table.weight * table.stretch
        pull = table.damping + table.growth(DOUBLES)[:, None] / 2
        level = ((pull**2 / 4 + table.sink * table.stretch) / mass).ravel()
        length = (np.sqrt(mass * (1 - rule.rough_nodes**2)) * np.pi / rule.order).ravel()
        low, high = -300.0, 300.0  # powers of ten
        for _ in range(14):
            middle = (low + high) / 2
            phase = np.nansum(np.sqrt(np.fmax(10**middle - level, 0)) * length)
            low, high = (middle, high) if phase < np.pi * (order + 1) else (low, middle)
        return 10**high

    def _shoot(self, places: Array) -> Shots:
        A, table, (lower, upper) = self.A, self._table, self.conditions
        start = lower.start(table, -places, A)
        sweep = Sweep.across(self._series.at(-places), start, table.stretch[:, -1], A)
        (u, slope), (value, inward) = sweep.states[-1], upper.start(table.mirrored(), -places, A)
        miss = u * inward + slope * value
        count = sweep.zeros() + ((miss < 0) != (u < 0)) - self.is_conservative
        log = sweep.growth.sum(axis=0) - (A.log(places) if self.is_conservative else 0)
        return Shots(places, count, miss, log)
