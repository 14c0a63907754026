import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import oo

import sojourn as sj
from derive.symbolic.fundamental import FundamentalSolution


def transform(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options).laplace_transform("s")


def ornstein_uhlenbeck(s):
    return mpmath.pcfd(-s, 0) / (mpmath.exp(0.25) * mpmath.pcfd(-s, -1))


@pytest.mark.parametrize(
    ("model", "start", "expected"),
    [
        ((0, 1, -1, 1), 0, lambda s: 1 / math.cosh(math.sqrt(2 * s))),
        (("1/2", 1, -oo, 2), 0, lambda s: math.exp(1 - math.sqrt(1 + 8 * s))),
        (("-1/2", 1, -oo, 2), 0, lambda s: math.exp(-1 - math.sqrt(1 + 8 * s))),
        (("x/2", "x", 0, 2), 1, lambda s: 2 ** -math.sqrt(2 * s)),
        (("-x", "sqrt(2)", -oo, 1), 0, ornstein_uhlenbeck),
        (("1 - x", "sqrt(x)", 0, 2), 1, lambda s: mpmath.hyp1f1(s, 2, 2) / mpmath.hyp1f1(s, 2, 4)),
        (("1 - x", "sqrt(x)", 1, oo), 2, lambda s: mpmath.hyperu(s, 2, 4) / mpmath.hyperu(s, 2, 2)),
    ],
)
def test_closed_and_numerical_forms_match_the_literature(model, start, expected):
    u = transform(*model)
    assert not u.expr.has(FundamentalSolution) and u.verify()
    for form in (u.expr, u.integral):
        for s in (0, 0.7, 30):
            value = sj.evaluate(form, {"x": start, "s": s})
            assert value == pytest.approx(float(expected(s)), rel=1e-12)


@pytest.mark.parametrize("reflecting", [None, "lower"])
def test_cir_that_reaches_zero(reflecting):
    u, values = transform("1/5 - x", "sqrt(x)", 0, 2, reflecting=reflecting), {"x": 1, "s": 0.7}
    assert not u.expr.has(FundamentalSolution)
    assert sj.evaluate(u.expr, values) == pytest.approx(sj.evaluate(u.integral, values), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (("x - x^3", 1, -oo, 1), 0),
        (("-sign(x)", 1, -1, 1), 0.3),
        ((0, "sqrt(x(1 - x))", 0, 1), 0.3),
        (("x^2", "sqrt(2)", -oo, oo), -oo),
    ],
)
def test_its_slope_at_zero_is_the_mean_time(model, start):
    exit = sj.Exit(sj.SDE(*model[:2]), *model[2:])
    near, far = sj.lambdify(["x", "s"], exit.laplace_transform("s"))(float(start), [1e-5, 2e-5])
    slope = (4 * -math.log(near) + math.log(far)) / 2e-5
    assert slope == pytest.approx(sj.evaluate(exit.mean_time(), {"x": start}), rel=1e-6)


def test_bessel_without_a_closed_form_here():
    u = sj.lambdify(["x", "s"], transform("1/x", 1, 0, 1))
    k = np.sqrt(2 * np.array([0.1, 5.0, 1e4]))
    assert u(0, k**2 / 2) == pytest.approx(k / np.sinh(k), rel=1e-12)


def test_high_precision_and_derivative():
    u = transform("-x", 1, -1, 2)
    values = {"x": 0.5, "s": 2}
    assert str(sj.evaluate(u.integral, values, digits=30)) == str(
        sj.evaluate(u.expr, values, digits=30)
    )
    slopes = [sj.evaluate(sp.diff(form, sj.x), values) for form in (u.expr, u.integral)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-11)


def test_a_negative_rate_gives_the_moment_generating_function_until_it_diverges():
    u = sj.lambdify(["x", "s"], transform(0, 1, -1, 1))
    assert u(0, -1.2) == pytest.approx(1 / math.cos(math.sqrt(2.4)), rel=1e-12)
    assert list(u(0, [-1.24, -20, -1e6])) == [math.inf] * 3  # the first pole is at -π²/8
    drifting = sj.lambdify(["x", "s"], transform(1, 1, -oo, 1))
    assert drifting(0, [-0.375, -0.51]) == pytest.approx([math.exp(0.5), math.inf], rel=1e-12)
