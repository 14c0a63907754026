"""Nodes of a graph as expressions in Python or C."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple

import sympy as sp

from codegen.graph.nodes import Node, walk
from codegen.numbers.arithmetic import DOUBLES
from derive.errors import InputError


class Binding(IntEnum):
    """How tightly a piece of text holds together."""

    CONDITION = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Text(NamedTuple):
    code: str
    binding: Binding = Binding.ATOM
    is_wide: bool = False  # a mantissa and an exponent, rather than a double

    def within(self, binding: Binding) -> str:
        return self.code if self.binding >= binding else f"({self.code})"

    @property
    def plain(self) -> Text:
        return Text(f"value_of({self.code})") if self.is_wide else self

    @property
    def wide(self) -> Text:
        return self if self.is_wide else Text(f"wide_of({self.code})", is_wide=True)


class Place(NamedTuple):
    """Where an expression stands."""

    known: dict[Node, str]  # integrals that have a name here
    wide: bool = False  # whether exponentials are kept apart, as they are around integrals
    arrays: bool = False  # whether values are arrays, in Python
    loss: float = 0  # the cancellation at which a sum gives up; 0 if it never does


class Unsupported(InputError):
    """A function that the language lacks."""


def call(name: str, *arguments: Text, wide: bool = False) -> Text:
    return Text(f"{name}({', '.join(argument.code for argument in arguments)})", is_wide=wide)


class Printer(ABC):
    functions: ClassVar[dict[str, str]]  # templates, by the graph's name for the function
    infinity: ClassVar[str]
    nan: ClassVar[str]

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def name(self, slot: int) -> str:
        return self.names[slot] if slot < len(self.names) else f"outer_{slot - len(self.names) + 1}"

    def text(self, node: Node, place: Place) -> Text:
        if node in place.known:
            return Text(place.known[node], is_wide=True)
        if node.op in (
            "sympy",
            "registered",
            "slope",
            "vast",
            "eigenvalue",
            "transient",
            "series",
        ):
            what = {
                "sympy": "a sum or a complex number",
                "series": "a series",
                "slope": "a derivative that is taken by differences",
                "eigenvalue": "a numerical eigenvalue",
                "vast": "a number beyond doubles",
            }
            if node.op == "registered" and hasattr(node.data[0], "why_not_exported"):
                raise Unsupported(node.data[0].why_not_exported)
            raise Unsupported(
                f"Cannot export {what.get(node.op, 'this function of time')}. Use lambdify instead."
            )
        return getattr(self, f"_{node.op}")(node, place)

    def plain(self, node: Node, place: Place) -> Text:
        return self.text(node, place._replace(wide=node.integrates, loss=0)).plain

    @abstractmethod
    def whole(self, number: int) -> str: ...
    @abstractmethod
    def raised(self, base: Text, exponent: Text) -> Text: ...
    @abstractmethod
    def array(self, items: Iterable[Text]) -> str: ...
    @abstractmethod
    def checked_sum(self, loss: float, terms: list[Text]) -> Text: ...
    @abstractmethod
    def logic(self, op: str, parts: list[Text]) -> Text: ...
    @abstractmethod
    def choice(self, condition: Text, yes: Text, no: Text, place: Place) -> Text: ...
    @abstractmethod
    def _integral(self, node: Node, place: Place) -> Text: ...
    @abstractmethod
    def _bind(self, node: Node, place: Place) -> Text: ...

    def _apply(self, name: str, *arguments: Text) -> Text:
        if name not in self.functions:
            raise Unsupported(f"Cannot export the function {name}. Use lambdify instead.")
        return Text(self.functions[name].format(*(argument.code for argument in arguments)))

    def _number(self, number: sp.Expr) -> Text:
        if number.is_extended_negative:
            return _negative(self._number(-number))
        if number.is_Rational and max(number.p, number.q) < 10**15:
            if number.q == 1:
                return Text(self.whole(number.p))
            return Text(f"{self.whole(number.p)}/{number.q}", Binding.PRODUCT)
        if number == sp.oo:
            return Text(self.infinity)
        with DOUBLES.active():
            value = float(DOUBLES.constant(number)[0])
        return Text(repr(value) if value == value else self.nan)

    def _constant(self, node: Node, place: Place) -> Text:
        return self._number(node.data)

    def _argument(self, node: Node, place: Place) -> Text:
        return Text(self.name(node.data))

    def _variable(self, node: Node, place: Place) -> Text:
        return Text("y")

    def _line(self, node: Node, place: Place) -> Text:
        _, _, slope, root = (self.plain(arg, place) for arg in node.args)
        line = _product([slope, call("distance", Text("at"), root)], [])
        if node.args[2].op == "constant":
            return line
        flat = Text(f"{slope.within(Binding.SUM)} == 0", Binding.CONDITION)
        return self.choice(flat, self.plain(node.args[1], place), line, place)

    def _polynomial(self, node: Node, place: Place) -> Text:
        terms = [
            _product([self.plain(c, place), *([self._small_power(Text("y"), k)] if k else [])], [])
            for k, c in enumerate(node.args[1:])
            if not (c.op == "constant" and c.data == 0)
        ]
        return _sum(terms)

    def _small_power(self, base: Text, k: int) -> Text:
        return base if k == 1 else self.raised(base, Text(str(k)))

    def _add(self, node: Node, place: Place) -> Text:
        terms = [self.text(arg, place) for arg in node.args]
        if any(term.is_wide for term in terms):
            plain = [term for term in terms if not term.is_wide]
            parts = ([_sum(plain)] if plain else []) + [t for t in terms if t.is_wide]
            if not place.loss:
                return _fold("plus", parts)
            return _fold("checked_plus", parts, Text(f"{place.loss:.0f}"))
        if place.loss and is_transcendental(node):
            return self.checked_sum(place.loss, terms)
        return _sum(terms)

    def _multiply(self, node: Node, place: Place) -> Text:
        above, below, wide = [], [], []
        for arg in node.args:
            if (factor := self.text(arg, place)).is_wide:
                wide.append(factor)
            elif arg.op == "whole_power" and arg.data < 0:
                below.append(self._small_power(self.text(arg.args[0], place), -arg.data))
            else:
                above.append(factor)
        plain = [_product(above, below)] if above or below else []
        return _fold("times", plain + wide) if wide else plain[0]

    def _whole_power(self, node: Node, place: Place) -> Text:
        base = self.text(node.args[0], place)
        if base.is_wide:
            return call("wide_pow", base, Text(str(node.data)), wide=True)
        power = self._small_power(base, abs(node.data))
        return power if node.data > 0 else _product([], [power])

    def _power(self, node: Node, place: Place) -> Text:
        base, p = self.text(node.args[0], place), node.args[1]
        small = p.op == "constant" and abs(p.data) <= 8
        if base.is_wide or (place.wide and not small):
            return call("wide_pow", base.wide, self.plain(p, place), wide=True)
        if small and p.data == sp.S.Half:
            return self._apply("sqrt", base)
        return self._apply("pow", base, self.plain(p, place))

    def _exp(self, node: Node, place: Place) -> Text:
        exponent = self.plain(node.args[0], place)
        return call("wide_exp", exponent, wide=True) if place.wide else self._apply("exp", exponent)

    def _log(self, node: Node, place: Place) -> Text:
        operand = self.text(node.args[0], place)
        return call("wide_log", operand) if operand.is_wide else self._apply("log", operand)

    def _abs(self, node: Node, place: Place) -> Text:
        operand = self.text(node.args[0], place)
        return (
            call("wide_abs", operand, wide=True) if operand.is_wide else self._apply("abs", operand)
        )

    def _sign(self, node: Node, place: Place) -> Text:
        return self._apply(node.op, self.plain(node.args[0], place))

    _floor = _sign

    def _function(self, node: Node, place: Place) -> Text:
        name, arguments = node.data[0], [self.plain(arg, place) for arg in node.args]
        if name == "expm1" and place.wide:
            return call("wide_expm1", *arguments, wide=True)
        if name == "hyper":
            above, below = arguments[: node.data[1]], arguments[node.data[1] : -1]
            return call(
                "hypergeometric", Text(self.array(above)), Text(self.array(below)), arguments[-1]
            )
        return self._apply(name, *arguments)

    def _oscillates(self, node: Node, place: Place) -> Text:
        return Text(self.nan)  # only the solver can tell, so a negative rate gets no value

    def _truth(self, node: Node, place: Place) -> Text:
        return Text("0 == 0" if node.data else "0 != 0", Binding.CONDITION)

    def _compare(self, node: Node, place: Place) -> Text:
        left, right = (self.plain(arg, place).within(Binding.SUM) for arg in node.args)
        return Text(f"{left} {node.data} {right}", Binding.CONDITION)

    def _and(self, node: Node, place: Place) -> Text:
        return self.logic(node.op, [self.text(arg, place) for arg in node.args])

    _or = _not = _and

    def _piecewise(self, node: Node, place: Place) -> Text:
        return self.branches(node, [self.text(value, place) for value in node.args[::2]], place)

    def branches(self, node: Node, values: list[Text], place: Place) -> Text:
        """A Piecewise node, with these texts for its values."""
        result = Text(self.nan)
        for value, condition in reversed(list(zip(values, node.args[1::2], strict=True))):
            if condition.op == "truth" and condition.data:
                result = value
            else:
                pair = (
                    (value.wide, result.wide)
                    if value.is_wide or result.is_wide
                    else (value, result)
                )
                result = self.choice(self.text(condition, place), *pair, place)
        return result


def is_transcendental(node: Node) -> bool:
    return any(part.op in ("exp", "log", "power", "function") for part in walk(node))


def _negative(text: Text) -> Text:
    return Text(f"-{text.within(Binding.PRODUCT)}", Binding.PRODUCT)


def _fold(name: str, parts: list[Text], *fixed: Text) -> Text:
    *rest, last = (part.wide for part in parts)
    return call(name, *fixed, rest[0], _fold(name, parts[1:], *fixed), wide=True) if rest else last


def _sum(terms: list[Text]) -> Text:
    if len(terms) == 1:
        return terms[0]
    code = terms[0].within(Binding.SUM)
    for term in terms[1:]:
        part = term.within(Binding.PRODUCT)
        code += f" - {part[1:]}" if part.startswith("-") else f" + {part}"
    return Text(code, Binding.SUM)


def _product(above: list[Text], below: list[Text]) -> Text:
    negative, factors = False, []
    for factor in above:
        if factor.binding == Binding.PRODUCT and factor.code.startswith("-"):
            negative, factor = not negative, factor._replace(code=factor.code[1:])
        if factor.code not in ("1", "1.0"):
            factors.append(factor)
    if len(factors) == 1 and not below:
        return _negative(factors[0]) if negative else factors[0]
    code = "*".join(factor.within(Binding.PRODUCT) for factor in factors) or "1.0"
    code += "".join(f"/{factor.within(Binding.POWER)}" for factor in below)
    return Text("-" * negative + code, Binding.PRODUCT)
