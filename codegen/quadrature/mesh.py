"""Panels between breakpoints.

Each gap between breakpoints is two rays. On a ray y = anchor + unit * s, or anchor + unit * 2**s
where it is graded towards a singular or infinite end. So the distance to the nearest breakpoint
is never lost to rounding, and the coordinates s are plain doubles at any precision.
"""

from __future__ import annotations

import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.rule import Rule

FINITE_EDGES = (0, 0.25, 0.5, 0.75, 1)
TAIL_EDGES = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 16, 64)  # in octaves
SPARSE_TAIL_EDGES = (0, 1, 2, 3, 5, 16, 64)
GRADED_EDGES = (0, 2, 4, 8, 16, 32, 64)
GRADE_BELOW = 2.0**-9  # a panel this narrow that still fails at its anchor is graded instead


class Panel(NamedTuple):
    ray: int
    left: float
    right: float
    graded: bool


class Points(NamedTuple):
    """The nodes of every panel, as anchor + offset."""

    anchor: Array
    offset: Scaled


class Mesh:
    def __init__(self, breakpoints: Array, A: Arithmetic) -> None:
        self.breakpoints, self.A = breakpoints, A
        self.panels: list[Panel] = []
        self.final: set[int] = set()  # rays that cannot go any deeper
        self.overflowed: set[int] = set()  # those that the range of the numbers has stopped
        self.noisy: set[int] = set()  # and those that rounding has
        finite = [point for point in breakpoints.tolist() if abs(point) != A.inf]
        span = max(finite[-1] - finite[0], abs(finite[0]), abs(finite[-1])) or A.one
        self.span = span  # the unit of an infinite ray
        # A panel of decimals is dear, and has more nodes: start with fewer.
        near, far = (FINITE_EDGES, TAIL_EDGES) if A.hardware else ((0, 1), SPARSE_TAIL_EDGES)
        rays = []
        for left, right in pairwise(breakpoints.tolist()):
            if left == -A.inf:
                rays += [(right, -span, far), (right, -span, near)]
            elif right == A.inf:
                rays += [(left, span, near), (left, span, far)]
            else:
                half = (right - left) / 2
                rays += [(left, half, near), (right, -half, near)]
        for ray, (_, unit, edges) in enumerate(rays):
            self.panels += _between(ray, edges if unit > 0 else edges[::-1], edges is far)
        self._anchors = np.array([ray[0] for ray in rays], dtype=A.dtype)
        self._units = np.array([ray[1] for ray in rays], dtype=A.dtype)
        self._tabulate()

    def _tabulate(self) -> None:
        ray, self.left, self.right, graded = np.array(list(zip(*self.panels, strict=True)))
        self.ray, self.graded = ray.astype(int), graded > 0
        self.anchor, self.unit = self._anchors[self.ray], self._units[self.ray]
        # The number of panels to the left of each breakpoint.
        self.edge_at: list[int] = np.searchsorted(
            ray, 2 * np.arange(len(self.breakpoints))
        ).tolist()
        # Panels that stop short of their breakpoint, and the side that it is on.
        self.open_side = {p: -1 for p in self.edge_at[:-1] if self.panels[p].graded}
        self.open_side |= {p - 1: 1 for p in self.edge_at[1:] if self.panels[p - 1].graded}

    def nodes(self, rule: Rule) -> tuple[Points, Scaled]:
        """The nodes, and the Jacobian dy/dt there."""
        A, graded = rule.A, self.graded
        left, right = A.array(self.left), A.array(self.right)
        half = ((right - left) / 2)[:, None]
        # From the edge nearer to s = 0, so that nodes next to the anchor keep their digits.
        from_left = (abs(self.left) <= abs(self.right))[:, None]
        s = np.where(
            from_left, left[:, None] + half * rule.rise, right[:, None] - half * rule.rise[::-1]
        )
        stretch, rounding = A.full(s.shape, A.one), A.full(s.shape, 2 * A.unit)
        if graded.any():
            rounding[graded] += A.unit * abs(s[graded]) / 2
            s[graded] = A.exp2(s[graded])
            stretch[graded] = s[graded] * A.log(2 * A.one)
        offset, jacobian = self.unit[:, None] * s, self.unit[:, None] * half * stretch
        points = Points(self.anchor[:, None], Scaled(offset, None, rounding * abs(offset)))
        return points, Scaled(jacobian, None, rounding * jacobian)

    def part(self, panels: np.ndarray, left: np.ndarray, right: np.ndarray) -> Mesh:
        """Stretches of these panels, as a mesh that only gives nodes and parts."""
        twin = copy.copy(self)
        twin.left, twin.right, twin.graded = left, right, self.graded[panels]
        twin.anchor, twin.unit = self.anchor[panels], self.unit[panels]
        return twin

    def position(self, panels: np.ndarray, s: Array) -> Array:
        graded = self.graded[panels]
        if graded.any():
            s = s.copy()
            s[graded] = self.A.exp2(s[graded])
        return self.anchor[panels] + self.unit[panels] * s

    def locate(self, y: Array, offset: Any = 0) -> tuple[np.ndarray, Array, Array]:
        """For points y + offset between breakpoints: the panel, and 1 + t and 1 - t on it."""
        A = self.A
        left, right = A.array(self.left), A.array(self.right)
        edges = self.position(np.arange(len(left)), left)
        edges[self.edge_at[:-1]] = self.breakpoints[:-1]
        panels: Array = np.maximum(np.searchsorted(edges, y + offset, side="right") - 1, 0)
        for _ in range(
            len(left)
        ):  # edges that crowd at a breakpoint are rounded: step to the right panel
            s = (y - self.anchor[panels] + offset) / self.unit[panels]
            graded = self.graded[panels]
            if graded.any():
                s[graded] = A.log(s[graded]) / A.log(2 * A.one)
            start, end = left[panels], right[panels]
            half = (end - start) / 2
            rise, fall = (s - start) / half, (end - s) / half
            if not self.open_side:
                break
            step = (fall < -A.unit * 1000).astype(int) - (rise < -A.unit * 1000)
            moved = np.clip(panels + step, 0, len(left) - 1)
            moved = np.where(self.ray[moved] // 2 == self.ray[panels] // 2, moved, panels)
            if (moved == panels).all():
                break
            panels = moved
        return panels, rise, fall

    def split(self, pieces: np.ndarray) -> bool:
        """Cut each panel into this many pieces. False if none could be cut."""
        before = len(self.panels)
        for p in np.flatnonzero(pieces > 1)[::-1].tolist():
            self.panels[p : p + 1] = _pieces(self.panels[p], int(pieces[p]))
        self._tabulate()
        return len(self.panels) > before

    def reshape_ends(self, depths: dict[int, float]) -> None:
        """Move the open edge of each of these rays to the coordinate given."""
        for p, side in sorted(self.open_side.items(), reverse=True):
            ray, left, right, _ = self.panels[p]
            if ray not in depths:
                continue
            target, outer = depths[ray], right if side > 0 else left
            outward = np.sign((right - left) * side)
            if (target - outer) * outward > 0:
                edges = [outer, (outer + target) / 2, target][::side]
                at = p + (side > 0)
                self.panels[at:at] = _between(ray, edges, True)
                continue
            while (self.panels[p][1 if side > 0 else 2] - target) * outward >= 0:
                del self.panels[p]
                p -= side > 0
            self.panels[p] = self.panels[p]._replace(**{"right" if side > 0 else "left": target})
        self._tabulate()

    def depth(self, p: int) -> float:
        """How many octaves the open panel p reaches."""
        return abs(float((self.right if self.open_side[p] > 0 else self.left)[p]))

    def outward(self, p: int) -> range:
        """The graded panels of the open panel p's ray, ending with p."""
        same = np.flatnonzero((self.ray == self.ray[p]) & self.graded)
        return range(same[0], p + 1) if self.open_side[p] > 0 else range(same[-1], p - 1, -1)


def _between(ray: int, edges: tuple[float, ...] | list[float], graded: bool) -> list[Panel]:
    return [Panel(ray, left, right, graded) for left, right in pairwise(edges)]


def _pieces(panel: Panel, count: int) -> list[Panel]:
    ray, left, right, graded = panel
    if abs(right - left) < 2.0**-44 * max(abs(left), abs(right)):
        return [panel]
    if graded or (left and right):
        return _between(
            ray, [left + (right - left) * k / count for k in range(count)] + [right], graded
        )
    width, order = left + right, 1 if left else -1  # the panel touches its anchor
    if width <= GRADE_BELOW:
        return _between(ray, [np.log2(width) - step for step in GRADED_EDGES][::order], True)
    return _between(ray, [*(width / 2**k for k in range(count + 1)), 0.0][::order], False)
