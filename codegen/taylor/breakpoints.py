"""The breakpoints of a mesh to every digit, which of them are singular, and what lies between."""

from __future__ import annotations

import math
from collections.abc import Container
from decimal import Decimal
from typing import Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.balls import Ball, arb, ball
from codegen.quadrature.layout import OUTERMOST, Layout, fixed_limit
from codegen.quadrature.mesh import Points
from codegen.taylor.expansion import SOLUTIONS, Constants, Expansion, varying_parts
from codegen.taylor.panels import LINEAR_REACH, MIN_TERMS, Stretch
from codegen.taylor.series import Series, Unsuited

SAME_PLACE = 1e-13  # relative: how far doubles may misplace a breakpoint that has a formula
BRACKET = 1000  # times its error in doubles, within which a kink is sought
MAX_SECANTS = 40  # each multiplies the digits by 1.6


class _AtPoint(Expansion):
    """On a panel of no width. A kink there is no singularity, so either sign will do."""

    def sign_of(self, series: Series) -> int | None:
        return 1


class Breakpoints:
    """Those of `rough`, which is `layout` in doubles with the kinks that a mesh has found.

    A place in the gap between two is given by `depth`: the log of its offset from the nearer
    one, in the mesh's unit, and signed so that it rises with y from -inf to inf.
    """

    def __init__(
        self,
        root: Node,
        layout: Layout,
        rough: Layout,
        constants: Constants,
        errors: dict[Any, Any],
    ) -> None:
        self.layout, self.constants = layout, constants
        A, known = layout.A, np.array([*layout.roots], dtype=float)
        for place, error in rough.roots.items():
            if place in rough.index and not (abs(known - place) <= SAME_PLACE * abs(place)).any():
                kink, slip = self._kink(place, error)
                layout.roots[kink] = slip
        mesh = layout.new_mesh()
        self.places: list[Decimal] = mesh.breakpoints.tolist()
        if len(self.places) != len(rough.index):
            raise Unsuited("doubles cannot tell the breakpoints apart")
        errors = layout.roots | {y[0]: error[0] for y, _, error in layout.anchors.values()} | errors
        self.balls = [ball(y, errors.get(y, A.zero) + 4 * A.unit * abs(y)) for y in self.places]
        self._span = ball(mesh.span).mid()
        bodies = [root if level is OUTERMOST else level.data for level in layout.levels]
        seen: set[Node] = set()
        self._parts = [part for body in bodies for part in varying_parts(body, seen)]
        self.is_open = [self._is_open(i) for i in range(len(self.places))]

    def _kink(self, place: float, error: float) -> tuple[Decimal, Decimal]:
        """The root of whichever switch changes sign near this place, and its error."""
        A, context = self.layout.A, self.constants.context
        width = BRACKET * error + SAME_PLACE * abs(place)

        def at(switch: Node, y: Decimal) -> tuple[Decimal, Decimal]:
            points = Points(A.full(1, y), scaled.exact(A.full(1, A.zero), A))
            value, _, noise = context.on(points, A).plain(switch)
            return value[0], noise[0]

        switches = (s for marks in self.layout.levels.values() for s in marks.switches)
        for switch in (switch for switch in switches if not switch.integrates):
            old, new = A.array([place - width, place + width])
            (before, _), (now, noise) = at(switch, old), at(switch, new)
            if not before * now < 0:
                continue
            slope = abs((now - before) / (new - old))
            for _ in range(MAX_SECANTS):
                if abs(now) <= noise + slope * A.unit * abs(new):
                    return new, 4 * (noise + abs(now)) / slope
                old, new, before = new, new - now * (new - old) / (now - before), now
                now, noise = at(switch, new)
        raise Unsuited("a kink cannot be placed to every digit")

    def _is_open(self, i: int) -> bool:
        """Whether a breakpoint is infinite or singular, so that it can only be approached."""
        if not self.places[i].is_finite():
            return True
        point = Stretch(self.balls[i], arb(1), False, 0.0, 0.0)
        probe = _AtPoint(point, self.balls[i].bits() + 64, MIN_TERMS, self.constants)
        with probe.active():
            for node in self._parts:
                if node.integrates:
                    if self._divides(node) and self._may_vanish(node.args[0], self.places[i]):
                        return True
                elif isinstance(value := self._probed(probe, node), Series) and value.is_unknown:
                    return True
        return False

    @staticmethod
    def _probed(probe: Expansion, node: Node) -> Any:
        is_value = node.op not in ("compare", "and", "or", "not", "equation", "floor", "piecewise")
        return probe.plain(node) if is_value else None

    @staticmethod
    def _divides(node: Node) -> bool:
        return node.op in ("power", "log") or (node.op == "whole_power" and node.data < 0)

    def _may_vanish(self, node: Node, y: Decimal) -> bool:
        """Whether it has as a factor an integral or a solution that starts at y."""
        if node.op in ("multiply", "whole_power", "power", "abs"):
            return any(self._may_vanish(arg, y) for arg in node.args if arg.varies)
        if node.is_cumulative or node.op in SOLUTIONS:
            start = fixed_limit(node) if node.is_cumulative else node.args[0]
            return bool(self.constants.context.plain(start).mantissa[0] == y)
        return False

    def rays(self, gap: int) -> tuple[tuple[Ball, Ball], tuple[Ball, Ball]]:
        """The anchor and the unit for negative and for positive depths."""
        left, right = self.balls[gap : gap + 2]
        if self.places[gap].is_infinite():
            return (right, -self._span), (right, -self._span)
        if self.places[gap + 1].is_infinite():
            return (left, self._span), (left, self._span)
        half = (right - left) / 2
        return (left, half), (right, -half)

    def end_panel(self, gap: int, side: int) -> Stretch:
        """The whole ray at the left (-1) or the right (1) end of a gap, not graded."""
        anchor, unit = self.rays(gap)[side > 0]
        edges = (0.0, 1.0) if self.places[gap + (side > 0)].is_finite() else (1.0, math.inf)
        return Stretch(anchor, unit, False, *(edges if unit > 0 else edges[::-1]))

    def locate(self, y: Decimal) -> tuple[int, float]:
        """The gap and the depth of a point that is not a breakpoint."""
        gap = sum(place < y for place in self.places) - 1
        (anchor, unit), other = self.rays(gap)
        if ((ball(y) - anchor) / unit).mid() > 1:
            anchor, unit = other
        depth = float(((ball(y) - anchor) / unit).mid().log())
        return gap, depth if unit > 0 else -depth

    def stretches(
        self, gap: int, low: float, high: float, regular: Container[int] = ()
    ) -> list[Stretch]:
        """From left to right between these depths.

        They are graded towards open breakpoints, but for the `regular`, which have end panels.
        """
        found = []
        for side, (anchor, unit) in enumerate(self.rays(gap)):
            start, stop = (max(low, 0.0), high) if side else (low, min(high, 0.0))
            if start >= stop:
                continue
            way = 1 if unit > 0 else -1
            near, far = sorted((way * start, way * stop))
            if gap + side in regular:
                parts = [(False, near, far)]
            elif self.places[gap + side].is_finite():
                parts = [(self.is_open[gap + side], near, far)]
            elif far <= (reach := math.log(LINEAR_REACH)):
                parts = [(False, near, far)]
            elif far < math.inf:
                parts = [(True, near, far)]
            else:  # how far it will be followed is not yet known
                parts = [(False, near, reach), (True, reach, far)]
            for graded, *logs in parts[::way]:
                edges = logs if graded else [math.exp(s) for s in logs]
                found.append(Stretch(anchor, unit, bool(graded), *edges[::way]))
        return found
