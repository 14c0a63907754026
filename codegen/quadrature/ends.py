"""The variable limits of the outermost integral, read off a finished mesh."""

from __future__ import annotations

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.scaled import Scaled
from codegen.quadrature.layout import OUTERMOST, Layout
from codegen.quadrature.mesh import Mesh
from codegen.quadrature.sweep import Sweep


class Ends:
    """The limits, sorted into those at breakpoints and those inside panels."""

    def __init__(self, limits: Scaled, mesh: Mesh, layout: Layout) -> None:
        self.limits, self.mesh, self.layout = limits, mesh, layout
        self.anchor = layout.needed[OUTERMOST][1]
        y = limits.mantissa
        nearest = mesh.breakpoints.searchsorted(y)
        on_breakpoint = mesh.breakpoints[nearest] == y
        self.breakpoints = set(nearest[on_breakpoint].tolist()) - {self.anchor}
        self.inside = (~on_breakpoint).nonzero()[0]
        self.panels, self.beyond = self.inside, np.zeros(0, dtype=bool)
        if self.inside.size:
            self.panels, self.rise, self.fall = mesh.locate(y[self.inside])
            # Between an open end and the last panel, which must then go deeper.
            self.beyond = np.minimum(self.rise, self.fall) < -1000 * mesh.A.unit

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Logs of 1 for the panels with a limit inside, and for those with one at the far edge."""
        inside, at_edge = np.full((2, len(self.mesh.panels)), -np.inf)
        inside[self.panels] = 0
        for i in self.breakpoints:
            at_edge[self.mesh.edge_at[i] - (i > self.anchor)] = 0
        return inside, at_edge

    def read(self, sweeps: list[Sweep]) -> tuple[Scaled, np.ndarray]:
        """The integral to each limit, and the panels that are too long to give it accurately."""
        mesh, A, (y, _, errors) = self.mesh, self.mesh.A, self.limits
        value, coarse = scaled.filled(y.shape, A.zero, A), np.zeros(len(mesh.panels), dtype=bool)
        for sweep in sweeps:
            for i in self.breakpoints:
                if (i - self.anchor) * sweep.direction > 0:
                    here = y == mesh.breakpoints[i]
                    slip = self.layout.slip(mesh.breakpoints[i], errors[here].max())
                    value.put(here, sweep.at_edge(mesh.edge_at[i], slip), A)
            mine = ((self.panels >= sweep.span.start) & (self.panels < sweep.span.stop)).nonzero()[
                0
            ]
            if mine.size:
                where, panels = self.inside[mine], self.panels[mine]
                along = (self.rise if sweep.direction > 0 else self.fall)[mine]
                inside, poor = sweep.at_points(panels, along, errors[where])
                inside.error[self.beyond[mine]] = A.inf
                value.put(where, inside, A)
                coarse[panels[poor]] = True
        return value, coarse
