"""One solution carried across the panels, away from the end whose condition it meets.

In that direction it is the solution that grows, so errors fade. Only the ratio of slope to value
is passed on. Sizes are summed afterwards from the point where u = 1, so that a remote panel with
a vast exponent costs no digits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.bases import Bases
from codegen.quadrature.rule import Rule

SURE = 0.01  # a relative error of the ratio of slope to value that cannot change a sign


class March:
    """Panels are in the order of travel. `widths` is dy/dt at the two edges of each.

    The state at an edge is (u, du/dt) over the sum of their sizes. Its `doubt` bounds the cross
    product with the true state, which is all that an error in the ratio depends on.
    """

    def __init__(
        self, bases: Bases, widths: Array, first: tuple[Any, Any], doubt: Any, rule: Rule
    ) -> None:
        self.bases, self.rule, self.A = bases, rule, rule.A
        A = rule.A
        fades = A.exp(np.minimum(bases.last_exponent[:, 1] - bases.last_exponent[:, 0], A.zero))
        stretches = np.append(widths[1:, 0] / widths[:-1, 1], A.one)
        rows = zip(*bases[3:10], fades, stretches, strict=True)
        size = abs(first[0]) + abs(first[1])
        u, slope = first[0] / size, first[1] / size
        doubt = doubt * abs(u * slope)
        table = []
        for (c, d), (p, q), (f, g), (r, s), exponents, slips, error, fade, stretch in rows:
            wronskian = c * q - d * p
            a, b = (u * q - slope * d) / wronskian, (slope * c - u * p) / wronskian
            size_a = (abs(u * q) + abs(slope * d)) / abs(wronskian)
            size_b = (abs(u * p) + abs(slope * c)) / abs(wronskian)
            exponent, slip = exponents[0], slips[0]
            if size_a == 0:  # with no sink, a flat solution stays flat
                exponent, slip, fade = exponents[1], slips[1], A.one
            r, s, late = r * stretch, s * stretch, (error + 2 * (slips[0] + slips[1])) * fade
            new_u, new_slope = a * f + b * g * fade, a * r + b * s * fade
            size = abs(new_u) + abs(new_slope)
            error_u = size_a * abs(f) * error + size_b * abs(g) * late
            error_slope = size_a * abs(r) * error + size_b * abs(s) * late
            # The doubt is put in the smaller part of the state.
            lean_u, lean_slope = (
                (0 * u, doubt / u) if abs(u) > abs(slope) else (doubt / slope, 0 * u)
            )
            doubt_a = abs((lean_u * q - lean_slope * d) / wronskian)
            doubt_b = abs((lean_slope * c - lean_u * p) / wronskian)
            carried = doubt_a * (abs(f) + abs(r)) + doubt_b * (abs(g) + abs(s)) * fade
            size_error = (max(error_u, error_slope) + carried) / size + 2 * slip
            kept = abs((f * s - g * r) / wronskian) * fade / size / size
            errors = (size_a * error + doubt_a, size_b * error + doubt_b)
            entered = (u, slope, doubt)
            u, slope = new_u / size, new_slope / size
            fresh = (error_u * abs(slope) + error_slope * abs(u)) / size + A.tiny
            doubt = min(doubt * kept + fresh, A.one)
            table.append((a, b, *errors, exponent, size, size_error, kept, *entered))
        columns = np.array(table, dtype=A.dtype).T
        self.weights, self.weight_errors = columns[:2].T, columns[2:4].T
        self.log_growth, self.growth_error = columns[4] + A.log(columns[5]), columns[6]
        self.kept = columns[7]  # the share of the doubt that survives each panel
        self.states = np.column_stack([columns[8:], np.array([u, slope, doubt], dtype=A.dtype)])

    def log_costs(self, first_needed: int) -> tuple[np.ndarray, float]:
        """The relative error left where it is needed by each panel's defect, and by the start."""
        A = self.A
        log_size = A.log_size(self.states[0] * self.states[1])
        # The error at each earlier edge, per unit of doubt there. Doubt never exceeds 1.
        kept = np.nan_to_num(A.log_size(self.kept[:first_needed]), nan=0.0, neginf=-1e3)
        gain = np.append(np.cumsum(kept[::-1])[::-1], 0.0)
        gain -= max(log_size[first_needed], float(np.log(np.finfo(float).tiny)))
        ceiling = np.minimum.accumulate(gain[::-1])[::-1]
        weight = np.zeros(len(self.kept))
        unresolved = self.bases.log_defect[:first_needed] == 0
        through = np.where(unresolved, 0.0, log_size[1 : first_needed + 1]) + gain[1:]
        weight[:first_needed] = np.fmin(np.fmin(through, ceiling[1:]), 0.0)
        start = min(float(A.log_size(self.states[2, :1])[0]) + gain[0], ceiling[0])
        return self.bases.log_defect + weight, start

    def sizes(self, origin: int) -> Scaled:
        """The size of the state at each edge, relative to that at the edge `origin`."""
        A = self.A

        def outward(values: Array, sign: int) -> Array:
            before = np.cumsum(values[:origin][::-1])[::-1]
            return np.concatenate([sign * before, [A.zero], np.cumsum(values[origin:])])

        exponent = outward(self.log_growth, -1)
        error = outward(self.growth_error, 1) + 2 * A.unit * abs(exponent)
        return Scaled(A.full(1, A.one), exponent, error).spread(exponent.shape, A)

    def within(self, panels: np.ndarray, rise: Array, order: int) -> Scaled:
        """u, or du/dt, at t = rise - 1 on these panels, in units of the state that entered each."""
        A, rule, bases = self.A, self.rule, self.bases
        at = rule.weights_at(rise - 1)
        parts = []
        for j in (0, 1):
            exponent = rise * rule.interpolate(at, bases.growth[panels, j])
            table = (bases.slope if order else bases.mean)[panels, j]
            factor, size = rule.interpolate(at, table), abs(table).max(axis=1)
            if not order:
                start = bases.start[panels, j]
                factor, size = start + rise * factor, start + rise * size
            value = self.weights[panels, j] * factor
            error = self.weight_errors[panels, j] * abs(factor)
            error += abs(self.weights[panels, j]) * size * 2 * A.unit
            error += abs(value) * rise * bases.exponent_error[panels, j]
            parts.append(Scaled(value, exponent, error))
        return scaled.add(parts[0], parts[1], A)

    def zeros(self) -> int:
        """How often u changes sign, where that is sure. No resolved panel holds two changes."""
        u, slope, doubt = map(self.A.floats, self.states)
        is_sure = (doubt < SURE * abs(u * slope) + SURE**4)[:-1] & (self.bases.log_defect < -5)
        return int(((u[:-1] * u[1:] < 0) & is_sure).sum())
