"""A solution of u'' + pull u' = sink u that meets the condition of one end, panel by panel.

Each panel has a matrix that carries (u, u') across it, away from that end. A regular singular end
gives the start by Frobenius's series. At any other open end it is unknown, but every start is
drawn towards the same ratio u'/u. So that end is approached only until a wide range of ratios
there has shrunk to the tolerance, and in ever fewer digits on the way.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, LOG_10
from codegen.numbers.balls import Ball, arb, as_scaled, ball, log_above, log_below
from codegen.numbers.scaled import Scaled
from codegen.quadrature.fundamental import Fundamental, Places
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.taylor import ends as end_panels
from codegen.taylor import transfer
from codegen.taylor.breakpoints import Breakpoints
from codegen.taylor.ends import EndExpansion
from codegen.taylor.expansion import Constants, Expansion, varying_parts
from codegen.taylor.panels import MIN_TERMS, Effort, Stretch, march
from codegen.taylor.series import Unsuited
from codegen.taylor.singular import Irregular, SingularSeries
from codegen.taylor.survey import confirm, in_doubles, rounded
from codegen.taylor.transfer import State, Transfer

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

Point = tuple[Ball, Ball]  # anchor and offset
Place = tuple[int, float]  # a stretch, and the coordinate on it signed to rise with the travel

SURVEYED_DEPTH = 40.0  # e-folds towards an open end that doubles are asked about
LOG_SETTLED = 10.0  # below the tolerance, of the change that is left when an open end is reached
STEEPEST_POWER = 3.0  # assumed of the way that u nears its limit; less only costs panels
NEAR_END = 1 / 16  # of a ray; points nearer than this to the far end are left to its own panel
PROBE_WIDTH = 2.0**-30  # of an end panel that only tells whether the end is regular
EDGE_SLACK = 1e-15  # in the coordinate of a stretch, which is a double
START_RANGE = 4  # the factor by which the local root may be off, deep at an open end


class SeriesFundamental:
    """It stands in for `Fundamental`, and takes the same arguments. End 0 is the one it meets."""

    gave_up = False

    def __init__(
        self, equation: Node, ends: Scaled, condition: tuple[Any, Any], context: Evaluation
    ) -> None:
        self.equation, self.ends, self.context, self.A = equation, ends, context, context.A
        (self.way, is_open, _), self.constants = equation.data, Constants(context)
        # At an open end u vanishes, or else it has no flux.
        self.condition = condition
        if is_open:
            self.condition = (
                (self.A.one, self.A.zero) if condition[0] else (self.A.zero, self.A.one)
            )
        # Half the guard digits, since an integrand expands u anew from values that are read here.
        self.effort = Effort(self.A, (self.A.log_tolerance - self.A.digits * LOG_10) / 2)
        # Balls lose about three times the e-folds of a panel, which the other half must cover.
        self.max_stiffness = (self.A.digits * LOG_10 + self.effort.log_tolerance) / 3
        rough, (value, slope) = in_doubles(context, equation.slots), map(float, condition)
        self.survey = Fundamental(equation, rounded(ends, self.A), (value, slope), rough)
        self._breakpoints = 0

    def at(self, places: Places, unit: Decimal, order: int) -> tuple[Scaled, Scaled]:
        """u, or u', over u(unit); and the size of its derivative."""
        A, ys = self.A, (places.anchor + places.offset).tolist()
        rough, change = self.surveyed(A.floats(places.anchor), A.floats(places.offset), unit, order)
        values = [state[order] for state in self.states([*map(self.point, ys)], unit)]
        confirm(values, rough)
        return as_scaled(values, A), Scaled(*map(A.array, change.spread((len(ys),), DOUBLES)))

    def surveyed(
        self, anchors: np.ndarray, offsets: np.ndarray, unit: Decimal, order: int
    ) -> tuple[Scaled, Scaled]:
        """The same in doubles. That finds the kinks, between which the stretches are laid."""
        found = self.survey.at(Places(anchors, offsets), float(unit), order)
        if self.survey.gave_up or not np.isfinite(found[0].mantissa + found[0].error).all():
            raise Unsuited("the solution does not settle in doubles")
        if self._breakpoints != len(self.survey.layout.index):
            self._lay_out()
        return found

    def _lay_out(self) -> None:
        layout = Layout(self.equation, self.ends.take(slice(1)), self.ends, self.context)
        points = Breakpoints(self.equation, layout, self.survey.layout, self.constants, {})
        low, _, high = layout.needed[OUTERMOST]
        if any(points.is_open[low + 1 : high]):
            raise Unsuited("the equation is singular between its ends")
        sides = [(low, -1), (high - 1, 1)][:: self.way]
        self._is_open = [points.is_open[gap + (side > 0)] for gap, side in sides]
        if self._is_open[0] and all(self.condition):
            raise Unsuited("an elastic end is singular")
        marks, parts = layout.levels[OUTERMOST], varying_parts(self.equation)
        has_kinks = any(node.op in ("abs", "sign", "compare", "floor") for node in parts)
        if self._is_open[0] and has_kinks and marks.endless.intersection(marks.switches):
            raise Unsuited("the equation has kinks without end")  # doubles find only the near ones
        self._rays = [points.end_panel(gap, side) for gap, side in sides]
        self._is_regular = [self._is_open[end] and self._has_end_panel(end) for end in (0, 1)]
        regular = {
            gap + (side > 0) for (gap, side), ok in zip(sides, self._is_regular, strict=True) if ok
        }
        gaps = (points.stretches(gap, -math.inf, math.inf, regular) for gap in range(low, high))
        self.stretches = [stretch for gap in gaps for stretch in gap][:: self.way]
        self._core: list[tuple[Place, Transfer]] = []  # in every digit, by where each is left
        self._end_panels: dict[int, tuple[EndExpansion, tuple[SingularSeries, ...]]] = {}
        self._deep_points: dict[int, Point] = {}
        self._span: tuple[Place, Place]  # of the core
        self._breakpoints = len(points.places)

    def _has_end_panel(self, end: int) -> bool:
        ray = self._rays[end]
        edges = (1 / PROBE_WIDTH, math.inf) if ray.is_infinite else (0.0, PROBE_WIDTH)
        probe = EndExpansion(ray.between(*edges), self.effort.bits, MIN_TERMS, self.constants)
        try:
            with probe.active():
                return not self._on_end(probe, end)[-1].is_unknown
        except Irregular:
            return False

    def _on_end(self, expansion: EndExpansion, end: int) -> tuple[SingularSeries, ...]:
        if end:
            return expansion.basis(self.equation)
        return (expansion.own_solution(self.equation, has_no_flux=bool(self.condition[0])),)

    def _end_panel(self, end: int) -> tuple[EndExpansion, tuple[SingularSeries, ...]]:
        """With the solution itself at end 0, and with a basis at the other."""

        def attempt(panel: Stretch) -> tuple[Any, float]:
            self.effort.spend()
            expansion = EndExpansion(panel, *self.effort.at(0.0), self.constants)
            with expansion.active():
                found = self._on_end(expansion, end)
                if found[-1].is_unknown:
                    return None, math.inf
                slopes = [u.slope() for u in found if u.defect > -math.inf]
                errors = (v.defect - log_below(v.at(arb(1))[0].mid()) for v in slopes)
                worst = max(errors, default=-math.inf)
            return (expansion, found), (worst - self.effort.log_tolerance) / expansion.terms

        if end not in self._end_panels:
            self._end_panels[end] = end_panels.widest(self._rays[end], attempt)
        return self._end_panels[end]

    def point(self, y: Decimal) -> Point:
        """For an irregular end, a point so near to it that u no longer changes."""
        end = int(y != self.ends.mantissa[0])
        if y != self.ends.mantissa[end] or not self._is_open[end]:
            return ball(y), arb(0)
        ray = self._rays[end]
        if self._is_regular[end]:
            return ray.anchor, arb(0) if y.is_finite() else arb(float(y))
        if end not in self._deep_points:
            sign = -1 if y.is_finite() else 1
            offsets = float(ray.unit) * np.exp(sign * SURVEYED_DEPTH * np.array([0.5, 1]))
            places, unit = Places(np.full(2, float(ray.anchor)), offsets), ray.anchor + ray.unit
            u, slope = (self.survey.at(places, float(unit), order)[0] for order in (0, 1))
            rates = scaled.log_magnitude(slope, DOUBLES) - scaled.log_magnitude(u, DOUBLES)
            near, far = rates + np.log(abs(offsets))
            decay = min((near - far) / (SURVEYED_DEPTH / 2), STEEPEST_POWER)
            if not decay > 1 / SURVEYED_DEPTH:
                raise Unsuited("the solution has no finite limit at an open end")
            depth = SURVEYED_DEPTH + max(far + LOG_SETTLED - self.A.log_tolerance, 0) / decay
            self._deep_points[end] = ray.anchor, ray.unit * arb(sign * depth).exp()
        return self._deep_points[end]

    def states(self, points: list[Point], unit: Decimal) -> list[State]:
        """u and du/dy over u(unit)."""
        points = [*points, self.point(unit)]
        on_ends = [*map(self._on_end_panel, points)]
        inland = [self._inland(on[0]) if on else p for p, on in zip(points, on_ends, strict=True)]
        found = self._on_core(inland)
        for i, (point, on) in enumerate(zip(points, on_ends, strict=True)):
            if on:
                expansion = self._end_panel(on[0])[0]
                with expansion.active():
                    u = self.fitted(expansion, self._end_panel(on[0])[1], found[i])
                    slope = u.slope() * expansion.jacobian.mantissa.inverse()
                    found[i] = u.at(on[1])[0], slope.at(on[1])[0]
            elif any(point is deep for deep in self._deep_points.values()):
                u, slope = found[i]
                found[i] = u + arb(0, SURVEYED_DEPTH * abs(slope * point[1])), arb.nan()
        return [(u / found[-1][0], slope / found[-1][0]) for u, slope in found[:-1]]

    @staticmethod
    def fitted(expansion: EndExpansion, found: tuple[Any, ...], state: State) -> SingularSeries:
        """The multiple of one solution, or the sum of two, that has this state inland."""
        if len(found) == 1:
            return found[0].times(state[0] / found[0].at(arb(1))[0])
        (stretching,) = expansion.jacobian.mantissa.at(arb(1))
        return end_panels.combined((found[0], found[1]), state[0], state[1] * stretching)

    def expanded_on_end(self, expansion: EndExpansion) -> tuple[SingularSeries, ...]:
        """As for the solver's own end panels, on one of an integrand."""
        own, panel = self._rays[0], expansion.panel
        is_own = self._is_open[0] and panel.anchor.overlaps(own.anchor)
        is_own &= panel.is_infinite == own.is_infinite and panel.unit * own.unit > 0
        return self._on_end(expansion, 0 if is_own else 1)

    def _on_end_panel(self, point: Point) -> tuple[int, Ball] | None:
        """The end on whose own panel a point lies, and t there."""
        for end in (0, 1):
            ray = self._rays[end]
            if not self._is_regular[end]:
                continue
            is_infinite = ray.is_infinite
            if not point[1].is_finite():
                if is_infinite and (point[1] > 0) == (ray.unit > 0):
                    return end, arb(0)
                continue
            s = ray.coordinate(*point)
            if not is_infinite and s.is_zero():
                return end, s
            nearness = 1 / s if is_infinite else s
            if 0 < nearness < (NEAR_END if end else 1):
                t = self._end_panel(end)[0].local(*point)
                if t < 1:
                    return end, t
        return None

    def _inland(self, end: int) -> Point:
        expansion = self._end_panel(end)[0]
        return expansion.panel.anchor, expansion.panel.unit * expansion.inland

    def _on_core(self, points: list[Point]) -> list[State]:
        """u and du/dy, up to a factor. The last point is the one nearest to 1."""
        places = [*map(self._locate, points)]
        if not self._core or min(places) < self._span[0] or max(places) > self._span[1]:
            self._check_steepness(points)
            self._cover(min(places), max(places))
        exits = [place for place, _ in self._core]
        rows = [min(bisect_left(exits, place), len(exits) - 1) for place in places]
        sizes = {rows[-1]: arb(1)}  # outwards from there, so that remote errors stay remote
        for row in range(rows[-1], max(rows)):
            sizes[row + 1] = sizes[row] * self._growths[row]
        for row in range(rows[-1], min(rows), -1):
            sizes[row - 1] = sizes[row] / self._growths[row - 1]
        found = []
        for point, row in zip(points, rows, strict=True):
            u, slope = self._core[row][1].within(*point, self._entries[row])
            found.append((sizes[row] * u, sizes[row] * slope))
        return found

    def _place(self, index: int, s: float) -> Place:
        """Applied to a signed coordinate, it gives the plain one back."""
        stretch = self.stretches[index]
        return index, s * self.way * (1 if stretch.right > stretch.left else -1)

    def _locate(self, point: Point) -> Place:
        for index, stretch in enumerate(self.stretches):
            s = float(stretch.coordinate(*point).mid())
            low, high = sorted((stretch.left, stretch.right))
            if low - EDGE_SLACK <= s <= high + EDGE_SLACK * max(abs(high), 1):
                return self._place(index, min(max(s, low), high))
        raise Unsuited("a point is outside the interval")

    def _steps(
        self, start: Place, stop: Place | None, direction: int
    ) -> Iterator[tuple[Place, Transfer]]:
        """From one place to another, or to the end: with the travel if `direction` is 1."""
        way, last = self.way * direction, (len(self.stretches) - 1) * (direction > 0)
        for index in range(start[0], (last if stop is None else stop[0]) + direction, direction):
            stretch = self.stretches[index]
            here = self._place(*start)[1] if index == start[0] else stretch.edge(-way)
            there = self._place(*stop)[1] if stop and index == stop[0] else stretch.edge(way)
            for step in march(stretch.between(here, there), way, self._attempt):
                yield self._place(index, step.panel.edge(self.way)), step

    def _attempt(self, panel: Stretch) -> tuple[Any, float]:
        self.effort.spend()
        expansion = Expansion(panel, *self.effort.at(self._log_share), self.constants)
        allowed = self.effort.log_tolerance - self._log_share
        with expansion.active():
            equation = expansion.equation(self.equation)
            return transfer.across(panel, equation, self.way, allowed, self.max_stiffness)

    def _cover(self, first: Place, last: Place) -> None:
        """Extend the core to these places, and find the state on entering each of its panels."""
        known, self._log_share = len(self._core), 0.0
        if not self._is_open[0]:
            first = self._place(0, self.stretches[0].edge(-self.way))
        elif self._is_regular[0]:
            first = self._locate(self._inland(0))
        if not known:
            self._span = first, first
            if last <= first:  # a core has one panel at least
                last = self._beyond(first)
        if is_earlier := first < self._span[0]:
            self._core[:0] = [*self._steps(self._span[0], first, -1)][::-1]
        if last > self._span[1]:
            self._core += self._steps(self._span[1], last, 1)
        self._span = min(first, self._span[0]), max(last, self._span[1])
        if is_earlier or not known:
            self._start = self._first_state()
        if len(self._core) > known:
            self._entries, self._growths = [self._start], []
            for _, step in self._core:
                self._growths.append(transfer.applied(step.matrix, self._entries[-1])[0])
                self._entries.append(transfer.carried(step.matrix, self._entries[-1]))

    def _beyond(self, place: Place) -> Place:
        """A place a little further on."""
        for index in range(place[0], len(self.stretches)):
            stretch = self.stretches[index]
            first, last = (self._place(index, stretch.edge(k * self.way)) for k in (-1, 1))
            if (start := max(first, place)) < last:
                return index, start[1] + min(last[1] - start[1], 1.0) * NEAR_END
        raise Unsuited("the solution is asked for at its far end only")

    def _first_state(self) -> State:
        """On entering the core."""
        if not self._is_open[0]:
            return ball(self.condition[0]), ball(self.condition[1])
        if not self._is_regular[0]:
            return self._drawn_in()
        expansion, (u,) = self._end_panel(0)
        with expansion.active():
            value, slope, stretching = (
                f.at(arb(1))[0] for f in (u, u.slope(), expansion.jacobian.mantissa)
            )
        return arb(1), self.way * slope / stretching / value

    def _drawn_in(self) -> State:
        if self.condition[0] and not self._surveyed_coefficients()[2].any():
            return arb(1), arb(0)  # with no sink and no flux, u is constant
        whole: transfer.Matrix = arb(1), arb(0), arb(0), arb(1)
        matrices: list[transfer.Matrix] = []
        for (index, _), step in self._steps(self._span[0], None, -1):
            matrices.insert(0, step.matrix)
            whole = transfer.product(whole, [entry.mid() for entry in step.matrix])
            if not (starts := self._starts(index, step)):
                continue
            low, high = (transfer.carried(whole, start)[1] for start in starts)
            self._log_share = min(log_above(low - high) - log_below(low.union(high)), 0.0)
            if self._log_share < self.effort.log_tolerance:
                for matrix in matrices:  # one by one, so that their own errors shrink too
                    starts = [*map(partial(transfer.carried, matrix), starts)]
                return arb(1), starts[0][1].union(starts[1][1])
        raise Unsuited("the solution does not settle towards its end")

    def _starts(self, index: int, step: Transfer) -> list[State]:
        """Two states between which the solution enters a panel near its open end, if known."""
        (pull, sink, growth), panel, one = step.frozen, step.panel, arb(1)
        width = abs(panel.jacobian(arb(-self.way)))
        if index == 0 and panel.graded and abs(panel.edge(-self.way)) > SURVEYED_DEPTH:
            if self.condition[0] and growth.is_finite():  # with no flux, u' grows as the sink does
                pull += growth
            gap = (pull * pull + 4 * sink).sqrt()
            root = (2 * sink / (gap + pull) if pull > 0 else (gap - pull) / 2) / width
            return [(one, (root * arb(START_RANGE) ** k).mid()) for k in (-1, 1) if abs(root) > 0]
        ys, pulls, sinks = self._surveyed_coefficients()
        if (sinks >= 0).all():  # whatever lies beyond, u rises from it
            return [(one, arb(0)), (arb(0), one)]
        beyond = self.way * ys < self.way * float(panel.anchor + panel.offset(arb(self.way)))
        if beyond.any() and (self.way * pulls > START_RANGE * np.sqrt(abs(sinks)))[beyond].all():
            # There is no well beyond and no oscillation, so u cannot fall as fast as the pull.
            return [(one, (-pull / START_RANGE / width).mid()), (arb(0), one)]
        return []

    def _surveyed_coefficients(self) -> tuple[np.ndarray, ...]:
        """The nodes of the mesh in doubles, from left to right, and the pull and the sink there."""
        on_mesh = self.survey.on_mesh
        assert on_mesh.points is not None
        ys = on_mesh.points.anchor + on_mesh.points.offset.mantissa
        parts = (on_mesh.plain(part).mantissa for part in self.equation.args[:2])
        return tuple(part.ravel() for part in np.broadcast_arrays(ys, *parts))

    def _check_steepness(self, points: list[Point]) -> None:
        """Give up at once where the solutions part by more e-folds than panels could follow."""
        ys, pulls, sinks = self._surveyed_coefficients()
        places = [float(anchor + offset) for anchor, offset in points]
        if not self._is_open[0]:
            places.append(float(self.ends.mantissa[0]))
        inside = (min(places) <= ys) & (ys <= max(places))
        folds = (abs(pulls) + np.sqrt(abs(sinks)))[inside][1:] @ np.diff(ys[inside])
        if folds > self.max_stiffness * self.effort.trials_left:
            raise Unsuited("the solution is too steep")
