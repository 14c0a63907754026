"""What exported Python calls. Only the definitions that a formula needs are copied out."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np


def checked_sum(loss: float, *terms: Any) -> Any:
    """The sum, or NaN where cancellation has cost it more than the factor `loss`."""
    total, sizes = sum(terms), abs(np.array(np.broadcast_arrays(*terms)))
    largest, smallest = sizes.max(axis=0), np.where(sizes > 0, sizes, np.inf).min(axis=0)
    vanishes = (abs(total) <= 5e-16 * largest) & (loss * smallest > largest) & (largest < np.inf)
    return np.where(vanishes, 0.0, np.where(loss * abs(total) >= largest, total, np.nan))


def in_range(x: Any) -> Any:
    """x, or NaN where it may have overflowed or underflowed."""
    return np.where((abs(x) > 1e-290) & (abs(x) < np.inf), x, np.nan)


def hypergeometric(above: list[Any], below: list[Any], z: Any) -> Any:
    """The series pFq, or NaN where it cancels or does not converge."""
    z, factor = np.asarray(z, dtype=float), np.array(1.0)
    if len(below) == 1 and len(above) in (1, 2):  # Kummer's or Pfaff's transformation
        flip, one = z < 0, len(above) == 1
        factor = np.where(flip, np.exp(z) if one else (1 - z) ** -above[0], 1)
        above = [*above[:-1], np.where(flip, below[0] - above[-1], above[-1])]
        z = np.where(flip, -z if one else z / (z - 1), z)
    term = total = size = np.ones(np.broadcast(z, *above, *below).shape)
    for k in range(20_000):
        term = term * z / (k + 1)
        for a in above:
            term = term * (a + k)
        for b in below:
            term = term / (b + k)
        total, size = total + term, size + abs(term)
        if not np.any(abs(term) > 1e-20 * size) and all(np.all(b + k > 0) for b in below):
            break
    return np.where((size < 1e4 * abs(total)) & (abs(term) <= 1e-20 * size), factor * total, np.nan)


class Wide(NamedTuple):
    """The number m * exp(e), which does not overflow."""

    m: Any
    e: Any


def wide_of(x: Any) -> Wide:
    return Wide(x, 0.0)


def value_of(a: Wide) -> Any:
    root = np.exp(np.where(a.m == 0, 0, a.e / 2))
    return np.where(np.isfinite(a.m), a.m * root * root, a.m)


def times(a: Wide, b: Wide) -> Wide:
    return Wide(a.m * b.m, a.e + b.e)


def plus(a: Wide, b: Wide) -> Wide:
    e = np.where(a.m == 0, b.e, np.where(b.m == 0, a.e, np.maximum(a.e, b.e)))
    return Wide(sum(c.m * np.exp(np.clip(c.e - e, -700, 0)) for c in (a, b)), e)


def checked_plus(loss: float, a: Wide, b: Wide) -> Wide:
    """The sum, or NaN where cancellation has cost it more than the factor `loss`."""
    total = plus(a, b)
    terms = (c.m * np.exp(np.clip(c.e - total.e, -700, 0)) for c in (a, b))
    return Wide(checked_sum(loss, *terms), total.e)


def wide_exp(x: Any) -> Wide:
    return Wide(np.where(np.isnan(x), np.nan, 1), np.clip(x, -1e100, 1e100))


def wide_expm1(x: Any) -> Wide:
    return Wide(np.where(x > 0, -np.expm1(-x), np.expm1(x)), np.maximum(x, 0))


def wide_log(a: Wide) -> Any:
    return np.log(a.m) + a.e


def wide_abs(a: Wide) -> Wide:
    return Wide(abs(a.m), a.e)


def wide_pow(a: Wide, p: Any) -> Wide:
    small = (abs(p) <= 8) | (a.m == 0) | np.isinf(a.m)
    scale = np.where(small, 1, abs(a.m))
    return Wide(np.power(a.m / scale, p), p * (a.e + np.log(scale)))


def choose(condition: Any, a: Wide, b: Wide) -> Wide:
    return Wide(np.where(condition, a.m, b.m), np.where(condition, a.e, b.e))


def each(function: Callable[..., Wide], *arguments: Any) -> Wide:
    """A function of single numbers, at every point."""
    parts = np.vectorize(lambda *xs: tuple(function(*map(np.float64, xs))), otypes=[float, float])
    return Wide(*parts(*arguments))


class Point(NamedTuple):
    """anchor + offset, kept apart so that the distance to a singular point is not rounded away."""

    anchor: Any
    offset: Any


def distance(at: Point, root: float) -> Any:
    return np.where(abs(at.anchor - root) <= 9e-16 * abs(root), 0, at.anchor - root) + at.offset


# Integrals. Between breakpoints y = anchor + unit * 2**s, on panels of s with Chebyshev nodes.
# A panel is a row (gap, anchor, unit, s at its left, s at its right, open side or 0).
ORDER, STEEP, TOLERANCE, MAX_PANELS = 21, 6, 1e-13, 4000


def chebyshev_rule() -> tuple[Any, ...]:
    """Nodes, and matrices for the last coefficients, the running integral and the derivative."""
    chebyshev = np.polynomial.chebyshev
    t = chebyshev.chebpts2(ORDER)
    series = np.linalg.inv(chebyshev.chebvander(t, ORDER - 1))
    running, slope = chebyshev.chebint(series, lbnd=-1), chebyshev.chebder(series)
    return t, series[-3:].T, chebyshev.chebval(t, running), chebyshev.chebval(t, slope)


NODES, LAST, RUNNING, SLOPE = chebyshev_rule()


def first_mesh(breaks: list[float], marks: list[float]) -> Any:
    """Panels that shrink towards every breakpoint and grow towards infinity."""
    finite, rows = [y for y in breaks if np.isfinite(y)], []
    span = max(finite[-1] - finite[0], abs(finite[0]), abs(finite[-1])) or 1.0
    for gap, ends in enumerate(pairwise(breaks)):
        infinite = np.isinf(ends).any()
        length = span if infinite else (ends[1] - ends[0]) / 2
        for side, end in zip((-1, 1), ends, strict=True):
            if np.isinf(end):
                anchor, unit = ends[side < 0], side * length
                edges = [0, 0.5, 1, 1.5, 2, 3, 4, 6, *range(8, 65, 4)]
            else:
                anchor, unit = end, -side * length
                near = min([length, *(abs(end - mark) for mark in marks if mark != end)])
                edges = [0, -1, -2, *range(-4, -49 - int(np.log2(length / near)), -4)]
            ray = [[gap, anchor, unit, *pair[::side], 0] for pair in pairwise(edges)]
            ray[-1][5] = side
            rows += ray[::side]
    return np.array(rows, dtype=float)


def halved(mesh: Any, which: Any) -> Any:
    first = np.cumsum(1 + which)[which] - 2
    mesh = np.repeat(mesh, 1 + which, axis=0)
    mesh[first, 4] = mesh[first + 1, 3] = mesh[first, 3:5].mean(axis=1)
    mesh[first, 5], mesh[first + 1, 5] = mesh[first, 5].clip(max=0), mesh[first, 5].clip(min=0)
    return mesh


def trimmed(mesh: Any, bad: Any) -> Any:
    """The mesh, cut back where an integrand overflows towards an open end."""
    mesh, keep = mesh.copy(), np.ones(len(mesh), dtype=bool)
    for p in np.flatnonzero(bad & (mesh[:, 5] != 0)):
        q, side = p, int(mesh[p, 5])
        while 0 <= q < len(mesh) and bad[q]:
            q -= side
        if 0 <= q < len(mesh) and (mesh[q, :3] == mesh[p, :3]).all() and not mesh[q, 5]:
            if abs(mesh[q + side, 4] - mesh[q + side, 3]) > 0.3:  # its inner half may do
                q += side
                mesh[q, 4 if side > 0 else 3] = mesh[q, 3:5].mean()
            mesh[q, 5], keep[np.arange(p, q, -side)] = side, False
    return mesh[keep]


def across_panels(f: Wide) -> tuple[Any, ...]:
    """An antiderivative on each panel, and the logs of its size and of its error.

    Where the exponent is steep it is u * exp(e), with u' + e'u = m (Levin's method).
    """
    top, steps = f.e.max(axis=1, keepdims=True), np.diff(f.e)
    spread, values = np.ptp(f.e, axis=1), f.m * np.exp(f.e - top)
    u, e = values @ RUNNING, np.repeat(top, ORDER, axis=1)
    size, error = abs(values) @ RUNNING[:, -1], abs(values @ LAST).sum(axis=1)
    finite = np.isfinite(f.m + f.e).all(axis=1)
    u[~finite] = f.m[~finite].sum(axis=1, keepdims=True)
    steep = finite & (spread > STEEP) & ((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    drop = (f.e - top)[steep]
    slope = drop @ SLOPE
    nudge = 1e-11 * (drop == drop.min(axis=1, keepdims=True))  # so that it is never singular
    matrices = SLOPE.T + (slope + nudge)[:, None] * np.eye(ORDER)
    u[steep], e[steep] = np.linalg.solve(matrices, f.m[steep, :, None])[..., 0], f.e[steep]
    size[steep] = abs(np.where(drop[:, 0] == 0, u[steep, 0], u[steep, -1]))
    exponent_error = abs(drop @ LAST).sum(axis=1) * np.minimum(1, 100 / abs(slope).min(axis=1))
    error[steep] = abs(u[steep] @ LAST).sum(axis=1) + size[steep] * np.minimum(exponent_error, 1)
    # Nodes may straddle a peak far higher than any of them.
    is_peak = (steps[:, :-1] >= 0) & (steps[:, 1:] <= 0)
    peak = np.where(is_peak, f.e[:, 1:-1] - np.diff(steps), top).max(axis=1)
    hidden = np.where((spread > STEEP) & ~steep, np.log(abs(f.m).max(axis=1)) + peak, -np.inf)
    return Wide(u, e), np.log(size) + top[:, 0], np.maximum(np.log(error) + top[:, 0], hidden)


def beyond(f: Wide, u: Wide, end: int, final: bool) -> Wide:
    """The integral beyond the node `end` of an open panel, where a power law is an exponential."""
    decay = np.log(abs(f.m[ORDER // 2] / f.m[end])) + (f.e[ORDER // 2] - f.e[end])
    if f.m[end] == 0 or not np.isfinite(f.m[end]):
        return Wide(0.0, 0.0)
    if decay > 100 and u.e[0] != u.e[-1]:
        return Wide(-u.m[end] if end else u.m[end], u.e[end])
    if decay > 1e-6:
        return Wide(f.m[end] / decay, f.e[end])
    diverges = final and decay + 1e-15 * abs(f.e[end]) <= 1e-6  # and not by rounding alone
    factor = (np.inf if abs(f.e[end]) < 1e13 else np.nan) if diverges else 1
    return Wide(f.m[end] * factor, f.e[end])


def sweep(f: Wide, open_sides: Any, final: bool) -> tuple[Any, ...]:
    """The running integral at the nodes, its total, and the logs of each panel's size and error."""
    u, size, error = across_panels(f)
    start = Wide(np.where(np.isfinite(u.m[:, 0]), -u.m[:, 0], 0), u.e[:, 0].copy())
    gain = plus(start, Wide(u.m[:, -1], u.e[:, -1]))
    for p in np.flatnonzero(open_sides):
        end = 0 if open_sides[p] < 0 else -1
        extra = beyond(Wide(f.m[p], f.e[p]), Wide(u.m[p], u.e[p]), end, final)
        for part in (gain,) if end else (gain, start):
            part.m[p], part.e[p] = plus(Wide(part.m[p], part.e[p]), extra)
    step = 1
    while step < len(size):  # running sums, by doubling
        earlier, later = Wide(gain.m[:-step], gain.e[:-step]), Wide(gain.m[step:], gain.e[step:])
        gain.m[step:], gain.e[step:] = plus(earlier, later)
        step *= 2
    base = plus(Wide(np.append(0, gain.m[:-1]), np.append(0, gain.e[:-1])), start)
    nodes = plus(Wide(base.m[:, None], base.e[:, None]), u)
    return nodes, Wide(gain.m[-1], gain.e[-1]), size, error


def on_mesh(mesh: Any, levels: list[Any], final: bool) -> tuple[Any, ...]:
    """The mesh (trimmed), the integral, the log of its size, and the panels to split."""
    gap, anchor, unit, left, right, _ = mesh.T[..., None]
    offset = unit * 2 ** ((left * (1 - NODES) + right * (1 + NODES)) / 2)
    jacobian, at = offset * (right - left) * np.log(2) / 2, Point(anchor, offset)
    inner, sweeps = list[Wide](), []
    for low, start, high, integrand in levels:
        f = integrand(anchor + offset, at, inner)
        f = Wide(f.m * jacobian, f.e + np.zeros(offset.shape))
        needed = (low <= gap[:, 0]) & (gap[:, 0] < high)
        bad = needed & ~(np.isfinite(f.m) & (abs(f.e) < 1e13)).all(axis=1)
        if bad.any() and not np.array_equal(shorter := trimmed(mesh, bad), mesh):
            return on_mesh(shorter, levels, final)
        inner.append(Wide(np.ones(offset.shape), np.zeros(offset.shape)))
        for step in (-1, 1):
            rows = np.flatnonzero(needed & ((gap[:, 0] >= start) == (step > 0)))[::step]
            if rows.size:
                ordered = Wide(step * f.m[rows, ::step], f.e[rows, ::step])
                nodes, total, size, error = sweep(ordered, step * mesh[rows, 5], final)
                inner[-1].m[rows, ::step], inner[-1].e[rows, ::step] = nodes
                sweeps.append((rows, size, error, np.logaddexp.accumulate(size)))
    # From the outside in: the log of the share of the result that rests on each panel.
    share, split = np.full(len(mesh), -np.inf), np.zeros(len(mesh), dtype=bool)
    for rows, size, error, so_far in sweeps[::-1]:
        if rows is sweeps[-1][0]:
            reach = np.full(len(rows), -so_far[-1])
        else:
            later = np.fmax.accumulate((share[rows[1:]] - so_far[:-1])[::-1])[::-1]
            reach = np.fmax(share[rows] - so_far, np.append(later, -np.inf))
        split[rows] |= error + reach > np.log(TOLERANCE)
        share[rows] = np.fmax(share[rows], np.minimum(size + reach, 0))
    return mesh, total, sweeps[-1][3][-1], split


def refined(mesh: Any, levels: list[Any]) -> tuple[Any, ...]:
    for _ in range(60):
        mesh, _, _, split = on_mesh(mesh, levels, False)
        if not split.any() or len(mesh) > MAX_PANELS:
            break
        mesh = halved(mesh, split)
    return on_mesh(mesh, levels, True)


def integrate(upper: float, roots: list[float], levels: list[Any]) -> Wide:
    """The last of `levels` integrated from its start to `upper`; NaN if it is not good to 1e-10.

    A level is (start, integrand). Its running integral from `start` is passed to the later ones.
    """
    limits = [*(start for start, _ in levels), upper]
    if limits[-2] == upper or np.isnan(limits).any():
        return Wide(np.float64(0 if limits[-2] == upper else np.nan), 0.0)
    marks = [y for y in roots if all(abs(y - end) > 9e-16 * abs(y) for end in limits)]
    breaks = sorted({*limits, *(y for y in marks if min(limits) < y < max(limits))})
    places = [breaks.index(y) for y in limits]
    plan = [(min(places[k:]), places[k], max(places[k:]), f) for k, (_, f) in enumerate(levels)]
    mesh, rough, _, _ = refined(first_mesh(breaks, marks + limits), plan)
    _, fine, size, _ = refined(halved(mesh, np.ones(len(mesh), dtype=bool)), plan)
    change = wide_log(wide_abs(plus(fine, Wide(-rough.m, rough.e))))
    allowed = max(wide_log(wide_abs(fine)) + np.log(5e-11), size + np.log(1e-14))
    agree = fine.m == rough.m if np.isinf(fine.m) else change <= allowed
    return fine if agree else Wide(np.float64(np.nan), 0.0)


# Second-order equations, u'' + pull u' = sink u, by Gragg, Bulirsch and Stoer's extrapolation.
STAGES, MAX_STEPS, MAX_RETREATS = 7, 5000, 20


def extrapolated_step(
    equation: Callable[..., Any], anchor: Any, offset: Any, h: Any, state: Any
) -> Any:
    """(u, u') a step later, and its error."""
    table: list[Any] = []
    for k in range(1, STAGES + 1):
        offsets, short = offset + h * np.linspace(0, 1, 2 * k + 1), h / (2 * k)
        pull, sink = (c + 0 * offsets for c in equation(anchor + offsets, Point(anchor, offsets)))
        u, v = state
        p, q = u + short * v, v + short * (sink[0] * u - pull[0] * v)
        for i in range(1, 2 * k + 1):
            last = u + 2 * p, v + 2 * q
            u, v, p, q = p, q, u + 2 * short * q, v + 2 * short * (sink[i] * p - pull[i] * q)
        row = [np.array([last[0] + p, last[1] + q]) / 4]
        for j, older in enumerate(table, 1):
            row.append(row[-1] + (row[-1] - older) / ((k / (k - j)) ** 2 - 1))
        table = row
    return table[-1], table[-1] - table[-2]


def carry_solution(
    equation: Callable[..., Any], anchor: Any, span: Any, roots: Any, state: Any, log: Any
) -> Any:
    """(u, u') and their logarithmic scale, carried over a span of offsets."""
    (offset, end), h = span, (span[1] - span[0]) / 16
    for _ in range(MAX_STEPS):
        if offset == end:
            return state, log
        ahead = [r - anchor for r in roots if (r - anchor - offset) * (end - r + anchor) > 0]
        stop = min([end, *ahead], key=lambda place: abs(place - offset))
        step = h if abs(h) < abs(stop - offset) else stop - offset
        new, error = extrapolated_step(equation, anchor, offset, step, state)
        sizes = abs(new) + abs(new[::-1]) * abs(np.array([step, 1 / (span[1] - span[0])]))
        excess = np.max(abs(error) / sizes) / 1e-13
        if excess < 1:
            offset = offset + step if step == h else stop
            state, log = new / abs(new).max(), log + np.log(abs(new).max())
        if step == h or not excess < 1:
            h = step * np.fmin(np.fmax(0.8 * excess ** (-1 / (2 * STAGES - 1)), 0.1), 2)
        if offset + h == offset:
            break
    return state * np.nan, log


def near_open_end(
    equation: Callable[..., Any], end: Any, inner: Any, reach: Any, depth: Any
) -> Any:
    """A point towards an open end, and the depth at which its error will be far smaller."""
    at, gap = Point(end, (inner - end) * np.exp(-depth)), abs(inner - end) * np.exp(-depth)
    if np.isinf(end):
        gap = reach * np.exp(depth)
        at = Point(0.0, inner + np.sign(end) * gap)
    pull, sink = equation(at.anchor + at.offset, at)
    return at, depth + np.fmin(12 / (gap * (abs(pull) + np.sqrt(abs(sink)))), 0.4 + depth / 2)


def fundamental_solution(
    equation: Callable[..., Any], roots: list[Any], order: int, is_open: list[int], *numbers: Any
) -> Wide:
    """u(x)/u(unit) or u'(x)/u(unit), where u meets the condition of the end at `start`.

    An open end is approached until the answer settles.
    """
    start, stop, value, slope, unit, x = numbers
    way, last, depths = np.sign(stop - start), Wide(np.nan, 0), [0.4, 0.4]
    inner = [p for p in (unit, x, *roots) if way * start < way * p < way * stop]
    ends = [p for p in (start, stop) if np.isfinite(p)]
    inner = inner or [
        np.mean(ends) if len(ends) == 2 else sum(ends) + way * (2 * np.isfinite(start) - 1)
    ]
    inner.sort(key=lambda p: way * p)
    reach, meets_stop = (np.ptp([*inner, *ends]) or 1) / 2, is_open[1] and stop in (unit, x)
    for _ in range(MAX_RETREATS):
        at, state, log, found = Point(start, 0.0), np.array([value, way * slope], float), 0.0, {}
        if is_open[0]:
            at, depths[0] = near_open_end(equation, start, inner[0], reach, depths[0])
        for place in sorted({unit, x, *inner[-1:] * meets_stop}, key=lambda p: way * p):
            if meets_stop and place == stop:
                to, depths[1] = near_open_end(equation, stop, inner[-1], reach, depths[1])
                at = Point(to.anchor, inner[-1] - to.anchor)
            else:
                to = at if place == start else Point(at.anchor, place - at.anchor)
            state, log = carry_solution(
                equation, at.anchor, (at.offset, to.offset), roots, state, log
            )
            at, found[place] = to, (state, log)
        result = Wide(found[x][0][order] / found[unit][0][0], found[x][1] - found[unit][1])
        change = abs(last.m * np.exp(last.e - result.e) - result.m)
        if not ((is_open[0] or meets_stop) and np.isfinite(result.m)) or change <= 2e-11 * abs(
            result.m
        ):
            return result
        last = result
    return Wide(np.nan, 0.0)
