"""Integrals and equations that share one mesh, as the records that the engine reads."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from codegen.compiled import records
from codegen.compiled.lowering import Lowering, Step, Value
from codegen.compiled.records import MAX_LEVELS
from codegen.compiled.tracing import CACHE_LINE, WIDTH, Record, padded
from codegen.graph.nodes import Node, walk
from codegen.quadrature.landmarks import landmarks
from codegen.quadrature.layout import fixed_limit

if TYPE_CHECKING:
    from codegen.compiled.plan import Points

Fields = dict[str, Any]


class TooManyLevels(Exception):
    """More integrands than one mesh has bits for."""


@dataclass(eq=False)
class _Level:
    fields: Fields
    depth: int
    runnings: dict[Value, tuple[Fields, int]] = field(default_factory=dict)  # by anchor
    address: int = 0


class OnMesh(Lowering):
    """The instructions of a group's integrands. What does not vary comes from `points`."""

    is_on_mesh = True

    def __init__(self, points: Points, readings: list[Node]) -> None:
        super().__init__(points.new_register)
        self._points, self._memory = points, points.memory
        self._levels: dict[Any, _Level] = {}
        self._shared: dict[Value, None] = {}
        self._roots = {points.constant(0.0): None}
        self._made_by: dict[int, Step] = {}
        self._inner = {
            self._key(node)
            for reading in readings
            for node in walk(reading.data)
            if node.varies and node.op in ("integral", "solution", "solution_slope")
        }
        self.panel_size = padded(records.Panel.size)
        self.targets = {node: Value(self.new_register(), True) for node in readings}
        self._readings = [self._reading(node) for node in readings]

    def constant(self, value: float, error: float = 0.0) -> Value:
        return self._spread(self._points.constant(value, error))

    def _spread(self, value: Value) -> Value:
        self._shared[value] = None
        return self.emit("spread", value)

    def _fixed(self, node: Node) -> Value:
        """The plain value of what does not vary, which must then be the same for the whole mesh."""
        value = self._points.plain(self._points.value(node))
        self._shared[value] = None
        return value

    def _lowered(self, node: Node) -> Value:
        if not (node.varies and self._points.is_possible(node)):
            return self._spread(self._points.value(node))
        return self.by_operation(node)

    def _variable(self, node: Node) -> Value:
        return self.emit("variable")

    def _line(self, node: Node) -> Value:
        return self.emit("line", *(self._fixed(part).register for part in node.args[1:]))

    def _polynomial(self, node: Node) -> Value:
        coefficients = self._places(map(self._fixed, node.args[:0:-1]))
        return self.emit(
            "polynomial", self._memory.record(records.Polynomial, coefficients=coefficients)
        )

    def _integral(self, node: Node) -> Value:
        value = self.emit("running", self._running(node))
        return value if node.args[1].varies else self.negate(value)

    def _solution(self, node: Node) -> Value:
        return self.emit("solution", self._running(node), int(node.op == "solution_slope"))

    _solution_slope = _solution

    def _places(self, values: Any) -> tuple[int, int]:
        return self._memory.table(records.Place, [{"register": v.register} for v in values])

    def _cell(self, kind: type[Record]) -> int:
        """Cells with vectors start on a line of the cache."""
        start = padded(self.panel_size) if kind.size > CACHE_LINE else self.panel_size
        self.panel_size = start + kind.size
        return start

    @staticmethod
    def _key(node: Node) -> Any:
        return node.data if node.op == "integral" else (node.data, *node.args[:4])

    def _level(self, node: Node) -> _Level:
        key, body = self._key(node), node.data
        if key in self._levels:
            return self._levels[key]
        marks, is_integral = landmarks(body), node.op == "integral"
        needed = (
            [self.value(body)]
            if is_integral
            else [self.saturated(self.value(part)) for part in body.args[:2]]
        )
        fields: Fields = (
            {"integrand": needed[0].register} if is_integral else self._equation(node, *needed)
        )
        for name, watched in (("switch", marks.switches), ("bump", marks.bumps)):
            needed += [self.emit(name, self.saturated(self.value(part))) for part in watched]
        self._roots |= dict.fromkeys(map(self._fixed, marks.roots))
        inner = [
            part
            for part in walk(body, into_integrals=False)
            if part.varies and part.op in ("integral", "solution", "solution_slope")
            if self._points.is_possible(part)
        ]
        if len(self._levels) == MAX_LEVELS:
            raise TooManyLevels
        bit = 1 << len(self._levels)
        for value in needed:
            self._use(value, bit)
        dependences = [
            {
                "running": self._running(part),
                "register": self.value(part).register,
                "cell": self._cell(records.Gain),
                "in_exponent": marks.inner.get(part, False),
            }
            for part in inner
        ]
        fields |= {
            "bit": bit,
            "cell": self._cell(records.IntegrandCell if is_integral else records.EquationCell),
            "stretch": self.new_register(),
            "is_inner": key in self._inner,
            "dependences": self._memory.table(records.Dependence, dependences),
        }
        depth = max((self._level(part).depth + 1 for part in inner), default=0)
        address = self._memory.record(records.Level, **fields)
        self._levels[key] = _Level(fields, depth, address=address)
        return self._levels[key]

    def _equation(self, node: Node, pull: Value, sink: Value) -> Fields:
        ends = (self._fixed(part).register for part in node.args[:4])
        return {
            "integrand": pull.register,
            "sink": sink.register,
            **dict(zip(("way", "start_is_open", "stop_is_open"), node.data.data, strict=True)),
            **dict(zip(("start", "stop", "start_value", "start_slope"), ends, strict=True)),
        }

    def _use(self, value: Value, bit: int) -> None:
        """Note that a level needs the instructions that lead to this value."""
        if value.register not in self._made_by:
            self._made_by.update((step.target.register, step) for step in self.steps)
        step = self._made_by[value.register]
        if not step.users & bit:
            step.users |= bit
            for operand in step.operands if step.name != "spread" else ():
                if isinstance(operand, Value):
                    self._use(operand, bit)

    def _running(self, node: Node) -> int:
        level = self._level(node)
        anchor = self._fixed(fixed_limit(node) if node.op == "integral" else node.args[4])
        if anchor not in level.runnings:
            fields = {
                "level": level.address,
                "anchor": anchor.register,
                "cell": self._cell(records.Carry),
            }
            level.runnings[anchor] = fields, self._memory.record(records.Running, **fields)
        return level.runnings[anchor][1]

    def _reading(self, node: Node) -> Fields:
        points, limits = self._points, node.args[-2:]
        lower, upper = (points.plain(points.value(limit)).register for limit in limits)
        return {
            "level": self._level(node).address,
            "running": 0 if node.op == "integral" else self._running(node),
            "order": node.op == "solution_slope",
            "lower": lower,
            "upper": upper,
            "guard": points.guard(node).register,
            "target": self.targets[node].register,
            "stretch": self.new_register(),
            "ties_are_exact": all(limit.is_leaf for limit in limits),
        }

    def _pass(self, levels: list[_Level]) -> Fields:
        runnings = [fields for level in levels for fields, _ in level.runnings.values()]
        return {
            "bits": sum(level.fields["bit"] for level in levels),
            "levels": self._memory.table(records.Level, [level.fields for level in levels]),
            "runnings": self._memory.table(records.Running, runnings),
        }

    @property
    def memory_size(self) -> int:
        limits = 2 * WIDTH * len(self._readings)
        breakpoints = (limits + len(self._shared) + 1) * records.Breakpoint.size
        return breakpoints + CACHE_LINE + records.MAX_PANELS * padded(self.panel_size)

    def record(self) -> int:
        memory, levels = self._memory, sorted(self._levels.values(), key=lambda level: level.depth)
        depths = range(levels[-1].depth + 1)
        passes = [
            self._pass([level for level in levels if level.depth == depth]) for depth in depths
        ]
        return memory.record(
            records.Group,
            panel_size=padded(self.panel_size),
            innermost=passes[0]["bits"],
            shared=self._places(self._shared),
            roots=self._places(self._roots),
            prologue=memory.instructions([s for s in self.steps if s.name == "spread"], users=1),
            instructions=memory.instructions([s for s in self.steps if s.name != "spread"]),
            passes=memory.table(records.Pass, passes),
            outermost_first=memory.table(records.Level, [level.fields for level in levels[::-1]]),
            readings=memory.table(records.Reading, self._readings),
        )
