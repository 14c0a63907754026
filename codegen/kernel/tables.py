"""Piecewise polynomials that stand in for functions with no vector code.

The interval is mapped onto u in (0, inf), and the bits of u name its panel: the exponent picks an
octave, and each octave is cut into as many equal panels as it needs. Panels therefore crowd
geometrically towards the ends, where coefficients are singular.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial import polynomial as power_series

from codegen.kernel.elementary import polynomial
from codegen.kernel.lanes import Lanes
from codegen.kernel.program import Program

TOLERANCE = 1e-8  # relative to the function's size over an octave
_TERMS = 6
_OCTAVES = 40  # on each side of u = 1
_OCTAVES_TO_INFINITY = 16
_MAX_PANELS = 1024  # in an octave
_NODES = (chebyshev.chebpts1(_TERMS) + 1) / 2
_PROBES = np.array([0.25, 0.5])  # where the error of interpolation peaks
_FIT = np.linalg.inv(power_series.polyvander(_NODES, _TERMS - 1))


def look_up(program: Program, name: str, x: Lanes) -> Lanes:
    """The tabulated function. Beyond a finite end it is constant; NaN where the table gave out."""
    lower, upper, centre, scale = (
        program.number(f"{name}.{part}") for part in ("lower", "upper", "centre", "scale")
    )
    above, below = (x - lower).at_least(0.0), (upper - x).at_least(0.0)
    u = lower.is_finite().select(above, scale) / upper.is_finite().select(below, scale)
    program["table.u"] = u
    with program.where(~(lower.is_finite() | upper.is_finite())):
        y = (x - centre) / scale
        outer = (y * y + 1.0).sqrt() + abs(y)
        program["table.u"] = (y > 0.0).select(outer, 1.0 / outer)
    u = program["table.u"].at_most(2.0**_OCTAVES * (1 - 2.0**-53))
    bits = (u > 2.0**-_OCTAVES).select(u, 2.0**-_OCTAVES).reinterpret()  # NaN is kept in range too
    octave = program.load(name, (bits >> 52) - (1023 - _OCTAVES)).to_word()
    position = (bits & (2**52 - 1)).to_real() * 2.0**-52 * (octave & 0xFFFF).to_real()
    panel = position.intrinsic("floor")
    first = (octave >> 16) + (panel * _TERMS).to_word()
    return polynomial(position - panel, [program.load(name, first + k) for k in range(_TERMS)])


def tabulate(
    name: str,
    function: Callable[[np.ndarray], np.ndarray],
    interval: tuple[float, float],
    centre: float,
    scale: float,
) -> dict[str, Any]:
    """The kernel's inputs for one table. `centre` and `scale` place it on an infinite interval."""
    lower, upper = interval

    def at(u: np.ndarray) -> np.ndarray:
        if math.isfinite(lower) and math.isfinite(upper):
            width = upper - lower
            return np.where(u < 1, lower + width * u / (1 + u), upper - width / (1 + u))
        if math.isfinite(lower) or math.isfinite(upper):
            return lower + scale * u if math.isfinite(lower) else upper - scale / u
        return centre + scale * (u - 1 / u) / 2

    missing = np.full((1, _TERMS), np.nan)
    octaves: dict[int, np.ndarray] = {}
    for end, order in ((lower, range(-1, -_OCTAVES - 1, -1)), (upper, range(_OCTAVES))):
        last = missing
        for octave in order if math.isfinite(end) else order[:_OCTAVES_TO_INFINITY]:
            panels = _fit_octave(function, at, octave)
            if panels is None:
                break
            octaves[octave] = last = panels
        if math.isfinite(end) and abs(octave) > _OCTAVES // 2:
            # Rounding hides the function this close to an end: hold its last value.
            held = np.zeros((1, _TERMS))
            held[0, 0] = last[0, 0] if end == lower else last[-1].sum()
            octaves |= {octave: held for octave in order if octave not in octaves}

    blocks = [octaves.get(octave, missing) for octave in range(-_OCTAVES, _OCTAVES)]
    starts = len(blocks) + np.cumsum([0, *(block.size for block in blocks[:-1])])
    directory = starts * 2.0**16 + [len(block) for block in blocks]
    place = {"lower": lower, "upper": upper, "centre": centre, "scale": scale}
    table = np.concatenate([directory, *(block.ravel() for block in blocks)])
    return {name: table} | {f"{name}.{part}": value for part, value in place.items()}


def _fit_octave(
    function: Callable[[np.ndarray], np.ndarray],
    at: Callable[[np.ndarray], np.ndarray],
    octave: int,
) -> np.ndarray | None:
    """Coefficients, a row a panel; None where the function cannot be computed."""
    count, previous = 8, math.inf
    while True:
        x = at(2.0**octave * (1 + (np.arange(count)[:, None] + [*_NODES, *_PROBES]) / count))
        values = function(x)
        if not np.isfinite(values).all() or np.abs(values).max() > 1e300:
            return None
        panels = values[:, :_TERMS] @ _FIT.T
        errors = np.abs(power_series.polyval(_PROBES, panels.T) - values[:, _TERMS:]).max(axis=1)
        size = np.abs(values).max()
        rounding = 64 * np.spacing(np.abs(x).max()) / max(np.ptp(x), 1e-300)
        error = errors.max() / max(size, 1e-300)
        # A small error that refining does not shrink is the function's own rounding.
        if error <= max(TOLERANCE, rounding) or previous / 2 < error < 1e-4:
            return panels
        if count >= _MAX_PANELS:
            # A kink or a jump spoils one narrow panel; anything worse is not resolved.
            return panels if np.sum(errors > 1e-6 * size) <= 4 else None
        count, previous = count * 2, error
