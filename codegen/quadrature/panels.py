"""The integral across each panel, from its left edge to each node and to its right edge.

Where the exponent E of the integrand g*exp(E) changes little, the interpolant is integrated.
Where it is steep, Levin's method finds a smooth u with u' + E'u = g, so that u*exp(E) is an
antiderivative. The number of panels then does not grow as the noise of a model gets weaker.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.levin import smooth_solution
from codegen.quadrature.rule import Rule, overshoot

SOLVE_ROUNDINGS = 60  # in solving Levin's equation: tuned, so that no panel is split for them
MAX_SLOPE_RATIO = 200  # past this the gentle end of a steep panel loses digits


@dataclass(slots=True)
class PanelIntegrals:
    """On each panel the integral up to t is offset + profile(t) * exp(exponent(t)).

    The profile is u on a steep panel. On any other it is the running mean, to be multiplied by
    1 + t, and the offset is 0. Fields with `log` are doubles, in units of exp(total.exponent).
    """

    steep: np.ndarray
    any_steep: bool
    profile: Scaled
    offset: Scaled
    total: Scaled
    mass: Array  # about the integral of the absolute value
    spread: np.ndarray  # the range of the exponent
    log_defect: np.ndarray  # the error that splitting the panel would remove
    exponent_error: Array  # the error of the interpolated exponent, which the nodes do not feel
    log_exponent_error: np.ndarray  # what splitting would remove of the error that this causes
    noise: np.ndarray  # the relative error that splitting would not remove


def steep_range(A: Arithmetic) -> float:
    return 5.0 if A.hardware else min(A.order / 3, 30)


def integrate_panels(f: Scaled, graded: np.ndarray, rule: Rule) -> PanelIntegrals:
    """`f` has a row of values for each panel, the Jacobian included."""
    A = rule.A
    f = _tilted(f, graded, rule)
    top = f.exponent.max(axis=1)
    drop = f.exponent - top[:, None]
    rough = A.floats(drop)
    spread = -rough.min(axis=1)
    wide = spread > steep_range(A)
    steep = wide
    if wide.any():
        steps = rough[:, 1:] - rough[:, :-1]
        rising = steps.min(axis=1) > 0
        steep = wide & (rising | (steps.max(axis=1) < 0)) & A.finite(f.error.sum(axis=1))
    result = _directly(f, top, drop, steep, spread, rule)
    if (peaked := wide & ~steep).any():  # the nodes may straddle a far higher peak
        noise = A.floats((f.error[peaked] / abs(f.mantissa[peaked])).min(axis=1))
        bound = A.log_size(abs(f.mantissa[peaked]).max(axis=1)) + overshoot(rough[peaked])
        real = spread[peaked] > np.fmax(1.5 * steep_range(A), 100 * noise)
        result.log_defect[peaked] = np.where(real, bound, result.log_defect[peaked])
    if result.any_steep:
        _by_levin(result, f.take(steep), top[steep], drop[steep], rising[steep], rule)
    return result


def _tilted(f: Scaled, graded: np.ndarray, rule: Rule) -> Scaled:
    """On graded panels a power law is an exponential: move it into the exponent."""
    if not graded.any():
        return f
    A = rule.A
    tilt = A.log_size(f.mantissa[:, -1] / f.mantissa[:, 0]) / 2
    change = abs(A.floats(f.exponent[:, -1] - f.exponent[:, 0]))
    rows = graded & (abs(tilt) > np.maximum(1.5, change / 100)) & (abs(tilt) < 700)
    if not rows.any():
        return f
    shift = A.array(np.round(tilt[rows] * 1024) / 1024)[:, None] * rule.nodes
    factor = A.exp(-shift)
    f = Scaled(*(part.copy() for part in f))
    mantissa, exponent = f.mantissa[rows] * factor, f.exponent[rows] + shift
    error = f.error[rows] * factor + A.unit * abs(mantissa) * (1 + abs(exponent))
    f.put(rows, Scaled(mantissa, exponent, error), A)
    return f


def _directly(
    f: Scaled, top: Array, drop: Array, steep: np.ndarray, spread: np.ndarray, rule: Rule
) -> PanelIntegrals:
    A, count = rule.A, len(top)
    if A.hardware:
        weight = A.exp(np.maximum(drop, -600))  # denormal numbers are slow
    else:
        weight = A.full(drop.shape, A.zero)
        weight[~steep] = A.exp(drop[~steep])
    values = f.mantissa * weight
    size = abs(values)
    errors = f.error * weight + A.unit * size * (3 - drop)
    means, roughness = rule.means(values), rule.roughness(values)
    mean_errors = A.matmul_bound(errors, rule.mean_weights) + roughness[:, None]
    mass = A.matmul_bound(size, rule.mean_weights[:, -1:])[:, 0] * 2
    noise = errors.sum(axis=1) * 4 / rule.order
    if not scaled.all_finite(mean_errors, A):
        infinite = (abs(f.mantissa) == A.inf) & (f.error == 0)
        rows = infinite.any(axis=1)
        means[rows] = np.where(infinite, f.mantissa, A.zero)[rows].sum(axis=1, keepdims=True)
        mean_errors[~A.finite(mean_errors)] = A.inf
        mean_errors[rows & (means[:, 0] == means[:, 0])] = A.zero
    unresolved = roughness > noise + 4 * A.unit * size.max(axis=1)
    exponent = np.repeat(top[:, None], rule.order, axis=1)
    return PanelIntegrals(
        steep=steep,
        any_steep=bool(steep.any()),
        profile=Scaled(means[:, :-1], exponent, mean_errors[:, :-1]),
        offset=Scaled(A.full(count, A.zero), top.copy(), A.full(count, A.zero)),
        total=Scaled(2 * means[:, -1], top.copy(), 2 * mean_errors[:, -1]),
        mass=mass,
        spread=spread,
        log_defect=np.where(unresolved, A.log_size(roughness), -np.inf),
        exponent_error=A.full(count, A.zero),
        log_exponent_error=np.full(count, -np.inf),
        noise=A.floats(noise / mass),
    )


def _by_levin(
    result: PanelIntegrals, f: Scaled, top: Array, drop: Array, rising: np.ndarray, rule: Rule
) -> None:
    """Overwrite the steep rows of `result`."""
    A, rows, up = rule.A, result.steep, rising[:, None]

    def uphill(values: Array) -> Array:
        return np.where(up, values, values[:, ::-1])

    g, g_error, drop = uphill(f.mantissa), uphill(f.error), uphill(drop)
    slope = drop @ rule.differentiation
    u, jump = smooth_solution(g, slope, rule)

    size, steepness = abs(u), np.maximum(abs(slope), A.one)
    mass = size[:, -1] + size.sum(axis=1) / (100 * rule.order)
    roughness = rule.roughness(u) + abs(jump)
    carried = (g_error + g_error.sum(axis=1, keepdims=True) / (4 * rule.order)) / steepness
    # The interpolated exponent is off by `exponent_error`. At the nodes only its slope is affected.
    exponent_error = rule.roughness(drop) - A.unit * drop[:, 0]
    slope_error = np.minimum(
        exponent_error * np.minimum(rule.order**2 / steepness.min(axis=1), A.one), A.one
    )
    error = carried + roughness[:, None] + size * (slope_error + 8 * A.unit)[:, None]

    (low, high), (bottom, peak) = (u @ rule.ends).T, (drop @ rule.ends).T
    last, before = -drop[:, -2], drop[:, -2] - drop[:, -3]
    wild, unseen = 100 * exponent_error > last, np.zeros(len(u))
    if wild.any():  # the exponent is not resolved, so do not extrapolate it
        bottom, peak = np.where(wild, drop[:, 0], bottom), np.where(wild, A.zero, peak)
        unseen = np.where(wild, A.floats(last * np.minimum(2 * last / before, A.one)) / 2, 0)
    start, fall = top + np.where(rising, bottom, peak), A.exp(bottom - peak)
    total, offset = high - low * fall, np.where(rising, -low, high)
    total_error = (
        error[:, -1] + error[:, 0] * fall + (exponent_error + A.unit * abs(top)) * abs(total)
    )
    offset_error = np.where(rising, error[:, 0], error[:, -1])
    offset_error += (exponent_error + A.unit * abs(start)) * abs(offset)
    result.total.put(rows, Scaled(total, top + peak, total_error), A)
    result.offset.put(rows, Scaled(offset, start, offset_error), A)
    result.profile.put(rows, Scaled(np.where(up, u, -u[:, ::-1]), f.exponent, uphill(error)), A)
    result.mass[rows], result.exponent_error[rows] = mass, exponent_error

    noise = (g_error / abs(g)).min(axis=1)
    # Differentiation magnifies rounding by order², which a panel feels once it is steeper still.
    is_steepest = slope_error < exponent_error
    rounding = (SOLVE_ROUNDINGS + 4 * rule.order**2 * is_steepest) * A.unit
    floor = rounding * mass + carried.sum(axis=1) * 2 / rule.order
    defect = roughness + slope_error * mass
    lopsided = (steepness.max(axis=1) > MAX_SLOPE_RATIO * steepness.min(axis=1)) & (100 * noise < 1)
    defect = np.where(lopsided, np.maximum(defect, mass / 1000), defect)
    unresolved = lopsided | (defect > floor + 4 * noise * mass)
    result.log_defect[rows] = np.where(unresolved, A.log_size(defect), -np.inf)
    log_exponent_error = A.log_size(exponent_error * mass) + unseen
    result.log_exponent_error[rows] = np.where(
        exponent_error > 4 * noise + SOLVE_ROUNDINGS * A.unit, log_exponent_error, -np.inf
    )
    result.noise[rows] = A.floats(noise)
