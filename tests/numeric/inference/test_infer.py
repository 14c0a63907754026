"""All recordings here are simulated. Tolerances are 4 standard errors unless stated."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj


def errors(measured, true):
    """The largest distance from the truth, in standard errors."""
    return np.max(np.abs(measured.value - true) / (measured.upper - measured.lower) * 3.92)


def assert_statistics(found, true):
    assert errors(found.passage_time, true.passage_time) < 4
    assert errors(found.final_passage, true.final_passage) < 4
    assert errors(found.excursions, true.excursions(found.levels)) < 4
    assert errors(found.local_time, true.local_time(found.levels)) < 4


def test_a_nonlinear_drift_lies_within_its_band(cubic):
    levels = np.linspace(*cubic.found.drift.span, 200)
    for curve in (cubic.found.drift, cubic.found.increment_drift):
        lower, upper = curve.band(levels)
        assert np.all((lower < cubic.drift(levels)) & (cubic.drift(levels) < upper))
        assert np.median(upper - lower) < 0.5
        line = np.polyval(np.polyfit(levels, cubic.drift(levels), 1), levels)
        assert np.mean((lower < line) & (line < upper)) < 0.5
    assert levels[0] < -1.3 and levels[-1] == 1.5
    assert not cubic.found.warnings


def test_statistics_agree_with_the_scale_function(cubic):
    assert_statistics(cubic.found, cubic.true)
    assert errors(cubic.found.noise, 1) < 4
    assert (cubic.found.passages, cubic.found.censored, cubic.found.symmetric) == (400, 0, False)


def test_a_symmetric_drift_has_one_excursion_to_the_mirror_level(recorded):
    found = sj.infer(recorded(np.negative, trials=600, dt=0.005, threshold=1, seed=2), 1)
    assert errors(found.asymmetry, 1) < 4 and found.asymmetry.stderr < 0.08


def test_crossings_between_samples_are_restored(recorded, truth):
    paths = recorded(np.negative, trials=6000, dt=0.02, threshold=1, seed=3)
    found, true = sj.infer(paths, 1, levels=[-0.5, 0.4]), truth(np.negative, threshold=1, lowest=-6)
    assert_statistics(found, true)
    assert errors(found.noise, 1) < 4
    # Read straight from the samples, both are far out.
    assert abs(found.sampled_passage_time - true.passage_time) > 8 * found.passage_time.stderr
    signs = (np.sign(trial[(trial <= -0.5) | (trial >= 0)] + 0.25) for trial in paths)
    seen = np.mean([np.sum(np.diff(sign) < 0) for sign in signs])
    assert abs(seen - true.excursions(-0.5)) > 8 * found.excursions.at(0).stderr


def test_censored_trials_are_completed(recorded, cubic):
    paths = recorded(cubic.drift, trials=2000, dt=0.005, threshold=1.5, t_max=1, seed=4)
    found = sj.infer(paths, 1.5, levels=[-0.5, 0.3, 0.8])
    assert found.censored > found.passages
    assert_statistics(found, cubic.true)
    assert found.passage_time.stderr < 0.1 * cubic.true.passage_time
    assert found.sampled_passage_time < 0.4 * cubic.true.passage_time
    assert any("Markov" in text for text in found.warnings)


@pytest.mark.parametrize("start", [-0.8, 0.5])
def test_trials_may_start_away_from_the_origin(recorded, cubic, start):
    paths = recorded(cubic.drift, trials=600, dt=0.01, threshold=1.5, start=start, seed=5)
    found = sj.infer(paths, 1.5, levels=[-0.5, 0.3, 0.8])
    assert_statistics(found, cubic.true)
    assert any(f"origin={start}" in text for text in found.warnings)


def test_noise_that_depends_on_the_level(recorded, truth):
    drift, noise = (lambda x: 1 - x), (lambda x: 1 + np.tanh(x) / 2)
    found = sj.infer(recorded(drift, noise, trials=1000, dt=0.005, threshold=1.5, seed=6), 1.5)
    levels = np.linspace(-0.3, 1.3, 9)
    assert np.all(np.abs(found.drift(levels) - drift(levels)) < 4 * found.drift.stderr(levels))
    assert found.drift.stderr(0) < 0.5 / 6  # constant noise would shift the drift here by 0.5
    assert found.noise_curve(levels) == pytest.approx(noise(levels), rel=0.02)
    assert_statistics(found, truth(drift, noise, threshold=1.5, lowest=-3))
    assert any("depends on the level" in text for text in found.warnings)


@settings(max_examples=4)
@given(st.floats(1e-6, 1e4), st.floats(-100, 100), st.floats(1e-5, 1e3))
def test_units_and_origin_do_not_matter(cubic, scale, shift, clock):
    paths = cubic.paths[:30]
    moved = sj.Paths([scale * (trial + shift) for trial in paths], paths.dt * clock)
    plain = sj.infer(paths, 1.5)
    found = sj.infer(moved, scale * (1.5 + shift), origin=scale * shift)
    assert found.noise == pytest.approx(plain.noise * scale / np.sqrt(clock), rel=1e-4)
    assert found.drift(scale * shift) == pytest.approx(plain.drift(0) * scale / clock, rel=1e-3)
    assert found.final_passage == pytest.approx(plain.final_passage * clock, rel=1e-2)


def test_intervals_cover_95_percent_of_the_time(recorded, truth):
    def drift(x):
        return 1.5 - x - x**3

    experiments, size = 60, 100
    every = recorded(drift, trials=experiments * size, dt=0.01, threshold=1.2, t_max=2, seed=7)
    true, held, halved = truth(drift, threshold=1.2, lowest=-4), [], []
    for first in range(0, len(every), size):
        found = sj.infer(every[first : first + size], 1.2, levels=[0.4], seed=first)
        levels = np.linspace(*found.drift.span, 50)
        lower, upper = found.drift.band(levels)
        pairs = [
            (found.noise, 1),
            (found.passage_time, true.passage_time),
            (found.final_passage, true.final_passage),
            (found.excursions.at(0), true.excursions(0.4)),
            (found.local_time.at(0), true.local_time(0.4)),
        ]
        band = np.all((lower < drift(levels)) & (drift(levels) < upper))
        held.append([band, *(got.lower < value < got.upper for got, value in pairs)])
        halved.append([abs(got - value) < 0.674 * got.stderr for got, value in pairs])
    assert np.all(np.mean(held, axis=0) > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / experiments))
    assert np.mean(halved) == pytest.approx(0.5, abs=0.12)  # nor are they too wide


def test_the_height_of_a_spike_is_not_used(cubic):
    paths = cubic.paths[:60]
    found = sj.infer(sj.Paths([np.append(trial[:-1], 40) for trial in paths], paths.dt), 1.5)
    assert found.noise == pytest.approx(sj.infer(paths, 1.5).noise, rel=0.005)
    assert "60 trials end in a jump" in found.warnings[0]


def test_without_passages_there_is_a_drift_but_no_statistics(cubic):
    found = sj.infer(cubic.paths[:60], 5)
    assert np.isnan(found.passage_time) and np.isnan(found.excursions.value).all()
    assert found.symmetric is None and np.isfinite(found.drift(0))
    assert "No trial reaches the threshold" in found.warnings[0]


@pytest.mark.parametrize(("drift", "origin"), [(1, -5), (-3, 0)], ids=["unvisited", "leaving"])
def test_what_the_trials_cannot_show_is_not_invented(recorded, drift, origin):
    paths = recorded(lambda x: drift + 0 * x, trials=60, dt=0.005, t_max=2, seed=8)
    found = sj.infer(paths, 0.3, origin=origin)
    assert found.passages and np.isnan([found.passage_time, found.final_passage]).all()
    assert any("cannot be found" in text for text in found.warnings)


def test_one_trial_has_no_intervals(cubic):
    found = sj.infer(cubic.paths[:1], 1.5)
    assert np.isfinite(found.noise) and np.isnan(found.noise.lower)
    assert "cannot be found" in found.warnings[0]


def test_trials_that_lack_their_last_sample_are_pointed_out(cubic):
    found = sj.infer(sj.Paths([trial[:-1] for trial in cubic.paths[:60]], 0.005), 1.5)
    assert "stop just short" in found.warnings[0]


def test_the_curve_is_not_extrapolated(cubic):
    with pytest.warns(sj.AccuracyWarning, match="known only from"):
        assert np.isnan(cubic.found.drift([0, 3])).tolist() == [False, True]


def test_results_repeat_and_pickle(cubic):
    first, second = (sj.infer(cubic.paths[:30], "3/2") for _ in range(2))
    assert repr(first) == repr(pickle.loads(pickle.dumps(second)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": -1}, "not above the origin"),
        ({"threshold": -1, "origin": -2}, "No trial takes a step below"),
        ({"threshold": "b"}, "real number"),
        ({"threshold": 1, "lag": 0}, "whole number"),
        ({"threshold": 1, "lag": 10**6}, "Lower lag="),
        ({"threshold": 0.1, "pieces": 60}, "narrower than a step"),
        ({"threshold": 1, "levels": [2]}, "above the threshold"),
    ],
)
def test_refuses(cubic, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.infer(cubic.paths, **options)


def test_refuses_what_is_no_recording():
    with pytest.raises(sj.InputError, match="no noise"):
        sj.infer(sj.Paths([np.arange(50.0)] * 3, 1), 40)
    with pytest.raises(sj.InputError, match="do not move"):
        sj.infer(sj.Paths(np.zeros((3, 50)), 1), 40)
    with pytest.raises(sj.InputError, match=r"Paths\(arrays, dt\)"):
        sj.infer([[0, 1]], 1)
