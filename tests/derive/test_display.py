"""Formulas that could be printed: short closed forms, named parts, and steps to paste."""

import shutil
import subprocess

import pytest
import sympy as sp

import sojourn as sj
from derive.text.paper import paragraph


def E(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


@pytest.mark.parametrize(
    ("make", "has", "values", "right"),
    [
        (
            lambda: E("v", 1, "-L", "L").time_variance(),
            sp.functions.elementary.hyperbolic.HyperbolicFunction,
            {"x": 0, "v": 1, "L": 1},
            sp.tanh(1) - sp.cosh(1) ** -2,
        ),
        (lambda: E(0, 1, -1, 1).laplace_transform("s"), sp.cosh, {"x": 0, "s": 2}, 1 / sp.cosh(2)),
        (
            lambda: E("1/x", 1, 0, 1).laplace_transform("s"),
            sp.sinh,
            {"x": 0.5, "s": 2},
            2 * sp.sinh(1) / sp.sinh(2),
        ),
        (
            lambda: E("1/(2x)", 1, 0, 1).laplace_transform("s"),
            sp.besseli,
            {"x": 0.5, "s": 2},
            sp.besseli(0, 1) / sp.besseli(0, 2),
        ),
        (
            lambda: E(0, 1, 0, "inf").cost_transform("x/2"),
            sp.airyai,
            {"x": 1},
            sp.airyai(1) / sp.airyai(0),
        ),
    ],
)
def test_closed_forms_use_the_functions_of_the_books(make, has, values, right):
    formula = make()
    assert sp.S(formula).has(has)
    assert not sp.S(formula).has(sp.Integral) and sp.count_ops(sp.S(formula)) < 100
    assert sj.evaluate(formula, values) == pytest.approx(float(right), rel=1e-12)


def test_a_long_formula_names_its_parts():
    h = E("x - x^3", 1, -1, 1.5).hit_probability()
    assert repr(h).splitlines() == [
        "h(x) = S(-1, x)/S(-1, 3/2),",
        "where S(p, q) = ∫ exp(y⁴/2 - y²) dy from p to q",
    ]
    assert "where" in h.latex() and h.expr.has(sp.Integral)


def test_an_abstract_potential_gives_the_formula_of_the_books():
    U = sp.Function("U")
    h = E(-U(sj.x).diff(sj.x), 1, 0, 1).hit_probability()
    assert "exp(2*U(" in repr(h) and "Derivative" not in repr(h)


def test_no_step_integrates_one():
    steps = repr(E(0, 1, 0, 1).mean_time().steps)
    assert "Integral(1," not in steps and "∫ 1 d" not in steps


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs LaTeX")
def test_the_steps_compile(tmp_path):
    steps = E("a*x - x^3", "sigma", -1, "b").mean_time().steps
    (tmp_path / "steps.tex").write_text(steps.latex(standalone=True), encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "steps.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-500:]


def test_the_arguments_of_a_beta_function_are_typeset():
    density = sj.models.wright_fisher(0, "mu", "nu").stationary_density(0, 1)
    assert r"\operatorname{B}\left(2 \mu, 2 \nu\right)" in density.latex()


def test_a_long_formula_names_its_recurring_parts_and_stays_equal():
    model = sj.SDE(1, "Piecewise((2, x < 0), (3, x < 1), (1, True))")
    result = sj.Exit(model, -2, 3).laplace_transform("s")
    written = paragraph(result.unknown, result.expr)
    assert len(written.text()) < len(str(result.expr)) / 2
    formula = written.cases[0][0]
    for _ in written.definitions:
        formula = formula.xreplace({name: meaning for name, meaning, _ in written.definitions})
    for start in (-1, 0.5, 2):
        at = {"x": start, "s": 1}
        assert sj.evaluate(formula, at) == pytest.approx(sj.evaluate(result, at), rel=1e-12)
