"""What a path did at many levels at once: its local time, and its excursions from an origin.

Levels are a sorted input between two infinite sentinels, and outputs have a column for each. A
step visits only the levels that its bridge touched, so distant ones cost nothing.
"""

import math
from dataclasses import dataclass

from codegen.kernel import bridge
from codegen.kernel.design import Observer, Step
from codegen.kernel.elementary import exp
from codegen.kernel.lanes import Lanes
from codegen.kernel.observers import LastZero
from codegen.kernel.pace import travel_time
from codegen.kernel.path import Path

# Each level's local time has the bridge's exact law. Within a step, neighbours are coupled by
# Gaussians that decorrelate at this rate per standard step. It is tuned to give the profile a
# bridge's roughness, to a tenth, also at levels far closer than a step.
_DECORRELATION = 2.1
MAX_JUMPS = 4  # of the drift, near which steps are shortened
_APART = 3.0  # times the fineness: keeps a step four standard deviations short of a distance
_FINE = 10.0  # times the fineness: makes a standard step under half of a cell


@dataclass(frozen=True)
class Profile(Observer):
    """The output `name`: occupation density at each of the input `name.levels`.

    The input `name.start` is the index of the highest level at or below the start, and
    `name.timed` is 1 for each level whose local time is wanted.
    """

    name: str

    def begin(self, path: Path) -> None:
        self._enter(path, path.number(f"{self.name}.start"))

    def _level(self, path: Path, index: Lanes) -> Lanes:
        return path.load(f"{self.name}.levels", index)

    def _enter(self, path: Path, cell: Lanes) -> None:
        path[f"{self.name}.cell"] = cell
        path[f"{self.name}.below"] = self._level(path, cell)
        path[f"{self.name}.above"] = self._level(path, cell + 1.0)

    def step(self, path: Path, step: Step) -> None:
        below, above = path[f"{self.name}.below"], path[f"{self.name}.above"]
        near = bridge.is_near(step, step.x0 - below, step.x1 - below)
        near |= bridge.is_near(step, step.x0 - above, step.x1 - above)
        with path.where(near & step.x1.is_finite()):
            # One draw fixes how far the bridge reached downwards, and one how far upwards.
            down, up = (path.random.exponential() * step.h * 0.5 for _ in range(2))
            cell = path[f"{self.name}.cell"]

            def touches(level: Lanes, depth: Lanes) -> Lanes:
                d0, d1 = bridge.distances(path, step, step.x0 - level, step.x1 - level)
                return d0 * d1 < depth

            path["index"], path["level"] = cell, below
            with path.loop(lambda: touches(path["level"], down)):
                path["index"] -= 1.0
                path["level"] = self._level(path, path["index"])
            lowest = path["index"] + 1.0
            with path.where((lowest <= cell) | touches(above, up)):
                path["landing"], path["index"] = lowest - 1.0, lowest
                path["level"], path["previous"] = self._level(path, lowest), -math.inf
                path["along"] = path["across"] = 0.0
                with path.loop(lambda: (path["index"] <= cell) | touches(path["level"], up)):
                    index, level = path["index"], path["level"]
                    with path.where(path.load(f"{self.name}.timed", index) > 0.0):
                        self._visit(path, step, index, level)
                    path["landing"] = (level <= step.x1).select(index, path["landing"])
                    path["index"], path["level"] = index + 1.0, self._level(path, index + 1.0)
                self._enter(path, path["landing"])
                self._touched(path, step, lowest, path["index"] - 1.0)

    def _visit(self, path: Path, step: Step, index: Lanes, level: Lanes) -> None:
        """Add the bridge's local time at a level, given that it touched it."""
        noise = path.noise(level, step.t + step.h * 0.5)
        d0, d1 = bridge.distances(path, step, step.x0 - level, step.x1 - level)
        kept = exp((path["previous"] - level) * _DECORRELATION / (noise * step.h.sqrt()))
        fresh = (1.0 - kept * kept).sqrt()
        for name, normal in zip(("along", "across"), path.random.normals(), strict=True):
            path[name] = path[name] * kept + normal * fresh
        excess = (path["along"] * path["along"] + path["across"] * path["across"]) * step.h
        detour = abs(d0) + abs(d1)
        gain = excess / (((detour * detour + excess).sqrt() + detour) * noise)
        swept = level.equals(step.x1).select(0.0, step.h / abs(step.x1 - step.x0))
        path.accumulate(self.name, (noise > 0.0).select(gain, swept), index)
        path["previous"] = level

    def _touched(self, path: Path, step: Step, lowest: Lanes, highest: Lanes) -> None:
        """The step touched the levels with these indices, and all between."""


@dataclass(frozen=True)
class FineProfile(Profile):
    """A profile whose steps are about as short as its levels are close.

    The inputs `name.first`, `name.spacing` and `name.last` are the lowest level, the width of the
    cell above it, and that of the cell below the upper end.
    """

    def longest_step(self, path: Path, drift: Lanes, noise: Lanes) -> Lanes:
        first, spacing = (path.number(f"{self.name}.{key}") for key in ("first", "spacing"))
        width = path[f"{self.name}.above"] - path[f"{self.name}.below"]
        distance = (path.x < first).select(((first - path.x) * 0.5).at_least(spacing), width)
        distance = distance.is_finite().select(distance, path.number(f"{self.name}.last"))
        return travel_time(distance, drift, noise) * path.number("fineness") * _FINE


@dataclass(frozen=True)
class Crossings(Profile):
    """A profile from a start at the input `origin`, which must be one of the levels.

    Adds the outputs `excursions`, which counts those that reached each level and came back, and
    `last zero`. The bridge cannot tell in which order it touched two levels, so steps are kept
    from reaching both the origin and a level, the input `origin.gap` away, or both the upper end
    and a level, the input `upper.gap` away. They also shrink to resolve `jump.i.gap` near
    `jump.i`, where the drift jumps.
    """

    def begin(self, path: Path) -> None:
        super().begin(path)
        LastZero().begin(path)
        path["highest"] = path["lowest"] = path.number(f"{self.name}.start")

    def longest_step(self, path: Path, drift: Lanes, noise: Lanes) -> Lanes:
        distance = path.constant(math.inf)
        for name in ("origin", "upper", *(f"jump.{i}" for i in range(MAX_JUMPS))):
            room = abs(path.x - path.number(name)).at_least(path.number(f"{name}.gap"))
            distance = distance.at_most(room * 2.0 if "jump" in name else room)
        return travel_time(distance, drift, noise) * path.number("fineness") * _APART

    def _touched(self, path: Path, step: Step, lowest: Lanes, highest: Lanes) -> None:
        origin, cell = path.number(f"{self.name}.start"), path[f"{self.name}.cell"]
        path["highest"] = path["highest"].at_least(highest)
        path["lowest"] = path["lowest"].at_most(lowest)
        with path.where((lowest <= origin) & (origin <= highest)):
            before, after = step.x0 - path.number("origin"), step.x1 - path.number("origin")
            path["zero.t"], path["zero.h"] = step.t, step.h
            path["zero.d0"], path["zero.d1"] = bridge.distances(path, step, before, after)
            # Levels that the step has landed beyond belong to the next excursion.
            with path.loop(lambda: path["highest"] > cell.at_least(origin)):
                path.accumulate("excursions", 1.0, path["highest"])
                path["highest"] -= 1.0
            with path.loop(lambda: path["lowest"] < (cell + 1.0).at_most(origin)):
                path.accumulate("excursions", 1.0, path["lowest"])
                path["lowest"] += 1.0

    def end(self, path: Path) -> None:
        LastZero().end(path)


@dataclass(frozen=True)
class SquaredBessel(Observer):
    """The output `profile`: a process from 0 that makes an exact transition at each stop.

    The inputs `growth`, `spread` and `dimension` have an entry a stop. The next value is `spread`
    times a noncentral chi-square, about `growth` times the last. Below dimension 2, 0 absorbs.
    """

    def begin(self, path: Path) -> None:
        path["profile"] = 0.0

    def arrive(self, path: Path, stop: Lanes) -> None:
        spread, dimension = path.load("spread", stop), path.load("dimension", stop)
        centre = path["profile"] * path.load("growth", stop)
        gamma = path.random.gamma(abs(1.0 - dimension * 0.5)) * spread * 2.0
        spent = (dimension < 2.0).select(gamma, 0.0)
        along, across = (normal * spread.sqrt() for normal in path.random.normals())
        along += (centre - spent).sqrt()
        value = along * along + across * across + (gamma - spent)
        path["profile"] = (spent <= centre).select(value, 0.0)
        path.record("profile", path["profile"], stop)
