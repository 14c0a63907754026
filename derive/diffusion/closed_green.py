"""The Green's function with its integrals done, or shown to diverge."""

import contextlib

import sympy as sp

from derive.core.steps import Step, equation
from derive.diffusion.closed_pair import ClosedPair
from derive.diffusion.green import Green
from derive.diffusion.model import Diffusion, End
from derive.diffusion.pair import Pair
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, common_factor, merge_powers, size, tidy
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative, value_at
from derive.symbolic.integration.closing import tail_of_gaussian
from derive.symbolic.integration.families import by_family
from derive.symbolic.kinks import joined, pieces
from derive.symbolic.landmarks import singular_parts, switches
from derive.symbolic.shortening import decided, shortest
from derive.symbolic.special import ErfIntegral

MAX_CLOSED_SIZE = 1500  # nodes; past this, integrals are the more useful answer
MAX_SOURCE_SIZE = 250
MAX_OPEN_SIZE = 120  # nodes of an integrand that is left standing; a longer one hides its structure
MAX_CLOSED_WORK = 900  # nodes of all the integrands of one derivation


class Infinite(Exception):
    """The mean is infinite, with this sign."""

    def __init__(self, sign: int = 1) -> None:
        self.sign = sign


class ExaminedGreen(Green):
    """Raises Infinite where the quadrature form is seen to diverge."""

    def pair(self, rate: sp.Expr) -> Pair:
        raise Undecided  # with a rate, only quadrature notices divergence

    def kernel(self, left: sp.Expr, right: sp.Expr) -> sp.Expr:
        if not any(self.held):
            raise Infinite
        return super().kernel(left, right)

    def examine(self, source: sp.Expr) -> None:
        if not any(self.held):
            self._never_leaves(source)
        signs = set()
        for end, held in zip(self.diffusion.ends, self.held, strict=True):
            if not self.diffusion.is_plain(end.point) or self._is_singular(source, end):
                weight = self.diffusion.towards(self.s, end) if held else 1
                with contextlib.suppress(Undecided):
                    signs.add(self.diffusion.tail(weight * self.m * source, end))
        if {1, -1} <= signs:
            raise ModelError(
                "The mean gain and the mean loss are both infinite, so the cost has no mean. "
                "Give a bounded interval or a rate that decays."
            )
        if signs - {0}:
            raise Infinite(max(signs - {0}))

    def _never_leaves(self, source: sp.Expr) -> None:
        signs = self.diffusion.signs(source)
        if len(signs) > 1:
            raise ModelError(
                "The path never leaves the interval, so the total of a rate that may change sign "
                "has no mean. Give an end that can be reached."
            )
        raise Infinite(max(signs, default=1))

    def _is_singular(self, source: sp.Expr, end: End) -> bool:
        return any(self.value(part, end.point) == 0 for part in singular_parts(source, self.x))


class ClosedGreen(ExaminedGreen):
    """The same formulas with every integral done. Raises Undecided where that is no gain."""

    is_closed = True

    def __init__(self, diffusion: Diffusion) -> None:
        super().__init__(diffusion)
        self._work = 0
        self._primitives: dict[sp.Expr, sp.Expr | None] = {}

    def primitive(self, integrand: sp.Expr) -> sp.Expr:
        if integrand not in self._primitives:
            self._primitives[integrand] = None
            self._work += size(integrand)
            if not integrand.has(sp.Integral) and self._work <= MAX_CLOSED_WORK:
                found = antiderivative(integrand, self.x, self.cases, self.diffusion.span)
                self._primitives[integrand] = found
                if found is not None and not integrand.is_polynomial(self.x):
                    stated = equation(sp.Integral(merge_powers(integrand), self.x), shortest(found))
                    self.steps.append(
                        Step("This integral closes, as its derivative confirms.", stated)
                    )
        if (found := self._primitives[integrand]) is None:
            raise Undecided
        return found

    def value(self, expression: sp.Expr, point: sp.Expr) -> sp.Expr:
        end = next((end for end in self.diffusion.ends if end.point == point), None)
        if end is None:
            return decided(super().value(expression, point), self.cases)
        return decided(value_at(expression, self.x, end.point, end.inward, self.cases), self.cases)

    def between(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
        """An integral that does not close is left standing, around those that do."""
        if lower == upper:
            return sp.S.Zero
        integrand = merge_powers(integrand)
        found = self._suits_a_series(integrand, lower, upper) and self._by_family(
            integrand, lower, upper
        )
        if found:
            return found
        if not _is_siegerts(integrand, self.x):
            with self.cases.attempt():
                primitive = self.primitive(integrand)
                top, bottom = (self._finite(self.value(primitive, end)) for end in (upper, lower))
                return top - bottom
        if lower.has(self.x) and upper.has(self.x):
            return super().between(integrand, lower, upper)
        if found := not sp.Tuple(lower, upper).has(self.x) and self._by_family(
            integrand, lower, upper
        ):
            return found
        if integrand.has(ErfIntegral) or size(integrand) > MAX_OPEN_SIZE:
            raise Undecided
        return super().between(self.shorter(integrand), lower, upper)

    def _suits_a_series(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> bool:
        """From a singular end that sends paths back, the mass so far is a power times a series."""
        is_from_end = (lower, upper) == (self.lower, self.x) and not self.held[0]
        is_power = any(not p.exp.is_number and p.base.has(self.x) for p in integrand.atoms(sp.Pow))
        return is_from_end and is_power and lower in self.diffusion.singular_points

    def _by_family(self, integrand: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr | None:
        found = by_family(integrand, self.x, lower, upper, self.cases)
        if found is not None:
            stated = equation(self.diffusion.integral(integrand, lower, upper), shortest(found))
            self.steps.append(
                Step("This integral is a standard one, as quadrature confirms.", stated)
            )
        return found

    def _finite(self, value: sp.Expr) -> sp.Expr:
        if value.has(sp.oo, -sp.oo, sp.nan, sp.zoo):
            raise Undecided
        return value

    def spread(self, source: sp.Expr) -> sp.Expr:
        if size(source) > MAX_SOURCE_SIZE:
            raise Undecided
        found = super().spread(source)
        if size(found) > MAX_CLOSED_SIZE:
            raise Undecided
        return self.shorter(found)

    def between_held_ends(self, source: sp.Expr) -> sp.Expr:
        if all(self.resistance(end) == 0 for end in self.diffusion.ends):
            with self.cases.attempt():
                return self._by_parts(source)
        return super().between_held_ends(source)

    def _by_parts(self, source: sp.Expr) -> sp.Expr:
        """Green's formula integrated by parts: a particular solution, and h to fit the ends."""
        primitive = common_factor(self.primitive(self.s * self.primitive(self.m * source)))
        constant, shape = primitive.as_independent(self.x, as_Add=False)
        bottom, top = (self._finite(self.value(shape, end)) for end in (self.lower, self.upper))
        h = self.shorter(self.leaving(self.diffusion.ends[1])) if tidy(top - bottom) != 0 else 0
        return constant * (tidy(top - bottom) * h - tidy(shape - bottom))

    def conditioned_time(self, origin: sp.Expr) -> sp.Expr:
        # The same, integrated by parts, since s/S² has the antiderivative -1/S.
        S = self.shorter(self.scale(origin, self.x))
        first, second = (self.between(S**n * self.m, origin, self.x) for n in (1, 2))
        if (first + second).has(sp.Integral):  # their difference would cancel
            raise Undecided
        return first - second / S

    def slope(self, source: sp.Expr) -> sp.Expr:
        if all(self.held) and not (mean := self.spread(source)).has(sp.Integral):
            return self.shorter(mean.diff(self.x))
        return super().slope(source)

    def pair(self, rate: sp.Expr) -> Pair:
        return ClosedPair(self, rate)

    def shorter(self, expression: sp.Expr) -> sp.Expr:
        """One Piecewise in x at most, with each formula in its shortest form."""
        if expression.is_Piecewise and not any(switches(v, self.x) for v, _ in expression.args):
            return tidy(expression)
        try:
            parts = pieces(expression, self.x, self.diffusion.span, self.cases.frozen())
        except Undecided:
            return expression
        return joined([(span, tidy(decided(f, self.cases))) for span, f in parts], self.x)


def _is_siegerts(integrand: sp.Expr, x: sp.Symbol) -> bool:
    """Whether it is exp(u²) erfc(u), whose antiderivative is two terms that far outgrow it."""
    if not integrand.has(sp.erf) or (tail := tail_of_gaussian(integrand, x)) is None:
        return False
    return is_zero(tail[0].diff(x) - tail[0] * (tail[1] ** 2).diff(x))
