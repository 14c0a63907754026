"""The path being traced: what the stepper and the observers share."""

from collections.abc import Sequence

from codegen.kernel.design import SIDES, Design, Kind
from codegen.kernel.formulas import Shape, on_lanes, uses
from codegen.kernel.lanes import Lanes, Operand
from codegen.kernel.program import Program
from codegen.kernel.random import Random
from codegen.kernel.schemes import Column, Field, Vector


class Path(Program):
    """A program with a model, a state, a clock, a random stream and a row in each output."""

    def __init__(self, design: Design, width: int) -> None:
        super().__init__(width)
        self.design = design
        self.size = len(design.drift)
        self.random = Random(self)
        multiplicative, timed = (
            [j for j, column in enumerate(design.noise) if any(uses(e, used) for _, e in column)]
            for used in (range(self.size), [self.size])
        )
        self.field = Field(self._drift, self._noise, multiplicative, timed, self.random)

    @property
    def state(self) -> list[Lanes]:
        """The components of the state."""
        return [self[f"x.{i}"] for i in range(self.size)]

    @property
    def x(self) -> Lanes:
        """The state of a scalar path."""
        return self["x.0"]

    @property
    def t(self) -> Lanes:
        """The time. The clock counts from the start, to keep its precision."""
        return self.number("t0") + self["elapsed"]

    def number(self, name: str) -> Lanes:
        """A double given at run time, for all paths or for this one."""
        return self[f"own.{name}"] if name in self.design.per_path else super().number(name)

    def finish(self, status: Operand) -> None:
        """End the path in the active lanes."""
        self["status"] = status
        self["running"] = False

    def record(self, output: str, value: Operand, column: Operand = 0) -> None:
        """Set an entry in this path's row of an output."""
        self.store(output, self._cell(output, column), value)

    def recorded(self, output: str, column: Operand = 0) -> Lanes:
        """Read back an entry in this path's row of an output."""
        return self.load(output, self._cell(output, column))

    def accumulate(self, output: str, value: Operand, column: Operand = 0) -> None:
        """Add to an entry in this path's row of an output. Outputs start at zero."""
        self.record(output, self.recorded(output, column) + value, column)

    def _cell(self, output: str, column: Operand) -> Lanes:
        return self["row"].to_real() * self.number(f"{output}.columns") + column

    def formula(self, shape: Shape, x: Vector, t: Lanes) -> Lanes:
        """The value of a shape."""
        return on_lanes(shape, self, [*x, t])

    def end(self, side: int, t: Lanes) -> Lanes:
        """The position of the lower (0) or the upper (1) end."""
        shape = self.design.moving[side]
        return self.number(SIDES[side][0]) if shape is None else self.formula(shape, [t], t)

    def sides(self, *kinds: Kind) -> list[tuple[int, str, float]]:
        """Index, name and inward direction of each end of these kinds."""
        return [(i, *SIDES[i]) for i, kind in enumerate(self.design.kinds) if kind in kinds]

    def mirrored(self, x: Lanes, t: Lanes, *kinds: Kind) -> Lanes:
        """A point beyond an end of these kinds, mirrored in that end."""
        for side, _, inwards in self.sides(*kinds):
            end = self.end(side, t)
            x = ((x - end) * inwards < 0.0).select(end * 2.0 - x, x)
        return x

    def clipped(self, x: Vector) -> list[Lanes]:
        """The nearest point of a system's domain."""
        return [
            value.at_least(self.number(f"least.{i}")).at_most(self.number(f"most.{i}"))
            if i in self.design.clipped
            else value
            for i, value in enumerate(x)
        ]

    def _inside(self, x: Vector, t: Lanes) -> Sequence[Lanes]:
        first, *others = self.clipped(x)
        return [self.mirrored(first, t, Kind.REFLECTING, Kind.SINGULAR, Kind.NATURAL), *others]

    def _defined(self, t: Lanes) -> Lanes:
        """A model may be undefined at the very start or end of its span, as a bridge is."""
        if not self.design.timetabled:
            return t
        return t.at_least(self.number("timetable.first")).at_most(self.number("timetable.last"))

    def _drift(self, x: Vector, t: Lanes) -> Vector:
        t = self._defined(t)
        x = self._inside(x, t)
        # The model says nothing of the drift beyond an absorbing end, where it may have a pole.
        for side, _, _ in self.sides(Kind.ABSORBING):
            x = [(x[0].at_most if side else x[0].at_least)(self.end(side, t))]
        return [self.formula(shape, x, t) for shape in self.design.drift]

    def _noise(self, j: int, x: Vector, t: Lanes) -> Column:
        t = self._defined(t)
        inside = self._inside(x, t)
        walls = self.sides(Kind.ABSORBING, Kind.REFLECTING) if self.field.multiplicative else []
        if not walls:
            return {i: self.formula(shape, inside, t) for i, shape in self.design.noise[j]}
        # Beyond an end the noise is continued with its slope, from values inside alone. A kink
        # there would bias what happens at the end by the square root of the step.
        ((_, shape),) = self.design.noise[j]
        noise = self.formula(shape, [self.mirrored(inside[0], t, Kind.ABSORBING)], t)
        continued = noise
        for side, _, inwards in walls:
            end = self.end(side, t)
            beyond = (x[0] - end) * inwards < 0.0
            continued = beyond.select(self.formula(shape, [end], t) * 2.0 - noise, continued)
        return {0: continued}

    def drift(self, x: Lanes, t: Lanes) -> Lanes:
        """The drift of a scalar model."""
        return self._drift([x], t)[0]

    def noise(self, x: Lanes, t: Lanes) -> Lanes:
        """The size of the noise of a scalar model."""
        return abs(self._noise(0, [x], t)[0])
