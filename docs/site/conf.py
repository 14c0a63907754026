"""Settings for Sphinx, which `make docs` runs on the folder above."""

import re
import sys
from pathlib import Path
from typing import Any

import sojourn

sys.modules["sojourn.models"] = sojourn.models  # autodoc imports it under that name

project = "Sojourn"
release = sojourn.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
]
exclude_patterns = ["site", "**/.ipynb_checkpoints"]
templates_path = [str(Path(__file__).resolve().parent / "templates")]
highlight_language = "text"
smartquotes_action = "D"  # dashes alone: the quotes of an option's values must stay straight

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
nb_render_markdown_format = "myst"  # or the steps of a derivation would not be typeset

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give types in words
autodoc_member_order = "bysource"
# Fit and fit would be one file on Windows and macOS.
autosummary_filename_map = {"sojourn.Fit": "sojourn.Fit-class"}
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch these from a folder

_LISTING = (Path(__file__).parent.parent / "reference.rst").read_text(encoding="utf-8")
_TARGETS = {
    path.rpartition(".")[2]: path for path in re.findall(r"^ +~([\w.]+)$", _LISTING, re.MULTILINE)
}
_NAME = re.compile(r"(?<![`:])`(\w+)((?:\.\w+)?)`(?!`)")
_RETURNED = re.compile(r"^(:returns: +)\*(\w+)\*")


def link_names(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Link a docstring's mentions of public names, and the type that it returns."""

    def mention(found: re.Match[str]) -> str:
        target = _TARGETS.get(found[1])
        return f":obj:`{found[1]}{found[2]} <{target}{found[2]}>`" if target else found[0]

    def returned(found: re.Match[str]) -> str:
        return f"{found[1]}`{found[2]}`" if found[2] in _TARGETS else found[0]

    lines[:] = [_NAME.sub(mention, _RETURNED.sub(returned, line)) for line in lines]


def escape_bars(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """In prose, |x| is an absolute value, and not a substitution of reStructuredText."""
    for i, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        lines[i] = re.sub(r"`+[^`]*`+|(\|)", lambda found: r"\|" if found[1] else found[0], line)


def hide_constructor(app: Any, what: str, name: str, obj: Any, *rest: Any) -> Any:
    """Users receive, and never build, a class whose docstring lists no parameters."""
    is_built = what != "class" or "Parameters\n" in (obj.__doc__ or "")
    return None if is_built else ("", None)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", link_names, priority=600)  # after napoleon
    app.connect("autodoc-process-docstring", escape_bars, priority=600)
    app.connect("autodoc-process-signature", hide_constructor)
