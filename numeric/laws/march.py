"""The solver: it marches an equation through time, choosing its mesh and its steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from derive.errors import AccuracyError
from numeric.laws import mesh
from numeric.laws.basis import Array, Radau
from numeric.laws.equation import Edge, Equation, constant
from numeric.laws.motion import Course, following
from numeric.laws.profile import Profile, variation
from numeric.laws.trial import Plan, Trial, try_step

MAX_WORK = 300_000  # elements, summed over the steps tried
MAX_ELEMENTS = 400
MAX_TRIES = 120  # at one step
COMPARE_EVERY = 8  # steps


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
        self._follows = True
        self._radau = Radau(resolution.stages)

    @property
    def is_flat(self) -> bool:
        """Whether nothing is left to solve for."""
        return bool(variation(self.profile.slopes).sum() < self._tolerance())

    def finish(self) -> March:
        """March to the end of the span, or until u is flat."""
        while not self.finished:
            self.advance()
        return self

    def confine(self, side: int, position: float) -> None:
        """Give up the domain beyond a position, on the lower (0) or the upper (1) side."""
        edges = list(self.equation.edges)
        edges[side] = Edge(constant(position), fixed=None)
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
            self.time = resume
            return
        for tries in range(1, MAX_TRIES):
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
                if self._attempt(end, ends, marks, jumps, tries):
                    self.time = resume if end == stop else end
                    self.finished = self.is_flat or self.time >= stops[-1, 0]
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

    def _attempt(self, end: float, ends: Array, marks: Array, jumps: Array, tries: int) -> bool:
        """Try one step. After a failure the mesh or the duration has been changed."""
        times = self.time + self._duration * self._radau.points
        later_ends, later_marks = self._landmarks(times)
        plan = self._plan(times, ends, later_ends)
        profile = plan.profile
        among = np.hstack([plan.at_end, np.isin(marks, profile.nodes)])
        course = Course(np.hstack([ends, marks]), np.vstack([later_ends, later_marks]), among)
        trial = self._best_trial(plan, course, tries)
        if trial is None:
            return False

        demand, haste = trial.demand, trial.haste
        factor = float(np.clip(0.85 * haste ** (-1 / len(times)), 0.1, 4))
        cramped = np.any((demand.content[[0, -1]] > mesh.REJECT) & ~plan.at_end)
        if cramped or demand.rough.max() > mesh.REJECT:
            self.profile = mesh.repaired(profile, demand, ends, tries)
            self._duration *= max(factor, 0.3) if haste > 2 else 1.0 if tries < 4 else 0.7
            return False
        if haste > 2 and self._duration > 16 * np.spacing(self.time):
            self._duration *= factor
            return False

        self._record(trial, end, jumps)
        nodes = trial.path[:, -1].copy()
        nodes[course.anchors(profile.nodes)] = course.later[among, -1]
        moved = Profile(nodes, profile.slopes + trial.step.slopes[:, -1])
        parity = len(self.records) % 2
        self.profile = mesh.improved(moved, demand, later_ends[:, -1], later_marks[:, -1], parity)
        self._duration *= factor if tries == 1 else min(factor, 1.3)
        return True

    def _plan(self, times: Array, ends: Array, later_ends: Array) -> Plan:
        profile = self.profile
        # An end that has moved by rounding, across a stop, is the same end still.
        at_end = np.abs(profile.nodes[[0, -1]] - ends) < 1e-9 * profile.widths[[0, -1]]
        plan = Plan(
            equation=self.equation,
            profile=profile,
            times=times,
            duration=self._duration,
            at_end=at_end,
            passed=self.passed,
            tolerance=self._tolerance(),
            relative_tolerance=100 * self.resolution.tolerance,
            watch=self.watch,
        )
        for side in np.flatnonzero(at_end).tolist():
            if self.equation.edges[side].fixed is False:
                inflow = -plan.outward_peclet(side, later_ends[side] - ends[side])
                profile = mesh.graded(profile, side, inflow)
        return replace(plan, profile=profile)

    def _best_trial(self, plan: Plan, course: Course, tries: int) -> Trial | None:
        """The step with the mesh following the drift or not, whichever has lately done better."""
        plain = course.shifts(plan.profile.nodes)
        compare = tries == 2 or (tries == 1 and len(self.records) % COMPARE_EVERY == 0)
        flowing = following(plan, course, plain) if self._follows or compare else None
        first, second = (
            (flowing, plain) if self._follows and flowing is not None else (plain, flowing)
        )
        if not course.is_clear(plan.profile.nodes, first):
            if (obstacle := course.next_obstacle(plan.profile.nodes, first)) is None:
                self._duration /= 2
            else:
                self.profile = self.profile.on(np.union1d(self.profile.nodes, [obstacle]))
            return None
        trial = try_step(plan, first)
        if trial is None:
            self._duration /= 4
        elif compare and second is not None and course.is_clear(plan.profile.nodes, second):
            other = try_step(plan, second)
            if other is not None and other.haste < trial.haste:
                trial, self._follows = other, second is flowing
        return trial

    def _record(self, trial: Trial, end: float, jumps: Array) -> None:
        leaving = trial.step.values[[0, -1]] * (trial.plan.at_end * [1, -1])[:, None]
        self.passed = self.passed + leaving[:, -1]
        outflow = leaving @ self._radau.rate_series.T
        low, high = trial.plan.profile.nodes[[0, -1]]
        window = np.array([min(low, trial.path[0].min()), max(high, trial.path[-1].max())])
        self.records.append(Record(self.time, end, jumps, outflow, trial.flux, window))
