"""All recordings here are simulated."""

import numpy as np
import pytest

import sojourn as sj
from numeric.inference.residuals import residual_tests


def test_the_true_form_is_consistent(cubic):
    fitted = sj.fit(sj.SDE("a + b*x - c*x^3", "s"), cubic.paths)
    goodness = sj.goodness_of_fit(fitted, cubic.found)
    assert goodness.verdict == "consistent" and goodness
    assert sum(np.isfinite(row.z) for row in goodness.comparisons) > 20


def test_predictions_are_those_of_the_scale_function(cubic):
    goodness = sj.goodness_of_fit(sj.SDE("a + x - x^3"), cubic.found, params={"a": 0.5})
    true, levels = cubic.true, cubic.found.levels
    expected = [1, true.passage_time, true.final_passage, true.excursions(-1.5)]
    expected += [*true.excursions(levels), *true.local_time(levels)]
    assert [row.predicted for row in goodness.comparisons] == pytest.approx(expected, rel=1e-4)


def test_a_wrong_form_is_rejected_even_at_its_best_fit(cubic):
    goodness = sj.goodness_of_fit(sj.fit(sj.SDE("a - b*x", "s"), cubic.paths), cubic.found)
    assert goodness.verdict == "rejected" and not goodness
    assert goodness.p_values["drift"] < 1e-6 and goodness.p_values["statistics"] < 1e-3


def test_a_wrong_noise_is_named(cubic):
    drift, noise = residual_tests(sj.SDE("0.5 + x - x^3", "1 + x/40"), cubic.found)
    assert noise < 1e-6 < drift


def test_p_values_of_a_true_model_are_uniform(recorded):
    from scipy.stats import kstest

    every = recorded(lambda x: 1 - x, trials=1500, dt=0.01, threshold=1, seed=1)
    found = (sj.infer(every[i : i + 60], 1, levels=0.5) for i in range(0, 1500, 60))
    p_values = np.ravel([residual_tests(sj.SDE("1 - x"), one) for one in found])
    assert kstest(p_values, "uniform").pvalue > 1e-3


def test_a_model_that_may_never_arrive_is_judged_by_its_residuals(cubic):
    goodness = sj.goodness_of_fit(sj.SDE("x"), cubic.found)
    assert goodness.verdict == "rejected" and "predictions are missing" in goodness.reasons[-1]
    assert all(np.isnan(row.predicted) for row in goodness.comparisons[1:])


def test_few_trials_decide_nothing(cubic):
    goodness = sj.goodness_of_fit(sj.SDE("0.5 + x - x^3"), sj.infer(cubic.paths[:8], 1.5))
    assert goodness.verdict == "inconclusive"


def test_parameters_need_values(cubic):
    with pytest.raises(sj.InputError, match="No value is given for a"):
        sj.goodness_of_fit(sj.SDE("a - x"), cubic.found)
