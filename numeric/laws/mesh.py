"""Where the next step's elements should lie, and how they should move.

The mesh is a window on the part of the domain where u is not flat. It grows, shrinks and travels
with the solution, so the width of a density may change by any number of orders.
"""

from dataclasses import dataclass

import numpy as np

from numeric.laws.basis import Array
from numeric.laws.profile import Profile, roughness

# Each is a multiple of the error allowed in an element.
REJECT, SPLIT, MERGE = 4.0, 1.0, 0.03
WIDEN, TRIM = 0.1, 0.003


@dataclass(frozen=True)
class Demand:
    """What a step asked of each element."""

    allowed: Array  # the error allowed
    rough: Array  # what the element leaves out, over the error allowed
    content: Array  # what it holds and passes on, over the tolerance


def pinned(profile: Profile, ends: Array, marks: Array) -> Profile:
    """The profile cut to the domain, with a node at each mark within it."""
    nodes = profile.nodes
    low, high = max(nodes[0], ends[0]), min(nodes[-1], ends[1])
    marks = np.sort(marks)
    gaps = 16 * np.spacing(np.abs(marks))
    apart = np.diff(marks, prepend=-np.inf) > gaps
    anchors = np.hstack([low, marks[apart & (marks > low + gaps) & (marks < high - gaps)], high])
    # A node that crowds an anchor would leave a sliver.
    room = np.maximum(profile.widths[:-1], profile.widths[1:]) * 1e-6
    inner = nodes[1:-1]
    clear = np.abs(inner[:, None] - anchors).min(axis=1) > np.maximum(
        room, 16 * np.spacing(np.abs(inner))
    )
    return profile.on(np.union1d(anchors, inner[clear & (inner > low) & (inner < high)]))


def improved(profile: Profile, demand: Demand, ends: Array, marks: Array, parity: int) -> Profile:
    """The profile on a mesh that is no finer and no wider than the last step needed."""
    nodes, count = profile.nodes, len(profile.slopes)
    keep = np.ones(count + 1, dtype=bool)

    first = np.arange(parity, count - 1, 2)  # of each pair that might merge
    if len(first):
        pairs = profile.on(nodes[parity : first[-1] + 3 : 2])
        allowed = np.minimum(demand.allowed[first], demand.allowed[first + 1])
        calm = np.maximum(demand.rough[first], demand.rough[first + 1]) < MERGE
        merge = calm & (roughness(pairs.slopes) < MERGE * allowed)
        # An element at a free edge stays apart, as the lookout.
        merge &= ((first > 0) | (nodes[0] == ends[0])) & (
            (first < count - 2) | (nodes[-1] == ends[1])
        )
        keep[first[merge] + 1] = False
        keep |= np.isin(nodes, marks)

    occupied = np.flatnonzero(demand.content > TRIM)
    if len(occupied):
        keep[: max(occupied[0] - 1, 0)] = keep[occupied[-1] + 3 :] = False
        keep[[max(occupied[0] - 1, 0), min(occupied[-1] + 2, count)]] = True

    split = demand.rough > SPLIT
    widths = profile.widths
    if count > 1:
        for edge, neighbour in ((0, 1), (-1, -2)):
            split[edge] |= demand.content[edge] < TRIM and widths[edge] > 4 * widths[neighbour]
    split &= keep[:-1] & keep[1:]
    better = np.union1d(nodes[keep], _middles(nodes, split))
    return profile.on(widened(better, demand.content[[0, -1]] > WIDEN, ends, 1))


def repaired(profile: Profile, demand: Demand, ends: Array, failures: int) -> Profile:
    """The profile on a mesh that should carry a step which this one could not."""
    # The worst element pollutes the others, so they are not judged by it.
    split = demand.rough > max(SPLIT, 1e-3 * demand.rough.max())
    nodes = np.union1d(profile.nodes, _middles(profile.nodes, split))
    return profile.on(widened(nodes, demand.content[[0, -1]] > WIDEN, ends, min(failures, 4)))


def graded(profile: Profile, side: int, peclet: float) -> Profile:
    """The profile with small elements at an end where the drift enters, at this Péclet number.

    An element that is wider than the layer there cannot feel a loose edge, and is unstable.
    """
    excess = peclet / (2 * profile.slopes.shape[1])
    if not 1 < excess < np.inf:
        return profile
    end = profile.nodes[-side]
    sizes = profile.widths[-side] / 4.0 ** np.arange(1, np.log2(excess) / 2 + 1)
    sizes = sizes[sizes > 256 * np.spacing(abs(end))]
    return profile.on(np.union1d(profile.nodes, end + (1 - 2 * side) * sizes))


def _middles(nodes: Array, split: Array) -> Array:
    widths = np.diff(nodes)
    return (nodes[:-1] + widths / 2)[split & (widths > 256 * np.spacing(np.abs(nodes[:-1])))]


def widened(nodes: Array, sides: Array, ends: Array, count: int) -> Array:
    """The nodes with up to `count` more elements on each chosen side, as far as the ends."""
    for side, outward in ((0, -1), (-1, 1)):
        for _ in range(count if sides[side] else 0):
            room = outward * (ends[side] - nodes[side])
            if room <= 0:
                break
            width = max(1.3 * abs(nodes[side] - nodes[side - outward]), np.ptp(nodes) / 32)
            new = ends[side] if room < 1.5 * width else nodes[side] + outward * width
            nodes = np.union1d(nodes, [new])
    return nodes
