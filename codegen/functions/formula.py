"""A Result or an expression, compiled for given arguments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions.evaluation import Evaluation, Shared
from codegen.functions.inputs import Inputs
from codegen.graph.nodes import ON_MESH, VALUES_ON_MESH, Compiler, Node, walk
from codegen.numbers.arithmetic import DOUBLES
from codegen.numbers.decimals import decimals
from codegen.special import bounded as special
from derive.core.combination import Combination, knowledge_of
from derive.core.requirement import Requirement
from derive.core.result import Result
from derive.errors import InputError, RegimeWarning, SojournWarning
from derive.text.expressions import ExprLike, as_symbol, check_names, symbols_by_name


class Source(NamedTuple):
    """What is needed of a Result: equal forms of its value, the preferred one first."""

    forms: tuple[sp.Expr, ...]
    requirements: tuple[Requirement, ...]
    symbols: tuple[str, ...]
    is_result: bool = False

    @classmethod
    def of(cls, result: ExprLike) -> Source:
        if not isinstance(result, Result):
            known = knowledge_of(result)
            forms = tuple(dict.fromkeys(known.forms))
            names = tuple(symbols_by_name(*forms, *known.assumptions))
            return cls(forms, known.requirements, names, isinstance(result, Combination))
        symbols, result = tuple(result.symbols), getattr(result, "evaluable", result)
        forms = tuple(dict.fromkeys([result.expr, result.integral]))
        return cls(forms, (*result.requirements, *result.declared_signs), symbols, True)

    def name_of(self, key: Any) -> str:
        """A symbol's name, whether or not the parser could read it."""
        return key if isinstance(key, str) and key in self.symbols else as_symbol(key).name

    def argument_names(self, args: Any) -> tuple[str, ...]:
        if isinstance(args, set | frozenset):
            raise InputError("The arguments are in a set, which has no order. Give a list.")
        if isinstance(args, str) and args not in self.symbols:
            args = args.replace(",", " ").split()
        if isinstance(args, str) or not isinstance(args, Iterable):
            args = [args]
        names = tuple(map(self.name_of, args))
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"The argument {name} is listed twice. List it once.")
        if missing := sorted(set(symbols_by_name(self.forms[0])).difference(names)):
            check_names(names, [*self.symbols], [])
            raise InputError(
                f"The formula depends on {', '.join(missing)}. "
                "Add that to the arguments, or give it a value in the model."
            )
        return names


class Formula:
    def __init__(self, names: Sequence[str], source: Source) -> None:
        self.names, self.source, self.memo = names, source, dict[Any, Any]()
        self.compiler = Compiler(names)
        try:
            self.first = self.compiler.compile(source.forms[0])
            self.requirements = [
                (self.compiler.compile(requirement.condition), requirement)
                for requirement in source.requirements
                if self._is_given(requirement.condition)
            ]
            others = [self.compiler.compile(f) for f in source.forms[1:] if self._is_given(f)]
            self.second = others[0] if others and others[0] is not self.first else None
            if self.second and _is_worse(self.first, self.second):
                self.first, self.second, others = self.second, self.first, [self.first]
            nodes = list(walk(self.first, *others, *(node for node, _ in self.requirements)))
        except RecursionError:
            raise InputError("The formula is nested too deeply. Simplify it.") from None
        self.constants = _constants(nodes)
        self.inverts = any(node.op == "transient" for node in walk(self.first))
        # The arguments that change an integrand, and so need a mesh for each value.
        integrands = (node.data for node in nodes if node.op in ON_MESH)
        slots = {slot for integrand in integrands for slot in integrand.slots}
        self.parameters = sorted(slot for slot in slots if slot < len(names))

    def _is_given(self, expression: sp.Basic) -> bool:
        return all(symbol.name in self.names for symbol in expression.free_symbols)

    @cached_property
    def in_complex_numbers(self) -> Node | None:
        """The first form as SymPy evaluates it, for a real value with complex parts."""
        return None if self.first.integrates else self.compiler.by_sympy(self.source.forms[0])

    def check(self, inputs: Inputs) -> dict[str, SojournWarning]:
        """Refuse arguments for which the formula does not hold; list those that only warn."""
        extra, found = inputs.digits_to_separate(), dict[str, SojournWarning]()
        if not self.requirements:
            return found
        A = decimals(20 + extra, 18) if extra else DOUBLES
        with A.active():
            evaluation = Evaluation(A, inputs.arguments(A), Shared(self.memo))
            for node, requirement in self.requirements:
                holds, doubt = evaluation.value(node)
                if (holds | doubt).all():
                    continue
                place = inputs.describe(int(np.argmin(holds | doubt)), self.names)
                message = requirement.message + (f" (This is so{place}.)" if place else "")
                if not requirement.warns:
                    raise InputError(message)
                found[requirement.message] = RegimeWarning(message)
        return found


def _is_worse(closed: Node, integrals: Node) -> bool:
    """Plain integrals are stabler than what keeps some, and quicker than complex numbers."""
    has_mesh = any(node.op in VALUES_ON_MESH for node in walk(closed))
    if has_mesh and _meshes(integrals) <= _meshes(closed):
        return True
    return any(node.op == "sympy" for node in walk(closed))


def _meshes(root: Node) -> int:
    """How many arguments change an integrand, so that each value needs a mesh of its own."""
    return len(
        {slot for node in walk(root) if node.op in VALUES_ON_MESH for slot in node.data.slots}
    )


def _constants(nodes: list[Node]) -> dict[float, list[sp.Expr]]:
    """The numbers of a formula and their negatives, by the double nearest to each."""
    numbers = {sp.S.Zero, sp.S.One, sp.oo} | {node.data for node in nodes if node.op == "constant"}
    table: dict[float, list[sp.Expr]] = {}
    with DOUBLES.active():
        for number in sp.ordered(numbers | {-number for number in numbers}):
            if not np.isnan(double := float(DOUBLES.constant(number)[0])):
                table.setdefault(double, []).append(number)
    return table


def suits_long_doubles(root: Node) -> bool:
    """Whether NumPy has every function of this graph in long doubles."""
    return not any(
        node.op in ("sympy", "registered", "slope")
        or (node.op == "function" and not special.is_quick_in_long_doubles(node.data[0]))
        for node in walk(root)
    )
