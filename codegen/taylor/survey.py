"""The pass in doubles, which finds kinks, far wells and divergence for the series that follow."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, LOG_10, Arithmetic
from codegen.numbers.balls import Ball, arb, log_above, log_below
from codegen.numbers.scaled import Scaled
from codegen.quadrature.nest import Nest
from codegen.quadrature.rule import rule_for
from codegen.taylor.series import Unsuited

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

LOG_TOLERANCE = -9 * LOG_10  # enough to map the integrand, and to catch a gross mistake
HORIZON_SHARE, HORIZON_MARGIN = 1.15, 40.0  # it looks a little past where any tail will be cut
DISAGREEMENT = 1000  # times the survey's error bound, beyond which one of the two is wrong


def rounded(number: Scaled, A: Arithmetic) -> Scaled:
    """A plain number in doubles."""
    values, errors = A.floats(number.mantissa), A.floats(number.error)
    is_exact = A.array(values) == number.mantissa
    return Scaled(
        values, None, errors + np.where(is_exact, 0, DOUBLES.unit * abs(values) + DOUBLES.tiny)
    )


def in_doubles(context: Evaluation, slots: Iterable[int]) -> Evaluation:
    arguments = {slot: rounded(context.arguments[slot], context.A) for slot in slots}
    shared = type(context.shared)(context.shared.memo, solvers=context.shared.solvers)
    return type(context)(DOUBLES, arguments, shared)


class Survey(Nest):
    """A nest in doubles that also resolves what is too faint to show in them."""

    def __init__(
        self, integrand: Node, anchor: Scaled, limits: Scaled, context: Evaluation
    ) -> None:
        A, rough = context.A, in_doubles(context, integrand.slots)
        super().__init__(integrand, rounded(anchor, A), rounded(limits, A), rough)
        if not self.layout.is_defined:
            raise Unsuited("a limit has no value in doubles")
        self.mesh, self.rule = self.layout.new_mesh(), rule_for(DOUBLES)
        self.tolerance, self.last_tolerance = (
            LOG_TOLERANCE,
            HORIZON_SHARE * A.log_tolerance - HORIZON_MARGIN,
        )
        self.value = self._refine()
        if self.gave_up or not np.isfinite(self.value.error).all():
            raise Unsuited("the integral does not settle in doubles")

    def has_slow_tail(self) -> bool:
        """Whether one was followed as far as doubles go, and is still not a plain power."""
        return any(
            tail.at_limit and costs.of_remainder(p) > LOG_TOLERANCE
            for costs in self.costs
            for p, tail in costs.sweep.tails.items()
        )


def confirm(values: list[Ball], rough: Scaled) -> None:
    """Series and Chebyshev panels share no arithmetic, so each checks the other's first digits."""
    rough = rough.spread(rough.mantissa.shape, DOUBLES)
    slack = rough.error + np.exp(LOG_TOLERANCE) * abs(rough.mantissa)
    allowed = scaled.log_magnitude(rough._replace(mantissa=DISAGREEMENT * slack), DOUBLES)
    for value, mantissa, exponent, limit in zip(values, *rough[:2], allowed, strict=True):
        expected = arb(float(mantissa)) * arb(float(exponent)).exp()
        if log_above(value) == np.inf or log_below(value - expected) > limit:
            raise Unsuited("the series disagree with the mesh in doubles")
