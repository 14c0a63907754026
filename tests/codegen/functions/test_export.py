"""Exported source, run without Sojourn and compiled, against the library."""

import ctypes
import json
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import sojourn as sj

x, y, z = sp.symbols("x y z")
COMPILER = shutil.which("cc")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]


def exit_result(drift, noise, lower, upper, quantity="mean_time", *arguments):
    return lambda: getattr(sj.Exit(sj.SDE(drift, noise), lower, upper), quantity)(*arguments)


# How to make the formula, its arguments, and points at which to compare.
CASES = {
    "Tricomi": (
        exit_result("a - x", "sqrt(x)", 0, 2, "laplace_transform", "s"),
        "x a s",
        [(1, 0.25, 1), (0.1, -1, 0.05)],
    ),
    "polynomial": (exit_result(0, 1, 0, "b"), "x b", [(0.3, 2)]),
    "closed form, then integral": (
        exit_result("-x", 1, "-inf", "b"),
        "x b",
        [(0, 1), (-9, 1), (1, 1)],
    ),
    "degenerate parameter": (exit_result("mu", 1, -1, 1), "x mu", [(0, 1), (0.5, 0), (0.5, 1e-9)]),
    "double well": (exit_result("x - x^3", "s", "-inf", 1), "x s", [(0, 1), (-1, 0.1)]),
    "third moment": (exit_result("sin(x)", 1, -2, 3, "time_moment", 3), "x", [(0.5,)]),
    "local time": (exit_result("sin(x)", 1, -2, 3, "mean_local_time", 1), "x", [(0,), (2,)]),
    "conditioned": (exit_result("sin(x)", 1, -2, 3, "conditional_mean_time"), "x", [(0.5,)]),
    "weak noise": (exit_result("2 - x", "1/100", "-inf", 1), "x", [(0,)]),
    "tiny probability": (exit_result("-x^3", "1/7", 0, 2, "hit_probability"), "x", [(0.1,)]),
    "singular end": (exit_result("1/10 - x", "sqrt(x)", 0, 3), "x", [(1,)]),
    "algebraic tails": (exit_result("x^2", 1, "-inf", "inf"), "x", [(-1,)]),
    "exponential drift": (exit_result("exp(x - 1) - x", "1/2", "-inf", "inf"), "x", [(0,)]),
    "jump": (exit_result("Piecewise((1, x < 1/3), (-2x^3, True))", 1, -1, 1), "x", [(0,)]),
    "transform": (exit_result("-x", 1, "-inf", 1, "laplace_transform", "s"), "x s", [(0, 0.7)]),
    "numerical transform": (
        exit_result("x - x^3", 1, "-inf", 1, "laplace_transform", "s"),
        "x s",
        [(0, 0.7), (-2, 9)],
    ),
    "between two ends": (
        exit_result("a sin(x) + sign(x)", 1, -1, 2, "laplace_transform", "s"),
        "x a s",
        [(0.5, 1, 2), (2, 3, 1)],
    ),
    "from a singular end": (
        exit_result("x(1 - x)", "sqrt(x/5)", 0, 2, "laplace_transform", "s"),
        "x s",
        [(1, 0.3)],
    ),
    "from an entrance": (
        exit_result("1 - x^3", "x", 0, 2, "laplace_transform", "s"),
        "x s",
        [(1, 0.3)],
    ),
    "killed": (
        lambda: sj.Exit(sj.SDE("-x^3"), sj.Elastic(-1, 2), 2, killing="x^2").mean_time(),
        "x",
        [],
    ),
    "divergent": (lambda: sp.Integral(y**-x, (y, 1, sp.oo)), "x", [(1,), (1.1,)]),
    "not separable": (lambda: sp.Integral(sp.exp(-y * z), (z, 0, y), (y, 0, x)), "x", []),
    "special functions": (
        lambda: (
            sp.Ei(x) + sp.besselk(1, x**2) + sp.lowergamma(sp.S(1) / 3, x**2) + sp.besseli(2, x)
        ),
        "x",
        [(-3,), (0.5,)],
    ),
}
RUNNER = """
import json, sys
sys.modules.update(dict.fromkeys(["sojourn", "codegen", "derive", "sympy", "mpmath"]))
answers = {}
for case, (source, points) in json.load(sys.stdin).items():
    exec(source, namespace := {})
    answers[case] = namespace["f"](*zip(*points)).tolist() if points else []
print(json.dumps(answers))
"""


@pytest.fixture(scope="module")
def formulas():
    return {case: make() for case, (make, _, _) in CASES.items()}


def expected(formulas, case, points):
    f = sj.lambdify(CASES[case][1], formulas[case])
    return [f(*point) for point in points]


def test_python_runs_without_sojourn(formulas):
    jobs = {
        case: (sj.export(args, formulas[case]), points) for case, (_, args, points) in CASES.items()
    }
    command = [sys.executable, "-I", "-W", "error", "-c", RUNNER]
    done = subprocess.run(command, input=json.dumps(jobs), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for case, values in json.loads(done.stdout).items():
        exact = expected(formulas, case, CASES[case][2])
        np.testing.assert_allclose(values, exact, rtol=1e-10, err_msg=case)


def compiled(source, count, folder):
    (folder / "f.c").write_text(source)
    subprocess.run([COMPILER, *STRICT, "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True)
    f = ctypes.CDLL(str(folder / "f.so")).f
    f.restype, f.argtypes = ctypes.c_double, [ctypes.c_double] * count
    return f


@pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")
@pytest.mark.parametrize("case", CASES)
def test_c_compiles_strictly_and_agrees(formulas, case, tmp_path):
    _, args, points = CASES[case]
    points = points or [(1,)]  # too slow for Python, which integrates once for each node
    f = compiled(sj.export(args, formulas[case], language="c"), len(points[0]), tmp_path)
    np.testing.assert_allclose(
        [f(*p) for p in points], expected(formulas, case, points), rtol=1e-10
    )


def python_function(*arguments, **options):
    exec(sj.export(*arguments, **options), namespace := {})
    return namespace[options.get("name", "f")]


def test_what_cannot_be_trusted_is_nan(formulas):
    T = formulas["closed form, then integral"]
    assert math.isnan(python_function("x b", T, name="mean_time")(2, 1))
    cancelling = sp.exp(y) - 1 - y - y**2 / 2 + sp.Integral(sp.Symbol("z") ** 9, ("z", 0, y))
    assert math.isnan(python_function("y", cancelling)(1e-4))
    assert math.isnan(python_function([], sp.Integral(sp.sin(y) / y, (y, 0, sp.oo)))())


def test_hostile_and_reserved_names_stay_out_of_the_source(tmp_path):
    names = [
        "*/ evil() /*",
        'a"""b',
        "lambda",
        "double",
        "y",
        "np",
        "exp",
        "NAN",
        "integral_1",
        "y_",
    ]
    symbols = [sp.Symbol(name) for name in names]
    formula = sp.Integral(sp.exp(z) * sum(k * s for k, s in enumerate(symbols, 1)), (z, 0, 1))
    exact = (math.e - 1) * 55
    assert python_function(symbols, formula)(*[1] * 10) == pytest.approx(exact)
    source = sj.export(symbols, formula, language="c")
    assert "evil" not in source
    if COMPILER:
        assert compiled(source, 10, tmp_path)(*[1] * 10) == pytest.approx(exact)


def test_latex(formulas):
    text = sj.export("x b", formulas["polynomial"], language="latex", name="T")
    assert text == rf"T{{\left(x,b \right)}} = {sp.latex(formulas['polynomial'].expr)}"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x", {"language": "fortran"}, "python, c or latex"),
        ("x", {"name": "f(); evil"}, "letters"),
        ("x", {"name": "class"}, "taken"),
        ("x", {"name": "gamma", "language": "c"}, "taken"),
        (sp.zeta(x), {"language": "c"}, "Cannot export the function zeta"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.export(["x"], formula, **options)


@pytest.mark.parametrize("language", ["python", "c"])
def test_a_slope_is_right_at_and_beside_a_degenerate_value(language, tmp_path):
    slope = sj.Exit(sj.SDE("mu"), 0, 1).mean_time().diff("mu")
    if language == "c" and COMPILER is None:
        pytest.skip("needs a C compiler")
    if language == "c":
        f = compiled(sj.export("x mu", slope, language="c"), 2, tmp_path)
    else:
        f = python_function("x mu", slope)
    assert f(0.25, 0) == pytest.approx(1 / 32, rel=1e-10)
    assert f(0.25, 1e-8) == pytest.approx(1 / 32 - 3e-8 / 128, rel=1e-12)


@pytest.mark.parametrize("name", ["model", "solution", "equation", "march"])
def test_plain_words_are_left_to_users(name):
    assert f"double {name}(double start" in sj.export(["start"], "start", language="c", name=name)
    assert python_function("start unit", "start*unit", name=name)(start=2, unit=3) == 6
