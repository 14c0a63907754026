"""What an error at each place of a nest costs its result, from the nodes of the survey.

All figures are logs, in doubles. Places are depths, as `Breakpoints` defines them. These figures
only direct the effort: the error of the result is found from the series themselves.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES
from codegen.quadrature.layout import OUTERMOST
from codegen.taylor.panels import Stretch
from codegen.taylor.survey import Survey

# Past the survey a tail is continued as a power law, to these multiples of its last depth.
FURTHER = 1.06 ** np.arange(1, 260)
RELIABLE = 1e-3  # the relative error of a node from which a tail may be continued
# A tail is cut this far below the tolerance, for the error of interpolating between nodes.
CUT_SHARE, CUT_MARGIN = 1.04, 20.0
LOG_LINEAR = -14.0  # the relative error of an inner integral up to which first order holds
LOG_NOTHING = -1e200  # for the log of 0, so that differences stay defined


class Importance:
    """`limits` are (gap, depth); one at a breakpoint is at an infinite depth of its last gap."""

    def __init__(
        self,
        survey: Survey,
        is_open: list[bool],
        limits: list[tuple[int, float]],
        log_tolerance: float,
    ) -> None:
        self._layout, self._is_open, self._log_tolerance = survey.layout, is_open, log_tolerance
        self._tabulate(survey)
        self._masses = {level: self._mass(level) for level in self._densities}
        outermost = np.full(len(self._depths), -np.inf)
        beside, self.log_masses = list[int](), list[float]()
        for gap, depth in limits:
            first, stop = self._starts[gap : gap + 2]
            right = first + int(np.searchsorted(self._depths[first:stop], depth))
            pair = [max(right - 1, first), min(right, stop - 1)]
            outermost[pair], beside = 0.0, [*beside, *pair * math.isfinite(depth)]
            self.log_masses.append(self._masses[OUTERMOST][pair].max())
        self._weigh(outermost)
        self._share[beside] = 0.0
        self._drop = np.log1p(-np.clip(self._share, LOG_NOTHING, 0))

    def _tabulate(self, survey: Survey) -> None:
        """The log of each integrand for each unit of depth, gap after gap."""
        mesh, (points, jacobian) = survey.mesh, survey.mesh.nodes(survey.rule)
        offsets, units = points.offset.mantissa, mesh.unit[:, None]
        all_depths = np.sign(units) * np.log(offsets / units)
        per_depth = np.log(abs(offsets / jacobian.mantissa))
        logs = np.array([scaled.log_magnitude(f, DOUBLES) for f in survey.integrands.values()])
        logs = np.where(logs < np.inf, logs + per_depth, -np.inf)
        sure = np.array([f.error < RELIABLE * abs(f.mantissa) for f in survey.integrands.values()])
        depths, densities = [], []
        for gap in range(len(self._is_open) - 1):
            rows = mesh.ray // 2 == gap
            depth = all_depths[rows].ravel()
            density, is_sure = (table[:, rows].reshape(len(logs), -1) for table in (logs, sure))
            parts = [(depth, density)]
            for way in (-1, 1):
                if self._is_open[gap + (way > 0)]:
                    further, values = _continued(
                        way * depth[::way], density[:, ::way], is_sure[:, ::way]
                    )
                    parts.insert(len(parts) * (way > 0), (way * further[::way], values[:, ::way]))
            depths.append(np.concatenate([part[0] for part in parts]))
            densities.append(np.hstack([part[1] for part in parts]))
        self._starts = np.cumsum([0, *map(len, depths)]).tolist()
        self._depths = np.concatenate(depths)
        self._widths = np.log(np.concatenate([abs(np.gradient(depth)) for depth in depths]))
        table = np.maximum(np.hstack(densities), LOG_NOTHING)
        self._densities = dict(zip(survey.integrands, table, strict=True))

    def _sweeps(self, level: Node) -> Iterator[np.ndarray]:
        """The nodes of a level on each side of its anchor, in the order of travel."""
        low, middle, high = (self._starts[i] for i in self._layout.needed[level])
        yield np.arange(low, middle)[::-1]
        yield np.arange(middle, high)

    def _mass(self, level: Node) -> np.ndarray:
        """The running integral of the size of the integrand."""
        mass = np.full(len(self._depths), LOG_NOTHING)
        for nodes in self._sweeps(level):
            mass[nodes] = np.logaddexp.accumulate((self._densities[level] + self._widths)[nodes])
        return mass

    def _weigh(self, outermost: np.ndarray) -> None:
        """Pass from the outside in the weight that the result gives to a relative error."""
        weights, self._exponents = {OUTERMOST: outermost}, set[Node]()
        self._share = np.full(len(outermost), -np.inf)
        self._gains: dict[Node, np.ndarray] = {}  # of an absolute error
        for level, marks in reversed(self._layout.levels.items()):
            gain = self._gains[level] = np.full(len(outermost), -np.inf)
            for nodes in self._sweeps(level):
                own = (weights[level] - self._masses[level])[nodes]
                gain[nodes] = np.maximum.accumulate(own[::-1])[::-1]
            share = gain + self._densities[level] + np.maximum(self._widths, 0)
            self._share = np.maximum(self._share, share)
            for inner, in_exponent in marks.inner.items():
                weight = share + (np.maximum(self._masses[inner], 0) if in_exponent else 0)
                weights[inner] = np.maximum(weights.get(inner, -np.inf), weight)
                if in_exponent:
                    self._exponents.add(inner)

    def cuts(self, gap: int) -> tuple[float, float]:
        """The depths beyond which the open ends of a gap do not matter."""
        nodes = slice(*self._starts[gap : gap + 2])
        depths, drop = self._depths[nodes], self._drop[nodes]
        last = math.log1p(CUT_MARGIN - CUT_SHARE * self._log_tolerance)
        cuts = []
        for way in (-1, 1):
            depth, fall = way * depths[::way], drop[::way]
            matters = np.flatnonzero(fall <= max(last, fall.min()))[-1]
            pair = slice(matters, matters + 2)
            cut = float(np.interp(last, fall[pair], depth[pair]))
            cut = cut if fall[matters] <= last else max(cut, 0.0) + 1
            cuts.append(way * (cut if self._is_open[gap + (way > 0)] else math.inf))
        return cuts[0], cuts[1]

    def _around(self, gap: int, panel: Stretch) -> tuple[slice, list[float]]:
        """The nodes on a panel and the next on each side, and the depths of its edges."""
        first, stop = self._starts[gap : gap + 2]
        edges = [panel.depth(panel.left), panel.depth(panel.right)]
        low, high = first + self._depths[first:stop].searchsorted(edges)
        return slice(max(low - 1, first), min(high + 1, stop)), edges

    def log_share(self, gap: int, panel: Stretch) -> float:
        """The largest share of the result that rests on any integrand on this panel."""
        nodes, edges = self._around(gap, panel)
        drop = self._drop[nodes]
        at_edges = np.interp(edges, self._depths[nodes], drop)
        return -math.expm1(min(at_edges.min(), drop[1:-1].min(initial=np.inf)))

    def log_allowed(self, level: Node, gap: int, panel: Stretch) -> float:
        """The absolute error that a level may make on this panel."""
        nodes, edges = self._around(gap, panel)
        allowed = self._log_tolerance - self._gains[level][nodes].max()
        if level is OUTERMOST:
            return float(allowed)
        least = np.interp(edges, self._depths[nodes], self._masses[level][nodes]).min()
        return float(min(allowed, LOG_LINEAR + (0 if level in self._exponents else least)))

    def e_folds(self, without: Iterable[tuple[int, int]] = ()) -> float:
        """How far the integrands rise and fall where they matter, but on these sides of gaps."""
        matters = self._share > self._log_tolerance
        for gap, side in without:
            nodes = slice(*self._starts[gap : gap + 2])
            matters[nodes] &= side * self._depths[nodes] < 0
        matters = matters[1:] & matters[:-1] & (np.diff(self._depths) > 0)
        table = np.array([*self._densities.values()])
        used = np.array([gain > -np.inf for gain in self._gains.values()][::-1])
        used &= table > LOG_NOTHING
        changes = np.where(used[:, 1:] & used[:, :-1], abs(np.diff(table)), 0).max(axis=0)
        return float(changes[matters].sum())


def _continued(
    depth: np.ndarray, density: np.ndarray, is_sure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Further rising depths, and each row of densities there, along its last sure slope."""
    further = depth[-1] + max(depth[-1], 1.0) * (FURTHER - 1)
    values = np.full((len(density), len(further)), -np.inf)
    for row, (own, sure) in enumerate(zip(density, is_sure, strict=True)):
        if len(nodes := np.flatnonzero(sure & np.isfinite(own))) > 1:
            last = nodes[-1]
            earlier = nodes[depth[nodes] <= depth[last] - max(abs(depth[last]) / 2, 1)]
            first = earlier[-1] if len(earlier) else nodes[0]
            slope = (own[last] - own[first]) / (depth[last] - depth[first])
            is_noise = own[last] < own[-1] or not np.isfinite(own[last:]).all()
            start = last if is_noise else -1
            values[row] = own[start] + slope * (further - depth[start])
    return further, values
