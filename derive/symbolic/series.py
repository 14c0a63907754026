"""Truncated Laurent series, through integrals too. Work is bounded by the order asked for."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from derive.symbolic.algebra import Undecided, expand, factor, masked, merge_powers, size, tidy
from derive.symbolic.asymptotics import sign_near
from derive.symbolic.cases import Cases
from derive.symbolic.fundamental import OnInterval
from derive.symbolic.identity import is_zero
from derive.symbolic.integration.closing import close_integrals
from derive.symbolic.kinks import smooth
from derive.symbolic.substitution import at

MAX_SPARE_ORDERS = 12  # that cancellation and division may use up
MAX_COEFFICIENT_SIZE = 4000  # nodes
_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds, sp.Subs, sp.DiracDelta)


class _TooShort(Exception):
    """Every term that was kept has cancelled."""


class _Fractional(Exception):
    """A power of h that is not whole; its argument is the denominator."""


class Series(NamedTuple):
    """The sum of terms[k] h^k, which is right below the power `order`."""

    terms: dict[int, sp.Expr]
    order: int

    @property
    def lowest(self) -> int:
        return min(self.terms, default=self.order)


def series_terms(
    expression: sp.Expr, h: sp.Symbol, n: sp.Expr, cases: Cases
) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each power of h below n, as h falls to 0. They may hold log h."""
    root, spare = 1, 0
    while spare <= MAX_SPARE_ORDERS and root <= 12:
        wanted = int(sp.ceiling(n * root))
        try:
            found = _Expansion(h, max(wanted, 1) + spare, cases).of(
                expression.xreplace({h: h**root})
            )
        except _Fractional as fraction:
            root *= fraction.args[0]
            continue
        except _TooShort:
            spare += 2
            continue
        if found.order >= wanted:
            logs = {_LOG: sp.log(h) / root}
            return {
                sp.Rational(k, root): c.xreplace(logs) for k, c in found.terms.items() if k < wanted
            }
        spare += wanted - found.order
    raise Undecided


_LOG = sp.Dummy("log", negative=True)


class _Expansion:
    def __init__(self, h: sp.Symbol, order: int, cases: Cases) -> None:
        self.h, self.order, self.cases = h, order, cases
        self.bound: set[sp.Symbol] = set()
        self._known: dict[sp.Expr, Series] = {}

    def of(self, node: sp.Expr) -> Series:
        if node not in self._known:
            self._known[node] = self._by_kind(node)
        return self._known[node]

    def _series(self, terms: dict[int, sp.Expr], order: int) -> Series:
        order = min(order, self.order + max(0, min(terms, default=0)))
        kept = {k: expand(c) for k, c in terms.items() if k < order}
        if any(c.has(*_UNDEFINED) and not c.has(sp.Integral) for c in kept.values()):
            raise Undecided
        if any(size(c) > MAX_COEFFICIENT_SIZE for c in kept.values()):
            raise Undecided
        return Series({k: c for k, c in kept.items() if c != 0}, order)

    def _by_kind(self, node: sp.Expr) -> Series:
        if self.h not in node.free_symbols:
            return Series({0: node} if node != 0 else {}, 4 * self.order + 4)
        if node == self.h:
            return Series({1: sp.S.One}, 4 * self.order + 4)
        if node.is_Add:
            return self._sum([self.of(term) for term in node.args])
        if node.is_Mul:
            product, *others = map(self.of, node.args)
            for other in others:
                product = self._product(product, other)
            return product
        if node.is_Pow and not node.exp.has(self.h):
            return self._power(self.of(node.base), node.exp)
        if node.is_Pow:
            return self.of(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        if isinstance(node, sp.Integral):
            return self._integral(node)
        if isinstance(node, sp.Piecewise | sp.Abs | sp.sign | sp.Heaviside | sp.Min | sp.Max):
            return self._kinked(node)
        if isinstance(node, sp.tan | sp.cot | sp.coth | sp.csch):
            ratios = {
                sp.tan: (sp.sin, sp.cos),
                sp.cot: (sp.cos, sp.sin),
                sp.coth: (sp.cosh, sp.sinh),
            }
            top, bottom = ratios.get(node.func, (lambda _: sp.S.One, sp.sinh))
            return self._product(
                self.of(top(*node.args)), self._power(self.of(bottom(*node.args)), -sp.S.One)
            )
        if not isinstance(node, sp.Function) or sp.Tuple(*node.args[:-1]).has(self.h):
            raise Undecided
        return self._function(node)

    def _sum(self, parts: list[Series]) -> Series:
        terms: dict[int, sp.Expr] = {}
        for power, coefficient in (term for part in parts for term in part.terms.items()):
            terms[power] = terms.get(power, 0) + coefficient
        return self._series(terms, min(part.order for part in parts))

    def _product(self, a: Series, b: Series) -> Series:
        order, terms = min(a.order + b.lowest, b.order + a.lowest), dict[int, sp.Expr]()
        for i, first in a.terms.items():
            for j, second in b.terms.items():
                terms[i + j] = terms.get(i + j, 0) + first * second
        return self._series(terms, order)

    def _leading(self, a: Series) -> tuple[int, sp.Expr, Series]:
        """(k, c, r) with a = c h^k (1 + r)."""
        for power in sorted(a.terms):
            if not is_zero(first := tidy(a.terms[power])):
                rest = {k - power: factor(c / first) for k, c in a.terms.items() if k > power}
                return power, first, Series(rest, a.order - power)
        raise _TooShort

    def _composed(self, coefficients: list[sp.Expr], small: Series) -> Series:
        """The sum of coefficients[k] small^k, by Horner's rule."""
        total = Series({}, self.order + 1)
        for coefficient in reversed(coefficients):
            total = self._sum([self._product(total, small), self.of(coefficient)])
        return total._replace(order=min(total.order, len(coefficients) * small.lowest))

    def _count(self, small: Series) -> int:
        return -(-self.order // max(small.lowest, 1))

    def _power(self, base: Series, p: sp.Expr) -> Series:
        if p.is_Integer and 0 < p < 5:
            return base if p == 1 else self._product(base, self._power(base, p - 1))
        power, first, rest = self._leading(base)
        if (shift := power * p).is_Rational and not shift.is_Integer:
            raise _Fractional(shift.q)
        if not shift.is_Integer or first.has(_LOG):
            raise Undecided
        binomials = [sp.ff(p, k) / sp.factorial(k) for k in range(self._count(rest))]
        found = self._composed(binomials, rest)
        return Series(
            {k + int(shift): first**p * c for k, c in found.terms.items()}, found.order + int(shift)
        )

    def _function(self, node: sp.Function) -> Series:
        inner, z = self.of(node.args[-1]), sp.Dummy(real=True)
        if isinstance(node, sp.log):
            power, first, rest = self._leading(inner)
            logs = [sp.Rational((-1) ** (k + 1), k) for k in range(1, self._count(rest))]
            return self._composed([sp.log(first) + power * _LOG, *logs], rest)
        if inner.lowest < 0 or inner.order <= 0:
            power, first, _ = self._leading(inner)
            if power < 0:
                return self._at_infinity(node, first)
        centre = inner.terms.get(0, sp.S.Zero)
        small = Series({k: c for k, c in inner.terms.items() if k > 0}, inner.order)
        if centre.has(_LOG):
            raise Undecided
        function, coefficients = node.func(*node.args[:-1], z), []
        for k in range(self._count(small)):
            coefficients.append(at(function, z, centre) / sp.factorial(k))
            function = function.diff(z)
        return self._composed(coefficients, small)

    def _at_infinity(self, node: sp.Function, first: sp.Expr) -> Series:
        """What is left once the terms that are smaller than every power are dropped."""
        if first.free_symbols & self.bound:  # near a zero of it they are not small
            raise Undecided
        way = self.cases.sign(first)
        if not (
            isinstance(node, sp.tanh | sp.erf | sp.erfc) or (isinstance(node, sp.exp) and way < 0)
        ):
            raise Undecided
        return self.of(node.func(way * sp.oo))

    def _kinked(self, node: sp.Expr) -> Series:
        if node.is_Piecewise and not any(condition.has(self.h) for _, condition in node.args):
            parts = [(self.of(value), condition) for value, condition in node.args]
            powers = {power for part, _ in parts for power in part.terms}
            terms = {k: sp.Piecewise(*((p.terms.get(k, 0), c) for p, c in parts)) for k in powers}
            return Series(terms, min(part.order for part, _ in parts))

        def sign(switch: sp.Expr) -> int:
            first = self._leading(self.of(switch))[1]
            if first.free_symbols & self.bound:  # a kink that moves through the integral
                raise Undecided
            return self.cases.sign(first)

        return self.of(smooth(node, self.h, sign))

    def _integral(self, node: sp.Integral) -> Series:
        *inner, (y, lower, upper) = node.limits
        body = sp.Integral(node.function, *inner) if inner else node.function
        if lower.has(self.h) or upper.has(self.h):
            return self._with_moving_limits(body, y, lower, upper)
        self.bound.add(y)
        found = self.of(body)
        terms = {
            k: close_integrals(sp.Integral(c, (y, lower, upper)), self.cases)
            for k, c in found.terms.items()
        }
        if any(c.has(OnInterval) and c.has(sp.Derivative) for c in terms.values()):
            raise Undecided
        return self._series(terms, found.order)

    def _with_moving_limits(
        self, body: sp.Expr, y: sp.Symbol, lower: sp.Expr, upper: sp.Expr
    ) -> Series:
        """The integral between the limits at h = 0, and a sliver at each, mapped to (0, 1)."""
        ends = [end if not end.has(self.h) else None for end in (lower, upper)]
        share, parts = sp.Dummy(positive=True), []
        for i, (end, sign) in enumerate(((lower, -1), (upper, 1))):
            if ends[i] is None:
                if (moved := self.of(end)).lowest < 0:
                    raise Undecided
                ends[i] = fixed = moved.terms.get(0, sp.S.Zero)
                sliver = (end - fixed) * at(body, y, fixed + share * (end - fixed))
                parts.append(self.of(sp.Integral(sign * sliver, (share, 0, 1))))
        main = sp.Integral(body, (y, *ends))
        return self._sum(
            [*parts, self.of(main if main.has(self.h) else close_integrals(main, self.cases))]
        )


def without_growth(expression: sp.Expr, h: sp.Symbol, cases: Cases) -> sp.Expr:
    """A fraction in exponentials of 1/h, divided above and below by the greatest one below."""
    if expression.has(sp.Integral) or size(expression) > MAX_COEFFICIENT_SIZE // 20:
        raise Undecided
    written = expression.replace(
        lambda e: isinstance(e, HyperbolicFunction), lambda e: e.rewrite(sp.exp)
    )
    masks: dict[sp.Expr, sp.Symbol] = {}
    fraction = masked(written, masks).as_numer_denom()
    back = {mask: part for part, mask in masks.items()}
    top, bottom = (merge_powers(expand(part.xreplace(back))) for part in fraction)
    greatest, *others = (
        sp.Add(*(f.args[0] for f in sp.Mul.make_args(term) if isinstance(f, sp.exp)))
        for term in sp.Add.make_args(bottom)
    )
    for exponent in others:
        if (gap := expand(exponent - greatest)).has(h) and sign_near(gap, h, cases) > 0:
            greatest = exponent
    top, bottom = (merge_powers(expand(part * sp.exp(-greatest))) for part in (top, bottom))
    return top / bottom
