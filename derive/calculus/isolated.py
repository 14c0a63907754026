"""Functions such as sign(x)², whose value at a point differs from that on both sides of it."""

from __future__ import annotations

import sympy as sp

from derive.calculus.edges import sides
from derive.calculus.operators import ito_terms
from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.core.weak_derivative import branches, vanishes_with
from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.zeros import zeros


def along_paths(
    sde: Model, function: sp.Expr, start: sp.Tuple
) -> tuple[sp.Expr, list[Requirement]]:
    """The function as paths see it just after the start, and what that requires of the model."""
    required = []
    for state in sde.states:
        for level in branches(function, state):
            below, on, above = branches(function, state).get(level, [function] * 3)
            if vanishes_with(on - above, level, state):
                continue
            leaves = _leaves_at_once(sde, state, level, start)
            if leaves is None:
                continue
            message = (
                f"Paths may rest where {level} = 0, and {function} has a value of its own there, "
                "which the moment equations miss. Use passage_law, or simulate."
            )
            required.append(Requirement(leaves, message))
            function = sp.Piecewise((below, level < 0), (above, True))
    return function, required


def _leaves_at_once(
    sde: Model, state: sp.Symbol, level: sp.Expr, start: sp.Tuple
) -> sp.Basic | None:
    """The condition that paths spend no time where the level is 0.

    None if they stay there when they start there, and otherwise never arrive.
    """
    try:
        edges = [sides(sde, state, root) for root in zeros(level, state, -sp.oo, sp.oo)]
    except Undecided:
        variance = ito_terms(sde, state).quadratic_variation
        is_constant = not variance.has(*sde.states, sde.time)
        return sp.Ne(variance, 0) if is_constant else sp.S(bool(variance.is_positive))
    motions = []
    for edge, _ in edges:
        motion = (edge.drift**2 + edge.variance).subs(state, edge.point)
        if motion.has(sp.nan, sp.zoo):  # at a pole, the drift of the squared distance
            motion = tidy(2 * (state - edge.point) * edge.drift + edge.variance)
            motion = motion.subs(state, edge.point)
        motions.append(motion.xreplace(dict(zip(sde.states, start, strict=True))))
    if all(m == 0 for m in motions) and all(e.is_out_of_reach() for pair in edges for e in pair):
        return None
    if any(motion.has(sp.nan, sp.zoo, sp.Piecewise, sp.Heaviside) for motion in motions):
        return sp.false
    return sp.And(*(sp.Ne(motion, 0) for motion in motions if not motion.has(sde.time)))
