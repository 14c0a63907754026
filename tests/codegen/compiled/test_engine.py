"""The engine alone, against closed forms, mpmath and the ladder. It may decline, but never err."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special
from sympy import Integral, exp, oo

import sojourn as sj
from codegen.graph.centring import centred
from tests.codegen.functions.test_quadrature import KNOWN
from tests.zoo import FAMILIES, draw

x, y, a, b = sp.symbols("x y a b")
# Kinks off the breakpoints, exponents that cancel, and integrals that are no nest.
LEFT_TO_THE_LADDER = {
    *("narrow peak, expanded", "bump on a plateau", "narrow window", "many kinks", "endless jumps"),
    *(
        "steep Hill function",
        "staircase",
        "maximum",
        "high power",
        "not separable",
        "curved limits",
    ),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_integral_is_within_its_bound(by_engine, case):
    integral, exact = KNOWN[case]
    value, error = map(float, by_engine([], integral))
    if not (case in LEFT_TO_THE_LADDER and np.isnan(value)):
        assert abs(value - sp.N(exact, 30)) <= error <= 1e-12 * abs(value)


@pytest.mark.parametrize(
    "integral",
    [
        Integral(1 / y, (y, 1, oo)),
        Integral(1 / y, (y, 0, 1)),
        Integral(exp(-y) + sp.Rational(1, 10**60), (y, 0, oo)),
        Integral(1 / (y * sp.log(y)), (y, 2, oo)),
        Integral((y - sp.Rational(1, 3)) ** -2, (y, 0, 1)),
        Integral(exp(-(y**2) + y**4 / 10**8), (y, 0, oo)),
        Integral(exp(-y + exp(y - 500)), (y, 0, oo)),
        Integral(sp.sin(y) / y, (y, 0, oo)),
        Integral(sp.sqrt(y), (y, -1, 1)),
    ],
    ids=range(9),
)
def test_what_has_no_finite_value_gets_none(by_engine, integral):
    assert np.isnan(by_engine([], integral)[0])


def test_a_second_well_is_found_however_far(by_engine):
    places = np.geomspace(8, 3e4, 60)
    wells = Integral(exp(-((y * (y - a) / a) ** 2)), (y, -oo, oo))
    value, _ = by_engine([a], wells, places)
    # By u = y - a/2, it is a known integral of exp(-u⁴/a² + u²/2).
    z = places**2 / 32
    exact = np.pi * places / 4 * (special.ive(-0.25, z) + special.ive(0.25, z))
    assert np.isfinite(value).sum() > 30
    assert np.nanmax(abs(value / exact - 1)) < 1e-11


FUNCTIONS = {
    **dict.fromkeys(["exp", "sinh", "cosh", "tanh", "erf", "erfc", "atan", "asinh"], (-25, 25)),
    **dict.fromkeys(["sin", "cos", "tan"], (-1000, 1000)),
    **dict.fromkeys(["asin", "acos", "atanh"], (-1, 1)),
    **dict.fromkeys(["log", "sqrt", "gamma"], (0, 100)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_within_its_bound(by_engine, name):
    source = np.random.default_rng(1)
    points = source.uniform(*FUNCTIONS[name], 300) * np.repeat([1, 0.02, 1e-4], 100)
    for formula, argument in ((x, lambda v: v), (x / 3, lambda v: v / 3)):
        value, error = by_engine([x], getattr(sp, name)(formula), points)
        with mpmath.workdps(40):
            exact = [getattr(mpmath, name)(argument(mpmath.mpf(point))) for point in points]
            missed = np.array([float(abs(v - e)) for v, e in zip(value, exact, strict=True)])
        assert np.isfinite(value).mean() > 0.9
        assert not (missed > error).any()


def test_siegerts_integrand_keeps_its_digits_far_out(by_engine):
    points = np.concatenate([np.linspace(-20, 20, 81), np.geomspace(20, 1e12, 30)])
    value, error = by_engine([x], exp(x**2) * sp.erfc(x), points)
    with mpmath.workdps(60):
        exact = [mpmath.exp(mpmath.mpf(p) ** 2) * mpmath.erfc(p) for p in points]
        assert all(abs(v - e) <= bound for v, e, bound in zip(value, exact, error, strict=True))


def test_sweep_across_power_laws_at_both_ends(by_engine):
    first, second = np.random.default_rng(2).uniform(0.02, 6, (2, 500))
    beta = Integral(y ** (a - 1) * (1 - y) ** (b - 1), (y, 0, 1))
    value, _ = by_engine([a, b], beta, first, second)
    assert value == pytest.approx(special.beta(first, second), rel=1e-12)


def test_limits_in_either_order_share_a_mesh(by_engine):
    lower, upper = np.random.default_rng(3).uniform(-3, 3, (2, 200))
    lower[:3], upper[:3] = [-np.inf, 1, 2], [np.inf, 1, -np.inf]
    value, _ = by_engine([a, b], Integral(1 / (1 + y**2), (y, a, b)), lower, upper)
    assert value == pytest.approx(np.arctan(upper) - np.arctan(lower), rel=1e-12, abs=1e-15)


def test_a_branch_that_is_not_taken_may_diverge(by_engine):
    pieces = sp.Piecewise((Integral(y**-a, (y, 1, oo)), a > 1), (Integral(y**-a, (y, 0, 1)), True))
    value, _ = by_engine([a], pieces, [0.5, 3, -1, 1.5])
    assert value == pytest.approx([2, 0.5, 0.5, 2], rel=1e-12)


def test_logarithm_beyond_the_range_of_doubles(by_engine):
    gaussian = Integral(exp(a * y - y**2), (y, -oo, oo))
    value, _ = by_engine([a], gaussian, [1, 56], log=True)
    assert value == pytest.approx(np.array([1, 56]) ** 2 / 4 + np.log(np.pi) / 2, rel=2e-15)
    assert np.isnan(by_engine([a], gaussian, 56)[0])  # so that the ladder warns of the overflow


@pytest.mark.parametrize(
    ("drift", "noise", "lower", "upper", "exact"),
    [
        ("-x", "sqrt(2)", "-inf", 1, lambda s, x: mpmath.exp(x * x / 4) * mpmath.pcfd(-s, -x)),
        ("1/x", 1, 0, 1, lambda s, x: mpmath.sinh(mpmath.sqrt(2 * s) * x) / x),
        ("1/(2*x)", 1, 0, 1, lambda s, x: mpmath.besseli(0, mpmath.sqrt(2 * s) * x)),
        ("2 - x", "sqrt(2*x)", 0, 1, lambda s, x: mpmath.hyp1f1(s, 2, x)),
        ("x/4", "x", 0, 1, lambda s, x: x ** (0.25 + mpmath.sqrt(1 / 16 + 2 * s))),
    ],
    ids=["Ornstein-Uhlenbeck", "Bessel 3", "Bessel 2", "Feller", "geometric"],
)
def test_laplace_transform_from_an_open_end(by_engine, drift, noise, lower, upper, exact):
    numerical = sj.Exit(sj.SDE(drift, noise), lower, upper).laplace_transform("s").integral
    rates = np.geomspace(1e-3, 300, 12)
    value, error = by_engine("x s", numerical, 0.375, rates)
    with mpmath.workdps(30):
        wanted = [exact(mpmath.mpf(s), mpmath.mpf(0.375)) / exact(mpmath.mpf(s), 1) for s in rates]
        assert all(abs(v - w) <= e for v, w, e in zip(value, wanted, error, strict=True))


def test_a_model_far_from_zero_needs_no_more_digits(by_engine):
    near, far = (sj.Exit(sj.SDE(f"a*(x - {c}) - (x - {c})^3"), c - 2, c + 1) for c in (0, 20))
    value, _ = by_engine("x a", far.mean_time(), 20, [-1, 0.5, 2])
    wanted = [sj.evaluate(near.mean_time(), {"x": 0, "a": slope}) for slope in (-1, 0.5, 2)]
    assert value == pytest.approx(wanted, rel=1e-12)


def test_centring_does_not_capture_a_reused_name():
    share = Integral(exp(-(x**2)), (x, 0, x)) / Integral(exp(-(x**2)), (x, 0, 1))
    assert sj.evaluate(centred(share), {x: 0.5}) == pytest.approx(special.erf(0.5) / special.erf(1))


def _agrees_with_the_ladder(by_engine, seed):
    case = draw(seed)
    at = {name: float(value) for name, value in {"x": case.start, **case.values}.items()}
    exit, answered = case.exit(), 0
    for result in (exit.mean_time(), exit.hit_probability()):
        value, error = by_engine([*at], result.integral, *at.values())
        if not np.isnan(value):
            exact = map(sp.Rational, at.values())  # exact arguments go to the ladder
            wanted, slack = sj.lambdify([*at], result).with_error(*exact)
            assert value == wanted or abs(value - wanted) <= error + slack, case.call()
            answered += 1
    return answered


def test_generated_models_agree_with_the_ladder(by_engine):
    assert sum(_agrees_with_the_ladder(by_engine, seed) for seed in range(len(FAMILIES))) > 24


@pytest.mark.soak
def test_many_generated_models_agree_with_the_ladder(by_engine):
    assert sum(_agrees_with_the_ladder(by_engine, seed) for seed in range(100, 300)) > 350
