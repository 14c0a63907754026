import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_bvp
from sympy import exp, log, oo

import sojourn as sj

x, a, b, mu, sigma, d, N = sp.symbols("x a b mu sigma d N")


def problem(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


def same(first, second, **values):
    point = {sp.Symbol(name): sp.Rational(str(value)) for name, value in values.items()}
    return abs((first - second).subs(point).evalf(30)) < 1e-25


@pytest.mark.parametrize(
    ("model", "textbook"),
    [
        ((0, "sigma", "a", "b"), (x - a) * (b - x) / sigma**2),
        (("mu", 1, -oo, "b"), (b - x) / mu),
        (("mu", 1, 0, "b"), (b * (1 - exp(-2 * mu * x)) / (1 - exp(-2 * mu * b)) - x) / mu),
        (("mu x", "sigma x", 0, "b"), log(b / x) / (mu - sigma**2 / 2)),
        (("(d - 1)/(2 x)", 1, 0, "b"), (b**2 - x**2) / d),
        ((0, "sqrt(x(1 - x)/(2N))", 0, 1), -4 * N * (x * log(x) + (1 - x) * log(1 - x))),
        (("-sign(x)", 1, -oo, "b"), exp(2 * b) - exp(2 * x) - b + x),
    ],
)
def test_closed_forms(model, textbook):
    T = problem(*model).mean_time()
    assert not T.expr.has(sp.Integral, sp.I)
    assert sp.count_ops(T.expr) < 60
    assert same(T.expr, textbook, x=0.6, a=0.1, b=1.3, mu=0.9, sigma=0.7, d=3, N=50)
    assert T.verify().method == "symbolic"


def test_ornstein_uhlenbeck_is_siegerts_single_integral():
    T = problem("theta(mu - x)", "sigma", -oo, "b").mean_time()
    assert T.expr.has(sp.erfc) and T.expr.count(sp.Integral) == 1 and not T.expr.has(sp.I)
    values = {"x": 0, "b": 1, "mu": 0, "theta": 1, "sigma": "-sqrt(2)"}
    assert sj.evaluate(T.expr, values) == pytest.approx(2.093406649678322, rel=1e-14)  # A249417
    assert sj.evaluate(T, values | {"theta": -1}) == math.inf


def test_degenerate_values_are_right_in_the_formula_itself():
    assert problem("mu", 1, 0, 1).mean_time().expr.subs(mu, 0).expand() == x - x**2
    h = problem("mu x", "sigma x", 1, 4).hit_probability().expr
    assert same(h, sp.S.Half, x=2, mu=2, sigma=2)
    assert problem("mu", 1, -oo, 1).mean_time().expr.subs(mu, 0) == oo


def by_collocation(drift, noise, lower, upper, source, top=0, reflecting=False):
    """SciPy's solution of L u = -source, which shares nothing with the Green's function."""
    f, g = (sp.lambdify(x, sj.parse(str(part))) for part in (drift, noise))
    grid = np.linspace(lower, upper, 200)
    return solve_bvp(
        lambda y, u: [u[1], -2 * (source(y) + f(y) * u[1]) / g(y) ** 2],
        lambda left, right: [left[int(reflecting)], right[0] - top],
        grid,
        np.zeros((2, len(grid))),
        tol=1e-9,
        max_nodes=50_000,
    ).sol


@pytest.mark.parametrize("reflecting", [None, "lower"])
@pytest.mark.parametrize(("drift", "noise"), [("1 - 2x", 1), ("cos(3x) - x^3", "1 + x^2/4")])
def test_every_quantity_against_collocation(drift, noise, reflecting):
    def solved(source, top=0):
        solution = by_collocation(drift, noise, -1, 1, source, top, bool(reflecting))
        return lambda y: solution(y)[0]

    T, h = solved(np.ones_like), solved(np.zeros_like, top=1)
    second, weighted = solved(lambda y: 2 * T(y)), solved(h)
    exit = problem(drift, noise, -1, 1, reflecting=reflecting)
    for result, expected in [
        (exit.mean_time(), T(0.25)),
        (exit.hit_probability(), h(0.25)),
        (exit.time_moment(2), second(0.25)),
        (exit.time_variance(), second(0.25) - T(0.25) ** 2),
        (exit.mean_cost("x^3 - 1/9"), solved(lambda y: y**3 - 1 / 9)(0.25)),
        (exit.conditional_mean_time(), weighted(0.25) / h(0.25)),
    ]:
        assert sj.evaluate(result, {"x": 0.25}) == pytest.approx(expected, rel=1e-7)
        assert result.verify()


@settings(max_examples=8)
@given(st.lists(st.integers(-2, 2), min_size=3, max_size=3), st.integers(0, 2))
def test_local_time_adds_up_to_the_mean_time(coefficients, spread):
    drift = sum(c * x**n for n, c in enumerate(coefficients))
    exit = problem(drift, sp.sqrt(1 + spread * x**2), -1, 1)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    local = sj.lambdify(["x", "a"], exit.mean_local_time("a"))
    total = sum(weights @ local(0, (nodes + side) / 2) / 2 for side in (-1, 1))
    assert total == pytest.approx(sj.evaluate(exit.mean_time(), {"x": 0}), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "T", "h"),
    [
        ((0, 1, -oo, 1), oo, 1),
        ((0, 1, -oo, oo), oo, 0),
        (("sin(x)", 1, -oo, 1), oo, 1),
        (("-x/(2 + 2x^2)", 1, -oo, 1), oo, 1),
        ((-1, 1, -oo, 0), oo, exp(2 * x)),
        ((1, 1, 0, oo), oo, 1 - exp(-2 * x)),
        ((0, "x", 0, 1), oo, x),
        ((0, "x^2", 1, oo), None, 0),
    ],
)
def test_ends_that_are_not_reached(model, T, h):
    exit = problem(*model)
    assert (exit.mean_time().expr == oo) == (oo == T)
    assert sp.expand(exit.hit_probability().expr - h) == 0
    assert len(exit.mean_time().conditions) <= 1


def test_a_start_on_an_absorbing_end():
    fixation = problem(0, "sqrt(x(1 - x)/200)", 0, 1)
    assert list(sj.lambdify(["x"], fixation.mean_time())([0, 1])) == [0, 0]
    assert sj.evaluate(fixation.conditional_mean_time(), {"x": 0}) == pytest.approx(400)  # 4N
    assert sj.evaluate(problem(0, 1, -oo, 2).mean_time(), {"x": 2}) == 0


def test_feller_condition_selects_the_formula():
    exit = problem("theta - x", "sqrt(x)", 0, 2)
    h = sj.lambdify(["x", "theta"], exit.hit_probability())
    assert list(h(1, [0.5, 2])) == [1, 1]
    assert h(1, 0) == pytest.approx(math.expm1(2) / math.expm1(4))


def test_long_decimals_in_a_power_law():
    m, s = 0.123456789, 0.3771234
    h = problem(f"{m} x", f"{s} x", 1.2, 3.6).hit_probability()
    p = 1 - 2 * m / s**2
    assert sj.evaluate(h, {"x": 2}) == pytest.approx((2**p - 1.2**p) / (3.6**p - 1.2**p))


def test_a_delta_in_the_cost_is_local_time():
    exit = problem("-x", 1, -1, 2)
    cost = exit.mean_cost(3 * sp.DiracDelta(x - 1) + 1)
    expected = 3 * exit.mean_local_time(1) + exit.mean_time()
    assert sj.evaluate(cost, {"x": 0}) == pytest.approx(sj.evaluate(expected, {"x": 0}))


@pytest.mark.parametrize(
    "model", [("mu", 1, 0, 1), ("-x", 1, 0, 1), ("x - x^3", 1, 0, 1), ("-sign(x - 1/3)", 1, 0, 1)]
)
def test_the_conditioned_model_can_be_derived_from(model):
    exit = problem(*model)
    again = sj.Exit(exit.conditioned(), 0, 1)
    values = {"x": 0.5} | ({"mu": 0.7} if exit.parameters else {})
    assert again.hit_probability().expr == 1
    expected = sj.evaluate(exit.conditional_mean_time(), values)
    assert sj.evaluate(again.mean_time(), values) == pytest.approx(expected, rel=1e-11)


def test_steps_hold_what_was_computed():
    T = problem("-x", 1, -oo, 1).mean_time()
    formulas = [step.formula for step in T.steps]
    assert "Itô" in T.steps[0].text
    assert T.equation in formulas and formulas[-1].rhs == T.expr
    assert any(formula.rhs == exp(x**2) for formula in formulas)
    assert "$$" in T.steps._repr_markdown_() and T._repr_latex_().startswith("$")


def test_results_are_immutable_expressions_that_pickle():
    T = problem("mu", 1, 0, 1).mean_time()
    assert sp.diff(T, x) == T.expr.diff(x) and 2 * T.expr == 2 * T
    assert T.diff("mu").subs(mu, 1) == T.expr.diff(mu).subs(mu, 1)
    assert T.subs({"mu": 0, "x": "1/2"}) == sp.Rational(1, 4)
    assert pickle.loads(pickle.dumps(T)) == T
    with pytest.raises(AttributeError):
        T.expr = 0


def test_a_derivative_may_lose_a_symbol():
    slope = problem("-x^3", 1, -oo, "b").mean_time().diff("b")
    assert sj.evaluate(slope, {"x": -1, "b": 0}) == pytest.approx(2**1.25 * math.gamma(1.25))


def test_the_users_own_symbols_come_back():
    y, rate = sp.Symbol("y", real=True), sp.Symbol("rate", positive=True)
    T = sj.Exit(sj.SDE(rate + 0 * y, state=y), -oo, "2 rate").mean_time()
    assert sp.expand(T.expr) == 2 - y / rate


def test_the_answer_does_not_depend_on_hashing():
    script = (
        "import sojourn as sj, sympy;"
        "e = sj.Exit(sj.SDE('k/x', 'sigma'), 'a', 'b');"
        "print(sympy.srepr(e.mean_time().expr), e.hit_probability().steps)"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", script],
            env={"PYTHONHASHSEED": seed, "PYTHONUTF8": "1"},
            capture_output=True,
            check=True,
        )
        for seed in "12"
    ]
    assert runs[0].stdout == runs[1].stdout


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: problem(0, 1, 2, 1), "wrong order"),
        (lambda: problem(0, 1, 0, "x"), "cannot hold the state"),
        (lambda: problem(0, 1, 0, 1, reflecting="left"), "Use 'lower'"),
        (
            lambda: problem(0, "x", -1, 1).mean_time(),
            "x = 0, inside the interval, the noise vanishes",
        ),
        (lambda: problem(0, "1 + sin(x)", -3, 1).mean_time(), "noise vanishes"),
        (lambda: problem(0, "sqrt(x)", -2, -1).mean_time(), "not real"),
        (lambda: problem(0, 0, 0, 1).mean_time(), "noise is zero"),
        (lambda: problem("1/x", 1, -1, 1).mean_time(), "infinite or not real"),
        (lambda: problem("t - x", 1, 0, 1).mean_time(), "depends on time"),
        (lambda: problem(0, 1, 0, "1 + t").hit_probability(), "depends on time"),
        (lambda: problem(0, "sqrt(x)", 0, 1, reflecting="lower").mean_time(), "cannot reflect"),
        (lambda: problem(0, 1, 0, 1).mean_local_time(2), "outside the interval"),
        (lambda: problem(0, 1, 0, 1).time_moment(1.5), "whole number"),
        (lambda: problem(0, 1, -1, 1).mean_cost("1/x"), "rate is infinite"),
        (lambda: problem("-x", 1, -oo, oo).mean_cost("x"), "no mean"),
        (lambda: problem("-x", 1, 0, oo).conditioned(), "nothing to condition on"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(sj.SojournError, match=cause):
        attempt()


@pytest.mark.parametrize(
    ("model", "values", "cause"),
    [
        ((0, 1, 0, 1), {"x": 2}, "outside the interval"),
        ((0, 1, "a", "b"), {"x": 0, "a": 1, "b": -1}, "wrong order"),
        ((0, "sigma", 0, 1), {"x": 0.5, "sigma": 0}, "noise must be"),
        ((0, "sqrt(2 D)", 0, 1), {"x": 0.5, "D": -1}, "noise must be"),
        ((0, "x", "a", 1), {"x": 0.5, "a": -1}, "noise vanishes"),
        ((0, "x - c", 0, 1), {"x": 0.2, "c": 0.5}, "noise vanishes"),
        ((0, "sqrt(1 + c x^2)", -1, 1), {"x": 0, "c": -2}, "vanishes in the interval"),
    ],
)
def test_values_outside_the_assumptions_are_refused(model, values, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.evaluate(problem(*model).mean_time(), values)
