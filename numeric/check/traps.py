"""Finds wells that paths seldom fall into, and that dominate a mean when they do."""

import numpy as np

from numeric.model.ends import heights
from numeric.simulation import scales
from numeric.simulation.course import Course

_FARTHEST = 64  # lengths of the model, out to which wells are sought


def deepest_well(course: Course) -> float:
    """The highest barrier between any point and its easier way out, as a log of the delay."""
    pieces = [scales.interior(*course.home, 2048 if course.model.is_elementary else 128)]
    for far in course.far:
        if far is not None:
            pieces.append(far.x[np.abs(far.x - course.x0) < _FARTHEST * course.length])
    x = np.unique(np.concatenate(pieces))
    height = heights(course.model, x)
    height = height[np.isfinite(height)]
    barrier = np.full(len(height), np.inf)
    for end in course.ends:
        if end.exits or end.cutoff is not None:
            inwards = height[:: end.inwards]
            barrier = np.minimum(
                barrier, (inwards - np.minimum.accumulate(inwards))[:: end.inwards]
            )
    return float(barrier.max(initial=0.0))
