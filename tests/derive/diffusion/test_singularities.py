"""Singular points of circular and transcendental models: where they are, and of what class."""

import math

import pytest
import sympy as sp
from scipy.integrate import quad

import sojourn as sj


@pytest.mark.parametrize(
    ("drift", "noise", "point", "kind"),
    [
        # Near the point these are Bessel processes, or have a power of the distance as noise.
        ("cot(x)", 1, 0, "entrance"),
        ("1/sin(x)", 1, 0, "entrance"),
        ("0.2/sin(x)", 1, 0, "regular"),
        ("-tan(x)", 1, "pi/2", "entrance"),
        ("-tan(x)", 1, "-7pi/2", "entrance"),
        ("tan(x)", 1, "pi/2", "exit"),
        (0, "1/Gamma(x)", 0, "natural"),
        (0, "sqrt(sin(x))", 0, "exit"),
        (0, "sqrt(sin(x))", "3pi", "exit"),
        (0, "sin(pi x)", 1, "natural"),
        (0, "sin(k x)", "pi/k", "natural"),
        (0, "cos(x) - 1/3", "acos(1/3)", "natural"),
        (0, "sin(x) - cos(x)", "pi/4", "natural"),
        (0, "log(x) - 1", "e", "natural"),
        (0, "x - sin(x)", 0, "natural"),
        (0, "tanh(x)", 0, "natural"),
        (0, "sqrt(tanh(x))", 0, "exit"),
        (0, "sin(x)", 1, "regular"),
    ],
)
def test_class_of_a_zero_or_pole(drift, noise, point, kind):
    assert sj.SDE(drift, noise).boundary(point) == kind


@pytest.mark.parametrize("noise", ["sin(x)", "sin(x) + cos(x) + 1/3"])
def test_infinity_beyond_endless_zeros_has_no_class(noise):
    with pytest.raises(sj.ModelError, match="noise vanishes"):
        sj.SDE(0, noise).boundary("inf")


def test_a_class_beyond_the_rules_is_refused():
    with pytest.raises(sj.ModelError, match="cannot be decided"):
        sj.SDE("Gamma(x)").boundary(0)


def test_tanh_noise_never_reaches_zero():
    problem = sj.Exit(sj.SDE(0, "tanh(x)"), 0, 1)
    assert (problem.mean_time().expr, problem.hit_probability().expr) == (sp.oo, sj.x)


@pytest.mark.parametrize(
    ("drift", "b", "origin", "values"),
    [
        ("-tan(x)", 1, 0, {}),
        ("-tan(x)", "b", 0, {"b": 1}),
        ("-tan(x)", "1 - 10pi", "-10pi", {}),
        ("-k tan(k x)", 1, 0, {"k": 1}),
    ],
)
def test_threshold_above_a_pole(drift, b, origin, values):
    T = sj.Threshold(sj.SDE(drift), b, origin=origin).mean_time()
    assert sj.evaluate(T, values) == pytest.approx((1 + math.pi / 2) * math.tan(1), rel=1e-12)


def test_threshold_above_a_zero_of_the_noise():
    # The scale density is 1/cos², and the speed density is 2.
    exact = quad(lambda y: 2 * (y + math.pi / 2) / math.cos(y) ** 2, 0, 1)[0]
    T = sj.Threshold(sj.SDE("-sin(x) cos(x)", "cos(x)"), 1).mean_time()
    assert sj.evaluate(T, {}) == pytest.approx(exact, rel=1e-12)


def test_levels_out_of_reach_are_refused_by_name():
    problem = sj.Threshold(sj.SDE("-tan(x)"), 1)
    with pytest.raises(sj.InputError, match="level -2 is outside the interval from -pi/2"):
        problem.mean_local_time(-2)
    for level in (-2, 1.2):
        with pytest.raises(sj.InputError, match="level a is outside"):
            sj.evaluate(problem.mean_excursions("a"), {"a": level})


@pytest.mark.parametrize("drift", ["1/(x + cos(x))", "1/(x^3 - x + 1)"])
def test_a_pole_with_no_closed_form_is_neither_crossed_nor_classified(drift):
    with pytest.raises(sj.ModelError, match="inside the interval"):
        sj.Exit(sj.SDE(drift), -2, 1).mean_time()
    with pytest.raises(sj.ModelError, match="no known closed form"):
        sj.Threshold(sj.SDE(drift), 1).mean_time()


def test_an_end_within_rounding_of_a_zero_is_refused():
    with pytest.raises(sj.ModelError, match="noise vanishes"):
        sj.Exit(sj.SDE(0, "x + cos(x)"), -0.7390851332151607, 1).mean_time()


def test_a_removable_singularity_is_no_end():
    assert sj.Threshold(sj.SDE("sin(x)/x - x"), 1).mean_local_time(-3).expr != 0


@pytest.mark.parametrize(("drift", "shape"), [("-tan(x)", sp.cos), ("cot(x)", sp.sin)])
def test_stationary_density_finds_its_ends(drift, shape):
    assert sj.SDE(drift).stationary_density().expr == 2 * shape(sj.x) ** 2 / sp.pi


def test_lamperti_works_between_zeros_of_a_wave():
    F = sj.SDE(0, "sin(x)").lamperti_map()
    assert sj.evaluate(F, {"x": 1}) == pytest.approx(math.log(math.tan(0.5)), rel=1e-12)
    with pytest.raises(sj.InputError, match="between 0 and pi"):
        sj.evaluate(F, {"x": 4})


def test_lamperti_takes_the_inverse_that_it_asks_for():
    sde = sj.SDE(0, "1 + |x|")
    with pytest.raises(sj.ModelError, match="inverse="):
        sde.lamperti()
    drift = sde.lamperti(inverse="sign(x) (exp(|x|) - 1)").drift
    assert [drift.subs(sj.x, y) for y in (-2, 3)] == [sp.S.Half, -sp.S.Half]
