"""Solutions of the backward equation that have no formula. Generated code finds them."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import sympy as sp

from derive.errors import ModelError
from derive.symbolic.fundamental import OnInterval, Side


class Measured(IntEnum):
    SURVIVAL = 0
    OUTFLOW = 1
    DENSITY = 2  # at the level, times half the squared noise there


class Question(NamedTuple):
    """Which solution is meant."""

    measured: Measured
    reached: tuple[bool, ...]  # the ends that paths get to and leave by
    counted: tuple[bool, ...] = (False, False, False)  # outflow below, above and by killing
    in_start: int = 0  # the order of its derivative: 0 or 1
    in_time: int = 0  # the same; -1 is the integral from t = 0

    def packed(self) -> sp.Tuple:
        flags = (self.measured, *self.reached, *self.counted, self.in_start, self.in_time)
        return sp.Tuple(*map(int, flags))

    @classmethod
    def unpacked(cls, flags: sp.Tuple) -> Question:
        measured, *ends, in_start, in_time = map(int, flags)
        marks = tuple(map(bool, ends))
        return cls(Measured(measured), marks[:2], marks[2:], in_start, in_time)


class Transient(OnInterval):
    """After the Sides come two sticky lengths, the rate and point of resetting, a level, the
    start, the time and a packed Question."""

    @classmethod
    def eval(cls, model: sp.Lambda, lower: sp.Tuple, upper: sp.Tuple, *rest: Any) -> Any:
        *lengths, rate, point, level, start, time, flags = rest
        question = Question.unpacked(flags)

        def value_from(origin: sp.Expr, later: int = 0) -> sp.Expr:
            asked = question._replace(in_start=0, in_time=question.in_time + later).packed()
            return cls(model, lower, upper, *lengths, rate, point, level, origin, time, asked)

        for index, side in enumerate((Side(*lower), Side(*upper))):
            if start != side.point:
                continue
            if side.value == 0 and question.reached[index] and not question.in_start:
                return sp.S(int(question.in_time < 0 and question.counted[index]))
            if side.value != 0 and question.in_start and not side.is_open and question.in_time >= 0:
                change = value_from(start, 1) + rate * (value_from(start) - value_from(point))
                loss = side.slope * value_from(start) + lengths[index] * change
                return side.inward * loss / side.value
        return None

    @property
    def question(self) -> Question:
        return Question.unpacked(self.args[-1])

    def asking(self, start: sp.Expr | None = None, **changes: int) -> sp.Expr:
        """The same solution from another start, or with other derivatives."""
        question = self.question._replace(**changes).packed()  # type: ignore[arg-type]
        start = self.args[-3] if start is None else start
        return Transient(*self.args[:-3], start, self.args[-2], question)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        if symbol in sp.Tuple(*self.args[:-3]).free_symbols:
            return None
        (start, time), later = self.args[-3:-1], self.asking(in_time=self.question.in_time + 1)
        return self._slope() * start.diff(symbol) + later * time.diff(symbol)

    def _slope(self) -> sp.Expr:
        """The second derivative in the start is what the backward equation says."""
        question = self.question
        if not question.in_start:
            return self.asking(in_start=1)
        (drift, variance, killing), (rate, point) = self.equation(self.args[-3]), self.args[5:7]
        value, later = (
            self.asking(in_start=0),
            self.asking(in_start=0, in_time=question.in_time + 1),
        )
        change = later + killing * value + rate * (value - self.asking(point, in_start=0))
        change -= killing * int(question.counted[2] and question.in_time < 0)
        return 2 * (change - drift * self) / variance

    @property
    def label(self) -> str:
        question = self.question
        marks = "_x" * question.in_start + "_t" * question.in_time + "_so_far" * -question.in_time
        return f"Numerical{question.measured.name.capitalize()}{marks}"

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        shown = self.args[-3 - (self.question.measured is Measured.DENSITY) : -1]
        return f"{self.label}({', '.join(map(printer.doprint, shown))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        shown = self.args[-3 - (self.question.measured is Measured.DENSITY) : -1]
        name = self.label.replace("_", r"\_")
        text = rf"\operatorname{{{name}}}\left({', '.join(map(printer.doprint, shown))}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


def continuous_spectrum(onset: object, count: int) -> ModelError:
    below = f"only {count} decay rate{'s' * (count > 1)}" if count else "no decay rate"
    return ModelError(
        f"The spectrum is continuous from {onset} upwards, with {below} below that. "
        "Give finite ends, or use survival for the decay itself."
    )
