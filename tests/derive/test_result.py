"""Differentiating and substituting into Results. References are first-order perturbation theory."""

import numpy as np
import pytest
import sympy as sp

import sojourn as sj

drifting = sj.Exit(sj.SDE("m"), 0, 1)
x = 0.3
RESPONSES = {
    "hitting": (drifting.hit_probability, {"x": x, "m": 0}, x * (1 - x)),
    "time": (drifting.mean_time, {"x": x, "m": 0}, x * (1 - x) * (1 - 2 * x) / 3),
    "branches by sign": (
        lambda: sj.Exit(sj.SDE("-m*x"), -1, 1).mean_time(),
        {"x": x, "m": 0},
        (1 - x**4) / 3,
    ),
    "at the edge of its range": (
        lambda: sj.Exit(sj.SDE(0), -1, 1).laplace_transform("m"),
        {"x": x, "m": 0},
        x**2 - 1,
    ),
    "with no integral form": (lambda: sj.SDE("1 - m*x").mean(x0=1), {"t": 1, "m": 0}, -1.5),
}


@pytest.mark.parametrize("name", RESPONSES)
def test_linear_response_at_a_degenerate_value(name):
    derive, at, response = RESPONSES[name]
    slope = sp.diff(derive(), sp.Symbol("m"))
    assert sj.evaluate(slope, at) == pytest.approx(response, rel=1e-12)


def test_sympy_differentiating_a_degenerate_branch_is_noticed():
    twice = 2 * drifting.hit_probability()
    assert sj.evaluate(twice, {"x": x, "m": 0}) == pytest.approx(2 * x)
    assert sj.evaluate(twice.diff(sp.Symbol("m")), {"x": x, "m": 0}) == pytest.approx(0.42)
    bare = 2 * drifting.hit_probability().expr
    slope = sj.lambdify(["x", "m"], bare.diff(sp.Symbol("m")))
    with pytest.warns(sj.AccuracyWarning, match=r"tend to 0\.42\."):
        slope(x, [-1, 0, 1])
    assert sj.evaluate("Piecewise((5, x == 0), (x + 1, True))", {"x": 0}) == 5


def test_an_infinite_mean_has_no_derivative():
    slope = sj.lambdify(["x", "m"], sj.Exit(sj.SDE("m"), "-inf", 1).mean_time().diff("m"))
    with pytest.warns(sj.AccuracyWarning, match="undefined"):
        np.testing.assert_allclose(slope(0, [-1, 2]), [np.nan, -1 / 4])
    with pytest.raises(sj.InputError, match="infinite"):
        sj.Exit(sj.SDE(0), "-inf", 1).mean_time().diff("x")


@pytest.mark.parametrize("drift", ["-x", "-x^3"], ids=["special function", "numerical solution"])
def test_the_slope_of_a_laplace_transform_is_minus_the_mean(drift):
    problem = sj.Exit(sj.SDE(drift), -1, 1)
    slope = sj.evaluate(problem.laplace_transform("s").diff("s"), {"x": x, "s": 0})
    assert -slope == pytest.approx(sj.evaluate(problem.mean_time(), {"x": x}), rel=1e-12)


def test_subs_keeps_to_the_assumptions_and_the_special_values():
    with pytest.raises(sj.InputError, match="outside the interval"):
        drifting.mean_time().subs({"x": 2})
    from_the_end = drifting.conditional_mean_time().subs({"x": 0})
    assert sj.evaluate(from_the_end, {"m": 1}) == pytest.approx(1 / np.tanh(1) - 1, rel=1e-12)


def test_the_declared_sign_of_a_symbol_is_enforced():
    T = sj.Exit(sj.SDE(sp.Symbol("m", positive=True)), "-inf", 1).mean_time()
    assert sj.evaluate(T, {"x": 0, "m": 2}) == 0.5
    with pytest.raises(sj.InputError, match="declared not to be negative"):
        sj.evaluate(T, {"x": 0, "m": -1})


def test_moving_a_jump_in_a_cost_gives_the_local_time_there():
    well, at = sj.Exit(sj.SDE("x - x^3"), -1, 1), {"x": 0, "c": 0.2}
    slope = well.mean_cost("Piecewise((1, x > c), (0, True))").diff("c")
    local_time = sj.evaluate(well.mean_local_time("c"), at)
    assert sj.evaluate(slope, at) == pytest.approx(-local_time, rel=1e-11)


def test_moving_a_jump_in_the_noise_agrees_with_differences():
    h = sj.Exit(sj.SDE("-x^3", "2 + sign(x - c)"), -1, 1).hit_probability()
    below, above = sj.lambdify(["x", "c"], h)(0, [0.49999, 0.50001])
    slope = sj.evaluate(h.diff("c"), {"x": 0, "c": 0.5})
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_subs_leaves_branches_not_taken_alone_and_refuses_a_mere_limit():
    density = sj.SDE("1 - x", "x^g").stationary_density().subs({"g": 1})
    assert sj.evaluate(density, {"x": 1}) == pytest.approx(4 / np.e**2, rel=1e-12)
    with pytest.raises(sj.InputError, match="only a limit"):
        sj.Exit(sj.SDE("m"), "a", 1).mean_time().subs({"a": "-inf", "m": 1})


def test_conditioning_on_a_symbolic_end_holds_at_that_end():
    conditioned = sj.Exit(sj.SDE("m", "s"), "a", 1).conditioned()
    time = sj.evaluate(sj.Exit(conditioned, "a", 1).mean_time(), {"m": 1, "s": 1, "a": 0, "x": 0.5})
    assert time == pytest.approx(1 / np.tanh(1) - 0.5 / np.tanh(0.5), rel=1e-12)


def test_a_combination_that_is_a_power_prints_and_keeps_its_base():
    square = sj.Exit(sj.SDE(0), "-a", "a").mean_time().subs({"x": 0})
    assert (str(square), sp.latex(square), str(square.base)) == ("a**2", "a^{2}", "a")


def test_a_limit_is_not_taken_through_a_series_that_stops_converging():
    with pytest.raises(sj.ModelError, match="was not found"):
        sj.limit(sj.Exit(sj.SDE(0), 0, 1).survival(), "t", 0)
