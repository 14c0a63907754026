"""What a path did between the two ends of a step, drawn from the Brownian bridge.

Distances are measured in units of the noise (Lamperti's coordinate), where the bridge is a
standard one whatever the noise, and the drift drops out to leading order.
"""

import math

from codegen.kernel.design import Step
from codegen.kernel.elementary import exp
from codegen.kernel.lanes import Lanes
from codegen.kernel.path import Path

_NEGLIGIBLE = 24.0  # minus the logarithm of a probability that is not worth a draw
_LEAST_NOISE = 1e-100  # keeps distances finite for a model without noise


def is_near(step: Step, before: Lanes, after: Lanes) -> Lanes:
    """A cheap test of whether a step may have touched a level, given its offsets from it."""
    return ~(before * after > step.noise * step.noise * step.h * (_NEGLIGIBLE / 2))


def distances(path: Path, step: Step, before: Lanes, after: Lanes) -> tuple[Lanes, Lanes]:
    """The offsets x0 - level and x1 - level in units of the noise, by the midpoint rule."""
    early = path.noise(step.x0 - before * 0.5, step.t + step.h * 0.5)
    late = path.noise(step.x1 - after * 0.5, step.t + step.h * 0.5)
    late = (late > 0.0).select(late, early)  # the noise may be undefined beyond an end
    return before / early.at_least(_LEAST_NOISE), after / late.at_least(_LEAST_NOISE)


def may_touch(path: Path, step: Step, before: Lanes, after: Lanes, uniform: Lanes) -> Lanes:
    """A far tighter `is_near`, for when the uniform that `touches` will get is known."""
    # Read as an integer, a double is a piecewise linear logarithm that errs on the safe side.
    halvings = (((0x3FF << 52) - uniform.reinterpret()) >> 32).to_real() * 2.0**-20 + 2.0**-20
    steady = not (path.field.multiplicative or path.field.timed)
    margin = math.log(2) / 2 * (1.0 if steady else 4.0)
    return ~(before * after > step.noise * step.noise * step.h * margin * halvings)


def touches(d0: Lanes, d1: Lanes, h: Lanes, uniform: Lanes) -> Lanes:
    """Whether a bridge from d0 to d1 touches 0, which it does with probability exp(-2 d0 d1/h)."""
    return ~(uniform > exp(d0 * d1 * -2.0 / h))


def first_touch(path: Path, d0: Lanes, d1: Lanes, h: Lanes) -> Lanes:
    """Draw the fraction of the step at which a bridge that touches 0 first does.

    fraction/(1 - fraction) is inverse Gaussian, drawn by Michael, Schucany and Haas's method.
    For the last touch, swap d0 and d1 and count from the end of the step.
    """
    d0, d1 = abs(d0), abs(d1)
    d1 = (d1 > d0 * 1e-30).select(d1, d0 * 1e-30)
    normal, _ = path.random.normals()
    w = normal * normal * h / (d0 * d1 * 2.0)
    ratio = 1.0 + w + (w * (w + 2.0)).sqrt()
    early = path.random.uniform() * (1.0 + ratio) <= ratio
    return (d0 > 0.0).select(d0 / (d0 + early.select(d1 * ratio, d1 / ratio)), 0.0)


def reach(path: Path, d0: Lanes, d1: Lanes, h: Lanes) -> Lanes:
    """Draw the length of the bridge's trip from d0 down to its minimum and up to d1."""
    return ((d1 - d0) * (d1 - d0) + h * path.random.exponential() * 2.0).sqrt()


def local_time(path: Path, d0: Lanes, d1: Lanes, h: Lanes) -> Lanes:
    """Draw the bridge's local time at 0. Divided by the noise there, it is occupation density."""
    return (reach(path, d0, d1, h) - abs(d0) - abs(d1)).at_least(0.0)
