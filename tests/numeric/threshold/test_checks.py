"""A check fails at 4 standard errors. Each is shown to pass its formula and fail a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

import sojourn as sj
from numeric.check import roughness
from numeric.simulation.kernel_model import KernelModel

# Neither the noise nor the origin is the paper's.
PROBLEM = sj.Threshold(sj.SDE("2 - x", "1 + x/4"), 2, origin=1)


def scaled(result, factor):
    result = result.evaluable
    return replace(result, expr=result.expr * factor, integral=result.integral * factor)


def test_every_result_of_whole_paths_passes_and_a_wrong_one_fails():
    problem = sj.Threshold(sj.SDE(1, 2), 3, origin=1)
    counts, times = problem.excursion_law(2), problem.local_time_law(0)
    results = [
        problem.mean_time(),
        problem.mean_final_passage(),
        problem.mean_excursions(0),
        problem.mean_local_time(1),
        *(counts.pmf(0), counts.cdf(1), counts.sf(0), counts.var(), counts.std()),
        *(times.atom(), times.pdf(0.5), times.cdf(0.5), times.sf(0.5), times.var(), times.std()),
    ]
    checks = sj.check(results + [scaled(r, 1.25) for r in results], seed=1, paths=30_000)
    assert [c.verdict for c in checks] == ["passed"] * len(results) + ["failed"] * len(results)


def test_the_default_check_of_the_conditioned_drift_sees_two_percent():
    drift = PROBLEM.conditioned_drift()
    right, wrong = sj.check([drift, scaled(drift, 1.02)], {"x": 1.5}, seed=2)
    assert right.passed and right.exact == sj.evaluate(drift, {"x": 1.5})
    assert wrong.verdict == "failed"


def test_the_conditioned_drift_is_checked_beyond_the_reach_of_whole_paths():
    for drift in ("-x", "8"):
        result = sj.Threshold(sj.SDE(drift), 5).conditioned_drift()
        assert sj.check(result, {"x": 4}, seed=3, tolerance=0.1).passed


def test_the_quadratic_variation_is_that_of_simulated_profiles():
    variation = sj.Threshold(sj.SDE(2, 2), "b").local_time_quadratic_variation("a")
    results = [variation, scaled(variation, 4)]  # as if the noise were 1
    checks = sj.check(results, {"a": -0.5, "b": 1}, seed=4, paths=4000)
    assert [c.verdict for c in checks] == ["passed", "failed"]


@pytest.mark.parametrize(
    ("drift", "noise", "low", "b"),
    [("-x", "1", 0, 2), ("1", "0.3", -0.1, 1), ("-sign(x - 0.3)", "1 + abs(x - 0.4)", -0.5, 1)],
)
def test_the_grid_biases_the_quadratic_variation_by_under_a_thousandth(drift, noise, low, b):
    """Kac's formula gives the exact second moments of the profile, and so the estimator's mean."""
    model, x = KernelModel(sj.SDE(drift, noise), {}), np.linspace(low, b, 200_001)
    dx, variance = x[1] - x[0], model.noise(x) ** 2
    slope = np.exp(-np.cumsum(2 * model.drift(x) / variance) * dx)
    to_b, speed = (np.cumsum(slope[::-1])[::-1] - slope) * dx, 2 / (slope * variance)

    def green(start, level):
        return np.interp(np.maximum(start, level), x, to_b) * np.interp(level, x, speed)

    def product(u, v):
        return green(0, u) * green(u, v) + green(0, v) * green(v, u)

    def mean_sum(nodes):
        u, v, (p, q, c) = nodes[:-1], nodes[1:], roughness.increments(model, nodes, 0.0)
        squares = p**2 * product(u, u) + q**2 * product(v, v) - 2 * p * q * product(u, v)
        return np.sum(squares - 2 * c * (p * green(0, u) - q * green(0, v)) + c**2)

    nodes = roughness.grid(model, low, b)
    exact = np.trapezoid(4 / variance * green(0, x), x)
    assert (4 * mean_sum(nodes) - mean_sum(nodes[::2])) / 3 == pytest.approx(exact, rel=1e-3)


def test_what_simulation_cannot_decide_is_inconclusive():
    brownian = sj.Threshold(sj.SDE(0), 1)
    jumping = sj.Threshold(sj.SDE(1, "1 + Heaviside(x - 1/2)"), 1)
    remote = sj.Threshold(sj.SDE("-x"), 5)
    for result, reason in [
        (brownian.mean_time(), "not finite"),
        (brownian.mean_excursions(0), "not finite"),
        (jumping.mean_local_time(0.5), "noise jumps"),
        (remote.excursion_law(1).var(), "still running"),
    ]:
        outcome = sj.check(result, seed=5, budget=1e7)
        assert outcome.verdict == "inconclusive" and reason in outcome.reason
