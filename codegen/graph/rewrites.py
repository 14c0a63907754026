"""Exact rewrites that leave fewer kinds of operation to evaluate, or less cancellation."""

from itertools import permutations
from typing import Any

import mpmath
import sympy as sp
from sympy.codegen.cfunctions import expm1

from derive.errors import InputError
from derive.symbolic.special import hyperu, pcfd
from derive.text.expressions import RealSymbols, derivative

MAX_DEGREE = 12
MAX_EXPANDED = 40  # operations in an exponent that is multiplied out

_RECIPROCALS = {
    sp.sec: sp.cos,
    sp.csc: sp.sin,
    sp.cot: sp.tan,
    sp.sech: sp.cosh,
    sp.csch: sp.sinh,
    sp.coth: sp.tanh,
}
# SymPy functions by the name of their mpmath twin, where the names differ.
_RENAMED = {
    "Ei": "ei",
    "Si": "si",
    "Ci": "ci",
    "Shi": "shi",
    "Chi": "chi",
    "LambertW": "lambertw",
    "polygamma": "psi",
    "elliptic_k": "ellipk",
    "elliptic_f": "ellipf",
    "elliptic_e": "ellipe",
    "RisingFactorial": "rf",
    "FallingFactorial": "ff",
}
_SAME_NAME = """
    sin cos tan asin acos atan atan2 acot asec acsc sinh cosh tanh asinh acosh atanh acoth asech
    acsch sinc erf erfc erfi erfinv gamma loggamma digamma beta binomial zeta polylog expint li
    besseli besselj besselk bessely airyai airybi hermite legendre chebyshevt chebyshevu jacobi
    gegenbauer fresnels fresnelc harmonic expm1 log1p
""".split()  # noqa: SIM905
# Those that `special` defines in mpmath's terms.
_DEFINED = ("lowergamma", "uppergamma", "laguerre", "airyaiprime", "airybiprime", "DiracDelta")


_INTEGRALS = (sp.erf, sp.erfc, sp.erfi, sp.Ei)


def mpmath_name(e: sp.Basic) -> str | None:
    """The name under which `special` evaluates this function, if it does."""
    name = type(e).__name__
    if isinstance(e, erf_between | erfcx | hyperu | pcfd):
        return name
    if not str(type(e).__module__).startswith("sympy."):
        return None
    if name in _DEFINED or (name in _SAME_NAME and hasattr(mpmath, name)):
        return name
    return _RENAMED.get(name)


def simpler(e: Any) -> sp.Basic | None:
    """`e` in more basic operations, or None if it is basic."""
    kind = type(e)
    if e.is_Add:
        return _with_erfc(e) or _with_expm1(e)
    if kind in _RECIPROCALS:
        return sp.Pow(_RECIPROCALS[kind](e.args[0], evaluate=False), -1, evaluate=False)
    if kind in (sp.Min, sp.Max):
        first, rest = e.args[0], kind(*e.args[1:], evaluate=False)
        wins = (sp.Le if kind is sp.Min else sp.Ge)(first, rest, evaluate=False)
        return sp.Piecewise((first, wins), (rest, True), evaluate=False)
    if kind is sp.Heaviside:
        at_zero = e.args[1] if len(e.args) > 1 else sp.S.Half
        above, below = sp.Gt(e.args[0], 0, evaluate=False), sp.Lt(e.args[0], 0, evaluate=False)
        return sp.Piecewise((1, above), (0, below), (at_zero, True), evaluate=False)
    if kind in (sp.Lt, sp.Le, sp.Gt, sp.Ge):
        return _without_abs(e)
    if kind is sp.ceiling:
        return -sp.floor(-e.args[0], evaluate=False)
    if kind is sp.frac:
        return e.args[0] - sp.floor(e.args[0])
    if kind is sp.Mod:
        return e.args[0] - e.args[1] * sp.floor(e.args[0] / e.args[1])
    if kind is sp.factorial:
        return sp.gamma(e.args[0] + 1, evaluate=False)
    if kind is sp.log and len(e.args) == 2:
        return sp.log(e.args[0]) / sp.log(e.args[1])
    if kind in (sp.re, sp.im, sp.conjugate) and not e.has(sp.I):
        # Differentiation leaves these behind. Zero times the argument keeps a NaN.
        return sp.Mul(0, e.args[0], evaluate=False) if kind is sp.im else e.args[0]
    if kind in (sp.ITE, sp.Xor, sp.Implies, sp.Equivalent):
        return e.to_nnf(simplify=False)
    if kind is sp.UnevaluatedExpr:
        return e.args[0]
    if kind is sp.Subs:
        return _changed(
            e, _differentiated(e.expr).subs(list(zip(e.variables, e.point, strict=True)))
        )
    if kind is sp.Derivative:
        return _changed(e, _differentiated(e))
    return None


def _without_abs(e: sp.Rel) -> sp.Basic | None:
    """|u| < c as two conditions, whose roots become breakpoints if u is a line."""
    below = type(e) if isinstance(e, sp.Lt | sp.Le) else type(e.reversed)
    if isinstance(e.lts, sp.Abs):
        return sp.And(*(below(u, e.gts, evaluate=False) for u in (e.lts.args[0], -e.lts.args[0])))
    if isinstance(e.gts, sp.Abs):
        return sp.Or(*(below(e.lts, u, evaluate=False) for u in (e.gts.args[0], -e.gts.args[0])))
    return None


def _changed(old: sp.Basic, new: sp.Basic) -> sp.Basic | None:
    return None if new.has(old) or type(new) is type(old) else new


def _differentiated(e: sp.Expr) -> sp.Expr:
    return e.replace(
        lambda part: isinstance(part, sp.Derivative),
        lambda part: derivative(part.expr, *part.variables),
    )


def _with_erfc(e: sp.Add) -> sp.Expr | None:
    """c*erf(u) ± c and c*erf(u) - c*erf(v) cancel in the tails, where erfc does not."""
    erfs = [(term, f) for term in e.args for f in sp.Mul.make_args(term) if type(f) is sp.erf]
    terms = set(e.args)
    for term, f in erfs:
        c, u = term / f, f.args[0]
        for sign in (1, -1):
            if sign * c in terms:
                tail = sign * c * sp.erfc(-sign * u, evaluate=False)
                return sp.Add(*(t for t in e.args if t not in (term, sign * c)), tail)
        for other, g in erfs:
            for sign in (1, -1):
                if other != term and other / g == -sign * c:
                    rest = (t for t in e.args if t not in (term, other))
                    return sp.Add(*rest, c * erf_between(sign * g.args[0], u))
    return None


def _with_expm1(e: sp.Add) -> sp.Expr | None:
    """c*exp(u) - c, which cancels for small u."""
    for term, other in (e.args, e.args[::-1]) if len(e.args) == 2 else ():
        for f in sp.Mul.make_args(term):
            if type(f) is sp.exp and term / f == -other:
                return -other * expm1(f.args[0], evaluate=False)
    return None


class erf_between(sp.Function):
    """erf(v) - erf(u)."""


class erfcx(sp.Function):
    """exp(u²) erfc(u). Only the compiled engine has it."""


def with_erfcx(expression: sp.Expr) -> sp.Expr:
    """exp(u²) erfc(u) as one function, which spares the rounding of two large exponents."""

    def fused(product: sp.Expr) -> sp.Expr:
        factors = list(product.args)
        for i, j in permutations(range(len(factors)), 2):
            tail, power = factors[j].as_base_exp()
            if isinstance(factors[i], sp.exp) and isinstance(tail, sp.erfc) and power.is_Integer:
                rest = factors[i].args[0] - power * tail.args[0] ** 2
                real = RealSymbols(rest)
                if sp.count_ops(rest) < MAX_EXPANDED and sp.expand(real.inward(rest)) == 0:
                    factors[i], factors[j] = sp.S.One, erfcx(tail.args[0]) ** power
        return product if factors == list(product.args) else sp.Mul(*factors)

    if not expression.has(sp.erfc):
        return expression
    return expression.replace(lambda part: part.is_Mul, fused)


def coefficients(e: sp.Expr, y: sp.Symbol) -> list[sp.Expr] | None:
    """The coefficients of `e`, constant first, if it is written as a polynomial in y.

    Nothing is expanded, since (y - c)**2 is more accurate as it stands.
    """
    by_degree: dict[int, sp.Expr] = {}
    for term in sp.Add.make_args(e):
        degree, fixed = 0, []
        for factor in sp.Mul.make_args(term):
            base, k = factor.as_base_exp()
            if base == y and k.is_Integer and 0 < k <= MAX_DEGREE:
                degree += int(k)
            elif factor.has(y):
                return None
            else:
                fixed.append(factor)
        by_degree[degree] = by_degree.get(degree, sp.S.Zero) + sp.Mul(*fixed)
    return (
        [by_degree.get(k, sp.S.Zero) for k in range(max(by_degree) + 1)] if any(by_degree) else None
    )


def factored(e: sp.Basic, y: sp.Symbol) -> sp.Basic | None:
    """A power, log or Abs of a polynomial in y, with the linear factors taken out.

    Their roots become breakpoints, and 1 - y**2 keeps its digits next to y = 1.
    """
    singular = isinstance(e, sp.log | sp.Abs | sp.sign) or (e.is_Pow and not e.exp.is_Integer)
    if not (singular or (e.is_Pow and e.exp < 0)) or not e.args[0].is_Add:
        return None
    parts = coefficients(e.args[0], y)
    if parts is None or len(parts) < 3 or sp.count_ops(parts) > 20:
        return None
    if not e.args[0].is_polynomial():
        return None
    product = sp.factor(e.args[0])
    return (
        None if product.as_coeff_Mul()[1].is_Add else e.func(product, *e.args[1:], evaluate=False)
    )


def separated(integrand: sp.Expr, z: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The factor of `integrand` that is free of z, and the rest."""
    outside, inside = [], []
    for factor in sp.Mul.make_args(integrand):
        if isinstance(factor, sp.exp):
            free, bound = sp.expand_mul(factor.args[0], deep=False).as_independent(z, as_Add=True)
            outside.append(sp.exp(free))
            inside.append(sp.exp(bound))
        else:
            (inside if z in factor.free_symbols else outside).append(factor)
    return sp.Mul(*outside), sp.Mul(*inside)


def sifted(integrand: sp.Expr, z: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> sp.Expr | None:
    """The integral with one Dirac delta in z taken out, or None if it has none."""
    deltas = [delta for delta in _own_deltas(integrand) if delta.has(z)]
    if not deltas:
        return None
    delta, weight = deltas[0], sp.Dummy(real=True)
    line = coefficients(delta.args[0], z)
    marked = integrand.xreplace({delta: weight})
    factor = marked.diff(weight)
    if line is None or len(line) != 2 or len(delta.args) > 1 or factor.has(weight):
        raise InputError(
            f"Cannot integrate {delta}. Only DiracDelta(a*{z} + b), once, is possible."
        )
    point = -line[0] / line[1]
    crossed = sp.Heaviside(upper - point) - sp.Heaviside(lower - point)
    rest = sp.Integral(marked.xreplace({weight: 0}), (z, lower, upper))
    return rest + crossed * factor.subs(z, point) / sp.Abs(line[1])


def _own_deltas(e: sp.Basic) -> list[sp.DiracDelta]:
    if isinstance(e, sp.DiracDelta):
        return [e]
    return [] if isinstance(e, sp.Integral) else [d for arg in e.args for d in _own_deltas(arg)]


def is_gaussian_series(e: sp.Sum) -> bool:
    """Whether it runs from 1 to ∞, and every part of its term falls as exp(-c n²)."""
    n, *span = e.limits[0]

    def falls(part: sp.Expr) -> bool:
        if isinstance(part, sp.exp | sp.erfc):
            found = coefficients(sp.expand(part.args[0]), n)
            return found is not None and len(found) == (3 if isinstance(part, sp.exp) else 2)
        if part.is_Add:
            return all(map(falls, part.args))
        return bool(part.is_Mul and any(map(falls, part.args)))

    return len(e.limits) == 1 and span == [1, sp.oo] and falls(e.function)


def without_differences(expression: sp.Expr) -> sp.Expr:
    """F(a x + b) - F(c) as the integral of its slope, which does not cancel near a x + b = c."""

    def integrated(total: sp.Expr) -> sp.Expr:
        for first, second in permutations(total.args, 2):
            (factor, moving), (other, fixed) = first.as_coeff_Mul(), second.as_coeff_Mul()
            is_pair = isinstance(moving, _INTEGRALS) and type(fixed) is type(moving)
            if not is_pair or len(moving.free_symbols) != 1 or fixed.free_symbols:
                continue
            (x,), y = moving.free_symbols, sp.Dummy("y", real=True)
            line = coefficients(sp.expand(moving.args[0]), x)
            is_odd = other == factor and not isinstance(moving, sp.erfc | sp.Ei)
            if line is not None and len(line) == 2 and (other == -factor or is_odd):
                root = sp.expand((fixed.args[0] * (-1) ** is_odd - line[0]) / line[1])
                slope = moving.xreplace({x: y}).diff(y)
                return total - first - second + factor * sp.Integral(slope, (y, root, x))
        return total

    return expression.replace(lambda part: part.is_Add, integrated)
