import pytest

import sojourn as sj

SMALL = sj.Pitchfork(0.04, 0.001)


@pytest.mark.parametrize(
    ("result", "values"),
    [
        (SMALL.linear_variance(), {"t": 5}),
        (SMALL.linear_mean(x0=100), {"t": -20}),
        (SMALL.last_zero_cdf("small_noise"), {"t": 2}),
        (SMALL.last_zero_pdf("small_noise"), {"t": 2}),
        (SMALL.crossing_rate("small_noise"), {"t": 2}),
        (SMALL.no_further_zero(), {"t": 2, "x": 0.001}),
        (SMALL.late_spread(), {"t": 15}),
        (SMALL.late_density(), {"t": 17, "x": 0.4}),
        (SMALL.deterministic_solution(0.1, 5), {"t": 12}),
    ],
)
def test_the_formulas_for_small_noise_agree_with_paths(result, values):
    assert sj.check(result, values, paths=20_000, seed=1).passed


@pytest.mark.filterwarnings("ignore::derive.errors.RegimeWarning")
def test_the_error_of_an_approximation_is_reported():
    problem = sj.Pitchfork(0.04, 0.3)
    outcome = sj.check(problem.last_zero_cdf("small_noise"), {"t": 2}, paths=20_000, seed=1)
    exact = sj.last_zero_law(problem.sde, 0, (-25, 80)).cdf(2)
    assert abs(outcome.estimate - exact) < 4 * outcome.stderr
    assert outcome.verdict == "failed" and "The approximation's error is +" in outcome.reason
