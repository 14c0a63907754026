"""The default step of a system, where the rates at the start do not tell."""

import numpy as np
import pytest

import sojourn as sj


def final(drift, noise, x0, span, paths, **options):
    sde = sj.SDE(drift, noise, state=["x", "y"], **options)
    return sj.simulate(sde, x0, (0, span), paths=paths, seed=1).final.T


def test_an_oscillator_keeps_its_phase_over_fifty_periods():
    x, y = final(["y", "-x"], [[0], [1e-9]], [1, 0], 300, 1)
    assert np.hypot(x - np.cos(300), y + np.sin(300)) < 1.5e-3


def test_noise_that_only_turns_keeps_the_radius():
    x, y = final([0, 0], [["-y"], ["x"]], [1, 0], 100, 200, calculus="stratonovich")
    assert np.mean(x**2 + y**2) == pytest.approx(1, abs=2e-3)


def test_stiffness_away_from_the_start_is_found(z_score):
    """Within 4 standard errors. A step chosen at the start gives 0.41, and infinity."""
    x, _ = final(["-x^3", "-y^3"], 1, [0, 0], 200, 8000)
    assert z_score(x**4, 0.5) < 4 < z_score(x**4, 0.41)
    x, _ = final(["-(1 + 499*Heaviside(t - 5))*x", "-y"], 1, [0, 0], 6, 1000)
    assert z_score(x**2, 1e-3) < 4
