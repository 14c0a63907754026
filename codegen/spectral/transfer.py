"""What each panel does to (u, du/dy), for many rates s.

On a gentle panel the Neumann series is a power series in s, so one set of integrals serves every
rate. On a steep one only the faster solution survives, and its exponent solves Riccati's equation.
"""

from __future__ import annotations

import numpy as np

from codegen.numbers.arithmetic import Array
from codegen.quadrature.rule import Rule
from codegen.spectral.table import Table

RICCATI_ROUNDS = 7  # each gains two digits or more on a steep panel


class Series:
    """Gentle panels, for rates no larger than `unit`.

    `terms` has the axes (panel, result, start, power of s/unit). The starts are (1, 0) and (0, 1).
    The results are u and du/dy at the right edge, and then the integral of u against each of the
    `sources` over the scale density, which is 1 at the left edge.
    """

    def __init__(
        self, table: Table, unit: Array, rule: Rule, sources: tuple[Array, ...] = ()
    ) -> None:
        A, count, self.unit = rule.A, len(table.bend), unit
        rise = np.append(rule.rise, 2 * A.one)

        def integral(values: Array) -> Array:
            means = rule.means(values.reshape(-1, rule.order))
            return means.reshape(*values.shape[:-1], -1) * rise

        scale = A.exp(-integral(table.pull))
        self.scale, scale = scale[:, -1], scale[:, None, :-1]
        conductance = table.stretch[:, None] * scale
        sink, weight = table.sink[:, None] / scale, table.weight[:, None] * unit / scale
        has_sink = bool(table.sink.any())
        # A term has the axes (power, panel, start, node); without a sink, it has a single power.
        term = np.concatenate([A.full((count, 1, len(rise)), A.one), integral(conductance)], 1)[
            None
        ]
        flux = A.full((1, count, 2, 1), A.one) * A.array([0, 1])[:, None]
        weights = integral(A.array(np.eye(rule.order)))[:, -1] if sources else None
        measures = [(source * weights / scale[:, 0])[..., None] for source in sources]
        found: list[Array] = []
        size = abs(term[0, ..., -1])
        for order in range(A.digits + 30):
            inside = term[..., :-1]
            masses = [(inside @ measure)[..., 0] for measure in measures]
            results = np.stack([term[..., -1], flux[..., -1] * self.scale[:, None], *masses], 2)
            found.append(0 * results[0])
            for power, result in enumerate(results, order + 1 - len(results)):
                found[power] = found[power] + result
            if not (abs(term[..., -1]) > A.unit * size / 8).any() and order > 1:
                break
            load = inside * weight
            if has_sink:
                load = np.concatenate([0 * load[:1], load])
                load[:-1] += inside * sink
            flux = integral(load)
            term = integral(flux[..., :-1] * conductance)
        self.terms = np.stack(found, axis=-1)

    def at(self, rates: Array) -> Array:
        """The results for these rates, along the last axis."""
        ratio = rates / self.unit
        powers = [ratio * 0 + 1]
        for _ in range(self.terms.shape[-1] - 1):
            powers.append(powers[-1] * ratio)
        flat = self.terms.reshape(-1, len(powers)) @ np.array(powers)
        return flat.reshape(*self.terms.shape[:-1], -1)


def growing_root(damping: Array, stiffness: Array) -> Array:
    """The root of w² + damping w = stiffness with the greater real part, without cancellation."""
    square = damping * damping + 4 * stiffness
    gap = np.sqrt(square if np.iscomplexobj(square) else abs(square))
    return np.where(
        damping > 0, 2 * stiffness / (gap + abs(damping) + (gap == 0)), (gap - damping) / 2
    )


def steep_matrices(table: Table, rates: np.ndarray, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Matrices with the axes of `Series.at`, and the logarithm of a factor of each."""
    damping, stiffness = table.damping[:, None], table.stiffness(rates)
    exponents = []
    for way in (1, -1):
        w = growing_root(way * damping, stiffness)
        for _ in range(RICCATI_ROUNDS):
            w = growing_root(way * damping, stiffness - way * (w @ rule.derivative))
        exponents.append(way * w)
    growth = 2 * rule.means(exponents[0])[..., -1]
    stretch = table.stretch[:, :1] * np.exp(table.bend[:, None] * (rule.rise[0] * -1 + [0, 2]))
    fast, slow = (w @ rule.ends / stretch[:, None] for w in exponents)
    one = np.ones_like(growth)
    share = np.stack([-slow[..., 0], one], 1) / (fast - slow)[:, None, :, 0]
    turn = np.exp(growth - growth.real)[:, None, None]
    return np.stack([one, fast[..., 1]], 1)[:, :, None] * share[:, None] * turn, growth.real
