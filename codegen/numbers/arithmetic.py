"""The kinds of number that formulas are evaluated in, and those that the hardware has.

Numbers of every kind are held in NumPy arrays, so one quadrature serves every precision.
"""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy as sp

Array: TypeAlias = Any  # a NumPy array of an arithmetic's numbers

LOG_10 = math.log(10)
SYMPY_LOCK = threading.RLock()  # SymPy's evalf borrows mpmath's global precision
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
        """The arithmetics in which to adapt a mesh: a quick one, this, and one to confirm it."""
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


DOUBLES = Hardware(np.float64, order=24)
# Only where the platform's long double is longer than a double.
LONG_DOUBLES = Hardware(np.longdouble, order=28) if np.finfo(np.longdouble).eps < 1e-18 else None
