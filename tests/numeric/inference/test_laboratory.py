"""Measurement noise, one long trace, and uneven times."""

import numpy as np
import pytest
from scipy import signal

import sojourn as sj

DT, RATE, SAMPLES = 0.005, 1.0, 200_000
DEVIATION = 2 * DT**0.5  # twice a true increment
FILTERS = {"white": ([1], [1]), "Bessel": signal.bessel(4, 0.25, norm="mag")}
LINEAR = sj.SDE("-k*x", "s")


def relaxing(random, times):
    """Ornstein and Uhlenbeck's process with unit noise, exactly."""
    decay, x = np.exp(-RATE * np.diff(times)), [0.0]
    for factor, kick in zip(
        decay, random.normal(0, np.sqrt((1 - decay**2) / (2 * RATE))), strict=True
    ):
        x.append(factor * x[-1] + kick)
    return np.array(x)


def measured(kind, seed, samples=SAMPLES):
    random = np.random.default_rng(seed)
    noise = signal.lfilter(*FILTERS[kind], random.normal(size=samples))
    return relaxing(random, DT * np.arange(samples)) + DEVIATION * noise / noise.std()


def is_near(fitted, **truth):
    return all(abs(fitted.params[n] - v) < 4 * fitted.stderr[n] for n, v in truth.items())


@pytest.mark.parametrize("kind", FILTERS)
def test_the_noise_comes_back_through_measurement_noise(kind):
    paths = sj.Paths(measured(kind, 1), DT)
    fitted = sj.fit(LINEAR, paths, measurement_noise="eps")
    assert is_near(fitted, k=RATE, s=1, eps=DEVIATION) and abs(fitted.params["s"] - 1) < 0.03
    found, plain = sj.infer(paths, measurement_noise=True), sj.infer(paths)
    assert abs(found.noise - 1) < min(0.03, 4 * found.noise.stderr)
    assert abs(found.drift(1.0) + RATE) < 4 * found.drift.stderr(1.0)
    assert plain.lags.falls and abs(plain.noise - 1) > 0.3


def test_no_measurement_noise_is_found_where_there_is_none():
    paths = sj.Paths(relaxing(np.random.default_rng(2), DT * np.arange(20_000)), DT)
    assert is_near(sj.fit(LINEAR, paths, measurement_noise="eps"), k=RATE, s=1, eps=0)


def test_one_trace_gives_the_potential():
    found = sj.infer(sj.Paths(relaxing(np.random.default_rng(3), DT * np.arange(SAMPLES)), DT))
    levels = np.linspace(*found.potential.span, 20)
    lower, upper = found.drift.band(levels)
    assert np.all((lower < -levels) & (-levels < upper)) and not found.warnings
    assert abs(found.potential(1.0) - 0.5) < 4 * found.potential.stderr(1.0) < 0.4
    assert sj.plot(found.potential).get_ylabel() == "potential"


def test_uneven_times_and_holes():
    random = np.random.default_rng(4)
    times = np.cumsum(random.exponential(0.05, 30_000))
    x = relaxing(random, times)
    paths = sj.Paths(x, times=times)
    assert is_near(sj.fit(LINEAR, paths), k=RATE, s=1)
    assert abs(sj.infer(paths).noise - 1) < 0.02
    assert np.array_equal(paths.until(1.5).times[0], times[: np.argmax(x >= 1.5) + 1])
    noisy = sj.Paths(x + random.normal(0, 0.2, len(x)), times=times)
    assert is_near(sj.fit(LINEAR, noisy, measurement_noise="eps"), k=RATE, s=1, eps=0.2)

    x = relaxing(random, 0.02 * np.arange(30_000))
    x[random.random(len(x)) < 0.5] = np.nan
    assert is_near(sj.fit(LINEAR, sj.Paths(x, 0.02, uneven=True)), k=RATE, s=1)
    with pytest.raises(sj.InputError, match="uneven=True"):
        sj.Paths(x, 0.02)


def test_passages_at_uneven_times():
    random = np.random.default_rng(5)
    steps = random.exponential(0.004, (400, 3000))
    walks = np.cumsum(random.normal(steps, steps**0.5), axis=1)
    found = sj.infer(sj.Paths(walks - walks[:, :1], times=steps.cumsum(axis=1)), 2)
    assert abs(found.passage_time - 2) < 4 * found.passage_time.stderr < 0.4


def test_measurement_noise_is_not_taken_for_crossings():
    random = np.random.default_rng(6)
    trace = 0.05 * relaxing(random, DT * np.arange(100_000)) + random.normal(0, 0.5, 100_000)
    found = sj.infer(sj.Paths(trace, DT).cut(1.1, 0), 1.1)
    assert found.passage_time == pytest.approx(found.sampled_passage_time, rel=0.2)
    assert any("as they stand" in text for text in found.warnings)


@pytest.mark.soak
@pytest.mark.parametrize("kind", FILTERS)
def test_intervals_cover_through_measurement_noise(kind):
    covered, runs = [], 100
    for seed in range(runs):
        paths = sj.Paths(measured(kind, 100 + seed, 50_000), DT)
        intervals = sj.fit(LINEAR, paths, measurement_noise="eps").intervals
        found = (intervals["s"], intervals["k"], sj.infer(paths, measurement_noise=True).noise)
        covered.append([m.lower <= 1 <= m.upper for m in found])
    print(kind, np.mean(covered, axis=0))
    assert np.all(np.mean(covered, axis=0) > 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5)
