"""Means are held to 4 standard errors, and laws to a Kolmogorov-Smirnov p of 1e-4."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sojourn as sj

UNLIKELY = 1e-4
BROWNIAN = sj.Threshold(sj.SDE(0), 1)
RESTORING = sj.Threshold(sj.SDE("-x"), 1)
SQUARE_ROOT = sj.Threshold(sj.SDE("1 - x", "sqrt(x)"), 2, origin=1)


def exact(method, levels):
    return np.array([sj.evaluate(method(a), {}) for a in levels])


def test_mean_counts_are_within_one_percent_at_a_step_of_a_thousandth(z_scores):
    levels = np.array([-0.2, 0.2])
    problem = sj.Threshold(sj.SDE(0), 0.5)
    counts = sj.simulate_threshold(problem, levels, dt=1e-3, paths=120_000, seed=1).excursions
    expected = 0.5 / np.abs(levels) - (levels > 0)
    assert counts.mean(axis=0) == pytest.approx(expected, rel=0.01)
    assert (z_scores(counts, expected) < 4).all()
    # Counting crossings of the sampled points alone would miss about this share.
    assert (z_scores(counts, expected * 0.85) > 20).all()


def test_counts_are_geometric_and_a_symmetric_drift_goes_once_to_minus_b(z_scores):
    counts = sj.simulate_threshold(RESTORING, [-1, 0.5], paths=20_000, seed=2).excursions
    assert z_scores(counts[:, 0], 1.0) < 4
    law = RESTORING.excursion_law(0.5)
    chances = exact(law.pmf, range(8))
    observed = np.bincount(np.minimum(counts[:, 1], 8))
    assert stats.chisquare(observed, 20_000 * np.append(chances, 1 - chances.sum()))[1] > UNLIKELY
    assert stats.chisquare(observed, 20_000 * 0.5 ** np.r_[1:9, 8])[1] < UNLIKELY


@pytest.mark.parametrize(
    ("problem", "levels"), [(RESTORING, [-0.7, 0, 0.6]), (SQUARE_ROOT, [0.4, 1, 1.5])]
)
def test_local_time_from_paths_and_from_space_agree_in_law_with_the_formula(problem, levels):
    whole, space = (
        simulator(problem, levels, paths=20_000, seed=seed).local_time
        for seed, simulator in enumerate((sj.simulate_threshold, sj.simulate_local_time))
    )
    for column, level in enumerate(levels):
        law = problem.local_time_law(level)
        atom, cdf = sj.evaluate(law.atom(), {}), sj.lambdify(["y"], law.cdf())
        for values in (whole[:, column], space[:, column]):
            assert stats.binomtest(int(np.sum(values == 0)), 20_000, atom).pvalue > UNLIKELY
            ranks, wrong = ((cdf(values[values > 0] * k) - atom) / (1 - atom) for k in (1, 1.1))
            assert stats.kstest(ranks, "uniform").pvalue > UNLIKELY
            assert stats.kstest(wrong, "uniform").pvalue < UNLIKELY
        assert stats.ks_2samp(whole[:, column], space[:, column]).pvalue > UNLIKELY
    for weights in ([1, 1, 1], [1, -1, 0], [0, 1, -1]):  # the joint law
        assert stats.ks_2samp(whole @ weights, space @ weights).pvalue > UNLIKELY


def test_exact_transitions_agree_with_stepping_the_space_sde():
    stepped = sj.simulate(SQUARE_ROOT.local_time_sde(), 0, (0, 0.8), dt=0.002, paths=5000, seed=1)
    drawn = sj.simulate_local_time(SQUARE_ROOT, [1.2], paths=5000, seed=2)
    assert stats.ks_2samp(stepped.final, drawn.local_time[:, 0]).pvalue > UNLIKELY


@pytest.mark.parametrize(
    ("noise", "rate"), [("1", lambda a: 4), ("1 + x", lambda a: 4 / (1 + a) ** 2)]
)
def test_single_profiles_have_the_derived_quadratic_variation(noise, rate):
    problem, levels = sj.Threshold(sj.SDE(1, noise), 1), np.linspace(0, 1, 201)
    pathwise = problem.local_time_quadratic_variation(0).expr
    assert pathwise.replace(lambda e: e.func.__name__ == "L", lambda _: 1).doit() == pytest.approx(
        np.trapezoid(rate(levels) + 0 * levels, levels), rel=1e-4
    )
    for sample in (
        sj.simulate_threshold(problem, levels, dt=2e-6, paths=16, seed=3),
        sj.simulate_local_time(problem, levels, paths=16, seed=3),
    ):
        ratio = sample.quadratic_variation() / np.trapezoid(
            rate(levels) * sample.local_time, levels
        )
        # A sum of 200 squares of unequal size has a relative standard deviation of about 0.13.
        assert ratio == pytest.approx(1, abs=4 * 0.13)
        assert ratio.mean() == pytest.approx(1, abs=4 * 0.13 / math.sqrt(16))


def test_a_profile_integrates_to_its_passage_time():
    levels = np.linspace(-4, 1, 501)
    sample = sj.simulate_threshold(RESTORING, levels, dt=1e-4, paths=32, seed=4)
    assert np.trapezoid(sample.local_time, levels) == pytest.approx(sample.time, rel=0.03)


def test_quadratic_variation_warns_of_levels_that_steps_do_not_resolve():
    sample = sj.simulate_threshold(RESTORING, np.linspace(0, 1, 101), dt=0.01, paths=16, seed=1)
    with pytest.warns(sj.AccuracyWarning, match="Give a dt below"):
        sample.quadratic_variation()
    with pytest.raises(sj.InputError, match="not one of the sample's levels"):
        sample.quadratic_variation(0.123)


@pytest.mark.parametrize(
    "problem", [RESTORING, SQUARE_ROOT, sj.Threshold(sj.SDE("x - x^3"), 1, origin=-1)]
)
def test_the_final_passage_agrees_in_law_with_that_cut_from_whole_paths(problem):
    direct = sj.simulate_final_passage(problem, paths=20_000, seed=5)
    cut = sj.simulate_threshold(problem, paths=20_000, seed=6).final_passage
    assert (direct.side == 1).all()
    assert stats.ks_2samp(direct.time, cut).pvalue > UNLIKELY
    assert stats.ks_2samp(direct.time * 1.05, cut).pvalue < UNLIKELY


def test_a_brownian_final_passage_takes_a_third_of_b_squared(z_scores):
    problem, keywords = (
        sj.Threshold(sj.SDE(0), "b"),
        {"params": {"b": 2}, "paths": 20_000, "seed": 7},
    )
    assert problem.conditioned().drift == 1 / sj.x
    assert z_scores(sj.simulate_final_passage(problem, **keywords).time, 4 / 3) < 4
    assert z_scores(sj.simulate_threshold(problem, **keywords).final_passage, 4 / 3) < 4


def test_levels_far_closer_to_the_ends_than_a_step(z_scores):
    levels = np.array([-0.02, 0.01, 0.99])
    sample = sj.simulate_threshold(BROWNIAN, levels, dt=0.1, paths=4000, seed=8)
    assert (z_scores(sample.excursions, 1 / np.abs(levels) - (levels > 0)) < 4).all()
    assert (z_scores(sample.local_time, 2 * (1 - np.maximum(levels, 0))) < 4).all()


@given(st.lists(st.integers(-20, 14), min_size=1, max_size=12), st.integers(0, 2**32))
def test_every_path_is_consistent_whatever_the_order_of_levels(tenths, seed):
    levels = np.array(tenths) / 10
    sample = sj.simulate_threshold(RESTORING, levels, paths=32, seed=seed)
    counts, local_time = sample.excursions, sample.local_time
    assert ((sample.last_zero >= 0) & (sample.last_zero < sample.time)).all()
    assert np.array_equal(local_time[:, levels < 0] > 0, counts[:, levels < 0] > 0)
    assert (local_time[:, (levels >= 0) & (levels < 1)] > 0).all()
    assert not local_time[:, levels >= 1].any() and not counts[:, levels >= 1].any()
    assert np.isinf(counts[:, levels == 0]).all()
    for side in (levels < 0, levels > 0):
        outwards = counts[:, side][:, np.argsort(np.abs(levels[side]))]
        assert (np.diff(outwards) <= 0).all()


def test_profiles_in_space_are_never_negative_and_are_absorbed_below_the_origin():
    levels = np.linspace(1, -3, 201)
    profiles = sj.simulate_local_time(RESTORING, levels, paths=2000, seed=9).local_time
    assert (profiles[:, 0] == 0).all() and (profiles[:, 1:51] > 0).all()
    alive = profiles[:, 50:] > 0
    assert (profiles >= 0).all() and (alive[:, 1:] <= alive[:, :-1]).all()
    assert alive[:, -1].mean() < 0.01


def test_the_space_sde_reaches_a_barrier_that_no_path_could(z_scores):
    problem, levels = sj.Threshold(sj.SDE("-x", 0.2), 2), [-1, 0, 1.9]
    profiles = sj.simulate_local_time(problem, levels, seed=10).local_time
    assert (z_scores(profiles, exact(problem.mean_local_time, levels)) < 4).all()


def test_a_path_without_noise_spends_one_over_its_speed():
    problem = sj.Threshold(sj.SDE("1 + x", 0), 2)
    sample = sj.simulate_threshold(problem, [-1, 0.5, 1], dt=1e-3, paths=2, seed=1)
    assert sample.local_time[0] == pytest.approx([0, 1 / 1.5, 1 / 2], rel=1e-3)
    assert sample.time == pytest.approx(math.log(3), rel=1e-3)


@pytest.mark.parametrize(
    ("simulator", "levels", "fields"),
    [
        (sj.simulate_threshold, [[-0.5, 0.5]], ["time", "last_zero", "excursions", "local_time"]),
        (sj.simulate_local_time, [[-0.5, 0.5]], ["local_time"]),
        (sj.simulate_final_passage, [], ["time"]),
    ],
)
def test_a_path_depends_on_the_seed_and_its_index_alone(simulator, levels, fields):
    first = simulator(RESTORING, *levels, paths=100, seed=1, workers=1)
    with ThreadPoolExecutor(2) as executor:
        again = simulator(RESTORING, *levels, paths=300, seed=1, executor=executor, chunk_size=7)
    other = simulator(RESTORING, *levels, paths=100, seed=2)
    for field in fields:
        assert np.array_equal(getattr(first, field), getattr(again, field)[:100])
        assert not np.array_equal(getattr(first, field), getattr(other, field))


def test_paths_that_are_still_running_are_counted():
    sample = sj.simulate_threshold(BROWNIAN, [0.5], t_max=1, paths=4000, seed=11)
    assert stats.binomtest(sample.running, 4000, math.erf(0.5**0.5)).pvalue > UNLIKELY
    assert (sample.time[~sample.reached] == 1).all()
    assert np.isnan(sample.final_passage[~sample.reached]).all()
    assert "at least" in repr(sample) and "cut short" in repr(sample)
    assert sj.simulate_final_passage(BROWNIAN, t_max=0.2, paths=100, seed=1).running > 0
    with pytest.warns(sj.AccuracyWarning, match="still running"):
        assert sj.simulate_threshold(BROWNIAN, max_steps=50, paths=100, seed=1).running > 0


def test_paths_that_never_arrive_take_for_ever():
    problem = sj.Threshold(sj.SDE(-1), 0.5)
    sample = sj.simulate_threshold(problem, [0.25], paths=4000, seed=12)
    assert stats.binomtest(int(sample.reached.sum()), 4000, math.exp(-1)).pvalue > UNLIKELY
    assert np.isinf(sample.time[~sample.reached]).all()
    with pytest.raises(sj.ModelError, match="may never reach"):
        sj.simulate_local_time(problem, [0])


def test_a_level_that_rounding_parts_from_the_origin_is_the_origin():
    sample = sj.simulate_threshold(RESTORING, np.arange(-1, 1, 0.1), paths=16, seed=1)
    assert sample.levels[10] == 0 and np.isinf(sample.excursions[:, 10]).all()


@pytest.mark.parametrize("simulator", [sj.simulate_threshold, sj.simulate_local_time])
@pytest.mark.parametrize(
    ("problem", "levels", "message"),
    [
        (sj.SDE(0), [0], "takes a Threshold"),
        (BROWNIAN, ["inf"], "finite numbers"),
        (BROWNIAN, np.zeros((2, 2)), "list of finite"),
        (BROWNIAN, ["a"], "real number"),
        (BROWNIAN, range(10**6), "at most"),
        (sj.Threshold(sj.SDE("-k*x"), 1), [0], "No value is given for k"),
    ],
)
def test_bad_input_is_refused(simulator, problem, levels, message):
    with pytest.raises(sj.InputError, match=message):
        simulator(problem, levels)


def test_steps_do_not_outgrow_a_drift_that_depends_on_time():
    sde = sj.SDE("3*cos(t) - 1")
    sample = sj.simulate_threshold(sj.Threshold(sde, 4), t_max=100, dt=0.1, paths=16, seed=1)
    assert sample.steps >= np.sum(sample.time / 0.1)
