"""A graph as a whole plan for the engine."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from codegen.compiled import records
from codegen.compiled.codes import CODES
from codegen.compiled.engine import AT_POINT, engine
from codegen.compiled.groups import OnMesh, TooManyLevels
from codegen.compiled.lowering import Lowering, Step, Value, has_instructions
from codegen.compiled.tracing import Record, padded
from codegen.graph.nodes import VALUES_ON_MESH, Node
from codegen.numbers.arithmetic import DOUBLES

MAX_GUARDS = 8  # ways to reach an integral through branches; with more it is always computed

Path = tuple[tuple[Node, bool], ...]  # conditions, and whether each holds


@cache
def _layout(kind: Any) -> struct.Struct:
    kinds = (name for name, _ in kind.fields.values())
    return struct.Struct(
        "=" + "".join("d" if k == "Real" else "qq" if "[" in k else "q" for k in kinds)
    )


class Memory:
    """Records at fixed addresses, for as long as this lives."""

    def __init__(self) -> None:
        self._buffers: list[Any] = []

    def _kept(self, rows: Iterable[bytes]) -> tuple[int, int]:
        data = b"".join(rows)
        self._buffers.append(buffer := ctypes.create_string_buffer(data))
        return ctypes.addressof(buffer), ctypes.addressof(buffer) + len(data)

    def table(self, kind: Any, rows: Iterable[dict[str, Any]]) -> tuple[int, int]:
        """Its first address and the one after its last. A field that is left out is 0."""

        def packed(row: dict[str, Any]) -> bytes:
            words: list[Any] = []
            for name in kind.fields:
                value = row.get(name, 0)
                words += value if isinstance(value, tuple) else [value]
            return _layout(kind).pack(*words)

        return self._kept(map(packed, rows))

    def record(self, kind: type[Record], **fields: Any) -> int:
        return self.table(kind, [fields])[0]

    def instructions(self, steps: Iterable[Step], users: int = 0) -> tuple[int, int]:
        def packed(step: Step) -> bytes:
            operands = [
                getattr(operand, "register", operand) for operand in (*step.operands, 0, 0, 0)
            ]
            head = CODES[step.name], users or step.users, step.target.register
            return _layout(records.Instruction).pack(*head, *operands[:3], step.value, step.error)

        return self._kept(map(packed, steps))


class Points(Lowering):
    """The instructions that run once for each point.

    Integrals and solutions whose inputs are ready at the same stage are one group, on one mesh.
    """

    is_on_mesh = False

    def __init__(self, roots: Sequence[Node]) -> None:
        self.memory, self.registers_size = Memory(), padded(records.Frame.size)
        super().__init__(self._new_register)
        self.mesh_size = 0
        self._possible: dict[Node, bool] = {}
        self._stages: dict[Node, int] = {}
        self._paths: dict[Node, dict[Path, None]] = {}
        self._read: dict[Node, Value] = {}
        for root in roots:
            self._visit(root, ())

    def _new_register(self) -> int:
        self.registers_size += records.Register.size
        return self.registers_size - records.Register.size

    @staticmethod
    def _parts(node: Node) -> tuple[Node, ...]:
        if node.op == "equation":
            return node.args[:2]
        return (*node.args, node.data) if node.op in VALUES_ON_MESH else node.args

    def is_possible(self, node: Node) -> bool:
        """Whether it has a value at some points at least."""
        if node not in self._possible:
            if node.op == "piecewise":
                possible = any(map(self.is_possible, node.args[::2]))
            elif node.op in ("and", "or"):
                possible = any(map(self.is_possible, node.args))
            else:
                possible = has_instructions(node) and all(map(self.is_possible, self._parts(node)))
            self._possible[node] = possible
        return self._possible[node]

    def _visit(self, node: Node, path: Path) -> None:
        """Note the branches by which each integral is reached, as it may diverge in the others."""
        paths = self._paths.setdefault(node, {})
        if path in paths or () in paths or not (node.integrates and self.is_possible(node)):
            return
        path = path if len(paths) < MAX_GUARDS else ()
        paths[path] = None
        if node.op != "piecewise":
            for part in self._parts(node):
                self._visit(part, path)
            return
        for piece, condition in zip(node.args[::2], node.args[1::2], strict=True):
            self._visit(condition, path)
            is_known = not (condition.varies or condition.integrates or condition.op == "truth")
            self._visit(piece, (*path, (condition, True)) if is_known else path)
            path = (*path, (condition, False)) if is_known else path

    def guard(self, node: Node) -> Value:
        """Where a branch that holds this node may be taken."""

        def holds(condition: Node, wanted: bool) -> Value:
            return self.value(condition) if wanted else self.contrary(self.value(condition))

        ways = [self.both([holds(*test) for test in path]) for path in self._paths[node]]
        return ways[0] if len(ways) == 1 else self.either(ways)

    @staticmethod
    def _is_reading(node: Node) -> bool:
        return node.op in VALUES_ON_MESH and not node.varies

    def _stage(self, node: Node) -> int:
        if node not in self._stages:
            parts = [part for part in self._parts(node) if part.integrates]
            self._stages[node] = max(map(self._stage, parts), default=0) + self._is_reading(node)
        return self._stages[node]

    def constant(self, value: float, error: float = 0.0) -> Value:
        return self.emit("constant", value=value, error=error)

    def _lowered(self, node: Node) -> Value:
        if not self.is_possible(node):
            return self.constant(math.nan, math.inf)
        if not self._is_reading(node):
            return self.by_operation(node)
        if node not in self._read:
            readings = [
                other for other, paths in self._paths.items() if paths and self._is_reading(other)
            ]
            group = OnMesh(
                self, [other for other in readings if self._stage(other) == self._stage(node)]
            )
            self.emit("group", group.record())
            self._read |= group.targets
            self.mesh_size = max(self.mesh_size, group.memory_size)
        return self._read[node]

    def _constant(self, node: Node) -> Value:
        number = node.data
        if number.is_Integer and abs(number.p) < 2**53:
            return self.constant(float(number.p))
        with DOUBLES.active():
            return self.constant(*map(float, DOUBLES.constant(number)))

    def _argument(self, node: Node) -> Value:
        return self.emit("argument", node.data)


class Wanted(NamedTuple):
    """An output. It is NaN where a condition may fail, or its relative error may be larger."""

    value: Node
    conditions: list[Node]
    tolerance: float
    log: bool


class Plan:
    def __init__(self, arguments: int, wanted: Sequence[Wanted], points: Points) -> None:
        for index, (node, conditions, tolerance, log) in enumerate(wanted):
            is_valid = points.both([*map(points.value, conditions)])
            value = points.emit("log", points.value(node)) if log else points.value(node)
            points.emit("finish", value, is_valid, index, value=tolerance, error=float(log))
        self.fields = {
            "arguments": arguments,
            "outputs": len(wanted),
            "registers_size": points.registers_size,
            "memory_size": points.registers_size + points.mesh_size,
            "instructions": points.memory.instructions(points.steps, users=1),
        }
        self._memory = points.memory
        # Takes the addresses of the rows of arguments and of results, and how many there are.
        self.run = partial(engine().at_points, points.memory.record(records.Plan, **self.fields))


def plan_for(arguments: int, wanted: Sequence[Wanted]) -> Plan | None:
    """None if the engine can compute no output, or the formulas are too large for it."""
    roots = [[output.value, *output.conditions] for output in wanted]
    with suppress(TooManyLevels, RecursionError):
        points = Points([node for nodes in roots for node in nodes])
        if any(all(map(points.is_possible, nodes)) for nodes in roots):
            return Plan(arguments, wanted, points)
    return None


def chained(plans: Sequence[Plan], last_resort: Callable[..., float]) -> tuple[Any, int]:
    """A C function that tries each plan at one point, and the address to call it with."""
    callback = AT_POINT(lambda count, values, _: last_resort(*values[:count]))
    if not plans:
        return callback, ctypes.addressof(callback)  # any address but NULL, which numba refuses
    memory, address = Memory(), 0
    resort = ctypes.cast(callback, ctypes.c_void_p).value
    for plan in reversed(plans):
        address = memory.record(records.Plan, **plan.fields, otherwise=address, last_resort=resort)
    function: Any = AT_POINT(engine().address("at_point"))
    function.owns = memory, plans, callback
    return function, address
