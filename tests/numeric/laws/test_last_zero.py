"""The law of the last zero against closed forms, published values and simulation."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf, erfc

import sojourn as sj


def arcsine(share):
    return 2 / np.pi * np.arcsin(np.sqrt(share))


def test_arcsine_law(assert_error_holds):
    law = sj.last_zero_law(sj.SDE(0), 0, (2, 3))
    assert_error_holds(law, lambda t: arcsine(t - 2))
    near_ends = np.array([1e-9, 1e-4, 0.5, 1 - 1e-7])
    exact = 1 / (np.pi * np.sqrt(near_ends * (1 - near_ends)))
    assert law.pdf(2 + near_ends) == pytest.approx(exact, rel=1e-6)
    assert (law.mean(), law.var(), law.atom) == pytest.approx((2.5, 1 / 8, 0), abs=1e-8)
    assert law.cdf([1, 2, 3, 4]) == pytest.approx([0, 0, 1, 1], abs=1e-14)
    assert law.ppf([0, 0.5, 1]) == pytest.approx([2, 2.5, 3])


@pytest.mark.parametrize(
    ("eps", "mean", "sd", "at_zero", "slower"),
    [
        (0.01, 0.102, 10.785, 0.4963, 1),
        (0.1, 9.619, 11.543, 0.2056, 100),
        (0.3, 58.542, 18.269, 0.0001, 1),
    ],
)
def test_pitchfork_against_finite_volumes(eps, mean, sd, at_zero, slower):
    """Values for mu = 0.01. Dividing mu by k² and eps by k only makes all times k times longer."""
    params = {"mu": 0.01 / slower**2, "eps": eps / slower}
    span = (-100 * slower, 250 * slower)
    law = sj.last_zero_law(sj.SDE("mu*t*x - x^3", "eps"), 0, span, params=params)
    assert (law.mean() / slower, law.std() / slower) == pytest.approx((mean, sd), abs=1e-3)
    assert law.cdf(0) == pytest.approx(at_zero, abs=1e-4)


def test_pitchfork_with_very_weak_noise_is_linear(assert_error_holds):
    """The linear model is a Brownian motion on the clock erfc(-t/10), so the law is an arcsine."""
    law = sj.last_zero_law(sj.SDE("t*x/100 - x^3", 1e-8), 0, (-100, 100))
    assert_error_holds(law, lambda t: 2 / np.pi * np.arctan(np.sqrt(erfc(-t / 10) / erfc(t / 10))))


def test_paths_that_run_away(assert_error_holds):
    law = sj.last_zero_law(sj.SDE("x"), 0, (0, 1000))
    assert_error_holds(law, lambda t: arcsine(-np.expm1(-2 * t)))


def test_paths_that_never_touch_zero_are_an_atom(assert_error_holds):
    """exp(W) - 1 is asymmetric, has a singular end, and has the zeros of W."""
    law = sj.last_zero_law(sj.SDE("(1 + x)/2", "1 + x"), "exp(-1) - 1", (0, 2))

    def density(t):
        return np.exp(-1 / (2 * t)) / (np.pi * np.sqrt(t * (2 - t)))

    assert law.atom == pytest.approx(erf(0.5), abs=law.error)
    for t in (0.1, 1, 1.9):
        assert law.cdf(t) == pytest.approx(erf(0.5) + quad(density, 0, t)[0], abs=law.error)
    assert law.ppf(0.4) == 0


def test_agrees_with_simulation(distance):
    sde = sj.SDE("a - x + sin(2*t)", "1 + tanh(x)/2")
    law = sj.last_zero_law(sde, 0.5, (0, 3), params={"a": 1})
    right, wrong = (
        sj.simulate_last_zero(sde, 0.5, (0, 3), params={"a": a}, dt=4e-3, paths=40_000, seed=1)
        for a in (1, 1.1)
    )
    assert distance(law, right.time) < 4 < distance(law, wrong.time)


def test_a_zero_that_cannot_be_reached():
    law = sj.last_zero_law(sj.SDE("x", "x"), 1, (0, 1))
    assert (law.atom, law.mean(), law.std()) == (1, 0, 0)


@pytest.mark.parametrize(
    ("sde", "x0", "t_span", "message"),
    [
        ("-x", 0, (0, 1), "needs an SDE"),
        (sj.SDE(0), 0, 1, "Give a pair"),
        (sj.SDE(0), 0, (1, 0), "finite times in order"),
        (sj.SDE(0), 0, (0, "inf"), "finite times in order"),
        (sj.SDE(0), "inf", (0, 1), "start is infinite"),
        (sj.SDE(1, "sqrt(x)"), 0, (0, 1), "singular, at the start"),
        (sj.SDE(0, "sqrt(x)"), 1, (0, 1), "does not say how they go on"),
    ],
)
def test_bad_input(sde, x0, t_span, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.last_zero_law(sde, x0, t_span)
