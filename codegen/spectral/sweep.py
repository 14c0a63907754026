"""The solution that meets one end's condition, carried across a chain for many rates at once."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.spectral.table import Table
from codegen.spectral.transfer import growing_root

RESCALE_EVERY = 8  # gentle panels, each of which grows by less than exp(9)


class Condition(NamedTuple):
    """u and its slope inwards are as `value` to `slope` + `length` s. See `Side` for open ends."""

    is_open: bool
    value: Any
    slope: Any
    length: Any

    def start(self, table: Table, rates: Array, A: Arithmetic) -> Array:
        """(u, du/dy) on the first edge of the table, for each rate."""
        if not self.is_open:
            return np.array([self.value + 0 * rates, self.slope + self.length * rates])
        first = table.take(slice(1))
        growth = first.growth(A)[0]
        # With no flux through the end, the slope grows as the weight does.
        damping = first.damping[0, 0] + (growth if self.value else 0)
        w = growing_root(damping, first.stiffness(rates)[0, :, 0])
        return np.array([1 + 0 * w, w / first.stretch[0, 0]])


class Sweep(NamedTuple):
    """`states` has the axes (edge, part, rate): u, du/dy and then integrals of u.

    The true state is exp(sum of `growth` over the panels before it) times that.
    """

    states: Array
    growth: Array

    @classmethod
    def across(cls, matrices: Array, start: Array, lengths: Array, A: Arithmetic) -> Sweep:
        """`lengths` are typical of each panel, and make a slope comparable with a value."""
        states = np.empty((len(matrices) + 1, *start.shape), dtype=start.dtype)
        growth = A.full((len(matrices), start.shape[-1]), A.zero)
        states[0] = state = start
        for i, matrix in enumerate(matrices):
            state = (matrix * state).sum(axis=1)
            if i % RESCALE_EVERY == 0:
                size = abs(state[0]) + abs(state[1]) * lengths[i]
                state, growth[i] = state / size, A.log(size)
            states[i + 1] = state
        return cls(states, growth)

    def zeros(self) -> np.ndarray:
        """How often u changes sign, for real rates."""
        is_negative = self.states[:, 0].real < 0
        return (is_negative[1:] != is_negative[:-1]).sum(axis=0)

    def logs(self, origin: int) -> Array:
        """The logarithm of each state's factor, relative to that at an edge."""
        before = -np.cumsum(self.growth[:origin][::-1], axis=0)[::-1]
        return np.concatenate(
            [before, 0 * self.growth[:1], np.cumsum(self.growth[origin:], axis=0)]
        )
