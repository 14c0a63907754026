"""Generated functions over many parameter values, as users call them."""

import ctypes
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, special

import sojourn as sj
from codegen.functions import accelerator, output

MU = np.linspace(-2, 4, 1000)


@pytest.fixture(scope="module")
def well():
    function = sj.lambdify("x mu", sj.Exit(sj.SDE("mu*x - x^3"), "-inf", 1).mean_time())
    function(0, MU)
    return function


@pytest.fixture
def without_ladder(monkeypatch):
    def refuse(*_):
        raise AssertionError("a point was left to the ladder")

    monkeypatch.setattr(output, "Ladder", refuse)


def test_firing_rates_are_siegerts(without_ladder):
    mu, sigma = np.random.default_rng(0).uniform([5, 1], [35, 10], (2000, 2)).T
    time = sj.Exit(sj.SDE("mu - x", "sigma"), "-inf", 20).mean_time()
    rate = sj.lambdify("x mu sigma", 1 / time)(0, mu, sigma)
    for i in range(0, 2000, 50):
        limits = (mu[i] - 20) / sigma[i], mu[i] / sigma[i]
        area = integrate.quad(special.erfcx, *limits, epsabs=0, epsrel=1e-13)[0]
        assert rate[i] * np.sqrt(np.pi) * area == pytest.approx(1, rel=1e-12)


def test_a_value_depends_on_no_neighbour_thread_or_core(well, without_ladder, monkeypatch):
    values = well(0, MU)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda mu: well(x=0, mu=mu), MU.tolist())) == values.tolist()
    monkeypatch.setattr(accelerator, "cores", lambda: 1)
    assert pickle.loads(pickle.dumps(well))(0, MU[::-1]).tolist() == values[::-1].tolist()


def test_hard_points_of_a_sweep_keep_their_meaning(well):
    with pytest.warns(sj.AccuracyWarning, match="mu = 100 is too large"):
        values = well([1, 0, -10, np.nan, 0], [1, np.nan, 100, 1, 1])
    expected = [0, np.nan, np.inf, np.nan, 4.176053692183622]
    assert values == pytest.approx(expected, rel=1e-12, nan_ok=True)
    assert np.isnan(well(0, np.nan))
    for start in (2, np.linspace(0, 2, 1000)):
        with pytest.raises(sj.InputError, match="outside the interval"):
            well(start, 1.0)


def test_a_single_evaluation_loads_no_compiler():
    code = (
        "import sys, sojourn as sj; T = sj.Exit(sj.SDE('mu*x - x^3'), '-inf', 1).mean_time();"
        "f = sj.lambdify('x mu', T); f(0, 1); sj.evaluate(T, {'x': 0, 'mu': 2});"
        "assert 'llvmlite' not in sys.modules; f(0, range(20)); assert 'llvmlite' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_list_of_formulas_is_a_stack(without_ladder):
    exit = sj.Exit(sj.SDE("mu"), 0, 1)
    formulas = [exit.hit_probability().integral, exit.mean_time().integral, "2*x", 7]
    function, mu = sj.lambdify("x mu", formulas), np.linspace(0.5, 3, 300)
    hit = np.expm1(-mu / 2) / np.expm1(-2 * mu)
    expected = np.broadcast_arrays(hit, (hit - 0.25) / mu, 0.5, 7)
    assert function(0.25, mu) == pytest.approx(np.array(expected), rel=1e-12)
    assert function(0.25, 3).tolist() == function(0.25, mu)[:, -1].tolist()


def test_a_list_has_the_options_of_one_formula():
    function = pickle.loads(pickle.dumps(sj.lambdify("a", ("a/3", "exp(a)"), digits=20, log=True)))
    assert [str(value) for value in function(1)] == ["-1.0986122886681096914", "1.0"]
    with pytest.warns(sj.AccuracyWarning, match="Formula 2 at a = 1000 is too large"):
        assert sj.lambdify("a", ["a", "exp(a)"]).with_error([1000]).value.tolist() == [
            [1000],
            [np.inf],
        ]
    assert sj.evaluate(["a/4", "a*b"], {"a": 1, "b": 2}).tolist() == [0.25, 2]
    with pytest.raises(sj.InputError, match="depends on b"):
        sj.lambdify("a", ["a", "b"])
    with pytest.raises(sj.InputError, match="0 formulas"):
        sj.lambdify("a", [])


def test_low_level_callable_runs_without_python(well, without_ladder):
    nodes, weights = special.roots_legendre(30)
    area = integrate.quad(well.low_level_callable(), -1, 1, args=(2.0,))[0]
    assert area == pytest.approx(weights @ well(nodes, 2.0), rel=1e-12)


def test_low_level_callable_turns_to_the_ladder(well):
    def at(function, *values):
        own = function.low_level_callable()
        return own.function(len(values), (ctypes.c_double * len(values))(*values), own.user_data)

    assert at(sj.lambdify("x", "sin(x)/x"), 0) == 1
    assert at(sj.lambdify("x", "besselj(0, x)"), 1) == pytest.approx(special.j0(1))
    with pytest.warns(sj.AccuracyWarning, match="outside the interval"):
        assert np.isnan(at(well, 2, 1))
    with pytest.warns(sj.AccuracyWarning, match="No value is given for mu"):
        assert np.isnan(at(well, 0))
    with pytest.raises(sj.InputError, match="one double"):
        sj.lambdify("x", ["x"]).low_level_callable()
