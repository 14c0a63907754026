"""Splits SymPy expressions into a shape, which is compiled, and numbers, given at run time.

Every part that is free of the variables becomes a run-time number, so -x and -theta*x/2 share a
kernel. A part with no vector code becomes a table. No name of the user's reaches the kernel.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, TypeAlias

import sympy as sp

from codegen.kernel import elementary
from codegen.kernel.lanes import Lanes
from codegen.kernel.program import Program
from codegen.kernel.tables import look_up
from derive.errors import ModelError

# An operation's name, then its operands: shapes, or the integers that some operations take.
Shape: TypeAlias = tuple[Any, ...]

_MAX_UNROLLED_POWER = 64


def _from_c(name: str) -> Callable[[Lanes], Lanes]:
    return lambda x: x.each(name)


def _folded(operation: Callable[[Lanes, Lanes], Lanes]) -> Callable[..., Lanes]:
    return lambda *operands: reduce(operation, operands)


# By the name of SymPy's class.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "Pow": elementary.power,
    "Abs": abs,
    "exp": elementary.exp,
    "log": elementary.log,
    "sin": lambda x: elementary.sin_cos(x)[0],
    "cos": lambda x: elementary.sin_cos(x)[1],
    "tan": lambda x: operator.truediv(*elementary.sin_cos(x)),
    "sinh": elementary.sinh,
    "cosh": elementary.cosh,
    "tanh": elementary.tanh,
    **{name: _from_c(name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "floor": lambda x: x.intrinsic("floor"),
    "ceiling": lambda x: x.intrinsic("ceil"),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, x)),
    "Heaviside": lambda x, at_zero: (x > 0.0).select(1.0, (x < 0.0).select(0.0, at_zero)),
    "Min": _folded(Lanes.at_most),
    "Max": _folded(Lanes.at_least),
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": Lanes.equals,
    "Unequality": lambda x, y: ~x.equals(y),
    "And": _folded(operator.and_),
    "Or": _folded(operator.or_),
    "Not": operator.invert,
}
_REWRITES: dict[Any, Callable[..., sp.Basic]] = {
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.Mod: lambda x, y: x - y * sp.floor(x / y),
    sp.frac: lambda x: x - sp.floor(x),
    sp.ITE: lambda test, yes, no: (test & yes) | (~test & no),
}
_STRUCTURE = (sp.Piecewise, sp.functions.elementary.piecewise.ExprCondPair)


def rewritten(expression: sp.Basic) -> sp.Basic:
    """The same expression in the functions that have vector code, where it can be."""
    return expression.replace(lambda e: e.func in _REWRITES, lambda e: _REWRITES[e.func](*e.args))


def _has_code(node: sp.Basic) -> bool:
    name = type(node).__name__
    known = name in _OPERATIONS and type(node) is getattr(sp, name)
    return known or node.is_Atom or isinstance(node, _STRUCTURE)


def is_elementary(expression: sp.Basic, variables: Sequence[sp.Symbol]) -> bool:
    """Whether an expression needs no table."""
    if expression.free_symbols.isdisjoint(variables):
        return True
    return _has_code(expression) and all(is_elementary(part, variables) for part in expression.args)


class Formulas:
    """Gives expressions their shapes, and collects what those leave to run time."""

    def __init__(self, variables: Sequence[sp.Symbol]) -> None:
        self.variables = tuple(variables)
        self.numbers: list[sp.Basic] = []
        self.tables: list[tuple[sp.Expr, sp.Symbol]] = []  # a function, and its one variable
        self._seen: dict[sp.Basic, Shape] = {}

    def shape(self, expression: sp.Basic) -> Shape:
        """The shape of an expression in the variables."""
        return self._term(rewritten(expression))

    def _number(self, value: sp.Basic) -> Shape:
        self.numbers.append(value)
        return ("number", len(self.numbers) - 1)

    def _is_constant(self, node: sp.Basic) -> bool:
        return node.free_symbols.isdisjoint(self.variables)

    def _term(self, node: Any) -> Shape:
        """With a coefficient even where that is 1, so that more models share the shape."""
        if self._is_constant(node) or node.is_Add or node.is_Mul:
            return self._shape(node)
        return ("Mul", self._number(sp.S.One), self._shape(node))

    def _shape(self, node: Any) -> Shape:
        if self._is_constant(node):
            if isinstance(node, sp.Expr):
                return self._number(node)
            return ("is true", self._number(sp.Piecewise((1, node), (0, True))))
        if node not in self._seen:
            self._seen[node] = self._varying(node)
        return self._seen[node]

    def _varying(self, node: Any) -> Shape:
        if node in self.variables:
            return ("variable", self.variables.index(node))
        used = node.free_symbols.intersection(self.variables)
        whole = isinstance(node, sp.Expr) and not isinstance(node, sp.Piecewise)
        if len(used) == 1 and whole and not is_elementary(node, self.variables):
            # Tabulated whole: a ratio of special functions is tamer than its parts.
            (variable,) = used
            return self._table(node, variable, self._shape(variable))
        if not _has_code(node):
            return self._special(node)
        if node.is_Add or node.is_Mul:
            constant = node.func(*filter(self._is_constant, node.args))
            parts = [part for part in node.args if not self._is_constant(part)]
            parts.sort(key=lambda part: sp.default_sort_key(self._without_coefficient(part)))
            first = [] if node.is_Add and constant == 0 else [self._number(constant)]
            rest = map(self._term if node.is_Add else self._shape, parts)
            shape: Shape = (type(node).__name__, *first, *rest)
            # What is switched off counts for nothing, though it overflow, as exp(t0 - t) may.
            for gate in (p for p in parts if node.is_Mul and isinstance(p, sp.Heaviside)):
                zero = self._number(sp.S.Zero)
                shape = ("select", ("StrictLessThan", self._shape(gate.args[0]), zero), zero, shape)
            return shape
        if node.is_Pow and (2 * node.exp).is_Integer and abs(node.exp) <= _MAX_UNROLLED_POWER:
            base = self._shape(node.base)
            return ("power", base if node.exp.is_Integer else ("sqrt", base), int(node.exp.p))
        if isinstance(node, sp.Piecewise):
            shape = ("undefined",)
            for value, condition in reversed(node.args):
                piece = self._shape(value)
                always = condition == sp.true
                shape = piece if always else ("select", self._shape(condition), piece, shape)
            return shape
        return (type(node).__name__, *map(self._shape, node.args))

    def _without_coefficient(self, node: sp.Expr) -> sp.Expr:
        return sp.Mul(*(part for part in sp.Mul.make_args(node) if not self._is_constant(part)))

    def _special(self, node: Any) -> Shape:
        """A special function of several variables, which can be tabulated in its argument."""
        varying = [part for part in node.args if not self._is_constant(part)]
        if len(varying) != 1 or not isinstance(node, sp.Function):
            raise ModelError(
                f"Cannot simulate with {node}, which has no compiled form and depends on several "
                "variables. Write it in elementary functions, or in functions of one argument."
            )
        argument = sp.Dummy("u")
        function = node.func(*(argument if part == varying[0] else part for part in node.args))
        return self._table(function, argument, self._shape(varying[0]))

    def _table(self, function: sp.Expr, variable: sp.Symbol, argument: Shape) -> Shape:
        self.tables.append((function, variable))
        return ("table", argument, len(self.tables) - 1)


def uses(shape: Shape, variables: Sequence[int]) -> bool:
    """Whether a shape depends on any of the variables with these indices."""
    if shape[0] == "variable":
        return shape[1] in variables
    return any(uses(part, variables) for part in shape[1:] if isinstance(part, tuple))


def _whole_power(base: Any, exponent: int) -> Any:
    if exponent < 0:
        return 1.0 / _whole_power(base, -exponent)
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def on_lanes(shape: Shape, program: Program, variables: Sequence[Lanes]) -> Lanes:
    """Trace a shape. Its numbers are the inputs `number.0`, `number.1` and so on."""
    operations: dict[str, Callable[..., Any]] = _OPERATIONS | {
        "variable": variables.__getitem__,
        "number": lambda index: program.number(f"number.{index}"),
        "undefined": lambda: program.constant(math.nan),
        "is true": lambda flag: flag > 0.0,
        "select": Lanes.select,
        "sqrt": Lanes.sqrt,
        "power": _whole_power,
        "table": lambda argument, index: look_up(program, f"table.{index}", argument),
    }

    @cache
    def value(node: Shape) -> Lanes:
        name, *operands = node
        return operations[name](*(value(o) if isinstance(o, tuple) else o for o in operands))

    return value(shape)
