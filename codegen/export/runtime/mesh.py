"""The panels of a nest of integrals, and how they are divided."""

from itertools import pairwise
from typing import Any

import numpy as np

from codegen.export.runtime.arithmetic import ROUNDING, Wide

# A panel is a row, on which y = anchor + unit * 2**s from left to right. STRETCH is the relative
# error in the length of its gap. OPEN is the side, -1 or 1, on which it stops short of a
# breakpoint, and LIMIT the s to which it may be lengthened there.
GAP, ANCHOR, UNIT, ANCHOR_ERROR, STRETCH, LEFT, RIGHT, OPEN, LIMIT = range(9)


# A ray towards a breakpoint first stops at 2^-NEAR of its length, and one towards infinity at
# 2^FAR. Either is lengthened up to 2^±FURTHEST while what lies beyond it matters.
MAX_PANELS, NEAR, FAR, FURTHEST = 4000, 48, 64, 900


def ray(fixed: Any, edges: list[float], side: int, limit: float) -> list[list[float]]:
    """Panels between `edges`, which run towards `side`. The last is open."""
    rows = [[*fixed, *pair[::side], 0, limit] for pair in pairwise(edges)]
    rows[-1][OPEN] = side
    return rows[::side]


def first_mesh(breaks: list[Wide], marks: list[float]) -> Any:
    """Panels that shrink towards every breakpoint and grow towards infinity.

    A round costs much the same for any number of panels, so they start fine enough to need few.
    """
    finite, rows = [y.m for y in breaks if np.isfinite(y.m)], []
    span = max(finite[-1] - finite[0], abs(finite[0]), abs(finite[-1])) or 1.0
    for gap, (low, high) in enumerate(pairwise(breaks)):
        is_finite = np.isfinite(low.m) and np.isfinite(high.m)
        length = high.m / 2 - low.m / 2 if is_finite else span
        stretch, size = (low.error + high.error) / (2 * length) * is_finite, np.log2(length)
        for side, end, other in ((-1, low, high), (1, high, low)):
            if np.isinf(end.m):
                fixed, limit = [gap, other.m, side * length, other.error], FURTHEST - max(size, 0)
                edges = [*np.arange(0, 2, 0.25), 2, 2.5, 3, 4, 6, *range(8, FAR + 1, 4)]
            else:
                fixed, limit = [gap, end.m, -side * length, end.error], -FURTHEST - min(size, 0)
                near = min([length, *(abs(end.m - mark) for mark in marks if mark != end.m)])
                depth = NEAR + int(size - np.log2(near))
                edges = [0, -0.5, -1, -2, -3, -4, -6, *range(-8, -depth - 1, -4)]
            rows += ray([*fixed, stretch], edges, side, np.trunc(limit))
    return np.array(rows, dtype=float)


def divided(mesh: Any, which: Any) -> Any:
    """The mesh with these panels in quarters."""
    counts = 1 + 3 * which
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    mesh, counts = np.repeat(mesh, counts, axis=0), np.repeat(counts, counts)
    shares = (places[:, None] + [0, 1]) / counts[:, None]
    mesh[:, [LEFT, RIGHT]] = mesh[:, [LEFT]] * (1 - shares) + mesh[:, [RIGHT]] * shares
    mesh[:, OPEN] *= places == np.where(mesh[:, OPEN] < 0, 0, counts - 1)
    return mesh


def divisible(mesh: Any) -> Any:
    """Whether a panel is wide enough for its parts to have distinct nodes."""
    return abs(mesh[:, RIGHT] - mesh[:, LEFT]) > 128 * ROUNDING * (1 + abs(mesh[:, LEFT]))


def room_beyond(panel: Any) -> tuple[float, float]:
    """The s at which an open panel stops, and that at which it would stop if lengthened."""
    inner, s = panel[[LEFT, RIGHT]][:: int(panel[OPEN])]
    if s > inner:
        return s, max(s, min(2 * s, panel[LIMIT]))
    return s, min(s, max(2 * s, panel[LIMIT]))


def lengthened(mesh: Any, p: int) -> Any:
    (s, stop), side = room_beyond(mesh[p]), int(mesh[p, OPEN])
    edges = [*np.arange(s, stop, np.copysign(16, stop - s)), stop]
    mesh[p, OPEN] = 0
    return np.insert(mesh, p + (side > 0), ray(mesh[p, :LEFT], edges, side, mesh[p, LIMIT]), axis=0)


def trimmed(mesh: Any, bad: Any) -> Any:
    """The mesh, cut back where an integrand fails towards an open end."""
    mesh, keep = mesh.copy(), np.ones(len(mesh), dtype=bool)
    for p in np.flatnonzero(bad & (mesh[:, OPEN] != 0)):
        q, side = p, int(mesh[p, OPEN])
        while 0 <= q < len(mesh) and bad[q]:
            q -= side
        if 0 <= q < len(mesh) and (mesh[q, :LEFT] == mesh[p, :LEFT]).all() and not mesh[q, OPEN]:
            edge = RIGHT if side > 0 else LEFT
            if abs(mesh[q + side, RIGHT] - mesh[q + side, LEFT]) > 0.3:  # its inner half may do
                q += side
                mesh[q, edge] = mesh[q, [LEFT, RIGHT]].mean()
            mesh[q, [OPEN, LIMIT]], keep[np.arange(p, q, -side)] = (side, mesh[q, edge]), False
    return mesh[keep]
