"""Values that put a singular point inside the interval are refused at evaluation."""

import math

import numpy as np
import pytest

import sojourn as sj

SEARCHED = "c + cos(x) + cos(2x)/2"  # its least value is c - 3/4


@pytest.mark.parametrize(
    ("drift", "noise", "ends", "good", "bad"),
    [
        ("-tan(x)", 1, (-1, "b"), {"b": 1.5}, {"b": 2}),
        ("cot(x)", 1, (1, "b"), {"b": 3}, {"b": 4}),
        ("cot(x)", 1, (-2, "b"), {"b": -0.5}, {"b": 0.5}),
        ("-tan(x + c)", 1, (0, 1), {"c": 2}, {"c": 1}),
        ("k cot(k x)", 1, (0, 1), {"k": -3}, {"k": 4}),
        ("x/sin(k x)", 1, (-1, 1), {"k": 2}, {"k": 4}),
        (0, "x - 200 - sin(x)", (0, "b"), {"b": 100}, {"b": 300}),
        (0, "x^3 - c", (0, 2), {"c": 9}, {"c": 1}),
        (0, "x^3 - c", (0, 2), {"c": -1}, {"c": 8}),
        (0, "c + cos(x)", (0, 6), {"c": 1.5}, {"c": 1}),
        (0, "c + cos(x)", (0, "b"), {"c": 1, "b": 3}, {"c": 1, "b": 4}),
        (0, SEARCHED, (0, 6), {"c": 0.8}, {"c": 0.75}),
        (0, SEARCHED, (0, "b"), {"c": 0, "b": 1}, {"c": 0, "b": 2}),
    ],
)
def test_symbols_are_refused_as_numbers_are(drift, noise, ends, good, bad):
    problem = sj.Exit(sj.SDE(drift, noise), *ends)
    T, start = problem.mean_time(), {"x": ends[0] + 0.25}
    expected = sj.evaluate(problem.subs(good).mean_time(), start)
    assert sj.evaluate(T, start | good) == pytest.approx(expected, rel=1e-11)
    with pytest.raises(sj.InputError, match=r"noise vanishes|infinite"):
        sj.evaluate(T, start | bad)


def test_the_search_covers_arrays_digits_and_infinite_ends():
    h = sj.Exit(sj.SDE(0, "exp(x) - c x + x^2"), 0, "b").hit_probability()
    f = sj.lambdify(["x", "c", "b"], h)
    assert f(1, np.linspace(0, 3.5, 300), 2) == pytest.approx(0.5)
    assert f(0.1, 4, [0.2, 0.4]) == pytest.approx([0.5, 0.25])
    for c, b in [([1, 4], 2), (4, [0.2, 2]), (4, math.inf)]:
        with pytest.raises(sj.InputError, match="noise vanishes"):
            f(0.1, c, b)
    with pytest.raises(sj.InputError, match="noise vanishes"):
        sj.evaluate(h, {"x": 1, "c": 4, "b": 2}, digits=30)
    assert h.verify()
    with pytest.raises(sj.InputError, match="subs"):
        sj.export(["x", "c", "b"], h)


def test_exported_code_keeps_a_guard_in_closed_form():
    scope = {}
    exec(sj.export(["x", "c"], sj.Exit(sj.SDE(0, "x^3 - c"), 0, 2).hit_probability()), scope)
    assert scope["f"](1, 9) == 0.5
    assert math.isnan(scope["f"](1, 2))


@pytest.mark.parametrize("drift", ["a sin(k x) - c x^3", "x^n/(K^n + x^n)"])
def test_a_model_with_no_such_points_has_no_guard(drift):
    assert sj.Exit(sj.SDE(drift), 0, 2).hit_probability().assumptions == (sj.x >= 0, sj.x <= 2)


def test_a_potential_needs_only_the_way_from_its_reference_point():
    U = sj.SDE("3x^2/(c - x^3)").potential()
    assert sj.evaluate(U, {"x": 0.5, "c": 1}) == pytest.approx(math.log(7 / 8), rel=1e-12)
    with pytest.raises(sj.InputError, match="infinite"):
        sj.evaluate(U, {"x": 1.5, "c": 1})


def test_costs_thresholds_and_weak_noise_are_guarded_too():
    cost = sj.Exit(sj.SDE(0), 0, 2).mean_cost("1/(x^3 - c)")
    passage = sj.Threshold(sj.SDE("-x", "c + cos(x)"), 1).mean_excursions(0.5)
    weak = sj.Exit(sj.SDE("-x", "(c + x^3)/10"), -1, 2).weak_noise_mean_time()
    for result, values in [(cost, {"x": 1}), (passage, {}), (weak, {"x": 0})]:
        with pytest.raises(sj.InputError, match="vanishes in the interval"):
            sj.evaluate(result, values | {"c": 0.5})
