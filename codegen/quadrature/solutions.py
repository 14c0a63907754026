"""Solutions of second-order equations at arrays of points and parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES, Arithmetic
from codegen.numbers.scaled import Scaled
from codegen.quadrature.fundamental import Fundamental, Places
from codegen.quadrature.limits import groups

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation


def solver_key(node: Node, A: Arithmetic, numbers: list[Any]) -> tuple[Any, ...]:
    """`numbers` are the ends, the condition, and the parameters in the order of their slots."""
    return (node.data, A, *numbers)


def solve(node: Node, context: Evaluation, order: int, solver: Any = Fundamental) -> Scaled:
    """The node's arguments are two ends, the first one's condition, the unit point and x."""
    A = context.A
    *fixed, x = (context.plain(arg) for arg in node.args)
    parameters = [context.arguments[slot].mantissa for slot in sorted(node.data.slots)]
    columns = [part.mantissa for part in fixed] + parameters
    shape = np.broadcast(x.mantissa, *columns).shape
    places, slip = Places(x.mantissa, A.zero), x.error + fixed[0].error
    if context.points is not None and node.args[-1].op == "variable":
        anchor, offset = context.points
        places, slip = Places(anchor, offset.mantissa), offset.error

    def flat(values: Any) -> np.ndarray:
        return np.broadcast_to(values, shape).ravel()

    places, slip = Places(*map(flat, places)), flat(slip)
    start, stop, value, slope, unit, *parameters = map(flat, columns)
    y, step = places.anchor + places.offset, node.data.data[0]
    usable = np.flatnonzero(
        (step * start <= step * y) & (step * y <= step * stop) & (start != stop)
    )
    slip = np.where((places.offset == 0) & ((y == start) | (y == stop)), A.zero, slip)
    result = scaled.filled(y.shape, A.nan, A)
    varying = [flat(column)[usable] for column in columns if column.size > 1]
    for group in (groups(varying) if varying else [...]) if usable.size else []:
        points = usable[group]
        first = points[0]
        numbers = [column[first] for column in (start, stop, value, slope, *parameters)]
        solvers, key = context.shared.solvers, solver_key(node, A, numbers)
        if key not in solvers:
            own = context.subset([first if context.points is None else 0], node.data.slots)
            own.A = A
            ends = Scaled(np.array(numbers[:2], dtype=A.dtype), None, A.full(2, A.zero))
            solvers[key] = solver(node.data, ends, (value[first], slope[first]), own)
        found, change = solvers[key].at(Places(*(p[points] for p in places)), unit[first], order)
        moved = np.where(slip[points] == 0, A.zero, abs(change.mantissa) * slip[points])
        result.put(points, scaled.add(found, Scaled(0 * moved, change.exponent, moved), A), A)
        context.shared.exhausted |= solvers[key].gave_up and context.points is None
        if varying:  # a sweep would otherwise keep a mesh for every value
            del solvers[key]
    return Scaled(*(part.reshape(shape) for part in result))


def oscillates(node: Node, context: Evaluation) -> Scaled:
    """The node's arguments are two ends and their conditions. Doubles decide."""
    A, slots = context.A, sorted(node.data.slots)
    given = [*map(context.plain, node.args), *(context.arguments[slot] for slot in slots)]
    rows = np.column_stack(np.broadcast_arrays(*(A.floats(part.mantissa) for part in given)))
    distinct, back = np.unique(rows, axis=0, return_inverse=True)
    counts = []
    with DOUBLES.active():
        for row in distinct:
            arguments = {s: scaled.exact(row[[6 + i]], DOUBLES) for i, s in enumerate(slots)}
            own = type(context)(DOUBLES, arguments, context.shared)
            ends = Scaled(row[:2], None, np.zeros(2))
            counts.append(Fundamental(node.data, ends, tuple(row[2:4]), own).zeros(row[4:6], 1))
    found = np.minimum(counts, 1)[back.ravel()]
    return Scaled(A.array(found), None, A.array(np.where(np.isnan(found), np.inf, 0)))
