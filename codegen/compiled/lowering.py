"""Nodes of a graph as instructions. What has none becomes an unknown value."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp

from codegen.compiled.functions import IN_C_LIBRARY
from codegen.graph.nodes import Node

_SCALED = ("exp", "exp_in_tails", "erfcx", "running", "solution")
_KEEPS_SCALE = ("add", "multiply", "reciprocal", "negate", "absolute", "branch", "spread")
_WITH_INSTRUCTION = ("sin", "cos", "tanh", "erfcx", *IN_C_LIBRARY)
LARGEST_ROOTED_POWER = 8  # in halves. A higher one could overflow in a tail, so it goes by exp


class Value(NamedTuple):
    register: int
    is_scaled: bool  # whether its exponent may be other than 0


@dataclass(slots=True)
class Step:
    name: str
    target: Value
    operands: tuple[Value | int, ...]
    value: float = 0.0
    error: float = 0.0
    users: int = 0


class Lowering(ABC):
    """A list of instructions, in which equal ones are one."""

    is_on_mesh: bool

    def __init__(self, new_register: Callable[[], int]) -> None:
        self.new_register = new_register
        self.steps: list[Step] = []
        self._emitted: dict[Any, Value] = {}

    @abstractmethod
    def constant(self, value: float, error: float = 0.0) -> Value: ...
    @abstractmethod
    def _lowered(self, node: Node) -> Value: ...

    def emit(self, name: str, *operands: Value | int, value: float = 0, error: float = 0) -> Value:
        key = (name, operands, value, error)
        if key not in self._emitted:
            inherits = name in _KEEPS_SCALE and any(getattr(o, "is_scaled", 0) for o in operands)
            target = self._emitted[key] = Value(self.new_register(), inherits or name in _SCALED)
            self.steps.append(Step(name, target, operands, value, error))
        return self._emitted[key]

    def value(self, node: Node) -> Value:
        if node not in self._emitted:
            self._emitted[node] = self._lowered(node)
        return self._emitted[node]

    def by_operation(self, node: Node) -> Value:
        return getattr(self, f"_{node.op}")(node)

    def plain(self, a: Value) -> Value:
        return self.emit("plain", a) if a.is_scaled else a

    def saturated(self, a: Value) -> Value:
        return self.emit("saturated", a) if a.is_scaled else a

    def add(self, a: Value, b: Value) -> Value:
        return self.emit("add" if a.is_scaled or b.is_scaled else "add_plain", a, b)

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add(a, self.negate(b))

    def multiply(self, a: Value, b: Value) -> Value:
        return self.emit("multiply", a, b)

    def negate(self, a: Value) -> Value:
        return self.emit("negate", a)

    def exp(self, a: Value) -> Value:
        return self.emit("exp_in_tails" if self.is_on_mesh else "exp", self.saturated(a))

    def raised(self, a: Value, power: int) -> Value:
        if power < 0:
            return self.raised(self.emit("reciprocal", a), -power)
        if power == 1:
            return a
        half = self.raised(a, power // 2)
        square = self.multiply(half, half)
        return self.multiply(square, a) if power % 2 else square

    def less(self, a: Value, b: Value, *, is_exact: bool = False) -> Value:
        """On a mesh a condition changes only at breakpoints, so it is never in doubt."""
        sides = [self.plain(side) for side in (a, b)]
        if self.is_on_mesh:
            sides = [self.saturated(side) for side in (a, b)]
        if is_exact or self.is_on_mesh:
            sides = [self.emit("trusted", side) for side in sides]
        return self.emit("less", *sides)

    def below(self, x: Value, bound: float, yes: Value, no: Value) -> Value:
        """One of two formulas that both hold near the bound."""
        condition = self.less(self.saturated(x), self.constant(bound), is_exact=True)
        return self.emit("branch", condition, yes, no)

    def both(self, conditions: list[Value]) -> Value:
        if not conditions:
            return self.constant(1.0)
        return reduce(lambda a, b: self.emit("both", a, b), conditions)

    def contrary(self, condition: Value) -> Value:
        return self.emit("contrary", condition)

    def either(self, conditions: list[Value]) -> Value:
        return self.contrary(self.both([*map(self.contrary, conditions)]))

    def _add(self, node: Node) -> Value:
        return reduce(self.add, map(self.value, node.args))

    def _multiply(self, node: Node) -> Value:
        first, *others = node.args
        if first.op == "constant" and first.data == -1:
            return self.negate(reduce(self.multiply, map(self.value, others)))
        return reduce(self.multiply, map(self.value, node.args))

    def _whole_power(self, node: Node) -> Value:
        return self.raised(self.value(node.args[0]), node.data)

    def _power(self, node: Node) -> Value:
        base, power = self.value(node.args[0]), node.args[1]
        halves = 2 * power.data if power.op == "constant" else sp.nan
        if halves.is_Integer and 0 < abs(halves) <= LARGEST_ROOTED_POWER and not base.is_scaled:
            return self.raised(self.emit("sqrt", base), int(halves))
        return self.exp(self.multiply(self.emit("log", base), self.value(power)))

    def _exp(self, node: Node) -> Value:
        return self.exp(self.value(node.args[0]))

    def _log(self, node: Node) -> Value:
        return self.emit("log", self.value(node.args[0]))

    def _abs(self, node: Node) -> Value:
        return self.emit("absolute", self.value(node.args[0]))

    def _sign(self, node: Node) -> Value:
        x, zero = self.value(node.args[0]), self.constant(0.0)
        return self.subtract(self.less(zero, x), self.less(x, zero))

    def _truth(self, node: Node) -> Value:
        return self.constant(float(node.data))

    def _compare(self, node: Node) -> Value:
        a, b = map(self.value, node.args)
        is_exact = all(arg.is_leaf for arg in node.args)  # distinct inputs never round to one
        sides = {"<": [(a, b)], ">=": [(a, b)], ">": [(b, a)], "<=": [(b, a)]}
        strict = [
            self.less(*pair, is_exact=is_exact) for pair in sides.get(node.data, [(a, b), (b, a)])
        ]
        differs = strict[0] if len(strict) == 1 else self.either(strict)
        return differs if node.data in ("<", ">", "!=") else self.contrary(differs)

    def _and(self, node: Node) -> Value:
        return self.both([*map(self.value, node.args)])

    def _or(self, node: Node) -> Value:
        return self.either([*map(self.value, node.args)])

    def _not(self, node: Node) -> Value:
        return self.contrary(self.value(node.args[0]))

    def _piecewise(self, node: Node) -> Value:
        result = self.constant(math.nan, math.inf)
        for piece, condition in zip(node.args[-2::-2], node.args[::-2], strict=True):
            value = self.value(piece)
            is_always = condition.op == "truth" and condition.data
            result = (
                value if is_always else self.emit("branch", self.value(condition), value, result)
            )
        return result

    def _function(self, node: Node) -> Value:
        name, operands = node.data[0], [self.value(arg) for arg in node.args]
        if name in _WITH_INSTRUCTION:
            return self.emit(name, self.plain(operands[0]))
        return COMPOSED[name](self, *operands)


def _expm1(on: Lowering, x: Value) -> Value:
    near, far = on.emit("small_expm1", on.saturated(x)), on.add(on.exp(x), on.constant(-1.0))
    return on.below(on.emit("absolute", x), 1.0, near, far)


def _sinh(on: Lowering, x: Value) -> Value:
    return on.multiply(on.subtract(_expm1(on, x), _expm1(on, on.negate(x))), on.constant(0.5))


def _cosh(on: Lowering, x: Value) -> Value:
    return on.multiply(on.add(on.exp(x), on.exp(on.negate(x))), on.constant(0.5))


def _tan(on: Lowering, x: Value) -> Value:
    return on.multiply(on.emit("sin", on.plain(x)), on.raised(on.emit("cos", on.plain(x)), -1))


def _erfc(on: Lowering, x: Value) -> Value:
    size = on.emit("absolute", on.plain(x))
    tail = on.multiply(on.emit("erfcx", size), on.exp(on.negate(on.raised(x, 2))))
    return on.below(x, 0.0, on.subtract(on.constant(2.0), tail), tail)


def _erf_between(on: Lowering, u: Value, v: Value) -> Value:
    """erf(v) - erf(u), from whichever side has the smaller terms."""
    upper = on.subtract(_erfc(on, u), _erfc(on, v))
    lower = on.subtract(_erfc(on, on.negate(v)), _erfc(on, on.negate(u)))
    middle = on.subtract(on.emit("erf", on.plain(v)), on.emit("erf", on.plain(u)))
    centre = on.add(u, v)
    return on.below(centre, -1.0, lower, on.below(centre, 1.0, middle, upper))


COMPOSED: dict[str, Callable[..., Value]] = {
    function.__name__[1:]: function
    for function in (_expm1, _sinh, _cosh, _tan, _erfc, _erf_between)
}


def has_instructions(node: Node) -> bool:
    """For this operation, given its operands."""
    if node.op == "function":
        return node.data[0] in COMPOSED or node.data[0] in _WITH_INSTRUCTION
    if node.op == "integral":
        return node.is_cumulative or not node.varies
    if node.op in ("solution", "solution_slope"):
        *fixed, x = node.args
        is_fixed = not any(part.varies for part in fixed) and (x.op == "variable" or not x.varies)
        return is_fixed and not node.data.integrates
    simple = ("constant", "argument", "variable", "line", "polynomial", "equation")
    return node.op in simple or hasattr(Lowering, f"_{node.op}")
