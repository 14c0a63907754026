import pytest
import sympy as sp
from scipy import stats
from sympy import oo

import sojourn as sj

x = sj.x


def test_potential_scale_and_speed():
    well = sj.SDE("x - x^3")
    assert sp.expand(well.potential().expr) == x**4 / 4 - x**2 / 2
    assert sj.SDE("-x").scale().expr == sp.sqrt(sp.pi) * sp.erfi(x) / 2
    assert sj.SDE("-x", 2).speed().expr == sp.exp(-(x**2) / 4) / 2
    assert sj.evaluate(well.scale(), {"x": -1}) < 0
    assert sj.SDE("mu x", "x").scale().expr.subs("mu", sp.S.Half) == sp.log(x)


@pytest.mark.parametrize(
    "model", [("sin(x^2)", 1), ("1/x", 1), ("-sign(x)", "2 + x^2"), ("mu x", "sigma x")]
)
def test_they_verify(model):
    sde = sj.SDE(*model)
    assert sde.potential().verify() and sde.scale().verify() and sde.speed().verify()


@pytest.mark.parametrize(
    ("model", "ends", "values", "law"),
    [
        (("theta(1 - x)", "sigma"), (), {"theta": 2, "sigma": 3}, stats.norm(1, 1.5)),
        (("k(1 - x)", "sqrt(x)"), (), {"k": 1.5}, stats.gamma(3, scale=1 / 3)),
        (("(1 - x)/4 - x", "sqrt(x(1 - x))"), (0, 1), {}, stats.beta(0.5, 2)),
        (("-sign(x)", 1), (), {}, stats.laplace(scale=0.5)),
        (("-x", "sqrt(3 + x^2)"), (), {}, stats.t(3)),
        ((-1, 1), (0, oo), {}, stats.expon(scale=0.5)),
    ],
)
def test_stationary_densities(model, ends, values, law):
    density = sj.SDE(*model).stationary_density(*ends)
    assert sj.evaluate(density, {"x": 0.4, **values}) == pytest.approx(law.pdf(0.4), rel=1e-11)
    assert density.verify()


def test_no_stationary_density():
    with pytest.raises(sj.ModelError, match="no stationary density"):
        sj.SDE(0).stationary_density()
    with pytest.raises(sj.InputError, match="no stationary density"):
        sj.evaluate(sj.SDE("-k x").stationary_density(), {"x": 0, "k": -1})


@pytest.mark.parametrize(
    ("model", "point", "kind"),
    [
        ((0, 1), 0, "regular"),
        ((0, 1), oo, "natural"),
        (("-x", 1), -oo, "natural"),
        (("-x^3", 1), oo, "entrance"),
        (("x^2", 1), oo, "exit"),
        (("1/x", 1), 0, "entrance"),
        (("1/(2x)", 1), 0, "entrance"),
        (("1/(4x)", 1), 0, "regular"),
        (("-1/(2x)", 1), 0, "exit"),
        (("x", "x"), 0, "natural"),
        ((0, "sqrt(x(1 - x))"), 1, "exit"),
        ((0, "x(1 - x)"), 1, "natural"),
        ((0, "sqrt(x(K - x))"), "K", "exit"),
    ],
)
def test_feller_classes(model, point, kind):
    assert sj.SDE(*model).boundary(point) == kind


def test_classes_with_conditions_on_parameters():
    bessel = sj.SDE("(d - 1)/(2x)").boundary(0)
    assert [bessel.subs({"d": d}) for d in (0, 1, 2, 3)] == [
        "exit",
        "regular",
        "entrance",
        "entrance",
    ]
    cir = sj.SDE("kappa(theta - x)", "sigma sqrt(x)").boundary(0)
    kinds = [cir.subs({"kappa": 1, "theta": theta, "sigma": 1}) for theta in (0, 0.49, 0.5)]
    assert kinds == ["exit", "regular", "entrance"]
    assert "2*kappa*theta" in repr(cir)
