from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from sympy import oo

import sojourn as sj
from numeric.check.verdict import is_refuted

OU = sj.Exit(sj.SDE("-x"), -1, 1)


def exit_of(drift, noise, lower, upper, reflecting=None):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, reflecting=reflecting)


def off_by(result, factor):
    factor = sp.Rational(str(factor))
    return replace(result, expr=result.expr * factor, integral=result.integral * factor)


def assert_sharp(results, values):
    """From one set of paths: each Result passes, and fails when 2% off either way."""
    variants = [off_by(result, factor) for factor in (1, 1.02, 0.98) for result in results]
    checks = sj.check(variants, values, seed=1)
    expected = ["passed"] * len(results) + ["failed"] * 2 * len(results)
    assert [check.verdict for check in checks] == expected, checks


def test_every_result_of_an_exit():
    results = [OU.mean_time(), OU.hit_probability(), OU.mean_local_time(0.5), OU.time_moment(2)]
    results += [OU.time_variance(), OU.mean_cost("1 + x^2"), OU.conditional_mean_time()]
    assert_sharp([*results, OU.laplace_transform(1)], {"x": 0.2})


@pytest.mark.parametrize(
    ("problem", "x0", "level"),
    [
        (("1 + x^2", 0.001, 0, 1), 0.2, None),
        (("-x/10^9", 1000, -3e7, 2e7), 0, 1e7),
        (("1/x", 1, 0, 2), 0, None),
        (("-sign(x)", 1, -1, 0.5), 0, None),
        (("-x", "1 + x", 0, 1, "lower"), 0, 0),
        ((0, "sqrt(x*(1 - x))", 0, 1), 0.5, None),
    ],
    ids=["weak noise", "huge units", "Bessel", "jump", "reflecting", "Wright-Fisher"],
)
def test_hard_models(problem, x0, level):
    problem = exit_of(*problem)
    local = [] if level is None else [problem.mean_local_time(level)]
    assert_sharp([problem.mean_time(), *local], {"x": x0})


def test_an_infinite_end_is_tended_to():
    problem = exit_of("mu", 1, 0, oo)
    assert_sharp(
        [problem.hit_probability(), problem.mean_local_time("a")], {"x": 1, "mu": 1, "a": 2}
    )


def test_speed_and_stationary_density():
    sde = sj.SDE("1 - x")
    assert_sharp([sde.speed(), sde.stationary_density()], {"x": 0.8})


def test_a_scale_function_is_checked_by_a_hitting_probability():
    scale = sj.SDE("-x").scale()
    wrong = replace(scale, expr=sj.x, integral=sj.x)
    right, wrong = sj.check([scale, wrong], {"x": 0}, seed=1)
    assert (right.verdict, wrong.verdict) == ("passed", "failed")
    assert "probability of reaching" in right.reason


def test_moments_at_a_time():
    assert_sharp([sj.SDE("-x", "x/2").mean("x^2")], {"x": 1, "t": 0.5})
    system = sj.SDE(["y", "-x"], [[0], [1]], state=["x", "y"])
    assert sj.check(system.variance("x"), {"x": 1, "y": 0, "t": 1}, dt=0.05, seed=1)


def test_a_wrong_expr_is_caught_beside_a_right_integral():
    T = OU.mean_time()
    assert sj.check(replace(T, expr=T.expr * 1.02), {"x": 0}, seed=1).verdict == "failed"


def test_values_that_are_zero():
    assert all(sj.check([OU.mean_time(), OU.hit_probability()], {"x": -1}, seed=1))
    assert sj.check(OU.mean_cost("x"), {"x": 0}, seed=1)
    T = OU.mean_time()
    assert sj.check(replace(T, expr=T.expr + 1), {"x": -1}, seed=1).verdict == "failed"


@pytest.mark.parametrize(
    ("problem", "x0", "options", "reason"),
    [
        ((0, 1, -oo, 1), 0, {}, "not finite"),
        (("-x", 0.1, -1, 1), 0, {"t_max": 1e9, "budget": 1e8}, "too long to simulate"),
        (("-x", 1, -oo, 1), 0, {"t_max": 5}, "still running"),
        (("-x", 1, -oo, 1), 0, {"budget": 1e6}, "would take too long"),
        (("-x", 1, -oo, 1), 0, {"paths": 20}, "would show"),
        (("x - x^3", 0.12, -oo, 0.6), 0.4, {}, "deep well"),
        (("-x", 1, 0, 1), 1e-7, {"t_max": 100, "budget": 2e8}, "dominate"),
    ],
)
def test_what_cannot_be_decided_is_inconclusive(problem, x0, options, reason):
    outcome = sj.check(exit_of(*problem).mean_time(), {"x": x0}, seed=1, **options)
    assert outcome.verdict == "inconclusive" and not outcome and reason in outcome.reason
    assert (outcome.running > 0) == ("running" in outcome.reason)


@pytest.mark.parametrize("drift", [0, -1])
def test_a_finite_guess_at_an_infinite_mean_does_not_pass(drift):
    guess = replace(exit_of(drift, 1, -oo, 1).mean_time(), expr=sp.S(5), integral=sp.S(5))
    assert not sj.check(guess, {"x": 0}, seed=1)


def test_a_potential_has_no_simulation():
    assert "verify" in sj.check(sj.SDE("-x").potential(), {"x": 1}).reason


def test_a_biased_step_is_measured_and_not_blamed_on_the_formula():
    T = exit_of("-x", 1, -oo, 1).mean_time()
    outcome = sj.check(T, {"x": 0}, method="euler", dt=1, seed=1)
    assert outcome.verdict != "failed" and outcome.dt < 0.5


def test_a_slowly_shrinking_bias_does_not_refute():
    errors = [0.001] * 3
    assert not is_refuted(1.0, [1.04, 1.0283, 1.02], errors)
    assert not is_refuted(2.361, [2.209, 2.257, 2.288, 2.306, 2.31, 2.312], [0.006] * 6)
    assert is_refuted(1.0, [1.021, 1.019, 1.02], errors)


def test_z_is_standard_normal_for_a_right_formula():
    """Mean and variance over 100 seeds, within 4 standard errors."""
    V = exit_of(0, 1, 0, 1).time_variance()
    z = [sj.check(V, {"x": 0.5}, paths=10_000, seed=seed).z for seed in range(100)]
    assert abs(np.mean(z)) < 0.4 and abs(np.var(z) - 1) < 0.57


def test_a_check_displays_its_numbers():
    outcome = sj.check(OU.mean_time(), {"x": 0}, paths=5000, seed=1)
    assert outcome.paths == 5000
    assert outcome.z == (outcome.estimate - outcome.exact) / outcome.stderr
    assert "Check of T(x): passed" in repr(outcome) and "1.44525" in outcome._repr_html_()


@pytest.mark.parametrize(
    ("result", "values", "message"),
    [
        (sj.x, {"x": 0}, "takes a Result"),
        (None, {}, "No value is given for x"),
        (None, {"x": 0, "y": 1}, "no parameter y"),
        (None, {"x": 3}, "interval|between|outside"),
    ],
)
def test_mistakes_are_named(result, values, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.check(result or OU.mean_time(), values)
