"""Chebyshev nodes on (-1, 1), and the matrices that act on values there.

The nodes leave out the ends, where an integrand may jump or be singular. Values are rows:
`values @ matrix` treats every panel at once.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.numbers.decimals import decimals

TAIL = 3  # the last coefficients, whose size measures how well a panel is resolved


class Rule:
    def __init__(self, A: Arithmetic, order: int) -> None:
        self.A, self.order = A, order
        if A.hardware:
            self._round_from_decimals()
        else:
            self._compute()
        self.rough_nodes = A.floats(self.nodes)

    def _compute(self) -> None:
        A, n = self.A, self.order
        mp = A.mp
        quarter = [A.from_mp(mp.cospi(mp.mpf(j) / (2 * n))) for j in range(n + 1)]
        half = quarter + [-c for c in quarter[-2::-1]]
        cosines = np.array(half + half[-2:0:-1], dtype=object)
        angles = 2 * np.arange(n)[::-1] + 1  # in steps of pi/2n, so that the nodes ascend
        self._basis = cosines[np.outer(np.arange(n + 1), angles) % (4 * n)]  # T_k(t_j)
        self._to_series = self._basis[:n].T * 2 / n
        self._to_series[:, 0] /= 2
        self.nodes = self._basis[1]
        self.rise = self.nodes + 1
        self.barycentric = cosines[(angles - n) % (4 * n)] * (-1) ** np.arange(n)
        self.tail = self._to_series[:, -TAIL:]
        weights = self.barycentric / (np.array([[-1], [1]]) - self.nodes)
        self.ends = (weights / weights.sum(axis=1, keepdims=True)).T

    def _round_from_decimals(self) -> None:
        fine = decimals(32, 32)
        with fine.active():
            source = Rule(fine, self.order)

            def rounded(matrix: Array) -> Array:
                high = fine.floats(matrix)
                return self.A.array(high) + self.A.array(fine.floats(matrix - fine.array(high)))

            for name in ("nodes", "rise", "barycentric", "tail", "ends", "derivative"):
                setattr(self, name, rounded(getattr(source, name)))
            self._means = rounded(source.means(fine.array(np.eye(self.order))))

    def means(self, values: Array) -> Array:
        """The mean of the interpolant from -1 to each node, and last to 1.

        Unlike the integral, the mean keeps its relative accuracy near the start of the panel.
        """
        if self.A.hardware:
            return values @ self._means
        n, A, (to_series, to_values) = self.order, self.A, self._transforms
        series = np.concatenate([values @ to_series, A.full((len(values), 2), A.zero)], 1)
        series[:, 0] *= 2
        integral = (series[:, :-2] - series[:, 2:]) / (2 * np.arange(1, n + 1))
        start = integral @ (-1) ** np.arange(1, n + 1)
        inside = (integral @ to_values - start[:, None]) / self.rise
        return np.column_stack([inside, (integral.sum(axis=1) - start) / 2])

    @cached_property
    def _transforms(self) -> tuple[Any, Any]:
        return self.A.matrix(self._to_series), self.A.matrix(self._basis[1:])

    @cached_property
    def differentiation(self) -> Any:
        return self.A.matrix(self.derivative)

    @cached_property
    def mean_weights(self) -> np.ndarray:
        """The absolute values of the matrix of `means`, which carry errors through it."""
        if self.A.hardware:
            return abs(self._means)
        chebyshev, t = np.polynomial.chebyshev, np.append(self.rough_nodes, 1)
        integrals = chebyshev.chebint(self.A.floats(self._to_series).T, lbnd=-1)
        return abs(chebyshev.chebval(t, integrals) / (t + 1))

    @cached_property
    def derivative(self) -> Array:
        diagonal = np.diag_indices(self.order)
        gaps = self.nodes - self.nodes[:, None]
        gaps[diagonal] = self.A.one
        matrix = self.barycentric[:, None] / self.barycentric / gaps
        matrix[diagonal] = self.A.zero
        matrix[diagonal] = -matrix.sum(axis=0)
        return matrix

    @cached_property
    def penalty(self) -> Array:
        """The polynomial whose integral against any other picks out its value at -1."""
        k = np.arange(self.order)
        return self.A.array(np.polynomial.legendre.legval(self.rough_nodes, (k + 0.5) * (-1) ** k))

    @cached_property
    def rough_upwind(self) -> np.ndarray:
        """Differentiation with the value at -1 imposed weakly, which makes it invertible."""
        derivative, start, penalty = map(self.A.floats, (self.derivative, self.ends, self.penalty))
        return derivative + np.outer(start[:, 0], penalty)

    def roughness(self, values: Array) -> Array:
        """For each row, about how far its interpolant is from the function."""
        return abs(values @ self.tail).sum(axis=-1)

    def weights_at(self, t: Array) -> Array:
        """Rows that interpolate at the points t, once divided by their sums."""
        gaps = t[:, None] - self.nodes
        if not gaps.all():
            gaps[gaps == 0] = self.A.unit**3
        return self.barycentric / gaps

    def interpolate(self, weights: Array, values: Array) -> Array:
        if self.A.hardware:
            return np.einsum("ij,ij->i", weights, values) / np.einsum("ij->i", weights)
        return (weights * values).sum(axis=1) / weights.sum(axis=1)


@lru_cache(maxsize=12)
def rule_for(A: Arithmetic) -> Rule:
    with A.active():
        return Rule(A, A.order)


def overshoot(values: np.ndarray) -> np.ndarray:
    """For each row of samples, a bound on the greatest value between them."""
    up, down = values[:, 1:-1] - values[:, :-2], values[:, 1:-1] - values[:, 2:]
    peaks = np.where((up >= 0) & (down >= 0), values[:, 1:-1] + up + down, -np.inf)
    return np.maximum(peaks.max(axis=1), values.max(axis=1))
