"""A SymPy expression as a graph of operations in which equal parts are one node.

Every integrand is written in the one node `variable`, so a sub-integral that recurs under
different bound names is computed once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from codegen.graph import rewrites
from codegen.graph.registry import evaluators
from codegen.numbers.scaled import LARGEST_PLAIN_POWER
from derive.errors import InputError
from derive.symbolic.fundamental import Eigenfunction, FundamentalSolution, OnInterval
from derive.symbolic.transient import Transient

MAX_NESTING = 40  # integrals within integrals
# Operations that need a mesh. Their `data` is a node in a variable of its own.
VALUES_ON_MESH = ("integral", "solution", "solution_slope")
ON_MESH = (*VALUES_ON_MESH, "oscillates", "eigenvalue", "transient")
_ARITHMETIC = (sp.Number, sp.NumberSymbol, sp.Add, sp.Mul, sp.Pow, type(sp.zoo))


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """One operation. An "integral" has the limits as `args` and the integrand as `data`."""

    op: str
    args: tuple[Node, ...]
    data: Any
    varies: bool  # with the variable of the enclosing integral
    slots: frozenset[int]  # the arguments that it depends on
    integrates: bool

    @property
    def is_leaf(self) -> bool:
        return self.op in ("constant", "argument")

    @property
    def is_cumulative(self) -> bool:
        """Whether this integral runs between a fixed point and the enclosing variable."""
        if self.op != "integral":
            return False
        lower, upper = self.args
        return lower.varies != upper.varies and "variable" in (lower.op, upper.op)


def walk(*roots: Node, into_integrals: bool = True) -> Iterator[Node]:
    """Each node once, after the nodes that it needs."""
    seen: set[Node] = set()

    def visit(node: Node) -> Iterator[Node]:
        if node in seen:
            return
        seen.add(node)
        for arg in node.args:
            yield from visit(arg)
        if into_integrals and node.op in (*ON_MESH, "bind", "series"):
            yield from visit(node.data if node.op in ON_MESH else node.data[1])
        yield node

    for root in roots:
        yield from visit(root)


def _is_arithmetic(e: sp.Basic) -> bool:
    parts = sp.preorder_traversal(e)
    return all(isinstance(part, _ARITHMETIC) and not _is_vast(part) for part in parts)


def _is_vast(e: sp.Basic) -> bool:
    """Whether it is a rational number outside the range of doubles."""
    return bool(e.is_Rational and e.p and abs(e.p.bit_length() - e.q.bit_length()) > 900)


def _is_complex(e: sp.Basic) -> bool:
    return (
        isinstance(e, sp.Expr) and e.has(sp.I) and not e.has(sp.Integral, sp.Piecewise, OnInterval)
    )


class Scope(NamedTuple):
    variable: sp.Symbol | None = None
    outer: tuple[sp.Symbol, ...] = ()  # outer variables that this integrand takes as parameters
    depth: int = 0


class Compiler:
    """Builds nodes for expressions in the arguments `names`.

    `substitute` may give an equal expression to compile in place of a function.
    """

    def __init__(
        self, names: Sequence[str], substitute: Callable[[Any], Any] = lambda e: None
    ) -> None:
        self._substitute = substitute
        self._slots = {name: slot for slot, name in enumerate(names)}
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._compiled: dict[tuple[sp.Basic, Scope], Node] = {}

    def compile(self, expression: sp.Basic, scope: Scope = Scope()) -> Node:  # noqa: B008
        key = (expression, scope)
        if key not in self._compiled:
            self._compiled[key] = self._translate(expression, scope)
        return self._compiled[key]

    def _node(self, op: str, args: Sequence[Node] = (), data: Any = None) -> Node:
        key = (op, tuple(args), data)
        if key not in self._nodes:
            slots = frozenset().union(*(arg.slots for arg in args))
            if op == "argument":
                slots = frozenset([data])
            elif op in ON_MESH:
                slots |= data.slots
            elif op in ("bind", "series"):
                slots = data[1].slots - {data[0]}
            varies = op == "variable" or any(arg.varies for arg in args)
            integrates = op in (*VALUES_ON_MESH, "eigenvalue", "transient", "bind") or any(
                arg.integrates for arg in args
            )
            self._nodes[key] = Node(op, tuple(args), data, varies, slots, integrates)
        return self._nodes[key]

    def _translate(self, e: Any, scope: Scope) -> Node:
        def nodes(*parts: sp.Basic) -> list[Node]:
            return [self.compile(part, scope) for part in parts]

        if e.is_Symbol:
            return self._symbol(e, scope)
        if _is_vast(e):
            return self._node("vast", data=e)
        if _is_arithmetic(e):
            return self._node("constant", data=e)
        if _is_complex(e):
            return self.by_sympy(e, scope)
        if (simpler := rewrites.simpler(e)) is not None:
            return self.compile(simpler, scope)
        if isinstance(e, sp.Integral):
            return self._integral(e, scope)
        if isinstance(e, Eigenfunction):
            return self.compile(e.glued(), scope)
        if isinstance(e, sp.Sum) and rewrites.is_gaussian_series(e):
            return self._series(e, scope)
        if isinstance(e, OnInterval):
            return self._on_interval(e, scope)
        if (e.is_Add or e.is_Mul) and (node := self._polynomial(e, scope)):
            return node
        if e.is_Add or e.is_Mul:
            # Fixed parts first, so that they are combined as scalars.
            numbers = [arg for arg in e.args if _is_arithmetic(arg)]
            others = [arg for arg in e.args if arg not in numbers]
            merged = [e.func(*numbers)] if numbers else []
            parts = sorted(
                nodes(*merged, *others), key=lambda part: (part.varies, bool(part.slots))
            )
            return self._node("add" if e.is_Add else "multiply", parts)
        if scope.variable and (factored := rewrites.factored(e, scope.variable)) is not None:
            return self.compile(factored, scope)
        if e.is_Pow and e.exp.is_Integer and 0 < abs(e.exp) <= LARGEST_PLAIN_POWER:
            return self._node("whole_power", nodes(e.base), int(e.exp))
        if e.is_Pow:
            return self._node("power", nodes(*e.args))
        if isinstance(e, sp.exp | sp.log | sp.Abs | sp.sign):
            return self._node(type(e).__name__.lower(), nodes(*e.args))
        if isinstance(e, sp.Piecewise):
            return self._node("piecewise", nodes(*(part for pair in e.args for part in pair)))
        if isinstance(e, sp.floor):  # it jumps where the second argument changes sign
            return self._node("floor", nodes(e.args[0], sp.sin(sp.pi * e.args[0])))
        if isinstance(e, sp.logic.boolalg.Boolean):
            return self._condition(e, scope)
        return self._function(e, scope)

    def _symbol(self, symbol: sp.Symbol, scope: Scope) -> Node:
        if symbol == scope.variable:
            return self._node("variable")
        if symbol in scope.outer:
            level = max(i for i, outer in enumerate(scope.outer) if outer == symbol)
            return self._node("argument", data=len(self._slots) + level)
        return self._node("argument", data=self._slots[symbol.name])

    def _polynomial(self, e: sp.Expr, scope: Scope) -> Node | None:
        """One node for a polynomial in the variable. A line keeps the distance to its root."""
        coefficients = rewrites.coefficients(e, scope.variable) if scope.variable else None
        if coefficients is None:
            return None
        op = "line" if len(coefficients) == 2 and coefficients[0] != 0 else "polynomial"
        if op == "line":
            coefficients.append(-coefficients[0] / coefficients[1])
        parts = [self.compile(coefficient, scope) for coefficient in coefficients]
        return self._node(op, [self._node("variable"), *parts])

    def _condition(self, e: Any, scope: Scope) -> Node:
        if e in (sp.true, sp.false):
            return self._node("truth", data=bool(e))
        if isinstance(e, sp.Rel):
            sides = [self.compile(side, scope) for side in e.args]
            if any(side.varies for side in sides) and not any(s.is_infinite for s in e.args):
                sides = [self.compile(e.lhs - e.rhs, scope), self.compile(sp.S.Zero)]
            return self._node("compare", sides, e.rel_op)
        if isinstance(e, sp.And | sp.Or | sp.Not):
            parts = [self.compile(part, scope) for part in e.args]
            return self._node(type(e).__name__.lower(), parts)
        raise InputError(f"Cannot evaluate the condition {e}. Write it with <, <=, Eq, & and |.")

    def _integral(self, e: sp.Integral, scope: Scope) -> Node:
        *inner, limits = e.limits
        if len(limits) != 3:
            raise InputError(f"An integral over {limits[0]} lacks a limit. Give it both limits.")
        if scope.depth >= MAX_NESTING:
            raise InputError(f"Integrals are nested over {MAX_NESTING} deep. Simplify the formula.")
        z, lower, upper = limits
        integrand = sp.Integral(e.function, *inner) if inner else e.function
        if (sifted := rewrites.sifted(integrand, z, lower, upper)) is not None:
            return self.compile(sifted, scope)
        y, factor = scope.variable, sp.S.One
        if y is not None and y != z and y in integrand.free_symbols:
            factor, integrand = rewrites.separated(integrand, z)
            if y in integrand.free_symbols:
                return self._bound(e, scope)
        body = self.compile(integrand, Scope(z, scope.outer, scope.depth + 1))
        node = self._node("integral", [self.compile(end, scope) for end in (lower, upper)], body)
        return node if factor == 1 else self._node("multiply", [self.compile(factor, scope), node])

    def _on_interval(self, e: OnInterval, scope: Scope) -> Node:
        """Its `data` is the equation u'' + pull u' = sink u, and the way of travel."""
        (y,), (drift, variance, rate) = e.equation.variables, e.equation.expr
        own, other = e.sides
        inner = Scope(y, scope.outer, scope.depth + 1)
        ratios = [self.compile(2 * part / variance, inner) for part in (drift, rate, sp.S.One)]
        way = (int(own.inward), bool(own.is_open), bool(other.is_open))
        parts = [own.point, other.point, own.value, own.slope]
        if isinstance(e, FundamentalSolution):
            op = ("solution", "solution_slope")[e.order]
        else:
            op, parts = type(e).__name__.lower(), [*parts, other.value, other.slope]
        points, asked = (
            (e.args[3:-1], (e.question,)) if isinstance(e, Transient) else (e.args[3:], ())
        )
        arguments = [self.compile(part, scope) for part in (*parts, *points)]
        return self._node(op, arguments, self._node("equation", ratios, (*way, *asked)))

    def _series(self, e: sp.Sum, scope: Scope) -> Node:
        """Its `data` is the slot of the index, and the term."""
        index, outer = e.limits[0][0], scope.outer
        if scope.variable in e.free_symbols:
            return self._bound(e, scope)
        body = self.compile(e.function, Scope(None, (*outer, index), scope.depth))
        return self._node("series", data=(len(self._slots) + len(outer), body))

    def _bound(self, e: sp.Expr, scope: Scope) -> Node:
        """One evaluation for each value of the enclosing variable."""
        held = self.compile(e, Scope(None, (*scope.outer, scope.variable), scope.depth))
        return self._node(
            "bind", [self._node("variable")], (len(self._slots) + len(scope.outer), held)
        )

    def _function(self, e: Any, scope: Scope) -> Node:
        if isinstance(e, AppliedUndef) or (isinstance(e, sp.Derivative) and e.has(AppliedUndef)):
            raise InputError(f"{e} is an unspecified function. Substitute a formula for it.")
        if evaluators(type(e)):
            fixed = tuple(a for a in e.args if isinstance(a, sp.Lambda | sp.Tuple | Str))
            symbols = tuple(sp.ordered(sp.Tuple(*fixed).free_symbols))
            parts = [self.compile(part, scope) for part in (*symbols, *e.args[len(fixed) :])]
            return self._node("registered", parts, (type(e), fixed, symbols))
        if (equal := self._substitute(e)) is not None:
            return self.compile(equal, scope)
        if isinstance(e, sp.hyper):
            parts = [self.compile(part, scope) for part in (*e.ap, *e.bq, e.argument)]
            return self._node("function", parts, ("hyper", len(e.ap)))
        if (name := rewrites.mpmath_name(e)) is not None:
            return self._node("function", [self.compile(part, scope) for part in e.args], (name,))
        if isinstance(e, sp.Derivative) and (node := self._slope(e, scope)):
            return node
        if e.has(sp.Derivative) and isinstance(e, sp.Derivative | sp.Subs):
            raise InputError(f"Cannot evaluate the derivative in {e}. Take differences instead.")
        if not isinstance(e, sp.Expr):
            raise InputError(f"Cannot evaluate {type(e).__name__} here. Give an explicit formula.")
        return self.by_sympy(e, scope)

    def _slope(self, e: sp.Derivative, scope: Scope) -> Node | None:
        """Differences in the arguments, for a function whose derivative SymPy does not know."""
        node = self.compile(e.expr, scope)
        for variable in e.variables:
            by = self.compile(variable, scope)
            if by.op != "argument" or node.varies:
                return None
            node = self._node("slope", [node, by])
        return node

    def by_sympy(self, e: sp.Expr, scope: Scope = Scope()) -> Node:  # noqa: B008
        """A node that SymPy evaluates point by point, in complex numbers if it must."""
        symbols = tuple(sp.ordered(e.free_symbols))
        return self._node(
            "sympy", [self.compile(symbol, scope) for symbol in symbols], (e, symbols)
        )
