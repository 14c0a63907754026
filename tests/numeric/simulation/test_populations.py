"""Starts and parameters for each path, walls, and models that are singular in time."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import sojourn as sj

ERRORS = 4  # standard errors


def is_centred(residuals):
    return abs(np.mean(residuals)) < ERRORS * np.std(residuals) / len(residuals) ** 0.5


def test_each_path_has_its_own_start_and_rate():
    starts, rates = np.random.default_rng(0).uniform(0.5, 3, (2, 20_000))
    sample = sj.simulate(
        sj.SDE("-k*x", 0.1), starts, (0, 1), save_at=[0, 1], params={"k": rates}, seed=1
    )
    assert np.array_equal(sample.x[:, 0], starts)
    assert is_centred(sample.final - starts * np.exp(-rates))
    assert not is_centred(sample.final - starts * np.exp(-1.02 * rates))


def test_each_path_has_its_own_drift_and_ends():
    drifts, ends = np.random.default_rng(0).uniform([[-2], [0.5]], [[2], [1.5]], (2, 200_000))
    problem = sj.Exit(sj.SDE("v"), "-B", "B")
    sample = sj.simulate_exit(problem, 0, params={"v": drifts, "B": ends}, seed=1)
    mean = ends / drifts * np.tanh(ends * drifts)
    assert is_centred(sample.time - mean) and not is_centred(sample.time - 1.02 * mean)
    assert np.array_equal(sample.final, sample.side * ends)


def test_values_that_change_the_kind_of_an_end():
    drifts = np.tile([-1.0, 1.0, 2.0], 3000)
    sample = sj.simulate_exit(sj.Exit(sj.SDE("v"), "-inf", 0.5), 0, params={"v": drifts}, seed=1)
    assert is_centred((sample.side[::3] == 1) - np.exp(-1))
    assert is_centred(sample.time[2::3] - 0.25)


def test_equal_values_give_the_paths_of_one_value():
    problem = sj.Exit(sj.SDE("-k*x"), -1, 1)
    one = sj.simulate_exit(problem, 0.5, params={"k": 2}, paths=50, seed=1)
    many = sj.simulate_exit(problem, [0.5] * 50, params={"k": np.full(50, 2)}, seed=1, chunk_size=7)
    assert np.array_equal(one.time, many.time)


@pytest.mark.parametrize("start", [[0.5], np.array([0.5]), sp.Matrix([0.5])])
def test_a_start_with_one_entry_is_shared_by_all_paths(start):
    given, plain = (sj.simulate(sj.SDE("-x"), x0, (0, 0.1), seed=1) for x0 in (start, 0.5))
    assert np.array_equal(given.final, plain.final)


def test_a_system_takes_a_table_of_starts():
    starts = np.arange(6.0).reshape(3, 2)
    system = sj.SDE(["y", "0"], [0, 0], state=["x", "y"])
    assert sj.simulate(system, starts, (0, 1)).final[:, 0] == pytest.approx(starts.sum(axis=1))


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [([0, 0.5], {"paths": 3}, "2 and 3"), ([0, np.nan], {}, "finite"), ([0, 2, 0.5], {}, "start")],
)
def test_bad_arrays(start, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.simulate_exit(sj.Exit(sj.SDE(0), -1, 1), start, **options)


def test_paths_between_reflecting_walls():
    box = sj.Exit(sj.SDE(1), 0, 1, reflecting="both")
    x = sj.simulate(box, 0.2, (0, 3), save_at=[1, 3], paths=100_000, seed=1).x
    assert x.min() >= 0 and x.max() <= 1
    mean = 1 / -np.expm1(-2) - 0.5
    assert is_centred(x[:, 1] - mean) and not is_centred(x[:, 1] - 1.02 * mean)


def test_absorbed_paths_stay_and_killed_paths_vanish():
    problem = sj.Exit(sj.SDE(0), "-inf", 1, killing="Heaviside(-x - 99)")
    x = sj.simulate(problem, 0, (0, 2), save_at=[1, 2], seed=1).x
    assert is_centred((x[:, 0] == 1) - 2 * stats.norm.sf(1))
    x = sj.simulate(
        sj.Exit(sj.SDE(0), "-inf", "inf", killing=1), 0, (0, 2), save_at=[1, 2], seed=1
    ).x
    assert is_centred(np.isfinite(x[:, 0]) - np.exp(-1))


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_bridge_arrives(dt):
    bridge = sj.SDE("(1 - x)/(1 - t)")
    sample = sj.simulate(bridge, 0, (0, 1), save_at=[0.5, 0.99], dt=dt, paths=20_000, seed=1)
    assert sample.final == pytest.approx(1, abs=1e-5)
    assert is_centred((sample.x[:, 1] - 0.99) ** 2 - 0.0099)


def test_the_maximum_of_a_bridge():
    problem = sj.Exit(sj.SDE("-x/(1 - t)"), "-inf", 1)
    sample = sj.simulate_exit(problem, 0, t_max=1, paths=100_000, seed=1)
    assert is_centred((sample.side == 1) - np.exp(-2))


@pytest.mark.parametrize(
    ("drift", "integral"),
    [("1/sqrt(t)", 2), ("sin(t)/t", 0.946083), ("-log(t)", 1), ("1/sqrt(|t - 1/2|)", 8**0.5)],
)
def test_integrable_singularities_in_time(drift, integral):
    assert sj.simulate(sj.SDE(drift, 1e-6), 0, (0, 1), paths=1, seed=1).final == pytest.approx(
        integral, rel=2e-3
    )


def test_a_pulse_that_is_written_as_zero_times_infinity():
    drift = "0.5 - 20 exp(-t/30) (t e/30) (1/t - 1/30)"
    sample = sj.simulate_exit(sj.Exit(sj.SDE(drift, 4), -75, 75), 0, paths=40_000, seed=1)
    assert is_centred(sample.time - 154.24) and not is_centred(sample.time - 1.02 * 154.24)


def test_a_drift_that_cannot_be_integrated_is_refused():
    with pytest.raises(sj.InputError, match="not a finite"):
        sj.simulate(sj.SDE("1/t"), 0, (0, 1))
