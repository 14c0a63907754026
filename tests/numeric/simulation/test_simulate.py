"""Statistical tolerances are 4 standard errors, or a Kolmogorov-Smirnov p-value of 1e-4."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import sojourn as sj
from codegen.kernel import walker

OU = sj.SDE("-k*x", "s")


def test_saved_times_need_not_lie_on_the_grid(z_score):
    times = [1, 1.033, 1.5, 2.777]
    sample = sj.simulate(OU, 2, (1, 3), save_at=times, params={"k": 1, "s": 0.1}, dt=0.02, seed=1)
    assert sample.t.tolist() == times
    assert (sample.x[:, 0] == 2).all()
    for t, x in zip([*times[1:], 3], [*sample.x.T[1:], sample.final], strict=True):
        assert z_score(x, 2 * np.exp(1 - t)) < 4 < z_score(x, 2 * np.exp(1 - t - 0.02))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6, unique=True), st.floats(0.01, 2))
def test_every_saved_time_is_hit_exactly(times, dt):
    sample = sj.simulate(sj.SDE(1, 0), 0, (0, 1), save_at=sorted(times), dt=dt, paths=3)
    np.testing.assert_allclose(sample.x, [sorted(times)] * 3, atol=1e-12)
    np.testing.assert_allclose(sample.final, 1)


def test_a_sweep_compiles_once():
    def misses(k):
        sj.simulate(OU, 0, (0, 1), params={"k": k, "s": 1 + k}, dt=0.1 / (1 + k), paths=1)
        return walker._kernel_for.cache_info().misses

    assert len({misses(k) for k in (0, 1, 2.5)}) == 1


@pytest.mark.parametrize("k", [1e-6, 1, 1000])
def test_the_default_step_follows_a_stiff_drift(k):
    final = sj.simulate(OU, 0, (0, 1), params={"k": k, "s": 1}, paths=1000, seed=1).final
    assert stats.kstest(final / np.sqrt(-np.expm1(-2 * k) / (2 * k)), "norm").pvalue > 1e-4


@pytest.mark.parametrize("theta", [0.05, 0.5, 1])
@pytest.mark.parametrize("x0", [0, 0.1])
def test_cir_has_its_exact_law_on_both_sides_of_fellers_condition(theta, x0):
    sde, times = sj.SDE("theta - x", "sqrt(x)"), np.linspace(0, 1, 11)
    sample = sj.simulate(sde, x0, (0, 1), save_at=times, params={"theta": theta}, dt=0.01, seed=1)
    assert sample.x.min() >= 0
    scale = -np.expm1(-1) / 4
    for factor, fits in ((1, True), (1.2, False)):
        law = stats.ncx2(4 * theta * factor, x0 / np.e / scale, scale=scale)
        assert (stats.kstest(sample.final, law.cdf).pvalue > 1e-4) == fits


@pytest.mark.parametrize("method", ["heun", "euler", "milstein"])
def test_wright_fisher_stays_in_its_domain_and_fixes(method, z_score):
    sde, times = sj.SDE(0, "sqrt(x*(1 - x))"), np.linspace(0, 2, 21)
    x = sj.simulate(sde, 0.3, (0, 2), save_at=times, dt=0.01, method=method, seed=1).x
    assert x.min() == 0 and x.max() == 1
    fixed = (x == 0) | (x == 1)
    assert (fixed[:, 1:] >= fixed[:, :-1]).all()
    assert z_score(x[:, -1], 0.3) < 4
    assert z_score(x[:, -1] * (1 - x[:, -1]), 0.21 * np.exp(-2)) < 4


def test_bessel_process_starts_at_its_singular_origin():
    final = sj.simulate(sj.SDE("1/x"), 0, (0, 1), seed=1).final
    assert stats.kstest(final, stats.chi(3).cdf).pvalue > 1e-4


def test_a_drift_with_an_unevaluated_integral(z_score):
    """x/∫ 2y dy is 1/x, though the kernel cannot know."""
    y = sp.Symbol("y")
    sample = sj.simulate(sj.SDE(sj.x / sp.Integral(2 * y, (y, 0, sj.x))), 0, (0, 1), seed=1)
    assert sample.final.min() > 0
    assert z_score(sample.final**2, 3) < 4


def test_a_special_function_of_state_and_time():
    sde = sj.SDE(sp.erf(sj.t - sj.x), 0)
    exact = integrate.solve_ivp(lambda t, x: special.erf(t - x), (0, 2), [1], rtol=1e-10).y[0, -1]
    assert sj.simulate(sde, 1, (0, 2), dt=1e-3, paths=1).final == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("dt", [None, 0.001])
def test_paths_that_blow_up_are_reported(dt):
    with pytest.warns(sj.AccuracyWarning, match=r"20 of 20 paths blew up.* time (1|0\.99)"):
        sample = sj.simulate(sj.SDE("x^2", 0), 1, (0, 2), save_at=[0.5, 1.5], dt=dt, paths=20)
    assert sample.blown_up.all() and np.isnan(sample.final).all()
    np.testing.assert_allclose(sample.x, [[2, np.nan]] * 20, rtol=1e-3)


def test_a_linear_system_has_its_mean_and_covariance(z_score):
    A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0.3, 0, 0.1], [0.2, 1, 0]])
    sde = sj.SDE(["v", "-2*x - v/2"], B.tolist(), state=["x", "v"])
    sample = sj.simulate(sde, [1, 0], (0, 2), save_at=[0, 1, 2], dt=0.02, paths=10**5, seed=1)
    assert sample.x.shape == (10**5, 3, 2) and (sample.x[:, -1] == sample.final).all()
    flow, steady = linalg.expm(2 * A), linalg.solve_continuous_lyapunov(A, -B @ B.T)
    covariance, offsets = steady - flow @ steady @ flow.T, sample.final - flow[:, 0]
    for i, j in ((0, 0), (0, 1), (1, 1)):
        assert z_score(offsets[:, i], 0) < 4
        assert z_score(offsets[:, i] * offsets[:, j], covariance[i, j]) < 4


def test_a_variance_in_a_system_stays_positive(z_score):
    sde = sj.SDE([0, "1/10 - v"], ["x*sqrt(v)", "sqrt(v)"], state=["x", "v"], correlation=-0.7)
    x, v = sj.simulate(sde, [1, 0.2], (0, 1), seed=1).final.T
    assert v.min() >= 0
    assert z_score(x, 1) < 4 and z_score(v, 0.1 + 0.1 / np.e) < 4


def test_a_drawn_seed_repeats_the_run():
    first, other = (sj.simulate(sj.SDE(0), 0, (0, 1), dt=1, paths=5) for _ in range(2))
    again = sj.simulate(sj.SDE(0), 0, (0, 1), dt=1, paths=5, seed=first.seed)
    assert (first.final == again.final).all() and (first.final != other.final).all()
    assert str(first.seed) in repr(first) and "<table>" in first._repr_html_()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"params": {"k": 1}}, "No value is given for s"),
        ({"params": {"k": 1, "ss": 1}}, "Did you mean s"),
        ({"params": {"k": "a", "s": 1}}, "real number"),
        ({"t_span": (1, 0)}, "earlier first"),
        ({"t_span": 5}, "two times"),
        ({"x0": [[1, 2]] * 2}, "for each path"),
        ({"save_at": [0.5, 0.2]}, "increasing"),
        ({"save_at": [2]}, "from 0 to 1"),
        ({"save_at": []}, "increasing"),
        ({"dt": 0}, "above 0"),
        ({"dt": 1e-20}, "steps"),
        ({"paths": 0.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"method": "rk4"}, "Unknown method"),
        ({"executor": "cluster"}, "executor"),
        ({"paths": 10**13}, "GB"),
        ({"save_at": range(10**12)}, "GB"),
        ({"sde": "-x"}, "takes an SDE"),
        ({"sde": sj.SDE("log(x)"), "x0": -1, "params": {}}, "not a finite real number"),
        ({"sde": sj.SDE(sp.Function("f")(sj.x)), "params": {}}, "no numerical value"),
    ],
)
def test_mistakes_are_named(changes, message):
    arguments = {"sde": OU, "x0": 0, "t_span": (0, 1), "params": {"k": 1, "s": 1}} | changes
    with pytest.raises(sj.SojournError, match=message):
        sj.simulate(**arguments)
