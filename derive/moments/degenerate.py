"""Extends a formula to the values of parameters at which it divides by zero."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from derive.core.requirement import Requirement
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, size
from derive.symbolic.cases import Cases, by_cases, condition_of, explore
from derive.symbolic.signs import NONZERO

MAX_SIZE = 1000  # of formulas that are derived again; longer ones would take too long
_MESSAGE = (
    "The formula divides by zero at these values. Put them into the model with subs, "
    "and derive it again."
)


class Solved(NamedTuple):
    """Formulas that cover every case but those that the requirements refuse."""

    formulas: list[sp.Expr]
    requirements: tuple[Requirement, ...]


def in_every_case(
    solve: Callable[[Cases], list[sp.Expr]], model: sp.Basic, *variables: sp.Symbol
) -> Solved:
    """Solve for generic parameters, then again wherever a denominator of the answer vanishes.

    Denominators of the model itself, and those that hold one of `variables`, are left alone.
    """
    own = _divisors([model], variables)

    generic = solve(Cases())

    def branch(cases: Cases) -> list[sp.Expr] | None:
        formulas = solve(cases) if cases.decisions else generic
        divisors = [d for d in _divisors(formulas, variables) if d not in own]
        try:
            return None if any(map(cases.is_zero, divisors)) else formulas
        except Undecided:
            return None

    is_short = size(generic[0]) <= MAX_SIZE
    leaves = explore(branch, tuple((divisor, NONZERO) for divisor in own)) if is_short else []
    if not leaves or not isinstance(leaves[0].outcome, list):
        holds = sp.And(*(sp.Ne(divisor, 0) for divisor in _divisors(generic, variables)))
        return Solved(generic, (Requirement(holds, _MESSAGE),))
    found = [(case, outcome) for case, outcome in leaves if isinstance(outcome, list)]
    missed = [
        case for case, outcome in leaves if outcome is None or isinstance(outcome, ModelError)
    ]
    return Solved(
        [by_cases([(case, one[i]) for case, one in found]) for i in range(len(found[0][1]))],
        (Requirement(sp.Not(condition_of(missed)), _MESSAGE),) if missed else (),
    )


def _divisors(formulas: list[sp.Basic], variables: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    free = set().union(*(formula.free_symbols for formula in formulas)) - set(variables)
    bases = {
        factor.as_base_exp()[0]
        for formula in formulas
        for power in formula.atoms(sp.Pow)
        if power.exp.is_negative
        for factor in sp.Mul.make_args(power.base)
    }
    chosen = [base for base in bases if base.free_symbols and base.free_symbols <= free]
    return sorted(chosen, key=sp.default_sort_key)
