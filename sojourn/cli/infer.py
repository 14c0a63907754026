"""`sojourn infer`: from a file of recordings to statistics, a drift curve and a fitted model."""

import contextlib
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from derive.errors import AccuracyError, AccuracyWarning, InputError, ModelError
from derive.sde import SDE
from numeric.inference.fit import MEASUREMENT, fit
from numeric.inference.goodness import goodness_of_fit
from numeric.inference.infer import infer
from numeric.inference.steps import without_pauses
from numeric.recordings.options import finite
from numeric.recordings.paths import Paths
from sojourn.cli import options
from sojourn.cli.infer_report import print_report, report_of
from sojourn.cli.output import check_picture_file, picture, print_json
from sojourn.plots.recordings import SHEET_SIZE, draw_sheet, draw_trace_sheet
from sojourn.readers import read_paths
from sojourn.readers.limits import MAX_BYTES

LINEAR_DRIFT, CONSTANT_NOISE = "a - b*x", "sigma"
Text = str | None


def command(
    file: Annotated[
        Path, Argument(help="Text (CSV, ATF, xvg, PLUMED), xlsx, npy, npz, .mat or ABF.")
    ],
    threshold: Annotated[Text, Option(help="Where a trial ends; without it, curves alone.")] = None,
    origin: Annotated[
        Text, Option(help="Where paths start: the reset level, or 0, or else where trials do.")
    ] = None,
    lag: Annotated[
        int, Option(min=1, help="Take the drift and noise from every LAG-th sample.")
    ] = 1,
    level: Annotated[
        list[str] | None, Option(help="A level for the statistics; may be repeated.")
    ] = None,
    pieces: Annotated[int | None, Option(min=1, help="Cubic pieces in the curves.")] = None,
    drift: Annotated[Text, Option(help=f"The drift to fit; '{LINEAR_DRIFT}' by default.")] = None,
    noise: Annotated[Text, Option(help=f"The noise to fit; '{CONSTANT_NOISE}' by default.")] = None,
    settings: options.Settings = None,
    guess: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Where to start the fit.")
    ] = None,
    method: Annotated[str, Option(help="The likelihood: linearised or euler.")] = "linearised",
    whole_record: Annotated[
        bool, Option("--whole-record", help="Fit to the samples after the threshold too.")
    ] = False,
    reset: Annotated[
        Text, Option(help="Cut a continuous trace; trials start at this level.")
    ] = None,
    dead_time: Annotated[
        str, Option(help="The time to skip after a crossing, in the file's unit.")
    ] = "0",
    dt: Annotated[Text, Option(help="The time step, if the file has no times.")] = None,
    layout: Annotated[Text, Option(help="columns, rows or long.")] = None,
    time: Annotated[Text, Option(help="The time column: a name, a number, none or ignore.")] = None,
    trial: Annotated[
        list[str] | None, Option(help="A column that names the trial; may be repeated.")
    ] = None,
    value: Annotated[list[str] | None, Option(help="A column of values; may be repeated.")] = None,
    gaps: Annotated[str, Option(help="At a gap in a trial: error or split.")] = "error",
    uneven: Annotated[bool, Option("--uneven", help="Keep each sample's own time.")] = False,
    dates: Annotated[Text, Option(help="The form of dates, such as %d/%m/%Y.")] = None,
    measurement_noise: Annotated[
        bool | None, Option(help="Allow for it; by default, if the lags call for that.")
    ] = None,
    missing: options.Missing = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    skip: options.Skip = None,
    sheet: options.Sheet = None,
    channel: Annotated[int | None, Option(min=0, help="The channel of an ABF or ATF file.")] = None,
    max_bytes: Annotated[
        int, Option(min=1, help="The limit on the size of the input.")
    ] = MAX_BYTES,
    seed: options.Seed = 0,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure recorded paths, infer their drift, and fit and test a model."""
    check_picture_file(plot)
    top = None if threshold is None else finite(threshold, "the threshold")
    model = SDE(drift or LINEAR_DRIFT, noise or CONSTANT_NOISE)
    model, start = model.subs(options.read_settings(settings)), options.read_settings(guess)
    paths = read_paths(
        file,
        dt,
        layout=layout,
        time=time,
        trial=trial or None,
        value=value or None,
        gaps=gaps,
        uneven=uneven,
        dates=dates,
        threshold=None if reset is None else top,
        reset=reset,
        dead_time=finite(dead_time, "the dead time"),
        missing=missing or None,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        skip=skip,
        sheet=sheet,
        channel=channel,
        max_bytes=max_bytes,
    )
    notes = list(paths.notes)
    if whole_record and reset is not None:
        whole_record = False
        notes.append("--whole-record changes nothing here: cut trials end at the threshold.")
    source: Any = 0 if top is None else origin or reset or _usual_origin(paths, top, notes)
    measured = partial(
        infer, paths, top, origin=source, lag=lag, levels=level or None, pieces=pieces, seed=seed
    )
    can_filter = not without_pauses(paths)[0].uneven
    found = measured(measurement_noise=bool(measurement_noise) and can_filter)
    if measurement_noise and not can_filter:
        notes.append("With uneven times, only the fit allows for measurement noise; no curve does.")
    is_open = measurement_noise is None and lag == 1 and method == "linearised" and can_filter
    if is_open and found.lags.falls:
        with contextlib.suppress(InputError):  # too few samples for the filter
            if (filtered := measured(measurement_noise=True)).measurement_noise:
                found, measurement_noise = filtered, True
                notes.append(
                    "The increment variance falls with lag, so measurement noise was allowed for. "
                    "For the samples as they stand, give --no-measurement-noise."
                )
    remarks, fitted, goodness = list(found.warnings), None, None
    try:
        if model.parameters:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)  # they are in the result too
                used = paths if whole_record else found.paths
                fitted = fit(
                    model,
                    used,
                    guess=start,
                    lag=lag,
                    method=method,
                    measurement_noise=MEASUREMENT if measurement_noise else None,
                )
            remarks += [text for text in fitted.warnings if text not in remarks]
        goodness = None if top is None else goodness_of_fit(fitted or model, found)
    except (ModelError, AccuracyError) as error:
        if drift or noise:
            raise
        remarks.append(f"No linear model was fitted. {error}")
    report = report_of(paths, found, fitted, goodness, whole_record or top is None, notes, remarks)
    if json:
        print_json(report)
    else:
        print_report(report)
        sys.stdout.flush()
        for remark in remarks:
            print(f"Warning: {remark}", file=sys.stderr)
    if plot is not None:
        with picture(plot, SHEET_SIZE) as figure:
            if top is None:
                draw_trace_sheet(figure, found, fitted.sde if fitted else None, file.name)
            else:
                draw_sheet(figure, found, goodness, file.name)


def _usual_origin(paths: Paths, threshold: float, notes: list[str]) -> float:
    """0 if the trials start near it, else where they do start."""
    starts = [trial[0] for trial in paths if trial[0] < threshold]
    usual = float(np.median(starts)) if starts else threshold - 1
    if threshold > 0 and abs(usual) <= 0.1 * threshold:
        return 0.0
    notes.append(f"The origin is the median start of the trials, {usual:.6g}. See --origin.")
    return usual
