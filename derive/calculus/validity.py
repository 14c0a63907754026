"""Where Itô's formula, as written, leaves something out: at seams and at reflecting points."""

import warnings

import sympy as sp

from derive.calculus.edges import without_reflection
from derive.calculus.operators import ito_terms
from derive.calculus.real_model import RealModel
from derive.calculus.seams import has_seam
from derive.core.model import Model
from derive.errors import ModelError, RegimeWarning
from derive.text.expressions import ExprLike, as_expr


def check_ito(sde: Model, function: ExprLike) -> None:
    """Refuse a jump or corner that the formula hides, and warn of local time from reflection."""
    real = RealModel(sde, as_expr(function, "the function"))
    (F,) = real.given
    if F.has(sp.core.function.AppliedUndef) or not F.has(*real.states):
        return
    if has_seam(real.sde, F) and not ito_terms(real.sde, F).drift.has(sp.DiracDelta):
        raise ModelError(
            f"{real.back(F)} has a jump or a corner that its formula does not show, so Itô's "
            "formula would miss it. Write it with Piecewise, abs, min or max."
        )
    try:
        holds = sp.And(*(one.condition for one in without_reflection(real.sde, [F])))
    except ModelError:
        return
    if holds != sp.true:
        word, condition = ("if", ~holds) if isinstance(holds, sp.Not) else ("unless", holds)
        where = "" if holds == sp.false else f" {word} {real.back(condition)},"
        warnings.warn(
            f"Paths reflect at a singular point,{where} and {real.back(F)} gains a local time "
            "there, which this leaves out. It holds until they first arrive. Use a function that "
            "is flatter there, or simulate.",
            RegimeWarning,
            stacklevel=3,
        )
