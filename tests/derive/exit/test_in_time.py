from dataclasses import replace
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.integrate import quad

import sojourn as sj
from derive.diffusion.in_time import Asked, numerical
from derive.exit.equation import setting_of
from derive.symbolic.transient import Measured

oo = sp.oo


def E(drift, lower, upper, noise=1, **events):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **events)


def off(result, factor="1.02"):
    factor = sp.Rational(factor)
    return replace(result, expr=result.expr * factor, integral=result.integral * factor)


def test_slow_and_fast_rates_together():
    rates = sj.lambdify("n", E("x - x^3", -2, 2, 0.5).decay_rate("n"))([1, 2, 10])
    expected = [1.242688255800268e-7, 0.05681847824478949, 11.33477895493424]
    np.testing.assert_allclose(rates, expected, rtol=1e-13)


def test_a_rate_of_1e_minus_88_is_kramers():
    rate = sj.evaluate(E("x - x^3", -oo, oo, 0.05).decay_rate())
    assert rate == pytest.approx(2**0.5 / np.pi * np.exp(-200), rel=3e-3, abs=0)


def test_a_rate_with_digits_is_a_zero_of_webers_function():
    rate = sj.evaluate(E("-x", -oo, 1).decay_rate(), digits=22)
    with mpmath.workdps(30):
        root = mpmath.findroot(lambda n: mpmath.pcfd(n, -mpmath.sqrt(2)), 0.2)
        assert abs(rate / root - 1) < 1e-21


@pytest.mark.parametrize(
    ("problem", "n", "expected"),
    [
        (E(3, 0, 2), 2, 4.5 + sp.pi**2 / 2),
        (E(1, 0, 1, reflecting="both"), 1, (1 + sp.pi**2) / 2),
        (E(0, sj.Reflecting(0), 1, killing=2), 1, 2 + sp.pi**2 / 8),
        (E("-2*x", -oo, oo), 3, 6),
        (E("-x", 0, oo), 2, 3),
        (E("1 - x", 0, oo, "sqrt(x)"), 2, 2),
        (E(0, 0, 1, "sqrt(x*(1 - x))"), 3, 6),
    ],
)
def test_closed_rates_agree_with_shooting(problem, n, expected):
    from derive.diffusion.green import Green
    from derive.diffusion.solving import as_integrals
    from derive.diffusion.spectrum import numerical_mode

    rate = problem.decay_rate(n)
    assert sp.simplify(rate.expr - expected) == 0
    assert rate.verify() and not off(rate).verify()
    shot = as_integrals(
        setting_of(problem), lambda g: numerical_mode(Green(g.diffusion), sp.S(n)).rate
    )
    assert sj.evaluate(shot) == pytest.approx(float(expected), rel=1e-12)


def test_elastic_and_sticky_rates_solve_their_transcendental_equations():
    k = (2 * sj.evaluate(E(0, sj.Reflecting(0), sj.Elastic(1, 3)).decay_rate(2))) ** 0.5
    assert k * np.tan(k) == pytest.approx(6, rel=1e-11)
    k = (2 * sj.evaluate(E(0, sj.Sticky(0, 2), 1).decay_rate(2))) ** 0.5
    assert k * np.tan(k) == pytest.approx(1 / 2, rel=1e-11)


@pytest.mark.parametrize("problem", [E(-1, 0, oo), E("1/x", 0, oo), E("-sign(x)", -oo, oo)])
def test_a_continuous_spectrum_is_named(problem):
    with pytest.raises(sj.ModelError, match="continuous"):
        sj.evaluate(problem.decay_rate())


@pytest.mark.parametrize("order", [0, -1, 1.5, "x"])
def test_a_bad_order_is_refused(order):
    with pytest.raises(sj.InputError, match="whole number"):
        E(0, 0, 1).decay_rate(order)


def test_the_lasting_density_is_the_late_one():
    problem = E("-x", -oo, 1, killing="x^2/4")
    late = problem.transition_density(0.3) / problem.survival()
    lasting = sj.evaluate(problem.quasi_stationary_density(), {"x": 0.3})
    assert sj.evaluate(late, {"x": 0, "t": 40}) == pytest.approx(lasting, rel=1e-7)
    assert E(-1, 0, oo).quasi_stationary_density().expr == sj.x * sp.exp(-sj.x)
    with pytest.raises(sj.ModelError, match="drift off"):
        E(1, 0, oo).quasi_stationary_density()


CLOSED = [
    E(1, -oo, 2),
    E(2, 0, 2),
    E(0, sj.Reflecting(0), 2),
    E("x", 0, oo),
    E("-1/x", 0, oo),
    E("0.2 - x", 0, oo, "sqrt(x)"),
    E("x/4", 0.5, oo, "x"),
    E(0, sj.Elastic(0, 2), oo, killing=1),
]


@pytest.mark.parametrize("problem", CLOSED, ids=str)
def test_closed_forms_verify_and_agree_with_inversion_in_both_tails(problem):
    times, setting = np.array([0.002, 0.3, 30]), setting_of(problem)
    for result, asked in (
        (problem.survival(), Asked(Measured.SURVIVAL)),
        (problem.passage_density(), Asked(Measured.OUTFLOW, (True, True, True))),
        (problem.transition_density(1.5), Asked(Measured.DENSITY, level=sp.S(3) / 2)),
    ):
        assert "Numerical" not in str(result.expr) and result.verify()
        closed, inverted = (
            sj.lambdify("x t", formula, log=True)(1, times)
            for formula in (result, numerical(setting, asked, sj.t))
        )
        np.testing.assert_allclose(closed, inverted, rtol=1e-11, atol=1e-8)
    assert not off(problem.survival()).verify()


def test_transition_densities_of_scipy():
    at = {"x": 0.7, "y": 0.2, "t": 1.2}
    gbm = stats.lognorm(0.8 * 1.2**0.5, scale=0.7 * np.exp((1 - 0.32) * 1.2)).pdf(0.2)
    assert sj.evaluate(sj.SDE("x", "0.8*x").transition_density("y"), at) == pytest.approx(gbm)
    c = 4 / (1 - np.exp(-1.2))
    cir = stats.ncx2(1.2, c * 0.7 * np.exp(-1.2), scale=1 / c).pdf(0.2)
    assert sj.evaluate(sj.SDE("0.3 - x", "sqrt(x)").transition_density("y"), at) == pytest.approx(
        cir
    )
    ramp = stats.norm(0.7 + 1.2**2 / 2, 1.2**0.5).pdf(0.2)
    assert sj.evaluate(sj.SDE("t").transition_density("y"), at) == pytest.approx(ramp)


def test_with_every_extra_the_mean_time_is_the_integral_of_survival():
    problem = E("-x", sj.Sticky(-1, 1), sj.Elastic(2, 1), killing="x^2", resetting=(1, 0))
    survival = problem.survival()
    t, w = np.polynomial.legendre.leggauss(40)
    edges = np.array([0, 0.5, 5, 100])
    total = sum(
        (b - a) / 2 * w @ sj.lambdify("x t", survival)(0.3, a + (b - a) * (t + 1) / 2)
        for a, b in pairwise(edges)
    )
    assert total == pytest.approx(sj.evaluate(problem.mean_time(), {"x": 0.3}), rel=1e-7)
    at = {"x": 0.3, "t": 1}
    density = sj.evaluate(problem.passage_density(), at)
    assert sj.evaluate(-survival.diff("t"), at) == pytest.approx(density, rel=1e-8)
    assert survival.verify() and not off(survival).verify()


def test_a_slow_mode_is_not_lost_beside_a_quick_exit():
    problem = E("x - x^3", -oo, 0.5, 0.15)
    rate, hit = (
        sj.evaluate(problem.decay_rate()),
        E("x - x^3", -1, 0.5, 0.15).hit_probability("lower"),
    )
    density = sj.evaluate(problem.passage_density(), {"x": 0.1, "t": 200})
    assert density == pytest.approx(rate * sj.evaluate(hit, {"x": 0.1}), rel=1e-6, abs=0)


def test_an_explosion_has_a_density():
    problem = E("1 + x^2", -oo, oo)
    density = sj.lambdify("x t", problem.passage_density())
    t, w = np.polynomial.legendre.leggauss(60)
    times = np.exp(0.9 + 2.3 * t)
    mean = 2.3 * w @ (times**2 * density(0, times))
    assert mean == pytest.approx(sj.evaluate(problem.mean_time(), {"x": 0}), rel=1e-5)


def test_series_have_digits_and_start_right():
    survival = E(0, -1, 1).survival()
    assert (
        sj.evaluate(survival, {"x": 0, "t": 0}) == 1
        and sj.evaluate(survival, {"x": 1, "t": 1}) == 0
    )
    assert str(sj.evaluate(survival, {"x": 0, "t": 1}, digits=25)).startswith("0.37077742979952")
    density = sj.lambdify("x t", E(0, -1, 1).passage_density("upper"))
    assert quad(lambda t: density(0.5, t), 0, 40)[0] == pytest.approx(0.75)
    with pytest.raises(sj.InputError, match="negative"):
        density(0, -1)


@pytest.mark.parametrize(
    ("result", "values"),
    [
        (E("-x", -1, 2).survival(), {"x": 0, "t": 1}),
        (E(1, 0, 2).passage_density("upper"), {"x": 1, "t": 0.5}),
        (E("-x", -1, 2).transition_density(0.2), {"x": 0, "t": 1}),
        (sj.SDE("-x").transition_density("y"), {"x": 1, "t": 1, "y": 0.2}),
        (E("-x", -1, 1).decay_rate(), {}),
        (E("-x", -1, 1).quasi_stationary_density(), {"x": 0.1}),
    ],
    ids=lambda item: getattr(getattr(item, "quantity", None), "name", ""),
)
def test_checks_pass_and_reject_two_percent(result, values):
    assert sj.check(result, values, seed=1).passed
    assert sj.check(off(result), values, seed=1).verdict == "failed"
