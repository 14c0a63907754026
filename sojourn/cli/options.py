"""Options that the subcommands share, so that they are spelt alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import sympy as sp
from typer import Option

from derive.errors import InputError
from derive.text.expressions import as_symbol
from derive.text.parser import parse

Drift = Annotated[str, Option(help="The drift f(x), such as 'x - x^3'.")]
Noise = Annotated[str, Option(help="The coefficient of dW.")]
Lower = Annotated[str, Option(help="The lower end; may be -inf.")]
Upper = Annotated[str, Option(help="The upper end; may be inf.")]
Start = Annotated[str, Option(help="Where paths start.")]
Reflecting = Annotated[str | None, Option(help="The end that reflects: lower or upper.")]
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
