"""Special functions that a language lacks, as series or integrals that the runtime has."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from derive.symbolic.special import hyperu, pcfd

_HALF = sp.S.Half


def _to_infinity(integrand: Callable[[sp.Expr], sp.Expr], start: sp.Expr = sp.S.Zero) -> sp.Expr:
    u = sp.Dummy("u")
    return sp.Integral(integrand(u), (u, start, sp.oo))


def _cases(value: sp.Expr, condition: sp.Basic, otherwise: sp.Expr) -> sp.Expr:
    return sp.Piecewise((value, condition), (otherwise, True), evaluate=False)


def _series(above: list[Any], below: list[Any], z: sp.Expr) -> sp.Expr:
    return sp.hyper(above, below, z, evaluate=False)


def _hermite(n: sp.Expr, x: sp.Expr) -> sp.Expr:
    decaying = _to_infinity(lambda u: u ** (-n - 1) * sp.exp(-(u**2) - 2 * u * x)) / sp.gamma(-n)
    # 1/gamma by reflection, since tgamma has no value at the poles.
    even = _series([-n / 2], [_HALF], x**2) * sp.gamma((1 + n) / 2) * sp.cos(sp.pi * n / 2)
    odd = _series([(1 - n) / 2], [3 * _HALF], x**2) * sp.gamma(1 + n / 2) * sp.sin(sp.pi * n / 2)
    return _cases(decaying, n < 0, 2**n / sp.sqrt(sp.pi) * (even + 2 * x * odd))


def _ei(x: sp.Expr) -> sp.Expr:
    series = sp.EulerGamma + sp.log(sp.Abs(x)) + x * _series([1, 1], [2, 2], x)
    return _cases(series, x > -2, -_to_infinity(lambda u: sp.exp(-u) / u, -x))


def _tricomi(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    """2F0 for negative z, whose series diverges, by Borel's sum. It needs a or b positive."""

    def summed(p: sp.Expr, q: sp.Expr) -> sp.Expr:
        return _to_infinity(lambda u: u ** (p - 1) * sp.exp(-u) * (1 - z * u) ** -q) / sp.gamma(p)

    return _cases(summed(a, b), sp.Ge(a, b, evaluate=False), summed(b, a))


def _bessel(sign: int) -> Callable[..., sp.Expr]:
    return lambda n, x: (x / 2) ** n / sp.gamma(n + 1) * _series([], [n + 1], sign * x**2 / 4)


def _airy(x: sp.Expr, way: int) -> sp.Expr:
    """Ai for way -1 and Bi for 1. Where Ai decays its series cancel, and an integral serves."""
    third, z = sp.Rational(1, 3), x**3 / 9
    even = _series([], [2 * third], z) / (3 ** (2 * third) * sp.gamma(2 * third))
    odd = x * _series([], [4 * third], z) / (3**third * sp.gamma(third))
    if way > 0:
        return sp.sqrt(3) * (even + odd)
    bessel = _FORMULAS[sp.besselk][1](third, 2 * x * sp.sqrt(x) / 3)
    return _cases(sp.sqrt(x / 3) * bessel / sp.pi, x > 1, even - odd)


def _airy_slope(x: sp.Expr, way: int) -> sp.Expr:
    third, z = sp.Rational(1, 3), x**3 / 9
    even = x**2 * _series([], [5 * third], z) / (2 * 3 ** (2 * third) * sp.gamma(2 * third))
    odd = _series([], [third], z) / (3**third * sp.gamma(third))
    if way > 0:
        return sp.sqrt(3) * (even + odd)
    bessel = _FORMULAS[sp.besselk][1](2 * third, 2 * x * sp.sqrt(x) / 3)
    return _cases(-x * bessel / (sp.pi * sp.sqrt(3)), x > 1, even - odd)


# By SymPy class: the graph's name for the function, and what to write instead.
_FORMULAS: dict[type, tuple[str, Callable[..., sp.Expr]]] = {
    sp.erfi: ("erfi", lambda x: 2 * x / sp.sqrt(sp.pi) * _series([_HALF], [3 * _HALF], x**2)),
    sp.Ei: ("ei", _ei),
    sp.lowergamma: ("lowergamma", lambda a, x: x**a * sp.exp(-x) / a * _series([1], [a + 1], x)),
    sp.uppergamma: (
        "uppergamma",
        lambda a, x: _to_infinity(lambda u: u ** (a - 1) * sp.exp(-u), x),
    ),
    sp.expint: ("expint", lambda n, x: _to_infinity(lambda u: sp.exp(-x * u) / u**n, sp.S.One)),
    sp.hermite: ("hermite", _hermite),
    hyperu: ("hyperu", lambda a, b, z: z**-a * _tricomi(a, a - b + 1, -1 / z)),
    pcfd: ("pcfd", lambda n, z: 2 ** (-n / 2) * sp.exp(-(z**2) / 4) * _hermite(n, z / sp.sqrt(2))),
    sp.airyai: ("airyai", lambda x: _airy(x, -1)),
    sp.airybi: ("airybi", lambda x: _airy(x, 1)),
    sp.airyaiprime: ("airyaiprime", lambda x: _airy_slope(x, -1)),
    sp.airybiprime: ("airybiprime", lambda x: _airy_slope(x, 1)),
    sp.polylog: (
        "polylog",
        lambda n, x: x * _to_infinity(lambda u: u ** (n - 1) / (sp.exp(u) - x)) / sp.gamma(n),
    ),
    sp.besseli: ("besseli", _bessel(1)),
    sp.besselj: ("besselj", _bessel(-1)),
    sp.besselk: (
        "besselk",
        lambda n, x: _to_infinity(lambda u: u ** (n - 1) * sp.exp(-x * (u + 1 / u) / 2)) / 2,
    ),
    sp.beta: ("beta", lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)),
    sp.sinc: ("sinc", lambda x: _cases(sp.S.One, sp.Eq(x, 0), sp.sin(x) / x)),
    sp.DiracDelta: ("DiracDelta", lambda x, *_: _cases(sp.S.Zero, sp.Ne(x, 0), sp.nan)),
}


def lowered(e: Any, available: dict[str, str]) -> sp.Expr | None:
    """What to write for `e`, or None if the language has it."""
    if type(e).__name__ == "erf_between":
        u, v = e.args
        mirrored = sp.erfc(-v, evaluate=False) - sp.erfc(-u, evaluate=False)
        return _cases(sp.erfc(u, evaluate=False) - sp.erfc(v, evaluate=False), u + v > 0, mirrored)
    if isinstance(e, sp.hyper) and (len(e.ap), len(e.bq)) == (2, 0):
        return _tricomi(e.ap[0], e.ap[1], e.argument)
    name, formula = _FORMULAS.get(type(e), ("", None))
    return None if formula is None or name in available else formula(*e.args)
