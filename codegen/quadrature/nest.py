"""An integral and the running integrals inside it, refined together on one mesh.

Each round evaluates the nest from the inside out, then passes weights from the outside in, so
that a panel is split only if its error shows in the final result. Cost is linear in the depth.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import Arithmetic
from codegen.numbers.scaled import Scaled
from codegen.quadrature import tails
from codegen.quadrature.costs import Costs
from codegen.quadrature.ends import Ends
from codegen.quadrature.landmarks import Landmarks, hides_bump, kinks
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.quadrature.rule import rule_for
from codegen.quadrature.sweep import Sweep

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

MAX_ROUNDS = 80


def panel_limit(A: Arithmetic) -> int:
    return 20_000 if A.hardware else max(200, 40_000 // A.order)


class Nest:
    """The integral of `integrand` from one `anchor` to each of `limits`."""

    def __init__(
        self, integrand: Node, anchor: Scaled, limits: Scaled, context: Evaluation
    ) -> None:
        self.integrand, self.limits, self.context = integrand, limits, context
        self.layout = Layout(integrand, anchor, limits, context)
        self.levels = self.layout.levels
        self.gave_up = self.oscillates = False
        self.last_tolerance = context.A.log_tolerance  # which a first, quick pass looks ahead to

    def solve(self) -> Scaled:
        A, shared = self.context.A, self.context.shared
        if not self.layout.is_defined:
            return scaled.filled(self.limits.mantissa.shape, A.nan, A)
        self.mesh, exact_roots = self.layout.new_mesh(), dict(self.layout.roots)
        values: list[Scaled] = []
        for stage in A.stages():
            self.rule, self.tolerance = rule_for(stage), stage.log_tolerance
            with stage.active():
                values.append(self._refine())
            if self.gave_up or not A.finite(values[-1].error).any():
                break
            if stage.log_tolerance > A.log_tolerance:
                tails.drop_negligible(self.mesh, self.costs, A.log_tolerance)
                values.clear()
                if self.layout.roots != exact_roots:  # kinks must be found again, to every digit
                    self.layout.roots = exact_roots
                    self.mesh = self.layout.new_mesh()
        shared.exhausted |= self.gave_up
        shared.panels = max(shared.panels, len(self.mesh.panels))
        if not A.hardware:
            shared.exponent_range = max(shared.exponent_range, self.exponent_range())
        return values[0] if len(values) == 1 else _confirmed(values[0], values[1], A)

    def exponent_range(self) -> float:
        """Of the outermost integrand, away from open ends."""
        exponent = self.integrands[OUTERMOST].exponent[~self.mesh.graded]
        return float(np.ptp(self.context.A.floats(exponent))) if exponent.size else 0.0

    def _refine(self) -> Scaled:
        A = self.rule.A
        for rounds_left in range(MAX_ROUNDS, -1, -1):
            if not self._evaluate(may_cut=rounds_left > 0):
                continue
            self.ends = Ends(self.limits, self.mesh, self.layout)
            pieces, worst, roots = self._assess()
            room = rounds_left > 0 and pieces.sum() <= panel_limit(A)
            if room and self._improve(pieces, roots):
                continue
            value, coarse = self.ends.read(self.sweeps[OUTERMOST])
            if not (room and coarse.any() and self.mesh.split(1 + 3 * coarse)):
                break
        self.gave_up = not room or any(costs.is_endless(self.tolerance) for costs in self.costs)
        self.gave_up |= self.oscillates and any(costs.has_unknown_tail for costs in self.costs)
        if worst > self.tolerance:
            doubt = A.array(math.exp(min(worst, 10))) * abs(value.mantissa)
            value = value._replace(error=value.error + doubt)
        return value

    def _improve(self, pieces: np.ndarray, roots: dict[Any, Any]) -> bool:
        """Change the mesh in the most pressing way. False if it needs no change."""
        if tails.cut_cancellation(self.mesh, self.costs, self.tolerance):
            return True
        if any(costs.surely_grows for costs in self.costs) and self._move_open_ends():
            return True  # there is no use in resolving what may prove infinite
        crowded = pieces.sum() > min(400, panel_limit(self.rule.A) // 3)
        if crowded and tails.cut_oscillation(self.mesh, self.costs):
            self.oscillates = True
            return True
        if roots.keys() - self.layout.index:
            self.layout.roots |= roots
            self.mesh = self.layout.new_mesh()
            return True
        return (pieces.max() > 1 and self.mesh.split(pieces)) or self._move_open_ends()

    def _move_open_ends(self) -> bool:
        beyond = self.ends.panels[self.ends.beyond].tolist()
        return tails.move_open_ends(self.mesh, self.costs, beyond, self.tolerance)

    def _evaluate(self, *, may_cut: bool) -> bool:
        """Sweep every level. False if an open end had to be cut back first."""
        A, mesh, layout = self.rule.A, self.mesh, self.layout
        points, jacobian = mesh.nodes(self.rule)
        self.shape = jacobian.mantissa.shape
        self.on_mesh = self.context.on(points, A)
        self.sweeps: dict[Node, list[Sweep]] = {}
        self.integrands: dict[Node, Scaled] = {}
        for level in self.levels:
            outermost = level is OUTERMOST
            body = self.on_mesh.value(self.integrand if outermost else level.data)
            f = self.integrands[level] = scaled.multiply(body, jacobian, A).spread(self.shape, A)
            low, middle, high = (mesh.edge_at[i] for i in layout.needed[level])
            if may_cut and tails.cut_overflow(mesh, f, range(low, high), self.rule):
                return False
            place, _, error = layout.anchors[level]
            slips = {mesh.edge_at[i]: error for i, error in layout.uncertain_roots(level)}
            slips[middle] = layout.slip(place[0], error[0])
            self.sweeps[level] = [
                Sweep(
                    f, jacobian.mantissa, mesh, span, step, slips, self.rule, to_the_end=outermost
                )
                for span, step in ((range(low, middle), -1), (range(middle, high), 1))
                if span
            ]
            if not outermost:
                running = scaled.filled(self.shape, A.one, A)
                for sweep in self.sweeps[level]:
                    running.put(sweep.rows, sweep.at_nodes(), A)
                self.on_mesh.remember(level, running if level.args[1].varies else running.negated())
        return True

    def _assess(self) -> tuple[np.ndarray, float, dict[Any, Any]]:
        """Into how many pieces to cut each panel, the worst cost, and any kinks found."""
        inside, at_edge = self.ends.weights()
        weights = {level: np.full(len(inside), -np.inf) for level in self.levels}
        weights[OUTERMOST] = inside
        pieces, worst, roots = np.ones(len(inside), dtype=int), -np.inf, dict[Any, Any]()
        self.costs: list[Costs] = []
        for level, marks in reversed(self.levels.items()):
            parts = [self.integrands[part] for part in (level, *marks.inner)]
            for sweep in self.sweeps[level]:
                costs = Costs(sweep, weights[level], at_edge if level is OUTERMOST else None, parts)
                self.costs.append(costs)
                if self.tolerance > self.last_tolerance:
                    costs.look_ahead(self.tolerance / self.last_tolerance)
                rows = sweep.rows
                if (failing := costs.of_defect > self.tolerance).any():
                    worst = max(worst, costs.of_defect[failing].max())
                    pieces[rows] = np.maximum(pieces[rows], costs.pieces(self.tolerance))
                for inner, in_exponent in marks.inner.items():
                    share = costs.share + (self._gain(inner)[rows] if in_exponent else 0)
                    weights[inner][rows] = np.fmax(weights[inner][rows], share)
                if marks.switches or marks.bumps:
                    unseen = self._watch(marks, costs, roots)
                    pieces[unseen] = 4
                    worst = max(worst, costs.share[unseen[rows]].max(initial=-np.inf))
        return pieces, worst, roots

    def _gain(self, level: Node) -> np.ndarray:
        """In an exponent, the absolute error of an integral is what counts."""
        gain = np.zeros(self.shape[0])
        for sweep in self.sweeps[level]:
            size = sweep.log_mass + sweep.A.floats(sweep.edges.exponent)
            gain[sweep.rows] = np.fmax(size[1:][:: sweep.direction], 0)
        return gain

    def _watch(self, marks: Landmarks, costs: Costs, roots: dict[Any, Any]) -> np.ndarray:
        """Collect the kinks on a sweep, and return the panels that may hide a feature."""
        sweep, rule = costs.sweep, self.rule
        swept, matters, unseen = np.zeros((3, self.shape[0]), dtype=bool)
        swept[sweep.rows] = True
        # Where the integrand vanishes nothing seems to matter, so look there too, but not for ever.
        empty = (sweep.panels.mass == 0)[:: sweep.direction] & ~self.mesh.graded[sweep.rows]
        matters[sweep.rows] = (costs.share > self.last_tolerance - 5) | empty
        for node in dict.fromkeys([*marks.switches, *marks.bumps]):
            values = self.on_mesh.plain(node).spread(self.shape, rule.A)
            watched = matters if node in marks.endless else swept
            if node in marks.bumps:
                unseen |= watched & hides_bump(values, self.mesh, rule)
            if node in marks.switches:
                found, coarse = kinks(values, self.mesh, watched, rule)
                roots |= found
                unseen |= coarse
        return unseen


def _confirmed(first: Scaled, finer: Scaled, A: Arithmetic) -> Scaled:
    """The value from a finer rule, with its distance from the first added to its error."""
    change = scaled.add(first, finer.negated(), A)
    moved = np.where(first.mantissa == finer.mantissa, A.zero, abs(change.mantissa))
    return scaled.add(finer, Scaled(A.full(1, A.zero), change.exponent, moved), A)
