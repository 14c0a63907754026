"""Feller's class of a point of a model, in each case of its parameters."""

from __future__ import annotations

import contextlib

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.core.boundary import read_side
from derive.core.model import Model
from derive.diffusion.model import Setting
from derive.diffusion.solving import in_every_case
from derive.errors import InputError, ModelError
from derive.symbolic.cases import Decisions, condition_of, solve_for_one
from derive.symbolic.landmarks import singular_parts, vanishing_factors
from derive.symbolic.substitution import at
from derive.text.display import Summary
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    named_values,
    substitute,
    symbols_by_name,
)

_JUST_ABOVE = sp.Rational(1, 10**12)  # where to ask whether the model goes on past the point


class Classification(Summary, dict[str, sp.Basic]):
    """Feller's classes of an end, each with the condition on parameters under which it holds."""

    def subs(self, values: Values) -> str:
        """The class for these values of the parameters."""
        names = symbols_by_name(*self.values())
        given = named_values(values, known=[*names, *map(str, values)], required=names)
        for kind, condition in self.items():
            # SymPy would take every integral to be finite.
            if not condition.has(sp.Integral) and substitute(condition, given) is sp.true:
                return kind
        raise InputError(
            "These values do not settle the class. Give each parameter a number, "
            "in the model if a condition holds an integral."
        )

    def _title(self) -> str:
        return "Class of the end"

    def _rows(self) -> list[tuple[str, sp.Basic]]:
        return list(self.items())


def boundary(sde: Model, point: ExprLike, side: str | None) -> str | Classification:
    """Feller's class, from whether the scale and speed integrals converge at the point."""
    point = as_expr(point, "the end")
    index = _usual_side(sde, point) if side is None or point.is_infinite else read_side(side)
    classes = _classes(sde, point, index)
    if len(classes) == 1:
        return next(iter(classes))
    if not (
        sde.parameters or point.free_symbols or sp.Tuple(sde.drift, sde.noise).has(AppliedUndef)
    ):
        raise ModelError(
            f"The class of {point} cannot be decided: the rules for limits do not cover the model "
            "there. Give its leading terms at that end instead."
        )
    return Classification(classes)


def _usual_side(sde: Model, point: sp.Expr) -> int:
    if point.is_infinite:
        return int(bool(point > 0))
    usual = Setting(sde, others=(point,), local=True)
    inner, domain = usual.inward(point), usual.domain
    is_top = inner in domain.singular_points and not inner.is_number and inner != domain.lower
    is_top = is_top or inner == domain.upper
    return int(is_top or (inner.is_number and not domain.is_valid_at(inner + _JUST_ABOVE)))


def _classes(sde: Model, point: sp.Expr, index: int) -> dict[str, sp.Basic]:
    setting = Setting(sde, (None, point) if index else (point, None), local=True)
    outcomes, _ = in_every_case(setting, lambda d: d.approach(d.ends[index]).kind().value)
    cases: dict[str, list[Decisions]] = {}
    for decisions, kind in outcomes:
        cases.setdefault(kind, []).append(decisions)
    given = setting.domain.given
    classes = {kind: setting.outward(condition_of(found, given)) for kind, found in cases.items()}
    if point.is_infinite or not point.is_number:
        return classes
    # The point may be singular for special values of the parameters alone.
    parts = [sde.noise, *singular_parts(sp.Tuple(sde.drift, sde.noise), sde.state)]
    for part in (p for whole in parts for p in vanishing_factors(whole) if p.has(sde.state)):
        for symbol, value in solve_for_one(at(part, sde.state, point), {}).items():
            with contextlib.suppress(ModelError, InputError):
                special = _classes(sde.subs({symbol: value}), point, index)
                if special.keys() != classes.keys():
                    usual = {k: c & sp.Ne(symbol, value) for k, c in classes.items()}
                    own = {k: c & sp.Eq(symbol, value) for k, c in special.items()}
                    classes = {k: usual.get(k, False) | own.get(k, sp.false) for k in usual | own}
    return classes
