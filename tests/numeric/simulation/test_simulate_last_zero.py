"""Statistical tolerances are 4 standard errors, or a Kolmogorov-Smirnov p-value of 1e-4."""

import numpy as np
from scipy import stats

import sojourn as sj


def test_arcsine_law_from_only_three_steps():
    time = sj.simulate_last_zero(sj.SDE(0), 0, (2, 5), dt=1, paths=10**5, seed=1).time
    assert stats.kstest(time, stats.arcsine(2, 3).cdf).pvalue > 1e-4
    assert stats.kstest(time, stats.beta(0.5, 0.52, 2, 3).cdf).pvalue < 1e-4


def test_paths_without_a_zero_keep_the_starting_time(z_score):
    sample = sj.simulate_last_zero(sj.SDE(0), 1, (3, 4), dt=0.25, paths=10**5, seed=1)
    assert (sample.time[~sample.has_zero] == 3).all() and (sample.time[sample.has_zero] > 3).all()
    assert z_score(sample.has_zero, 2 * stats.norm.sf(1)) < 4


def test_a_singular_origin():
    assert (sj.simulate_last_zero(sj.SDE("1/x"), 0, (0, 1), paths=2000, seed=1).time == 0).all()
    absorbed = sj.simulate_last_zero(sj.SDE(0, "sqrt(x)"), 0.5, (0, 1), paths=2000, seed=1)
    assert (absorbed.time == (absorbed.final == 0)).all() and 0 < absorbed.time.mean() < 1


def test_the_last_zero_of_a_reflected_bessel_process():
    """In dimension d it is beta(1 - d/2, d/2), the generalised arcsine law."""
    time = sj.simulate_last_zero(sj.SDE(0.25, "sqrt(x)"), 0, (0, 1), paths=5000, seed=1).time
    assert stats.kstest(time, stats.beta(0.5, 0.5).cdf).pvalue > 1e-4


def test_the_pitchfork_agrees_with_its_exact_law(z_score):
    sde = sj.SDE("t*x/100 - x^3", 0.1)
    time = sj.simulate_last_zero(sde, 0, (-100, 100), dt=0.1, paths=10**5, seed=1).time
    assert z_score(time, 9.619) < 4 < z_score(time, 9.9)
    assert z_score((time - 9.619) ** 2, 11.543**2) < 4
    assert z_score(time <= 0, 0.2056) < 4


def test_a_lopsided_model_agrees_with_last_zero_law():
    sde = sj.SDE("1/2 - x*t", "1 + sin(x)/2")
    time = sj.simulate_last_zero(sde, 0, (0, 2), paths=30_000, seed=1).time
    law = sj.last_zero_law(sde, 0, (0, 2))
    assert stats.kstest(time, law.cdf).pvalue > 1e-4
    assert stats.kstest(np.minimum(time * 1.03, 2), law.cdf).pvalue < 1e-4
