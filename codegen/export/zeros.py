"""Sums rewritten so that their true zeros, as at an end, are not lost in rounding."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import sympy as sp

from codegen.export.rounding import is_double

LARGEST_SUM = 60  # operations; larger sums are slow to factor and to search


def factored(e: Any) -> Any:
    """`e` with its polynomials in factors, which keep their digits beside a root."""

    def in_factors(total: sp.Expr) -> sp.Expr:
        is_expanded = not any(term.has(sp.Add) for term in total.args)
        if not (is_expanded and total.is_polynomial()) or total.atoms(sp.Function, sp.Float):
            return total
        product = sp.factor(total)
        return (
            total
            if product.as_independent(*total.free_symbols, as_Add=False)[1].is_Add
            else product
        )

    return _with_sums(e, in_factors)


def with_zeros(e: Any, conditions: Iterable[sp.Basic]) -> Any:
    """`e` with each sum set to 0 where it vanishes at another argument or at a constant.

    As in `lambdify`, the double nearest to a constant of the formula stands for that constant.
    """
    sides = [s for c in conditions for rel in c.atoms(sp.Rel) for s in rel.args if s.is_number]
    numbers = {sign * n for n in e.atoms(sp.Rational, sp.NumberSymbol) for sign in (1, -1)}
    constants = [n for n in sp.ordered({*sides, *numbers}) if n.is_finite and n.is_real]

    def guarded(total: sp.Expr) -> sp.Expr:
        symbols = list(sp.ordered(total.free_symbols))
        places = [(x, c) for x in symbols for c in constants if c != 0]
        if total.is_polynomial() and all(map(is_double, total.atoms(sp.Number, sp.NumberSymbol))):
            places = [(x, c) for x, c in places if not is_double(c)]  # the rest come out exact
        if not all(term.as_coeff_Mul()[1].is_Atom for term in total.args):
            places += combinations(symbols, 2)
        zeros = [sp.Eq(x, c) for x, c in places if _vanishes(total, x, c)]
        return sp.Piecewise((0, sp.Or(*zeros)), (total, True), evaluate=False) if zeros else total

    return _with_sums(e, guarded)


def _vanishes(total: sp.Expr, x: sp.Symbol, place: sp.Expr) -> bool:
    try:
        return bool(total.xreplace({x: place}) == 0)
    except (TypeError, ValueError, ZeroDivisionError):  # it has no value there
        return False


def _with_sums(e: Any, change: Any) -> Any:
    """`e` with `change` applied to the small sums that are outside integrals and functions."""
    if isinstance(e, sp.Piecewise):
        pairs = [(_with_sums(value, change), condition) for value, condition in e.args]
        return e if pairs == list(e.args) else sp.Piecewise(*pairs, evaluate=False)
    if not (e.is_Add or e.is_Mul or e.is_Pow) or not e.free_symbols:
        return e
    is_small = e.is_Add and not e.has(sp.Integral, sp.Lambda) and sp.count_ops(e) <= LARGEST_SUM
    if is_small and (changed := change(e)) != e:
        return changed
    parts = tuple(_with_sums(part, change) for part in e.args)
    return e if parts == e.args else e.func(*parts, evaluate=False)
