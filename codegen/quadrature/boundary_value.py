"""Solves u'' + φ u' = q u for the Laplace transform of an exit time, at any precision.

On each panel the coefficients become polynomials and two solutions become Taylor series. Marching
away from an end follows the solution that grows, which is stable, so tiny values keep their
relative accuracy. A singular or infinite end is cut off ever farther out until the answer settles.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy as sp

from codegen.graph.registry import register
from codegen.quadrature.boundary_value_mesh import Arithmetic, Mesh, Problem
from derive.symbolic.laplace_solution import NO_FLUX, ONE, LaplaceSlope, LaplaceSolution

REACHES = (
    1,
    1.4,
    2.5,
    5,
    10,
    25,
    60,
    150,
)  # how far out to cut off, in multiples of the first guess


def _solve(
    problem: Problem, s: Any, x: np.ndarray, order: int, numbers: Arithmetic
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(mantissa, power of two, relative error) at the points."""
    last: Any = None
    tried = 0
    mantissa, power = numbers.array(np.full(len(x), np.nan)), np.zeros(len(x), dtype=int)
    error = np.full(len(x), np.inf)
    for reach in REACHES:
        mesh = problem.mesh(float(s), x, reach * (2.4 * numbers.digits + 4), numbers.most_panels)
        if mesh is None:
            break
        if (count := sum(map(len, mesh.edges))) == tried:
            continue  # the same cut-off would confirm nothing
        tried = count
        phi, q, widths, coarseness = problem.polynomials(mesh, s, numbers)
        series = _taylor(phi, q, numbers)
        points, factors = _within_cut_offs(problem, mesh, s, x, numbers)
        panels, places = problem.locate(mesh, points, numbers)
        parts, power = _combine(problem, series, widths, panels, places, order, numbers)
        mantissa = (parts * factors).sum(axis=0)
        floor = coarseness + numbers.epsilon * (20 + 3 * math.sqrt(len(widths)))
        if not problem.has_open_end:
            return mantissa, power, np.full(len(x), floor)
        if last is not None:
            shifted = last[0] * numbers.array(2.0 ** np.clip(last[1] - power, -900, 900))
            error = abs(shifted - mantissa) / np.where(mantissa == 0, 1, abs(mantissa)) + floor
            if np.all(error <= 4 * floor):
                break
        last = mantissa, power
    return mantissa, power, error


def _within_cut_offs(
    problem: Problem, mesh: Mesh, s: Any, x: np.ndarray, numbers: Arithmetic
) -> tuple[np.ndarray, np.ndarray]:
    """Paths may go to or come from infinity in finite time. Returns finite points, and for each
    end's part of u the factor that the rest of the line contributes."""
    points, factors = x.copy(), numbers.array(np.ones((2, len(x))))
    for index, side in ((0, -1), (-1, 1)):
        chart, edge = mesh.charts[index], mesh.edges[index][index]
        if chart.kind == "infinite" and problem.asks[index] == ONE:
            factors[index] *= chart.beyond(edge, s, numbers)
        elif (on_end := (x == side * math.inf).astype(bool)).any():
            inner = edge * 0.75  # clear of the layer that the cut-off makes
            points[on_end] = numbers.exact(chart.anchor) + numbers.exact(chart.step) * inner
            factors[:, on_end] *= chart.beyond(inner, s, numbers)
    return points, factors


def _taylor(phi: np.ndarray, q: np.ndarray, numbers: Arithmetic) -> np.ndarray:
    """Coefficients [power, solution, panel] of the solutions 1 + O(z²) and z + O(z²)."""
    terms, one, divide = 2 * len(phi), 1, np.true_divide
    if numbers.context is not None:
        bits = numbers.bits_for(q)
        phi, q = numbers.fixed(phi, bits), numbers.fixed(q, bits)
        one, divide = 1 << bits, np.floor_divide  # type: ignore[assignment]
    c, slope = np.zeros((2, terms, 2, phi.shape[1]), dtype=phi.dtype)
    c[0, 0] = c[1, 1] = slope[0, 1] = one
    for k in range(terms - 2):
        n = min(k + 1, len(phi))
        past = slice(k, k - n if k >= n else None, -1)
        total = (q[:n, None] * c[past] - phi[:n, None] * slope[past]).sum(axis=0)
        slope[k + 1] = divide(total, (k + 1) * one)
        c[k + 2] = divide(slope[k + 1], k + 2)
    return c if numbers.context is None else numbers.floating(c, bits)


def _values(series: np.ndarray, z: Any) -> tuple[np.ndarray, np.ndarray]:
    """Both solutions and their slopes in z, by Horner's rule."""
    value, slope = series[-1], 0 * series[-1]
    for coefficient in series[-2::-1]:
        value, slope = value * z + coefficient, slope * z + value
    return value, slope


def _at_edge(
    series: np.ndarray, values: np.ndarray, slopes: np.ndarray, numbers: Arithmetic
) -> tuple[np.ndarray, np.ndarray]:
    """`_values` at z = ±1, from the value and slope of each power there."""
    weights = numbers.array(np.stack([values, slopes]).tolist())
    value, slope = numbers.product(weights, series.reshape(len(series), -1)).reshape(2, 2, -1)
    return value, slope


def _combine(
    problem: Problem,
    series: np.ndarray,
    widths: np.ndarray,
    panels: np.ndarray,
    places: np.ndarray,
    order: int,
    numbers: Arithmetic,
) -> tuple[np.ndarray, np.ndarray]:
    """For each absorbing end, the solution that meets the other end, scaled to 1 on it."""
    n = np.arange(len(series))
    edges = [_at_edge(series, side**n, side * n * side**n, numbers) for side in (-1, 1)]
    local = _values(series[:, :, panels], places)[order] / widths[panels] ** order
    parts, powers = numbers.array(np.zeros((2, len(panels)))), np.full((2, len(panels)), -(2**40))
    for end in (0, 1):
        if problem.asks[end] == ONE:
            start = 1 - end
            weights, scales = _march(
                edges[start], edges[end], widths, start, problem.asks[start], numbers
            )
            parts[end], powers[end] = (weights[:, panels] * local).sum(axis=0), scales[panels]
    power = powers.max(axis=0)
    return np.array(
        [m * numbers.power_of_two(p - power) for m, p in zip(parts, powers, strict=True)]
    ), power


def _march(
    near: tuple[np.ndarray, np.ndarray],
    far: tuple[np.ndarray, np.ndarray],
    widths: np.ndarray,
    start: int,
    asks: sp.Expr,
    numbers: Arithmetic,
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the two series on each panel, with powers of two, from one end."""
    count = len(widths)
    weights, powers = numbers.array(np.zeros((2, count))), np.zeros(count, dtype=int)
    rows = np.stack([*near[0], *near[1], *far[0], *far[1], widths], axis=1).tolist()
    value, slope, power = (1, 0, 0) if asks == NO_FLUX else (0, 1, 0)
    for panel in range(count)[:: -1 if start else 1]:
        a, b, da, db, far_a, far_b, far_da, far_db, width = rows[panel]
        wronskian, slope = a * db - b * da, slope * width
        first, second = (value * db - slope * b) / wronskian, (slope * a - value * da) / wronskian
        weights[:, panel], powers[panel] = (first, second), power
        value, slope = first * far_a + second * far_b, (first * far_da + second * far_db) / width
        shift = math.frexp(float(value))[1]
        value, slope, power = value * 2.0**-shift, slope * 2.0**-shift, power + shift
    return weights / value, powers - power


def _register(function: type[LaplaceSolution]) -> None:
    def doubles(fixed: tuple, s: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        problem, results = Problem(*fixed), np.full((3, len(x)), np.nan)
        for rate in np.unique(s[s >= 0]):
            with np.errstate(all="ignore"):
                results[:, s == rate] = _solve(
                    problem, rate, x[s == rate], function.order, Arithmetic(None)
                )
        mantissa, power, error = results
        # Scale by powers of two exactly, as far as doubles allow.
        kept = np.clip(np.nan_to_num(power), -900, 900)
        mantissa = mantissa * 2.0**kept
        return mantissa, (power - kept) * math.log(2), error * abs(mantissa)

    def precise(fixed: tuple, context: Any, s: Any, x: Any) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            (mantissa,), (power,), (error,) = _solve(
                Problem(*fixed), s, np.array([x], dtype=object), function.order, Arithmetic(context)
            )
        value = context.ldexp(mantissa, int(power))
        return value, abs(value) * error

    register(function, doubles=doubles, precise=precise)


_register(LaplaceSolution)
_register(LaplaceSlope)
