import mpmath
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy import cos, erf, erfi, exp, log, oo, sign, sin, sqrt, tanh

from derive.symbolic.algebra import Undecided
from derive.symbolic.asymptotics import limit, tail
from derive.symbolic.cases import Cases, by_cases, explore
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative, definite, integrator

x, k = sp.symbols("x k", real=True)
HALF = sp.S.Half


@pytest.mark.parametrize(
    "integrand",
    [
        x - x**3,
        x**2 * exp(x - x**2),
        exp(x**2) * (1 + erf(x)),
        exp(-(x**2)) * erfi(x),
        exp(x**2) / erfi(x),
        1 / (x * (1 - x)),
        x * log(1 - x),
        sqrt(x) * log(x),
        sqrt(x) * exp(-x),
        exp(x) / x**2,
        exp(2 * abs(x - HALF)),
        x * sign(x - HALF),
        sp.Max(x, HALF),
        x * sin(2 * x),
        sin(x) ** 2,
        exp(x) * cos(x),
        sin(x) / (2 + cos(x)),
        tanh(3 * x),
        sp.cosh(x) ** 2 * tanh(x),
        1 / (1 + exp(-x)),
        1 / (1 + x**2) ** 2,
        1 / sqrt(x * (1 - x)),
        x / sqrt(1 + x),
    ],
    ids=str,
)
def test_rules_agree_with_quadrature(integrand):
    found = definite(integrand, x, sp.Rational(1, 5), sp.Rational(4, 5))
    assert not found.has(sp.Integral, sp.I)
    expected = mpmath.quad(sp.lambdify(x, integrand, "mpmath"), [0.2, 0.5, 0.8])
    assert float(found) == pytest.approx(float(expected), rel=1e-11)


@pytest.mark.parametrize("integrand", [exp(x**4), exp(cos(x)), (x + 1) ** 900 * sin(x)], ids=str)
def test_gives_up(integrand):
    assert antiderivative(integrand, x) is None


def test_a_wrong_rule_is_caught(monkeypatch):
    monkeypatch.setattr(integrator, "RULES", (lambda f, x, search: f,))
    assert antiderivative(exp(x), x) == exp(x)
    assert antiderivative(sin(x), x) is None


def test_no_closed_form_across_a_pole():
    assert definite(1 / x**2, x, -1, 1).has(sp.Integral)


def test_degenerate_parameters_get_their_own_case():
    positive = sp.Symbol("x", positive=True)
    leaves = explore(lambda cases: antiderivative(cases.apply(positive**k), positive, cases), ())
    found = by_cases(list(leaves))
    assert found.subs(k, -1) == log(positive)
    assert found.subs(k, 2) == positive**3 / 3


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=4), st.integers(-2, 2))
def test_polynomial_times_exponential(coefficients, rate):
    integrand = sum(c * x**n for n, c in enumerate(coefficients)) * exp(rate * x)
    assert sp.expand(antiderivative(sp.S(integrand), x).diff(x) - integrand) == 0


@pytest.mark.parametrize(
    ("expression", "end", "inward", "expected"),
    [
        (x * log(x), 0, 1, 0),
        ((1 - exp(-2 * x)) / x, 0, 1, 2),
        ((x - sin(x)) / x**3, 0, 1, sp.Rational(1, 6)),
        (x * exp(x**2) * (1 + erf(x)), -oo, 1, -1 / sqrt(sp.pi)),
        (sqrt(x**2 + x) - x, oo, -1, HALF),
        (x + 2 * sin(x), -oo, 1, -oo),
        (sign(x), 0, -1, -1),
    ],
    ids=str,
)
def test_limits(expression, end, inward, expected):
    assert limit(expression, x, sp.S(end), inward, Cases()) == expected


def test_an_oscillation_has_no_limit():
    with pytest.raises(Undecided):
        limit(sin(x), x, oo, -1, Cases())


@pytest.mark.parametrize(
    ("integrand", "expected"),
    [
        (1 / x, 1),
        (-1 / sqrt(x), -1),
        (1 / (x * log(x) ** 2), 0),
        (exp(2 * cos(x)), 1),
        (exp(2 * cos(x) - x / 100), 0),
        (exp(x * sign(sin(x)) - x**2), 0),
        (x**100 * exp(-sqrt(x)), 0),
    ],
    ids=str,
)
def test_convergence_at_infinity(integrand, expected):
    assert tail(integrand, x, oo, -1, Cases()) == expected


def test_is_zero_proves_identities_and_nothing_else():
    assert is_zero(sp.cosh(x) ** 2 - sp.sinh(x) ** 2 - 1)
    assert is_zero(x ** (k + 1) / x - x**k)
    assert not is_zero(sqrt(x**2) - x)
    assert not is_zero(exp(x) * exp(k) - exp(x * k))
