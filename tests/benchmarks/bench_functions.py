"""Generated functions along a limit, beside sympy.lambdify and the kramers package.

The job: the mean time from 0 to each of 200 thresholds, with unit noise and the lower end at -inf.
Nothing is kept between repeats: every call builds its own mesh.
"""

import warnings

import numpy as np
import sympy as sp
from kramers.handbook.k0002_mfpt_quadrature import mean_first_passage_time
from timing import best_of, report

import sojourn as sj

THRESHOLDS = np.linspace(0.1, 2, 200)
POTENTIALS = {"-x": lambda x: x**2, "x - x^3": lambda x: x * x * (x * x / 2 - 1)}  # in kT


def mean_time(drift, upper="b"):
    return sj.Exit(sj.SDE(drift), "-inf", upper).mean_time()


def worst_error(values, exact):
    return float(max(abs(value / true - 1) for value, true in zip(values, exact, strict=True)))


def by_kramers(potential):
    """One solve, to the last threshold: T(0 to b) = T(0 to 2) - T(b to 2)."""
    times = mean_first_passage_time(
        potential, np.append(0, THRESHOLDS[:-1]), -np.inf, 2.0, D=0.5, left="natural"
    )
    return np.append(times[0] - times[1:], times[0])


def compare(drift):
    derivation, result = best_of(lambda: mean_time(drift), 1)
    generation, ours = best_of(lambda: sj.lambdify(["x", "b"], result), 3)
    exact = sj.lambdify(["x", "b"], result, digits=20)(0, [sp.Rational(b) for b in THRESHOLDS])
    their_generation, nested = best_of(
        lambda: sp.lambdify(sp.symbols("x b"), result.integral, "scipy"), 3
    )
    jobs = [
        ("Sojourn", generation, lambda: ours(0, THRESHOLDS), 300),
        ("sympy.lambdify", their_generation, lambda: [nested(0.0, b) for b in THRESHOLDS], 3),
        ("kramers, one solve", 0.0, lambda: by_kramers(POTENTIALS[drift]), 20),
    ]
    rows, base = [], None
    for name, generated, job, repeats in jobs:
        seconds, values = best_of(job, repeats)
        base = base or seconds
        rows.append(
            [name, 1e3 * generated, 1e3 * seconds, seconds / base, worst_error(values, exact)]
        )
    header = ["", "generation (ms)", "call (ms)", "times Sojourn's", "worst relative error"]
    report(f"200 thresholds, drift {drift} (derived in {derivation:.2f} s)", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("error", sj.SojournWarning)
    for drift in POTENTIALS:
        compare(drift)
