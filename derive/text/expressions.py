"""Turns whatever a user passes into exact SymPy, and matches symbols by name.

Expressions that users see carry plain symbols, or the user's own, so that `sympy.Symbol("b")`
finds b in them. Calculus needs real symbols: `RealSymbols` translates there and back.
"""

import difflib
import numbers
import operator
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, TypeAlias

import sympy as sp

from derive.errors import InputError
from derive.symbolic.substitution import replaced
from derive.text.parser import parse

# Text, a Python, NumPy or mpmath number, a SymPy object or a Result.
ExprLike: TypeAlias = Any
Values: TypeAlias = Mapping[Any, ExprLike]

x = sp.Symbol("x")
t = sp.Symbol("t")


class Marked:
    """Mixed into SymPy's `plain_class`, for a node that is more than it shows. It equals the plain
    node, but hashes apart, so that SymPy's caches do not take one for the other."""

    __slots__ = ()
    plain_class: ClassVar[Any]
    args: tuple[sp.Basic, ...]

    def plain(self) -> sp.Basic:
        return self.plain_class(*map(unmarked, self.args))

    def __eq__(self, other: object) -> bool:
        other = other._sympy_() if hasattr(other, "_sympy_") else other
        return bool(self.plain() == (unmarked(other) if isinstance(other, sp.Basic) else other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((type(self), self.args))


def unmarked(node: sp.Basic) -> Any:
    """The expression in SymPy's own classes."""
    if isinstance(node, Marked):
        return node.plain()
    args = [unmarked(argument) for argument in node.args]
    return node if all(map(operator.is_, args, node.args)) else node.func(*args)


def as_expr(value: ExprLike, what: str = "the expression") -> sp.Expr:
    """`value` as an exact SymPy expression; `what` names it in an error."""
    if isinstance(value, str):
        return parse(value)
    if hasattr(value, "_mpf_") and not isinstance(value, sp.Basic):
        value = sp.Float(value, precision=max(value._mpf_[3], 53))
    elif hasattr(value, "_sympy_"):
        value = value._sympy_()
    elif getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value[()]  # a NumPy scalar, or an array of no dimension
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        value = unmarked(value)
        if value.has(sp.nan, sp.zoo):
            raise InputError(f"{what.capitalize()} is undefined: {value}. Check its divisions.")
        return value.xreplace({number: _exact(number) for number in value.atoms(sp.Float)})
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return parse(str(value))
    raise InputError(
        f"Cannot use a {type(value).__name__} as {what}. Give text, a number or a SymPy expression."
    )


def _exact(number: sp.Float) -> sp.Rational:
    """The fraction that a decimal spells."""
    is_double = number._prec <= 53 and 1e-300 < abs(number) < 1e300
    return sp.Rational(Fraction(repr(float(number)) if is_double else str(number)))


def as_symbol(value: ExprLike, what: str = "a variable") -> sp.Symbol:
    """`value` as one symbol."""
    symbol = as_expr(value, what)
    if symbol in (sp.E, sp.pi):
        name = "e is Euler's number" if symbol == sp.E else "pi is 3.14159..."
        raise InputError(f"Cannot use a constant as {what}: {name}. Choose another name.")
    if not isinstance(symbol, sp.Symbol):
        raise InputError(f"Cannot use {symbol} as {what}. Give a single name, such as 'x'.")
    return symbol


def symbols_by_name(*expressions: sp.Basic) -> dict[str, sp.Symbol]:
    """One symbol for each free name: the first that carries assumptions, else the plain one."""
    chosen: dict[str, sp.Symbol] = {}
    for expression in expressions:
        for symbol in sorted(expression.free_symbols, key=sp.default_sort_key):
            if symbol.name not in chosen or chosen[symbol.name] == sp.Symbol(symbol.name):
                chosen[symbol.name] = symbol
    return dict(sorted(chosen.items()))


def substitute(expression: sp.Basic, by_name: Mapping[str, sp.Basic]) -> Any:
    """Replace free symbols by name, all at once."""
    changes = {
        symbol: by_name[symbol.name]
        for symbol in expression.free_symbols
        if by_name.get(symbol.name, symbol) != symbol
    }
    binders = expression.atoms(sp.Integral, sp.Sum, sp.Product, sp.Derivative, sp.Subs, sp.Limit)
    bound = {s for binder in binders for s in _bound_by(binder)}
    if bound.isdisjoint(changes):
        return expression.xreplace(changes)
    return expression.subs(changes, simultaneous=True)


def _bound_by(binder: sp.Basic) -> Iterable[sp.Basic]:
    return binder.args[1:2] if isinstance(binder, sp.Limit) else binder.variables


def unify(*expressions: sp.Basic) -> tuple[Any, ...]:
    """The same expressions, with symbols of one name made one symbol."""
    chosen = symbols_by_name(*expressions)
    return tuple(substitute(expression, chosen) for expression in expressions)


class RealSymbols:
    """The way from the symbols of some expressions to real twins of them, and back.

    Symbols of one name are one symbol: the first that carries assumptions, else the plain one.
    """

    def __init__(self, *expressions: sp.Basic) -> None:
        self.by_name = symbols_by_name(*expressions)
        self._inward: dict[sp.Basic, sp.Basic] = {}
        self._outward: dict[sp.Basic, sp.Basic] = {}
        for symbol in set().union(*(expression.free_symbols for expression in expressions)):
            chosen = symbol if symbol.is_Dummy else self.by_name[symbol.name]
            twin = type(chosen)(chosen.name, real=True) if chosen.is_real is None else chosen
            if twin != symbol:
                self._inward[symbol] = twin
            if twin != chosen:
                self._outward[twin] = chosen

    def inward(self, expression: sp.Basic) -> Any:
        """The expression in real symbols."""
        return replaced(expression, self._inward)

    def outward(self, expression: sp.Basic) -> Any:
        """The expression in the user's symbols."""
        return replaced(expression, self._outward)


def derivative(expression: sp.Expr, *variables: sp.Basic, **options: Any) -> sp.Expr:
    """Differentiate with every symbol real, so that |x| gives sign(x)."""
    real = RealSymbols(expression, *variables)
    return real.outward(real.inward(expression).diff(*map(real.inward, variables), **options))


def named_values(
    values: Values | None, known: Iterable[str], required: Iterable[str] = ()
) -> dict[str, sp.Expr]:
    """`values` as exact expressions by name. Refuses unknown names and missing required ones."""
    if not isinstance(values, Mapping | None):
        raise InputError("Values go in a dict by name. Write, for example, {'x': 0, 'mu': 1}.")
    given = {
        name: as_expr(value, f"the value of {name}")
        for key, value in (values or {}).items()
        for name in [as_symbol(key, "the name of a value").name]
    }
    check_names(given, known, required)
    return given


def check_names(given: Iterable[str], known: Iterable[str], required: Iterable[str]) -> None:
    """Refuse a name that is misspelt, and a required one that is missing."""
    given, known = set(given), sorted(known)
    missing = sorted(set(required) - given)
    for name in sorted(given.difference(known)):
        similar = difflib.get_close_matches(name, known, n=1) or missing
        hint = f"Did you mean {similar[0]}?" if similar else "Remove it."
        raise InputError(
            f"There is no parameter {name}; the names are: {', '.join(known) or 'none'}. {hint}"
        )
    if missing:
        raise InputError(
            f"No value is given for {', '.join(missing)}. "
            f"Give every parameter a value, such as {missing[0]}=1."
        )


def as_float(value: ExprLike, what: str, values: Mapping[str, sp.Expr] | None = None) -> float:
    """`value` as a real double, infinite or not, after putting in `values` by name."""
    number = substitute(as_expr(value, what), values or {})
    if not (number.is_number and number.is_extended_real):
        raise InputError(
            f"{what.capitalize()} must be a real number, not {number}. Give it a value."
        )
    return float(number)


def as_order(value: ExprLike, highest: int, remedy: str) -> int:
    """`value` as the order of a moment."""
    order = as_expr(value, "the order")
    if not (order.is_Integer and 1 <= order <= highest):
        raise InputError(
            f"The order must be a whole number from 1 to {highest}, not {order}. {remedy}"
        )
    return int(order)
