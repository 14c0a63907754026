import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn import SDE, parse, t, x

y, rho = sp.symbols("y rho")


def heston():
    return SDE(["mu*x", "k*(m - y)"], ["sqrt(y)*x", "xi*sqrt(y)"], state="x, y", correlation="rho")


@pytest.mark.parametrize("build", [lambda: SDE("-k*x", 0.1), heston])
def test_a_model_is_a_value(build):
    model = build()
    assert model == build() == pickle.loads(pickle.dumps(model))
    assert {model: 1}[build()] == 1
    assert model != model.subs({"k": 2})
    with pytest.raises(AttributeError):
        model.drift = 0


def test_text_numbers_and_symbols_give_one_model():
    assert SDE("-x/10", "0.5") == SDE(-0.1 * x, np.float64(0.5)) == SDE(-x / 10, sp.S.Half)


def test_symbols_are_matched_by_name():
    k = sp.Symbol("k", positive=True)
    model = SDE(-k * sp.Symbol("x", real=True), "k")
    assert model.parameters == (k,)
    assert model.generator("x") == model.drift


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        (("inf*x",), {}, "infinite"),
        ((0, sp.I * x), {}, "not real"),
        ((sp.asin(2) * x,), {}, "not real"),
        ((0,), {"state": "t"}, "used twice"),
        ((0,), {"state": "x + 1"}, "single name"),
        ((0,), {"calculus": "Ito "}, "Unknown calculus"),
        ((0, [1, 2]), {}, "one drift"),
        (([0, 0],), {}, "Name every component"),
        (([0, 0],), {"state": "x x"}, "used twice"),
        (([0, 0], [1, 2, 3]), {"state": "x y"}, "3 row"),
        (([0, 0], [[1, 2], [3]]), {"state": "x y"}, "ragged"),
        (([],), {"state": []}, "empty"),
        (([0] * 65,), {}, "limit of 64"),
        (([0, 0],), {"state": "x y", "correlation": 1.5}, "semidefinite"),
        (([0, 0, 0],), {"state": "x y z", "correlation": -0.6}, "semidefinite"),
        (([0, 0],), {"state": "x y", "correlation": [[1, 0.1], [0.2, 1]]}, "symmetric"),
        ((0,), {"correlation": 0.5}, "does not fit"),
        ((0, "2 + sign(x)"), {"calculus": "stratonovich"}, "local time"),
    ],
)
def test_bad_input_names_its_cause(arguments, keywords, cause):
    with pytest.raises(sj.InputError, match=cause):
        SDE(*arguments, **keywords)


def test_infinite_limits_of_integration_are_not_infinite_coefficients():
    drift = sp.Integral(sp.exp(-(y**4)), (y, -sp.oo, x))
    assert SDE(drift).drift == drift


def test_subs_refuses_a_misspelt_name():
    with pytest.raises(sj.InputError, match="Did you mean sigma"):
        SDE(0, "sigma").subs({"sigm": 1})


def test_noise_of_a_system_is_a_matrix():
    assert SDE([0, 0], 3, state=[x, y]).noise == 3 * sp.eye(2)
    assert SDE(np.zeros(2), np.array([1, 2]), state="x y").noise == sp.diag(1, 2)
    assert SDE([0, 0], sp.Matrix([1, 2]), state="x y").noise.shape == (2, 1)


@pytest.mark.parametrize("value", [rho, -0.3, 1])
def test_correlation_is_folded_into_the_noise(value):
    noise = SDE([0, 0, 0], [1, 2, 3], state="x y z", correlation=value).noise
    wanted = sp.Matrix(
        3, 3, lambda i, j: (i + 1) * (j + 1) * (1 if i == j else sp.nsimplify(value))
    )
    assert sp.simplify(noise * noise.T - wanted).is_zero_matrix


def test_stratonovich_rotation_keeps_its_radius():
    circle = SDE([0, 0], [["-y"], ["x"]], state="x y", calculus="stratonovich")
    assert circle.drift == sp.Matrix([-x / 2, -y / 2])
    assert sp.expand(circle.ito("x^2 + y^2").drift) == 0
    assert circle.stratonovich_drift.is_zero_matrix


def test_generator_of_a_correlated_system():
    assert sp.expand(heston().generator("x*y") - parse("mu*x*y + k*(m - y)*x + rho*xi*x*y")) == 0


polynomials = st.lists(st.integers(-3, 3), min_size=1, max_size=3).map(
    lambda c: sum(k * x**n for n, k in enumerate(c))
)


@settings(max_examples=10)
@given(polynomials, polynomials, polynomials)
def test_fokker_planck_is_the_adjoint_of_the_generator(drift, noise, F):
    model, p = SDE(drift, noise), (x * (1 - x)) ** 2
    difference = sp.Poly(p * model.generator(F) - F * model.fokker_planck(p), x).integrate()
    assert difference.eval(1) == difference.eval(0)


def test_fokker_planck_of_a_system_annihilates_the_boltzmann_density():
    particle = SDE(["y", "-x^3 - y"], [[0], ["sqrt(2)"]], state="x y")
    assert sp.simplify(particle.fokker_planck("exp(-y^2/2 - x^4/4)")) == 0
    assert sp.simplify(particle.fokker_planck("exp(-y^2 - x^4/4)")) != 0


def test_ito_of_an_undefined_function():
    T, model = sp.Function("T")(x, t), SDE("-x", "sigma")
    dT, sigma = model.ito(T), parse("sigma")
    assert dT.drift == T.diff(t) - x * T.diff(x) + sigma**2 * T.diff(x, 2) / 2
    assert dT.quadratic_variation == sigma**2 * T.diff(x) ** 2
    assert model.generator(T) == dT.drift - T.diff(t)


@pytest.mark.parametrize(
    ("kinked", "weight"),
    [
        ("max(x, 1)", 2),
        ("|x - 1|", 4),
        ("min(3x, 3)", -6),
        ("(x - 1)*Heaviside(x - 1)", 2),
        ("Piecewise((x, x >= 1), (1, True))", 2),
        ("Piecewise((1, 2 > 2x), (x, True))", 2),
    ],
)
def test_a_kink_gives_its_local_time(kinked, weight):
    """The weight of the delta is noise²/2 times the jump in slope."""
    drift = SDE(0, 2).ito(kinked).drift
    assert sp.integrate(drift, (x, 0, 2)) == weight


def test_a_smooth_join_gives_no_local_time():
    assert not SDE(0).ito("Piecewise((x^2, |x| < 1), (2|x| - 1, True))").drift.has(sp.DiracDelta)


@pytest.mark.parametrize("broken", ["sign(x)", "Piecewise((1, x > 0), (0, True))"])
def test_ito_refuses_a_jump(broken):
    with pytest.raises(sj.ModelError, match="continuous"):
        SDE(0).ito(broken)


def test_display():
    assert repr(SDE("-x", 1)) == "dx = (-x) dt + dW"
    assert repr(heston()).count("\n") == 1
    assert r"\mathrm{d}W_{2}" in heston()._repr_latex_()
    assert "<" not in SDE(sp.Symbol("<b>"))._repr_latex_()
