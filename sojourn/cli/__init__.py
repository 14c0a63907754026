"""The `sojourn` command: one module a subcommand, each with a function `command`."""

import importlib
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import sojourn
from derive.errors import SojournError
from sojourn.cli.output import FAULT_STATUS, USAGE_STATUS

COMMANDS = ("exit", "threshold", "passage", "pitchfork", "infer", "fit", "export")


def application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in COMMANDS:
        command = importlib.import_module(f"{__name__}.{name}").command
        summary = " ".join(command.__doc__.split("\n\n")[0].split())
        app.command(name, short_help=summary)(command)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"sojourn {sojourn.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Derive, evaluate and check exit times and local times of SDEs. For example:

    sojourn exit --drift "x - x^3" --lower -1 --upper 1.5 --start 0
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. A user's mistake is one message, with no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a letter of some unit
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # libraries' notes to programmers
        warnings.showwarning = _show_warning
        try:
            application()(arguments, prog_name="sojourn")
        except (SojournError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(USAGE_STATUS)
        except MemoryError:
            print(
                "Error: Memory ran out. Ask for fewer paths, or read a smaller file.",
                file=sys.stderr,
            )
            sys.exit(USAGE_STATUS)
        except Exception:
            traceback.print_exc()
            sys.exit(FAULT_STATUS)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
