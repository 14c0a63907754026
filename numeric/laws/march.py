"""The solver: it marches an equation through time, choosing its mesh and its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from derive.errors import AccuracyError
from numeric.laws import mesh
from numeric.laws.basis import Array, Radau
from numeric.laws.equation import Edge, Equation, constant
from numeric.laws.profile import Profile, roughness, variation
from numeric.laws.step import Condition, Step, take_step

MAX_WORK = 300_000  # elements, summed over the steps tried
MAX_ELEMENTS = 400
MAX_FAILURES = 120  # in a row

# Errors inside the mesh are forgotten by the end of a step; those at an edge are the answer.
INTERIOR_SLACK = 30


@dataclass(frozen=True)
class Resolution:
    """How finely one solution is computed."""

    degree: int
    stages: int
    tolerance: float

    @property
    def haste(self) -> float:
        """How many times faster than usual paths move where a singular end is cut."""
        return 10 / self.tolerance


@dataclass(frozen=True)
class Record:
    """What is kept of a step. Each series is in Legendre polynomials over the step."""

    start: float
    end: float
    jumps: Array  # the rise of u that each edge swept up at once, at the start
    outflow: Array  # series of the rise that passes each edge, per step
    flux: Array  # series of a u_y at the watched point
    window: Array  # the least and the greatest position of the mesh


class March:
    """A solution in progress.

    Errors are measured against the rise of u that is left, down to `floor`.
    """

    def __init__(
        self,
        equation: Equation,
        profile: Profile,
        time: float,
        resolution: Resolution,
        *,
        floor: float = 1.0,
        watch: float = np.nan,
    ) -> None:
        self.equation, self.profile, self.time = equation, profile, time
        self.resolution, self.floor, self.watch = resolution, floor, watch
        self.records: list[Record] = []
        self.passed = np.zeros(2)  # the rise that has left by each edge
        self.work = 0
        self.finished = False
        self._duration = time / 2
        self._radau = Radau(resolution.stages)

    def finish(self) -> March:
        """March to the end of the span, or until u is flat."""
        while not self.finished:
            self.advance()
        return self

    def confine(self, side: int, position: float) -> None:
        """Give up the domain beyond a position, on the lower (0) or the upper (1) side."""
        edges = list(self.equation.edges)
        edges[side] = Edge(constant(position), fixed=False)
        self.equation = replace(self.equation, edges=(edges[0], edges[1]))

    def advance(self) -> None:
        """Take one step, as long as the tolerance allows."""
        stops = self.equation.stops
        stop, resume = stops[np.searchsorted(stops[:, 0], self.time, side="right")]
        ends, marks = self._landmarks(np.array([self.time]))
        ends, marks = ends[:, 0], marks[:, 0]
        jumps = self._sweep(ends)
        if self.finished:
            nothing = np.zeros((3, self.resolution.stages))
            window = self.profile.nodes[[0, -1]]
            self.records.append(Record(self.time, resume, jumps, nothing[:2], nothing[2], window))
            return
        for failures in range(1, MAX_FAILURES):
            self.profile = mesh.pinned(self.profile, ends, marks)
            count = len(self.profile.slopes)
            self.work += count + 8
            if self.work > MAX_WORK or count > MAX_ELEMENTS:
                break
            left = stop - self.time
            self._duration = max(self._duration, 8 * np.spacing(self.time))
            end = stop if left < 1.1 * self._duration else self.time + min(self._duration, left / 2)
            self._duration = end - self.time
            with np.errstate(all="ignore"):
                if self._attempt(end, ends, marks, jumps, failures):
                    self.time = resume if end == stop else end
                    flat = variation(self.profile.slopes).sum() < self._tolerance()
                    self.finished = bool(flat or self.time >= stops[-1, 0])
                    return
        raise AccuracyError(
            f"The solver could not resolve the law beyond {self.time / stops[-1, 0]:.3g} of the "
            "time span: the model has more detail than its limits on mesh and steps allow. "
            "Shorten the span, or simulate."
        )

    def _tolerance(self) -> float:
        return self.resolution.tolerance * max(abs(self.profile.rise), self.floor)

    def _landmarks(self, times: Array) -> tuple[Array, Array]:
        ends = np.array([edge.position(times) for edge in self.equation.edges])
        return ends, self.equation.marks(times)

    def _sweep(self, ends: Array) -> Array:
        """Remove what lies beyond an end that has jumped, and return its rise on each side."""
        nodes = self.profile.nodes
        if ends[0] <= nodes[0] and nodes[-1] <= ends[1]:
            return np.zeros(2)
        lower, upper = ends if ends[0] < ends[1] else [ends.mean()] * 2
        between = self.profile.rise_between
        jumps = np.array([between(-np.inf, lower), between(upper, np.inf)])
        self.passed += jumps
        if abs(between(lower, upper)) < self._tolerance():
            self.profile, self.finished = Profile(nodes, 0 * self.profile.slopes), True
        return jumps

    def _attempt(self, end: float, ends: Array, marks: Array, jumps: Array, failures: int) -> bool:
        """Try one step. After a failure the mesh or the duration has been changed."""
        duration, profile = self._duration, self.profile
        times = self.time + duration * self._radau.points
        later_ends, later_marks = self._landmarks(times)
        # An end whose formula jumps or rounds at a stop is the same end still.
        near = np.abs(profile.nodes[[0, -1]] - ends) < 1e-9 * profile.widths[[0, -1]]
        landmarks, later = np.hstack([ends, marks]), np.vstack([later_ends, later_marks])
        inside = np.hstack([near, np.isin(marks, profile.nodes)])
        shifts = self._shifts(landmarks, later, inside, times)
        if shifts is None:
            return False
        try:
            conditions = self._conditions(near, shifts, times)
            step = take_step(
                self.equation, profile.slopes, profile.nodes, shifts, times, duration, conditions
            )
        except np.linalg.LinAlgError:
            step = None
        if step is None or not np.isfinite(step.slopes).all():
            self._duration /= 4
            return False

        demand, haste = self._judge(step, near)
        factor = float(np.clip(0.85 * haste ** (-1 / self.resolution.stages), 0.1, 4))
        cramped = np.any((demand.content[[0, -1]] > mesh.REJECT) & ~near)
        if cramped or demand.rough.max() > mesh.REJECT:
            self.profile = mesh.repaired(profile, demand, ends, failures)
            self._duration *= max(factor, 0.3) if haste > 2 else 1.0 if failures < 4 else 0.7
            return False
        if haste > 2 and duration > 16 * np.spacing(self.time):
            self._duration *= factor
            return False

        path = profile.nodes[:, None] + shifts
        self._record(end, step, jumps, near, path)
        nodes = path[:, -1].copy()
        nodes[np.abs(profile.nodes - landmarks[inside, None]).argmin(axis=1)] = later[inside, -1]
        moved = Profile(nodes, profile.slopes + step.slopes[:, -1])
        parity = len(self.records) % 2
        self.profile = mesh.improved(moved, demand, later_ends[:, -1], later_marks[:, -1], parity)
        self._duration *= factor if failures == 1 else min(factor, 1.3)
        return True

    def _shifts(self, landmarks: Array, later: Array, inside: Array, times: Array) -> Array | None:
        """How the nodes move: with the ends and marks among them, or else with the drift."""
        nodes = self.profile.nodes
        low, high = nodes[[0, -1]]
        outside, ahead = landmarks[~inside], later[~inside]
        is_below = outside < (low + high) / 2
        gaps = np.where(is_below, low - outside, outside - high)
        if inside.any():
            order = np.flatnonzero(inside)[np.argsort(landmarks[inside])]
            shifts = mesh.carried(nodes, landmarks[order], later[order] - landmarks[order, None])
        else:
            shift = mesh.travel(self.equation, self.profile, times, self._duration)
            shifts = np.tile(shift, (len(nodes), 1))
        path = nodes[:, None] + shifts
        if not np.all(np.diff(path, axis=0) > 0):
            self._duration /= 2
            return None
        run_over = np.where(is_below[:, None], ahead > path[0], ahead < path[-1]).any(axis=1)
        run_over &= gaps > 16 * np.spacing(max(abs(low), abs(high)))
        if not run_over.any():
            return shifts
        nearest = np.flatnonzero(run_over)[gaps[run_over].argmin()]
        if gaps[nearest] < (high - low) / 2:
            self.profile = self.profile.on(np.union1d(nodes, [outside[nearest]]))
        else:
            self._duration /= 2
        return None

    def _conditions(self, at_end: Array, shifts: Array, times: Array) -> list[Condition]:
        """An end imposes its own condition. A free edge is fixed where the drift enters."""
        nodes = self.profile.nodes
        conditions = []
        for side, outward in ((0, -1), (-1, 1)):
            edge = self.equation.edges[side]
            if at_end[side]:
                offset = -outward * self.passed[side]
                give = edge.give(times)
                conditions.append(Condition(edge.fixed, give, offset if give.any() else 0.0))
            else:
                inward = -outward * 1e-3 * self.profile.widths[side]
                m, _, b = self.equation.coefficients(nodes[side] + inward + shifts[side], times)
                drift = -np.mean(b / m) - shifts[side, -1] / self._duration
                conditions.append(Condition(fixed=bool(outward * drift < 0)))
        return conditions

    def _judge(self, step: Step, at_end: Array) -> tuple[mesh.Demand, float]:
        """What the step asks of the mesh, and its error in time over the error allowed."""
        tolerance = self._tolerance()
        slopes = self.profile.slopes[:, None] + step.slopes
        held = variation(slopes).max(axis=1)
        # In a long step an element's content passes through it many times over. Its error then
        # counts as often, unless it is small relative to that content.
        turnover = 1 + self._duration * step.rates
        relative = 100 * self.resolution.tolerance * held
        allowed = np.clip(relative, tolerance / turnover, tolerance)
        rough = roughness(slopes).max(axis=1) / allowed
        demand = mesh.Demand(allowed, rough, held * turnover / tolerance)

        last = self._radau.last_term
        values = np.abs(step.values @ last) / tolerance
        interior = max(values.max(), (variation(last @ step.slopes) / allowed).max())
        haste = max(interior / INTERIOR_SLACK, *values[[0, -1]][at_end], 1e-30)
        return demand, float(haste)

    def _record(self, end: float, step: Step, jumps: Array, at_end: Array, path: Array) -> None:
        leaving = step.values[[0, -1]] * (at_end * [1, -1])[:, None]
        self.passed += leaving[:, -1]
        outflow = leaving @ self._radau.rate_series.T
        flux = self._radau.to_series @ step.flux[self.profile.nodes == self.watch].sum(axis=0)
        nodes = self.profile.nodes
        window = np.array([min(nodes[0], path[0].min()), max(nodes[-1], path[-1].max())])
        self.records.append(Record(self.time, end, jumps, outflow, flux, window))
