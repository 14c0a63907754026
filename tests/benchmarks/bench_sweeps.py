"""Generated functions along their parameters, beside nnmt and hand-sized Gauss rules.

No result or mesh is kept between repeats. Set-up, which is deriving, generating and the first
call, is shown apart. The ladder is Sojourn's own evaluator in NumPy, with a mesh for each point.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings

import nnmt
import numpy as np
import sympy as sp
from timing import best_of, report

import sojourn as sj

RANDOM = np.random.default_rng(0)
CHECKED = 20  # points whose values are held against the ladder's


def exit(drift, noise, lower, upper):
    return sj.Exit(sj.SDE(drift, noise), lower, upper)


def set_up(names, formula, columns):
    function = sj.lambdify(names, formula())
    function(*(np.ravel(column)[:CHECKED] for column in columns))
    return function


def by_ladder(function, columns):
    """Seconds a point, and the first values. Exact arguments never go to the engine."""
    rows = [
        [*map(sp.Rational, row)] for row in np.column_stack(np.broadcast_arrays(*columns))[:CHECKED]
    ]
    seconds, values = best_of(lambda: [function(*row) for row in rows], 2)
    return seconds / CHECKED, np.array(values)


def compare(title, names, formula, columns, peer_name, peer):
    setting_up, function = best_of(lambda: set_up(names, formula, columns), 1)
    ladder, exact = by_ladder(function, columns)
    count = np.size(columns[-1])
    scalars = np.column_stack(np.broadcast_arrays(*columns))[:2000].tolist()
    jobs = {
        "Sojourn": (lambda: function(*columns), count),
        "Sojourn, on one core": (lambda: on_one_core(function, columns), count),
        "Sojourn, one call a point": (lambda: [function(*row) for row in scalars], len(scalars)),
        peer_name: (lambda: peer(*columns[1:]), count),
    }
    rows = []
    for name, (job, size) in jobs.items():
        seconds, values = best_of(job, 7)
        rows.append([name, 1e6 * seconds / size, abs(values[:CHECKED] / exact - 1).max()])
    rows.append(["the ladder", 1e6 * ladder, ""])
    rows = [[name, each, each / rows[0][1], error] for name, each, error in rows]
    report(
        f"{title} (set-up {setting_up:.2f} s)", ["", "µs a value", "times Sojourn's", "error"], rows
    )
    return function


def on_one_core(function, columns):
    if not hasattr(os, "sched_setaffinity"):
        return function(*columns)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return function(*columns)
    finally:
        os.sched_setaffinity(0, cores)


def by_nnmt(mu, sigma):
    return nnmt.lif.delta._firing_rates_for_given_input(mu, sigma, 0.0, 20.0, 1.0, 0.0)


def gauss_rule(order, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def gauss_peer():
    """The smallest rules that reach 1e-12 on this range, with all that is free of mu done once."""
    (y, below), (z, above) = gauss_rule(44, -3.6, 0), gauss_rule(22, 0, 1)
    legendre = np.polynomial.legendre
    series = np.linalg.inv(legendre.legvander(2 * z - 1, len(z) - 1))
    running = legendre.legval(2 * z - 1, legendre.legint(series, lbnd=-1)) / 2
    below = below * np.exp(-(y**4) / 2)

    def mean_time(mu):
        speed = np.exp(np.outer(mu, z * z) - z**4 / 2)
        mass = (np.exp(np.outer(mu, y * y)) @ below)[:, None] + speed @ running
        return 2 * (mass / speed) @ above

    return mean_time


WELL = ("mu*x - x^3", 1, "-inf", 1)
OTHERS = {
    "T, drift a*sin(x) - x, noise sqrt(1 + c*x^2)": (
        lambda: exit("a*sin(x) - x", "sqrt(1 + c*x^2)", -1, 2).mean_time(),
        {"a": (-2, 2), "c": (0.1, 1)},
    ),
    "T, drift a - b*x^3, noise sigma*sqrt(x)": (
        lambda: exit("a - b*x^3", "sigma*sqrt(x)", 0, 2).mean_time(),
        {"a": (1.2, 3), "b": (0.5, 2), "sigma": (0.5, 1.5)},
    ),
    "T, exponential integrate-and-fire": (
        lambda: exit("mu - x + d*exp((x - 1)/d)", "sigma", "-inf", 2).mean_time(),
        {"mu": (0, 2), "d": (0.2, 1), "sigma": (0.5, 1)},
    ),
    "variance, drift mu*x - x^3": (lambda: exit(*WELL).time_variance(), {"mu": (-2, 4)}),
    "Laplace transform, drift mu*x - x^3": (
        lambda: exit(*WELL).laplace_transform("s"),
        {"mu": (-2, 4), "s": (0.1, 5)},
    ),
    "Laplace transform, Wright-Fisher": (
        lambda: exit("a*x*(1 - x)", "sqrt(x*(1 - x))", 0, 1).laplace_transform("s"),
        {"a": (-5, 5), "s": (0.1, 3)},
    ),
    "T, drift mu*x - x^3": (lambda: exit(*WELL).mean_time(), {"mu": (-2, 4)}),
}


def other_models():
    rows = []
    for title, (formula, ranges) in OTHERS.items():
        columns = [0.25, *(RANDOM.uniform(*span, 4000) for span in ranges.values())]
        function = set_up(["x", *ranges], formula, columns)
        ladder, exact = by_ladder(function, columns)
        seconds, values = best_of(lambda: function(*columns), 3)  # noqa: B023
        first, _ = best_of(lambda: function.gradient(*(np.ravel(c)[:9] for c in columns)), 1)  # noqa: B023
        gradient, _ = best_of(lambda: function.gradient(*columns), 3)  # noqa: B023
        each, error = seconds / 4000, abs(values[:CHECKED] / exact - 1).max()
        rows.append([title, 1e6 * each, ladder / each, error, gradient / seconds, first])
    header = [
        "",
        "µs a value",
        "the ladder, times that",
        "error",
        "gradient, in values",
        "its set-up (s)",
    ]
    report("Other models, at 4,000 points", header, rows)


def scaling(function):
    rows = []
    for name, count in [
        ("values of mu", 10**5),
        ("values of mu", 10**6),
        ("starts", 10**6),
        ("starts", 10**7),
    ]:
        columns = (
            (np.linspace(-2, 0.9, count), 1) if name == "starts" else (0, np.linspace(-2, 4, count))
        )
        seconds, _ = best_of(lambda: function(*columns), 2)  # noqa: B023
        tracemalloc.start()
        function(*columns)
        rows.append([f"{count:,} {name}", seconds, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    report("Large arrays", ["", "time (s)", "peak traced memory (MB)"], rows)


def loading():
    code = (
        "import time, sojourn as sj; f = sj.lambdify('x', 'exp(x)'); started = time.perf_counter();"
        "f.low_level_callable(); print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"SOJOURN_CACHE_DIR": cache}
        runs = [
            subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2)
        ]
    report(
        "Loading the engine (s)", ["the first time on a machine", "later"], [[*map(float, runs)]]
    )


if __name__ == "__main__":
    warnings.simplefilter("error", sj.SojournWarning)
    loading()
    sj.lambdify("x", "x").low_level_callable()  # so that no set-up below includes that
    compare(
        "Siegert's rate, 1e5 pairs",
        "x mu sigma",
        lambda: 1 / exit("mu - x", "sigma", "-inf", 20).mean_time(),
        [0.0, RANDOM.uniform(5, 35, 10**5), RANDOM.uniform(1, 10, 10**5)],
        "nnmt",
        by_nnmt,
    )
    mu = RANDOM.uniform(-2, 4, 10**4)
    well = compare(
        "mu*x - x^3, 1e4 values",
        "x mu",
        lambda: exit(*WELL).mean_time(),
        [0.0, mu],
        "two Gauss rules",
        gauss_peer(),
    )
    other_models()
    scaling(well)
