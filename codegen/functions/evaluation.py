"""Evaluates the nodes of a graph over arrays, in any arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from codegen.functions.series import gaussian_series
from codegen.graph import registry
from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, Arithmetic
from codegen.numbers.scaled import Scaled
from codegen.quadrature.limits import groups, integrate, on_mesh
from codegen.quadrature.mesh import Points
from codegen.quadrature.solutions import oscillates, solve
from codegen.special import bounded as special
from codegen.spectral.evaluators import eigenvalue, transient
from codegen.taylor import evaluators as taylor

_RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(slots=True)
class Shared:
    """What the evaluations of one call have in common."""

    memo: dict[Any, Any] = field(default_factory=dict)  # depends on the formula alone
    exhausted: bool = False  # an integral ran out of panels, so more digits would not help
    solvers: dict[Any, Any] = field(default_factory=dict)  # of equations, with their meshes
    panels: int = 0  # of the largest mesh
    exponent_range: float = 0.0  # of the integrands: how small a true result could well be
    by_series: bool = False  # integrals and solutions are expanded, not meshed
    unsuited: str = ""  # why series could not give one of them

    def plan(self, node: Any, make: Callable[[Any], Any]) -> Any:
        if node not in self.memo:
            self.memo[node] = make(node)
        return self.memo[node]


class Evaluation:
    """Values at given arguments: flat arrays of one length, or of length 1.

    On the `points` of a mesh the arguments are all single, and `parent` holds what does not vary.
    """

    def __init__(self, A: Arithmetic, arguments: dict[int, Scaled], shared: Shared) -> None:
        self.A, self.arguments, self.shared = A, arguments, shared
        self.points: Points | None = None
        self.parent: Evaluation | None = None
        self._values: dict[Node, Any] = {}

    def on(self, points: Points, A: Arithmetic) -> Evaluation:
        child = Evaluation(A, self.arguments, self.shared)
        child.points, child.parent = points, self
        return child

    def subset(self, index: Any, slots: Iterable[int]) -> Evaluation:
        arguments = {slot: self.arguments[slot] for slot in slots}
        for slot, value in arguments.items():
            if value.mantissa.size > 1:
                error = value.error[index] if value.error.size > 1 else value.error
                arguments[slot] = Scaled(value.mantissa[index], None, error)
        return Evaluation(self.A, arguments, self.shared)

    def fixed(self, point: int, slots: frozenset[int]) -> Evaluation:
        """An evaluation in which these arguments have their values at one point."""
        whole = self.parent or self
        if whole.A is self.A and all(self.arguments[slot].mantissa.size == 1 for slot in slots):
            return whole
        return self.subset([point], slots)

    def remember(self, node: Node, value: Scaled) -> None:
        self._values[node] = value

    def plain(self, node: Node) -> Scaled:
        return scaled.plain(self.value(node), self.A)

    def value(self, node: Node) -> Any:
        """A Scaled; for a condition, where it holds and where that is in doubt."""
        if node in self._values:
            return self._values[node]
        if self.parent is not None and not node.varies:
            if self.parent.A is self.A:
                return self.parent.value(node)
            with self.parent.A.active():  # so that a root is the same number at every stage
                return self.parent.value(node)
        if node.slots or node.varies or node.integrates:
            value = self._compute(node)
        elif (value := self.shared.memo.get((node, self.A))) is None:
            value = self.shared.memo[node, self.A] = self._compute(node)
        self._values[node] = value
        return value

    def _compute(self, node: Node) -> Any:
        value = getattr(self, f"_{node.op}")(node)
        if self.points is None and node.op in ("exp", "function", "power", "whole_power", "log"):
            return self._distrust(node, value)
        return value

    def _distrust(self, node: Node, value: Scaled) -> Scaled:
        """A first-order error bound says nothing once an operand has no correct digit."""
        if node.op == "whole_power" and node.data > 0:
            return value
        operand, A = self.value(node.args[-1 if node.op == "function" else 0]), self.A
        size = abs(operand.mantissa)
        if node.op in ("exp", "function"):
            size = np.maximum(size, A.one if operand.exponent is None else A.exp(-operand.exponent))
        lost = 4 * operand.error > size
        if node.op == "power":
            lost = lost & (self.value(node.args[1]).mantissa < 0)
        return value._replace(error=np.where(lost, A.inf, value.error)) if lost.any() else value

    def _constant(self, node: Node) -> Scaled:
        A, number = self.A, node.data
        value, error = A.constant(number)
        return Scaled(A.full(1, value), None, A.full(1, error))

    def _vast(self, node: Node) -> Scaled:
        """A rational number outside the range of doubles."""
        return special.pointwise(lambda mp: mp.mpf(node.data.p) / node.data.q, [], self.A)

    def _argument(self, node: Node) -> Scaled:
        return self.arguments[node.data]

    def _variable(self, node: Node) -> Scaled:
        assert self.points is not None
        anchor, offset = self.points
        y = anchor + offset.mantissa
        return Scaled(y, None, offset.error + self.A.unit * np.minimum(abs(y), abs(anchor) * 8))

    def _line(self, node: Node) -> Scaled:
        assert self.points is not None
        A, (anchor, offset), root = self.A, self.points, self.plain(node.args[3])
        if not abs(root.mantissa[0]) + root.error[0] < A.inf:  # the slope vanishes
            return self._polynomial(node, 3)
        gap = anchor - root.mantissa
        at_root = abs(gap) <= 2 * root.error
        distance = np.where(at_root, A.zero, gap) + offset.mantissa
        slip = np.where(at_root, A.zero, root.error + A.unit * abs(gap))
        line = Scaled(distance, None, offset.error + slip)
        return scaled.multiply(line, self.plain(node.args[2]), A)

    def _polynomial(self, node: Node, stop: int | None = None) -> Scaled:
        y, *coefficients = map(self.plain, node.args[:stop])
        return scaled.polynomial(y, coefficients, self.A)

    def _add(self, node: Node) -> Scaled:
        return reduce(lambda a, b: scaled.add(a, b, self.A), map(self.value, node.args))

    def _multiply(self, node: Node) -> Scaled:
        return reduce(lambda a, b: scaled.multiply(a, b, self.A), map(self.value, node.args))

    def _whole_power(self, node: Node) -> Scaled:
        return scaled.whole_power(self.value(node.args[0]), node.data, self.A)

    def _power(self, node: Node) -> Scaled:
        return scaled.power(self.value(node.args[0]), self.value(node.args[1]), self.A)

    def _exp(self, node: Node) -> Scaled:
        return scaled.exp(self.value(node.args[0]), self.A)

    def _log(self, node: Node) -> Scaled:
        return scaled.log(self.value(node.args[0]), self.A)

    def _abs(self, node: Node) -> Scaled:
        value = self.value(node.args[0])
        return value._replace(mantissa=abs(value.mantissa))

    def _sign(self, node: Node) -> Scaled:
        value = self.value(node.args[0])
        return self._step(self.A.sign(self._snapped(value)), abs(value.mantissa), value.error)

    def _floor(self, node: Node) -> Scaled:
        A, value = self.A, self.plain(node.args[0])
        whole = A.floor(value.mantissa if A.hardware else value.mantissa + value.error)
        clearance = np.minimum(value.mantissa - whole, whole + 1 - value.mantissa)
        return self._step(whole, clearance, value.error)

    def _snapped(self, value: Scaled) -> Any:
        """In decimals, the last resort, what cannot be told from 0 is 0."""
        if self.A.hardware or self.points is not None:
            return value.mantissa
        return np.where(abs(value.mantissa) <= value.error, self.A.zero, value.mantissa)

    def _step(self, level: Any, clearance: Any, error: Any) -> Scaled:
        A = self.A
        doubtful = (level != level) | ~A.finite(error)
        if A.hardware and self.points is None:
            doubtful = doubtful | ((clearance <= error) & (error > 0))
        return Scaled(level, None, np.where(doubtful, A.inf, A.zero))

    def _function(self, node: Node) -> Scaled:
        return special.function(node.data, [self.value(arg) for arg in node.args], self.A)

    def _sympy(self, node: Node) -> Scaled:
        return special.by_sympy(node.data, [self.value(arg) for arg in node.args], self.A)

    def _truth(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        return np.array([node.data]), np.array([False])

    def _compare(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        A, (a, b), relation = self.A, map(self.value, node.args), _RELATIONS[node.data]
        if all(arg.is_leaf for arg in node.args):  # distinct inputs never round to one number
            return relation(a.mantissa, b.mantissa), np.array([False])
        gap = scaled.add(a, b.negated(), A)
        same_infinity = (a.mantissa == b.mantissa) & ~A.finite(a.mantissa) & (a.error == b.error)
        gap = scaled.select(same_infinity & (a.error == 0), scaled.filled(1, A.zero, A), gap, A)
        sign = self._step(self._snapped(gap), abs(gap.mantissa), gap.error)
        doubt = sign.error > 0
        if node.integrates:  # an integral that has not settled may be infinite, or anything
            vague = [~(side.error * 100 <= abs(side.mantissa)) for side in (a, b)]
            undecided = ~A.finite(gap.mantissa) | (sign.mantissa == 0)
            doubt = doubt | (undecided & (vague[0] | vague[1]))
        return relation(sign.mantissa, A.zero), doubt

    def _and(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        return self._all([self.value(arg) for arg in node.args])

    def _or(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        fails, doubt = self._all([(~holds, doubt) for holds, doubt in map(self.value, node.args)])
        return ~fails, doubt

    def _not(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        holds, doubt = self.value(node.args[0])
        return ~holds, doubt

    @staticmethod
    def _all(conditions: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        holds = reduce(operator.and_, (holds for holds, _ in conditions))
        may_hold = reduce(operator.and_, (holds | doubt for holds, doubt in conditions))
        return holds, may_hold & reduce(operator.or_, (doubt for _, doubt in conditions))

    def _piecewise(self, node: Node) -> Scaled:
        return self._branches(node.args)

    def _branches(self, args: tuple[Node, ...]) -> Scaled:
        """Off a mesh, a branch is evaluated only at the points that take it."""
        A = self.A
        if not args:
            return scaled.filled(1, A.nan, A)
        holds, doubt = self.value(args[1])
        if holds.all():
            value = self.value(args[0])
        elif not holds.any():
            value = self._branches(args[2:])
        elif self.points is not None:
            value = scaled.select(holds, self.value(args[0]), self._branches(args[2:]), A)
        else:
            value, slots = scaled.filled(holds.shape, A.nan, A), self.arguments
            value.put(holds, self.subset(holds, slots).value(args[0]), A)
            value.put(~holds, self.subset(~holds, slots)._branches(args[2:]), A)
        return value._replace(error=np.where(doubt, A.inf, value.error)) if doubt.any() else value

    def _integral(self, node: Node) -> Scaled:
        return integrate(node, self, taylor.integral if self.shared.by_series else on_mesh)

    def _solution(self, node: Node) -> Scaled:
        return (taylor.solution if self.shared.by_series else solve)(node, self, 0)

    def _solution_slope(self, node: Node) -> Scaled:
        return (taylor.solution if self.shared.by_series else solve)(node, self, 1)

    def _oscillates(self, node: Node) -> Scaled:
        return oscillates(node, self)

    def _eigenvalue(self, node: Node) -> Scaled:
        return eigenvalue(node, self)

    def _transient(self, node: Node) -> Scaled:
        return transient(node, self)

    def _series(self, node: Node) -> Scaled:
        return gaussian_series(node, self)

    def _bind(self, node: Node) -> Scaled:
        (slot, held), y = node.data, self.value(node.args[0])
        flat = Scaled(y.mantissa.ravel(), None, y.error.ravel())
        value = Evaluation(self.A, self.arguments | {slot: flat}, self.shared).value(held)
        value = value.spread(flat.mantissa.shape, self.A)
        return Scaled(*(part.reshape(y.mantissa.shape) for part in value))

    def _slope(self, node: Node) -> Scaled:
        """Central differences at two steps, which shrink as the digits rise."""
        A, (function, by) = self.A, node.args
        at = self.value(by)
        share = A.exp(A.log(A.full(1, A.unit)) / 3)
        step = np.where(at.mantissa == 0, A.one, abs(at.mantissa)) * share

        def moved(steps: int) -> Scaled:
            there = scaled.exact(at.mantissa + steps * step, A)
            there = there._replace(error=at.error + A.unit * abs(there.mantissa))
            return Evaluation(A, self.arguments | {by.data: there}, self.shared).value(function)

        def difference(steps: int) -> Scaled:
            rise = scaled.add(moved(steps), moved(-steps).negated(), A)
            return scaled.plain(
                scaled.multiply(rise, scaled.exact(1 / (2 * steps * step), A), A), A
            )

        fine, coarse = difference(1), difference(2)
        return fine._replace(error=fine.error + abs(fine.mantissa - coarse.mantissa))

    def _registered(self, node: Node) -> Scaled:
        A, (function, fixed, symbols) = self.A, node.data
        evaluators = registry.evaluators(function)
        assert evaluators is not None
        count = len(symbols)

        def given(numbers: Any) -> tuple[Any, ...]:
            values = dict(zip(symbols, map(special.exactly, numbers), strict=True))
            return tuple(part.xreplace(values) for part in fixed)

        def precisely(*arrays: Any) -> Scaled:
            def at(mp: Any, *numbers: Any) -> Any:
                return tuple(evaluators.precise(given(numbers[:count]), mp, *numbers[count:]))

            return special.pointwise(at, arrays, A)

        def in_doubles(*arrays: Any) -> Scaled:
            shape = np.broadcast(*arrays).shape
            flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
            result = scaled.filled(len(flat[0]), A.nan, A)
            for group in groups(flat[:count]) if count else [np.arange(len(flat[0]))]:
                numbers = [A.to_mp(array[group[0]], A.mp) for array in flat[:count]]
                parts = evaluators.doubles(given(numbers), *(a[group] for a in flat[count:]))
                result.put(group, Scaled(*parts), A)
            return Scaled(*(part.reshape(shape) for part in result))

        operands = [self.plain(arg) for arg in node.args]
        return special.with_slopes(in_doubles if A is DOUBLES else precisely, operands, A)
