"""Definite integrals that have no elementary antiderivative, by families of integrands.

The formulas are those of the NIST Digital Library of Mathematical Functions, chapters 5, 8, 9, 10,
13 and 15. Each use of one is confirmed by quadrature at a point.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import mpmath
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from derive.symbolic.algebra import Undecided, coefficients, expand, factor, linear, merge_powers
from derive.symbolic.cases import Cases
from derive.symbolic.classical import root
from derive.symbolic.signs import relation
from derive.symbolic.substitution import fresh_symbol, integral
from derive.symbolic.witness import witnesses

CONFIRMED = 1e-6  # relative; a wrong formula is off by far more, and a singular end by less
_HALF, _THIRD = sp.S.Half, sp.Rational(1, 3)
_LINE = (-sp.oo, sp.oo)


class Shape(NamedTuple):
    """constant × exp(exponent) × the product of base^power, as a function of x."""

    x: sp.Symbol
    constant: sp.Expr
    exponent: sp.Expr
    powers: dict[sp.Expr, sp.Expr]

    @classmethod
    def of(cls, f: sp.Expr, x: sp.Symbol) -> Shape:
        constant, exponent, powers = sp.S.One, sp.S.Zero, dict[sp.Expr, sp.Expr]()
        for part in sp.Mul.make_args(f):
            base, power = part.as_base_exp()
            if not part.has(x):
                constant *= part
            elif base is sp.E:
                fixed, varying = expand(power).as_independent(x, as_Add=True)
                constant, exponent = constant * sp.exp(fixed), exponent + varying
            elif power.has(x):
                raise Undecided
            else:
                own = sp.Mul.make_args(factor(base)) if power.is_Integer else [base]
                for inner, times in (piece.as_base_exp() for piece in own):
                    powers[inner] = powers.get(inner, 0) + times * power
        for base in [base for base in powers if base.is_Add and -base in powers]:
            if powers.get(base, _HALF).is_Integer and -base in powers:
                constant *= (-1) ** powers[base]
                powers[-base] += powers.pop(base)
        constant *= sp.Mul(*(base ** powers.pop(base) for base in list(powers) if not base.has(x)))
        return cls(x, constant, exponent, {b: expand(p) for b, p in powers.items() if p != 0})

    def monomials(self) -> dict[sp.Expr, sp.Expr]:
        """The exponent's coefficient of each power of x."""
        found: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(self.exponent) if self.exponent != 0 else ():
            constant, shape = term.as_independent(self.x, as_Add=False)
            base, power = shape.as_base_exp()
            if base != self.x:
                raise Undecided
            found[power] = factor(found.get(power, 0) + constant)
        return found


Rule = Callable[[Shape, sp.Expr, sp.Expr, Cases], sp.Expr | None]


def gamma_family(f: Shape, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr | None:
    """x^p exp(k x^q), from 0 to infinity or to a point; also with exp(c x^-q), or over the line."""
    if set(f.powers) - {f.x} or not (terms := f.monomials()):
        return None
    a = f.powers.get(f.x, sp.S.Zero) + 1
    if (lower, upper) == _LINE and all(n.is_even for n in (a - 1, *terms)):
        half = gamma_family(f, sp.S.Zero, upper, cases)
        return None if half is None else 2 * half
    q, k = max(terms.items(), key=lambda term: bool(term[0].is_positive))
    if lower != 0:
        return None
    if upper == sp.oo and all(cases.sign(c) < 0 for c in terms.values()):
        if len(terms) == 1:
            return sp.gamma(factor(a / q)) / (cases.sign(q) * q * (-k) ** factor(a / q))
        if set(terms) == {q, -q}:
            bessel = sp.besselk(a / q, 2 * root(k * terms[-q], cases))
            return 2 * (terms[-q] / k) ** (a / (2 * q)) * bessel / q
    elif len(terms) == 1 and q.is_positive and upper != sp.oo:
        z = k * upper**q
        return upper**a * sp.exp(z) * sp.hyper([1], [expand(a / q + 1)], -z) / a
    return None


def beta_family(f: Shape, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr | None:
    """Powers of two lines, from the root of one. Up to that of the other, also with exp(k x)."""
    lines = [(linear(base, f.x), power) for base, power in f.powers.items()]
    terms = f.monomials()
    if not 1 <= len(lines) <= 2 or set(terms) - {1} or not all(line for line, _ in lines):
        return None
    roots = {factor(-line[1] / line[0]): (line[0], power + 1) for line, power in lines if line}
    if len(roots) == 1 and terms and not (upper - lower).is_infinite and not upper.has(f.x):
        roots = {lower: (sp.S.One, sp.S.One), upper: (-sp.S.One, sp.S.One)} | roots
    if lower not in roots or len(roots) != 2:
        return None
    (slope, a), ((other, (other_slope, b)),) = roots.pop(lower), roots.items()
    gap, k = other - lower, terms.get(sp.S.One, sp.S.Zero)
    size = (-other_slope * gap) ** (b - 1)
    if upper == other:
        tilt = sp.exp(k * lower) * sp.hyper([a], [a + b], k * gap) if terms else 1
        return size * (slope * gap) ** (a - 1) * gap * sp.beta(a, b) * tilt
    if terms:
        return None
    if upper == sp.oo:
        return size * (-slope * gap) ** (a - 1) * -gap * sp.beta(a, expand(1 - a - b))
    z = (upper - lower) / gap
    series = sp.hyper([1, a + b], [a + 1], z)
    return size * (slope * (upper - lower)) ** a / slope * expand(1 - z) ** b * series / a


def bell_family(f: Shape, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr | None:
    """A power of cosh, or of a quadratic, over the line."""
    if (lower, upper) != _LINE or f.exponent != 0 or len(f.powers) != 1:
        return None
    ((base, p),) = f.powers.items()
    if isinstance(base, sp.cosh) and (line := linear(base.args[0], f.x)):
        ratio = sp.gamma(-p / 2) / sp.gamma(expand((1 - p) / 2))
        return sp.sqrt(sp.pi) * ratio / (cases.sign(line[0]) * line[0])
    if len(quadratic := coefficients(base, f.x, 2) or []) == 3:
        c, b, a = quadratic
        least = factor(c - b**2 / (4 * a))
        return least**p * root(sp.pi * least / a, cases) * sp.gamma(-p - _HALF) / sp.gamma(-p)
    return None


def quartic_family(f: Shape, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr | None:
    """exp(a x² - b x⁴) gives Bessel functions, and exp(a x² - b x⁶) those of Airy."""
    if f.powers or upper != sp.oo or lower not in (0, -sp.oo):
        return None
    terms, halves = f.monomials(), 1 if lower == 0 else 2
    if set(terms) == {2, 4}:
        a, b, quarter = terms[2], -terms[4], _HALF / 2
        z, way = a**2 / (8 * b), cases.sign(a)
        if way == 0:
            return None
        both = sp.pi * (sp.besseli(-quarter, z) + sp.besseli(quarter, z)) / sp.sqrt(2)
        return (
            halves
            * root(way * a / b, cases)
            * sp.exp(z)
            * (both if way > 0 else sp.besselk(quarter, z))
            / 4
        )
    if set(terms) == {2, 6}:
        unit = factor(-12 * terms[6]) ** (_THIRD / 2)
        z = terms[2] / unit**2
        return halves * sp.pi ** (3 * _HALF) * (sp.airyai(z) ** 2 + sp.airybi(z) ** 2) / (2 * unit)
    return None


def circular_family(f: Shape, lower: sp.Expr, upper: sp.Expr, cases: Cases) -> sp.Expr | None:
    """exp(a cos θ + b sin θ) over whole turns."""
    waves = f.exponent.atoms(sp.sin, sp.cos)
    angles = {wave.args[0] for wave in waves if wave.has(f.x)}
    if f.powers or len(angles) != 1 or not (line := linear(angle := angles.pop(), f.x)):
        return None
    a, b = (f.exponent.coeff(wave(angle)) for wave in (sp.cos, sp.sin))
    is_whole = factor(line[0] * (upper - lower) / (2 * sp.pi)).is_Integer
    if not is_whole or expand(f.exponent - a * sp.cos(angle) - b * sp.sin(angle)) != 0:
        return None
    return (upper - lower) * sp.besseli(0, a + b if a * b == 0 else sp.sqrt(factor(a**2 + b**2)))


RULES: tuple[Rule, ...] = (gamma_family, beta_family, bell_family, quartic_family, circular_family)


def by_family(
    f: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr, cases: Cases
) -> sp.Expr | None:
    """The integral, which must be known to converge; `upper` may be x itself."""
    if f.has(sp.Integral, sp.Piecewise, sp.core.function.AppliedUndef):
        return None
    for rule in RULES:
        with cases.attempt():
            shape = Shape.of(f, x)
            if (found := rule(shape, lower, upper, cases)) is None:
                raise Undecided
            if not _is_confirmed(
                value := merge_powers(shape.constant * found), f, x, (lower, upper), cases
            ):
                raise Undecided
            return value
    return None


def _is_confirmed(
    value: sp.Expr, f: sp.Expr, x: sp.Symbol, ends: tuple[sp.Expr, sp.Expr], cases: Cases
) -> bool:
    stated = [relation(*fact) for fact in cases.facts.items() if isinstance(fact[0], sp.Expr)]
    # Quadrature is only sure of mild singularities, and where the powers are real.
    stated += [
        ends[0] < ends[1],
        *(p.base > 0 for p in value.atoms(sp.Pow) if not p.exp.is_integer),
    ]
    symbols = sp.Tuple(value, f, *ends, *stated).free_symbols
    mp = mpmath.MPContext()
    mp.dps = 30
    names = {name: getattr(mp, name) for name in dir(mp)}
    printer = MpmathPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    for _, point in zip(range(3), witnesses(symbols, stated, negative=0.1), strict=False):
        close = {symbol: number.evalf(mp.dps) for symbol, number in point.items()}
        fixed = {symbol: number for symbol, number in close.items() if symbol != x}
        integrand = sp.lambdify(x, f.xreplace(fixed), [names], printer=printer, dummify=True)
        try:
            limits = [mp.mpf(end.xreplace(close).evalf(mp.dps)._to_mpmath(mp.prec)) for end in ends]
            expected = mp.quad(integrand, limits, maxdegree=6)
            if abs(complex(value.xreplace(close).evalf(15)) - complex(expected)) < CONFIRMED * abs(
                expected
            ):
                return True
        except (ArithmeticError, TypeError, ValueError):
            continue
    return False


def sheared(outer: sp.Expr, inner: sp.Expr, x: sp.Symbol, cases: Cases) -> sp.Expr | None:
    """∫ outer(y) ∫ inner(z) dz dy over z < y on the whole line, for exponentials of ∓ a cubic.

    At a fixed gap y - z the exponent is quadratic in the midpoint, which leaves one integral.
    """
    with cases.attempt():
        first, second = Shape.of(outer, x), Shape.of(inner, x)
        if first.powers or second.powers:
            return None
        gap = sp.Dummy(positive=True)
        exponent = first.exponent.xreplace({x: x + gap**2 / 2}) + second.exponent.xreplace(
            {x: x - gap**2 / 2}
        )
        if len(quadratic := coefficients(sp.expand(exponent), x, 2) or []) != 3:
            return None
        c, b, a = map(factor, quadratic)
        width = factor(-a / gap**2)
        if width.has(gap) or cases.sign(width) <= 0:
            return None
        body = sp.exp(sp.expand(c - b**2 / (4 * a)))
        constant = 2 * first.constant * second.constant * root(sp.pi / width, cases)
        u = fresh_symbol("uvw", outer, inner)
        body = body.xreplace({gap: u})
        closed = by_family(body, u, sp.S.Zero, sp.oo, cases)
        return constant * (integral(body, u, sp.S.Zero, sp.oo) if closed is None else closed)
    return None
