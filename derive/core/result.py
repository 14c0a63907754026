"""A derived formula, with what it solves and how it was found."""

from __future__ import annotations

import operator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from derive.core.combination import Knowledge, arithmetic, combination
from derive.core.requirement import Requirement, truth_at
from derive.core.steps import Steps
from derive.errors import InputError
from derive.symbolic.substitution import at, replaced
from derive.text.expressions import (
    Values,
    as_symbol,
    check_names,
    named_values,
    substitute,
    symbols_by_name,
)
from derive.text.paper import as_text, paragraph
from derive.verification import Verification, verify


class Quantity(NamedTuple):
    """What a Result is the value of, so that a simulator can estimate it without the formula."""

    problem: Any  # an SDE, Exit, Threshold or Pitchfork
    name: str  # the method that gave the Result, such as "mean_local_time"
    arguments: tuple[Any, ...] = ()  # expressions, and the name of a side


def _put(formula: sp.Expr, given: dict[str, sp.Expr]) -> sp.Expr:
    changes = {s: given[s.name] for s in formula.free_symbols if s.name in given}
    bound = {v for part in formula.atoms(sp.Integral, sp.Derivative) for v in part.variables}
    try:
        result = (
            replaced(formula, changes) if bound.isdisjoint(changes) else substitute(formula, given)
        )
    except TypeError:  # as in truth_at
        result = sp.nan
    infinite_terms = any(t.is_infinite for part in result.atoms(sp.Add) for t in part.args)
    if result.has(sp.nan, sp.zoo) or infinite_terms:
        raise InputError(
            "The formula is only a limit at these values. Use evaluate, or put them into the "
            "problem and derive it again."
        )
    return result


@dataclass(frozen=True, repr=False, kw_only=True)
class Result:
    """A formula and its derivation, as the methods of `SDE`, `Exit` and the others give it.

    Results add, multiply and divide, and SymPy accepts one as an expression. For numbers, use
    `evaluate` or `lambdify`.

    Attributes
    ----------
    expr : expression
        A closed form where one was found, else integrals; plain SymPy.
    integral : expression
        The quadrature form, in terms that do not cancel.
    unknown : expression
        What the formula stands for, such as T(x).
    equation, conditions : equation, tuple of equations
        What both forms solve, in terms of `unknown`.
    limits : tuple
        The behaviour towards ends that take no boundary condition.
    special_values : tuple of (condition, value)
        Where the formula is only a limit, as for T = 0 on a singular end.
    steps : Steps
        The derivation as it was computed.
    mean : Result or None
        The mean, if this is a random quantity.

    Examples
    --------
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
        """What generated code computes: the mean of a random quantity, special values included.

        :meta private:
        """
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
        """The signs that SymPy symbols were declared with, and the derivation relied on.

        :meta private:
        """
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
        """The formula with a point put in for its variable, and no test of its assumptions.

        :meta private:

        Parameters
        ----------
        point : SymPy expression
            The point.
        form : {"expr", "integral"}
            The form to put it in.

        Returns
        -------
        expression
            The special value, if the point has one.
        """
        x = self.unknown.args[0]
        for condition, value in self.special_values:
            if condition.xreplace({x: point}) is sp.true:
                return at(replaced(value, {self.unknown: getattr(self, form)}), x, point)
        return at(getattr(self, form), x, point)

    def subs(self, values: Values) -> sp.Expr:
        """The formula with symbols replaced. For a number, `evaluate` is the safer way.

        Parameters
        ----------
        values : dict
            Numbers or expressions, by the names of symbols.

        Returns
        -------
        expression
            If symbols are left, it keeps the assumptions and the special values that concern
            them, for `evaluate` and `lambdify`.

        Raises
        ------
        SojournError
            If the values break the `assumptions`, or the formula is only a limit there.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "L").mean_time().subs({"x": 1})
        L - 1
        """
        given = named_values(values, self.symbols)
        for requirement in (*self.requirements, *self.declared_signs):
            requirement.check(given)
        for condition, value in self.special_values:
            if truth_at(condition, given) == sp.true:
                return _put(replaced(value, {self.unknown: self.expr}), given)
        formula = _put(self.expr, given)
        return self._remembering(formula, given) if formula.free_symbols else formula

    def _remembering(self, formula: sp.Expr, given: dict[str, sp.Expr]) -> sp.Expr:
        """The formula, with what still holds of the rest once these values are in."""

        def put(part: sp.Basic) -> Any:
            if isinstance(part, sp.Expr):
                with suppress(InputError):
                    return _put(part, given)
                return formula  # that form is only a limit there
            condition = truth_at(part, given)
            return sp.true if condition is None else condition

        return combination(self.knowledge.map(put)._replace(expr=formula))

    def diff(self, *variables: Any, **options: Any) -> sp.Expr:
        """The derivative of the formula.

        Parameters
        ----------
        *variables : text, Symbol or int
            As for `sympy.diff`, with symbols matched by name.
        **options
            Passed to `sympy.diff`.

        Returns
        -------
        expression
            It keeps the assumptions and the integral form, for `evaluate` and `lambdify`.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, "L").mean_time().diff("L")
        x
        """
        check_names((as_symbol(v).name for v in variables if isinstance(v, str)), self.symbols, ())
        given = sp.Tuple(*(as_symbol(v) if isinstance(v, str) else v for v in variables))
        given = substitute(given, self.symbols)
        return combination(self.knowledge.differentiated(given, **options))

    @property
    def knowledge(self) -> Knowledge:
        """What arithmetic, derivatives and limits carry over.

        :meta private:
        """
        whole = self.evaluable if self.mean is None else self
        complete = None if whole is self else (whole.expr, whole.integral)
        message = "The result is infinite there, and has no derivative or limit. Give other values."
        finite = tuple(
            Requirement(sp.Or(~where, ~value.args[0].cond), message)
            for where, value in self.special_values
            if value.is_Piecewise and value.args[0].expr == sp.oo
        )
        required = (*self.requirements, *self.declared_signs)
        return Knowledge(self.expr, self.integral, required, complete, finite)

    @cached_property
    def _combination(self) -> sp.Expr:
        return combination(self.knowledge)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_combination"}

    def verify(self) -> Verification:
        """Substitute the formula into its equation, conditions and limits, in every case.

        Returns
        -------
        Verification
            Truthy on success.

        See Also
        --------
        check : The test against simulated paths.

        Examples
        --------
        >>> import sojourn as sj
        >>> sj.Exit(sj.SDE(0), 0, 1).mean_time().verify()
        Verified (symbolic)
        """
        return verify(self)

    def _sympy_(self) -> sp.Expr:
        return self._combination

    def _latex(self, printer: Any) -> str:
        """For `sympy.latex`, which does not convert its argument to an expression."""
        return str(printer._print(self.expr))

    def latex(self) -> str:
        """The formula as LaTeX mathematics, with the parts of a long one named.

        Returns
        -------
        str
            With no dollar signs.

        Examples
        --------
        >>> import sojourn as sj
        >>> print(sj.SDE("-x").potential().latex())
        U{\\left(x \\right)} = \\frac{x^{2}}{2}
        """
        return paragraph(self.unknown, self.expr, self.symbols).latex()

    def __repr__(self) -> str:
        return as_text(self.unknown, self.expr, self.symbols)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def __neg__(self) -> sp.Expr:
        return -self._combination

    __add__ = arithmetic(operator.add)
    __sub__ = arithmetic(operator.sub)
    __mul__ = arithmetic(operator.mul)
    __truediv__ = arithmetic(operator.truediv)
    __pow__ = arithmetic(operator.pow)
    __radd__ = arithmetic(operator.add, reflected=True)
    __rsub__ = arithmetic(operator.sub, reflected=True)
    __rmul__ = arithmetic(operator.mul, reflected=True)
    __rtruediv__ = arithmetic(operator.truediv, reflected=True)
    __rpow__ = arithmetic(operator.pow, reflected=True)
