"""Kinks and jumps that a formula does not show, as in atan(tan(x)), found by its values."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice

import sympy as sp

from derive.calculus.operators import ito_terms
from derive.core.model import Model
from derive.symbolic.algebra import Undecided
from derive.symbolic.landmarks import singular_parts
from derive.symbolic.witness import Point, witnesses
from derive.symbolic.zeros import zeros

_DIGITS = 120
_STEPS = (sp.Rational(1, 10**20), sp.Rational(1, 10**30))
_LOOKED_AT = sp.Integer(7)  # periodic seams are taken within this distance of 0


def has_seam(sde: Model, function: sp.Expr) -> bool:
    """Whether F or its slope is seen to jump at a point where the model is regular."""
    if function.has(sp.Integral):
        return False
    free = function.free_symbols | {*sde.parameters, *sde.states, sde.time}
    return any(_has_seam_on_axes(sde, function, at) for at in islice(witnesses(free, []), 2))


def _has_seam_on_axes(sde: Model, function: sp.Expr, point: Point) -> bool:
    for state in sde.states:
        fixed = {symbol: value for symbol, value in point.items() if symbol != state}
        parts = singular_parts(function, state)
        parts += [angle.args[0] for angle in function.atoms(sp.acot, sp.atan2)]
        if not parts:
            continue
        motion = ito_terms(sde, state)
        model = sp.Tuple(motion.drift, 1 / motion.quadratic_variation).xreplace(fixed)
        F, slope = function.xreplace(fixed), function.diff(state).xreplace(fixed)
        for part in parts:
            with suppress(Undecided):
                for root in zeros(part.xreplace(fixed), state, -_LOOKED_AT, _LOOKED_AT)[:4]:
                    is_regular = all(_gap(one, state, root) is not None for one in model)
                    gaps = [_gap(one, state, root) for one in (F, slope)]
                    if is_regular and gaps[0] is not None and any(gaps):
                        return True
    return False


def _gap(expression: sp.Expr, x: sp.Symbol, root: sp.Expr) -> bool | None:
    """Whether the limits from the two sides differ; None unless both are real and finite."""
    values = [
        expression.xreplace({x: (root + side * step).evalf(_DIGITS)}).evalf(_DIGITS)
        for step in _STEPS
        for side in (-1, 1)
    ]
    if not all(value.is_Number and value.is_finite for value in values):
        return None
    left, right, nearer_left, nearer_right = values
    if abs(nearer_left) + abs(nearer_right) > 1.1 * (abs(left) + abs(right)):
        return None
    # A jump keeps its size as the step shrinks.
    gap = abs(nearer_right - nearer_left)
    return bool(gap > 1e-50 * abs(right) and 2 * gap > abs(right - left))
