"""The length of a scalar path's next step, where that depends on where the path is.

It depends on the past alone, so adapting it adds no bias of its own.
"""

from codegen.kernel.design import Kind
from codegen.kernel.ends import in_singular_zone
from codegen.kernel.events import killing_rate
from codegen.kernel.lanes import Lanes
from codegen.kernel.path import Path

_FORESIGHT = 2.5  # standard deviations of a step, over which the coefficients are probed
_EXPLOSIVE = 1e-40  # a path that needs so small a share of dt is left to overflow
_SHARE_AT_HOLDING_END = 1 / 8  # tuned: keeps the bias of the tests' models under 0.2%
_LEAST_SHARE = 1e-3  # of the usual step: a jump in a coefficient would shrink steps for ever


def travel_time(distance: Lanes, drift: Lanes, noise: Lanes) -> Lanes:
    """Roughly how long it takes to cover a distance, by diffusion or by drift."""
    return distance * distance / (noise * noise).at_least(abs(drift) * distance)


def next_step(path: Path, drift: Lanes, noise: Lanes) -> Lanes:
    """At most dt near the start, and a share `fineness` of every local time scale."""
    x, h, fineness = path.x, path.number("dt"), path.number("fineness")
    if path.design.adaptive:
        outside = (path.number("home.lower") - x).at_least(x - path.number("home.upper"))
        h = h.at_least(travel_time(outside.at_least(0.0), drift, noise) * fineness)
        h = h.at_most(path["pace"] * 2.0).at_most(path.number("longest dt"))
    for _, name, _ in path.sides(Kind.SINGULAR, Kind.NATURAL):
        distance = abs(x - path.number(name))
        limit = travel_time(distance, drift, noise) * fineness * 2.0
        h = (limit > 0.0).select(h.at_most(limit), h)
    if path.design.adaptive:
        h = _resolving(path, h, drift, noise)
        h = _near_holding_ends(path, h, noise)
    if path.design.may_collapse:
        h = _between_ends(path, h, noise)
    if path.sides(Kind.SINGULAR):
        h = in_singular_zone(path, x).select(path.number("zone.dt"), h)
    path["pace"] = h
    return h


def _near_holding_ends(path: Path, h: Lanes, noise: Lanes) -> Lanes:
    """The local time at an end errs to first order in the step, so steps there are shorter."""
    for side, _, _ in path.sides(Kind.REFLECTING):
        if path.design.holding[side]:
            time = (path.x - path.end(side, path.t)) / (noise * _FORESIGHT)
            h = h.at_most((time * time).at_least(path.number("dt") * _SHARE_AT_HOLDING_END))
    return h


def _between_ends(path: Path, h: Lanes, noise: Lanes) -> Lanes:
    """Shorten a step until it cannot feel both ends, which the bridge treats one at a time."""
    now, then = (path.end(1, t) - path.end(0, t) for t in (path.t, path.t + h))
    closing = (then >= now * 0.5).select(1.0, (now / (now - then) * 0.5).at_most(1.0))
    limit = h * (closing > 0.0).select(closing, 0.25)  # ends may be undefined once they have met
    limit = limit.at_most(now * now / (noise * noise) * path.number("fineness") * 2.0)
    return h.at_most(limit.at_least(path.number("dt") * 1e-9))


def _resolving(path: Path, h: Lanes, drift: Lanes, noise: Lanes) -> Lanes:
    """Shorten a step until the coefficients change little across it."""
    x, t, fineness = path.x, path.t, path.number("fineness")
    stride = noise * h.sqrt() * _FORESIGHT + abs(drift) * h
    lower, upper = path.end(0, t), path.end(1, t)
    probes = (x - stride).at_least(lower), (x + stride).at_most(upper)
    per_length = 0.5 / stride
    below, above = (path.drift(probe, t) - drift for probe in probes)
    rate = (abs(below) + abs(above)) * per_length * 0.5  # Heun's scheme forgives drift the most
    if path.field.multiplicative:
        below, above = (path.noise(probe, t) - noise for probe in probes)
        slope = (abs(below) + abs(above)) * per_length
        behind, ahead = (abs(probe - x).at_least(stride * 1e-3) for probe in probes)
        bend = abs(below * ahead + above * behind) / (behind * ahead) * per_length * 2.0
        # A bend too sharp for a smooth noise is a jump, which only a far shorter step resolves.
        sharpness = noise * bend * h / (fineness * 2.0)
        bend *= 1.0 + sharpness * sharpness * sharpness * sharpness
        rate += slope * slope + noise * bend + abs(drift) * slope / noise.at_least(slope * stride)
    if path.design.killing is not None:
        below, here, above = (killing_rate(path, point, t) for point in (probes[0], x, probes[1]))
        change = abs(below - here) + abs(above - here)
        rate += change.is_finite().select(change, here) * 0.5
    span = abs(x - path.number("x0.0")) + path.number("length")
    least = path.number("dt").at_most(travel_time(span, drift, noise) * fineness) * _LEAST_SHARE
    h = h.at_most((fineness / rate).at_least(least).at_least(path.number("dt") * _EXPLOSIVE))
    for observer in path.design.observers:
        if (limit := observer.longest_step(path, drift, noise)) is not None:
            h = h.at_most(limit)
    return h
