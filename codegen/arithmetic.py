"""The kinds of number that formulas are evaluated in: hardware floats and long decimals.

Both are NumPy arrays, so one quadrature serves every precision. Decimals are used rather than
mpmath numbers because they are several times quicker, follow IEEE rules for infinities, and
keep their precision per thread. They refuse to mix with floats, which guards their digits.
"""

from __future__ import annotations

import decimal
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy as sp

from codegen import fixed_point

Array: TypeAlias = Any  # a NumPy array of an arithmetic's numbers

LOG_10 = math.log(10)
SYMPY_LOCK = threading.RLock()  # SymPy's evalf borrows mpmath's global precision
_SHORT = decimal.Context(prec=19, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
_per_thread = threading.local()


class Arithmetic(ABC):
    """Numbers of `digits` digits, and how finely integrals are resolved in them."""

    hardware: bool
    dtype: Any
    digits: int
    unit: Any  # the relative error of one rounding
    tiny: Any  # below this a number may have lost digits to underflow
    log_tolerance: float  # of each panel of an integral, relative to the whole
    order: int  # nodes on a panel

    def __init__(self) -> None:
        self.zero, self.one, self.inf, self.nan = self.array([0, 1, math.inf, math.nan])

    @property
    def mp(self) -> Any:
        """This thread's own mpmath context, set to a little more than these digits."""
        if not hasattr(_per_thread, "context"):
            _per_thread.context = mpmath.MPContext()
        _per_thread.context.dps = self.digits + 5
        return _per_thread.context

    def constant(self, number: sp.Expr) -> tuple[Any, Any]:
        """A real SymPy number, and the error of rounding it."""
        if number.is_Rational:
            value = self.ratio(number.p, number.q)
            in_range = not self.hardware or self.tiny < abs(value) < self.inf
            if not (in_range or number.p == 0):
                return value, abs(value) + self.tiny
            exact = Fraction(*value.as_integer_ratio()) == Fraction(number.p, number.q)
            return value, self.zero if exact else self.unit * abs(value)
        if number in (sp.oo, -sp.oo):
            return (self.inf if number == sp.oo else -self.inf), self.zero
        with SYMPY_LOCK:
            close = number.evalf(self.digits + 10, maxn=10 * self.digits + 1000)
        if not (close.is_Float or close == 0):
            return self.nan, self.inf
        value = self.from_mp(self.mp.mpf(close._to_mpmath(4 * self.digits + 40)))
        return value, self.unit * abs(value) + self.tiny

    def full(self, shape: Any, value: Any) -> Array:
        return np.full(shape, value, dtype=self.dtype)

    def sign(self, x: Array) -> Array:
        return np.where(x > 0, self.one, np.where(x < 0, -self.one, x))

    def matmul_bound(self, errors: Array, weights: np.ndarray) -> Array:
        """`errors @ weights` to a few digits, which is all that an error bound needs."""
        scale = errors.max(axis=1, keepdims=True)
        scale = np.where(scale == 0, self.one, scale)
        return self.array(self.floats(errors / scale) @ weights) * scale

    def stages(self) -> list[Arithmetic]:
        """The arithmetics in which to adapt a mesh: a quick one, this one, and one to confirm it."""
        return [self]

    def matrix(self, entries: Array) -> Any:
        """The entries in the form that is quickest on the right of @."""
        return entries

    def floor(self, x: Array) -> Array:
        return np.floor(x)

    @abstractmethod
    def active(self) -> AbstractContextManager[Any]:
        """The context in which to compute: this precision, and no warning or trap."""

    @abstractmethod
    def array(self, floats: Any) -> Array:
        """Doubles, converted exactly."""

    def floats(self, x: Array) -> np.ndarray:
        return np.asarray(x, dtype=float)

    @abstractmethod
    def ratio(self, numerator: int, denominator: int) -> Any: ...
    @abstractmethod
    def log_size(self, x: Array) -> np.ndarray:
        """log |x| as doubles, for decisions."""

    @abstractmethod
    def finite(self, x: Array) -> np.ndarray: ...
    @abstractmethod
    def exp(self, x: Array) -> Array: ...
    @abstractmethod
    def log(self, x: Array) -> Array: ...
    @abstractmethod
    def power(self, x: Array, p: Array) -> Array: ...
    @abstractmethod
    def exp2(self, x: Array) -> Array: ...
    @abstractmethod
    def to_mp(self, number: Any, context: Any) -> Any: ...
    @abstractmethod
    def from_mp(self, number: Any) -> Any: ...


class Hardware(Arithmetic):
    """Doubles, or the platform's long doubles."""

    hardware = True

    def __init__(self, dtype: Any, order: int) -> None:
        self.dtype, self.order = dtype, order
        limits = np.finfo(dtype)
        self.digits = int(limits.precision) + 2
        self.unit = limits.eps / 2
        self.tiny = limits.tiny / limits.eps
        self.log_tolerance = math.log(max(8 * float(self.unit), 1e-18))
        super().__init__()

    def active(self) -> AbstractContextManager[Any]:
        return np.errstate(all="ignore")

    def array(self, floats: Any) -> Array:
        return np.asarray(floats, dtype=self.dtype)

    def ratio(self, numerator: int, denominator: int) -> Any:
        if max(abs(numerator), denominator) < 2**53:
            return self.dtype(numerator) / self.dtype(denominator)
        return self.from_mp(self.mp.mpf(numerator) / denominator)

    def matmul_bound(self, errors: Array, weights: np.ndarray) -> Array:
        return errors @ weights

    def log_size(self, x: Array) -> np.ndarray:
        return self.floats(np.log(abs(x)))

    def finite(self, x: Array) -> np.ndarray:
        return np.isfinite(x)

    def exp(self, x: Array) -> Array:
        return np.exp(x)

    def exp2(self, x: Array) -> Array:
        return np.exp2(x)

    def log(self, x: Array) -> Array:
        return np.log(x)

    def power(self, x: Array, p: Array) -> Array:
        return np.power(x, p)

    def to_mp(self, number: Any, context: Any) -> Any:
        if not np.isfinite(number):
            return context.mpf(float(number))
        numerator, denominator = number.as_integer_ratio()
        return context.mpf(numerator) / denominator

    def from_mp(self, number: Any) -> Any:
        if not number._mpf_[1]:
            return self.dtype(float(number))
        fraction, power = number.context.frexp(number)
        high = float(fraction)
        whole = self.dtype(high) + self.dtype(float(fraction - high))
        return np.ldexp(whole, max(-100_000, min(power, 100_000)))


class Decimals(Arithmetic):
    """Decimals of `digits` digits, with integrals resolved to `resolved` digits."""

    hardware = False
    dtype = object

    def __init__(self, digits: int, resolved: int, confirmed: bool, order: int) -> None:
        self.digits, self.resolved, self.confirmed = digits, resolved, confirmed
        self.unit, self.tiny = Decimal(f"5e-{digits}"), Decimal(f"1e-{10**17}")
        self.log_tolerance = -resolved * LOG_10
        self.order = order or 2 * math.ceil(6 + 0.45 * resolved)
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
            [decimals(self.digits - self.resolved + 12, 12, order=16)] if self.resolved > 25 else []
        )
        finer = (
            [decimals(self.digits + 2, self.resolved, order=self.order + 6)]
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


DOUBLES = Hardware(np.float64, order=24)
# Only where the platform's long double is longer than a double.
LONG_DOUBLES = Hardware(np.longdouble, order=28) if np.finfo(np.longdouble).eps < 1e-18 else None
