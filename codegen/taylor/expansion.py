"""The nodes of a graph as series on one panel."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, reduce
from operator import add, or_
from typing import TYPE_CHECKING, Any

from codegen.graph.nodes import Node
from codegen.numbers.balls import Ball, arb, arb_poly, ball, bits_of, precision, spread
from codegen.taylor import functions
from codegen.taylor.equations import Equation
from codegen.taylor.panels import Stretch
from codegen.taylor.series import Factored, Series, Unsuited

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

SOLUTIONS = ("solution", "solution_slope")
VANISHED = 100  # e-folds for each working bit, below which an exponential is only bounded
LOG_VAST = 600.0  # short of overflow
_SIGNS = {"==": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}
_POLYNOMIALS = ("variable", "line", "polynomial")
_CONDITIONS = ("compare", "and", "or", "not")
_EXPANDED = (
    *_POLYNOMIALS,
    *("add", "multiply", "whole_power", "power", "exp", "log"),
    *("abs", "sign", "floor", "piecewise"),
)


def varying_parts(root: Node, seen: set[Node] | None = None) -> Iterator[Node]:
    """The nodes that are expanded for this one, operands first; not those of inner integrands."""
    seen = set() if seen is None else seen
    if root.varies and root not in seen:
        seen.add(root)
        for arg in (*root.args, *(root.data.args if root.op in SOLUTIONS else ())):
            yield from varying_parts(arg, seen)
        yield root


def has_series(root: Node) -> bool:
    """Whether every part of this integrand or equation can be expanded."""

    def is_known(node: Node) -> bool:
        if node.op == "integral":
            return node.is_cumulative and has_series(node.data)
        if node.op == "function":
            return functions.is_known(node.data[0], [arg.varies for arg in node.args])
        if node.op in SOLUTIONS:
            *fixed, x = node.args
            is_plain = not any(part.integrates for part in varying_parts(node.data))
            return is_plain and x.op == "variable" and not any(arg.varies for arg in fixed)
        return node.op in (*_CONDITIONS, "equation") or node.op in _EXPANDED

    return all(map(is_known, varying_parts(root)))


class Constants:
    """The parts of an integrand that do not vary, as balls."""

    def __init__(self, context: Evaluation) -> None:
        self.context, self._balls = context, dict[Node, Ball]()

    def __getitem__(self, node: Node) -> Ball:
        if node not in self._balls:
            value, _, error = self.context.plain(node)
            with precision(bits_of(self.context.A.digits)):
                self._balls[node] = ball(value[0], error[0])
        return self._balls[node]

    def holds(self, condition: Node) -> bool:
        holds, doubt = self.context.value(condition)
        if doubt.any():
            raise Unsuited("a condition is in doubt")
        return bool(holds.all())


class Expansion:
    """Values are asked for inside `active()`. `solve` expands the solutions of equations."""

    def __init__(
        self,
        panel: Stretch,
        bits: int,
        terms: int,
        constants: Constants,
        solve: Callable[[Node, Expansion], tuple[Any, Any]] | None = None,
    ) -> None:
        self.panel, self.bits, self.terms, self.constants = panel, bits, terms, constants
        self.values: dict[Node, Factored] = {}
        self._solve, self._solved = solve, dict[Any, tuple[Any, Any]]()
        self._powers: dict[int, Series] = {}

    def active(self) -> AbstractContextManager[None]:
        return precision(self.bits, self.terms)

    def value(self, node: Node) -> Factored:
        if not node.varies:
            return self._number(self.constants[node])
        if node not in self.values:
            self.values[node] = getattr(self, f"_{node.op}")(node)
        return self.values[node]

    def plain(self, node: Node) -> Any:
        return self.value(node).plain()

    def keep(self, nodes: set[Node]) -> None:
        """Forget all other values: at 1,000 digits each takes a megabyte."""
        self.values = {node: value for node, value in self.values.items() if node in nodes}
        self._powers.clear()
        self._solved.clear()
        for mantissa, _ in self.values.values():
            mantissa.slim()

    @cached_property
    def jacobian(self) -> Factored:
        scale = Series.of([self.panel.unit * self.panel.line()[1]])
        return Factored(scale, self._log_power(1) if self.panel.graded else None)

    def lifted(self, series: Series) -> Any:
        """As the kind of series that this panel has."""
        return series

    def edges(self) -> tuple[Ball, Ball]:
        """t at the left edge and at the right."""
        return arb(-1), arb(1)

    def local(self, anchor: Ball, offset: Ball) -> Ball:
        return self.panel.local(self.panel.coordinate(anchor, offset))

    def equation(self, node: Node) -> Equation:
        """In the panel's own coordinate."""
        lead, pull, sink = self.cleared(node)
        return Equation(lead, pull.plus(-self.panel.line()[1]) if self.panel.graded else pull, sink)

    def cleared(self, equation: Node) -> tuple[Any, Any, Any]:
        """The common denominator of an equation, and the numerators of its pull and sink in t."""
        (pull, sink), below = self._over_one_denominator(equation.args[:2])
        pull, sink = pull.times(self.jacobian), sink.times(self.jacobian).times(self.jacobian)
        return self._times_powers(self._number(arb(1)), below).plain(), pull.plain(), sink.plain()

    def _fraction(self, node: Node) -> tuple[Factored, Counter[Node]]:
        """A numerator, and the power of each polynomial that it is to be divided by."""
        if node.varies and not self.panel.graded:
            if node.op == "whole_power" and node.data < 0 and node.args[0].op in _POLYNOMIALS:
                return self._number(arb(1)), Counter({node.args[0]: -node.data})
            if node.op == "multiply":
                above, below = zip(*map(self._fraction, node.args), strict=True)
                return reduce(Factored.times, above), sum(below, Counter())
            if node.op == "add":
                terms, common = self._over_one_denominator(node.args)
                return Factored(reduce(add, (term.plain() for term in terms))), common
        return self.value(node), Counter()

    def _over_one_denominator(self, nodes: Sequence[Node]) -> tuple[list[Factored], Counter[Node]]:
        fractions = [*map(self._fraction, nodes)]
        common = reduce(or_, (below for _, below in fractions))
        return [self._times_powers(above, common - below) for above, below in fractions], common

    def _times_powers(self, value: Factored, powers: Counter[Node]) -> Factored:
        factors = (self.value(node).whole_power(k) for node, k in powers.items())
        return reduce(Factored.times, factors, value)

    def _number(self, number: Ball) -> Factored:
        return Factored(self.lifted(Series.of([number])))

    def _within(self, bound: float) -> Factored:
        return Factored(self.lifted(Series.within(bound)))

    def _log_power(self, k: int) -> Series:
        """On a graded panel, the log of the k-th power of the offset in its unit."""
        if k not in self._powers:
            self._powers[k] = Series.of([k * part for part in self.panel.line()])
        return self._powers[k]

    def _in_powers(self, coefficients: list[Ball]) -> Factored:
        """A polynomial in y. Where graded, the power of the offset that leads is taken out."""
        panel, (centre, half) = self.panel, self.panel.line()
        y = [panel.anchor + panel.unit * centre, panel.unit * half]
        inner = arb_poly([panel.anchor, panel.unit] if panel.graded else y)
        terms = reduce(lambda total, c: total * inner + c, coefficients[::-1], arb_poly()).coeffs()
        if not panel.graded:
            return Factored(Series.of(terms))
        powers = [k for k, term in enumerate(terms) if not term.is_zero()]
        if centre < 0:  # a root that cannot be told from the anchor is the anchor
            while powers and terms[powers[0]].contains(0):
                del powers[0]
        if not powers:
            return Factored(Series.of([]))
        lead = powers[0 if centre < 0 else -1]
        others = (self._log_power(k - lead).exp().times(terms[k]) for k in powers if k != lead)
        return Factored(
            sum(others, Series.of([terms[lead]])), self._log_power(lead) if lead else None
        )

    def _variable(self, node: Node) -> Factored:
        return self._in_powers([arb(0), arb(1)])

    def _line(self, node: Node) -> Factored:
        return self._in_powers([self.constants[arg] for arg in node.args[1:3]])

    def _polynomial(self, node: Node) -> Factored:
        return self._in_powers([self.constants[arg] for arg in node.args[1:]])

    def _add(self, node: Node) -> Factored:
        return Factored(reduce(add, map(self.plain, node.args)))

    def _multiply(self, node: Node) -> Factored:
        factors = sorted(map(self.value, node.args), key=lambda f: f.mantissa.length())
        return reduce(Factored.times, factors)

    def _whole_power(self, node: Node) -> Factored:
        return self.value(node.args[0]).whole_power(node.data)

    def _power(self, node: Node) -> Factored:
        base, exponent = node.args
        if exponent.varies:
            return self._number(arb(1))._replace(
                exponent=self.value(base).log() * self.plain(exponent)
            )
        return self.value(base).power(self.constants[exponent])

    def _exp(self, node: Node) -> Factored:
        mantissa, exponent = self.value(node.args[0])
        if self.panel.graded and exponent and mantissa.centre < 0:
            # A power of the offset may span too much for a series, and still be plainly vast.
            least = mantissa.least() + float(
                (exponent.centre - exponent.swing + spread(exponent.defect)).lower()
            )
            if least > math.log(VANISHED * self.bits):
                return self._within(-math.exp(min(least, LOG_VAST)))
        return self._number(arb(1))._replace(exponent=self.plain(node.args[0]))

    def _log(self, node: Node) -> Factored:
        return Factored(self.value(node.args[0]).log())

    def _function(self, node: Node) -> Factored:
        return Factored(functions.function(node.data[0], [*map(self.plain, node.args)]))

    def sign_of(self, series: Series) -> int | None:
        return series.sign()

    def _abs(self, node: Node) -> Factored:
        mantissa, exponent = self.value(node.args[0])
        if (sign := self.sign_of(mantissa)) is None:
            return self._within(mantissa.bound)._replace(exponent=exponent)
        return Factored(mantissa.times(arb(sign)), exponent)

    def _sign(self, node: Node) -> Factored:
        sign = self.sign_of(self.value(node.args[0]).mantissa)
        return self._within(0.0) if sign is None else self._number(arb(sign))

    def _floor(self, node: Node) -> Factored:
        if self.sign_of(self.value(node.args[1]).mantissa) is None:
            return self._within(math.inf)
        return Factored(Series.of([self.plain(node.args[0]).centre.floor()]))

    def _piecewise(self, node: Node) -> Factored:
        for branch, condition in zip(node.args[::2], node.args[1::2], strict=True):
            if (holds := self.holds(condition)) is None:
                break
            if holds:
                return self.value(branch)
        return self._within(math.inf)

    def holds(self, node: Node) -> bool | None:
        """Whether a condition holds on the panel; None if that cannot be told."""
        if not node.varies:
            return self.constants.holds(node)
        if node.op == "compare":
            sign = self.sign_of(self.plain(node.args[0]) - self.plain(node.args[1]))
            return None if sign is None else sign in _SIGNS[node.data]
        parts = [self.holds(arg) for arg in node.args]
        if None in parts:
            return None
        return {"and": all(parts), "or": any(parts), "not": not parts[0]}[node.op]

    def _pair(self, node: Node) -> tuple[Any, Any]:
        assert self._solve is not None
        if (key := (node.data, node.args)) not in self._solved:
            self._solved[key] = self._solve(node, self)
        return self._solved[key]

    def _solution(self, node: Node) -> Factored:
        return Factored(self._pair(node)[0])

    def _solution_slope(self, node: Node) -> Factored:
        return Factored(self._pair(node)[1]).times(self.jacobian.whole_power(-1))
