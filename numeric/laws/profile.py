"""A solution at one time: a polynomial on each element of a mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from numeric.laws.basis import Array, gauss, polynomials, series, to_series


@dataclass(frozen=True)
class Profile:
    """The slope of u, as a Legendre series on each element scaled to unit width.

    The first term is the element's rise. Keeping slopes and not values keeps a probability of
    1e-30 as accurate next to u = 1 as next to u = 0. Outside the mesh u is flat.
    """

    nodes: Array
    slopes: Array

    @classmethod
    def bell(cls, centre: float, width: float, reach: tuple[int, int], degree: int) -> Profile:
        """A Gaussian slope that rises by 1, over `reach` widths to the left and right."""
        nodes = centre + width * np.arange(reach[0], reach[1] + 1, 2.0)
        scaled = (nodes - centre) / width
        z = scaled[:-1, None] + np.diff(scaled)[:, None] * gauss(degree + 8)[0]
        values = np.exp(-(z**2) / 2) * np.diff(scaled)[:, None]
        slopes = values @ to_series(degree + 8)[:, :degree]
        return cls(nodes, slopes / slopes[:, 0].sum())

    @property
    def widths(self) -> Array:
        """The width of each element."""
        return np.diff(self.nodes)

    @property
    def rise(self) -> float:
        """The change of u across the mesh."""
        return float(self.slopes[:, 0].sum())

    def median(self) -> float:
        """Roughly where u has made half its change."""
        risen = np.append(0.0, np.cumsum(np.abs(self.slopes[:, 0])))
        return float(np.interp(risen[-1] / 2, risen, self.nodes))

    def rise_between(self, left: float, right: float) -> float:
        """The change of u from left to right."""
        left, right = max(left, self.nodes[0]), min(right, self.nodes[-1])
        return self.on(np.array([left, right])).rise if left < right else 0.0

    def on(self, nodes: Array) -> Profile:
        """The projection on another mesh. It keeps the value of u at each new node."""
        if np.array_equal(nodes, self.nodes):
            return self
        degree = self.slopes.shape[1]
        slopes = np.zeros((len(nodes) - 1, degree))
        cuts = np.union1d(nodes, self.nodes)
        cuts = cuts[
            (cuts >= max(nodes[0], self.nodes[0])) & (cuts <= min(nodes[-1], self.nodes[-1]))
        ]
        points, weights = gauss(degree)

        def locate(mesh: Array) -> tuple[Array, Array, Array]:
            index = np.searchsorted(mesh, cuts[:-1], side="right") - 1
            width = mesh[index + 1] - mesh[index]
            share = (np.diff(cuts) / width)[:, None]
            return index, ((cuts[:-1] - mesh[index]) / width)[:, None] + share * points, share

        old, s_old, share = locate(self.nodes)
        new, s_new, _ = locate(nodes)
        weighted = series(self.slopes[old, None], s_old) * share * weights
        moments = (weighted[:, None] @ polynomials(s_new, degree))[:, 0]
        np.add.at(slopes, new, moments * (2 * np.arange(degree) + 1))
        return Profile(nodes, slopes)


def variation(slopes: Array) -> Array:
    """How much u varies within each element."""
    return np.abs(slopes) @ (1 / (2 * np.arange(slopes.shape[-1]) + 1))


def roughness(slopes: Array) -> Array:
    """The size in u of the last two terms: a generous measure of what an element leaves out."""
    return np.abs(slopes[..., -2:]).sum(axis=-1) / (8 * slopes.shape[-1])
