"""Products of long decimals with a fixed matrix, as FLINT's products of integer matrices."""

from __future__ import annotations

import decimal
from decimal import Decimal
from typing import Any

import flint
import numpy as np

GUARD_DIGITS = 8  # for entries that are small beside the largest, and for sums of many


class LongMatrix:
    """A product has its digits relative to the largest entry of its row and of the matrix."""

    __array_ufunc__ = None  # so that `rows @ matrix` comes here

    def __init__(self, matrix: np.ndarray, digits: int) -> None:
        self._tens = abs(matrix).max().adjusted() - digits - GUARD_DIGITS
        self._whole = flint.fmpz_mat([_whole(row, self._tens) for row in matrix])

    def __rmatmul__(self, values: np.ndarray) -> np.ndarray:
        return self.times(values, decimal.getcontext().prec)

    def times(self, values: np.ndarray, digits: int) -> np.ndarray:
        rows = values.reshape(-1, values.shape[-1])
        product = np.full((len(rows), self._whole.ncols()), Decimal("nan"))
        if (usable := np.flatnonzero(abs(rows).sum(axis=1) < Decimal("inf"))).size:
            tens = [size.adjusted() - digits - GUARD_DIGITS for size in abs(rows[usable]).max(1)]
            left = flint.fmpz_mat([*map(_whole, rows[usable], tens)])
            whole: Any = (left * self._whole).tolist()
            for i, row, shift in zip(usable, whole, tens, strict=True):
                product[i] = [Decimal(int(entry)).scaleb(shift + self._tens) for entry in row]
        return product.reshape(*values.shape[:-1], product.shape[1])


def _whole(row: np.ndarray, tens: int) -> list[int]:
    return [int(entry.scaleb(-tens)) for entry in row]
