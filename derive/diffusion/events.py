"""The inverse of the generator with killing, and with resetting.

With ψ and φ the increasing and decreasing solutions of L u = k u, the mean local time at y from x
is ψ(min) φ(max)/(D (ψ'φ - ψφ'))(y), as in Borodin and Salminen's Handbook of Brownian Motion,
II.11. A reset is a killing after which the path starts afresh.
"""

from __future__ import annotations

import contextlib

import sympy as sp

from derive.core.steps import Step, equation
from derive.diffusion.green import Green
from derive.diffusion.inverse import Inverse
from derive.diffusion.model import End
from derive.diffusion.pair import NumericalPair
from derive.symbolic.algebra import Undecided, factor
from derive.symbolic.fundamental import Oscillates
from derive.symbolic.substitution import at


def inverse(green: Green, discount: sp.Expr = sp.S.Zero) -> Inverse:
    """For the problem's own events, with every mean also discounted at this rate."""
    killing, reset_rate, point = green.diffusion.events
    rate = killing + green.diffusion.localise(discount)
    if not _is_absent(reset_rate, green):
        return Renewal(Killed(green, rate + reset_rate), rate, reset_rate, point)
    return green if _is_absent(rate, green) else Killed(green, rate)


def _is_absent(rate: sp.Expr, green: Green) -> bool:
    """A rate that may be 0 is a case of its own, as a closed form would be 0/0 there."""
    if rate != 0 and green.is_closed:
        with contextlib.suppress(Undecided):
            return green.cases.is_zero(factor(rate).as_independent(green.x, as_Add=False)[0])
    return bool(rate == 0)


class Killed(Inverse):
    """Solves L u - rate u = -source."""

    def __init__(self, green: Green, rate: sp.Expr) -> None:
        super().__init__(green)
        self.rate = rate
        try:
            self.pair = green.pair(rate)
        except Undecided:
            # At a constant rate, means still need fewer integrals than Green's formula has.
            killing, reset_rate, _ = self.diffusion.events
            if not green.is_closed or rate.has(self.x) or killing + reset_rate == 0:
                raise
            self.pair = NumericalPair(green, rate)

    def _is_left_by(self, end: End) -> bool:
        """Whether any path gets to the end alive."""
        shape = (
            self.rate.as_independent(self.x, as_Add=False)[1] if self.rate.has(self.x) else sp.S.One
        )
        return self.green.held[end.index] and self.diffusion.approach(end).is_reached(shape)

    def leaving(self, end: End) -> sp.Expr:
        return self.pair.leaving(end) if self._is_left_by(end) else sp.S.Zero

    def leaving_by(self, ends: list[End]) -> sp.Expr:
        if len(ends) == 2 and all(map(self._is_left_by, ends)):
            return self.pair.leaving_either()
        return super().leaving_by(ends)

    @property
    def _weight(self) -> sp.Expr:
        return 2 / (self.diffusion.variance * self.pair.wronskian())

    def density(self, left: sp.Expr, right: sp.Expr, level: sp.Expr) -> sp.Expr:
        rising, falling = map(self.pair.meeting, self.diffusion.ends)
        pairs = ((rising, left), (falling, right), (self._weight, level))
        return sp.Mul(*(at(part, self.x, point) for part, point in pairs))

    def solution(self, source: sp.Expr) -> sp.Expr:
        if self.green.is_closed and not (share := factor(source / self.rate)).has(self.x):
            return share * (1 - self.leaving_by(list(self.diffusion.ends)))  # all others are killed
        return super().solution(source)

    def spread(self, source: sp.Expr) -> sp.Expr:
        rising, falling = map(self.pair.meeting, self.diffusion.ends)
        mass = self._weight * source
        is_hopeless = self.green.is_closed and not self.pair.is_closed
        green = Green(self.diffusion) if is_hopeless else self.green
        below = green.between(green.shorter(rising * mass), self.lower, self.x)
        above = green.between(green.shorter(falling * mass), self.x, self.upper)
        return green.shorter(falling * below + rising * above)

    def divergence(self) -> sp.Expr:
        return Oscillates(*self.pair.arguments)


class Renewal(Inverse):
    """Adds what follows each reset to the means of `first`, in which a reset ends the path."""

    def __init__(self, first: Killed, rate: sp.Expr, reset_rate: sp.Expr, point: sp.Expr) -> None:
        super().__init__(first.green)
        self.first, self.point = first, point
        ends = first.leaving_by(list(self.diffusion.ends))
        no_reset = ends + (first.solution(rate) if rate != 0 else 0)
        self._no_reset = self._afresh(no_reset)
        # The chance of a first reset. As a complement it needs no integral of its own.
        self._resets = (
            reset_rate * first.solution(sp.S.One) if first.pair.is_closed else 1 - no_reset
        )
        if not self.green.is_closed:
            text = "Each reset renews the path, which then ends before the next with this chance."
            self.green.steps.append(Step(text, equation(sp.Symbol("p_end"), self._no_reset)))

    def _afresh(self, mean: sp.Expr) -> sp.Expr:
        return self.green.value(mean, self.point)

    def _renewed(self, mean: sp.Expr, afresh: sp.Expr | None = None) -> sp.Expr:
        afresh = self._afresh(mean) if afresh is None else afresh
        if self._no_reset == 0:
            return sp.S.Zero if afresh == 0 else sp.oo
        return mean + self._resets * afresh / self._no_reset

    def leaving(self, end: End) -> sp.Expr:
        return self.leaving_by([end])

    def leaving_by(self, ends: list[End]) -> sp.Expr:
        return self._renewed(self.first.leaving_by(ends))

    def spread(self, source: sp.Expr) -> sp.Expr:
        return self._renewed(self.first.spread(source))

    def solution(self, source: sp.Expr) -> sp.Expr:
        if source == 0:
            return sp.S.Zero
        mean = self.first.solution(source)
        if self.green.is_closed and self._no_reset != 0 and not source.has(self.x):
            rate = factor(self._resets / mean)  # so the sum is one product
            if not rate.has(self.x) and self.first.rate == rate * source:
                return mean / self._no_reset
        return self._renewed(mean)

    def density(self, left: sp.Expr, right: sp.Expr, level: sp.Expr) -> sp.Expr:
        start = right if left == level else left
        afresh = self.first.occupation(self.point, level)
        later = at(self._renewed(sp.S.Zero, afresh), self.x, start)
        return self.first.density(left, right, level) + later

    def divergence(self) -> sp.Expr:
        first = self.first.divergence()
        return sp.Piecewise((1, first > 0), (1, self._no_reset <= 0), (first, True))
