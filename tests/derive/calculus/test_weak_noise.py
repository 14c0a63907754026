from dataclasses import replace

import pytest
import sympy as sp
from sympy import oo

import sojourn as sj
from sojourn import SDE, Exit, models

# drift, noise, lower, upper, reflecting, start, a weak noise
CASES = {
    "end on a slope": ("-x", "s", -oo, 1, None, 0, 0.2),
    "two ends": ("-x", "s", -1, 1.01, None, 0.5, 0.15),
    "end at the barrier top": ("x - x^3", "s", -oo, 0, None, -1, 0.15),
    "smooth barrier": ("x - x^3", "s", -oo, 1, None, -1, 0.15),
    "start on the barrier": ("x - x^3", "s", -oo, 1, None, 0, 0.15),
    "rare return over a barrier": ("x - x^3", "s", -oo, 1, None, 0.5, 0.07),
    "two wells and two ends": ("x - x^3", "s", -1.2, 2, None, 0.6, 0.05),
    "irrational wells": ("x - x^3 + 0.1", "s", -oo, 0.5, None, -1, 0.1),
    "wells found by a scan": ("exp(x - 2) - x", "s", -oo, 5, None, 0, 0.4),
    "quartic well": ("-x^3", "s", -1, 1, None, 0, 0.12),
    "deterministic": ("2 - x", "s", -oo, 1, None, 0, 0.2),
    "to a rest point": ("-x", "s", -oo, 0, None, -1, 0.2),
    "from an unstable point": ("x", "s", -1, 2, None, 0, 0.2),
    "from a cusp": ("sign(x) + 0.5", "s", -1, 2, None, 0, 0.1),
    "escape to infinity": ("x^2 - 1", "s", -oo, oo, None, -1, 0.35),
    "reflecting well": ("-x - 1", "s", 0, 1, "lower", 0, 0.3),
    "noise that varies": ("x - x^3", "s*(2 + x)", -1.5, 0.8, None, -1, 0.07),
    "an end out of reach": ("1 - x", "s*sqrt(x)", 0, 3, None, 1, 0.2),
    "extinction": ("x*(1 - x)", "s*sqrt(x)", 0, oo, None, 1, 0.15),
    "selective sweep": ("x*(1 - x)", "s*sqrt(x*(1 - x))", 0, 1, None, 0.5, 0.2),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_error_vanishes_with_the_noise(case):
    """A wrong prefactor would leave an error that halving the noise does not quarter."""
    drift, noise, lower, upper, reflecting, start, weak = case
    problem = Exit(SDE(drift, noise), lower, upper, reflecting=reflecting)
    noises = [weak, weak / 2]
    found, exact = (
        sj.lambdify(["x", "s"], T, log=True)(start, noises)
        for T in (problem.weak_noise_mean_time(), problem.mean_time())
    )
    error, halved = abs(found - exact)
    assert error < 0.03
    assert halved < 0.3 * error


def test_the_next_term_at_fifty_digits():
    """For drift -x the ratio is 1 + s²/2 + 3s⁴/4 + ..., from the expansion of erfi."""
    problem, values = Exit(SDE("-x", "s"), -oo, 1), {"x": 0, "s": 0.001}
    exact = sj.evaluate(problem.mean_time(), values, digits=50)
    asymptote = sj.evaluate(problem.weak_noise_mean_time(), values, digits=50)
    assert float(exact / asymptote - 1) == pytest.approx(0.5e-6 + 0.75e-12, rel=1e-8)


def test_one_formula_covers_every_regime_of_a_neuron():
    problem = Exit(models.leaky_integrate_and_fire(), -oo, 1)
    found, exact = (
        sj.lambdify(["x", "mu", "sigma"], T, log=True)(0, [-0.5, 0.5, 1, 2], 0.05)
        for T in (problem.weak_noise_mean_time(), problem.mean_time())
    )
    assert found == pytest.approx(exact, abs=0.006)


@pytest.mark.parametrize(
    ("drift", "upper", "start", "noise"),
    [
        ("-x", 1, 0, 2),
        ("-x", 1, 0.999, 0.2),
        ("x - x^3", 0.02, -1, 0.2),
        ("x - x^3", 1, -0.01, 0.2),
        ("1.01 - x", 1, 0, 0.2),
        ("0.01 + x^2", oo, -5, 0.2),
    ],
)
def test_it_warns_where_it_is_wrong(drift, upper, start, noise):
    problem = Exit(SDE(drift, noise), -oo, upper)
    with pytest.warns(sj.RegimeWarning):
        found = sj.evaluate(problem.weak_noise_mean_time(), {"x": start})
    assert abs(found / sj.evaluate(problem.mean_time(), {"x": start}) - 1) > 0.2


def test_it_warns_when_noise_that_grows_with_the_state_is_not_weak():
    with pytest.warns(sj.RegimeWarning):
        sj.evaluate(Exit(models.geometric_brownian(1, 1), 0, 2).weak_noise_mean_time(), {"x": 1})


def test_verify_catches_a_lost_factor():
    for result in (
        Exit(models.double_well(), -oo, 0).weak_noise_mean_time(),
        models.double_well().kramers_rate("sqrt(g)", 0),
    ):
        assert result.verify()
        assert not replace(result, expr=2 * result.expr).verify()


def test_a_path_that_drifts_away_has_an_infinite_mean():
    assert Exit(SDE(-1, "s"), -oo, 1).weak_noise_mean_time().expr == oo


def test_kramers_rate_with_noise_that_varies():
    model = SDE("x - x^3", "s*(2 + x)")
    rate = sj.evaluate(model.kramers_rate(-1, 0), {"s": 0.02}, log=True)
    time = sj.evaluate(Exit(model, -1.9, 1).mean_time(), {"x": -1, "s": 0.02}, log=True)
    # The lower end lies far above the barrier, so paths leave over the top.
    assert rate + time == pytest.approx(0, abs=0.002)


def test_reaching_the_top_is_twice_as_frequent_as_crossing():
    model = models.double_well(1)
    assert model.kramers_rate(1, 0, to_top=True) / model.kramers_rate(1, 0) == 2
    assert model.kramers_rate(1, 0).expr == sp.sqrt(2) / (2 * sp.pi) * sj.parse(
        "exp(-1/(2sigma^2))"
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Exit(SDE(0, "s"), 0, 1).weak_noise_mean_time(), "no drift"),
        (lambda: Exit(SDE("x - x^3 + h"), -oo, 1).weak_noise_mean_time(), "subs"),
        (lambda: Exit(SDE("sin(x)"), 0, 100).weak_noise_mean_time(), "more than 12"),
        (lambda: Exit(SDE("t - x"), 0, 1).weak_noise_mean_time(), "time"),
        (lambda: SDE("x - x^3").kramers_rate(0, 1), "not a smooth well"),
        (lambda: SDE("x - x^3").kramers_rate(0.9, 0), "not zero"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(sj.ModelError, match=cause):
        call()


@pytest.mark.parametrize(("force", "upper"), [("x", 1), ("x", "b"), ("x^3", 1)])
def test_a_drift_that_holds_the_noise_warns_when_its_well_is_by_an_end(force, upper):
    problem = Exit(SDE(f"s^2/(2*x) - {force}", "s"), 0, upper)
    values = {"x": 0.5, "s": 0.3} | ({"b": 1} if upper == "b" else {})
    with pytest.warns(sj.RegimeWarning):
        found = sj.evaluate(problem.weak_noise_mean_time(), values)
    assert found == pytest.approx(sj.evaluate(problem.mean_time(), values), rel=0.2)
