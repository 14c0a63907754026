"""lambdify and evaluate as users meet them."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from codegen.functions.function import vectorize
from codegen.graph.registry import register

x, y, mu = sp.symbols("x y mu")


@pytest.fixture(scope="module")
def ou():
    return sj.Exit(sj.SDE("-x"), "-inf", "b").mean_time()


@pytest.fixture(scope="module")
def double_well():
    return sj.Exit(sj.SDE("mu*x - x^3"), "-inf", "b").mean_time()


def close(value, exact, digits):
    with mpmath.workdps(digits + 20):
        return abs(value / mpmath.mpf(exact) - 1) < mpmath.mpf(10) ** -digits


def test_every_argument_broadcasts(double_well):
    f = sj.lambdify(["x", "b", "mu"], double_well)
    starts, ends, rates = np.array([-1, 0.0])[:, None, None], np.array([0.5, 1, 2])[:, None], [1, 3]
    table = f(starts, ends, rates)
    assert table.shape == (2, 3, 2)
    assert table[1, 1, 0] == pytest.approx(4.1760536921836218865, rel=1e-13)
    assert table[0, 2, 1] == pytest.approx(f(-1, mu=3, b=2), rel=1e-13)
    assert f([], 1, 1).shape == (0,)
    assert np.isnan(f([0, np.nan], 1, 1)).tolist() == [False, True]


def test_more_points_than_one_batch(ou):
    starts = np.linspace(-2, 1, 40_000)
    by_quadrature = sj.lambdify(["x", "b"], ou.integral)(starts, 1)
    np.testing.assert_allclose(by_quadrature, sj.lambdify(["x", "b"], ou)(starts, 1), rtol=1e-12)
    assert by_quadrature[-1] == 0


def test_a_closed_form_that_cancels_is_still_right(ou):
    starts = [-30, -8, 1 - 2.0**-40]
    exact = sj.lambdify(["x", "b"], ou.integral)(starts, 1)
    for form in (ou, ou.expr):
        np.testing.assert_allclose(sj.lambdify(["x", "b"], form)(starts, 1), exact, rtol=1e-12)


def test_derivatives_and_ratios_of_results(double_well):
    """T''/2 + f T' = -1, through SymPy's own derivatives."""
    drift, points = mu * x - x**3, np.linspace(-2, 1, 7)
    residual = sp.diff(double_well, x, 2) / 2 + drift * sp.Derivative(double_well.expr, x)
    np.testing.assert_allclose(sj.lambdify("x b mu", residual)(points, 1, 1), -1, rtol=1e-12)
    ratio = double_well / double_well.expr.subs(x, 0)
    assert sj.evaluate(ratio, {"x": 0, "b": 1, "mu": 2}) == pytest.approx(1, rel=1e-14)


def test_a_slope_that_vanishes_by_symmetry_is_zero():
    T = sj.Exit(sj.SDE("-sin(x)"), -1, 1).mean_time()
    assert sj.evaluate(sp.diff(T, x), {"x": 0}) == 0


def test_a_tiny_complement_is_not_taken_for_zero():
    h = sj.Exit(sj.SDE("40"), 0, 1).hit_probability()
    exact = math.exp(-72) * -math.expm1(-8)
    assert sj.evaluate(1 - h.integral, {"x": 0.9}) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("formula", "at", "exact"),
    [
        ("(1 - exp(-0.6x))/(1 - exp(-2x))", 0, 0.3),
        ("(exp(x) - 1 - x)/x^2", 1e-30, 0.5),
        ("x*log(x)", 0, 0),
        ("x*exp(-x) + 1", math.inf, 1),
        ("exp(x^2)*erfc(x)", 1000, 0.0005641893014533876542),
        ("exp(x^2)*(erf(x + 1) - erf(x))", 30, 0.018795888861416751497),
        ("exp(-exp(x))", 1000, 0),
        ("sin(x)^2 + cos(x)^2 - 1", 1, 0),
        ("log(-x) - log(-2x)", 1, -math.log(2)),
    ],
)
def test_limits_and_extremes(formula, at, exact):
    assert sj.evaluate(formula, {"x": at}) == pytest.approx(exact, rel=1e-13, abs=0)


SPECIAL = [
    (sp.erf(x), mpmath.erf),
    (sp.erfc(x), mpmath.erfc),
    (sp.erfi(x), mpmath.erfi),
    (sp.Ei(x), mpmath.ei),
    (sp.sinh(x) * sp.sech(x / 2), lambda v: mpmath.sinh(v) / mpmath.cosh(v / 2)),
    (sp.gamma(x**2 * 3), lambda v: mpmath.gamma(v**2 * 3) if abs(v) < 7 else None),
    (sp.lowergamma(sp.S(7) / 3, x**2), lambda v: mpmath.gammainc(mpmath.mpf(7) / 3, 0, v**2)),
    (sp.uppergamma(sp.S(1) / 3, x**2), lambda v: mpmath.gammainc(mpmath.mpf(1) / 3, v**2)),
    (sp.besseli(sp.S(1) / 4, x**2), lambda v: mpmath.besseli(0.25, v**2)),
    (sp.besselk(2, x**2), lambda v: mpmath.besselk(2, v**2)),
    (sp.besselj(1, x), lambda v: mpmath.besselj(1, v)),
    (sp.hyper((1, 1), (1.5, 2), x), lambda v: mpmath.hyp2f2(1, 1, 1.5, 2, v)),
    (sp.hyper((0.25,), (1.5,), 9 * x), lambda v: mpmath.hyp1f1(0.25, 1.5, 9 * v)),
    (sp.hyper((0.5, 1), (2.5,), -(x**2)), lambda v: mpmath.hyp2f1(0.5, 1, 2.5, -(v**2))),
    (sp.hermite(-sp.S.Half, x, evaluate=False), lambda v: mpmath.hermite(-0.5, v)),
    (sp.I * sp.erf(sp.I * x / 9), lambda v: -mpmath.erfi(v / 9)),
]


@pytest.mark.parametrize(("formula", "reference"), SPECIAL, ids=[str(f) for f, _ in SPECIAL])
def test_special_functions_keep_within_their_error_bounds(formula, reference):
    points = np.random.default_rng(1).uniform(-5, 5, 24) * np.repeat([0.2, 1, 5], 8)
    with mpmath.workdps(40):
        known = {p: exact for p in points if (exact := reference(mpmath.mpf(p))) is not None}
        values, errors = sj.lambdify([x], formula).with_error([*known])
        for value, error, exact in zip(values, errors, known.values(), strict=True):
            assert abs(value - exact) <= error <= 1e-12 * abs(exact)


def test_overflow_warns_and_the_logarithm_does_not(ou):
    with pytest.warns(sj.AccuracyWarning, match="log=True"):
        assert sj.lambdify(["x", "b"], ou)(0, [1, 40])[1] == math.inf
    asymptote = 1600 + math.log(math.sqrt(math.pi) / 40 * (1 + 1 / 3200))
    assert sj.evaluate(ou, {"x": 0, "b": 40}, log=True) == pytest.approx(asymptote, abs=1e-6)
    with pytest.warns(sj.AccuracyWarning, match="negative"):
        assert math.isnan(sj.evaluate("-x", {"x": 1}, log=True))


def test_branches_not_taken_are_silent():
    f = sj.lambdify([x], "Piecewise((log(x), x > 0), (sqrt(-x), x < 0), (inf, True))")
    assert f([-4, 0, 1]).tolist() == [2, math.inf, 0]
    with pytest.warns(sj.AccuracyWarning, match="undefined or complex"):
        assert math.isnan(sj.evaluate("sqrt(x)", {"x": -1}))


def test_decimals_are_exact():
    assert sj.lambdify([x], sj.Exit(sj.SDE("sin(x)"), 0.1, 0.7).mean_time())(
        [0.1, 0.7]
    ).tolist() == [0, 0]
    far = sp.Integral(sp.cos(y - 10**6), (y, 10**6, x))
    assert sj.evaluate(far, {"x": 1000000.3}) == pytest.approx(math.sin(0.3), rel=1e-13)
    assert sj.evaluate("log(x)", {"x": "1 + 10^-40"}) == pytest.approx(1e-40, rel=1e-13, abs=0)
    assert close(sj.evaluate("3x", {"x": 0.1}, digits=100), "0.3", 100)


def test_two_hundred_digits_and_mpmath_is_left_alone():
    nest = sp.Integral(sp.exp(-(y**2)) * sp.Integral(sp.exp(-(x**2)), (x, 0, y)), (y, 0, 2))
    before = mpmath.mp.prec
    value = sj.evaluate(nest, digits=200)
    assert mpmath.mp.prec == before
    assert isinstance(value, mpmath.mpf)
    assert len(str(value)) > 195
    assert str(pickle.loads(pickle.dumps(value))) == str(value)
    with mpmath.workdps(220):
        assert close(value, mpmath.pi / 8 * mpmath.erf(2) ** 2, 200)


def test_digits_at_singular_and_infinite_ends():
    values = sj.lambdify([mu], sp.Integral(y**mu * sp.exp(-y), (y, 0, sp.oo)), digits=40)(
        ["-2/3", 3]
    )
    with mpmath.workdps(60):
        assert close(values[0], mpmath.gamma(mpmath.mpf(1) / 3), 40)
        assert close(values[1], 6, 40)


def test_functions_pickle_and_run_in_threads(double_well):
    quick = pickle.loads(pickle.dumps(sj.lambdify("x b mu", double_well)))
    jobs = [lambda k=k: quick(0, 1, k) for k in range(6)]
    jobs += [lambda n=n: sj.evaluate("erfi(x)*exp(x)", {"x": 1}, digits=n) for n in (20, 90, 300)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: job(), jobs * 2))
    assert together == [job() for job in jobs] * 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda T: sj.evaluate(T, {"x": 2, "b": 1}), "outside"),
        (lambda T: sj.evaluate(T, {"x": "1 + 10^-30", "b": 1}), "outside"),
        (lambda T: sj.evaluate(T, {"x": 0, "bb": 1}), "Did you mean b"),
        (lambda T: sj.evaluate(T, {"x": 0}), "No value is given for b"),
        (lambda T: sj.evaluate(T, {"x": "q", "b": 1}), "real number"),
        (lambda T: sj.lambdify(["x"], T), "depends on b"),
        (lambda T: sj.lambdify(["x", "b", "x"], T), "twice"),
        (lambda T: sj.lambdify({"x", "b"}, T), "no order"),
        (lambda T: sj.lambdify("x b", T, digits=0), "whole number"),
        (lambda T: sj.lambdify("x b", T.integral, digits=1001), "1 to 1000"),
        (lambda T: sj.lambdify("x b", T)(0), "No value is given for b"),
        (lambda T: sj.lambdify("x b", T)(0, 1, 2), "Too many"),
        (lambda T: sj.lambdify("x b", T)([0, 0], [1, 1, 1]), "do not broadcast"),
        (lambda T: sj.lambdify("x b", T)(1j, 1), "complex"),
        (lambda T: sj.lambdify("x", sp.Function("g")(x)), "unspecified function"),
        (lambda T: sj.lambdify("x", sp.Integral(x, x)), "lacks a limit"),
    ],
)
def test_mistakes_are_named(ou, mistake, message):
    with pytest.raises(sj.InputError, match=message):
        mistake(ou)


def test_a_registered_function():
    class Twice(sp.Function):
        @property
        def free_symbols(self):
            return set().union(*(arg.free_symbols for arg in self.args))

    def in_doubles(fixed, points):
        return 2 * vectorize(["y"], fixed[0](y))(points), None, np.full(points.shape, np.inf)

    register(
        Twice, doubles=in_doubles, precise=lambda fixed, mp, at: (2 * mp.mpf(fixed[0](1)) * at, 0)
    )
    assert sj.lambdify("x mu", Twice(sp.Lambda(y, mu * y), x))(3, [1, 2]).tolist() == [6, 12]


@given(st.text(min_size=1), st.floats(-5, 5))
def test_any_name_is_safe(name, value):
    symbol = sp.Symbol(name)
    for make in (vectorize, sj.lambdify):
        assert make([symbol], symbol**3 + 1)(value) == pytest.approx(value**3 + 1, abs=1e-12)
