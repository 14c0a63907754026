"""Finds jumps in the drift near watched levels. A bridge takes the drift to be steady, so the
local time that it gives there is wrong in proportion to the jump and the root of the step.
"""

import numpy as np

from codegen.kernel.level_observers import MAX_JUMPS
from numeric.simulation.model import Model

_FELT = 0.5  # a jump is felt this far away, in units of noise²/jump
_RESOLVED = 0.1  # what steps resolve, in the same units; it leaves an error under 1%
_BISECTIONS = 30


def jumps_near(model: Model, levels: np.ndarray, b: float) -> list[tuple[float, float]]:
    """The position of each jump that a level feels, and the distance that steps must resolve."""
    if not len(levels):
        return []
    bottom = levels.min() - (b - levels.min()) / 8
    x = np.linspace(bottom, b, 4096 if model.is_elementary else 128)
    with np.errstate(all="ignore"):
        change = np.diff(model.drift(x))
        # The cells whose change stands out most from that of the cells around them.
        oddness = np.nan_to_num(np.abs(change - np.convolve(change, [0.5, 0, 0.5], "same")))
        cells = np.argsort(-oddness)[: 8 * MAX_JUMPS]
        low, high = x[cells], x[cells + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below, at, above = model.drift(np.array([low, middle, high]))
            left = np.abs(at - below) > np.abs(above - at)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        jump = np.abs(model.drift(2 * high - low) - model.drift(2 * low - high))
        length = model.noise(low) ** 2 / jump
    # A smooth drift has stopped changing by now, and a pole has outgrown its cell.
    is_jump = (jump > np.abs(change[cells]) / 8) & (jump < np.abs(change[cells]) * 8) & (length > 0)
    is_felt = np.abs(levels[:, None] - low).min(axis=0) < _FELT * length
    found = {
        round((point - bottom) / (b - bottom), 9): (float(point), float(_RESOLVED * size))
        for point, size in zip(low[is_jump & is_felt], length[is_jump & is_felt], strict=True)
    }
    return sorted(found.values(), key=lambda pair: pair[1])[:MAX_JUMPS]
