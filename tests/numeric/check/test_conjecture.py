import pytest

import sojourn as sj

FIXATION = sj.Exit(sj.SDE(0, "sqrt(x(1 - x))"), 0, 1)


def test_a_right_formula_passes_all_three():
    outcome = sj.conjecture(
        FIXATION.conditional_mean_time(), "-2 (1 - x) log(1 - x)/x", {"x": 0.3}, seed=1
    )
    assert outcome and outcome.symbolic.method == "symbolic"
    assert outcome.numerical.agreeing_digits == 50
    assert "50 of 50" in repr(outcome)


def test_a_wrong_formula_fails_all_three():
    outcome = sj.conjecture(FIXATION.conditional_mean_time(), "2 (1 - x)", {"x": 0.3}, seed=1)
    assert not outcome.symbolic and not outcome.numerical
    assert outcome.simulation.verdict == "failed"


def test_an_error_too_small_to_simulate_is_caught():
    T = sj.Exit(sj.SDE(0), 0, 1).mean_time()
    outcome = sj.conjecture(T, "x(1 - x)(1 + 1e-40)", {"x": 0.3}, seed=1)
    assert outcome.simulation and not outcome.symbolic and not outcome
    assert 39 <= outcome.numerical.agreeing_digits <= 40


def test_a_conjecture_holds_under_its_assumption_only():
    T, values = sj.Exit(sj.SDE("mu"), "-inf", 1).mean_time(), {"x": 0, "mu": 2}
    assert sj.conjecture(T, "(1 - x)/mu", values, assuming="mu > 0", seed=1)
    assert not sj.conjecture(T, "(1 - x)/mu", values, seed=1).symbolic


def test_a_misspelt_symbol_is_refused():
    with pytest.raises(sj.InputError, match="no parameter y"):
        sj.conjecture(FIXATION.mean_time(), "y", {"x": 0.3})
