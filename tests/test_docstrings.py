"""The reference lists every public name, and each docstring has what the reference needs."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import sojourn as sj

LISTING = (Path(__file__).parent.parent / "docs" / "reference.rst").read_text(encoding="utf-8")
LISTED = re.findall(r"^ +~([\w.]+)$", LISTING, re.MULTILINE)
PUBLIC = [f"sojourn.{name}" for name in sj.__all__ if name not in ("models", "x", "t")] + [
    f"sojourn.models.{name}" for name in sj.models.__all__
]
# The classes that users build. They only receive the others.
BUILT = {sj.SDE, sj.Exit, sj.Threshold, sj.Pitchfork, sj.Paths, sj.PathSums}
BUILT |= {sj.Reflecting, sj.Elastic, sj.Sticky}
PACKAGES = ("sojourn", "numeric", "codegen", "derive")


def entries(thing, *headings):
    """The unindented lines under these headings of a docstring, each with whether text follows."""
    parts = re.split(r"^(.+)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    text = "\n".join(sections.get(heading, "") for heading in headings)
    return re.findall(r"^(\S.*)(\n +\S)?", text, re.MULTILINE)


def faults(thing):
    """What the docstring of a function, or of a class that users build, lacks or has too much."""
    parameters = inspect.signature(thing).parameters.values()
    taken = {parameter.name for parameter in parameters} - {"self"}
    described = {
        name.strip(" *\\")
        for line, text in entries(thing, "Parameters")
        for name in line.partition(" : ")[0].split(",")
        if text
    }
    found = [f"{name} is not described" for name in sorted(taken - described)]
    found += [f"{name} is not a parameter" for name in sorted(described - taken)]
    return found + ["no Returns"] * (not inspect.isclass(thing) and not entries(thing, "Returns"))


def callables(path):
    thing = pkgutil.resolve_name(path)
    if not inspect.isclass(thing):
        return {path: thing}
    methods = {
        f"{path}.{name}": method
        for name, method in inspect.getmembers(thing, inspect.isroutine)
        if not name.startswith("_")
        and (getattr(method, "__module__", None) or "").startswith(PACKAGES)
        and ":meta private:" not in (inspect.getdoc(method) or "")
    }
    return {path: thing} | methods if thing in BUILT else methods


def test_the_reference_lists_every_public_name():
    assert sorted(set(PUBLIC) - set(LISTED)) == []


def test_every_public_name_has_an_example():
    assert [path for path in PUBLIC if ">>>" not in pkgutil.resolve_name(path).__doc__] == []


@pytest.mark.parametrize("path", LISTED)
def test_parameters_and_returns_are_documented(path):
    found = {name: faults(thing) for name, thing in callables(path).items()}
    assert {name: lacks for name, lacks in found.items() if lacks} == {}


def test_faults_are_found():
    def function(first, second, third):
        """A summary.

        Parameters
        ----------
        first, fourth : int
            Described.
        second : int
        """

    assert faults(function) == [
        "second is not described",
        "third is not described",
        "fourth is not a parameter",
        "no Returns",
    ]
