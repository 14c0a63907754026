"""The two costly operations on arrays of long decimals, done in integers instead."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

LIMB = 16  # bits; sums of products of limbs are then exact in doubles
GUARD_LIMBS = 4
TABLES, TABLE_BITS = 4, 8

_ZERO: Any = Decimal(0)
_to_int = np.frompyfunc(int, 1, 1)
_to_decimal = np.frompyfunc(Decimal, 1, 1)


def _limb_count(digits: int) -> int:
    return math.ceil(digits * math.log2(10) / LIMB) + GUARD_LIMBS


def _limbs(values: np.ndarray, scale: Any, count: int) -> np.ndarray:
    """values / scale, which is at most 1, as signed limbs along a new first axis, largest first."""
    with decimal.localcontext(prec=5 * count):
        whole = _to_int(values * (2 ** (LIMB * count - 2) / scale))
    raw = b"".join(number.to_bytes(2 * count, signed=True) for number in whole.flat)
    limbs = np.frombuffer(raw, ">u2").reshape(*values.shape, count).astype(np.int32)
    limbs[..., 0] -= (limbs[..., 0] >> LIMB - 1) << LIMB
    return np.ascontiguousarray(np.moveaxis(limbs, -1, 0))


class LongMatrix:
    """A matrix of decimals that multiplies rows through BLAS, limb by limb.

    A product has the digits of the current decimal context, relative to the largest entry of its
    row and of the matrix.
    """

    __array_ufunc__ = None  # so that `rows @ matrix` comes here

    def __init__(self, matrix: np.ndarray, digits: int) -> None:
        self._scale = abs(matrix).max()
        self._limbs = _limbs(matrix, self._scale, _limb_count(digits))

    def __rmatmul__(self, values: np.ndarray) -> np.ndarray:
        return self.times(values, decimal.getcontext().prec)

    def times(self, values: np.ndarray, digits: int) -> np.ndarray:
        rows, width = values.reshape(-1, values.shape[-1]), self._limbs.shape[2]
        count = min(_limb_count(digits), len(self._limbs))
        usable = abs(rows).sum(axis=1, keepdims=True) < Decimal("inf")
        rows = np.where(usable, rows, _ZERO)
        scale = abs(rows).max(axis=1, keepdims=True)
        left = _limbs(rows, np.where(scale == 0, _ZERO + 1, scale), count).astype(float)
        sums = np.zeros((count, len(rows), width))
        for j, right in enumerate(self._limbs[:count]):
            stacked = left[: count - j].reshape(-1, rows.shape[1])
            sums[j:] += (stacked @ right.astype(float)).reshape(count - j, len(rows), width)
        unit = scale * self._scale / 2 ** (LIMB * (count + 1) - 4)
        product = np.where(usable, _joined(sums) * unit, _ZERO + Decimal("nan"))
        return product.reshape(*values.shape[:-1], width)


def _joined(sums: np.ndarray) -> np.ndarray:
    """Limbs that have outgrown their bits, as whole decimals."""
    limbs = np.concatenate([np.zeros((3, *sums.shape[1:])), sums]).astype(np.int64)
    for j in range(len(limbs) - 1, 0, -1):
        limbs[j - 1] += limbs[j] >> LIMB
    raw, size = np.moveaxis(limbs, 0, -1).astype(">u2").tobytes(), 2 * len(limbs)
    numbers = (int.from_bytes(raw[i : i + size], signed=True) for i in range(0, len(raw), size))
    return np.fromiter(map(Decimal, numbers), dtype=object).reshape(sums.shape[1:])


@lru_cache(maxsize=32)
def _exp_tables(digits: int) -> tuple[int, int, list[np.ndarray], list[int]]:
    """The bits carried, log 10 with 64 more, exp at each byte of an argument, and a series."""
    bits = math.ceil(digits * math.log2(10)) + 24
    with decimal.localcontext(prec=digits + 40):
        log_10, tables = Decimal(10).ln(), []
        for level in range(1, TABLES + 1):
            step = (Decimal(4) / 2 ** (TABLE_BITS * level)).exp()
            powers = np.cumprod(np.array([Decimal(1)] + [step] * (2**TABLE_BITS - 1)))
            tables.append(_to_int(powers * 2**bits))
        fixed_log_10 = int(log_10 * 2 ** (bits + 64))
    terms = range(bits // (TABLES * TABLE_BITS - 2) + 2)
    return bits, fixed_log_10, tables, [2**bits // math.factorial(k) for k in terms]


def exp(x: np.ndarray, digits: int) -> np.ndarray:
    """exp of decimals under 1e18: powers of ten, then tables, then a short series."""
    bits, log_10, tables, series = _exp_tables(digits)
    with decimal.localcontext(prec=digits + 30):
        whole = _to_int(x * Decimal(2 ** (bits + 64)))
    tens, rest = whole // log_10, (whole % log_10) >> 64
    low_bits = bits + 2 - TABLES * TABLE_BITS
    high, small = (rest >> low_bits).astype(np.int64), rest & (2**low_bits - 1)
    total: Any = series[-1]
    for coefficient in series[-2::-1]:
        total = (total * small >> bits) + coefficient
    for table in tables[::-1]:
        total = total * table[high % 2**TABLE_BITS] >> bits
        high >>= TABLE_BITS
    fractions = _to_decimal(total * 10 ** (digits + 2) >> bits)
    return np.frompyfunc(Decimal.scaleb, 2, 1)(fractions, tens - (digits + 2))
