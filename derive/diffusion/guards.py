"""Conditions on parameters and ends under which an expression has no zero in an interval."""

from collections.abc import Collection, Sequence

import sympy as sp

from derive.calculus.singularities import Suspect
from derive.symbolic.algebra import Undecided, coefficients
from derive.symbolic.cases import Cases
from derive.symbolic.integration import value_at
from derive.symbolic.kinks import Interval
from derive.symbolic.landmarks import singular_parts, switches
from derive.symbolic.periodic import Lattice, at_phase
from derive.symbolic.signs import relation
from derive.symbolic.substitution import at, fresh_symbol
from derive.symbolic.zero_search import Vanishes, vanishes_at
from derive.symbolic.zeros import zero_set


def has_no_zero(
    suspect: Suspect, x: sp.Symbol, interval: Interval, singular: Collection[sp.Expr], cases: Cases
) -> sp.Basic:
    """The condition that the suspect does not vanish, other than on an end known to be singular."""
    part, span = suspect.part, suspect.span
    lower = interval.lower if _in_order(span.lower, interval.lower, cases) else None
    upper = interval.upper if _in_order(interval.upper, span.upper, cases) else None
    shared = Interval(
        sp.Max(span.lower, interval.lower) if lower is None else lower,
        sp.Min(span.upper, interval.upper) if upper is None else upper,
    )
    is_empty = sp.false if shared == interval else shared.lower >= shared.upper
    counts = [not (e.is_infinite or e in singular or vanishes_at(part, x, e)) for e in shared]
    if is_empty is sp.true or _keeps_its_sign(part, x, interval, singular, cases):
        return sp.true
    if len(polynomial := coefficients(part, x, 2) or []) == 3:
        return is_empty | _of_quadratic(polynomial, shared)
    try:
        return is_empty | _by_turning_points(part, x, shared, counts, cases)
    except Undecided:
        return is_empty | by_search(part, x, shared, counts)


def _in_order(first: sp.Expr, second: sp.Expr, cases: Cases) -> bool:
    return first == -sp.oo or second == sp.oo or -1 not in cases.known(second - first)


def _keeps_its_sign(
    part: sp.Expr, x: sp.Symbol, interval: Interval, singular: Collection[sp.Expr], cases: Cases
) -> bool:
    """Whether that is plain to see, as for Kⁿ + xⁿ above 0, or for steps between constants."""
    if part.is_Piecewise:
        values = [value for value, _ in part.args]
        return all(not value.has(x) or 0 not in cases.known(value) for value in values)
    beyond = sp.Dummy(positive=True)
    places = [p + beyond for p in singular if _in_order(p, interval.lower, cases)]
    places += [p - beyond for p in singular if _in_order(interval.upper, p, cases)]
    return any(0 not in cases.known(at(part, x, place)) for place in places)


def _of_quadratic(polynomial: list[sp.Expr], interval: Interval) -> sp.Basic:
    c, b, a = polynomial
    ends = list(zip(interval, (-1, 1), strict=True))
    values = [a if end.is_infinite else a * end**2 + b * end + c for end, _ in ends]
    slopes = [a * side if end.is_infinite else 2 * a * end + b for end, side in ends]
    # It has one sign at both ends, and at its turning point too if that lies between them.
    same_sign = values[0] * values[1] > 0
    if any(end.is_infinite for end, _ in ends):
        outward = [b * side * c >= 0 for end, side in ends if end.is_infinite]
        lines = [v * c > 0 for v, (end, _) in zip(values, ends, strict=True) if not end.is_infinite]
        same_sign |= sp.And(sp.Eq(a, 0), *outward, *lines)
    return same_sign & (((4 * a * c - b**2) * a * values[0] > 0) | (slopes[0] * slopes[1] >= 0))


def _by_turning_points(
    part: sp.Expr, x: sp.Symbol, interval: Interval, counts: list[bool], cases: Cases
) -> sp.Basic:
    """A smooth function has no zero if it has one sign at the ends and wherever it turns."""
    breaks = [zero for inner in singular_parts(part, x) for zero in zero_set(inner, x)]
    if switches(part, x) or not all(_is_outside(point, interval, cases) for point in breaks):
        raise Undecided
    turns: list[tuple[sp.Expr, sp.Basic]] = []  # the value, and when it is not in the interval
    repeats = False
    for zero in zero_set(part.diff(x), x):
        if isinstance(zero, Lattice) and (alike := _with_equal_values(part, x, zero)):
            repeats = True
            turns += [(at_phase(part, x, one.first), _misses(one, interval)) for one in alike]
            continue
        for point in zero.between(*interval) if isinstance(zero, Lattice) else [zero]:
            outside = (point <= interval.lower) | (point >= interval.upper)
            turns += [] if outside is sp.true else [(at_phase(part, x, point), outside)]
    ends = [
        (value_at(part, x, end, inward, cases), not count)
        for end, inward, count in zip(interval, (1, -1), counts, strict=True)
        if not (repeats and end.is_infinite) and not vanishes_at(part, x, end)
    ]
    if any(value.has(sp.nan, sp.zoo, sp.I, sp.Dummy) for value, _ in (*turns, *ends)):
        raise Undecided
    return sp.Or(
        *(
            sp.And(
                *(_has_sign(value, {side, 0} if weak else {side}) for value, weak in ends),
                *(outside | _has_sign(value, {side}) for value, outside in turns),
            )
            for side in (1, -1)
        )
    )


def _has_sign(value: sp.Expr, signs: set[int]) -> sp.Basic:
    if value.is_number and (sign := sp.sign(value)).is_Integer:
        return sp.true if sign in signs else sp.false
    if value.is_number or value.has(sp.oo, -sp.oo):
        raise Undecided
    return relation(value, frozenset(signs))


def _is_outside(point: sp.Expr | Lattice, interval: Interval, cases: Cases) -> bool:
    return not isinstance(point, Lattice) and (
        _in_order(point, interval.lower, cases) or _in_order(interval.upper, point, cases)
    )


def _with_equal_values(part: sp.Expr, x: sp.Symbol, lattice: Lattice) -> list[Lattice]:
    """The lattice in pieces on each of which the part has one value, if it is periodic."""
    for count in (1, 2, 4):
        if at_phase(part, x, x + count * lattice.period) == at_phase(part, x, x):
            return [Lattice(lattice.point(n), count * lattice.period) for n in range(count)]
    return []


def _misses(lattice: Lattice, interval: Interval) -> sp.Basic:
    """The condition that no point of the lattice is strictly between the ends."""
    if any(end.is_infinite for end in interval):
        return sp.false
    first, last = map(lattice.position, interval)
    return sp.And(*(sp.floor(a) + sp.floor(-b) >= -1 for a, b in ((first, last), (last, first))))


def by_search(
    part: sp.Expr, x: sp.Symbol, interval: Interval, counts: Sequence[bool] = (False, False)
) -> sp.Basic:
    """That generated code finds no zero; `counts` says whether one on each end would count."""
    parameters = sorted(part.free_symbols - {x}, key=sp.default_sort_key)
    bound: dict[sp.Symbol, sp.Symbol] = {}
    for symbol in (x, *parameters):
        bound[symbol] = fresh_symbol("y", part, *interval, *bound.values())
    function = sp.Lambda(tuple(bound.values()), part.xreplace(bound))
    search = Vanishes(function, sp.Tuple(*map(int, counts)), *interval, *parameters)
    return sp.Eq(search, 0, evaluate=False)
