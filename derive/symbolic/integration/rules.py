"""The rules of integration. Each returns an antiderivative of f, or None if it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.simplify.fu import TR8

from derive.symbolic.algebra import (
    MAX_FACTOR_DEGREE,
    coefficients,
    degree,
    expand,
    expanded_terms,
    factor,
    linear,
    merge_powers,
    size,
)
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.special import ErfiIntegral, ErfIntegral, square_root

MAX_FRACTION_DEGREE = 6
MAX_BINOMIAL = 8
MAX_SUBSTITUTIONS = 5


class Search(Protocol):
    cases: Cases

    def integrate(self, integrand: sp.Expr) -> sp.Expr | None: ...


_z = sp.Dummy("z", real=True)
_ELEMENTARY = {
    sp.exp(_z): sp.exp(_z),
    sp.sin(_z): -sp.cos(_z),
    sp.cos(_z): sp.sin(_z),
    sp.tan(_z): -sp.log(sp.cos(_z)),
    sp.cot(_z): sp.log(sp.sin(_z)),
    sp.sinh(_z): sp.cosh(_z),
    sp.cosh(_z): sp.sinh(_z),
    sp.tanh(_z): sp.log(sp.cosh(_z)),
    sp.coth(_z): sp.log(sp.sinh(_z)),
    sp.cos(_z) ** -2: sp.tan(_z),
    sp.sin(_z) ** -2: -sp.cot(_z),
    sp.cosh(_z) ** -2: sp.tanh(_z),
    sp.sech(_z) ** 2: sp.tanh(_z),
    sp.sinh(_z) ** -2: -sp.coth(_z),
    sp.cosh(_z) ** 2: (_z + sp.sinh(_z) * sp.cosh(_z)) / 2,
    sp.sinh(_z) ** 2: (sp.sinh(_z) * sp.cosh(_z) - _z) / 2,
}
# Functions that become simpler when differentiated.
_BY_PARTS = (
    sp.log,
    sp.erf,
    sp.erfi,
    sp.erfc,
    sp.atan,
    sp.asin,
    sp.asinh,
    sp.uppergamma,
    sp.Ei,
    sp.polylog,
)


def power_of_line(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """(a x + b)^p."""
    base, p = f.args if f.is_Pow else (f, sp.S.One)
    line = linear(base, x)
    if not line or p.has(x) or (p == 1 and not line[0].is_number):
        return None
    return sp.log(base) / line[0] if is_zero(p + 1) else base ** (p + 1) / (line[0] * (p + 1))


def elementary(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """An elementary function of a x + b."""
    function = f.base if f.is_Pow else f
    if f.is_Pow and not f.base.has(x) and (line := linear(f.exp, x)):
        return f / (line[0] * sp.log(f.base))
    if not isinstance(function, sp.Function) or len(function.args) != 1:
        return None
    line, known = linear(function.args[0], x), _ELEMENTARY.get(f.xreplace({function.args[0]: _z}))
    return None if not line or known is None else known.xreplace({_z: function.args[0]}) / line[0]


def derivative_of_unknown(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """U'(x), for an abstract U."""
    if not isinstance(f, sp.Derivative) or set(f.variables) != {x}:
        return None
    return f.expr.diff(x, f.derivative_count - 1)


def term_by_term(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    if not f.is_Add:
        return None
    # Terms that differ by a constant factor are one problem, and may cancel.
    shapes: dict[sp.Expr, sp.Expr] = {}
    for term in f.args:
        constant, shape = term.as_independent(x, as_Add=False)
        shapes[shape] = shapes.get(shape, sp.S.Zero) + constant
    total = sp.S.Zero
    for shape, constant in shapes.items():
        found = search.integrate(constant * shape)
        if found is None:
            return None
        total += found
    return total


def gaussian(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """x^n exp(quadratic), alone or times the error function that belongs to it."""
    exponent, rest = _exponential_part(f, x)
    quadratic = coefficients(exponent, x, 2)
    if not quadratic or len(quadratic) < 3:
        return None
    _, b, a = quadratic
    base, n = rest.as_base_exp()
    if base == x and n.is_Integer and n > 0:  # from the derivative of x^(n-1) exp(...)
        lower = search.integrate(expand(((n - 1) / x + b) * x ** (n - 1)) * sp.exp(exponent))
        return None if lower is None else (x ** (n - 1) * sp.exp(exponent) - lower) / (2 * a)
    if rest != 1 and not isinstance(rest, sp.erf | sp.erfi):
        return None
    side = search.cases.sign(a)
    centre, k = factor(-b / (2 * a)), square_root(factor(side * a), positive=True)
    height, z = sp.exp(factor(expand(exponent.xreplace({x: centre})))), k * (x - centre)
    if rest == 1:
        return height * sp.sqrt(sp.pi) / (2 * k) * (sp.erfi if side > 0 else sp.erf)(z)
    partner, primitive = (sp.erf, ErfIntegral) if side > 0 else (sp.erfi, ErfiIntegral)
    for orientation in (1, -1):
        if isinstance(rest, partner) and is_zero(rest.args[0] - orientation * z):
            return orientation * height * primitive(z) / (k * sp.sqrt(sp.pi))
    return None


def incomplete_gamma(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """x^p exp(k x + c), where p is not a natural number."""
    exponent, rest = _exponential_part(f, x)
    line, (base, p) = linear(exponent, x), rest.as_base_exp()
    if not line or base != x or p.has(x) or (p.is_Integer and p >= 0):
        return None
    k, height = line[0], sp.exp(line[1])
    if p == -1:
        return height * sp.Ei(k * x)
    if p.is_Integer:
        higher = search.integrate(k * x * f)
        return None if higher is None else (x * f - higher) / (p + 1)
    if search.cases.sign(k) > 0:
        return None
    return -height * (-k) ** (-p - 1) * sp.uppergamma(p + 1, -k * x)


def hypergeometric(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """x^p pFq(k x^q), term by term."""
    series = [part for part in sp.Mul.make_args(f) if isinstance(part, sp.hyper)]
    if len(series) != 1 or sp.Tuple(*series[0].ap, *series[0].bq).has(x):
        return None
    (F,), rest = series, f / series[0]
    base, p = (x, sp.S.Zero) if rest == 1 else rest.as_base_exp()
    inner, q = F.argument.as_independent(x, as_Add=False)[1].as_base_exp()
    if base != x or inner != x or p.has(x) or q.has(x) or p == -1:
        return None
    n = expand((p + 1) / q)
    return x ** (p + 1) / (p + 1) * sp.hyper([*F.ap, n], [*F.bq, n + 1], F.argument)


def polylogarithm(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """The logarithm of one line over another, and Li(k x)/x."""
    top, bottom = f.as_numer_denom()
    constant, top = top.as_independent(x, as_Add=False)
    if not isinstance(top, sp.log | sp.polylog) or not (below := linear(bottom, x)):
        return None
    if not (inner := linear(top.args[-1], x)):
        return None
    at_pole = factor(top.args[-1].xreplace({x: -below[1] / below[0]}))
    if isinstance(top, sp.polylog):
        value = sp.polylog(top.args[0] + 1, top.args[1]) if at_pole == 0 and inner else None
    elif search.cases.known(at_pole) == {1}:
        value = sp.log(at_pole) * sp.log(bottom) - sp.polylog(2, expand(1 - top.args[0] / at_pole))
    else:
        value = None
    return None if value is None else constant * value / below[0]


def reciprocal_argument(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """A function of 1/x."""
    inner = [node.args[-1] for node in f.atoms(sp.exp, sp.Ei, sp.uppergamma) if node.has(x)]
    if not inner or any((g * x).has(x) for g in inner):
        return None
    found = search.integrate(-f.xreplace({x: 1 / x}) / x**2)
    return None if found is None else found.xreplace({x: 1 / x})


def damped_wave(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """exp(k x) times a sine or cosine of w x."""
    exponent, wave = _exponential_part(f, x)
    growth = linear(exponent, x)
    if not growth or not isinstance(wave, sp.sin | sp.cos):
        return None
    phase = linear(wave.args[0], x)
    if not phase:
        return None
    return sp.exp(exponent) * (growth[0] * wave - wave.diff(x)) / (growth[0] ** 2 + phase[0] ** 2)


def over_quadratic(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """A negative whole or half power of a quadratic, alone or times x."""
    times_x = f.is_Mul and x in f.args
    q, p = _one_power(f / x if times_x else f)
    quadratic = coefficients(q, x, 2)
    if not quadratic or len(quadratic) < 3 or not ((2 * p).is_Integer and -8 < p < 0):
        return None
    c, b, a = quadratic
    slope, gap = 2 * a * x + b, factor(4 * a * c - b**2)
    if gap == 0:
        return None
    if times_x:
        plain = sp.S.Zero if b == 0 else search.integrate(q**p)
        whole = sp.log(q) if p == -1 else q ** (p + 1) / (p + 1)
        return None if plain is None else (whole - b * plain) / (2 * a)
    if p < -1:  # from the derivative of q' q^(p+1)
        higher = search.integrate(2 * a * (2 * p + 3) * q ** (p + 1))
        return None if higher is None else (higher - slope * q ** (p + 1)) / ((p + 1) * gap)
    side = search.cases.sign(gap)
    if p == -1:
        root = square_root(side * gap)
        if side > 0:
            return 2 * sp.atan(factor(slope / root)) / root
        return (sp.log(slope - root) - sp.log(slope + root)) / root
    if search.cases.sign(a) < 0:
        return -sp.asin(slope / sp.sqrt(-gap)) / sp.sqrt(-a)
    if side > 0:
        return sp.asinh(slope / sp.sqrt(gap)) / sp.sqrt(a)
    return sp.log(slope + 2 * sp.sqrt(a) * sp.sqrt(q)) / sp.sqrt(a)


def multiplied_out(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """Products of sums, and products of sines and cosines, as sums."""
    if any(p.base.is_Add and p.exp.is_Integer and p.exp > MAX_BINOMIAL for p in f.atoms(sp.Pow)):
        return None
    flat = expand(f)
    if flat == f and f.has(sp.sin, sp.cos) and degree(f) <= MAX_FRACTION_DEGREE:
        flat = expand(TR8(f))
    return search.integrate(flat) if flat != f and flat.is_Add else None


def exponential_polynomial(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """Multiplied out before a substitution can turn its powers of x into logarithms."""
    waves = {node: sp.Dummy() for node in f.atoms(sp.exp) if node.has(x)}
    if waves and f.xreplace(waves).is_polynomial(x, *waves.values()):
        is_linear = not any(node.args[0].diff(x).has(x) for node in waves)
        return multiplied_out(f, x, search) if is_linear else None
    return None


def partial_fractions(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    if not f.is_rational_function(x) or expanded_terms(f) > 50 or len(f.free_symbols) > 4:
        return None
    numerator, denominator = f.as_numer_denom()
    top = coefficients(numerator, x, MAX_FACTOR_DEGREE)
    bottom = coefficients(denominator, x, MAX_FRACTION_DEGREE)
    if not top or not bottom or len(bottom) == 1:
        return None
    if any(not atom.is_Rational and not atom.is_Symbol for atom in f.atoms()) or f.has(sp.Function):
        return None
    if any(not power.exp.is_Integer for power in f.atoms(sp.Pow)):
        return None
    irreducible = (part.as_base_exp()[0] for part in sp.Mul.make_args(factor(denominator)))
    if not all(coefficients(part, x, 2) for part in irreducible):
        return None
    parts = sp.apart(f, x)
    return None if parts == f else search.integrate(parts)


def by_parts(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """Differentiate a logarithm or the like; failing that, a whole power of x."""
    factors = sp.Mul.make_args(f)
    whole_powers = [p for p in factors if p.as_base_exp()[1].is_Integer and p.as_base_exp()[1] > 0]
    chosen = [p for p in whole_powers if isinstance(p.as_base_exp()[0], _BY_PARTS)]
    if not chosen and not f.is_algebraic_expr(x):
        chosen = [p for p in whole_powers if p.as_base_exp()[0] == x]
    if not chosen:
        return None
    g = chosen[0]
    other = search.integrate(f / g)
    if other is not None and isinstance(g, sp.log) and (line := linear(g.args[0], x)):
        # The constant that makes it vanish with the logarithm's argument leaves no pole.
        at_root = other.xreplace({x: -line[1] / line[0]})
        other -= at_root if other.is_polynomial(x) else 0
    rest = None if other is None else search.integrate(other * g.diff(x))
    return None if rest is None else g * other - rest


def substitution(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """F(g) g', for some part g of the integrand."""
    for g in _inner_functions(f, x)[:MAX_SUBSTITUTIONS]:
        outer = _in_terms_of(g, f, x)
        found = None if outer is None else search.integrate(outer.xreplace({_z: x}))
        if found is not None:
            return found.xreplace({sp.log(x): g.args[0], x: g} if isinstance(g, sp.exp) else {x: g})
    return None


def factored(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """Cancel common factors, which may turn a sum into one simple term."""
    shorter = factor(f)
    return search.integrate(shorter) if size(shorter) < size(f) else None


def as_exponentials(f: sp.Expr, x: sp.Symbol, search: Search) -> sp.Expr | None:
    """Hyperbolic functions as exponentials."""
    written = f.xreplace({node: node.rewrite(sp.exp) for node in f.atoms(HyperbolicFunction)})
    return None if written == f else search.integrate(factor(written))


def _exponential_part(f: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """(E, g) with f = exp(E) g."""
    factors = sp.Mul.make_args(f)
    exponent = sp.Add(*(part.args[0] for part in factors if isinstance(part, sp.exp)))
    return exponent, sp.Mul(*(part for part in factors if not isinstance(part, sp.exp)))


def _one_power(f: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """(q, p) with f = q^p; roots of two factors count as the root of their product."""
    bases, exponents = zip(*(part.as_base_exp() for part in sp.Mul.make_args(f)), strict=True)
    if len(set(exponents)) == 1 and (len(bases) == 1 or not exponents[0].is_Integer):
        return sp.Mul(*bases), exponents[0]
    return f, sp.S.One


def _inner_functions(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Candidates for substitution, the largest first."""
    found: set[sp.Expr] = set()
    for part in sp.Mul.make_args(f):
        base = part.base if part.is_Pow else part
        found |= {base} if part.is_Pow or isinstance(base, sp.Function) else set()
        found |= {base.args[-1]} if isinstance(base, sp.Function) else set()
        found |= base.atoms(sp.exp) if base.is_Add and not base.has(sp.Integral) else set()
    useful = (g for g in found if g.has(x) and g not in (x, f) and isinstance(g, sp.Expr))
    return sorted(useful, key=lambda g: (-size(g), sp.default_sort_key(g)))


def _in_terms_of(g: sp.Expr, f: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """f / g' as a function of z = g, if it is one."""
    if line := linear(g, x):
        is_power = any(p.is_Pow and p.base == g for p in sp.Mul.make_args(f))
        rest = f.xreplace({g: _z})
        if not is_power and rest.has(x):
            return None
        return rest.xreplace({x: (_z - line[1]) / line[0]}) / line[0]
    slope = g.diff(x)
    if slope == 0:
        return None
    if isinstance(g, sp.exp):
        ratios = {e: factor(e.args[0].diff(x) / g.args[0].diff(x)) for e in f.atoms(sp.exp)}
        powers = {
            e: _z**n * sp.exp(expand(e.args[0] - n * g.args[0]))
            for e, n in ratios.items()
            if n.is_Integer and n != 0
        }
        outer = f.xreplace(powers) / (_z * g.args[0].diff(x))
    else:
        outer = merge_powers(f.xreplace({g: _z}) / slope)
    if outer.has(x):
        outer = merge_powers(factor(outer))
    return None if outer.has(x) else outer


RULES: tuple[Callable[[sp.Expr, sp.Symbol, Search], sp.Expr | None], ...] = (
    power_of_line,
    elementary,
    derivative_of_unknown,
    term_by_term,
    gaussian,
    incomplete_gamma,
    hypergeometric,
    polylogarithm,
    damped_wave,
    partial_fractions,
    over_quadratic,
    reciprocal_argument,
    exponential_polynomial,
    substitution,
    multiplied_out,
    by_parts,
    factored,
    as_exponentials,
)
