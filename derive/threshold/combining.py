"""Builds one formula from several Results, case by case."""

from collections.abc import Callable

import sympy as sp
from mpmath.libmp import prec_to_dps

from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.cases import Cases, by_cases, explore, facts_from
from derive.symbolic.kinks import in_case
from derive.symbolic.substitution import replaced
from derive.text.expressions import real_symbols

MAX_BRANCHES = 24


class InertIntegral(sp.Integral):
    """An integral without parameters, which SymPy evaluates only when asked to.

    SymPy runs a quadrature for a plain one each time it builds an exponential that holds it.
    """

    is_number = False

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return sp.Integral(*self.args).evalf(prec_to_dps(prec) + 1)


def inert(expression: sp.Expr) -> sp.Expr:
    """The expression with each integral that has no parameters made inert."""
    numbers = [node for node in expression.atoms(sp.Integral) if node.is_number]
    return expression.xreplace({node: InertIntegral(*node.args) for node in numbers})


def side_by_side(
    formula: Callable[..., sp.Expr], parts: list[sp.Expr], assumed: tuple[sp.Basic, ...]
) -> sp.Expr:
    """The formula of the parts, as one Piecewise with a short form in each branch."""
    real = real_symbols(*parts, *assumed)

    def in_one_case(cases: Cases) -> sp.Expr:
        value = formula(*(in_case(part.xreplace(real), None, cases) for part in parts))
        return value if value.has(sp.Integral) else tidy(value)

    facts = facts_from(replaced(condition, real) for condition in assumed)
    try:
        leaves = explore(in_one_case, facts, MAX_BRANCHES)
    except Undecided:
        return formula(*parts)
    defined = [(decisions, value) for decisions, value in leaves if value is not sp.nan]
    whole = by_cases(defined, complete=len(defined) == len(leaves))
    return whole.xreplace({twin: symbol for symbol, twin in real.items()})
