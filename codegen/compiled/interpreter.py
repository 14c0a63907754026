"""The instructions. Off a mesh the lanes are points; on one they are the nodes of a panel."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable

from codegen.compiled import bounded, functions, integrals, mesh, nodes, solutions
from codegen.compiled.bounded import TINY, UNIT, Bounded, largest, read, register, single, write
from codegen.compiled.codes import ARITHMETIC, CODES
from codegen.compiled.records import Frame, Group, Instruction, Polynomial, Running
from codegen.compiled.refinement import solve_group
from codegen.compiled.tracing import (
    WIDTH,
    WORD_BYTES,
    Variables,
    anywhere,
    cases,
    counting,
    load,
    routine,
    store,
    vector,
    when,
)
from codegen.kernel.lanes import Lanes
from codegen.quadrature.landmarks import ACTIVE, UNRESOLVED

DENORMAL = 5e-324  # the error of a value that underflows


@routine
def run(frame: Frame, first: Lanes, stop: Lanes, levels: Lanes) -> None:
    names = list(CODES)
    for step in map(Instruction, counting(first, stop, Instruction.size)):
        with when((step.users & levels) > 0):
            for code in cases(step.code, len(names)):
                if (result := _execute(names[code], frame, step)) is not None:
                    write(register(frame, step.target), result)


def _execute(name: str, frame: Frame, step: Instruction) -> Bounded | None:
    if name in functions.IN_C_LIBRARY:
        source, target = register(frame, step.first), register(frame, step.target)
        return functions.from_c_library(name, source, target)
    if name not in ARITHMETIC:
        return _ON_FRAME[name](frame, step)
    function: Callable[..., Bounded] = ARITHMETIC[name]
    places = ("first", "second", "third")[: len(inspect.signature(function).parameters)]
    return function(*(read(register(frame, getattr(step, place))) for place in places))


def _argument(frame: Frame, step: Instruction) -> Bounded:
    """Lanes past the last point repeat the first."""
    target, row = register(frame, step.target), frame.plan.arguments * WORD_BYTES
    column = frame.inputs + step.first * WORD_BYTES
    target.mantissa = load(column)
    for lane in counting(1, frame.count):
        target.set_lane("mantissa", lane, load(column + lane * row))
    return Bounded(target.mantissa, 0.0, 0.0)


@routine
def _solve_group(frame: Frame, group: Group) -> None:
    solve_group(frame, group, run)


def _finish(frame: Frame, step: Instruction) -> None:
    """Store a value and its error, or NaN unless the error is within step.value of its size.

    For a logarithm, which has step.error set, it is within step.value, or its own last bits.
    """
    number, is_valid = read(register(frame, step.first)), read(register(frame, step.second))
    size = abs(number.mantissa)
    allowed = (step.error > 0.0).select(size * (4 * UNIT) + step.value, size * step.value)
    value, _, error = bounded.plain(bounded.normalised(number))
    error = (size > number.error).select(abs(value) * (number.error / size) + DENORMAL, error)
    error = number.error.equals(0.0).select(0.0, error)
    is_good = (error < math.inf) & ~(number.error > allowed) & (is_valid.mantissa > is_valid.error)
    is_good &= value.is_finite() | (number.error.equals(0.0) & ~size.is_finite())
    target, row = register(frame, step.target), frame.plan.outputs * (2 * WORD_BYTES)
    target.assign(mantissa=is_good.select(value, math.nan), error=error)
    for lane in counting(0, frame.count):
        place = frame.results + lane * row + step.third * (2 * WORD_BYTES)
        store(place, target.lane_of("mantissa", lane))
        store(place + WORD_BYTES, target.lane_of("error", lane))


def _line(frame: Frame, step: Instruction) -> Bounded:
    """From the distance to its root, which a breakpoint there never rounds away."""
    constant, slope, root = (single(frame, p) for p in (step.first, step.second, step.third))
    gap = frame.anchor - root.mantissa
    at_root = abs(gap) <= root.error * 2.0
    distance = at_root.select(0.0, gap) + frame.offset
    slip = at_root.select(0.0, (abs(gap) + abs(distance)) * UNIT + (root.error + frame.slip))
    line = bounded.multiply(Bounded(distance, 0.0, frame.offset_error + slip), slope)
    return bounded.choose(slope.ceiling.equals(0.0), constant, line)


def _polynomial(frame: Frame, step: Instruction) -> Bounded:
    """Horner's rule, with a running bound on its rounding (Higham, 2002, algorithm 5.1)."""
    y, zeros = mesh.variable(frame), vector([0] * WIDTH)
    sums = Variables(value=zeros, slope=zeros, error=zeros)
    for place in Polynomial(step.first).coefficients:
        coefficient = single(frame, place.register)
        sums.slope = sums.slope * y.mantissa + sums.value
        sums.value = sums.value * y.mantissa + coefficient.mantissa
        sums.error = sums.error * abs(y.mantissa) + (abs(sums.value) * UNIT + coefficient.error)
    return Bounded(sums.value, 0.0, sums.error + abs(sums.slope) * y.error + TINY)


def _switch(frame: Frame, step: Instruction) -> None:
    """A kink or a pole off the breakpoints is left to the ladder; one that may hide is sought."""
    g = read(register(frame, step.first))
    with when(anywhere(g.mantissa > g.error) & anywhere(g.mantissa < -g.error)):
        frame.has_failed = 1
    with when(anywhere(nodes.overshoot(-abs(g.mantissa)) > g.ceiling + g.error)):
        frame.panel.pieces = 4


def _bump(frame: Frame, step: Instruction) -> None:
    """As `codegen.quadrature.landmarks.hides_bump`."""
    g = read(register(frame, step.first))
    high, depth = (largest(side + nodes.overshoot(side)) for side in (g.mantissa, -g.mantissa))
    with when((high > -ACTIVE) & (depth > -ACTIVE) & (high + depth > 2 * ACTIVE)):
        frame.panel.pieces = 4
    size = [abs(g.mantissa.in_lane(lane)) for lane in (0, 1, -2, -1)]
    approaches = (size[0] < size[1]) | (size[3] < size[2])
    with when(approaches & ~frame.panel.shape.equals(mesh.GRADED) & (high + depth > 1.0)):
        floor = (high + depth).at_least(2.0 * ACTIVE) * UNRESOLVED + largest(g.error) * 100.0
        with when(nodes.roughness(g.mantissa) > floor):
            frame.panel.pieces = 4


_ON_FRAME: dict[str, Callable[[Frame, Instruction], Bounded | None]] = {
    "constant": lambda frame, step: Bounded(step.value, 0.0, step.error),
    "argument": _argument,
    "group": lambda frame, step: _solve_group(frame, Group(step.first)),
    "finish": _finish,
    "spread": lambda frame, step: single(frame, step.first),
    "variable": lambda frame, step: mesh.variable(frame),
    "line": _line,
    "polynomial": _polynomial,
    "running": lambda frame, step: integrals.running_at_nodes(
        frame, Running(step.first), register(frame, step.target)
    ),
    "solution": lambda frame, step: solutions.solution_at_nodes(
        frame, Running(step.first), step.second, register(frame, step.target)
    ),
    "switch": _switch,
    "bump": _bump,
}
