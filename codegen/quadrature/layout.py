"""The levels of a nest, its breakpoints, and the stretch on which each level is needed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers.scaled import Scaled
from codegen.quadrature.landmarks import Landmarks, landmarks
from codegen.quadrature.mesh import Mesh

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

OUTERMOST = Node("outermost", (), None, False, frozenset(), True)


def levels_of(integrand: Node) -> dict[Node, Landmarks]:
    """The running integrals within `integrand`, innermost first, and last OUTERMOST."""
    levels: dict[Node, Landmarks] = {}

    def visit(level: Node, body: Node) -> None:
        marks = landmarks(body)
        for inner in marks.inner:
            if inner not in levels:
                visit(inner, inner.data)
        levels[level] = marks

    visit(OUTERMOST, integrand)
    return levels


def fixed_limit(level: Node) -> Node:
    return next(limit for limit in level.args if not limit.varies)


class Layout:
    def __init__(self, integrand: Node, anchor: Scaled, ends: Scaled, context: Evaluation) -> None:
        self.A = context.A
        self.levels: dict[Node, Landmarks] = context.shared.plan(integrand, levels_of)
        self.anchors = {
            level: anchor if level is OUTERMOST else context.plain(fixed_limit(level))
            for level in self.levels
        }
        self._extremes = ends.mantissa.min(), ends.mantissa.max()
        self._limits = {*self._extremes, *(start.mantissa[0] for start in self.anchors.values())}
        # Where an integrand may be singular, each with the uncertainty of its place.
        self.roots = {self.A.zero: self.A.zero}
        for marks in self.levels.values():
            for place, _, error in map(context.plain, marks.roots):
                if error[0] < self.A.inf:
                    known = (*self._limits, *(root for root in self.roots if root))
                    same = (y for y in known if abs(y - place[0]) <= 2 * error[0])
                    self.roots[next(same, place[0])] = error[0]

    @property
    def is_defined(self) -> bool:
        return all(anchor.error[0] < self.A.inf for anchor in self.anchors.values())

    def new_mesh(self) -> Mesh:
        low, high = min(self._limits), max(self._limits)
        points = sorted(self._limits | {root for root in self.roots if low < root < high})
        self.index = {point: i for i, point in enumerate(points)}
        # For each level the breakpoints at its left end, its anchor and its right end.
        self.needed = {OUTERMOST: [self.index[y] for y in self._extremes]}
        for level, marks in reversed(self.levels.items()):
            places = [*self.needed[level], self.index[self.anchors[level].mantissa[0]]]
            self.needed[level] = [min(places), places[-1], max(places)]
            for inner in marks.inner:
                self.needed.setdefault(inner, []).extend(self.needed[level])
        return Mesh(np.array(points, dtype=self.A.dtype), self.A)

    def graded_mesh(self, is_open: Sequence[bool]) -> Mesh:
        """A new mesh that is graded towards the lower and the upper end, where these are open."""
        mesh = self.new_mesh()
        for side in (0, -1):
            while is_open[side] and not mesh.graded[self.rows(mesh)[side]]:
                pieces = np.ones(len(mesh.panels), dtype=int)
                pieces[self.rows(mesh)[side]] = 3
                mesh.split(pieces)
        return mesh

    def rows(self, mesh: Mesh) -> np.ndarray:
        """The panels between the ends."""
        low, _, high = (mesh.edge_at[i] for i in self.needed[OUTERMOST])
        return np.arange(low, high)

    def slip(self, limit: Any, error: Any) -> Any:
        """How far off a limit may be. One at a root is that root, however both were rounded."""
        return self.A.zero if limit in self.roots else error

    def uncertain_roots(self, level: Node) -> list[tuple[int, Any]]:
        """The breakpoints inside a level's stretch that are known only roughly, and how roughly."""
        low, middle, high = self.needed[level]
        places = ((self.index.get(root, low), error) for root, error in self.roots.items() if error)
        return [(i, error) for i, error in places if low < i < high and i != middle]
