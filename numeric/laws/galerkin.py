"""The forward equation for the density, on polynomial elements that stretch with the strip.

The unknown is D p, which is continuous where the noise jumps. A start at a point is projected on
to the elements; the modes that they cannot hold have died out before any path leaves. Time steps
are Radau's, and the state is rescaled at each, so that a late tail keeps its relative accuracy.
With a `tilt`, the unknown is multiplied by exp(tilt × position), which does that for an early one.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from numeric.laws.basis import Array, Radau, gauss, polynomials, series, to_integral
from numeric.laws.measure import Clock, Measure
from numeric.laws.stages import stages_of
from numeric.laws.strip import Strip, Unsuited

MAX_UNKNOWNS = 400  # a step takes 50 ms there
MAX_STEPS = 1500
GRADING = 6.0  # of the elements away from a start that is near an end
PULL_AN_ELEMENT = 45.0  # e-folds of the potential that the least degree can follow
RISE_A_STAGE = 0.45  # e-folds of an outflow that each stage of a step can follow
TRUSTED = 1.5  # times a flow's earliest time: from here its density has three digits or so
TOUCHING = 1e-5  # the gap, as a share of the strip, that stands for starts which reach an end


class Level(NamedTuple):
    """How finely to solve. Tuned, so that errors fall about thirtyfold from one to the next."""

    degree: int
    stages: int
    tolerance: float  # of the last term of a step
    unlikely: float  # exp(-this) is the chance of leaving before the density is trusted


LEVELS = (
    Level(18, 4, 2e-3, 7),
    Level(24, 5, 1e-4, 10),
    Level(32, 6, 5e-6, 14),
    Level(42, 7, 2e-7, 19),
    Level(54, 8, 1e-8, 24),
)
LEVEL_ERRORS = (2e-3, 5e-5, 5e-7, 5e-9, 1e-10)  # typical of a probability


class Flow(NamedTuple):
    """The rates of leaving below, above and by killing, as series on the steps.

    `terms` has the axes (way, step, term), is scaled as a Measure's, and wants exp(`logs`).
    """

    edges: Array
    terms: Array
    logs: Array  # (way, step)
    earliest: Array  # for each way; before it the terms mean nothing
    log_running: float  # at the last edge
    elements: Elements
    state: Array

    def density(self, way: int, t: Array) -> tuple[Array, Array]:
        """A factor and a logarithm."""
        step = np.minimum(np.searchsorted(self.edges[1:], t), len(self.edges) - 2)
        width = np.diff(self.edges)[step]
        share = np.minimum((t - self.edges[step]) / width, 1)
        return series(self.terms[way, step], share) / width, self.logs[way, step]

    def joined(self, breaks: Array) -> Flow:
        """With densities that are continuous but at the `breaks`, so that they can be shifted.

        The term that is added has no mass, and is 0 at the stages.
        """
        count = self.terms.shape[2]
        first, last = polynomials(np.array([0.0, 1.0]), count + 1)
        extra = np.append(np.zeros(count - 1), [-last[-1] / last[-2], 1])
        terms, widths = np.pad(self.terms, ((0, 0), (0, 0), (0, 1))), np.diff(self.edges)
        carried = (terms @ last)[:, :-1] * np.exp(-np.diff(self.logs)) * widths[1:] / widths[:-1]
        gaps = (carried - (terms @ first)[:, 1:]) * ~np.isin(self.edges[1:-1], breaks)
        terms[:, 1:] += gaps[..., None] * extra / (extra @ first)
        return self._replace(terms=terms)

    def log_survival(self, t: Array) -> Array:
        """Summed from the far end, so that a small value keeps its digits. Needs no tilt."""
        terms = (
            self.terms * (np.exp(self.logs) * (self.edges[1:] > self.earliest[:, None]))[..., None]
        )
        measure = Measure(
            Clock(0.0, self.edges[-1]), self.edges, 0 * self.logs[0], terms.sum(axis=0)
        )
        rest = np.maximum(measure.after(np.minimum(t, self.edges[-1])), 0) + math.exp(
            self.log_running
        )
        return np.log(rest) + self.log_running * np.maximum(t / self.edges[-1] - 1, 0)


class Elements:
    """Hats at the nodes of (0, 1), and then the bubbles of each element."""

    def __init__(self, nodes: Array, degree: int) -> None:
        self.nodes, self.degree, self.size = nodes, degree, (len(nodes) - 1) * degree + 1
        points, weights = (np.diff(nodes)[:, None] * part for part in gauss(degree + 3))
        self.points, self.weights = (nodes[:-1, None] + points).ravel(), weights.ravel()
        self.values, self.slopes = self.at(self.points)
        self.end_values = self.at(np.array([0.0, 1.0]))[0]

    def at(self, places: Array) -> tuple[Array, Array]:
        """Every function and its slope, with a row for each place."""
        nodes, degree = self.nodes, self.degree
        element = np.clip(np.searchsorted(nodes, places) - 1, 0, len(nodes) - 2)
        width = np.diff(nodes)[element, None]
        legendre = polynomials((places - nodes[element]) / width[:, 0], degree + 1)
        rises, one = legendre @ to_integral(degree).T, np.ones_like(width)
        bubbles = len(nodes) + element[:, None] * (degree - 1) + np.arange(degree - 1)
        columns = np.column_stack([element, element + 1, bubbles])
        values, slopes = np.zeros((2, len(places), self.size))
        np.put_along_axis(values, columns, np.hstack([1 - rises[:, :1], rises]), axis=1)
        np.put_along_axis(slopes, columns, np.hstack([-one, legendre[:, :-1]]) / width, axis=1)
        return values, slopes


@cache
def _whole(degree: int) -> Elements:
    return Elements(np.array([0.0, 1.0]), degree)


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def solve(
    strip: Strip, level: Level, *, tilt: float = 0.0, floor: float = -40.0, like: Flow | None = None
) -> Flow:
    """Up to the span, or until the logarithm of the share that is running is below `floor`.

    It takes the steps of the flow `like`, if given, so that their difference is smooth. Raises
    Unsuited.
    """
    # On matrices this small, threads only wait for each other.
    with np.errstate(all="ignore"), _threads().limit(limits=1, user_api="blas"):
        solver = _Solver(strip, level, tilt)
        return solver.march(floor) if like is None else solver.follow(like)


def _rounded(times: Array | float) -> Array:
    """Down to a fixed ladder, so that the steps stay put when a parameter is nudged."""
    return np.exp2(np.floor(4 * np.log2(times) + 1e-6) / 4)


class _Solver:
    def __init__(self, strip: Strip, level: Level, tilt: float) -> None:
        self.strip, self.level, self.tilt, self.fields = strip, level, tilt, strip.fields
        self.radau = Radau(level.stages)
        (self.origin,), (top,) = strip.edges(np.zeros(1))[0]
        self.width = top - self.origin
        self.shares = (strip.starts.points[[0, -1]] - self.origin) / self.width
        gaps = np.array([self.shares[0], 1 - self.shares[1]])
        if not (np.isfinite(self.width) and (gaps >= 0).all()):
            raise Unsuited
        self.elements = elements = self._elements(gaps)
        hats = [side * (len(elements.nodes) - 1) for side in (0, 1) if self.fields.absorbs[side]]
        self.free = free = np.setdiff1d(np.arange(elements.size), hats)
        # The hats of absorbing ends come last among the tests: their residuals are the outflows.
        self.tested, self.absorbing = (
            np.append(free, hats).astype(int),
            np.flatnonzero(self.fields.absorbs),
        )
        self.values, slopes = elements.values[:, free], elements.slopes[:, free]
        self.test_slopes = (elements.slopes + tilt * elements.values)[
            :, self.tested
        ].T * elements.weights
        self.tests = elements.values[:, self.tested].T * elements.weights
        self.diffusion = self.test_slopes @ (slopes - tilt * self.values)
        self.end_values = elements.end_values[:, self.tested]
        self.untilt = np.exp(np.minimum(-tilt * (elements.points - self.shares[0]), 600))

    def _elements(self, gaps: Array) -> Elements:
        """Graded towards an end that starts are near, and no wider than the drift allows."""
        strip, level, shares = self.strip, self.level, (np.arange(64) + 0.5) / 64
        f, D = strip.coefficients(self.origin + self.width * shares[:, None], strip.probes[:1])
        if not (np.isfinite(f + 1 / D).all() and D.max() < 1e6 * D.min()):
            raise Unsuited
        leaves = np.array(self.fields.lets_out)
        spread = np.sqrt(D.max() * level.unlikely)
        nearest = [min(gaps[side], 1) for side in (0, 1)]
        if self.fields.resetting:
            point = (
                float(strip.value(self.fields.resetting[1], 0.0, 0.0)) - self.origin
            ) / self.width
            nearest = [min(nearest[0], point), min(nearest[1], 1 - point)]
        reach = np.maximum(nearest, self._least_gaps()) * self.width
        speeds = strip.edges(strip.probes[:1])[1]
        pace = np.maximum([(speeds[0] - f).max(), (f - speeds[1]).max()], 0)
        # The exponential martingale inequality: reach = pace t + sqrt(4 D t unlikely).
        times = _rounded((reach / (spread + np.sqrt(spread**2 + pace * reach))) ** 2)
        self.first = min(times[leaves].min(initial=np.inf), times.max(), strip.span)
        self.earliest = np.append(np.where(np.array(nearest) > TOUCHING, times, 0), 0)
        if self.tilt:
            self.first, self.earliest = min(self.first, strip.span / 10), 0 * self.earliest
        nodes = [0.0, 1.0, *(strip.kinks - self.origin) / self.width]
        nodes += [point] if self.fields.resetting else []
        for side in np.flatnonzero(leaves):
            graded = reach[side] / self.width * 3 * GRADING ** np.arange(9)
            nodes += list(abs(side - graded[graded < 0.6]))
        pull = np.cumsum(abs(f[:, 0] / D[:, 0]) * self.width + 2 * abs(self.tilt) + 1e-9) / 64
        count = math.ceil(pull[-1] / PULL_AN_ELEMENT / (1 + 2 * bool(self.tilt)))
        if count * level.degree > MAX_UNKNOWNS:
            raise Unsuited
        nodes += list(np.interp(pull[-1] * np.arange(1, count) / count, pull, shares))
        places = np.unique(np.round(np.clip(nodes, 0, 1), 13))
        degree = level.degree if len(places) < 6 else level.degree // 2
        if (len(places) - 1) * degree > MAX_UNKNOWNS:
            raise Unsuited
        return _whole(degree) if len(places) == 2 else Elements(places, degree)

    def _least_gaps(self) -> Array:
        """Starts that reach an end need elements there that hold little mass."""
        starts = self.strip.starts
        if starts.density is None:
            return np.full(2, TOUCHING)
        gaps = np.geomspace(TOUCHING, 0.03, 12)
        places = self.origin + self.width * np.array([gaps, 1 - gaps])
        masses = starts.density(np.clip(places, *starts.points)) * gaps * self.width
        is_small = np.logical_and.accumulate(masses < 1e-2 * self.level.tolerance**0.5, axis=1)
        return gaps[np.maximum(is_small.sum(axis=1) - 1, 0)]

    def _load(self, points: Array, weights: Array) -> Array:
        shares = (points - self.origin) / self.width
        weights = weights * np.exp(self.tilt * (shares - self.shares[0]))
        return (weights @ self.elements.at(shares)[0])[self.tested]

    @cached_property
    def _steady(self) -> tuple[Array, ...]:
        parts = self._matrices(np.zeros(1))
        return tuple(np.broadcast_to(part, (self.level.stages, *part.shape[1:])) for part in parts)

    def _matrices(self, t: Array) -> tuple[Array, ...]:
        """d(M q)/dt = -K q; and the rows that give the three outflows, and the mass."""
        strip, fields, shares = self.strip, self.fields, self.elements.points
        places, speeds = strip.edges(t)
        width, t = (places[1] - places[0])[:, None], t[:, None]
        y = places[0][:, None] + width * shares
        f, D = strip.coefficients(y, t)
        f = f - speeds[0][:, None] * (1 - shares) - speeds[1][:, None] * shares
        held = np.where(width > 0, width / D, np.nan)
        M = (self.tests * held[:, None]) @ self.values
        K = self.diffusion / width[:, None] - (self.test_slopes * (f / D)[:, None]) @ self.values
        rows = np.zeros((len(t), 4, len(self.free)))
        rows[:, 3] = (held * self.elements.weights * self.untilt) @ self.values
        if fields.has_killing:
            lost = held * self._killing(y, t)
            K += (self.tests * lost[:, None]) @ self.values
            rows[:, 2] = (lost * self.elements.weights * self.untilt) @ self.values
        for side in (0, 1):
            if fields.uptakes[side] or fields.lengths[side]:
                self._act_at_end(side, places[side][:, None], t, M, K, rows)
        if fields.resetting:
            rate, point = (strip.value(part, 0.0, t[:, 0]) for part in fields.resetting)
            share = (point - places[0]) / width[:, 0]
            landing = (
                self.elements.at(share)[0][:, self.tested]
                * np.exp(self.tilt * (share - self.shares[0]))[:, None]
            )
            if not ((share >= 0) & (share <= 1)).all():
                raise Unsuited
            K += rate[:, None, None] * (M - landing[:, :, None] * rows[:, 3:])
        return M, K, rows[:, :3], rows[:, 3]

    def _killing(self, y: Array, t: Array) -> Array:
        if not ((rate := self.strip.value(self.fields.killing, y, t)) >= 0).all():
            raise Unsuited
        return rate

    def _act_at_end(self, side: int, y: Array, t: Array, M: Array, K: Array, rows: Array) -> None:
        strip, hat = self.strip, self.end_values[side]
        density = (
            hat[: len(self.free)]
            / strip.coefficients(y - (2 * side - 1) * 1e-12 * self.width, t)[1]
        )
        if (uptake := self.fields.uptakes[side]) is not None:
            rows[:, side] = strip.value(uptake, y, t) * density
            K += hat[:, None] * rows[:, side, None]
        elif (length := self.fields.lengths[side]) is not None:
            stuck, killing = strip.value(length, y, t) * density, self._killing(y, t)
            M += hat[:, None] * stuck[:, None]
            K += hat[:, None] * (killing * stuck)[:, None]
            rows[:, 2:] += np.stack([killing * stuck, stuck], 1) * np.exp(
                -self.tilt * (side - self.shares[0])
            )

    def _step(
        self, moments: Array, now: float, h: float
    ) -> tuple[Array, Array, Array, float] | None:
        """The moments, outflows and state at the stages, and the mass at the last."""
        radau, size = self.radau, len(self.free)
        times = now + h * radau.points * (1 - 1e-13)
        M, K, outflows, masses = self._steady if self.fields.is_steady else self._matrices(times)
        states = stages_of(M[:, :size], K[:, :size], moments[:size], h)
        if states is None:
            return None
        stages, outflows = (M @ states)[..., 0], (outflows @ states)[..., 0]
        change = radau.derivative @ (stages[:, size:] - moments[size:]) / h
        outflows[:, self.absorbing] = -change - (K[:, size:] @ states)[..., 0]
        return stages, outflows, states[-1, :, 0], masses[-1] @ states[-1, :, 0]

    def _longest_on_flank(self, now: float) -> float:
        """An early outflow rises as exp(-unlikely × earliest/t), which the state does not show."""
        begun = self.earliest[(self.earliest > 0) & (self.earliest <= now)]
        if not begun.size:
            return math.inf
        rise = self.level.unlikely * begun.max() / max(now, TRUSTED * begun.max()) ** 2
        return RISE_A_STAGE * self.level.stages / rise

    def _first_moments(self) -> Array:
        nodes = self.origin + self.width * self.elements.nodes
        return self._load(*self.strip.starts.quadrature(nodes))

    def _flow(
        self, edges: Array, terms: list[Array], logs: list[float], state: Array, mass: float
    ) -> Flow:
        ends = -self.tilt * (np.array([0, 1, self.shares[0]]) - self.shares[0])
        whole = np.zeros(self.elements.size)
        whole[self.free] = state * math.exp(min(logs[-1], 600))
        parts = (edges, np.array(terms).transpose(2, 0, 1), ends[:, None] + logs)
        log_running = logs[-1] + math.log(max(mass, 1e-300))
        return Flow(*parts, self.earliest, log_running, self.elements, whole)

    def follow(self, like: Flow) -> Flow:
        moments, terms, logs, self.earliest = self._first_moments(), [], [0.0], like.earliest
        for now, step in zip(like.edges, np.diff(like.edges), strict=False):
            if (found := self._step(moments, now, step)) is None:
                raise Unsuited
            stages, outflows, state, mass = found
            size = abs(stages[-1]).max()
            terms.append(step * self.radau.to_series @ outflows)
            logs.append(logs[-1] + math.log(size))
            moments = stages[-1] / size
        return self._flow(like.edges, terms, logs[:-1], state, mass)

    def march(self, floor: float) -> Flow:
        strip, level, radau = self.strip, self.level, self.radau
        moments = self._first_moments()
        stops = np.union1d(strip.breaks, [*self.earliest[self.earliest > 0], strip.span])
        stops = stops[stops <= strip.span]
        edges, terms, logs, log, h = [0.0], [], [], 0.0, self.first / 2 ** (level.stages - 1)
        for _ in range(MAX_STEPS):
            now = edges[-1]
            stop = stops[np.searchsorted(stops, now, side="right")]
            step = h if 1.2 * h < stop - now else stop - now
            found = self._step(moments, now, step)
            if found is None:
                h = step / 4
                continue
            stages, outflows, state, mass = found
            size = abs(stages[-1]).max()
            # Far down a tail, a caller who wants no relative accuracy is asked for less.
            excess = abs(radau.last_term @ (stages - moments)).max() / size / level.tolerance
            excess *= math.exp(log / 2) if floor > -100 and log < 0 else 1
            is_settling = now < 0.9 * self.first
            if excess > 30 and not is_settling:
                h = step / 2
                continue
            terms.append(step * radau.to_series @ outflows)
            logs.append(log)
            edges.append(stop if step == stop - now else now + step)
            log_running = log + math.log(max(mass, 1e-300))
            if edges[-1] == strip.span or (log_running < floor and not self.tilt):
                return self._flow(np.array(edges), terms, logs, state, mass)
            moments, log = stages[-1] / size, log + math.log(size)
            ideal = step * (excess + 1e-30) ** (-1 / level.stages)
            h = edges[-1] if edges[-1] < 0.9 * self.first else min(ideal, 2 * max(h, step))
            h = float(_rounded(min(h, self._longest_on_flank(edges[-1]))))
            h = h if self.fields.is_steady else min(h, strip.span / 8)
        raise Unsuited
