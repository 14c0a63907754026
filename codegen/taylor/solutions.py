"""The solutions of equations inside an integrand, as series on its panels."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers.balls import arb, precision
from codegen.numbers.scaled import Scaled
from codegen.quadrature.solutions import solver_key
from codegen.taylor.ends import EndExpansion
from codegen.taylor.expansion import Expansion
from codegen.taylor.fundamental import SURVEYED_DEPTH, Point, SeriesFundamental
from codegen.taylor.series import Series

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation


class Solutions:
    def __init__(self, context: Evaluation) -> None:
        self.context = context

    def _solver(self, node: Node) -> tuple[SeriesFundamental, Decimal]:
        """And the point where u is 1. Values outside the integral share the solver."""
        context, A = self.context, self.context.A
        *numbers, unit = (context.plain(arg).mantissa[0] for arg in node.args[:-1])
        parameters = [context.arguments[slot].mantissa[0] for slot in sorted(node.data.slots)]
        solvers, key = context.shared.solvers, solver_key(node, A, numbers + parameters)
        if key not in solvers:
            ends = Scaled(np.array(numbers[:2], dtype=object), None, A.full(2, A.zero))
            solvers[key] = SeriesFundamental(node.data, ends, (numbers[2], numbers[3]), context)
        return solvers[key], unit

    def cover(self, node: Node, edges: list[Point], units: list[float]) -> None:
        """Prepare a solution between two points, which lie on rays with these units."""
        solver, unit = self._solver(node)
        anchors, offsets = (np.array([*map(float, column)]) for column in zip(*edges, strict=True))
        reach = np.clip(offsets / units, math.exp(-SURVEYED_DEPTH), math.exp(SURVEYED_DEPTH))
        solver.surveyed(anchors, reach * units, unit, 0)
        solver.states(edges, unit)

    def expand(self, node: Node, expansion: Expansion) -> tuple[Any, Any]:
        """u and du/dt on a panel."""
        (solver, unit), panel = self._solver(node), expansion.panel
        if isinstance(expansion, EndExpansion):
            found = solver.expanded_on_end(expansion)
            if found[-1].is_unknown:
                return found[-1], found[-1]
            with precision(solver.effort.bits):
                (state,) = solver.states([(panel.anchor, panel.unit * expansion.inland)], unit)
            u = solver.fitted(expansion, found, state)
            return u, u.slope()
        equation = expansion.equation(node.data)
        if equation.stiffness() > solver.max_stiffness:
            return Series.within(math.inf), Series.within(math.inf)
        with precision(solver.effort.bits):
            ((value, slope),) = solver.states([(panel.anchor, panel.offset(arb(0)))], unit)
        return equation.solution(value, slope * panel.jacobian(arb(0)))
