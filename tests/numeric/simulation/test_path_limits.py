"""Tolerances are four standard errors, and each test shows that a wrong value lies outside."""

import numpy as np
import pytest

import sojourn as sj

PATHS = 400


def saved(sde, x0, steps):
    grid = np.linspace(0, 1, steps + 1)
    return sj.simulate(sde, x0, (0, 1), save_at=grid, dt=1 / steps, paths=PATHS, seed=1)


def z(values, claim):
    return abs(values.mean() - claim) / (values.std() / np.sqrt(len(values)))


@pytest.fixture(scope="module")
def sample():
    return saved(sj.SDE("-3x", "sqrt(1 + x^2)"), 1, 1024)


def test_quadratic_variation_is_the_integral_of_noise_squared_on_every_path(sample):
    sums = sj.PathSums(sample)
    wanted = sums.integral("1 + x^2", "t")
    fine, coarse = (np.std(sums.quadratic_variation(every=n) - wanted) for n in (1, 16))
    assert fine / coarse == pytest.approx(1 / 4, rel=0.3)
    assert z(sums.quadratic_variation() - wanted, 0) < 4 < z(sums.quadratic_variation(), 1)


def test_the_two_integrals_differ_by_half_the_covariation(sample):
    sums, change = sj.PathSums(sample), np.sin(sample.final) - np.sin(1)
    ito = sums.integral("cos(x)")
    assert np.abs(sums.integral("cos(x)", calculus="stratonovich") - change).max() < 0.01
    correction = sums.integral("-sin(x)*(1 + x^2)/2", "t")
    assert z(ito + correction - change, 0) < 4 < z(ito - change, 0)
    assert z(sums.covariation("cos(x)", "x") / 2 - correction, 0) < 4


def test_isometry(sample):
    sums = sj.PathSums(sample, params={"k": 3})
    martingale = sums.integral("x") + sums.integral("k*x^2", "t")
    assert z(martingale**2 - sums.integral("x^2*(1 + x^2)", "t"), 0) < 4 < z(martingale**2, 0)


def test_increments_give_the_drift_and_the_noise(sample):
    levels = np.array([-0.5, 0, 0.5, 1])
    found = sj.PathSums(sample).increments(levels, 0.2)
    assert np.all(np.abs(found.drift + 3 * levels) < 4 * found.drift_stderr)
    assert np.all(np.abs(found.noise_squared - 1 - levels**2) < 4 * found.noise_squared_stderr)
    assert abs(found.drift[-1]) > 4 * found.drift_stderr[-1]
    assert abs(found.noise_squared[2] - 1) > 4 * found.noise_squared_stderr[2]
    assert np.isnan(sj.PathSums(sample).increments(100, 0.1).drift).all()


def test_covariation_of_a_system_is_its_correlation():
    sums = sj.PathSums(saved(sj.SDE([0, 0], [1, 2], state="x y", correlation=0.3), [0, 0], 64))
    assert z(sums.covariation("x", "y"), 0.6) < 4 < z(sums.covariation("x", "y"), 0.5)
    with pytest.raises(sj.InputError, match="which component"):
        sums.quadratic_variation()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda sample: sj.PathSums(sample.x), "save_at"),
        (lambda sample: sj.PathSums(sample).quadratic_variation(every=3), "does not divide"),
        (lambda sample: sj.PathSums(sample).integral("k*x"), "No value is given for k"),
        (lambda sample: sj.PathSums(sample).integral("x", calculus="midpoint"), "calculus"),
        (lambda sample: sj.PathSums(sample).increments([0], 0), "positive"),
    ],
)
def test_refusals(sample, call, cause):
    with pytest.raises(sj.InputError, match=cause):
        call(sample)
