"""Levels on which samples are tallied, a row for each group of trials."""

import numpy as np

from numeric.recordings.table import Array

CELLS = 64  # from the origin to the threshold


class Grid:
    """Rising nodes, and the cells between them."""

    def __init__(self, nodes: Array, rows: int) -> None:
        self.nodes, self.rows = nodes, rows
        self.widths = np.diff(nodes)

    @classmethod
    def through(cls, lowest: float, origin: float, threshold: float, rows: int) -> "Grid":
        """Even cells as far below the origin as the threshold is above it, then widening ones."""
        reach, depth = threshold - origin, (origin - lowest) / (threshold - origin)
        below = int(np.clip(np.ceil(depth * CELLS), 1, CELLS))
        nodes = np.arange(-below, CELLS + 1) / CELLS
        if depth > 1:
            cells = int(min(np.ceil(CELLS * np.log(depth)), 2 * CELLS))
            nodes = np.concatenate([-np.geomspace(depth, 1, cells + 1)[:-1], nodes])
        return cls(origin + reach * nodes, rows)

    def locate(self, values: Array) -> tuple[Array, Array]:
        """The cell of each value, and how far through it the value lies."""
        position = np.interp(values, self.nodes, np.arange(len(self.nodes)))
        cell = np.minimum(position.astype(np.intp), len(self.widths) - 1)
        return cell, position - cell

    def on_nodes(self, row: Array, values: Array, *weights: Array | float) -> Array:
        """Each kind of weight, shared between the two nodes beside its value."""
        cell, part = self.locate(values)
        index, size = row * len(self.nodes) + cell, self.rows * len(self.nodes)
        sums = [
            np.bincount(index, w * (1 - part), size) + np.bincount(index + 1, w * part, size)
            for w in weights
        ]
        return np.reshape(sums, (len(weights), self.rows, -1))

    def in_cells(self, row: Array, values: Array, weights: Array) -> Array:
        """The weights summed in the cell of each value."""
        index = row * len(self.widths) + self.locate(values)[0]
        return np.bincount(index, weights, self.rows * len(self.widths)).reshape(self.rows, -1)


def interpolate(rows: Array, nodes: Array, level: float) -> Array:
    """Each row, a function on the nodes, at one level."""
    cell = int(np.clip(np.searchsorted(nodes, level) - 1, 0, len(nodes) - 2))
    part = np.clip((level - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0, 1)
    return (1 - part) * rows[:, cell] + part * rows[:, cell + 1]
