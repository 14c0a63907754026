"""The ten lowest decay rates of a double well, beside pyslise and kramers."""

import numpy as np
import pyslise
from kramers.solvers.quadrature import FirstPassage1D
from timing import best_of, report

import sojourn as sj

D = 0.125


def with_pyslise():
    """On the equivalent Schrödinger equation."""
    solver = pyslise.Pyslise(
        lambda x: (x - x**3) ** 2 / (4 * D * D) + (1 - 3 * x * x) / (2 * D), -2, 2, tolerance=1e-12
    )
    return [D * value for _, value in solver.eigenvaluesByIndex(0, 10, (0, 1), (0, 1))]


def with_kramers():
    problem = FirstPassage1D(
        lambda x: (x**4 / 4 - x**2 / 2) / D,
        D=D,
        domain=(-2, 2),
        left="absorbing",
        right="absorbing",
    )
    return [problem.decay_rate().value]


if __name__ == "__main__":
    rate = sj.Exit(sj.SDE("x - x^3", "s"), -2, 2).decay_rate("n")
    exact = float(sj.evaluate(rate, {"n": 1, "s": 0.5}, digits=20))
    ours = sj.lambdify(["n", "s"], rate)
    jobs = [
        ("Sojourn", lambda: ours(np.arange(1, 11), 0.5)),
        ("pyslise", with_pyslise),
        ("kramers", with_kramers),
    ]
    results = [(name, *best_of(job, 15)) for name, job in jobs]
    report(
        "Decay rates for drift x - x^3 and noise 0.5, on (-2, 2)",
        ["code", "rates", "ms", "times Sojourn's", "relative error of the first"],
        [
            (name, len(v), 1e3 * took, took / results[0][1], abs(v[0] / exact - 1))
            for name, took, v in results
        ],
    )
