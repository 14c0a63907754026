"""Generated functions beside sympy.lambdify, the kramers package and mpmath.quad.

The job: the mean time from 0 to each of 200 thresholds, with unit noise and the lower end at -inf.
Nothing is kept between repeats: every call builds its own mesh.
"""

import tracemalloc
import warnings

import mpmath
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


def by_mpmath():
    with mpmath.workdps(30):

        def outer(y):
            inner = mpmath.quad(lambda z: mpmath.exp(z**2 - z**4 / 2), [-mpmath.inf, y])
            return mpmath.exp(y**4 / 2 - y**2) * inner

        return 2 * mpmath.quad(outer, [0, 1], method="gauss-legendre")


def high_precision():
    result = mean_time("x - x^3", 1)
    first, _ = best_of(lambda: sj.evaluate(result, {"x": 0}, digits=50), 1)
    fifty, value = best_of(lambda: sj.evaluate(result, {"x": 0}, digits=50), 5)
    long, exact = best_of(lambda: sj.evaluate(result, {"x": 0}, digits=200), 1)
    theirs, their_value = best_of(by_mpmath, 2)
    with mpmath.workdps(200):
        rows = [
            ["Sojourn, 50 digits", fifty, 1.0, worst_error([value], [exact])],
            ["the same, first call (builds its matrices)", first, first / fifty, ""],
            ["Sojourn, 200 digits", long, long / fifty, ""],
            [
                "nested mpmath.quad, 30 digits",
                theirs,
                theirs / fifty,
                worst_error([their_value], [exact]),
            ],
        ]
    report(
        "One threshold, drift x - x^3", ["", "time (s)", "times Sojourn's", "relative error"], rows
    )


def scaling():
    starts = sj.lambdify(["x"], mean_time("x - x^3", 2))
    sweep = sj.lambdify(["x", "mu"], mean_time("mu*x - x^3", 1))
    jobs = [("starts", count, starts, (-2, 1.9)) for count in (10**6, 10**7)]
    jobs += [("values of mu", count, lambda mu: sweep(0, mu), (-1, 2)) for count in (10**3, 10**4)]
    rows = []
    for name, count, function, (low, high) in jobs:
        values = np.linspace(low, high, count)
        seconds, _ = best_of(lambda: function(values), 1)  # noqa: B023
        peak = ""
        if name == "starts":  # a sweep holds one mesh at a time
            tracemalloc.start()
            function(values)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        rows.append([f"{count:,} {name}", seconds, 1e6 * seconds / count, peak])
    report("Large arrays", ["", "time (s)", "each (µs)", "peak memory (MB)"], rows)


if __name__ == "__main__":
    warnings.simplefilter("error", sj.SojournWarning)
    for drift in POTENTIALS:
        compare(drift)
    high_precision()
    scaling()
