"""Models on which a mechanism once failed, with values from independent solvers."""

import numpy as np
import pytest
import sympy as sp

import sojourn as sj


def problem(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


MEMBRANE = "sqrt(2*Piecewise((D, abs(x) < 2e-9), (8e-10, True)))"
RATCHET = "Piecewise((-1, mod(x, 1) < 1/2), (3, True))"
SATURATING = "1.1 - 1.37*max(x,0)/(40 + max(x,0))"


@pytest.mark.parametrize(
    ("model", "reflecting", "method", "values", "right"),
    [
        (
            ("x(1 - x)", "sqrt(x/100)", 0, 2),
            "upper",
            ("laplace_transform", 2e-43),
            {"x": 1},
            0.5095247899094,
        ),
        (
            ("x(1 - x)", "sqrt(x/1000)", 0, 2),
            "upper",
            ("laplace_transform", 1e-3),
            {"x": 0.3},
            4.589411012457e-222,
        ),
        (
            ("100*x^2 - 0.01", 0.01, "-inf", 0.02),
            None,
            ("laplace_transform", 0.1),
            {"x": -0.01},
            0.147313997531154,
        ),
        ((RATCHET, 1, "-inf", 1), None, ("mean_time",), {"x": 0}, 1.34514242669119),
        ((SATURATING, 0.73, -5, 30), "lower", ("mean_time",), {"x": 1}, 40.5201176337631),
        (
            ("5e-5", MEMBRANE, -5e-7, 3e-7),
            "lower",
            ("mean_local_time", -2e-7),
            {"x": 1e-8, "D": 1e-13},
            47.99518351368825,
        ),
    ],
)
def test_values(model, reflecting, method, values, right):
    result = getattr(problem(*model, reflecting=reflecting), method[0])(*method[1:])
    assert repr(result)
    assert sj.evaluate(result, values) == pytest.approx(right, rel=1e-12, abs=0)


@pytest.mark.parametrize("drift", ["Gamma(x)/4", "Gamma(x + 1)/x/4", "cot(x)/4", "coth(x)/4"])
def test_no_path_steps_over_a_pole(drift):
    sample = sj.simulate_exit(problem(drift, 1, -0.5, 2), 1, paths=2000, seed=1)
    assert np.all(sample.side == 1)


def test_an_abstract_potential_gives_the_textbook_formulas():
    U, sigma = sp.Function("U"), sp.Symbol("sigma")
    exit = problem(-U(sj.x).diff(sj.x), sigma, -1, 2)
    h, T = exit.hit_probability(), exit.mean_time()
    assert {e.subs(U(*e.free_symbols - {sigma}), 1) for e in h.expr.atoms(sp.exp)} == {
        sp.exp(2 / sigma**2)
    }
    assert h.verify() and T.verify()
    values = {"x": 0.3, "sigma": 1.5}
    quartic = sj.evaluate(T.expr.replace(U, lambda y: y**4 / 4), values)
    assert quartic == pytest.approx(sj.evaluate(problem("-x^3", sigma, -1, 2).mean_time(), values))


def test_a_case_that_leaves_an_assumption_undefined_is_verified():
    epidemic = problem("b*x*(1 - x) - x", "sqrt(b*x*(1 - x) + x)", 0, 1, reflecting="upper")
    assert epidemic.mean_time().verify()


def test_theta_logistic_growth_with_two_noises():
    values = {"r": 1, "K": 2, "p": 2, "a": 1, "b": 0.5}
    exit = problem("r*x*(1 - (x/K)^p)", "sqrt(a^2*x + b^2*x^2)", 0, 3)
    general, special = exit.mean_time(), exit.subs(values).mean_time()
    expected = sj.evaluate(special, {"x": 1})
    assert sj.evaluate(general, {"x": 1, **values}) == pytest.approx(expected, rel=1e-11)


def test_zeros_closer_than_the_grid_are_found():
    with pytest.raises(sj.ModelError, match="noise vanishes"):
        problem(0, "x - 1 + exp(1 - x) - 1 - 1e-12", -1.2345, 3).mean_time()


@pytest.mark.parametrize("function", ["atan(tan(x))", "atan(1/x)"])
def test_ito_refuses_a_jump_that_the_formula_hides(function):
    for method in (sj.SDE(0).ito, sj.SDE(0).generator, sj.SDE(0).transform):
        with pytest.raises(sj.ModelError, match="does not show"):
            method(function)


def test_ito_warns_of_the_local_time_at_a_reflecting_point():
    cir = sj.models.cir(1, "1/4", 1)
    assert cir.ito("x^2").drift != 0
    for method in (cir.ito, cir.generator, cir.transform):
        with pytest.warns(sj.RegimeWarning, match="local time"):
            method("sqrt(x)")
    with pytest.warns(sj.RegimeWarning, match="does not reflect"):
        sj.models.bessel(1)


def test_a_point_that_is_singular_for_one_value_of_a_parameter():
    classes = sj.SDE(0, "sqrt(x^2 + a)").boundary(0, side="lower")
    assert (classes.subs({"a": 1}), classes.subs({"a": 0})) == ("regular", "natural")
