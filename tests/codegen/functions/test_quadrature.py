"""Integrals that defeat a plain quadrature, against values known in closed form."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from sympy import Abs, Integral, Piecewise, Rational, cos, exp, gamma, log, oo, pi, sin, sqrt

import sojourn as sj

x, y, z, a, b = sp.symbols("x y z a b")
OFF_GRID, MILLION = Rational(37, 10), 10**6


def over(integrand, lower, upper):
    return Integral(integrand, (y, lower, upper))


KNOWN = {
    "narrow peak": (over(exp(-(10**10) * (y - OFF_GRID) ** 2), -1000, 1000), sqrt(pi) / 10**5),
    "narrow peak, expanded": (
        over(exp(sp.expand(-MILLION * (y - OFF_GRID) ** 2)), -oo, oo),
        sqrt(pi) / 1000,
    ),
    "bump on a plateau": (
        over(1 + MILLION * exp(sp.expand(-MILLION * (y - OFF_GRID) ** 2)), -100, 100),
        200 + 1000 * sqrt(pi),
    ),
    "sharp step": (over(sp.tanh(MILLION * y) * sp.sign(y), -1, 2), 3 - 2 * log(2) / MILLION),
    "bump in the logarithm": (
        over(exp(-y) + exp(-100 * (log(y) + 15) ** 2) / y, 0, oo),
        1 + sqrt(pi) / 10,
    ),
    "steep Hill function": (over(1 + 9000 * y**8999 / (1 + y**9000) ** 2, 0, 3), 4),
    "narrow window": (
        over(
            Piecewise((1, sp.expand((y - OFF_GRID / 4) ** 2) < Rational(1, MILLION)), (0, True)),
            -50,
            50,
        ),
        Rational(1, 500),
    ),
    "many kinks": (over(Abs(sin(y)), 0, 100), 63 - cos(100 - 31 * pi)),
    "endless jumps": (over(exp(-y) * sp.sign(sin(y)), 0, oo), sp.tanh(pi / 2)),
    "staircase": (over(sp.floor(y), 0, Rational(21, 2)), 50),
    "maximum": (over(sp.Max(sin(y), cos(y)), 0, 2), sqrt(2) - cos(2)),
    "oscillation": (over(2 + sin(300 * y), 0, 10), 20 + (1 - cos(3000)) / 300),
    "logarithms at both ends": (over(log(y) * log(1 - y), 0, 1), 2 - pi**2 / 6),
    "nearly divergent end": (
        over((1 - 3 * y) ** Rational(-99, 100), 0, Rational(1, 3)),
        Rational(100, 3),
    ),
    "ends of a quadratic": (
        over((y - y**2) ** Rational(-9, 10), 0, 1),
        gamma(Rational(1, 10)) ** 2 / gamma(Rational(1, 5)),
    ),
    "interior singularity": (
        over(1 / sqrt(Abs(y - Rational(1, 7))), 0, 1),
        2 * (1 + sqrt(6)) / sqrt(7),
    ),
    "slow tail": (over(y ** Rational(-101, 100), 1, oo), 100),
    "almost a pole": (over(1 / (y + Rational(1, 10**40)), 0, 1), 40 * log(10)),
    "vast scale": (over(exp(-y / 10**30), 0, oo), 10**30),
    "minute scale": (over(exp(-(y**2) * 10**18), -oo, oo), sqrt(pi) / 10**9),
    "double exponential": (over(exp(y - exp(y)), -oo, oo), 1),
    "high power": (over(y**400 * exp(-y), 0, oo) / gamma(401), 1),
    "delta": (over(cos(y) * sp.DiracDelta(2 * y - 1), 0, 1), cos(Rational(1, 2)) / 2),
    "integral in an exponent": (over(exp(-Integral(2 * z, (z, 0, y))), -oo, oo), sqrt(pi)),
    "separable": (Integral(exp(z - y), (z, 0, y), (y, 0, 1)), exp(-1)),
    "not separable": (
        Integral(exp(-y * z), (z, 0, y), (y, 0, 1)),
        sp.hyper((1, 1), (2, 2), -1) / 2,
    ),
    "curved limits": (
        Integral(cos(z), (z, -y, 2 * y), (y, 0, 1)),
        Rational(3, 2) - cos(1) - cos(2) / 2,
    ),
    "reused name": (over(over(y, 0, y), 0, 2), Rational(4, 3)),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_integral_and_its_error_bound(case):
    integral, exact = KNOWN[case]
    value, error = sj.lambdify([], integral).with_error()
    assert abs(value - sp.N(exact, 30)) <= error <= 1e-12 * abs(value)


@pytest.mark.parametrize("case", ["narrow window", "maximum", "nearly divergent end", "slow tail"])
def test_known_integral_to_thirty_digits(case):
    integral, exact = KNOWN[case]
    assert abs(sp.Float(str(sj.evaluate(integral, digits=30)), 40) / sp.N(exact, 40) - 1) < 1e-29


@pytest.mark.parametrize(
    "integral",
    [
        over(1 / y, 1, oo),
        over(1 / y, 0, 1),
        over(1 / sqrt(1 + y**2), -oo, 0),
        over(1 / (y * log(y)), 2, oo),
        over((y - Rational(1, 3)) ** -2, 0, 1),
        over(exp(cos(y)), 0, oo),
        over(exp(Integral(exp(sin(z)) - 1, (z, 0, y))), 0, oo),
        over(exp(-(y**2) + y**4 / 10**8), 0, oo),
        over(Integral(1, (z, -oo, y)), 0, 1),
    ],
    ids=range(9),
)
def test_a_divergent_integral_is_infinite(integral):
    assert sj.evaluate(integral) == math.inf
    assert sj.evaluate(sp.Pow(integral, -1, evaluate=False)) == 0


def test_a_power_law_that_barely_converges_is_not_called_infinite():
    density = sj.SDE("5*x*(1 - x) + u*(1 - 2*x)", "sqrt(x*(1 - x))").stationary_density(0, 1)
    # Nearly all the mass is at the ends, in the ratio 1 to exp(10), and each has 1/(2u).
    expected = 2e-9 * math.exp(5) / (0.25 * (1 + math.exp(10)))
    assert sj.evaluate(density, {"x": 0.5, "u": 1e-9}) == pytest.approx(expected, rel=1e-7)


def test_a_condition_may_ask_whether_an_integral_converges():
    converges = sp.Lt(over(y**-a, 1, oo), oo, evaluate=False)
    f = sj.lambdify([a], Piecewise((1, converges), (0, True), evaluate=False))
    assert f([0.5, 1, 1.01, 3]).tolist() == [0, 0, 1, 1]


def test_an_integral_that_does_not_settle_decides_no_condition():
    diverges = sp.Ge(over(sin(y) / y, 0, oo), oo, evaluate=False)
    with pytest.warns(sj.AccuracyWarning, match="could not be found"):
        assert math.isnan(sj.evaluate(Piecewise((1, diverges), (0, True), evaluate=False)))


def test_what_cannot_be_integrated_says_so():
    with pytest.warns(sj.AccuracyWarning, match="could not be found"):
        assert math.isnan(sj.evaluate(over(sin(y) / y, 0, oo)))
    slow = over(1 / (y * log(y) ** 2), 2, oo)
    with pytest.warns(sj.AccuracyWarning, match="missed its tolerance"):
        value, error = sj.lambdify([], slow).with_error()
    assert abs(value - 1 / math.log(2)) < error < 0.01
    with pytest.raises(sj.AccuracyError):
        sj.evaluate(slow, digits=10)


@pytest.mark.parametrize("noise", ["1/100", "1/1000", "1/10^5"])
def test_weak_noise(noise):
    T = sj.Exit(sj.SDE(1, noise), 0, 1, reflecting="lower").mean_time().integral
    variance = float(sj.parse(noise)) ** 2
    assert sj.evaluate(T, {"x": 0}) == pytest.approx(1 - variance / 2, rel=1e-13)


def test_relative_accuracy_next_to_the_fixed_limit():
    ends = np.logspace(-30, 0.5, 40)
    values = sj.lambdify([x], over(y**3 * exp(y**4), 0, x))(ends)
    np.testing.assert_allclose(values, np.expm1(ends**4) / 4, rtol=1e-12)


def test_both_limits_may_be_arrays_far_out_in_a_tail():
    lower = np.linspace(-20, 20, 21)[:, None]
    upper = lower + np.array([1e-9, 0.5, 30])
    values = sj.lambdify([a, b], over(exp(-10 * y), a, b))(lower, upper)
    exact = -np.exp(-10 * lower) * np.expm1(-10 * (upper - lower)) / 10
    np.testing.assert_allclose(values, exact, rtol=1e-12)


def test_a_deep_nest():
    nest = sp.S.One
    for _ in range(12):
        nest = Integral(nest.xreplace({x: (w := sp.Dummy())}), (w, 0, x))
    assert sj.evaluate(nest, {"x": 2}) == pytest.approx(
        2**12 / math.factorial(12), rel=1e-12, abs=0
    )


@given(*[st.integers(-30, 30).map(lambda k: k / 10)] * 3)
def test_mean_time_agrees_with_an_ode_solver(linear, wave, start):
    """u = T' solves u' = -2 - 2 f u from a reflecting end."""
    inner = Integral(exp(a * z**2 - 2 * b * cos(z)), (z, -3, y))
    T = over(2 * exp(-a * y**2 + 2 * b * cos(y)) * inner, x, 3.5)

    def slopes(point, state):
        return [2 - 2 * (linear * point + wave * math.sin(point)) * state[0], state[0]]

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-30, "first_step": 1e-4}
    u = integrate.solve_ivp(slopes, (-3, start), [0, 0], **options).y[0, -1] if start > -3 else 0
    exact = integrate.solve_ivp(slopes, (start, 3.5), [u, 0], **options).y[1, -1]
    assert sj.evaluate(T, {"a": linear, "b": wave, "x": start}) == pytest.approx(exact, rel=1e-9)
