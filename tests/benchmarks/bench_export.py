"""Exported code along a parameter, beside rules that were sized by hand and beside SciPy."""

import ctypes
import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import integrate, special
from timing import best_of, report

import sojourn as sj

SWEEP = """
void sweep(int count, double x, const double *mu, double *out) {
    for (int i = 0; i < count; i++) out[i] = f(x, mu[i]);
}
"""
# For drift mu*x - x^3 alone: the inner integral is cut off at -4.5, and no error is estimated.
GAUSS = """
#include <math.h>
static const double inner[][2] = {%s}, outer[][2] = {%s};
double f(double x, double mu) {
    double total = 0;
    for (unsigned i = 0; i < sizeof outer / sizeof *outer; i++) {
        double y = x + (1 - x) * outer[i][0], mass = 0;
        for (unsigned j = 0; j < sizeof inner / sizeof *inner; j++) {
            double z = -4.5 + (y + 4.5) * inner[j][0];
            mass += inner[j][1] * exp(z * z * (mu - z * z / 2));
        }
        total += outer[i][1] * (y + 4.5) * mass * exp(-y * y * (mu - y * y / 2));
    }
    return 2 * (1 - x) * total;
}
"""


def gauss_rule(order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    pairs = zip((nodes + 1) / 2, weights / 2, strict=True)
    return ", ".join(f"{{{node:.17g}, {weight:.17g}}}" for node, weight in pairs)


def in_c(source, folder):
    """The function f(x, mu) of this source, looped over mu in C."""
    stem = Path(folder) / f"f{len(list(Path(folder).iterdir()))}"
    stem.with_suffix(".c").write_text(source + SWEEP)
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", f"{stem}.c", "-o", stem, "-lm"], check=True)
    sweep, array = ctypes.CDLL(str(stem)).sweep, np.ctypeslib.ndpointer(float)
    sweep.argtypes = [ctypes.c_int, ctypes.c_double, array, array]

    def f(x, mu):
        sweep(len(mu), x, mu, out := np.empty(len(mu)))
        return out

    return f


def quad(f, a, b):
    return integrate.quad(f, a, b, epsabs=0, epsrel=1e-11)[0]


def nested(exponent, variance, lower, upper):
    """The mean time to `upper`, where no path leaves by `lower`."""

    def time(x, mu):
        def inner(y):
            return quad(
                lambda z: math.exp(exponent(z, mu) - exponent(y, mu)) / variance(z), lower, y
            )

        return 2 * quad(inner, x, upper)

    return time


def siegert(x, mu):
    return math.sqrt(math.pi) * quad(special.erfcx, (mu - 20) / 3, (mu - x) / 3)


def solved(equation, start, stop):
    """From -4, which is as good as -inf under a drift of -x^3."""
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-14}
    return integrate.solve_ivp(equation, (-4, max(stop)), start, t_eval=stop, **options).y


def variance(x, mu):
    def equation(y, u):
        pull = 2 * (mu * y - y**3)
        return [2 - pull * u[0], 2 * u[0] ** 2 - pull * u[1], u[1]]

    return np.diff(solved(equation, [0, 0, 0], [x, 1])[2])[0]


def transform(x, s):
    u = solved(lambda y, u: [u[1], 2 * s * u[0] - 2 * (y - y**3) * u[1]], [1, 0], [x, 1])[0]
    return u[0] / u[1]


def exit_from(drift, noise=1, lower="-inf", upper=1):
    return sj.Exit(sj.SDE(drift, noise), lower, upper)


WELL = exit_from("mu*x - x^3")
# The Result, the start, the range of mu, and the same by SciPy.
JOBS = {
    "T, mu*x - x^3": (
        WELL.mean_time(),
        0,
        (-2, 4),
        nested(lambda y, mu: mu * y**2 - y**4 / 2, lambda y: 1, -np.inf, 1),
    ),
    "T, Siegert's integral": (exit_from("mu - x", 3, upper=20).mean_time(), 0, (5, 35), siegert),
    "T, mu - x with noise sqrt(x)": (
        exit_from("mu - x", "sqrt(x)", 0, 3).mean_time(),
        1,
        (0.6, 2),
        nested(lambda y, mu: 2 * mu * math.log(y) - 2 * y, lambda y: y, 0, 3),
    ),
    "variance, mu*x - x^3": (WELL.time_variance(), 0, (-2, 2), variance),
    "Laplace transform, x - x^3": (
        exit_from("x - x^3").laplace_transform("mu"),
        0,
        (0.1, 5),
        transform,
    ),
}


def timed(f, x, mu):
    """Microseconds a value, and the values."""
    seconds, values = best_of(lambda: f(x, mu), 3)
    return 1e6 * seconds / len(mu), values


def main(folder):
    rows = []
    for title, (result, x, span, peer) in JOBS.items():
        few, many = np.linspace(*span, 10), np.linspace(*span, 2000)
        exec(sj.export("x mu", result), module := {})
        c = in_c(sj.export("x mu", result, language="c"), folder)
        by_scipy, right = timed(np.vectorize(peer, otypes=[float]), x, few)
        (by_python, values), (by_c, swept) = timed(module["f"], x, few), timed(c, x, many)
        error = float(np.max(abs(np.array([values, c(x, few)]) / right - 1)))
        lost = int(np.isnan(swept).sum())
        rows.append([title, by_c, by_python, by_scipy, by_scipy / by_c, error, lost])
    header = ["job", "C, µs", "Python, µs", "SciPy, µs", "SciPy / C", "difference", "NaN"]
    report("Exported code, a value", header, rows)

    mu = np.linspace(-2, 4, 10_000)
    ours, values = timed(in_c(sj.export("x mu", WELL.mean_time(), language="c"), folder), 0, mu)
    theirs, right = timed(in_c(GAUSS % (gauss_rule(56), gauss_rule(12)), folder), 0, mu)
    row = [ours, theirs, ours / theirs, float(np.max(abs(values / right - 1)))]
    header = ["exported C, µs", "Gauss rules in C, µs", "ratio", "difference"]
    report("T for mu*x - x^3, beside two rules sized for it", header, [row])


if __name__ == "__main__":
    if shutil.which("cc") is None:
        print("The benchmark of exported code needs a C compiler.")
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(scratch)
