"""Breakpoints, and the list of panels between them.

As in `codegen.quadrature.mesh`, a gap is two rays, each measured from its own breakpoint, and
graded where that is singular or infinite. A finite gap starts as one panel, as most need no more.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from codegen.compiled import nodes
from codegen.compiled.bounded import UNIT, Bounded, log_size, two_to
from codegen.compiled.records import (
    MAX_PANELS,
    Breakpoint,
    Frame,
    Group,
    Level,
    Panel,
    Stretch,
)
from codegen.compiled.tracing import (
    CACHE_LINE,
    Variables,
    counting,
    either,
    load,
    loop,
    routine,
    store,
    to_real,
    traced,
    when,
)
from codegen.kernel.elementary import expm1_series
from codegen.kernel.lanes import WORD, Lanes

WHOLE_GAP, LINEAR, GRADED = range(3)
# In octaves. Out to 16, nodes are close enough that a far well of a polynomial shows as a peak.
TAIL_EDGES = (0.0, 1.0, 2.0, 16.0, 64.0)
GRADED_EDGES = (0.0, 4.0, 16.0, 64.0)
GRADE_BELOW = 2.0**-5  # a panel this narrow that still fails at its anchor is graded instead
DEEPEST = 900.0  # octaves, which doubles can still hold
NARROWEST = 2.0**-30  # of a panel beside its place: one that needs less has a kink or a pole


def along(frame: Frame, way: Any, level: Level | None = None) -> Iterator[Panel]:
    """The panels from left to right, or the other way if `way` is negative; those a level needs."""
    is_forward = traced(way) > 0
    walk = Variables(panel=frame.leftmost.instead_of(frame.rightmost, is_forward))
    with loop(lambda: walk.panel.exists):
        panel = walk.panel
        walk.panel = panel.after.instead_of(panel.before, is_forward)
        if level is None:
            yield panel
        else:
            with when(needs(panel, level)):
                yield panel


def is_deepest(panel: Panel) -> Lanes:
    return abs(panel.left).at_least(abs(panel.right)) >= DEEPEST


def needs(panel: Panel, level: Level) -> Lanes:
    return (panel.needed & level.bit) > 0


def stretch_of(frame: Frame, owner: Any) -> Stretch:
    return Stretch(frame.address + owner.stretch)


def breakpoints(frame: Frame) -> Iterator[Breakpoint]:
    return map(Breakpoint, counting(first_breakpoint(frame), frame.free, Breakpoint.size))


def first_breakpoint(frame: Frame) -> Lanes:
    return frame.address + frame.plan.registers_size


@routine
def add_breakpoint(frame: Frame, place: Lanes, slip: Lanes, reach: Lanes) -> None:
    """Keep them in order. One that is within `reach` of another is that other."""
    new = Variables(place=place, slip=place.is_finite().select(slip, 0.0), is_known=False)
    for old in breakpoints(frame):
        with when(old.place.equals(place) | (abs(old.place - place) <= reach)):
            old.slip, new.is_known = old.slip.at_least(new.slip), True
    with when(~new.is_known):
        for old in breakpoints(frame):
            with when(old.place > new.place):
                old.place, old.slip, new.place, new.slip = new.place, new.slip, old.place, old.slip
        Breakpoint(frame.free).assign(place=new.place, slip=new.slip)
        frame.free += Breakpoint.size


@routine
def first_panels(frame: Frame, group: Group) -> None:
    """Cover the gaps that some level needs."""
    finite = Variables(least=math.inf, most=-math.inf)
    for point in breakpoints(frame):
        with when(point.place.is_finite()):
            finite.least, finite.most = finite.least.at_most(point.place), point.place
    span = (finite.most - finite.least).at_least(abs(finite.least)).at_least(abs(finite.most))
    span = (span > 0.0).select(span, 1.0)
    last = frame.free - Breakpoint.size
    frame.free = (frame.free + CACHE_LINE) & -CACHE_LINE
    frame.assign(leftmost=0, rightmost=0, panels_left=MAX_PANELS, panel_size=group.panel_size)
    for low in map(Breakpoint, counting(first_breakpoint(frame), last, Breakpoint.size)):
        high, gap = Breakpoint(low.address + Breakpoint.size), Variables(needed=0)
        for level in group.outermost_first:
            stretch = stretch_of(frame, level)
            with when((stretch.low <= low.place) & (high.place <= stretch.high)):
                gap.needed |= level.bit
        with when((gap.needed > 0) & _has_room(frame)):
            _cover(frame, low, high, gap.needed, span)


def _has_room(frame: Frame) -> Lanes:
    """For the most that one gap or one split takes."""
    frame.has_failed |= (frame.panels_left < 16).select(traced(1), 0)
    return frame.has_failed.equals(0)


def _cover(frame: Frame, low: Breakpoint, high: Breakpoint, needed: Lanes, span: Lanes) -> None:
    panel = _new_panel(frame)
    panel.assign(before=frame.rightmost, after=0, low=low.place, high=high.place, needed=needed)
    panel.assign(low_slip=low.slip, high_slip=high.slip, shape=WHOLE_GAP, open_side=0)
    panel.assign(anchor=low.place, unit=(high.place - low.place) * 0.5, left=0.0, right=1.0)
    _unknown(panel)
    with either(frame.rightmost.exists) as (then, otherwise):
        with then:
            frame.rightmost.after = panel
        with otherwise:
            frame.leftmost = panel
    frame.rightmost = panel
    for side, end, other in ((-1, low, high), (1, high, low)):
        with when(~end.place.is_finite()):
            panel.assign(anchor=other.place, unit=span * float(side), shape=LINEAR)
            _cut(frame, panel, 0.0)
            near, far = (panel, panel.after)[::side]
            near.left, near.right = (0.0, 1.0)[::side]
            far.assign(shape=GRADED, open_side=side)
            _lay_out(frame, far, TAIL_EDGES[::side])


def _lay_out(frame: Frame, panel: Panel, edges: Any) -> None:
    panel.left, panel.right = edges[0], edges[-1]
    for edge in edges[-2:0:-1]:
        _cut(frame, panel, edge)


def _new_panel(frame: Frame) -> Panel:
    panel = Panel(frame.free)
    frame.free += frame.panel_size
    frame.panels_left -= 1
    return panel


def _unknown(panel: Panel) -> None:
    panel.assign(known=0, pieces=1, is_too_shallow=0)


@routine
def _cut(frame: Frame, panel: Panel, at: Lanes) -> None:
    """The part to the right becomes `panel.after`."""
    _unknown(panel)
    new = _new_panel(frame)
    for _, offset in Panel.fields.values():
        store(new.address + offset, load(panel.address + offset, WORD))
    with either(panel.after.exists) as (then, otherwise):
        with then:
            panel.after.before = new
        with otherwise:
            frame.rightmost = new
    new.assign(before=panel, left=at, open_side=panel.open_side.at_least(0))
    panel.assign(after=new, right=at, open_side=panel.open_side.at_most(0))


@routine
def _cut_evenly(frame: Frame, panel: Panel, pieces: Lanes) -> None:
    left, step = panel.left, (panel.right - panel.left) / to_real(pieces)
    for count in counting(1, pieces):
        _cut(frame, panel, left + step * to_real(pieces - count))


@routine
def split(frame: Frame, panel: Panel) -> None:
    left, right, pieces = panel.left, panel.right, panel.pieces
    reach = abs(left).at_least(abs(right))
    with when(abs(right - left) < reach * NARROWEST):
        frame.has_failed = 1
    touches = panel.shape.equals(LINEAR) & (left * right).equals(0.0) & (reach <= GRADE_BELOW)
    is_whole, has_room = panel.shape.equals(WHOLE_GAP), _has_room(frame)
    with when(has_room & is_whole):
        panel.shape = LINEAR
        _cut(frame, panel, 1.0)
        panel.after.assign(anchor=panel.high, unit=-panel.unit, right=0.0)
        for ray in (panel.after, panel):
            _cut_evenly(frame, ray, pieces >> 1)
    for side, is_that_side in ((-1, left < right), (1, left > right)):
        with when(has_room & touches & is_that_side):
            panel.assign(shape=GRADED, open_side=side)
            _lay_out(frame, panel, [log_size(reach) - depth for depth in GRADED_EDGES[::side]])
    with when(has_room & ~is_whole & ~touches):
        _cut_evenly(frame, panel, pieces)


@routine
def deepen(frame: Frame, panel: Panel) -> None:
    """Add a panel beyond an open one, to twice its depth."""
    for side, outer in ((-1, "left"), (1, "right")):
        with when(panel.open_side.equals(side) & (panel.is_too_shallow > 0)):
            edge = getattr(panel, outer)
            with when(abs(edge) >= DEEPEST):
                frame.has_failed = 1
            with when(_has_room(frame)):
                setattr(panel, outer, (edge * 2.0).at_most(DEEPEST).at_least(-DEEPEST))
                _cut(frame, panel, edge)


@routine
def place_nodes(frame: Frame, panel: Panel) -> None:
    """Set the frame's nodes and Jacobian to those of a panel."""
    left, right, unit, rise, fall = panel.left, panel.right, panel.unit, nodes.rise(), nodes.fall()
    half = (right - left) * 0.5
    # From the edge nearer to s = 0, so that nodes next to the anchor keep their digits.
    s = (abs(left) <= abs(right)).select(rise * half + left, right - fall * half)
    # Misplaced breakpoints stretch the gap, and move its nodes.
    stretch = (panel.low_slip + panel.high_slip) / (panel.high - panel.low) + 2 * UNIT
    frame.assign(panel=panel, anchor=panel.anchor, offset=s * unit, jacobian=half * unit)
    frame.assign(slip=(unit > 0.0).select(panel.low_slip, panel.high_slip), jacobian_error=stretch)
    with when(panel.shape.equals(WHOLE_GAP)):
        is_left = rise < 1.0
        frame.anchor = is_left.select(panel.low, panel.high)
        frame.assign(offset=is_left.select(rise, -fall) * unit, jacobian=unit)
        frame.slip = panel.low_slip.at_least(panel.high_slip)
    frame.offset_error = abs(frame.offset) * stretch
    with when(panel.shape.equals(GRADED)):
        # Whole octaves are kept apart, so that rounding does not grow with the depth.
        whole = left.intrinsic("floor")
        rest = rise * half + (left - whole)
        octaves = (rest + 0.5).intrinsic("floor")
        share = expm1_series((rest - octaves) * math.log(2)) + 1.0
        offset = share * two_to(octaves + whole) * unit
        frame.assign(offset=offset, jacobian=offset * (half * math.log(2)))
        frame.jacobian_error += (abs(half) * 2.0 + 1.0) * UNIT
        frame.offset_error = abs(offset) * frame.jacobian_error


def jacobian(frame: Frame) -> Bounded:
    return Bounded(frame.jacobian, 0.0, frame.jacobian * frame.jacobian_error)


def variable(frame: Frame) -> Bounded:
    y = frame.anchor + frame.offset
    rounding = abs(y).at_most(abs(frame.anchor) * 8.0) * UNIT
    return Bounded(y, 0.0, frame.offset_error + frame.slip + rounding)
