from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sojourn as sj

WELL = sj.SDE("x - x^3", 0.15)
TIME = 20246398241.946  # from -1 to 1, by quadrature in 30 digits


def E(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


def off(result, factor):
    return replace(result, expr=result.expr * factor, integral=result.integral * factor)


def test_a_barrier_of_twenty_two_e_folds():
    rare = sj.simulate_rare(sj.Exit(WELL, "-inf", 1), -1, paths=30_000, seed=1)
    assert abs(rare.mean_time - TIME) < 4 * rare.mean_time_stderr < 0.08 * TIME
    assert rare.probability == pytest.approx(1)


def test_the_answer_does_not_depend_on_the_workers():
    problem = E(-6, 1, 0, 2)
    one = sj.simulate_rare(problem, 1, paths=2000, seed=1, workers=1)
    with ThreadPoolExecutor(3) as pool:
        other = sj.simulate_rare(problem, 1, paths=2000, seed=1, executor=pool, chunk_size=300)
    assert (one.mean_time, one.probability) == (other.mean_time, other.probability)


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (lambda: E("-x", 1, 0, 6).hit_probability(), {"x": 0.5}),
        pytest.param(
            lambda: E("-x", 1, -4.5, 4.6).time_variance(), {"x": 0}, marks=pytest.mark.soak
        ),
        (lambda: E("-x", 1, 0, 4.5).conditional_mean_time(), {"x": 0.5}),
        (lambda: E("-x", 1, "-inf", 4.5).laplace_transform(0.5), {"x": 0}),
        pytest.param(
            lambda: E("-x", 1, -1, 4.5, reflecting="lower").mean_cost("x^2"),
            {"x": -1},
            marks=pytest.mark.soak,
        ),
        pytest.param(
            lambda: E("x(1 - x)", "sqrt(x/20)", 0, 2, reflecting="upper").mean_time(),
            {"x": 1},
            marks=pytest.mark.soak,
        ),
        (lambda: sj.Threshold(sj.SDE("-x"), 4.5).mean_excursions(1), {}),
        pytest.param(
            lambda: sj.Threshold(sj.SDE("-x"), 4.5).mean_local_time(1), {}, marks=pytest.mark.soak
        ),
        (lambda: sj.Threshold(sj.SDE("-x"), 4.5).mean_final_passage(), {}),
    ],
)
def test_check_turns_to_levels_by_itself(make, values):
    result = make()
    right, wrong = sj.check([result, off(result, 1.25)], values, tolerance=0.15, budget=1e8, seed=1)
    assert (right.verdict, wrong.verdict) == ("passed", "failed")
    assert "levels" in right.reason


def test_transition_paths_last_as_long_as_the_final_passage():
    rare = sj.simulate_rare(E("-x", 1, "-inf", 4), 0, seed=1)
    paths = rare.transition_paths(400)
    assert all(x[0] <= 0 < x[1:].min() and x[-1] == 4 for _, x in paths)
    durations = np.array([t[-1] for t, _ in paths])
    mean = sj.evaluate(sj.Threshold(sj.SDE("-x"), 4).mean_final_passage(), {})
    assert abs(durations.mean() - mean) < 4 * durations.std() / 20
    assert len(sj.plot(rare, count=3).lines) == 3


@pytest.mark.parametrize(
    "problem",
    [E("t", 1, -1, 1), E(0, 1, -1, 1, resetting=(1, 0)), E(0, 1, -1, 1, reflecting="both")],
)
def test_what_levels_cannot_do_is_refused(problem):
    with pytest.raises(sj.ModelError):
        sj.simulate_rare(problem, 0)


@pytest.mark.soak
@pytest.mark.parametrize(
    ("result", "x", "tolerance"),
    [
        (lambda: sj.Exit(WELL, "-inf", 1).mean_time(), -1, 0.02),
        (lambda: E("x - x^3", 0.086, "-inf", 1).mean_time(), -1, 0.05),
        (lambda: E("-x", 1, 0, 8.4).hit_probability(), 0.5, 0.05),
    ],
)
def test_the_rarest_events(result, x, tolerance):
    for factor, verdict in ((1, "passed"), (1 + tolerance, "failed")):
        outcome = sj.check(off(result(), factor), {"x": x}, tolerance=tolerance, seed=1)
        assert outcome.verdict == verdict


@pytest.mark.soak
def test_z_is_standard_normal():
    runs = (sj.simulate_rare(sj.Exit(WELL, "-inf", 1), -1, seed=seed) for seed in range(200))
    z = np.array([(run.mean_time - TIME) / run.mean_time_stderr for run in runs])
    print(z.mean(), z.std())
    assert abs(z.mean()) < 4 / 200**0.5 and abs(z.std() - 1) < 4 / 400**0.5
    assert stats.shapiro(z).pvalue > 1e-3
