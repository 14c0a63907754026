"""How often the 95% intervals of `infer` and `fit` hold the truth, in simulated experiments.

python tests/benchmarks/bench_coverage.py [EXPERIMENTS [CASE ... | all | verdicts]]

An experiment takes a second or two. By default the first case is run 40 times.
"""

import sys
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from simulated import record, truth, unit
from timing import report

import sojourn as sj


class Case(NamedTuple):
    drift: Any = lambda x: 0.5 + x - x**3
    noise: Any = unit
    model: tuple = ("a + b*x - c*x^3", "s")
    params: Any = (0.5, 1, 1, 1)
    trials: int = 400
    dt: float = 0.005
    threshold: float = 1.5
    origin: float = 0
    lowest: float = -4
    t_max: float = 1e4
    scatter: float = 0  # of the starts about the origin
    lag: int = 1


CASES = {
    "cubic": Case(),
    "censored": Case(t_max=2),
    "coarse": Case(dt=0.03),
    "few": Case(trials=30),
    "starts": Case(scatter=0.3, t_max=4),
    "lag": Case(lag=5),
    "sine": Case(
        lambda x: 0.8 - np.sin(4 * x),
        model=("a - b*sin(c*x)", "s"),
        params=(0.8, 1, 4, 1),
        lowest=-15,
    ),
    "noise": Case(
        lambda x: 0.5 - x,
        lambda x: np.sqrt(0.5 + x**2 / 2),
        ("a - b*x", "sqrt(c + s*x^2)"),
        (0.5, 1, 0.5, 0.5),
        lowest=-60,
    ),
    "neuron": Case(
        lambda x: (-52 - x) / 0.02,
        lambda x: 30 + 0 * x,
        ("(a - x)/b", "s"),
        (-52, 0.02, 30),
        dt=1e-4,
        threshold=-50,
        origin=-60,
        lowest=-80,
        t_max=0.1,
    ),
}


def experiment(case, seed, true):
    """For each quantity, whether its interval holds the truth."""
    start = case.origin + case.scatter * np.random.default_rng([seed, 1]).normal(size=case.trials)
    settings = {name: getattr(case, name) for name in ("trials", "dt", "threshold", "t_max")}
    arrays = record(
        case.drift,
        case.noise,
        seed=seed,
        start=start,
        parts=1 + int(case.dt > 0.01) * 3,
        **settings,
    )
    paths = sj.Paths(arrays, case.dt)
    found = sj.infer(paths, case.threshold, origin=case.origin, lag=case.lag, seed=seed)
    fitted = sj.fit(sj.SDE(*case.model), paths, lag=case.lag)
    a = np.linspace(*found.drift.span, 100)

    def holds(lower, upper, value):
        return (lower <= value) & (value <= upper)

    def inside(measured, value):
        return np.mean(holds(measured.lower, measured.upper, value))

    intervals = zip(fitted.intervals.values(), case.params, strict=True)
    noise = holds(*found.noise_curve.band(a), case.noise(a)).all()
    return {
        "band": holds(*found.drift.band(a), case.drift(a)).all(),
        "pointwise": holds(*found.drift.band(a, simultaneous=False), case.drift(a)).mean(),
        "increments": holds(*found.increment_drift.band(a), case.drift(a)).all(),
        "noise": inside(found.noise, case.noise(a)[0]) if np.ptp(case.noise(a)) == 0 else noise,
        "time": inside(found.passage_time, true.passage_time),
        "final": inside(found.final_passage, true.final_passage),
        "N(a)": inside(found.excursions, true.excursions(found.levels)),
        "L(a)": inside(found.local_time, true.local_time(found.levels)),
        "fit": np.mean([inside(*pair) for pair in intervals]),
        "lag alarm": found.lags.depends_on_lag,
    }


def verdicts(experiments):
    """How often the true form of the drift, and a straight line, are rejected at their best fit."""
    case, rejected = CASES["cubic"], {"a + b*x - c*x^3": 0, "a - b*x": 0}
    for seed in range(experiments):
        arrays = record(case.drift, trials=100, dt=case.dt, threshold=case.threshold, seed=seed)
        found = sj.infer(sj.Paths(arrays, case.dt), case.threshold, seed=seed)
        for drift in rejected:
            fitted = sj.fit(sj.SDE(drift, "s"), found.paths)
            rejected[drift] += not sj.goodness_of_fit(fitted, found)
    report(f"{experiments} experiments of 100 trials", ["drift", "rejected"], rejected.items())


def main(experiments=40, *names):
    if names == ("verdicts",):
        return verdicts(int(experiments))
    rows = []
    for name in CASES if names == ("all",) else names or ["cubic"]:
        case, shares = CASES[name], defaultdict(list)
        true = truth(
            case.drift, case.noise, threshold=case.threshold, lowest=case.lowest, origin=case.origin
        )
        for seed in range(int(experiments)):
            for quantity, share in experiment(case, seed, true).items():
                shares[quantity].append(share)
        rows.append([name, *(f"{100 * np.mean(share):.0f}" for share in shares.values())])
        print(*rows[-1], file=sys.stderr)
    report(f"Coverage in % over {experiments} experiments", ["case", *shares], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
