"""The points that a diffusion cannot be followed through: where the noise vanishes, or a
coefficient is infinite or stops being real."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.symbolic.algebra import Undecided, factor
from derive.symbolic.asymptotics import limit, tail
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.kinks import Interval, pieces
from derive.symbolic.landmarks import singular_parts
from derive.symbolic.periodic import CIRCULAR, Lattice
from derive.symbolic.substitution import at
from derive.symbolic.zero_search import rounded, scan, vanishes_at
from derive.symbolic.zeros import zero_set

NO_NOISE = "the noise vanishes"
NO_VALUE = "the drift or noise is infinite or not real"
RECURRING = 8  # zeros of a wave seen by search, from which it is taken to have them for ever


class Singularity(NamedTuple):
    point: sp.Expr
    cause: str
    exact: bool = True  # else rounded, so that nothing can be derived about the model there


class Suspect(NamedTuple):
    """An expression whose zeros in a span may be singular."""

    part: sp.Expr
    span: Interval
    cause: str


class Singularities(NamedTuple):
    found: list[Singularity]
    unplaced: list[Suspect]  # their zeros move with the parameters, by no known formula
    endless: list[tuple[Suspect, sp.Expr]]  # with an infinite end towards which their zeros recur


def singularities(
    drift: sp.Expr,
    noise: sp.Expr,
    x: sp.Symbol,
    within: Interval,
    cases: Cases,
    landmarks: Sequence[sp.Expr] = (),
) -> Singularities:
    """The singular points in the interval; of many, those nearest to its ends and the landmarks."""
    marks = [point for point in dict.fromkeys((*landmarks, *within)) if not point.is_infinite]
    found: dict[sp.Expr, Singularity] = {}
    unplaced: list[Suspect] = []
    endless: list[tuple[Suspect, sp.Expr]] = []
    for suspect in _suspects(drift, noise, x, within, cases):
        zeros = _zeros(suspect.part, x, suspect.span, marks)
        singular = []
        for zero, exact in zeros.points.items():
            gaps = (zero - suspect.span.lower, suspect.span.upper - zero)
            if exact and any(cases.known(gap) == {-1} for gap in gaps):
                continue
            point = next((mark for mark in marks if _coincide(zero, mark)), zero)
            is_sure = point in found or suspect.cause == NO_NOISE or not exact
            if is_sure or not _passable(drift, noise, x, point, cases):
                if point.has(sp.CRootOf):  # it holds a symbol x, which substitution would reach
                    point, exact = rounded(float(point)), False
                found.setdefault(point, Singularity(point, suspect.cause, exact))
                singular.append(zero)
        if not zeros.placed:
            harmless = [zero for zero in zeros.points if zero.is_number and zero not in singular]
            unplaced += _split(suspect, harmless)
        if zeros.recur:
            numbers = [zero for zero in zeros.points if zero.is_number]
            outermost = zip((min(numbers), max(numbers)), suspect.span, strict=True)
            endless += [(suspect, end) for z, end in outermost if end.is_infinite and z in singular]
    return Singularities(list(found.values()), unplaced, endless)


def _suspects(
    drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, within: Interval, cases: Cases
) -> Iterator[Suspect]:
    for coefficient, may_vanish in ((noise, True), (drift, False)):
        try:
            smooth_parts = pieces(coefficient, x, within, cases)
        except Undecided:
            smooth_parts = [(within, coefficient)]
        for span, formula in smooth_parts:
            wholes = [(formula, NO_NOISE)] if may_vanish else []
            for whole, cause in wholes + [(p, NO_VALUE) for p in singular_parts(formula, x)]:
                yield from (Suspect(part, span, cause) for part in _factors(whole, x))


def _factors(part: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Simpler expressions that have the same zeros between them."""
    if isinstance(part, sp.sign):  # its value at single points does not matter
        return []
    if part.is_Mul:
        return [inner for piece in part.args for inner in _factors(piece, x)]
    if part.is_Pow or isinstance(part, sp.Abs):
        return [] if part.is_Pow and part.exp.is_negative else _factors(part.args[0], x)
    if part.is_Add and part.has(x):
        try:
            zero_set(part, x)
        except Undecided:
            if not (factored := factor(part)).is_Add:
                return _factors(factored, x)
    return [part]


class _Zeros(NamedTuple):
    points: dict[sp.Expr, bool]  # and whether each is exact
    placed: bool = True
    recur: bool = False


def _zeros(part: sp.Expr, x: sp.Symbol, span: Interval, marks: list[sp.Expr]) -> _Zeros:
    if part == 0 or part is sp.nan:
        return _Zeros({span.inside: True})
    centres = [p for p in dict.fromkeys((*marks, *span)) if p.is_number and p.is_finite]
    centres = centres or [sp.S.Zero]
    with contextlib.suppress(Undecided):
        zeros = zero_set(part, x)
        lattices = [zero for zero in zeros if isinstance(zero, Lattice)]
        if all(lattice.is_number for lattice in lattices):
            near = [p for lattice in lattices for c in centres for p in lattice.around(c)]
            points = [zero for zero in zeros if not isinstance(zero, Lattice)]
            points += sorted(near, key=lambda p: min(abs(float(p - c)) for c in centres))
            return _Zeros(dict.fromkeys(points, True), recur=bool(lattices))
    if part.has(AppliedUndef, sp.Integral):
        return _Zeros({})
    evident = {p: True for p in (*marks, *centres, sp.S.Zero) if vanishes_at(part, x, p)}
    if part.free_symbols != {x}:
        return _Zeros(evident, placed=False)
    seen = scan(part, x, span, centres)
    return _Zeros(evident | seen, recur=part.has(*CIRCULAR) and len(seen) >= RECURRING)


def _split(suspect: Suspect, points: list[sp.Expr]) -> list[Suspect]:
    """The suspect on each stretch between the points, so that its zeros there do not count."""
    lower, upper = suspect.span
    cuts = sorted(p for p in points if sp.And(p > lower, p < upper) is sp.true)
    return [suspect._replace(span=Interval(*ends)) for ends in pairwise([lower, *cuts, upper])]


def _coincide(point: sp.Expr, mark: sp.Expr) -> bool:
    """Whether two spellings are of one point."""
    gap = point - mark
    return gap == 0 or (gap.is_number and abs(float(gap)) < 1e-30 and is_zero(gap))


def _passable(drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, point: sp.Expr, cases: Cases) -> bool:
    """Whether the point is harmless, as 0 is for sin(x)/x or the root of |x|."""
    try:
        for side in (1, -1):
            size = limit(noise**2, x, point, side, cases)
            if size == 0 or size.is_infinite or tail(drift, x, point, side, cases):
                return False
            near = point + sp.Rational(side, 10**12)
            if not (is_real(at(drift, x, near)) and is_real(at(noise, x, near))):
                return False
    except Undecided:
        return False
    return True


def is_real(value: sp.Expr) -> bool:
    """False if the value is seen not to be real, whatever its parameters."""
    if value.has(sp.I, sp.nan, sp.zoo):
        return False
    roots = [p.base for p in value.atoms(sp.Pow) if not p.exp.is_integer]
    if any(base.is_negative for base in roots if not base.has(sp.Integral)):
        return False
    return value.has(sp.Integral) or not value.is_number or value.is_extended_real is not False
