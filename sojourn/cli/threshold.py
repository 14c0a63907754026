"""`sojourn threshold`: excursions, local time and the final passage, derived and checked."""

import math
from typing import Annotated, Any

import sympy as sp
import typer

from derive.core.result import Result
from derive.errors import InputError, ModelError
from derive.sde import SDE
from derive.text.display import latex as to_latex
from derive.text.display import plain
from derive.text.expressions import as_expr, as_float, named_values, substitute
from derive.threshold import Threshold
from derive.threshold.passage import spare_symbol
from numeric.check.checking import check
from sojourn.cli import options, report
from sojourn.cli.output import check_picture_file, picture, print_json

ROUGHNESS = "local_time_quadratic_variation"
Key = tuple[str, sp.Expr | None]  # a method, and the level that it is taken at

_TITLES = {
    "mean_time": "mean passage time",
    "mean_excursions": "mean number of excursions",
    "mean_local_time": "mean local time",
    "chance_of_missing": "chance of no visit",
    ROUGHNESS: "quadratic variation of local time",
    "conditioned_drift": "conditioned drift",
    "mean_final_passage": "mean final passage",
}


def command(
    drift: options.Drift,
    threshold: Annotated[str, typer.Option(help="The level b at which paths stop.")],
    noise: options.Noise = "1",
    origin: Annotated[str, typer.Option(help="Where paths start, and excursions end.")] = "0",
    level: Annotated[
        list[str] | None,
        typer.Option(help="A level; may be repeated. By default, one on each side of the origin."),
    ] = None,
    settings: options.Settings = None,
    digits: options.Digits = None,
    latex: options.Latex = False,
    json: options.Json = False,
    plot: options.Plot = None,
    simulate: Annotated[
        bool, typer.Option("--check/--no-check", help="Check the values by simulation.")
    ] = True,
    tolerance: Annotated[
        float, typer.Option(help="The relative error that the checks must be able to see.")
    ] = 0.1,
    paths: options.PathCount = None,
    dt: options.TimeStep = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Excursions, local time and the final passage to a threshold, checked by simulation."""
    check_picture_file(plot)
    general = Threshold(SDE(drift, noise), threshold, origin=origin)
    given = [as_expr(text, "the level") for text in level or []]
    names = {s.name for s in (*general.parameters, *(s for a in given for s in a.free_symbols))}
    values = named_values(options.read_settings(settings), names)
    problem = general.subs({s.name: values[s.name] for s in general.parameters if s.name in values})
    if missing := [f"--set {name}=..." for name in sorted(names - values.keys())]:
        if plot is not None:
            raise InputError(f"A picture needs numbers. Give {' and '.join(missing)}.")
        _report_formulas(problem, missing, json, latex)
        return
    levels = [substitute(a, values) for a in given] or _default_levels(problem)
    formulas, notes = _formulas(problem)
    results = _results(problem, levels, ROUGHNESS in formulas)

    exact = {key: report.value_of(r, _point(key), digits) for key, r in results.items()}
    with options.executor_at(scheduler if simulate else None) as executor:
        running = {"dt": dt, "seed": seed, "workers": workers, "executor": executor}
        finite = {key: r for key, r in results.items() if simulate and exact[key] != math.inf}
        checks = _checks(finite, tolerance=tolerance, paths=paths, **running)
        entries = {
            key: report.Entry(_title(key), result, exact[key], checks.get(key))
            for key, result in results.items()
        }
        if json:
            print_json(
                _as_json(problem, formulas, entries, latex) | {"params": values, "seed": seed}
            )
        else:
            _print(problem, formulas, notes, entries, latex)
        if plot is not None:
            from sojourn.cli.threshold_picture import draw_panels

            with picture(plot, (12, 7)) as figure:
                draw_panels(figure, problem, levels, running if simulate else None)
    raise typer.Exit(report.exit_status(list(entries.values())))


def _report_formulas(problem: Threshold, missing: list[str], json: bool, as_latex: bool) -> None:
    formulas, _ = _formulas(problem)
    entries = {(k, None): report.Entry(_TITLES[k], r, None, None) for k, r in formulas.items()}
    if json:
        print_json(_as_json(problem, formulas, dict(entries), as_latex))  # type: ignore[arg-type]
    else:
        print(f"{problem}\n")
        report.print_formulas_alone(list(entries.values()), missing, as_latex=as_latex)


def _level_name(problem: Threshold) -> sp.Symbol:
    return spare_symbol("acl", *problem.parameters)


def _default_levels(problem: Threshold) -> list[sp.Expr]:
    """Halfway to the threshold, and as far below the origin as that, or as the model allows."""
    half = (problem.b - problem.origin) / 2
    for halvings in range(8):
        below = problem.origin - half / 2**halvings
        try:
            problem.mean_excursions(below - half / 2 ** (halvings + 1))
        except InputError:
            continue
        return [below, problem.origin + half]
    return [problem.origin + half]


def _formulas(problem: Threshold) -> tuple[dict[str, Any], list[str]]:
    """Each quantity as a function of the level, and the reasons for any that the model lacks."""
    formulas: dict[str, Any] = {
        "mean_time": problem.mean_time(),
        "mean_excursions": problem.mean_excursions(_level_name(problem)),
        "mean_local_time": problem.mean_local_time(_level_name(problem)),
        "conditioned_drift": problem.conditioned_drift(),
        "mean_final_passage": problem.mean_final_passage(),
    }
    try:
        formulas[ROUGHNESS] = problem.local_time_quadratic_variation(_level_name(problem))
    except ModelError as error:  # the noise jumps
        return formulas, [str(error)]
    return formulas, []


def _results(problem: Threshold, levels: list[sp.Expr], has_roughness: bool) -> dict[Key, Result]:
    origin, b = float(problem.origin), float(problem.b)
    positions = {a: as_float(a, "the level") for a in levels}
    results: dict[Key, Result] = {("mean_time", None): problem.mean_time()}
    results |= {("mean_excursions", a): problem.mean_excursions(a) for a in levels}
    for a in sorted({*levels, problem.origin}, key=float):
        results["mean_local_time", a] = problem.mean_local_time(a)
    for a in (a for a in levels if positions[a] < origin):
        results["chance_of_missing", a] = problem.local_time_law(a).atom()
    above = [a for a in levels if origin < positions[a] < b] or [(problem.origin + problem.b) / 2]
    if has_roughness:
        results[ROUGHNESS, above[-1]] = problem.local_time_quadratic_variation(above[-1])
    results |= {("conditioned_drift", a): problem.conditioned_drift() for a in above}
    return results | {("mean_final_passage", None): problem.mean_final_passage()}


def _point(key: Key) -> dict[str, Any]:
    return {"x": key[1]} if key[0] == "conditioned_drift" else {}


def _title(key: Key) -> str:
    name, level = key
    if name == ROUGHNESS:
        return f"mean {_TITLES[name]} above {level}"
    return _TITLES[name] + ("" if level is None else f" at {level}")


def _checks(results: dict[Key, Result], **keywords: Any) -> dict[Key, Any]:
    """Most share one set of paths. Those that need paths of another kind are checked apart."""
    apart = [key for key in results if key[0] in (ROUGHNESS, "conditioned_drift")]
    together = [key for key in results if key not in apart]
    checks: dict[Key, Any] = {}
    for keys in filter(None, [together, *([key] for key in apart)]):
        outcomes = check([results[key] for key in keys], _point(keys[0]), **keywords)
        checks |= zip(keys, outcomes, strict=True)
    return checks


def _laws(problem: Threshold, formulas: dict[str, Any], as_latex: bool) -> dict[str, str]:
    """The laws and the SDE in the space variable, as text."""
    show, local_time = (
        (to_latex if as_latex else plain),
        problem.local_time_law(_level_name(problem)),
    )
    laws = {
        "P(N(a) = n)": show(problem.excursion_law(_level_name(problem)).pmf().expr),
        "P(L(a) = 0)": show(local_time.atom().expr),
        "density of L(a) at y > 0": show(local_time.pdf().expr),
    }
    if ROUGHNESS in formulas:
        space = problem.local_time_sde()
        laws["drift of L in z = b - a"] = show(space.drift)
        laws["noise of L in z = b - a"] = show(space.noise)
    return laws


def _print(
    problem: Threshold,
    formulas: dict[str, Any],
    notes: list[str],
    entries: dict[Key, report.Entry],
    as_latex: bool,
) -> None:
    print(f"{problem}\n")
    for name, result in formulas.items():
        report.print_formulas(report.Entry(_TITLES[name], result, None, None), as_latex=as_latex)
    laws = (f"  {name}: {law}" for name, law in _laws(problem, formulas, as_latex).items())
    print("laws", *laws, *notes, "", sep="\n")
    report.print_entries(list(entries.values()), f"From {problem.origin} to {problem.b}")


def _as_json(
    problem: Threshold, formulas: dict[str, Any], entries: dict[Key, report.Entry], as_latex: bool
) -> dict[str, Any]:
    """A quantity that is taken at levels is a list, with an item for each."""
    quantities: dict[str, Any] = {}
    for (name, level), entry in entries.items():
        item = report.as_json(entry, as_latex=as_latex)
        if level is None:
            quantities[name] = item
        else:
            quantities.setdefault(name, []).append({"level": level, **item})
    model = {"drift": problem.sde.drift, "noise": problem.sde.noise}
    ends = {"origin": problem.origin, "threshold": problem.b}
    return {**model, **ends, **quantities, "laws": _laws(problem, formulas, as_latex)}
