"""The classical equations y'' = I(w) y, recognised by the shape of I, and their solutions.

Each family takes I, and gives two solutions: one for each end of the stretch on which the equation
is regular. The formulas are those of the NIST Digital Library of Mathematical Functions, chapters
9, 10, 12, 13 and 15.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from derive.symbolic.algebra import Undecided, coefficients, expand, factor, tidy
from derive.symbolic.cases import Cases
from derive.symbolic.special import hyperu, pcfd, square_root

_HALF = sp.S.Half
# At a regular singular point solutions go as d^(1/2 ± μ). Given the point and μ², this chooses μ.
Index = Callable[[sp.Expr, sp.Expr], sp.Expr]


class Solutions(NamedTuple):
    name: str
    stretch: tuple[sp.Expr, sp.Expr]
    pair: tuple[sp.Expr, sp.Expr]  # for its lower and upper end
    wronskian: sp.Expr  # y₁'y₂ - y₁y₂'
    # For each end, the leading terms there of the special functions.
    near: tuple[dict[sp.Expr, sp.Expr], dict[sp.Expr, sp.Expr]] = ({}, {})
    # Given a point, the solutions with (y, y') = (1, 0) and (0, 1) there, if they are simple.
    from_point: Callable[[sp.Expr], tuple[sp.Expr, sp.Expr] | None] = lambda _: None


def root(square: sp.Expr, cases: Cases) -> sp.Expr:
    """The positive root, with squares taken out."""
    top, bottom = sp.fraction(factor(square))
    if cases.known(bottom) == {-1}:
        top, bottom = -top, -bottom
    found = square_root(top, positive=True) / square_root(bottom, positive=True)
    return found.replace(
        lambda part: isinstance(part, sp.Abs) and len(cases.known(part.args[0]) - {0}) == 1,
        lambda part: max(cases.known(part.args[0]) - {0}) * part.args[0],
    )


def _polynomial(expression: sp.Expr, w: sp.Symbol, cases: Cases) -> list[sp.Expr] | None:
    """Three coefficients, the constant first. Those that vanish in this case are 0."""
    found = coefficients(expand(factor(expression)), w, 2)
    if found is None:
        return None
    constant, *others = [*map(factor, found), sp.S.Zero, sp.S.Zero][:3]
    return [constant, *(sp.S.Zero if cases.is_zero(c) else c for c in others)]


def on_the_line(invariant: sp.Expr, w: sp.Symbol, cases: Cases, _: Index) -> Solutions | None:
    """I is a polynomial of degree 2 at most."""
    if (found := _polynomial(invariant, w, cases)) is None:
        return None
    c, b, a = found
    if a != 0:
        return _weber(a, b, c, w, cases)
    return _airy(b, c, w, cases) if b != 0 else _exponentials(c, w, cases)


def _exponentials(c: sp.Expr, w: sp.Symbol, cases: Cases) -> Solutions:
    line, name = (-sp.oo, sp.oo), "one with constant coefficients"
    if c == 0:
        return Solutions(
            name, line, (sp.S.One, sp.S.One), c, from_point=lambda p: (sp.S.One, w - p)
        )
    k = root(c, cases)

    def from_point(point: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return sp.cosh(k * (w - point)), sp.sinh(k * (w - point)) / k

    return Solutions(name, line, (sp.exp(k * w), sp.exp(-k * w)), 2 * k, from_point=from_point)


def _airy(b: sp.Expr, c: sp.Expr, w: sp.Symbol, cases: Cases) -> Solutions:
    way = cases.sign(b)
    k = (way * b) ** sp.Rational(1, 3)
    z = way * k * (w + factor(c / b))
    # Towards the other end solutions oscillate, so it must be a plain one.
    pair, stretch = (sp.airybi(z), sp.airyai(z))[::way], (sp.nan, way * sp.oo)[::way]
    return Solutions("Airy's", (stretch[0], stretch[1]), (pair[0], pair[1]), k / sp.pi)


def _weber(a: sp.Expr, b: sp.Expr, c: sp.Expr, w: sp.Symbol, cases: Cases) -> Solutions | None:
    if cases.sign(a) < 0:
        return None
    rate, centre = 2 * root(a, cases), factor(-b / (2 * a))
    k, order = root(rate, cases), tidy(-_HALF - (c - a * centre**2) / rate)
    z = k * (w - centre)

    def from_point(point: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        bell, half = sp.exp(-(z**2) / 4), z**2 / 2
        even, odd = _kummer(-order / 2, _HALF, half), _kummer((1 - order) / 2, 3 * _HALF, half)
        return (bell * even, bell * odd * (w - centre)) if factor(point - centre) == 0 else None

    pair, wronskian = (pcfd(order, -z), pcfd(order, z)), k * sp.sqrt(2 * sp.pi) / sp.gamma(-order)
    return Solutions("Weber's", (-sp.oo, sp.oo), pair, wronskian, from_point=from_point)


def _kummer(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    return sp.S.One if a == 0 else sp.exp(z) if a == b else sp.hyper([a], [b], z)


def on_the_half_line(
    invariant: sp.Expr, w: sp.Symbol, cases: Cases, index: Index
) -> Solutions | None:
    """w² I is a polynomial of degree 2, for w > 0."""
    if (found := _polynomial(invariant * w**2, w, cases)) is None or found[1:] == [0, 0]:
        return None
    c, b, a = found
    mu, stretch = index(sp.S.Zero, c + _HALF**2), (sp.S.Zero, sp.oo)
    if a == 0 or b == 0:
        k = root(a + b, cases)
        order, z = (mu, k * w) if b == 0 else (2 * mu, 2 * k * sp.sqrt(w))
        return _bessel(tidy(order), z, w, sp.S.One if b == 0 else _HALF)
    if cases.sign(a) < 0:
        return None
    k = 2 * root(a, cases)
    first, second, z = tidy(_HALF + mu + b / k), tidy(1 + 2 * mu), k * w
    M, U = _kummer(first, second, z), hyperu(first, second, z)
    envelope = sp.exp(-z / 2) * w ** (_HALF + mu)
    near = {M: sp.S.One, U: sp.gamma(second - 1) / sp.gamma(first) * z ** (1 - second)}
    wronskian = k ** (1 - second) * sp.gamma(second) / sp.gamma(first)
    return Solutions("Kummer's", stretch, (envelope * M, envelope * U), wronskian, (near, {}))


def _bessel(order: sp.Expr, z: sp.Expr, w: sp.Symbol, wronskian: sp.Expr) -> Solutions:
    I, K = sp.besseli(order, z), sp.besselk(order, z)
    near = {I: (z / 2) ** order / sp.gamma(1 + order), K: sp.gamma(order) / 2 * (z / 2) ** -order}
    if (order - _HALF).is_Integer and abs(order) < MAX_ELEMENTARY_ORDER:
        (I, K), near = _half_integer_bessel(order, z), {}
    pair = (sp.sqrt(w) * I, sp.sqrt(w) * K)
    return Solutions("Bessel's", (sp.S.Zero, sp.oo), pair, wronskian, (near, {}))


MAX_ELEMENTARY_ORDER = 3  # beyond it the elementary form is the longer one


def _half_integer_bessel(order: sp.Expr, z: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """I and K, by recurrence from the orders ±1/2."""
    I = {-_HALF: sp.cosh(z), _HALF: sp.sinh(z)}
    K = dict.fromkeys(I, sp.S.One)
    for n in (_HALF + step for step in range(MAX_ELEMENTARY_ORDER)):
        I[n + 1], I[-n - 1] = I[n - 1] - 2 * n / z * I[n], I[1 - n] - 2 * n / z * I[-n]
        K[n + 1] = K[-n - 1] = K[n - 1] + 2 * n / z * K[n]
    size = sp.expand_power_base(z**-_HALF, force=True)
    return sp.sqrt(2 / sp.pi) * size * expand(I[order]), (
        sp.sqrt(sp.pi / 2) * size * sp.exp(-z) * expand(K[order])
    )


def on_the_segment(
    invariant: sp.Expr, w: sp.Symbol, cases: Cases, index: Index
) -> Solutions | None:
    """w²(1 - w)² I is a polynomial of degree 2, for 0 < w < 1."""
    found = coefficients(expand(factor(invariant * w**2 * (1 - w) ** 2)), w, 2)
    if found is None:
        return None
    found = [*found, sp.S.Zero, sp.S.Zero][:3]
    low, high = (index(p, c + _HALF**2) for p, c in ((sp.S.Zero, found[0]), (sp.S.One, sum(found))))
    far = sp.sqrt(expand(found[2] + _HALF**2))
    a, b = (expand(_HALF + low + high + way * far) for way in (1, -1))
    c, d = tidy(1 + 2 * low), tidy(1 + 2 * high)
    F, G = sp.hyper([a, b], [c], w), sp.hyper([a, b], [d], 1 - w)
    envelope, gammas = w ** (_HALF + low) * (1 - w) ** (_HALF + high), sp.gamma(a) * sp.gamma(b)
    near = (
        {F: sp.S.One, G: sp.gamma(d) * sp.gamma(c - 1) / gammas * w ** (1 - c)},
        {G: sp.S.One, F: sp.gamma(c) * sp.gamma(d - 1) / gammas * (1 - w) ** (1 - d)},
    )
    pair, wronskian = (envelope * F, envelope * G), sp.gamma(c) * sp.gamma(d) / gammas
    return Solutions("Gauss's", (sp.S.Zero, sp.S.One), pair, wronskian, near)


def invariant_of(pull: sp.Expr, sink: sp.Expr, w: sp.Symbol) -> sp.Expr:
    """I, for u'' + pull u' = sink u and u = exp(-∫pull/2) y."""
    invariant = sink + pull**2 / 4 + pull.diff(w) / 2
    if invariant.has(sp.Integral, sp.Derivative):
        raise Undecided
    return invariant
