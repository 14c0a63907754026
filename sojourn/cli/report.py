"""Results beside their checks: as text, as JSON, and as an exit status."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from codegen.functions.function import evaluate
from derive.core.result import Result
from derive.text.display import latex, plain
from numeric.check.verdict import Check
from sojourn.cli.output import FAILED_STATUS, INCONCLUSIVE_STATUS, print_table


class Entry(NamedTuple):
    """One quantity of a command's report."""

    title: str
    result: Result
    value: Any  # a float, with --digits an mpmath number, or None if only the formula is given
    check: Check | None


def values_for(result: Result, values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Those of the values that this Result has a symbol for."""
    return {name: value for name, value in values.items() if name in result.symbols}


def value_of(result: Result, values: Mapping[str, sp.Expr], digits: int | None) -> Any:
    return evaluate(result, values_for(result, values), digits=digits)


def print_formulas(entry: Entry, *, as_latex: bool) -> None:
    """The equation, its conditions and its solution."""
    show, result = (latex if as_latex else plain), entry.result
    print(f"{entry.title}")
    premises = (result.general or result).premises
    for part in (*(p for p in premises if result.equation.has(p.unknown.func)), result):
        for stated in (part.equation, *part.conditions):
            print(f"  {show(stated)}")
    print(textwrap.indent(result.latex() if as_latex else repr(result), "  "))
    print()


def print_entries(entries: Sequence[Entry], title: str) -> None:
    """A table of values and simulations, then the reason for each check that did not pass."""
    header = ["quantity", "formula", "simulated", "std error", "z", "verdict"]
    checked = any(entry.check is not None for entry in entries)
    rows = [[entry.title, str(entry.value), *_cells(entry.check)] for entry in entries]
    width = len(header) if checked else 2
    print_table(header[:width], [row[:width] for row in rows], title)
    for entry in entries:
        if entry.check is not None and not entry.check.passed:
            print(f"{entry.title}: {entry.check.verdict}. {entry.check.reason}")


def _cells(check: Check | None) -> list[str]:
    if check is None:
        return [""] * 4
    # A mean over paths that were cut short would mislead.
    if check.running and check.verdict == "inconclusive":
        return ["-", "-", "-", check.verdict]
    numbers = (f"{check.estimate:.6g}", f"{check.stderr:.2g}", f"{check.z:+.2f}")
    return [*("-" if "nan" in number else number for number in numbers), check.verdict]


def as_json(entry: Entry, *, as_latex: bool) -> dict[str, Any]:
    """With --digits the value is text, since a JSON number would lose them."""
    show, result, check = (latex if as_latex else plain), entry.result, entry.check
    fields = ("estimate", "stderr", "z", "passed", "verdict", "reason", "paths", "dt")
    return {
        "equation": show(result.equation),
        "conditions": [show(condition) for condition in result.conditions],
        "formula": show(result.expr),
        "value": entry.value if isinstance(entry.value, float | None) else str(entry.value),
        "check": None if check is None else {name: getattr(check, name) for name in fields},
    }


def exit_status(entries: Sequence[Entry]) -> int:
    verdicts = {entry.check.verdict for entry in entries if entry.check is not None}
    if "failed" in verdicts:
        return FAILED_STATUS
    return INCONCLUSIVE_STATUS if "inconclusive" in verdicts else 0


def print_formulas_alone(
    entries: Sequence[Entry], missing: Sequence[str], *, as_latex: bool
) -> None:
    for entry in entries:
        print_formulas(entry, as_latex=as_latex)
    print(f"For values and checks, give {' and '.join(missing)}.")
