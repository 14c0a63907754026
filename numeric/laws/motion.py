"""How the nodes move during a step.

Under weak noise a front travels many times its width. Nodes that go with it see it change slowly,
which allows long steps. Any motion gives the same solution, so these rules affect only the cost.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from numeric.laws.basis import Array, Radau
from numeric.laws.equation import Equation
from numeric.laws.profile import variation
from numeric.laws.trial import Plan

PECLET = 8  # a front is carried, more than it spreads, beyond this ratio of the two


@dataclass(frozen=True)
class Course:
    """Where the ends and the marks are at the start of a step, and at its stages."""

    now: Array
    later: Array
    among: Array  # whether each is a node

    def anchors(self, nodes: Array) -> Array:
        """The indices of the nodes that must go with them."""
        return np.abs(nodes - self.now[self.among, None]).argmin(axis=1)

    def shifts(self, nodes: Array) -> Array:
        """The shift of each node at each stage, with those between anchors kept in proportion."""
        order = np.argsort(self.now[self.among])
        moves = self.later[self.among] - self.now[self.among, None]
        return _spread(nodes, nodes[self.anchors(nodes)[order]], moves[order])

    def is_clear(self, nodes: Array, shifts: Array) -> bool:
        """Whether the nodes stay in order, and the mesh runs over no end or mark."""
        in_order = np.all(np.diff(nodes[:, None] + shifts, axis=0) > 0)
        return bool(in_order and np.isinf(self._collisions(nodes, shifts)).all())

    def next_obstacle(self, nodes: Array, shifts: Array) -> float | None:
        """The first end or mark that the mesh would run over, if it is near enough to take in."""
        gaps = self._collisions(nodes, shifts)
        return self.now[gaps.argmin()] if gaps.min() < np.ptp(nodes) / 2 else None

    def _collisions(self, nodes: Array, shifts: Array) -> Array:
        """The distance to each end or mark that will be run over, and infinity for the others."""
        low, high = nodes[[0, -1]]
        below = self.now < (low + high) / 2
        gaps = np.where(below, low - self.now, self.now - high)
        met = np.where(below[:, None], self.later > low + shifts[0], self.later < high + shifts[-1])
        outside = ~self.among & (gaps > 16 * np.spacing(max(abs(low), abs(high))))
        return np.where(outside & met.any(axis=1), gaps, np.inf)


def following(plan: Plan, course: Course, plain: Array) -> Array | None:
    """Shifts that take the fronts along with the drift, or None if there are no such fronts."""
    equation, profile, times, duration = plan.equation, plan.profile, plan.times, plan.duration
    nodes, widths = profile.nodes, profile.widths
    anchors = nodes[course.anchors(nodes)]
    m, a, b = equation.coefficients((nodes[:-1] + widths / 2)[:, None], times)
    held = variation(profile.slopes)
    occupied = held > plan.tolerance
    transport = np.abs(np.mean(b + m * plain[1:, -1:] / duration, axis=1)) * widths
    if not np.any(occupied & (transport > PECLET * a.mean(axis=1))):
        return None

    if not len(anchors) and np.max(held / widths) * widths[occupied].sum() < 20 * held.sum():
        # One bump moves as a whole, even where a moving well holds its width steady.
        reach = np.array([np.ptp(nodes) / 16])
        shift = _flow(equation, np.array([profile.median()]), reach, times, duration)
        return plain + shift if np.isfinite(shift).all() else None

    bending = variation(2 * legendre.legder(profile.slopes, axis=1))
    carried = occupied & (transport * held > PECLET * a.mean(axis=1) * bending)
    if not carried.any():
        return None
    follows = _touching(carried) & ~np.isin(nodes, anchors)
    stays = np.isin(nodes, anchors) | (_touching(occupied) & ~follows)
    room = np.minimum(np.append(widths, np.inf), np.append(np.inf, widths))
    shifts = plain.copy()
    shifts[follows] = _flow(equation, nodes[follows], room[follows], times, duration)
    # A node is let go if it would run into one that stays.
    fences = np.hstack([-np.inf, nodes[stays], np.inf])
    after = np.searchsorted(fences, nodes)
    ahead, behind = (shifts - plain).max(axis=1), (plain - shifts).max(axis=1)
    follows &= (ahead < 0.7 * (fences[after] - nodes)) & (
        behind < 0.7 * (nodes - fences[after - 1])
    )
    shifts = _spread(nodes, nodes[follows | stays], shifts[follows | stays])
    return shifts if np.all(np.diff(shifts, axis=0) > -0.9 * widths[:, None]) else None


def _touching(elements: Array) -> Array:
    """The nodes of the chosen elements."""
    return np.append(elements, False) | np.append(False, elements)


def _spread(nodes: Array, known: Array, shifts: Array) -> Array:
    """The shifts of all nodes, interpolated between those of the known ones."""
    if not shifts.any():
        return np.zeros((len(nodes), shifts.shape[1]))
    return np.column_stack([np.interp(nodes, known, stage) for stage in shifts.T])


def _flow(equation: Equation, points: Array, widths: Array, times: Array, duration: float) -> Array:
    """The shifts of points that follow the drift, to within a part of `widths`, or else NaN."""
    derivative = Radau(len(times)).derivative / duration
    shifts, nudge = np.zeros((len(points), len(times))), widths[:, None] / 4
    for _ in range(8):
        m, _a, b = equation.coefficients(points[:, None] + shifts + [0 * nudge, nudge], times)
        here, there = -b / m
        slope = np.nan_to_num((there - here) / nudge, posinf=0.0, neginf=0.0)
        jacobian = derivative - slope[:, None] * np.eye(len(times))
        try:
            change = np.linalg.solve(jacobian, (here - shifts @ derivative.T)[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return shifts * np.nan
        shifts += change
        if not np.any(unsettled := np.abs(change).max(axis=1) > 1e-2 * widths):
            break
    return np.where(unsettled[:, None], np.nan, shifts)
