"""Integrals with arrays of limits and parameters, reduced to nests with one anchor each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.nest import Nest

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

# Intervals that lose this much to cancellation get an anchor of their own, to this depth.
MILD_LOSS, MILD_DEPTH, SEVERE_LOSS = 30, 6, 1e6

# The integral of an integrand from one anchor to each of some limits.
Method = Callable[[Node, Scaled, Scaled, "Evaluation"], Scaled]


def on_mesh(integrand: Node, anchor: Scaled, limits: Scaled, context: Evaluation) -> Scaled:
    return Nest(integrand, anchor, limits, context).solve()


def groups(columns: list[Array]) -> Iterator[np.ndarray]:
    """The indices of the points, for each distinct row of these columns."""
    codes = [np.unique(column, return_inverse=True)[1] for column in columns]
    order = np.lexsort(codes)
    changes = np.any([np.diff(code[order]) != 0 for code in codes], axis=0)
    yield from np.split(order, np.flatnonzero(changes) + 1)


def integrate(node: Node, context: Evaluation, method: Method = on_mesh) -> Scaled:
    A = context.A
    limits = [context.plain(limit) for limit in node.args]
    parameters = [context.arguments[slot].mantissa for slot in node.data.slots]
    parameters = [values for values in parameters if values.size > 1]
    shape = np.broadcast(*(limit.mantissa for limit in limits), *parameters).shape
    lower, upper = (Scaled(*(p.ravel() for p in limit.spread(shape, A))) for limit in limits)
    result = scaled.filled(lower.mantissa.shape, A.zero, A)

    usable = A.finite(lower.error + upper.error)
    empty = lower.mantissa == upper.mantissa
    if A.hardware and not all(limit.is_leaf for limit in node.args):  # rounding may have tied them
        result.error[empty & (lower.error + upper.error > 0)] = A.inf
    if not usable.all():
        result.put(~usable, scaled.filled(1, A.nan, A), A)
    wanted = np.flatnonzero(usable & ~empty)
    if wanted.size:
        for group in groups([values[wanted] for values in parameters]) if parameters else [...]:
            points = wanted[group]
            fixed = context.fixed(points[0], node.data.slots)
            result.put(
                points,
                _between(node.data, lower.take(points), upper.take(points), fixed, method),
                A,
            )
    return Scaled(*(part.reshape(shape) for part in result))


def _between(
    f: Node, lower: Scaled, upper: Scaled, context: Evaluation, method: Method, depth: int = 0
) -> Scaled:
    A, first = context.A, slice(1)
    if (lower.mantissa == lower.mantissa[0]).all():
        return method(f, lower.take(first), upper, context)
    if (upper.mantissa == upper.mantissa[0]).all():
        return method(f, upper.take(first), lower, context).negated()

    # From a pivot inside an interval, its two halves add without cancelling.
    count = len(lower.mantissa)
    left = np.minimum(lower.mantissa, upper.mantissa)
    right = np.maximum(lower.mantissa, upper.mantissa)
    candidates = np.sort(np.where(A.finite(left), left, np.where(A.finite(right), right, A.zero)))
    pivot = candidates[-1] if candidates[-1] <= right.min() else candidates[count // 2]
    ends = Scaled(*(np.concatenate(parts) for parts in zip(lower, upper, strict=True)))
    halves = method(f, scaled.exact(A.full(1, pivot), A), ends, context)
    near = halves.take(slice(count))
    result = scaled.add(halves.take(slice(count, None)), near.negated(), A)
    loss = A.log_size(near.mantissa / result.mantissa) + A.floats(near.exponent - result.exponent)
    poor = ~(loss < np.log(MILD_LOSS if depth < MILD_DEPTH else SEVERE_LOSS))
    for side in (poor & (right < pivot), poor & (left > pivot)):
        if side.any():
            result.put(
                side, _between(f, lower.take(side), upper.take(side), context, method, depth + 1), A
            )
    return result
