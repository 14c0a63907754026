import math

import numpy as np
import pytest
import sympy as sp
from scipy import special

import sojourn as sj
from codegen.kernel.formulas import Formulas, on_lanes
from codegen.kernel.tables import look_up, tabulate

x, t = sj.x, sj.t


@pytest.mark.parametrize(
    "expression",
    [
        x - x**3 / 3 + 2 / x**2 - sp.Abs(x) ** sp.Rational(3, 2),
        sp.exp(-(x**2)) * sp.sin(3 * x) + sp.tanh(x) / sp.cosh(x) + 2**x + sp.cot(x),
        sp.atan(x) + sp.asinh(x) + sp.log(1 + x**2) + sp.Abs(x) ** sp.pi,
        sp.sign(x) + sp.Heaviside(x - 1) + sp.Max(x, 1) * sp.Min(x, 0) + sp.floor(x) + sp.Mod(x, 2),
        sp.Piecewise((x, (x > -1) & (x <= 1)), (2, (x < -2) | (x > 2)), (-x, True)),
    ],
)
def test_vector_code_agrees_with_sympy(traced, expression):
    formulas = Formulas([x])
    shape = formulas.shape(expression)
    numbers = {f"number.{i}": float(number) for i, number in enumerate(formulas.numbers)}
    points = np.linspace(-3.1, 3.3, 20)
    ours = traced(lambda program, x: on_lanes(shape, program, [x]))(points, numbers)
    np.testing.assert_allclose(ours, [float(expression.subs(x, p)) for p in points], rtol=1e-12)


def test_models_that_differ_in_numbers_and_names_share_a_shape():
    def shape(text):
        return Formulas([x, t]).shape(sj.parse(text))

    assert shape("-x") == shape("x") == shape("-theta*x/2")
    assert shape("x - x^3") == shape("a*x + sqrt(2)*x^3") != shape("x - x^2")


def test_a_hostile_name_is_only_a_name():
    name = sp.Symbol('"); call void @abort()\nimport os')
    sample = sj.simulate(sj.SDE(name, 0), 0, (0, 1), params={name: 3}, dt=0.5, paths=1)
    assert sample.final == pytest.approx([3])


@pytest.mark.parametrize(
    ("function", "interval", "points"),
    [
        (lambda x: 1 / special.erf(x), (0, 2), np.geomspace(1e-10, 2, 300)),
        (lambda x: special.k0e(x - 1), (1, math.inf), 1 + np.geomspace(1e-4, 1e3, 300)),
        (lambda x: special.erfcx(-x), (-math.inf, 1), 1 - np.geomspace(1e-9, 1e3, 300)),
        (lambda x: 2 + special.j0(x), (-math.inf, math.inf), np.linspace(-200, 200, 999)),
    ],
)
def test_tables_are_accurate_up_to_singular_ends(traced, function, interval, points):
    table = traced(lambda program, x: look_up(program, "table", x))
    inputs = tabulate("table", function, interval, 0.0, 1.0)
    np.testing.assert_allclose(table(points, inputs), function(points), rtol=1e-7)


def test_a_table_gives_nan_where_the_function_overflows(traced):
    table = traced(lambda program, x: look_up(program, "table", x))
    inputs = tabulate("table", special.erfi, (-math.inf, math.inf), 0.0, 1.0)
    assert np.isnan(table([-50, 50, 1e300, np.inf, np.nan], inputs)).all()
