"""What the errors of one sweep cost the final result. All figures are logs, in doubles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from codegen.numbers.scaled import Scaled

if TYPE_CHECKING:
    from codegen.quadrature.sweep import Sweep

HIDDEN_LAYER = 100  # over this range of the exponent, a boundary layer can slip between nodes


class Costs:
    """Arrays have an entry for each panel of the sweep, in the order of the mesh.

    `inside` and `at_edge` are, for each panel of the mesh, the weights that the result gives to
    a relative error of this integral within the panel and at its far edge. An inner integral is
    read only at nodes, and has no `at_edge`. `parts` are its integrand and those just inside it.
    """

    def __init__(
        self, sweep: Sweep, inside: np.ndarray, at_edge: np.ndarray | None, parts: list[Scaled]
    ) -> None:
        self.sweep, self.parts = sweep, parts
        A, step, panels = sweep.A, sweep.direction, sweep.panels
        self.inside = inside[sweep.rows]
        inside = self.inside[::step]
        kept = A.log_size(sweep.kept) + sweep.log_mass[:-1] - sweep.log_mass[1:]
        kept = np.fmin(kept, 0.0)  # NaN, where there is no mass yet, passes everything on
        weight = self._edge_weights(inside, at_edge, kept)

        own = A.log_size(panels.mass) + sweep.lift
        # Early in a panel the integral may be much smaller than at its end.
        early = np.where(panels.steep, own, own - np.minimum(panels.spread, 50))
        reach = np.fmax(weight, inside - np.logaddexp(kept, early))
        defect = panels.log_defect + sweep.lift
        cost = defect + reach
        if panels.any_steep:
            exponent_error = panels.log_exponent_error + sweep.lift
            cost = np.fmax(cost, exponent_error + (weight if at_edge is None else reach))
            if at_edge is None:
                cost = np.fmax(cost, inside + self._hidden_layers())
        self.of_defect = cost[::step]  # of the error that splitting the panel would remove
        self._severity = (defect - own)[::step]
        self._weight = np.fmax(weight, inside)[::step]
        self.share = np.fmin(own, 0.0)[::step] + self._weight  # that rests on the integrand here

    def _edge_weights(
        self, inside: np.ndarray, at_edge: np.ndarray | None, kept: np.ndarray
    ) -> np.ndarray:
        """The weight of a relative error at each far edge, from every panel that inherits it."""
        sweep, panels = self.sweep, self.sweep.panels
        if at_edge is None and panels.any_steep:  # it may have faded by the first node
            climb = sweep.A.floats(panels.profile.exponent[:, 0] - panels.offset.exponent)
            inside = inside - np.maximum(climb, 0)
        entry, onward = inside.tolist(), kept.tolist()
        weight = [-np.inf] * len(entry)
        if at_edge is not None:
            weight = at_edge[sweep.rows][:: sweep.direction].tolist()
        for row in range(len(weight) - 1, 0, -1):
            weight[row - 1] = max(weight[row - 1], entry[row], weight[row] + onward[row])
        return np.array(weight)

    def _hidden_layers(self) -> np.ndarray:
        """The relative size of a transient that is over before the first node."""
        sweep, panels = self.sweep, self.sweep.panels
        A, base, offset, exponent = sweep.A, sweep.base, panels.offset, panels.profile.exponent
        real = panels.steep & (panels.spread > HIDDEN_LAYER) & (10 * panels.exponent_error < 1)
        real &= (abs(base.mantissa) > 4 * base.error) & (4 * sweep.edges.error <= sweep.mass)[:-1]
        if not real.any():
            return np.full(len(real), -np.inf)
        ratio = A.log_size(base.mantissa / offset.mantissa)
        at_start = ratio + A.floats(base.exponent - offset.exponent)
        gone = at_start < A.floats(exponent[:, 0] - offset.exponent)
        rising = exponent[:, -1] > exponent[:, 0]
        return np.where(real & (gone | ~rising), np.where(rising, at_start, -at_start), -np.inf)

    def look_ahead(self, fraction: float) -> None:
        """In a first pass with this fraction of the digits, heed the panels that all will need."""
        faint = np.isfinite(self.share) & (self.share < 0)
        self.of_defect = self.of_defect - np.where(faint, self.share * (1 - fraction), 0)

    def pieces(self, tolerance: float) -> np.ndarray:
        mild = (self._severity < 0.55 * tolerance) & (self._severity > -np.inf)
        return np.where(self.of_defect > tolerance, np.where(mild, 2, 4), 1)

    def of_remainder(self, p: int, *, whole: bool = False) -> float:
        """The cost of the error in what lies beyond the open panel p, or of the whole of it."""
        sweep = self.sweep
        tail, row = sweep.tails[p], sweep.row(p)
        if not tail.decay:
            return np.inf
        gap = float(tail.remainder.exponent[0] - sweep.panel_exponent[row])
        value, _, error = tail.remainder
        size = sweep.A.log_size(error + abs(value) if whole else error)[0] + gap + sweep.lift[row]
        return float(self._weight[p - sweep.span.start] + size)

    def of_noise(self, p: int) -> float:
        sweep = self.sweep
        return float(self.share[p - sweep.span.start] + np.log(sweep.panels.noise[sweep.row(p)]))

    @property
    def surely_grows(self) -> bool:
        """Whether a tail fails to decay, and no unresolved inner integral could be the cause."""
        sweep = self.sweep
        return any(
            not tail.decay and (len(self.parts) == 1 or sweep.panels.noise[sweep.row(p)] < 1e-3)
            for p, tail in sweep.tails.items()
        )

    @property
    def has_unknown_tail(self) -> bool:
        """Whether a tail neither decays nor is known to diverge."""
        tails = self.sweep.tails.values()
        return any(not tail.decay and tail.remainder.mantissa[0] == 0 for tail in tails)

    def is_endless(self, tolerance: float) -> bool:
        """Whether a tail decays so slowly that no precision would settle it."""
        tails = self.sweep.tails.items()
        return any(
            t.at_limit and t.decay and self.of_remainder(p) > tolerance / 4 for p, t in tails
        )
