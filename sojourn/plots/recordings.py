"""Pictures of recordings, and the sheet of `sojourn infer`."""

import textwrap
from typing import Any

import numpy as np

from codegen.functions.function import vectorize
from derive.sde import SDE
from numeric.inference.curve import Curve
from numeric.inference.goodness import Goodness
from numeric.inference.infer import Inference
from numeric.inference.lags import LagProfile
from numeric.inference.resampling import Profile
from numeric.inference.trace import TraceInference
from numeric.recordings.paths import Paths
from sojourn.plots import draw

SHEET_SIZE = (13, 8.5)
_TRIALS, _POINTS = 8, 4000  # drawn at most
_MODEL: dict[str, Any] = {"color": "C3", "label": "model"}


@draw.register
def _paths(paths: Paths, ax: Any, **style: Any) -> None:
    for index in np.unique(np.linspace(0, len(paths) - 1, _TRIALS).astype(int)):
        trial = paths[index]
        shown = np.unique(np.linspace(0, len(trial) - 1, _POINTS).astype(int))
        ax.plot(
            paths.start_times[index] + paths.elapsed(index, shown),
            trial[shown],
            **{"lw": 0.6} | style,
        )
    ax.set(xlabel=_label("time", paths.time_unit), ylabel=_label("level", paths.unit))


@draw.register
def _curve(curve: Curve, ax: Any, **style: Any) -> None:
    levels = np.linspace(*curve.span, 200)
    (line,) = ax.plot(levels, curve(levels), **style)
    ax.fill_between(levels, *curve.band(levels), color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel="level", ylabel=curve.name)


@draw.register
def _profile(profile: Profile, ax: Any, **style: Any) -> None:
    (points,) = ax.plot(profile.levels, profile.value, **{"marker": "o", "ms": 4, "ls": ""} | style)
    ax.vlines(profile.levels, profile.lower, profile.upper, color=points.get_color())
    ax.set_xlabel("level")


@draw.register
def _lags(lags: LagProfile, ax: Any, **style: Any) -> None:
    measured = Profile(lags.lags, lags.variance, lags.lower, lags.upper)
    _profile(measured, ax, **{"ls": "-", "label": "to the threshold, drift removed"} | style)
    ax.plot(lags.lags, lags.raw, ":", color="0.4", label="whole record, raw")
    ax.axhline(lags.variance[lags.lags == lags.lag][0], color="C3", lw=1, label="a diffusion")
    ax.set(xscale="log", xlabel="lag (samples)", ylabel="increment variance / time")
    ax.set_ylim(0, 1.5 * max(lags.variance))
    ax.legend(fontsize="small")


@draw.register
def _inference(found: Inference | TraceInference, ax: Any, **style: Any) -> None:
    _curve(found.drift, ax, **{"label": "from occupation, 95% band"} | style)
    levels = np.linspace(*found.drift.span, 200)
    ax.plot(levels, found.increment_drift(levels), "--", color="C1", label="from increments")
    # The band flares where few trials go; the scale follows the rest.
    lower, upper = found.drift.band(levels)
    if np.isfinite(lower).all():
        low, high = np.quantile(lower, 0.03), np.quantile(upper, 0.97)
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    ax.set_xlabel(_label("level", found.paths.unit))
    ax.legend(fontsize="small")


def draw_sheet(figure: Any, found: Inference, goodness: Goodness | None, title: str) -> None:
    """Six panels: the trials, the drift, the noise, occupation, excursions and the lags."""
    trials, drift, noise, occupation, excursions, lags = figure.subplots(2, 3).flat
    _paths(found.paths, trials)
    trials.axhline(found.threshold, color="k", lw=0.8)
    trials.axhline(found.origin, color="k", lw=0.8, ls=":")
    trials.set_title(f"{found.passages} passages, {found.censored} censored")
    _inference(found, drift)
    drift.set_title("Drift")
    _curve(found.noise_curve, noise, label="measured, 95% band")
    noise.set(title=f"Noise: {found.noise!r}", ylim=(0, 2 * found.noise))
    _profile(found.local_time, occupation, label="measured")
    occupation.set(title="Occupation density", ylabel="mean time per unit level")
    _profile(found.excursions, excursions, label="measured")
    excursions.set(title=f"Excursions; N(-b) = {found.asymmetry!r}", ylabel="mean count")
    _lags(found.lags, lags)
    depends = "depends on" if found.lags.depends_on_lag else "against"
    lags.set_title(f"Noise {depends} lag")
    if goodness is not None:
        _draw_model(goodness, found, drift, noise, occupation, excursions)
        title += f"\n{textwrap.shorten(goodness.model_text, 120)}: {goodness.verdict}"
    for ax in (drift, noise, occupation, excursions):
        ax.set_xlabel(_label("level", found.paths.unit))
        ax.legend(fontsize="small")
    for ax in (occupation, excursions):
        ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # with room for the legend
    figure.suptitle(_inert(title))
    firsts = [text.split(". ")[0].split(": ")[0].rstrip(".") + "." for text in found.warnings]
    if firsts:
        caution = textwrap.fill("Warnings: " + " ".join(firsts), 190)
        figure.supxlabel(_inert(caution), fontsize=9, color="C3")


def draw_trace_sheet(figure: Any, found: TraceInference, model: SDE | None, title: str) -> None:
    """The trace, the drift, the potential, the noise and the lags, with a fitted model."""
    axes = figure.subplot_mosaic("aab;cde")
    parts = (found.paths, found, found.potential, found.noise_curve, found.lags)
    for ax, part in zip(axes.values(), parts, strict=True):
        draw(part, ax)
    if model is not None:
        _draw_coefficients(model, found.drift.span, axes["b"], axes["d"])
        axes["b"].legend()
    if found.measurement_noise:
        title += (
            f"\nThe curves allow for measurement noise of {found.measurement_noise:.3g}; "
            "the trace and the lags show the samples as they stand"
        )
    figure.suptitle(_inert(title))


def _draw_coefficients(sde: SDE, span: tuple[float, float], *axes: Any) -> None:
    levels = np.linspace(*span, 200)
    for ax, expression in zip(axes, (sde.drift, abs(sde.noise)), strict=True):
        if not expression.has(sde.time):
            ax.plot(levels, vectorize([sde.state], expression)(levels), **_MODEL)


def _draw_model(goodness: Goodness, found: Inference, *axes: Any) -> None:
    _draw_coefficients(goodness.sde, found.drift.span, *axes[:2])
    for ax, name in zip(axes[2:], ("mean local time", "mean excursions"), strict=True):
        points = [(row.level, row.predicted) for row in goodness.comparisons if row.name == name]
        ax.plot(*np.array(points).reshape(-1, 2).T, "_", ms=14, mew=1.5, **_MODEL)


def _label(name: str, unit: str) -> str:
    return _inert(f"{name} ({unit[:20]})" if unit else name)


def _inert(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return "".join(c for c in text if c.isprintable() or c == "\n").replace("$", r"\$")
