"""The equation of Levin's method, u' + slope*u = g, solved by collocation on many panels."""

from __future__ import annotations

import numpy as np

from codegen.numbers.arithmetic import DOUBLES, Array
from codegen.numbers.decimals import Decimals
from codegen.quadrature.rule import Rule

DIGITS_EACH_STEP = 8  # that a step of refinement gains, at the least


def smooth_solution(g: Array, slope: Array, rule: Rule) -> tuple[Array, Array]:
    """u for a positive slope, and the defect that is left in the equation.

    The initial-value problem is well conditioned. Its initial value is then moved to the one
    with no boundary layer, unless the nodes resolve the layer and any value will do.
    """
    A = rule.A
    guess = g[:, 0] / np.maximum(slope[:, 0], A.one)
    sides = np.empty((len(g), 2, rule.order), dtype=A.dtype)
    sides[:, 0], sides[:, 1] = g + guess[:, None] * rule.penalty, rule.penalty
    solutions = (_solve if A is DOUBLES else _solve_by_refinement)(slope, sides, rule)
    starts = solutions @ rule.ends[:, 0]
    jump, gain = starts[:, 0] - guess, 1 - starts[:, 1]
    shift = jump * gain / (gain * gain + (30 * _accuracy(rule)) ** 2)
    return solutions[:, 0] + shift[:, None] * solutions[:, 1], jump - shift * gain


def _accuracy(rule: Rule) -> Array:
    A = rule.A
    return A.one.scaleb(-A.resolved - 6) if isinstance(A, Decimals) else A.unit


def _matrices(upwind: np.ndarray, slope: np.ndarray) -> np.ndarray:
    count, order = slope.shape
    matrices = np.empty((count, order, order))
    matrices[:] = upwind
    matrices.reshape(count, -1)[:, :: order + 1] += slope
    return matrices


def _solve(slope: Array, sides: Array, rule: Rule) -> Array:
    matrices = _matrices(rule.rough_upwind.T, slope)
    return np.linalg.solve(matrices, sides.transpose(0, 2, 1)).transpose(0, 2, 1)


def _solve_by_refinement(slope: Array, sides: Array, rule: Rule) -> Array:
    """Solve in doubles, again and again, for the residual in the longer numbers."""
    A, scale = rule.A, abs(slope).max(axis=1)[:, None, None]
    matrices = _matrices(rule.rough_upwind * A.floats(1 / scale), A.floats(slope / scale[:, 0]))
    inverses = np.linalg.inv(matrices + 1e-300 * np.eye(rule.order))
    solution, residual = A.full(sides.shape, A.zero), sides.copy()
    goal = (abs(sides).max(axis=2, keepdims=True) + A.tiny) * _accuracy(rule)
    for _ in range(A.digits // DIGITS_EACH_STEP + 2):
        size = abs(residual).max(axis=2, keepdims=True) + A.tiny
        live = (size > goal).any(axis=(1, 2))
        if not live.any():
            break
        step = A.array(A.floats(residual[live] / size[live]) @ inverses[live])
        step *= size[live] / scale[live]
        if A.hardware:
            change = step @ rule.differentiation
        else:  # the smaller the step, the fewer of its digits count
            digits = np.fmin(A.log_size(size / goal).max() / np.log(10), A.digits)
            change = rule.differentiation.times(step, int(digits) + 8)
        start = (step @ rule.ends[:, 0])[..., None]
        solution[live] += step
        residual[live] -= change + start * rule.penalty + slope[live, None] * step
    return solution
