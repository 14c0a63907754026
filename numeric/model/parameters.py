"""The values of a problem's parameters."""

from typing import Any

from derive.text.expressions import Values, as_float, named_values


def read_parameters(problem: Any, params: Values | None) -> dict[str, Any]:
    """A real number for each parameter of a problem, by name."""
    names = [symbol.name for symbol in problem.parameters]
    values = named_values(params, names, names)
    for name, value in values.items():
        as_float(value, f"the value of {name}")
    return values
