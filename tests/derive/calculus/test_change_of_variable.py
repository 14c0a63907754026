import pytest
import sympy as sp

import sojourn as sj
from sojourn import SDE, models, parse, t, x


def agrees_with_ito(model, changed, F, at):
    """The new coefficients at y = F(x) are those of Itô's formula at x."""
    dF, point = model.ito(F), {x: sp.Rational(at), t: sp.Rational(1, 3)}
    image = {**point, x: F.subs(point)}
    gaps = [
        changed.drift.subs(image) - dF.drift.subs(point),
        changed.noise.subs(image) ** 2 - dF.quadratic_variation.subs(point),
    ]
    return all(abs(gap.evalf(30, chop=True)) < 1e-20 for gap in gaps)


@pytest.mark.parametrize(
    ("model", "function", "points"),
    [
        (SDE("1 - x", 2), "exp(-2x + t)", ["-1", "2"]),
        (SDE("1 - x", 2), "x^3", ["-1/2", "2"]),
        (SDE("1 - x", 2), "tanh(x/2)", ["-1", "2"]),
        (SDE("1 - x", 2), "atan(x) + t", ["-1", "2"]),
        (SDE("1 - x", 2), "2^x", ["-1", "2"]),
        (SDE("-x", "1 + x^2"), "x^2", ["-1", "2"]),
        (models.cir(1, 5, 3), "1/x", ["1/3", "2"]),
        (models.cir(1, 2, 3), "x^2", ["1/3", "2"]),
        (models.cir(1, 2, 3), "x/(1 + x)", ["1/3", "2"]),
        (models.wright_fisher(2), "log(x) - log(1 - x)", ["1/5", "3/4"]),
        (models.wright_fisher(2), "2*asin(sqrt(x))", ["1/5", "3/4"]),
        (models.wright_fisher(2), "acos(1 - 2x)", ["1/5", "3/4"]),
    ],
)
@pytest.mark.filterwarnings("ignore:x..3 is flat at 0")
def test_transform_is_itos_formula_in_the_new_variable(model, function, points):
    changed = model.transform(function)
    assert all(agrees_with_ito(model, changed, parse(function), at) for at in points)


@pytest.mark.parametrize(
    ("noise", "points"),
    [
        ("2*sqrt(x)", ["1/3", "2"]),
        ("-3x", ["1/3", "2"]),
        ("x^(3/2)", ["1/3", "2"]),
        ("sqrt(x*(1 - x))", ["1/5", "3/4"]),
        ("x*(1 - x)", ["1/5", "3/4"]),
        ("sqrt(1 + x^2)", ["-1", "2"]),
        ("sqrt(x^2 - 1)", ["3/2", "2"]),
        ("x - 1", ["3/2", "2"]),
        ("exp(x)", ["-1", "2"]),
        ("(1 + t)*x", ["1/3", "2"]),
    ],
)
def test_lamperti_makes_the_noise_one(noise, points):
    model = SDE("2 - x", noise)
    changed, F = model.lamperti(), model.lamperti_map()
    assert changed.noise == 1
    assert all(agrees_with_ito(model, changed, F.expr, at) for at in points)
    assert F.verify()


def test_lamperti_between_zeros_that_a_parameter_places():
    changed, F = SDE(1, "x*(K - x)").lamperti(), SDE(1, "x*(K - x)").lamperti_map()
    assert agrees_with_ito(SDE(1, "x*(3 - x)"), changed.subs({"K": 3}), F.expr.subs("K", 3), "2")
    with pytest.raises(sj.SojournError, match="between 0 and K"):
        sj.evaluate(F, {"K": 3, "x": 4})


def test_known_models_map_to_one_another():
    assert models.bessel().transform("x^2", state="y") == SDE("delta", "2*sqrt(y)", state="y")
    assert models.geometric_brownian().transform("log(x)") == SDE("mu - sigma^2/2", "sigma")


def test_lamperti_keeps_the_exit_time():
    model = models.cir(1, 1, 0.5)
    lower, start, upper = (model.lamperti_map().expr.subs(x, point) for point in (0.25, 1, 4))
    changed = sj.Exit(model.lamperti(), lower, upper).mean_time()
    original = sj.Exit(model, 0.25, 4).mean_time()
    assert sj.evaluate(changed, {"x": start}) == pytest.approx(sj.evaluate(original, {"x": 1}))


def test_a_function_that_folds_the_line_needs_its_branch():
    with pytest.raises(sj.ModelError, match="not one to one"):
        SDE(1).transform("x^2")
    assert SDE(1).transform("x^2", inverse="-sqrt(x)").drift == 1 - 2 * sp.sqrt(x)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SDE(1).transform("x + sin(x)"), "Cannot solve"),
        (lambda: SDE(1).transform("exp(x)", inverse="x"), "does not undo"),
        (lambda: SDE(1).transform("|x|"), "local time"),
        (lambda: SDE(1).transform("t"), "does not depend"),
        (lambda: SDE("a").transform("2x", state="a"), "already in use"),
        (lambda: SDE(1, 0).lamperti(), "no noise"),
        (lambda: SDE(1, "2 + sin(x^2)").lamperti(), "Cannot solve"),
        (lambda: SDE([0, 0], state="x y").transform("x"), "scalar"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(sj.SojournError, match=cause):
        call()


def test_a_flat_point_of_a_bijection_is_reported():
    with pytest.warns(sj.RegimeWarning, match="flat at 0"):
        sj.SDE("-x").transform("x^3")
