"""The survey of a scalar simulation: its ends, its scales, and from those its kernel."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from codegen.kernel.design import SIDES, Design, Kind, Observer, Status
from derive.core.boundary import Absorbing, Boundary, Ends
from derive.core.events import Events
from derive.core.points import require_inside
from derive.errors import AccuracyWarning, InputError, ModelError
from derive.text.expressions import as_float, substitute
from numeric.model.clocks import Clocks, read_size
from numeric.model.ends import Far, look_far
from numeric.model.jumps import find_jumps
from numeric.model.landmarks import JUMPING
from numeric.simulation import edges, scales
from numeric.simulation.edges import End
from numeric.simulation.job import Job, common_inputs
from numeric.simulation.kernel_model import KernelModel
from numeric.simulation.scales import FINENESS
from numeric.simulation.settings import Settings
from numeric.simulation.timetable import Pulses, timetable

_SOON = 0.01  # of the span
_ZONE_STEPS = 4  # steps near a singular end, for each dt


class Course:
    """Where paths from `x0` can go within `span`, until they leave (lower, upper).

    Without `ends` they are free. `landmarks` are points that an observer watches. `fixed_steps`
    leaves the zeros of a smooth noise alone, so that a scheme runs exactly as it is written.
    `costs` are rates that an observer integrates, so paths are followed as far as those matter.
    """

    def __init__(
        self,
        model: KernelModel,
        x0: float,
        ends: Ends | None = None,
        *,
        span: float = math.inf,
        landmarks: Sequence[float] = (),
        fixed_steps: bool = False,
        events: Events | None = None,
        costs: Sequence[sp.Expr] = (),
    ) -> None:
        self.clocks = Clocks.of(events or Events(), model)
        self._rates = [model.function(rate) for rate in (self.clocks.killing, *costs) if rate != 0]
        landmarks = (*landmarks, *self.clocks.landmarks)
        self.model, self.x0, self.span, self.landmarks = model, x0, span, landmarks
        self._bounded = ends is not None
        self.boundaries = ends or (Absorbing(-sp.oo), Absorbing(sp.oo))
        given = [self._given_end(end.point, side) for side, end in enumerate(self.boundaries)]
        require_inside(x0, given[0].position, given[1].position)
        self._steady = model.is_homogeneous and all(end.moving is None for end in given)
        self._steady &= not self.clocks.killing.has(model.sde.time)
        if math.isinf(x0):
            self.x0 = self._enter_from_infinity(given)
        self._pass_singular_opening(given)
        self.ends = self._classify(given, fixed_steps)
        self.start_status = self._status_at_start()

        lower, upper = (end.position for end in self.ends)
        self.clocks.require_inside(lower, upper)
        gaps = [abs(self.x0 - point) for point in (lower, upper, *landmarks)]
        gap = max((gap for gap in gaps if gap < math.inf), default=0.0)
        if math.isfinite(upper - lower):
            self.length = upper - lower
        else:
            self.length = max(gap, scales.own_length(model, self.x0, gap or 1.0)) or 1.0
        self.home = max(lower, self.x0 - self.length), min(upper, self.x0 + self.length)
        self.far: list[Far | None] = [None, None]
        if self._bounded and self._steady:
            self._look_far(landmarks)

    def _given_end(self, expression: sp.Expr, side: int) -> End:
        model, (name, inwards) = self.model, SIDES[side]
        if model.sde.time in expression.free_symbols:
            position = float(model.function(expression)(self.x0, model.t0))
            if math.isnan(position):  # such as t log t at 0
                position = float(model.function(expression)(self.x0, model.t0 + 1e-300))
            if not math.isfinite(position):
                raise InputError(f"The {name} end is not finite at the start. Check {expression}.")
            return End(Kind.ABSORBING, position, int(inwards), exits=True, moving=expression)
        position = as_float(substitute(expression, model.values), f"the {name} end")
        kind = Kind.OPEN if math.isinf(position) else Kind.ABSORBING
        return End(kind, position, int(inwards), exits=kind is Kind.ABSORBING)

    def _enter_from_infinity(self, given: list[End]) -> float:
        near, other = given if self.x0 < 0 else given[::-1]
        anchor = other.position if math.isfinite(other.position) else 0.0
        length = scales.own_length(self.model, anchor, 1.0) or 1.0
        far = look_far(self.model, near.position, anchor, max(length, abs(anchor)))
        if far.no_time is None or not self._steady:
            raise ModelError(
                f"Paths cannot start at {self.x0}: they would take for ever to come in. "
                "Give a finite start."
            )
        return far.no_time

    def _pass_singular_opening(self, given: list[End]) -> None:
        """A model that is 0/0 at its first instant, or integrable there, is surveyed just after."""
        model, x = self.model, self.x0
        if model.is_homogeneous or model.is_defined(x) or any(x == end.position for end in given):
            return
        soon = _SOON * (self.span if math.isfinite(self.span) else 1.0)
        gaps = soon * np.array([1, 1e-9])
        moved = np.abs(model.drift(x, model.t0 + gaps)) * gaps
        spread = model.noise(x, model.t0 + gaps) ** 2 * gaps
        if all(part[1] <= part[0] / 4 for part in (moved, spread)):
            model.opening = model.t0 + soon

    def _classify(self, given: list[End], fixed_steps: bool) -> list[End]:
        model, x0 = self.model, self.x0
        lower, upper = (end.position for end in given)
        gaps = [gap for gap in (x0 - lower, upper - x0) if 0 < gap < math.inf]
        length = max(gaps, default=abs(x0)) or self._smallest_constant()
        span = self.span if math.isfinite(self.span) else 1.0
        points = edges.suspect_points(model, 0, [x0], length, noise_zeros=not fixed_steps)
        margin = 1e-13 * length
        least, most = (e.position if e.moving is None else -e.inwards * math.inf for e in given)
        points = [point for point in points if least + margin < point < most - margin]
        found = []
        for boundary, end in zip(self.boundaries, given, strict=True):
            if edge := edges.nearest_edge(model, points, x0, end.inwards, length, span):
                if end.moving is None:
                    end = edge
                    points = [point for point in points if point != edge.position]
            elif end.kind is Kind.ABSORBING and end.moving is None:
                laws = edges.power_laws(model, end.position, end.inwards, length, span)
                if not laws.is_regular:
                    absorbs = laws.is_reachable if boundary.lets_out else laws.traps
                    fate = {"absorbs": absorbs, "exits": absorbs and boundary.lets_out}
                    end = edges.singular_end(laws, end.position, end.inwards, **fate)
            if boundary.parts[1:]:
                end = self._holding(end, boundary)
            elif end.kind is Kind.ABSORBING and not boundary.lets_out:
                end = replace(end, kind=Kind.REFLECTING, exits=False)
            found.append(end)
        return found

    def _holding(self, end: End, boundary: Boundary) -> End:
        """An elastic or a sticky end, which reflects and keeps a clock."""
        size = read_size(boundary.parts[1], f"the {boundary.word} end", self.model)
        given = self._given_end(boundary.point, int(end.inwards < 0))
        if end.position != given.position and not boundary.lets_out:
            return end  # it lies beyond a wall
        if end.kind is not Kind.ABSORBING:
            raise ModelError(
                f"The {boundary.word} end at {boundary.point} is infinite, singular or out of "
                "reach, so it has no local time to simulate. Move it to an ordinary point."
            )
        rate, length = (size, 0.0) if boundary.lets_out else (0.0, size)
        return replace(end, kind=Kind.REFLECTING, exits=rate > 0, rate=rate, length=length)

    def _smallest_constant(self) -> float:
        """A length to probe by, for a start at 0 with nothing else to go on."""
        sizes = [abs(float(value)) for value in self.model.values.values()]
        sizes += [abs(float(n)) for c in self.model.coefficients for n in c.atoms(sp.Rational)]
        return min([1.0, *(size for size in sizes if size > 1e-100)])

    def _status_at_start(self) -> int:
        for end in self.ends:
            if self.x0 == end.position:
                if end.kind in (Kind.ABSORBING, Kind.NATURAL) or end.absorbs:
                    return -end.inwards
                if end.kind is Kind.SINGULAR:
                    return Status.TIME_UP
        if not self.model.is_defined(self.x0):
            raise InputError(
                f"The drift or the noise is not a finite real number at the start, {self.x0:g}. "
                "Check the start and the parameters."
            )
        return Status.TIME_UP

    def _look_far(self, landmarks: Sequence[float]) -> None:
        for side, end in enumerate(self.ends):
            if end.kind not in (Kind.OPEN, Kind.NATURAL):
                continue
            marks = [x for x in (self.x0, *landmarks) if (x - end.position) * end.inwards > 0]
            if not marks:
                continue
            anchor = max(marks) if side else min(marks)
            far = self.far[side] = look_far(self.model, end.position, anchor, self.length)
            if far.no_return is None:
                continue
            if far.no_time is not None and end.kind is Kind.OPEN:  # paths explode
                cutoff = (max if side else min)(far.no_return, far.no_time)
                self.ends[side] = replace(end, cutoff=cutoff, exits=True)
            elif math.isinf(self.span) and not self.clocks.reset_rate:
                self.ends[side] = replace(end, cutoff=far.past(self._rates, self.model))

    def _curves(self, times: np.ndarray) -> Iterator[np.ndarray]:
        for x in scales.interior(*self.home, 3):
            yield self.model.drift(x, times)
            yield self.model.noise(x, times)
            yield from (rate(x, times) for rate in self._rates)
        for end in self.ends:
            if end.moving is not None:
                yield self.model.function(end.moving)(self.x0, times)

    def own_steps(self) -> tuple[float, float]:
        """The step that the model's scales call for near the start, and the longest anywhere."""
        time = scales.crossing_time(self.model, *self.home)
        if not self._bounded:
            time = self.span / 4
        time = min(time, self.span / 4)
        time = longest = time if math.isfinite(time) else 1.0
        if self._bounded:
            longest = self.span / 4
        if not self._steady:
            longest = min(
                longest, scales.time_of_change(self._curves, self.model.t0, time, self.span)
            )
        dt = min(time, longest) * FINENESS
        dt = scales.resolve_features(self.model, *self.home, dt, self._rates)
        if self.clocks.killing.has(self.model.sde.state):
            dt = scales.resolve_sinks(self.model, *self.home, dt, self._rates[0])
        return dt, longest * FINENESS if self._bounded else dt

    def job(
        self,
        settings: Settings,
        observers: Sequence[Observer] = (),
        inputs: Mapping[str, Any] | None = None,
        outputs: Mapping[str, int] | None = None,
        *,
        stops: np.ndarray | None = None,
        halvings: int = 0,
        stream: int = 0,
        max_steps: float | None = None,
        adaptive: bool = False,
    ) -> Job:
        """A kernel with its inputs. `outputs` gives the columns of each output of the observers.

        Steps adapt if no dt is set, if `adaptive` asks, or if paths may run off to an end.
        `halvings` halves every step so many times, and each `stream` has its own random numbers.
        """
        model, refinement = self.model, 0.5**halvings
        has_cutoffs = any(end.cutoff is not None for end in self.ends)
        if settings.dt is None:
            dt, longest = self.own_steps()
        else:
            dt = self._short_enough(settings.dt)
            longest = math.inf if has_cutoffs else dt
        dt *= refinement
        lower, upper = self.ends
        formulas = [*model.coefficients, *(e.moving for e in self.ends if e.moving is not None)]
        formulas += [killing] if (killing := self.clocks.killing) != 0 else []
        pulses = None if settings.dt else Pulses(self._curves, longest, refinement)
        times = timetable(model, formulas, self.span, dt, pulses)
        design = Design(
            model.drift_shapes,
            model.noise_shapes,
            settings.method,
            kinds=(lower.kind, upper.kind),
            moving=(self._shape_of(lower), self._shape_of(upper)),
            adaptive=adaptive or settings.dt is None or has_cutoffs,
            cutoffs=has_cutoffs,
            timetabled=bool(times),
            observers=tuple(observers),
            killing=None if killing == 0 else model.formulas.shape(killing),
            resets=self.clocks.reset_rate > 0,
            holding=(lower.holds, upper.holds),
        )
        if not design.is_paced:
            self._warn_if_unstable(dt)
        if not design.adaptive:
            self._warn_if_noise_jumps()
        stops = np.array([self.span]) if stops is None else stops
        numbers = common_inputs([self.x0], dt, stops, settings.seed, stream, max_steps) | {
            "start status": self.start_status,
            "fineness": FINENESS * refinement,
            "longest dt": longest * refinement,
            "length": self.length,
            "reset rate": self.clocks.reset_rate,
            "reset point": self.clocks.reset_point,
            "zone.dt": dt / _ZONE_STEPS,
        }
        for (name, _), end, home in zip(SIDES, self.ends, self.home, strict=True):
            numbers[name], numbers[f"home.{name}"] = end.position, home
            numbers[f"{name}.rate"], numbers[f"{name}.length"] = end.rate, end.length
            numbers[f"{name}.cutoff"] = math.nan if end.cutoff is None else end.cutoff
            if end.kind is Kind.SINGULAR:
                gaps = [abs(mark - end.position) / 4 for mark in self.landmarks]
                room = min(self.length / 4, *filter(None, gaps), math.inf)
                zone = edges.zone_inputs(
                    model, end, dt / _ZONE_STEPS, 2 * FINENESS * refinement, room
                )
                numbers["zone.dt"] = min(numbers["zone.dt"], zone.pop("dt"))
                zone |= {"exponent": end.exponent, "absorbs": end.absorbs}
                numbers |= {f"{name}.{key}": value for key, value in zone.items()}
        numbers |= times | model.inputs(self._places()) | dict(inputs or {})
        return Job(design, numbers, outputs or {})

    def _short_enough(self, dt: float) -> float:
        """A given step, shortened if it could feel both ends: the bridge treats one at a time."""
        if not all(end.kind in (Kind.ABSORBING, Kind.REFLECTING) for end in self.ends):
            return dt
        noise = np.median(self.model.noise(scales.interior(*self.home, 9)))
        return min(dt, (self.length / noise) ** 2 / 16) if 0 < noise < math.inf else dt

    def _warn_if_unstable(self, dt: float) -> None:
        stride = self.model.noise(self.x0) * math.sqrt(dt) + 1e-6 * self.length
        lower, upper = (end.position for end in self.ends)
        x = np.clip(self.x0 + np.array([-1, 1]) * stride, lower, upper)
        with np.errstate(all="ignore"):
            rate = -(np.diff(self.model.drift(x)) / np.diff(x))[0]
        if 2 < rate * min(dt, self.span) < math.inf:
            warnings.warn(
                f"dt = {dt:g} is over twice the relaxation time at the start, {1 / rate:.3g}, so "
                "the scheme is unstable. Give a much shorter dt, or none.",
                AccuracyWarning,
                stacklevel=4,
            )

    def _warn_if_noise_jumps(self) -> None:
        if not self.model.coefficients[1].has(*JUMPING):
            return
        spread = float(self.model.noise(self.x0)) * math.sqrt(self.span)
        reach = 4 * (self.length + (spread if math.isfinite(spread) else 0.0))
        lower, upper = (end.position for end in self.ends)
        grid = scales.interior(max(lower, self.x0 - reach), min(upper, self.x0 + reach), 4096)
        points, _ = find_jumps(self.model.noise, grid, 8)
        if len(points):
            nearest = min(points, key=lambda point: abs(point - self.x0))
            warnings.warn(
                f"The noise jumps at {nearest if abs(nearest) > 1e-9 * reach else 0:.4g}, so fixed "
                "steps leave a bias that falls only as the root of dt. Leave dt out, and steps "
                "shrink near the jump.",
                AccuracyWarning,
                stacklevel=4,
            )

    def _shape_of(self, end: End) -> Any:
        return None if end.moving is None else self.model.formulas.shape(end.moving)

    def _places(self) -> dict[sp.Symbol, tuple[Any, ...]]:
        """The ranges over which functions of the state and of the time are tabulated."""
        state, time = self.model.variables
        interval = tuple(
            e.position if e.moving is None else -e.inwards * math.inf for e in self.ends
        )
        t0 = self.model.t0
        return {state: (interval, self.x0, self.length), time: ((t0, t0 + self.span), t0, 1.0)}
