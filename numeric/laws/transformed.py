"""A problem that does not depend on time, through its Laplace transform."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.functions.answers import Goal
from codegen.functions.formula import Source
from codegen.functions.function import Function
from derive.diffusion.in_time import Asked, numerical
from derive.errors import AccuracyError
from derive.exit import Exit
from derive.exit.equation import setting_of
from derive.symbolic.transient import Measured
from numeric.laws.basis import Array, gauss, to_series
from numeric.laws.measure import Clock, Measure
from numeric.laws.refinement import Refined, Solution

ACCURACY = 1e-6  # relative, of a value that is given out
UNLIKELY = -30.0  # the logarithm of the mass that is left out at either end of a law
TERMS = 16  # of the density on a panel
EVEN = 0.01  # how closely the mass must grow in proportion to t, for a cubic to serve before
MAX_SPLITS = 12
_LEVEL = sp.Symbol("level of the density")


@lru_cache(maxsize=64)
def _function(exit: Exit, names: tuple[str, ...], asked: Asked) -> Function:
    setting = setting_of(exit, _LEVEL)
    asked = asked._replace(level=asked.level and setting.inward(_LEVEL))
    source = Source.of(numerical(setting, asked, exit.sde.time))
    arguments = (exit.sde.state.name, exit.sde.time.name, _LEVEL.name, *names)
    return Function(arguments, source, Goal(None, True, hardware_only=True))


class Transformed:
    """Logarithms of functions of time, which are NaN where they could not be found."""

    def __init__(
        self, exit: Exit, names: Sequence[str], numbers: Sequence[float], start: float
    ) -> None:
        self.exit, self.names, self.numbers, self.start = exit, tuple(names), numbers, start

    def _log(self, asked: Asked, t: Array, level: Array | float = 0.0) -> Array:
        function = _function(self.exit, self.names, asked)
        value, error = map(np.asarray, function.with_error(self.start, t, level, *self.numbers))
        is_known = (error < ACCURACY + 1e-12 * abs(value)) | (value == -np.inf) & ~(error > 0)
        return np.where(is_known, value, np.nan)

    def log_density(self, counted: Sequence[bool], t: Array) -> Array:
        return self._log(Asked(Measured.OUTFLOW, tuple(counted)), t)

    def log_ended(self, counted: Sequence[bool], t: Array) -> Array:
        return self._log(Asked(Measured.OUTFLOW, tuple(counted), in_time=-1), t)

    def log_running(self, t: Array) -> Array:
        return self._log(Asked(Measured.SURVIVAL), t)

    def running_density(self, y: Array, t: Array) -> Array:
        return np.exp(self._log(Asked(Measured.DENSITY, level=_LEVEL), t, y))

    def law(self, counted: Sequence[bool], span: float, tolerance: float) -> Refined:
        """The density on panels, beside the same with its last terms left out."""
        first, last = self._bounds(counted, span)
        count = max(int(np.log2(last / first)), 1)
        pending = np.geomspace(first, last, count + 1)
        pending, done = np.column_stack([pending[:-1], pending[1:]]), []
        for splits_left in range(MAX_SPLITS, -1, -1):
            widths = np.diff(pending)
            logs = self.log_density(counted, pending[:, :1] + widths * gauss(TERMS)[0])
            terms = np.exp(np.nan_to_num(logs, nan=-np.inf)) @ to_series(TERMS) * widths
            is_rough = (abs(terms[:, -3:]).sum(axis=1) > tolerance / 100) & (splits_left > 0)
            done += list(np.column_stack([pending[:, 0], terms])[~is_rough])
            if not is_rough.any():
                break
            left, right = pending[is_rough].T
            pending = np.column_stack(
                [left, (left + right) / 2, (left + right) / 2, right]
            ).reshape(-1, 2)
        panels = np.array(sorted(done, key=lambda row: row[0]))
        edges, terms = (
            np.hstack([0.0, panels[:, 0], last, span]),
            np.pad(panels[:, 1:], ((1, 1), (0, 0))),
        )
        edges, terms = edges[: len(edges) - (last == span)], terms[: len(terms) - (last == span)]
        terms[0] = self._opening(counted, first)
        end, others = np.array([last]), [not each for each in counted]
        beyond, elsewhere, rate = (
            float(np.exp(log[0]))
            for log in (
                self.log_running(end),
                self.log_ended(others, np.array([span])),
                self.log_density([True] * 3, end),
            )
        )
        if np.isnan(beyond + elsewhere):
            raise AccuracyError("The law could not be resolved. Shorten the span, or simulate.")
        fine, coarse = (
            Solution(
                Measure(Clock(0.0, span), edges, np.zeros(len(terms)), terms[:, :kept]),
                beyond,
                elsewhere,
                final_rate=rate,
            )
            for kept in (TERMS, TERMS - 2)
        )
        return Refined(fine, coarse)

    def _bounds(self, counted: Sequence[bool], span: float) -> tuple[float, float]:
        """The times between which nearly all the mass lies."""
        last = span
        while not self.log_running(np.array([last / 4]))[0] > UNLIKELY and last > 1e-30 * span:
            last /= 4
        first, log = last / 2, np.inf
        while first > 1e-30 * span:
            log, before = self.log_ended(counted, np.array([first]))[0], log
            if not log > UNLIKELY or abs(before - log - np.log(3)) < EVEN:
                break
            first /= 3
        return first, last

    def _opening(self, counted: Sequence[bool], first: float) -> Array:
        """The terms on the first panel: none, or those of a killing that starts at once."""
        terms = np.zeros(TERMS)
        if self.log_ended(counted, np.array([first]))[0] > UNLIKELY:
            density = np.exp(self.log_density(counted, first * gauss(4)[0]))
            terms[:4] = np.nan_to_num(density) @ to_series(4) * first
        return terms
