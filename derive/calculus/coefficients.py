"""Reads and checks the parts of a model, and converts them to Itô form on independent noises."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import sympy as sp

from derive.core.weak_derivative import weak_derivative
from derive.errors import InputError
from derive.text.expressions import ExprLike, as_expr, as_symbol

MAX_COMPONENTS = 64


def check_calculus(calculus: str) -> None:
    """Refuse a convention that is neither Itô's nor Stratonovich's."""
    if calculus not in ("ito", "stratonovich"):
        raise InputError(f"Unknown calculus {calculus!r}. Use 'ito' or 'stratonovich'.")


def is_list(value: object) -> bool:
    """Whether `value` holds several expressions: a list, a tuple, an array or a matrix."""
    return isinstance(value, list | tuple | range | sp.Tuple) or bool(getattr(value, "shape", ()))


def read_coefficient(value: ExprLike, what: str) -> sp.Expr:
    """One real and finite coefficient."""
    coefficient = as_expr(value, what)
    for part in _value_parts(coefficient):
        if part.is_Atom and part.is_infinite:
            raise InputError(f"Cannot use {coefficient} as {what}: it is infinite. Make it finite.")
        if _is_complex(part):
            raise InputError(
                f"Cannot use {coefficient} as {what}: it is not real. Check its roots and "
                "logarithms, or write the real and imaginary parts as a system."
            )
    return coefficient


def _value_parts(expression: sp.Basic) -> Iterator[sp.Basic]:
    """Every subexpression but limits of integration and conditions, which may be infinite."""
    yield expression
    has_limits = isinstance(expression, sp.Integral | sp.Sum | sp.Product | sp.Limit)
    for argument in expression.args[:1] if has_limits else expression.args:
        if not argument.is_Relational:
            yield from _value_parts(argument)


def _is_complex(part: sp.Basic) -> bool:
    if part.is_Atom:
        return part is sp.I or (part.is_Symbol and part.is_extended_real is False)
    is_constant = isinstance(part, sp.Pow | sp.Function) and not part.free_symbols
    return is_constant and not part.has(sp.Integral) and part.is_extended_real is False


def read_states(state: ExprLike, count: int) -> tuple[sp.Symbol, ...]:
    """The `count` state symbols of a system, from a list or from text such as "x, y"."""
    if isinstance(state, str):
        state = state.replace(",", " ").split()
    states = tuple(as_symbol(one, "a state") for one in (state if is_list(state) else [state]))
    if len(states) != count:
        raise InputError(
            f"There are {count} drifts but {len(states)} state name(s). "
            "Name every component, as in state=['x', 'y']."
        )
    return states


def check_distinct(states: tuple[sp.Symbol, ...], time: sp.Symbol) -> None:
    """Refuse a name that stands for two variables."""
    name, uses = Counter(symbol.name for symbol in (*states, time)).most_common(1)[0]
    if uses > 1:
        raise InputError(
            f"The name {name} is used twice among the states and the time. "
            "Choose other names with state= or time=."
        )


def read_column(values: ExprLike, what: str) -> sp.ImmutableMatrix:
    """A list, or a matrix of one row or column, as a column."""
    matrix = _read_matrix(values, what)
    if min(matrix.shape) > 1:
        raise InputError(f"{what.capitalize()} is a matrix. Give one expression a component.")
    return matrix.reshape(len(matrix), 1)


def read_noise(noise: ExprLike, count: int) -> sp.ImmutableMatrix:
    """The noise matrix. With one expression, or a flat list, each component has its own noise."""
    if not is_list(noise):
        noise = [noise] * count
    matrix = _read_matrix(noise, "the noise")
    if matrix.rows != count:
        raise InputError(
            f"There are {count} drifts but {matrix.rows} row(s) of noise. "
            "Give one noise a component, or a matrix with one row a component."
        )
    is_flat = not isinstance(noise, sp.MatrixBase) and not is_list(noise[0])
    return sp.ImmutableMatrix(sp.diag(*matrix)) if is_flat else matrix


def _read_matrix(values: Any, what: str) -> sp.ImmutableMatrix:
    listed = values.tolist() if isinstance(values, sp.MatrixBase) else values
    rows = [list(row) if is_list(row) else [row] for row in listed]
    widths = {len(row) for row in rows}
    if len(widths) != 1 or 0 in widths:
        raise InputError(f"{what.capitalize()} is empty or ragged. Give rows of one length.")
    if max(len(rows), *widths) > MAX_COMPONENTS:
        raise InputError(
            f"{what.capitalize()} is over the limit of {MAX_COMPONENTS} rows or columns. "
            "Split the model."
        )
    return sp.ImmutableMatrix([[read_coefficient(entry, what) for entry in row] for row in rows])


def correlation_factor(correlation: ExprLike, count: int) -> sp.ImmutableMatrix:
    """The lower triangular C with C Cᵀ = correlation, which may be singular."""
    if not is_list(correlation):
        rho = read_coefficient(correlation, "the correlation")
        correlation = [[1 if i == j else rho for j in range(count)] for i in range(count)]
    matrix = _read_matrix(correlation, "the correlation")
    if count < 2 or matrix.shape != (count, count):
        raise InputError(
            f"The model has {count} Wiener process(es), which the correlation does not fit. "
            "Give one number, or a square matrix with a row for each of two or more."
        )
    if matrix != matrix.T or any(entry != 1 for entry in matrix.diagonal()):
        raise InputError("A correlation matrix is symmetric, with ones on its diagonal. Mend it.")
    return _cholesky(matrix)


def _cholesky(matrix: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
    """Elimination leaves the roots to the end, so that entries stay rational until then."""
    rest, factor = sp.Matrix(matrix), sp.zeros(matrix.rows)
    for j in range(matrix.rows):
        column, pivot = rest[:, j], rest[j, j]
        if pivot.is_negative or (pivot == 0 and any(entry.is_nonzero for entry in column)):
            raise InputError(
                "No noises have these correlations: the matrix is not positive semidefinite. "
                "Keep each between -1 and 1, and consistent with the others."
            )
        if pivot != 0:
            factor[:, j] = column / sp.sqrt(pivot)
            rest = (rest - column * column.T / pivot).applyfunc(sp.cancel)
    return sp.ImmutableMatrix(factor)


def noise_induced_drift(
    noise: sp.ImmutableMatrix, states: tuple[sp.Symbol, ...]
) -> sp.ImmutableMatrix:
    """Itô drift less Stratonovich drift: ½ Σ B_kj ∂B_ij/∂x_k."""

    def term(i: int, j: int, k: int) -> sp.Expr:
        if i == k:  # through the square, so that sqrt(x) leaves no 0/0 at x = 0
            return weak_derivative(noise[i, j] ** 2, states[k]) / 4
        return noise[k, j] * weak_derivative(noise[i, j], states[k]) / 2

    varying = [(j, k) for j in range(noise.cols) for k in range(noise.rows) if noise[k, j] != 0]
    drift = sp.ImmutableMatrix(
        [sp.Add(*(term(i, j, k) for j, k in varying)) for i in range(noise.rows)]
    )
    if drift.has(sp.DiracDelta):
        raise InputError(
            "The noise jumps, so the Itô and Stratonovich forms differ by a local time, "
            "which is not a drift. Smooth the noise."
        )
    return drift
