"""Results by Taylor series, against classical functions that mpmath evaluates."""

import json
from pathlib import Path

import mpmath
import pytest
import sympy as sp
from mpmath import besseli, besselk, hyp1f1, hyp2f1, mpf, pcfd, sqrt

import sojourn as sj

x = sp.Symbol("x")
REFERENCE = json.loads((Path(__file__).parents[2] / "reference.json").read_text())


def transform(drift, noise, lower, upper, **options):
    """In the form that leaves its equation to be solved numerically."""
    exit = sj.Exit(sj.SDE(drift, noise), lower, upper, **options)
    return exit.laplace_transform("s").integral


def ornstein_uhlenbeck(at, rate):
    return mpmath.exp(at**2 / 2) * pcfd(-rate, -sqrt(2) * at)


def kummer(level):
    return lambda at, rate: hyp1f1(rate, 2 * mpf(level), 2 * at)


def wright_fisher(at, rate):
    """The transform: a solution that vanishes at 0 and is 1 at 1, and its mirror image."""
    gap = sqrt(mpmath.mpc(1 - 8 * rate))

    def rising(v):
        return v * mpmath.re(hyp2f1((1 + gap) / 2, (1 - gap) / 2, 2, v))

    return (rising(at) + rising(1 - at)) / rising(1)


def ratio(solution, end):
    return lambda at, rate: solution(at, rate) / solution(mpf(end), rate)


TRANSFORMS = {
    "infinite end": (("-x", 1, "-inf", 1), "0", "1.3", ratio(ornstein_uhlenbeck, 1)),
    "negative rate": (("-x", 1, "-inf", 1), "0", "-0.1", ratio(ornstein_uhlenbeck, 1)),
    "entrance": (("7/10 - x", "sqrt(x)", 0, 2), "1", "1.5", ratio(kummer("0.7"), 2)),
    "from the entrance": (("7/10 - x", "sqrt(x)", 0, 2), "0", "1.5", ratio(kummer("0.7"), 2)),
    "equal exponents": (("1/2 - x", "sqrt(x)", 0, 2), "1e-9", "1.5", ratio(kummer("0.5"), 2)),
    "Bessel": (
        ("1/(2x)", 1, 0, 2),
        *("1", "50", ratio(lambda at, rate: besseli(0, sqrt(2 * rate) * at), 2)),
    ),
    "Bessel, downwards": (
        ("1/(2x)", 1, 1, "inf"),
        *("2", "0.5", ratio(lambda at, rate: besselk(0, sqrt(2 * rate) * at), 1)),
    ),
    "two singular ends": (("0", "sqrt(x*(1 - x))", 0, 1), "0.45", "1", wright_fisher),
    "power law at infinity": (
        ("x/2", "x", 1, "inf"),
        *("3", "0.7", lambda at, rate: at ** -sqrt(2 * rate)),
    ),
    "irregular end": (
        ("0", "x^2", 0, 2),
        *("1", "3", ratio(lambda at, rate: at * mpmath.exp(-sqrt(2 * rate) / at), 2)),
    ),
    "coefficients that are not rational": (
        ("tanh(x)", 1, -1, 1),
        *("0.25", "2"),
        ratio(lambda at, rate: mpmath.cosh(sqrt(1 + 2 * rate) * at) / mpmath.cosh(at), 1),
    ),
}


def assert_close(value, exact, digits):
    with mpmath.workdps(digits + 20):
        assert abs(value / exact() - 1) < mpf(10) ** -digits


def check_transform(case, digits):
    model, at, rate, exact = TRANSFORMS[case]
    value = sj.evaluate(transform(*model), {"x": at, "s": rate}, digits=digits)
    assert_close(value, lambda: exact(mpf(at), mpf(rate)), digits)


@pytest.mark.parametrize("case", TRANSFORMS)
def test_laplace_transform(case, series_only):
    check_transform(case, 45)


def test_a_laplace_transform_to_a_thousand_digits():
    check_transform("entrance", 1000)


@pytest.mark.soak
@pytest.mark.parametrize("digits", [5, 200, 1000])
@pytest.mark.parametrize("case", TRANSFORMS)
def test_laplace_transform_at_any_precision(case, digits, series_only):
    check_transform(case, digits)


def test_the_slope_of_a_transform(series_only):
    slope = sp.diff(transform("7/10 - x", "sqrt(x)", 0, 2), x)
    value = sj.evaluate(slope, {"x": "1/100", "s": 2}, digits=45)

    def exact():
        level = mpf("1.4")
        return 4 / level * hyp1f1(3, level + 1, mpf("0.02")) / hyp1f1(2, level, 4)

    assert_close(value, exact, 45)


@pytest.mark.parametrize("case", ["entrance", "two singular ends", "infinite end"])
def test_solutions_inside_an_integrand(case, series_only):
    """With killing at the rate s, the mean time is (1 - transform)/s."""
    (drift, noise, *ends), at, rate, exact = TRANSFORMS[case]
    mean = sj.Exit(sj.SDE(drift, noise), *ends, killing="s").mean_time().integral
    assert mean.has(sp.Integral)
    value = sj.evaluate(mean, {"x": at, "s": rate}, digits=25)
    assert_close(value, lambda: (1 - exact(mpf(at), mpf(rate))) / mpf(rate), 25)


def test_a_mean_time_and_its_logarithm_to_a_thousand_digits():
    mean = sj.Exit(sj.SDE("-x"), "-inf", 1).mean_time().integral

    def exact():
        return mpmath.pi / 2 * mpmath.erfi(1) + mpmath.hyp2f2(1, 1, 1.5, 2, 1)

    assert_close(sj.evaluate(mean, {"x": 0}, digits=1000), exact, 1000)
    logarithm = sj.evaluate(mean, {"x": 0}, digits=500, log=True)
    assert_close(logarithm, lambda: mpmath.log(exact()), 500)


@pytest.mark.soak
@pytest.mark.parametrize(
    "case", [c for c in REFERENCE if c["problem"] == "Exit" and c["value"] != "oo"], ids=str
)
def test_reference_values_in_integral_form(case):
    """The first digits are the reference's, and more digits confirm the rest."""
    sde, options = sj.SDE(case["drift"], case["noise"]), {"reflecting": case.get("reflecting")}
    exit = sj.Exit(sde, case["lower"], case["upper"], **options)
    form = getattr(exit, case["quantity"])(*case["args"]).integral
    value = sj.evaluate(form, case["at"], digits=60)
    assert_close(value, lambda: mpf(case["value"]), 29)
    assert_close(value, lambda: sj.evaluate(form, case["at"], digits=130), 60)
