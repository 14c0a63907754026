"""Sequences in which each term follows from convolutions of the terms before it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any

import flint

from codegen.numbers.balls import Ball, arb, arb_poly, arb_series

BLOCK = 24  # terms found one by one; longer runs pass on their effect by a product of series


def recur(
    factors: Sequence[list[Ball]],
    sequences: Sequence[list[Ball]],
    append: Callable[[int, Ball], None],
) -> None:
    """Grow the sequences: `append` is given term k of the sum of their products with the factors.

    Each term needs all before it. Halving the range, with one product to carry the first half
    into the second, costs a few products in all instead of a square number of operations.
    """
    carried = [arb(0)] * flint.ctx.cap
    pairs = [pair for pair in zip(factors, sequences, strict=True) if pair[0]]
    short = [pair for pair in pairs if len(pair[0]) <= BLOCK]
    long = [(factor, known, arb_poly(factor)) for factor, known in pairs if len(factor) > BLOCK]

    def extend(first: int, stop: int) -> None:
        if stop - first <= BLOCK or not long:
            for k in range(first, stop):
                rest = carried[k]
                for factor, known in short:
                    rest = sum(map(mul, factor, reversed(known)), rest)
                for factor, known, _ in long:
                    rest = sum(map(mul, factor, reversed(known[first:])), rest)
                append(k, rest)
            return
        middle, count = (first + stop) // 2, stop - first
        extend(first, middle)
        products: Any = sum(
            arb_series(known[first:middle], prec=count)
            * arb_series(whole.truncate(count), prec=count)
            for _, known, whole in long
        )
        for k, term in enumerate(products.coeffs()[middle - first :], middle):
            carried[k] += term
        extend(middle, stop)

    extend(0, flint.ctx.cap - 1)
