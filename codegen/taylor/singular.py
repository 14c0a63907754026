"""A function on 0 < t <= 1 as a sum of terms t**power log(t)**k series(t).

That is the form of everything near a regular singular point, so one such panel reaches the point
itself. A term may also have the exponential of a polynomial in 1/t as a factor. Its integral is
then an asymptotic series, which serves if that exponent is large enough all over the panel.
A defect is of high order in t, so it stays as small under a negative power.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import zip_longest
from operator import mul
from typing import NamedTuple

import flint

from codegen.numbers.balls import LOG_2, Ball, arb, arb_series, log_above, log_below, spread
from codegen.taylor.series import TAIL, Series, Unsuited, log_sum, order

TURNING_CLEARANCE = 4  # by which each lower power of an exponent must be outweighed, step by step
MAX_TERMS = 24  # a product of two such sums would cost more than graded panels do
# A ball that holds 0 is taken for 0, where that decides the form, only if it is narrow enough to
# have this share of the working bits.
SHARE_OF_BITS = 0.6

Steep = tuple[Ball, ...]  # c₁, c₂, ... of a factor exp(Σ cⱼ (t**-j - 1)); the last is not 0


class Irregular(Unsuited):
    """The function has no such form, and its end must be approached on graded panels."""


def is_nothing(x: Ball, log_scale: float = 0.0) -> bool:
    narrow = log_above(x) <= log_scale - SHARE_OF_BITS * LOG_2 * flint.ctx.prec
    return bool(narrow and x.contains(0))


def whole_number(x: Ball) -> int | None:
    nearest = round(float(x.mid())) if x.is_finite() else 0
    return nearest if is_nothing(x - nearest) else None


def _sum_of(a: Steep, b: Steep) -> Steep:
    total = []
    for x, y in zip_longest(a, b, fillvalue=arb(0)):
        total.append(arb(0) if is_nothing(x + y, max(log_above(x), 0.0)) else x + y)
    while total and total[-1].is_zero():
        del total[-1]
    return tuple(total)


def _times(steep: Steep, factor: Ball) -> Steep:
    return _sum_of(tuple(c * factor for c in steep), ())


class Term(NamedTuple):
    power: Ball
    logs: int
    series: Series
    steep: Steep = ()

    def lowered(self, steps: int) -> Series:
        """The series that goes with a power so much lower."""
        if not steps:
            return self.series
        terms, kept = self.series.coefficients, max(order() - steps, 0)
        lost = log_above(sum(map(abs, terms[kept:]), arb(0)))
        return Series.of([0] * min(steps, order()) + terms[:kept], self.series.defect).with_defect(
            lost
        )

    def stripped(self, most: float = math.inf) -> Term:
        """Without up to so many leading coefficients that cannot be told from 0."""
        terms, size, count = self.series.coefficients, self.series.size, 0
        while count < min(most, len(terms) - 1) and is_nothing(terms[count], size):
            count += 1
        if not count:
            return self
        rest = [sum(terms[: count + 1]), *terms[count + 1 :]]
        return self._replace(power=self.power + count, series=Series.of(rest, self.series.defect))

    def integrals(self) -> Iterator[Term]:
        """With no constant term. By parts, each power of the log gives those below it."""
        power, logs, series, steep = self
        if steep:
            yield self._asymptotic_integral()
            return
        if not power + order() > TAIL:
            raise Irregular("a power is too steep for the series")
        coefficients, divisors = [*series.coefficients], []
        if (whole := whole_number(power)) is not None:
            power = arb(whole)
        for k, coefficient in enumerate(coefficients):
            divisors.append(arb(1) if whole == -1 - k else power + k + 1)
            if whole == -1 - k:
                coefficients[k] = arb(0)
                if not is_nothing(coefficient, series.size):
                    yield Term(arb(0), logs + 1, Series.of([coefficient / (logs + 1)]))
        for left in range(logs, -1, -1):
            coefficients = [c / d for c, d in zip(coefficients, divisors, strict=True)]
            yield Term(power + 1, left, Series.of(coefficients, series.defect))
            coefficients = [-left * c for c in coefficients] if left else []

    def _asymptotic_integral(self) -> Term:
        """The term with the same exponential whose slope is this one."""
        if self.logs:
            raise Irregular("a logarithm meets an essential singularity")
        degree, found = len(self.steep), list[Ball]()
        lead, *rates = [j * c for j, c in enumerate(self.steep, 1)][::-1]
        for k in range(order()):
            rest = sum(map(mul, rates, reversed(found)), self.series.terms[k])
            if k >= degree:
                rest -= (self.power + k + 1) * found[k - degree]
            found.append(-rest / lead)
        series = Series.truncated(arb_series(found, prec=order())).with_defect(self.series.defect)
        return Term(self.power + degree + 1, 0, series, self.steep)

    def too_gentle(self, log_tolerance: float) -> float:
        """The log of the factor by which the panel is too wide for an asymptotic integral.

        After n steps of the exponent's degree its terms are about n!/lead**n. Nor may the exponent
        turn on the panel.
        """
        if not (degree := len(self.steep)):
            return -math.inf
        steps = (order() - TAIL) / degree
        needed = math.log(steps) - 1 - log_tolerance / steps
        lead = log_below(self.steep[-1])
        others = (
            (log_above(c) - lead) / (degree - j) + math.log(TURNING_CLEARANCE)
            for j, c in enumerate(self.steep[:-1], 1)
        )
        return max([(needed - lead) / degree, *others])


class SingularSeries:
    """It has those operations of a `Series` that an expansion needs."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.parts: list[Term] = []
        for term in terms:
            if term.series.terms.length() or term.series.defect > -math.inf:
                self._include(term)
        if len(self.parts) > MAX_TERMS:
            raise Irregular("too many powers meet at an end")

    def _include(self, new: Term) -> None:
        for i, old in enumerate(self.parts):
            is_alike = old.logs == new.logs and not _sum_of(old.steep, _times(new.steep, -1))
            if is_alike and (steps := whole_number(new.power - old.power)) is not None:
                low, high = (old, new) if steps >= 0 else (new, old)
                self.parts[i] = low._replace(series=low.series + high.lowered(abs(steps)))
                return
        self.parts.append(new)

    @classmethod
    def of(cls, series: Series, power: Ball = 0) -> SingularSeries:
        return cls([Term(arb(power), 0, series)])

    @property
    def defect(self) -> float:
        return reduce(log_sum, (term.series.defect for term in self.parts), -math.inf)

    @property
    def size(self) -> float:
        """Where t is not small."""
        return reduce(log_sum, (term.series.size for term in self.parts), -math.inf)

    @property
    def bound(self) -> float:
        return log_sum(self.size, self.defect)

    @property
    def is_unknown(self) -> bool:
        return not self.defect < math.inf

    def too_gentle(self, log_tolerance: float) -> float:
        return max((term.too_gentle(log_tolerance) for term in self.parts), default=-math.inf)

    def length(self) -> int:
        return sum(term.series.length() for term in self.parts)

    def slim(self) -> None:
        for term in self.parts:
            term.series.slim()

    def at(self, *points: Ball) -> list[Ball]:
        """At t = 0 the limit, or NaN if that is not finite."""
        inside = [t for t in points if not t.is_zero()]
        totals = [arb(0)] * len(inside)
        for power, logs, series, steep in self.parts:
            for i, (t, value) in enumerate(zip(inside, series.at(*inside), strict=True)):
                exponent = sum((c * (t**-j - 1) for j, c in enumerate(steep, 1)), arb(0))
                totals[i] += value * t**power * (t.log() ** logs if logs else 1) * exponent.exp()
        return [self._limit() if t.is_zero() else totals.pop(0) for t in points]

    def _limit(self) -> Ball:
        total, size = arb(0), self.size
        for power, logs, series, steep in self.parts:
            if steep and not steep[-1] < 0:
                return arb.nan()
            for k, coefficient in enumerate(() if steep else series.coefficients):
                if not logs and whole_number(power + k) == 0:
                    total += coefficient
                elif power + k > 0:
                    break
                elif not is_nothing(coefficient, size):
                    return arb.nan()
        return total + spread(math.inf if self.is_unknown else -math.inf)

    def sign(self) -> int | None:
        values = self.at(*(arb(2) ** -k for k in (0, 1, 2, 8)), arb(0.75))
        signs = {1 if value > 0 else -1 for value in values if abs(value) > 0}
        if len(signs) > 1:
            raise Unsuited("a kink is not at a breakpoint")
        return signs.pop() if signs else None if self.parts else 0

    def __add__(self, other: SingularSeries) -> SingularSeries:
        return SingularSeries([*self.parts, *other.parts])

    def __neg__(self) -> SingularSeries:
        return self.times(arb(-1))

    def __sub__(self, other: SingularSeries) -> SingularSeries:
        return self + -other

    def plus(self, number: Ball) -> SingularSeries:
        return self + SingularSeries.of(Series.of([number]))

    def times(self, number: Ball) -> SingularSeries:
        return SingularSeries(t._replace(series=t.series.times(number)) for t in self.parts)

    def __mul__(self, other: SingularSeries) -> SingularSeries:
        return SingularSeries(
            Term(a.power + b.power, a.logs + b.logs, a.series * b.series, _sum_of(a.steep, b.steep))
            for a in self.parts
            for b in other.parts
        )

    def slope(self) -> SingularSeries:
        terms = []
        for power, logs, series, steep in self.parts:
            if steep:
                raise Irregular("a function has an essential singularity at an end")
            scaled = [(power + k) * c for k, c in enumerate(series.coefficients)]
            defect = series.defect + log_above(abs(power) + order())
            terms.append(Term(power - 1, logs, Series.of(scaled, defect)).stripped(1))
            if logs:
                terms.append(Term(power - 1, logs - 1, series.times(arb(logs))))
        return SingularSeries(terms)

    def integral(self) -> SingularSeries:
        return SingularSeries(found for term in self.parts for found in term.integrals())

    def single(self) -> Term:
        """As one term with no log, whose series does not vanish at 0."""
        if self.is_unknown:
            return Term(arb(0), 0, Series.within(math.inf))
        size, parts, dust = self.size, [], arb(0)
        for term in self.parts:
            if not term.steep and all(is_nothing(c, size) for c in term.series.coefficients):
                dust += spread(term.series.size)
            else:
                parts.append(term)
        if len(parts) != 1 or parts[0].logs:
            raise Irregular("there is a function of mixed powers at an end")
        term = parts[0].stripped()
        return term._replace(series=Series(term.series.terms + dust, self.defect))

    def regular(self) -> Series:
        """As a plain series."""
        if not self.parts:
            return Series.of([])
        term = self.single()
        if (steps := whole_number(term.power)) is None or steps < 0 or term.steep:
            raise Irregular("a function has an essential singularity at an end")
        return term.lowered(steps)

    def exp(self) -> SingularSeries:
        """A multiple of log t becomes a power, and negative powers a steep factor."""
        power, rest, steep = arb(0), [], list[Ball]()
        for term in self.parts:
            lowest = None if term.steep else whole_number(term.power)
            if term.logs == 1 and term.series.length() == 1 and lowest == 0:
                power += term.series.centre + spread(term.series.defect)
            elif not term.logs and lowest is not None and -TAIL <= lowest < 0:
                steep = [term.series.terms[k] for k in range(-lowest)][::-1]
                series = Series.of(term.series.coefficients[-lowest:], term.series.defect)
                rest.append(Term(arb(0), 0, series.plus(sum(steep))))
            else:
                rest.append(term)
        series = SingularSeries(rest).regular().exp()
        return SingularSeries([Term(power, 0, series, _times(tuple(steep), 1))])

    def log(self) -> SingularSeries:
        power, _, series, steep = self.single()
        if steep:
            raise Irregular("a function has an essential singularity at an end")
        return SingularSeries([Term(arb(0), 1, Series.of([power])), Term(arb(0), 0, series.log())])

    def power(self, p: Ball) -> SingularSeries:
        power, _, series, steep = self.single()
        return SingularSeries([Term(power * p, 0, series.power(p), _times(steep, p))])

    def inverse(self) -> SingularSeries:
        return self.whole_power(-1)

    def whole_power(self, k: int) -> SingularSeries:
        if k < 0:
            power, _, series, steep = self.single()
            return SingularSeries([Term(power * k, 0, series.whole_power(k), _times(steep, k))])
        if k <= 1:
            return self if k else SingularSeries.of(Series.of([1]))
        root = self.whole_power(k // 2)
        return root * root * self if k % 2 else root * root
