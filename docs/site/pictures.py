"""Draws the manual's pictures, each from the examples of the page that shows it."""

import contextlib
import doctest
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

from sojourn.cli import main

DOCS = Path(__file__).resolve().parent.parent
# A block of code, or a picture of the figure that the code above it has just drawn.
PART = re.compile(r"^```(python|pycon)\n(.*?)^```|^!\[[^\]]*\]\((\w+\.png)\)", re.M | re.S)
DEMO = ["exit", "--drift", "x - x^3", "--lower", "-1", "--upper", "1.5", "--start", "0"]


def shrink(file: Path) -> None:
    """A palette makes a plot a third of the size."""
    with Image.open(file) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2)
    small.save(file, optimize=True)


def draw_page(page: Path) -> None:
    parts = PART.findall(page.read_text(encoding="utf-8"))
    while parts and parts[-1][2] in ("", "exit.png"):
        parts.pop()
    names: dict[str, Any] = {}
    for language, code, picture in parts:
        if picture:
            plt.savefig(DOCS / picture, dpi=90)
            plt.close("all")
            shrink(DOCS / picture)
        else:
            exec(doctest.script_from_examples(code) if language == "pycon" else code, names)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for page in sorted(DOCS.glob("*.md")):
            draw_page(page)
        try:
            main([*DEMO, "--plot", str(DOCS / "exit.png")])
        except SystemExit as stop:
            if stop.code:
                raise
    shrink(DOCS / "exit.png")
