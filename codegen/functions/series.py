"""Sums whose terms fall as exp(-c n²), such as those over modes and over images."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.scaled import Scaled

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

BLOCK = 6  # terms at a time: more than can vanish in a row by symmetry
MAX_TERMS = 120  # a series that needs more is the wrong one for these values


def gaussian_series(node: Node, context: Evaluation) -> Scaled:
    """The sum from n = 1, until a whole block of terms is negligible."""
    A, (slot, term) = context.A, node.data
    count = max((context.arguments[s].mantissa.size for s in node.slots), default=1)
    total, live = scaled.filled(count, A.zero, A), np.arange(count)
    for first in range(1, MAX_TERMS if A.hardware else MAX_TERMS + A.digits, BLOCK):
        inner = context.subset(np.tile(live, BLOCK), node.slots)
        inner.arguments[slot] = scaled.exact(
            A.array(np.repeat(first + np.arange(BLOCK), len(live))), A
        )
        terms = inner.value(term).spread((BLOCK * len(live),), A)
        terms, so_far = Scaled(*(part.reshape(BLOCK, -1) for part in terms)), total.take(live)
        for row in range(BLOCK):
            so_far = scaled.add(so_far, terms.take(row), A)
        total.put(live, so_far, A)
        noise = scaled.log_magnitude(so_far._replace(mantissa=so_far.error), A)
        if not (live := live[scaled.log_magnitude(terms, A).max(axis=0) > noise - 2]).size:
            break
    total.error[live] = A.inf
    return total
