"""An integral and the running integrals inside it, refined together on one mesh."""

from typing import Any, NamedTuple

import numpy as np

from codegen.export.runtime.arithmetic import (
    ROUNDING,
    Point,
    Wide,
    apart,
    distance,
    exact,
    flat,
    minus,
    plus,
    times,
)
from codegen.export.runtime.mesh import (
    ANCHOR,
    ANCHOR_ERROR,
    GAP,
    LEFT,
    LIMIT,
    MAX_PANELS,
    OPEN,
    RIGHT,
    STRETCH,
    UNIT,
    divided,
    divisible,
    first_mesh,
    lengthened,
    room_beyond,
    trimmed,
)
from codegen.export.runtime.panels import (
    NODES,
    Pieces,
    across_panels,
    at_index,
    beyond,
    broken_nodes,
    filled,
    hides_bump,
    hides_zero,
    put,
)

# A panel is divided if its error is over the first share of the result. If the result then has
# an error over the second, as when it cancels, the share is lowered to the third.
DEFECT, AMPLE_ERROR, LEAST_DEFECT = 1e-13, 2e-12, 1e-15


MAX_ROUNDS = 80  # enough to divide a panel down to rounding, after lengthening a ray


class Sweep(NamedTuple):
    """One level on one side of its start. Sizes are logs."""

    rows: Any  # of the mesh, in the order of the sweep
    pieces: Pieces
    so_far: Any
    rest_defect: Any  # of what lies beyond an open end
    hides: Any  # 1 if a feature may be hidden where the integrand counts, and 2 if anywhere
    total: Wide


def running_sums(terms: Wide) -> Wide:
    """By doubling, since the terms share no exponent."""
    step = 1
    while step < len(terms.m):
        earlier, later = slice(-step), slice(step, None)
        put(terms, later, plus(at_index(terms, earlier), at_index(terms, later)))
        step *= 2
    return terms


def sweep(f: Wide, mesh: Any, rows: Any, step: int, hides: Any) -> tuple[Sweep, Any]:
    """A sweep, and a function that gives its running integral at the nodes."""
    pieces, count = across_panels(f, broken_nodes(f)), len(rows)
    local, rest_defect, size = pieces.local, np.full(count, -np.inf), pieces.size.copy()
    gain = filled(minus(at_index(local, (..., -1)), at_index(local, (..., 0))), count)
    rests = filled(exact(0), count + 1)
    for p in np.flatnonzero(mesh[rows, OPEN]):
        end, (s, stop) = -int(mesh[rows[p], OPEN] == step), room_beyond(mesh[rows[p]])
        rest, rest_defect[p] = beyond(at_index(f, p), at_index(local, p), size[p], end, s == stop)
        if np.isfinite(rest.m):
            size[p] = np.logaddexp(size[p], np.log(abs(rest.m)) + rest.e)
        if end:
            put(gain, p, plus(at_index(gain, p), rest))
        else:
            put(rests, p, rest)
    gains = Wide(*(np.append(0, part) for part in gain))
    before = running_sums(filled(plus(gains, rests), count + 1))

    def at_nodes() -> Wide:
        carry = at_index(before, (slice(-1), None))
        nodes = filled(plus(apart(carry, at_index(local, (..., [0]))), local), f.m.shape)
        put(nodes, (..., [0]), carry)
        return nodes

    so_far = np.logaddexp.accumulate(size)
    return Sweep(rows, pieces, so_far, rest_defect, hides[rows], at_index(before, -1)), at_nodes


def hidden_features(watches: str, watched: list[Wide], shape: Any) -> Any:
    """`watches` has b for the argument of a bump, and z where a zero matters.

    Capitals may recur for ever, so they are followed only where the integrand counts.
    """
    hides = np.zeros(shape[0], dtype=int)
    for kind, value in zip(watches, watched, strict=True):
        test = hides_bump if kind in "bB" else hides_zero
        hides |= test(np.broadcast_to(flat(value).m, shape)) * (1 + kind.islower())
    return hides


def on_mesh(mesh: Any, levels: list[Any]) -> tuple[Any, list[Sweep]]:
    """The mesh (trimmed), and the sweeps of every level on it."""
    column, gap = mesh.T[..., None], mesh[:, GAP]
    middle, half = (column[LEFT] + column[RIGHT]) / 2, (column[RIGHT] - column[LEFT]) / 2
    offset = column[UNIT] * np.exp2(middle) * np.exp2(half * NODES)
    misplaced = column[STRETCH] + ROUNDING * (3 + abs(half))
    # Neighbours share their end nodes to the last bit, and so their exponents there.
    offset[:, [0, -1]] = column[UNIT] * np.exp2(mesh[:, [LEFT, RIGHT]])
    doubt = np.where(abs(NODES) < 1, misplaced, column[STRETCH] + 2 * ROUNDING)
    at = Point(column[ANCHOR], offset, column[ANCHOR_ERROR], doubt * abs(offset))
    jacobian = Wide(m := offset * half * np.log(2), 0.0, misplaced * abs(m), 0.0)
    inner, sweeps = list[Wide](), []
    for low, start, high, integrand, watches in levels:
        f, *watched = integrand(at, inner)
        f, needed = filled(times(f, jacobian), offset.shape), (low <= gap) & (gap < high)
        broken = needed * broken_nodes(f)
        if broken.any() and not np.array_equal(shorter := trimmed(mesh, broken > 0), mesh):
            return on_mesh(shorter, levels)
        # One or two nodes may have hit a singular point. More mean that there is no value.
        hides = hidden_features(watches, watched, offset.shape) | 2 * ((broken > 0) & (broken < 3))
        inner.append(filled(exact(1), offset.shape))
        for step in (-1, 1):
            rows = np.flatnonzero(needed & ((gap >= start) == (step > 0)))[::step]
            if rows.size:
                index = rows, slice(None, None, step)
                ordered = at_index(f, index)._replace(m=step * f.m[index])
                found, at_nodes = sweep(ordered, mesh, rows, step, hides)
                sweeps.append(found)
                if len(inner) < len(levels):
                    put(inner[-1], index, at_nodes())
    return mesh, sweeps


def assess(mesh: Any, sweeps: list[Sweep], allowed: float) -> tuple[Any, list[int]]:
    """The panels whose error shows in the result, and the open ones that must be lengthened."""
    share, (split, short) = np.full(len(mesh), -np.inf), np.zeros((2, len(mesh)), dtype=bool)
    for found in sweeps[::-1]:  # from the outside in, with the share of the result on each panel
        rows, pieces, so_far = found.rows, found.pieces, found.so_far
        before = np.append(-np.inf, so_far[:-1])
        later = np.fmax.accumulate((share[rows] - before)[:0:-1])[::-1]
        own = share[rows] - np.maximum(before, so_far - pieces.spread)
        reach = -so_far[-1] if found is sweeps[-1] else np.fmax(own, np.append(later, -np.inf))
        # Where the integrand vanishes nothing seems to count, so look there too, but not for ever.
        is_empty = (pieces.local.m == 0).all(axis=1) & (mesh[rows, LIMIT] < 0)
        is_slight = ~((pieces.size + reach > allowed) | is_empty)
        split[rows] |= (pieces.defect + reach > allowed) | (found.hides > is_slight)
        is_unused = (rows == rows[-1]) & (found is not sweeps[-1])  # what lies past the sweep
        short[rows] |= (found.rest_defect + reach > allowed) & ~is_unused
        share[rows] = np.fmax(share[rows], np.minimum(pieces.size + reach, 0))
    ends = [int(p) for p in np.flatnonzero(short) if np.ptp(room_beyond(mesh[p]))]
    return split & divisible(mesh), ends


def refined_total(mesh: Any, levels: list[Any]) -> Wide:
    allowed = np.log(DEFECT)
    for _ in range(MAX_ROUNDS):
        mesh, sweeps = on_mesh(mesh, levels)
        (split, ends), total = assess(mesh, sweeps, allowed), sweeps[-1].total
        if not (split.any() or ends) and total.error > AMPLE_ERROR * abs(total.m):
            split, ends = assess(mesh, sweeps, allowed := np.log(LEAST_DEFECT))
        if not (split.any() or ends):
            return total
        for p in reversed(ends):
            mesh = lengthened(mesh, p)
        if len(mesh := mesh if ends else divided(mesh, split)) > MAX_PANELS:
            break
    return exact(np.nan)


def integrate(upper: Wide, roots: list[Wide], levels: list[Any]) -> Wide:
    """The last of `levels` integrated from its start to `upper`. The roots include 0.

    A level is (start, integrand, watches). Its running integral is passed to the later ones.
    """
    limits = [Wide(*map(np.float64, flat(y))) for y in (*(level[0] for level in levels), upper)]
    if limits[-2].m == limits[-1].m or np.isnan(limits).any():
        is_empty = limits[-2].m == limits[-1].m and limits[-2].error + limits[-1].error == 0
        return exact(0 if is_empty else np.nan)
    found = {y.m: y for y in sorted(limits, key=lambda y: y.error)}
    marks = [float(flat(root).m) for root in roots]
    for root in (Wide(*map(np.float64, flat(root))) for root in roots):
        is_fresh = all(distance(Point(y.m, 0, y.error, 0), root).m != 0 for y in found.values())
        if is_fresh and min(found) < root.m < max(found):
            found[root.m] = root
    places = [sorted(found).index(y.m) for y in limits]
    plan = [(min(places[k:]), places[k], max(places[k:]), *f[1:]) for k, f in enumerate(levels)]
    return refined_total(first_mesh([found[y] for y in sorted(found)], [*marks, *found]), plan)
