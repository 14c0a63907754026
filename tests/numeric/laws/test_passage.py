"""Passage-time laws against closed forms, derived moments and simulation."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import erfc, gammaincc

import sojourn as sj

DANIELS = "1/2 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4)"


def leaky_density(t):
    """For drift 1/2 - x on (-1, 1), by inverting a transform in Kummer functions."""

    def transform(s):
        (a, b), (c, d), (even, odd) = (
            (mpmath.hyp1f1(s / 2, 0.5, y * y), y * mpmath.hyp1f1((s + 1) / 2, 1.5, y * y))
            for y in (-1.5, 0.5, -0.5)
        )
        return ((d - b) * even + (a - c) * odd) / (a * d - b * c)

    return float(mpmath.invertlaplace(transform, t))


def test_density_by_modes_and_by_marching(passage):
    times = np.array([0.01, 0.016, 0.03, 0.08, 0.3, 1.5, 10])
    exact = np.array([leaky_density(t) for t in times])
    steady = passage("0.5 - x", 1, -1, 1, 0, 10)
    marched = passage("0.5 - x + 1e-30*t", 1, -1, 1, 0, 10, tolerance=1e-9)
    for law in (steady, marched):
        wrong_by = np.abs(law.pdf(times) - exact)
        assert wrong_by.max() < 1e-8
        assert np.all(wrong_by <= law.pdf_error(times))
        assert law.pdf_error(times).max() < 1e-6
        assert law.error <= 1e-9


def test_daniels_boundary(passage):
    law = passage(0, 1, "-inf", DANIELS, 0, 1)
    assert abs(law.cdf(1) - 0.4797493549688767) <= law.error < 1e-7
    assert law.beyond == pytest.approx(1 - 0.4797493549688767, abs=law.error)


@pytest.mark.parametrize(
    ("drift", "noise", "x0", "gap", "t_max"),
    [
        pytest.param(1, 1e-4, 0, 1, 2, id="weak noise"),
        pytest.param(1, 1, 1, 1e-7, 5, id="close to the end"),
        pytest.param(0, 1, 0, 1, 1e6, id="heavy tail"),
        pytest.param(-0.5, 1, 0, 2, 300, id="may never arrive"),
        pytest.param(1e-3, 1e-6, 0, 1e-9, 1e-4, id="small units"),
        pytest.param(1, 1, 10**9, 1, 5, id="far from zero"),
    ],
)
def test_inverse_gaussian(
    passage, inverse_gaussian, assert_error_holds, drift, noise, x0, gap, t_max
):
    law = passage(drift, noise, "-inf", f"{x0} + {gap}", x0, t_max)
    assert_error_holds(law, lambda t: inverse_gaussian(t, drift, noise, gap))


def test_methods_agree_with_scipy(passage):
    law, peer = passage(1, 1, "-inf", 2, 0, 100), stats.invgauss(0.5, scale=4)
    times, levels = np.linspace(0.01, 20, 300), np.array([0.001, 0.3, 0.99])
    assert np.all(np.abs(law.pdf(times) - peer.pdf(times)) <= law.pdf_error(times))
    for name, arguments in [("ppf", [levels]), ("isf", [levels]), ("moment", [3]), ("sf", [20])]:
        assert getattr(law, name)(*arguments) == pytest.approx(getattr(peer, name)(*arguments))
    for name in ("mean", "std", "var", "median"):
        assert getattr(law, name)() == pytest.approx(getattr(peer, name)(), rel=1e-8)


@settings(max_examples=3)
@given(*[st.integers(-8, 8).map(lambda n: n / 8)] * 3)
def test_any_change_of_clock_frame_and_scale(
    passage, inverse_gaussian, assert_error_holds, drift, wobble, sway
):
    """X = sinh(Y + sway sin t), where Y has constant drift on the clock t + wobble sin(t)/2."""
    pace = f"(1 + ({wobble})*cos(t)/2)"
    velocity = f"(({drift})*{pace} + ({sway})*cos(t))"
    law = passage(
        f"{velocity}*sqrt(1 + x^2) + {pace}*x/2",
        f"sqrt({pace}*(1 + x^2))",
        "-inf",
        f"sinh(1 + ({sway})*sin(t))",
        0,
        4,
    )
    assert_error_holds(law, lambda t: inverse_gaussian(t + wobble * np.sin(t) / 2, drift, 1, 1))


def test_singular_ends(passage, inverse_gaussian, assert_error_holds):
    squared_bessel = passage(1.8, "2*sqrt(x)", 0, "inf", 1, 50)
    assert_error_holds(squared_bessel, lambda t: gammaincc(0.1, 1 / (2 * t)))
    geometric = passage("x/5", "x", 0, 2, 1, 100)
    assert_error_holds(geometric, lambda t: inverse_gaussian(t, -0.3, 1, np.log(2)))


@pytest.mark.parametrize(
    ("drift", "noise", "lower", "upper", "x0", "reflecting"),
    [
        ("sin(x)", 1, -2, 3, 0.5, None),
        ("-x", 1, -1, 1, -1, "lower"),
        ("-x", "sqrt(1 + x^2)", -1, 2, 0, "upper"),
        ("-sign(x)", 1, "-inf", 2, 0, None),
        ("1/x", 1, 0, 2, 1, None),
        ("1/20 - x", "sqrt(x)", 0, 1, 0.5, "lower"),
        ("3 - x", "sqrt(x)", 0, 20, 1, None),
    ],
)
def test_moments_equal_the_derived_ones(drift, noise, lower, upper, x0, reflecting):
    problem = sj.Exit(sj.SDE(drift, noise), lower, upper, reflecting=reflecting)
    mean = sj.evaluate(problem.mean_time(), {"x": x0})
    law = sj.passage_law(problem, x0, 60 * mean)
    assert law.mean() == pytest.approx(mean, rel=1e-7)
    assert law.var() == pytest.approx(sj.evaluate(problem.time_variance(), {"x": x0}), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        pytest.param(("x - x^3", 0.1, "-inf", 1, -1), 2.3212086857312029e22, id="deep well"),
        pytest.param(("x^2", "sqrt(2)", "-inf", "inf", "-inf"), 4.976053951059534, id="explosion"),
        pytest.param(("1 - sign(x - t)", 1, "-inf", "2 + t", 0), np.exp(4) - 3, id="moving kink"),
        pytest.param((0, 1, "-sqrt(1 - t)", "sqrt(1 - t)", 0), 0.5, id="W² = 1 - t at the exit"),
        pytest.param((0, "Piecewise((1, x < 0), (2, True))", -1, 1, 0), 5 / 8, id="noise jumps"),
    ],
)
def test_known_means(passage, model, mean):
    assert passage(*model, 60 * mean).mean() == pytest.approx(mean, rel=1e-7)


def test_a_side_is_not_renormalised(passage):
    fixation = passage(0, "sqrt(x*(1 - x)/200)", 0, 1, 0.1, 2e4, side="upper")
    assert fixation.mass == pytest.approx(0.1, abs=fixation.error)
    assert fixation.mean() == pytest.approx(-3600 * np.log(0.9), rel=1e-7)


@settings(max_examples=10)
@given(st.floats(-3, 3), st.floats(0.02, 0.98))
def test_sides_add_up_and_mirror(passage, drift, x0):
    whole, upper = (passage(drift, 1, 0, 1, x0, 2, side=side) for side in (None, "upper"))
    lower = passage(-drift, 1, 0, 1, f"1 - {x0}", 2, side="upper")
    times = np.geomspace(1e-4, 2, 30)
    error = whole.error + upper.error + lower.error
    assert np.abs(upper.cdf(times) + lower.cdf(times) - whole.cdf(times)).max() <= error


def test_noise_that_jumps_in_time(passage, assert_error_holds):
    law = passage(0, "Piecewise((1, t < 1), (2, t < 2), (0, True))", "-inf", 1, 0, 5)
    assert_error_holds(law, lambda t: erfc((2 * np.interp(t, [0, 1, 2], [0, 1, 5])) ** -0.5))


def test_a_brief_pulse_is_not_stepped_over(passage):
    """It carries the paths 1.77 up, over an end that the noise alone would hardly reach."""
    law = passage("1000*exp(-((t - 5)/0.001)^2)", 0.02, "-inf", 1, 0, 10)
    assert law.cdf([4.99, 5.01]) == pytest.approx([0, 1], abs=law.error)


def test_a_narrow_well_is_not_stepped_over():
    problem = sj.Exit(sj.SDE("-16e8*(x - 0.37)*exp(-1e8*(x - 0.37)^2)"), -1, 1)
    mean = sj.evaluate(problem.mean_time(), {"x": 0})
    assert mean > 100
    assert sj.passage_law(problem, 0, 1e5).mean() == pytest.approx(mean, rel=1e-6)


def test_ends_that_jump_shut_leave_an_atom(passage):
    shut = "Piecewise((1, t < 1/2), (0, True))"
    law, still = passage(0, 1, f"-{shut}", shut, 0, 2), passage(0, 1, -1, 1, 0, 2)
    assert law.cdf([0.4999, 0.5001]) == pytest.approx([still.cdf(0.4999), 1], abs=2 * law.error)
    assert law.ppf([0.9, 1]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("drift", "noise", "lower", "upper"),
    [
        pytest.param("v - x", 1, "t/2 - 1", "1 - t/2", id="collapsing"),
        pytest.param("Piecewise((-v, t < 1/2), (3*v, True))", 1, -1, "1 + sin(4*t)/3", id="jump"),
    ],
)
def test_agrees_with_simulation(distance, drift, noise, lower, upper):
    problem = sj.Exit(sj.SDE(drift, noise), lower, upper)
    sample = sj.simulate_exit(problem, 0, t_max=2, params={"v": 1}, dt=1e-3, paths=40_000, seed=1)
    times = np.where(sample.side == 1, sample.time, np.inf)
    right, wrong = (sj.passage_law(problem, 0, 2, side="upper", params={"v": v}) for v in (1, 1.15))
    assert distance(right, times) < 4 < distance(wrong, times)


def test_names_are_the_users_own():
    sde = sj.SDE("x - t*v", state="v", time="s")
    law = sj.passage_law(sj.Exit(sde, -1, "b"), "b - 1", 1, params={"x": 0.5, "t": 1, "b": 1})
    assert law.pdf(0.3) == pytest.approx(leaky_density(0.3), abs=1e-9)


def test_a_start_on_an_end_leaves_at_once(passage):
    law = passage(0, 1, 0, 1, 0, 1)
    assert (law.atom, law.cdf(0), law.mean(), law.ppf(1)) == (1, 1, 0, 0)
    assert passage(0, 1, 0, 1, 0, 1, side="upper").mass == 0


def test_paths_that_outrun_the_chart_give_a_warning_and_an_honest_error(passage, inverse_gaussian):
    with pytest.warns(sj.AccuracyWarning, match="above the tolerance"):
        law = passage("x/2", "x", 0, 2, 1, 1e5)
    assert 1e-6 < abs(law.mass - inverse_gaussian(1e5, 0, 1, np.log(2))) <= law.error


def test_too_much_work_is_refused(passage, monkeypatch):
    monkeypatch.setattr("numeric.laws.march.MAX_WORK", 300)
    monkeypatch.setattr("numeric.laws.galerkin.MAX_STEPS", 3)
    with pytest.raises(sj.AccuracyError, match="Shorten the span"):
        passage("sin(t)", 1, -1, 1, 0, 10)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ((0, 1, -1, 1, 2, 1), {}, "outside the interval"),
        ((0, 1, "1 - t", "t", 0, 1), {}, "not below the upper end"),
        ((0, 1, -1, 1, 0, 0), {}, "positive, finite"),
        ((0, 1, -1, 1, 0, "inf"), {}, "positive, finite"),
        ((0, 1, -1, 1, 0, 1), {"side": "top"}, "Unknown side"),
        ((0, 1, -1, 1, 0, 1), {"tolerance": 0}, "out of range"),
        (("mu", 1, -1, 1, 0, 1), {}, "No value is given for mu"),
        (("mu", 1, -1, 1, 0, 1), {"params": {"mu": "x"}}, "must be a real number"),
        (("1/mu", 1, -1, 1, 0, 1), {"params": {"mu": 0}}, "undefined"),
        ((0, "s", -1, 1, 0, 1), {"params": {"s": 0}}, "noise is zero"),
        ((0, "x", -1, 2, 1, 1), {}, "at 0, inside the interval"),
        (("sqrt(1 - t)", 1, -1, 1, 0, 2), {}, "undefined near the start"),
        ((0, 1, -1, "1 + sqrt(1 - t)", 0, 2), {}, "end is undefined"),
        ((0, "sqrt(x)", 0, 2, 1, 1, "lower"), {}, "cannot come back"),
        (("1/2 + sin(t)/4", "sqrt(x)", 0, 2, 1, 9), {}, "at some times and not at others"),
        ((0, 1, "-inf", "t^(1/4)", 0, 1), {}, "outruns the noise"),
        ((1, 1, "-inf", 1, "-inf", 1), {}, "cannot enter"),
    ],
)
def test_bad_input(passage, model, options, message):
    with pytest.raises(sj.SojournError, match=message):
        passage(*model, **options)


def test_the_atom_of_a_jumping_end_counts_from_the_time_of_the_jump():
    """Half the paths of Brownian motion are above 0; hardly any have reached 9."""
    law = sj.passage_law(sj.Exit(sj.SDE(0), -9, "9 - 9*floor(t)"), 0, 1.5)
    assert law.cdf([1 - 1e-9, 1]) == pytest.approx([0, 0.5], abs=1e-6)
    assert law.sf(1) == pytest.approx(0.5, abs=1e-6)
