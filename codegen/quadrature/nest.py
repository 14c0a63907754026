"""An integral and the running integrals inside it, refined together on one mesh.

Each round evaluates the nest from the inside out, then passes weights from the outside in, so
that a panel is split only if its error shows in the final result. Cost is linear in the depth.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen import scaled
from codegen.arithmetic import Arithmetic, Array
from codegen.graph import Node
from codegen.quadrature import tails
from codegen.quadrature.landmarks import Landmarks, hides_bump, kinks, landmarks
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.rule import rule_for
from codegen.quadrature.sweep import Assessment, Sweep
from codegen.scaled import Scaled

if TYPE_CHECKING:
    from codegen.evaluation import Evaluation

MAX_ROUNDS = 80


def panel_limit(A: Arithmetic) -> int:
    return 20_000 if A.hardware else max(150, 60_000 // A.order)


def plan(integrand: Node) -> dict[Node, Landmarks]:
    """The running integrals within `integrand`, innermost first; last, `integrand` itself."""
    levels: dict[Node, Landmarks] = {}

    def visit(key: Node, body: Node) -> None:
        marks = landmarks(body)
        for inner in marks.inner:
            if inner not in levels:
                visit(inner, inner.data)
        levels[key] = marks

    visit(OUTERMOST, integrand)
    return levels


OUTERMOST = Node("outermost", (), None, False, frozenset(), True)


class Nest:
    """The integral of `integrand` from one `anchor` to each of `ends`."""

    def __init__(self, integrand: Node, anchor: Scaled, ends: Scaled, context: Evaluation) -> None:
        self.integrand, self.ends, self.context = integrand, ends, context
        self.A, self.levels = context.A, context.shared.plan(integrand, plan)
        self.anchors = {
            node: context.plain(next(limit for limit in node.args if not limit.varies))
            for node in self.levels
            if node is not OUTERMOST
        } | {OUTERMOST: anchor}
        self.extremes = ends.mantissa.min(), ends.mantissa.max()

    def solve(self) -> Scaled:
        A = self.A
        if any(not anchor.error[0] < A.inf for anchor in self.anchors.values()):
            return scaled.filled(self.ends.mantissa.shape, A.nan, A)
        self._start(self._breakpoints())
        values = []
        for stage in A.stages():
            self.rule, self.tolerance = rule_for(stage), stage.log_tolerance
            with stage.active():
                scouting = stage.log_tolerance > A.log_tolerance
                values.append(self._refine(self.context.at_precision(stage), scouting=scouting))
            if stage is A:
                value = values[-1]
        if value is not values[-1]:  # a finer rule must confirm the digits
            change = scaled.add(value, values[-1].negated(), A)
            moved = np.where(value.mantissa == values[-1].mantissa, A.zero, abs(change.mantissa))
            value = scaled.add(values[-1], Scaled(A.full(1, A.zero), change.exponent, moved), A)
        if not A.hardware:
            exponent = A.floats(self.integrands[OUTERMOST].exponent[~self.mesh.graded])
            shared = self.context.shared
            shared.exponent_range = max(
                shared.exponent_range, np.ptp(exponent) if exponent.size else 0
            )
        return value

    def _breakpoints(self) -> list[Any]:
        points = {*self.extremes, *(anchor.mantissa[0] for anchor in self.anchors.values())}
        low, high = min(points), max(points)
        self._singular = {self.A.zero}
        for marks in self.levels.values():
            for root in map(self.context.plain, marks.roots):
                place, error = root.mantissa[0], root.error[0]
                if error < self.A.inf:
                    same = (point for point in points if abs(point - place) <= 2 * error)
                    self._singular.add(next(same, place))
        return sorted(points | {point for point in self._singular if low < point < high})

    def _start(self, breakpoints: list[Any]) -> None:
        """Lay out a fresh mesh, and find the breakpoints between which each level is needed."""
        self.mesh = Mesh(np.array(breakpoints, dtype=self.A.dtype), self.A)
        self._index = {point: i for i, point in enumerate(breakpoints)}
        self.needed: dict[Node, list[int]] = {OUTERMOST: [self._index[y] for y in self.extremes]}
        for node, marks in reversed(self.levels.items()):
            places = [*self.needed[node], self._index[self.anchors[node].mantissa[0]]]
            self.needed[node] = [min(places), places[-1], max(places)]
            for inner in marks.inner:
                self.needed.setdefault(inner, []).extend(self.needed[node])

    def _refine(self, context: Evaluation, *, scouting: bool) -> Any:
        for rounds_left in range(MAX_ROUNDS, -1, -1):
            if not self._evaluate(context, may_cut=rounds_left > 0):
                continue
            self._locate()
            pieces, cost, roots = self._assess()
            room = rounds_left and len(pieces) + pieces.sum() < 2 * panel_limit(self.rule.A)
            if room and (roots := [root for root in roots if root not in self._index]):
                self._singular.update(roots)
                self._start(sorted({*self._index, *roots}))
                continue
            if room and pieces.max() > 1 and self.mesh.split(pieces):
                continue
            if room and self._move_open_ends():
                continue
            if scouting:
                return self._drop_negligible_ends()
            value, coarse = self._at_ends()
            if room and coarse.max() > 1 and self.mesh.split(coarse):
                continue
            break
        if pieces.max() > 1:
            context.shared.exhausted |= not room
            doubt = self.A.array(math.exp(min(cost, 10))) * abs(value.mantissa)
            value = value._replace(error=value.error + doubt)
        return value

    def _evaluate(self, context: Evaluation, *, may_cut: bool) -> bool:
        """Sweep every level. False if an end had to be cut back first."""
        A, mesh, rule = self.rule.A, self.mesh, self.rule
        points, self.jacobian = mesh.nodes(rule)
        shape = self.jacobian.mantissa.shape
        self.on_mesh = context.on(points)
        self.sweeps: dict[Node, list[Sweep]] = {}
        self.integrands: dict[Node, Scaled] = {}
        for node in self.levels:
            body = self.on_mesh.value(self.integrand if node is OUTERMOST else node.data)
            f = self.integrands[node] = scaled.multiply(body, self.jacobian, A).spread(shape, A)
            low, middle, high = (mesh.edge_at[i] for i in self.needed[node])
            cuts = {
                mesh.ray[p]: depth
                for p in mesh.open_side
                if may_cut and low <= p < high
                if (depth := tails.last_finite_depth(f, mesh, p, rule)) is not None
            }
            if cuts:
                mesh.final.update(cuts)
                mesh.reshape_ends(cuts)
                return False
            self.sweeps[node] = [
                Sweep(f, mesh, span, direction, self._anchor_slip(node, span, direction), rule)
                for span, direction in ((range(low, middle), -1), (range(middle, high), 1))
                if span
            ]
            if node is not OUTERMOST:
                running = scaled.filled(shape, A.one, A)
                for sweep in self.sweeps[node]:
                    running.put(sweep.rows, sweep.at_nodes(), A)
                forward = node.args[1].varies
                self.on_mesh.remember(node, running if forward else running.negated())
        return True

    def _anchor_slip(self, node: Node, span: range, direction: int) -> Any:
        """The uncertainty of the anchor in t. One that is a singular point has none."""
        place, _, error = self.anchors[node]
        if error[0] == 0 or place[0] in self._singular:
            return None
        return error[0] / self.jacobian.mantissa[span[::direction][0], ::direction][0]

    def _locate(self) -> None:
        """Sort the ends into those at breakpoints and those inside panels."""
        y, points = self.ends.mantissa, self.mesh.breakpoints
        self._nearest = np.searchsorted(points, y)
        self._inside = np.flatnonzero(points[self._nearest] != y)
        self._hits = np.flatnonzero(np.bincount(np.delete(self._nearest, self._inside))).tolist()
        self._places = self.mesh.locate(y[self._inside]) if self._inside.size else None

    def _assess(self) -> tuple[np.ndarray, float, list[Array]]:
        """Into how many pieces to cut each panel, the worst cost, and any new kinks."""
        mesh, count = self.mesh, len(self.mesh.panels)
        nothing = np.full(count, -np.inf)
        self.weights = {node: nothing.copy() for node in self.levels}
        self.assessments: dict[Sweep, tuple[Node, Assessment]] = {}
        wanted, anchor = nothing.copy(), self.needed[OUTERMOST][1]
        wanted[[mesh.edge_at[i] - (i > anchor) for i in self._hits if i != anchor]] = 0
        if self._places is not None:
            self.weights[OUTERMOST][self._places[0]] = 0
        pieces, worst, roots = np.ones(count, dtype=int), -np.inf, []
        for node, marks in reversed(self.levels.items()):
            outermost = node is OUTERMOST
            for sweep in self.sweeps[node]:
                found = sweep.assess(
                    self.weights[node], wanted if outermost else nothing, not outermost
                )
                self.assessments[sweep] = node, found
                failing = found.cost > self.tolerance
                if failing.any():
                    worst = max(worst, found.cost[failing].max())
                    mild = found.severity < 0.55 * self.tolerance
                    cuts = np.where(failing, np.where(mild & (found.severity > -np.inf), 2, 4), 1)
                    pieces[sweep.rows] = np.maximum(pieces[sweep.rows], cuts)
                for inner, in_exponent in marks.inner.items():
                    share = found.share + (self._gain(inner)[sweep.rows] if in_exponent else 0)
                    self.weights[inner][sweep.rows] = np.fmax(
                        self.weights[inner][sweep.rows], share
                    )
                if marks.switches or marks.bumps:
                    unseen = self._watch(marks, sweep, found.share, roots)
                    pieces[unseen] = 4
                    worst = max(worst, found.share[unseen[sweep.rows]].max(initial=-np.inf))
        return pieces, worst, roots

    def _gain(self, node: Node) -> np.ndarray:
        """In an exponent, the absolute error of an integral is what counts."""
        gain = np.zeros(len(self.mesh.panels))
        for sweep in self.sweeps[node]:
            gain[sweep.rows] = np.fmax(sweep.log_size(), 0)
        return gain

    def _watch(self, marks: Landmarks, sweep: Sweep, share: Array, roots: list[Array]) -> Array:
        """Collect the kinks on a sweep, and return the panels that may hide a feature."""
        shape, rule = self.jacobian.mantissa.shape, self.rule
        swept, matters, unseen = (np.zeros(shape[0], dtype=bool) for _ in range(3))
        swept[sweep.rows] = True
        # Where the integrand vanishes nothing seems to matter, so look there too, but not for ever.
        empty = (share == -np.inf) & (sweep.panels.mass == 0)[:: sweep.direction]
        matters[sweep.rows] = (share > self.tolerance - 5) | (empty & ~self.mesh.graded[sweep.rows])
        for node in (*marks.switches, *marks.bumps):
            values = self.on_mesh.plain(node).spread(shape, rule.A)
            watched = matters if node in marks.endless else swept
            if node in marks.bumps:
                unseen |= watched & hides_bump(values, rule)
            if node in marks.switches:
                found, coarse = kinks(values, self.mesh, watched, rule)
                roots.extend(found)
                unseen |= coarse
        return unseen

    def _move_open_ends(self) -> bool:
        """Cut back ends that are lost in noise, and deepen those whose remainder matters."""
        mesh, limit = self.mesh, tails.deepest(self.A)
        cuts, deeper = {}, set()
        for sweep, (node, found) in self.assessments.items():
            for p in sweep.tails:
                remainder, noise = sweep.tail_cost(p, found, self.weights[node])
                if not noise < self.tolerance + math.log(100):
                    depth = tails.last_informative_depth(self.integrands[node], mesh, p, self.rule)
                    cuts |= {} if depth is None else {mesh.ray[p]: depth}
                if remainder > self.tolerance - 2:
                    deeper.add(p)
        if self._places is not None:
            panels, rise, fall = self._places
            deeper.update(panels[np.minimum(rise, fall) < -self.A.unit * 1000].tolist())
        mesh.final.update(cuts)
        for p in deeper:
            if p in mesh.open_side and mesh.ray[p] not in mesh.final:
                inner, outer = (mesh.left[p], mesh.right[p])[:: mesh.open_side[p]]
                cuts[mesh.ray[p]] = math.copysign(min(4 * abs(outer) + 8, limit), outer - inner)
                if abs(cuts[mesh.ray[p]]) == limit:
                    mesh.final.add(mesh.ray[p])
        if cuts:
            mesh.reshape_ends(cuts)
        return bool(cuts)

    def _drop_negligible_ends(self) -> None:
        """Spare the final, expensive stage the far panels that even it would not notice."""
        mesh, share = self.mesh, np.full(len(self.mesh.panels), -np.inf)
        for sweep, (node, found) in self.assessments.items():
            own = np.maximum(found.share, self.weights[node][sweep.rows])
            share[sweep.rows] = np.maximum(share[sweep.rows], own)
        cuts = {}
        for p, side in mesh.open_side.items():
            panels = list(mesh.outward(p))
            while len(panels) > 1 and share[panels[-1]] < self.A.log_tolerance - 20:
                panels.pop()
            if panels[-1] != p:
                cuts[mesh.ray[p]] = (mesh.right if side > 0 else mesh.left)[panels[-1]]
        mesh.final.clear()
        mesh.reshape_ends(cuts)

    def _at_ends(self) -> tuple[Scaled, np.ndarray]:
        """The result, and into how many pieces to cut panels that are too long for their ends."""
        A, mesh, ends = self.A, self.mesh, self.ends
        value = scaled.filled(ends.mantissa.shape, A.zero, A)
        pieces, anchor = np.ones(len(mesh.panels), dtype=int), self.needed[OUTERMOST][1]
        errors = np.broadcast_to(ends.error, ends.mantissa.shape)
        for sweep in self.sweeps[OUTERMOST]:
            for i in (i for i in self._hits if (i - anchor) * sweep.direction > 0):
                here = ends.mantissa == mesh.breakpoints[i]
                total, slip = sweep.at_edge(mesh.edge_at[i]), errors[here].max()
                if slip > 0 and mesh.breakpoints[i] not in self._singular:
                    node = mesh.edge_at[i] - (sweep.direction > 0), -(sweep.direction > 0)
                    m, e, _ = (
                        part[node][None] if A.hardware else A.full(1, part[node])
                        for part in self.integrands[OUTERMOST]
                    )
                    moved = slip * abs(m) / self.jacobian.mantissa[node]
                    total = scaled.add(total, Scaled(A.full(1, A.zero), e, moved), A)
                value.put(here, total, A)
            if self._places is None:
                continue
            panels, rise, fall = self._places
            mine = np.flatnonzero((panels >= sweep.span.start) & (panels < sweep.span.stop))
            where, panels = self._inside[mine], panels[mine]
            slip = errors[where] / self.jacobian.mantissa.min(axis=1)[panels]
            along = (rise if sweep.direction > 0 else fall)[mine]
            inside, coarse = sweep.at_points(panels, along, slip)
            inside.error[np.minimum(rise, fall)[mine] < -A.unit * 1000] = A.inf
            value.put(where, inside, A)
            pieces[panels[coarse]] = 4
        return value, pieces
