"""A source file: the function, a function for each integral, and the runtime that they call."""

from __future__ import annotations

import math
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import ClassVar, NamedTuple

from codegen.export import runtime
from codegen.export.names import ESCAPED, MARK, NUMBERED, escaped, words
from codegen.export.printer import Place, Printer, is_zero
from codegen.export.rounding import is_exact, safe_range
from codegen.export.text import Binding, Text, Unsupported, call
from codegen.graph.nodes import Node, walk
from codegen.quadrature.landmarks import landmarks
from codegen.quadrature.layout import OUTERMOST, fixed_limit, levels_of

SOLUTION_ARGUMENTS = ["own_end", "other_end", "own_value", "own_slope", "own_unit", "own_place"]
_CONDITIONS = ("compare", "truth", "and", "or", "not")


class Body(NamedTuple):
    """Values, after the parts that they share."""

    shared: dict[str, str]
    values: list[str]


class Level(NamedTuple):
    name: str
    start: str
    body: Body  # the integrand, and then what is watched
    needs: int  # the last earlier level that it uses, or -1
    watches: str  # a letter for each watched value, as the runtime describes


class Integral(NamedTuple):
    """What a language needs to write the function for one integral."""

    name: str
    parameters: list[str]
    known: dict[str, str]  # the parts that are the same at every node, by name
    roots: list[str]
    levels: list[Level]
    trails: int  # how many solutions keep their steps from node to node


class Solution(NamedTuple):
    """The same for one solution of u'' + pull u' = sink u."""

    name: str
    parameters: list[str]
    known: dict[str, str]
    roots: list[str]
    body: Body  # pull and sink
    coefficients: list[Node]  # the same, as nodes
    place: Place  # where those stand
    order: int
    is_open: str  # 0 or 1 for its own end, and for the other


class Module(Printer):
    suffix: ClassVar[str]  # of the runtime's files
    preamble: ClassVar[re.Pattern[str]]  # what those have before their definitions
    reserved: ClassVar[frozenset[str]]  # words that no function can be named
    escapes: ClassVar[frozenset[str]]  # further words that no argument is named
    definition: ClassVar[re.Pattern[str]]  # finds the names that a block of the runtime defines

    def __init__(self, names: Sequence[str], function: str) -> None:
        super().__init__(escaped(names, self.reserved | self.escapes | set(ESCAPED.split())))
        self.function, self.parts = MARK + function, list[str]()
        self._written: dict[object, str] = {}

    def is_free(self, name: str) -> bool:
        """Whether the function can have this name."""
        return name not in self.reserved and not NUMBERED.fullmatch(name)

    def blocks(self) -> list[str]:
        """The definitions of the runtime, each after those that it uses."""
        files = (resources.files(runtime) / f"{part}{self.suffix}" for part in runtime.PARTS)
        bodies = (self.preamble.sub("", file.read_text("utf-8"), count=1) for file in files)
        return [block.strip() for body in bodies for block in body.split("\n\n\n")]

    def defined_in(self, block: str) -> list[str]:
        found = (match.group(match.lastindex or 0) for match in self.definition.finditer(block))
        return [name for names in found for name in names.split(", ")]

    def runtime(self, code: str) -> list[str]:
        """The blocks of the runtime that `code` needs, directly or not."""
        chosen: list[str] = []
        used = words(code)
        for block in reversed(self.blocks()):
            if used.intersection(self.defined_in(block)):
                chosen.insert(0, block)
                used |= words(block)
        return chosen

    def source(self, title: str, first: Node, second: Node | None, conditions: list[Node]) -> str:
        """The file for the form `first`, with `second` for where that cannot be trusted."""
        arrays, scalars = Place({}, bare=True, arrays=True), Place({}, bare=True)
        tests = [self.text(condition, arrays) for condition in conditions]
        closed = slow = None
        if first.integrates:
            slow = call("trusted", self.whole_branch(first, scalars))
        elif decades := min(map(safe_range, _cases(first))):
            closed = self._in_doubles(first, arrays, decades)
            if decades < math.inf:
                names = (Text(self.name(slot)) for slot in sorted(first.slots))
                tests += [call("moderate", name, Text(f"1e{decades}")) for name in names]
        else:
            closed = self._in_doubles(first, arrays, math.inf)
            if second is not None and is_transcendental(first):
                slow = call("trusted", self.whole_branch(second, scalars))
        valid = self.logic("and", tests) if len(tests) > 1 else tests[0] if tests else None
        return self.assemble(title, valid, closed, slow)

    def _in_doubles(self, node: Node, place: Place, decades: float) -> Text:
        if node.op == "piecewise":
            values = [self._in_doubles(value, place, decades) for value in node.args[::2]]
            return self.branches(node, values, place, False)
        if safe_range(node) >= decades:
            return self.plain(node)
        return call("trusted", self.text(node, place))

    def whole_branch(self, node: Node, place: Place) -> Text:
        """A node as a function of its own if it repeats an integral, which is then done once."""
        if node.varies or not any(part.integrates for part in _repeated([node], place)):
            return self.text(node, place)
        return self._part(node, {}, place)

    def _part(self, node: Node, bound: dict[int, Text], place: Place) -> Text:
        if (key := ("part", node)) not in self._written:
            name = self._written[key] = f"part_{len(self._written) + 1}"
            body = self._body([node], Place({}))
            self.parts.append(self.write_part(name, self._parameters(node), body))
        return self.invoke(self._written[key], self._arguments(node, place, bound), place)

    def _bind(self, node: Node, place: Place) -> Text:
        slot, held = node.data
        return self._part(held, {slot: Text("y")}, place)

    def _body(self, nodes: list[Node], place: Place) -> Body:
        place, shared = place._replace(known=dict(place.known)), dict[str, str]()
        for node in _repeated(nodes, place):
            shared[name := f"shared_{len(shared) + 1}"] = self.text(node, place).code
            place.known[node] = name
        return Body(shared, [self.text(node, place).code for node in nodes])

    def _parameters(self, node: Node) -> list[str]:
        return [self.name(slot) for slot in sorted(node.slots)]

    def _arguments(self, node: Node, place: Place, bound: dict[int, Text]) -> list[Text]:
        names = [bound.get(slot, Text(self.name(slot))) for slot in sorted(node.slots)]
        return [call("exact", name) for name in names] if place.bare else names

    def _integral(self, node: Node, place: Place) -> Text:
        if node.data not in self._written:
            name = self._written[node.data] = f"integral_{len(self._written) + 1}"
            self.parts.append(self.write_integral(self._describe(name, node.data)))
        arguments = [*self._all(node.args, place), *self._arguments(node.data, place, {})]
        value = self.invoke(self._written[node.data], arguments, place)
        if all(limit.is_leaf for limit in node.args) and not all(map(is_exact, node.args)):
            # The double nearest to a constant stands for it, so the interval is truly empty.
            empty = Text(f"{arguments[0].code}.m == {arguments[1].code}.m", Binding.CONDITION)
            return self.choice(empty, Text("exact(0)"), value, place, True)
        return value

    def _solution(self, node: Node, place: Place) -> Text:
        equation, order = node.data, int(node.op == "solution_slope")
        if (key := (equation, order)) not in self._written:
            name = self._written[key] = f"solution_{len(self._written) + 1}"
            parts = list(equation.args[:2])
            if any(part.integrates for part in parts):
                raise Unsupported(
                    "Cannot export a solution whose model holds an integral. Use lambdify instead."
                )
            names, known = self._known(parts)
            solution = Solution(
                name,
                self._parameters(equation),
                known,
                self._roots(parts, Place(names)),
                self._body(parts, Place(names, arrays=True)),
                parts,
                Place(names),
                order,
                "{:d}, {:d}".format(*equation.data[1:3]),
            )
            self.parts.append(self.write_solution(solution))
        arguments = [*self._all(node.args, place), *self._arguments(equation, place, {})]
        *fixed, x = node.args
        if place.trails is None or not x.varies or any(part.varies for part in fixed):
            return self.invoke_solution(self._written[key], None, arguments, place)
        if node not in place.trails:
            place.trails.append(node)
        return self.invoke_solution(self._written[key], place.trails.index(node), arguments, place)

    _solution_slope = _solution

    def _known(self, bodies: list[Node]) -> tuple[dict[Node, str], dict[str, str]]:
        """Names for the largest parts that do not vary, and the text of each name."""
        names: dict[Node, str] = {}
        known: dict[str, str] = {}

        def visit(node: Node) -> None:
            if node.is_leaf or node.is_cumulative or node in names:
                return
            if node.varies or node.op in _CONDITIONS:
                for arg in node.args:
                    visit(arg)
            else:
                known[name := f"known_{len(known) + 1}"] = self.text(node, Place(names)).code
                names[node] = name

        for body in bodies:
            visit(body)
        return names, known

    def _describe(self, name: str, integrand: Node) -> Integral:
        levels = levels_of(integrand)
        bodies = [integrand if level is OUTERMOST else level.data for level in levels]
        names, known = self._known(bodies)
        scalars, written, trails = Place(dict(names)), [], list[Node]()
        for k, ((level, marks), body) in enumerate(zip(levels.items(), bodies, strict=True)):
            start = "lower" if level is OUTERMOST else self.text(fixed_limit(level), scalars).code
            watched = [(node, "b") for node in marks.bumps] + [(n, "z") for n in marks.switches]
            letters = "".join(kind.upper() if n in marks.endless else kind for n, kind in watched)
            place = Place(names, arrays=True, trails=trails)
            text = self._body([body, *(node for node, _ in watched)], place)
            needs = max(map(list(levels).index, marks.inner), default=-1)
            written.append(Level(f"integrand_{name[9:]}_{k + 1}", start, text, needs, letters))
            forward = level is OUTERMOST or level.args[1].varies
            names[level] = f"inner[{k}]" if forward else f"negated(inner[{k}])"
        roots = self._roots(bodies, scalars)
        return Integral(name, self._parameters(integrand), known, roots, written, len(trails))

    def _roots(self, integrands: list[Node], place: Place) -> list[str]:
        """Where the integrands may have a kink, a singularity or a narrow bump."""
        nodes = [root for integrand in integrands for root in landmarks(integrand).roots]
        roots = [Text("exact(0)"), *self._all(nodes, place)]
        for node in walk(*integrands, into_integrals=False):
            if node.op == "polynomial" and len(node.args) == 4 and not is_zero(node.args[2]):
                roots.append(
                    call("scaled", Text("-0.5"), call("over", *self._all(node.args[2:], place)))
                )
        return list(dict.fromkeys(root.code for root in roots))

    @abstractmethod
    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text: ...
    @abstractmethod
    def invoke_solution(
        self, name: str, trail: int | None, arguments: list[Text], place: Place
    ) -> Text: ...
    @abstractmethod
    def write_integral(self, integral: Integral) -> str: ...
    @abstractmethod
    def write_solution(self, solution: Solution) -> str: ...
    @abstractmethod
    def write_part(self, name: str, parameters: list[str], body: Body) -> str: ...
    @abstractmethod
    def assemble(
        self, title: str, valid: Text | None, closed: Text | None, slow: Text | None
    ) -> str:
        """The whole file. `slow` is used where there is no `closed` form, or that is NaN."""


def is_transcendental(node: Node) -> bool:
    return any(part.op in ("exp", "log", "power", "function") for part in walk(node))


def _cases(node: Node) -> Iterator[Node]:
    if node.op != "piecewise":
        yield node
    for value in node.args[::2] if node.op == "piecewise" else ():
        yield from _cases(value)


def _repeated(nodes: list[Node], place: Place) -> list[Node]:
    """The values that `nodes` need more than once whichever case holds, each after its parts."""
    uses, order = Counter[Node](), list[Node]()

    def visit(node: Node) -> None:
        if node.is_leaf or node.op == "variable" or node in place.known:
            return
        uses[node] += 1
        if node.op == "whole_power" and node.varies and node.integrates:  # it is multiplied out
            visit(node.args[0])
        if uses[node] == 1:
            for arg in node.args if node.op != "piecewise" else ():
                visit(arg)
            order.append(node)

    for node in nodes:
        visit(node)
    return [node for node in order if uses[node] > 1 and node.op not in _CONDITIONS]
