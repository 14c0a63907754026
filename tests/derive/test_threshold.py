import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import sojourn as sj

x, a, b, y, z, L = sp.symbols("x a b y z L")
f, profile = sp.Function("f"), sp.Function("L")

MODELS = {
    "linear": lambda: sj.Threshold(sj.SDE("-x"), 1),
    "kink": lambda: sj.Threshold(sj.SDE("-sign(x)"), 1),
    "any noise and origin": lambda: sj.Threshold(
        sj.SDE("1 - x^3", "sqrt(1 + x^2)"), 1, origin=0.25
    ),
    "abstract": lambda: sj.Threshold(sj.SDE(f(x)), "b"),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_result_verifies(name):
    problem = MODELS[name]()
    count, time = problem.excursion_law(-1), problem.local_time_law(-1)
    results = [
        problem.mean_time(),
        problem.mean_excursions("a"),
        problem.mean_local_time("a"),
        problem.conditioned_drift(),
        problem.mean_final_passage(),
        problem.local_time_quadratic_variation("a"),
        *(count.pmf(), count.cdf(2), count.std()),
        *(time.pdf(), time.cdf(1), time.var()),
    ]
    for result in results:
        assert result.verify() and len(result.steps) > 3


def test_brownian_motion():
    brownian = sj.Threshold(sj.SDE(0), "b")
    assert brownian.mean_final_passage().expr == b**2 / 3
    assert brownian.conditioned() == sj.SDE("1/x")
    assert brownian.mean_excursions(0).expr == sp.oo
    assert brownian.mean_time().expr == sp.oo


@pytest.mark.parametrize("drift", ["-x", "-x^3", "sin(3x) - x", "-sign(x)"])
def test_a_symmetric_drift_makes_one_excursion_to_minus_b(drift):
    count = sj.Threshold(sj.SDE(drift), 1.5).mean_excursions(-1.5)
    assert sj.evaluate(count, {}) == pytest.approx(1, rel=1e-12)


def test_an_asymmetric_drift_does_not():
    assert sj.evaluate(sj.Threshold(sj.SDE("1/4 - x"), 1).mean_excursions(-1), {}) < 0.9


def test_an_abstract_drift_gives_the_general_formulas():
    general, particular = MODELS["abstract"](), sj.Threshold(sj.SDE("-x^3"), "b")
    for method, arguments, values in [
        ("mean_excursions", ["a"], {"a": -0.5, "b": 1}),
        ("mean_local_time", ["a"], {"a": 0.5, "b": 1}),
        ("mean_final_passage", [], {"b": 1}),
        ("conditioned_drift", [], {"x": 0.5}),
    ]:
        formula = getattr(general, method)(*arguments).expr.replace(f, lambda point: -(point**3))
        expected = sj.evaluate(getattr(particular, method)(*arguments), values)
        assert sj.evaluate(formula, values) == pytest.approx(expected, rel=1e-11)
    assert any(condition.has(sp.oo) for condition in general.mean_excursions("a").assumptions)


def test_the_riccati_equation_is_the_papers():
    drift = MODELS["abstract"]().conditioned_drift()
    assert sp.expand(drift.equation.rhs - (f(x).diff(x) - drift.unknown**2 + f(x) ** 2)) == 0
    assert drift.conditions[0] == sp.Eq(sp.Limit(x * drift.unknown, x, 0), 1, evaluate=False)


def test_tanaka_for_unit_noise_is_the_papers():
    problem = MODELS["abstract"]()
    assert problem.local_time_quadratic_variation("a").expr == 4 * sp.Integral(
        profile(y), (y, a, b)
    )
    space = problem.local_time_sde()
    assert space.noise == 2 * sp.sqrt(L)
    assert space.drift.subs({z: 1, b: 2}) == 2 - 2 * f(1) * L
    assert space.drift.subs({z: 3, b: 2}) == -2 * f(-1) * L


def test_the_space_sde_has_the_derived_moments_for_other_noise():
    """Its moment equations must be solved by the law that the Green's function gives."""
    problem = MODELS["any noise and origin"]()
    space, law = problem.local_time_sde(), problem.local_time_law("a")
    mean, square = law.mean().expr, law.var().expr + law.mean().expr ** 2
    for level in (-0.5, 0.6):
        moments = [1, *(sj.evaluate(m, {"a": level}) for m in (mean, square))]
        for power, moment in ((1, mean), (2, square)):
            rate = sp.Poly(space.generator(L**power).subs(z, 1 - sp.Rational(str(level))), L)
            expected = sum(float(c) * moments[n] for (n,), c in rate.terms())
            assert -sj.evaluate(moment.diff(a), {"a": level}) == pytest.approx(expected, rel=1e-9)


def test_mean_quadratic_variation_scales_with_the_noise():
    variation = sj.Threshold(sj.SDE(0, 2), 1).local_time_quadratic_variation(0)
    assert variation.expr == sp.Integral(profile(y), (y, 0, 1))
    assert sj.evaluate(variation, {}) == pytest.approx(1 / 4)  # l(a) = (1 - a)/2


@pytest.mark.parametrize("level", [-0.5, 0.5])
def test_laws_are_laws(level):
    problem = MODELS["any noise and origin"]()
    count, n = problem.excursion_law(level), np.arange(400)
    mass = sj.lambdify(["n"], count.pmf())(n)
    assert np.cumsum(mass) == pytest.approx(sj.lambdify(["n"], count.cdf())(n))
    mean, variance = (sj.evaluate(result, {}) for result in (count.mean(), count.var()))
    assert [mass.sum(), mass @ n, mass @ (n - mean) ** 2] == pytest.approx([1, mean, variance])

    time = problem.local_time_law(level)
    density, atom = sj.lambdify(["y"], time.pdf()), sj.evaluate(time.atom(), {})
    nodes, weights = np.polynomial.legendre.leggauss(120)
    points, weights = 30 * (nodes + 1), 30 * weights * density(30 * (nodes + 1))
    mean, deviation = (sj.evaluate(result, {}) for result in (time.mean(), time.std()))
    assert (atom > 0) == (level < 0.25)
    assert [atom + weights.sum(), weights @ points] == pytest.approx([1, mean])
    assert weights @ points**2 == pytest.approx(mean**2 + deviation**2)
    assert sj.evaluate(time.cdf(1), {}) == pytest.approx(atom + quad(density, 0, 1)[0])
    assert sj.evaluate(time.sf(1), {}) == pytest.approx(1 - sj.evaluate(time.cdf(1), {}))


@pytest.mark.parametrize("name", ["linear", "kink", "any noise and origin"])
def test_the_conditioned_model_can_be_derived_from(name):
    problem = MODELS[name]()
    again = sj.Exit(problem.conditioned(), problem.origin, problem.b).mean_time()
    expected = sj.evaluate(problem.mean_final_passage(), {})
    assert sj.evaluate(again, {"x": problem.origin}) == pytest.approx(expected, rel=1e-11)


def test_no_formula_stands_in_for_a_case_that_is_refused():
    problem, mu = sj.Threshold(sj.SDE("mu"), 1), sp.Symbol("mu")
    assert problem.mean_excursions(0.5).expr.subs(mu, 0) == 1
    assert problem.mean_excursions(0.5).expr.subs(mu, -1) is sp.nan
    again = sj.Exit(problem.conditioned(), 0, 1).mean_time()
    assert sj.evaluate(again, {"x": 0, "mu": 0}) == pytest.approx(1 / 3)
    with pytest.raises(sj.InputError, match="No case"):
        sj.evaluate(again, {"x": 0, "mu": -1})


def test_a_model_on_the_half_line():
    growth = sj.Threshold(sj.SDE("x", "x"), 2, origin=1)
    assert sj.evaluate(growth.mean_time(), {}) == pytest.approx(2 * math.log(2))


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: sj.Threshold(sj.SDE(-1), 1).mean_excursions(0.5), "may never reach"),
        (lambda: sj.Threshold(sj.SDE("x^3"), 1).local_time_sde(), "may never reach"),
        (lambda: sj.Threshold(sj.SDE(0, "x"), 2, origin=1).mean_final_passage(), "may never reach"),
        (
            lambda: sj.evaluate(sj.Threshold(sj.SDE("mu"), 1).mean_local_time(0), {"mu": -1}),
            "may never",
        ),
        (lambda: sj.Threshold(sj.SDE(0), -1), "not above the origin"),
        (lambda: sj.Threshold(sj.SDE("x", "x"), 1).mean_time(), "noise vanishes"),
        (lambda: sj.Threshold(sj.SDE(0), 1).mean_local_time(2), "outside the interval"),
        (lambda: sj.Threshold(sj.SDE(0), 1).excursion_law(0), "Infinitely many"),
        (lambda: sj.Threshold(sj.SDE(0), 1).excursion_law(0.5).pmf(0.5), "whole number"),
        (lambda: sj.Threshold(sj.SDE(0, "2 + sign(x)"), 1).local_time_sde(), "may jump"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(sj.SojournError, match=cause):
        attempt()
