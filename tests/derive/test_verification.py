from dataclasses import replace

import pytest
import sympy as sp
from sympy import oo

import sojourn as sj

x, mu = sp.symbols("x mu")


def exit_of(drift, lower, upper, **options):
    return sj.Exit(sj.SDE(drift), lower, upper, **options)


RESULTS = {
    "closed": lambda: exit_of("-x", -oo, 1).mean_time(),
    "integrals": lambda: exit_of("x - x^3", -1, 1).mean_time(),
    "reflecting": lambda: exit_of("sin(x)", -1, 1, reflecting="lower").mean_time(),
    "kink": lambda: exit_of("-sign(x)", -oo, 1).mean_time(),
    "delta": lambda: exit_of("-x^3", -1, 1).mean_local_time(0),
    "cases": lambda: exit_of("mu", -1, 1).hit_probability(),
    "transform": lambda: exit_of("-x^3", -oo, 1).laplace_transform(1),
    "excursions": lambda: sj.Threshold(sj.SDE("-x"), 1).mean_excursions("x"),
    "riccati": lambda: sj.Threshold(sj.SDE("-x^3"), 1).conditioned_drift(),
    "at a level": lambda: sj.Threshold(sj.SDE("-x^3"), 1).mean_local_time(0.5),
    "density": lambda: sj.SDE("-x").stationary_density(),
}


@pytest.mark.parametrize("name", RESULTS)
def test_right_passes_and_wrong_fails(name):
    result = RESULTS[name]()
    assert result.verify()
    for wrong in (result.expr * sp.Rational(1001, 1000), result.expr + sp.Rational(1, 10**9), oo):
        assert not replace(result, expr=wrong).verify()


def test_a_solution_that_is_not_the_least_fails():
    T = RESULTS["closed"]()
    outcome = replace(T, expr=T.expr + sp.erfi(x) - sp.erfi(1)).verify()
    assert not outcome and "Limit" in outcome.reason


def test_a_kink_that_solves_the_equation_on_both_sides_fails():
    T = exit_of(0, -1, 1).mean_time()
    assert "join up" in replace(T, expr=T.expr + 1 - abs(x)).verify().reason


def test_an_error_in_a_degenerate_case_alone_fails():
    h = RESULTS["cases"]()
    wrong = sp.Piecewise((h.expr.args[0].expr, sp.Ne(mu, 0)), ((x + 1) ** 2 / 4, True))
    assert not replace(h, expr=wrong).verify()


def test_an_infinite_mean_is_verified_by_divergence():
    T = exit_of(0, -oo, 1).mean_time()
    assert T.expr == oo and T.verify()
    assert not replace(T, expr=x * (1 - x)).verify()


def test_says_how_it_was_proved():
    assert RESULTS["integrals"]().verify().method == "symbolic"
    assert exit_of("-x", -oo, 1).laplace_transform(1).verify().method == "numerical"
