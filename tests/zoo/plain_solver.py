"""Exit quantities in doubles, by a method that shares no code with Sojourn.

With S′ the scale density and m the speed density, L u = k u is the pair u′ = S′ v, v′ = k m u.
It is integrated from each end over Gauss-Legendre panels, and the two solutions make the Green's
function (Borodin and Salminen, Handbook of Brownian Motion, chapter II). No term is subtracted, so
small values keep their digits. It is good to about 1e-9 while the potential spans less than 600.
"""

from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from tests.zoo.case import x

NODES, WEIGHTS = legendre.leggauss(16)
_TO_SERIES = np.linalg.inv(legendre.legvander(NODES, 15))
PRIMITIVE = legendre.legval(NODES, legendre.legint(_TO_SERIES, lbnd=-1)).T  # from the panel's start
FOLDS_A_PANEL = 2.0  # of any solution; 16 nodes then integrate to rounding
NEGLIGIBLE_FOLDS = 40.0  # an end that is not reached is cut where the speed has fallen by this
SMALLEST_GAP = 1e-40  # of the start's distance, at which a singular end is cut


class PlainSolver:
    """The solutions of L u - rate u = -source for a Case, at its start."""

    def __init__(self, case, rate=0):
        self.case = case = case.with_numbers()
        self._parts = sp.Tuple(case.drift, case.noise**2 / 2, sp.sympify(rate))
        stretches = [self._stretch(side) for side in ("lower", "upper")]
        # Panels run outwards from the start, so the lower ones are turned round.
        below, above = (np.array(stretch) for stretch in stretches)
        panels = np.concatenate([below[::-1, :, ::-1], above])
        self.points, halves, drift, self.diffusivity, rate = panels.transpose(1, 0, 2)
        self._half, self._first_above = np.abs(halves[:, :1]), len(below)
        pull = drift / self.diffusivity
        potential = self._from_lower(pull) - self._total(pull, slice(len(below)))
        self.scale, self.speed = np.exp(-potential), np.exp(potential) / self.diffusivity
        self._rising = self._solution(rate, "lower", slice(None))
        self._falling = self._solution(rate, "upper", slice(None, None, -1))
        (u, v), (w, z) = self._at_start(self._rising), self._at_start(self._falling)
        self._wronskian = u * z + v * w

    def mean_time(self):
        return self.mean_cost(1)

    def mean_cost(self, rate):
        return self._solve_at_start(sp.lambdify(x, sp.sympify(rate))(self.points))

    def second_moment(self):
        return self._solve_at_start(2 * self._solve(1.0))

    def leaving(self, side):
        """The chance of leaving by this end. With a rate, it is the Laplace transform there."""
        if not self.case.absorbs(side):
            return 0.0
        solution = self._rising if side == "upper" else self._falling
        return self._at_start(solution)[0] / self._wronskian

    def conditional_mean_time(self, side):
        solution = self._rising if side == "upper" else self._falling
        return self._solve_at_start(solution[0]) / self._at_start(solution)[0]

    def mean_local_time(self):
        """At the case's level, which is on the edge of a panel."""
        level = int(np.sum(self.points[:, 0] < float(self.case.level)))
        first, last = sorted((level, self._first_above))
        speed = self.speed[level] @ legendre.legval(-1, _TO_SERIES)
        return self._rising[1][first, 0] * self._falling[1][last, 0] * speed / self._wronskian

    def _stretch(self, side):
        """Panels from the start to one end: points, half-width, drift, diffusivity and rate."""
        case, end = self.case, getattr(self.case, side)
        sign = 1 if side == "upper" else -1
        # Distances from a singular end are exact, however close to it they come.
        origin = end if side in case.singular else case.start
        parts = sp.lambdify(x, self._parts.xreplace({x: origin + x}), "numpy")
        marks = [
            mark for mark in {case.level, *case.kinks} if 0 < sign * (mark - case.start) < sp.oo
        ]
        marks = sorted((m for m in marks if sign * (end - m) > 0), key=lambda m: sign * m)
        stops = [float(mark - origin) for mark in (case.start, *marks, end)]
        if side in case.singular:
            stops[-1] = stops[0] * SMALLEST_GAP
        panels, width = [], abs(float(case.level - case.start))
        potential, heaviest = 0.0, -np.inf
        for here, stop in pairwise(stops):
            while here != stop:
                width = min(width, abs(here) / 2 if side in case.singular else np.inf)
                there = stop if width >= abs(stop - here) else here + sign * width
                half = (there - here) / 2
                points = here + half * (1 + NODES)
                drift, diffusivity, rate, _ = np.broadcast_arrays(*parts(points), points)
                if not _is_resolved(drift, diffusivity, rate, half):
                    width = abs(half)
                    continue
                panels.append([float(origin) + points, half + 0 * points, drift, diffusivity, rate])
                here, width = there, max(width, 4 * abs(half))
                potential += half * WEIGHTS @ (drift / diffusivity)
                weight = potential + np.log(abs(half) / diffusivity[-1])
                heaviest = max(heaviest, weight)
                is_last = stop == stops[-1] and side in case.unreached
                if is_last and weight < heaviest - NEGLIGIBLE_FOLDS:
                    return panels
        return panels

    def _solution(self, rate, side, order):
        """The solution that meets one end's condition: at the points, and (u, |v|) at the edges."""
        edges = [(0.0, 1.0) if self.case.absorbs(side) else (1.0, 0.0)]
        values = []
        sinks = (rate * self.speed * self._half)[order, order]
        for scale, sink in zip((self.scale * self._half)[order, order], sinks, strict=True):
            u, v = edges[-1]
            up, across = PRIMITIVE * scale, PRIMITIVE * sink
            inside = np.linalg.solve(np.eye(len(NODES)) - up @ across, u + v * up.sum(axis=1))
            flux = v + across @ inside
            edges.append((u + WEIGHTS @ (scale * flux), v + WEIGHTS @ (sink * inside)))
            values.append(inside)
        return np.array(values)[order, order], np.array(edges)[order]

    def _at_start(self, solution):
        return solution[1][self._first_above]

    def _solve(self, source):
        rising, falling, mass = self._rising[0], self._falling[0], source * self.speed
        below, above = self._from_lower(rising * mass), self._from_upper(falling * mass)
        return (falling * below + rising * above) / self._wronskian

    def _solve_at_start(self, source):
        mass, split = source * self.speed, self._first_above
        below = self._total(self._rising[0] * mass, slice(split))
        above = self._total(self._falling[0] * mass, slice(split, None))
        rising, falling = self._at_start(self._rising)[0], self._at_start(self._falling)[0]
        return (falling * below + rising * above) / self._wronskian

    def _total(self, values, panels):
        return np.sum((values * self._half)[panels] @ WEIGHTS)

    def _from_lower(self, values):
        return _cumulative(values * self._half)

    def _from_upper(self, values):
        return _cumulative((values * self._half)[::-1, ::-1])[::-1, ::-1]


def _cumulative(values):
    before = np.concatenate([[0.0], np.cumsum(values @ WEIGHTS)[:-1]])
    return before[:, None] + values @ PRIMITIVE.T


def _is_resolved(drift, diffusivity, rate, half):
    pull = half * drift / diffusivity
    folds = 2 * np.max(np.abs(pull) + abs(half) * np.sqrt(rate / diffusivity))
    shapes = np.array([pull, diffusivity.min() / diffusivity, half**2 * rate / diffusivity])
    return folds < FOLDS_A_PANEL and np.abs(shapes @ _TO_SERIES[-2:].T).max() < 1e-11
