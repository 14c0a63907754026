"""Data that would give a wrong number unseen, if they were taken as they stand."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sojourn as sj

TAU, SIGMA, DT = 20, 0.5, 0.5
TIMES = DT * np.arange(40_000)
MODEL = sj.SDE("-x/tau", "sigma")


@pytest.fixture(scope="module")
def trace():
    kept = np.exp(-DT / TAU)
    kicks = np.random.default_rng(0).normal(0, SIGMA * np.sqrt(TAU / 2 * (1 - kept**2)), len(TIMES))
    return lfilter([1], [1, -kept], kicks)


def noisy(trace):
    return trace + np.random.default_rng(1).normal(0, 0.5, len(trace))


def test_pauses_do_not_decide_the_curves(trace):
    in_sweep = TIMES % 1000 < 300
    found = sj.infer(sj.Paths(trace[in_sweep], times=TIMES[in_sweep]))
    assert found.noise == pytest.approx(SIGMA, rel=0.03)  # 4.6 standard errors
    assert "19 pauses" in found.warnings[0]
    through = sj.infer(
        sj.Paths(noisy(trace)[in_sweep], times=TIMES[in_sweep]), measurement_noise=True
    )
    assert through.measurement_noise == pytest.approx(0.5, rel=0.06)


def test_a_fit_says_when_the_data_are_no_diffusion(trace):
    assert sj.fit(MODEL, sj.Paths(trace, DT)).warnings == ()
    with pytest.warns(sj.AccuracyWarning, match="mark of measurement noise"):
        sj.fit(MODEL, sj.Paths(noisy(trace), DT))
    with pytest.warns(sj.AccuracyWarning, match="low-pass"):
        sj.fit(MODEL, sj.Paths(lfilter([0.4], [1, -0.6], trace), DT))
    fitted = sj.fit(MODEL, sj.Paths(noisy(trace)[:5000], DT), measurement_noise=True)
    assert abs(fitted.params["measurement_noise"] - 0.5) < 4 * fitted.stderr["measurement_noise"]


@pytest.mark.parametrize(
    ("times", "expected", "unit"),
    [
        (pd.bdate_range("2024-01-04", periods=3).values, [0, 1, 4], "days"),
        (list(pd.date_range("2024-01-04", periods=3, freq="min")), [0, 60, 120], "s"),
        (np.array([0, 500, 1500], "m8[us]"), [0, 5e-4, 1.5e-3], "s"),
        ([np.array([1, 2, 5], "m8[ms]")], [1, 2, 5], "ms"),
    ],
)
def test_dates_and_durations_have_a_unit(times, expected, unit):
    paths = sj.Paths([1.0, 2, 3], times=times)
    assert (paths.times[0].tolist(), paths.time_unit) == (expected, unit)
    assert sj.Paths([1.0, 2], np.timedelta64(500, "us")).dt == 5e-4


def test_dropped_rows_are_noticed(trace):
    frame = pd.DataFrame({"V": np.where(TIMES % 3.5, trace, np.nan)}).dropna()
    with pytest.warns(sj.AccuracyWarning, match="row numbers skip"):
        sj.Paths(frame, DT)
    assert sj.Paths(pd.DataFrame({"V": trace})[::4], 4 * DT).samples == len(trace) / 4


def test_sides_that_are_coded_otherwise_are_noticed():
    model, times = sj.Exit(sj.SDE("v"), -1, 1), np.linspace(0.2, 2, 60)
    correct = (np.arange(60) % 5 > 0).astype(int)
    with pytest.warns(sj.AccuracyWarning, match=r"2\*side - 1"):
        sj.passage_likelihood(model, times, x0=0, side=correct)
    with pytest.warns(sj.AccuracyWarning, match="side -1 ends at 2"):
        sj.fit_passages(model, np.where(correct, times, 2), x0=0, side=2 * correct - 1)
    deadline = sj.passage_likelihood(model, np.where(correct, times, 2), x0=0, side=correct)
    assert np.isfinite(deadline({"v": 1}))
    with pytest.raises(sj.InputError, match="Every trial that ends does so at 2"):
        sj.fit_passages(model, np.where(correct, times, 2), x0=0, side=1 - correct)
