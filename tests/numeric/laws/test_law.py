"""What a law says about the paths that it does not cover."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj


@pytest.fixture(scope="module")
def short(passage):
    return passage(0, 1, -1, 1, 0, 1)


@pytest.fixture(scope="module")
def upper(passage):
    return passage(0, 1, 0, 1, 0.25, 10, side="upper")


def test_mass_beyond_is_stated(short):
    n = 2 * np.arange(20) + 1
    survival = np.sum(4 / np.pi * (-1) ** (n // 2) / n * np.exp(-((n * np.pi) ** 2) / 8))
    assert (short.beyond, short.sf(1), 1 - short.mass) == pytest.approx([survival] * 3, abs=1e-10)
    assert f"still running {survival:.6g}" in " ".join(repr(short).split())
    assert "mean, given by t = 1" in short._repr_html_()


@pytest.mark.parametrize("name", ["mean", "std", "var"])
def test_a_truncated_moment_warns_unless_asked_for(short, name):
    with pytest.warns(sj.AccuracyWarning, match="still running.*truncated=True"):
        value = getattr(short, name)()
    assert getattr(short, name)(truncated=True) == value


def test_a_few_slow_paths_are_enough_to_warn(passage):
    """One path in ten million falls in a deep well, and those make most of the mean."""
    law = passage("-x", 1, "-inf", 5, "5 - 1e-8", 1)
    assert law.beyond < 1e-6
    with pytest.warns(sj.AccuracyWarning, match="still running"):
        law.mean()


def test_nothing_is_invented_past_t_max(short):
    for method in (short.pdf, short.cdf, short.sf):
        with pytest.warns(sj.AccuracyWarning, match="Raise t_max"):
            assert np.isnan(method([0.5, 2])).tolist() == [False, True]
    with pytest.warns(sj.AccuracyWarning, match="Raise t_max"):
        assert np.isnan(short.ppf(0.9))


def test_one_side(upper):
    assert (upper.cdf(np.inf), upper.sf(np.inf), upper.pdf(99)) == pytest.approx((0.25, 0.75, 0))
    assert upper.mean() == pytest.approx((1 - 0.25**2) / 3)
    assert upper.ppf(0.3) == np.inf


def test_no_moment_of_an_event_that_does_not_happen(passage):
    with pytest.raises(sj.ModelError, match="does not happen"):
        passage(0, 1, -1, 1, 0, 1e-3).mean()


@given(st.floats(1e-6, 0.249))
def test_ppf_inverts_cdf(upper, q):
    assert upper.cdf(upper.ppf(q)) == pytest.approx(q, abs=1e-13)


def test_shapes_and_odd_arguments(upper):
    assert isinstance(upper.cdf(1), float)
    assert upper.pdf(np.ones((2, 3))).shape == upper.ppf(np.full((2, 3), 0.1)).shape == (2, 3)
    assert upper.cdf([]).shape == (0,)
    assert (upper.pdf(-1), upper.cdf(-np.inf), upper.sf(-1)) == (0, 0, 1)
    assert np.isnan([upper.cdf(np.nan), upper.ppf(np.nan)]).all()
    assert upper.cdf("1/2") == upper.cdf(0.5)
    for call in (lambda: upper.ppf(2), lambda: upper.cdf("soon"), lambda: upper.moment(0.5)):
        with pytest.raises(sj.InputError):
            call()


def test_a_law_pickles(upper):
    assert pickle.loads(pickle.dumps(upper)).cdf(0.3) == upper.cdf(0.3)
