"""Whether F(X, t) is a local martingale: whether its differential has no drift."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from derive.calculus.real_model import RealModel
from derive.errors import ModelError
from derive.expressions import ExprLike, as_expr
from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.kinks import LINE, pieces, switches
from derive.symbolic.special import from_hypergeometric
from derive.symbolic.witness import cancels, witnesses

if TYPE_CHECKING:
    from derive.sde import SDE

POINTS = 5


def is_local_martingale(sde: SDE, function: ExprLike) -> bool:
    """True if the drift of dF vanishes: by algebra, or else to 30 digits at several points."""
    real = RealModel(sde, as_expr(function, "the function"))
    F = from_hypergeometric(real.given[0])
    drift = real.sde.ito(F).drift
    if is_zero(drift):
        return True
    if drift.has(sp.DiracDelta):
        return False
    # Points are drawn only where the model and the function are real.
    whole = sp.Tuple(real.drift, real.noise, F)
    radicands = [p.base for p in whole.atoms(sp.Pow) if not p.exp.is_integer]
    radicands += [log.args[0] for log in whole.atoms(sp.log)]
    free = whole.free_symbols
    domain = [g > 0 for g in radicands if g.free_symbols <= free and not g.has(sp.Integral)]
    try:
        verdicts = [
            cancels(formula, point)
            for formula, where in _smooth_parts(drift, (*real.states, real.time))
            for point in islice(witnesses(free | {*real.states, real.time}, domain + where), POINTS)
        ]
    except Undecided:
        verdicts = []
    if not verdicts:
        raise ModelError(
            f"Cannot decide whether the drift {drift} vanishes. "
            "Give the parameters values with subs."
        )
    return all(verdicts)


def _smooth_parts(
    drift: sp.Expr, variables: tuple[sp.Symbol, ...]
) -> list[tuple[sp.Expr, list[sp.Basic]]]:
    """Each formula of the drift, and where it holds, so that no stretch goes untested."""
    parts: list[tuple[sp.Expr, list[sp.Basic]]] = [(drift, [])]
    for v in variables:
        if switches(drift, v):
            parts = [
                (formula, [*where, span.lower < v, v < span.upper])
                for whole, where in parts
                for span, formula in pieces(whole, v, LINE, Cases())
            ]
    return parts
