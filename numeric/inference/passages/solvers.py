"""The logarithm of an Exit's density, or survival, at each of many rows of values."""

from __future__ import annotations

import contextlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions.answers import Goal
from codegen.functions.formula import Source
from codegen.functions.function import Function
from codegen.functions.zero_search import sign_changes
from codegen.quadrature.limits import groups
from derive.core.boundary import SIDES
from derive.errors import InputError, SojournError
from derive.exit import Exit
from derive.exit.in_time import counted
from derive.symbolic.transient import Transient
from numeric.inference.passages import wiener
from numeric.inference.passages.trials import CENSORED, EITHER
from numeric.laws import galerkin
from numeric.laws.galerkin import LEVELS, TRUSTED, Flow
from numeric.laws.passage import passage_laws
from numeric.laws.starts import Starts
from numeric.laws.strip import Strip, Unsuited, fields_of
from numeric.laws.transformed import Transformed
from numeric.model import landmarks
from numeric.model.coefficients import compiled
from numeric.recordings.table import Array

MAX_LAWS = 2000  # distinct sets of values that are solved for, in one likelihood
_INDEX = {-1: 0, 1: 1, EITHER: None}


class Rows(NamedTuple):
    """A number or the start is a scalar, or has a value for each row. Times are positive."""

    numbers: Sequence[Any]
    start: Any
    times: Array
    sides: Array

    def take(self, index: Array) -> Rows:
        start, *numbers = (v[index] if np.ndim(v) else v for v in (self.start, *self.numbers))
        return Rows(numbers, start, self.times[index], self.sides[index])

    def by_side(self) -> Iterator[tuple[int, Array]]:
        for side in (-1, 1, CENSORED, EITHER):
            if (index := np.flatnonzero(self.sides == side)).size:
                yield side, index


class Solver(ABC):
    """NaN marks values for which the model is not defined."""

    is_quick = False  # so that a search can afford several starts
    stride = 0.01  # standard errors, for derivatives: its square is far above the solver's noise

    def __init__(self, exit: Exit, names: tuple[str, ...]) -> None:
        self.exit, self.names, self.fields = exit, names, fields_of(exit, names)

    @abstractmethod
    def log(self, rows: Rows) -> Array: ...

    def finer(self) -> Solver | None:
        """A solver that is more accurate, if there is any need of one."""
        return None

    def rougher(self) -> Solver:
        """One that is good enough to search with."""
        return self

    def anchored(self) -> Solver:
        """One whose error is smooth about the first values that it is given."""
        return self

    def gaps(self, rows: Rows, t: Any = 0.0) -> list[Any]:
        """From the start to the lower and the upper end."""
        return [
            np.inf if end is None else way * (end(0.0, t, *rows.numbers) - rows.start)
            for end, way in zip(self.fields.ends, (-1, 1), strict=True)
        ]


@lru_cache(maxsize=64)
def _closed(exit: Exit, names: tuple[str, ...], side: int) -> Function | None:
    index = _INDEX.get(side)
    result = (
        exit.survival()
        if side == CENSORED
        else exit.passage_density(None if index is None else SIDES[index])
    )
    if result.expr.has(Transient):
        return None
    arguments = (exit.sde.state.name, exit.sde.time.name, *names)
    return Function(arguments, Source.of(result), Goal(None, True, 1e-10, hardware_only=True))


class Derived(Solver):
    """The closed form or the series."""

    is_quick = True

    def log(self, rows: Rows) -> Array:
        found = np.full(len(rows.times), np.nan)
        for side, index in rows.by_side():
            own, function = rows.take(index), _closed(self.exit, self.names, side)
            with contextlib.suppress(InputError):
                found[index] = function(own.start, own.times, *own.numbers)  # type: ignore[misc]
        return found


class Constant(Derived):
    """Constant coefficients between absorbing ends."""

    def log(self, rows: Rows) -> Array:
        if rows.sides.all():
            return self.log_density(rows)
        found, ended = np.empty(len(rows.times)), rows.sides != CENSORED
        found[ended], found[~ended] = (
            self.log_density(rows.take(ended)),
            super().log(rows.take(~ended)),
        )
        return found

    def log_density(self, rows: Rows, spread: Any = 0.0, place: Any = 0.0, t: Any = 0.0) -> Array:
        """With the coefficients as they are at a place and a time."""
        below, above = self.gaps(rows, t)
        drift, noise = (
            part(place, t, *rows.numbers) for part in (self.fields.drift, self.fields.noise)
        )

        def towards(is_upper: Array) -> Array:
            gap, other = np.where(is_upper, above, below), np.where(is_upper, below, above)
            log = wiener.log_density(
                rows.times, gap, other, np.where(is_upper, drift, -drift), noise * noise, spread
            )
            return np.where(gap < np.inf, log, -np.inf)

        found = towards(rows.sides > 0)
        if (is_either := rows.sides == EITHER).any():
            found = np.where(is_either, np.logaddexp(found, towards(~is_either)), found)
        return np.where((below > 0) & (above > 0), found, np.nan)


class Numerical(Solver):
    """One solution for each distinct set of values."""

    def log(self, rows: Rows) -> Array:
        found = np.full(len(rows.times), np.nan)
        varying = [column for column in (rows.start, *rows.numbers) if np.ndim(column)]
        sets = list(groups(varying)) if varying else [np.arange(len(found))]
        if len(sets) > MAX_LAWS:
            raise InputError(
                f"The trials need {len(sets):,} laws, past the limit of {MAX_LAWS:,} for a "
                "model with no closed form. Round the conditions to fewer values."
            )
        for index in sets:
            start, *numbers = (
                float(v[index[0]] if np.ndim(v) else v) for v in (rows.start, *rows.numbers)
            )
            own = Rows(tuple(numbers), start, rows.times[index], rows.sides[index])
            with contextlib.suppress(SojournError, Unsuited):
                if min(self.gaps(own)) > 0:
                    found[index] = self.solve(own)
            if np.isnan(found[index]).any():
                break
        return found

    @abstractmethod
    def solve(self, rows: Rows) -> Array: ...


class ByTransform(Numerical):
    stride = 0.05

    def solve(self, rows: Rows) -> Array:
        law, found = (
            Transformed(self.exit, self.names, rows.numbers, rows.start),
            np.empty(len(rows.times)),
        )
        for side, index in rows.by_side():
            t = rows.times[index]
            found[index] = (
                law.log_running(t)
                if side == CENSORED
                else law.log_density(counted(_INDEX[side]), t)
            )
        return found


class ByLaws(Numerical):
    """Whatever `passage_law` takes."""

    stride = 0.2

    def solve(self, rows: Rows) -> Array:
        values, found = dict(zip(self.names, rows.numbers, strict=True)), np.empty(len(rows.times))
        with warnings.catch_warnings(action="ignore"):
            laws = passage_laws(
                self.exit, rows.start, rows.times.max(), [*SIDES, None], params=values
            )
            for side, index in rows.by_side():
                law, t = laws[{-1: 0, 1: 1}.get(side, 2)], rows.times[index]
                found[index] = law.logsf(t) if side == CENSORED else law.logpdf(t)
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)


class ByElements(Numerical):
    """`span` is past every time, so that a change of delay needs no new solution."""

    def __init__(
        self, exit: Exit, names: tuple[str, ...], level: int, span: float, floor: float
    ) -> None:
        super().__init__(exit, names)
        self.level, self.span, self.floor = level, span, floor
        self._flows: dict[Any, tuple[Strip, Flow]] = {}
        self._anchors: list[tuple[Array, Flow]] = []
        self._is_anchored = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_flows": {}}

    def finer(self) -> Solver | None:
        if self.level + 1 < len(LEVELS):
            return ByElements(self.exit, self.names, self.level + 1, self.span, self.floor)
        return ByTransform(self.exit, self.names) if self.fields.is_steady else None

    def rougher(self) -> Solver:
        return ByElements(self.exit, self.names, 0, self.span, self.floor)

    def anchored(self) -> Solver:
        twin = ByElements(self.exit, self.names, self.level, self.span, self.floor)
        twin._is_anchored = not self._signals  # steps must end where a signal switches
        return twin

    def log(self, rows: Rows) -> Array:
        found = super().log(rows)
        if self._is_anchored and not self._anchors:
            self._anchors = [(np.hstack(key), flow) for key, (_, flow) in self._flows.items()]
        return found

    def _nearest(self, key: tuple[Any, ...]) -> Flow | None:
        if not self._anchors:
            return None
        places = np.array([place for place, _ in self._anchors])
        gaps = (places - np.hstack(key)) / (abs(places).max(axis=0) + 1e-300)
        return self._anchors[int(np.argmin((gaps**2).sum(axis=1)))][1]

    @cached_property
    def _signals(self) -> list[Any]:
        return [
            compiled(switch, self.exit.sde.time.name, *self.names)
            for switch in _switches(self.exit)
        ]

    def _flow(self, rows: Rows) -> tuple[Strip, Flow]:
        span, level = max(self.span, rows.times.max()), LEVELS[self.level]
        if (key := (rows.numbers, rows.start, span)) not in self._flows:
            if len(self._flows) > MAX_LAWS:
                self._flows.clear()
            grid = np.linspace(0, span, 4097) if self._signals else np.zeros(0)
            breaks = [sign_changes(lambda t, f=f: f(t, *rows.numbers), grid) for f in self._signals]  # type: ignore[misc]
            starts = Starts(np.array([rows.start]))
            strip = Strip(
                self.fields,
                rows.numbers,
                starts,
                span,
                level.unlikely + 5,
                breaks=np.hstack([[], *breaks]),
            )
            flow = galerkin.solve(strip, level, floor=self.floor, like=self._nearest(key))
            self._flows[key] = strip, flow.joined(strip.breaks)
        return self._flows[key]

    def solve(self, rows: Rows) -> Array:
        try:
            strip, flow = self._flow(rows)
        except Unsuited:
            if not (self.fields.is_steady and self.level):
                raise
            return ByTransform(self.exit, self.names).solve(rows)
        found = np.empty(len(rows.times))
        for side, index in rows.by_side():
            t = rows.times[index]
            if side == CENSORED:
                found[index] = flow.log_survival(t)
                continue
            is_open = (*self.fields.lets_out, self.fields.has_killing)
            ways = np.flatnonzero(np.array(counted(_INDEX[side])) & is_open)
            found[index] = np.logaddexp.reduce(
                [self._density(strip, flow, int(way), t) for way in ways]
            )
        return found

    def _density(self, strip: Strip, flow: Flow, way: int, t: Array) -> Array:
        """Before a flow can be trusted, the density is continued as Brownian motion's."""
        first, last = min(TRUSTED * flow.earliest[way], flow.edges[-1]), flow.edges[-1]
        factor, log = flow.density(way, np.clip(t, first, last))
        log = log + np.log(np.maximum(factor, np.exp(-LEVELS[self.level].unlikely - 12) / last))
        if (t < first).any():
            start, ends = strip.starts.points[0], strip.edges(np.array([0.0, first]))[0][way]
            f, D = strip.coefficients(
                start + (ends[0] - start) * np.array([0.2, 0.5, 0.8]), np.zeros(1)
            )
            gap, drift = ends[0] - start, f.mean() - (ends[1] - ends[0]) / first

            def bell(t: Any) -> Array:
                return -1.5 * np.log(t) - (gap - drift * t) ** 2 * np.mean(D**-0.5) ** 2 / (4 * t)

            log += bell(np.minimum(t, first)) - bell(first)
        return log + flow.log_running * np.maximum(t / last - 1, 0)


def _switches(exit: Exit) -> set[sp.Expr]:
    return landmarks.switches(
        sp.Tuple(exit.sde.drift, exit.sde.noise, exit.killing, exit.lower, exit.upper)
    )


def solver_for(
    exit: Exit, names: tuple[str, ...], sides: set[int], span: float, has_lapses: bool
) -> Solver:
    """The quickest that suits the problem. With lapses, far tails do not count."""
    fields, sde = fields_of(exit, names), exit.sde
    is_uniform = not (sde.drift.has(sde.state) or sde.noise.has(sde.state))
    if fields.is_steady and is_uniform and not exit.extras and exit.reflecting is None:
        return Constant(exit, names)
    with contextlib.suppress(SojournError):
        if fields.is_steady and all(_closed(exit, names, side) for side in {CENSORED, *sides}):
            return Derived(exit, names)
    jumps = sp.Tuple(exit.lower, exit.upper).has(*landmarks.JUMPING)
    if jumps or any(s.has(sde.state) for s in _switches(exit)) or _may_be_singular(exit):
        return (ByTransform if fields.is_steady else ByLaws)(exit, names)
    return ByElements(exit, names, 1 if has_lapses else 2, span, -25.0 if has_lapses else -300.0)


def _may_be_singular(exit: Exit) -> bool:
    """Whether the noise vanishes, or a coefficient is not finite, at an end."""
    sde = exit.sde
    for point in (exit.lower, exit.upper):
        if not point.is_infinite:
            drift, noise = (part.xreplace({sde.state: point}) for part in (sde.drift, sde.noise))
            if noise == 0 or sp.Tuple(drift, noise).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
                return True
    return sde.noise.has(sde.state) and (exit.lower.is_infinite or exit.upper.is_infinite)
