"""Setting the forward equation going from the start of the paths."""

import numpy as np

from derive.errors import ModelError
from numeric.laws.diffusion import Diffusion
from numeric.laws.ends import End, Fate
from numeric.laws.march import March, Resolution
from numeric.laws.start import first_instant, swept_in


def forward_march(
    diffusion: Diffusion,
    ends: tuple[End, End],
    resolution: Resolution,
    *,
    floor: float = 1.0,
    watch: float = np.nan,
) -> March:
    """The march of the distribution function, which records the flux at `watch` if given."""
    equation = diffusion.equation(ends, marks=() if np.isnan(watch) else (watch,))
    start = diffusion.start
    if np.isinf(start):
        if ends[start > 0].fate is not Fate.RETURNS:
            raise ModelError("Paths cannot enter from this end. Start inside the interval.")
        start = equation.edges[start > 0].at(0.0)
        if (arrival := swept_in(equation, start, diffusion.interior, resolution)) is not None:
            return March(equation, arrival[1], arrival[0], resolution, floor=floor)
    time, profile = first_instant(equation, start, resolution, anchored=start == watch)
    return March(equation, profile, time, resolution, floor=floor, watch=watch)
