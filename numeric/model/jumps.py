"""Finds the jumps of a coefficient, from its values alone."""

from collections.abc import Callable

import numpy as np

_BISECTIONS = 30


def find_jumps(
    function: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, candidates: int
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and sizes of the jumps in so many of the oddest cells of an even grid."""
    with np.errstate(all="ignore"):
        change = np.diff(function(grid))
        # The cells whose change stands out most from that of the cells around them.
        oddness = np.nan_to_num(np.abs(change - np.convolve(change, [0.5, 0, 0.5], "same")))
        cells = np.argsort(-oddness)[:candidates]
        low, high = grid[cells], grid[cells + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below, at, above = function(np.array([low, middle, high]))
            left = np.abs(at - below) > np.abs(above - at)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        size = np.abs(function(2 * high - low) - function(2 * low - high))
    # A smooth function has stopped changing by now, and a pole has outgrown its cell.
    is_jump = (size > np.abs(change[cells]) / 8) & (size < np.abs(change[cells]) * 8)
    return low[is_jump], size[is_jump]
