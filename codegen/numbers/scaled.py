"""Numbers that cannot overflow and know their error: mantissa * exp(exponent) ± error.

Every operation adds its own rounding to a first-order bound, so cancellation shows in the
result. An infinity with error 0 is a true one; overflow and NaN have an infinite error.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from codegen.numbers.arithmetic import Arithmetic, Array

LARGEST_PLAIN_POWER = 16  # higher powers go in the exponent


class Scaled(NamedTuple):
    """Arrays that broadcast together. The error is in the units of the mantissa."""

    mantissa: Array
    exponent: Array  # or None, for 0
    error: Array

    def take(self, index: Any) -> Scaled:
        """The entries at `index`, once the parts have one shape."""
        exponent = None if self.exponent is None else self.exponent[index]
        return Scaled(self.mantissa[index], exponent, self.error[index])

    def spread(self, shape: tuple[int, ...], A: Arithmetic) -> Scaled:
        """The same numbers with all three parts of this shape."""
        parts = self.mantissa, A.zero if self.exponent is None else self.exponent, self.error
        return Scaled(*(p if np.shape(p) == shape else A.full(shape, p) for p in parts))

    def put(self, index: Any, other: Scaled, A: Arithmetic) -> None:
        """Overwrite entries of a number that was made by `filled`."""
        self.mantissa[index], self.error[index] = other.mantissa, other.error
        self.exponent[index] = A.zero if other.exponent is None else other.exponent

    def negated(self) -> Scaled:
        return Scaled(-self.mantissa, self.exponent, self.error)


def filled(shape: Any, value: Any, A: Arithmetic) -> Scaled:
    error = A.zero if value == value else A.inf
    return Scaled(A.full(shape, value), A.full(shape, A.zero), A.full(shape, error))


def exact(values: Array, A: Arithmetic) -> Scaled:
    return Scaled(values, None, A.full(1, A.zero))


def select(condition: np.ndarray, a: Scaled, b: Scaled, A: Arithmetic) -> Scaled:
    exponent = None
    if a.exponent is not None or b.exponent is not None:
        exponent = np.where(condition, _exponent(a, A), _exponent(b, A))
    mantissa = np.where(condition, a.mantissa, b.mantissa)
    return Scaled(mantissa, exponent, np.where(condition, a.error, b.error))


def _exponent(a: Scaled, A: Arithmetic) -> Array:
    return A.zero if a.exponent is None else a.exponent


def log_magnitude(a: Scaled, A: Arithmetic) -> np.ndarray:
    size = A.log_size(a.mantissa)
    return size if a.exponent is None else size + A.floats(a.exponent)


def all_finite(error: Array, A: Arithmetic) -> bool:
    return bool(error.sum() < A.inf)


def settled(result: Scaled, A: Arithmetic, *operands: Scaled, poles: bool = False) -> Scaled:
    """Tell true infinities, which come from infinite operands or from poles, from overflow."""
    if all_finite(result.error, A):
        return result
    mantissa = result.mantissa
    caused, sure = np.False_, mantissa == mantissa
    for operand in operands:
        is_exact = operand.error == 0
        singular = ~A.finite(operand.mantissa) | ((operand.mantissa == 0) & poles)
        caused = caused | (singular & is_exact)
        sure = sure & (is_exact | (2 * operand.error < abs(operand.mantissa)))
    rounding = np.where(A.finite(mantissa), A.unit * abs(mantissa), A.zero)
    error = np.where(A.finite(result.error), result.error, np.where(caused & sure, rounding, A.inf))
    return Scaled(mantissa, result.exponent, error)


def _underflow(size: Array, error: Array, A: Arithmetic, *factors: Scaled) -> Array:
    if size.size == 0 or size.min() >= A.tiny:
        return error
    lost = size < A.tiny
    for factor in factors:
        lost = lost & ((factor.mantissa != 0) | (factor.error != 0)) & A.finite(factor.mantissa)
    return np.where(lost, error + A.tiny, error)


def plain(a: Scaled, A: Arithmetic) -> Scaled:
    """The same number with no exponent; it may overflow."""
    if a.exponent is None:
        return a
    if not a.exponent.any():
        return Scaled(a.mantissa, None, a.error)
    root = A.exp(a.exponent / 2)  # in two halves, since the mantissa may bring it back in range
    root = np.where(_is_zero(a) | ~A.finite(a.mantissa), A.one, root)
    value = a.mantissa * root * root
    size = abs(value)
    error = _underflow(size, a.error * root * root + 3 * A.unit * size, A, a)
    return settled(Scaled(value, None, error), A, a)


def _is_zero(a: Scaled) -> np.ndarray:
    return (a.mantissa == 0) & (a.error == 0)


def add(a: Scaled, b: Scaled, A: Arithmetic) -> Scaled:
    exponent = None
    if a.exponent is not None or b.exponent is not None:
        first, second = _exponent(a, A), _exponent(b, A)
        # An exact zero must not drag the other term down to its own scale.
        if not a.mantissa.all():
            first = np.where(_is_zero(a), second, first)
        if not b.mantissa.all():
            second = np.where(_is_zero(b), first, second)
        exponent = np.maximum(first, second)
        a, b = _shrunk(a, first - exponent, A), _shrunk(b, second - exponent, A)
    total = a.mantissa + b.mantissa
    error = a.error + b.error + A.unit * abs(total)
    if not all_finite(error, A):
        true_infinity = (abs(total) == A.inf) & A.finite(a.error + b.error)
        true_infinity &= ~(A.finite(a.mantissa) & A.finite(b.mantissa))
        error = np.where(true_infinity, A.zero, np.where(A.finite(error), error, A.inf))
    return Scaled(total, exponent, error)


def _shrunk(a: Scaled, drop: Array, A: Arithmetic) -> Scaled:
    factor = A.exp(drop)
    mantissa = a.mantissa * factor
    rounding = abs(mantissa) * ((drop < 0) - drop if A.hardware else 1 - drop)
    error = a.error * factor + A.unit * rounding
    if not all_finite(error, A):
        finite = A.finite(a.mantissa)
        mantissa, error = np.where(finite, mantissa, a.mantissa), np.where(finite, error, a.error)
    return Scaled(mantissa, None, error)


def multiply(a: Scaled, b: Scaled, A: Arithmetic) -> Scaled:
    product = a.mantissa * b.mantissa
    size = abs(product)
    exponent, rounding = a.exponent if b.exponent is None else b.exponent, A.unit
    if a.exponent is not None and b.exponent is not None:
        exponent = a.exponent + b.exponent
        rounding = A.unit * (1 + abs(exponent))
    error = (abs(a.mantissa) + a.error) * b.error + abs(b.mantissa) * a.error + rounding * size
    return settled(Scaled(product, exponent, _underflow(size, error, A, a, b)), A, a, b)


def exp(a: Scaled, A: Arithmetic) -> Scaled:
    x = plain(a, A)
    if all_finite(abs(x.mantissa) + x.error, A):
        return Scaled(A.full(1, A.one), x.mantissa, x.error)
    finite, vanishes = A.finite(x.mantissa), x.mantissa == -A.inf
    certain = vanishes & ((a.error == 0) | (2 * a.error < abs(a.mantissa)))
    return Scaled(
        np.where(finite, A.one, np.where(vanishes, A.zero, x.mantissa)),
        np.where(finite, x.mantissa, A.zero),
        np.where(certain, A.zero, x.error),
    )


def log(a: Scaled, A: Arithmetic) -> Scaled:
    value = A.log(a.mantissa)
    error = a.error / abs(a.mantissa) + A.unit * abs(value)
    if a.exponent is not None:
        value = value + a.exponent
        error = error + A.unit * abs(value)
    return settled(Scaled(value, None, error), A, a, poles=True)


def whole_power(a: Scaled, k: int, A: Arithmetic) -> Scaled:
    """a**k for a small integer k other than 0."""
    value = a.mantissa
    for _ in range(abs(k) - 1):
        value = value * a.mantissa
    if k < 0:
        value = 1 / value
    return _powered(a, value, abs(k), A.unit * abs(k), k, A)


def power(a: Scaled, p: Scaled, A: Arithmetic) -> Scaled:
    p = plain(p, A)
    if abs(p.mantissa).max() <= LARGEST_PLAIN_POWER:
        logarithm = A.array(A.log_size(a.mantissa)) + _exponent(a, A)
        from_power = np.where(A.finite(logarithm), abs(logarithm) * p.error, A.zero)
        value = A.power(a.mantissa, p.mantissa)
        return _powered(a, value, abs(p.mantissa), from_power + 2 * A.unit, p.mantissa, A)
    result = exp(multiply(log(Scaled(abs(a.mantissa), a.exponent, a.error), A), p, A), A)
    sign = A.power(np.where(a.mantissa < 0, -A.one, A.one), p.mantissa)
    return settled(Scaled(result.mantissa * sign, result.exponent, result.error * abs(sign)), A, a)


def _powered(a: Scaled, value: Array, gain: Any, rounding: Any, p: Any, A: Arithmetic) -> Scaled:
    exponent = None
    if a.exponent is not None:
        exponent = a.exponent * p
        rounding = rounding + A.unit * abs(exponent)
    size = abs(value)
    error = size * (gain * a.error / abs(a.mantissa) + rounding)
    near_zero = ~(2 * a.error < abs(a.mantissa))
    if near_zero.any():  # where first order fails
        reach = A.power(abs(a.mantissa) + a.error, A.one * p)
        error = np.where(near_zero & (p > 0), reach, error)
    return settled(Scaled(value, exponent, _underflow(size, error, A, a)), A, a, poles=True)


def polynomial(y: Scaled, coefficients: list[Scaled], A: Arithmetic) -> Scaled:
    """Horner's rule, for plain scalar coefficients from the constant term up."""
    size = abs(y.mantissa)
    value, bound, slope = A.zero, A.zero, A.zero
    for k in reversed(range(len(coefficients))):
        c, c_error = coefficients[k].mantissa[0], coefficients[k].error[0]
        if k < len(coefficients) - 1:
            value, bound = value * y.mantissa, bound * size
            slope = slope * size if k else slope
        if c or c_error:
            value, bound = value + c, bound + (c_error + max(k, 1) * A.unit * abs(c))
            slope = slope + k * abs(c)
    error = bound + slope * y.error + A.unit * abs(value)  # the last term shows an overflow
    return settled(Scaled(value, None, error), A)
