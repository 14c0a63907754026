"""Second-order equations, u'' + pull u' = sink u, by Gragg, Bulirsch and Stoer's extrapolation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from codegen.export.runtime.arithmetic import (
    ROUNDING,
    TOLERANCE,
    Point,
    Wide,
    exact,
    flat,
    lost_in_sum,
    over,
    shifted,
)

STAGES, MAX_STEPS, MAX_RETREATS = 7, 5000, 20


# The error allowed in a step, and the change at which an open end has been neared enough.
STEP_ERROR, SETTLED = 1e-13, 1e-11


# Where the stages need the coefficients, one stage after another, as shares of a step.
SHARES = np.concatenate([np.linspace(0, 1, 2 * k + 1) for k in range(1, STAGES + 1)])


class Carried(NamedTuple):
    u: Any  # u and its derivative, both times exp(-log)
    log: Any
    error: Any  # relative


def coefficients_at(equation: Callable[..., Any], anchor: Any, offset: Any) -> list[Wide]:
    return [flat(c) for c in equation(Point(anchor, offset, 0.0, ROUNDING * abs(offset)))]


def extrapolated_step(
    equation: Callable[..., Any], anchor: Any, offset: Any, h: float, state: Any
) -> Any:
    """(u, u') a step later, its error, and what the coefficients' errors add to u'."""
    # The ends are moved in by their rounding, to their own side of a jump.
    inward = np.copysign(4 * ROUNDING * (abs(offset) + abs(h)), h)
    offsets = offset + h * SHARES + inward * (SHARES == 0) - inward * (SHARES == 1)
    coefficients = coefficients_at(equation, anchor, offsets)
    pairs = zip(*((c.m + 0 * offsets).tolist() for c in coefficients), strict=True)
    (value, slope), table = state.tolist(), list[Any]()
    for k in range(1, STAGES + 1):
        # Changes are summed rather than values, since extrapolation magnifies their rounding.
        short, (pull, sink) = float(h) / (2 * k), next(pairs)
        u, v, p, q = 0.0, 0.0, short * slope, short * (sink * value - pull * slope)
        for _ in range(2 * k):
            (pull, sink), last = next(pairs), (u + 2 * p, v + 2 * q)
            bend = sink * (value + p) - pull * (slope + q)
            u, v, p, q = p, q, u + 2 * short * (slope + q), v + 2 * short * bend
        row = [complex(last[0] + p, last[1] + q) / 4]  # a pair, quicker than an array
        for j, older in enumerate(table, 1):
            row.append(row[-1] + (row[-1] - older) / ((k / (k - j)) ** 2 - 1))
        table = row
    change, error = np.array([table[-1], table[-1] - table[-2]]).view(float).reshape(2, 2)
    sizes = (abs(state) + abs(state + change)) / 2
    noise = coefficients[1].error * sizes[0] + coefficients[0].error * sizes[1] + 0 * offsets
    return state + change, error, abs(h) * noise[-2 * STAGES :].mean()  # the start may be a pole


def carry_solution(
    equation: Callable[..., Any], anchor: Any, span: Any, roots: Any, state: Carried
) -> Carried:
    """The state carried over a span of offsets."""
    (offset, end), length = span, span[1] - span[0]
    h, (u, log, drift) = length / 4, state
    for _ in range(MAX_STEPS):
        if offset == end:
            return Carried(u, log, drift)
        if offset + h == offset or drift > TOLERANCE:
            break
        ahead = [r - anchor for r in roots if min(offset, end) < r - anchor < max(offset, end)]
        stop = min([end, *ahead], key=lambda place: abs(place - offset))
        is_whole = abs(h) < abs(stop - offset)
        step = (place := offset + h if is_whole else stop) - offset
        new, error, noise = extrapolated_step(equation, anchor, offset, step, u)
        # A slope that has decayed may grow again, so it is held to its own size once it has one.
        slope = abs(new[1]) + abs(u[1] or new[0] / length)
        missed = abs(error[0]) / (abs(new[0]) + abs(new[1] * step)) + abs(error[1]) / slope
        excess = missed / (STEP_ERROR + noise / slope)
        if excess < 1:
            growth = np.log(size := abs(new).max())
            # The estimate is of the last stage but one, which is several times worse.
            drift += missed / 4 + noise / slope + 16 * ROUNDING + lost_in_sum(log, growth)
            offset, u, log = place, new / size, log + growth
        if is_whole or not excess < 1:
            h = step * np.fmin(np.fmax(0.8 * excess ** (-1 / (2 * STAGES - 1)), 0.1), 2)
    return Carried(u * np.nan, log, drift)


def near_open_end(
    equation: Callable[..., Any], end: Any, inner: Any, reach: Any, depth: Any
) -> Any:
    """(anchor, offset) towards an open end, and the depth at which its error will be far less."""
    at, gap = (end, (inner - end) * np.exp(-depth)), abs(inner - end) * np.exp(-depth)
    if np.isinf(end):
        gap = reach * np.exp(depth)
        at = (0.0, inner + np.sign(end) * gap)
    pull, sink = coefficients_at(equation, *at)
    return at, depth + np.fmin(12 / (gap * (abs(pull.m) + np.sqrt(abs(sink.m)))), 0.4 + depth / 2)


def read_off(
    equation: Callable[..., Any], state: Carried, order: int, place: Any, doubt: Any
) -> Wide:
    """u or u' at a place that is `doubt` from where it should be."""
    change = state.u[1]
    if order and doubt:
        pull, sink = coefficients_at(equation, place, np.float64(0))
        change = sink.m * state.u[0] - pull.m * state.u[1]
    error = (state.error + ROUNDING) * abs(state.u[order]) + abs(change) * doubt
    return Wide(state.u[order], state.log, error, 0.0)


def fundamental_solution(
    equation: Callable[..., Any], marks: list[Wide], order: int, is_open: list[int], *numbers: Wide
) -> Wide:
    """u(x)/u(unit) or u'(x)/u(unit), where u meets the condition of the end at `start`.

    An open end is approached until the answer settles.
    """
    given = [Wide(*map(np.float64, flat(number))) for number in numbers]
    start, stop, value, slope, unit, x = (number.m for number in given)
    way, last, depths = np.sign(stop - start), exact(np.nan), [0.4, 0.4]
    roots = [np.float64(flat(mark).m) for mark in marks]
    inner = [p for p in (unit, x, *roots) if way * start < way * p < way * stop]
    ends = [p for p in (start, stop) if np.isfinite(p)]
    inner = inner or [
        np.mean(ends) if len(ends) == 2 else sum(ends) + way * (2 * np.isfinite(start) - 1)
    ]
    inner.sort(key=lambda p: way * p)
    reach, meets_stop = (np.ptp([*inner, *ends]) or 1) / 2, is_open[1] and stop in (unit, x)
    start_error = sum(number.error / abs(number.m) for number in given[2:4] if number.error)
    for _ in range(MAX_RETREATS):
        at, state, found = (
            (start, 0.0),
            Carried(np.array([value, way * slope]), 0.0, start_error),
            {},
        )
        if is_open[0]:
            at, depths[0] = near_open_end(equation, start, inner[0], reach, depths[0])
        for place in sorted({unit, x, *inner[-1:] * meets_stop}, key=lambda p: way * p):
            if is_last := meets_stop and place == stop:
                to, depths[1] = near_open_end(equation, stop, inner[-1], reach, depths[1])
                at = (to[0], inner[-1] - to[0])
            else:
                to = at if place == start else (at[0], place - at[0])
            state = carry_solution(equation, at[0], (at[1], to[1]), roots, state)
            doubt = given[0].error + given[4 + (place == x)].error + ROUNDING * abs(to[1])
            at, found[place] = to, (state, 0 if place == start or is_last else doubt)
        result = over(
            *(
                read_off(equation, found[p][0], k, p, found[p][1])
                for p, k in ((x, order), (unit, 0))
            )
        )
        if not ((is_open[0] or meets_stop) and np.isfinite(result.m)):
            return result
        change = abs(shifted(last.m, last.e - result.e) - result.m)
        if change <= SETTLED * abs(result.m):
            return result._replace(error=result.error + change)
        last = result
    return exact(np.nan)
