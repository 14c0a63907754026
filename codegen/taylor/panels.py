"""The stretches between breakpoints, and the march that cuts them into panels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

from codegen.numbers.arithmetic import LOG_10, Arithmetic
from codegen.numbers.balls import LOG_2, Ball, arb, bits_of
from codegen.taylor.series import TAIL, Unsuited

# Next to a singularity a panel's reach is 10**(-digits/terms) of the way there, and its cost is
# about linear in the terms. Tuned on the benchmark's models; the optimum is broad.
TERMS_PER_DIGIT = 1.3
MIN_TERMS = 36
# Series of exp(K t) and exp(-K t) cancel by 2 K e-folds, and those terms reach K = 0.08 digits.
GUARD_SHARE, GUARD_DIGITS = 0.18, 40
LOG_MARGIN = 12.0  # of one panel's error below that of the whole: room for all panels and levels
LINEAR_REACH = 4096.0  # spans; a tail that matters further out is taken for a power law
MAX_TRIALS, MIN_TRIALS = 3000, 700  # of panels: some seconds' work at few digits, and at many
TRIAL_DIGITS = 600_000  # between those, trials times digits
STEP_SAFETY, MAX_SHRINK, MAX_GROWTH = 0.9, 6.0, 3.0
MAX_PIECES = 4  # of one split
EDGE_BITS = 8  # of a step: short numbers multiply quickly
MIN_WIDTH = 2.0**-40  # relative to a panel's coordinate, which is a double

Tried = TypeVar("Tried")


def working_digits(resolved: int) -> int:
    """The digits in which series, and their inputs, must be carried to resolve so many."""
    return math.ceil(resolved * (1 + GUARD_SHARE)) + GUARD_DIGITS


class Effort:
    """The precision of one job, and the count of the panels that it has tried."""

    def __init__(self, A: Arithmetic, log_tolerance: float) -> None:
        self.bits, self.log_tolerance = bits_of(A.digits), log_tolerance - LOG_MARGIN
        self.trials_left = max(MIN_TRIALS, min(MAX_TRIALS, TRIAL_DIGITS // A.digits))

    def at(self, log_share: float) -> tuple[int, int]:
        """The bits and the terms for a panel on which this share of the result rests."""
        spare = min(max(-log_share, 0.0), -self.log_tolerance)
        digits = (-self.log_tolerance - spare * (1 - GUARD_SHARE)) / LOG_10
        return self.bits - int(spare / LOG_2), max(
            MIN_TERMS, TAIL + round(TERMS_PER_DIGIT * digits)
        )

    def spend(self) -> None:
        self.trials_left -= 1
        if self.trials_left < 0:
            raise Unsuited("it needs too many panels")


class Stretch(NamedTuple):
    """y = anchor + unit * s, or anchor + unit * exp(s) if graded, as s goes from left to right."""

    anchor: Ball
    unit: Ball
    graded: bool
    left: float
    right: float

    def between(self, a: float, b: float) -> Stretch:
        """A part of it, with its edges in either order."""
        low, high = sorted((a, b), reverse=self.left > self.right)
        return self._replace(left=low, right=high)

    @property
    def is_infinite(self) -> bool:
        return math.inf in (self.left, self.right)

    def edge(self, direction: int) -> float:
        return self.right if direction > 0 else self.left

    def line(self) -> tuple[Ball, Ball]:
        """s at t = 0, and ds/dt."""
        left, right = arb(self.left), arb(self.right)
        return (left + right) / 2, (right - left) / 2

    def log_offset(self, s: float) -> float:
        """log((y - anchor) / unit)."""
        return s if self.graded else math.log(s) if s else -math.inf

    def depth(self, s: float) -> float:
        """As `Breakpoints` defines it."""
        return self.log_offset(s) if self.unit > 0 else -self.log_offset(s)

    def offset(self, t: Ball) -> Ball:
        centre, half = self.line()
        return self.unit * ((centre + half * t).exp() if self.graded else centre + half * t)

    def jacobian(self, t: Ball) -> Ball:
        return (self.offset(t) if self.graded else self.unit) * self.line()[1]

    def coordinate(self, anchor: Ball, offset: Ball) -> Ball:
        """s at the point anchor + offset."""
        gap = anchor - self.anchor
        ratio = (offset if gap.contains(0) else gap + offset) / self.unit
        return ratio.log() if self.graded else ratio

    def local(self, s: Ball) -> Ball:
        centre, half = self.line()
        return (s - centre) / half


def divided(panel: Stretch, excess: float) -> list[Stretch]:
    """Equal parts of a panel that is too wide by this log, from left to right."""
    width = panel.right - panel.left
    if abs(width) <= MIN_WIDTH * abs(panel.left):
        raise Unsuited("there is a singularity between the breakpoints")
    count = (
        2
        if excess == math.inf
        else math.ceil(min(math.exp(min(excess, MAX_PIECES)) / STEP_SAFETY, MAX_PIECES))
    )
    edges = [panel.left + width * k / count for k in range(count)] + [panel.right]
    return [panel.between(*pair) for pair in pairwise(edges)]


def march(
    stretch: Stretch,
    direction: int,
    attempt: Callable[[Stretch], tuple[Tried, float]],
    step: float = math.inf,
) -> Iterator[Tried]:
    """What `attempt` makes of each panel in turn, each about as wide as it can be.

    It also returns the log of the factor by which the panel is too wide.
    """
    here, end = stretch.edge(-direction), stretch.edge(direction)
    step = min(step, max(abs(here), 1.0) / (2 if stretch.graded else 1))
    while here != end:
        rest = abs(end - here)
        if step < rest < 2 * step:
            step = rest / 2
        fraction, power = math.frexp(step)
        step = math.ldexp(math.ceil(fraction * 2**EDGE_BITS), power - EDGE_BITS)
        there = end if step >= rest else here + math.copysign(step, end - here)
        if step <= MIN_WIDTH * abs(here):
            raise Unsuited("there is a singularity between the breakpoints")
        found, excess = attempt(stretch.between(here, there))
        factor = STEP_SAFETY * math.exp(min(-excess, MAX_GROWTH))
        step = min(step, rest) * max(1 / MAX_SHRINK, min(factor, MAX_GROWTH))
        if excess <= 0:
            yield found
            here = there
