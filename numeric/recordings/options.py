"""Checks of options, and their spelling in messages for Python and the command line alike."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from derive.errors import InputError
from derive.text.expressions import ExprLike, as_float

UNEVEN = "uneven=True (--uneven)"


def option(name: str, value: Any = ...) -> str:
    """An option as a remedy names it: `gaps='split' (--gaps split)`."""
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is ... else f"{name}={value!r} ({flag} {value})"


def quoted(text: str, limit: int = 40) -> str:
    """Text from a file, short and with control characters escaped."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: Sequence[str], limit: int = 6) -> str:
    """The first few names, quoted."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more


def finite(value: ExprLike, what: str) -> float:
    """`value` as a finite double."""
    if not (isinstance(value, float) and math.isnan(value)):
        number = as_float(value, what)
        if math.isfinite(number):
            return number
    raise InputError(f"{what.capitalize()} is {value}. Give a finite number.")


def time_step(dt: ExprLike) -> float:
    """`dt` as a positive double."""
    step = finite(dt, "the time step dt")
    if step <= 0:
        raise InputError(f"The time step dt is {step:g}. Give a positive number.")
    return step


def whole(value: ExprLike, name: str, least: int, most: float = math.inf) -> int:
    """`value` as a whole number within bounds."""
    number: Any = value if isinstance(value, numbers.Integral) else finite(value, f"the {name}")
    if number != int(number) or not least <= number <= most:
        bounds = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"Cannot use {name}={value}. Give a whole number {bounds}.")
    return int(number)


def choose(value: Any, name: str, allowed: Sequence[str | None]) -> None:
    """Refuse a value that is not one of those allowed."""
    if value not in allowed:
        choices = " or ".join(repr(choice) for choice in allowed if choice)
        raise InputError(f"Unknown {name} {value!r}. Use {choices}.")
