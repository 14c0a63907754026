"""One step: Galerkin elements on a moving mesh, collocated at the Radau points in time."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from numeric.laws.basis import Array, Element, Radau
from numeric.laws.equation import Equation
from numeric.laws.profile import Profile


@dataclass(frozen=True)
class Condition:
    """What holds at one edge of the mesh during a step. See `Edge`."""

    fixed: bool
    sliver: Array | float = 0.0
    offset: float = 0.0  # u at the edge, less u at the true end


@dataclass(frozen=True)
class Step:
    """The changes from the start of a step to each stage."""

    values: Array  # nodes x stages
    slopes: Array  # elements x stages x degree
    rates: Array  # how fast each element exchanges with its neighbours


def element_matrices(
    equation: Equation, degree: int, nodes: Array, times: Array, velocity: Array
) -> tuple[Array, Array, Array]:
    """M and K of M u' + K u = 0, and the exchange rate, for each element and time.

    `nodes` and their `velocity` have one column a time.
    """
    element = Element(degree)
    widths = np.diff(nodes, axis=0)[..., None]
    m, a, b = equation.coefficients(nodes[:-1, :, None] + widths * element.points, times[:, None])
    b = b + m * (velocity[:-1, :, None] + np.diff(velocity, axis=0)[..., None] * element.points)
    m, a = m * widths, a / widths
    shape = (*widths.shape[:2], degree + 1, degree + 1)
    mass = (m @ element.mass).reshape(shape)
    stiffness = (a @ element.diffusion - b @ element.transport).reshape(shape)
    # Upwinding: the terms left out would act on the last one as this much more diffusion.
    m, a, b = m @ element.weights, a @ element.weights, np.abs(b) @ element.weights
    stiffness[..., -1, -1] += (np.hypot(a, b / (2 * degree)) - a) / (2 * (2 * degree - 1))
    return mass, stiffness, (a + b) / m


def take_step(
    equation: Equation,
    profile: Profile,
    shifts: Array,
    times: Array,
    duration: float,
    conditions: list[Condition],
) -> Step:
    """Advance u, while the nodes move by `shifts` (nodes x stages)."""
    nodes, slopes = profile.nodes, profile.slopes
    count, degree = slopes.shape
    stages = len(times)
    derivative = Radau(stages).derivative / duration
    mass, stiffness, rates = element_matrices(
        equation, degree, nodes[:, None] + shifts, times, shifts @ derivative.T
    )
    # Unknowns are ordered by term, then by stage.
    system = np.empty((count, degree + 1, stages, degree + 1, stages))
    np.multiply(mass.transpose(0, 2, 1, 3)[..., None], derivative[:, None], out=system)
    np.einsum("eaibi->eiab", system)[...] += stiffness
    system = system.reshape(count, (degree + 1) * stages, -1)
    load = np.einsum("eiab,eb->eai", stiffness[..., 1:], slopes).reshape(count, -1, 1)

    # Eliminate the bubbles, which leaves each element's left value and rise.
    kept = 2 * stages
    coupling = np.concatenate([system[..., :kept], load], axis=2)
    bubbles = np.linalg.solve(system[:, kept:, kept:], coupling[:, kept:])
    condensed = coupling[:, :kept] - system[:, :kept, kept:] @ bubbles

    solution = _join(condensed, conditions, derivative)
    outer = np.hstack([solution[:-1].reshape(count, kept), np.ones((count, 1))])[..., None]
    inner = -(bubbles @ outer).reshape(count, degree - 1, stages)
    return Step(
        values=solution[::2],
        slopes=np.concatenate([solution[1::2, None], inner], axis=1).transpose(0, 2, 1),
        rates=rates.max(axis=1),
    )


def _join(condensed: Array, conditions: list[Condition], derivative: Array) -> Array:
    """Solve for the changes of value, rise, value, ..., value, with the flux continuous.

    The rises are unknowns of their own, and not differences of values, so that the trickle over
    a high barrier is not lost to rounding.
    """
    from scipy.linalg.lapack import dgbsv

    count, stages = len(condensed), len(derivative)
    one = np.eye(stages)
    left, right = condensed[:, :stages], condensed[:, stages:]
    # Each block row reaches two blocks to the left and one to the right; the load comes last.
    rows = np.zeros((2 * count + 1, stages, 4 * stages + 1))
    rows[:-1:2, :, 2 * stages :] = left
    rows[2::2, :, : 2 * stages] = right[..., :-1]
    rows[2::2, :, -1] += right[..., -1]
    own = slice(2 * stages, 3 * stages)
    for row, condition in zip((rows[0], rows[-1]), conditions, strict=True):
        sliver = np.reshape(condition.sliver, (-1, 1))
        if condition.fixed:
            row *= sliver
            row[:, own] += one
            row[:, -1] += condition.offset
        else:
            row[:, own] += sliver * derivative
    rows[::2] /= np.abs(rows[::2, :, :-1]).max(axis=2, keepdims=True)
    # Small, so that a rise is found from a flux wherever one determines it.
    rows[1::2, :, stages:-1] = np.hstack([one, one, -one]) / 1024

    below, above = 3 * stages - 1, 2 * stages - 1
    band = np.zeros(((2 * count + 4) * stages, 2 * below + above + 1))
    band.ravel()[_band_places(count, stages)] = rows[..., :-1].ravel()
    *_, solution, failed = dgbsv(
        below, above, band[2 * stages : -stages].T, -rows[..., -1].ravel(), overwrite_ab=True
    )
    if failed:
        raise np.linalg.LinAlgError
    return solution.reshape(-1, stages)


@lru_cache(maxsize=64)
def _band_places(count: int, stages: int) -> Array:
    """Where the entries of the block rows go in LAPACK's band storage, padded at both ends."""
    block, row, column = np.ogrid[: 2 * count + 1, :stages, : 4 * stages]
    diagonal = 7 * stages - 2 + row - column
    return ((block * stages + column) * (8 * stages - 2) + diagonal).ravel()
