"""`sojourn exit`: T, h and l, derived, evaluated and checked."""

from pathlib import Path
from typing import Annotated, Any, TypeGuard

import numpy as np
import sympy as sp
import typer

from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_expr, as_float, named_values, substitute, symbols_by_name
from numeric.check.checking import check
from numeric.check.verdict import Check
from sojourn.cli import options, report
from sojourn.cli.output import check_picture_file, picture, print_json
from sojourn.plots import plot as draw

PICTURE_STARTS = 7  # simulated for each curve, besides the start that is checked
# Tuned on the double well: error bars of about a marker's size.
PICTURE_TOLERANCE = 0.1
PICTURE_BUDGET = 2e8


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
    running: dict[str, Any] = {"paths": paths, "dt": dt, "seed": seed, "workers": workers}
    if simulate:
        with options.executor_at(scheduler) as executor:
            checks = check(list(results.values()), at_start, executor=executor, **running)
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
        span = _span(numeric, float(x0))
        with options.executor_at(scheduler if simulate else None) as executor:
            points = _simulated_points(entries, float(x0), span, running | {"executor": executor})
        _save_picture(plot, entries, span, points)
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


def _span(problem: Exit, x0: float) -> tuple[float, float]:
    """The starts that the picture shows: the interval, cut short where it has no end."""
    ends = [float(problem.lower), float(problem.upper)]
    known = [point for point in (*ends, x0) if abs(point) < float("inf")] or [0.0]
    margin = max(known) - min(known) or 2.0
    return max(ends[0], min(known) - margin), min(ends[1], max(known) + margin)


def _has_estimate(outcome: Check | None) -> TypeGuard[Check]:
    """An inconclusive one would mislead: its paths were cut short, or missed what dominates."""
    return outcome is not None and outcome.verdict != "inconclusive"


def _simulated_points(
    entries: dict[str, report.Entry], x0: float, span: tuple[float, float], running: dict[str, Any]
) -> dict[str, dict[float, Check]]:
    """For each quantity that could be simulated from x0, estimates from starts across the span."""
    points = {k: {x0: e.check} for k, e in entries.items() if _has_estimate(e.check)}
    results = [entries[key].result for key in points]
    starts, spacing = np.linspace(*span, PICTURE_STARTS + 2, retstep=True)
    for i, start in enumerate(map(float, starts[1:-1]), 1):
        if results and abs(start - x0) > spacing / 4:
            # A seed for each start, or all the points would err together.
            own = running | {"seed": running["seed"] + i}
            outcomes = check(
                results, {"x": start}, tolerance=PICTURE_TOLERANCE, budget=PICTURE_BUDGET, **own
            )
            for found, outcome in zip(points.values(), outcomes, strict=True):
                if _has_estimate(outcome):
                    found[start] = outcome
    return points


def _save_picture(
    file: Path,
    entries: dict[str, report.Entry],
    span: tuple[float, float],
    points: dict[str, dict[float, Check]],
) -> None:
    with picture(file, (3.6 * len(entries), 3.2)) as figure:
        for ax, (key, entry) in zip(figure.subplots(1, len(entries)), entries.items(), strict=True):
            draw(entry.result, ax, span=span, label="formula")
            if key in points:
                rows = [(x, found.estimate, 2 * found.stderr) for x, found in points[key].items()]
                label = "simulated ± 2 std errors"
                ax.errorbar(*zip(*rows, strict=True), fmt="o", ms=4, capsize=3, label=label)
            ax.set(title=entry.title, xlabel="start x", xlim=span)
            if key == "hit_probability" and np.ptp(ax.lines[0].get_ydata()) < 1e-9:
                ax.set_ylim(-0.05, 1.05)  # or a constant's error bars would fill the panel
            if np.isinf(ax.lines[0].get_ydata()).all():
                ax.text(0.5, 0.5, "infinite", ha="center", transform=ax.transAxes)
                ax.set_yticks([])
        fullest = max(figure.axes, key=lambda ax: len(ax.containers))
        fullest.legend(frameon=False, fontsize="small")
