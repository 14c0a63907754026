import numpy as np
import pytest
import sympy as sp
from scipy import stats

import sojourn as sj
from sojourn import SDE, models


def test_the_density_is_a_local_martingale_that_changes_the_drift():
    model = SDE(["y", "-x"], [["1", "x"], ["0", "2"]], state="x y")
    change = model.girsanov(["0", "sin(y)"])
    joint = change.log_density.integral().system("L")
    assert joint.is_local_martingale("exp(L)")
    # Weighted by Z, a coordinate drifts as in the new model.
    for state, drift in zip(model.state, change.sde.drift, strict=True):
        weighted = joint.ito(sp.exp(joint.state[-1]) * state).drift
        assert sp.simplify(weighted - sp.exp(joint.state[-1]) * drift) == 0


def test_importance_sampling_finds_a_six_sigma_tail():
    tilted = SDE(0).girsanov(6).weighted()
    final, log_weight = sj.simulate(tilted, [0, 0], (0, 1), dt=0.25, paths=20_000, seed=1).final.T
    terms = np.exp(log_weight) * (final > 6)
    stderr = terms.std() / np.sqrt(len(terms))
    assert abs(terms.mean() - stats.norm.sf(6)) < 4 * stderr < 0.1 * stats.norm.sf(6)


def test_a_component_without_noise_cannot_be_reweighted():
    coloured = SDE(["y - x", "-y"], [[0], [2]], state="x y")
    assert coloured.girsanov(["y - x", 0]).shift == sp.Matrix([sj.parse("y/2")])
    with pytest.raises(sj.ModelError, match="no noise"):
        coloured.girsanov([0, 0])
    with pytest.raises(sj.InputError, match="drift for each"):
        coloured.girsanov(0)


@pytest.mark.parametrize(
    ("model", "function", "verdict"),
    [
        (SDE(0), "x^3 - 3t*x", True),
        (SDE(0), "exp(a*x - a^2*t/2)", True),
        (SDE(0), "exp(t/2)*cos(x)", True),
        (SDE(0), "erf(x/sqrt(2*(1 - t)))", True),
        (models.bessel(), "x^(2 - delta)", True),
        (SDE([0, 0], state="x y"), "log(x^2 + y^2)", True),
        (SDE("-sign(x)"), "sign(x)*(exp(2|x|) - 1)", True),
        (SDE("x - x^3"), SDE("x - x^3").scale, True),
        (SDE(0), "x^2 - t - t/10^12", False),
        (SDE(0), "|x|", False),
        (SDE(0), "max(x - 500, 0)^3", False),
        (models.brownian(), "x", False),
    ],
)
@pytest.mark.filterwarnings("ignore:This is a local martingale only where")
def test_local_martingales(model, function, verdict):
    assert model.is_local_martingale(function() if callable(function) else function) is verdict
