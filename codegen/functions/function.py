"""Formulas as functions: `lambdify` and `evaluate`."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions import inputs as reading
from codegen.functions.answers import Goal
from codegen.functions.bare import vectorize
from codegen.functions.formula import Formula, Source
from codegen.functions.inputs import Inputs
from codegen.functions.isolated import IsolatedBranches
from codegen.functions.ladder import Ladder
from codegen.graph.rewrites import without_differences
from codegen.numbers.digits import in_mpmath
from derive.errors import AccuracyError, AccuracyWarning, InputError, SojournWarning
from derive.text.expressions import ExprLike, Values, check_names, symbols_by_name

__all__ = ["Estimate", "Function", "evaluate", "lambdify", "vectorize"]

MAX_DIGITS = 1000
INVERSION_TOLERANCE = 1e-8  # of a function of time that comes from its Laplace transform
BATCH = 16_384  # points evaluated together: few enough to stay in the processor's cache


class Estimate(NamedTuple):
    """A value, and a bound on its absolute error."""

    value: Any
    error: Any


class Function:
    """A formula as a function of `args`. Made by `lambdify`."""

    def __init__(self, args: Sequence[str], source: Source, goal: Goal) -> None:
        self.args, self._source, self._goal = tuple(args), source, goal
        self._formula = Formula(self.args, source)
        if self._formula.inverts:
            self._goal = goal = replace(goal, tolerance=max(goal.tolerance, INVERSION_TOLERANCE))
            if goal.digits:
                raise InputError(
                    "This function of time has no formula, and is found in doubles only. "
                    "Leave out digits=, or use laplace_transform."
                )
        is_trusted = source.is_result or goal.hardware_only or goal.log
        self._isolated = None if is_trusted else IsolatedBranches(self._formula)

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
        notes: dict[str, SojournWarning] = {}  # one of each kind
        for points in self._batches(inputs, len(value)):
            batch = inputs.take(points)
            notes = formula.check(batch) | notes
            answers = Ladder(formula, batch, len(points), goal).climb()
            if not (goal.hardware_only or answers.are_clean()):
                for point, message in answers.shortfalls():
                    text = f"The value{batch.describe(point, self.args)} {message}"
                    if goal.digits is not None:
                        raise AccuracyError(text)
                    notes.setdefault(message[:20], AccuracyWarning(text))
            if self._isolated and (misfit := self._isolated.misfit(batch, answers.value)):
                notes.setdefault("misfit", misfit)
            value[points], error[points] = answers.value, answers.error
        for warning in notes.values():
            warnings.warn(warning, stacklevel=3)
        if goal.digits is not None:
            value, error = in_mpmath(value, goal.digits), in_mpmath(error, 3)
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
    >>> T(0, [0.5, 1.0])
    array([2.16488621, 4.17605369])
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
    needed = symbols_by_name(source.forms[0])
    if isinstance(result, sp.Basic) and given.keys() >= needed.keys():
        given = {n: v for n, v in given.items() if n in source.symbols}  # some drop out
    check_names(given, source.symbols, needed)
    point = tuple(reading.exact_number(value, name) for name, value in given.items())
    return Function([*given], source, goal)._estimate(point, {}).value


def unchecked(names: Sequence[str], expression: sp.Expr) -> Function:
    """A function that does its best in hardware floats, and never warns."""
    return Function(
        names,
        Source.of(without_differences(expression)),
        Goal(None, False, 1e-10, hardware_only=True),
    )
