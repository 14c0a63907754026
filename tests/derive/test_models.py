import inspect
import math

import pytest

import sojourn as sj
from sojourn import models


@pytest.mark.parametrize("name", models.__all__)
def test_parameters_are_named_as_the_keywords_are(name):
    build = getattr(models, name)
    keywords = inspect.signature(build).parameters
    symbolic = {key for key, keyword in keywords.items() if keyword.default == key}
    assert {symbol.name for symbol in build().parameters} == symbolic
    assert build(**dict.fromkeys(symbolic, 2)) == build().subs(dict.fromkeys(symbolic, 2))


def test_bessel_leaves_the_unit_ball_after_one_over_the_dimension():
    assert sj.evaluate(sj.Exit(models.bessel(5), 0, 1).mean_time(), {"x": 0.5}) == pytest.approx(
        0.15
    )


def test_wright_fisher_has_kimuras_fixation_probability():
    fixes = sj.Exit(models.wright_fisher(s=3), 0, 1).hit_probability()
    assert sj.evaluate(fixes, {"x": 0.1}) == pytest.approx(math.expm1(-0.6) / math.expm1(-6))


def test_wright_fisher_mutation_balances_at_u_over_u_plus_v():
    assert sj.evaluate(models.wright_fisher(0, u=1, v=3).mean(x0=1), {"t": 50}) == pytest.approx(
        0.25
    )


@pytest.mark.parametrize(
    "neuron", [models.leaky_integrate_and_fire, models.quadratic_integrate_and_fire]
)
def test_the_membrane_time_constant_only_scales_time(neuron):
    fast, slow = (
        sj.evaluate(sj.Exit(neuron(0.5, 1, tau), -1, 1).mean_time(), {"x": 0}) for tau in (1, 10)
    )
    assert slow == pytest.approx(10 * fast)
