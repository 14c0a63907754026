"""The report of `sojourn infer`: one dict, printed as JSON or as tables."""

import math
from typing import Any

import numpy as np

from numeric.inference.curve import Curve
from numeric.inference.fit import Fit
from numeric.inference.goodness import Goodness
from numeric.inference.infer import Inference
from numeric.inference.resampling import Measurement
from numeric.inference.trace import TraceInference
from numeric.recordings.paths import Paths
from sojourn.cli.output import print_table

_CURVE_POINTS, _EVERY = 41, 4  # JSON holds them all, and the table every fourth
_STATISTICS = {
    "noise": "noise",
    "passage_time": "mean passage time",
    "final_passage": "mean final passage",
    "asymmetry": "mean N(-b)",
}


def report_of(
    paths: Paths,
    found: Inference | TraceInference,
    fitted: Fit | None,
    goodness: Goodness | None,
    whole_record: bool,
    notes: list[str],
    warnings: list[str],
) -> dict[str, Any]:
    """Everything that the command found."""
    lags = found.lags
    return {
        "trials": len(paths),
        **{name: getattr(paths, name) for name in ("samples", "dt", "time_unit", "unit")},
        **(_passages(found) if isinstance(found, Inference) else _trace(found)),
        "measurement_noise": found.measurement_noise,
        **{n: _curve(getattr(found, n)) for n in ("drift", "increment_drift", "noise_curve")},
        "lags": {
            name: getattr(lags, name)
            for name in ("lags", "variance", "lower", "upper", "raw", "quantum", "depends_on_lag")
        },
        "fit": None if fitted is None else _fit(fitted, whole_record),
        "goodness_of_fit": None if goodness is None else _goodness(goodness),
        "notes": notes,
        "warnings": warnings,
    }


def _passages(found: Inference) -> dict[str, Any]:
    plain = ("threshold", "origin", "lag", "passages", "censored", "sampled_passage_time")
    return {
        **{name: getattr(found, name) for name in plain},
        **{name: _estimate(getattr(found, name)) for name in _STATISTICS},
        "symmetric": found.symmetric,
        "excursions": found.excursions._asdict(),
        "local_time": found.local_time._asdict(),
    }


def _trace(found: TraceInference) -> dict[str, Any]:
    return {
        "threshold": None,
        "lag": found.lag,
        "noise": _estimate(found.noise),
        "potential": _curve(found.potential),
    }


def _estimate(estimate: Measurement) -> dict[str, float]:
    return {"value": estimate.value, "lower": estimate.lower, "upper": estimate.upper}


def _curve(curve: Curve) -> dict[str, Any]:
    levels = np.linspace(*curve.span, _CURVE_POINTS)
    lower, upper = curve.band(levels)
    return {"levels": levels, "value": curve(levels), "lower": lower, "upper": upper}


def _fit(fitted: Fit, whole_record: bool) -> dict[str, Any]:
    return {
        "drift": str(fitted.model.drift),
        "noise": str(fitted.model.noise),
        "whole_record": whole_record,
        **{n: getattr(fitted, n) for n in ("params", "stderr", "steps", "log_likelihood", "aic")},
    }


def _goodness(goodness: Goodness) -> dict[str, Any]:
    rows = [row._asdict() | {"measured": _estimate(row.measured)} for row in goodness.comparisons]
    return {
        "model": goodness.model_text,
        **{name: getattr(goodness, name) for name in ("verdict", "reasons", "p_values")},
        "comparisons": rows,
    }


def print_report(report: dict[str, Any]) -> None:
    """The report as tables."""
    time, unit = (f" {report[name]}".rstrip() for name in ("time_unit", "unit"))
    print(f"{report['trials']} trials, {report['samples']} samples, dt = {report['dt']:g}{time}")
    for note in report["notes"]:
        print(f"Note: {note}")
    if report["measurement_noise"]:
        print(f"Measurement noise: {report['measurement_noise']:.3g}{unit}")
    if report["threshold"] is None:
        value, lower, upper = report["noise"].values()
        print(f"Noise: {value:.4g} ({_interval(lower, upper)})\n")
    else:
        _print_statistics(report, time, unit)
    _print_curves(report)
    if fit := report["fit"]:
        scope = "the whole record" if fit["whole_record"] else "the trials up to the threshold"
        print_table(
            ["parameter", "estimate", "standard error"],
            [(name, _short(v), f"{fit['stderr'][name]:.2g}") for name, v in fit["params"].items()],
            f"Fit to {scope}",
        )
    if goodness := report["goodness_of_fit"]:
        if fit:
            print(f"Model: drift {fit['drift']}, noise {fit['noise']}")
        print(f"Verdict on {goodness['model']}: {goodness['verdict']}")
        for reason in goodness["reasons"]:
            print(f"  {reason}")


def _print_statistics(report: dict[str, Any], time: str, unit: str) -> None:
    print(
        f"From {report['origin']:g} to {report['threshold']:g}{unit}: {report['passages']} "
        f"passages, {report['censored']} censored"
    )
    if report["passages"]:
        print(
            f"Mean time of those passages, uncorrected: {report['sampled_passage_time']:.4g}{time}"
        )
    print()
    compared = (report["goodness_of_fit"] or {}).get("comparisons", [])
    model = {(row["name"], row["level"]): (row["predicted"], row["z"]) for row in compared}
    entries: list[Any] = [
        (label, None, *report[name].values()) for name, label in _STATISTICS.items()
    ]
    for name, label in (("excursions", "mean excursions"), ("local_time", "mean local time")):
        entries += [(label, *row) for row in zip(*report[name].values(), strict=True)]
    rows = []
    for label, level, value, lower, upper in entries:
        predicted, z = model.get((label, level), (math.nan, math.nan))
        cells = [_short(level), _short(value), _interval(lower, upper), _short(predicted)]
        rows.append([label, *cells, "" if math.isnan(z) else f"{z:.1f}"])
    header = ["statistic", "level", "measured", "95% interval", "model", "z"]
    print_table(header, rows, "Whole paths from the origin to the threshold")
    if report["symmetric"] is not None:
        finding = "consistent with it" if report["symmetric"] else "asymmetric"
        print(f"A symmetric model has mean N(-b) = 1. These paths are {finding}.\n")


def _print_curves(report: dict[str, Any]) -> None:
    drift, increments, noise = (report[n] for n in ("drift", "increment_drift", "noise_curve"))
    rows = [
        (
            _short(drift["levels"][i]),
            _short(drift["value"][i]),
            _interval(drift["lower"][i], drift["upper"][i]),
            _short(increments["value"][i]),
            _short(noise["value"][i]),
        )
        for i in range(0, _CURVE_POINTS, _EVERY)
    ]
    header = ["level", "drift from occupation", "95% band", "drift from increments", "noise"]
    print_table(header, rows, f"Drift and noise at lag {report['lag']}")
    lags = zip(
        *(report["lags"][n] for n in ("lags", "variance", "lower", "upper", "raw")), strict=True
    )
    print_table(
        ["lag", "to the threshold, drift removed", "95% interval", "whole record, raw"],
        [(k, _short(v), _interval(low, high), _short(raw)) for k, v, low, high, raw in lags],
        "Increment variance per unit time",
    )


def _short(number: float | None) -> str:
    return "" if number is None or math.isnan(number) else f"{number:.4g}"


def _interval(lower: float, upper: float) -> str:
    return "" if math.isnan(lower) else f"{lower:.4g} to {upper:.4g}"
