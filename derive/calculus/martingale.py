"""Whether F(X, t) is a local martingale: whether its differential has no drift."""

from __future__ import annotations

import warnings
from contextlib import suppress
from itertools import islice

import sympy as sp

from derive.calculus.edges import sides, without_reflection
from derive.calculus.operators import ito_terms
from derive.calculus.real_model import RealModel
from derive.calculus.seams import has_seam
from derive.core.model import Model
from derive.errors import ModelError, RegimeWarning
from derive.symbolic.algebra import Undecided
from derive.symbolic.cases import Cases
from derive.symbolic.identity import is_zero
from derive.symbolic.kinks import LINE, pieces
from derive.symbolic.landmarks import switches
from derive.symbolic.special import from_hypergeometric
from derive.symbolic.witness import cancels, witnesses
from derive.symbolic.zeros import zeros
from derive.text.expressions import ExprLike, as_expr

POINTS = 5


def is_local_martingale(sde: Model, function: ExprLike) -> bool:
    """True if dF has no drift, and no local time at a kink or at a reflecting point."""
    real = RealModel(sde, as_expr(function, "the function"))
    F = from_hypergeometric(real.given[0])
    # Points are drawn only where the model and the function are real.
    whole = sp.Tuple(real.drift, real.noise, F)
    radicands = [p.base for p in whole.atoms(sp.Pow) if not p.exp.is_integer]
    radicands += [log.args[0] for log in whole.atoms(sp.log)]
    free = whole.free_symbols | {*real.states, real.time}
    domain = [g > 0 for g in radicands if g.free_symbols <= free and not g.has(sp.Integral)]
    if not _vanishes(_within_reach(ito_terms(real.sde, F).drift, real.sde), real, free, domain):
        return False
    if has_seam(real.sde, F):
        return False
    required = sp.And(*(one.condition for one in without_reflection(real.sde, [F])))
    if required not in (sp.true, sp.false):
        warnings.warn(
            f"This is a local martingale only where {real.back(required)}. Elsewhere paths "
            "reflect, which adds a local time. Give the parameters values with subs.",
            RegimeWarning,
            stacklevel=3,
        )
    return bool(required != sp.false)


def _within_reach(drift: sp.Expr, sde: Model) -> sp.Expr:
    """The drift without the delta functions at points that paths never reach."""
    for delta in drift.atoms(sp.DiracDelta):
        for state in (state for state in sde.states if delta.has(state)):
            with suppress(Undecided):
                roots = zeros(delta.args[0], state, -sp.oo, sp.oo)
                if all(e.is_out_of_reach() for root in roots for e in sides(sde, state, root)):
                    drift = drift.xreplace({delta: sp.S.Zero})
    return drift


def _vanishes(
    drift: sp.Expr, real: RealModel, free: set[sp.Symbol], domain: list[sp.Basic]
) -> bool:
    """By algebra, or else to 30 digits at several points."""
    if is_zero(drift):
        return True
    if drift.has(sp.DiracDelta):
        return False
    try:
        verdicts = [
            cancels(formula, point)
            for formula, where in _smooth_parts(drift, (*real.states, real.time))
            for point in islice(witnesses(free, domain + where), POINTS)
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
