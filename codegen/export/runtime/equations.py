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


# A solution that changes by more e-folds than this, by a few samples, takes too many steps.
MAX_STIFFNESS = 4 * MAX_STEPS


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
    equation: Callable[..., Any],
    anchor: Any,
    span: Any,
    roots: Any,
    state: Carried,
    steps: Any = None,
) -> Carried:
    """The state carried over a span of offsets. Each step is added to `steps`."""
    (offset, end), length = span, span[1] - span[0]
    h, (u, log, drift) = length, state
    pull, sink = coefficients_at(equation, anchor, offset + length * np.array([1, 3, 5]) / 6)
    stiffness = abs(length) * np.mean(abs(pull.m) + np.sqrt(abs(sink.m)))
    h = 0 if stiffness > MAX_STIFFNESS else h / np.fmin(np.fmax(stiffness, 1), 8)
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
        # A small slope may grow, so it is held to its own size. One that sets out from 0 at a
        # kink never meets that, and is let off for a step too short to count.
        let_off = u[1] == 0 and (new[1] == 0 or abs(step) < STEP_ERROR * abs(length))
        slope = abs(new[1]) + abs(new[0] / length if let_off else u[1])
        missed = abs(error[0]) / (abs(new[0]) + abs(new[1] * step)) + abs(error[1]) / slope
        excess = missed / (STEP_ERROR + noise / slope)
        if excess < 1:
            growth = np.log(size := abs(new).max())
            # The estimate is of the last stage but one, which is several times worse.
            drift += missed / 4 + noise / slope + 16 * ROUNDING + lost_in_sum(log, growth)
            offset, u, log = place, new / size, log + growth
            if steps is not None:
                steps.append((offset, Carried(u, log, drift)))
        if is_whole or not excess < 1:
            h = step * np.fmin(np.fmax(0.8 * excess ** (-1 / (2 * STAGES - 1)), 0.1), 2)
    return Carried(u * np.nan, log, drift)


def near_open_end(
    equation: Callable[..., Any], end: Any, inner: Any, reach: Any, depth: Any
) -> Any:
    """(anchor, offset) towards an open end, and the depth at which its error will be far less."""
    at, gap = (end, (inner - end) * np.exp(-depth)), abs(inner - end) * np.exp(-depth)
    if np.isinf(end):
        # A strong pull forgets the start within a short way.
        pull, _ = coefficients_at(equation, 0.0, np.float64(inner))
        gap = np.fmin(reach, 8 / abs(pull.m)) * np.exp(depth)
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


def along_trail(
    equation: Callable[..., Any], roots: Any, order: int, trail: dict[Any, Any], x: Wide
) -> Wide:
    """u(x)/u(unit) or u'(x)/u(unit), from the last step of an earlier solve before x."""
    steps, way, end = trail["steps"], trail["way"], x.m - trail["anchor"]
    last = max(np.searchsorted([way * step[0] for step in steps], way * end, "right") - 1, 0)
    (offset, state), (unit, base, doubt) = steps[last], trail["unit"]
    record = steps if last == len(steps) - 1 else None
    state = carry_solution(equation, trail["anchor"], (offset, end), roots, state, record)
    # The steps before both places scale both alike, except the last few.
    common = min(state.error, base.error)
    error = state.error - common + min(common, 10 * STEP_ERROR) + trail["unsettled"]
    found = read_off(
        equation, state._replace(error=error), order, x.m, x.error + ROUNDING * abs(end)
    )
    return over(found, read_off(equation, base._replace(error=base.error - common), 0, unit, doubt))


def each_along(solution: Callable[..., Wide], trail: dict[Any, Any], *arguments: Wide) -> Wide:
    """A solution at every node, in the order of travel so that one solve serves the rest."""
    x, way = arguments[5], np.sign(arguments[1].m - arguments[0].m)
    nodes = np.array(np.broadcast_arrays(*x), dtype=float)
    rows = nodes.reshape(4, -1).T
    for i in np.argsort(way * rows[:, 0]):
        if (key := tuple(rows[i])) not in trail:  # most nodes recur in the next round
            trail[key] = solution(*arguments[:5], Wide(*key), *arguments[6:], own_trail=trail)
        rows[i] = trail[key]
    return Wide(*rows.T.reshape(nodes.shape))


def fundamental_solution(
    equation: Callable[..., Any],
    marks: list[Wide],
    order: int,
    is_open: list[int],
    trail: Any,
    *numbers: Wide,
) -> Wide:
    """u(x)/u(unit) or u'(x)/u(unit), where u meets the condition of the end at `start`.

    An open end is approached until the answer settles.
    """
    given = [Wide(*map(np.float64, flat(number))) for number in numbers]
    start, stop, value, slope, unit, x = (number.m for number in given)
    way, last, depths = np.sign(stop - start), exact(np.nan), [0.4, 0.4]
    roots = [np.float64(flat(mark).m) for mark in marks]
    if is_open[1] and stop in (unit, x):
        trail = None
    if trail and way * x >= way * trail.get("from", np.nan):
        asked = given[5]._replace(error=given[5].error + given[0].error)
        return along_trail(equation, roots, order, trail, asked)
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
        steps = [(at[1], state)]
        for place in sorted({unit, x, *inner[-1:] * meets_stop}, key=lambda p: way * p):
            if is_last := meets_stop and place == stop:
                to, depths[1] = near_open_end(equation, stop, inner[-1], reach, depths[1])
                at = (to[0], inner[-1] - to[0])
            else:
                to = at if place == start else (at[0], place - at[0])
            state = carry_solution(equation, at[0], (at[1], to[1]), roots, state, steps)
            doubt = given[0].error + given[4 + (place == x)].error + ROUNDING * abs(to[1])
            at, found[place] = to, (state, 0 if place == start or is_last else doubt)
        result = over(
            *(
                read_off(equation, found[p][0], k, p, found[p][1])
                for p, k in ((x, order), (unit, 0))
            )
        )
        if not np.isfinite(result.m):
            return result
        is_approached = is_open[0] or meets_stop
        change = abs(shifted(last.m, last.e - result.e) - result.m) if is_approached else 0.0
        if not change <= SETTLED * abs(result.m):
            last = result
            continue
        # The ratio tells whether the start is forgotten only if the places are well apart.
        is_telling = start not in (unit, x) and (
            order or abs(result.e + np.log(abs(result.m))) > 0.1
        )
        if trail is not None and (is_telling or not is_open[0]):
            trail.update(steps=steps, way=way, anchor=at[0], unit=(unit, *found[unit]))
            trail["unsettled"] = change / abs(result.m) if change else 0.0
            trail["from"] = way * min(way * x, way * unit) if is_open[0] else start
            return along_trail(equation, roots, order, trail, given[5])
        return result._replace(error=result.error + change)
    return exact(np.nan)
