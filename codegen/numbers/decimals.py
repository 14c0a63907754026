"""Arithmetic in any number of digits.

Decimals hold the numbers, as the mesh needs what Arb's balls lack: IEEE rules for infinities, a
total order, and a precision for each thread. Arb and FLINT do the functions and the matrices.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from codegen.numbers.arithmetic import LOG_10, Arithmetic, Array
from codegen.numbers.balls import Ball, arb, ball, bits_of, midpoint, precision
from codegen.numbers.matrices import LongMatrix

GUARD_BITS = 80  # exp loses as many bits as its argument has before the point: up to 62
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

    def _by_arb(self, function: Callable[..., Ball], special: Any, *arrays: Array) -> Array:
        """`special` is the decimals' own function, which knows infinities, zeros and signs."""

        def one(*numbers: Decimal) -> Decimal:
            value = function(*map(ball, numbers))
            return (
                midpoint(value, self.digits)
                if value.rel_accuracy_bits() > bits
                else special(*numbers)
            )

        bits = bits_of(self.digits)
        with precision(bits + GUARD_BITS):
            return _each(one, *arrays)

    def exp(self, x: Array) -> Array:
        values = np.asarray(x, dtype=object).ravel()
        fresh = np.append(True, values[1:] != values[:-1])[: values.size]  # they repeat on a panel
        found = self._by_arb(arb.exp, Decimal.exp, values[fresh])
        return found[np.cumsum(fresh) - 1].reshape(np.shape(x))

    def exp2(self, x: Array) -> Array:
        return self.power(2 * self.one, x)

    def log(self, x: Array) -> Array:
        return self._by_arb(arb.log, Decimal.ln, x)

    def power(self, x: Array, p: Array) -> Array:
        return self._by_arb(pow, lambda base, k: base**k if k else self.one, x, p)

    def floats(self, x: Array) -> np.ndarray:
        return np.asarray(_each(_SHORT.plus, x), dtype=float)

    def matrix(self, entries: Array) -> Any:
        return LongMatrix(entries, self.digits)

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
