"""The panel that reaches a regular singular end, finite or not. Its t is 0 there, and 1 inland."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

from codegen.graph.nodes import Node
from codegen.numbers.balls import Ball, arb, arb_poly
from codegen.taylor import functions
from codegen.taylor.equations import Equation
from codegen.taylor.expansion import Expansion
from codegen.taylor.panels import MAX_SHRINK, STEP_SAFETY, Stretch, Tried
from codegen.taylor.series import Factored, Series
from codegen.taylor.singular import Irregular, SingularSeries, Term, is_nothing

MAX_NARROWINGS = 12  # an end that needs a panel narrower than that has another singularity close by


class EndExpansion(Expansion):
    """The panel is a stretch that is not graded, from 0 or to infinity."""

    @cached_property
    def inland(self) -> float:
        """The coordinate of the edge at t = 1."""
        return inland(self.panel)

    @cached_property
    def _reach(self) -> Ball:
        return self.panel.unit * self.inland

    def lifted(self, series: Series) -> Any:
        return SingularSeries.of(series)

    def edges(self) -> tuple[Ball, Ball]:
        return (arb(0), arb(1)) if self.panel.right == self.inland else (arb(1), arb(0))

    def local(self, anchor: Ball, offset: Ball) -> Ball:
        t = self.panel.coordinate(anchor, offset) / self.inland
        return 1 / t if self.panel.is_infinite else t

    @cached_property
    def jacobian(self) -> Factored:
        sign, power = (-1, -2) if self.panel.is_infinite else (1, 0)
        return Factored(SingularSeries.of(Series.of([sign * self._reach]), power))

    def _in_powers(self, coefficients: list[Ball]) -> Factored:
        inner = arb_poly([self.panel.anchor, self._reach])
        terms = reduce(lambda total, c: total * inner + c, coefficients[::-1], arb_poly()).coeffs()
        power = 1 - len(terms) if self.panel.is_infinite else 0
        series = Series.of(terms[::-1] if self.panel.is_infinite else terms)
        return Factored(SingularSeries([Term(arb(power), 0, series).stripped()]))

    def _function(self, node: Node) -> Factored:
        name, operands = node.data[0], [*map(self.plain, node.args)]
        plain = [operand.regular() for operand in operands]
        if not functions.function(name, [Series.of([u.centre]) for u in plain]).is_unknown:
            return Factored(self.lifted(functions.function(name, plain)))
        if (rule := functions.by_slope(name)) is None:
            raise Irregular(f"{name} is singular at an end")
        u, parameters = operands[-1], [parameter.centre for parameter in plain[:-1]]
        start = rule.value(plain[-1].centre.mid(), *parameters)
        if not (start.is_finite() and plain[-1].centre.is_exact()):
            raise Irregular(f"{name} is singular at an end")
        return Factored((rule.slope(u, *parameters) * u.slope()).integral().plus(start))

    def _floor(self, node: Node) -> Factored:
        raise Irregular("there is a staircase at an end")

    def equation(self, node: Node) -> Equation:
        """As lead t² u'' + pull t u' = sink u."""
        lead, pull, sink = self.cleared(node)
        if lead.is_unknown:
            return Equation(*[Series.within(math.inf)] * 3)
        if self.panel.is_infinite:  # the bend of y = reach / t
            pull = pull + lead * SingularSeries.of(Series.of([2]), -1)
        power, _, series, _ = lead.single()
        pull, sink = (
            (part * SingularSeries.of(Series.of([1]), k - power)).regular()
            for k, part in ((1, pull), (2, sink))
        )
        return Equation(series, pull, sink)

    def own_solution(self, node: Node, has_no_flux: bool) -> SingularSeries:
        """The one that vanishes at the end, or that has no flux through it."""
        equation = self.equation(node)
        if equation.stiffness() == math.inf or any(part.is_unknown for part in equation):
            return self.lifted(Series.within(math.inf))
        is_flat = has_no_flux and is_nothing(equation.sink.centre / equation.lead.centre)
        return equation.frobenius(arb(0) if is_flat else equation.exponents()[0])

    def basis(self, node: Node) -> tuple[SingularSeries, SingularSeries]:
        """Two solutions. The second is by reduction of order, which brings in any logarithm."""
        first = self.own_solution(node, has_no_flux=False)
        if first.is_unknown:
            return first, first
        lead, pull, _ = self.equation(node)
        wronskian = (-SingularSeries.of(pull * lead.inverse(), -1).integral()).exp()
        return first, first * (wronskian * first.whole_power(-2)).integral()


def inland(panel: Stretch) -> float:
    return next(s for s in (panel.left, panel.right) if 0 < s < math.inf)


def narrowed(panel: Stretch, excess: float) -> tuple[Stretch, Stretch]:
    """An end panel that is too wide by this log, as a narrower one and what is left over."""
    old = inland(panel)
    end = panel.left if panel.right == old else panel.right
    factor = max(1 / MAX_SHRINK, math.floor(16 * STEP_SAFETY * math.exp(-excess)) / 16)
    new = old / factor if end else old * factor
    if abs(math.log(new)) > MAX_NARROWINGS * math.log(MAX_SHRINK):
        raise Irregular("another singularity is close to an end")
    return panel.between(end, new), panel.between(new, old)


def widest(panel: Stretch, attempt: Callable[[Stretch], tuple[Tried, float]]) -> Tried:
    """What `attempt` makes of an end panel, once that is narrow enough."""
    while True:
        found, excess = attempt(panel)
        if excess <= 0:
            return found
        panel, _ = narrowed(panel, excess)


def combined(basis: tuple[Any, Any], value: Ball, slope: Ball) -> SingularSeries:
    """The solution with this value and slope at t = 1."""
    (a, b), (c, d) = ([f.at(arb(1))[0] for f in row] for row in (basis, [u.slope() for u in basis]))
    wronskian = a * d - b * c
    weights = (value * d - slope * b) / wronskian, (slope * a - value * c) / wronskian
    return basis[0].times(weights[0]) + basis[1].times(weights[1])
