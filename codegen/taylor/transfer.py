"""The matrix that carries a solution and its slope across one panel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from codegen.numbers.balls import Ball, arb
from codegen.taylor.equations import Equation
from codegen.taylor.panels import Stretch
from codegen.taylor.series import Series

Matrix = Sequence[Ball]  # 2 by 2, row after row
State = tuple[Ball, Ball]  # u and its slope


class Transfer(NamedTuple):
    """The slope in a state is along the direction of travel."""

    panel: Stretch
    matrix: Matrix
    basis: tuple[Series, ...]  # two solutions, and then their slopes in t
    weights: Matrix  # of those, from the state on entering
    frozen: tuple[Ball, Ball, Ball]  # on entering: the pull, the sink and its rate of growth

    def within(self, anchor: Ball, offset: Ball, entry: State) -> State:
        """u and du/dy at a point."""
        t = self.panel.local(self.panel.coordinate(anchor, offset))
        u, slope = applied([f.at(t)[0] for f in self.basis], applied(self.weights, entry))
        return u, slope / self.panel.jacobian(t)


def across(
    panel: Stretch, equation: Equation, way: int, log_allowed: float, max_stiffness: float
) -> tuple[Transfer | None, float]:
    """The transfer, if the panel is narrow enough; and the log of the factor by which it is not."""
    one, zero, entry, growth = arb(1), arb(0), arb(-way), equation.stiffness()
    excess = math.log(growth / max_stiffness) if growth else -math.inf
    solutions = []
    for start in ((zero, one), (one, zero)):
        if excess <= 0:
            u, slope = equation.solution(*start)
            solutions.append((u, slope))
            if slope.is_unknown:
                return None, math.inf
            if slope.defect > -math.inf:
                defect = slope.defect - slope.size + 2 * growth
                excess = max(excess, (defect - log_allowed) / slope.terms.prec)
    if excess > 0:
        return None, excess
    (b, b_slope), (a, a_slope) = solutions
    basis = a, b, a_slope, b_slope
    entering, leaving = zip(*(f.at(entry, -entry) for f in basis), strict=True)
    widths = [way * panel.jacobian(t) for t in (entry, -entry)]
    weights = product(_inverse(entering), (one, zero, zero, widths[0]))
    matrix = product((one, zero, zero, 1 / widths[1]), product(leaving, weights))
    lead, pull, sink = (part.polynomial() for part in equation)
    rise = sink.derivative()(entry) / sink(entry) - lead.derivative()(entry) / lead(entry)
    frozen = way * pull(entry) / lead(entry), sink(entry) / lead(entry), way * rise
    return Transfer(panel, matrix, tuple(f.slim() for f in basis), weights, frozen), excess


def applied(matrix: Matrix, state: Sequence[Ball]) -> State:
    (a, b, c, d), (u, slope) = matrix, state
    return a * u + b * slope, c * u + d * slope


def product(left: Matrix, right: Matrix) -> Matrix:
    (a, c), (b, d) = applied(left, right[::2]), applied(left, right[1::2])
    return a, b, c, d


def _inverse(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    determinant = a * d - b * c
    return d / determinant, -b / determinant, -c / determinant, a / determinant


def carried(matrix: Matrix, state: State) -> State:
    """The state on leaving, scaled to u = 1.

    Its slope is monotonic in that on entering. Carrying the two bounds lets the error shrink, as
    it does in truth, where a ball would only grow.
    """
    if not abs(applied(matrix, state)[0]) > 0:
        return arb(1), arb.nan()
    low, high = (applied(matrix, (state[0], edge)) for edge in (state[1].lower(), state[1].upper()))
    return arb(1), (low[1] / low[0]).union(high[1] / high[0])
