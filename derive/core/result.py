"""A derived formula, with what it solves and how it was found."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import sympy as sp

from derive.core.branches import derivative_by_cases
from derive.core.steps import Steps
from derive.errors import InputError
from derive.symbolic.substitution import at, replaced
from derive.text.display import latex, plain
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    as_symbol,
    check_names,
    named_values,
    substitute,
    symbols_by_name,
    unify,
)
from derive.verification import Verification, verify


class Requirement(NamedTuple):
    """A condition on a Result's symbols, checked when it is given numbers."""

    condition: sp.Basic
    message: str  # the cause and the remedy, for when the condition fails
    warns: bool = False  # an approximation's regime warns; anything else is refused


class Quantity(NamedTuple):
    """What a Result is the value of, so that a simulator can estimate it without the formula."""

    problem: Any  # an SDE, Exit, Threshold or Pitchfork
    name: str  # the method that gave the Result, such as "mean_local_time"
    arguments: tuple[Any, ...] = ()  # expressions, and the name of a side


def _arithmetic(operation: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Result, other: ExprLike) -> sp.Expr:
        mine, theirs = unify(self.expr, as_expr(other))
        return operation(theirs, mine) if reflected else operation(mine, theirs)

    return method


def _put(formula: sp.Expr, given: dict[str, sp.Expr]) -> sp.Expr:
    changes = {s: given[s.name] for s in formula.free_symbols if s.name in given}
    bound = {v for part in formula.atoms(sp.Integral, sp.Derivative) for v in part.variables}
    try:
        result = (
            replaced(formula, changes) if bound.isdisjoint(changes) else substitute(formula, given)
        )
    except TypeError:  # as in _decided
        result = sp.nan
    infinite_terms = any(t.is_infinite for part in result.atoms(sp.Add) for t in part.args)
    if result.has(sp.nan, sp.zoo) or infinite_terms:
        raise InputError(
            "The formula is only a limit at these values. Use evaluate, or put them into the "
            "problem and derive it again."
        )
    return result


def _decided(condition: sp.Basic, given: dict[str, sp.Expr]) -> sp.Basic | None:
    try:
        return substitute(condition, given)
    except TypeError:  # SymPy will not compare what has become undefined
        return None


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    """A formula and its derivation. SymPy accepts it as an expression.

    `expr` is a closed form where one was found, else integrals; `integral` is the quadrature
    form. Both solve `equation` under `conditions`, which are written in terms of `unknown`.

    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE(0), 0, 1).mean_time()
    >>> T.expr, T.equation
    (x*(1 - x), Eq(Derivative(T(x), (x, 2))/2, -1))
    """

    unknown: sp.Expr  # T(x), or a symbol
    expr: sp.Expr
    integral: sp.Expr
    equation: sp.Equality
    conditions: tuple[sp.Basic, ...] = ()
    limits: tuple[sp.Basic, ...] = ()  # behaviour towards ends that take no boundary condition
    requirements: tuple[Requirement, ...] = ()
    steps: Steps = field(default_factory=Steps)
    quantity: Quantity | None = field(default=None, compare=False)
    # (condition, value) where the formula is only a limit or fails, as T = 0 on a singular end.
    # In a value, `unknown` stands for the formula.
    special_values: tuple[tuple[sp.Basic, sp.Expr], ...] = ()
    general: Result | None = None  # the function, when this is its value at a point
    premises: tuple[Result, ...] = ()  # what the equation takes as known, verified with it
    mean: Result | None = None  # the mean, when this is a random quantity

    @property
    def evaluable(self) -> Result:
        """What generated code computes: the mean of a random quantity, special values included."""
        if self.mean is not None:
            return self.mean.evaluable
        if not self.special_values:
            return self

        def whole(form: sp.Expr) -> sp.Expr:
            special = [(replaced(v, {self.unknown: form}), c) for c, v in self.special_values]
            return sp.Piecewise(*special, (form, True))

        expr, integral = whole(self.expr), whole(self.integral)
        return replace(self, expr=expr, integral=integral, special_values=())

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """The conditions on its symbols under which the formula holds."""
        return tuple(requirement.condition for requirement in self.requirements)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """The symbols of the formula."""
        return set(self.expr.free_symbols)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """Every symbol of the problem by name, also those that dropped out of the formula."""
        parts = [self.expr, self.integral, *self.assumptions, *self.unknown.args]
        if self.quantity is not None:
            parts += [*self.quantity.problem.parameters, *self.quantity.arguments]
            parts = [part for part in parts if isinstance(part, sp.Basic)]
        return symbols_by_name(*parts)

    @property
    def declared_signs(self) -> tuple[Requirement, ...]:
        """The signs that SymPy symbols were declared with, and the derivation relied on."""
        return tuple(
            Requirement(
                sign * sp.Symbol(name) >= 0,
                f"The symbol {name} was declared not to be {word}, and the formula relies on that. "
                "Derive it with a plain symbol.",
            )
            for name, symbol in self.symbols.items()
            for sign, word in ((1, "negative"), (-1, "positive"))
            if (sign * symbol).is_nonnegative
        )

    def value_at(self, point: sp.Expr, *, form: str = "expr") -> sp.Expr:
        """The formula, or with form="integral" its quadrature form, with a point put in."""
        x = self.unknown.args[0]
        for condition, value in self.special_values:
            if condition.xreplace({x: point}) is sp.true:
                return at(replaced(value, {self.unknown: getattr(self, form)}), x, point)
        return at(getattr(self, form), x, point)

    def subs(self, values: Values) -> sp.Expr:
        """The formula with symbols replaced, by name. For a number, `evaluate` is the safer way."""
        given = named_values(values, self.symbols)
        for condition, message, warns in (*self.requirements, *self.declared_signs):
            if not (warns or condition.has(sp.Integral)) and _decided(condition, given) == sp.false:
                raise InputError(message)
        for condition, value in self.special_values:
            if _decided(condition, given) == sp.true:
                return _put(replaced(value, {self.unknown: self.expr}), given)
        return _put(self.expr, given)

    def diff(self, *variables: Any, **options: Any) -> sp.Expr:
        """The derivative of the formula, as by `sympy.diff`, with symbols matched by name."""
        check_names((as_symbol(v).name for v in variables if isinstance(v, str)), self.symbols, ())
        given = sp.Tuple(*(as_symbol(v) if isinstance(v, str) else v for v in variables))
        given = substitute(given, self.symbols)
        return derivative_by_cases(self.expr, self.integral, self.assumptions, given, **options)

    def verify(self) -> Verification:
        """Substitute the formula into its equation and conditions. Truthy on success."""
        return verify(self)

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def _latex(self, printer: Any) -> str:
        """For `sympy.latex`, which does not convert its argument to an expression."""
        return str(printer._print(self.expr))

    def __repr__(self) -> str:
        return f"{plain(self.unknown)} = {plain(self.expr)}"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {latex(self.unknown)} = {latex(self.expr)}$"

    def __neg__(self) -> sp.Expr:
        return -self.expr

    __add__ = _arithmetic(operator.add)
    __sub__ = _arithmetic(operator.sub)
    __mul__ = _arithmetic(operator.mul)
    __truediv__ = _arithmetic(operator.truediv)
    __pow__ = _arithmetic(operator.pow)
    __radd__ = _arithmetic(operator.add, reflected=True)
    __rsub__ = _arithmetic(operator.sub, reflected=True)
    __rmul__ = _arithmetic(operator.mul, reflected=True)
    __rtruediv__ = _arithmetic(operator.truediv, reflected=True)
    __rpow__ = _arithmetic(operator.pow, reflected=True)
