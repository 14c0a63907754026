"""Inputs that are brief beside the span, against the solution of the linear equation."""

import math

import numpy as np
import pytest
import sympy as sp

import sojourn as sj

TAU = 20
t, x = sp.symbols("t x")


def box(height, start, stop, at):
    return height * TAU * (math.exp((stop - at) / TAU) - math.exp((start - at) / TAU))


# The input, a time, and the integral up to it of the input times exp((t - time)/TAU).
INPUTS = {
    "pulse": ("Piecewise((10, (t > 100) & (t < 100.5)), (0, True))", 110, box(10, 100, 100.5, 110)),
    "read as it ends": ("Heaviside(t)*Heaviside(0.2 - t)", 0.2, box(1, 0, 0.2, 0.2)),
    "step": ("Heaviside(t - 100)", 102, box(1, 100, 102, 102)),
    "synapse, which overflows before it starts": (
        "Heaviside(t - 900)*exp(-2*(t - 900))",
        920,
        math.exp(-1) / (2 - 1 / TAU),
    ),
    "Gaussian": ("exp(-1000*(t - 100)^2)", 120, math.exp(-1) * math.sqrt(math.pi / 1000)),
    "at the start": ("t*exp(-100*t)", 20, math.exp(-1) / (100 - 1 / TAU) ** 2),
    "train": (
        sp.Piecewise((10, sp.Mod(t, 100) < sp.Rational(1, 1000)), (0, True)),
        310,
        sum(box(10, start, start + 0.001, 310) for start in (0, 100, 200, 300)),
    ),
}


@pytest.mark.parametrize("is_system", [False, True], ids=["scalar", "system"])
@pytest.mark.parametrize("name", INPUTS)
def test_a_brief_input_has_its_full_effect(name, is_system):
    given, at, exact = INPUTS[name]
    drift = sj.SDE(given).drift.subs(t, sj.t) - sj.x / TAU
    sde = (
        sj.SDE([drift, "x - y"], [[1e-10], [0]], state=["x", "y"])
        if is_system
        else sj.SDE(drift, 1e-10)
    )
    sample = sj.simulate(sde, [0, 0] if is_system else 0, (0, 1000), save_at=[at], paths=1, seed=1)
    assert sample.x.flat[0] == pytest.approx(exact, rel=1e-3)


def test_fixed_steps_land_on_a_pulse_shorter_than_they_are():
    sde = sj.SDE("100*Heaviside(t - 1.03)*Heaviside(1.04 - t)", 1e-10)
    final = sj.simulate(sde, 0, (0, 5), dt=0.1, paths=1, seed=1).final
    assert final == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("t_max", [1000, None])
def test_a_pulse_drives_exits_as_the_forward_equation_says(t_max):
    """Within 4 standard errors; a pulse 5% weaker is beyond them."""
    neuron = sj.Exit(sj.SDE("-x/20 + c*Heaviside(t - 100)*Heaviside(100.5 - t)"), "-inf", 10)
    sample = sj.simulate_exit(neuron, 0, t_max=t_max, params={"c": 12}, paths=30_000, seed=1)
    early = np.mean(sample.time < 125)
    stderr = math.sqrt(early * (1 - early) / sample.paths)
    right, weaker = (sj.passage_law(neuron, 0, 125, params={"c": c}).mass for c in (12, 11.4))
    assert abs(early - right) < 4 * stderr < abs(early - weaker)


def test_more_switches_than_are_followed_are_reported(monkeypatch):
    monkeypatch.setattr("numeric.simulation.timetable.MAX_TIMES", 40)
    train = sj.SDE(sp.Piecewise((1, sp.Mod(t, 1) < sp.Rational(1, 10**6)), (0, True)) - x)
    with pytest.warns(sj.AccuracyWarning, match="switches so often"):
        sj.simulate_exit(sj.Exit(train, "-inf", 5), 0, t_max=1e5, paths=1, seed=1)
