"""Orders of convergence, and apart from them the limit, measured on the compiled kernel."""

import numpy as np
import pytest

import sojourn as sj

METHODS = ["euler", "milstein", "heun"]


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("milstein", 1), ("heun", 2)])
def test_weak_order_with_state_dependent_noise(method, expected):
    """E X² of geometric Brownian motion. Sampling moves the order by about 0.07."""
    steps, sde = [1 / 2, 1 / 4, 1 / 8], sj.SDE("x/2", "x*4/5")
    finals = [sj.simulate(sde, 1, (0, 1), dt=h, method=method, paths=4e6, seed=1) for h in steps]
    errors = [np.mean(sample.final**2) - np.exp(1.64) for sample in finals]
    assert order(steps, errors) == pytest.approx(expected, abs=0.35)


def test_weak_order_two_with_noises_that_do_not_commute():
    """dX = Y dW1, dY = X dW2 from (1, 1): E X² = e^t, with no drift to hide behind."""
    sde = sj.SDE([0, 0], [["y", 0], [0, "x"]], state=["x", "y"])
    steps = [1, 1 / 2, 1 / 4]
    finals = [sj.simulate(sde, [1, 1], (0, 1), dt=h, paths=3e6, seed=1).final for h in steps]
    errors = [np.mean(final**2) - np.e for final in finals]
    assert order(steps, errors) == pytest.approx(2, abs=0.4)


def test_order_two_with_coefficients_that_depend_on_time():
    steps, sde = [1 / 4, 1 / 8, 1 / 16], sj.SDE("t*x", 0)
    errors = [sj.simulate(sde, 1, (1, 2), dt=h, paths=1).final[0] - np.exp(1.5) for h in steps]
    assert order(steps, errors) == pytest.approx(2, abs=0.2)
    variance = sj.simulate(sj.SDE(0, "t"), 0, (0, 1), dt=0.1, paths=10**6, seed=1).final.var()
    assert variance == pytest.approx(1 / 3 - 0.1**2 / 12, rel=4 * np.sqrt(2e-6))


@pytest.mark.parametrize(("method", "expected"), [("euler", 0.5), ("milstein", 1), ("heun", 1)])
def test_strong_order(method, expected):
    """The same seed and step give the same Wiener path, and so the exact solution."""
    steps, errors = [2.0**-k for k in (4, 6, 8)], []
    for h in steps:
        w = sj.simulate(sj.SDE(0), 0, (0, 1), dt=h, seed=1).final
        x = sj.simulate(sj.SDE(0, "x"), 1, (0, 1), dt=h, seed=1, method=method).final
        errors.append(np.mean(np.abs(x - np.exp(w - 0.5))))
    assert order(steps, errors) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("calculus", "mean"), [("ito", 1), ("stratonovich", np.exp(0.5))])
def test_the_limit_is_that_of_the_models_calculus(method, calculus, mean):
    """Within 4 standard errors, while the two limits are some 100 apart."""
    sde = sj.SDE(0, "x", calculus=calculus)
    final = sj.simulate(sde, 1, (0, 1), dt=0.005, method=method, paths=50_000, seed=1).final
    assert abs(final.mean() - mean) < 4 * final.std() / np.sqrt(len(final))


def test_heun_is_the_papers_second_scheme_for_constant_noise():
    def f(x, t):
        return t * x - x**3

    options = {"dt": 0.1, "seed": 1, "paths": 20, "save_at": np.linspace(0, 2, 21)}
    kicks = np.diff(sj.simulate(sj.SDE(0, 0.3), 0, (0, 2), **options).x)
    x = np.full(20, 0.5)
    for k, kick in enumerate(kicks.T):
        t = k * 0.1
        x = x + (f(x, t) + f(x + f(x, t) * 0.1 + kick, t + 0.1)) * 0.05 + kick
    ours = sj.simulate(sj.SDE("t*x - x^3", 0.3), 0.5, (0, 2), **options).final
    np.testing.assert_allclose(ours, x, atol=1e-12)
