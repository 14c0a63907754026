"""A solution of u'' + pull u' = sink u that meets the condition of one end, on an adaptive mesh.

The mesh, its rule and its arithmetic are those of the integrals. A singular or infinite end is
approached on graded panels, where a power law has constant coefficients, and the march starts
from the solution that these give.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature import tails
from codegen.quadrature.bases import Bases, bases, roots
from codegen.quadrature.landmarks import hides_bump, kinks
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.quadrature.march import March
from codegen.quadrature.mesh import Mesh, Panel
from codegen.quadrature.nest import MAX_ROUNDS, panel_limit
from codegen.quadrature.rule import rule_for

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

LOG_STEEPEST = 230  # of a coefficient on a panel: its square and its cube must be doubles
SPLITS_A_ROUND = 64  # the nearest first, so that a remote wiggle cannot use up the panels
MARGIN = 16  # octaves by which the mesh outreaches the farthest point


class Places(NamedTuple):
    """Points as anchor + offset, so that the distance to a singular end keeps its digits."""

    anchor: Array
    offset: Array


class Fundamental:
    """`ends` are the end that is met and the other, and u is as `condition` says at the first."""

    def __init__(
        self, equation: Node, ends: Scaled, condition: tuple[Any, Any], context: Evaluation
    ) -> None:
        self.equation, self.condition, self.context = equation, condition, context
        self.step, *self.is_open = equation.data
        self.A, self.rule, self.ends = context.A, rule_for(context.A), ends.mantissa
        self.layout = Layout(equation, ends.take(slice(1)), ends, context)
        self.gave_up, self._enough_zeros = False, math.inf
        self._new_mesh()

    def _new_mesh(self) -> None:
        self.mesh: Mesh = self.layout.graded_mesh(self.is_open[:: self.step])
        self._known: dict[Panel, tuple[Any, ...]] = {}

    def _rows(self) -> np.ndarray:
        """The panels between the ends, in the order of travel."""
        return self.layout.rows(self.mesh)[:: self.step]

    def _locate(self, places: Places) -> tuple[np.ndarray, Array]:
        """The place of each point in the order of travel, and 1 + t there."""
        rows = self._rows()
        panels, rise, fall = self.mesh.locate(*places)
        index = (panels - rows[0]) * self.step
        along = np.where(index < len(rows), rise if self.step > 0 else fall, 2 * self.A.one)
        along = np.where(index < 0, self.A.zero, along)
        return np.clip(index, 0, len(rows) - 1), along

    def at(self, places: Places, unit: Any, order: int) -> tuple[Scaled, Scaled]:
        """u, or u', over u(unit); and the size of its derivative."""
        A = self.A
        places = Places(np.append(places.anchor, unit), np.append(places.offset, A.zero))
        on_end = [(places.anchor == end) & (places.offset == 0) for end in self.ends]
        self.resolve(places, [bool(on.any()) for on in on_end])
        index, along = self._locate(places)
        inside = (along >= -1000 * A.unit) & (along <= 2 + 1000 * A.unit)
        rise = np.where(along > 0, np.minimum(along, 2 * A.one), A.zero)
        rise[on_end[0]], rise[on_end[1]] = A.zero, 2 * A.one
        sizes = self.march.sizes(int(index[-1])).take(index)
        value, slope = (
            scaled.multiply(sizes, self.march.within(index, rise, k), A) for k in (0, 1)
        )
        per_length = self._per_length(index, rise)
        slope = scaled.multiply(
            slope, Scaled(self.step * per_length, None, 4 * A.unit * per_length), A
        )
        for end, edge in ((0, 0), (1, len(self._rows()) - 1)):
            if self.is_open[end]:
                lost = (index == edge) & ~inside & ~on_end[end]
                value.error[lost], slope.error[lost | on_end[end]] = A.inf, A.inf
                if on_end[end].any():
                    limit = scaled.multiply(value.take(on_end[end]), self._beyond(end)[0], A)
                    value.put(on_end[end], limit, A)
        inverse = scaled.whole_power(value.take(slice(-1, None)), -1, A)
        result, change = (slope if order else value), slope
        if order:
            bend = abs(self.march.bases.growth[index]).max(axis=(1, 2)) + 4
            change = slope._replace(mantissa=slope.mantissa * bend * per_length)
        result, change = (scaled.multiply(v.take(slice(-1)), inverse, A) for v in (result, change))
        return result, change

    def _per_length(self, index: np.ndarray, rise: Array) -> Array:
        """dt/dy."""
        return self.A.exp(-self._bend[index] * rise) / self._widths[index, 0]

    def resolve(self, places: Places, to_ends: list[bool]) -> None:
        """Refine until u is right at these points, and at the ends that are asked for."""
        if self._covers(places, to_ends):
            return
        self._places, self._to_ends = places, to_ends
        for rounds_left in range(MAX_ROUNDS, -1, -1):
            if rounds_left and self._reach(places):
                continue
            if not self._evaluate(may_cut=rounds_left > 0):
                continue
            if not (rounds_left and self._improve()):
                break
        self.gave_up |= not rounds_left

    def _covers(self, places: Places, to_ends: list[bool]) -> bool:
        if not hasattr(self, "march") or any(
            a > b for a, b in zip(to_ends, self._to_ends, strict=True)
        ):
            return False
        index, along = self._locate(places)
        beyond = self.A.finite(along) & ((along < -1) | (along > 3))
        return (
            self._first <= index.min() and index.max() < len(self.march.kept) and not beyond.any()
        )

    def _reach(self, places: Places) -> bool:
        """Deepen the open ends that stop short of a point."""
        index, along = self._locate(places)
        rows, wanted = self._rows(), {}
        for end, edge in ((0, 0), (1, len(rows) - 1)):
            here = self.A.floats(along[index == edge])
            excess = (here - 2 if end else -here)[np.isfinite(here)].max(initial=-np.inf)
            panel = self.mesh.panels[rows[edge]]
            if self.is_open[end] and excess > 0:
                wanted[rows[edge]] = excess * abs(panel.right - panel.left) / 2 + MARGIN
        return tails.deepen(self.mesh, wanted)

    def _evaluate(self, *, may_cut: bool) -> bool:
        """March across the mesh. False if an open end had to be cut back first."""
        A, mesh, rule, rows = self.A, self.mesh, self.rule, self._rows()
        points, jacobian = mesh.nodes(rule)
        self.on_mesh, shape = self.context.on(points, A), jacobian.mantissa.shape
        pull, sink = (
            scaled.multiply(self.on_mesh.value(n), jacobian, A) for n in self.equation.args[:2]
        )
        sink = scaled.multiply(sink, jacobian, A)
        pull, sink = (scaled.plain(part, A).spread(shape, A) for part in (pull, sink))
        is_tame = np.fmax(A.log_size(pull.mantissa), A.log_size(sink.mantissa) / 2) < LOG_STEEPEST
        tame = Scaled(
            pull.mantissa, pull.exponent, np.where(is_tame, pull.error + sink.error, A.inf)
        )
        if may_cut and tails.cut_overflow(mesh, tame, range(rows.min(), rows.max() + 1), rule):
            return False
        index, _ = self._locate(self._places)
        self._first, rows = int(index.min()), rows[: index.max() + 1]
        if self._enough_zeros < math.inf:  # a zero counts wherever it is
            is_near = ~mesh.graded[rows] | (abs(mesh.left[rows]) <= tails.RESOLVABLE_OCTAVES)
            self._first = int(np.argmax(is_near))
        halves = A.array((mesh.right - mesh.left) * mesh.graded / 2)[rows]
        self._bend = bend = self.step * halves * A.log(2 * A.one)
        width = jacobian.mantissa[rows, 0 if self.step > 0 else -1] * A.exp(-bend * rule.rise[0])
        self._widths = np.column_stack([width, width * A.exp(2 * bend)])
        pull, sink = (part.take((rows, slice(None, None, self.step))) for part in (pull, sink))
        self._pull, self._sink = self.step * pull.mantissa - bend[:, None], sink.mantissa
        found = self._bases(rows, pull._replace(mantissa=self._pull), sink)
        self.march = March(found, self._widths, *self._start(), rule)
        return True

    def _bases(self, rows: np.ndarray, pull: Scaled, sink: Scaled) -> Bases:
        panels = [self.mesh.panels[row] for row in rows]
        new = [i for i, panel in enumerate(panels) if panel not in self._known]
        if new:
            found = zip(*bases(pull.take(new), sink.take(new), self.rule), strict=True)
            self._known.update(zip((panels[i] for i in new), found, strict=True))
        return Bases(*map(np.array, zip(*map(self._known.get, panels), strict=True)))

    def _start(self) -> tuple[tuple[Any, Any], Any]:
        """(u, du/dt) on the first edge, and the relative error of their ratio."""
        A, (value, slope), bend = self.A, self.condition, self._bend[0]
        if not self.is_open[0]:
            slope = slope * self._widths[0, 0]
            return (value + (slope / abs(bend) if bend else 0), slope), 4 * A.unit
        picks = [0, self.rule.order // 2, -1]
        pull, sink, t = self._pull[0, picks], self._sink[0, picks], self.rule.nodes[picks]
        growth = A.log(abs(sink[1:] / sink[:-1])) / (t[1:] - t[:-1])
        growth = np.where(A.finite(growth), growth, A.zero)
        # With no flux through the end, the slope grows as the sink does.
        pull, sink = pull[:2] + (growth if value else 0), sink[:2]
        sink[0] *= A.exp(-growth[:1] * self.rule.rise[0])[0]
        w = roots(pull, sink, self.rule)[0]
        if not A.finite(w).all():  # it oscillates all the way
            return (value, slope), A.one
        rates = 2 * w + pull
        change = 4 * abs(rates[1] - rates[0]) * (1 + 1 / rates[0]) / rates[0] + 100 * A.unit
        return (A.one, w[0]), change if change < 1 else A.one

    def _beyond(self, end: int) -> tuple[Scaled, float]:
        """u at an open end over u at the nearest edge, and the octaves that would settle it."""
        A, march, way = self.A, self.march, 1 if end else -1
        u, slope, _ = march.states[:, ::-way][:, :3]
        bends = np.append(self._bend, self._bend[-1:])[::-way][:3]
        w = slope / u / abs(bends)  # for each e-fold of distance
        folds = 2 * abs(self._bend[::-way][:2])
        decay = A.log(abs(w[1:] / w[:-1])) / folds
        if not abs(w[0]) > A.tiny:
            return scaled.exact(A.full(1, A.one), A), 0.0
        if not decay[0] > tails.FLAT:
            settled = self._rows()[-end] not in self.mesh.open_side or not decay[1] > tails.FLAT
            limit = A.inf if way * w[0] > 0 else A.zero
            return Scaled(A.full(1, limit), None, A.full(1, A.zero if settled else A.inf)), 0.0
        rest = way * w[0] / decay[0]
        error = abs(rest) * min(4 * abs(decay[1] / decay[0] - 1) + 100 * A.unit, A.one)
        excess = float(A.log_size(A.full(1, error))[0]) - A.log_tolerance
        factor = Scaled(A.full(1, A.one), A.full(1, rest), A.full(1, error))
        return factor, max(excess, 0) / float(decay[0]) * 2

    def _improve(self) -> bool:
        """Change the mesh in the most pressing way. False if it needs no change."""
        A, mesh, tolerance = self.A, self.mesh, self.A.log_tolerance + 1
        if self._zeros_in_sight() >= self._enough_zeros:
            return False
        rows = self._rows()[: len(self.march.kept)]
        costs, start_cost = self.march.log_costs(self._first)
        pieces, watched = np.ones(len(mesh.panels), dtype=int), np.zeros(len(mesh.panels), bool)
        failing = np.flatnonzero(costs > tolerance)
        centre = self._locate(Places(*(part[-1:] for part in self._places)))[0][0]
        failing = failing[np.argsort(abs(failing - centre))[:SPLITS_A_ROUND]]
        pieces[rows[failing]] = np.where(self.march.bases.log_defect[failing] > -12, 4, 2)
        marks, found = self.layout.levels[OUTERMOST], dict[Any, Any]()
        for node in dict.fromkeys([*marks.switches, *marks.bumps]):
            watched[:] = False
            watched[rows] = True
            if node in marks.endless:  # only where they matter
                watched[rows[: self._first]] = False
                watched[rows[failing]] = True
            values = self.on_mesh.plain(node).spread((len(pieces), self.rule.order), A)
            if node in marks.bumps:
                pieces[watched & hides_bump(values, mesh, self.rule)] = 4
            if node in marks.switches:
                crossings, coarse = kinks(values, mesh, watched, self.rule)
                found |= crossings
                pieces[coarse] = 4
        if pieces.sum() > panel_limit(A) // 4:
            self.gave_up = True
            return False
        if found.keys() - self.layout.index:
            self.layout.roots |= found
            self._new_mesh()
            return True
        if pieces.max() > 1 and mesh.split(pieces):
            return True
        return tails.deepen(mesh, self._shortfalls(rows, start_cost > tolerance))

    def _shortfalls(self, rows: np.ndarray, is_start_felt: bool) -> dict[int, float]:
        """The octaves that each open panel lacks."""
        A, wanted = self.A, {}
        for index in (i for i, row in enumerate(rows) if row in self.mesh.open_side):
            # Paths pass a harmless singular point, so the gap there must be too short to matter.
            pull = abs(self._pull[index] + self._bend[index]).min() + abs(self._sink[index]).min()
            depth = self.mesh.depth(rows[index]) * math.log(2)
            if max(A.log_size(A.full(1, pull))[0], -depth) > A.log_tolerance - 2:
                wanted[rows[index]] = math.inf
        for end, row in ((0, rows[0]), (1, self._rows()[-1])):
            if self.is_open[end]:
                octaves = self._beyond(end)[1] if self._to_ends[end] else 0.0
                wanted[row] = math.inf if is_start_felt and not end else octaves
        return {row: octaves for row, octaves in wanted.items() if octaves}

    def _zeros_in_sight(self) -> float:
        """Zeros on panels that oscillate too fast to be resolved, with a margin for the pull."""
        pull, sink = self.A.floats(self._pull), self.A.floats(self._sink)
        turns = np.sqrt(np.fmax(-(pull * pull + 4 * sink).max(axis=1), 0)) / np.pi
        return float(np.floor(turns / 2).sum())

    def zeros(self, condition: tuple[Any, Any], enough: int) -> float:
        """How many zeros u has, and one more if it has passed the other end's condition.

        That is the number of eigenvalues below 0, by Sturm's theorem. Counting stops at `enough`.
        """
        self._enough_zeros = enough
        self.resolve(Places(self.ends[1:], self.A.full(1, self.A.zero)), [False, False])
        if self._zeros_in_sight() >= enough:
            return enough
        u, slope, _ = self.march.states[:, -1]
        miss = u * condition[1] * self._widths[-1, 1] + slope * condition[0]
        return math.nan if miss != miss else self.march.zeros() + int(miss * u < 0)
