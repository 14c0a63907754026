"""The user's names are kept, and the names of the support code give way to them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

# Stands before each of the user's names until the file is whole. No name can contain it.
MARK = "§"
NUMBERED = re.compile(r"(integral|integrand|solution|equation|part|known|outer|argument)_\d.*")
# Callers pass arguments by name, so the words that get an underscore are part of the interface.
ESCAPED = """
    y at inner given lower upper levels roots result redo by_quadrature own_model own_pull own_sink
    own_end other_end own_value own_slope own_unit own_place beyond carry_solution chebyshev_rule
    checked_plus checked_sum distance extrapolated_step first_mesh fundamental_solution
    hypergeometric in_range integrate near_open_end on_mesh plus sweep times value_of wide_abs
    wide_exp wide_expm1 wide_log wide_of wide_pow
"""


def escaped(names: Sequence[str], reserved: frozenset[str]) -> list[str]:
    """The names of the arguments as plain words that the language leaves free."""
    safe: list[str] = []
    for slot, name in enumerate(names):
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name) or NUMBERED.fullmatch(name):
            name = f"argument_{slot + 1}"
        elif name in reserved or re.match(r"[A-Z][A-Z_]", name):  # it may be a macro
            name += "_"
        while name in safe:
            name += "_"
        safe.append(name)
    return safe


def words(code: str) -> set[str]:
    """The identifiers of `code`, the user's with their mark."""
    return set(re.findall(rf"{MARK}?\w+", re.sub(r'(?s)""".*?"""|/\*.*?\*/|#[^\n]*', "", code)))


def prefixed(code: str, ours: set[str]) -> tuple[str, set[str]]:
    """C with a prefix on each of `ours`, for programs that include it beside names of their own."""
    new = {name: ("SJ_" if name.isupper() else "sj_") + name for name in ours}
    tokens = re.compile(rf'(?s)/\*.*?\*/|"[^"]*"|{MARK}?\w+')
    return tokens.sub(lambda token: new.get(token[0], token[0]), code), set(new.values())


def unmarked(code: str, ours: Iterable[str], attribute: str = "") -> str:
    """`code` without marks, and with those of `ours` renamed that the user has taken.

    A word after `attribute` belongs to an object, and keeps its name.
    """
    taken = {word.lstrip(MARK) for word in words(code)}
    for name in sorted(set(re.findall(rf"{MARK}(\w+)", code)).intersection(ours)):
        free = name
        while free in taken:
            free += "_"
        taken.add(free)
        code = re.sub(rf"(?<![{MARK}\w{attribute}]){name}\b", free, code)
    return code.replace(MARK, "")
