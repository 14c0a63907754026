"""The one equation that the solver knows: m u_t = (a u_y)_y + b u_y.

Forward in time u is the distribution function of the stopped path. Backward it is the probability
of reaching a level. Either way it is monotone, lies in [0, 1], and needs no derivative of the
drift or the noise, so both may jump.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from numeric.laws.basis import Array

OfTime = Callable[[Array], Array]


def constant(value: float) -> OfTime:
    """The function of time that always has this value."""
    return lambda t: np.full(np.shape(t), value)


NO_SLIVER = constant(0.0)


@dataclass(frozen=True)
class Edge:
    """An end of the domain, which holds u fixed or lets it move with a u_y = 0.

    A singular end is cut short. `sliver` is the resistance or the capacity of the rest: at a
    fixed edge u differs from its value at the true end by sliver * a u_y, and at a loose one
    a u_y = sliver * u_t.
    """

    position: OfTime
    fixed: bool | None  # None for a cut that stands for nothing, and should only be harmless
    sliver: OfTime = NO_SLIVER

    def at(self, time: float) -> float:
        """The position at one time."""
        return float(self.position(np.array([time]))[0])


@dataclass(frozen=True)
class Equation:
    """Coefficients, ends, and the places and times at which the coefficients are not smooth."""

    coefficients: Callable[[Array, Array], tuple[Array, Array, Array]]  # (y, t) -> m, a, b
    edges: tuple[Edge, Edge]
    marks: Callable[[Array], Array]  # times -> positions, one row a mark; each needs a node
    stops: Array  # rows (just before, just after), in order; the last is the end of the span
