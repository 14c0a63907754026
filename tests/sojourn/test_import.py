import subprocess
import sys

import pytest


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_import_loads_nothing_heavy(tmp_path):
    heavy = "{'numba', 'llvmlite', 'matplotlib', 'pandas', 'distributed', 'typer'}"
    outcome = python(f"import sys, sojourn; print({heavy} & set(sys.modules))", tmp_path)
    assert outcome.stdout == "set()\n"


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("derive.py", "import sojourn"),
        ("codegen/__init__.py", "import sojourn"),
        ("numeric.py", "import numeric, sojourn"),
    ],
)
def test_a_shadowing_module_is_named(tmp_path, file, code):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    last_line = python(code, tmp_path).stderr.splitlines()[-1]
    assert (
        last_line.startswith("ImportError")
        and f"shadowed by {(tmp_path / file).resolve()}" in last_line
    )
