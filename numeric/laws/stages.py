"""The stages of one collocation step of d(M q)/dt = -K q, with dense matrices."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv, zgetrf, zgetrs

from numeric.laws.basis import Array, Radau

DIRECT = 200  # unknowns of all the stages, up to which one solve is quicker than iterating
MAX_ITERATIONS = 25
SETTLED = 1e-13  # the last correction, as a share of the solution


def stages_of(M: Array, K: Array, moments: Array, h: float) -> Array | None:
    """q at each stage, as columns, from M q at the start. None if the step is too long."""
    derivative = Radau(len(M)).derivative / h
    load = np.outer(derivative.sum(axis=1), moments)
    found = (
        _directly(M, K, load, derivative) if load.size <= DIRECT else _by_iteration(M, K, load, h)
    )
    return found[..., None] if found is not None and np.isfinite(found).all() else None


def _directly(M: Array, K: Array, load: Array, derivative: Array) -> Array | None:
    system = derivative[:, None, :, None] * M.transpose(1, 0, 2)
    stages = np.arange(len(K))
    system[stages, :, stages] += K
    *_, found, failed = dgesv(system.reshape(load.size, -1), load.ravel())
    return None if failed else found.reshape(load.shape)


@cache
def _modes(stages: int) -> tuple[Array, Array, Array]:
    rates, shapes = np.linalg.eig(Radau(stages).derivative)
    kept = rates.imag >= 0
    outward = shapes[:, kept] * np.where(rates[kept].imag > 0, 2, 1)  # each with its conjugate
    return rates[kept], np.linalg.inv(shapes)[kept], outward


def _by_iteration(M: Array, K: Array, load: Array, h: float) -> Array | None:
    """With the matrices of mid-step, the stages decouple in the eigenvectors of the rule."""
    (rates, inward, outward), middle = _modes(len(M)), len(M) // 2
    factors = [zgetrf(rate / h * M[middle] + K[middle])[:2] for rate in rates]
    derivative = Radau(len(M)).derivative / h
    found, residual, last = np.zeros(load.shape), load, np.inf
    for _ in range(MAX_ITERATIONS):
        parts = [zgetrs(*lu, side)[0] for lu, side in zip(factors, inward @ residual, strict=True)]
        found += (change := (outward @ parts).real)
        size = abs(change).max() / abs(found).max()
        if size < SETTLED or (last / 2 < size < 1e4 * SETTLED):
            return found
        residual = (
            load - derivative @ (M @ found[..., None])[..., 0] - (K @ found[..., None])[..., 0]
        )
        last = size
    return None
