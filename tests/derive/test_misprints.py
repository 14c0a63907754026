"""Each misprint that docs/paper.md lists: the printed form fails, and the derived one holds.

Equation numbers are those of Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), as in that page.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize, special
from sympy import oo

import sojourn as sj
from sojourn import SDE, Exit, Pitchfork, Threshold, t, x

MU, EPS = 0.01, 1e-4
SMALL = Pitchfork(MU, EPS)


def quad(function, lower, upper):
    return integrate.quad(function, lower, upper, epsabs=0, epsrel=1e-10)[0]


def gaussian(lower, upper):
    return quad(lambda s: math.exp(-MU * s**2), lower, upper)


def w(time):
    return EPS * (math.pi / MU) ** 0.25 * math.exp(MU * time**2 / 2)


def test_initial_conditions_are_forgotten_only_if_two_mu_log_eps_is_below_one():
    def memory(mu_log_eps):
        problem = Pitchfork(MU, sp.exp(-sp.nsimplify(mu_log_eps / MU)))
        mean, variance = (
            sj.evaluate(r, {"t": 0}) for r in (problem.linear_mean(x0=1), problem.linear_variance())
        )
        return mean / math.sqrt(variance)

    assert memory(0.75) > 1e6
    assert memory(0.25) < 1e-6


def test_22_needs_the_size_of_x():
    printed = special.erf(-EPS / EPS / math.sqrt(2 * gaussian(0, math.inf)))
    ours = sj.evaluate(SMALL.no_further_zero(), {"x": -EPS, "t": 0})
    assert printed < 0 < ours == pytest.approx(-printed)


def test_23_has_its_ratio_upside_down():
    def printed(time):
        return 2 / math.pi * math.atan(math.sqrt(gaussian(time, math.inf) / gaussian(-100, time)))

    def density_24(time):
        both = gaussian(-100, time) * gaussian(time, math.inf)
        return math.exp(-MU * time**2) / (math.pi * math.sqrt(both))

    H1, mass = sj.lambdify(["t"], SMALL.last_zero_cdf("small_noise")), quad(density_24, -5, 10)
    assert H1(10) - H1(-5) == pytest.approx(mass)
    assert printed(10) - printed(-5) == pytest.approx(-mass)


def test_23_has_half_the_prefactor_in_its_middle_line():
    ratio = math.sqrt(gaussian(-100, 5) / gaussian(5, math.inf))
    printed = quad(lambda u: math.exp(-(u**2)) * math.erf(u * ratio), 0, math.inf) / math.sqrt(
        math.pi
    )
    ours = sj.evaluate(SMALL.last_zero_cdf("small_noise"), {"t": 5})
    assert ours == pytest.approx(2 / math.pi * math.atan(ratio))
    assert printed == pytest.approx(ours / 2)


def test_near_the_bifurcation_the_path_is_larger_than_eps():
    for mu in (1e-4, 1e-8):
        size = math.sqrt(sj.evaluate(Pitchfork(mu, EPS).linear_variance(), {"t": 0}))
        assert size > 9 * EPS
        assert size == pytest.approx(EPS * (math.pi / (4 * mu)) ** 0.25)


def test_26_has_the_wrong_sign_in_its_exponent():
    ours, s = Pitchfork(1).deterministic_solution(x1=2, t1=0), sp.Symbol("s")
    bracket = sp.Rational(1, 4) + 2 * sp.integrate(sp.exp(s**2), (s, 0, t))
    for exponent, holds in ((sp.S.Half, False), (-sp.S.Half, True)):
        assert bool(replace(ours, expr=sp.exp(t**2 / 2) * bracket**exponent).verify()) is holds
    assert ours.verify()


def test_27_is_the_limit_of_the_standard_deviation():
    variance = sj.evaluate(SMALL.linear_variance(), {"t": 40})
    assert sj.evaluate(SMALL.late_spread(), {"t": 40}) == pytest.approx(w(40))
    assert math.sqrt(variance) == pytest.approx(w(40))
    assert variance != pytest.approx(w(40), rel=0.1)


def test_29_is_not_normalised():
    def printed(x):
        room = 1 - x**2 / (MU * 35)
        return (
            math.sqrt(2 / math.pi)
            * w(35)
            * math.exp(-(x**2) / (2 * w(35) ** 2 * room))
            * room**-1.5
        )

    branch, ours = math.sqrt(MU * 35), sj.lambdify(["x", "t"], SMALL.late_density())
    assert quad(lambda x: ours(x, 35), -branch, branch) == pytest.approx(1)
    assert quad(printed, -branch, branch) == pytest.approx(2 * w(35) ** 2)
    assert 2 * w(35) ** 2 < 0.1


def test_30_has_the_wrong_sign_in_its_last_term():
    def root(sign):
        right = 2 * MU * abs(math.log(EPS)) + sign * MU / 2 * math.log(math.pi / MU)
        return optimize.brentq(lambda g: g**2 - MU * math.log(g / 3) - right, 0.1, 1) / MU

    ours = sj.evaluate(SMALL.bimodal_time())
    assert ours == pytest.approx(36.6657770232758, rel=1e-13)
    assert ours == pytest.approx(root(-1))
    assert w(ours) ** 2 == pytest.approx(MU * ours / 3)
    assert w(root(+1)) ** 2 > 100 * MU * root(+1) / 3


def test_34_does_not_tend_to_one():
    ours = Pitchfork().last_zero_cdf("large_noise")
    assert ours.verify()
    assert not replace(ours, expr=sp.sqrt(2) / sp.pi * ours.expr).verify()
    assert sj.evaluate(ours, {"mu": MU, "eps": 0.3, "t": 1000}) == 1


def test_34_is_not_a_lower_bound_and_23_is_an_upper_one():
    problem, paths = Pitchfork(MU, 0.3), 4000
    last = sj.simulate_last_zero(problem.sde, 0, problem.t_span, dt=0.05, paths=paths, seed=1).time
    H2 = sj.evaluate(problem.last_zero_cdf("large_noise"), {"t": 20})
    assert np.mean(last < 20) < H2 - 4 * math.sqrt(H2 * (1 - H2) / paths)
    with pytest.warns(sj.RegimeWarning):
        assert np.mean(last < 20) < sj.evaluate(problem.last_zero_cdf("small_noise"), {"t": 20})


def test_36_needs_more_than_eps_above_sqrt_mu():
    eps = 1.4 * math.sqrt(MU)
    assert math.log(math.sqrt(2) * eps**2 / (math.pi * MU)) < 0
    with pytest.raises(sj.ModelError, match="no g"):
        Pitchfork(MU, eps).freezing_point()
    assert sj.evaluate(Pitchfork(MU, 0.3).freezing_point()) > 0.3


def test_the_mean_last_zero_falls_with_mu():
    means = sj.lambdify(["mu"], Pitchfork("mu", 0.3).mean_last_zero())([1e-4, 1e-3, 1e-2])
    assert np.all(np.diff(means) < 0)
    assert means[-1] == pytest.approx(58.542, rel=0.04)  # the exact law


def test_section_4_needs_the_threshold_to_be_certain():
    printed = 2 * quad(lambda y: math.exp(2 * y), 0, 1)  # 2 S(b), for the drift -1
    whole_line = 1  # the mean local time at 0 with no threshold: 1/|drift|
    ours = sj.evaluate(Exit(SDE(-1), -oo, 1).mean_local_time(0), {"x": 0})
    assert ours == pytest.approx(1 - math.exp(-2))
    assert ours < whole_line < printed
    with pytest.raises(sj.ModelError):
        Threshold(SDE(-1), 1).mean_local_time(0)


def test_49_needs_its_delta_at_x_equal_to_a():
    ours = Exit(SDE(0), -1, 1).mean_local_time("1/2")
    printed = ours.equation.replace(sp.DiracDelta, lambda *_: sp.DiracDelta(sp.S.Half))
    assert ours.verify()
    assert not replace(ours, equation=printed).verify()
    assert sj.evaluate(ours, {"x": 0}) == pytest.approx(0.5)  # 2(x - c)(b - a)/(b - c)


def test_52_is_not_normalised():
    law = Threshold(SDE(0), 3).local_time_law(1)
    mean, ours = sj.evaluate(law.mean()), sj.lambdify(["y"], law.pdf())
    assert quad(ours, 0, math.inf) == pytest.approx(1)
    assert quad(lambda y: mean**-0.5 * math.exp(-y / mean), 0, math.inf) == pytest.approx(2)


def test_62_counts_the_noise_twice():
    """T(X) + t is a martingale. The printed formula leads to eps⁴ T''/2 = -1."""
    model = SDE(0, 2)
    assert model.is_local_martingale(Exit(model, 0, 1).mean_time().expr + t)
    assert not model.is_local_martingale(x * (1 - x) / 2**4 + t)


def test_64_gives_the_time_to_leave_and_not_to_reach_b():
    model = SDE("-x")
    solution_of_64, time_to_b = (Exit(model, a, 1).mean_time() for a in (-1, -oo))
    assert solution_of_64.verify()
    assert sj.evaluate(solution_of_64, {"x": -1}) == 0 < 1 < sj.evaluate(time_to_b, {"x": -1})


def test_65_has_cases_on_a():
    """Paths start at x = 0, so the printed cases would always choose the first line."""
    mean = sj.lambdify(["a"], Threshold(SDE("-x"), 1).mean_local_time("a"))
    for a, source in ((0.5, 1), (-0.5, 0)):
        slope = (mean(a + 1e-5) - mean(a - 1e-5)) / 2e-5
        assert slope == pytest.approx(2 * (-a * mean(a) - source))
    assert slope != pytest.approx(2 * (-a * mean(a) - 1), rel=0.1)


def test_70_has_the_wrong_sign_on_z():
    """With drift 1, the mean of Z_a is the mean time spent above a."""
    a, problem = 0.25, Exit(SDE(1), -oo, 1)
    L = sj.evaluate(problem.mean_local_time(a), {"x": 0})
    Z = sj.evaluate(problem.mean_cost(SDE(1).ito(f"max(x, {a})").noise), {"x": 0})
    assert pytest.approx(L) == 2 * (1 - a) - 2 * Z
    assert 2 * Z + 2 * (1 - a) > 2 * L
