"""Arithmetic in any number of digits.

Decimals are used rather than mpmath numbers because they are several times quicker, follow IEEE
rules for infinities, and keep their precision per thread. They refuse to mix with floats, which
guards their digits.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from codegen.numbers import fixed_point
from codegen.numbers.arithmetic import LOG_10, Arithmetic, Array

_SHORT = decimal.Context(prec=19, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


class Decimals(Arithmetic):
    """Decimals of `digits` digits, with integrals resolved to `resolved` digits."""

    hardware = False
    dtype = object

    def __init__(self, digits: int, resolved: int, confirmed: bool, order: int) -> None:
        self.digits, self.resolved, self.confirmed = digits, resolved, confirmed
        self.unit, self.tiny = Decimal(f"5e-{digits}"), Decimal(f"1e-{10**17}")
        self.log_tolerance = -resolved * LOG_10
        self.order = order or 2 * math.ceil(6 + 0.45 * resolved + min(max(resolved - 20, 0) / 5, 6))
        self._context = decimal.Context(
            prec=digits,
            rounding=decimal.ROUND_HALF_EVEN,
            Emin=decimal.MIN_EMIN,
            Emax=decimal.MAX_EMAX,
            traps=[],
        )
        super().__init__()

    def active(self) -> AbstractContextManager[Any]:
        stack = ExitStack()
        stack.enter_context(decimal.localcontext(self._context))
        stack.enter_context(np.errstate(all="ignore"))
        return stack

    def array(self, floats: Any) -> Array:
        return _each(Decimal.from_float, np.asarray(floats, dtype=float))

    def stages(self) -> list[Arithmetic]:
        scout = (
            [decimals(self.digits - self.resolved + 12, 9, order=16)] if self.resolved > 25 else []
        )
        finer = (
            [decimals(self.digits + 2, self.resolved, order=self.order + 4)]
            if self.confirmed
            else []
        )
        return [*scout, self, *finer]

    def floor(self, x: Array) -> Array:
        return _each(lambda number: number.to_integral_value(decimal.ROUND_FLOOR), x)

    def ratio(self, numerator: int, denominator: int) -> Any:
        return Decimal(numerator) / Decimal(denominator)

    def log_size(self, x: Array) -> np.ndarray:
        return _each(_log_size, x).astype(float)

    def finite(self, x: Array) -> np.ndarray:
        return _each(Decimal.is_finite, x).astype(bool)

    def exp(self, x: Array) -> Array:
        x = np.asarray(x, dtype=object)
        rough = self.floats(x)
        result = self.full(x.shape, self.one)
        result[~(rough < 1e18)] = self.inf
        result[rough < -1e18] = self.zero
        result[np.isnan(rough)] = self.nan
        usual = (abs(rough) <= 1e18) & (x != 0)
        if (values := x[usual]).size:
            fresh = np.append(True, values[1:] != values[:-1])  # exponents often repeat on a panel
            result[usual] = fixed_point.exp(values[fresh], self.digits)[np.cumsum(fresh) - 1]
        return result

    def floats(self, x: Array) -> np.ndarray:
        return np.asarray(_each(_SHORT.plus, x), dtype=float)

    def matrix(self, entries: Array) -> Any:
        return fixed_point.LongMatrix(entries, self.digits)

    def exp2(self, x: Array) -> Array:
        with decimal.localcontext(prec=self.digits + 10):
            exponent = x * self._log_2
        return self.exp(exponent)

    @cached_property
    def _log_2(self) -> Decimal:
        return Decimal(2).ln(decimal.Context(prec=self.digits + 10))

    def log(self, x: Array) -> Array:
        context = self.mp

        def one(number: Decimal) -> Decimal:
            if not (number.is_finite() and number > 0):
                return number.ln()
            return self.from_mp(context.log(self.to_mp(number, context)))

        return _each(one, x)

    def power(self, x: Array, p: Array) -> Array:
        context = self.mp

        def one(base: Decimal, exponent: Decimal) -> Decimal:
            usual = base.is_finite() and exponent.is_finite() and base > 0
            if not usual or exponent == exponent.to_integral_value():
                return base**exponent if exponent else self.one
            return self.from_mp(self.to_mp(base, context) ** self.to_mp(exponent, context))

        return _each(one, x, p)

    def to_mp(self, number: Any, context: Any) -> Any:
        if not number.is_finite():
            return context.mpf(float(number))
        if abs(number.adjusted()) < 1000:
            numerator, denominator = number.as_integer_ratio()
            return context.mpf(numerator) / denominator
        tens = number.adjusted() - self.digits
        return int(number.scaleb(-tens)) * context.mpf(10) ** tens

    def from_mp(self, number: Any) -> Any:
        negative, mantissa, power, _ = number._mpf_
        if not mantissa:
            return Decimal.from_float(float(number))
        whole = Decimal(-int(mantissa) if negative else int(mantissa))
        if -10_000 < power <= 0:
            return whole / (1 << -power)
        return whole * Decimal(2) ** power


def _each(function: Callable[..., Any], *arrays: Any) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def _log_size(number: Decimal) -> float:
    if not number.is_finite():
        return abs(float(number))
    if not number:
        return -math.inf
    tens = number.adjusted()
    return math.log(abs(float(number.scaleb(-tens, _SHORT)))) + tens * LOG_10


@lru_cache(maxsize=32)
def decimals(digits: int, resolved: int, confirmed: bool = False, order: int = 0) -> Decimals:
    return Decimals(digits, resolved, confirmed, order)
