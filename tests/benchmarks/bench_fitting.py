"""Likelihoods and fits of reaction times, beside hddm-wfpt and PyDDM.

With --large, PyDDM fits the model with a leak too, which takes it several minutes.
"""

import logging
import sys
from functools import partial

import numpy as np
import pandas as pd
import pyddm
from hddm_wfpt import wfpt
from timing import best_of, report

import sojourn as sj
from numeric.inference.passages.solvers import ByElements
from numeric.laws.galerkin import LEVELS

COHERENCES = (0, 0.032, 0.064, 0.128, 0.256, 0.512)
CONSTANT = sj.Exit(sj.SDE("k*coh"), "-B", "B"), {"k": 10.3, "B": 0.75, "t0": 0.31}
LEAKY = (
    sj.Exit(sj.SDE("k*coh - leak*x"), "-B*exp(-c*t)", "B*exp(-c*t)"),
    {"k": 10.0, "leak": 2.0, "B": 1.5, "c": 1.9, "t0": 0.21},
)
RANGES = {"k": (0, 20), "leak": (-10, 10), "B": (0.3, 3), "c": (0.1, 10), "t0": (0, 0.4)}


def experiment(model, truth, trials=2611):
    """Six coherences, with 2% lapses, and times under the 2 s that PyDDM's grid covers."""
    random, tables = np.random.default_rng(0), []
    for seed, coh in enumerate(COHERENCES):
        values = {name: v for name, v in truth.items() if name != "t0"} | {"coh": coh}
        run = sj.simulate_exit(model, 0, paths=trials // 5, params=values, seed=seed)
        tables.append(pd.DataFrame({"rt": run.time + truth["t0"], "side": run.side, "coh": coh}))
    table = pd.concat(tables).query("rt < 1.99").sample(trials, random_state=0)
    lapses = random.random(trials) < 0.02
    table.loc[lapses, "rt"] = random.uniform(0, 1.99, lapses.sum())
    table.loc[lapses, "side"] = random.choice([-1, 1], lapses.sum()).astype(table.side.dtype)
    return table.assign(correct=(table.side > 0).astype(int))


def ours(function, model, table):
    options = {"side": table.side, "conditions": {"coh": table.coh}, "lapse": (0.02, 0, 2)}
    return function(model, table.rt, x0=0, delay="t0", **options)


def pyddm_model(parameters):
    is_leaky = "leak" in parameters
    return pyddm.gddm(
        drift=(lambda k, coh, leak, x: k * coh - leak * x) if is_leaky else lambda k, coh: k * coh,
        bound=(lambda B, c, t: B * np.exp(-c * t)) if is_leaky else "B",
        nondecision="t0",
        mixture_coef=0.02,
        parameters=parameters,
        conditions=["coh"],
    )


def pyddm_sample(table):
    columns = table[["rt", "correct", "coh"]]
    return pyddm.Sample.from_pandas_dataframe(columns, "rt", choice_column_name="correct")


def pyddm_likelihood(table, truth):
    model = pyddm_model(truth)
    loss = pyddm.LossLikelihood(
        pyddm_sample(table), required_conditions=["coh"], dt=model.dt, T_dur=2
    )
    return lambda: -loss.loss(model)


def hddm_likelihood(table, truth):
    groups = [(coh, (rows.rt * rows.side).to_numpy()) for coh, rows in table.groupby("coh")]
    k, B, t0 = truth.values()
    options = {"err": 1e-8, "p_outlier": 0.02, "w_outlier": 0.25}
    return lambda: sum(
        wfpt.wiener_like(times, k * coh, 0, 2 * B, 0.5, 0, t0, 0, **options)
        for coh, times in groups
    )


def compare(title, jobs, exact):
    results = [(name, *best_of(job, 15)) for name, job in jobs]
    rows = [(name, 1e3 * took, took / results[0][1], abs(v - exact)) for name, took, v in results]
    report(title, ["code", "ms", "times the first", "error in the log-likelihood"], rows)


def constant_likelihood():
    model, truth = CONSTANT
    table = experiment(model, truth)
    likelihood, peer = ours(sj.passage_likelihood, model, table), hddm_likelihood(table, truth)
    large = ours(sj.passage_likelihood, model, pd.concat([table] * 10))
    jobs = [
        ("Sojourn", partial(likelihood, truth)),
        ("hddm-wfpt", peer),
        ("PyDDM", pyddm_likelihood(table, truth)),
        ("Sojourn, ten times the trials", lambda: large(truth) / 10),
    ]
    compare("One likelihood of 2,611 trials, constant ends", jobs, peer())


def leaky_likelihood():
    model, truth = LEAKY
    table = experiment(model, truth)
    likelihood = ours(sj.passage_likelihood, model, table)
    usual = likelihood.solver

    def at(level):  # a new solver each time, so that no law is kept
        return likelihood.using(
            ByElements(usual.exit, usual.names, level, usual.span, usual.floor)
        )(truth)

    jobs = [("PyDDM", pyddm_likelihood(table, truth))]
    jobs += [
        (f"Sojourn, level {n}{' (default)' * (n == usual.level)}", partial(at, n)) for n in range(3)
    ]
    compare("One likelihood, with a leak and collapsing ends", jobs, at(len(LEVELS) - 1))


def fits(name, model, truth, with_peer):
    table = experiment(model, truth)
    took, fitted = best_of(partial(ours, sj.fit_passages, model, table), 2)
    large, _ = best_of(partial(ours, sj.fit_passages, model, experiment(model, truth, 26110)), 1)
    rows = [("Sojourn", took, 1.0, 0.0), ("Sojourn, ten times the trials", large, large / took, "")]
    if with_peer:
        peer = pyddm_model({key: RANGES[key] for key in truth})
        seconds, _ = best_of(partial(peer.fit, pyddm_sample(table), verbose=False), 1)
        found = dict(
            zip(
                peer.get_model_parameter_names(),
                map(float, peer.get_model_parameters()),
                strict=True,
            )
        )
        found = {"t0" if key == "nondectime" else key: v for key, v in found.items()}
        rows.append(
            ("PyDDM", seconds, seconds / took, fitted.log_likelihood - fitted.likelihood(found))
        )
    report(
        f"Whole fit, {name}",
        ["code", "s", "times Sojourn's", "log-likelihood short of Sojourn's"],
        rows,
    )


if __name__ == "__main__":
    logging.getLogger("pyddm").setLevel(logging.ERROR)
    constant_likelihood()
    leaky_likelihood()
    fits("constant ends", *CONSTANT, with_peer=True)
    fits("a leak and collapsing ends", *LEAKY, with_peer="--large" in sys.argv)
