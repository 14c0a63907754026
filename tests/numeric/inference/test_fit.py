"""All recordings here are simulated. Tolerances are 4 standard errors unless stated."""

import numpy as np
import pytest
import sympy as sp

import sojourn as sj

LINEAR = sj.SDE("a - b*x", "s")


def errors(fitted, **true):
    return max(
        abs(fitted.params[name] - value) / fitted.stderr[name] for name, value in true.items()
    )


@pytest.fixture(scope="module")
def relaxing(recorded):
    return recorded(lambda x: 1 - 2 * x, trials=50, dt=0.01, t_max=3, seed=1)


def test_euler_is_least_squares(relaxing):
    samples = np.array(relaxing)
    level, change = samples[:, :-1].ravel(), np.diff(samples).ravel()
    line, covariance = np.polyfit(level, change / 0.01, 1, cov=True)
    noise = np.std(change - 0.01 * np.polyval(line, level)) / 0.1
    fitted = sj.fit(LINEAR, relaxing, method="euler")
    assert fitted.params == pytest.approx({"a": line[1], "b": -line[0], "s": noise}, rel=3e-4)
    assert fitted.stderr["b"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.3)
    assert fitted.log_likelihood == pytest.approx(
        -len(level) * np.log(2 * np.pi * np.e * noise**2 * 0.01) / 2
    )


def test_a_coarse_step_does_not_bias_a_linear_model(recorded):
    paths = recorded(lambda x: 1 - 2 * x, trials=200, dt=0.4, t_max=20, parts=20, seed=2)
    assert errors(sj.fit(LINEAR, paths), a=1, b=2, s=1) < 4
    assert errors(sj.fit(LINEAR, paths, method="euler"), b=2) > 20


def test_a_nonlinear_model_has_no_bias_of_first_order(recorded):
    model, true = sj.SDE("a*x - b*x^3", "s"), {"a": 1, "b": 1, "s": 1}
    paths = recorded(lambda x: x - x**3, trials=400, dt=0.025, t_max=10, parts=3, seed=3)
    assert errors(sj.fit(model, paths), **true) < 4
    assert errors(sj.fit(model, paths, method="euler"), **true) > 6
    with pytest.warns(sj.AccuracyWarning, match="step is coarse"):
        sj.fit(model, paths, lag=10)


@pytest.mark.parametrize(
    ("model", "drift", "noise", "dt", "start", "true"),
    [
        (
            ("(m - x)/tau", "s"),
            lambda x: (-52 - x) / 0.02,
            lambda x: 30,
            2e-4,
            -60,
            {"m": -52, "tau": 0.02, "s": 30},
        ),
        (
            ("-x/tau", "sqrt(2*D)"),
            lambda x: -x / 1e-3,
            lambda x: 1e-6,
            2e-5,
            0,
            {"tau": 1e-3, "D": 5e-13},
        ),
        (
            ("k*(m - x)", "s*sqrt(x)"),
            lambda x: 2 - 2 * x,
            lambda x: 0.5 * np.sqrt(x),
            0.02,
            1,
            {"k": 2, "m": 1, "s": 0.5},
        ),
        (
            ("mu*x", "s*x^g"),
            lambda x: 0.1 * x,
            lambda x: 0.3 * x,
            0.01,
            100,
            {"mu": 0.1, "s": 0.3, "g": 1},
        ),
        (("-a*sign(x)", "-s"), lambda x: -np.sign(x), lambda x: 1, 0.005, 0, {"a": 1, "s": 1}),
    ],
)
def test_models_in_any_units_need_no_guess(recorded, model, drift, noise, dt, start, true):
    paths = recorded(drift, noise, trials=60, dt=dt, t_max=300 * dt, start=start, seed=4)
    assert errors(sj.fit(sj.SDE(*model), paths), **true) < 4


def test_a_model_that_depends_on_time_uses_the_start_times(relaxing):
    times = -1 + 0.01 * np.arange(301)
    # Adding 1.5 t to a path with drift 1 - 2x gives one with drift 2.5 + 3t - 2x.
    paths = sj.Paths(np.array(relaxing) + 1.5 * times, 0.01, start_times=-1)
    assert errors(sj.fit(sj.SDE("a + c*t - b*x", "s"), paths), a=2.5, b=2, c=3) < 4


def test_stopping_and_a_lag_together_leave_no_bias(recorded):
    paths = recorded(lambda x: 1 + 0 * x, trials=2000, dt=0.005, threshold=0.5, seed=5)
    fitted = sj.fit(sj.SDE("mu", "s"), paths, lag=20)
    assert errors(fitted, mu=1, s=1) < 4 and fitted.stderr["s"] < 0.01


def test_intervals_cover_95_percent_of_the_time(recorded):
    experiments, size = 40, 40
    every = recorded(lambda x: 1 - x, trials=experiments * size, dt=0.02, threshold=1, seed=6)
    true = {"a": 1, "b": 1, "s": 1}
    fits = [sj.fit(LINEAR, every[i : i + size], guess=true) for i in range(0, len(every), size)]
    held = [[e.lower < 1 < e.upper for e in fitted.intervals.values()] for fitted in fits]
    scores = [[(fitted.params[n] - 1) / fitted.stderr[n] for n in true] for fitted in fits]
    assert np.mean(held) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / (2 * experiments))
    assert np.std(scores) == pytest.approx(1, abs=0.3)


def test_fixed_values_odd_names_and_the_way_back_into_exit(relaxing):
    rate = sp.Symbol("a b")
    fitted = sj.fit(sj.SDE(1 - rate * sj.x, "lambda"), relaxing, params={"lambda": 1})
    assert list(fitted.params) == ["a b"] and not fitted.sde.parameters
    times = [
        sj.evaluate(sj.Exit(sde, -1, 1).mean_time(), {"x": 0})
        for sde in (fitted.sde, sj.SDE("1 - 2*x"))
    ]
    assert times[0] == pytest.approx(times[1], rel=0.15)


def test_signs_that_go_in_pairs_follow_the_guess(recorded):
    paths = recorded(lambda x: -3 * np.tanh(3 * x), trials=30, dt=0.005, t_max=3, seed=7)
    model = sj.SDE("-a*tanh(k*x)", "s")
    assert min(sj.fit(model, paths).params.values()) > 0
    assert max(sj.fit(model, paths, guess={"a": -4, "k": -0.5, "s": -1}).params.values()) < 0


def test_a_threshold_stops_the_trials(relaxing):
    assert sj.fit(LINEAR, relaxing, threshold=1).params == sj.fit(LINEAR, relaxing.until(1)).params


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (("a*b - x", "s"), "cannot determine a, b separately"),
        (("1 - x", "s*sqrt(x)"), "undefined or has no noise"),
        (("a - x", 0), "undefined or has no noise"),
        (("1 - x", 1), "0 free parameters"),
        ((sp.Function("f")(sj.x), "s"), "abstract function"),
    ],
)
def test_refuses_models(relaxing, model, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.fit(sj.SDE(*model), relaxing)


def test_refuses_options(relaxing):
    with pytest.raises(sj.InputError, match="no parameter c"):
        sj.fit(LINEAR, relaxing, guess={"c": 1})
    with pytest.raises(sj.InputError, match="first argument"):
        sj.fit(relaxing, LINEAR)
    with pytest.warns(sj.AccuracyWarning, match="against the sign"):
        sj.fit(sj.SDE(sp.Symbol("k", positive=True) * sj.x, "s"), relaxing)
