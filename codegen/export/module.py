"""A source file: the function, a function for each integral, and the runtime that they call."""

from __future__ import annotations

import re
import textwrap
from abc import abstractmethod
from collections.abc import Sequence
from importlib import resources
from typing import ClassVar, NamedTuple

from codegen.export.printer import (
    Binding,
    Place,
    Printer,
    Text,
    Unsupported,
    call,
    is_transcendental,
)
from codegen.graph.nodes import Node, walk
from codegen.quadrature.layout import OUTERMOST, fixed_limit, levels_of

WIDTH = 100
# A sum that loses more than this hands over to the integral; with no integral, it is NaN.
LOSS_WITH_FALLBACK, LOSS_ALONE = 1e3, 1e5
_LOCAL_NAMES = "y at inner given lower upper levels roots result redo by_quadrature"
_SOLUTION_NAMES = ("own_model", "own_pull", "own_sink")  # plainer words are left to users
SOLUTION_ARGUMENTS = ["own_end", "other_end", "own_value", "own_slope", "own_unit", "own_place"]
_NUMBERED = re.compile(r"(integral|integrand|solution|equation|part|known|outer|argument)_\d.*")


class Level(NamedTuple):
    name: str
    start: str
    integrand: str
    node: Node


class Integral(NamedTuple):
    """What a language needs to write the function for one integral."""

    name: str
    parameters: list[str]
    known: dict[str, str]  # constant integrals within it, by name
    roots: list[Text]
    levels: list[Level]


class Solution(NamedTuple):
    """The same for one solution of u'' + pull u' = sink u."""

    name: str
    parameters: list[str]
    pull: str
    sink: str
    roots: list[Text]
    order: int
    is_open: str  # 0 or 1 for its own end, and for the other


class Module(Printer):
    runtime_file: ClassVar[str]
    keywords: ClassVar[frozenset[str]]
    definition: ClassVar[re.Pattern[str]]  # finds the names that a block of the runtime defines

    def __init__(self, names: Sequence[str], function: str) -> None:
        source = resources.files(__package__).joinpath(self.runtime_file).read_text("utf-8")
        self._blocks = [block.strip() for block in source.split("\n\n\n")[1:]]
        defined = {name for block in self._blocks for name in self._defined_in(block)}
        used = set(re.findall(r"\w+", " ".join(self.functions.values())))
        self.reserved = (
            self.keywords
            | defined
            | used
            | {*_LOCAL_NAMES.split(), *_SOLUTION_NAMES, *SOLUTION_ARGUMENTS}
        )
        self.function, self.parts = function, list[str]()
        self._written: dict[object, str] = {}
        safe: list[str] = []
        for slot, name in enumerate(names):
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name) or _NUMBERED.fullmatch(name):
                name = f"argument_{slot + 1}"
            elif name in self.reserved or re.match(r"[A-Z][A-Z_]", name):  # it may be a macro
                name += "_"
            while name in safe:
                name += "_"
            safe.append(name)
        super().__init__(safe)

    def is_free(self, name: str) -> bool:
        """Whether the function can have this name."""
        return name not in self.reserved and not _NUMBERED.fullmatch(name)

    def _defined_in(self, block: str) -> list[str]:
        found = (match.group(match.lastindex or 0) for match in self.definition.finditer(block))
        return [name for names in found for name in names.split(", ")]

    def runtime(self, code: str) -> list[str]:
        """The blocks of the runtime that `code` needs, directly or not."""
        chosen: list[str] = []
        words = self._words(code)
        for block in reversed(self._blocks):  # each comes after those that it uses
            if words.intersection(self._defined_in(block)):
                chosen.insert(0, block)
                words |= self._words(block)
        return chosen

    @staticmethod
    def _words(code: str) -> set[str]:
        return set(re.findall(r"\w+", re.sub(r'(?s)""".*?"""|/\*.*?\*/|#[^\n]*', "", code)))

    def source(self, title: str, first: Node, second: Node | None, conditions: list[Node]) -> str:
        """The file for the form `first`, with `second` for where that cancels or overflows."""
        fallback = None
        if first.integrates:
            value = self.text(first, Place({}, wide=True, loss=LOSS_ALONE)).plain
        elif second is not None and is_transcendental(first):
            value = self._guarded(first, Place({}, arrays=True, loss=LOSS_WITH_FALLBACK))
            fallback = self.text(second, Place({}, wide=True)).plain
        else:
            value = self.text(first, Place({}, arrays=True, loss=LOSS_ALONE))
        tests = [self.text(condition, Place({}, arrays=True)) for condition in conditions]
        valid = self.logic("and", tests) if len(tests) > 1 else tests[0] if tests else None
        closed, slow = (None, value) if first.integrates else (value, fallback)
        return self.assemble(title, valid, closed, slow)

    def _guarded(self, node: Node, place: Place) -> Text:
        if node.op == "piecewise":
            return self.branches(node, [self._guarded(arg, place) for arg in node.args[::2]], place)
        text = self.text(node, place)
        return text if node.is_leaf else call("in_range", text)

    def _parameters(self, node: Node) -> list[str]:
        return [self.name(slot) for slot in sorted(node.slots)]

    def _integral(self, node: Node, place: Place) -> Text:
        if node.data not in self._written:
            name = self._written[node.data] = f"integral_{len(self._written) + 1}"
            self.parts.append(self.write_integral(self._describe(name, node.data)))
        arguments = [self.plain(limit, place) for limit in node.args]
        arguments += map(Text, self._parameters(node.data))
        return self.invoke(self._written[node.data], arguments, place)

    def _solution(self, node: Node, place: Place) -> Text:
        equation, order = node.data, int(node.op == "solution_slope")
        if (key := (equation, order)) not in self._written:
            name = self._written[key] = f"solution_{len(self._written) + 1}"
            parts = list(equation.args[:2])
            if any(part.integrates for part in parts):
                raise Unsupported(
                    "Cannot export a solution whose model holds an integral. Use lambdify instead."
                )
            pull, sink = (self.plain(part, Place({}, arrays=True)).code for part in parts)
            roots, parameters = self._roots(parts, Place({})), self._parameters(equation)
            self.parts.append(
                self.write_solution(
                    Solution(
                        name,
                        parameters,
                        pull,
                        sink,
                        roots,
                        order,
                        "{:d}, {:d}".format(*equation.data[1:3]),
                    )
                )
            )
        arguments = [self.plain(part, place) for part in node.args]
        return self.invoke(
            self._written[key], [*arguments, *map(Text, self._parameters(equation))], place
        )

    _solution_slope = _solution

    def _bind(self, node: Node, place: Place) -> Text:
        slot, held = node.data
        if held not in self._written:
            name = self._written[held] = f"part_{len(self._written) + 1}"
            body = self.text(held, Place({}, wide=True)).wide
            self.parts.append(self.write_part(name, self._parameters(held), body))
        arguments = [Text("y" if s == slot else self.name(s)) for s in sorted(held.slots)]
        return self.invoke(self._written[held], arguments, place)

    def _describe(self, name: str, integrand: Node) -> Integral:
        levels = levels_of(integrand)
        bodies = [integrand if level is OUTERMOST else level.data for level in levels]
        names: dict[Node, str] = {}
        known: dict[str, str] = {}
        for node in walk(*bodies, into_integrals=False):
            if node.op == "integral" and not node.varies:
                text = self.text(node, Place(names, wide=True)).code
                names[node] = f"known_{len(known) + 1}"
                known[names[node]] = text
        scalars, written = Place(dict(names)), []
        for k, (level, body) in enumerate(zip(levels, bodies, strict=True)):
            start = "lower" if level is OUTERMOST else self.plain(fixed_limit(level), scalars).code
            text = self.text(body, Place(names, wide=True, arrays=True)).wide.code
            written.append(Level(f"integrand_{name[9:]}_{k + 1}", start, text, body))
            forward = level is OUTERMOST or level.args[1].varies
            names[level] = f"inner[{k}]" if forward else f"times(wide_of(-1), inner[{k}])"
        roots = self._roots(bodies, scalars)
        return Integral(name, self._parameters(integrand), known, roots, written)

    def _roots(self, integrands: list[Node], place: Place) -> list[Text]:
        """Where the integrands may have a kink, a singularity or a narrow bump."""
        roots = []
        for node in walk(*integrands, into_integrals=False):
            if node.op == "line":
                roots.append(self.plain(node.args[3], place))
            elif not node.is_cumulative and any(arg.op == "variable" for arg in node.args):
                roots.append(Text("0.0"))
            if node.op == "polynomial" and len(node.args) == 4 and not _is_zero(node.args[2]):
                b, a = (self.plain(c, place).within(Binding.ATOM) for c in node.args[2:])
                roots.append(Text(f"-{b}/(2*{a})"))
        return list(dict.fromkeys(roots)) or [Text("0.0")]

    @abstractmethod
    def invoke(self, name: str, arguments: list[Text], place: Place) -> Text: ...
    @abstractmethod
    def write_integral(self, integral: Integral) -> str: ...
    @abstractmethod
    def write_solution(self, solution: Solution) -> str: ...
    @abstractmethod
    def write_part(self, name: str, parameters: list[str], body: Text) -> str: ...
    @abstractmethod
    def assemble(
        self, title: str, valid: Text | None, closed: Text | None, slow: Text | None
    ) -> str:
        """The whole file. `slow` is used where there is no `closed` form, or that is NaN."""


def _is_zero(node: Node) -> bool:
    return node.op == "constant" and node.data == 0


def wrapped(line: str, indent: int) -> str:
    """A statement, broken at spaces if it is long."""
    return textwrap.fill(
        line,
        WIDTH,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 4),
        break_long_words=False,
        break_on_hyphens=False,
    )
