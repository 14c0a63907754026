"""Integrals and solutions by series. Where these are unsuited the value is NaN, and marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from codegen.graph.nodes import VALUES_ON_MESH, Node, walk
from codegen.numbers import scaled
from codegen.numbers.balls import as_scaled, bits_of, precision
from codegen.numbers.decimals import decimals
from codegen.numbers.scaled import Scaled
from codegen.quadrature.nest import Nest
from codegen.quadrature.solutions import solve
from codegen.taylor.expansion import has_series
from codegen.taylor.fundamental import SeriesFundamental
from codegen.taylor.nest import SeriesNest
from codegen.taylor.series import Unsuited
from codegen.taylor.survey import Survey

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

DIVERGENCE_DIGITS = 18  # to which decimals resolve an integral that doubles found infinite
DIVERGENCE_CARRIED = 120  # at most; enough to tell a parameter from the value where it diverges


def suits_series(root: Node) -> bool:
    """Whether a formula has integrals or solutions, and nothing else that needs a mesh."""
    operations = {node.op for node in walk(root)}
    return bool(operations & {*VALUES_ON_MESH}) and not operations & {"eigenvalue", "transient"}


def integral(integrand: Node, anchor: Scaled, limits: Scaled, context: Evaluation) -> Scaled:
    """From one anchor to each of the limits."""
    A = context.A
    try:
        if not context.shared.plan(("has series", integrand), lambda key: has_series(key[1])):
            raise Unsuited("a part of the integrand has no series")
        survey = Survey(integrand, anchor, limits, context)
        if (is_infinite := np.isinf(survey.value.mantissa)).any():
            return _partly_infinite(integrand, anchor, limits, is_infinite, context)
        with precision(bits_of(A.digits)):
            value = as_scaled(SeriesNest(survey, anchor, limits, context).solve(), A)
    except Unsuited as reason:
        return _declined(reason, limits.mantissa.shape, context)
    context.shared.exponent_range = max(context.shared.exponent_range, survey.exponent_range())
    # An integral to a limit very near the anchor is small beside the error of its panel.
    poor = A.log_size(value.error / value.mantissa) > A.log_tolerance
    if poor.any() and not poor.all():
        value.put(poor, integral(integrand, anchor, limits.take(poor), context), A)
    return value


def _partly_infinite(
    integrand: Node, anchor: Scaled, limits: Scaled, is_infinite: np.ndarray, context: Evaluation
) -> Scaled:
    """Decimals have the last word on divergence, as doubles may have rounded a parameter."""
    A = context.A
    short = decimals(min(A.digits, DIVERGENCE_CARRIED), DIVERGENCE_DIGITS)
    shared = type(context.shared)(context.shared.memo)
    with short.active():
        own = type(context)(short, context.arguments, shared)
        verdict = Nest(integrand, anchor, limits.take(is_infinite), own).solve()
    if not ((abs(verdict.mantissa) == A.inf) & (verdict.error == 0)).all():
        raise Unsuited("doubles and decimals disagree on whether the integral converges")
    result = scaled.filled(is_infinite.shape, A.zero, A)
    result.put(is_infinite, verdict, A)
    if (rest := ~is_infinite & (limits.mantissa != anchor.mantissa[0])).any():
        result.put(rest, integral(integrand, anchor, limits.take(rest), context), A)
    return result


def solution(node: Node, context: Evaluation, order: int) -> Scaled:
    """A solution, or its slope, at an array of points."""
    try:
        if not has_series(node.data) or node.data.integrates:
            raise Unsuited("a coefficient of the equation has no series")
        with precision(bits_of(context.A.digits)):
            return solve(node, context, order, SeriesFundamental)
    except Unsuited as reason:
        return _declined(reason, (1,), context)


def _declined(reason: Unsuited, shape: tuple[int, ...], context: Evaluation) -> Scaled:
    context.shared.unsuited = str(reason)
    return scaled.filled(shape, context.A.nan, context.A)
