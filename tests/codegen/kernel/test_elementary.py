import numpy as np
import pytest

from codegen.kernel import elementary

SPECIAL = [0.0, np.inf, -np.inf, np.nan, 1e-310, -1.0, 1.0, 800.0, -800.0]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "tanh", "sinh", "cosh"])
def test_matches_numpy_over_the_whole_range(traced, name):
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.uniform(-700, 700, 3000), rng.normal(size=3000), SPECIAL])
    x = np.concatenate([x, 10 ** rng.uniform(-300, 300, 3000)])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    ours = traced(lambda _, x: getattr(elementary, name)(x))(x)
    np.testing.assert_allclose(ours, expected, rtol=3e-15)


@pytest.mark.parametrize(("index", "reference"), [(0, np.sin), (1, np.cos)])
def test_sine_and_cosine(traced, index, reference):
    x = np.random.default_rng(1).normal(size=(4, 2000)) * [[1e-8], [1], [100], [1e5]]
    function = traced(lambda _, x: elementary.sin_cos(x)[index])
    np.testing.assert_allclose(function(x), reference(x), rtol=1e-15, atol=1e-15)
    assert np.isnan(function([np.inf, np.nan, 1e20])).all()


def test_power_of_zero_and_of_negative_numbers(traced):
    power = traced(lambda program, x: elementary.power(x, program.number("p")))
    x = np.array([-2.5, -1, 0, 1e-5, 1, 7])
    for p in (0, 1, 2, 3, -2, 0.3, -1.7):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(power(x, {"p": p}), x ** float(p), rtol=2e-14)
