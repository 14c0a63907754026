"""The arguments of one call: flat columns that can be read in any arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.numbers.arithmetic import DOUBLES, Arithmetic
from codegen.numbers.scaled import Scaled
from derive.errors import InputError
from derive.text.expressions import as_expr


class Column(NamedTuple):
    """One argument at every point, or once for all of them."""

    doubles: np.ndarray
    exact: np.ndarray | None  # SymPy numbers, where the argument was not given as doubles

    def take(self, index: Any) -> Column:
        if self.doubles.size == 1:
            return self
        return Column(self.doubles[index], None if self.exact is None else self.exact[index])


def exact_number(value: Any, name: str) -> sp.Expr:
    number = as_expr(value, f"the value of {name}")
    if not (number.is_number and number.is_extended_real):
        raise InputError(f"{name} must be a real number, not {number}. Give it a value.")
    return number


def read(value: Any, name: str, *, exactly: bool) -> Column:
    """An argument, in its own shape. With `exactly`, a double is the decimal that it spells."""
    if np.ma.is_masked(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"The values of {name} are ragged. Give a rectangular array.") from None
    kind = array.dtype.kind
    if not exactly and (kind == "f" or (kind in "iu" and abs(array).max(initial=0) < 2**53)):
        return Column(array.astype(float, copy=False), None)
    given = np.asarray(value, dtype=object)
    exact = np.empty(given.shape, dtype=object)
    for index, item in np.ndenumerate(given):
        exact[index] = exact_number(item, name)
    return from_exact(exact)


def from_exact(exact: np.ndarray) -> Column:
    with DOUBLES.active():
        doubles = [DOUBLES.constant(number)[0] for number in exact.flat]
    return Column(np.array(doubles).reshape(exact.shape), exact)


def broadcast(columns: Sequence[Column], names: Sequence[str]) -> tuple[list[Column], tuple]:
    """The columns made flat, and the shape of the result."""
    try:
        shape = np.broadcast(0, *(column.doubles for column in columns)).shape
    except ValueError:
        shapes = ", ".join(f"{n} {c.doubles.shape}" for n, c in zip(names, columns, strict=True))
        raise InputError(
            f"The shapes {shapes} do not broadcast. For a grid, add axes, as in x[:, None]."
        ) from None

    def flat(array: Any) -> Any:
        if array is None:
            return None
        return (
            array if array.size == 1 or array.shape == shape else np.broadcast_to(array, shape)
        ).ravel()

    return [Column(*map(flat, column)) for column in columns], shape


class Inputs:
    """Columns, and the constants of the formula with which they may coincide.

    A double is the binary number that it is, with one exception: if it is the double nearest to
    a constant of the formula, it stands for that constant. So 0.1 is on an end at 1/10.
    """

    def __init__(self, columns: Sequence[Column], constants: dict[float, list[sp.Expr]]) -> None:
        self.columns, self.constants = columns, constants

    def take(self, index: Any) -> Inputs:
        return Inputs([column.take(index) for column in self.columns], self.constants)

    def with_given_constants(self) -> Inputs:
        """These inputs, with their exact values among the constants."""
        given = [column for column in self.columns if column.exact is not None]
        if not given:
            return self
        constants = {double: list(numbers) for double, numbers in self.constants.items()}
        for doubles, exact in given:
            for double, number in zip(doubles.tolist(), exact, strict=True):  # type: ignore[arg-type]
                if number not in constants.setdefault(double, []):
                    constants[double].append(number)
        return Inputs(self.columns, constants)

    def digits_to_separate(self) -> int:
        """0 if doubles tell all exact numbers apart; else digits that will."""
        clashing = [n for numbers in self.constants.values() if len(numbers) > 1 for n in numbers]
        parts = (part for number in clashing for part in number.atoms(sp.Rational))
        bits = max((max(abs(part.p), part.q).bit_length() for part in parts), default=0)
        return 20 + math.ceil(0.31 * bits) if clashing else 0

    def smallness(self) -> float:
        """The most decimal places before the first digit of any input."""
        sizes = [abs(column.doubles) for column in self.columns] + [
            abs(np.array([*self.constants]))
        ]
        return -math.log10(min(size[size > 0].min(initial=1.0) for size in sizes))

    def arguments(self, A: Arithmetic) -> dict[int, Scaled]:
        return {slot: self._in(column, A) for slot, column in enumerate(self.columns)}

    def _in(self, column: Column, A: Arithmetic) -> Scaled:
        if column.exact is not None:
            values, errors = np.array([A.constant(n) for n in column.exact], dtype=A.dtype).T
            return Scaled(values, None, errors)
        if A is DOUBLES:
            return Scaled(column.doubles, None, np.zeros(1))
        values = A.array(column.doubles)
        errors = A.full(values.shape, A.zero)
        if not A.hardware:
            rounded = +values
            values, errors = rounded, np.where(rounded == values, A.zero, A.unit * abs(values))
        for double in np.intersect1d(column.doubles, [*self.constants]).tolist():
            here = column.doubles == double
            values[here], errors[here] = A.constant(self.constants[double][0])
        return Scaled(values, None, errors)

    def exact_point(self, index: int) -> list[sp.Expr]:
        point = []
        for doubles, exact in self.take([index]).columns:
            double = float(doubles[0])
            binary = sp.Rational(double) if math.isfinite(double) else sp.Float(double)
            point.append(self.constants.get(double, [binary])[0] if exact is None else exact[0])
        return point

    def describe(self, index: int, names: Sequence[str]) -> str:
        values = (column.doubles[0] for column in self.take([index]).columns)
        given = ", ".join(
            f"{name} = {value:.15g}" for name, value in zip(names, values, strict=True)
        )
        return f" at {given}" if given else ""
