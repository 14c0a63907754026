"""Evaluators for SymPy functions that have no formula, such as a search for a zero."""

import importlib
import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple

# Modules that register evaluators; they are imported when an unknown function is met.
PROVIDERS = ("codegen.functions.zero_search",)


class Evaluators(NamedTuple):
    doubles: Callable[..., Any]
    precise: Callable[..., Any]


_registered: dict[type, Evaluators] = {}


def register(function: type, *, doubles: Callable[..., Any], precise: Callable[..., Any]) -> None:
    """Teach `lambdify` a SymPy Function class.

    Leading arguments that are not numbers (Lambda, Tuple, Str) reach the evaluators as the tuple
    `fixed`, with exact values in place of their free symbols.

    `doubles(fixed, *arrays)` returns (mantissa, exponent or None, error of the mantissa) for the
    values mantissa * exp(exponent). `precise(fixed, context, *numbers)` returns (value, error) at
    one point, in the given mpmath context. It is called where the first falls short.
    """
    _registered[function] = Evaluators(doubles, precise)


def evaluators(function: type) -> Evaluators | None:
    if function not in _registered and not str(function.__module__).startswith("sympy."):
        for name in filter(importlib.util.find_spec, PROVIDERS):
            importlib.import_module(name)
    return _registered.get(function)
