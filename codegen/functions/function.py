"""Formulas as functions: `lambdify` and `evaluate`."""

from __future__ import annotations

import ctypes
import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions import inputs as reading
from codegen.functions.answers import Goal
from codegen.functions.bare import vectorize
from codegen.functions.formula import Source
from codegen.functions.gradient import derivatives
from codegen.functions.joint import Joint
from codegen.functions.output import Output
from codegen.graph.rewrites import without_differences
from derive.errors import AccuracyWarning, InputError, SojournError
from derive.text.expressions import ExprLike, Values, check_names, symbols_by_name

__all__ = ["Estimate", "Function", "evaluate", "lambdify", "vectorize"]

MAX_DIGITS = 1000
MAX_FORMULAS = 1000  # in one function
_LISTS = (list, tuple, sp.Tuple)


class Estimate(NamedTuple):
    """A value, and a bound on its absolute error."""

    value: Any
    error: Any


class Function:
    """A formula, or a list of them, as a function of `args`. Made by `lambdify`.

    Arguments are given in order or by name, and broadcast together. For a list of formulas, every
    result has a first axis that runs over the list. A function pickles, and may be called from
    several threads.

    Attributes
    ----------
    args : tuple of str
        The names of the arguments.

    Examples
    --------
    >>> import sojourn as sj
    >>> f = sj.lambdify("x a", "a*x^2")
    >>> f([1, 2], a=3)
    array([ 3., 12.])
    """

    def __init__(self, args: Sequence[str], source: Source | list[Source], goal: Goal) -> None:
        self.args, self._source, self._goal = tuple(args), source, goal
        self._is_list = isinstance(source, list)
        if isinstance(source, list):
            outputs = [Output(self.args, s, goal, f"Formula {i}") for i, s in enumerate(source, 1)]
        else:
            outputs = [Output(self.args, source, goal)]
        self._in_doubles = goal.digits is None and not goal.hardware_only
        self._values = Joint(outputs, accelerated=self._in_doubles, has_derivatives=False)

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        """The value at these arguments, which broadcast together."""
        return self._estimate(values, named).value

    def with_error(self, /, *values: Any, **named: Any) -> Estimate:
        """The value, and a bound on its absolute error.

        Parameters
        ----------
        *values, **named
            The arguments, as for a call.

        Returns
        -------
        value, error
            Both of the shape that a call gives.

        Examples
        --------
        >>> import sojourn as sj
        >>> value, error = sj.lambdify("x", "exp(x)").with_error(1)
        >>> error < 1e-14
        True
        """
        return self._estimate(values, named)

    def gradient(self, /, *values: Any, **named: Any) -> Any:
        """The derivatives in all arguments, from the differentiated formula.

        In doubles each is right to 1e-10 of itself, or, where it passes through 0, of
        the value over max(|argument|, 1). With `log=True` they are those of the logarithm.

        Parameters
        ----------
        *values, **named
            The arguments, as for a call.

        Returns
        -------
        ndarray
            With an axis for the arguments before those of the points. For a list of formulas it
            is the Jacobian, and the axis for the list comes first.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.lambdify("x a", "a*x^2").gradient(2, 3)
        array([12.,  4.])
        """
        return self._with_derivatives(values, named)[1]

    def with_gradient(self, /, *values: Any, **named: Any) -> tuple[Any, Any]:
        """The value and the gradient, for the cost of the gradient.

        Parameters
        ----------
        *values, **named
            The arguments, as for a call.

        Returns
        -------
        value, gradient
            As `scipy.optimize.minimize` takes them with `jac=True`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.lambdify("x a", "a*x^2").with_gradient(2, 3)
        (12.0, array([12.,  4.]))
        """
        return self._with_derivatives(values, named)

    def low_level_callable(self) -> Any:
        """The function as C's `double f(int count, double *arguments, void *data)`.

        It enters Python only at a point that the compiled engine cannot do. An error there, such
        as a start outside the interval, becomes NaN and a warning.

        Returns
        -------
        scipy.LowLevelCallable
            For `scipy.integrate.quad` and `nquad`. Code in numba can call its `function` with
            `user_data.value` as the data, for as long as this object is kept.

        Examples
        --------
        >>> import sojourn as sj
        >>> from scipy.integrate import quad
        >>> f = sj.lambdify("x a", "a*x^2").low_level_callable()
        >>> round(quad(f, 0, 1, args=(3,))[0], 12)
        1.0
        """
        from scipy import LowLevelCallable

        if self._is_list or self._values.accelerator is None:
            raise InputError(
                "A C function returns one double. Give lambdify one formula, without digits=."
            )

        def last_resort(*values: float) -> float:
            try:
                return float(self(*values))
            except SojournError as error:  # C cannot pass it on
                warnings.warn(AccuracyWarning(str(error)), stacklevel=2)
                return math.nan

        function, address = self._values.accelerator.low_level(last_resort)
        return LowLevelCallable(function, ctypes.c_void_p(address))

    def __repr__(self) -> str:
        options = [f"digits={self._goal.digits}"] * bool(self._goal.digits) + [
            "log"
        ] * self._goal.log
        return f"<function of ({', '.join(self.args)}){''.join(', ' + o for o in options)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.args, self._source, self._goal)

    def _ordered(self, values: tuple[Any, ...], named: dict[str, Any]) -> Sequence[Any]:
        if len(values) == len(self.args) and not named:
            return values
        if len(values) > len(self.args) or not named.keys().isdisjoint(self.args[: len(values)]):
            raise InputError(
                f"Too many values for the arguments ({', '.join(self.args)}). Give one for each."
            )
        if named.keys() != set(self.args[len(values) :]):
            check_names(named, self.args, self.args[len(values) :])
        return [*values, *(named[name] for name in self.args[len(values) :])]

    def _estimate(self, values: tuple[Any, ...], named: dict[str, Any]) -> Estimate:
        point = self._ordered(values, named)
        if (row := self._values.quickly_at(point)) is not None:
            return (
                Estimate(np.array(row[::2]), np.array(row[1::2]))
                if self._is_list
                else Estimate(*row)
            )
        value, error = self._values.at(point)
        return Estimate(self._unwrapped(value), self._unwrapped(error))

    def _unwrapped(self, rows: np.ndarray) -> Any:
        if self._is_list:
            return rows
        return rows.item() if rows.ndim == 1 else rows[0]

    @cached_property
    def _derivatives(self) -> Joint:
        outputs = [part for own in self._values.outputs for part in (own, *derivatives(own))]
        return Joint(outputs, accelerated=self._in_doubles, has_derivatives=True)

    def _with_derivatives(self, values: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, Any]:
        point = self._ordered(values, named)
        row = self._derivatives.quickly_at(point)
        found = self._derivatives.at(point)[0] if row is None else np.array(row[::2])
        found = found.reshape(len(self._values.outputs), len(self.args) + 1, *found.shape[1:])
        return self._unwrapped(found[:, 0]), found[:, 1:] if self._is_list else found[0, 1:]


def _goal(digits: Any, log: bool) -> Goal:
    whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if digits is not None and not (whole and 1 <= digits <= MAX_DIGITS):
        raise InputError(
            f"Cannot give {digits!r} digits. Ask for a whole number, 1 to {MAX_DIGITS}."
        )
    return Goal(None if digits is None else int(digits), bool(log))


def _sources(result: Any) -> tuple[list[ExprLike], list[Source]]:
    formulas = list(result) if isinstance(result, _LISTS) else [result]
    if not 1 <= len(formulas) <= MAX_FORMULAS:
        raise InputError(f"The list has {len(formulas)} formulas. Give 1 to {MAX_FORMULAS}.")
    return formulas, [Source.of(formula) for formula in formulas]


def _every_name(sources: list[Source]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for source in sources for name in source.symbols))


def lambdify(
    args: Any,
    result: ExprLike | Sequence[ExprLike],
    *,
    digits: int | None = None,
    log: bool = False,
) -> Function:
    """A Result or any SymPy expression, nested integrals included, as a function of `args`.

    The function broadcasts like a NumPy ufunc and is right to 1e-12, or warns.

    Parameters
    ----------
    args : list of str or Symbol, or str
        The arguments in order, as in `["x", "mu"]` or `"x mu"`.
    result : Result, expression, or a list of them
        The formula. Those of a list share one mesh, and whatever parts they have in common.
    digits : int, optional
        Return mpmath numbers with so many correct digits, up to 1,000, or raise AccuracyError.
    log : bool
        Return the natural logarithm, which does not overflow.

    Returns
    -------
    Function
        It also has the methods `with_error`, `gradient`, `with_gradient` and `low_level_callable`.

    Notes
    -----
    Integrals are summed on adaptive Chebyshev panels, and every operation carries a bound on its
    error. A point whose bound is too large is redone in another form, or in more digits.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.lambdify(["x", "b"], sj.Exit(sj.SDE("x - x^3"), "-inf", "b").mean_time())
    >>> T(0, [0.5, 1.0])
    array([2.16488621, 4.17605369])
    """
    goal, is_list, (_, sources) = _goal(digits, log), isinstance(result, _LISTS), _sources(result)
    every_name = _every_name(sources)
    for source in sources:
        args = source._replace(symbols=every_name).argument_names(args)
    return Function(args, sources if is_list else sources[0], goal)


def evaluate(
    result: ExprLike | Sequence[ExprLike],
    values: Values | None = None,
    *,
    digits: int | None = None,
    log: bool = False,
) -> Any:
    """One value of a Result or expression, right to 1e-12 or to `digits` digits.

    Parameters
    ----------
    result : Result, expression, or a list of them
        The formula.
    values : dict, optional
        A value for each name in it. They are exact: 0.1 is 1/10.
    digits : int, optional
        So many correct digits, up to 1,000, or else AccuracyError.
    log : bool
        Return the natural logarithm, which does not overflow.

    Returns
    -------
    float or mpmath.mpf
        The second with `digits`. For a list, an array of them.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("-x", "sqrt(2)"), "-inf", "b").mean_time()
    >>> round(sj.evaluate(T, {"x": 0, "b": 1}), 12)
    2.093406649678
    >>> print(sj.evaluate(T, {"x": 0, "b": 1}, digits=30))
    2.09340664967832180692016181125
    """
    goal, is_list = _goal(digits, log), isinstance(result, _LISTS)
    formulas, sources = _sources(result)
    if not isinstance(values, Mapping | None):
        raise InputError("Values go in a dict by name. Write, for example, {'x': 0, 'mu': 1}.")
    whole = sources[0]._replace(symbols=_every_name(sources))
    given = {whole.name_of(key): value for key, value in (values or {}).items()}
    needed = symbols_by_name(*(source.forms[0] for source in sources))
    if any(isinstance(f, sp.Basic) for f in formulas) and given.keys() >= needed.keys():
        given = {n: v for n, v in given.items() if n in whole.symbols}  # some drop out
    check_names(given, whole.symbols, needed)
    point = tuple(reading.exact_number(value, name) for name, value in given.items())
    outputs = [Output([*given], source, goal) for source in sources]
    found, _ = Joint(outputs, accelerated=False, has_derivatives=False).at(point, stacklevel=3)
    return found if is_list else found.item()


def unchecked(names: Sequence[str], expression: sp.Expr) -> Function:
    """A function that does its best in hardware floats, and never warns."""
    return Function(
        names,
        Source.of(without_differences(expression)),
        Goal(None, False, 1e-10, hardware_only=True),
    )
