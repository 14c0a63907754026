"""Statistical tolerances are 4 standard errors, or a Kolmogorov-Smirnov p-value of 1e-4."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sympy import oo

import sojourn as sj

OU_MEAN = 4.0377283330


def run(drift, noise, lower, upper, x0, reflecting=None, **options):
    problem = sj.Exit(sj.SDE(drift, noise), lower, upper, reflecting=reflecting)
    return sj.simulate_exit(problem, x0, **{"paths": 30_000, "seed": 1} | options)


def test_no_exit_bias():
    """Within 4 standard errors of 0.05%. Testing at grid points alone gives 12.6%."""
    time = run("-x", 1, -oo, 1, 0, dt=0.01, paths=4e6).time
    assert abs(time.mean() / OU_MEAN - 1) < 4 * time.std() / OU_MEAN / 2000


def test_the_crossing_time_within_a_step_is_exact_for_constant_coefficients():
    time = run(1, 1, -oo, 1, 0, dt=5, t_max=1000).time
    assert stats.kstest(time, stats.invgauss(1).cdf).pvalue > 1e-4
    assert stats.kstest(time * 1.05, stats.invgauss(1).cdf).pvalue < 1e-4


def test_the_bridge_allows_for_state_dependent_noise(z_score):
    """Geometric Brownian motion. With twenty steps to an exit the mean is 0.3% short, which so
    many paths can see, but that falls faster than the step, and the side shows no bias."""
    exact = 2 / 3 * np.log(2)
    coarse, fine = (run(0, "x", 0.5, 2, 1, dt=dt, paths=10**6) for dt in (0.025, 0.00625))
    assert z_score(coarse.time, exact * 0.997) < 4 < z_score(coarse.time, exact * 0.99)
    assert z_score(fine.time, exact) < 4 < z_score(fine.time, exact * 1.01)
    assert max(z_score(sample.side > 0, 1 / 3) for sample in (coarse, fine)) < 4


WRIGHT_FISHER = -2 * (0.3 * np.log(0.3) + 0.7 * np.log(0.7))
CASES = {
    "two ends": ((0, 1, 0, 1, 0.3), 0.21, 0.3),
    "reflecting below": ((-1, 1, 0, 1, 0, "lower"), (np.e**2 - 3) / 2, 1),
    "reflecting above": ((0, "x", 1, 2, 2, "upper"), 2 * np.log(2) - 1, 0),
    "Bessel 3 from 0": (("1/x", 1, 0, 2, 0), 4 / 3, 1),
    "Bessel 3, pole inside": (("1/x", 1, -oo, 2, 1), 1, 1),
    "Bessel 2": (("1/(2x)", 1, 0, 2, 0.5), 15 / 8, 1),
    "Bessel 1.9": (("9/(20x)", 1, 0, 1, 0.25), (0.25**0.1 - 1 / 16) / 1.9, 0.25**0.1),
    "Bessel 1.5, reflected": (("1/(4x)", 1, 0, 1, 0.25, "lower"), 15 / 24, 1),
    "Wright-Fisher": ((0, "sqrt(x*(1 - x))", 0, 1, 0.3), WRIGHT_FISHER, 0.3),
    "natural end": (("x", "x", 0, 2, 1), 2 * np.log(2), 1),
    "jump in the drift": (("-sign(x)", 1, -1, 1, 0), (np.e**2 - 3) / 2, 0.5),
    "jump in the noise": ((0, "Piecewise((1, x < 0), (2, True))", -1, 1, 0), 5 / 8, 0.5),
    "tiny units": (("-x*1e9", "1e-6*sqrt(1e9)", -oo, 1e-6, 0), OU_MEAN * 1e-9, 1),
    "collapsing": ((0, 1, "-sqrt(1 - t)", "sqrt(1 - t)", 0), 0.5, 0.5),
    "time-dependent noise": ((0, "sqrt(2*t)", -1, 1, 0.5), None, 0.75),
}


@pytest.mark.parametrize("name", CASES)
def test_mean_time_and_side_at_the_default_step(name, z_score):
    arguments, mean, upper = CASES[name]
    sample = run(*arguments)
    assert sample.running == 0
    if mean is None:  # t² is the clock of a Brownian motion
        assert z_score(sample.time**2, 0.75) < 4
    else:
        assert z_score(sample.time, mean) < 4 < z_score(sample.time, mean * 1.06)
    up = sample.side > 0
    assert up.mean() == upper if upper in (0, 1) else z_score(up, upper) < 4


def test_daniels_boundary(z_score):
    boundary = "1/2 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4)"
    sample = run(0, 1, -oo, boundary, 0, t_max=1, dt=0.01, paths=10**6)
    assert z_score(sample.side, 0.4797493549688767) < 4 < z_score(sample.side, 0.484)


def test_no_path_outlives_ends_that_meet():
    sample = run(0.3, 0.2, "t - 1", "1 - t", 0, dt=0.3)
    assert sample.running == 0 and sample.time.max() <= 1
    np.testing.assert_allclose(sample.final, sample.side * (1 - sample.time), atol=1e-12)


def test_a_conditioned_process_leaves_at_the_top(z_score):
    problem = sj.Exit(sj.SDE("x - x^3"), -1, 1)
    sample = sj.simulate_exit(sj.Exit(problem.conditioned(), -1, 1), -0.5, seed=1)
    assert (sample.side == 1).all()
    assert z_score(sample.time, sj.evaluate(problem.conditional_mean_time(), {"x": -0.5})) < 4


def test_from_infinity_to_infinity():
    sample = run("1 + x^2", 0.001, -oo, oo, -oo, paths=100)
    assert (sample.side == 1).all()
    assert sample.time.mean() == pytest.approx(np.pi, rel=1e-3)


def test_paths_still_running_are_kept(z_score):
    sample = run(0, 1, -oo, 1, 0, t_max=2)
    running = sample.side == 0
    assert (sample.time[running] == 2).all() and (sample.final[running] < 1).all()
    assert z_score(running, 2 * stats.norm.cdf(2**-0.5) - 1) < 4
    assert "at least" in repr(sample) and sample.running == running.sum()


def test_paths_that_never_leave_take_for_ever(z_score):
    sample = run(1, 1, 0, oo, 1, dt=0.05)
    assert (np.isinf(sample.time) == (sample.side == 0)).all()
    assert z_score(sample.side < 0, np.exp(-2)) < 4


def test_the_step_limit_is_reported():
    with pytest.warns(sj.AccuracyWarning, match="still running after 100 steps"):
        sample = run(0, 1, -oo, 1, 0, dt=0.01, max_steps=100)
    assert sample.time[sample.side == 0] == pytest.approx(1)
    with pytest.raises(sj.ModelError, match="Set t_max"):
        run("-x", 0.1, -1, 1, 0, max_steps=10_000, paths=10**6)


@pytest.mark.parametrize(("x0", "side"), [(0, -1), (1, 1)])
@pytest.mark.parametrize("noise", [1, "sqrt(x*(1 - x))"])
def test_a_start_on_an_end(noise, x0, side):
    sample = run(0, noise, 0, 1, x0, paths=50)
    assert (sample.time == 0).all() and (sample.side == side).all()


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        (2, {"params": {"b": 1}}, "outside the interval"),
        (0, {"params": {"b": -1}}, "not below"),
        (0, {"params": {"b": 1}, "t_max": 0}, "above 0"),
        (0, {}, "No value is given for b"),
    ],
)
def test_mistakes_are_named(x0, options, message):
    with pytest.raises(sj.InputError, match=message):
        run(0, 1, 0, "b", x0, **options)


def test_a_step_too_long_for_the_interval_is_shortened(z_score):
    sample = run(0, 1, 0, 0.1, 0.03, dt=1)
    assert sample.dt < 1e-3 and z_score(sample.time, 0.03 * 0.07) < 4


def test_a_jump_in_the_noise_is_reported_with_fixed_steps_and_a_kink_is_not():
    jump, kink = (
        sj.Exit(sj.SDE(0, f"Piecewise((1, x < 1/2), ({above}, True))"), -1, 1)
        for above in ("2", "2x")
    )
    with pytest.warns(sj.AccuracyWarning, match=r"noise jumps at 0\.5,"):
        sj.simulate_exit(jump, 0, dt=0.01, paths=10, seed=1)
    with warnings.catch_warnings(action="error"):
        sj.simulate_exit(kink, 0, dt=0.01, paths=10, seed=1)


def test_an_unstable_step_is_reported():
    with pytest.warns(sj.AccuracyWarning, match="unstable"):
        run("-1000*x", 1, -1, 1, 0, dt=0.01, paths=10)


@pytest.mark.parametrize("noise", [0.1, 0.001])
def test_a_strong_drift_is_not_held_back_at_a_singular_start(noise, z_score):
    """The final passage of drift 1 takes 1 - noise². Within 4 standard errors; 0.5% is beyond."""
    time = sj.simulate_final_passage(sj.Threshold(sj.SDE(1, noise), 1), paths=30_000, seed=1).time
    assert z_score(time, 1 - noise**2) < 4 < z_score(time, 1.005 * (1 - noise**2))
