"""Panels joined into a running integral, from an anchor outward in one direction.

Inside a sweep, panels and nodes are in the order of travel.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from codegen import scaled
from codegen.arithmetic import Arithmetic, Array
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.panels import integrate_panels
from codegen.quadrature.rule import Rule
from codegen.quadrature.tails import Tail, tail
from codegen.scaled import Scaled

HIDDEN_LAYER = 100  # over this range of the exponent, a boundary layer can slip between nodes


class Sweep:
    """The integral of `f`, given on the whole mesh, over the panels `span` in `direction`."""

    def __init__(
        self, f: Scaled, mesh: Mesh, span: range, direction: int, anchor_error: Any, rule: Rule
    ) -> None:
        self.span, self.direction, self.rule = span, direction, rule
        self.rows = slice(span.start, span.stop)
        A = self.A = rule.A
        f = Scaled(*(part[self.rows][::direction, ::direction] for part in f))
        self.integrand = f
        self.panels = integrate_panels(f, mesh.graded[self.rows][::direction], rule)
        total, offset, mass = self.panels.total, self.panels.offset, self.panels.mass
        self._panel_exponent = total.exponent.copy()

        # Each extra piece counts in a panel's total, and in its offset if it comes first.
        extras: list[tuple[int, bool, Scaled]] = []
        self.tails: dict[int, Tail] = {}
        for p, side in mesh.open_side.items():
            if p in span:
                row, order = self.row(p), side * direction
                values = Scaled(*(part[row, ::order] for part in f))
                octaves = abs(mesh.right[p] - mesh.left[p])
                self.tails[p] = tail(values, octaves, mesh.ray[p] in mesh.final, rule)
                extras.append((row, order < 0, self.tails[p].remainder))
        if anchor_error is not None:
            slip = abs(f.mantissa[0, :1]) * anchor_error
            extras.append((0, True, Scaled(A.full(1, A.zero), f.exponent[0, :1], slip)))
        for row, first, extra in extras:
            at = slice(row, row + 1)
            if extra.exponent[0] < min(total.exponent[row], offset.exponent[row]) - 10 * A.digits:
                continue
            for target in (total, offset) if first else (total,):
                target.put(at, scaled.add(target.take(at), extra, A), A)
            shrink = A.exp(self._panel_exponent[at] - total.exponent[at])
            mass[at] = np.maximum(mass[at] * np.minimum(shrink, A.one), abs(total.mantissa[at]))

        self.edges, self._mass, self._kept = _running_sums(total, mass, A)
        self.base = self.edges.take(slice(-1))
        if self.panels.steep.any() or extras:
            self.base = scaled.add(self.base, offset, A)
        self._log_mass = A.log_size(self._mass)
        # Turns a log in a panel's units into a share of all the mass so far.
        self._lift = A.floats(self._panel_exponent - self.edges.exponent[1:]) - self._log_mass[1:]

    def row(self, panel: Any) -> Any:
        return panel - self.span.start if self.direction > 0 else self.span.stop - 1 - panel

    def at_nodes(self) -> Scaled:
        """The integral from the anchor to each node, in the order of the mesh."""
        profile, step = self.panels.profile, self.direction
        factor = np.where(self.panels.steep[:, None], self.A.one, self.rule.rise)
        exponent = profile.exponent if self.panels.steep.any() else profile.exponent[:, :1]
        local = Scaled(profile.mantissa * factor, exponent, profile.error * factor)
        value = scaled.add(self.base.take((slice(None), None)), local, self.A)
        value = Scaled(*(part[::step, ::step] for part in value))
        return value if step > 0 else value.negated()

    def at_edge(self, edge: int) -> Scaled:
        """The integral from the anchor to the edge with this many panels to its left."""
        row = edge - self.span.start if self.direction > 0 else self.span.stop - edge
        value = self.edges.take(slice(row, row + 1))
        return value if self.direction > 0 else value.negated()

    def at_points(self, panels: np.ndarray, rise: Array, slip: Array) -> tuple[Scaled, np.ndarray]:
        """The integral to t = rise - 1 on these panels, where t is uncertain by `slip`.

        Also says which points would be more accurate on a shorter panel.
        """
        A, rule, profile = self.A, self.rule, self.panels.profile
        rows, t = self.row(panels), rise - 1
        weights, steep = rule.weights_at(t), self.panels.steep[rows]
        nearest = (rows, np.minimum(np.searchsorted(rule.rough_nodes, A.floats(t)), rule.order - 1))
        mantissa = rule.interpolate(weights, profile.mantissa.take(rows, axis=0))
        exponent, factor = profile.exponent[nearest], rise
        error = profile.error[nearest] + (2 * A.unit * abs(profile.mantissa).max(axis=1))[rows]
        if steep.any():
            drop = profile.exponent[rows[steep]] - exponent[steep, None]
            exponent[steep] += rule.interpolate(weights[steep], drop)
            wobble = self.panels.wobble[rows] + A.unit * abs(exponent) * steep.astype(int)
            error = error + wobble * abs(mantissa)
            factor = np.where(steep, A.one, rise)
        error = error * factor
        if slip.any():
            f = self.integrand
            scale = np.where(steep, A.one, A.exp(f.exponent[nearest] - exponent))
            error = error + slip * abs(f.mantissa[nearest]) * scale
        value = scaled.add(self.base.take(rows), Scaled(mantissa * factor, exponent, error), A)

        allowed = np.logaddexp(np.log(8 * self.panels.noise), A.log_tolerance + 5)[rows]
        log_error = A.log_size(value.error)
        coarse = log_error > allowed + A.log_size(value.mantissa)
        if coarse.any() and not slip.any():  # not where the error came in from earlier panels
            earlier = np.logaddexp(
                allowed + self._log_mass[rows], A.log_size(self.edges.error)[rows] + 1
            )
            coarse &= log_error + A.floats(value.exponent - self.edges.exponent[rows]) > earlier
        return value if self.direction > 0 else value.negated(), coarse & (not slip.any())

    def log_size(self) -> np.ndarray:
        """The log of the mass up to the far edge of each panel, in the order of the mesh."""
        return (self._log_mass + self.A.floats(self.edges.exponent))[1:][:: self.direction]

    def assess(self, inside: np.ndarray, at_end: np.ndarray, at_nodes: bool) -> Assessment:
        """What each panel costs the final result.

        `inside` and `at_end` are, for each panel of the mesh, the logs of the weights that the
        result gives to relative errors of this integral within the panel and at its far edge.
        """
        step, panels = self.direction, self.panels
        inside, at_end = inside[self.rows][::step], at_end[self.rows][::step].copy()
        # What one panel hands on matters in the next, unless it has faded by the first node.
        entry = inside[1:]
        if at_nodes and panels.steep.any():
            climb = self.A.floats(panels.profile.exponent[:, 0] - panels.offset.exponent)
            entry = entry - np.where(panels.steep, np.maximum(climb, 0), 0)[1:]
        at_end[:-1] = np.fmax(at_end[:-1], entry)
        kept = self.A.log_size(self._kept) + self._log_mass[:-1] - self._log_mass[1:]
        kept = np.where(kept < 0, kept, 0.0)  # NaN, where there is no mass yet, passes all on
        weight, onward = at_end.tolist(), kept.tolist()
        for row in range(len(weight) - 2, -1, -1):
            weight[row] = max(weight[row], weight[row + 1] + onward[row + 1])
        weights = np.array(weight)

        own = self.A.log_size(panels.mass) + self._lift
        # Early in a panel the integral may be much smaller than at its end.
        early = np.where(panels.steep, own, own - np.minimum(panels.spread, 50))
        reach = np.fmax(weights, inside - np.logaddexp(kept, early))
        defect = panels.log_defect + self._lift
        cost = np.fmax(
            defect + reach, panels.log_wobble + self._lift + (weights if at_nodes else reach)
        )
        if at_nodes and (panels.spread > HIDDEN_LAYER).any():
            cost = np.fmax(cost, inside + self._hidden_layers())
        share = np.where(np.isnan(own), 0.0, own) + np.fmax(weights, inside)
        return Assessment(cost[::step], (defect - own)[::step], share[::step], weights[::step])

    def _hidden_layers(self) -> np.ndarray:
        """The log of the relative size of a transient that is over before the first node."""
        A, base, offset, profile = self.A, self.base, self.panels.offset, self.panels.profile
        log_base = A.log_size(base.mantissa)
        at_start = (
            log_base - A.log_size(offset.mantissa) + A.floats(base.exponent - offset.exponent)
        )
        at_node = at_start - A.floats(profile.exponent[:, 0] - offset.exponent)
        rising = profile.exponent[:, -1] > profile.exponent[:, 0]
        size = np.where(rising, np.where(at_node < 0, at_start, -np.inf), -at_start)
        real = self.panels.steep & (self.panels.spread > HIDDEN_LAYER)
        carried = self.edges.take(slice(-1))
        real &= (abs(base.mantissa) > 4 * base.error) & ~(4 * carried.error > self._mass[:-1])
        return np.where(real, size, -np.inf)

    def tail_cost(self, p: int, assessment: Assessment, inside: np.ndarray) -> tuple[float, float]:
        """The logs of what the remainder at the open panel p, and that panel's noise, cost."""
        remainder, decays = self.tails[p]
        row, local = self.row(p), p - self.span.start
        weight = max(assessment.weight[local], inside[p])
        noise = assessment.share[local] + np.log(self.panels.noise[row])
        if not decays:
            return np.inf, np.inf
        gap = float(remainder.exponent[0] - self._panel_exponent[row])
        return weight + self.A.log_size(remainder.error)[0] + gap + self._lift[row], noise


class Assessment:
    """Logs for each panel of a sweep, in the order of the mesh."""

    __slots__ = ("cost", "severity", "share", "weight")

    def __init__(self, cost: Array, severity: Array, share: Array, weight: Array) -> None:
        self.cost = cost  # of the error that splitting would remove, in the final result
        self.severity = severity  # of that error, relative to the panel
        self.share = share  # of the final result that depends on the integrand here
        self.weight = weight  # of relative errors at the far edge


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
