"""A function on -1 <= t <= 1 as a truncated Taylor series, with a bound on what is left out.

Rounding and the errors of inputs are in the radii of the coefficients. The `defect` is what a
narrower panel would remove. It is estimated from the last coefficients of every operation, not
of the result alone, so a term that is minute at the centre and large elsewhere is not overlooked.
Sizes and defects are natural logs.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import flint

from codegen.numbers.balls import (
    LOG_2,
    Ball,
    arb,
    arb_poly,
    arb_series,
    log_above,
    log_below,
    spread,
)
from codegen.taylor.recurrence import BLOCK, recur

TAIL = 13  # last coefficients that measure the rest: more than a polynomial's symmetry makes vanish
LOG_CONVERGED = -11.0  # a tail above this share of the size says nothing about the rest
CLEAR_OF_ZERO = 0.9  # a series that swings by less than this share of its centre has no zero


class Unsuited(Exception):
    """Series cannot do this, or not in reasonable time."""


def order() -> int:
    """The number of terms on the panel in hand."""
    return int(flint.ctx.cap)


def log_sum(a: float, b: float) -> float:
    low, high = min(a, b), max(a, b)
    return high + math.log1p(math.exp(low - high)) if math.isfinite(low + high) else high


class Series:
    __slots__ = ("_coefficients", "_exp", "_size", "_swing", "defect", "terms")

    def __init__(self, terms: Any, defect: float = -math.inf, size: float | None = None) -> None:
        self.terms, self.defect, self._size = terms, defect, size
        self._coefficients: list[Ball] | None = None
        self._swing: Ball = None
        self._exp: Series | None = None

    @classmethod
    def of(cls, coefficients: Sequence[Ball], defect: float = -math.inf) -> Series:
        return cls(arb_series(list(coefficients), prec=order()), defect)

    @classmethod
    def within(cls, bound: float) -> Series:
        """Any function that is no larger than exp(bound)."""
        return cls.of([], bound if bound < math.inf else math.inf)

    @classmethod
    def truncated(cls, terms: Any, otherwise: float = math.inf) -> Series:
        """The first terms of an endless series; if they do not converge, the bound `otherwise`."""
        series, count = cls(terms), order()
        if terms.prec < count:
            raise Unsuited("another thread has changed the length of Arb's series")
        if series.is_unknown or series.size == math.inf:
            return cls.within(otherwise)
        if 2 * series.length() > count:  # it may end in a run of exact zeros, and still go on
            tail = log_above(sum(map(abs, series.coefficients[-TAIL:])))
            if tail > series.size + LOG_CONVERGED:
                return cls.within(otherwise)
            series.defect = tail + math.log(count / TAIL)
            return series._trimmed(tail)
        return series

    def _trimmed(self, tail: float) -> Series:
        """With the terms that are below its rounding counted as that. They slow products down."""
        rounding, terms = self.size - LOG_2 * flint.ctx.prec, self.coefficients
        if not tail <= rounding < math.inf or len(terms) < 2:
            return self
        count = bisect_left(
            range(len(terms)), True, 1, key=lambda k: log_above(sum(terms[k : k + TAIL])) < rounding
        )
        rest = sum(map(abs, terms[count:]), arb(0))
        if log_above(rest) > rounding + math.log(len(terms)):
            return self
        kept = arb_series([terms[0] + arb(0, rest.upper()), *terms[1:count]], prec=order())
        return Series(kept, self.defect, self.size)

    @property
    def coefficients(self) -> list[Ball]:
        if self._coefficients is None:
            self._coefficients = self.terms.coeffs()
        return self._coefficients

    @property
    def centre(self) -> Ball:
        return self.terms[0]

    @property
    def swing(self) -> Ball:
        """A bound on the distance of the polynomial from its value at the centre."""
        if self._swing is None:
            self._swing = sum(map(abs, self.coefficients[1:]), arb(0))
        return self._swing

    @property
    def size(self) -> float:
        """A bound on the polynomial."""
        if self._size is None:
            self._size = log_above(abs(self.centre) + self.swing)
        return self._size

    @property
    def bound(self) -> float:
        """A bound on the function."""
        return log_sum(self.size, self.defect)

    @property
    def is_unknown(self) -> bool:
        return not self.defect < math.inf

    def length(self) -> int:
        return int(self.terms.length())

    def polynomial(self) -> Any:
        return arb_poly(self.coefficients)

    def at(self, *points: Ball) -> list[Ball]:
        polynomial, doubt = self.polynomial(), spread(self.defect)
        return [polynomial(t) + doubt for t in points]

    def slim(self) -> Series:
        """The same series, without the copy of its coefficients."""
        self._coefficients = None
        return self

    def with_defect(self, defect: float) -> Series:
        self.defect = log_sum(self.defect, defect) if defect < math.inf else math.inf
        return self

    def __add__(self, other: Series) -> Series:
        return Series(self.terms + other.terms, log_sum(self.defect, other.defect))

    def __neg__(self) -> Series:
        return Series(-self.terms, self.defect, self._size)

    def __sub__(self, other: Series) -> Series:
        return Series(self.terms - other.terms, log_sum(self.defect, other.defect))

    def plus(self, number: Ball) -> Series:
        return Series(self.terms + number, self.defect)

    def times(self, number: Ball) -> Series:
        gain = log_above(number)
        if self.is_unknown or gain == math.inf:
            return Series.within(math.inf)
        if number == 1:
            return self
        size = None if self._size is None else self._size + gain
        return Series(self.terms * number, self.defect + gain, size)

    def __mul__(self, other: Series) -> Series:
        if self.is_unknown or other.is_unknown:
            return Series.within(math.inf)
        for constant, rest in ((self, other), (other, self)):
            if constant.terms.length() <= 1 and constant.defect == -math.inf:
                return rest.times(constant.centre)
        product = Series(self.terms * other.terms)
        if self.length() + other.length() > order():
            bound = self.bound + other.bound
            is_lost = 2 * product.length() <= order()  # as when both begin with many zeros
            product = Series.within(bound) if is_lost else Series.truncated(product.terms, bound)
        elif self.length() + other.length() > BLOCK:
            product = product._trimmed(log_above(product.terms[max(product.length() - 1, 0)]))
        return product.with_defect(log_sum(self.defect + other.bound, other.defect + self.size))

    def slope(self) -> Series:
        """Of the polynomial alone."""
        return Series.of(self.polynomial().derivative().coeffs())

    def integral(self) -> Series:
        """From the centre."""
        pushed_out = log_above(self.terms[order() - 1])
        return Series(self.terms.integral(), log_sum(self.defect, pushed_out), self._size)

    def exp(self) -> Series:
        if self._exp is None:
            self._exp = self._exponential()
        return self._exp

    def _exponential(self) -> Series:
        highest = float((self.centre + self.swing + spread(self.defect)).upper())
        if not highest < math.inf:
            return Series.within(math.inf)
        highest = max(highest, -1e300)
        # The terms K**k/k! of exp(K t) have not begun to fall far before k = 2 K.
        if self.defect > -1 or 2 * self.swing > order():
            return Series.within(highest)
        if self.length() > BLOCK and self.swing > 1:
            # Arb would use Newton's method, in which the radii grow by exp(swing) at every step.
            terms = [self.centre.exp()]
            recur([self.slope().coefficients], [terms], lambda k, c: terms.append(c / (k + 1)))
            result = Series.truncated(arb_series(terms, prec=order()), highest)
        else:
            result = Series.truncated(self.terms.exp(), highest)
        return result.with_defect(result.bound + self.defect + 1)

    def inverse(self) -> Series:
        if self.is_unknown or not abs(self.centre) > 0:
            return Series.within(math.inf)
        result = Series.truncated(self.terms.inv())
        slip = result.bound + self.defect
        return result.with_defect(result.bound + slip + 1 if slip < -1 else math.inf)

    def least(self) -> float:
        """A lower bound on the function, or -inf if it may have a zero on the unit disc.

        A branch point can be too weak to show in the terms of a root or a log. A pole is not.
        """
        centre, swing = abs(self.centre), self.swing + spread(self.defect)
        if swing < CLEAR_OF_ZERO * centre:
            return log_below(centre - swing)
        return -self.inverse().bound

    def log(self) -> Series:
        if not self.centre > 0 or (least := self.least()) == -math.inf:
            return Series.within(math.inf)
        return Series.truncated(self.terms.log()).with_defect(self.defect - least)

    def power(self, p: Ball) -> Series:
        if not self.centre > 0 or (least := self.least()) == -math.inf:
            return Series.within(math.inf)
        result = Series.truncated(self.terms**p)
        return result.with_defect(result.bound + self.defect - least + log_above(p))

    def whole_power(self, k: int) -> Series:
        if k < 0:
            is_short = -k * self.length() < order() - TAIL  # its power is still a polynomial
            return self.whole_power(-k).inverse() if is_short else self.inverse().whole_power(-k)
        if k <= 1:
            return self if k else Series.of([1])
        root = self.whole_power(k // 2)
        return root * root * self if k % 2 else root * root

    def sign(self) -> int | None:
        """The one sign that it has on the panel, or None if that cannot be told."""
        if not self.terms.length() and self.defect == -math.inf:
            return 0
        values = self.at(*(arb(k) / 2 for k in range(-2, 3)))
        signs = {1 if value > 0 else -1 for value in values if abs(value) > 0}
        if len(signs) > 1:
            raise Unsuited("a kink is not at a breakpoint")
        return signs.pop() if signs else None


class Factored(NamedTuple):
    """mantissa * exp(exponent). Exponents add, so a product takes one exponential, or none."""

    mantissa: Any  # a Series, or on the panel at an end a SingularSeries
    exponent: Any = None

    def plain(self) -> Any:
        return self.mantissa if self.exponent is None else self.mantissa * self.exponent.exp()

    def times(self, other: Factored) -> Factored:
        a, b = self.exponent, other.exponent
        return Factored(self.mantissa * other.mantissa, a + b if a and b else a or b)

    def whole_power(self, k: int) -> Factored:
        return Factored(self.mantissa.whole_power(k), self.exponent and self.exponent.times(arb(k)))

    def power(self, p: Ball) -> Factored:
        if p.is_exact() and p.is_integer():
            return self.whole_power(int(p.unique_fmpz()))
        return Factored(self.mantissa.power(p), self.exponent and self.exponent.times(p))

    def log(self) -> Any:
        return self.mantissa.log() + self.exponent if self.exponent else self.mantissa.log()
