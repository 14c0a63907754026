"""Ratios, derivatives, limits and series of Results."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

import sojourn as sj
from tests.zoo import FAMILIES, draw

x, eps, mu, s = sp.symbols("x eps mu s")


def E(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


def right_or_refused(operation, right):
    """SymPy's own operations may refuse, if they point to ours."""
    try:
        found = operation()
    except sj.SojournError as error:
        assert "sojourn.limit" in str(error)
    else:
        assert sp.simplify(found - right) == 0


def test_the_fixation_probability_of_a_new_mutant():
    K = sj.Exit(sj.models.wright_fisher(), 0, 1).hit_probability()
    slope = sj.limit(K / x, "x", 0)
    assert sj.evaluate(slope, {"s": 0.7}) == pytest.approx(1.4 / -np.expm1(-1.4), rel=1e-12)
    assert sj.evaluate(slope, {"s": 0}) == 1
    right_or_refused(lambda: sp.limit(K / x, x, 0), 2 * s / (1 - sp.exp(-2 * s)))


def test_perturbation_theory_through_integrals():
    T, right = E("-eps*x^3", 1, -1, 1).mean_time(), 1 - x**2 + 2 * eps * (1 - x**6) / 15
    assert sp.expand(sj.series(T, "eps") - right) == 0
    right_or_refused(lambda: sp.series(T, eps, 0, 2).removeO(), right)


def test_a_ratio_has_its_true_slope_at_zero_drift():
    problem = E("mu", 1, 0, 1)
    slope = (problem.mean_time() / problem.hit_probability()).diff(mu)

    def ratio(m):
        h = mpmath.expm1(-m / 2) / mpmath.expm1(-2 * m)
        return (h - 0.25) / m / h

    with mpmath.workdps(60):
        step = mpmath.mpf(10) ** -15
        right = float((ratio(step) - ratio(-step)) / (2 * step))
    at = {"x": 0.25, "mu": 0}
    exec(sj.export(["x", "mu"], slope), exported := {})
    found = [
        float(slope.subs({x: sp.Rational(1, 4), mu: 0})),
        -np.exp(sj.evaluate(-slope, at, log=True)),
        exported["f"](0.25, 0),
        sj.evaluate(pickle.loads(pickle.dumps(slope)), at),
    ]
    assert found == pytest.approx([right] * 4, rel=1e-9)


def test_the_firing_rate_at_weak_noise():
    T, at = E("mu - x", "sigma", "-inf", 1).mean_time(), {"x": 0, "mu": 2, "sigma": 0.01}
    siegert = np.sqrt(np.pi) * integrate.quad(special.erfcx, 100, 200, epsrel=1e-13)[0]
    assert sj.evaluate(1 / T, at) == pytest.approx(1 / siegert, rel=1e-12)
    slope = 100 * np.sqrt(np.pi) * (special.erfcx(200) - special.erfcx(100))
    assert sj.evaluate(T.diff("mu"), at) == pytest.approx(slope, rel=1e-11)
    with pytest.raises(sj.InputError):
        sj.evaluate(1 / T, at | {"x": 2})


@pytest.mark.parametrize(
    ("formula", "symbol", "point", "right"),
    [
        (lambda: E(0, 1, 0, "b").mean_time() / sp.Symbol("b"), "b", "inf", x),
        (lambda: E(1, 1, "a", 1).mean_time(), "a", "-inf", 1 - x),
        (lambda: E(0, "sqrt(x(1 - x))", 0, 1).conditional_mean_time(), "x", 0, 2),
        (lambda: E("mu", 1, 0, 1).hit_probability(), "mu", 0, x),
    ],
)
def test_limits_at_ends_and_starts(formula, symbol, point, right):
    assert sp.simplify(sj.limit(formula(), symbol, point) - right) == 0


def test_simplify_drops_the_cases_that_are_excluded():
    local_time = E(0, 1, 0, "L").mean_local_time("a")
    short = sj.simplify(local_time, "0 < x < a < L")
    a, L = sp.symbols("a L")
    assert sp.simplify(short - 2 * x * (L - a) / L) == 0


@pytest.mark.parametrize(
    "seed",
    [s if s < 1 else pytest.param(s, marks=pytest.mark.soak) for s in range(2 * len(FAMILIES))],
)
def test_series_and_limits_on_generated_models(seed):
    case = draw(seed).with_numbers()
    problem, at = replace(case, drift=case.drift * (1 + eps)).exit(), {"x": str(case.start)}
    if any(problem.sde.noise.subs(x, end) == 0 for end in (case.lower, case.upper)):
        problem = replace(
            case, noise=case.noise * sp.sqrt(1 + eps), drift=case.drift * (1 + eps) ** 2
        ).exit()
    T = problem.mean_time()
    line, step = sj.series(T, "eps"), sp.Rational(1, 10**8)
    above, below = (sj.evaluate(T, at | {"eps": h}, digits=22) for h in (step, -step))
    level, slope = float((above + below) / 2), float((above - below) * 10**8 / 2)
    assert sj.evaluate(sj.limit(T, "eps", 0), at) == pytest.approx(level, rel=1e-9)
    assert sj.evaluate(line, at | {"eps": 1}) == pytest.approx(
        level + slope, rel=1e-6, abs=1e-6 * level
    )
