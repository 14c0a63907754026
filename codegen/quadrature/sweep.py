"""Panels joined into a running integral, from an anchor outward in one direction.

Inside a sweep, panels and nodes are in the order of travel.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import Arithmetic, Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.panels import integrate_panels
from codegen.quadrature.rule import Rule
from codegen.quadrature.tails import Tail, tail


class Sweep:
    """The integral of `f`, given on the whole mesh, over the panels `span` in `direction`.

    `slips` says, for edges of the mesh, how far each may be from the limit or kink that it marks.
    Unless `to_the_end`, it is read only at nodes, and may diverge at its far end.
    """

    def __init__(
        self,
        f: Scaled,
        jacobian: Array,
        mesh: Mesh,
        span: range,
        direction: int,
        slips: dict[int, Any],
        rule: Rule,
        *,
        to_the_end: bool,
    ) -> None:
        self.span, self.direction, self.rule, self.A = span, direction, rule, rule.A
        self.rows = slice(span.start, span.stop)
        self.integrand = Scaled(*(part[self.rows][::direction, ::direction] for part in f))
        self.jacobian = jacobian[self.rows][::direction, ::direction]
        panels = integrate_panels(self.integrand, mesh.graded[self.rows][::direction], rule)
        self.panels, self.panel_exponent = panels, panels.total.exponent.copy()
        self._has_offsets = panels.any_steep

        self.tails: dict[int, Tail] = {}
        for p, side in mesh.open_side.items():
            row, order = self.row(p), side * direction
            if p in span and (to_the_end or order < 0 or row < len(span) - 1):
                values = Scaled(*(part[row, ::order] for part in self.integrand))
                self.tails[p] = tail(values, mesh, p, rule)
                self._include(self.tails[p].remainder, row, first=order < 0)
        for edge, slip in slips.items():
            if slip and 0 <= (row := self._edge_row(edge)) < len(span):
                if row and self.row(edge - (direction < 0)) in map(self.row, self.tails):
                    continue  # a singular point: the integrand moves with it
                self._include(self._slip_error(row, slip), row, first=True)

        self.edges, self.mass, self.kept = _running_sums(panels.total, panels.mass, self.A)
        self.base = self.edges.take(slice(-1))
        if self._has_offsets:
            self.base = scaled.add(self.base, panels.offset, self.A)
        self.log_mass = self.A.log_size(self.mass)
        # Turns a log in a panel's units into a share of all the mass so far.
        self.lift = self.A.floats(self.panel_exponent - self.edges.exponent[1:]) - self.log_mass[1:]

    def row(self, panel: Any) -> Any:
        return panel - self.span.start if self.direction > 0 else self.span.stop - 1 - panel

    def _edge_row(self, edge: int) -> int:
        return edge - self.span.start if self.direction > 0 else self.span.stop - edge

    def _include(self, extra: Scaled, row: int, *, first: bool) -> None:
        """Add to a panel's total, and to the integral within it if the extra comes first."""
        A, panels, at = self.A, self.panels, slice(row, row + 1)
        smallest = panels.offset.exponent[row] if first else panels.total.exponent[row]
        if extra.exponent[0] < smallest - 10 * A.digits and abs(extra.mantissa[0]) < A.inf:
            return
        for target in (panels.total, panels.offset) if first else (panels.total,):
            target.put(at, scaled.add(target.take(at), extra, A), A)
        self._has_offsets |= first
        shrink = np.minimum(A.exp(self.panel_exponent[at] - panels.total.exponent[at]), A.one)
        panels.mass[at] = np.maximum(panels.mass[at] * shrink, abs(panels.total.mantissa[at]))

    def _slip_error(self, row: int, slip: Any) -> Scaled:
        """The error from misplacing the edge before this row: the jump there, times the slip."""
        A, f, sides = self.A, self.integrand, []
        for index in ((slice(row, row + 1), 0), (slice(max(row - 1, 0), row), -1)):
            if (height := f.mantissa[index] / self.jacobian[index]).size:
                sides.append(Scaled(height, f.exponent[index], A.full(1, A.zero)))
        jump = sides[0] if len(sides) == 1 else scaled.add(sides[0], sides[1].negated(), A)
        return Scaled(A.full(1, A.zero), jump.exponent, abs(jump.mantissa) * slip)

    def _signed(self, value: Scaled) -> Scaled:
        return value if self.direction > 0 else value.negated()

    def at_nodes(self) -> Scaled:
        """The integral from the anchor to each node, in the order of the mesh."""
        profile, step = self.panels.profile, self.direction
        factor = np.where(self.panels.steep[:, None], self.A.one, self.rule.rise)
        exponent = profile.exponent if self.panels.any_steep else profile.exponent[:, :1]
        local = Scaled(profile.mantissa * factor, exponent, profile.error * factor)
        value = scaled.add(self.base.take((slice(None), None)), local, self.A)
        return self._signed(Scaled(*(part[::step, ::step] for part in value)))

    def at_edge(self, edge: int, slip: Any) -> Scaled:
        """The integral from the anchor to the edge with this many panels to its left."""
        row = self._edge_row(edge)
        value = self.edges.take(slice(row, row + 1))
        if slip:
            A, last = self.A, (slice(row - 1, row), -1)
            error = abs(self.integrand.mantissa[last]) * slip / self.jacobian[last]
            moved = Scaled(A.full(1, A.zero), self.integrand.exponent[last], error)
            value = scaled.add(value, moved, A)
        return self._signed(value)

    def at_points(self, panels: np.ndarray, rise: Array, slip: Array) -> tuple[Scaled, np.ndarray]:
        """The integral to t = rise - 1 on these panels, at points that may be off by `slip`.

        Also says which points would be more accurate on a shorter panel.
        """
        A, rule, profile = self.A, self.rule, self.panels.profile
        rows, t = self.row(panels), rise - 1
        weights, steep = rule.weights_at(t), self.panels.steep[rows]
        nearest = rows * rule.order + rule.rough_nodes[:-1].searchsorted(A.floats(t))
        mantissa = rule.interpolate(weights, profile.mantissa.take(rows, axis=0))
        exponent, factor = profile.exponent.take(nearest), rise
        error = profile.error.take(nearest) + (2 * A.unit * abs(profile.mantissa).max(axis=1))[rows]
        if steep.any():
            drop = profile.exponent[rows[steep]] - exponent[steep, None]
            exponent[steep] += rule.interpolate(weights[steep], drop)
            exponent_error = self.panels.exponent_error[rows] + A.unit * abs(
                exponent
            ) * steep.astype(int)
            error, factor = error + exponent_error * abs(mantissa), np.where(steep, A.one, rise)
        local = Scaled(mantissa * factor, exponent, error * factor)
        value = scaled.add(self.base.take(rows), local, A)

        allowed = np.logaddexp(np.log(8 * self.panels.noise), A.log_tolerance + 5)
        log_error = A.log_size(value.error)
        poor = log_error > allowed[rows] + A.log_size(value.mantissa)
        if poor.any():  # but not where the error came in from earlier panels
            earlier = np.logaddexp(
                allowed + self.log_mass[:-1], A.log_size(self.edges.error[:-1]) + 1
            )
            poor &= log_error + A.floats(value.exponent - self.edges.exponent[rows]) > earlier[rows]
        if slip.any():
            height = abs(self.integrand.mantissa / self.jacobian).take(nearest)
            level = np.where(steep, exponent, self.integrand.exponent.take(nearest))
            value = scaled.add(value, Scaled(A.full(1, A.zero), level, height * slip), A)
        return self._signed(value), poor


def _running_sums(total: Scaled, mass: Array, A: Arithmetic) -> tuple[Scaled, Array, Array]:
    """The sums and masses up to each edge, and the factor that carries each to the next scale."""
    sums = np.concatenate([A.full((3, 1), A.zero), [total.mantissa, total.error, mass]], axis=1)
    special = None
    if not scaled.all_finite(sums[1] + abs(sums[0]), A):
        finite = A.finite(sums[0]) & A.finite(sums[1])
        special = np.cumsum(np.where(finite, A.zero, sums), axis=1)
        sums = np.where(finite, sums, A.zero)
    empty = (sums[1, 1:] == 0) & (sums[2, 1:] == 0)
    own = total.exponent
    if empty.any():
        own = np.where(empty, own[~empty].min() if not empty.all() else A.zero, own)
    own = np.concatenate([own[:1], own])
    exponent = np.maximum.accumulate(own)
    drop, steps = own - exponent, exponent[:-1] - exponent[1:]
    sums[1] += A.unit * sums[2] * (2 - drop)
    sums *= A.exp(drop)
    kept = A.exp(steps)
    factor, reach = kept, 1
    while reach < len(exponent):  # by doubling, so that rounding grows only with the logarithm
        sums[:, reach:] += sums[:, :-reach] * factor
        factor = factor[reach:] * factor[:-reach]
        reach *= 2
    if special is not None:
        sums = sums + special
        sums[1] = np.where(abs(sums[0]) == A.inf, special[1], sums[1])
        sums[1, sums[0] != sums[0]] = A.inf
    return Scaled(sums[0], exponent, sums[1]), sums[2], kept
