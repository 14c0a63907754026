"""Thin sinks, and the divergence that must outlive a substitution, a limit or a derivative."""

import math

import numpy as np
import pytest
import sympy as sp

import sojourn as sj

BROWNIAN = sj.SDE(0)
POINT = sp.DiracDelta(sj.x - sp.Rational(37, 100))
# From 0.2 to 1, past a sink of strength 1 at a: h(a) = a/(1 + 2a(1 - a)), and h is linear below.
PAST_A_POINT_SINK = 0.2 / (1 + 2 * 0.37 * 0.63)


def gaussian_sink(width):
    killing = f"exp(-(x - 0.37)^2/(2*{width}^2))/({width}*sqrt(2*pi))"
    return sj.Exit(BROWNIAN, 0, 1, killing=killing)


def test_a_substitution_keeps_what_concerns_the_rest():
    transform = sj.Exit(BROWNIAN, "-a", "a").laplace_transform("s")
    fixed = transform.subs({"a": 1})
    assert fixed == transform.expr.subs("a", 1)
    values = sj.lambdify("x s", fixed)(0, [-1, -1.3])
    assert values == pytest.approx([1 / math.cos(math.sqrt(2)), math.inf])
    with pytest.raises(sj.InputError, match="outside the interval"):
        sj.evaluate(fixed, {"x": 2, "s": 1})
    density = sj.SDE("r*x*(1 - x)", "s*x").stationary_density().subs({"s": 1})
    with pytest.raises(sj.InputError, match="no stationary density"):
        sj.evaluate(density, {"x": 1, "r": 0.3})


def test_limits_and_derivatives_refuse_a_divergent_transform():
    transform = sj.Exit(BROWNIAN, -1, 1).laplace_transform("s")
    for formula in (sj.limit(transform, "x", 0), (2 * transform).diff("s")):
        assert math.isfinite(sj.evaluate(formula, {"x": 0, "s": -1}))
        with pytest.raises(sj.InputError, match="infinite there"):
            sj.evaluate(formula, {"x": 0, "s": -2})


def test_an_infinite_mean_has_no_derivative():
    time = sj.Exit(sj.SDE("v"), 0, "inf").mean_time()
    with pytest.warns(sj.AccuracyWarning, match="infinite"):
        gradient = sj.lambdify("x v", time).gradient(1, [1, -2])
    assert np.isnan(gradient[:, 0]).all() and gradient[:, 1] == pytest.approx([0.5, 0.25])
    with pytest.warns(sj.AccuracyWarning, match="could not be found"):
        assert math.isnan(sj.evaluate(time.diff("v"), {"x": 1, "v": 1}))


def test_transform_with_resetting_at_a_given_rate():
    transform = sj.Exit(BROWNIAN, 0, "inf", resetting=(1, 1)).laplace_transform("s")
    rates = np.array([1, -0.1])
    unreset = np.exp(-np.sqrt(2 * (rates + 1)))
    values = sj.lambdify("x s", transform)(1, [*rates, -0.9])
    assert values == pytest.approx([*((rates + 1) * unreset / (rates + unreset)), math.inf])


def test_a_delta_that_would_be_ignored_is_refused():
    with pytest.raises(sj.InputError, match="DiracDelta"):
        sj.Exit(BROWNIAN, 0, 1, killing=POINT)
    with pytest.raises(sj.InputError, match="DiracDelta"):
        sj.Exit(BROWNIAN, 0, 1).cost_transform(POINT)
    with pytest.raises(sj.ModelError, match="DiracDelta"):
        sj.Exit(sj.SDE(POINT), 0, 1).laplace_transform(1)


def test_a_gaussian_sink_may_underflow():
    chance = gaussian_sink("w").hit_probability()
    widths = np.geomspace(1e-5, 1e-2, 12)
    swept = sj.lambdify("x w", chance)(0.2, widths)
    assert swept[0] == pytest.approx(PAST_A_POINT_SINK, rel=1e-5)
    assert sj.evaluate(chance, {"x": 0.2, "w": 0.01}) == pytest.approx(swept[-1], rel=1e-12)


def test_a_passage_law_finds_a_thin_sink():
    law = sj.passage_law(gaussian_sink(0.0003), 0.2, 10, side="upper")
    assert law.mass == pytest.approx(PAST_A_POINT_SINK, rel=2e-4)


def test_paths_feel_a_thin_sink():
    exit = sj.Exit(BROWNIAN, 0, 1, killing="Piecewise((500, abs(x - 0.37) < 0.001), (0, True))")
    share = np.mean(sj.simulate_exit(exit, 0.2, paths=20_000, seed=1).side == 1)
    # Four standard errors, where steps that are blind to the sink are off by nine.
    assert abs(share - PAST_A_POINT_SINK) < 4 * math.sqrt(0.136 * 0.864 / 20_000)


def test_escape_up_a_slope_is_verified():
    assert sj.Exit(sj.SDE("-x", "s"), "-inf", 1).weak_noise_mean_time().verify()
