"""What the simulators and the checks record along a path."""

import math
from dataclasses import dataclass

from codegen.kernel import bridge, ends
from codegen.kernel.design import Kind, Observer, Status, Step
from codegen.kernel.formulas import Shape
from codegen.kernel.lanes import Lanes
from codegen.kernel.pace import travel_time
from codegen.kernel.path import Path

KICKS = 3


@dataclass(frozen=True)
class Saving(Observer):
    """The output `saved`: the state at each stop. The input `skipped` counts leading columns."""

    def arrive(self, path: Path, stop: Lanes) -> None:
        self._save(path, stop, path.clipped(path.state))

    def end(self, path: Path) -> None:
        # A path that was absorbed stays where it is; one that failed has no later values.
        failed = path["status"] >= Status.STEP_LIMIT
        state = [failed.select(math.nan, value) for value in path.clipped(path.state)]
        with path.loop(lambda: path["stop"] < path.number("stop count")):
            self._save(path, path["stop"], state)
            path["stop"] += 1.0

    def _save(self, path: Path, stop: Lanes, state: list[Lanes]) -> None:
        first = (stop + path.number("skipped")) * path.size
        with path.where(first < path.number("saved.columns")):
            for i, value in enumerate(state):
                path.record("saved", value, first + i)


@dataclass(frozen=True)
class LastZero(Observer):
    """The output `last zero`: when the path was last at the input `origin`, or NaN if never."""

    def begin(self, path: Path) -> None:
        path["zero.t"] = path.x.equals(path.number("origin")).select(path.t, math.nan)
        path["zero.h"] = path["zero.d0"] = path["zero.d1"] = 0.0

    def step(self, path: Path, step: Step) -> None:
        before, after = step.x0 - path.number("origin"), step.x1 - path.number("origin")
        near = bridge.is_near(step, before, after)
        for _, name, inwards in path.sides(Kind.SINGULAR, Kind.NATURAL):
            near &= (path.number("origin") - path.number(name)) * inwards > 0.0
        for _, name, _ in path.sides(Kind.SINGULAR):
            here = abs(step.x0 - path.number(name)) < path.number(f"{name}.zone")
            with path.where(
                path["bounced"] & here & path.number(name).equals(path.number("origin"))
            ):
                path["zero.t"] = step.t + step.h * (1.0 - ends.last_bounce(path))
        with path.where(near):
            d0, d1 = bridge.distances(path, step, before, after)
            with path.where(bridge.touches(d0, d1, step.h, path.random.uniform())):
                path["zero.t"], path["zero.h"] = step.t, step.h
                path["zero.d0"], path["zero.d1"] = d0, d1

    def end(self, path: Path) -> None:
        # Only the last step with a zero needs its time drawn: the first touch, run backwards.
        h = path["zero.h"]
        from_end = bridge.first_touch(path, path["zero.d1"], path["zero.d0"], h)
        path.record("last zero", path["zero.t"] + h * (1.0 - from_end))


@dataclass(frozen=True)
class Cost(Observer):
    """The output `name`: the integral of a rate along the path, by the trapezium rule."""

    name: str
    rate: Shape

    def begin(self, path: Path) -> None:
        path[self.name] = 0.0

    def step(self, path: Path, step: Step) -> None:
        early = path.formula(self.rate, [step.x0], step.t)
        late = path.formula(self.rate, [step.x1], step.t + step.h)
        # A rate may diverge at an end, where a path can start or stop.
        early, late = early.is_finite().select(early, late), late.is_finite().select(late, early)
        path[self.name] += (early + late) * step.h * 0.5
        if any(path.design.holding):
            end = (step.push > 0.0).select(path.end(0, step.t), path.end(1, step.t))
            with path.where(step.stay > 0.0):
                path[self.name] += path.formula(self.rate, [end], step.t) * step.stay

    def end(self, path: Path) -> None:
        path.record(self.name, path[self.name])


@dataclass(frozen=True)
class Discount(Cost):
    """A cost that ends the path once it passes the input `forgotten`."""

    def step(self, path: Path, step: Step) -> None:
        super().step(path, step)
        with path.where((path[self.name] > path.number("forgotten")) & path["running"]):
            path.finish(Status.OBSERVER)


@dataclass(frozen=True)
class Occupation(Observer):
    """The output `name`: occupation density at the input `name.level`.

    The bridge knows of one level at a time, so steps near this one are kept too short to feel an
    end as well: to the input `name.dt`.
    """

    name: str

    def begin(self, path: Path) -> None:
        path[self.name] = 0.0

    def longest_step(self, path: Path, drift: Lanes, noise: Lanes) -> Lanes:
        distance = abs(path.x - path.number(f"{self.name}.level"))
        return travel_time(distance * 0.25, drift, noise).at_least(path.number(f"{self.name}.dt"))

    def step(self, path: Path, step: Step) -> None:
        level = path.number(f"{self.name}.level")
        before, after = step.x0 - level, step.x1 - level
        with path.where(bridge.is_near(step, before, after)):
            noise = path.noise(level, step.t)
            gain = bridge.local_time(path, *bridge.distances(path, step, before, after), step.h)
            for side, _, inwards in path.sides(Kind.REFLECTING):
                pushed = (step.push * inwards).at_least(0.0) * 2.0 / noise
                gain = level.equals(path.end(side, step.t)).select(pushed, gain)
            for side, _, _ in path.sides(Kind.ABSORBING):
                gain = level.equals(path.end(side, step.t)).select(0.0, gain)
            path[self.name] += gain / noise

    def end(self, path: Path) -> None:
        path.record(self.name, path[self.name])


@dataclass(frozen=True)
class Kicks(Observer):
    """The output `kicks`: the sums of (x - start)^k × noise × ΔW over whole steps, k = 0, 1, 2.

    Each is a martingale of the scheme itself, so its mean is 0 at any step.
    """

    def begin(self, path: Path) -> None:
        for k in range(KICKS):
            path[f"kicks.{k}"] = 0.0

    def step(self, path: Path, step: Step) -> None:
        term = path["kick"]
        for k in range(KICKS):
            path[f"kicks.{k}"] += term
            term = term * (step.x0 - path.number("x0.0"))

    def end(self, path: Path) -> None:
        for k in range(KICKS):
            path.record("kicks", path[f"kicks.{k}"], k)
