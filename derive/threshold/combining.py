"""Builds one formula from several Results, case by case."""

from collections.abc import Callable

import sympy as sp

from derive.stored import former_names
from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.cases import Cases, by_cases, explore, facts_from
from derive.symbolic.kinks import in_case
from derive.symbolic.shortening import shortest
from derive.text.expressions import RealSymbols

MAX_BRANCHES = 24
__getattr__ = former_names(__name__)


def side_by_side(
    formula: Callable[..., sp.Expr], parts: list[sp.Expr], assumed: tuple[sp.Basic, ...]
) -> sp.Expr:
    """The formula of the parts, as one Piecewise with a short form in each branch."""
    real = RealSymbols(*parts, *assumed)

    def in_one_case(cases: Cases) -> sp.Expr:
        value = formula(*(in_case(real.inward(part), None, cases) for part in parts))
        return value if value.has(sp.Integral) else shortest(tidy(value))

    facts = facts_from(map(real.inward, assumed))
    try:
        leaves = explore(in_one_case, facts, MAX_BRANCHES)
    except Undecided:
        return formula(*parts)
    defined = [(decisions, value) for decisions, value in leaves if value is not sp.nan]
    whole = by_cases(defined, complete=len(defined) == len(leaves))
    return real.outward(whole)
