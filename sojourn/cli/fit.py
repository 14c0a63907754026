"""`sojourn fit`: from a table of passage times to a fitted model."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_expr, symbols_by_name
from numeric.inference.passages.fit import PassageFit, fit_passages
from numeric.inference.passages.goodness import PassageGoodness, passage_goodness
from sojourn.cli import options
from sojourn.cli.output import (
    INCONCLUSIVE_STATUS,
    check_picture_file,
    picture,
    print_json,
    print_table,
)
from sojourn.plots import plot as draw
from sojourn.readers.formats import read_table
from sojourn.readers.options import ReadOptions
from sojourn.readers.trials import TrialTable

Text = str | None
Texts = list[str] | None


def command(
    file: Annotated[Path, Argument(help="A table with a row for each trial: CSV, TSV, xlsx, npz.")],
    drift: options.Drift,
    noise: options.Noise = "1",
    lower: options.Lower = "-inf",
    upper: options.Upper = "inf",
    start: options.Start = "0",
    delay: Annotated[str, Option(help="A time added to each passage, such as t0.")] = "0",
    lapse: Annotated[
        Text, Option(metavar="SHARE:FIRST:LAST", help="Trials whose time is uniform.")
    ] = None,
    vary: Annotated[
        Texts,
        Option(metavar="NAME=SPREAD", help="A parameter, x0 or delay that varies between trials."),
    ] = None,
    time: Annotated[Text, Option(help="The column of times: a name or a number.")] = None,
    choice: Annotated[
        Text, Option(help="The column of choices (0/1, -1/1 or two words), or none.")
    ] = None,
    upper_choice: Annotated[Text, Option(help="The choice that stands for the upper end.")] = None,
    censored: Annotated[
        Text, Option(help="A column that is 1 where a trial was cut short.")
    ] = None,
    where: Annotated[Texts, Option(help="Keep the rows that pass, such as '0.1 < rt < 2'.")] = None,
    settings: options.Settings = None,
    guess: Annotated[Texts, Option(metavar="NAME=VALUE", help="Where to start the fit.")] = None,
    bound: Annotated[
        Texts, Option(metavar="NAME=LOW:HIGH", help="Bounds; one may be empty.")
    ] = None,
    reflecting: options.Reflecting = None,
    elastic: options.Elastic = None,
    sticky: options.Sticky = None,
    killing: options.Killing = None,
    resetting: options.Resetting = None,
    missing: options.Missing = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    skip: options.Skip = None,
    sheet: options.Sheet = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Fit a model to reaction times, intervals or lifetimes.

    Symbols that name a column are conditions, and the others are fitted. For example:

    sojourn fit trials.csv --drift "k*coh" --lower -B --upper B --delay t0
    """
    check_picture_file(plot)
    problem = options.read_exit(
        SDE(drift, noise), (lower, upper), reflecting, elastic, sticky, killing, resetting
    )
    fixed, spreads = options.read_settings(settings), options.read_settings(vary)
    reading = ReadOptions(
        missing=missing or None,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        skip=skip,
        sheet=sheet,
    )
    table = TrialTable(read_table(file, reading)[0], where or [])
    notes, clock = list(table.table.notes), table.time_column(time)
    notes.append(
        f"{len(table.rows):,} of {table.count:,} rows were fitted; "
        f"times are in column {table.table.name(clock)!r}."
    )
    sides = _sides(table, problem, choice, upper_choice, censored, notes)
    lapses = None if lapse is None else lapse.replace(",", ":").split(":")
    parts = [as_expr(start, "the start"), as_expr(delay, "the delay"), *spreads.values()]
    columns = {
        name: table.named(name)
        for name in symbols_by_name(*problem.parameters, *parts)
        if name not in fixed
    }
    conditions = {name: table.numbers(column) for name, column in columns.items() if column >= 0}
    notes += [f"Conditions: {', '.join(conditions)}."] * bool(conditions)
    fitted = fit_passages(
        problem,
        table.times(clock),
        x0=start,
        side=sides,
        conditions=conditions,
        delay=delay,
        lapse=lapses,  # type: ignore[arg-type]
        params=fixed,
        guess=options.read_settings(guess),
        bounds=dict(map(_bound, bound or [])),
        variability=spreads,
    )
    (_print_json if json else _print)(fitted, passage_goodness(fitted), notes)
    if plot is not None:
        with picture(plot, (10, 7)) as figure:
            draw(fitted, figure.add_subplot())
    if not fitted.converged:
        raise SystemExit(INCONCLUSIVE_STATUS)


def _sides(
    table: TrialTable, problem: Exit, choice: Text, upper: Text, censored: Text, notes: list[str]
) -> Any:
    ends = [
        way
        for way, end in zip((-1, 1), problem.ends, strict=True)
        if end.lets_out and not end.point.is_infinite
    ]
    is_censored = table.flags(censored)
    for name in table.censorings() if censored is None else ():
        notes.append(f"Column {name!r} was not used. If it marks trials, give it as --censored.")
    column = None if choice is None and len(ends) < 2 else table.choice_column(choice)
    if column is not None:
        sides, word = table.sides(column, upper, is_censored)
        notes.append(f"In column {table.table.name(column)!r}, {word!r} is the upper end.")
        notes += ["There, 0 marks a censored trial."] * bool(((sides == 0) & ~is_censored).any())
    elif censored is None:
        notes += ["No choices were used: a trial may have left by either end."] * (len(ends) == 2)
        return None
    elif len(ends) == 1:
        sides = np.where(is_censored, 0, ends[0])
    else:
        raise InputError("Censored trials need the side of the others. Give --choice.")
    notes += [f"{np.sum(sides == 0):,} trials are censored."] * (not sides.all())
    return sides


def _bound(text: str) -> tuple[str, tuple[Text, Text]]:
    name, _, span = text.partition("=")
    low, colon, high = span.partition(":")
    if not colon:
        raise InputError(f"Cannot read --bound {text!r}. Write it as --bound leak=0:10.")
    return name, (low.strip() or None, high.strip() or None)


def _print(fitted: PassageFit, goodness: PassageGoodness, notes: list[str]) -> None:
    print(fitted.likelihood.exit, *notes, sep="\n")
    rows = (
        (n, v, f"{fitted.stderr[n]:.3g}", fitted.intervals[n].lower, fitted.intervals[n].upper)
        for n, v in fitted.params.items()
    )
    print_table(("parameter", "value", "standard error", "95% from", "to"), rows)
    print(f"log-likelihood {fitted.log_likelihood:.4f}, AIC {fitted.aic:.2f}, BIC {fitted.bic:.2f}")
    print(goodness)


def _print_json(fitted: PassageFit, goodness: PassageGoodness, notes: list[str]) -> None:
    keys = (
        "params",
        "stderr",
        "log_likelihood",
        "aic",
        "bic",
        "trials",
        "converged",
        "on_bounds",
        "warnings",
    )
    print_json(
        {"model": str(fitted.likelihood.exit), "notes": notes}
        | {key: getattr(fitted, key) for key in keys}
        | {
            "intervals": {name: [m.lower, m.upper] for name, m in fitted.intervals.items()},
            "goodness": {
                "verdict": goodness.verdict,
                "p_value": goodness.p_value,
                "reasons": goodness.reasons,
            },
        }
    )
