import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import sojourn as sj
from sojourn import SDE, models, parse, t, x


def test_cir_moments_are_those_of_a_noncentral_chi_square():
    theta, mu, sigma, start, time = 1.5, 0.7, 0.8, 0.3, 0.9
    scale = sigma**2 * -math.expm1(-theta * time) / (4 * theta)
    law = stats.ncx2(
        4 * theta * mu / sigma**2, start * math.exp(-theta * time) / scale, scale=scale
    )
    values = {"theta": theta, "mu": mu, "sigma": sigma, "x": start, "t": time}
    assert sj.evaluate(models.cir().moment(3), values) == pytest.approx(law.moment(3), rel=1e-10)
    assert sj.evaluate(models.cir().variance(), values) == pytest.approx(law.var(), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "function"),
    [
        (models.geometric_brownian(), "x^p"),
        (models.geometric_brownian(), "log(x)^2"),
        (models.brownian(), "x*cos(2x)"),
        (models.wright_fisher(0), "x^2*(1 - x)"),
        (models.bessel(), "x^4"),
        (SDE("1 - 2x", "sqrt(1 + x^2)"), "x^3"),
    ],
)
def test_means_solve_the_backward_equation(model, function):
    mean = model.mean(function)
    generic = mean.expr.args[0].expr if mean.expr.is_Piecewise else mean.expr
    residual = generic.diff(t) - model.generator(generic)
    point = dict(
        zip(sorted(residual.free_symbols, key=str), [0.7, 0.3, 0.9, 0.4, 0.6], strict=False)
    )
    assert abs(residual.subs(point)) < 1e-12
    assert sp.simplify(generic.subs(t, 0) - parse(function)) == 0


def test_verify_accepts_the_formula_and_no_other():
    variance = models.cir().variance()
    assert variance.verify()
    assert not replace(variance, expr=variance.expr * sp.Rational(101, 100)).verify()


@pytest.mark.parametrize("theta", [0, 1e-12])
def test_a_rate_of_zero_is_no_special_case(theta):
    variance = models.ornstein_uhlenbeck(mu=0, sigma=3).variance(x0=0)
    assert sj.evaluate(variance, {"theta": theta, "t": 2}) == pytest.approx(18)


@pytest.fixture(scope="module")
def oscillator_variance():
    return SDE(["y", "-x - g*y"], [[0], [1]], state="x y").variance("x", x0={"x": 1, "y": 2})


@pytest.mark.parametrize("damping", [0, 0.5, 2, 3])
def test_a_damped_oscillator_in_every_regime(oscillator_variance, damping):
    """Against Van Loan's matrix exponential for the covariance."""
    A, Q = np.array([[0, 1], [-1, -damping]]), np.diag([0, 1])
    block = linalg.expm(1.3 * np.block([[-A, Q], [0 * A, A.T]]))
    covariance = block[2:, 2:].T @ block[:2, 2:]
    found = sj.evaluate(oscillator_variance, {"g": damping, "t": 1.3})
    assert found == pytest.approx(covariance[0, 0], rel=1e-10)


def test_resonance_grows_in_time():
    forced = SDE(["y", "z - x", "w", "-z"], 0, state="x y z w").mean("x", x0=[0, 0, 1, 0])
    assert forced.expr == t * sp.sin(t) / 2


def test_coloured_noise_has_the_known_stationary_variance():
    coloured = SDE(["y - 2x", "-y/3"], [[0], [1]], state="x y").variance("x", x0=[0, 0])
    assert sj.evaluate(coloured, {"t": 200}) == pytest.approx(1.5 / (2 * (2 + 1 / 3)))


def test_a_brownian_bridge_holds_until_its_end():
    variance = SDE("-x/(1 - t)").variance(x0=0)
    assert sp.expand(variance.expr) == t - t**2
    with pytest.raises(sj.SojournError, match="singular"):
        sj.evaluate(variance, {"t": 2})


def test_coefficients_in_time_may_leave_an_integral():
    variance = SDE("-t^3*x").variance(x0=0, t0=-1)
    s = np.linspace(-1, 1, 20001)
    expected = np.trapezoid(np.exp((s**4 - 1) / 2), s)
    assert sj.evaluate(variance, {"t": 1}) == pytest.approx(expected, rel=1e-7)
    assert variance.verify()


def test_equations_that_do_not_close_are_shown_but_not_solved():
    m1, m3 = (sp.Function(name)(t) for name in ("m_1", "m_3"))
    assert SDE(x - x**3).moment_equations(1) == (sp.Eq(m1.diff(t), m1 - m3),)
    with pytest.raises(sj.ModelError, match="do not close"):
        SDE(x - x**3).mean()


@pytest.mark.parametrize(("model", "function"), [(SDE(0, x**2), x), (models.bessel(3), 1 / x)])
def test_a_strict_local_martingale_is_not_given_a_constant_mean(model, function):
    with pytest.raises(sj.ModelError, match="mean zero"):
        model.mean(function)


def test_a_drift_that_leaves_the_domain_is_refused():
    with pytest.raises(sj.ModelError, match="pushes paths beyond"):
        SDE(-1, "sqrt(x)").mean()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SDE(0).moment(1.5), "whole number"),
        (lambda: SDE(0).mean(x0=[0, 1]), "one value a component"),
        (lambda: SDE(0).mean(t0="t"), "cannot hold the time"),
        (lambda: SDE([0, 0], state="x y").mean(), "Say which"),
        (lambda: models.geometric_brownian().mean("log(x)", x0=0), "at the start"),
        (lambda: models.cir().moment(12), "too long"),
        (lambda: SDE(0).mean("(1 + x)^500"), "terms"),
        (lambda: SDE(["y", "z", "x - y"], 0, state="x y z").mean("x"), "degree 3"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(sj.SojournError, match=cause):
        call()


@pytest.mark.parametrize(("drift", "noise", "of"), [("-1/x", 1, "x^2"), (-1, "x^(1/4)", "x")])
def test_paths_that_are_pushed_out_of_the_model_are_refused(drift, noise, of):
    with pytest.raises(sj.ModelError, match="pushes paths beyond"):
        sj.SDE(drift, noise).mean(of, x0=1)


def test_parameters_that_leave_the_model_are_refused():
    square = sj.models.bessel().moment(2, x0=1)
    assert sj.evaluate(square, {"delta": 3, "t": 5}) == 16
    with pytest.raises(sj.InputError, match="pushes paths beyond"):
        sj.evaluate(square, {"delta": -1, "t": 5})
    pair = sj.SDE([0, 0], [1, 1], state=["x", "y"], correlation="r")
    with pytest.raises(sj.InputError, match="between -1 and 1"):
        sj.evaluate(pair.variance("x - y", x0=[0, 0]), {"r": 2, "t": 1})


def test_a_pole_at_the_start_is_refused_unless_one_solution_leaves_it():
    for drift, start in (("-x/t", 1), ("x/t", 1), ("x/t", 0)):
        with pytest.raises(sj.ModelError, match="pole at the start"):
            sj.SDE(drift).mean(x0=start)
    assert sj.evaluate(sj.SDE("-x/t").mean(x0=1, t0=1), {"t": 4}) == 0.25
    assert sj.evaluate(sj.SDE("-x/t").variance(x0=0), {"t": 3}) == pytest.approx(1)
