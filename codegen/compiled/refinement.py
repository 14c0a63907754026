"""The loop that adapts one mesh to a group of integrals and equations.

As in `codegen.quadrature.nest`, each round evaluates from the inside out and passes weights from
the outside in, so that a panel is split only if its error shows in a result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from codegen.compiled import integrals, mesh, solutions
from codegen.compiled.bounded import (
    UNKNOWN,
    Bounded,
    choose,
    read,
    register,
    set_single,
    single,
    write,
)
from codegen.compiled.mesh import along, needs, stretch_of
from codegen.compiled.records import (
    LOG_TOLERANCE,
    Cell,
    Dependence,
    Frame,
    Gain,
    Group,
    Level,
    Pass,
    Reading,
)
from codegen.compiled.tracing import (
    WIDTH,
    Variables,
    as_bits,
    either,
    loop,
    lowest_bit,
    routine,
    set_bits,
    to_real,
    traced,
    vector,
    when,
)
from codegen.kernel.lanes import Lanes

MAX_ROUNDS = 40
MAX_SETBACKS = 5  # rounds in which some value is undefined

# Runs the instructions between two addresses that these levels need.
Interpreter = Callable[[Frame, Lanes, Lanes, Lanes], None]


def solve_group(frame: Frame, group: Group, run: Interpreter) -> None:
    """Set every reading for a block of points. Points with the same parameters share a mesh."""
    pending = Variables(lanes=0)
    for reading in group.readings:
        _find_readers(frame, reading)
        pending.lanes |= stretch_of(frame, reading).lanes
    with loop(lambda: pending.lanes > 0):
        frame.lane = lowest_bit(pending.lanes)
        frame.lanes = pending.lanes
        for place in group.shared:
            every, own = read(register(frame, place.register)), single(frame, place.register)
            is_same = every.mantissa.equals(own.mantissa) & every.exponent.equals(own.exponent)
            frame.lanes &= as_bits(is_same) | (1 << frame.lane)
        pending.lanes &= ~frame.lanes
        frame.has_failed = 0
        _lay_out(frame, group)
        run(frame, *group.bounds_of("prologue"), traced(1))
        _refine(frame, group, run)
        with when(frame.has_failed > 0):
            for reading in group.readings:
                for lane in _readers(frame, reading):
                    set_single(frame, reading.target, lane, UNKNOWN)


def _find_readers(frame: Frame, reading: Reading) -> None:
    """Note the points that need a mesh for this reading, and set the value of the others."""
    lower, upper = read(register(frame, reading.lower)), read(register(frame, reading.upper))
    slip, level = lower.error + upper.error, reading.level
    is_wanted = (register(frame, reading.guard).mantissa > 0.0) & (slip < math.inf)
    is_wanted &= vector(range(WIDTH)) < to_real(frame.count)
    is_empty = lower.mantissa.equals(upper.mantissa) & level.way.equals(0)
    is_sure = slip.equals(0.0) | (reading.ties_are_exact > 0)
    write(
        register(frame, reading.target), choose(is_empty & is_sure, Bounded(0.0, 0.0, 0.0), UNKNOWN)
    )
    stretch = stretch_of(frame, reading)
    stretch.lanes = as_bits(is_wanted & (abs(lower.mantissa - upper.mantissa) > 0.0))
    with when(~level.way.equals(0)):
        way = to_real(level.way)
        start, stop = (register(frame, end).mantissa * way for end in (level.start, level.stop))
        for point, order in (
            (lower.mantissa * way, traced(0)),
            (upper.mantissa * way, reading.order),
        ):
            is_wanted &= (point > start) | (point.equals(start) & level.start_is_open.equals(0))
            is_wanted &= (point < stop) | (
                point.equals(stop) & (level.stop_is_open * order).equals(0)
            )
        stretch.lanes = as_bits(is_wanted)


def _readers(frame: Frame, reading: Reading) -> Iterator[Lanes]:
    return set_bits(stretch_of(frame, reading).lanes & frame.lanes)


@routine
def _include(frame: Frame, level: Level, place: Lanes, lane: Lanes) -> None:
    """Make a register's number a breakpoint, and extend a level's stretch to it."""
    point, stretch = single(frame, place, lane), stretch_of(frame, level)
    with either((point.error < math.inf) & point.mantissa.equals(point.mantissa)) as (known, lost):
        with known:
            mesh.add_breakpoint(frame, point.mantissa, point.error, 0.0)
            stretch.low = stretch.low.at_most(point.mantissa)
            stretch.high = stretch.high.at_least(point.mantissa)
        with lost:
            frame.has_failed = 1


def _lay_out(frame: Frame, group: Group) -> None:
    frame.free = mesh.first_breakpoint(frame)
    for level in group.outermost_first:
        stretch_of(frame, level).assign(low=math.inf, high=-math.inf)
    for reading in group.readings:
        for lane in _readers(frame, reading):
            for limit in (reading.lower, reading.upper):
                _include(frame, reading.level, limit, lane)
    whole = Variables(low=math.inf, high=-math.inf)
    for level in group.outermost_first:
        stretch = stretch_of(frame, level)
        with when(stretch.low <= stretch.high):
            with when(~level.way.equals(0)):
                _include(frame, level, level.start, frame.lane)
                start, stop = (single(frame, end).mantissa for end in (level.start, level.stop))
                with when(
                    (stretch.low < start.at_most(stop)) | (stretch.high > start.at_least(stop))
                ):
                    frame.has_failed = 1
            whole.low, whole.high = (
                whole.low.at_most(stretch.low),
                whole.high.at_least(stretch.high),
            )
            for dependence in level.dependences:
                inner = stretch_of(frame, dependence.running.level)
                inner.assign(
                    low=inner.low.at_most(stretch.low), high=inner.high.at_least(stretch.high)
                )
                _include(frame, dependence.running.level, dependence.running.anchor, frame.lane)
    for place in group.roots:
        root = single(frame, place.register)
        with when(
            (whole.low < root.mantissa) & (root.mantissa < whole.high) & (root.error < math.inf)
        ):
            mesh.add_breakpoint(frame, root.mantissa, root.error, root.error * 2.0)
    mesh.first_panels(frame, group)


def _refine(frame: Frame, group: Group, run: Interpreter) -> None:
    progress = Variables(rounds=0, setbacks=0, has_changed=True)
    with loop(lambda: progress.has_changed & frame.has_failed.equals(0)):
        frame.is_undefined = 0
        for levels in group.passes:
            with when(frame.is_undefined.equals(0)):
                _evaluate(frame, group, levels, run)
        with when(frame.is_undefined.equals(0)):
            _assess(frame, group)
        progress.has_changed = False
        for panel in along(frame, 1):
            with when((panel.pieces > 1) | (panel.is_too_shallow > 0)):
                progress.has_changed = True
                with either(panel.pieces > 1) as (coarse, shallow):
                    with coarse:
                        mesh.split(frame, panel)
                    with shallow:
                        mesh.deepen(frame, panel)
        progress.rounds += 1
        progress.setbacks += frame.is_undefined
        with when((progress.rounds > MAX_ROUNDS) | (progress.setbacks > MAX_SETBACKS)):
            frame.has_failed = 1


def _evaluate(frame: Frame, group: Group, levels: Pass, run: Interpreter) -> None:
    for panel in along(frame, 1):
        wanted = panel.needed & levels.bits & ~panel.known
        with when(wanted > 0):
            mesh.place_nodes(frame, panel)
            run(frame, *group.bounds_of("instructions"), wanted)
            panel.known |= wanted & group.innermost
        for level in levels.levels:
            Cell(panel.address + level.cell).assign(weight=-math.inf, open_weight=-math.inf)
            with when((wanted & level.bit) > 0):
                _by_kind(level, integrals.across_panel, solutions.across_panel, frame, panel, level)
    for level in levels.levels:
        with when(~level.way.equals(0)):
            solutions.march(frame, level)
    for running in levels.runnings:
        _by_kind(running.level, integrals.sweep, solutions.sweep, frame, running)


def _by_kind(
    level: Level,
    of_integrand: Callable[..., None],
    of_equation: Callable[..., None],
    *arguments: object,
) -> None:
    with either(level.way.equals(0)) as (integrand, equation):
        with integrand:
            of_integrand(*arguments)
        with equation:
            of_equation(*arguments)


def _assess(frame: Frame, group: Group) -> None:
    """Take the readings, and mark the panels to split or to deepen."""
    for reading in group.readings:
        lanes = stretch_of(frame, reading).lanes & frame.lanes
        _by_kind(reading.level, integrals.read_integral, _read_solution, frame, reading, lanes)
    for level in group.outermost_first:
        _by_kind(level, _judge_integrand, solutions.judge, frame, level)
        for dependence in level.dependences:
            _pass_inward(frame, level, dependence)


def _read_solution(frame: Frame, reading: Reading, lanes: Lanes) -> None:
    for lane in set_bits(lanes):
        solutions.read_solution(frame, reading, lane)


def _judge_integrand(frame: Frame, level: Level) -> None:
    for panel in along(frame, 1, level):
        cell = Cell(panel.address + level.cell)
        with when(cell.weight + cell.defect > LOG_TOLERANCE):
            panel.pieces = panel.pieces.at_least(cell.pieces)
        with when(~panel.open_side.equals(0) & (cell.open_weight + cell.remainder > LOG_TOLERANCE)):
            panel.is_too_shallow = 1


def _pass_inward(frame: Frame, outer: Level, dependence: Dependence) -> None:
    """An inner panel has the greatest weight of the outer ones that its error is carried to."""
    inner, anchor = dependence.running.level, single(frame, dependence.running.anchor).mantissa
    for way in (1, -1):
        carried = Variables(weight=-math.inf)
        for panel in along(frame, -way, inner):
            with when(panel.low >= anchor if way > 0 else panel.high <= anchor):
                beyond, cell = carried.weight, Cell(panel.address + inner.cell)
                cell.weight = cell.weight.at_least(beyond)
                with when(needs(panel, outer)):
                    around = Cell(panel.address + outer.cell)
                    weight = around.weight + Gain(panel.address + dependence.cell).gain
                    carried.weight = beyond.at_least(weight)
                    # A bracket is wrong by its own size at each node, and not by the largest.
                    is_bracket = (cell.is_steep > 0) & (inner.way | dependence.in_exponent).equals(
                        0
                    )
                    whole = around.weight + around.exponent - cell.defect + 2.0
                    cell.weight = cell.weight.at_least(is_bracket.select(whole, weight))
                # What lies past the far side of a panel is not felt on it.
                felt = panel.open_side.equals(way).select(beyond, carried.weight)
                cell.open_weight = cell.open_weight.at_least(felt)
