"""The shape of the exponent Φ = -∫ 2 drift/noise²: where it rises and where it falls."""

from contextlib import suppress
from functools import cmp_to_key, lru_cache
from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, factor, tidy
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.integration import antiderivative, value_at
from derive.symbolic.kinks import LINE, Interval, pieces
from derive.symbolic.substitution import integral
from derive.symbolic.zeros import zeros

MAX_SLOPES = 12
MAX_FLATNESS = 8  # derivatives that may vanish together
SCAN_POINTS = 2000
ROOT_DIGITS = 20


class Slope(NamedTuple):
    """A stretch on which the coefficients are smooth and the drift has one sign, `flow`."""

    x: sp.Symbol
    span: Interval
    drift: sp.Expr
    variance: sp.Expr
    flow: int
    steepness: sp.Expr  # |Φ'|
    rests: tuple[sp.Expr, ...]  # the ends at which the drift vanishes

    @property
    def top(self) -> sp.Expr:
        return self.span.lower if self.flow > 0 else self.span.upper

    @property
    def bottom(self) -> sp.Expr:
        return self.span.upper if self.flow > 0 else self.span.lower

    def drop(self, start: sp.Expr, end: sp.Expr, cases: Cases) -> sp.Expr:
        """Φ(start) - Φ(end)."""
        return self.integral(self.flow * self.steepness, start, end, cases)

    def integral(self, integrand: sp.Expr, start: sp.Expr, end: sp.Expr, cases: Cases) -> sp.Expr:
        """The integral between two points of the slope, in closed form if one is found."""
        found = _primitive(integrand, self.x, self.span)
        if found is not None:
            with suppress(Undecided):
                first, last = (
                    found if p == self.x else value_at(found, self.x, p, self.inward(p), cases)
                    for p in (start, end)
                )
                return last - first
        return integral(integrand, self.x, start, end)

    def inward(self, end: sp.Expr) -> int:
        return 1 if end == self.span.lower else -1

    def near(self, positive: sp.Expr, end: sp.Expr, cases: Cases) -> tuple[sp.Expr, int]:
        """(c, n) with positive ≈ c dⁿ at a small distance d from an end."""
        return _leading(positive, self.x, end, self.inward(end), end in self.rests, cases)


@lru_cache(maxsize=64)
def _primitive(integrand: sp.Expr, x: sp.Symbol, span: Interval) -> sp.Expr | None:
    return antiderivative(integrand, x, interval=span)


def _leading(
    function: sp.Expr, x: sp.Symbol, end: sp.Expr, inward: int, rests: bool, cases: Cases
) -> tuple[sp.Expr, int]:
    for order in range(MAX_FLATNESS):
        value = value_at(function, x, end, inward, cases)
        if value.is_infinite:
            break
        # At a root known only to so many digits, what should vanish is merely tiny.
        is_rounding = rests and end.is_Float and _is_tiny(value, function, x, end)
        if not (is_rounding or is_zero(value) or cases.is_zero(value)):
            return tidy(value * inward**order / sp.factorial(order)), order
        function = function.diff(x)
    raise Undecided


def _is_tiny(value: sp.Expr, function: sp.Expr, x: sp.Symbol, end: sp.Expr) -> bool:
    ones = dict.fromkeys(function.free_symbols - {x}, sp.S.One)
    change = function.diff(x).xreplace({**ones, x: end}) * end
    return bool(abs(value.xreplace(ones)) <= abs(change) * 10 ** (5 - ROOT_DIGITS))


def slopes(
    drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, interval: Interval, cases: Cases
) -> list[Slope]:
    """The slopes that make up the interval, in order."""

    def order(a: sp.Expr, b: sp.Expr) -> int:
        if a.is_infinite or b.is_infinite:
            return 0 if a == b else 1 if a == sp.oo or b == -sp.oo else -1
        return cases.sign(a - b)

    by_position, found = cmp_to_key(order), []
    for whole, (f, g) in pieces(sp.Tuple(drift, noise), x, interval, cases):
        lower = max(whole.lower, interval.lower, key=by_position)
        upper = min(whole.upper, interval.upper, key=by_position)
        if order(lower, upper) >= 0:
            continue
        if f == 0:
            raise ModelError(
                f"There is no drift between {lower} and {upper}, so Laplace's method does not "
                "apply. Use mean_time."
            )
        roots = _roots(f, x, Interval(lower, upper))
        inside = [root for root in roots if order(lower, root) < 0 and order(root, upper) < 0]
        marks = [lower]
        for mark in [*sorted(inside, key=by_position), upper]:
            marks += [mark] if order(marks[-1], mark) else []
        for span in map(Interval._make, pairwise(marks)):
            rests = tuple(end for end in span if any(order(end, root) == 0 for root in roots))
            flow = _flow(f, x, span, rests, cases)
            if not flow:  # a case that contradicts itself, such as s > √2 with s² = 2
                raise Undecided
            found.append(Slope(x, span, f, g**2, flow, flow * tidy(2 * f / g**2), rests))
    if len(found) > MAX_SLOPES:
        raise _too_many()
    return found


def _too_many() -> ModelError:
    return ModelError(
        f"The drift changes sign or formula more than {MAX_SLOPES} times. Use a shorter interval, "
        "or mean_time."
    )


def _flow(
    f: sp.Expr, x: sp.Symbol, span: Interval, rests: tuple[sp.Expr, ...], cases: Cases
) -> int:
    middle = f.xreplace({x: span.inside})
    if not rests or len(cases.known(middle)) == 1:
        ends = [f.xreplace({x: end}) for end in span if end.is_finite and not middle.is_number]
        return cases.sign(next((v for v in ends if not rests and v.is_finite), middle))
    inward = 1 if rests[0] == span.lower else -1
    return cases.sign(_leading(f, x, rests[0], inward, True, cases)[0])


def _roots(f: sp.Expr, x: sp.Symbol, span: Interval) -> list[sp.Expr]:
    """Exact zeros where the rules find them; else, if the drift has no parameters, by a scan."""
    try:
        exact = zeros(f, x, *span)
        return [root.evalf(ROOT_DIGITS) if root.has(sp.CRootOf) else root for root in exact]
    except Undecided:
        _, shape = factor(f).as_independent(x, as_Add=False)
        if shape.free_symbols != {x} or shape.has(sp.Integral, AppliedUndef):
            raise
    known = [end if end.is_number else side for end, side in zip(span, LINE, strict=True)]
    return _scanned(shape, x, Interval(*known))


def _scanned(f: sp.Expr, x: sp.Symbol, span: Interval) -> list[sp.Expr]:
    """Changes of sign on a grid. It misses two zeros that share one of its cells."""
    y = sp.Dummy()
    function = sp.lambdify(y, f.xreplace({x: y}), "mpmath")
    roots = [p for p in (*span, sp.S.Zero) if p.is_finite and f.xreplace({x: p}) == 0]
    with mpmath.workdps(ROOT_DIGITS + 10):
        grid = [(point, function(point)) for point in _grid(span)]
        brackets = [(a, b) for (a, u), (b, v) in pairwise(grid) if _changes_sign(u, v)]
        if len(brackets) > MAX_SLOPES:
            raise _too_many()
        for a, b in brackets:
            if not any(a <= root <= b for root in roots):
                root = mpmath.findroot(
                    function, (a, b), solver="bisect", verify=False, maxsteps=200
                )
                roots.append(sp.Float(root, ROOT_DIGITS))
    return roots


def _changes_sign(u: mpmath.mpf, v: mpmath.mpf) -> bool:
    return isinstance(u * v, mpmath.mpf) and (u > 0) != (v > 0)


def _grid(span: Interval) -> list[mpmath.mpf]:
    """Even on a finite interval; else spreading out from 1e-6 to 1e6 either side of a centre."""
    lower, upper = (mpmath.mpf(float(end)) for end in span)
    steps = [(mpmath.mpf(k) + 0.5) / SCAN_POINTS for k in range(SCAN_POINTS)]
    if span.lower.is_finite and span.upper.is_finite:
        return [lower + (upper - lower) * step for step in steps]
    centres = {0, *(end for end in (lower, upper) if mpmath.isfinite(end))}
    offsets = [side * 10 ** (12 * step - 6) for step in steps[::2] for side in (-1, 1)]
    return sorted(p for c in centres for offset in offsets if lower < (p := c + offset) < upper)
