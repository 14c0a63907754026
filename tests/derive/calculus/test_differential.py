import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn import SDE, parse, t, x

MODEL = SDE("a - x^3", "b*x + t")
BROWNIAN = SDE(0)
functions = st.sampled_from([x, x**2, sp.sin(x), t * x, sp.exp(x - t), 1 / (1 + x**2)])


def same(first, second):
    gap = first - second
    return sp.expand(gap.drift) == 0 and gap.row.expand().is_zero_matrix


def test_itos_table():
    dt, dW = MODEL.dt, MODEL.dW
    assert dW * dW == dW**2 == dt
    assert dW * dt == dt * dt == dW**3 == 0 * dt


def test_the_model_is_its_own_differential():
    assert MODEL.drift * MODEL.dt + MODEL.noise * MODEL.dW == MODEL.ito(x)


@settings(max_examples=10)
@given(functions, functions)
def test_product_rule(F, G):
    dF, dG = MODEL.ito(F), MODEL.ito(G)
    assert same(MODEL.ito(F * G), F * dG + G * dF + dF * dG)


@settings(max_examples=10)
@given(functions)
def test_stratonovich_obeys_the_ordinary_chain_rule(F):
    along_x = MODEL.ito(x).integral(F.diff(x), calculus="stratonovich")
    assert same(along_x.differential + F.diff(t) * MODEL.dt, MODEL.ito(F))


@settings(max_examples=10)
@given(functions, st.sampled_from(["ito", "stratonovich"]))
def test_conversion_keeps_the_process(F, calculus):
    integral = MODEL.dW.integral(F, calculus=calculus)
    converted = integral.to_stratonovich() if calculus == "ito" else integral.to_ito()
    assert converted.correction != 0
    assert same(converted.differential, integral.differential)


def test_any_kind_of_factor():
    dW = BROWNIAN.dW
    assert np.float64(0.5) * dW == "1/2" * dW == dW / 2 == sum([dW, -dW / 2])


def test_covariation_in_a_correlated_system():
    pair = SDE([0, 0], ["a", "b"], state="x y", correlation="rho")
    assert pair.ito("x").covariation(pair.ito("y")) == parse("a*b*rho")
    assert pair.dW[0] * pair.dW[1] == 0 * pair.dt


def test_what_has_no_meaning_is_refused():
    with pytest.raises(sj.InputError, match="different models"):
        MODEL.dW * BROWNIAN.dW
    with pytest.raises(sj.InputError, match="not a differential"):
        MODEL.dW + 1
    with pytest.raises(sj.InputError, match="no power"):
        MODEL.dW**0.5


def test_the_integral_of_w_dw():
    ito = BROWNIAN.dW.integral(x).closed_form(x0=0)
    assert sp.expand(ito.expr) == x**2 / 2 - t / 2
    assert ito.verify()
    assert BROWNIAN.dW.integral(x, calculus="stratonovich").mean(x0=0).expr == t / 2


def test_an_integral_that_depends_on_the_whole_path_has_no_closed_form():
    with pytest.raises(sj.ModelError, match="integral of -x dt"):
        BROWNIAN.dW.integral(x**2).closed_form()


def test_isometry():
    integral, E, s = BROWNIAN.dW.integral(t * x), sp.Function("E"), sp.Symbol("s")
    assert integral.isometry().rhs == sp.Integral(E(s**2 * sp.Function("x")(s) ** 2), (s, 0, t))
    assert integral.variance(x0=0).expr == sp.integrate(s**2 * s, (s, 0, t))


def test_levys_area_has_variance_t_squared():
    plane = SDE([0, 0], 1, state="x y")
    area = "x" * plane.ito("y") - "y" * plane.ito("x")
    assert area.integral().variance(x0=[0, 0]).expr == t**2


def test_display():
    integral = MODEL.ito(x).integral("x + 1", calculus="stratonovich")
    assert repr(integral).startswith("∫ (x + 1) ∘ [(a - x**3) dt")
    assert r"\circ" in integral._repr_latex_()
    assert r"\circ" not in integral.to_ito()._repr_latex_()
