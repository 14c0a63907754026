"""The levels that a user asks for, and the sorted marks that a kernel watches."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from codegen.kernel.design import Kind
from codegen.kernel.level_observers import MAX_JUMPS
from derive.calculus.coefficients import is_list
from derive.errors import InputError
from derive.text.expressions import as_float
from numeric.simulation.course import Course
from numeric.threshold.jumps import jumps_near

MAX_LEVELS = 100_000
PROFILE = "local time"  # the name of the Crossings observer, and of its profile
_ROUNDING = 1e-12  # np.arange(-2, 2, 0.1) misses 0 by this share of its range, or less


def read_levels(levels: Any, origin: float, b: float, values: Mapping[str, sp.Expr]) -> np.ndarray:
    """Levels as doubles, in the order given. One that only rounding parts from an end is on it."""
    levels = levels if is_list(levels) else [levels]
    if len(levels) > MAX_LEVELS:
        raise InputError(f"There are {len(levels):,} levels. Give at most {MAX_LEVELS:,}.")
    if isinstance(levels, np.ndarray) and levels.dtype.kind in "iuf":
        points = levels.astype(float)
    else:
        points = np.array([as_float(level, "a level", values) for level in levels])
    if points.ndim != 1 or not np.isfinite(points).all():
        raise InputError("The levels must be a list of finite numbers, such as [-1, 0.5, 1].")
    for end in (origin, b):
        points[np.abs(points - end) <= _ROUNDING * max(b - origin, abs(end))] = end
    return points


def visited(course: Course, levels: np.ndarray) -> np.ndarray:
    """Which levels a path can spend time at: those between its lowest point and the threshold."""
    lower, upper = course.ends
    if lower.kind is Kind.SINGULAR and lower.dimension < 2 - 1e-4 and lower.position in levels:
        raise InputError(
            f"The level {lower.position:g} is a singular point that paths reach, where local time "
            "has no finite value. Choose a level above it."
        )
    return (lower.position < levels) & (levels < upper.position)


def with_sentinels(levels: Any) -> np.ndarray:
    """Distinct levels in order, between -inf and inf."""
    return np.union1d(levels, [-math.inf, math.inf])


def profile_inputs(name: str, marks: np.ndarray, timed: Any, start: float) -> dict[str, Any]:
    """The inputs of a Profile observer that measures local time at the marks in `timed`."""
    return {
        f"{name}.levels": marks,
        f"{name}.timed": np.isin(marks, timed).astype(float),
        f"{name}.start": np.searchsorted(marks, start, "right") - 1,
    }


def crossing_inputs(course: Course, marks: np.ndarray, timed: Any) -> dict[str, Any]:
    """The inputs of the Crossings observer. `marks` hold the origin, and lie below b."""
    origin, b = course.x0, course.ends[1].position
    jumps = jumps_near(course.model, np.intersect1d(marks, timed), b)
    inputs = profile_inputs(PROFILE, marks, timed, origin)
    for i, (point, gap) in enumerate(jumps + [(math.inf, 0.0)] * (MAX_JUMPS - len(jumps))):
        inputs |= {f"jump.{i}": point, f"jump.{i}.gap": gap}
    if course.model.is_homogeneous:
        # Far below every level a step may outgrow dt, or a Brownian path would take for ever.
        inputs["longest dt"] = math.inf
    others = np.append(marks[marks != origin], b)
    return inputs | {
        "origin": origin,
        "origin.gap": np.abs(others - origin).min(),
        "upper.gap": b - marks[-2],
    }


def crossing_outputs(marks: np.ndarray) -> dict[str, int]:
    """The widths of the Crossings observer's outputs."""
    return {PROFILE: len(marks), "excursions": len(marks), "last zero": 1}
