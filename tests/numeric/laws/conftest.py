import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

import sojourn as sj


@pytest.fixture(scope="session")
def passage():
    """passage(drift, noise, lower, upper, x0, t_max): the law, without naming the classes."""

    def law(drift, noise, lower, upper, x0, t_max, reflecting=None, **options):
        problem = sj.Exit(sj.SDE(drift, noise), lower, upper, reflecting=reflecting)
        return sj.passage_law(problem, x0, t_max, **options)

    return law


@pytest.fixture(scope="session")
def inverse_gaussian():
    """The distribution function of the time that drift and noise take to cross a gap."""

    def cdf(t, drift, noise, gap):
        scale = noise * np.sqrt(t)
        mirrored = 2 * drift * gap / noise**2 + log_ndtr(-(drift * t + gap) / scale)
        return ndtr((drift * t - gap) / scale) + np.exp(mirrored)

    return cdf


@pytest.fixture(scope="session")
def assert_error_holds():
    """The law is a proper one, and is within its own small error of an exact cdf."""

    def check(law, exact):
        first, last = law.t_span
        quantiles = law.ppf(law.mass * np.linspace(0.001, 0.999, 200))
        times = np.union1d(quantiles, first + (last - first) * np.geomspace(1e-6, 1, 200))
        times = times[(times > first) & (times < last)]
        assert np.abs(law.cdf(times) - exact(times)).max() <= law.error <= 1e-6
        assert np.abs(law.sf(times) + exact(times) - 1).max() <= law.error
        assert law.pdf(times).min() >= 0
        assert np.diff(law.cdf(times)).min() >= -1e-15

    return check


@pytest.fixture(scope="session")
def distance():
    """The largest gap between a law and a sample at nine quantiles, in standard errors."""

    def in_standard_errors(law, times):
        points = law.ppf(law.atom + (law.mass - law.atom) * np.linspace(0.1, 0.9, 9))
        p = law.cdf(points)
        seen = (times[:, None] <= points).mean(axis=0)
        return np.max(np.abs(seen - p) / np.sqrt(p * (1 - p) / len(times)))

    return in_standard_errors
