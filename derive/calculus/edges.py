"""Points where the noise vanishes or a coefficient is singular, and what paths do there.

At a distance d from one, let the variance be of order dᵖ and the scale density of order d⁻ᵏ.
Paths reach it and come back if p - 1 < k < 1. Itô's formula for F then gains a local time, unless
the scale derivative F' dᵏ vanishes there.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from derive.calculus.feller import Approach
from derive.calculus.operators import ito_terms
from derive.core.model import Model
from derive.core.requirement import Requirement
from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, tidy
from derive.symbolic.asymptotics import limit, tail
from derive.symbolic.cases import Cases, condition_of, explore
from derive.symbolic.landmarks import singular_parts
from derive.symbolic.zeros import zeros

_d = sp.Dummy("d", positive=True)
_ZERO = sp.S.Zero
_LOOKED_AT = 7  # periodic edges are taken within this distance of 0


class Edge(NamedTuple):
    """One side of a point. `drift` and `variance` are those of the distance from it."""

    state: sp.Symbol
    point: sp.Expr
    side: int
    drift: sp.Expr
    variance: sp.Expr
    coefficients: sp.Tuple  # of the component, which ends where they stop being real

    def near(self, expression: sp.Expr) -> sp.Expr:
        """The expression in terms of the distance."""
        return expression.xreplace({self.state: self.point + self.side * _d})

    def is_out_of_reach(self) -> bool:
        """Whether it is shown that paths never arrive, whatever the parameters."""
        cases = Cases()
        with suppress(Undecided):
            drift, variance = self.near(self.drift), self.near(self.variance)
            if _is_at_least(variance, 2, cases) and _is_at_least(drift, 1, cases):
                return True
            k = self._repulsion(cases)
            return k == sp.oo or (k != -sp.oo and not _power_laws(k, _ZERO, cases).attracts())
        return False

    def adds_local_time(self, slopes: list[sp.Expr], cases: Cases) -> bool:
        """Whether paths reflect here, and one of these F' has a scale derivative that is not 0."""
        drift, variance = (cases.apply(self.near(part)) for part in (self.drift, self.variance))
        if variance == 0 or cases.sign((p := _order(variance, cases)) - 2) >= 0:
            return False
        real = [slope for slope in slopes if self._is_real(slope, cases)]
        local = [cases.apply(self.near(slope)) for slope in real]
        orders = [_order(slope, cases) for slope in local if not _is_at_least(slope, 1 - p, cases)]
        if not orders or not self._is_real(self.coefficients, cases):
            return False
        k = self._repulsion(cases)
        if k.is_infinite or all(cases.sign(q + k) > 0 for q in dict.fromkeys(orders)):
            return False
        laws = _power_laws(k, p, cases)
        if not (laws.attracts() and laws.converges(laws.speed)):
            return False
        if cases.is_zero(k) and self._replace(side=-self.side)._is_real(self.coefficients, cases):
            return False  # paths pass through
        is_at_rest = cases.sign(p) > 0 and (drift == 0 or cases.sign(_order(drift, cases)) > 0)
        return not is_at_rest

    def _repulsion(self, cases: Cases) -> sp.Expr:
        """k."""
        ratio = cases.apply(self.near(2 * self.drift / self.variance))
        return limit(_d * ratio, _d, _ZERO, 1, cases)

    def _is_real(self, expression: sp.Basic, cases: Cases) -> bool:
        """Whether what is under its roots and logarithms is positive on this side."""
        bases = {p.base for p in expression.atoms(sp.Pow) if not p.exp.is_integer}
        bases |= {log.args[0] for log in expression.atoms(sp.log)}
        varying = sorted(
            (g for g in bases if self.state in g.free_symbols), key=sp.default_sort_key
        )
        signs = (sp.sign(cases.apply(self.near(g))) for g in varying)
        ends = (limit(sign, _d, _ZERO, 1, cases).replace(sp.sign, sp.Id) for sign in signs)
        return all(cases.sign(end) > 0 for end in ends)


def _power_laws(k: sp.Expr, p: sp.Expr, cases: Cases) -> Approach:
    def converges(density: sp.Expr) -> bool:
        return tail(density, _d, _ZERO, 1, cases) == 0

    return Approach(_d**-k, _d ** (k - p), converges, lambda density: density * _d)


def _order(expression: sp.Expr, cases: Cases) -> sp.Expr:
    """n, if the expression is of order dⁿ."""
    slope = expression.diff(_d).replace(sp.DiracDelta, lambda *_: _ZERO)
    order = limit(_d * slope / expression, _d, _ZERO, 1, cases)
    if order.is_infinite:
        raise Undecided
    return order


def _is_at_least(expression: sp.Expr, order: sp.Expr, cases: Cases) -> bool:
    """Whether the expression is shown to be of order dⁿ or smaller, without a new case."""
    if expression == 0 or (expression.is_polynomial(_d) and sp.S(order).is_nonpositive):
        return True
    with suppress(Undecided):
        return not limit(expression / _d**order, _d, _ZERO, 1, cases.frozen()).is_infinite
    return False


def sides(sde: Model, state: sp.Symbol, point: sp.Expr) -> list[Edge]:
    """The two sides of a point, which may move with time or with the other components."""
    distance, i = ito_terms(sde, state - point), sde.states.index(state)
    own = sp.Tuple(sp.Matrix([sde.drift])[i], *sp.Matrix([sde.noise])[i, :])
    variance = distance.quadratic_variation
    return [Edge(state, point, side, side * distance.drift, variance, own) for side in (1, -1)]


def _edges(sde: Model) -> Iterator[Edge]:
    drift, noise = sp.Matrix([sde.drift]), sp.Matrix([sde.noise])
    for i, state in enumerate(sde.states):
        variance = (noise[i, :] * noise[i, :].T)[0]
        parts = [variance, *singular_parts(sp.Tuple(drift[i], *noise[i, :]), state)]
        points: list[sp.Expr] = []
        for part in parts:
            with suppress(Undecided):
                points += zeros(part, state, sp.S(-_LOOKED_AT), sp.S(_LOOKED_AT))
        for point in dict.fromkeys(points):
            yield from sides(sde, state, point)


def without_reflection(
    sde: Model, functions: list[sp.Expr], start: sp.Tuple | None = None
) -> list[Requirement]:
    """What must hold for Itô's formula to need no local time at an edge. It may be false."""
    required = []
    for edge in _edges(sde):
        slopes = [f.diff(edge.state).replace(sp.DiracDelta, lambda *_: _ZERO) for f in functions]
        lost = _where_lost(edge, slopes, sde)
        if start is not None and not edge.point.has(sde.time):
            gap = edge.side * (edge.state - edge.point)
            lost &= gap.xreplace(dict(zip(sde.states, start, strict=True))) >= 0
        if lost != sp.false:
            message = (
                f"Paths reach {edge.state} = {edge.point} and reflect, which adds a local time "
                "that Itô's formula leaves out for this function. Use a function that is flatter "
                "there, or simulate."
            )
            required.append(Requirement(sp.Not(lost), message))
    return required


def _where_lost(edge: Edge, slopes: list[sp.Expr], sde: Model) -> sp.Basic:
    """The condition on the parameters under which the edge adds a local time."""

    def one_case(cases: Cases) -> bool | None:
        with suppress(Undecided):
            return edge.adds_local_time([tidy(slope) for slope in slopes], cases)
        return None

    leaves = explore(one_case, ())
    doubtful = [case for case, outcome in leaves if outcome is not False]
    lost = condition_of(doubtful) if doubtful else sp.false
    is_open = not any(isinstance(outcome, bool) for _, outcome in leaves)
    if is_open or lost.has(sde.time, *sde.states):
        raise ModelError(
            f"Cannot tell whether paths reflect at {edge.state} = {edge.point}, which would add a "
            "local time to Itô's formula. Give the parameters values with subs, or simulate."
        )
    return lost
