"""Elementary and special functions of a series.

Most are the value at the centre plus the integral of a slope that is made of exponentials and
powers. Those notice a pole or a sudden rise, which the function's own series could hide.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from codegen.numbers.balls import Ball, arb
from codegen.taylor.series import Series, order

Rule = Callable[..., Series]


class BySlope(NamedTuple):
    """Both take the argument, and then any fixed parameters."""

    value: Callable[..., Ball]
    slope: Callable[..., Any]

    def __call__(self, u: Series, *parameters: Ball) -> Series:
        rate = self.slope(u, *parameters)
        if rate.is_unknown:
            return rate
        result = (rate * u.slope()).integral().plus(self.value(u.centre, *parameters))
        return result.with_defect(rate.bound + u.defect)


def _wave(name: str) -> Rule:
    def function(u: Series) -> Series:
        if u.defect > 0 or not 2 * u.swing < order():
            return Series.within(math.inf if u.is_unknown else 0.0)
        return Series.truncated(getattr(u.terms, name)(), 0.0).with_defect(u.defect)

    return function


def _gaussian(u: Series, sign: int) -> Series:
    return (u * u).times(arb(sign)).exp().times(2 / arb.const_sqrt_pi())


def _gamma_density(u: Series, a: Ball) -> Series:
    return u.power(a - 1) * (-u).exp()


def _root(u: Series, constant: int, square: int) -> Series:
    return (u * u).times(arb(square)).plus(arb(constant)).power(arb(-0.5))


def _tanh(u: Series) -> Series:
    sign = arb(1 if u.centre.mid() > 0 else -1)
    return (u.times(-2 * sign).exp().plus(arb(1)).inverse().times(2 * sign)).plus(-sign)


def _erf_between(u: Series, v: Series) -> Series:
    if (u.centre + v.centre).mid() > 0:
        return _erfc(u) - _erfc(v)
    return _erfc(-v) - _erfc(-u)


_sin, _cos = _wave("sin"), _wave("cos")
_erfc = BySlope(arb.erfc, lambda u: -_gaussian(u, -1))

_OF_SERIES: dict[str, Rule | BySlope] = {
    "sin": _sin,
    "cos": _cos,
    "tan": lambda u: _sin(u) * _cos(u).inverse(),
    "sinc": lambda u: _sin(u) * u.inverse(),
    "sinh": lambda u: (u.exp() - (-u).exp()).times(arb(0.5)),
    "cosh": lambda u: (u.exp() + (-u).exp()).times(arb(0.5)),
    "tanh": _tanh,
    "expm1": BySlope(arb.expm1, Series.exp),
    "log1p": BySlope(arb.log1p, lambda u: u.plus(arb(1)).inverse()),
    "atan": BySlope(arb.atan, lambda u: (u * u).plus(arb(1)).inverse()),
    "atanh": BySlope(arb.atanh, lambda u: (-(u * u)).plus(arb(1)).inverse()),
    "asin": BySlope(arb.asin, lambda u: _root(u, 1, -1)),
    "acos": BySlope(arb.acos, lambda u: -_root(u, 1, -1)),
    "asinh": BySlope(arb.asinh, lambda u: _root(u, 1, 1)),
    "acosh": BySlope(arb.acosh, lambda u: _root(u, -1, 1)),
    "erf": BySlope(arb.erf, lambda u: _gaussian(u, -1)),
    "erfi": BySlope(arb.erfi, lambda u: _gaussian(u, 1)),
    "erfc": _erfc,
    "erf_between": _erf_between,
    "ei": BySlope(arb.ei, lambda u: u.exp() * u.inverse()),
    "si": BySlope(arb.si, lambda u: _sin(u) * u.inverse()),
    "ci": BySlope(arb.ci, lambda u: _cos(u) * u.inverse()),
}
# These have a fixed parameter before the argument.
_WITH_PARAMETER: dict[str, BySlope] = {
    "lowergamma": BySlope(arb.gamma_lower, _gamma_density),
    "uppergamma": BySlope(arb.gamma_upper, lambda u, a: -_gamma_density(u, a)),
}
_FINITE_AT_BRANCH = ("asin", "acos", "acosh", "lowergamma", "uppergamma")


def is_known(name: str, varying: list[bool]) -> bool:
    """Whether there is a series for this function, when these of its arguments vary."""
    return name in _OF_SERIES or (name in _WITH_PARAMETER and not varying[0])


def by_slope(name: str) -> BySlope | None:
    """The rule of a function that stays finite at a branch point, where only its slope serves."""
    rule = (_OF_SERIES | _WITH_PARAMETER)[name]
    return rule if name in _FINITE_AT_BRANCH and isinstance(rule, BySlope) else None


def function(name: str, operands: list[Series]) -> Series:
    if name in _WITH_PARAMETER:
        return _WITH_PARAMETER[name](operands[1], operands[0].centre)
    return _OF_SERIES[name](*operands)
