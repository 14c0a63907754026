"""Pictures of simulated paths, of simulated times, and of a check."""

from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.check.milestones.simulator import RareExit
from numeric.check.verdict import Z_LIMIT, Check
from numeric.simulation.samples import ExitSample, LastZeroSample, PathSample
from sojourn.plots import draw

_PATHS_SHOWN = 12


def _literal(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _histograms(ax: Any, groups: dict[str, np.ndarray], paths: int, style: dict[str, Any]) -> None:
    """Densities on common bins, each with the area of its share of all the paths."""
    groups = {label: v[np.isfinite(v)] for label, v in groups.items() if np.isfinite(v).any()}
    edges = style.pop("bins", None)
    if groups:
        pooled = np.concatenate(list(groups.values()))
        low, high = np.quantile(pooled, [0.005, 0.995])  # a long tail would squeeze the rest
        margin = (high - low) / 10
        shown = max(low - margin, pooled.min()), min(high + margin, pooled.max())
        count = int(np.clip(len(pooled) ** 0.4, 10, 100))
        edges = np.histogram_bin_edges(pooled, count if edges is None else edges, shown)
    for label, values in groups.items():
        density = np.histogram(values, edges)[0] / (paths * np.diff(edges))
        ax.stairs(density, edges, **{"label": _literal(label), "fill": True, "alpha": 0.5} | style)
    ax.set_ylabel("density")
    if len(groups) > 1:
        ax.legend()


@draw.register
def _paths(sample: PathSample, ax: Any, **style: Any) -> None:
    *states, time = sample.names
    if len(sample.t) == 1:
        values = sample.x.reshape(sample.paths, -1).T
        _histograms(ax, dict(zip(states, values, strict=True)), sample.paths, style)
        ax.set_xlabel(_literal(f"{', '.join(states)} at {time} = {sample.t[0]:g}"))
        return
    x = sample.x.reshape(sample.paths, len(sample.t), -1)
    for i, state in enumerate(states):
        look = {"color": f"C{i}", "linewidth": 0.7, "alpha": 0.7} | style
        first, *_ = ax.plot(sample.t, x[:_PATHS_SHOWN, :, i].T, **look)
        first.set_label(_literal(state))
        if sample.paths - sample.blown_up.sum() >= 100:
            band = np.quantile(x[~sample.blown_up, :, i], [0.05, 0.95], axis=0)
            label = "90% of paths" if i == 0 else None
            ax.fill_between(sample.t, *band, color=look["color"], alpha=0.15, lw=0, label=label)
    ax.set(xlabel=_literal(time), ylabel=_literal(", ".join(states)))
    ax.legend()


@draw.register
def _exits(sample: ExitSample, ax: Any, **style: Any) -> None:
    sides = {"upper end": 1, "lower end": -1}
    groups = {label: sample.time[sample.side == side] for label, side in sides.items()}
    _histograms(ax, groups, sample.paths, style)
    running = f" ({sample.running / sample.paths:.1%} still running)" if sample.running else ""
    ax.set_xlabel(f"exit time{running}")


@draw.register
def _last_zeros(sample: LastZeroSample, ax: Any, **style: Any) -> None:
    _histograms(ax, {"simulation": sample.time[sample.has_zero]}, sample.paths, style)
    without = 1 - sample.has_zero.mean()
    ax.set_xlabel("time of the last zero" + (f" ({without:.1%} have none)" if without else ""))


@draw.register
def _check(check: Check, ax: Any, **style: Any) -> None:
    if not np.isfinite(check.stderr):
        raise InputError(f"This check has no estimate to plot. {check.reason}")
    label = f"simulation ± {Z_LIMIT:g} standard errors"
    look = {"fmt": "o", "capsize": 4, "label": label} | style
    ax.errorbar(check.estimate, 0, xerr=Z_LIMIT * check.stderr, **look)
    ax.axvline(check.exact, color="black", label="formula")
    ax.set(xlabel=_literal(check.name), yticks=[], title=check.verdict)
    ax.legend()


@draw.register
def _transitions(rare: RareExit, ax: Any, count: int = 5, **style: Any) -> None:
    for times, places in rare.transition_paths(count):
        ax.plot(times, places, **{"linewidth": 0.8} | style)
    ax.set(xlabel="time since the last visit to the start", ylabel="state")
