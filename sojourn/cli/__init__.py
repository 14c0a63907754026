"""The `sojourn` command: one module a subcommand, each with a function `command`."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from derive.errors import SojournError
from sojourn.cli.output import USAGE_STATUS

COMMANDS = ("exit", "threshold", "passage", "pitchfork", "infer", "fit", "export")


def application() -> typer.Typer:
    app = typer.Typer(
        help="Derive, evaluate and check exit times and local times of SDEs.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"{__name__}.{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. A user's mistake is one message, with no traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # libraries' notes to programmers
        warnings.showwarning = _show_warning
        try:
            application()(arguments, prog_name="sojourn")
        except (SojournError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(USAGE_STATUS)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
