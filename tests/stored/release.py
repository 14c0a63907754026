"""Writes what a release stores and offers, for later releases to be tested against.

Run it with that release on the import path: `python tests/stored/release.py FOLDER`. It writes
objects.zip, with a pickle of each object below, and facts.json, with what that release said of
each object and the signature of everything public.
"""

import dataclasses
import inspect
import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import sympy as sp

import sojourn as sj

VALUES = {"x": 0.3, "a": 0.4, "b": 1.2, "mu": 0.7, "sigma": 0.9, "s": 0.6, "t": 0.8, "y": 0.5}
VALUES |= {"theta": 1.1, "k": 0.25, "n": 2, "epsilon": 0.01, "g": 0.6, "x0": 0.2}


def objects():
    well, ou = sj.SDE("x - x^3", "sigma"), sj.SDE("-theta*x", "sigma")
    drifting = sj.Exit(sj.SDE("mu", "sigma"), 0, "b")
    walled = sj.Exit(well, -1, "b", reflecting="lower")
    fixation = sj.Exit(sj.models.wright_fisher(), 0, 1)
    logistic = sj.Exit(sj.SDE("x*(1 - x)", "sqrt(x)"), 0, 2, reflecting="upper")
    threshold, plain = sj.Threshold(ou, "b"), sj.Threshold(sj.SDE("1 - x"), 1)
    system = sj.SDE(["y", "-x - y"], [[0], ["sigma"]], state=["x", "y"])
    pitchfork = sj.Pitchfork("0.01", "0.001")
    run = {"paths": 20, "seed": 1}
    T, transform = walled.mean_time(), walled.laplace_transform("s")
    paths = sj.Paths([[0, 0.4, 1.1, 0.9], [0, -0.2]], 0.5, names="ab", unit="mV", notes=["kept"])
    return {
        "sde": well,
        "system": system,
        "bessel": sj.models.bessel(3),
        "exit": drifting,
        "exit_reflecting": walled,
        "exit_reflecting_above": logistic,
        "exit_moving": sj.Exit(sj.SDE(0), "-1 - t", 1),
        "threshold": threshold,
        "pitchfork": pitchfork,
        "differential": ou.ito("x^2"),
        "change_of_drift": ou.girsanov(0),
        "stochastic_integral": ou.dW.integral("x"),
        "excursion_law": threshold.excursion_law("a"),
        "local_time_law": threshold.local_time_law("a"),
        "mean_time": T,
        "by_cases": drifting.hit_probability(),
        "conditional": drifting.conditional_mean_time(),
        "variance": drifting.time_variance(),
        "local_time": drifting.mean_local_time("y"),
        "fixation": fixation.hit_probability(),
        "siegert": sj.Exit(ou, "-inf", "b").mean_time(),
        "searched": sj.Exit(sj.SDE(0, "sqrt(2 + sin(x^2) + k*x*exp(x))"), 0, "b").mean_time(),
        "laplace_closed": sj.Exit(ou, "-inf", "b").laplace_transform("s"),
        "laplace_numerical": transform,
        "laplace_singular": logistic.laplace_transform("s"),
        "laplace_infinite": sj.Exit(well, "-inf", 1).laplace_transform("s"),
        "laplace_slope": transform.diff("x"),
        "moving_jump": sj.Exit(sj.SDE("-sign(x - k)"), -1, 1).mean_time().diff("k"),
        "excursions": threshold.mean_excursions("a"),
        "excursion_pmf": threshold.excursion_law("a").pmf(2),
        "law_by_integrals": sj.Threshold(sj.SDE("x - x^3"), 1).local_time_law("1/2").sf(1),
        "quadratic_variation": threshold.local_time_quadratic_variation("a"),
        "final_passage": sj.Threshold(well, "b").mean_final_passage(),
        "moment": ou.variance(),
        "stationary": ou.stationary_density(),
        "kramers": sj.SDE("x - x^3", "0.2").kramers_rate(-1, 0),
        "last_zero": sj.Pitchfork("0.001", "0.2").mean_last_zero(),
        "function": sj.lambdify(["x", "b", "sigma"], T),
        "function_log": sj.lambdify(["x", "b", "sigma"], T, log=True),
        "function_digits": sj.lambdify(["x", "b", "sigma"], T, digits=20),
        "function_laplace": sj.lambdify(["x", "b", "sigma", "s"], transform),
        "function_plain": sj.lambdify(["x"], "sin(x)/x"),
        "digits": sj.evaluate("sqrt(2)", digits=30),
        "with_error": sj.lambdify(["x"], "exp(x)").with_error(1.0),
        "path_sample": sj.simulate(sj.SDE("-x"), 0, (0, 1), save_at=[0.5, 1], **run),
        "exit_sample": sj.simulate_exit(sj.Exit(sj.SDE("-x"), -1, 1), 0, **run),
        "last_zero_sample": sj.simulate_last_zero(sj.SDE("-x"), 0, (0, 1), **run),
        "threshold_sample": sj.simulate_threshold(plain, [0.5], **run),
        "local_time_sample": sj.simulate_local_time(plain, [0.25, 0.5], **run),
        "paths": paths,
        "paths_cut": paths.until(1),
    }


def _value(formula):
    formula = getattr(formula, "evaluable", formula)
    names = {symbol.name for symbol in formula.free_symbols}
    return float(sj.evaluate(formula, {name: VALUES[name] for name in names}))


def facts(stored):
    """What a user could get from the object, as numbers and text."""
    if isinstance(stored, sj.Result):
        forms = (stored, stored.evaluable.expr)
        return [*map(_value, forms), len(stored.steps), len(stored.assumptions), stored.unknown]
    if isinstance(stored, sp.Expr):
        return [_value(stored)]
    if isinstance(stored, sj.SDE):
        return [stored.drift, stored.noise, stored.ito(stored.states[0] ** 2).drift.expand()]
    if isinstance(stored, sj.Exit):
        moves = stored.lower.has(stored.sde.time)
        time = (
            round(sj.passage_law(stored, 0, 1).cdf(1), 6) if moves else _value(stored.mean_time())
        )
        return [stored.lower, stored.upper, stored.reflecting, time]
    if isinstance(stored, sj.Threshold):
        return [stored.b, stored.origin, _value(stored.mean_time())]
    if isinstance(stored, sj.Pitchfork):
        return [stored.sde.drift, _value(stored.delay())]
    if isinstance(stored, sj.ExcursionLaw | sj.LocalTimeLaw):
        return [_value(stored.mean()), _value(stored.var())]
    if isinstance(stored, sj.Differential):
        return [stored.drift, stored.noise]
    if isinstance(stored, sj.ChangeOfDrift):
        return [stored.log_density.noise]
    if isinstance(stored, sj.StochasticIntegral):
        return [_value(stored.variance())]
    if isinstance(stored, sj.Paths):
        samples = np.concatenate(list(stored.until(0.3))).tolist()
        return [*samples, stored.dt, stored.names, stored.unit, stored.notes, stored.threshold]
    if dataclasses.is_dataclass(stored):
        arrays = {k: v for k, v in sorted(vars(stored).items()) if isinstance(v, np.ndarray)}
        kept = ("t", "x", "final", "time", "side", "has_zero", "local_time", "excursions")
        sums = [float(getattr(stored, name).sum()) for name in kept if name in arrays]
        return [stored.paths, stored.seed, stored.dt, *sums]
    if callable(stored):
        return [float(stored(*(VALUES[name] for name in stored.args)))]
    return [stored.value] if isinstance(stored, tuple) else [str(stored)]


def plain_facts(stored):
    return [float(fact) if isinstance(fact, float) else str(fact) for fact in facts(stored)]


def signature(function):
    """Each parameter's name, kind and whether it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, p.default is p.empty] for p in parameters]


def interface():
    """Every public function, class and member, by its dotted name under `sojourn`."""
    found = {}
    for name in sj.__all__:
        public = getattr(sj, name)
        found[name] = signature(public) if callable(public) else None
        if inspect.isclass(public) or inspect.ismodule(public):
            for key, member in inspect.getmembers(public):
                is_own = getattr(member, "__module__", "") == public.__name__
                is_member = inspect.isclass(public) and not issubclass(public, Exception)
                if not key.startswith("_") and (is_own or is_member):
                    is_function = inspect.isfunction(member)
                    found[f"{name}.{key}"] = signature(member) if is_function else None
    return found


def flags():
    from typer.main import get_command

    from sojourn.cli import application

    commands = get_command(application()).commands
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in commands.items()
    }


if __name__ == "__main__":
    folder, said = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / "objects.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, stored in objects().items():
            # Used first, so that whatever it caches is stored with it.
            said[name] = plain_facts(stored)
            archive.writestr(f"{name}.pickle", pickle.dumps(stored))
    sections = {"objects": said, "interface": interface(), "flags": flags()}
    lines = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in sections.items()
    )
    (folder / "facts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
