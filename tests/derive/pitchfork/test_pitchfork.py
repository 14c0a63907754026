import pickle
import warnings
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate

import sojourn as sj
from sojourn import Pitchfork

APPROXIMATIONS = ("small_noise", "large_noise", "uniform")
SINGLE = "linear_solution linear_mean linear_variance no_further_zero delay deterministic_solution"
SINGLE += " late_spread late_density bimodal_time freezing_point mean_last_zero last_zero_std"
RESULTS = [(name,) for name in SINGLE.split()] + [
    (name, approximation)
    for name in ("last_zero_cdf", "last_zero_pdf", "crossing_rate")
    for approximation in APPROXIMATIONS
]
anywhere = pytest.mark.filterwarnings("ignore::derive.errors.RegimeWarning")


@pytest.mark.parametrize("call", RESULTS, ids=" ".join)
def test_every_result_verifies_and_one_per_cent_more_does_not(call):
    result = getattr(Pitchfork(), call[0])(*call[1:])
    assert result.verify()
    assert not replace(result, expr=result.expr * sp.Rational(101, 100)).verify()
    assert len(result.steps) >= 2
    assert all(symbol == sp.Symbol(symbol.name) for symbol in result.free_symbols)


def past(mu, t):
    return mp.erfc(-mp.sqrt(mu) * t) - mp.erfc(1 / mp.sqrt(mu))


def H1(mu, eps, t):
    return 2 / mp.pi * mp.atan(mp.sqrt(past(mu, t) / mp.erfc(mp.sqrt(mu) * t)))


def R1(mu, eps, t):
    both = past(mu, t) * mp.erfc(mp.sqrt(mu) * t)
    return 2 * mp.sqrt(mu / mp.pi) / mp.pi * mp.exp(-mu * t**2) / mp.sqrt(both)


def r12(mu, eps, t):
    g = max(mu * t, eps)
    return mp.sqrt(2) / mp.pi * g * mp.exp(-(g**2) / (2 * eps**2))


def H12(mu, eps, t):
    return mp.exp(-r12(mu, eps, t) * (eps**2 / (mu * max(mu * t, eps)) + max(0, eps / mu - t)))


def H2(mu, eps, t):
    hops = mp.sqrt(2) * eps**2 / (mp.pi * mu)
    return mp.exp(-hops * mp.exp(-((mu * max(t, 0) / eps) ** 2) / 2))


REFERENCES = {
    ("last_zero_cdf", "small_noise"): H1,
    ("last_zero_pdf", "small_noise"): R1,
    ("last_zero_cdf", "large_noise"): H2,
    ("last_zero_cdf", "uniform"): lambda *at: H1(*at) * H12(*at),
    ("last_zero_pdf", "uniform"): lambda *at: (R1(*at) + H1(*at) * r12(*at)) * H12(*at),
    ("crossing_rate", "uniform"): lambda *at: R1(*at) / H1(*at) + r12(*at),
}


@anywhere
@pytest.mark.parametrize(("name", "approximation"), REFERENCES)
def test_functions_keep_their_digits_over_the_whole_range(name, approximation):
    function = sj.lambdify(["mu", "eps", "t"], getattr(Pitchfork(), name)(approximation))
    for mu in (1e-6, 1e-2, 1):
        for eps in (1e-12, 1e-2, 1):
            times = np.array(
                [-0.99 / mu, 1 / mu, 2 * eps / mu, *np.array([-20, -6, 0, 1, 20]) / mu**0.5]
            )
            times = times[times > -1 / mu]
            with mp.workdps(40):
                exact = [[mp.mpf(repr(float(v))) for v in (mu, eps, time)] for time in times]
                wanted = [float(REFERENCES[name, approximation](*at)) for at in exact]
            np.testing.assert_allclose(function(mu, eps, times), wanted, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize(("mu", "eps"), [(1e-6, 1e-12), (1e-6, 1.6e-4), (0.2, 1e-12)])
def test_the_late_density_has_mass_one_and_turns_bimodal_on_time(mu, eps):
    problem = Pitchfork(mu, eps)
    when, density = (
        sj.evaluate(problem.bimodal_time()),
        sj.lambdify(["x", "t"], problem.late_density()),
    )
    branch = np.sqrt(mu * when)
    x = np.linspace(-branch, branch, 4001)
    assert np.trapezoid(density(x, when), x) == pytest.approx(1, rel=1e-6)
    before, after = (np.diff(density([0, branch / 100], when * k))[0] for k in (0.999, 1.001))
    assert before < 0 < after


def test_the_bimodal_time_to_thirty_digits():
    with mp.workdps(40):
        mu, eps = mp.mpf("0.01"), mp.mpf("1e-4")
        root = mp.findroot(
            lambda t: eps**2 * mp.sqrt(mp.pi / mu) * mp.exp(mu * t**2) - mu * t / 3, 37
        )
        assert abs(sj.evaluate(Pitchfork(0.01, 1e-4).bimodal_time(), digits=30) - root) < 1e-27


def test_the_deterministic_solution_against_an_integrator():
    solved = integrate.solve_ivp(
        lambda t, x: 0.1 * t * x - x**3, (-5, 20), [-0.7], rtol=1e-11, atol=1e-14, method="DOP853"
    )
    formula = Pitchfork(0.1).deterministic_solution(x1=-0.7, t1=-5)
    assert sj.evaluate(formula, {"t": 20}) == pytest.approx(solved.y[0, -1], rel=1e-9)


@pytest.mark.parametrize(("eps", "mean"), [(0.01, 0.10), (0.1, 5.91), (0.3, 56.38)])
def test_the_mean_of_the_uniform_approximation(eps, mean):
    t = np.linspace(-45, 250, 3000)
    density = sj.lambdify(["t"], Pitchfork(0.01, eps).last_zero_pdf())(t)
    assert np.trapezoid(t * density, t) == pytest.approx(mean, abs=0.005)


def test_the_large_noise_moments_approach_those_of_h2():
    problem = Pitchfork(1e-30, 1)
    t = np.linspace(10, 14, 4001) * 1e30
    density = sj.lambdify(["t"], problem.last_zero_pdf("large_noise"))(t)
    mean = np.trapezoid(t * density, t)
    assert sj.evaluate(problem.mean_last_zero()) == pytest.approx(mean, rel=1e-4)
    std = np.sqrt(np.trapezoid((t - mean) ** 2 * density, t))
    assert sj.evaluate(problem.last_zero_std()) == pytest.approx(std, rel=0.02)


def test_small_noise_formulas_against_simulated_paths():
    problem, paths = Pitchfork(0.04, 1e-4), 20_000
    last = sj.simulate_last_zero(problem.sde, 0, problem.t_span, dt=0.05, paths=paths, seed=1).time
    H = sj.evaluate(problem.last_zero_cdf("small_noise"), {"t": 4})
    stderr = np.sqrt(H * (1 - H) / paths)
    assert abs(np.mean(last < 4) - H) < 4 * stderr < 0.02 * H

    ahead = sj.simulate_last_zero(problem.sde, 2e-4, (2, 30), dt=0.05, paths=paths, seed=1)
    u = sj.evaluate(problem.no_further_zero(), {"x": 2e-4, "t": 2})
    assert abs(np.mean(~ahead.has_zero) - u) < 4 * np.sqrt(u * (1 - u) / paths) < 0.02 * u


@pytest.mark.parametrize(
    ("call", "inside", "outside"),
    [
        (("last_zero_cdf", "small_noise"), {"eps": 0.01, "t": 0}, {"eps": 0.1}),
        (("last_zero_pdf", "large_noise"), {"eps": 0.3, "t": 50}, {"eps": 0.1}),
        (("crossing_rate", "large_noise"), {"eps": 0.3, "t": 50}, {"t": 10}),
        (("late_density",), {"eps": 0.001, "t": 30, "x": 0}, {"t": 5}),
        (("delay",), {"eps": 0.001}, {"eps": 0.5}),
        (("mean_last_zero",), {"eps": 0.3}, {"eps": 0.2}),
        (("last_zero_std",), {"eps": 1}, {"eps": 0.3}),
    ],
)
def test_an_approximation_warns_outside_its_regime(call, inside, outside):
    result = getattr(Pitchfork(0.01), call[0])(*call[1:])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(sj.evaluate(result, inside))
    with pytest.warns(sj.RegimeWarning):
        assert np.isfinite(sj.evaluate(result, inside | outside))


def test_with_numbers_it_warns_as_it_derives():
    with pytest.warns(sj.RegimeWarning, match="small-noise"):
        Pitchfork(0.01, 0.3).delay()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Pitchfork(0, 1), "positive"),
        (lambda: Pitchfork(1, "2t"), "positive constant"),
        (lambda: Pitchfork().last_zero_cdf("large"), "Unknown approximation"),
        (lambda: Pitchfork(0.01, 0.01).freezing_point(), "no g"),
        (lambda: Pitchfork(0.01, 0.1).bimodal_time(), "no bimodal time"),
        (lambda: sj.evaluate(Pitchfork().delay(), {"mu": -1, "eps": 0.1}), "positive"),
        (lambda: Pitchfork().deterministic_solution(t1="t"), "cannot hold"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(sj.SojournError, match=cause):
        call()


@anywhere
def test_parameters_may_have_any_names():
    swapped = Pitchfork("eps", "s").linear_variance()
    wanted = sj.evaluate(Pitchfork(0.1, 2).linear_variance(), {"t": 1})
    for form in (swapped.expr, swapped.integral):
        assert sj.evaluate(form, {"eps": 0.1, "s": 2, "t": 1}) == pytest.approx(wanted)


def test_it_is_a_value_with_the_papers_model():
    problem = Pitchfork(0.01, 0.1)
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert problem.sde == sj.SDE("0.01t*x - x^3", 0.1)
    assert problem.t_span[0] == -100
