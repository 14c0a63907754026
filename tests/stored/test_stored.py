"""What version 1 stored still opens, and what it offered is still there."""

import json
import pickle
import runpy
import subprocess
import sys
import zipfile
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest
import sympy as sp

import sojourn as sj

HERE = Path(__file__).parent
ARCHIVE = HERE / "version_1" / "objects.zip"
SAID = json.loads((HERE / "version_1" / "facts.json").read_text())
release = SimpleNamespace(**runpy.run_path(str(HERE / "release.py")))


def opened(name):
    with zipfile.ZipFile(ARCHIVE) as archive:
        return pickle.loads(archive.read(f"{name}.pickle"))


@pytest.mark.parametrize("name", SAID["objects"])
def test_a_stored_object_says_what_it_said_and_can_be_stored_again(name):
    stored = opened(name)
    assert repr(stored)
    again = pickle.loads(pickle.dumps(stored))
    said = SAID["objects"][name]
    close = [pytest.approx(f, rel=1e-11, abs=0) if isinstance(f, float) else f for f in said]
    assert release.plain_facts(again) == close


@pytest.mark.parametrize("name", ["function_laplace", "paths", "by_cases"])
def test_a_pickle_opens_before_sojourn_is_imported(name):
    program = (
        "import pickle, sys, zipfile\n"
        "print(type(pickle.loads(zipfile.ZipFile(sys.argv[1]).read(sys.argv[2]))).__name__)"
    )
    command = [sys.executable, "-c", program, ARCHIVE, f"{name}.pickle"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == type(opened(name)).__name__


def test_stored_problems_equal_new_ones():
    well = sj.SDE("x - x^3", "sigma")
    walled = sj.Exit(well, -1, "b", reflecting="lower")
    assert opened("sde") == well and hash(opened("sde")) == hash(well)
    assert opened("exit_reflecting") == walled and hash(opened("exit_reflecting")) == hash(walled)
    assert opened("exit_reflecting") != sj.Exit(well, -1, "b")


@pytest.mark.parametrize("name", ["mean_time", "laplace_numerical", "by_cases"])
def test_a_stored_result_verifies_differentiates_and_shows_itself(name):
    result = opened(name)
    assert result.verify()
    assert "Itô" in repr(result.steps) and result._repr_latex_()
    at = {key: release.VALUES[key] for key in result.symbols}
    step = sp.Rational(1, 10**5)
    above, below = (sj.evaluate(result, at | {"x": at["x"] + d}) for d in (step, -step))
    slope = sj.evaluate(result.diff("x"), at)
    assert slope == pytest.approx((above - below) / float(2 * step), rel=1e-7)


def test_a_stored_result_is_checked_against_paths():
    at = {"x": 0.3, "b": 1.2, "sigma": 0.9}
    assert sj.check(opened("mean_time"), at, tolerance=0.05, seed=1).passed


def test_every_public_name_takes_the_arguments_that_it_took():
    for name, parameters in SAID["interface"].items():
        public = reduce(getattr, name.split("."), sj)
        if parameters is None:
            continue
        now = release.signature(public)
        positional = [p[0] for p in parameters if p[1].startswith("POSITIONAL")]
        assert [p[0] for p in now[: len(positional)]] == positional, name
        assert {p[0] for p in parameters} <= {p[0] for p in now}, name
        assert {p[0] for p in now if p[2]} <= {p[0] for p in parameters if p[2]}, name


def test_every_flag_remains():
    now = release.flags()
    for command, flags in SAID["flags"].items():
        assert set(flags) <= set(now[command]), command
