"""Integrals by Taylor series, against closed forms that mpmath evaluates."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Integral, Piecewise, Rational, cos, exp, gamma, log, oo, pi, sin, sqrt

import sojourn as sj
from codegen.taylor import nest

y, z, a, b = sp.symbols("y z a b")
THIRD, FAINT = Rational(1, 3), Rational(1, 10**30)


def over(integrand, lower, upper):
    return Integral(integrand, (y, lower, upper))


def up_to(limit, integrand, lower):
    return Integral(integrand, (z, lower, limit))


def assert_right(formula, exact, digits):
    """To all its digits, and within the error that it states."""
    value, error = sj.lambdify([], formula, digits=digits).with_error()
    with mpmath.workdps(digits + 20):
        exact = mpmath.mpf(str(sp.N(exact, digits + 20)))
        assert abs(value - exact) <= error + abs(exact) * mpmath.mpf(10) ** (-digits - 4)
        assert error < abs(exact) * mpmath.mpf(10) ** -digits


KNOWN = {
    "nest from infinity": (over(exp(-(y**2)) * up_to(y, exp(-(z**2)), -oo), -oo, 0), pi / 8),
    "nest to infinity": (over(Integral(exp(-z), (z, y, oo)), 3, 0), exp(-3) - 1),
    "square of an integral": (
        over(exp(-(y**2)) * up_to(y, exp(-(z**2)), -oo) ** 2, -oo, oo),
        pi ** Rational(3, 2) / 3,
    ),
    "integral in an exponent": (over(exp(-up_to(y, 2 * z, 0)), -oo, oo), sqrt(pi)),
    "integral in a denominator": (
        over(y * exp(y) / up_to(y, exp(z), 0) - y / (exp(y) - 1), 0, 1),
        Rational(1, 2),
    ),
    "vast value": (over(y * exp(y**2), 0, 20), (exp(400) - 1) / 2),
    "powers at both ends": (
        over((y - y**2) ** Rational(-9, 10), 0, 1),
        gamma(Rational(1, 10)) ** 2 / gamma(Rational(1, 5)),
    ),
    "irrational power": (over(y ** (sqrt(2) - 2) * exp(-y), 0, oo), gamma(sqrt(2) - 1)),
    "irrational end": (over(sqrt(2 - y**2), 0, sqrt(2)), pi / 2),
    "logarithms": (over(log(y) ** 3 / sqrt(y), 0, 1), -96),
    "log of a wave": (over(log(sin(y)), 0, pi), -pi * log(2)),
    "removable pole": (over(sin(y) / y, 0, 2), sp.Si(2)),
    "branch point of asin": (over(sp.asin(y), 0, 1), pi / 2 - 1),
    "mixed powers": (over(1 / (1 + y**THIRD), 0, 1), 3 * log(2) - Rational(3, 2)),
    "essential singularity": (over(exp(-1 / y) / y**2, 0, 1), exp(-1)),
    "interior singularity": (over(1 / sqrt(Abs(y - THIRD)), 0, 1), 2 * (1 + sqrt(2)) / sqrt(3)),
    "high power in an exponent": (
        over(exp(-(y**20)) / sqrt(y), 0, oo),
        gamma(Rational(1, 40)) / 20,
    ),
    "tails left by cancelling exponentials": (
        over(exp(-(y**3) / 3) * up_to(y, exp(z**3 / 3), -oo), -oo, oo),
        sqrt(pi) * 12 ** Rational(1, 6) * gamma(Rational(1, 6)) / 3,
    ),
    "the same at a finite end": (
        over(exp(1 / y) * up_to(y, exp(-1 / z) / z**3, 0) * y, 0, 1),
        Rational(3, 2),
    ),
    "power tail": (over(y ** Rational(-101, 100), 1, oo), 100),
    "atan in a tail": (over(sp.atan(y) / (1 + y**2), 0, oo), pi**2 / 8),
    "damped wave": (over(exp(-y) * cos(y), 0, oo), Rational(1, 2)),
    "erfc": (over(sp.erfc(y), 0, oo), 1 / sqrt(pi)),
    "incomplete gamma": (
        over(sp.lowergamma(THIRD, y) * y ** (THIRD - 1) * exp(-y), 0, oo),
        gamma(THIRD) ** 2 / 2,
    ),
    "kink at an irrational": (over(Abs(y**2 - 2), 0, 2), (8 * sqrt(2) - 4) / 3),
    "kink of two waves": (over(sp.Max(sin(y), cos(y)), 0, 2), sqrt(2) - cos(2)),
    "jump": (over(Piecewise((exp(y), y > THIRD), (0, True)), 0, 1), sp.E - exp(THIRD)),
}

# Each has a part that doubles cannot see, and that the series about most points hide.
HIDDEN = {
    "far well": (
        over(exp(-(y**2)) + exp(sp.expand(-50 * (y - 137) ** 2) - 60), -oo, oo),
        sqrt(pi) * (1 + exp(-60) / sqrt(50)),
    ),
    "far well in one exponent": (
        over(exp(-sp.Min(y**2, (y - 500) ** 2 + 60)), -oo, oo),
        sqrt(pi) * (1 + exp(-60)),
    ),
    "narrow bump": (
        over(1 + FAINT * exp(sp.expand(-(10**8) * (y - Rational(3, 7)) ** 2)), 0, 1),
        1 + FAINT * sqrt(pi) / 10**4,
    ),
    "heavy tail": (over(exp(-(y**2)) + FAINT / (1 + y**2), 0, oo), (sqrt(pi) + FAINT * pi) / 2),
    "far well on a heavy tail": (
        over(1 / (1 + y**2) + FAINT * exp(sp.expand(-((y - 40) ** 2))), 0, oo),
        pi / 2 + FAINT * sqrt(pi),
    ),
    "weak branch point": (
        over(sqrt(sp.expand((y - THIRD) ** 2) + FAINT**2 * 10**36), 0, 1),
        sum(
            (u * sqrt(u * u + FAINT * 10**6) + sp.asinh(u * 10**12) * FAINT * 10**6) / 2
            for u in (THIRD, 1 - THIRD)
        ),
    ),
}


@pytest.mark.parametrize("case", [*KNOWN, *HIDDEN])
def test_known_integral(case, series_only):
    assert_right(*(KNOWN | HIDDEN)[case], 50)


@pytest.mark.parametrize("case", ["logarithms", "kink at an irrational"])
def test_a_thousand_digits(case):
    assert_right(*KNOWN[case], 1000)


@pytest.mark.soak
@pytest.mark.parametrize("digits", [1, 13, 200, 1000])
@pytest.mark.parametrize("case", KNOWN)
def test_known_integral_at_any_precision(case, digits, series_only):
    assert_right(*KNOWN[case], digits)


@pytest.mark.soak
def test_narrow_windows_far_down_a_tail():
    level = Rational(999, 1000)
    windows = over(exp(-y) * (1 + Piecewise((1, sin(y) > level), (0, True))), 0, oo)
    assert_right(windows, 1 + 2 * sp.sinh(sp.acos(level)) * exp(-pi / 2) / (1 - exp(-2 * pi)), 30)


def test_arrays_of_limits_keep_their_relative_accuracy(series_only):
    ends = ["10^-40", "10^-9", "1/7", "1/2", "9/10", "3/2", "0", "-1/3"]
    values = sj.lambdify([b], over(y**3 * exp(y**4), 0, b), digits=60)(ends)
    with mpmath.workdps(80):
        for value, end in zip(values, ends, strict=True):
            exact = mpmath.expm1(mpmath.mpf(str(sp.N(sj.parse(end), 80))) ** 4) / 4
            assert abs(value - exact) <= exact * mpmath.mpf(10) ** -60


def test_limits_in_a_tail_and_next_to_a_singular_end(series_only):
    lower, upper = np.array([0, 1e-12, 0.25, 30])[:, None], [31, 40, np.inf]
    values = sj.lambdify([a, b], over(exp(-y) / sqrt(y), a, b), digits=40)(lower, upper)
    with mpmath.workdps(60):
        for (i, j), value in np.ndenumerate(values):
            exact = mpmath.gammainc(0.5, mpmath.mpf(str(lower[i, 0])), upper[j])
            assert abs(value / exact - 1) < 1e-40


@pytest.mark.parametrize(
    "integral",
    [
        over(1 / y, 0, 1),
        over(exp(-(y**2) + y**4 / 10**8), 0, oo),
        over(exp(-(y**2)) + FAINT / (1 + y), 0, oo),
    ],
    ids=range(3),
)
def test_a_divergent_integral_is_infinite_at_a_thousand_digits(integral):
    assert sj.evaluate(integral, digits=1000) == mpmath.inf


def test_a_divergence_that_doubles_overlook_is_left_to_the_mesh():
    assert sj.evaluate(over(1 / sqrt(y) + FAINT / y, 0, 1), digits=35) == mpmath.inf


def test_what_has_no_series_is_meshed_or_refused():
    integral = over(sp.besselj(1, y), 0, 1)
    assert_right(integral, 1 - sp.besselj(0, 1), 20)
    with pytest.raises(sj.AccuracyError, match=r"no series.*fewer digits"):
        sj.evaluate(integral, digits=1000)


def test_series_that_go_wrong_are_caught_by_the_survey(monkeypatch, series_only):
    honest = nest.SeriesNest._integrand
    monkeypatch.setattr(
        nest.SeriesNest, "_integrand", lambda *args: honest(*args).times(nest.arb(1.0001))
    )
    with pytest.raises(sj.AccuracyError, match="disagree"):
        sj.evaluate(over(exp(y), 0, 1), digits=30)
