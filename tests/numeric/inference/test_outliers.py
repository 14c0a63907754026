"""Simulated recordings with samples, or whole trials, that do not belong."""

import numpy as np
import pytest

import sojourn as sj

LEAKY = sj.SDE("(EL - x)/tau", "sigma")


@pytest.fixture(scope="module")
def spiking(recorded):
    """One trace, in which a spike stands for each crossing of -50."""
    trials = recorded(lambda x: (-52 - x) / 20, trials=60, dt=0.1, start=-65, threshold=-50, seed=1)
    return sj.Paths(np.concatenate([[*trial[:-1], 20] for trial in trials]), 0.1)


@pytest.fixture(scope="module")
def sweeps(recorded):
    return np.array(recorded(lambda x: (13 - x) / 20, trials=30, dt=0.1, t_max=100, seed=2))


def test_cut_trials_are_fitted_without_their_spikes(spiking):
    cut = spiking.cut(-50, -65)
    fitted = sj.fit(LEAKY, cut)
    for name, value in {"EL": -52, "tau": 20, "sigma": 1}.items():
        assert abs(fitted.params[name] - value) < 4 * fitted.stderr[name]
    assert fitted.params == sj.fit(LEAKY, cut, threshold=-50).params
    assert "60 trials end in a jump" in fitted.warnings[0]
    assert (spiking.threshold, cut[:5].threshold, spiking.until(-55).threshold) == (None, -50, -55)


def test_a_higher_threshold_does_not_bring_the_spikes_back(spiking):
    cut = spiking.cut(-50, -65)
    fitted = sj.fit(LEAKY, cut, threshold=-40)
    assert fitted.params == sj.fit(LEAKY, cut).params and "ended at -50" in fitted.warnings[0]
    assert sj.infer(cut, -40, origin=-65).passages == 0


def test_fit_warns_of_steps_that_dominate_it(spiking, sweeps):
    with pytest.warns(sj.AccuracyWarning, match=r"119 increments.*threshold="):
        sj.fit(LEAKY, spiking)
    spoilt = sweeps.copy()
    spoilt[6, 500:] += 9
    with pytest.warns(sj.AccuracyWarning, match="sample 500 of trial '7'"):
        sj.fit(LEAKY, sj.Paths(spoilt, 0.1))


@pytest.mark.parametrize(
    "column",
    [
        lambda sweeps: sweeps.mean(axis=0),
        lambda sweeps: np.arange(1001.0),
        lambda sweeps: 1.0 * (np.arange(1001) > 500),
        lambda sweeps: 3 * sweeps[0] - 30,
    ],
    ids=["mean", "row numbers", "stimulus", "another gain"],
)
def test_a_trial_unlike_the_others_is_named(sweeps, column):
    paths = sj.Paths([*sweeps, column(sweeps)], 0.1, names=[*range(30), "odd"])
    assert any("Trial 'odd' is unlike" in text for text in sj.infer(paths, 15).warnings)
    with pytest.warns(sj.AccuracyWarning) as caught:
        sj.fit(sj.SDE("a - b*x", "s"), paths)
    assert "Trial 'odd' is unlike" in str(caught[0].message)


def test_noise_that_varies_with_the_level_makes_no_trial_odd(recorded):
    paths = recorded(
        lambda x: x / 10, lambda x: x / 2, trials=40, dt=0.01, t_max=5, start=1, seed=3
    )
    assert not any("unlike" in text for text in sj.infer(paths, 20, origin=1).warnings)
    assert not sj.fit(sj.SDE("a*x", "s*x"), paths).warnings
