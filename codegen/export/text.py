"""Pieces of source text, and how they join."""

from __future__ import annotations

import textwrap
from enum import IntEnum
from typing import NamedTuple

from derive.errors import InputError

WIDTH = 100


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

    def within(self, binding: Binding) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


class Unsupported(InputError):
    """A function that the language lacks."""


def call(name: str, *arguments: Text) -> Text:
    return Text(f"{name}({', '.join(argument.code for argument in arguments)})")


def negative(text: Text) -> Text:
    return Text(f"-{text.within(Binding.PRODUCT)}", Binding.PRODUCT)


def total(terms: list[Text]) -> Text:
    code = terms[0].within(Binding.SUM)
    for term in terms[1:]:
        part = term.within(Binding.PRODUCT)
        code += f" - {part[1:]}" if part.startswith("-") else f" + {part}"
    return Text(code, Binding.SUM)


def product(above: list[Text], below: list[Text]) -> Text:
    is_negative, factors = False, []
    for factor in above:
        if factor.binding == Binding.PRODUCT and factor.code.startswith("-"):
            is_negative, factor = not is_negative, factor._replace(code=factor.code[1:])
        if factor.code not in ("1", "1.0"):
            factors.append(factor)
    if len(factors) == 1 and not below:
        return negative(factors[0]) if is_negative else factors[0]
    code = "*".join(factor.within(Binding.PRODUCT) for factor in factors) or "1.0"
    code += "".join(f"/{factor.within(Binding.POWER)}" for factor in below)
    return Text("-" * is_negative + code, Binding.PRODUCT)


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
