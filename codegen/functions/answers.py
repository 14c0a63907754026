"""The best value so far at each point, judged against what was asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, LOG_10, Arithmetic, Array
from codegen.numbers.scaled import Scaled

TOLERANCE = 5e-13  # on the error bound in doubles
LOG_SMALLEST_DOUBLE = -1075 * math.log(2)
LOG_ONE_DIGIT = -2.3  # a value with a larger relative error is no value
# A logarithm this many digits closer to 0 than the digits asked for is given as 0.
DIGITS_OF_UNITY = 30

_OVERFLOW = "is too large for a double. Use log=True, or digits=."
_NEGATIVE = "is negative, so it has no logarithm. Use log=False."
_CANCELS = "cannot be told from 0, as its terms cancel. Rewrite it without the cancellation."
_UNDEFINED = (
    "could not be found: it is undefined or complex, or an integral does not settle. "
    "Check the arguments, and the integrands for poles and endless oscillation."
)
_TOO_MANY_DIGITS = (
    "cannot be found to {asked} digits, as Taylor series do not serve here ({obstacle}) and the "
    "slower method reaches about {most}. Ask for fewer digits."
)
_MISSED = (
    "missed its tolerance: the relative error may be {:.0e}. An integrand may oscillate too much "
    "or decay too slowly. Shorten the interval, or ask for fewer digits."
)


@dataclass(frozen=True)
class Goal:
    digits: int | None
    log: bool
    tolerance: float = TOLERANCE
    hardware_only: bool = False


class Answers:
    """Values and absolute errors: doubles, or decimals if digits were asked for."""

    def __init__(self, count: int, goal: Goal) -> None:
        self.goal = goal
        dtype = float if goal.digits is None else object
        self.value, self.error = np.full(count, math.nan, dtype), np.full(count, math.inf, dtype)
        self.log_relative_error = np.full(count, math.inf)
        self.done, self.overflowed, self.negative, self.has_value, self.near_zero = np.zeros(
            (5, count), dtype=bool
        )
        self._log_noise = np.full(count, -math.inf)  # the largest error that has hidden a value
        self.most_digits: int | None = None  # set if more were asked for than can be had
        self.obstacle = "it has an eigenvalue, or needs too many digits more"

    def record(self, raw: Scaled, A: Arithmetic, points: Any, *, zero_is_likely: bool) -> None:
        """Keep these values where they are the best yet.

        A value that is lost in its error counts as 0 if `zero_is_likely`, and if that error has
        fallen far as the digits rose.
        """
        if self.goal.log:
            value, _, error = scaled.log(raw._replace(mantissa=abs(raw.mantissa)), A)
        else:
            value, _, error = scaled.plain(raw, A)
        log_relative = A.log_size(np.where(raw.error == 0, A.zero, raw.error / raw.mantissa))
        log_relative = np.fmin(log_relative, np.inf)
        judge = self._in_doubles if self.goal.digits is None else self._in_digits
        value, error, done, overflowed = judge(raw, value, error, log_relative, A)

        near_zero = ~done & (abs(raw.mantissa) <= raw.error) & A.finite(raw.error)
        if near_zero.any():
            nothing = -math.inf if self.goal.log else 0.0
            value = np.where(near_zero, A.array(nothing) if self.goal.digits else nothing, value)
            noise = scaled.log_magnitude(raw._replace(mantissa=raw.error), A)
            has_fallen = noise < self._log_noise[points] - 20 * LOG_10
            self._log_noise[points] = np.fmax(self._log_noise[points], noise)
            done = done | (near_zero & has_fallen & zero_is_likely)
            near_zero = near_zero & has_fallen

        better = done | near_zero | (log_relative <= self.log_relative_error[points])
        negative = (raw.mantissa < 0) & ~near_zero if self.goal.log else False
        everywhere = better.all()
        for field, new in (
            (self.value, value),
            (self.error, error),
            (self.log_relative_error, log_relative),
            (self.done, done),
            (self.overflowed, overflowed),
            (self.negative, negative),
            (self.near_zero, near_zero),
        ):
            field[points] = new if everywhere else np.where(better, new, field[points])
        if not A.hardware:
            self.has_value[points] |= A.finite(raw.error)

    def _in_doubles(
        self, raw: Scaled, value: Array, error: Array, log_relative: np.ndarray, A: Arithmetic
    ) -> tuple[Any, ...]:
        value, error, overflowed = A.floats(value), A.floats(error), np.False_
        done = log_relative < math.log(self.goal.tolerance)
        if self.goal.log:  # a large logarithm is only as fine as its own last bits
            done = done | (error < 8 * DOUBLES.unit * abs(value)) & (log_relative < LOG_ONE_DIGIT)
        elif not (done.all() and np.isfinite(value).all()):
            overflowed = np.isinf(value) & A.finite(raw.mantissa) & (log_relative < LOG_ONE_DIGIT)
            ceiling = scaled.log_magnitude(raw._replace(mantissa=abs(raw.mantissa) + raw.error), A)
            done = done | overflowed | (ceiling < LOG_SMALLEST_DOUBLE)
        if A is not DOUBLES:
            error = error + np.where(np.isfinite(value), DOUBLES.unit * abs(value), 0)
        return value, error, done, overflowed

    def _in_digits(
        self, raw: Scaled, value: Array, error: Array, log_relative: np.ndarray, A: Arithmetic
    ) -> tuple[Any, ...]:
        assert self.goal.digits is not None
        wanted = -(self.goal.digits + 0.5) * LOG_10
        done = (error == 0) | (A.log_size(error / value) < wanted) & (log_relative < LOG_ONE_DIGIT)
        if self.goal.log:
            unity = A.log_size(abs(value) + error) < wanted - DIGITS_OF_UNITY * LOG_10
            return np.where(unity & ~done, A.zero, value), error, done | unity, np.False_
        beyond_decimals = (log_relative < LOG_ONE_DIGIT) & ~done & ~(abs(A.log_size(value)) < 1e17)
        return value, error, done | beyond_decimals, beyond_decimals

    def are_clean(self) -> bool:
        return bool((self.done & ~self.overflowed & ~self.negative).all())

    def shortfalls(self) -> Iterator[tuple[int, str]]:
        """For each way of falling short, the first such point and the rest of a sentence.

        Values with no correct digit become NaN.
        """
        missed = ~self.done & ~self.near_zero
        vague = missed & ~(self.log_relative_error < LOG_ONE_DIGIT)
        worst = self.log_relative_error[missed & ~vague].max(initial=-np.inf)
        self.value[vague | self.negative] = math.nan
        beyond = "is out of range even for digits=. Use log=True."
        too_many = _TOO_MANY_DIGITS.format(
            asked=self.goal.digits, obstacle=self.obstacle, most=self.most_digits
        )
        for points, message in (
            (vague & (None not in (self.most_digits, self.goal.digits)), too_many),
            (self.overflowed, _OVERFLOW if self.goal.digits is None else beyond),
            (self.negative & ~vague, _NEGATIVE),
            (vague, _UNDEFINED),
            (self.near_zero & ~self.done, _CANCELS),
            (missed & ~vague, _MISSED.format(math.exp(worst))),
        ):
            if points.any():
                yield int(np.argmax(points)), message
