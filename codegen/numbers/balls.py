"""Arb's balls: the use of its process-wide precision, and conversions to and from decimals."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, TypeAlias

import flint
import numpy as np

from codegen.numbers.arithmetic import SYMPY_LOCK, Arithmetic
from codegen.numbers.scaled import Scaled

Ball: TypeAlias = Any  # a midpoint and a radius
arb: Any = flint.arb
arb_poly: Any = flint.arb_poly
arb_series: Any = flint.arb_series

LOG_2 = math.log(2)
_ARB_LOCK = threading.RLock()

if hasattr(os, "register_at_fork"):  # a child must not inherit a borrowed precision or its lock
    for _lock in (SYMPY_LOCK, _ARB_LOCK):  # taken in reverse: Arb's is held around SymPy's
        os.register_at_fork(
            before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
        )


def bits_of(digits: float) -> int:
    return math.ceil(digits * math.log2(10))


@contextmanager
def precision(bits: int, terms: int | None = None) -> Iterator[None]:
    """Compute in so many bits and terms of a series, while other threads wait their turn."""
    context = flint.ctx
    with _ARB_LOCK:
        found = context.prec, context.cap
        try:
            context.prec, context.cap = bits, terms or context.cap
            yield
        finally:
            context.prec, context.cap = found


def ball(value: Decimal, error: Decimal | None = None) -> Ball:
    """NaN unless both are finite."""
    if not (value.is_finite() and (error is None or error.is_finite())):
        return arb.nan()
    middle = arb(str(value))
    return middle + arb(0, arb(f"{error:.3e}") * 1.001) if error else middle


def midpoint(x: Ball, digits: int) -> Decimal:
    """To at least these digits, and then rounded in the current decimal context."""
    if not x.mid().is_finite():
        return Decimal(float(x.mid()))
    whole, _, tens = x.mid().mid_rad_10exp(digits)
    return Decimal(int(whole)).scaleb(max(-2 * 10**18, min(int(tens), 10**18)))


def as_scaled(values: list[Ball], A: Arithmetic) -> Scaled:
    """Balls as decimals with their errors."""
    middles = np.array([midpoint(value, A.digits) for value in values], dtype=object)
    radii = np.array([midpoint(value.rad(), 3) for value in values], dtype=object)
    return Scaled(middles, A.full(len(values), A.zero), 2 * radii + 2 * A.unit * abs(middles))


def log_above(x: Ball) -> float:
    """The log of a bound on |x|; infinite for NaN."""
    return _log(x.abs_upper()) if x.is_finite() else math.inf


def log_below(x: Ball) -> float:
    return _log(x.abs_lower()) if x.is_finite() else -math.inf


def _log(exact: Ball) -> float:
    mantissa, power = map(int, exact.man_exp())
    if not mantissa:
        return -math.inf
    return math.log(mantissa) + LOG_2 * max(-(10**300), min(power, 10**300))


def spread(log_radius: float) -> Ball:
    """The ball about 0 with at least this radius."""
    if not log_radius < math.inf:
        return arb.nan()
    if log_radius == -math.inf:
        return arb(0)
    return arb(0, arb((1, math.ceil(log_radius / LOG_2))))
