"""The numbers that `digits=` returns."""

from decimal import Decimal
from typing import Any

import mpmath
import numpy as np

from codegen.numbers.decimals import decimals


class Digits(mpmath.mpf):
    """An mpmath number that prints its own digits, whatever mpmath's precision is."""

    __slots__ = ("digits",)
    digits: int

    def __str__(self) -> str:
        return str(mpmath.libmp.to_str(self._mpf_, self.digits))

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __format__(self, specification: str) -> str:
        return format(Decimal(str(self)), specification) if specification else str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _digits, (self._mpf_, self.digits)


def _digits(raw: tuple[int, ...], digits: int) -> Digits:
    number = object.__new__(Digits)
    number._mpf_, number.digits = raw, digits
    return number


def in_mpmath(values: np.ndarray, digits: int) -> np.ndarray:
    A, converted = decimals(digits + 5, digits), np.empty(len(values), dtype=object)
    with A.active():
        converted[:] = [_digits(A.to_mp(+Decimal(value), A.mp)._mpf_, digits) for value in values]
    return converted
