"""The rule of a panel, with one Chebyshev node in each lane."""

from __future__ import annotations

from functools import cache

import numpy as np

from codegen.compiled.bounded import total
from codegen.compiled.tracing import (
    WIDTH,
    WORD_BYTES,
    Variables,
    constant_table,
    counting,
    load,
    vector,
)
from codegen.kernel.lanes import Lanes
from codegen.numbers.arithmetic import Hardware
from codegen.quadrature.rule import Rule, rule_for

# An edge is 1/8 as far from the last node as the node before it is. The rest allows for curvature.
EDGE_SHARE = 0.2


@cache
def _rule() -> Rule:
    return rule_for(Hardware(np.float64, WIDTH))


def _integration_matrix() -> np.ndarray:
    """From values to the integral up to each node, and last to the far edge."""
    return _rule().means(np.eye(WIDTH)) * np.append(_rule().rise, 2)


def rise() -> Lanes:
    """1 + t at the nodes."""
    return vector(_rule().rise)


def fall() -> Lanes:
    """1 - t."""
    return vector(_rule().rise[::-1])


def integral(values: Lanes) -> Lanes:
    return total(values * vector(_integration_matrix()[:, -1]))


def roughness(values: Lanes) -> Lanes:
    """About how far the interpolant is from the function."""
    first, *others = (abs(total(values * vector(column))) for column in _rule().tail.T)
    return sum(others, first)


def running_integrals(first: Lanes, second: Lanes, *, second_is_error: bool) -> tuple[Lanes, Lanes]:
    """From -1 to each node, for the two vectors at these addresses. Two take as long as one."""
    matrix = constant_table("integration", _integration_matrix()[:, :-1].ravel())
    sums = Variables(first=vector([0] * WIDTH), second=vector([0] * WIDTH))
    for offset in counting(0, WIDTH * WORD_BYTES, WORD_BYTES):
        row = load(matrix + offset * WIDTH, width=WIDTH)
        sums.first += row * load(first + offset)
        sums.second += (abs(row) if second_is_error else row) * load(second + offset)
    return sums.first, sums.second


def in_order(values: Lanes, is_forward: Lanes) -> Lanes:
    return is_forward.select(values, values.shuffled(range(WIDTH)[::-1]))


def earlier(values: Lanes, steps: int, fill: float) -> Lanes:
    return values.shuffled(range(-steps, WIDTH - steps), fill)


def running_maximum(values: Lanes) -> Lanes:
    for power in range(WIDTH.bit_length() - 1):
        values = values.at_least(earlier(values, 2**power, -np.inf))
    return values


def overshoot(values: Lanes) -> Lanes:
    """How far above each node the function may rise, between it and a neighbour or an edge."""
    up = values - values.shuffled([0, *range(WIDTH - 1)])
    down = values - values.shuffled([*range(1, WIDTH), WIDTH - 1])
    shares = vector([EDGE_SHARE, *[1] * (WIDTH - 2), EDGE_SHARE])
    return ((up >= 0.0) & (down >= 0.0)).select((up + down) * shares, 0.0)
