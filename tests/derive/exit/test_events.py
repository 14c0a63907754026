from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import sojourn as sj

oo = sp.oo


def E(drift, lower, upper, noise=1, **events):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **events)


def collocation(rate, source, lower, upper, reset=0.0):
    """u(0.3) for drift cos(3x) - x³ and noise² 1 + x²/4 on (-1, 1), by Chebyshev's matrix.

    An end is (a, b, c, d), for a u + b D ∂u + c L u = d. Resetting is to 0.
    """
    n = 48
    x = -np.cos(np.pi * np.arange(n + 1) / n)
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(x, n))
    slope = np.polynomial.chebyshev.chebvander(x, n - 1) @ np.polynomial.chebyshev.chebder(
        to_series
    )
    D, one = (1 + x**2 / 4) / 2, np.eye(n + 1)
    L = D[:, None] * slope @ slope + (np.cos(3 * x) - x**3)[:, None] * slope
    matrix, right = L - np.diag(rate(x)) + reset * (one[n // 2] - one), -source(x)
    for row, inward, (a, b, c, d) in ((0, 1, lower), (n, -1, upper)):
        matrix[row], right[row] = a * one[row] + b * D[row] * inward * slope[row] + c * L[row], d
    return np.polynomial.chebyshev.chebval(0.3, to_series @ np.linalg.solve(matrix, right))


ENDS = {
    "absorbing": (lambda p: p, lambda value: (1, 0, 0, value)),
    "reflecting": (sj.Reflecting, lambda value: (0, 1, 0, 0)),
    "elastic": (lambda p: sj.Elastic(p, 2), lambda value: (2, -1, 0, 2 * value)),
    "sticky": (lambda p: sj.Sticky(p, 0.5), lambda value: (0, 1, -0.5, 0)),
}


@pytest.mark.parametrize("reset", [0, 1.5])
@pytest.mark.parametrize(
    ("low", "high"), [("sticky", "elastic"), ("elastic", "absorbing"), ("reflecting", "elastic")]
)
def test_every_combination_against_collocation(low, high, reset):
    (lower, below), (upper, above) = ENDS[low], ENDS[high]
    problem = E(
        "cos(3*x) - x^3",
        lower(-1),
        upper(1),
        "sqrt(1 + x^2/4)",
        killing="x^2",
        resetting=(reset, 0) if reset else None,
    )
    for result, rate, source, value in (
        (problem.mean_time(), lambda x: x**2, np.ones_like, 0),
        (problem.hit_probability(), lambda x: x**2, np.zeros_like, 1),
        (problem.laplace_transform(2, "upper"), lambda x: x**2 + 2, np.zeros_like, 1),
    ):
        expected = collocation(rate, source, below(0), above(value), reset)
        assert sj.evaluate(result, {"x": 0.3}) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("drift", "noise", "lower", "upper", "name"),
    [
        ("1/x", 1, 0, 2, "sinh"),
        ("0.3/x", 1, 0.5, 2, "bessel"),
        ("-x*log(x)", "x", 0, 2, "pcfd"),
        ("x*(1 - x)", "x", 0.5, oo, "hyperu"),
        ("1 - 2*x", "sqrt(x*(1 - x))", 0, 0.9, "hyper"),
        ("-sign(x)", 1, -oo, 2, "exp"),
    ],
)
def test_reductions_agree_with_the_numerical_solution(drift, noise, lower, upper, name):
    u = E(drift, lower, upper, noise).laplace_transform("s")
    assert name in str(u.expr) and "Solution" not in str(u.expr).split("s >")[0] and u.verify()
    for at in ({"x": 0.7, "s": 0.3}, {"x": 0.8, "s": 4}):
        assert sj.evaluate(u.expr, at) == pytest.approx(sj.evaluate(u.integral, at), rel=1e-11)


def test_killing_on_one_side_joins_up():
    problem = E(0, -1, 1, killing="4*Heaviside(x)")
    for result in (problem.hit_probability("lower"), problem.mean_time()):
        for x in (-0.5, 0, 0.5):
            closed, integral = (
                sj.evaluate(form, {"x": x}) for form in (result.expr, result.integral)
            )
            assert closed == pytest.approx(integral, rel=1e-11)
    expected = 1 / (1 + 8**0.5 / np.tanh(8**0.5))
    assert sj.evaluate(problem.hit_probability("lower"), {"x": 0}) == pytest.approx(expected)


def test_the_best_rate_of_resetting():
    T = sj.lambdify("x r", E(0, 0, oo, "sqrt(2)", resetting=("r", 1)).mean_time())
    best = minimize_scalar(lambda r: T(1, r), bounds=(1, 5), options={"xatol": 1e-9})
    assert best.x == pytest.approx(2.539638, abs=1e-6)


def test_feynman_kac_and_its_divergence():
    u = E(0, -1, 1).cost_transform("k")
    assert sj.evaluate(u, {"x": 0, "k": 2}) == pytest.approx(1 / np.cosh(2))
    assert sj.evaluate(u, {"x": 0, "k": -1}) == pytest.approx(1 / np.cos(2**0.5))
    assert sj.evaluate(u, {"x": 0, "k": -2}) == np.inf


def test_lifson_and_jackson():
    diffusion = sj.SDE("-sin(x)", "sqrt(2)").effective_diffusion("2*pi")
    mean = quad(lambda x: np.exp(np.cos(x)), 0, 2 * np.pi)[0] / (2 * np.pi)
    assert sj.evaluate(diffusion) == pytest.approx(1 / mean**2, rel=1e-11) and diffusion.verify()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sj.Elastic(0, -1), "0 or more"),
        (lambda: sj.Sticky(0, -1), "0 or more"),
        (lambda: E(0, 0, 1, killing=-1), "0 or more"),
        (lambda: E(0, 0, 1, resetting=(1, 2)), "outside the interval"),
        (lambda: E("1/x", sj.Elastic(0, 1), 1).mean_time(), "singular"),
        (lambda: sj.SDE("sin(x)").mean_velocity(3), "period"),
        (lambda: E(0, 0, 1, resetting=(1, 0.5)).decay_rate(), "resetting"),
        (lambda: E("-x", 0, 1, killing=1).weak_noise_mean_time(), "killing"),
        (lambda: sj.passage_law(E(0, 0, 1, killing="k"), 0.5, 1, params={"k": -1}), "0 or more"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(sj.SojournError, match=cause):
        make()


@pytest.mark.parametrize(
    ("result", "values"),
    [
        (E("-x", sj.Sticky(-1, 0.5), sj.Elastic(1, 2)).mean_time(), {"x": 0}),
        (E(0, -1, 1, killing="4*Heaviside(x)").hit_probability("lower"), {"x": 0}),
        (E(0, -oo, 1, resetting=(2, 0)).laplace_transform(0.5), {"x": 0}),
        (E(0, -1, 1).cost_transform("3*x^2"), {"x": 0}),
        (sj.SDE("1 - sin(x)").mean_velocity("2*pi"), {}),
        (sj.SDE("1 - sin(x)").effective_diffusion("2*pi"), {}),
    ],
    ids=lambda item: getattr(getattr(item, "quantity", None), "name", ""),
)
def test_checks_pass_and_reject_two_percent(result, values):
    assert result.verify() and sj.check(result, values, seed=1).passed
    factor = sp.Rational(102, 100)
    wrong = replace(result, expr=result.expr * factor, integral=result.integral * factor)
    assert sj.check(wrong, values, seed=1).verdict == "failed"


def test_a_sample_says_which_paths_were_killed():
    sample = sj.simulate_exit(E(0, -1, 1, killing=2), 0, paths=100_000, seed=1)
    share, error = 1 - 1 / np.cosh(2), 0.0014
    assert abs(sample.killed.mean() - share) < 4 * error and not sample.side[sample.killed].any()


@pytest.mark.soak
@pytest.mark.parametrize(
    "problem",
    [
        E(0, sj.Elastic(0, 2), sj.Reflecting(1)),
        E("-3*x", sj.Sticky(0, 1), sj.Elastic(1, 3), "sqrt(1 + x^2)"),
        E(1, sj.Sticky(0, 0.3), 1),
    ],
    ids=str,
)
def test_ends_that_hold_are_biased_by_under_a_fifth_of_a_percent(problem):
    times = sj.simulate_exit(problem, 0.5, paths=4_000_000, seed=1).time
    exact = sj.evaluate(problem.mean_time(), {"x": 0.5})
    assert abs(times.mean() - exact) < 0.002 * exact + 2 * times.std() / 2000


@pytest.mark.parametrize("killing", [None, "x^2"])
@pytest.mark.parametrize("quantity", [("mean_time",), ("mean_cost", "x^2"), ("hit_probability",)])
def test_resetting_verifies_with_no_closed_form(killing, quantity):
    lower = -2 if quantity[1:] else -oo
    problem = E("x - x^3", lower, 0, resetting=("r", -1), killing=killing)
    assert getattr(problem, quantity[0])(*quantity[1:]).verify()
