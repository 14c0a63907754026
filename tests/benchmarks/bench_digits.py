"""`digits=` beside Taylor panels written by hand on Arb, and on models that those cannot do.

Each value is from a new `evaluate`, so nothing is kept between repeats. Derivations are not timed.
"""

import math
import time

import mpmath
import numpy as np
import sympy as sp
from flint import arb, arb_poly, arb_series, ctx
from timing import report

import sojourn as sj

DIGITS = (30, 200, 1000)


def best_of(job, seconds=1.0):
    """The least processor time of `job()` in as many runs as fit, and its value."""
    times = []
    while sum(times) < seconds and len(times) < 20:
        started = time.process_time()
        value = job()
        times.append(time.process_time() - started)
    return min(times), value


def plain_peer(digits):
    """T for x - x^3 from 0 to 1: expand at an edge, and step as far as the last terms allow."""
    ctx.dps, ctx.cap = digits + 15, (terms := int(0.75 * digits) + 20)
    tolerance = -(digits + 5) * math.log(10)

    def step(series):
        last = max(abs(c).mid() for c in series.coeffs()[-4:])
        return arb(math.exp((tolerance - float(last.log())) / terms))

    y, inner, outer = arb(-math.sqrt(1 + math.sqrt(1 - 2 * tolerance))), arb(0), arb(0)
    for end in (0, 1):
        while y < end:
            x = arb_series([y, 1], prec=terms)
            exponent = x * x - x**4 / 2
            series = [exponent.exp().integral() + inner]
            series += [((-exponent).exp() * series[0]).integral()] if end else []
            h = min(*map(step, series), end - y)
            inner, *gain = (arb_poly(s.coeffs())(h) for s in series)
            y, outer = (y + h).mid(), outer + sum(gain)
    return 2 * outer


def tuned_peer(digits):
    """The same about the centres of panels, with short edges and fewer digits in the tail."""
    full = (digits + 5) * math.log(10)
    y, h = -math.ceil(64 * math.sqrt(1 + math.sqrt(1 + 2 * full))) / 64, 1 / 16
    inner = outer = arb(0)
    for end in (0, 1):
        while y < end:
            h = min(math.floor(4096 * h) / 4096, (end - y) / 2)
            fall = max((y + 2 * h) ** 4 / 2 - (y + 2 * h) ** 2, 0)
            needed = max(full - fall, full / 10) / math.log(10)
            ctx.dps, ctx.cap = int(1.1 * needed) + 15, (terms := int(1.1 * needed) + 20)
            x = arb_series([y + h, h], prec=terms)
            exponent = x * x - x**4 / 2
            series = [exponent.exp().integral() * h]
            rise = arb_poly(series[0].coeffs())
            start, stop = rise(-1), rise(1)
            if end:
                series.append(((-exponent).exp() * (series[0] + inner - start)).integral() * h)
            last = max(abs(s[terms - k]).mid() for s in series for k in range(1, 5))
            excess = (float(last.log()) + full) / terms
            if excess <= 0:
                ctx.dps = digits + 15
                y, inner = y + 2 * h, inner + stop - start
                if end:
                    gain = arb_poly(series[1].coeffs())
                    outer += gain(1) - gain(-1)
            h *= 0.97 * math.exp(-max(excess, -1))
    return 2 * outer


def by_peer(peer, digits):
    found = ctx.prec, ctx.cap
    try:
        seconds, value = best_of(lambda: peer(digits))
        return seconds, value.mid().str(digits + 5, radius=False, more=True)
    finally:
        ctx.prec, ctx.cap = found


def exit_of(drift, noise, lower, upper, **options):
    return sj.Exit(sj.SDE(drift, noise), lower, upper, **options)


def beside_the_peers():
    mean, rows, times = exit_of("x - x^3", 1, "-inf", 1).mean_time(), [], {}
    for digits in DIGITS:
        ours, value = best_of(lambda: sj.evaluate(mean, {"x": 0}, digits=digits))  # noqa: B023
        row = [digits, ours]
        for peer in (plain_peer, tuned_peer):
            times[digits], theirs = by_peer(peer, digits)
            with mpmath.workdps(digits + 10):
                assert abs(value / mpmath.mpf(theirs) - 1) < mpmath.mpf(10) ** -digits
            row += [times[digits], ours / times[digits]]
        rows.append(row)
    header = ["digits", "Sojourn (s)", "plain peer (s)", "ratio", "tuned peer (s)", "ratio"]
    report("Mean time for drift x - x^3, from 0 to 1", header, rows)


def other_models():
    well, span = exit_of("x - x^3", 1, "-inf", 1), exit_of("x - x^3", 1, -2, 1)
    several = exit_of("mu*x - k*x^3 + c", "sigma", "-inf", 1)
    feller = exit_of("7/10 - x^2", "sqrt(x)", 0, 2)
    alleles = exit_of("2*x*(1 - x)", "sqrt(x*(1 - x))", 0, 1)
    zero, one, third = {"x": 0}, {"x": 1}, {"x": 0.3}
    models = {
        "four parameters": (
            several.mean_time(),
            zero | {"mu": 1.5, "k": 0.7, "c": 0.1, "sigma": 0.8},
        ),
        "noise sqrt(1 + x^2)": (exit_of("x - x^3", "sqrt(1 + x^2)", "-inf", 1).mean_time(), zero),
        "an integral in the exponent": (exit_of("-x*exp(tanh(x))", 1, "-inf", 1).mean_time(), zero),
        "two finite ends": (span.mean_time(), zero),
        "variance": (well.time_variance(), zero),
        "third moment, two ends": (span.time_moment(3), zero),
        "Siegert's integral": (exit_of("mu - x", 3, "-inf", 20).mean_time(), zero | {"mu": 15}),
        "two kinks": (exit_of("-sign(x) - x*abs(x - 1/3)", 1, "-inf", 1).mean_time(), zero),
        "noise 1/100": (exit_of("x - x^3", "1/100", "-inf", 1).mean_time(), {"x": -1}),
        "down from infinity": (exit_of("-x^3", 1, 0, "inf").mean_time(), {"x": "inf"}),
        "noise sqrt(x)": (feller.mean_time(), one),
        "Bessel in a well": (exit_of("3/(4x) - x^3", 1, 0, 2).mean_time(), one),
        "Wright-Fisher": (alleles.mean_time(), third),
        "transform": (well.laplace_transform(1), zero),
        "transform, drift sin x": (exit_of("sin(x)", 1, -1, 2).laplace_transform(1), zero),
        "transform, noise sqrt(x)": (feller.laplace_transform(1), one),
        "transform, Wright-Fisher": (alleles.laplace_transform(1), third),
        "its slope in s, one end": (sp.diff(well.laplace_transform("s"), "s"), zero | {"s": 1}),
        "mean with killing": (exit_of("x - x^3", 1, "-inf", 1, killing="x^2").mean_time(), zero),
    }
    rows = []
    for name, (result, at) in models.items():
        runs = [best_of(lambda: sj.evaluate(result, at, digits=n), 0.3) for n in DIGITS]  # noqa: B023
        with mpmath.workdps(DIGITS[-1] + 10):
            for digits, (_, value) in zip(DIGITS, runs, strict=True):
                assert abs(value / runs[-1][1] - 1) < mpmath.mpf(10) ** -digits
        rows.append([name, *(seconds for seconds, _ in runs)])
    thresholds, mean = np.linspace(0.1, 2, 200), exit_of("x - x^3", 1, "-inf", "b").mean_time()
    runs = [best_of(lambda: sj.lambdify("x b", mean, digits=n)(0, thresholds), 0.3) for n in DIGITS]  # noqa: B023
    rows.append(["200 thresholds", *(seconds for seconds, _ in runs)])
    report("Other models", ["", *(f"{n} digits (s)" for n in DIGITS)], rows)


if __name__ == "__main__":
    beside_the_peers()
    other_models()
