import pickle

import numpy as np
import pytest
from scipy import stats

import sojourn as sj

inf = np.inf


def E(drift, lower, upper, noise=1, **events):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **events)


def test_both_tails_of_an_inverse_gaussian():
    law, exact = sj.passage_law(E(1, -inf, 1), 0, 30), stats.invgauss(1)
    np.testing.assert_allclose(law.logsf([50, 60, 1000]), [-30.160, -35.423, -509.591], atol=5e-4)
    times = np.array([1e-4, 0.01, 1, 200])
    np.testing.assert_allclose(law.logpdf(times), exact.logpdf(times), atol=1e-6)
    np.testing.assert_allclose(law.logcdf(times), exact.logcdf(times), atol=1e-6)
    assert law.logpdf(0) == -inf and pickle.loads(pickle.dumps(law)).logsf(60) == law.logsf(60)


def test_a_plain_density_keeps_its_digits():
    law = sj.passage_law(E(1, 0, 2), 1, 10, side="lower")
    assert law.pdf(0.01) == pytest.approx(2.8166e-20, rel=1e-4, abs=0)


def test_tails_with_a_moving_end():
    law, t = sj.passage_law(E(0, -inf, "1 + t/2"), 0, 120), np.array([0.007, 0.03, 1, 100])
    exact = -np.log(2 * np.pi * t**3) / 2 - (1 + t / 2) ** 2 / (2 * t)
    np.testing.assert_allclose(law.logpdf(t), exact, atol=1e-5)
    with pytest.warns(sj.AccuracyWarning, match="too small"):
        assert np.isnan(law.logpdf(1e-4))


def test_a_strip_that_moves_with_the_drift_is_one_at_rest():
    moving, still = (
        sj.passage_law(E(1, "t - 1", "t + 1"), 0, 100),
        sj.passage_law(E(0, -1, 1), 0, 100),
    )
    np.testing.assert_allclose(moving.logsf([1, 90]), still.logsf([1, 90]), atol=1e-6)
    np.testing.assert_allclose(
        moving.running_density([1.2, 5], 1), [still.running_density(0.2, 1), 0], atol=1e-6
    )


def test_an_end_that_comes_in_from_infinity():
    assert sj.passage_law(E(0, "1 - 1/t", inf), 0, 1).cdf(1) == pytest.approx(0.62254, abs=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        E("-x", sj.Sticky(-1, 1), sj.Elastic(2, 1), killing="x^2", resetting=(1, 0)),
        E(0, -inf, 1, resetting=(2, 0)),
        E("1 - x", 0, 2, "sqrt(x)", killing="x"),
        E(0, -1, 1, killing="4*Heaviside(x)"),
    ],
    ids=str,
)
def test_laws_with_events_have_the_derived_mean_and_mass(problem):
    at = {"x": 0.3}
    assert sj.passage_law(problem, 0.3, 300).mean() == pytest.approx(
        sj.evaluate(problem.mean_time(), at), rel=1e-6
    )
    upper = sj.passage_law(problem, 0.3, 300, side="upper")
    assert upper.mass == pytest.approx(sj.evaluate(problem.hit_probability(), at), abs=1e-6)


def test_killing_that_depends_on_time():
    law, plain = sj.passage_law(E(0, -1, 1, killing="t"), 0, 3), sj.passage_law(E(0, -1, 1), 0, 3)
    assert law.sf(1) == pytest.approx(plain.sf(1) * np.exp(-0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("starts", "mean"), [(stats.uniform(0, 1), 1 / 6), ([0.2, 0.5], 0.205), ("6*x*(1 - x)", 0.2)]
)
def test_a_distribution_of_starts(starts, mean):
    assert sj.passage_law(E(0, 0, 1), starts, 30).mean() == pytest.approx(mean, abs=1e-6)


def test_starts_outside_the_ends_are_refused():
    with pytest.raises(sj.InputError, match="mass"):
        sj.passage_law(E(0, 0, 1), stats.norm(0.5, 1), 1)
    with pytest.raises(sj.InputError, match="between the ends"):
        sj.passage_law(E(0, 0, 1), [0.5, 2], 1)


def test_samples_follow_the_law_and_no_other():
    sample = sj.passage_law(E(1, -inf, 1), 0, 60).rvs(50_000, 1)
    assert stats.kstest(sample, stats.invgauss(1).cdf).pvalue > 1e-4
    assert stats.kstest(sample, stats.invgauss(1.1).cdf).pvalue < 1e-4
