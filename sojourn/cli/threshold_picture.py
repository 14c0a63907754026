"""The picture of `sojourn threshold`: formulas over whole paths, where those are affordable."""

import contextlib
import warnings
from typing import Any

import numpy as np
import sympy as sp

from codegen.functions.function import evaluate, lambdify
from derive.errors import AccuracyWarning, ModelError
from derive.threshold import Threshold
from numeric.threshold.samples import ThresholdSample
from numeric.threshold.simulators import (
    simulate_final_passage,
    simulate_local_time,
    simulate_threshold,
)
from sojourn.plots import plot
from sojourn.plots.thresholds import label_means, mean_curve

_PATHS = 2000
_MAX_STEPS = 300_000  # of a whole path
_FORMULA = {"color": "black", "linewidth": 1.2, "label": "formula"}


def draw_panels(
    figure: Any, problem: Threshold, levels: list[sp.Expr], running: dict[str, Any] | None
) -> None:
    """Six panels. `running` holds the simulators' keywords, or is None for formulas alone."""
    origin, b = float(problem.origin), float(problem.b)
    low = _lowest_shown(problem, float(min(levels)))
    level = next((a for a in levels if a not in (problem.origin, problem.b)), (origin + b) / 2)
    spacing = (b - origin) / 8
    marks = np.union1d(np.linspace(low, origin, 9), origin + spacing * np.arange(9))
    marks = np.append(marks, float(level))
    sample = None if running is None else _whole_paths(problem, marks, running)
    counts, times, profiles, law, drift, final = figure.subplots(2, 3).flat

    for ax, kind in ((counts, "excursions"), (times, "local_time")):
        if sample is not None:
            plot(sample, ax, kind=kind, theory=False)
        ax.plot(*mean_curve(problem, kind, low, b - spacing / 4 * (ax is counts)), **_FORMULA)
        label_means(ax, kind)
    with contextlib.suppress(ModelError):  # the noise jumps
        seed = (running or {}).get("seed", 0)
        space = simulate_local_time(problem, np.linspace(low, b, 600), paths=3, seed=seed)
        plot(space, profiles, kind="profiles").set_title("profiles from the SDE in space")

    plot(problem.local_time_law(level), law, kind="sf", **_FORMULA)
    if sample is not None:
        y = np.linspace(0, law.lines[0].get_xdata()[-1], 25)
        above = (sample.local_time[:, -1:] > y).mean(axis=0)
        law.plot(y, above, "o", markersize=3.5, markerfacecolor="none", label="simulation")

    x = np.linspace(origin + spacing / 2, b, 200)
    state = problem.sde.state
    drift.plot(
        x, lambdify([state], problem.conditioned_drift())(x), **_FORMULA | {"label": "conditioned"}
    )
    drift.plot(x, lambdify([state], problem.sde.drift)(x), "--", color="gray", label="original")
    drift.set(xlabel="x", ylabel="drift")

    final.axvline(evaluate(problem.mean_final_passage(), {}), **_FORMULA | {"label": "mean"})
    if running is not None:
        direct = simulate_final_passage(problem, paths=10 * _PATHS, **running)
        bins = np.linspace(0, np.quantile(direct.time, 0.995), 40)
        if sample is not None:
            plot(sample, final, kind="final_passage", bins=bins, label="cut from whole paths")
        plot(direct, final, bins=bins, label="simulated directly", fill=False, alpha=1, color="C1")
    final.set_xlabel("time from the last zero to the threshold")
    for ax in (counts, times, law, drift, final):
        ax.legend(frameon=False, fontsize="small")


def _lowest_shown(problem: Threshold, level: float) -> float:
    """The mirror image of the threshold, or a given level if the model does not go that low."""
    origin, b = float(problem.origin), float(problem.b)
    try:
        problem.mean_excursions(origin - 1.01 * (b - origin))
    except ValueError:
        return min(level, origin)
    return min(level, 2 * origin - b)


def _whole_paths(
    problem: Threshold, levels: np.ndarray, running: dict[str, Any]
) -> ThresholdSample | None:
    """None if some would take too long, since a sample without them is biased."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            return simulate_threshold(
                problem, levels, paths=_PATHS, max_steps=_MAX_STEPS, **running
            )
        except (ModelError, AccuracyWarning):
            return None
