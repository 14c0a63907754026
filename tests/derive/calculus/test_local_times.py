"""What Itô's formula gains or loses at single points: steps, kinks and reflecting edges."""

import math

import pytest
import sympy as sp
from scipy import stats

import sojourn as sj
from sojourn import SDE, models, t, x

BROWNIAN = SDE(0)
SQUARED = SDE("1/4", "sqrt(x)")  # X = W²/4, so √X is reflected Brownian motion


def test_the_integral_of_a_sign_is_brownian():
    """By Lévy's characterisation."""
    assert BROWNIAN.dW.integral("sign(x)").variance(x0=0).expr == t


@pytest.mark.parametrize(
    ("model", "function", "expected"),
    [
        (BROWNIAN, "sign(x)^2", 1),
        (BROWNIAN, "sign(sin(x))^2", 1),
        (BROWNIAN, "Heaviside(x)*Heaviside(-x)", 0),
        (BROWNIAN, sp.Piecewise((5, sp.Eq(x, 0)), (1, True)), 1),
        (models.bessel(3), "sign(x)^2", 1),
        (models.geometric_brownian(), "sign(x)^2", 0),
    ],
)
def test_the_value_at_one_point_counts_only_if_paths_stay_there(model, function, expected):
    assert model.mean(function, x0=0).expr == expected


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SDE(0, "sqrt(x)").mean("sign(x)^2", x0=1), "may rest"),
        (lambda: BROWNIAN.ito("sign(x)^3"), "jumps"),
        (lambda: BROWNIAN.mean("atan(tan(x))", x0=1), "kink or a jump"),
        (lambda: models.cir(1, 1, 2).mean("sqrt(x)", x0=1), "reflect"),
        (lambda: models.cir(1, 1, 2).variance("sqrt(x)", x0=1), "reflect"),
        (lambda: models.cir(1, 1, 2).mean("x^(3/2)", x0=1), "reflect"),
        (lambda: SQUARED.mean("sqrt(x)", x0=1), "reflect"),
        (lambda: SQUARED.dW.integral().closed_form(x0=1), "reflect"),
        (lambda: SDE("-1/4", "sqrt(1 - x)").mean("sqrt(1 - x)", x0=0), "reflect"),
        (lambda: SDE(1, "x^(1/4)").mean(x0=1), "reflect"),
    ],
)
def test_what_the_equations_would_miss_is_refused(call, cause):
    with pytest.raises(sj.ModelError, match=cause):
        call()


def test_reflection_that_depends_on_parameters():
    root = SDE("a/4", "sqrt(a*x)").mean("sqrt(x)", x0=1)
    with pytest.raises(sj.SojournError, match="reflect"):
        sj.evaluate(root, {"a": 1, "t": 1})
    with pytest.warns(sj.RegimeWarning, match="only where .*delta"):
        models.bessel().is_local_martingale("x^(2 - delta)")


def test_polynomials_gain_nothing_at_a_reflecting_point():
    law = stats.ncx2(1, math.exp(-1) / -math.expm1(-1), scale=-math.expm1(-1))
    found = sj.evaluate(models.cir(1, 1, 2).moment(3, x0=1), {"t": 1})
    assert found == pytest.approx(law.moment(3), rel=1e-10)
    assert models.bessel("1/2").moment(2, x0=1).expr == 1 + t / 2
    assert SQUARED.dW.integral().variance(x0=1).expr == t


@pytest.mark.parametrize(
    ("model", "function", "verdict"),
    [
        (SQUARED, "sqrt(x)", False),
        (SQUARED, "x - t/4", True),
        (models.bessel("3/2"), "sqrt(x)", False),
        (models.bessel(2), "log(x)", True),
        (models.bessel(3), "1/|x|", True),
        (models.wright_fisher(), "exp(-2s*x)", True),
        (models.geometric_brownian(0, 1), "log(|x|) + t/2", True),
        (models.geometric_brownian(0, 1), "|x|", True),
        (BROWNIAN, "asin(sin(x))", False),
        (BROWNIAN, "sqrt(x^2 + 2x + 1)", False),
        (BROWNIAN, "atan(tan(x))", False),
        (BROWNIAN, "atan(x) + atan(1/x)", False),
    ],
)
def test_local_martingales(model, function, verdict):
    assert model.is_local_martingale(function) is verdict


@pytest.mark.parametrize(("calculus", "rate"), [("ito", 2), ("stratonovich", 0)])
def test_the_return_of_geometric_brownian_motion(calculus, rate):
    dX = models.geometric_brownian(sigma=2).ito("x")
    integral = dX.integral("1/x", calculus=calculus).closed_form(x0=1)
    assert integral.expr == sp.log(x) + rate * t
    assert integral.verify()
