"""A fit to passage times: densities over histograms, and quantiles against quantiles."""

from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.inference.passages.fit import PassageFit
from numeric.inference.passages.goodness import SIDE_NAMES, Pool, pools
from sojourn.plots import draw

QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
FEWEST = 10  # trials on a side, for their quantiles to be shown
_MARKERS = {-1: "v", 1: "^"}


@draw.register
def _(fitted: PassageFit, ax: Any, *, kind: str = "both", **style: Any) -> None:
    """The axes are divided into a panel for each pool of conditions, and one for the quantiles."""
    if kind not in ("both", "densities", "quantiles"):
        raise InputError(f"Cannot plot a fit as {kind!r}. Use kind='densities' or 'quantiles'.")
    found = pools(fitted)
    count = len(found) * (kind != "quantiles") + (kind != "densities")
    panels = [ax]
    if count > 1:
        columns = min(count, 3)
        grid = ax.get_subplotspec().subgridspec(-(-count // columns), columns)
        if len(ax.figure.axes) == 1:
            ax.figure.set_size_inches(3.4 * columns, 2.6 * grid.nrows)
        ax.set_subplotspec(grid[0])
        panels += [ax.figure.add_subplot(grid[i]) for i in range(1, count)]
    for i, pool in enumerate(found if kind != "quantiles" else ()):
        _densities(pool, panels[i], f"C{i}", style)
    if kind != "densities":
        _quantiles(found, panels[-1])


def _densities(pool: Pool, ax: Any, colour: str, style: dict[str, Any]) -> None:
    times, middles = pool.trials.times, (pool.edges[1:] + pool.edges[:-1]) / 2
    bins = np.linspace(0, np.quantile(times, 0.995), int(np.clip(len(times) ** 0.5 * 1.5, 10, 50)))
    is_mirrored = len(pool.densities) == 2
    for side, density in pool.densities.items():
        sign = -1 if is_mirrored and side < 0 else 1
        heights = np.histogram(times[pool.trials.sides == side], bins)[0] / (len(times) * bins[1])
        ax.stairs(sign * heights, bins, fill=True, color=colour, alpha=0.35)
        ax.plot(middles, sign * density, **{"color": "black", "linewidth": 1.2} | style)
    ax.set(
        xlim=(0, bins[-1]),
        xlabel="time",
        ylabel="lower ← density → upper" if is_mirrored else "density",
    )
    ax.set_title(pool.label, fontsize="medium", parse_math=False)


def _quantiles(found: list[Pool], ax: Any) -> None:
    for i, pool in enumerate(found):
        for side, density in pool.densities.items():
            if len(times := pool.trials.times[pool.trials.sides == side]) >= FEWEST:
                # Of the trials that ended, so that censoring bears on both alike.
                mass = np.append(
                    0,
                    np.cumsum(
                        density * np.diff(pool.edges)
                        if pool.trials.sides.all()
                        else pool.hazards[side]
                    ),
                )
                model = np.interp(QUANTILES * mass[-1], mass, pool.edges)
                ax.plot(
                    model,
                    np.quantile(times, QUANTILES),
                    _MARKERS.get(side, "o"),
                    color=f"C{i}",
                    markersize=4,
                    label=SIDE_NAMES[side] if i == 0 else None,
                )
    ax.axline((np.mean(ax.get_xlim()),) * 2, slope=1, color="gray", linewidth=0.8)
    ax.set(xlabel="model's quantile", ylabel="measured quantile")
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.legend(frameon=False)
