"""Options that the subcommands share, so that they are spelt alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import sympy as sp
from typer import Option

from derive.core import boundary
from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_symbol
from derive.text.parser import parse

Drift = Annotated[str, Option(help="The drift f(x), such as 'x - x^3'.")]
Noise = Annotated[str, Option(help="The coefficient of dW.")]
Lower = Annotated[str, Option(help="The lower end; may be -inf.")]
Upper = Annotated[str, Option(help="The upper end; may be inf.")]
Start = Annotated[str, Option(help="Where paths start.")]
Reflecting = Annotated[str | None, Option(help="The end that reflects: lower, upper or both.")]
Killing = Annotated[str | None, Option(metavar="RATE", help="Paths also end at this rate, in x.")]
Resetting = Annotated[
    str | None, Option(metavar="RATE:POINT", help="Paths jump to the point at this rate.")
]
Elastic = Annotated[
    list[str] | None, Option(metavar="SIDE:RATE", help="An elastic end, such as lower:2.")
]
Sticky = Annotated[
    list[str] | None, Option(metavar="SIDE:LENGTH", help="A sticky end, such as lower:0.5.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter; may be repeated.")
]
Digits = Annotated[int | None, Option(min=1, help="Print this many correct digits.")]
Latex = Annotated[bool, Option("--latex", help="Print formulas as LaTeX.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a picture (png, pdf or svg).")]
PathCount = Annotated[int | None, Option("--paths", min=1, help="How many paths to simulate.")]
TimeStep = Annotated[float | None, Option("--dt", help="The time step.")]
Seed = Annotated[int, Option(min=0, help="The seed of the random numbers.")]
Workers = Annotated[int | None, Option(min=1, help="Threads to use; all cores by default.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Simulate on this Dask scheduler.")
]
Missing = Annotated[list[str] | None, Option(help="A mark for a missing value.")]
Delimiter = Annotated[str | None, Option(help="One character, tab or space.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(help="The text encoding, such as cp1252.")]
Skip = Annotated[int | None, Option(min=0, help="Lines to skip at the top.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]

SCHEDULER_TIMEOUT = 10  # seconds


def read_settings(settings: list[str] | None) -> dict[str, sp.Expr]:
    """The values of `--set name=value`, by name."""
    values: dict[str, sp.Expr] = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"Cannot read --set {setting!r}. Write it as --set name=value.")
        name = as_symbol(name, "the name in --set").name
        if name in values:
            raise InputError(f"{name} is set twice. Keep one --set {name}=...")
        values[name] = parse(value)
    return values


def _two_parts(text: str, option: str, form: str) -> tuple[str, str]:
    first, colon, second = text.partition(":")
    if not colon:
        raise InputError(f"Cannot read --{option} {text!r}. Write it as --{option} {form}.")
    return first.strip(), second


def read_exit(
    sde: SDE,
    points: tuple[str, str],
    reflecting: str | None,
    elastic: list[str] | None,
    sticky: list[str] | None,
    killing: str | None,
    resetting: str | None,
) -> Exit:
    """The problem that the options describe."""
    ends: list[Any] = list(points)
    for kind, given in ((boundary.Elastic, elastic), (boundary.Sticky, sticky)):
        for text in given or []:
            side, size = _two_parts(text, kind.word, "lower:2")
            if not isinstance(ends[index := boundary.read_side(side)], str):
                raise InputError(f"The {side} end is described twice. Keep one of the options.")
            ends[index] = kind(ends[index], size)
    reset = None if resetting is None else _two_parts(resetting, "resetting", "RATE:POINT")
    return Exit(sde, *ends, reflecting=reflecting, killing=killing, resetting=reset)


def described(problem: Exit) -> dict[str, Any]:
    """The JSON keys for the kinds of end and the events."""
    ends = {side: repr(end) for side, end in zip(boundary.SIDES, problem.ends, strict=True)}
    return {"ends": ends, "killing": problem.killing, "resetting": problem.resetting}


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """A Dask client for `--scheduler`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install Sojourn's extra 'dask'.") from None
    try:
        client = Client(address, timeout=SCHEDULER_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address."
        ) from None
    with client:
        yield client
