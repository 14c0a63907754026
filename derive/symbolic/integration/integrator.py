"""Applies the rules of integration within a budget, and verifies what they find."""

from __future__ import annotations

import sympy as sp

from derive.symbolic.algebra import Undecided, factor, merge_powers, shapes, size
from derive.symbolic.asymptotics import limit
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.integration.rules import RULES
from derive.symbolic.kinks import LINE, Interval, joined, pieces
from derive.symbolic.landmarks import singular_parts, switches
from derive.symbolic.special import to_hypergeometric
from derive.symbolic.substitution import at, integral
from derive.symbolic.witness import vanishes_numerically
from derive.symbolic.zeros import zeros

MAX_WORK = 1500  # nodes of all the integrands tried for one antiderivative
MAX_DEPTH = 14
MAX_WHOLE = 40  # nodes of an integrand that is tried in one piece
MAX_ANSWER = 250  # nodes of an antiderivative worth having
MAX_PROVED = 120  # nodes of a residual to reduce by algebra; larger ones are tested at points
MAX_REMEMBERED = 4096

# Integrands that no rule fits, whatever the case. A derivation meets each in all of its cases.
_hopeless: set[tuple[sp.Expr, sp.Symbol]] = set()


class Integrator:
    """One search for an antiderivative. Rules call `integrate` for their sub-problems."""

    def __init__(self, x: sp.Symbol, cases: Cases) -> None:
        self.x = x
        self.cases = cases
        self.work = 0
        self.depth = 0
        self.found: dict[sp.Expr, sp.Expr | None] = {}

    def integrate(self, integrand: sp.Expr) -> sp.Expr | None:
        constant, f = merge_powers(integrand).as_independent(self.x, as_Add=False)
        if not f.has(self.x):
            return integrand * self.x
        if f not in self.found:
            self.found[f] = None  # also stops a rule that comes back to its own problem
            self.work += size(f)
            if self.work > MAX_WORK or self.depth > MAX_DEPTH:
                return None
            self.depth += 1
            answers = (rule(f, self.x, self) for rule in RULES)
            self.found[f] = next((answer for answer in answers if answer is not None), None)
            self.depth -= 1
        answer = self.found[f]
        return None if answer is None else constant * answer


def antiderivative(
    integrand: sp.Expr, x: sp.Symbol, cases: Cases | None = None, interval: Interval = LINE
) -> sp.Expr | None:
    """A verified antiderivative, continuous on the interval, or None if the rules find none.

    With `cases` it branches on degenerate parameters, and leaves 2F2 as `ErfIntegral` for further
    calculus. Without, it holds for generic parameters. Symbols should be real.
    """
    generic = cases is None
    cases = cases or Cases()
    try:
        parts: list[tuple[Interval, sp.Expr]] = []
        for span, formula in pieces(integrand, x, interval, cases):
            found = _by_shapes(formula, x, cases, span, generic)
            if parts:
                left = value_at(parts[-1][1], x, span.lower, -1, cases)
                right = value_at(found, x, span.lower, 1, cases)
                if left.is_infinite or right.is_infinite:
                    return None
                found += left - right
            parts.append((span, found))
    except Undecided:
        return None
    return to_hypergeometric(joined(parts, x)) if generic else joined(parts, x)


def _by_shapes(f: sp.Expr, x: sp.Symbol, cases: Cases, span: Interval, generic: bool) -> sp.Expr:
    """A long integrand is taken apart first, so that its constants stay out of the algebra."""
    constant, body = f.as_independent(x, as_Add=False)
    whole = {body: constant}
    search, asked = Integrator(x, cases), cases.questions
    if (body, x) in _hopeless:
        raise Undecided
    for parts in [whole] if size(body) <= MAX_WHOLE else [shapes(f, x), whole]:
        if all(search.integrate(shape) is not None for shape in parts):
            found = [_verified(shape, search, span) for shape in parts]
            for primitive in [] if generic else found:
                _branch_on_denominators(primitive, x, cases)
            return sp.Add(*(c * F for c, F in zip(parts.values(), found, strict=True)))
    if cases.questions == asked:
        if len(_hopeless) >= MAX_REMEMBERED:
            _hopeless.clear()
        _hopeless.add((body, x))
    raise Undecided


def _verified(f: sp.Expr, search: Integrator, span: Interval) -> sp.Expr:
    x, cases, found = search.x, search.cases, search.integrate(f)
    if found is None or size(found) > MAX_ANSWER or found.has(sp.nan, sp.zoo, sp.I):
        raise Undecided
    found = sp.Add(*(_with_factored_constant(term, x) for term in sp.Add.make_args(found)))
    residual = found.diff(x) - f
    proved = size(residual) <= MAX_PROVED and is_zero(residual)
    if not (proved or vanishes_numerically(residual, x, span, cases.facts)):
        raise Undecided
    # Rules write log(g) for log|g|, which has the same derivative.
    given = f.atoms(sp.log)
    new = [node for node in found.atoms(sp.log) if node.has(x) and node not in given]
    return found.xreplace({node: sp.log(_magnitude(node.args[0], x, span, cases)) for node in new})


def _with_factored_constant(term: sp.Expr, x: sp.Symbol) -> sp.Expr:
    constant, shape = term.as_independent(x, as_Add=False)
    return factor(constant) * shape


def _magnitude(g: sp.Expr, x: sp.Symbol, span: Interval, cases: Cases) -> sp.Expr:
    """|g|, for a g that does not vanish inside the span."""
    signs = cases.known(g) - {0}
    own = span.lower.free_symbols | span.upper.free_symbols | {x}
    if len(signs) > 1 and span != LINE and (g.free_symbols <= own or g.has(sp.Integral)):
        signs = cases.known(at(g, x, span.inside))
    return max(signs) * g if signs in ({1}, {-1}) else sp.Abs(g, evaluate=False)


def _branch_on_denominators(found: sp.Expr, x: sp.Symbol, cases: Cases) -> None:
    powers = sorted(found.atoms(sp.Pow), key=sp.default_sort_key)
    for power in powers:
        divides = power.exp.is_negative and power.base.free_symbols and not power.base.has(x)
        if divides and cases.is_zero(factor(power.base)):
            raise Undecided


def value_at(function: sp.Expr, x: sp.Symbol, end: sp.Expr, inward: int, cases: Cases) -> sp.Expr:
    """The value at an end, as a limit where substitution will not do. May raise Undecided."""
    if not end.is_infinite:
        value = at(function, x, end)
        zero_to_a_power = any(p.base == 0 for p in value.atoms(sp.Pow))
        singular = value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.uppergamma) or zero_to_a_power
        if not singular and not any(at(g, x, end) == 0 for g in switches(function, x)):
            return value
    return limit(function, x, end, inward, cases)


def definite(integrand: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    """The integral in closed form for generic parameters, or else unevaluated."""
    lower, upper = sp.S(lower), sp.S(upper)
    cases = Cases()
    ordered = lower.is_number and upper.is_number and lower < upper
    found = antiderivative(integrand, x, interval=Interval(lower, upper) if ordered else LINE)
    if found is not None:
        try:
            top = value_at(found, x, upper, 1 if upper == -sp.oo else -1, cases)
            value = top - value_at(found, x, lower, -1 if lower == sp.oo else 1, cases)
            if not value.has(sp.nan) and not _crosses_a_pole(integrand, x, lower, upper):
                return value
        except Undecided:
            pass
    return integral(integrand, x, lower, upper)


def _crosses_a_pole(integrand: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> bool:
    return any(
        ((zero - lower) * (upper - zero)).is_extended_positive
        for part in singular_parts(integrand, x)
        for zero in zeros(part, x, lower, upper)
    )
