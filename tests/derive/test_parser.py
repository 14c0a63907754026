from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from derive.text.expressions import as_expr, named_values

x, y, k, mu = sp.symbols("x y k mu")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x - x^3", x - x**3),
        ("2x", 2 * x),
        ("x³ − x⁻¹", x**3 - 1 / x),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2**-x", 2**-x),
        ("μx", mu * x),
        ("µ x₀", mu * sp.Symbol("x0")),
        ("abs(x) + |y|", abs(x) + abs(y)),
        ("ln(x)", sp.log(x)),
        ("-inf", -sp.oo),
        ("1e-3", sp.Rational(1, 1000)),
        (".1", sp.Rational(1, 10)),
        ("e^-x", sp.exp(-x)),
        ("√x × π", sp.sqrt(x) * sp.pi),
        ("x(1-x)^2", x * (1 - x) ** 2),
        ("k(mu - x)", k * (mu - x)),
        ("Piecewise((1, 0 < x <= 1), (x, True))", sp.Piecewise((1, (x > 0) & (x <= 1)), (x, True))),
        (
            "Piecewise((1, (x<0) | (x>1)), (0, True))",
            sp.Piecewise((1, (x < 0) | (x > 1)), (0, True)),
        ),
    ],
)
def test_reads_what_people_type(text, expected):
    assert sj.parse(text) == expected


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "S", "N", "E", "I", "Q", "zeta"])
def test_names_that_sympy_or_python_reserve_are_parameters(name):
    assert sj.parse(f"{name}*x") == sp.Symbol(name) * x


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a number"),
        ("x +", "expected a number"),
        ("(x", r"expected '\)'"),
        ("1 2", "expected an operator"),
        ("0,5", "expected an operator"),
        ("1/2x", "ambiguous"),
        ("sinn(x)", "Did you mean sin"),
        ("f(x)", "not a known function"),
        ("gamma(x)", "not a known function"),
        ("sin x", "is a function"),
        ("exp(1, 2)", "at most 1"),
        ("1/0", "undefined"),
        ("sqrt(-1)", "not real"),
        ("nan", "not a number"),
        ("x.real", "no meaning"),
        ("__import__('os')", "no meaning"),
        ("x" + "+x" * 2000, "too long"),
        ("(" * 40 + "x" + ")" * 40, "nested"),
        ("-" * 500 + "x", "nested"),
        ("tanh(" * 20 + "x" + ")" * 20, "nested"),
        ("9^9^9^9", "too large"),
        ("1e999999999", "too large"),
        ("(x^1000)^1000", "too large"),
        ("exp(exp(exp(10)))", "too large"),
        ("Gamma(1e9)", "too large"),
        ("exp(x + 1e9 log(9))", "too large"),
        ("12^0.123456789", "too large"),
    ],
)
def test_refuses_with_a_cause(text, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.parse(text)


@given(st.text(alphabet="x1.e+-*/^()|, ²μsinPiecw<&", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        assert isinstance(sj.parse(text), sp.Expr)
    except sj.InputError as error:
        assert "Cannot read" in str(error)


@given(st.lists(st.fractions(-9, 9, max_denominator=9), min_size=1, max_size=5))
def test_reads_back_what_sympy_prints(coefficients):
    expression = sum(
        sp.Rational(c) * sp.sin(x) ** n / (1 + y**2) for n, c in enumerate(coefficients)
    )
    assert sp.cancel(sj.parse(str(expression)) - expression) == 0


@pytest.mark.parametrize(
    "tenth", [0.1, "0.1", np.float64(0.1), Fraction(1, 10), Decimal("0.1"), sp.Float(0.1)]
)
def test_a_decimal_is_the_fraction_it_spells(tenth):
    assert as_expr(tenth) == sp.Rational(1, 10)


def test_missing_and_misspelt_names():
    with pytest.raises(sj.InputError, match="Did you mean sigma"):
        named_values({"sigam": 1}, ["sigma"], ["sigma"])
    with pytest.raises(sj.InputError, match="No value is given for sigma"):
        named_values({}, ["sigma"], ["sigma"])


def test_periodic_inputs():
    assert sj.evaluate("mod(t, 2) + floor(t) + ceil(t)", {"t": -0.5}) == 0.5
    with pytest.raises(sj.InputError, match="needs a period"):
        sj.parse("mod(t)")
