"""Solutions of u'' + pull u' = sink u for a sink that is not negative.

Then u and its slope stay positive, nothing cancels, and the march forgets where it began. A gentle
panel sums the Neumann series, as `codegen.quadrature.bases` does. A steep one is crossed with the
frozen coefficients, and is split unless the panels after it would forget any error at all.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from codegen.compiled import bounded, functions, nodes
from codegen.compiled.bounded import (
    UNIT,
    Bounded,
    largest,
    multiply,
    normalised,
    read,
    reciprocal,
    register,
    single,
    smallest,
    two_to,
    write,
)
from codegen.compiled.integrals import log_of, mark_undefined
from codegen.compiled.mesh import GRADED, along, jacobian
from codegen.compiled.records import (
    LOG_TOLERANCE,
    Carry,
    EquationCell,
    Frame,
    Level,
    Panel,
    Reading,
    Register,
    Running,
)
from codegen.compiled.tracing import (
    WIDTH,
    Variables,
    anywhere,
    either,
    loop,
    routine,
    to_real,
    traced,
    vector,
    when,
)
from codegen.kernel import elementary
from codegen.kernel.lanes import Lanes
from codegen.quadrature.bases import FAINTEST_SINK

GENTLE_RATE = 5.0  # at which two solutions may part on a gentle panel, for each unit of t
ROUNDINGS = 8  # on a gentle panel: tuned, as the least that bounds the tests' errors
ROUGH, NEARLY_RESOLVED = 1e-3, 1e-9  # roughness: tuned, on the models of the benchmarks
STEEP_DEFECT = 6.0  # bits by which frozen coefficients may miss
LARGEST_PULL = 1e150  # whose square is a double
MARGIN = 64.0  # on what an open end leaves out, which is estimated from its last node
FORGOTTEN = 8 * 2.0**LOG_TOLERANCE  # allowed for what was left unresolved upstream


class Transfer(NamedTuple):
    """From one state (u, slope) to a later one."""

    value_from_value: Any
    value_from_slope: Any
    slope_from_value: Any
    slope_from_slope: Any
    determinant: Any

    @classmethod
    def of(cls, cell: EquationCell) -> Transfer:
        return cls(*(getattr(cell, name) for name in cls._fields))

    def __call__(self, value: Any, slope: Any) -> tuple[Lanes, Lanes]:
        return self[0] * value + self[1] * slope, self[2] * value + self[3] * slope

    def after(self, first: Transfer) -> Transfer:
        (a, c), (b, d) = self(first[0], first[2]), self(first[1], first[3])
        return Transfer(a, b, c, d, self.determinant * first.determinant)


IDENTITY = Transfer(1.0, 0.0, 0.0, 1.0, 1.0)


def cell_of(panel: Panel, level: Level) -> EquationCell:
    return EquationCell(panel.address + level.cell)


def _ahead(panel: Panel, level: Level) -> Lanes:
    """The breakpoint that the march is heading for, negated if it goes left."""
    return (level.way > 0).select(panel.high, -panel.low)


def _reached(frame: Frame, level: Level, place: Lanes, lane: Lanes | None = None) -> Lanes:
    return single(frame, place, lane).mantissa * to_real(level.way)


@routine
def across_panel(frame: Frame, panel: Panel, level: Level) -> None:
    """Fill the cell, from the coefficients in their registers."""
    cell, is_forward, way = cell_of(panel, level), level.way > 0, to_real(level.way)

    def in_order(number: Bounded) -> Bounded:
        return Bounded(
            nodes.in_order(number[0], is_forward), 0.0, nodes.in_order(number[2], is_forward)
        )

    stretch = in_order(jacobian(frame))
    pull, sink = (
        multiply(in_order(read(register(frame, place))), stretch)
        for place in (level.integrand, level.sink)
    )
    pull = pull._replace(
        mantissa=(pull.mantissa * way).at_most(LARGEST_PULL).at_least(-LARGEST_PULL)
    )
    with when(anywhere(sink.mantissa < 0.0)):
        frame.has_failed = 1
    bend = panel.shape.equals(GRADED).select(
        (panel.right - panel.left) * way * (math.log(2) / 2), 0.0
    )
    p, q = pull.mantissa - bend, (sink.mantissa * stretch.mantissa).at_most(LARGEST_PULL**2)
    rate = (p * p + q * 4.0).sqrt()
    parting, length = nodes.integral(rate), stretch.mantissa.in_lane(WIDTH // 2)
    with when(~(parting < math.inf)):
        mark_undefined(frame, panel)
    cell.assign(length=length, parting=parting / math.log(2), is_steep=1)
    with when(largest(rate) <= GENTLE_RATE):
        _by_series(frame, cell, level, pull, sink, stretch.mantissa / length)
    with when(cell.is_steep > 0):
        growth = (p > 0.0).select(q * 2.0 / (rate + p), (rate - p) * 0.5)
        cell.assign(flat_values=growth, flat_slopes=growth * length / stretch.mantissa)
        with when(level.is_inner > 0):  # an integrand needs its size at the nodes
            address = cell.address_of("flat_values")
            cell.flat_values, _ = nodes.running_integrals(address, address, second_is_error=False)
            with when(nodes.roughness(growth) > smallest(growth).at_least(1.0) * 0.01):
                panel.pieces = 4
        whole = functions.exp(Bounded(nodes.integral(growth), 0.0, 0.0))
        cell.assign(value_from_value=whole.mantissa, exponent=whole.exponent)
        cell.assign(defect=STEEP_DEFECT, pieces=4, noise=0.0, open_ratio=1.0)
    with when(~panel.open_side.equals(0)):
        # Paths pass a harmless singular point, so the gap there must be too short to matter.
        scale = abs(panel.unit)
        skipped = abs(pull.mantissa) + sink.mantissa * scale + stretch.mantissa / scale
        skipped = nodes.in_order(skipped, panel.open_side.equals(level.way)).in_lane(-1)
        cell.remainder = log_of(skipped * MARGIN / abs(bend))
        cell.exit_stretch = stretch.mantissa.in_lane(-1) / (length * abs(bend))


def _by_series(
    frame: Frame, cell: EquationCell, level: Level, pull: Bounded, sink: Bounded, stretch: Lanes
) -> None:
    """With s = exp(-∫pull), iterate u' = s v and v' = sink u/s, from (u, v) = (1, 0) and (0, 1)."""
    first, second = map(cell.address_of, ("flat_values", "rising_values"))

    def integrals(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
        cell.assign(flat_values=a, rising_values=b)
        return nodes.running_integrals(first, second, second_is_error=False)

    fade = elementary.exp(-integrals(pull.mantissa, pull.mantissa)[0])
    scale, speed = stretch * fade, sink.mantissa * cell.length / fade
    ones, zeros = vector([1] * WIDTH), vector([0] * WIDTH)
    flat = Variables(term=ones, value=ones, flux=zeros)
    rising = Variables(term=ones, value=zeros, flux=ones)
    with loop(lambda: flat.term.in_lane(-1).at_least(rising.term.in_lane(-1)) > UNIT):
        flux, value = integrals(speed * flat.term, scale * rising.term)
        flat.term, rising.term = integrals(scale * flux, speed * value)
        flat.value, flat.flux = flat.value + flat.term, flat.flux + flux
        rising.value, rising.flux = rising.value + value, rising.flux + rising.term

    integrands = (scale * flat.flux, scale * rising.flux, speed * flat.value, speed * rising.value)
    totals, roughness = [nodes.integral(f) for f in integrands], nodes.roughness(pull.mantissa)
    for f, whole in zip(integrands, totals, strict=True):
        roughness = roughness.at_least(nodes.roughness(f) / abs(whole).at_least(FAINTEST_SINK))
    of_sink = nodes.integral(sink.error) / nodes.integral(sink.mantissa).at_least(FAINTEST_SINK)
    noise = nodes.integral(pull.error + abs(pull.mantissa) * UNIT) + (ROUNDINGS * UNIT)
    noise += frame.jacobian_error + of_sink * (cell.parting * 0.5 + 1.0)
    with when((roughness < ROUGH) & (noise < ROUGH)):
        last_fade = elementary.exp(-nodes.integral(pull.mantissa))
        slopes = totals[2] * last_fade, (totals[3] + 1.0) * last_fade
        cell.assign(**Transfer(totals[0] + 1.0, totals[1], *slopes, last_fade)._asdict())
        cell.assign(flat_values=flat.value, flat_slopes=flat.flux * fade)
        cell.assign(rising_values=rising.value, rising_slopes=rising.flux * fade)
        cell.assign(is_steep=0, exponent=0.0, noise=noise + roughness * 0.25)
        cell.defect = (roughness > noise * 4.0).select(log_of(roughness), -math.inf)
        cell.pieces = (roughness > NEARLY_RESOLVED).select(traced(4), 2)
        # At an open start, the small part of the state is the integral of one of these beyond it.
        source = single(frame, level.start_value).mantissa.equals(0.0).select(scale, speed)
        kept = 1.0 - source.in_lane(0) / source.in_lane(WIDTH // 2)
        ratio = (kept > 0.1).select(source.in_lane(0) * 4.0 / kept, LARGEST_PULL)
        cell.open_ratio = source.in_lane(0).equals(0.0).select(0.0, ratio)


def _starts_open(panel: Panel, level: Level) -> Lanes:
    """For the first panel of a march."""
    return (level.start_is_open > 0) & (panel.open_side + level.way).equals(0)


@routine
def march(frame: Frame, level: Level) -> None:
    """Set the state on entering and leaving each panel, and its growth in between."""
    value, slope = single(frame, level.start_value), single(frame, level.start_slope)
    with when(~((value.mantissa >= 0.0) & (slope.mantissa >= 0.0))):
        frame.has_failed = 1
    doubts = [traced(0.0).at_least(part.error / part.mantissa) for part in (value, slope)]
    state = Variables(u=value.mantissa, slope=slope.mantissa, doubt=doubts[0] + doubts[1])
    previous = Variables(length=1.0, exists=False)
    for panel in along(frame, level.way, level):
        cell = cell_of(panel, level)
        share = state.slope / (state.u + state.slope)
        state.slope *= cell.length / previous.length
        with when(~previous.exists & _starts_open(panel, level)):
            small, vanishes = (cell.open_ratio * 0.25).at_most(1.0), value.mantissa.equals(0.0)
            state.u, state.slope = vanishes.select(small, 1.0), vanishes.select(1.0, small)
        u, z, transfer, is_steep = state.u, state.slope, Transfer.of(cell), cell.is_steep > 0
        gentle_u, gentle_z = transfer(u, z)
        new_u = is_steep.select(_steep_entry(u, z, cell) * cell.value_from_value, gentle_u)
        new_z = is_steep.select(new_u * cell.lane_of("flat_slopes", WIDTH - 1), gentle_z)
        size = new_u + new_z
        kept = traced(1.0).at_most(transfer.determinant * u * z / (new_u * new_z))
        # Only the change in u is noisy. A wrong ratio counts as far as the slope's share moves.
        own_u = abs(1.0 - u / new_u) * cell.noise + 2 * UNIT
        doubt = is_steep.select(0.0, state.doubt * kept + cell.noise + own_u)
        moved = abs((transfer.value_from_slope + transfer.slope_from_slope) * z / size - share)
        error = (
            own_u * new_u + cell.noise * new_z + is_steep.select(0.0, state.doubt * moved) * size
        )
        cell.assign(entry_value=u, entry_slope=z, exit_value=new_u / size, exit_slope=new_z / size)
        cell.assign(mantissa=size, error=error)
        cell.doubt = doubt.at_least(state.doubt)
        state.u, state.slope, state.doubt = cell.exit_value, cell.exit_slope, doubt
        previous.length, previous.exists = cell.length, True


def _steep_entry(u: Lanes, slope: Lanes, cell: EquationCell) -> Lanes:
    return u + slope / (cell.parting + 1.0)


@routine
def sweep(frame: Frame, running: Running) -> None:
    """Set the size of the state that enters each panel, where u is 1 at the anchor."""
    level = running.level
    anchor = _reached(frame, level, running.anchor)
    unit = Variables(value=single(frame, level.start_value).mantissa, doubt=0.0)
    with when(level.start_is_open > 0):
        unit.value = math.nan
    for panel in along(frame, level.way, level):
        with when(_ahead(panel, level) <= anchor):
            cell = cell_of(panel, level)
            unit.value, unit.doubt = cell.exit_value, cell.doubt * cell.exit_slope
    at_anchor = reciprocal(Bounded(unit.value, 0.0, unit.value * unit.doubt))
    onward, back = Variables(size=at_anchor), Variables(size=at_anchor)
    for panel in along(frame, level.way, level):
        with when(_ahead(panel, level) > anchor):
            write(Carry(panel.address + running.cell), onward.size)
            onward.size = normalised(multiply(onward.size, read(cell_of(panel, level))))
    for panel in along(frame, 0 - level.way, level):
        with when(_ahead(panel, level) <= anchor):
            back.size = normalised(multiply(back.size, reciprocal(read(cell_of(panel, level)))))
            write(Carry(panel.address + running.cell), back.size)


def _in_units(
    carry: Bounded,
    value: Lanes,
    slope: Lanes,
    doubt: Lanes,
    cell: EquationCell,
    way: Lanes,
    order: Lanes,
) -> Bounded:
    part = (order > 0).select(slope * (to_real(way) / cell.length), value)
    return multiply(carry, Bounded(part, 0.0, abs(part) * (doubt + FORGOTTEN)))


@routine
def solution_at_nodes(frame: Frame, running: Running, order: Lanes, target: Register) -> None:
    panel, level = frame.panel, running.level
    cell, carry = cell_of(panel, level), read(Carry(panel.address + running.cell))
    u, z = cell.entry_value, cell.entry_slope
    with either(cell.is_steep > 0) as (steep, gentle):
        with steep:
            grown = functions.exp(Bounded(cell.flat_values, 0.0, vector([0] * WIDTH)))
            value = grown.mantissa * _steep_entry(u, z, cell)
            found = _in_units(
                carry, value, value * cell.flat_slopes, cell.doubt, cell, level.way, order
            )
            write(target, found._replace(exponent=found.exponent + grown.exponent))
        with gentle:
            value = cell.flat_values * u + cell.rising_values * z
            slope = cell.flat_slopes * u + cell.rising_slopes * z
            # The early nodes feel the rounding of the late ones, where all is larger.
            doubt = cell.doubt + two_to(cell.parting.intrinsic("floor") - 4.0) * UNIT
            write(target, _in_units(carry, value, slope, doubt, cell, level.way, order))
    write(target, Bounded(*(nodes.in_order(part, level.way > 0) for part in read(target))))


@routine
def read_solution(frame: Frame, reading: Reading, lane: Lanes) -> None:
    """Set one point's value, and give weight to the panels that lead to it from the anchor."""
    level = reading.level
    anchor, x = (_reached(frame, level, place, lane) for place in (reading.lower, reading.upper))
    last = Variables(before_x=Panel(0), before_both=Panel(0), first=Panel(0))
    for panel in along(frame, level.way, level):
        ahead = _ahead(panel, level)
        last.first = last.first.instead_of(panel, last.first.exists)
        last.before_x = panel.instead_of(last.before_x, ahead <= x)
        last.before_both = panel.instead_of(last.before_both, ahead <= x.at_most(anchor))
        with when((ahead > x.at_most(anchor)) & (ahead <= x.at_least(anchor))):
            cell_of(panel, level).weight = 0.0
    with when(last.before_both.exists):
        cell_of(last.before_both, level).weight = 0.0
    panel, is_inside = (
        last.before_x.instead_of(last.first, last.before_x.exists),
        last.before_x.exists,
    )
    with when(panel.exists):
        cell, carry = cell_of(panel, level), read(Carry(panel.address + reading.running.cell))
        size = bounded.choose(is_inside, multiply(carry, read(cell)), carry)
        value = is_inside.select(cell.exit_value, cell.entry_value)
        slope = is_inside.select(cell.exit_slope, cell.entry_slope)
        doubt = cell.doubt * (is_inside & reading.order.equals(0)).select(slope, 1.0)
        found = _in_units(size, value, slope, doubt, cell, level.way, reading.order)
        bounded.set_single(frame, reading.target, lane, found)


@routine
def judge(frame: Frame, level: Level) -> None:
    """Mark the panels whose errors the march would not forget before it reaches one with weight.

    A positive matrix takes every state to ratios that differ by det/(bc) at most, in its entries.
    """
    later = Variables(weight=-math.inf, transfer=IDENTITY, length=1.0, panel=Panel(0))
    stop = _reached(frame, level, level.stop)
    for panel in along(frame, 0 - level.way, level):
        cell, onward = cell_of(panel, level), later.transfer
        units = later.length / cell.length
        onward = onward.after(Transfer(1.0, 0.0, 0.0, units, units))
        spread = onward.determinant / (onward.value_from_slope * onward.slope_from_value)
        inherited = later.weight + _log_share(spread)
        weight = inherited.at_least(cell.weight)
        later.transfer = onward
        with when((cell.weight >= inherited) | (cell.is_steep > 0)):
            later.weight, later.transfer = weight, IDENTITY
        with either(cell.is_steep > 0) as (steep, gentle):
            with steep:
                later.weight -= cell.parting * 0.5
            with gentle:
                later.transfer = later.transfer.after(Transfer.of(cell))
        with when(weight + cell.defect > LOG_TOLERANCE):
            panel.pieces = panel.pieces.at_least(cell.pieces)
        with when(~panel.open_side.equals(0)):
            is_last = panel.open_side.equals(level.way) & _ahead(panel, level).equals(stop)
            climb = log_of(cell.exit_slope / cell.exit_value * cell.exit_stretch * MARGIN)
            rest = (is_last & (level.stop_is_open > 0)).select(climb, cell.remainder)
            cell.open_weight = weight + rest.at_most(0.0)
            behind = (level.way > 0).select(panel.low, -panel.high)
            with when(
                _starts_open(panel, level) & behind.equals(_reached(frame, level, level.start))
            ):
                vanishes = single(frame, level.start_value).mantissa.equals(0.0)
                start = _spread_of_starts(later.transfer, cell.open_ratio, vanishes)
                cell.open_weight = later.weight + (cell.is_steep > 0).select(0.0, start)
            with when(cell.open_weight > LOG_TOLERANCE):
                panel.is_too_shallow = 1
        later.length = cell.length


def _log_share(share: Lanes) -> Lanes:
    return (share < 1.0).select(log_of(share) + 1.0, 0.0)


def _spread_of_starts(onward: Transfer, ratio: Lanes, vanishes: Lanes) -> Lanes:
    """How far apart the least and the greatest state at an open start have come to lie."""
    a, b, c, d, determinant = onward
    product = vanishes.select((c * ratio + d) * b, c * (a + b * ratio))
    return ratio.equals(0.0).select(-math.inf, _log_share(determinant * ratio / product))
