"""Exported source, run without Sojourn and compiled, against the library."""

import ctypes
import json
import math
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sojourn as sj
from tests.zoo import FAMILIES, draw
from tests.zoo.questions import questions

x, y, z = sp.symbols("x y z")
COMPILER, CPP_COMPILER = shutil.which("cc"), shutil.which("c++")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]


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
    "integral in a singular exponent": (
        lambda: sj.Exit(
            sj.SDE("0.01 - 0.28x", "0.17sqrt(x)"), 0, 0.1, reflecting="lower"
        ).mean_time(),
        "x",
        [(0.03,)],
    ),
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


def compiled(source, count, folder, name="f", command=(COMPILER, "-std=c99")):
    library = folder / f"f{len(list(folder.iterdir()))}.so"  # a path is loaded only once
    (folder / "f.c").write_text(source)
    subprocess.run([*command, *STRICT, "f.c", "-o", library, "-lm"], cwd=folder, check=True)
    f = getattr(ctypes.CDLL(str(library)), name)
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


@pytest.fixture(params=["python", "c"])
def exported(request, tmp_path):
    """Makes a function in either language."""
    if request.param == "python":
        return python_function
    if COMPILER is None:
        pytest.skip("needs a C compiler")

    def make(args, formula, name="f"):
        source = sj.export(args, formula, language="c", name=name)
        return compiled(source, len(args.split()), tmp_path, name)

    return make


def check_table(exported, table):
    """Each row has a formula in x, values that it must give, and values that may also be NaN."""
    k = sp.Symbol("k")  # one function for all rows, since compiling takes the time
    f = exported("k x", sp.Piecewise(*((row[0], sp.Eq(k, i)) for i, row in enumerate(table))))
    for i, (formula, required, allowed) in enumerate(table):
        for point, right in [*required.items(), *allowed.items()]:
            found = float(f(i, point))
            if not (point in allowed and math.isnan(found)):
                right = pytest.approx(float(right), rel=1e-10, abs=0, nan_ok=True)
                assert found == right, (formula, point)


def test_closed_forms_are_right_or_nan(exported):
    tenth, above_one = sp.Rational(1, 10), 1 + 2.0**-30
    table = [
        (x + sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, {0.5: 0.5, 0: 0}, {1e-20: 1e-20, 1e-8: 1e-8}),
        (x**3 - 3 * x**2 + 3 * x - 1, {above_one: 2.0**-90, 1: 0}, {}),
        (x**2 - 2 * x + 1 + x**5 / 10**20, {2: 1}, {above_one: 2.0**-60 + above_one**5 / 1e20}),
        (x - tenth, {0.1: 0, 1: 0.9}, {0.1 + 2.0**-40: sp.Rational(0.1 + 2.0**-40) - tenth}),
        (sp.cos(x) - sp.cos(tenth), {0.1: 0, 1: math.cos(1) - math.cos(0.1)}, {}),
        (x**40 * sp.exp(-x), {800: mpmath.mpf(800) ** 40 * mpmath.exp(-800), 1e200: 0}, {}),
        (sp.erfc(x) * sp.exp(x**2), {0: 1}, {30: mpmath.erfc(30) * mpmath.exp(900)}),
        (sp.sin(x / 3), {3: math.sin(1)}, {1e12: sp.sin(sp.Rational(10**12, 3)).n(30)}),
        (sp.Piecewise((1, sp.cos(x) < 1), (2, True)) * x, {1: 1}, {1e-9: 1e-9}),
    ]
    check_table(exported, table)


def test_integrals_are_right_or_nan(exported):
    root_pi, oo = math.sqrt(math.pi), sp.oo
    sine = {p: root_pi * math.gamma((1 - p) / 2) / math.gamma(1 - p / 2) for p in (-1, 0.1, 0.5)}
    bump = 1 + y * sp.exp(-((y**2 - 2) ** 2) / x**2) / x
    wells = (2 * y - x) * sp.exp(sp.expand(-((y**2 - x * y) ** 2)))  # at 0 and at x
    window = sp.Piecewise((1, sp.sin(y) > sp.cos(x)), (0, True))
    table = [
        (sp.Integral(sp.sin(y) ** -x, (y, 0, sp.pi)), {-1: 2, 0.1: sine[0.1]}, {0.5: sine[0.5]}),
        (sp.Integral(y**-x, (y, 1, oo)), {0.5: oo, 1.01: 1 / (1.01 - 1)}, {1 + 2.0**-24: 2**24}),
        (sp.Integral(sp.log(y) * y**-x, (y, 0, 1)), {0.5: -4, 0.875: -64}, {}),
        (sp.Integral(sp.exp(-x * y), (y, 0, oo)), {1e-30: 1e30, 1e30: 1e-30, -1e-30: oo}, {}),
        (sp.Integral(sp.exp(x * y**4 - y**2), (y, 0, oo)), {1e-20: oo, 0: root_pi / 2}, {}),
        (sp.Integral(bump, (y, 0, 5)), {1e-4: 5 + root_pi / 2}, {1e-9: 5 + root_pi / 2}),
        (sp.Integral(wells, (y, x / 2, oo)), {10: root_pi}, {1000: root_pi}),
        (sp.Integral(window, (y, 0, 3)), {0.01: 0.02}, {1e-4: 2e-4}),
        (sp.Integral(1 / sp.sqrt(1 - y), (y, 0, x)), {1: 2, 1 - 2.0**-52: 2 - 2.0**-25}, {}),
        (sp.Integral(sp.exp(y - 1), (y, 1, 1 + x)), {1: math.e - 1, 0: 0}, {1e-20: 1e-20}),
        (sp.Integral(1 / (y**2 - x), (y, 0, 2)), {-4: math.pi / 8, 2: math.nan}, {}),
    ]
    check_table(exported, table)


def test_exponents_of_a_hundred_million_are_right_or_nan(exported):
    f = exported("x s", sj.Exit(sj.SDE("2 - x", "s"), "-inf", 1).mean_time())
    for s in (1e-2, 1e-3, 1e-4, 1e-6):
        # Siegert's integral, from the asymptotic series of erfcx.
        right = math.log(2) - 3 * s**2 / 16 + 45 * s**4 / 256
        found = f(0, s)
        assert found == pytest.approx(right, rel=1e-10) or (s < 1e-3 and math.isnan(found))
    assert f(1, 0.1) == 0


def test_the_time_is_zero_at_ends_that_are_rounded(exported):
    f = exported("x", sj.Exit(sj.SDE("sin(x)"), "-1/10", "3/10").mean_time())
    assert (f(-0.1), f(0.3)) == (0, 0)
    assert f(0.1) == pytest.approx(0.04, rel=0.02)


def test_simple_closed_forms_stay_plain():
    source = sj.export("x b s", sj.Exit(sj.SDE(0, "s"), 0, "b").mean_time(), language="c")
    assert "wide" not in source
    assert len(source.splitlines()) < 25


def test_a_plain_product_does_not_overflow_on_the_way(exported):
    f = exported("x y z", x * y / z)
    assert f(2, 3, 4) == 1.5
    assert not abs(f(1e200, 1e200, 1e300) / 1e100 - 1) > 1e-10


@pytest.mark.parametrize("name", ["exact", "sj_times"])
def test_the_support_code_gives_way_to_the_users_names(exported, name):
    names = "trusted sj_flat watched shared_1 sj_wide new rounded m"
    total = sum(k * s for k, s in enumerate(sp.symbols(names), 1))
    formula = sp.Integral(
        sp.sin(total * z) * sp.exp(sp.sin(total * z)) * sp.cos(total * z), (z, 0, 1)
    )
    right = ((math.sin(36) - 1) * math.exp(math.sin(36)) + 1) / 36
    assert exported(names, formula, name=name)(*[1] * 8) == pytest.approx(right, rel=1e-10)


def test_python_arguments_keep_the_names_that_callers_use():
    f = python_function("y times exact", sp.exp(y) - sp.Symbol("times") * sp.Symbol("exact"))
    assert f(y_=0, times_=2, exact=3) == -5


@pytest.mark.skipif(CPP_COMPILER is None, reason="needs a C++ compiler")
@pytest.mark.parametrize("standard", ["c++11", pytest.param("c++20", marks=pytest.mark.soak)])
def test_c_is_also_cpp(formulas, standard, tmp_path):
    new, this = sp.symbols("new this")
    transform = sj.Exit(sj.SDE("x - x^3"), "-inf", 1).laplace_transform("s")
    parts = sp.Integral(sp.erf(new * y), (y, -1, 2)) + sp.erfi(this) + transform.expr
    source = sj.export("new this x s", parts, language="c")
    f = compiled(source, 4, tmp_path, command=(CPP_COMPILER, f"-std={standard}", "-x", "c++"))
    right = mpmath.quad(mpmath.erf, [1, 2]) + mpmath.erfi(0.5) + 1  # at s = 0 the transform is 1
    assert f(1, 0.5, 0, 0) == pytest.approx(float(right), rel=1e-10)


@pytest.mark.skipif(None in (COMPILER, CPP_COMPILER), reason="needs C and C++ compilers")
def test_a_function_may_be_named_by_a_keyword_of_cpp_alone(tmp_path):
    source = sj.export("x", 2 * x, language="c", name="new")
    assert compiled(source, 1, tmp_path, "new")(2) == 4
    assert compiled(source, 1, tmp_path, "new_", (CPP_COMPILER, "-x", "c++"))(2) == 4


@pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")
def test_c_is_reentrant(formulas, tmp_path):
    f = compiled(sj.export("x s", formulas["double well"], language="c"), 2, tmp_path)
    noises = np.linspace(0.2, 2, 100).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda s: f(0, s), noises)) == [f(0, s) for s in noises]


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_generated_models_agree_with_a_plain_solver(exported, seed):
    case = draw(seed).with_numbers()
    for question in questions(case):
        found = exported("x", question.result())(float(case.start))
        assert found == pytest.approx(question.right, rel=1e-7), str(question)


@pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")
def test_a_transform_is_differentiated_from_an_infinite_end(tmp_path):
    transform = sj.Exit(sj.SDE("mu*x - x^3"), "-inf", 1).laplace_transform("s")
    f = compiled(sj.export("x mu s", transform.diff("mu"), language="c"), 3, tmp_path)

    def equation(y, u):  # the solution and its derivative in mu, at mu = 1 and s = 1/2
        pull = 2 * (y - y**3)
        return [u[1], u[0] - pull * u[1], u[3], u[2] - pull * u[3] - 2 * y * u[1]]

    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-15, "t_eval": [0, 1]}
    u, _, change, _ = solve_ivp(equation, (-4, 1), [1, 0, 0, 0], **options).y
    right = (change[0] - u[0] * change[1] / u[1]) / u[1]
    assert f(0, 1, 0.5) == pytest.approx(right, rel=1e-10)


def test_a_transform_at_a_tiny_rate_from_a_reflecting_end(exported):
    exit = sj.Exit(sj.SDE("-100x/(1 + x^2)"), 0, 1, reflecting="lower")
    # So deep a well is left at an exponential time, whose mean is this.
    with mpmath.workdps(20):
        mass = mpmath.quad(lambda y: (1 + y**2) ** -100, mpmath.linspace(0, 1, 11))
        mean = float(2 * mass * mpmath.quad(lambda y: (1 + y**2) ** 100, mpmath.linspace(0, 1, 11)))
    f = exported("x s", exit.laplace_transform("s"))
    assert f(0, 1 / mean) == pytest.approx(0.5, rel=1e-10)
