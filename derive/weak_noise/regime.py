"""When noise counts as weak: the conditions under which Laplace's method is good to 10 or 20%."""

from itertools import pairwise

import sympy as sp

from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.zeros import zeros
from derive.weak_noise.landscape import Slope
from derive.weak_noise.laplace_method import Escape

LEAST_BARRIER = 5  # in Φ. The relative error is near 1/(2 × barrier).


def is_weak(escape: Escape, place: float) -> sp.Basic:
    """The condition for a start at this place."""
    heights = [*_barriers(escape, place), *(_clearances(escape, int(place)) if place % 1 else [])]
    conditions = [height >= LEAST_BARRIER for height in heights]
    route = escape.descent(int(place)) if place % 1 else []
    for slope in route:
        bends = _bends(escape, slope, escape.x if slope is route[0] else slope.top)
        conditions += [2 * LEAST_BARRIER * sp.Abs(bend) <= 1 for bend in bends]
    return sp.And(*conditions)


def _barriers(escape: Escape, place: float) -> list[sp.Expr]:
    """The rise of Φ from each floor to the next top."""
    tops = {slope.top for slope in escape.peaks}
    tops |= {slope.top for slope in escape.wells if slope.top in escape.walls}
    floors = {slope.bottom for slope in escape.wells}
    for slope in escape.slopes:
        is_crossed = escape.wells or place % 1 == 0  # else the drift alone carries the path out
        if (is_crossed or slope.bottom in slope.rests) and _ends_level(escape, slope):
            floors.add(slope.bottom)
    turns = [mark for mark in escape.marks if mark in tops | floors]
    heights = [escape.rise(*(pair if pair[1] in tops else pair[::-1])) for pair in pairwise(turns)]
    for slope in escape.wells:  # Φ is infinite at a singular end, so use the well's parabola
        if slope.top in escape.remote and slope.top.is_finite:
            width = escape.width(slope, slope.bottom).xreplace(escape.shapes)
            heights.append(tidy(sp.pi * ((slope.top - slope.bottom) / width) ** 2 / 4))
    return heights


def _clearances(escape: Escape, index: int) -> list[sp.Expr]:
    """How far in Φ the start is from the boundary layers at the ends of its slope."""
    slope, x, heights = escape.slopes[index], escape.x, []
    if slope in escape.peaks or (slope.top in slope.rests and slope.top not in escape.remote):
        heights.append(slope.drop(slope.top, x, escape.cases))
    if _ends_level(escape, slope) and (escape.wells or slope.bottom in slope.rests):
        heights.append(slope.drop(x, slope.bottom, escape.cases))
    return [tidy(height) for height in heights]


def _ends_level(escape: Escape, slope: Slope) -> bool:
    """Whether the slope runs down to an exit at which Φ is finite."""
    end = slope.bottom
    return (
        end in escape.exits and end.is_finite and not escape.diverges(slope.steepness, slope, end)
    )


def _bends(escape: Escape, slope: Slope, first: sp.Expr) -> list[sp.Expr]:
    """The relative change of the drift over the distance that noise blurs, where it is most."""
    x, (lower, upper) = escape.x, slope.span
    bend = tidy(slope.drift.diff(x) / (slope.drift * slope.steepness))
    try:
        worst = zeros(tidy(bend.diff(x)), x, lower, upper)
    except Undecided:
        inner = slope.span.inside
        finite = lower.is_finite and upper.is_finite
        worst = [lower + (upper - lower) * k / 8 for k in range(1, 8)] if finite else [inner]
    known = escape.cases.known
    inside = [p for p in worst if 1 in known(p - lower) and 1 in known(upper - p)]
    points = [p.evalf(20) if p.has(sp.CRootOf) else p for p in (*inside, first, slope.bottom)]
    values = [
        bend.xreplace({x: point})
        for point in points
        if point.is_finite and point not in slope.rests
    ]
    return [value for value in values if not value.has(sp.nan, sp.zoo)]
