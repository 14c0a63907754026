"""The series that solve a second-order equation on one panel, in the panel's own coordinate."""

from __future__ import annotations

import math
from typing import NamedTuple

from codegen.numbers.balls import Ball, arb, arb_series, log_below
from codegen.taylor.recurrence import recur
from codegen.taylor.series import CLEAR_OF_ZERO, Series, log_sum, order
from codegen.taylor.singular import Irregular, SingularSeries, is_nothing

MAX_LOG_STIFFNESS = 30.0  # far beyond any series, and short of overflow


class Equation(NamedTuple):
    """lead u'' + pull u' = sink u. With its denominators cleared, a rational one is short."""

    lead: Series
    pull: Series
    sink: Series

    def least_lead(self) -> float:
        """-inf unless the constant term outweighs the rest, as the recurrence needs."""
        centre, swing = abs(self.lead.centre), self.lead.swing
        is_clear = swing < CLEAR_OF_ZERO * centre and not self.lead.is_unknown
        return log_below(centre - swing) if is_clear else -math.inf

    def stiffness(self) -> float:
        """A bound on the e-folds by which any solution changes from the centre to an edge."""
        if (least := self.least_lead()) == -math.inf:
            return math.inf
        sizes = self.pull.bound - least, (self.sink.bound - least) / 2
        return sum(math.exp(min(size, MAX_LOG_STIFFNESS)) for size in sizes)

    def _slip(self, u: Series, slope: Series) -> float:
        """The error that the defects of the coefficients make in the slope."""
        bend = slope.size + math.log(order())
        pairs = zip(self, (bend, slope.size, u.size), strict=True)
        slips = [part.defect + size for part, size in pairs]
        return max(slips) + math.log(len(slips)) - self.least_lead()

    def solution(self, value: Ball, slope: Ball) -> tuple[Series, Series]:
        """u and u', from their values at the centre."""
        if not 2 * (growth := self.stiffness()) < order():
            return Series.within(math.inf), Series.within(math.inf)
        u, v, w, lead = [value], [slope], [arb(0)], self.lead.centre

        def append(k: int, rest: Ball) -> None:
            u.append(v[k] / (k + 1))
            w.append(rest / lead)
            v.append(w[-1] / (k + 1))

        factors = self.sink.coefficients, (-self.pull).coefficients, (-self.lead).coefficients[1:]
        recur(factors, (u, v, w), append)
        found = Series.truncated(arb_series(v, prec=order()))
        if not found.is_unknown:
            found.with_defect(growth + self._slip(found.integral().plus(value), found))
        return found.integral().plus(value), found

    def exponents(self) -> tuple[Ball, Ball]:
        """The greater and the lesser power at t = 0, for lead t² u'' + pull t u' = sink u."""
        half = (1 - self.pull.centre / self.lead.centre) / 2
        if is_nothing(sink := self.sink.centre / self.lead.centre):
            return (2 * half, arb(0)) if half > 0 else (arb(0), 2 * half)
        if not (gap := (half * half + sink).sqrt()).is_finite():
            raise Irregular("the solutions oscillate without end")
        return half + gap, half - gap

    def frobenius(self, power: Ball) -> SingularSeries:
        """The solution t**power (1 + ...) of that equation."""
        if not (growth := self.stiffness()) < math.inf:
            return SingularSeries.of(Series.within(math.inf))
        u, v, w = [arb(1)], [power], [power * (power - 1)]
        lead, pull, sink = (part.centre for part in self)

        def append(k: int, rest: Ball) -> None:
            n = power + k + 1
            divisor = n * (lead * (n - 1) + pull) - sink
            if divisor.contains(0) and not is_nothing(rest):
                raise Irregular("the solution has a logarithm")
            u.append(arb(0) if divisor.contains(0) else rest / divisor)
            v.append(n * u[-1])
            w.append((n - 1) * v[-1])

        factors = [part.coefficients[1:] for part in (self.sink, -self.pull, -self.lead)]
        recur(factors, (u, v, w), append)
        found = Series.truncated(arb_series(u, prec=order()))
        if not found.is_unknown:
            slip = self._slip(found, Series.of([*v]))
            found.defect = log_sum(found.defect, min(growth, order()) + slip)
        return SingularSeries.of(found, power)
