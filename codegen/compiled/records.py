"""The layout of a plan, which is only read, and of the memory that one call works in.

A register is named by its offset from the frame, and a cell by its offset from a panel. Sizes and
weights are logarithms to base 2.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

from codegen.compiled.tracing import Record

Real: TypeAlias = Any
Word: TypeAlias = Any
Vector: TypeAlias = Any
Table = Iterator

MAX_PANELS = 1024  # about as many as take the time of one mesh in NumPy
LOG_TOLERANCE = -47.0  # of one panel's share in a result: 64 roundings
MAX_LEVELS = 62  # on one mesh: each has a bit of a word


# What a plan holds.


class Instruction(Record):
    code: Word
    users: Word  # a bit for each level that needs it
    target: Word
    first: Word
    second: Word
    third: Word
    value: Real
    error: Real


class Place(Record):
    register: Word


class Polynomial(Record):
    coefficients: Table[Place]  # the highest first


class Level(Record):
    """An integrand, or an equation u'' + pull u' = sink u with the condition of one end."""

    bit: Word
    cell: Word
    stretch: Word  # a register, for a Stretch
    integrand: Word  # or the pull
    is_inner: Word  # whether another level reads it at the nodes
    way: Word  # of an equation's march, 1 or -1; 0 for an integrand
    sink: Word
    start: Word
    stop: Word
    start_value: Word
    start_slope: Word
    start_is_open: Word
    stop_is_open: Word
    dependences: Table[Dependence]


class Running(Record):
    """A level's integral from an anchor, or its solution in units of the value at an anchor."""

    level: Level
    anchor: Word
    cell: Word


class Dependence(Record):
    """That an integrand holds a Running."""

    running: Running
    register: Word  # with the values of the Running
    cell: Word  # for a Gain
    in_exponent: Word


class Pass(Record):
    """Levels that need only those of earlier passes, and so can share their instructions."""

    bits: Word
    levels: Table[Level]
    runnings: Table[Running]


class Reading(Record):
    """An integral between limits; or a solution at `upper`, where `lower` is its anchor."""

    level: Level
    running: Running
    order: Word  # of the derivative of a solution
    lower: Word
    upper: Word
    guard: Word  # a condition: where the formula uses it
    target: Word
    stretch: Word  # a register, for a Stretch
    ties_are_exact: Word  # whether equal limits cannot be so by rounding


class Group(Record):
    """What one mesh serves."""

    panel_size: Word
    innermost: Word  # the bits of the levels that depend on no other
    shared: Table[Place]  # points at which these all agree can share a mesh
    roots: Table[Place]
    prologue: Table[Instruction]
    instructions: Table[Instruction]
    passes: Table[Pass]
    outermost_first: Table[Level]
    readings: Table[Reading]


class Plan(Record):
    arguments: Word
    outputs: Word
    registers_size: Word
    memory_size: Word
    instructions: Table[Instruction]
    otherwise: Plan  # for a single point: another form to try
    last_resort: Word  # and then a function of the C signature to call


# What a call works in.


class Register(Record):
    mantissa: Vector
    exponent: Vector
    error: Vector


class Stretch(Record):
    low: Real
    high: Real
    lanes: Word  # of a reading: a bit for each point that needs it


class Frame(Record):
    anchor: Vector  # the nodes are anchor + offset
    offset: Vector
    offset_error: Vector
    jacobian: Vector
    slip: Real  # how far the breakpoints may be misplaced
    jacobian_error: Real  # relative
    inputs: Word
    results: Word
    count: Word  # of points in this block
    plan: Plan
    lane: Word  # the point whose mesh is being built
    panel: Panel
    leftmost: Panel
    rightmost: Panel
    free: Word
    panels_left: Word
    panel_size: Word
    lanes: Word  # a bit for each point that shares the mesh
    has_failed: Word
    is_undefined: Word  # somewhere, in this round


class Breakpoint(Record):
    place: Real
    slip: Real


class Panel(Record):
    """y = anchor + unit * s, or anchor + unit * 2**s where it is graded, from s = left to right."""

    before: Panel
    after: Panel
    low: Real  # the breakpoints around it
    high: Real
    low_slip: Real
    high_slip: Real
    anchor: Real
    unit: Real
    left: Real
    right: Real
    shape: Word
    open_side: Word  # -1 or 1 if it stops short of that breakpoint
    needed: Word  # a bit for each level
    known: Word  # those whose cells are up to date
    pieces: Word  # to cut it into
    is_too_shallow: Word


class Cell(Record):
    """What every level keeps on a panel."""

    weight: Real  # the relative error of a reading, for each unit of error here
    open_weight: Real  # the same for what lies beyond an open panel
    defect: Real  # the error that splitting would remove
    pieces: Word
    is_steep: Word
    remainder: Real  # the error that deepening an open panel would remove
    mantissa: Real  # the integral across the panel, or the growth of a solution
    exponent: Real
    error: Real


class IntegrandCell(Cell):
    mass: Real
    sign: Real  # on a steep panel, of an integrand that keeps it; else 0
    roughness: Real
    rest: Real  # the integral beyond an open panel
    rest_exponent: Real
    rest_error: Real
    values: Vector  # on a steep panel, the logarithm of an upper bound
    errors: Vector  # and of a lower one


class EquationCell(Cell):
    """The state is (u, length * du/dy). Nodes, entry and exit are in the order of travel."""

    length: Real
    parting: Real  # how far two solutions part across a steep panel
    value_from_value: Real
    value_from_slope: Real
    slope_from_value: Real
    slope_from_slope: Real
    determinant: Real
    noise: Real
    open_ratio: Real  # of the small part of the state to the other, at an open start
    exit_stretch: Real  # the e-folds of distance to the breakpoint, in units of `length`
    entry_value: Real
    entry_slope: Real
    exit_value: Real
    exit_slope: Real
    doubt: Real  # the relative error of the ratio of the two, at worst
    flat_values: Vector  # from the state (1, 0); on a steep panel, the logarithm of the growth
    flat_slopes: Vector  # there, slope over value
    rising_values: Vector  # from (0, 1)
    rising_slopes: Vector


class Carry(Record):
    """A Running where it enters a panel."""

    mantissa: Real
    exponent: Real
    error: Real


class Gain(Record):
    """The error of an integrand on a panel, for each unit of error in a Running that it holds."""

    gain: Real
