import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import sojourn as sj
from derive.errors import AccuracyWarning, InputError, ModelError

DECISION = sj.Exit(sj.SDE("k*coh"), "-B", "B")
TRUTH = {"k": 8.0, "B": 0.8, "t0": 0.3}
NEURON = sj.Exit(sj.SDE("mu + x^2", "s"), "-inf", 2)
ERRORS = 4  # standard errors within which an estimate must lie


def decisions(count, seed, model=DECISION, truth=TRUTH):
    """The times, and the other arguments of a fit."""
    levels, values = (0.0, 0.1, 0.3), {n: v for n, v in truth.items() if n != "t0"}
    samples = [
        sj.simulate_exit(model, 0, paths=count // 3, params=values | {"coh": c}, seed=3 * seed + i)
        for i, c in enumerate(levels)
    ]
    options = {
        "x0": 0,
        "side": np.concatenate([s.side for s in samples]),
        "conditions": {"coh": np.repeat(levels, count // 3)},
        "delay": "t0",
    }
    return np.concatenate([s.time for s in samples]) + truth["t0"], options


def assert_recovered(fitted, truth):
    assert fitted.converged
    for name, value in truth.items():
        assert abs(fitted.params[name] - value) < ERRORS * fitted.stderr[name], name


def sine_series(t, drift, below, above):
    """The density at the upper end, for unit noise."""
    width, k = below + above, np.arange(1, 400)[:, None]
    modes = k * np.exp(-((k * np.pi / width) ** 2) * t / 2) * np.sin(k * np.pi * above / width)
    return np.pi / width**2 * np.exp(drift * above - drift**2 * t / 2) * modes.sum(axis=0)


@pytest.fixture(scope="module")
def fitted():
    times, options = decisions(1500, 1)
    return sj.fit_passages(DECISION, times, **options)


def test_a_decision_model_is_recovered_and_goes_back_into_derivations(fitted):
    assert_recovered(fitted, TRUTH)
    k, B = fitted.params["k"], fitted.params["B"]
    accuracy = fitted.exit.hit_probability().subs({"x": 0, "coh": 0.1})
    assert float(accuracy) == pytest.approx(1 / (1 + np.exp(-0.2 * k * B)))
    assert fitted.bic - fitted.aic == pytest.approx(3 * (np.log(1500) - 2))
    assert sj.goodness_of_fit(fitted).verdict == "consistent"
    assert pickle.loads(pickle.dumps(fitted)).likelihood(fitted.params) == pytest.approx(
        fitted.log_likelihood
    )


def test_the_inverse_gaussian_has_its_textbook_estimates():
    times = stats.invgauss(0.02 / 0.1, scale=0.1).rvs(400, random_state=1) * 1e-3  # in any units
    found = sj.fit_passages(sj.Exit(sj.SDE("v", "s"), "-inf", 1e-2), times, x0=0)
    mean, shape = times.mean(), 1 / np.mean(1 / times - 1 / times.mean())
    assert found.params["v"] == pytest.approx(1e-2 / mean, rel=1e-5)
    assert found.params["s"] == pytest.approx(1e-2 / shape**0.5, rel=1e-5)
    assert found.stderr["s"] == pytest.approx(found.params["s"] / 800**0.5, rel=1e-3)


def test_times_are_not_rounded_and_lapses_are_shared_between_the_sides():
    t, model = np.array([0.0512345, 0.31, 0.9, 4.0]), sj.Exit(sj.SDE("v"), -0.6, 1)
    likelihood = sj.passage_likelihood(model, t + 0.2, x0=0, side=1, delay=0.2, lapse=(0.1, 0, 2))
    expected = 0.9 * sine_series(t, 0.7, 0.6, 1) + 0.1 * (t + 0.2 < 2) / 4
    assert likelihood.by_trial({"v": 0.7}) == pytest.approx(np.log(expected), abs=1e-9)


@pytest.mark.parametrize("what", ["v", "x0", "delay"])
def test_what_varies_between_trials_is_averaged(what):
    t, model = 0.5, sj.Exit(sj.SDE("v"), -1, 1)
    density = {
        "v": lambda z: stats.norm.pdf(8 * z) * 8 * sine_series(t - 0.2, 1 + 0.3 * 8 * z, 1, 1)[0],
        "x0": lambda z: sine_series(t - 0.2, 1, 1 + 0.15 * z, 1 - 0.15 * z)[0] / 2,
        "delay": lambda z: sine_series(t - 0.2 + 0.15 * z, 1, 1, 1)[0] / 2,
    }[what]
    likelihood = sj.passage_likelihood(model, [t], x0=0, side=1, delay=0.2, variability={what: "w"})
    expected = np.log(integrate.quad(density, -1, 1)[0])
    assert likelihood({"v": 1, "w": 0.3}) == pytest.approx(expected, abs=1e-6)


def test_moving_ends_match_the_law_of_a_straight_line():
    t = np.array([0.12, 0.3, 0.8, 2.5])
    model = sj.Exit(sj.SDE("v"), "-inf", "1 - c*t")
    found = sj.passage_likelihood(model, t, x0=0).by_trial({"v": 0.5, "c": 0.3})
    assert found == pytest.approx(stats.invgauss(1 / 0.8).logpdf(t), abs=1e-4)


def test_censored_lifetimes_count_by_their_survival():
    model = sj.Exit(sj.SDE("v", "s"), "-inf", 1)
    sample = sj.simulate_exit(model, 0, paths=1500, params={"v": 1, "s": 0.7}, t_max=1, seed=2)
    times = np.where(sample.side == 0, 1, sample.time)
    found = sj.fit_passages(model, times, x0=0, side=sample.side)
    assert_recovered(found, {"v": 1, "s": 0.7})
    v, s = found.params["v"], found.params["s"]
    law = stats.invgauss(s**2 / v, scale=1 / s**2)
    expected = np.where(sample.side == 0, law.logsf(times), law.logpdf(times)).sum()
    assert found.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert sj.goodness_of_fit(found)


def test_a_nonlinear_neuron_is_recovered_and_a_wrong_one_rejected():
    truth = {"mu": -0.5, "s": 1.0}
    times = sj.simulate_exit(NEURON, -2, paths=3000, params=truth, seed=3).time
    found = sj.fit_passages(NEURON, times, x0=-2)
    assert_recovered(found, truth)
    assert sj.goodness_of_fit(found).verdict == "consistent"
    wrong = sj.fit_passages(sj.Exit(sj.SDE("v", "s"), "-inf", 2), times, x0=-2)
    assert sj.goodness_of_fit(wrong).verdict == "rejected"
    assert wrong.aic > found.aic


def test_collapsing_ends_are_recovered():
    model, truth = sj.Exit(sj.SDE("k*coh"), "-B*exp(-c*t)", "B*exp(-c*t)"), TRUTH | {"c": 1.0}
    times, options = decisions(1500, 4, model, truth)
    assert_recovered(sj.fit_passages(model, times, **options), truth)


def test_parameters_that_only_set_a_scale_are_named():
    times, options = decisions(300, 5)
    with pytest.raises(ModelError, match=r"B.*k.*s"):
        sj.fit_passages(sj.Exit(sj.SDE("k*coh", "s"), "-B", "B"), times, **options)


def test_a_fit_on_a_bound_says_so():
    times, options = decisions(600, 6)
    with pytest.warns(AccuracyWarning, match="rests on a bound: k = 5"):
        found = sj.fit_passages(DECISION, times, bounds={"k": (0, 5)}, **options)
    held = sj.fit_passages(DECISION, times, params={"k": 5}, **options)
    assert found.on_bounds == ("k",)
    assert found.params["B"] == pytest.approx(held.params["B"], rel=1e-4)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1, -1], {}, "trial 2"),
        ([1, np.nan], {}, "trial 2"),
        (["a"], {}, "Cannot read"),
        ([1, 2], {"side": [1, 2]}, "side of trial 2"),
        ([1, 2], {"side": [True, False]}, "booleans"),
        ([1, 2], {"side": [1, -1]}, "does not absorb"),
        ([1, 2], {"conditions": {"v": [1, 2, 3]}}, "shape"),
        ([1, 2], {"lapse": (2, 0, 1)}, "share"),
    ],
)
def test_bad_trials_are_refused(times, options, message):
    with pytest.raises(InputError, match=message):
        sj.fit_passages(sj.Exit(sj.SDE("v"), "-inf", 1), times, x0=0, **options)


def test_the_picture_has_the_model_over_the_data(fitted):
    assert len(sj.plot(fitted).figure.axes) >= 4


@pytest.mark.soak
def test_the_spread_of_the_drift_is_recovered():
    drifts = np.random.default_rng(7).normal(1.5, 1.2, 300)
    model = sj.Exit(sj.SDE("v"), "-B", "B")
    runs = [
        sj.simulate_exit(model, 0, paths=10, params={"v": v, "B": 1}, seed=i)
        for i, v in enumerate(drifts)
    ]
    times, sides = (np.concatenate([getattr(r, n) for r in runs]) for n in ("time", "side"))
    found = sj.fit_passages(model, times, x0=0, side=sides, variability={"v": "sv"})
    assert_recovered(found, {"v": drifts.mean(), "B": 1, "sv": drifts.std()})


@pytest.mark.soak
@pytest.mark.parametrize("kind", ["decision", "neuron"])
def test_intervals_cover_and_a_true_model_is_seldom_rejected(kind):
    covered, rejected, runs = [], 0, 100
    for seed in range(runs):
        if kind == "decision":
            times, options = decisions(600, 100 + seed)
            found, truth = sj.fit_passages(DECISION, times, **options), TRUTH
        else:
            truth = {"mu": -0.5, "s": 1.0}
            times = sj.simulate_exit(NEURON, -2, paths=400, params=truth, seed=seed).time
            found = sj.fit_passages(NEURON, times, x0=-2)
        covered.append([m.lower <= truth[n] <= m.upper for n, m in found.intervals.items()])
        rejected += sj.goodness_of_fit(found).verdict == "rejected"
    print(kind, np.mean(covered, axis=0), rejected)
    assert np.all(np.mean(covered, axis=0) > 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5)
    assert rejected <= 4  # 1 is expected at most, with a standard error of 1
