"""Runs the examples of the README and the manual, and the notebooks, and holds their values."""

import doctest
import json
import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import sojourn as sj
from sojourn.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"^```(python|pycon|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
VALUE_IN_A_COMMENT = re.compile(r"# .*(near -?\d|\d\.\d|\de-?\d).*")


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def unchecked_values(text):
    """Lines that show a value which running them does not test."""
    lines = [(kind, line) for kind, code in BLOCK.findall(text) for line in code.splitlines()]
    return [
        line
        for kind, line in lines
        if VALUE_IN_A_COMMENT.search(line) or (kind == "python" and line.startswith("print("))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    request.addfinalizer(lambda: plt.close("all"))
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "pycon":
            examples = doctest.DocTestParser().get_doctest(code, names, page.name, page.name, 0)
            runner = doctest.DocTestRunner(
                optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            )
            assert runner.run(examples, clear_globs=False).failed == 0
            names = examples.globs
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("sojourn "):
                    with pytest.raises(SystemExit) as stop:
                        main(shlex.split(line.split(" > ")[0], comments=True)[1:])
                    assert not stop.value.code, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_values_stand_where_they_are_checked(page):
    assert unchecked_values(text_of(page)) == [], "Show them as output in a pycon block."


def test_unchecked_values_are_found():
    lines = ["print(mean)", "f(x)  # near 4", "f(x)  # 0.25"]
    assert unchecked_values("\n".join(["```python", *lines, "f(0.5)  # x^2", "```"])) == lines


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", text_of("README.md"))
    assert {page.name for page in PAGES[1:]} - set(listed) == {"index.md"}


def test_the_demonstration_for_windows_is_that_of_make():
    (demo,) = re.findall(r"/(sojourn exit .*)", text_of("Makefile"))
    assert f"Scripts\\{demo}\n" in text_of("README.md")


def test_the_bias_of_testing_a_threshold_at_grid_points():
    assert "by an eighth for drift −x from 0 to 1 at `dt=0.01`" in " ".join(
        text_of("docs/simulation.md").split()
    )
    random, x, steps = np.random.default_rng(1), np.zeros(30_000), 0
    while x.size:
        steps += x.size
        x = x * np.exp(-0.01) + random.normal(0, np.sqrt(-np.expm1(-0.02) / 2), x.size)
        x = x[x < 1]
    exact = sj.evaluate(sj.Exit(sj.SDE("-x"), "-inf", 1).mean_time(), {"x": 0})
    assert 0.01 * steps / 30_000 / exact == pytest.approx(9 / 8, abs=0.025)


# The errors of the pitchfork's approximations in paper.md, by ε/√μ.
TABLE = [
    (ratio, cells.split(" | "))
    for ratio, cells in re.findall(r"^\| ([\d.]+) \| (\d.*) \|$", text_of("docs/paper.md"), re.M)
]


@pytest.mark.soak
@pytest.mark.parametrize(("ratio", "cells"), TABLE, ids=[ratio for ratio, _ in TABLE])
def test_the_table_of_the_pitchfork(ratio, cells, capsys):
    with pytest.raises(SystemExit):
        main(["pitchfork", "--mu", "0.01", "--eps", f"{ratio}/10", "--json"])
    laws = json.loads(capsys.readouterr().out)["last_zero"]
    approximations = [laws[name] for name in ("small_noise", "large_noise", "uniform")]
    values = [laws["exact"]["mean"], laws["exact"]["std"], *(a["error"] for a in approximations)]
    for cell, value in zip(cells, values, strict=True):
        shown = cell.strip("()")
        assert f"{value:.{len(shown.partition('.')[2])}f}" == shown
    assert [a["in_regime"] for a in approximations] == [cell[0] != "(" for cell in cells[2:]]


def test_the_errors_of_the_moments_for_large_noise():
    text = text_of("docs/paper.md")
    exact = {ratio: (float(row[0]), float(row[1])) for ratio, row in TABLE}
    stated = "2 to 3.5% too large from ε = 2.5√μ to 10√μ. The standard deviation (37) is 26%"
    assert stated in text and "3√μ and 10% at 10√μ" in text
    excess = {}
    with warnings.catch_warnings(action="ignore", category=sj.RegimeWarning):
        for ratio in ("3", "5", "10"):
            p = sj.Pitchfork("0.01", f"{ratio}/10")
            moments = [sj.evaluate(p.mean_last_zero()), sj.evaluate(p.last_zero_std())]
            excess[ratio] = 100 * (np.divide(moments, exact[ratio]) - 1)
    assert all(2 <= round(mean, 1) <= 3.5 for mean, _ in excess.values())
    assert (round(excess["3"][1]), round(excess["10"][1])) == (26, 10)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook_runs_and_is_stored_with_its_outputs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
