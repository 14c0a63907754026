"""Nodes of a graph as expressions in Python or C: in plain doubles, or carrying their error."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import ClassVar, NamedTuple

import sympy as sp

from codegen.export import rounding
from codegen.export.names import MARK
from codegen.export.text import Binding, Text, Unsupported, call, negative, product, total
from codegen.graph.nodes import Node

_NOT_EXPORTED = {
    "sympy": "a sum or a complex number",
    "series": "a series",
    "slope": "a derivative that is taken by differences",
    "eigenvalue": "a numerical eigenvalue",
    "vast": "a number beyond doubles",
    "registered": "this function of time",
    "transient": "this function of time",
}
# Functions that the runtime bounds by a formula of their own.
_BOUNDED = ("expm1", "sin", "cos", "tanh", "cosh", "sinh", "atan2")


class Place(NamedTuple):
    """Where an expression stands."""

    known: dict[Node, str]  # nodes that have a name here
    bare: bool = False  # whether arguments are doubles, as in the exported function itself
    arrays: bool = False  # whether values are arrays, in Python
    trails: list[Node] | None = None  # collects the solutions that an integral needs at its nodes


class Printer(ABC):
    functions: ClassVar[dict[str, str]]  # by the graph's name for the function
    infinity: ClassVar[str]
    nan: ClassVar[str]

    def __init__(self, names: Sequence[str]) -> None:
        self.names = [MARK + name for name in names]
        # Whether a condition that rounding leaves open makes the value NaN. The cases of a Result
        # meet where they change over, so there either will do.
        self.doubts_ties = False

    @abstractmethod
    def whole(self, number: int) -> str: ...
    @abstractmethod
    def raised(self, base: Text, exponent: int) -> Text: ...
    @abstractmethod
    def series_parameters(self, items: list[Text]) -> Text: ...
    @abstractmethod
    def logic(self, op: str, parts: list[Text]) -> Text: ...
    @abstractmethod
    def choice(self, condition: Text, yes: Text, no: Text, place: Place, wide: bool) -> Text: ...
    @abstractmethod
    def applied(self, name: str, arguments: list[Text]) -> Text: ...
    @abstractmethod
    def whole_branch(self, node: Node, place: Place) -> Text: ...

    def name(self, slot: int) -> str:
        return self.names[slot] if slot < len(self.names) else f"outer_{slot - len(self.names) + 1}"

    def number(self, number: sp.Expr) -> Text:
        if number.is_extended_negative:
            return negative(self.number(-number))
        if number.is_Rational and max(number.p, number.q) < 10**15:
            if number.q == 1:
                return Text(self.whole(number.p))
            return Text(f"{self.whole(number.p)}/{number.q}", Binding.PRODUCT)
        value = rounding.double(number)
        return Text({"inf": self.infinity, "nan": self.nan}.get(repr(value), repr(value)))

    def plain(self, node: Node) -> Text:
        """A formula that has a `safe_range`, in doubles."""
        if node.is_leaf:
            return self.number(node.data) if node.op == "constant" else Text(self.name(node.data))
        if node.op == "add":
            return total([self.plain(arg) for arg in node.args])
        if node.op in ("multiply", "whole_power"):
            above, below = list[Text](), list[Text]()
            for factor in node.args if node.op == "multiply" else [node]:
                base, k = (
                    (factor.args[0], factor.data) if factor.op == "whole_power" else (factor, 1)
                )
                text = self.plain(base) if abs(k) == 1 else self.raised(self.plain(base), abs(k))
                (above if k > 0 else below).append(text)
            return above[0] if len(above) == 1 and not below else product(above, below)
        name = node.data[0] if node.op == "function" else "sqrt" if node.op == "power" else node.op
        return call(self.functions[name], self.plain(node.args[0]))

    def text(self, node: Node, place: Place) -> Text:
        """A node as a number with an error, or as a condition."""
        if node in place.known:
            return Text(place.known[node])
        if node.op == "registered" and hasattr(node.data[0], "why_not_exported"):
            raise Unsupported(node.data[0].why_not_exported)
        if node.op in _NOT_EXPORTED or not hasattr(self, f"_{node.op}"):
            what = _NOT_EXPORTED.get(node.op, "this formula")
            raise Unsupported(f"Cannot export {what}. Use lambdify instead.")
        return getattr(self, f"_{node.op}")(node, place)

    def _all(self, nodes: Sequence[Node], place: Place) -> list[Text]:
        return [self.text(node, place) for node in nodes]

    def _constant(self, node: Node, place: Place) -> Text:
        return call("exact" if rounding.is_double(node.data) else "rounded", self.number(node.data))

    def _argument(self, node: Node, place: Place) -> Text:
        name = Text(self.name(node.data))
        return call("exact", name) if place.bare else name

    def _variable(self, node: Node, place: Place) -> Text:
        return Text("y")

    def _line(self, node: Node, place: Place) -> Text:
        _, constant, slope, root = node.args
        line = self._times(slope, call("distance", Text("at"), self.text(root, place)), place)
        if slope.op == "constant":
            return line
        level = Text(f"{self.text(slope, place).code}.m == 0", Binding.CONDITION)
        rest = call("plus", self.text(constant, place), self._times(slope, Text("y"), place))
        return self.choice(level, rest, line, place, True)

    def _polynomial(self, node: Node, place: Place) -> Text:
        """By Horner's rule."""
        y, *lower, leading = node.args
        result = self._times(leading, self.text(y, place), place)
        for k, coefficient in reversed(list(enumerate(lower))):
            if not is_zero(coefficient):
                result = call("plus", result, self.text(coefficient, place))
            if k:
                result = call("times", result, Text("y"))
        return result

    def _times(self, factor: Node, other: Text, place: Place) -> Text:
        if not rounding.is_power_of_two(factor):
            return call("times", self.text(factor, place), other)
        if abs(factor.data) == 1:
            return other if factor.data == 1 else call("negated", other)
        return call("scaled", self.number(factor.data), other)

    def _add(self, node: Node, place: Place) -> Text:
        def joined(first: Text, term: Text) -> Text:
            if term.code.startswith("negated("):
                return call("minus", first, Text(term.code.removeprefix("negated(")[:-1]))
            return call("plus", first, term)

        return reduce(joined, self._all(node.args, place))

    def _multiply(self, node: Node, place: Place) -> Text:
        """Running integrals come last, so that each meets the whole of its weight."""
        running: list[Node] = []
        for arg in filter(_is_running, node.args):
            running += [*arg.args] * arg.data if arg.op == "whole_power" and arg.data > 0 else [arg]
        rest = [arg for arg in node.args if not _is_running(arg)]
        below = [a for a in rest if a.op == "whole_power" and a.data < 0 and a not in place.known]
        above = [arg for arg in rest if arg not in below]
        if not above:
            result = self.text(running.pop(), place) if running else Text("exact(1)")
        else:
            result = self.text(above.pop(), place)
        for factor in reversed(above):
            result = self._times(factor, result, place)
        for divisor in below:
            result = call("over", result, self._power_of(divisor, place))
        for factor in running:
            result = call("weighted", self.text(factor, place), result)
        return result

    def _power_of(self, node: Node, place: Place) -> Text:
        base, k = self.text(node.args[0], place), abs(node.data)
        if k <= 2:
            return base if k == 1 else call("squared", base)
        return call("raised", base, Text(str(k)))

    def _whole_power(self, node: Node, place: Place) -> Text:
        power = self._power_of(node, place)
        return power if node.data > 0 else call("over", Text("exact(1)"), power)

    def _power(self, node: Node, place: Place) -> Text:
        base, power = node.args
        if power.op == "constant" and abs(power.data) == sp.S.Half:
            root = call("wide_sqrt", self.text(base, place))
            return root if power.data > 0 else call("over", Text("exact(1)"), root)
        return call("wide_pow", *self._all(node.args, place))

    def _exp(self, node: Node, place: Place) -> Text:
        return call(f"wide_{node.op}", self.text(node.args[0], place))

    _log = _abs = _sign = _floor = _exp

    def _function(self, node: Node, place: Place) -> Text:
        name, arguments = node.data[0], self._all(node.args, place)
        if name == "hyper":
            above, below = arguments[: node.data[1]], arguments[node.data[1] : -1]
            return call(
                "hypergeometric", *map(self.series_parameters, (above, below)), arguments[-1]
            )
        if name in _BOUNDED:
            return call(f"wide_{name}", *arguments)
        if name not in self.functions:
            raise Unsupported(f"Cannot export the function {name}. Use lambdify instead.")
        return self.applied(name, arguments)

    def _oscillates(self, node: Node, place: Place) -> Text:
        return self.no_value  # only the solver can tell, so a negative rate gets no value

    @property
    def no_value(self) -> Text:
        return call("exact", Text(self.nan))

    def _truth(self, node: Node, place: Place) -> Text:
        return Text("0 == 0" if node.data else "0 != 0", Binding.CONDITION)

    def _compare(self, node: Node, place: Place) -> Text:
        def side(part: Node, other: Node) -> str:
            is_safe = part.op != "exp" and rounding.safe_range(part) == math.inf  # exp underflows
            if part.op == "constant" or (place.bare and is_safe):
                return self.plain(part).within(Binding.SUM)
            text = self.text(part, place)
            return f"{(text if part.is_leaf or is_zero(other) else call('flat', text)).code}.m"

        left, right = node.args
        return Text(f"{side(left, right)} {node.data} {side(right, left)}", Binding.CONDITION)

    def _and(self, node: Node, place: Place) -> Text:
        return self.logic(node.op, self._all(node.args, place))

    _or = _not = _and

    def _ties(self, condition: Node, place: Place) -> list[Text]:
        """Tests of whether rounding leaves `condition` open."""
        if condition.op != "compare":
            return [tie for part in condition.args for tie in self._ties(part, place)]
        if condition.data in ("==", "!="):
            return []  # a special case continues the general one
        if all(part.is_leaf or part.op in ("line", "variable") for part in condition.args):
            return []  # these are exact, or change at a breakpoint
        if not (condition.varies or self.doubts_ties):
            return []
        return [call("unsure", call("minus", *self._all(condition.args, place)))]

    def _piecewise(self, node: Node, place: Place) -> Text:
        values = [self.whole_branch(value, place) for value in node.args[::2]]
        return self.branches(node, values, place, True)

    def branches(self, node: Node, values: list[Text], place: Place, wide: bool) -> Text:
        """A Piecewise node, with these texts for its values."""
        result = nothing = self.no_value if wide else Text(self.nan)
        for value, condition in reversed(list(zip(values, node.args[1::2], strict=True))):
            if condition.op == "truth" and condition.data:
                result = value
                continue
            holds, ties = self.text(condition, place), self._ties(condition, place)
            tie = ties[0] if len(ties) == 1 else self.logic("or", ties)
            if ties and condition.varies:
                result = call("either", holds, tie, value, result)
                continue
            result = self.choice(holds, value, result, place, wide)
            if ties:
                result = self.choice(tie, nothing, result, place, wide)
        return result


def is_zero(node: Node) -> bool:
    return node.op == "constant" and node.data == 0


def _is_running(node: Node) -> bool:
    return node.varies and node.integrates and node.op != "exp"
