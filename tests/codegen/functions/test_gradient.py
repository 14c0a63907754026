"""Exact derivatives, against closed forms and differences."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import sojourn as sj

STEP = 2.0**-9


def differences(function, point):
    """Of sixth order."""
    weights = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    return [
        sum(w * (function(*point + k * h) - function(*point - k * h)) for k, w in weights.items())
        / STEP
        for h in STEP * np.eye(len(point))
    ]


def exit(drift, noise, lower, upper, **events):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **events)


CASES = {
    "Siegert": (lambda: 1 / exit("a - x", "c", "-inf", "b").mean_time(), "x a c b", [0, 1, 1, 2]),
    "variance": (lambda: exit("a*x - x^3", 1, "-inf", 1).time_variance(), "x a", [0, 1]),
    "moving jump": (lambda: exit("-sign(x - c) - x^3", 1, -2, 2).mean_time(), "x c", [0, 0.3]),
    "transform": (
        lambda: exit("a*x - x^3", "c", "-inf", "b").laplace_transform("s"),
        "x a c b s",
        [0, 1, 0.8, 1, 0.5],
    ),
    "moving ends": (
        lambda: exit("sin(x)", 1, sj.Elastic("a", "c"), "b").laplace_transform("s"),
        "x a c b s",
        [0.3, -1, 0.7, 2, 1.5],
    ),
    "two absorbing ends": (
        lambda: exit("sin(x)", 1, "a", "b").laplace_transform(2, side="lower"),
        "x a b",
        [0.3, -1, 2],
    ),
    "sticky": (
        lambda: exit("sin(x)", 1, sj.Sticky(0, "c"), 2).laplace_transform("s"),
        "x c s",
        [0.3, 0.7, 1.5],
    ),
    "singular ends": (
        lambda: exit("a*x*(1 - x)", "sqrt(x*(1 - x))", 0, 1).laplace_transform("s"),
        "x a s",
        [0.3, 2, 1],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_gradient_matches_differences(case):
    formula, names, point = CASES[case]
    function = sj.lambdify(names, formula())
    many = function.gradient(*(np.full(20, value) for value in point))
    assert many.shape == (len(point), 20)
    assert many[:, 0] == pytest.approx(differences(function, np.array(point)), rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "names", "point"),
    [
        (lambda: exit("a*x - x^3", "c", -1, "b").decay_rate(), "a c b", [1, 0.8, 1.5]),
        (lambda: exit("a*x - x^3", 1, "-inf", "inf").decay_rate(2), "a", [1]),
        (
            lambda: exit("sin(x)", 1, sj.Elastic(0, "c"), 2, killing="a*x").decay_rate(),
            "a c",
            [1, 2],
        ),
        (lambda: exit("a*x - x^3", 1, -1, 2).quasi_stationary_density(), "x a", [0.25, 1]),
    ],
    ids=["moving end", "second rate", "killing", "density"],
)
def test_spectral_derivatives_are_integrals(formula, names, point):
    result = formula()
    assert not result.diff("a").has(sp.Derivative)
    function = sj.lambdify(names, result)
    assert function.gradient(*point) == pytest.approx(
        differences(function, np.array(point)), rel=1e-8
    )


def test_gradient_of_a_transform_on_an_end_that_moves():
    function = sj.lambdify("x b s", exit("sin(x)", 1, -1, "b").laplace_transform("s"))
    in_start, in_end, in_rate = function.gradient(1.5, 1.5, 1)
    assert in_start == pytest.approx(function.gradient(1.5 - 1e-9, 1.5, 1)[0], rel=1e-7)
    assert in_end == pytest.approx(-in_start, rel=1e-10) and abs(in_rate) < 1e-11


def test_the_ladder_has_the_same_derivatives():
    function = sj.lambdify("x a c b s", CASES["transform"][0]())
    exact = function.gradient("0", "1", "0.8", "1", "0.5")
    assert exact == pytest.approx(function.gradient(0, [1] * 20, 0.8, 1, 0.5)[:, 0], rel=1e-10)


def test_gradient_at_and_near_a_degenerate_value():
    function = sj.lambdify("x mu", exit("mu", 1, 0, 1).hit_probability())
    mu = np.append(np.geomspace(1e-13, 1e-11, 300), 0)
    assert function.gradient(0.25, mu)[1] == pytest.approx(0.25 * 0.75, rel=1e-10)


def test_a_derivative_that_symmetry_cancels_is_negligible():
    function = sj.lambdify("x mu", exit("mu*x - x^3", 1, -1, 1).mean_time())
    value, gradient = function.with_gradient(0, np.linspace(-2, 2, 50))
    assert (abs(gradient[0]) < 1e-11 * value).all() and (gradient[1] < 0).all()


def test_logarithms_lists_and_digits():
    assert sj.lambdify("x a", "exp(a*x^2)", log=True).gradient(100, 3).tolist() == [600, 10_000]
    jacobian = sj.lambdify("x a", ["a*x", "x^2", 1]).gradient([1, 2], a=3)
    assert jacobian.tolist() == [[[3, 3], [1, 2]], [[2, 4], [0, 0]], [[0, 0], [0, 0]]]
    (slope,) = sj.lambdify("x", "atan(x)", digits=25).gradient("0.5")
    assert str(slope) == "0.8"


def test_derivatives_of_a_transform_at_zero_are_moments():
    problem = exit("x - x^3", 1, "-inf", 1)
    transform, at = problem.laplace_transform("s"), {"x": 0, "s": 0}
    for order in (1, 2):
        moment = sj.evaluate(problem.time_moment(order), {"x": 0})
        found = sj.evaluate(transform.diff("s", order), at)
        assert found == pytest.approx((-1) ** order * moment, rel=1e-12)


def test_second_derivative_of_a_transform_with_a_closed_form():
    numerical = exit("-x", "sqrt(2)", "-inf", 1).laplace_transform("s").integral
    found = sj.evaluate(sp.diff(numerical, sp.Symbol("s"), 2), {"x": 0, "s": 1})
    with mpmath.workdps(30):
        ratio = mpmath.diff(lambda s: mpmath.pcfd(-s, 0) / mpmath.pcfd(-s, -1), 1, 2)
    assert found == pytest.approx(float(ratio) * np.exp(-1 / 4), rel=1e-12)


def test_a_transform_of_a_model_in_pieces_has_values():
    pieces, smooth = "Piecewise((2, abs(x) < 1), (1, True))", "3/2 - sign(abs(x) - 1)/2"
    first, second = (
        exit("-x^3", noise, -2, 3).laplace_transform("s") for noise in (pieces, smooth)
    )
    for rate in (1, -1e-6):
        at = {"x": 0, "s": rate}
        assert sj.evaluate(first, at) == pytest.approx(sj.evaluate(second, at), rel=1e-12)


def test_gradient_of_the_root_of_a_ramp():
    a, y = sp.symbols("a y")
    half_disc = sp.Integral(sp.sqrt(sp.Max(a - y**2, 0)), (y, -sp.oo, sp.oo))
    assert sj.lambdify([a], half_disc).gradient(2) == pytest.approx([np.pi / 2], rel=1e-10)


def test_a_derivative_that_cannot_be_taken_is_refused():
    with pytest.raises(sj.InputError, match="Take differences"):
        sj.lambdify("x a", exit("-floor(a*x)", 1, 0, 1).mean_time()).gradient(0.5, 2.5)
