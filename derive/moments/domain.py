"""The conditions under which paths stay where their model is real, as moment equations assume."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import sympy as sp

from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, coefficients, tidy
from derive.symbolic.signs import possible_signs
from derive.symbolic.zeros import zeros

_LEAVES = (
    "The drift pushes paths beyond a point where the noise vanishes or the model ends, so the "
    "moment equations do not hold. Use Exit, or passage_law."
)
_OUTSIDE = "The noise is not real at the start. Start where it is."
_COMPLEX = (
    "A root in the model is not real at these values. Check them, and keep a correlation "
    "between -1 and 1."
)


def stays_in_domain(sde: Model, start: sp.Tuple) -> list[Requirement]:
    """The requirements on the parameters and the start. One that cannot hold is an error."""
    return attainable(Requirement(*pair) for pair in _conditions(sde, start))


def attainable(requirements: Iterable[Requirement]) -> list[Requirement]:
    """One requirement for each condition. One that cannot hold is an error."""
    required = {}
    for requirement in requirements:
        if requirement.condition == sp.false:
            raise ModelError(requirement.message)
        required[requirement.condition] = requirement
    return list(required.values())


def _conditions(sde: Model, start: sp.Tuple) -> Iterator[tuple[sp.Basic, str]]:
    drift, noise = sp.Matrix([sde.drift]), sp.Matrix([sde.noise])
    for i, state in enumerate(sde.states):
        others = set(sde.states) - {state}
        square = (noise[i, :] * noise[i, :].T)[0]
        radicands = _bases(noise[i, :], lambda exponent: not exponent.is_integer)
        for base in radicands:
            if not base.has(*sde.states, sde.time):
                yield base >= 0, _COMPLEX
        # Where one of these changes sign the model ends, and the drift must not push beyond.
        inside = [square] if coefficients(square, state, 2) else radicands
        pushes = []
        for sign in (s for s in inside if s.has(state) and -1 in possible_signs(s, {})):
            pushes += [(drift[i] * sign.diff(state), edge) for edge in _edges(sign, state)]
            if not sign.has(*others):
                yield sign.subs(state, start[i]) >= 0, _OUTSIDE
        # At a pole of the drift, the same goes for the square of the distance to it.
        for base in _bases(drift[i, :], lambda exponent: exponent.is_negative):
            for pole in _edges(base, state):
                pushes.append((tidy(2 * (state - pole) * drift[i] + square), pole))
        for rate, edge in pushes:
            if not (push := tidy(rate.subs(state, edge))).has(*others, sp.zoo, sp.nan):
                yield push >= 0, _LEAVES


def _bases(entries: sp.Matrix, is_wanted: Callable[[sp.Expr], bool]) -> list[sp.Expr]:
    powers = (power for power in entries.atoms(sp.Pow) if is_wanted(power.exp))
    return sorted({power.base for power in powers}, key=sp.default_sort_key)


def _edges(expression: sp.Expr, state: sp.Symbol) -> list[sp.Expr]:
    if not (expression.has(state) and coefficients(expression, state, 2)):
        return []
    try:
        return list(zeros(expression, state, -sp.oo, sp.oo))
    except Undecided:
        return []
