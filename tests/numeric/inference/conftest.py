"""Simulated recordings, made without the product's own simulators."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import sojourn as sj

SIMULATED = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "simulated.py"))


@pytest.fixture(scope="session")
def recorded():
    def simulated_paths(*coefficients, dt, **settings):
        return sj.Paths(SIMULATED["record"](*coefficients, dt=dt, **settings), dt)

    return simulated_paths


@pytest.fixture(scope="session")
def truth():
    return SIMULATED["truth"]


@pytest.fixture(scope="session")
def cubic(recorded, truth):
    """400 simulated trials of a tilted double well."""

    def drift(x):
        return 0.5 + x - x**3

    paths = recorded(drift, trials=400, dt=0.005, threshold=1.5, seed=1)
    true = truth(drift, threshold=1.5, lowest=-4)
    return SimpleNamespace(drift=drift, paths=paths, true=true, found=sj.infer(paths, 1.5))
