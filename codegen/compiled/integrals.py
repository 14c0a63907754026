"""The integral across a panel, running integrals, and integrals between limits.

A panel whose integrand spans many orders of size is only bracketed, node by node. That is enough to
show that a far tail is negligible; one that matters is split until it is gentle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from codegen.compiled import bounded, nodes
from codegen.compiled.bounded import (
    NOTHING,
    UNIT,
    ZERO,
    Bounded,
    accumulate,
    largest,
    log_size,
    read,
    register,
    single,
    smallest,
    two_to,
    write,
)
from codegen.compiled.mesh import GRADED, along, is_deepest, jacobian
from codegen.compiled.records import (
    Carry,
    Frame,
    Gain,
    IntegrandCell,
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
    from_bits,
    routine,
    set_bits,
    traced,
    when,
)
from codegen.kernel.elementary import exp, log
from codegen.kernel.lanes import Lanes

# Ranges of an integrand over a panel, in bits.
STEEP_RANGE = 24.0  # past this, one that is not resolved is only bracketed
GENTLE_RANGE = 11.0  # past this, rounding at the high edge may swamp a running integral at the low
ROUGH, NEARLY_RESOLVED = 1e-6, 1e-9  # roughness: tuned, on the models of the benchmarks
DAMPING = 4 / WIDTH  # integration divides the Chebyshev terms that are left out by their degree
EXPONENT_SIZE = 2.0  # bits allowed for the factor of an integral in an exponent
POINTS_READ_SINGLY = 4  # more that share a mesh are read in the lanes
ACCIDENTAL_ZERO = 40.0  # bits by which one node may fall short of its neighbour, near a root
LOG_NODE_SPACING = -7.0  # the least, in t
BRACKET_ROUNDING = 1e-9  # by which a bracket that starts at 0 may seem to hold both signs
NO_DECAY = 1e4  # bits added to a tail that shows no decay, so that it is followed however faint


def cell_of(panel: Panel, level: Level) -> IntegrandCell:
    return IntegrandCell(panel.address + level.cell)


def log_of(error: Lanes) -> Lanes:
    return (error > 0.0).select(log_size(error), -math.inf)


def mark_undefined(frame: Frame, panel: Panel) -> None:
    """A value may be lost only because the panel is too coarse, so it gets another chance."""
    frame.is_undefined, panel.pieces = 1, 4


@routine
def across_panel(frame: Frame, panel: Panel, level: Level) -> None:
    """Fill the cell, from the integrand in its register."""
    cell = cell_of(panel, level)
    integrand = read(register(frame, level.integrand))
    f = bounded.multiply(bounded.normalised(integrand), jacobian(frame))
    sizes = f.size
    top = largest(sizes)
    values, _, errors = bounded.rescaled(f, top)
    errors = errors + abs(values) * (3 * UNIT)
    error, mass, roughness = (
        nodes.integral(errors),
        nodes.integral(abs(values)),
        nodes.roughness(values),
    )
    with when(~(error + mass < math.inf)):
        mark_undefined(frame, panel)
    is_rough = roughness > error * 2.0 + 8 * UNIT
    # A plain zero at an edge is left alone, since no splitting would make it gentler.
    trend = panel.shape.equals(GRADED).select(sizes, integrand.exponent)
    is_lopsided = largest(trend) - trend.in_lane(0).at_most(trend.in_lane(-1)) > GENTLE_RANGE
    rounding = (is_lopsided & (level.is_inner > 0)).select(error / 16.0, 0.0)
    write(cell, Bounded(nodes.integral(values), top, error + roughness * DAMPING))
    cell.assign(values=values, errors=errors, mass=mass + error, roughness=roughness, is_steep=0)
    cell.defect = top + log_of(is_rough.select(roughness, 0.0).at_least(rounding))
    cell.pieces = (roughness > NEARLY_RESOLVED).select(traced(4), 2)
    with when(top - smallest(sizes) > STEEP_RANGE):
        upper = sizes + nodes.overshoot(integrand.exponent).intrinsic("floor")
        peak = largest(upper)
        with when((is_rough & (roughness > ROUGH)) | (peak > top + 2.0)):
            _only_bracket(cell, f, upper, peak)
    with when(~panel.open_side.equals(0)):
        outward = nodes.in_order(sizes, panel.open_side > 0)
        last = outward.in_lane(-1)
        last = last.at_least(outward.in_lane(-2).at_most(last + ACCIDENTAL_ZERO))
        decays = (outward.in_lane(WIDTH // 2) - last >= 2.0) | (last < top - NO_DECAY)
        beyond = decays.select(last + 2.0, top + NO_DECAY)
        cell.remainder = (last > NOTHING).select(beyond, -math.inf)
        cell.assign(rest=0.0, rest_error=(last > NOTHING).select(1.0, 0.0))
        cell.rest_exponent = cell.remainder.at_least(NOTHING)
        with when(is_deepest(panel)):
            _extrapolate(cell, panel)
    for dependence in level.dependences:
        inner = read(register(frame, dependence.register)).size
        # In an exponent the absolute error counts. A solution's error is relative already.
        scale = (dependence.in_exponent > 0).select(
            largest(inner).at_most(0.0) - EXPONENT_SIZE, inner
        )
        scale = dependence.running.level.way.equals(0).select(scale, 0.0)
        Gain(panel.address + dependence.cell).gain = largest(sizes - scale)


def _only_bracket(cell: IntegrandCell, f: Bounded, upper: Lanes, peak: Lanes) -> None:
    floor = abs(f.mantissa) - f.error
    lower = (floor > 0.0).select(f.exponent + log_size(abs(floor)), NOTHING)
    above, below = anywhere(f.mantissa > 0.0), anywhere(f.mantissa < 0.0)
    is_vague = anywhere(floor < abs(f.mantissa) * -BRACKET_ROUNDING)
    sign = is_vague.select(0.0, above.select(1.0, 0.0) - below.select(1.0, 0.0))
    cell.assign(values=upper, errors=lower, sign=sign, is_steep=1, pieces=4)
    whole = _bracket(peak, largest(_sustained(lower)), sign)
    write(cell, whole)
    cell.assign(mass=1.0, defect=whole.exponent)


def _extrapolate(cell: IntegrandCell, panel: Panel) -> None:
    """Where a ray can go no deeper, a power law that is left is an exponential in t."""
    values, errors = (nodes.in_order(v, panel.open_side > 0) for v in (cell.values, cell.errors))
    picks = [0, WIDTH // 2, WIDTH - 1]
    first, middle, last = (values.in_lane(j) for j in picks)
    t = [nodes.fall().in_lane(j) for j in picks]
    inner, outer = log(first / middle) / (t[0] - t[1]), log(middle / last) / (t[1] - t[2])
    noise = largest(errors / abs(values))
    with when((cell.is_steep.equals(0)) & (outer > noise * 4.0)):
        rest = last * exp(-outer * t[2]) / outer
        doubt = (abs(outer - inner) + noise) * (1.0 / outer + 1.0) * 2.0 / outer + noise
        cell.assign(rest=rest, rest_error=abs(rest) * doubt, rest_exponent=cell.exponent)
        cell.remainder = -math.inf


def _sustained(lower: Lanes) -> Lanes:
    return lower.at_most(nodes.earlier(lower, 1, NOTHING))


def _bracket(upper: Lanes, lower: Lanes, sign: Lanes) -> Bounded:
    """An integral, from the greatest size of its integrand and the least over one step."""
    exponent = upper + 3.0  # the panel is 2 long, and sizes and peaks were both rounded down
    share = two_to(lower + LOG_NODE_SPACING - exponent)
    error = sign.equals(0.0).select(1.0, (1.0 - share) * 0.5)
    return Bounded((share + 1.0) * (sign * 0.5), exponent, error)


def _with_remainder(so_far: Bounded, cell: IntegrandCell) -> Bounded:
    return accumulate(so_far, Bounded(cell.rest, cell.rest_exponent, cell.rest_error))


@routine
def sweep(frame: Frame, running: Running) -> None:
    """Set the carry into each panel, from the anchor outward."""
    level, anchor = running.level, single(frame, running.anchor).mantissa
    for way in (1, -1):
        carry = Variables(sum=ZERO)
        for panel in along(frame, way, level):
            with when(panel.low >= anchor if way > 0 else panel.high <= anchor):
                cell = cell_of(panel, level)
                with when(panel.open_side.equals(-way)):
                    carry.sum = _with_remainder(carry.sum, cell)
                write(Carry(panel.address + running.cell), carry.sum)
                carry.sum = accumulate(carry.sum, read(cell))
                with when(panel.open_side.equals(way)):
                    carry.sum = _with_remainder(carry.sum, cell)


@routine
def running_at_nodes(frame: Frame, running: Running, target: Register) -> None:
    panel = frame.panel
    cell, carry = cell_of(panel, running.level), read(Carry(panel.address + running.cell))
    is_forward = panel.low >= single(frame, running.anchor).mantissa
    values, errors = (nodes.in_order(part, is_forward) for part in (cell.values, cell.errors))
    with either(cell.is_steep > 0) as (steep, gentle):
        with steep:
            upper, lower = map(nodes.running_maximum, (values, _sustained(errors)))
            write(target, accumulate(carry, _bracket(upper, lower, cell.sign)))
        with gentle:
            target.assign(mantissa=values, error=errors)
            addresses = map(target.address_of, ("mantissa", "error"))
            value, error = nodes.running_integrals(*addresses, second_is_error=True)
            local = Bounded(
                value, cell.exponent, error + nodes.rise().at_most(DAMPING) * cell.roughness
            )
            write(target, accumulate(carry, local))
    found = Bounded(*(nodes.in_order(part, is_forward) for part in read(target)))
    write(target, found._replace(mantissa=found.mantissa * is_forward.select(1.0, -1.0)))


@routine
def read_integral(frame: Frame, reading: Reading, lanes: Lanes) -> None:
    """Set the value at these points, and give their panels weight."""
    with either(lanes.intrinsic("ctpop") > POINTS_READ_SINGLY) as (together, singly):
        with together:
            is_read = from_bits(lanes)
            lower, upper = (register(frame, end).mantissa for end in (reading.lower, reading.upper))
            value = _between(frame, reading.level, lower, is_read.select(upper, lower))
            target = register(frame, reading.target)
            write(target, bounded.choose(is_read, value, read(target)))
        with singly:
            for lane in set_bits(lanes):
                ends = (single(frame, end, lane).mantissa for end in (reading.lower, reading.upper))
                bounded.set_single(
                    frame, reading.target, lane, _between(frame, reading.level, *ends)
                )


def _between(frame: Frame, level: Level, lower: Lanes, upper: Lanes) -> Bounded:
    """For single limits, or for a pair in each lane."""
    low, high = lower.at_most(upper), lower.at_least(upper)
    zero = Bounded(*map(lower.like, ZERO))
    sums = Variables(value=zero, mass=zero)

    def panels() -> Iterator[tuple[Panel, IntegrandCell, Lanes]]:
        for panel in along(frame, 1):
            is_inside = (low <= panel.low) & (high >= panel.high)
            with when(anywhere(is_inside) if lower.width else is_inside):
                yield panel, cell_of(panel, level), is_inside

    for panel, cell, is_inside in panels():
        mass = Bounded(cell.mass, cell.exponent, 0.0)
        sums.value = bounded.choose(is_inside, accumulate(sums.value, read(cell)), sums.value)
        sums.mass = bounded.choose(is_inside, accumulate(sums.mass, mass), sums.mass)
        with when(~panel.open_side.equals(0)):
            sums.value = bounded.choose(is_inside, _with_remainder(sums.value, cell), sums.value)
    weights = -sums.mass.size
    for _, cell, is_inside in panels():
        weight = largest(is_inside.select(weights, -math.inf)) if lower.width else weights
        cell.weight, cell.open_weight = (
            w.at_least(weight) for w in (cell.weight, cell.open_weight)
        )
    return bounded.choose(lower < upper, sums.value, bounded.negate(sums.value))
