"""Threshold statistics: simulated ones under their formulas, and the symbolic laws."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from codegen.functions.function import evaluate, lambdify
from derive.core.result import Result
from derive.errors import InputError, ModelError
from derive.text.expressions import Values, as_float, named_values
from derive.threshold import ExcursionLaw, LocalTimeLaw, Threshold
from numeric.threshold.samples import LocalTimeSample, ThresholdSample
from sojourn.plots import draw
from sojourn.plots.samples import _histograms

_PROFILES_SHOWN = 3
_MOST_COUNTS = 200  # drawn one by one
_VIEW = 5.0  # mean lengths of an exponential tail
_SIMULATED = {"fmt": "o", "markersize": 3.5, "markerfacecolor": "none", "elinewidth": 0.8}


@draw.register
def _sample(
    sample: LocalTimeSample, ax: Any, *, kind: str = "local_time", theory: bool = True, **style: Any
) -> None:
    kinds = ["local_time", "profiles"]
    kinds += ["excursions", "time", "final_passage"] * isinstance(sample, ThresholdSample)
    _require_kind(kind, kinds)
    if kind in ("time", "final_passage"):
        return _durations(sample, ax, kind, style)
    if not len(sample.levels):
        raise InputError("The sample has no levels. Simulate with some, or use kind='time'.")
    if kind == "profiles":
        order = np.argsort(sample.levels)
        profiles = sample.local_time[:_PROFILES_SHOWN, order]
        ax.plot(sample.levels[order], profiles.T, **{"linewidth": 0.8} | style)
        ax.set(xlabel="level a", ylabel="local time of one path")
        return None
    return _means(sample, ax, kind, theory, style)


def _require_kind(kind: str, kinds: list[str]) -> None:
    if kind not in kinds:
        raise InputError(f"Cannot plot this as {kind!r}. Use as kind one of: {', '.join(kinds)}.")


def _durations(sample: Any, ax: Any, kind: str, style: dict[str, Any]) -> None:
    _histograms(ax, {"simulation": getattr(sample, kind)[sample.reached]}, sample.paths, style)
    name = "passage time" if kind == "time" else "time from the last zero to the threshold"
    running = f" ({sample.running / sample.paths:.1%} still running)" if sample.running else ""
    ax.set_xlabel(name + running)


def _means(sample: Any, ax: Any, kind: str, theory: bool, style: dict[str, Any]) -> None:
    """Means with two standard errors, and over them the formula in the same colour."""
    problem, values = sample.threshold, getattr(sample, kind)[~sample.blown_up]
    shown = np.isfinite(values).all(axis=0)
    if kind == "excursions":  # on a logarithmic scale
        shown &= values.any(axis=0)
    levels, values = sample.levels[shown], values[:, shown]
    error = 2 * values.std(axis=0) / math.sqrt(max(len(values) - 1, 1))
    look = _SIMULATED | {"label": "simulation"} | style
    points = ax.errorbar(levels, values.mean(axis=0), error, **look)
    if theory and values.any():
        with contextlib.suppress(ModelError):  # the model has no formula
            grid, curve = mean_curve(problem, kind, levels[values.any(axis=0)].min(), levels.max())
            if kind == "excursions":  # which has a pole at the origin
                curve[curve > 3 * values.mean(axis=0).max()] = np.nan
            label = None if "label" in style else "formula"
            ax.plot(grid, curve, color=points[0].get_color(), lw=1.2, label=label, zorder=3)
    label_means(ax, kind)
    ax.legend(frameon=False)


def label_means(ax: Any, kind: str) -> None:
    """The axes of the mean "excursions" or "local_time" against the level."""
    if kind == "excursions":
        ax.set(xlabel="level a", ylabel="mean number of excursions", yscale="log")
    else:
        ax.set(xlabel="level a", ylabel="mean local time")


def mean_curve(
    problem: Threshold, kind: str, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean "excursions" or "local_time" between two levels, broken where it is infinite."""
    origin, state = float(problem.origin), problem.sde.state
    grid = np.linspace(low, min(high, float(problem.b)), 300)
    apart = np.abs(grid - origin) > (grid[1] - grid[0]) / 4
    curve = lambdify([state], getattr(problem, f"mean_{kind}")(state))
    grid = np.union1d(grid[apart], [origin] if low <= origin <= high else [])
    values = curve(grid)
    return grid, np.where(np.isfinite(values), values, np.nan)


def _with_values(law: Any, params: Values | None) -> Any:
    """The same law, with numbers for its parameters and its level."""
    names = list(law.mean().symbols)
    values = named_values(params, names, names)
    own = {symbol.name: values[symbol.name] for symbol in law.problem.parameters}
    return getattr(law.problem.subs(own), law.method)(as_float(law.level, "the level", values))


def _function(result: Result) -> Callable[[np.ndarray], np.ndarray]:
    return lambdify(list(result.unknown.args), result)


@draw.register
def _excursion_law(
    law: ExcursionLaw, ax: Any, *, kind: str = "pmf", params: Values | None = None, **style: Any
) -> None:
    _require_kind(kind, ["pmf", "cdf", "sf"])
    law = _with_values(law, params)
    last = math.ceil(_VIEW * (float(evaluate(law.mean(), {})) + 0.5))
    counts = np.unique(np.linspace(0, last, _MOST_COUNTS).round())
    look = {"marker": "o", "markersize": 4, "linestyle": "none"} if last < _MOST_COUNTS else {}
    ax.plot(counts, _function(getattr(law, kind)())(counts), **look | style)
    relation = {"pmf": "=", "cdf": "≤", "sf": ">"}[kind]
    ax.set(xlabel=f"excursions n to {float(law.level):g}", ylabel=f"P(N {relation} n)")
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=0, auto=None)


@draw.register
def _local_time_law(
    law: LocalTimeLaw, ax: Any, *, kind: str = "pdf", params: Values | None = None, **style: Any
) -> None:
    _require_kind(kind, ["pdf", "cdf", "sf"])
    law = _with_values(law, params)
    mean, variance, atom = (float(evaluate(r, {})) for r in (law.mean(), law.var(), law.atom()))
    if not mean > 0:
        raise InputError("Paths all but never visit this level. Choose one nearer the origin.")
    y = np.linspace(0, _VIEW * (variance / mean + mean) / 2, 300)
    label = style.pop(
        "label", f"and an atom of {atom:.3g} at 0" if atom and kind == "pdf" else None
    )
    ax.plot(y, _function(getattr(law, kind)())(y), label=label, **style)
    name = {"pdf": "density", "cdf": "P(L ≤ y)", "sf": "P(L > y)"}[kind]
    ax.set(xlabel=f"local time y at {float(law.level):g}", ylabel=name)
    ax.set_ylim(bottom=0, auto=None)
    if label:
        ax.legend(frameon=False)
