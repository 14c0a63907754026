"""Simulated diffusions, spoilt as instruments spoil them."""

import re

import numpy as np
import pytest

import sojourn as sj


@pytest.fixture(scope="module")
def clean(recorded):
    return np.array(recorded(np.negative, trials=40, dt=0.001, t_max=2, seed=1))


def inferred(samples, **options):
    found = sj.infer(sj.Paths(samples, 0.001), 1.2, **options)
    return found, " ".join(found.warnings)


def test_a_diffusion_is_flat_despite_its_drift_and_its_stopping(cubic):
    lags = cubic.found.lags
    assert np.all(np.abs(lags.variance - 1) < lags.upper - lags.lower)  # 4 standard errors
    assert lags.raw[lags.lags == 100] < 0.9  # the drift alone bends the raw variance
    assert not lags.depends_on_lag and lags.quantum == 0


def test_measurement_noise_is_sized_and_a_longer_lag_removes_it(clean):
    noisy = clean + np.random.default_rng(2).normal(0, 0.02, clean.shape)
    found, text = inferred(noisy)
    assert "noise depends on lag" in text and found.noise > 1.3
    assert float(re.search(r"measurement noise of about ([\d.]+)\.", text)[1]) == pytest.approx(
        0.02, rel=0.1
    )
    found, text = inferred(noisy, lag=30)
    assert "depends on lag" not in text and abs(found.noise - 1) < 4 * found.noise.stderr


def test_filtering(clean):
    _, text = inferred([np.convolve(trial, np.ones(5) / 5, "valid") for trial in clean])
    assert "noise depends on lag" in text and "filtering" in text


@pytest.mark.parametrize("quantum", [0.0125, 1 / 60, 0.1])
def test_quantisation(clean, quantum):
    found, text = inferred(np.round(np.round(clean / quantum) * quantum, 4))
    assert found.lags.quantum == pytest.approx(quantum, rel=0.01) and "quantised" in text


def test_fine_rounding_is_no_cause_for_warning(clean):
    assert "quantised" not in inferred(np.round(clean, 3))[1]


def test_jumps(clean):
    jumps = -0.4 * (np.random.default_rng(3).random(clean.shape) < 3e-4)
    assert "standard deviations" in inferred(clean + jumps.cumsum(axis=1))[1]
    assert "standard deviations" not in inferred(clean)[1]


@pytest.mark.parametrize("smoothing", [1, 4])
def test_the_table_is_right_under_measurement_noise(recorded, smoothing):
    trials = np.array(recorded(lambda x: (13 - x) / 20, trials=200, dt=0.1, t_max=150, seed=4))
    white = np.random.default_rng(5).normal(0, 0.3, trials.shape)
    error = sum(np.roll(white, shift, axis=1) for shift in range(smoothing)) / np.sqrt(smoothing)
    lags = sj.infer(sj.Paths(trials + error, 0.1), 15).lags
    exact = 1 + 1.8 / np.maximum(lags.lags, smoothing)
    assert lags.lags[-1] >= 100
    assert np.all(np.abs(lags.variance - exact) < lags.upper - lags.lower)  # 4 standard errors
