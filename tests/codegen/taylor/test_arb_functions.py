"""Special functions and matrices in Arb, against mpmath and plain decimals."""

from decimal import Decimal

import mpmath
import numpy as np
import pytest

from codegen.numbers.decimals import decimals
from codegen.special import by_arb

CALLS = [
    *((name, ()) for name in "sinh cosh erf erfc erfi ei si gamma digamma".split()),  # noqa: SIM905
    *((name, (1.25,)) for name in ("besseli", "besselk", "besselj", "bessely", "pcfd")),
    ("pcfd", (-7.5,)),
    ("hyperu", (0.75, 2.5)),
]


@pytest.mark.parametrize(("name", "parameters"), CALLS)
def test_functions_agree_with_mpmath(name, parameters):
    mp = mpmath.MPContext()
    mp.dps = 60
    for point in (0.375, 7.25, -2.5):
        numbers = tuple(map(mp.mpf, (*parameters, point)))
        found, exact = by_arb.value((name,), mp, numbers), getattr(mp, name)(*numbers)
        assert (found is None and point < 0) or abs(found / exact - 1) < 1e-58


@pytest.mark.parametrize(
    ("above", "below"), [((), (1.5,)), ((0.25,), (1.5,)), ((1, 1), (1.5, 2)), ((0.5, 1), (2.75,))]
)
def test_hypergeometric_functions_agree_with_mpmath(above, below):
    mp = mpmath.MPContext()
    mp.dps = 60
    for point in (0.375, -30):
        numbers = tuple(map(mp.mpf, (*above, *below, point)))
        found = by_arb.value(("hyper", len(above)), mp, numbers)
        assert abs(found / mp.hyper(above, below, point) - 1) < 1e-58


def test_decimals_keep_the_rules_for_infinities():
    A = decimals(40, 30)
    with A.active():
        x = A.array([-np.inf, -1e30, 0, 1e30, np.inf, np.nan])
        np.testing.assert_array_equal(A.floats(A.exp(x)), [0, 0, 1, np.inf, np.inf, np.nan])
        assert A.floats(A.log(x[2:5:2])).tolist() == [-np.inf, np.inf]
        powers = A.power(A.array([0, 0, -2, -2, np.inf]), A.array([0, -1, 3, 0.5, -1]))
        np.testing.assert_array_equal(A.floats(powers), [1, np.inf, -8, np.nan, 0])
        vast = Decimal("-1.5e15")
        assert abs(A.exp(A.full(1, vast))[0] / vast.exp() - 1) <= 4 * A.unit


def test_long_matrices_multiply_rows_of_any_scale():
    A, random = decimals(50, 40), np.random.default_rng(3)
    with A.active():
        matrix, rows = (A.array(random.normal(size=shape)) / 7 for shape in ((6, 4), (3, 6)))
        rows[1] *= Decimal("1e-5000")
        rows[2, 0] = A.inf
        product = rows @ A.matrix(matrix)
        errors = abs(product[:2] - rows[:2] @ matrix).max(axis=1) / abs(rows[:2]).max(axis=1)
        assert errors.max() < 10 * A.unit
        assert not A.finite(product[2]).any()
