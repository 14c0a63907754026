"""Passage-time and last-zero laws: error against time, beside PyDDM and kramers."""

import logging

import mpmath
import numpy as np
import pyddm
from kramers.solvers import fokker_planck
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, ndtr
from sympy.core.cache import clear_cache
from timing import best_of, report

import sojourn as sj
from numeric.laws.strip import fields_of
from numeric.model.coefficients import compiled

# On the grid of every PyDDM run below.
TIMES = np.unique(np.round(np.geomspace(1, 1000, 45))) / 100


def afresh(job):
    """The job with nothing remembered of its model, so that set-up is timed too."""

    def run():
        clear_cache()
        compiled.cache_clear()
        fields_of.cache_clear()
        return job()

    return run


def exact_density():
    """For drift 1/2 - x: the Laplace transform in Kummer functions, inverted at 30 digits."""

    def transform(s):
        def solutions(y):
            return mpmath.hyp1f1(s / 2, 0.5, y * y), y * mpmath.hyp1f1((s + 1) / 2, 1.5, y * y)

        (a, b), (c, d), (even, odd) = (solutions(x - 0.5) for x in (-1, 1, 0))
        return ((d - b) * even + (a - c) * odd) / (a * d - b * c)

    with mpmath.workdps(30):
        return np.array([float(mpmath.invertlaplace(transform, t)) for t in TIMES])


def with_sojourn(drift="0.5 - x", **options):
    return sj.passage_law(sj.Exit(sj.SDE(drift), -1, 1), 0, 10, **options).pdf(TIMES)


def with_pyddm(step):
    model = pyddm.Model(
        drift=pyddm.models.DriftLinear(drift=0.5, x=-1, t=0),
        noise=pyddm.NoiseConstant(noise=1),
        bound=pyddm.BoundConstant(B=1),
        overlay=pyddm.OverlayNone(),
        dx=step,
        dt=step,
        T_dur=10,
    )
    solution = model.solve()
    return (solution.pdf("correct") + solution.pdf("error"))[np.round(TIMES / step).astype(int)]


def with_kramers(cells, **options):
    ends = {"left": "absorbing", "right": "absorbing"}
    solution = fokker_planck.solve(
        lambda x: 0.5 - x, 0.5, (-1, 1), t_end=10, x0=0, n_cells=cells, **ends, **options
    )
    return CubicSpline(solution.t, solution.density_of_first_passage)(TIMES)


def against_peers():
    exact = exact_density()
    # A term in t that is too small to matter makes it step in time, as for any moving model.
    marching = "0.5 - x + 1e-30*t"
    jobs = [
        ("PyDDM, dx = dt = 0.005", lambda: with_pyddm(0.005), 15),
        ("PyDDM, dx = dt = 0.001", lambda: with_pyddm(0.001), 3),
        ("kramers, 200 cells, dt = 0.02", lambda: with_kramers(200, dt=0.02), 3),
        ("kramers, 400 cells", lambda: with_kramers(400), 3),
        ("kramers, 2000 cells", lambda: with_kramers(2000), 1),
        ("Sojourn", afresh(with_sojourn), 15),
        ("Sojourn, marching", afresh(lambda: with_sojourn(marching)), 2),
        ("Sojourn, marching to 1e-9", afresh(lambda: with_sojourn(marching, tolerance=1e-9)), 2),
    ]
    results = [(name, *best_of(job, repeats)) for name, job, repeats in jobs]
    report(
        "Exit density for drift 0.5 - x on (-1, 1), for t from 0.01 to 10, set-up included",
        ["solver", "ms", "time over PyDDM's at 0.005", "largest error"],
        [
            (name, 1e3 * took, took / results[0][1], float(np.abs(density - exact).max()))
            for name, took, density in results
        ],
    )


def inverse_gaussian(t, noise, gap):
    scale = noise * np.sqrt(t)
    return ndtr((t - gap) / scale) + np.exp(2 * gap / noise**2 + log_ndtr(-(t + gap) / scale))


def hard_cases():
    def passage(drift, noise, upper, t_max):
        return lambda: sj.passage_law(sj.Exit(sj.SDE(drift, noise), "-inf", upper), 0, t_max)

    def worst(exact):
        def error(law):
            times = law.ppf(np.linspace(0.001, 0.999, 999) * law.mass)
            return np.abs(law.cdf(times) - exact(times)).max()

        return error

    daniels = "1/2 - t*log((1 + sqrt(1 + 8*exp(-1/t)))/4)"
    cases = [
        ("Daniels' boundary", passage(0, 1, daniels, 1), lambda law: law.mass - 0.4797493549688767),
        ("inverse Gaussian", passage(1, 1, 1, 80), worst(lambda t: inverse_gaussian(t, 1, 1))),
        ("noise 1e-4", passage(1, 1e-4, 1, 2), worst(lambda t: inverse_gaussian(t, 1e-4, 1))),
        ("1e-9 from an end", passage(1, 1, 1e-9, 9), worst(lambda t: inverse_gaussian(t, 1, 1e-9))),
        (
            "arcsine law",
            lambda: sj.last_zero_law(sj.SDE(0), 0, (0, 1)),
            worst(lambda t: 2 / np.pi * np.arcsin(np.sqrt(t))),
        ),
    ]
    rows = []
    for name, job, error in cases:
        took, law = best_of(afresh(job), 2)
        rows.append((name, took, law.error, float(abs(error(law)))))
    report("Laws with known answers", ["case", "s", "estimated error", "true error"], rows)


def pitchfork():
    rows = []
    for eps in (0.3, 0.1, 0.01, 1e-8):
        sde = sj.SDE("t*x/100 - x^3", eps)
        took, law = best_of(afresh(lambda sde=sde: sj.last_zero_law(sde, 0, (-100, 300))), 1)
        figures = (f"{value:.4f}" for value in (law.mean(), law.std(), law.cdf(0)))
        rows.append((eps, took, *figures, law.error))
    header = ["eps", "s", "mean", "sd", "H(0)", "estimated error"]
    report("Last zero of the pitchfork, mu = 0.01", header, rows)


if __name__ == "__main__":
    logging.getLogger("pyddm").setLevel(logging.ERROR)
    against_peers()
    hard_cases()
    pitchfork()
