"""Cuts an interval into panels on which the equation is easy to solve for a set of rates s.

An open end is cut off where the solutions have forgotten it: past the last well, once the two
local exponents have parted by enough e-folds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers.arithmetic import DOUBLES, LOG_10, Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature import tails
from codegen.quadrature.fundamental import LOG_STEEPEST
from codegen.quadrature.landmarks import hides_bump, kinks
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.nest import MAX_ROUNDS
from codegen.quadrature.rule import rule_for
from codegen.spectral.table import Table

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

MAX_PANELS = 30_000  # their series take about 100 MB and a second
MAX_ROUGH_PANELS = 4000  # that the coefficients alone may need
GENTLE_PULL = 3.0  # exp(3t) on a panel is resolved to rounding
GENTLE_ROOT = 1.5  # below π/2, so that a panel holds one zero at most
STEEP_GAP = 400.0  # above the norm of differentiation, so that iterating for an exponent contracts
MAX_PIECES = 8  # of a panel in one round, since the next may find most of it out of reach
ROUGHNESS = 200  # roundings, in the last Chebyshev coefficients: tuned, on known eigenvalues


class Unresolved(Exception):
    """The equation has more detail than the limits allow."""


class Needs(NamedTuple):
    """What a mesh must serve."""

    rates: np.ndarray
    depth: float = 1.0  # times the usual e-folds towards an open end
    whole: tuple[bool, bool] = (False, False)  # ends that must not be cut off
    integrates: bool = False  # against the speed density, which may decay slowly
    may_be_steep: bool = False


class Chain(NamedTuple):
    """Panels from end to end."""

    table: Table
    edges: np.ndarray  # the one at each point
    steep: np.ndarray  # marks the panels that are not gentle


class Medium:
    """The equation between two ends. Each of `points` will be an edge."""

    def __init__(
        self, equation: Node, ends: Array, context: Evaluation, points: Sequence[Any] = ()
    ) -> None:
        self.equation, self.context, self.A = equation, context, context.A
        self.rule, self.is_open = rule_for(self.A), equation.data[1:3]
        self.ends, self.points = ends, np.array(points, dtype=self.A.dtype)
        exact = Scaled(ends, None, self.A.full(2, self.A.zero))
        self.layout = Layout(equation, exact.take(slice(1)), exact, context)
        self.tolerance = max(
            ROUGHNESS * self.A.unit, self.A.exp(self.A.array(self.A.log_tolerance))
        )
        self._new_mesh()
        pull = self.A.floats(self.table.pull)
        # Wells that go on for ever, as in a ratchet, have no last one.
        self.is_endless = [
            is_open and bool(far.min() < 0 < far.max())
            for is_open, far in zip(self.is_open, (pull[:1], pull[-1:]), strict=True)
        ]

    def _new_mesh(self) -> None:
        self.mesh: Mesh = self.layout.graded_mesh(self.is_open)
        self._tabulate()

    def _tabulate(self) -> None:
        """The table of the whole mesh, which is first cut back to where it can be computed."""
        A, mesh = self.A, self.mesh
        for _ in range(MAX_ROUNDS):
            rows, table = (
                self.layout.rows(mesh),
                Table.of(self.equation, mesh, self.context, self.rule),
            )
            sizes = [A.log_size(part) for part in (table.pull, table.sink, table.weight)]
            is_tame = np.maximum.reduce(sizes) < LOG_STEEPEST
            is_tame &= sizes[2] + A.log_size(table.stretch) > -2 * LOG_STEEPEST
            tame = Scaled(
                table.pull, A.full(is_tame.shape, A.zero), np.where(is_tame, A.zero, A.inf)
            )
            if not tails.cut_overflow(mesh, tame, range(rows[0], rows[-1] + 1), self.rule):
                break
        self.rows, self.table = rows, table.take(rows)

    def deepen(self) -> bool:
        """Reach further towards the open ends. False if that cannot be done."""
        outermost = [self.rows[side] for side in (0, -1) if self.is_open[side]]
        if is_deeper := tails.deepen(self.mesh, dict.fromkeys(outermost, math.inf)):
            self._tabulate()
        return is_deeper

    def onset(self) -> float:
        """The least λ at which solutions for s = -λ oscillate all the way to an open end."""
        least, table = math.inf, self.table.floats(self.A).sampled()
        for side, seen in enumerate((table, table.mirrored())):
            if self.is_open[side] and not self.is_endless[side]:
                far = seen.take(slice(1))
                # Liouville's potential, in a coordinate in which the noise is 1.
                pull = far.damping[0] + far.growth(DOUBLES)[0] / 2
                level = (pull**2 / 4 + far.sink[0] * far.stretch[0]) / (far.weight * far.stretch)[0]
                if not level[0] > level[-1] * (1 + 1e-3) + np.finfo(float).tiny:
                    least = min(least, level[0] if level[0] > level[-1] * (1 - 1e-3) else 0.0)
        return least

    def chain(self, needs: Needs) -> Chain:
        """Raises Unresolved past the limits."""
        for _ in range(MAX_ROUNDS):
            places = self._places()
            span = self._in_reach(self.table, places[0], places[0] + 1, needs)
            if not self._refine(span, needs):
                return self._subdivided(span, places, needs)
        raise Unresolved

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row of each point, and its coordinate on the ray."""
        if not self.points.size:
            return np.zeros(0, dtype=int), np.zeros(0)
        mesh, (panels, rise, _) = self.mesh, self.mesh.locate(self.points)
        share = np.clip(np.nan_to_num(self.A.floats(rise)) / 2, 0, 1)
        for side in (0, -1):
            on_end = self.points == self.ends[side]
            panels[on_end], share[on_end] = self.rows[side], -side
        left, right = mesh.left[panels], mesh.right[panels]
        return panels - self.rows[0], np.where(share == 1, right, left + share * (right - left))

    def _in_reach(self, table: Table, first: np.ndarray, stop: np.ndarray, needs: Needs) -> slice:
        """The panels that matter, with those from each of `first` to `stop`."""
        count, table = len(table.bend), table.floats(self.A).sampled()
        if not any(self.is_open):
            return slice(0, count)
        if not first.size:  # where solutions oscillate most; of equal panels, a near one
            straight = table._replace(bend=0 * table.bend).gaps(needs.rates[:1])[:, 0]
            level = (straight.real / table.stretch).min(axis=1) * (1 + 1e-6 * abs(table.bend))
            first = np.argmin(level, keepdims=True)
            stop = first + 1
        below = self._beyond(table.take(slice(first.min())), 0, needs)
        above = self._beyond(table.take(slice(stop.max(), None)).mirrored(), 1, needs)
        return slice(below, count - above)

    def _beyond(self, table: Table, side: int, needs: Needs) -> int:
        """How many panels can be dropped. They run from the end inwards."""
        if not (self.is_open[side] and len(table.bend)) or needs.whole[side]:
            return 0
        # Far out the natural coordinate is Liouville's, and the mesh's own would bend the gap.
        bend = table.bend - table.growth(DOUBLES) / 2 * (abs(self.ends[side]) == self.A.inf)
        gaps = table._replace(bend=bend).gaps(needs.rates).real
        if needs.integrates:
            killing = table.sink / table.weight
            varies = abs(killing - killing[0, 0]).max(axis=1) > 1e-13 * abs(needs.rates).min()
            slower = np.minimum(gaps, (gaps + table.damping[:, None]) / 2)
            gaps = np.where(np.logical_or.accumulate(varies)[:, None, None], slower, gaps)
        folds = 2 * np.nan_to_num(gaps.min(axis=(1, 2)))
        if not self.is_endless[side]:
            is_well = ~(gaps > 0).all(axis=(1, 2))
            for slope in (table.pull, table.damping + table.growth(DOUBLES)[:, None]):
                is_well |= (np.sign(slope) != np.sign(slope[0, 0])).any(axis=1)
            folds = folds[: np.append(is_well, True).argmax()]
        enough = needs.depth * (self.A.digits + 2) * LOG_10
        return max(int((np.cumsum(folds[::-1]) >= enough).sum()) - 1, 0)

    def _is_rough(self, table: Table, needs: Needs, *factors: Array) -> np.ndarray:
        """Where a coefficient, or one of these positive functions, is not resolved."""
        A, allowed = self.A, self.tolerance + 8 * table.noise
        least = A.array([abs(needs.rates).min()])[0] * table.weight
        sizes = [(table.pull, abs(table.pull) + 1), (table.sink, abs(table.sink) + least)]
        sizes += [(factor, factor) for factor in factors]
        return ~np.logical_and.reduce(
            [self.rule.roughness(part) <= allowed * size.max(axis=1) for part, size in sizes]
        )

    def _refine(self, span: slice, needs: Needs) -> bool:
        """Resolve the coefficients, their kinks and their bumps. False if that is done."""
        A, mesh, rows, table = self.A, self.mesh, self.rows[span], self.table.take(span)
        pieces, watched = np.ones(len(mesh.panels), dtype=int), np.zeros(len(mesh.panels), bool)
        pieces[rows[self._is_rough(table, needs, table.weight)]], watched[rows] = 3, True
        marks, found = self.layout.levels[OUTERMOST], dict[Any, Any]()
        if nodes := dict.fromkeys([*marks.switches, *marks.bumps]):
            on_mesh = self.context.on(mesh.nodes(self.rule)[0], A)
        for node in nodes:
            values = on_mesh.plain(node).spread((len(pieces), self.rule.order), A)
            if node in marks.bumps:
                pieces[watched & hides_bump(values, mesh, self.rule)] = 4
            if node in marks.switches:
                crossings, coarse = kinks(values, mesh, watched, self.rule)
                found |= crossings
                pieces[coarse] = 4
        if pieces.sum() > MAX_ROUGH_PANELS:
            raise Unresolved
        if found.keys() - self.layout.index:
            self.layout.roots |= found
            self._new_mesh()
            return True
        # Paths pass a harmless singular point, so the gap there must be too short to matter.
        inner = self.rows[int(self.is_open[0]) : len(self.rows) - int(self.is_open[1])]
        gaps = [p for p in mesh.open_side if p in inner and mesh.depth(p) < 7 * A.digits]
        if (pieces.max() > 1 and mesh.split(pieces)) or tails.deepen(
            mesh, dict.fromkeys(gaps, math.inf)
        ):
            self._tabulate()
            return True
        return False

    def _subdivided(
        self, span: slice, places: tuple[np.ndarray, np.ndarray], needs: Needs
    ) -> Chain:
        """Cut at the points, and then evenly until every panel is gentle or steep."""
        mesh, edges = _cut(self.mesh, self.rows[span], places[0] + self.rows[0], places[1])
        table = self.table.take(span) if not edges.size else self._table(mesh)
        for _ in range(MAX_ROUNDS):
            pieces, steep = self._pieces(table, needs)
            if pieces.max() == 1:
                return Chain(table, edges, steep)
            if pieces.sum() > (MAX_PANELS if self.A.hardware else MAX_PANELS // 20):
                break
            mesh, edges = _evenly(mesh, pieces), np.append(0, np.cumsum(pieces))[edges]
            table = self._table(mesh)
            span = self._in_reach(table, edges, edges, needs)
            mesh = mesh.part(np.arange(len(mesh.left))[span], mesh.left[span], mesh.right[span])
            table, edges = table.take(span), edges - span.start
        raise Unresolved

    def _table(self, mesh: Mesh) -> Table:
        return Table.of(self.equation, mesh, self.context, self.rule)

    def _pieces(self, table: Table, needs: Needs) -> tuple[np.ndarray, np.ndarray]:
        A, rule, rough = self.A, self.rule, table.floats(self.A)
        stiffness = (abs(rough.sink) + abs(needs.rates).max() * rough.weight) * rough.stretch
        demand = np.maximum(abs(rough.pull) / GENTLE_PULL, np.sqrt(stiffness) / GENTLE_ROOT).max(
            axis=1
        )
        if not np.isfinite(demand).all():
            raise Unresolved
        pieces, steep = (
            np.clip(np.ceil(demand), 1, MAX_PIECES).astype(int),
            np.zeros(len(demand), bool),
        )
        if needs.may_be_steep and (rows := np.flatnonzero(demand > STEEP_GAP / 8)).size:
            gaps = table.take(rows).gaps(needs.rates)
            is_smooth = rule.roughness(gaps) < self.tolerance * abs(gaps).max(axis=2)
            steep[rows] = ((gaps.real.min(axis=2) > STEEP_GAP) & is_smooth).all(axis=1)
            pieces[steep] = 1
        if (rows := np.flatnonzero(demand <= 1)).size:
            own = table.take(rows)
            scale = A.exp(-rule.means(own.pull)[:, :-1] * rule.rise)
            pieces[rows] += self._is_rough(own, needs, own.stretch * scale, own.weight / scale)
        return pieces, steep


def _cut(
    mesh: Mesh, rows: np.ndarray, panels: np.ndarray, s: np.ndarray
) -> tuple[Mesh, np.ndarray]:
    """These rows, with an edge at the coordinate s of each of these panels; and those edges."""
    way = np.sign(mesh.right - mesh.left)
    owner = np.concatenate([rows, rows, panels])
    cuts = np.concatenate([mesh.left[rows], mesh.right[rows], s])
    order = np.lexsort((cuts * way[owner], owner))
    owner, cuts = owner[order], cuts[order]
    is_panel = (owner[:-1] == owner[1:]) & (cuts[:-1] != cuts[1:])
    edges = np.append(0, np.cumsum(is_panel))[np.argsort(order)[2 * len(rows) :]]
    return mesh.part(owner[:-1][is_panel], cuts[:-1][is_panel], cuts[1:][is_panel]), edges


def _evenly(mesh: Mesh, pieces: np.ndarray) -> Mesh:
    owner = np.repeat(np.arange(len(pieces)), pieces)
    k, count = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner], pieces[owner]
    left, right = mesh.left[owner], mesh.right[owner]
    first, last = (left + (right - left) * step / count for step in (k, k + 1))
    return mesh.part(owner, first, np.where(k + 1 == count, right, last))
