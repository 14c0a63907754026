"""From the symbolic model to the forward and backward equations."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from codegen.functions.zero_search import ladder, sign_changes
from derive.core.boundary import Ends
from derive.core.points import require_inside
from derive.errors import ModelError
from derive.text.expressions import t, x
from numeric.laws.basis import Array
from numeric.laws.chart import Chart, Log, Logit, Sinh
from numeric.laws.ends import End, Fate, distant_end, runs_away
from numeric.laws.equation import Equation, OfTime, constant
from numeric.laws.evolution import Evolution
from numeric.model import landmarks
from numeric.model.coefficients import compiled


class Diffusion:
    """A model between two ends, in the chart that suits them.

    A reflecting end does so if paths can reach it and come back.
    """

    def __init__(self, model: Evolution, boundaries: Ends) -> None:
        lower, upper = self.bounds = tuple(boundary.point for boundary in boundaries)
        self.model, self.boundaries = model, boundaries
        self.is_steady = not any(part.has(t) for part in (model.drift, model.noise, lower, upper))
        self._grid = np.array([model.span]) if self.is_steady else ladder(0, model.span, 0)
        courses = np.array([course(bound)(self._grid) for bound in self.bounds])
        self.first = np.array([course(bound)(np.zeros(1))[0] for bound in self.bounds])
        require_inside(float(model.start), *self.first)
        is_open = np.logical_and.accumulate(courses[0] < courses[1])
        if not is_open.all() and np.isnan(courses[:, is_open.sum()]).any():
            self._check_closes(self._grid[is_open.sum() - 1 :][:2])
        self.times = model.sample_times(self._grid[is_open][-1])
        self.reach = courses[0, is_open].min(), courses[1, is_open].max()

        model.check_defined(self.first[0], self.first[1], self.times)
        kinks = model.kinks(*self.reach)
        margin = 8 * np.spacing(np.abs(kinks))
        self._kinks = kinks[(kinks > self.reach[0] + margin) & (kinks < self.reach[1] - margin)]
        for wall in model.walls(self._kinks, self.times):
            raise ModelError(
                f"The noise vanishes, or the model is singular, at {wall:.6g}, inside the "
                "interval. Make that point an end."
            )
        self.chart = self._choose_chart()
        self.start = self.locate(model.start)

    def _check_closes(self, around: Array) -> None:
        """An end may cease to be defined only where it meets the other."""
        gap = _gap(*map(course, self.bounds))
        last = sign_changes(lambda time: np.where(np.isnan(gap(time)), -1, 1), around)
        if not np.abs(gap(last * (1 - 1e-14))) < 1e-3 * np.ptp(self.first) < np.inf:
            raise ModelError(f"An end is undefined after t = {last[0]:.6g}. Lower t_max to that.")

    def _choose_chart(self) -> Chart:
        model, (lower, upper) = self.model, self.bounds
        parts, start = (model.drift, model.noise), float(model.start)
        finite = [end for end in self.first if np.isfinite(end)]
        centre = start if np.isfinite(start) else finite[0] if finite else 0.0
        gaps = [abs(end - centre) for end in finite]
        scale = max(gaps, default=0.0) or abs(centre) or 1.0
        singular = [
            not bound.has(t)
            and np.isfinite(end)
            and model.is_singular(end, inward * (abs(end - centre) or scale), self.times)
            for bound, end, inward in zip(self.bounds, self.first, (1, -1), strict=True)
        ]
        if all(singular):
            return Logit(*parts, lower, upper)
        if any(singular):
            return Log(*parts, lower, 1) if singular[0] else Log(*parts, upper, -1)

        # Measuring from the start keeps the digits of a small distance to an end.
        origin = model.start if 0 < min(gaps, default=0) < 1e-3 * abs(centre) else sp.S.Zero
        if np.isinf(start) or any(
            np.isinf(end) and runs_away(model.field, centre, np.sign(end) * scale, self.times)
            for end in self.first
        ):
            spread = np.sqrt(model.field(centre, self.times)[1].max() * model.span)
            return Sinh(*parts, origin, max([*gaps, abs(centre - float(origin))]) or spread or 1.0)
        return Chart(*parts, origin)

    def closing_time(self) -> float:
        """When the ends first meet; infinite if they do not within the span."""
        lower, upper = map(course, self.bounds)
        times = np.hstack([0.0, self._grid, self.model.span])
        met = sign_changes(lambda time: np.where(lower(time) < upper(time), 1, -1), times)
        return float(min(met, default=np.inf))

    def locate(self, point: sp.Expr) -> float:
        """The place of a fixed point in the chart."""
        return float(self._track(point)(np.zeros(1))[0])

    def _track(self, point: sp.Expr) -> OfTime:
        offset = course(point - self.chart.origin)
        return lambda time: self.chart.position(offset(time))

    @cached_property
    def interior(self) -> float:
        """The start, or a point within the interval if the start is at infinity in the chart."""
        if np.isfinite(self.start):
            return self.start
        other = self.locate(self.bounds[self.start < 0])
        return other + np.sign(self.start) / 2 if np.isfinite(other) else 0.0

    def ends(self, haste: float) -> tuple[End, End]:
        """Both ends. A singular one is cut where paths move `haste` times faster than usual."""
        return self._end(0, haste), self._end(1, haste)

    def _end(self, side: int, haste: float) -> End:
        bound, reflects = self.bounds[side], not self.boundaries[side].lets_out
        if bound.has(t) or np.isfinite(self.locate(bound)):
            return End(Fate.RETURNS if reflects else Fate.EXITS, self._track(bound))
        if type(self.chart) is Chart:
            return End(Fate.DRIFTS_AWAY, self._track(bound))
        field = self.chart.coefficients
        return distant_end(field, self.interior, 2 * side - 1, self.times, haste, reflects)

    @cached_property
    def _moving_kinks(self) -> list[OfTime]:
        both = (s for s in self.model.switches if s.free_symbols == {x, t})
        return [self._track(root) for root in {r for s in both for r in landmarks.linear_roots(s)}]

    @cached_property
    def _fixed_kinks(self) -> Array:
        return self.chart.position(
            np.append(self._kinks, self.model.bumps(*self.reach)) - float(self.chart.origin)
        )

    @cached_property
    def _breaks(self) -> Array:
        """The times at which the model or an end switches, or a moving kink meets something."""
        if self.is_steady:
            return np.empty(0)
        switches = self.model.switches | landmarks.switches(sp.Tuple(*self.bounds))
        signals: list[OfTime] = [compiled(s, t) for s in switches if s.free_symbols == {t}]
        tracks = [*self._moving_kinks, *map(constant, self._fixed_kinks)]
        tracks += [self._track(bound) for bound in self.bounds if not bound.is_infinite]
        if self._moving_kinks or any(bound.has(t) for bound in self.bounds):
            signals += [_gap(one, other) for one, other in combinations(tracks, 2)]
        parts = sp.Tuple(self.model.drift, self.model.noise, *self.bounds)
        pulses = np.array([centre for centre, _ in landmarks.bumps(parts, t, self._grid)])
        return np.unique(np.hstack([pulses, *(sign_changes(s, self._grid) for s in signals)]))

    @property
    def has_regular_strip(self) -> bool:
        """Whether the ends are regular and never jump, and any kink keeps its place in them."""
        bounds = sp.Tuple(*self.bounds)
        is_moving = bounds.has(t)
        if (
            type(self.chart) is not Chart
            or self._moving_kinks
            or (is_moving and self._fixed_kinks.size)
        ):
            return False
        is_finite = np.isfinite(self.first) | [bool(bound.is_infinite) for bound in self.bounds]
        return bool(is_finite.all()) and not bounds.has(*landmarks.JUMPING)

    def landmarks(self, rate: sp.Expr) -> tuple[Array, Array]:
        """The places and the times at which the model, an end or this rate is not smooth."""
        switches = landmarks.switches(sp.Tuple(rate))
        places = [self._kinks, self.model.bumps(*self.reach, rate)]
        places += [
            landmarks.zeros_of(s, self.model.centre, *self.reach)
            for s in switches
            if s.free_symbols == {x}
        ]
        times = [
            sign_changes(compiled(s, t), ladder(0, self.model.span, 0))
            for s in switches
            if s.free_symbols == {t}
        ]
        return np.hstack(places), np.hstack([self._breaks, *times])

    def equation(
        self, ends: tuple[End, End], *, backward: bool = False, marks: tuple[float, ...] = ()
    ) -> Equation:
        """The forward equation in t, or the backward one in the time that remains."""
        span, epoch = self.model.span, abs(self.model.epoch)
        breaks = np.append(span - self._breaks[::-1] if backward else self._breaks, span)
        margin = 32 * np.spacing(epoch + np.maximum(breaks, span * backward))
        distinct = np.diff(breaks, append=np.inf) > 4 * margin
        distinct &= breaks > 4 * margin
        stops = np.column_stack([breaks - margin, breaks + margin])[distinct]
        stops[-1, 1] = span
        fixed = np.append(self._fixed_kinks, marks)

        def clock(elapsed: Array) -> Array:
            return span - np.maximum(elapsed, margin[-1]) if backward else elapsed

        def coefficients(y: Array, elapsed: Array) -> tuple[Array, Array, Array]:
            f, D = self.chart.coefficients(y, clock(elapsed))
            one = np.ones_like(D)
            return (1 / D, one, f / D) if backward else (one, D, -f)

        def positions(elapsed: Array) -> Array:
            moving = [kink(clock(elapsed)) for kink in self._moving_kinks]
            return np.vstack([np.repeat(fixed[:, None], len(elapsed), axis=1), *moving])

        lower, upper = (end.edge(clock, backward=backward) for end in ends)
        return Equation(coefficients, (lower, upper), positions, stops)


def course(point: sp.Expr) -> OfTime:
    """A point as a function of time. At t = 0 it is the limit, as for t log(exp(-1/t))."""
    if not point.has(t):
        return constant(float(point))
    function = compiled(point, t)
    earliest = 0.0 if np.isfinite(function(0.0)) else 1e-300
    return lambda time: function(np.maximum(time, earliest))


def _gap(one: OfTime, other: OfTime) -> OfTime:
    def gap(time: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return one(time) - other(time)

    return gap
