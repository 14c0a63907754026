import numpy as np
import pytest

import sojourn as sj
from numeric.model.coefficients import Model
from numeric.threshold.jumps import jumps_near


@pytest.mark.parametrize(
    ("drift", "points"),
    [
        ("-x", []),
        ("-abs(x)", []),
        ("sin(40*x)", []),
        ("1/(x + 1.05)", []),
        ("-sign(x)", [0]),
        ("sign(x + 0.5) - x - Heaviside(x - 0.3)", [-0.5, 0.3]),
    ],
)
def test_jumps_are_found_and_nothing_else(drift, points):
    found = jumps_near(Model(sj.SDE(drift), {}), np.linspace(-1, 0.9, 20), 1.0)
    assert [point for point, _ in found] == pytest.approx(points, abs=1e-9)


def test_local_time_at_a_jump_in_the_drift(z_scores):
    problem = sj.Threshold(sj.SDE("-2*sign(x)"), 0.2)
    sample = sj.simulate_threshold(problem, [0], paths=20_000, seed=1)
    assert z_scores(sample.local_time, np.expm1(0.8) / 2) < 4
