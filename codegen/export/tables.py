"""The quadrature rule as constant tables in C, so that no call has to compute it."""

from __future__ import annotations

from functools import cache
from typing import Any

import mpmath

from codegen.export.text import wrapped

ORDER = 21  # tuned; the runtime takes it to be odd, and a multiple of 3


@cache
def rule_tables() -> tuple[str, ...]:
    """Chebyshev nodes, and the matrices from values to what the runtime needs of them."""
    mp, n = mpmath.mp.clone(), ORDER - 1
    mp.dps = 30  # so that every entry is the nearest double
    every = range(ORDER)
    T = [[mp.cospi(mp.mpf(k * (n - j)) / n) for j in every] for k in range(ORDER + 1)]
    half = [mp.mpf(1) if 0 < j < n else mp.mpf(0.5) for j in every]
    series = [[2 * T[k][j] * half[j] * half[k] / n for j in every] for k in every]

    def area(k: int, i: int) -> Any:
        """The integral of the k-th polynomial up to the i-th node."""
        above = (T[k + 1][i] - T[k + 1][0]) / (2 * (k + 1) if k else 1)
        return above - (T[k - 1][i] - T[k - 1][0]) / (2 * (k - 1)) if k > 1 else above

    areas = [[area(k, i) for k in every] for i in every]
    running = [[mp.fdot(row, column) for column in zip(*series, strict=True)] for row in areas]
    slope = [
        [0 if i == j else (-1) ** (i + j) * half[j] / half[i] / (T[1][i] - T[1][j]) for j in every]
        for i in every
    ]
    for i in every:
        slope[i][i] = mp.chop(-mp.fsum(slope[i]), 1e-20)
    return (
        f"enum {{ ORDER = {ORDER} }};",
        f"/* Chebyshev nodes. */\nstatic const double NODES[ORDER] = {{\n{_row(T[1])}\n}};",
        _matrix("LAST", "the last three coefficients", series[-3:]),
        _matrix("RUNNING", "the integral up to each node", running),
        _matrix("SLOPE", "the derivative at each node", slope),
    )


def _row(numbers: list[Any], shape: str = "{}") -> str:
    return wrapped(shape.format(", ".join(repr(float(number)) for number in numbers)), 4)


def _matrix(name: str, what: str, rows: list[list[Any]]) -> str:
    lines = "\n".join(_row(row, "{{{}}},") for row in rows)
    return f"/* From values to {what}. */\nstatic const double {name}[][ORDER] = {{\n{lines}\n}};"
