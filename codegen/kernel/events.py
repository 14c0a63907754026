"""Killing and resetting, and the ends that act through their local time: elastic and sticky.

Each event has a clock that holds a unit exponential, less the hazard met so far. Steps are cut to
land on an event, so that the ends and the observers see only what came before it.
"""

import math

from codegen.kernel import bridge
from codegen.kernel.design import SIDES, Status, Step
from codegen.kernel.lanes import Lanes
from codegen.kernel.path import Path

_RUN_OUT = 1e-7  # a hazard that is neglected, so that steps do not creep up on a killing
_LEAST_SHARE = 1e-12  # of a step: the bridge divides by its length


def begin(path: Path) -> None:
    """Wind the clocks."""
    if path.design.killing is not None:
        path["killing clock"] = path.random.exponential()
    if path.design.resets:
        path["until reset"] = path.random.exponential() / path.number("reset rate")
    if any(path.design.holding):
        path["end clock"] = path.random.exponential()


def killing_rate(path: Path, x: Lanes, t: Lanes) -> Lanes:
    """The rate, which is read between the ends only."""
    if path.design.killing is None:
        return path.constant(0.0)
    inside = x.at_least(path.end(0, t)).at_most(path.end(1, t))
    return path.formula(path.design.killing, [inside], t)


def shortened(path: Path, h: Lanes) -> Lanes:
    """The step, cut short at a reset, or at a killing that the present rate would bring."""
    until = path.constant(math.inf)
    if path.design.killing is not None:
        path["killing rate"] = killing_rate(path, path.x, path.t)
        until = path["killing clock"] / abs(path["killing rate"])
    if path.design.resets:
        until = until.at_most(path["until reset"])
    return h.at_most(until.at_least(h * _LEAST_SHARE))


def hold(path: Path, step: Step, side: int, depths: tuple[Lanes, Lanes], noise: Lanes) -> None:
    """Act on the local time that a step gained at an end: 2 `overshoot`/noise.

    The end's clock runs out when the free path first gets a certain depth beyond the end, so the
    time of that is the bridge's first touch of a level. `depths` are in units of the noise.
    """
    name, inwards = SIDES[side]
    length, absorbing = path.number(f"{name}.length"), path.number(f"{name}.rate")
    end = path.end(side, step.t)
    resetting = length * path.number("reset rate")
    rate = absorbing + length * killing_rate(path, end, step.t) + resetting
    deepest = path["end clock"] * noise / (rate * 2.0)
    runs_out = path["overshoot"] > deepest
    path["overshoot"] = runs_out.select(deepest, path["overshoot"])
    local_time = path["overshoot"] * 2.0 / noise
    path["end clock"] -= rate * local_time
    path["stay"] += length * local_time
    with path.where(runs_out):
        path["h"] = step.h * bridge.first_touch(
            path, depths[0] + deepest, depths[1] + deepest, step.h
        )
        path["x.0"], path["end clock"] = (
            path.end(side, step.t + path["h"]),
            path.random.exponential(),
        )
        path["is reset"] = path.random.uniform() * rate < resetting
        with path.where(~path["is reset"]):
            path.finish((absorbing > 0.0).select(-inwards, Status.KILLED))


def befall(path: Path, step: Step) -> None:
    """Run the clocks through a step that has been taken, and act on those that ran out."""
    if path.design.killing is not None:
        early, late = path["killing rate"], killing_rate(path, step.x1, step.t + step.h)
        path["killing clock"] -= (early + late.is_finite().select(late, early)) * step.h * 0.5
        with path.where((path["killing clock"] <= _RUN_OUT) & path["running"]):
            path.finish(Status.KILLED)
        with path.where(~(early >= 0.0)):
            path.finish(Status.BAD_RATE)
    if path.design.resets:
        path["until reset"] -= step.h
        with path.where(((path["until reset"] <= 0.0) | path["is reset"]) & path["running"]):
            path["x.0"] = path.number("reset point")
            path["until reset"] = path.random.exponential() / path.number("reset rate")
