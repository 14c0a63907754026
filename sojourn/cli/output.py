"""What the subcommands print and save: tables, JSON and pictures."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from derive.errors import InputError
from derive.text.display import plain

FAILED_STATUS = 1  # a check failed
USAGE_STATUS = 2  # a mistake in the input
INCONCLUSIVE_STATUS = 3  # no check failed, but one could not be decided
FAULT_STATUS = 4  # a fault in Sojourn, which Python would report as 1

PICTURE_FORMATS = (".png", ".pdf", ".svg")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Print rows under a header. Cells are text, never markup, and are never cut short."""
    table = Table(box=box.SIMPLE_HEAD, title=Text(title) or None, title_justify="left")
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_json(report: Mapping[str, Any]) -> None:
    """Print strict JSON: infinities become "inf" and "-inf", and NaN becomes null."""
    print(json.dumps(_jsonable(report), indent=2, allow_nan=False))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, bool | int | float | str | None) else plain(value)


def check_picture_file(file: Path | None) -> None:
    """Refuse a picture that could not be saved, before any long work."""
    if file is None:
        return
    if file.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"Cannot save a picture as {file.name!r}. End it in .png, .pdf or .svg.")
    if not file.parent.is_dir():
        raise InputError(f"There is no folder {str(file.parent)!r}. Create it, or save elsewhere.")


@contextmanager
def picture(file: Path, size: tuple[float, float]) -> Iterator[Any]:
    """A Matplotlib figure that needs no screen, saved to `file` on leaving."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    yield figure
    figure.savefig(file, dpi=130)
