"""`sojourn exit`: T, h and l, derived, evaluated and checked."""

from pathlib import Path
from typing import Annotated

import sympy as sp
import typer

from derive.core.result import Result
from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_expr, as_float, named_values, substitute
from numeric.check.checking import check
from sojourn.cli import options, report
from sojourn.cli.output import check_picture_file, picture, print_json
from sojourn.plots import plot as draw


def command(
    drift: options.Drift,
    lower: options.Lower,
    upper: options.Upper,
    start: options.Start,
    noise: options.Noise = "1",
    reflecting: options.Reflecting = None,
    level: Annotated[
        str | None, typer.Option(help="Where local time is measured; the start by default.")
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
    problem = Exit(SDE(drift, noise), lower, upper, reflecting=reflecting)
    x0, a = as_expr(start, "the start"), as_expr(start if level is None else level, "the level")
    names = {s.name for s in (*problem.parameters, *x0.free_symbols, *a.free_symbols)}
    values = named_values(options.read_settings(settings), names, names)
    for name, value in values.items():
        as_float(value, f"the value of {name}")
    numeric = problem.subs({s.name: values[s.name] for s in problem.parameters})
    x0, a = substitute(x0, values), substitute(a, values)
    results = _results(numeric, x0, a, level is not None)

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
        model = {"drift": numeric.sde.drift, "noise": numeric.sde.noise, "params": values}
        ends = {"lower": numeric.lower, "upper": numeric.upper, "reflecting": reflecting}
        print_json({**model, **ends, "start": x0, "level": a, "seed": seed, **quantities})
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
}


def _results(
    problem: Exit, x0: sp.Expr, level: sp.Expr, level_was_given: bool
) -> dict[str, Result]:
    as_float(x0, "the start")
    results = {"mean_time": problem.mean_time(), "hit_probability": problem.hit_probability()}
    if not problem.lower <= x0 <= problem.upper:
        raise InputError(
            f"The start {x0} is outside the interval from {problem.lower} to {problem.upper}. "
            "Choose --start between the ends."
        )
    # A start on an end is no default for the level: the end may be singular or infinite.
    if level_was_given or problem.lower < x0 < problem.upper:
        results["mean_local_time"] = problem.mean_local_time(level)
    return results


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
