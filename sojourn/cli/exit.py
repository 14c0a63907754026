"""`sojourn exit`: T, h and l, derived, evaluated and checked."""

from pathlib import Path
from typing import Annotated

import sympy as sp
import typer

from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_expr, as_float, named_values, substitute, symbols_by_name
from numeric.check.checking import check
from sojourn.cli import options, report
from sojourn.cli.output import check_picture_file, picture, print_json
from sojourn.plots import plot as draw


def command(
    drift: options.Drift,
    lower: options.Lower,
    upper: options.Upper,
    start: Annotated[str | None, typer.Option(help="Where paths start.")] = None,
    noise: options.Noise = "1",
    reflecting: options.Reflecting = None,
    elastic: options.Elastic = None,
    sticky: options.Sticky = None,
    killing: options.Killing = None,
    resetting: options.Resetting = None,
    level: Annotated[
        str | None, typer.Option(help="Where local time is measured; the start by default.")
    ] = None,
    side: Annotated[str, typer.Option(help="The end whose probability is given.")] = "upper",
    laplace: Annotated[
        str | None, typer.Option(metavar="S", help="Also give the mean of exp(-s*time).")
    ] = None,
    cost: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="Also give the mean of exp(-integral of rate)."),
    ] = None,
    settings: options.Settings = None,
    digits: options.Digits = None,
    latex: options.Latex = False,
    json: options.Json = False,
    plot: options.Plot = None,
    simulate: Annotated[
        bool, typer.Option("--check/--no-check", help="Check the values by simulation.")
    ] = True,
    paths: options.PathCount = None,
    dt: options.TimeStep = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Mean exit time, hitting probability and mean local time, checked by simulation."""
    check_picture_file(plot)
    problem = options.read_exit(
        SDE(drift, noise), (lower, upper), reflecting, elastic, sticky, killing, resetting
    )
    x0 = as_expr("x" if start is None else start, "the start")
    a = x0 if level is None else as_expr(level, "the level")
    rates = {k: as_expr(r, "the rate") for k, r in (("laplace", laplace), ("cost", cost)) if r}
    names = set(symbols_by_name(*problem.parameters, x0, a, *rates.values())) - {"x"}
    values = named_values(options.read_settings(settings), names)
    for name, value in values.items():
        as_float(value, f"the value of {name}")
    numeric = problem.subs({s.name: values[s.name] for s in problem.parameters if s.name in values})
    x0, a = substitute(x0, values), substitute(a, values)
    missing = ["--start"] * x0.has(numeric.sde.state) + [
        f"--set {n}=..." for n in sorted(names - values.keys())
    ]
    results = {"mean_time": numeric.mean_time(), "hit_probability": numeric.hit_probability(side)}
    # A start on an end is no default for the level: the end may be singular or infinite.
    if (not missing and _is_inside(numeric, x0)) or level is not None:
        results["mean_local_time"] = numeric.mean_local_time(a)
    for kind, rate in rates.items():
        results[f"{kind}_transform"] = getattr(numeric, f"{kind}_transform")(
            substitute(rate, values)
        )
    head = {"drift": numeric.sde.drift, "noise": numeric.sde.noise, "params": values}
    head |= {"lower": numeric.lower, "upper": numeric.upper, "reflecting": reflecting}
    head |= {**options.described(numeric), "start": x0, "level": a, "seed": seed}
    if missing:
        if plot is not None:
            raise InputError(f"A picture needs numbers. Give {' and '.join(missing)}.")
        alone = {k: report.Entry(_TITLES[k].format(a=a), r, None, None) for k, r in results.items()}
        if json:
            print_json(head | {k: report.as_json(e, as_latex=latex) for k, e in alone.items()})
        else:
            print(f"{numeric}\n")
            report.print_formulas_alone(list(alone.values()), missing, as_latex=latex)
        return
    at_start = {"x": x0}
    exact = [report.value_of(result, at_start, digits) for result in results.values()]
    checks = [None] * len(results)
    if simulate:
        with options.executor_at(scheduler) as executor:
            running = {"paths": paths, "dt": dt, "seed": seed, "workers": workers}
            checks = check(list(results.values()), at_start, executor=executor, **running)  # type: ignore[arg-type]
    entries = {
        key: report.Entry(_TITLES[key].format(a=a), result, value, outcome)
        for (key, result), value, outcome in zip(results.items(), exact, checks, strict=True)
    }
    if json:
        quantities = {key: report.as_json(entry, as_latex=latex) for key, entry in entries.items()}
        print_json(head | quantities)
    else:
        print(f"{numeric}\n")
        for entry in entries.values():
            report.print_formulas(entry, as_latex=latex)
        report.print_entries(list(entries.values()), f"From x = {x0}")
    if plot is not None:
        _save_picture(plot, list(entries.values()), numeric, float(x0))
    raise typer.Exit(report.exit_status(list(entries.values())))


_TITLES = {
    "mean_time": "mean exit time T",
    "hit_probability": "hitting probability h",
    "mean_local_time": "mean local time l at {a}",
    "laplace_transform": "Laplace transform u",
    "cost_transform": "transform of the cost u",
}


def _is_inside(problem: Exit, x0: sp.Expr) -> bool:
    """Whether the start is strictly between the ends. Refuses one that is beyond them."""
    as_float(x0, "the start")
    if not problem.lower <= x0 <= problem.upper:
        raise InputError(
            f"The start {x0} is outside the interval from {problem.lower} to {problem.upper}. "
            "Choose --start between the ends."
        )
    return bool(problem.lower < x0 < problem.upper)


def _save_picture(file: Path, entries: list[report.Entry], problem: Exit, x0: float) -> None:
    ends = [float(problem.lower), float(problem.upper)]
    known = [point for point in (*ends, x0) if abs(point) < float("inf")] or [0.0]
    margin = max(known) - min(known) or 2.0
    span = (max(ends[0], min(known) - margin), min(ends[1], max(known) + margin))
    with picture(file, (3.6 * len(entries), 3.2)) as figure:
        for ax, entry in zip(figure.subplots(1, len(entries)), entries, strict=True):
            draw(entry.result, ax, span=span, label="formula")
            if entry.check is not None:
                error = 2 * entry.check.stderr
                label = "simulated ± 2 std errors"
                ax.errorbar(x0, entry.check.estimate, error, fmt="o", capsize=3, label=label)
            ax.set(title=entry.title, xlabel="start x")
        figure.axes[0].legend(frameon=False, fontsize="small")
