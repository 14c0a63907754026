"""Formulas as functions: `lambdify` and `evaluate`."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from codegen import inputs as reading
from codegen.arithmetic import decimals
from codegen.bare import vectorize
from codegen.formula import Formula, Source
from codegen.inputs import Inputs
from codegen.ladder import Answers, Goal, Ladder
from derive.errors import AccuracyError, AccuracyWarning, InputError, SojournWarning
from derive.expressions import ExprLike, Values, check_names, symbols_by_name

__all__ = ["Estimate", "Function", "evaluate", "lambdify", "vectorize"]

MAX_DIGITS = 1000
BATCH = 16_384  # points evaluated together: few enough to stay in the processor's cache


class Estimate(NamedTuple):
    """A value, and a bound on its absolute error."""

    value: Any
    error: Any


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


class Function:
    """A formula as a function of `args`. Made by `lambdify`."""

    def __init__(self, args: Sequence[str], source: Source, goal: Goal) -> None:
        self.args, self._source, self._goal = tuple(args), source, goal
        self._formula = Formula(self.args, source)

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        """The value at these arguments, which broadcast together."""
        return self._estimate(values, named).value

    def with_error(self, /, *values: Any, **named: Any) -> Estimate:
        """The value, and a bound on its absolute error."""
        return self._estimate(values, named)

    def __repr__(self) -> str:
        options = [f"digits={self._goal.digits}"] * bool(self._goal.digits) + [
            "log"
        ] * self._goal.log
        return f"<function of ({', '.join(self.args)}){''.join(', ' + o for o in options)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.args, self._source, self._goal)

    def _ordered(self, values: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
        if len(values) > len(self.args) or not named.keys().isdisjoint(self.args[: len(values)]):
            raise InputError(
                f"Too many values for the arguments ({', '.join(self.args)}). Give one for each."
            )
        if named or len(values) < len(self.args):
            check_names(named, self.args, self.args[len(values) :])
        return [*values, *(named[name] for name in self.args[len(values) :])]

    def _estimate(self, values: tuple[Any, ...], named: dict[str, Any]) -> Estimate:
        goal, formula = self._goal, self._formula
        given = zip(self._ordered(values, named), self.args, strict=True)
        columns = [reading.read(v, name, exactly=goal.digits is not None) for v, name in given]
        columns, shape = reading.broadcast(columns, self.args)
        inputs = Inputs(columns, formula.constants).with_given_constants()
        value = np.full(math.prod(shape), math.nan, dtype=object if goal.digits else float)
        error = value.copy()
        notes: dict[Any, SojournWarning] = {}
        for points in self._batches(inputs, len(value)):
            batch = inputs.take(points)
            for warning in formula.check(batch):
                notes.setdefault(str(warning).partition(" (This")[0], warning)
            answers = Ladder(formula, batch, len(points), goal).climb()
            if not (goal.hardware_only or answers.are_clean()):
                notes = self._shortfalls(answers, batch) | notes
            value[points], error[points] = answers.value, answers.error
        for warning in notes.values():
            warnings.warn(warning, stacklevel=3)
        if goal.digits is not None:
            value, error = _in_mpmath(value, goal.digits), _in_mpmath(error, 3)
        if not shape:
            return Estimate(value.item(), error.item())
        return Estimate(value.reshape(shape), error.reshape(shape))

    def _batches(self, inputs: Inputs, count: int) -> list[np.ndarray]:
        """The points with no NaN argument, with equal parameters kept together."""
        points = np.arange(count)
        if count > BATCH:
            columns = (inputs.columns[slot].doubles for slot in self._formula.parameters)
            keys = [column for column in columns if column.size > 1]
            points = np.lexsort(keys) if keys else points
        for column in inputs.columns:
            if (missing := np.isnan(column.doubles)).any():
                points = points[~np.broadcast_to(missing, count)[points]]
        return [points[start : start + BATCH] for start in range(0, len(points), BATCH)]

    def _shortfalls(self, answers: Answers, inputs: Inputs) -> dict[Any, SojournWarning]:
        """Blank out values with no correct digit, and say what fell short."""
        missed = ~answers.done
        vague = missed & ~answers.near_zero & ~(answers.log_relative_error < -1)
        worst = answers.log_relative_error[missed & ~vague & ~answers.near_zero].max(
            initial=-np.inf
        )
        answers.value[vague | answers.negative] = math.nan
        notes: dict[Any, SojournWarning] = {}
        for kind, (points, message) in enumerate(
            (
                (answers.overflowed, "is too large for a double. Use log=True, or digits=."),
                (answers.negative, "is negative, so it has no logarithm. Use log=False."),
                (
                    vague,
                    "could not be found: it is undefined or complex there, or an integral does not "
                    "settle. Check the arguments, and the integrand for poles and endless oscillation.",
                ),
                (
                    missed & answers.near_zero,
                    "cannot be told from 0, as its terms cancel. Rewrite it without the cancellation.",
                ),
                (
                    missed & ~vague & ~answers.near_zero,
                    f"missed its tolerance: the relative error may be 1e{np.ceil(worst / math.log(10)):.0f}. "
                    "An integrand may oscillate too much, or decay too slowly. Shorten the interval, "
                    "or ask for fewer digits.",
                ),
            )
        ):
            if points.any():
                text = f"The value{inputs.describe(int(np.argmax(points)), self.args)} {message}"
                if self._goal.digits is not None:
                    raise AccuracyError(text)
                notes[kind] = AccuracyWarning(text)
        return notes


def _in_mpmath(values: np.ndarray, digits: int) -> np.ndarray:
    A, converted = decimals(digits + 5, digits), np.empty(len(values), dtype=object)
    with A.active():
        converted[:] = [_digits(A.to_mp(+value, A.mp)._mpf_, digits) for value in values]
    return converted


def _goal(digits: Any, log: bool) -> Goal:
    whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if digits is not None and not (whole and 1 <= digits <= MAX_DIGITS):
        raise InputError(
            f"Cannot give {digits!r} digits. Ask for a whole number, 1 to {MAX_DIGITS}."
        )
    return Goal(None if digits is None else int(digits), bool(log))


def lambdify(
    args: Any, result: ExprLike, *, digits: int | None = None, log: bool = False
) -> Function:
    """A Result or any SymPy expression, nested integrals included, as a function of `args`.

    The function broadcasts like a NumPy ufunc and is right to 1e-12, or warns. With `digits` it
    returns mpmath numbers with that many correct digits, or raises AccuracyError. With `log` it
    returns the natural logarithm, which does not overflow. Its method `with_error` also returns
    a bound on the error.

    >>> import sojourn as sj
    >>> T = sj.lambdify(["x", "b"], sj.Exit(sj.SDE("x - x^3"), "-inf", "b").mean_time())
    >>> T(0, [0.5, 1.0]).round(10)
    array([2.2869..., 4.17605369])
    """
    goal, source = _goal(digits, log), Source.of(result)
    return Function(source.argument_names(args), source, goal)


def evaluate(
    result: ExprLike, values: Values | None = None, *, digits: int | None = None, log: bool = False
) -> Any:
    """One value of a Result or expression: a float, or an mpmath number with `digits`.

    `values` are by name, and exact: 0.1 is 1/10. With `log` it is the natural logarithm.

    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("-x", "sqrt(2)"), "-inf", "b").mean_time()
    >>> round(sj.evaluate(T, {"x": 0, "b": 1}), 12)
    2.093406649678
    >>> print(sj.evaluate(T, {"x": 0, "b": 1}, digits=30))
    2.09340664967832180692016181125
    """
    goal, source = _goal(digits, log), Source.of(result)
    if not isinstance(values, Mapping | None):
        raise InputError("Values go in a dict by name. Write, for example, {'x': 0, 'mu': 1}.")
    given = {source.name_of(key): value for key, value in (values or {}).items()}
    check_names(given, source.symbols, symbols_by_name(source.forms[0]))
    point = tuple(reading.exact_number(value, name) for name, value in given.items())
    return Function([*given], source, goal)._estimate(point, {}).value


def unchecked(names: Sequence[str], expression: sp.Expr) -> Function:
    """A function that does its best in hardware floats, and never warns."""
    return Function(names, Source.of(expression), Goal(None, False, 1e-10, hardware_only=True))
