import os
import subprocess
import sys

import numpy as np
import pytest

import sojourn as sj


def test_version_and_help(run):
    assert run("--version").out == f"sojourn {sj.__version__}\n"
    text = run("--help").out
    assert "sojourn exit --drift" in text and "..." not in text.partition("Commands")[2]


@pytest.mark.parametrize(("error", "status"), [(MemoryError, 2), (ZeroDivisionError, 4)])
def test_only_a_failed_check_has_status_one(run, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("sojourn.cli.infer.read_paths", fail)
    done = run("infer", "any.csv")
    assert done.status == status and ("Traceback" in done.err) == (status == 4)


def test_a_greek_unit_on_a_windows_console(tmp_path):
    table = np.column_stack([np.arange(500), np.random.default_rng(0).normal(size=500).cumsum()])
    np.savetxt(tmp_path / "a.csv", table, header="t(μs) x(μm)", comments="", encoding="utf-8")
    command = [sys.executable, "-m", "sojourn", "infer", tmp_path / "a.csv"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0 and b"Traceback" not in done.stderr
