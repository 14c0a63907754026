"""An exit problem as numbers, on a strip between two regular edges that may move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from derive.core.boundary import Elastic, Sticky
from derive.exit import Exit
from numeric.laws.basis import Array
from numeric.laws.starts import Starts
from numeric.model.coefficients import Function, compiled

PROBES = 9  # times at which the model is looked at, to place a cut and the elements
_RAY = 2.0 ** np.arange(-40, 40, 1 / 8)


class Unsuited(Exception):
    """The problem needs another solver."""


def is_steady(exit: Exit) -> bool:
    """Whether nothing in the problem depends on time."""
    parts = [exit.sde.drift, exit.sde.noise, *exit.events, *exit.ends[0].parts, *exit.ends[1].parts]
    return not any(part.has(exit.sde.time) for part in parts)


class Fields:
    """The parts of a problem as functions of the state, the time and the parameters in `names`."""

    def __init__(self, exit: Exit, names: Sequence[str]) -> None:
        self.exit, self.names = exit, tuple(names)
        sde, time = exit.sde, sp.Symbol(exit.sde.time.name, real=True)

        def function(part: sp.Expr) -> Function:
            return compiled(sp.S(part), sde.state.name, sde.time.name, *names)

        self.drift, self.noise, self.killing = map(function, (sde.drift, sde.noise, exit.killing))
        points = [end.point.xreplace({sde.time: time}) for end in exit.ends]
        self.ends = [None if point.is_infinite else function(point) for point in points]
        speeds = (point.diff(time).replace(sp.DiracDelta, lambda *_: sp.S.Zero) for point in points)
        self.speeds = [None if speed == 0 else function(speed) for speed in speeds]
        self.uptakes = [function(e.rate) if isinstance(e, Elastic) else None for e in exit.ends]
        self.lengths = [function(e.length) if isinstance(e, Sticky) else None for e in exit.ends]
        self.resetting = exit.resetting and [function(part) for part in exit.resetting]
        self.is_steady, self.has_killing = is_steady(exit), exit.killing != 0
        self.lets_out = [end.lets_out and not end.point.is_infinite for end in exit.ends]
        self.absorbs = [
            end.lets_out and not isinstance(end, Elastic) and not end.point.is_infinite
            for end in exit.ends
        ]

    def __reduce__(self) -> tuple[type, tuple[Exit, tuple[str, ...]]]:
        return Fields, (self.exit, self.names)


@dataclass(frozen=True)
class Strip:
    """An infinite end is cut off, by a reflecting edge that paths reach once in exp(`depth`)."""

    fields: Fields
    numbers: Sequence[float]
    starts: Starts
    span: float
    depth: float = 20.0
    kinks: Array = field(default_factory=lambda: np.zeros(0))  # places that need a node
    breaks: Array = field(default_factory=lambda: np.zeros(0))  # times that must end a step

    def value(self, function: Function, x: Array | float, t: Array | float) -> Array:
        return function(x, t, *self.numbers)

    def coefficients(self, x: Array, t: Array) -> tuple[Array, Array]:
        """The drift and the diffusivity."""
        return self.value(self.fields.drift, x, t), self.value(self.fields.noise, x, t) ** 2 / 2

    @cached_property
    def probes(self) -> Array:
        return self.span * (np.arange(PROBES) + 1 / np.pi) / PROBES

    def edges(self, t: Array) -> tuple[Array, Array]:
        """Both positions and both velocities, with a row for each side."""
        places, speeds = np.zeros((2, 2, len(t)))
        for side, (end, speed) in enumerate(zip(self.fields.ends, self.fields.speeds, strict=True)):
            places[side] = self._cuts[side] if end is None else self.value(end, 0.0, t)
            if speed is not None:
                speeds[side] = self.value(speed, 0.0, t)
        return places, speeds

    @cached_property
    def _cuts(self) -> list[float]:
        return [
            self._cut(side) if end is None else 0.0 for side, end in enumerate(self.fields.ends)
        ]

    def _cut(self, side: int) -> float:
        """Paths are kept away by a rise of the potential, or by the time that it takes to go."""
        outward, other = 2 * side - 1, self.fields.ends[1 - side]
        marks = [self.starts.points[-side]]
        marks += [] if other is None else list(self.value(other, 0.0, self.probes))
        marks += (
            [float(self.value(self.fields.resetting[1], 0.0, 0.0))] if self.fields.resetting else []
        )
        origin = outward * max(outward * np.array(marks))
        ray = origin + outward * _RAY
        with np.errstate(all="ignore"):
            f, D = self.coefficients(ray[:, None], self.probes)
            steps, push, D = np.diff(_RAY, prepend=0), (outward * f / D).max(axis=1), D.max(axis=1)
            climb = np.cumsum(-push * steps)
            rise = climb - np.minimum.accumulate(np.minimum(climb, 0))
            # The least action to get there in time, at the energy that gives the greatest.
            energy = np.geomspace(0.1, 1e4, 16)[:, None] / self.span
            slopes = np.sqrt(push**2 / 4 + energy / D) - push / 2
            action = (np.cumsum(slopes * steps, axis=1) - energy * self.span).max(axis=0)
        is_far = np.fmax(rise - np.log(1 + 1e3), action) > self.depth
        if not is_far.any():
            raise Unsuited
        return float(ray[np.argmax(is_far)])


fields_of = lru_cache(maxsize=64)(Fields)
