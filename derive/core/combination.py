"""Combinations of Results: SymPy expressions that remember what the Results knew.

A combination is an instance of a subclass of its own top node, so SymPy treats it as that node.
The subclass holds the stable integral form and the requirements, and takes over the operations
that SymPy would get wrong on cases and integrals.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import sympy as sp

from derive.core.branches import derivative_by_cases, where
from derive.core.requirement import Requirement
from derive.errors import InputError, SojournError
from derive.symbolic.substitution import replaced
from derive.text.expressions import (
    ExprLike,
    Marked,
    as_expr,
    substitute,
    symbols_by_name,
    unmarked,
)


class Knowledge(NamedTuple):
    """Equal forms of one quantity, and where they hold."""

    expr: sp.Expr
    integral: sp.Expr
    requirements: tuple[Requirement, ...] = ()
    # The two forms with their special values, where there are any.
    complete: tuple[sp.Expr, sp.Expr] | None = None
    # Where those are finite. A derivative or a limit has no special values, and requires this.
    finite: tuple[Requirement, ...] = ()

    @property
    def forms(self) -> tuple[sp.Expr, sp.Expr]:
        return self.complete or (self.expr, self.integral)

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        return tuple(requirement.condition for requirement in self.requirements)

    def map(self, change: Callable[[Any], Any]) -> Knowledge:
        def changed(requirements: tuple[Requirement, ...]) -> tuple[Requirement, ...]:
            required = (r._replace(condition=change(r.condition)) for r in requirements)
            return tuple(r for r in required if r.condition is not sp.true)

        return Knowledge(
            change(self.expr),
            change(self.integral),
            changed(self.requirements),
            self.complete and (change(self.complete[0]), change(self.complete[1])),
            changed(self.finite),
        )

    def differentiated(self, variables: sp.Tuple, **options: Any) -> Knowledge:
        variables = substitute(variables, symbols_by_name(self.expr, self.integral))
        expr = derivative_by_cases(self.expr, self.integral, self.assumptions, variables, **options)
        if self.integral == self.expr:
            return Knowledge(expr, expr, self.requirements + self.finite)
        integral = derivative_by_cases(self.integral, self.integral, self.assumptions, variables)
        finite = ~where(self.expr, lambda value: sp.S(bool(value.is_infinite)))
        if finite != sp.true:  # or code would search for a value there
            integral = sp.Piecewise((integral, finite))
        return Knowledge(expr, integral, self.requirements + self.finite)


def knowledge_of(value: ExprLike) -> Knowledge:
    """What is known of a Result, of a function of Results, or of any expression."""
    value = value._sympy_() if hasattr(value, "_sympy_") else value
    if isinstance(value, Combination):
        return value.knowledge
    if not (isinstance(value, sp.Expr) and _combinations(value)):
        expression = as_expr(value, "the formula")
        return Knowledge(expression, expression)
    parts = _combinations(value)
    return _joined(
        lambda *forms: as_expr(value.xreplace(dict(zip(parts, forms, strict=True)))),
        [part.knowledge for part in parts],
    )


def _combinations(node: sp.Basic) -> list[Any]:
    if isinstance(node, Combination):
        return [node]
    return [part for argument in node.args for part in _combinations(argument)]


def _joined(function: Callable[..., sp.Expr], parts: list[Knowledge]) -> Knowledge:
    names = symbols_by_name(*(form for part in parts for form in part[:2]))
    is_clashing = any(names[s.name] != s for part in parts for s in part.expr.free_symbols)
    if is_clashing:
        parts = [part.map(lambda form: substitute(form, names)) for part in parts]
    expr, integral = (function(*(part[i] for part in parts)) for i in (0, 1))
    complete = None
    if any(part.complete for part in parts):
        first, second = (function(*(part.forms[i] for part in parts)) for i in (0, 1))
        complete = (first, second)
    requirements = tuple(dict.fromkeys(r for part in parts for r in part.requirements))
    finite = tuple(dict.fromkeys(r for part in parts for r in part.finite))
    return Knowledge(expr, integral, requirements, complete, finite)


def combination(knowledge: Knowledge) -> sp.Expr:
    """The expression, remembering the rest. A number or a symbol has nothing to remember."""
    if not knowledge.expr.args:
        return knowledge.expr
    top = _guarded(knowledge.expr)
    base = type(top)
    kind = type(base.__name__, (Combination, base), {"knowledge": knowledge, "plain_class": base})
    return _copied(top, kind, top.args)


def _copied(node: sp.Basic, kind: type, args: tuple[sp.Basic, ...]) -> Any:
    """The node as another class, without SymPy's evaluation."""
    twin = sp.Basic.__new__(kind, *args)
    slots = {slot for parent in type(node).__mro__ for slot in vars(parent).get("__slots__", ())}
    for slot in slots - {"_mhash", "_args", "_assumptions"}:
        if hasattr(node, slot):
            setattr(twin, slot, getattr(node, slot))
    getattr(twin, "__dict__", {}).update(getattr(node, "__dict__", {}))
    return twin


def _guarded(node: sp.Basic) -> Any:
    if not node.has(sp.Piecewise, sp.Integral):
        return node
    kind = {sp.Piecewise: _Cases, sp.Integral: _Integral}.get(type(node), type(node))
    return _copied(node, kind, tuple(map(_guarded, node.args)))


class _Guard(Marked):
    """A node of which SymPy's limits and series would take one branch, or lose a term."""

    __slots__ = ()

    def _refuse(self, *_: Any, **__: Any) -> Any:
        # Not a ValueError, which SymPy would catch and go on from.
        raise SojournError(
            "SymPy's limit and series can be wrong on a formula with cases or integrals. "
            "Use sojourn.limit or sojourn.series."
        )

    _eval_as_leading_term = _eval_nseries = _eval_lseries = _eval_aseries = _refuse

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        plain = unmarked(self)
        return _guarded(derivative_by_cases(plain, plain, (), sp.Tuple(symbol)))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _guarded, (unmarked(self),)


# SymPy prints and sorts by the name of a class.
_Cases, _Integral = (
    type(base.__name__, (_Guard, base), {"plain_class": base})
    for base in (sp.Piecewise, sp.Integral)
)


def arithmetic(operation: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    """The method for an operator of a Result or a combination."""

    def method(self: Any, other: ExprLike) -> Any:
        if (
            getattr(other, "shape", ())
            or getattr(other, "_op_priority", 0) > Combination._op_priority
        ):
            return NotImplemented
        parts = [knowledge_of(self), knowledge_of(other)]
        return combination(_joined(operation, parts[::-1] if reflected else parts))

    return method


class Combination(Marked):
    __slots__ = ()
    knowledge: ClassVar[Knowledge]
    _op_priority = 10.005  # above SymPy's expressions, and below its matrices

    @property
    def func(self) -> Any:
        return self.plain_class

    def plain(self) -> sp.Expr:
        return self.knowledge.expr

    def __reduce_ex__(self, protocol: Any) -> Any:
        return combination, (self.knowledge,)

    def __new__(cls, *args: Any, **options: Any) -> Any:
        return cls.plain_class(*args, **options)  # SymPy is building another node of the same class

    def _new_rawargs(self, *args: Any, **options: Any) -> Any:
        return self.plain_class(*args)

    @classmethod
    def _from_args(cls, *args: Any, **options: Any) -> Any:
        return cls.plain_class._from_args(*args, **options)

    def diff(self, *variables: Any, **options: Any) -> sp.Expr:
        given = sp.Tuple(*(as_expr(v) if isinstance(v, str) else v for v in variables))
        return combination(self.knowledge.differentiated(given, **options))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.diff(symbol)

    def subs(self, *args: Any, **options: Any) -> sp.Expr:
        known = self.knowledge
        pairs = [args] if len(args) == 2 else list(getattr(args[0], "items", lambda: args[0])())
        pairs = [(sp.Symbol(k) if isinstance(k, str) else k, sp.sympify(v)) for k, v in pairs]
        names = symbols_by_name(known.expr, known.integral, *known.assumptions)
        new = sp.Tuple(*(unmarked(value) for _, value in pairs))
        changes = {
            names.get(getattr(k, "name", ""), k): v for (k, _), v in zip(pairs, new, strict=True)
        }
        if not all(key.is_Symbol for key in changes) or new.has(*changes) or new.has(sp.I):
            return _guarded(known.expr.subs(list(changes.items()), **options))
        for requirement in known.requirements:
            requirement.check({key.name: value for key, value in changes.items()})
        try:
            known = known.map(lambda form: replaced(form, changes))
        except TypeError:  # SymPy will not compare what has become undefined
            return _guarded(known.expr.subs(changes, **options))
        if (
            known.complete
            and known.complete[0] != known.expr
            and not known.complete[0].has(sp.Piecewise)
        ):
            known = Knowledge(*known.complete, known.requirements)
        return (
            combination(known)
            if known.expr.free_symbols or known.expr.has(sp.Integral)
            else known.expr
        )

    def limit(self, x: sp.Symbol, xlim: ExprLike, dir: str = "+") -> sp.Expr:
        from derive.core.analysis import limit

        return limit(self, x, xlim, direction=dir)

    def series(
        self, x: Any = None, x0: ExprLike = 0, n: Any = 6, dir: str = "+", **_: Any
    ) -> sp.Expr:
        from derive.core.analysis import series

        if x is None and len(self.knowledge.expr.free_symbols) == 1:
            (x,) = self.knowledge.expr.free_symbols
        if x is None or n is None:
            raise InputError("A series needs a symbol and an order. Use sojourn.series.")
        point = as_expr(x0)
        rest = sp.Order(x**-n if point.is_infinite else (x - point) ** n, (x, point))
        return unmarked(series(self, x, point, n, direction=dir)) + rest

    def __neg__(self) -> sp.Expr:
        return arithmetic(operator.mul)(self, -1)

    __add__, __radd__ = arithmetic(operator.add), arithmetic(operator.add, reflected=True)
    __sub__, __rsub__ = arithmetic(operator.sub), arithmetic(operator.sub, reflected=True)
    __mul__, __rmul__ = arithmetic(operator.mul), arithmetic(operator.mul, reflected=True)
    __pow__, __rpow__ = arithmetic(operator.pow), arithmetic(operator.pow, reflected=True)
    __truediv__ = arithmetic(operator.truediv)
    __rtruediv__ = arithmetic(operator.truediv, reflected=True)
