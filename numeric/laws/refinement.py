"""The error estimate: solve afresh, more finely each time, until two solutions agree."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derive.errors import AccuracyError, AccuracyWarning, InputError
from derive.stored import former_names
from derive.text.expressions import ExprLike, as_float
from numeric.laws.basis import Array
from numeric.laws.march import Resolution
from numeric.laws.measure import Measure

# Neighbours differ in degree, stages, mesh, steps, first instant and cuts. (degree - 1) * stages
# stays under 100: from there OpenBLAS uses threads, which is very slow on a busy machine.
RESOLUTIONS = (
    Resolution(10, 6, 1e-7),
    Resolution(12, 7, 3e-9),
    Resolution(13, 8, 1e-10),
    Resolution(15, 7, 5e-12),
)
TOLERANCE = 1e-6
LEAST_ERROR = 2e-11


@dataclass(frozen=True)
class Solution:
    """A law at one resolution."""

    measure: Measure
    beyond: float = 0.0  # the probability of running on past the span
    elsewhere: float = 0.0  # the probability of leaving by the other end
    doubt: float = 0.0  # an error that comparison would not show
    final_rate: float = 0.0  # the density of leaving by either end, at the end of the span
    last_time: float = np.inf  # the latest time that is possible


@dataclass(frozen=True)
class Refined:
    """A solution, and the coarser one that vouches for it."""

    fine: Solution
    coarse: Solution

    @cached_property
    def measure(self) -> Measure:
        """The answer."""
        return self.fine.measure.positive_part()

    @cached_property
    def error(self) -> float:
        """The error of any probability."""
        fine, coarse = self.fine, self.coarse
        times = np.vstack([self.measure.samples(5), coarse.measure.samples(5)])
        apart = np.abs(self.measure.up_to(times) - coarse.measure.up_to(times)).max()
        apart = max(apart, abs(fine.beyond - coarse.beyond))
        unbalanced = abs(self.measure.total + fine.beyond + fine.elsewhere - 1)
        return float(2 * (apart + unbalanced + fine.doubt) + LEAST_ERROR)

    def density_error(self, time: Array) -> Array:
        """The error of the density: the worst disagreement on the panels about each time."""
        coarse, clock = self.coarse.measure, self.measure.clock
        times = coarse.samples(12)
        density = self.measure.density(times)
        apart = np.abs(density - coarse.density(times)) + self.error * density
        worst, widths = (
            np.lib.stride_tricks.sliding_window_view(np.pad(values, 1), 3).max(axis=1)
            for values in ((apart * clock.pace(times)).max(axis=1), np.diff(coarse.edges))
        )
        panel, _ = coarse.place(clock.variable(time))
        # What is too improbable to follow is left out of both.
        unseen = self.error / widths[panel]
        with np.errstate(divide="ignore"):
            return (2 * worst[panel] + unseen) / clock.pace(time)


def read_tolerance(tolerance: ExprLike) -> float:
    """The user's tolerance, checked."""
    value = as_float(tolerance, "the tolerance")
    if not 1e-10 <= value <= 0.1:
        raise InputError(f"The tolerance {value:g} is out of range. Give one from 1e-10 to 0.1.")
    return value


def refine(solve: Callable[[Resolution], Solution], tolerance: float) -> Refined:
    """The first solution that is within the tolerance, or the best there is, with a warning."""
    first = 0 if tolerance >= 1e-8 else 1
    best = Refined(coarse=solve(RESOLUTIONS[first]), fine=solve(RESOLUTIONS[first + 1]))
    for resolution in RESOLUTIONS[first + 2 :]:
        if best.error <= tolerance or best.fine.doubt > max(tolerance, best.coarse.doubt / 2):
            break
        try:
            best = Refined(coarse=best.fine, fine=solve(resolution))
        except AccuracyError:
            break
    return judged(best, tolerance)


def judged(best: Refined, tolerance: float) -> Refined:
    """The solution, with a warning or an error if it falls short."""
    error = best.error
    remedy = "Shorten the span, or simulate."
    if not error < 0.1:
        raise AccuracyError(f"The law could not be resolved: its error is {error:.1g}. {remedy}")
    if error > tolerance:
        warnings.warn(
            f"The law's error is estimated at {error:.1e}, above the tolerance {tolerance:g}: "
            f"the model has more detail than the solver can follow. {remedy}",
            AccuracyWarning,
            stacklevel=3,
        )
    return best


__getattr__ = former_names(__name__)
