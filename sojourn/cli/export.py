"""`sojourn export`: a quantity of a model, or any expression, as source text."""

from pathlib import Path
from typing import Annotated

import sympy as sp
from typer import Argument, Option

from codegen.export import export
from derive.core.result import Result
from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_expr, named_values, substitute, symbols_by_name
from sojourn.cli import options

# Each quantity of Exit, and the option that gives its argument.
QUANTITIES = {
    "mean_time": None,
    "hit_probability": None,
    "mean_local_time": "level",
    "time_moment": "order",
    "time_variance": None,
    "mean_cost": "rate",
    "conditional_mean_time": None,
    "laplace_transform": "rate",
}
_SHORT = {"T": "mean_time", "h": "hit_probability", "l": "mean_local_time"}
_LANGUAGE_OF_SUFFIX = {".py": "python", ".c": "c", ".h": "c", ".tex": "latex"}


def command(
    expression: Annotated[
        str | None, Argument(help="An expression to export, in place of a model.")
    ] = None,
    drift: Annotated[str | None, Option(help="The drift f(x), such as 'x - x^3'.")] = None,
    noise: options.Noise = "1",
    lower: Annotated[str | None, Option(help="The lower end; may be -inf or a name.")] = None,
    upper: Annotated[str | None, Option(help="The upper end; may be inf or a name.")] = None,
    reflecting: options.Reflecting = None,
    elastic: options.Elastic = None,
    sticky: options.Sticky = None,
    killing: options.Killing = None,
    resetting: options.Resetting = None,
    quantity: Annotated[str, Option(help=f"One of: {', '.join(QUANTITIES)}.")] = "mean_time",
    level: Annotated[str, Option(help="Where mean_local_time is measured.")] = "a",
    order: Annotated[int | None, Option(min=0, help="Which time_moment.")] = None,
    rate: Annotated[
        str | None, Option(help="The rate of mean_cost, or the s of laplace_transform.")
    ] = None,
    settings: options.Settings = None,
    args: Annotated[
        str | None, Option(help="The arguments in order; by default x, then the rest by name.")
    ] = None,
    language: Annotated[
        str | None, Option(help="python, c or latex; by default from --output, else python.")
    ] = None,
    name: Annotated[str, Option(help="The name of the function.")] = "f",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write here; else print.")
    ] = None,
) -> None:
    """Write a formula as Python, C or LaTeX that runs without Sojourn."""
    values = options.read_settings(settings)
    formula: sp.Expr | Result
    if expression is not None:
        if (drift, lower, upper) != (None, None, None):
            raise InputError("There is both an expression and a model. Give one of them.")
        formula = as_expr(expression)
        formula = substitute(formula, named_values(values, symbols_by_name(formula)))
        names = sorted(symbols_by_name(formula), key=lambda name: name != "x")
    elif drift is None or lower is None or upper is None:
        raise InputError("Nothing to export. Give --drift, --lower and --upper, or an expression.")
    else:
        problem = options.read_exit(
            SDE(drift, noise), (lower, upper), reflecting, elastic, sticky, killing, resetting
        )
        formula = _derive(problem, quantity, {"level": level, "order": order, "rate": rate}, values)
        names = [
            "x",
            *(name for name in symbols_by_name(formula.expr, formula.integral) if name != "x"),
        ]
    language = language or _LANGUAGE_OF_SUFFIX.get(output.suffix if output else "", "python")
    text = export(names if args is None else args, formula, language=language, name=name)
    if output is None:
        print(text.rstrip())
    else:
        output.write_text(text.rstrip() + "\n", encoding="utf-8")


def _derive(
    problem: Exit, quantity: str, given: dict[str, str | int | None], values: dict[str, sp.Expr]
) -> Result:
    method = _SHORT.get(quantity, quantity.replace("-", "_"))
    if method not in QUANTITIES:
        raise InputError(f"There is no quantity {quantity!r}. Choose from {', '.join(QUANTITIES)}.")
    option = QUANTITIES[method]
    if option is not None and given[option] is None:
        raise InputError(f"{method} needs --{option}. Give it.")
    arguments = [] if option is None else [as_expr(given[option], f"the {option}")]
    own = {symbol.name for symbol in problem.parameters}
    named_values(values, own.union(symbols_by_name(*arguments)) - {"x"})
    problem = problem.subs({name: value for name, value in values.items() if name in own})
    return getattr(problem, method)(*(substitute(argument, values) for argument in arguments))
