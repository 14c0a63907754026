"""The coefficients of u'' + pull u' = (sink + s weight) u at the nodes of a mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.quadrature.bases import faintest
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.rule import Rule

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation


class Table(NamedTuple):
    """A row for each panel, whose coordinate t runs from -1 to 1.

    With g = du/dy the equation is du/dt = stretch g, dg/dt = -pull g + (sink + s weight) u.
    """

    stretch: Array  # dy/dt
    pull: Array
    sink: Array
    weight: Array
    bend: Array  # d log(stretch)/dt
    noise: Array  # the relative error of the others

    @classmethod
    def of(cls, equation: Node, mesh: Mesh, context: Evaluation, rule: Rule) -> Table:
        A, (points, jacobian) = rule.A, mesh.nodes(rule)
        on_mesh, shape = context.on(points, A), jacobian.mantissa.shape
        pull, sink, weight = (
            scaled.plain(scaled.multiply(on_mesh.value(node), jacobian, A), A).spread(shape, A)
            for node in equation.args
        )
        noise = sum(
            part.error.max(axis=1) / np.maximum(abs(part.mantissa).max(axis=1), least)
            for part, least in ((pull, A.one), (sink, faintest(rule)), (weight, A.tiny))
        )
        bend = A.array((mesh.right - mesh.left) * mesh.graded / 2) * A.log(2 * A.one)
        return cls(jacobian.mantissa, pull.mantissa, sink.mantissa, weight.mantissa, bend, noise)

    def take(self, rows: np.ndarray | slice) -> Table:
        return Table(*(part[rows] for part in self))

    def floats(self, A: Arithmetic) -> Table:
        return Table(*map(A.floats, self))

    def mirrored(self) -> Table:
        """The same equation in -y."""
        stretch, pull, sink, weight = (part[::-1, ::-1] for part in self[:4])
        return Table(stretch, -pull, sink, weight, -self.bend[::-1], self.noise[::-1])

    @property
    def damping(self) -> Array:
        """P, where the equation in t is u'' + P u' = Q u."""
        return self.pull - self.bend[:, None]

    def stiffness(self, rates: Array) -> Array:
        """Q, with an axis for the rates s before that of the nodes."""
        sink, weight, stretch = (part[:, None] for part in (self.sink, self.weight, self.stretch))
        return (sink + rates[:, None] * weight) * stretch

    def sampled(self) -> Table:
        """A few nodes of each panel, which are enough for decisions."""
        order = self.pull.shape[1]
        picks = [0, order // 3, order // 2, 2 * order // 3, -1]
        return Table._make([*(part[:, picks] for part in self[:4]), self.bend, self.noise])

    def gaps(self, rates: np.ndarray) -> np.ndarray:
        """The difference of the two local exponents, whose real part is not negative."""
        return np.sqrt(self.damping[:, None] ** 2 + 4 * self.stiffness(rates) + 0j)

    def growth(self, A: Arithmetic) -> Array:
        """The mean slope of log(weight × stretch) on each panel."""
        mass = self.weight * self.stretch
        return A.log(mass[:, -1] / mass[:, 0]) / 2
