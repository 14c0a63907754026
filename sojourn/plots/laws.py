"""The law of a passage time or a last zero."""

from typing import Any

import numpy as np

from derive.errors import InputError
from numeric.laws.law import TimeLaw
from sojourn.plots import draw

LABELS = {"pdf": "density", "cdf": "distribution function", "sf": "survival function"}
TAIL = 1e-3  # the share of the mass that may be left out of view at each end


@draw.register
def _(law: TimeLaw, ax: Any, *, kind: str = "pdf", **style: Any) -> None:
    if kind not in LABELS:
        raise InputError(f"Cannot plot a law as {kind!r}. Use kind='pdf', 'cdf' or 'sf'.")
    times = visible_times(law)
    values = getattr(law, kind)(times)
    is_first = not ax.has_data()
    top = 0.0 if is_first else ax.get_ylim()[1]
    notes = [f"{law.atom:.3g} at the start"] if law.atom > max(TAIL, law.error) else []
    notes += [f"{law.beyond:.3g} still running"] if law.beyond > max(TAIL, law.error) else []
    label = style.pop("label", f"{law.name} ({', '.join(notes)})" if notes else None)
    ax.plot(times, values, label=label, **style)
    ax.set(xlabel=f"{law.name} t" if is_first else "t", ylabel=LABELS[kind])
    if is_first and _has_heavy_tail(law, times):
        ax.set_xscale("log")
    if kind == "pdf":
        ax.set_ylim(0, max(top, 1.08 * _height(times, values)) or 1.0)
    if label:
        ax.legend(frameon=False)


def visible_times(law: TimeLaw) -> np.ndarray:
    """Times that cover the bulk of a law: evenly, and again by quantile so as to miss no peak."""
    first, last = law.t_span
    spread = law.mass - law.atom
    if spread <= 10 * law.error:
        return np.linspace(first, last, 50)
    quantiles = law.ppf(law.atom + spread * np.linspace(TAIL, 1 - TAIL, 400))
    margin = 0.15 * np.ptp(quantiles) or last - first
    low, high = max(quantiles[0] - margin, first), min(quantiles[-1] + margin, last)
    return np.union1d(np.linspace(low, high, 600), quantiles)


def _has_heavy_tail(law: TimeLaw, times: np.ndarray) -> bool:
    """Whether half of the mass would be squeezed into the first hundredth of the view."""
    return bool(times[0] == 0 and law.cdf(times[-1] / 100) - law.atom > max(law.mass / 2, TAIL))


def _height(times: np.ndarray, density: np.ndarray) -> float:
    """The greatest density, leaving out a spike at the edge of the view that has no top."""
    peak, margin = density.argmax(), np.ptp(times) / 100
    if density[peak] > max(density[:2].max(), density[-2:].max()):
        return float(density[peak])
    return float(density[(times > times[0] + margin) & (times < times[-1] - margin)].max())
