"""Finds jumps in the drift near watched levels. A bridge takes the drift to be steady, so the
local time that it gives there is wrong in proportion to the jump and the root of the step.
"""

import numpy as np

from codegen.kernel.level_observers import MAX_JUMPS
from numeric.model.coefficients import Model
from numeric.model.jumps import find_jumps

_FELT = 0.5  # a jump is felt this far away, in units of noise²/jump
_RESOLVED = 0.1  # what steps resolve, in the same units; it leaves an error under 1%


def jumps_near(model: Model, levels: np.ndarray, b: float) -> list[tuple[float, float]]:
    """The position of each jump that a level feels, and the distance that steps must resolve."""
    if not len(levels):
        return []
    bottom = levels.min() - (b - levels.min()) / 8
    x = np.linspace(bottom, b, 4096 if model.is_elementary else 128)
    points, sizes = find_jumps(model.drift, x, 8 * MAX_JUMPS)
    lengths = model.noise(points) ** 2 / sizes
    is_felt = np.abs(levels[:, None] - points).min(axis=0) < _FELT * lengths
    found = {
        round((point - bottom) / (b - bottom), 9): (float(point), float(_RESOLVED * size))
        for point, size in zip(points[is_felt], lengths[is_felt], strict=True)
    }
    return sorted(found.values(), key=lambda pair: pair[1])[:MAX_JUMPS]
