"""Eigenvalues and functions of time, at arrays of arguments."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.graph.nodes import Node
from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES
from codegen.numbers.scaled import Scaled
from codegen.quadrature.limits import groups
from codegen.spectral.eigenvalues import Continuous, Spectrum
from codegen.spectral.inversion import Transform, Values, invert
from codegen.spectral.medium import Medium, Unresolved
from codegen.spectral.resolvent import Problem, Resolvent, add, number, times
from codegen.spectral.sweep import Condition
from derive.errors import InputError
from derive.symbolic.transient import Measured, Question, continuous_spectrum

if TYPE_CHECKING:
    from codegen.functions.evaluation import Evaluation

MAX_ORDER = 2000  # of an eigenvalue
POINTS_A_MESH = 48
POLES = 5  # that may be taken by their residues


def _by_problem(node: Node, context: Evaluation, fixed: int) -> Iterator[tuple[Any, ...]]:
    """For each problem: its points, their columns, its numbers and an evaluation of its own.

    The first `fixed` of the node's arguments belong to the problem, and the rest to a point.
    """
    slots = sorted(node.data.slots)
    given = [*map(context.plain, node.args), *(context.arguments[slot] for slot in slots)]
    columns = [part.ravel() for part in np.broadcast_arrays(*(g.mantissa for g in given))]
    own = [*range(fixed), *range(len(node.args), len(given))]
    varying = [columns[i] for i in own if given[i].mantissa.size > 1]
    for group in groups(varying) if varying else [np.arange(len(columns[0]))]:
        inner = context.subset([group[0] if context.points is None else 0], slots)
        numbers = [column[group[0]] for column in columns[:fixed]]
        yield group, [column[group] for column in columns[fixed : len(node.args)]], numbers, inner


def _shape(node: Node, context: Evaluation) -> tuple[int, ...]:
    parts = [*map(context.plain, node.args), *(context.arguments[s] for s in node.data.slots)]
    return np.broadcast_shapes(*(part.mantissa.shape for part in parts))


def _conditions(node: Node, numbers: list[Any]) -> tuple[Condition, Condition]:
    lower, upper = node.data.data[1:3]
    return Condition._make([lower, *numbers[2:4], numbers[6]]), Condition._make(
        [upper, *numbers[4:6], numbers[7]]
    )


def eigenvalue(node: Node, context: Evaluation) -> Scaled:
    """The node's arguments are two ends, their conditions, their sticky lengths and the order."""
    A, shape = context.A, _shape(node, context)
    result = scaled.filled(int(np.prod(shape)), A.nan, A)
    for group, (orders,), numbers, inner in _by_problem(node, context, 8):
        orders = A.floats(orders)
        if not ((orders == orders.round()) & (orders >= 1) & (orders <= MAX_ORDER)).all():
            raise InputError(
                f"The order of a decay rate must be whole, 1 to {MAX_ORDER}. Give one."
            )
        try:
            medium = Medium(node.data, np.array(numbers[:2], dtype=A.dtype), inner)
            value, error = Spectrum(medium, _conditions(node, numbers)).lowest(orders.astype(int))
            result.put(group, Scaled(value, None, error), A)
        except Unresolved:
            context.shared.exhausted = True
        except Continuous as found:
            raise continuous_spectrum(f"{found.onset:.6g}", found.count) from None
    return Scaled(*(part.reshape(shape) for part in result))


def transient(node: Node, context: Evaluation) -> Scaled:
    """As for an eigenvalue, then the rate and point of resetting, the level, the start and t."""
    A, shape = context.A, _shape(node, context)
    result = scaled.filled(int(np.prod(shape)), np.nan, DOUBLES)
    for group, (levels, starts, t), numbers, inner in (
        _by_problem(node, context, 10) if A is DOUBLES else ()
    ):
        lower, upper = numbers[:2]
        question: Question = node.data.data[3]
        levels = levels if question.measured is Measured.DENSITY else starts
        inside = (np.minimum(starts, levels) >= lower) & (np.maximum(starts, levels) <= upper)
        usable = np.flatnonzero(inside & (t > 0) & (t < np.inf))
        pairs, curves = np.unique(
            np.column_stack([starts, levels])[usable], axis=0, return_inverse=True
        )
        for first in range(0, len(pairs), POINTS_A_MESH):
            own = curves.ravel() // POINTS_A_MESH == first // POINTS_A_MESH
            with contextlib.suppress(Unresolved):
                transform = _transform(node, inner, numbers, pairs[first : first + POINTS_A_MESH])
                found = invert(transform, curves.ravel()[own] - first, t[usable[own]])
                result.put(group[usable[own]], found, DOUBLES)
    context.shared.exhausted = True  # more digits are not to be had
    return Scaled(*(A.array(part).reshape(shape) for part in result))


def _transform(node: Node, context: Evaluation, numbers: list[Any], pairs: np.ndarray) -> Transform:
    """The points of the mesh are the starts, the levels, and last that of resetting."""
    question, (reset_rate, point) = node.data.data[3], numbers[8:]
    points = [*pairs.T.ravel(), point if reset_rate else pairs[0, 0]]
    medium = Medium(node.data, np.array(numbers[:2]), context, points)
    problem = Problem(medium, _conditions(node, numbers), question.reached)

    @cache
    def poles() -> np.ndarray:
        spectrum = Spectrum(medium, problem.conditions)
        if reset_rate or question.in_time < 0 or spectrum.is_conservative:
            raise Unresolved
        try:
            return spectrum.lowest(np.arange(1, POLES + 1))[0]
        except Continuous as found:
            if not found.count:
                raise Unresolved from None
            return np.append(spectrum.lowest(np.arange(1, found.count + 1))[0], found.onset)

    floor = 0.0 if question.in_time < 0 else -medium.onset() - reset_rate
    at = partial(_values, problem, question, reset_rate, len(pairs))
    return Transform(at, floor, poles, bool(reset_rate))


def _values(
    problem: Problem, question: Question, reset_rate: float, count: int, s: np.ndarray
) -> Values:
    """A reset is a killing after which the path starts afresh."""
    integrates = bool(reset_rate) or question.measured is Measured.SURVIVAL or question.counted[2]
    sides = (question.counted[0] or bool(reset_rate), question.counted[1] or bool(reset_rate))
    solved = Resolvent(problem, s + reset_rate, sides, integrates)
    starts, afresh, is_regular = np.arange(count), np.full(count, 2 * count), solved.is_regular

    def first(rows: np.ndarray, order: int) -> Scaled:
        if question.measured is Measured.DENSITY:
            return solved.green(rows, starts + count, order)
        if question.measured is Measured.SURVIVAL:
            return solved.total(order).take(rows)
        parts = [solved.leaving(side, order) for side in (0, 1) if question.counted[side]]
        parts += [solved.total(order, of_killing=True)] if question.counted[2] else []
        return add(*parts).take(rows)

    if reset_rate:
        ended = [solved.leaving(0, 0), solved.leaving(1, 0), solved.total(0, of_killing=True)]
        no_reset = add(*ended, times(solved.total(0), s)).take(afresh)
        is_regular &= (s.imag != 0) | (no_reset.mantissa[0].real > 0)
        later = times(
            times(first(afresh, 0), scaled.whole_power(no_reset, -1, DOUBLES)), reset_rate
        )

    def whole(order: int) -> Scaled:
        value = first(starts, order)
        value = add(value, times(solved.total(order).take(starts), later)) if reset_rate else value
        return times(value, number(s ** min(question.in_time, 0)))

    guide = whole(0)
    wanted = times(whole(1) if question.in_start else guide, number(s ** max(question.in_time, 0)))
    is_regular = is_regular & (guide.mantissa.real > 0)
    return Values(wanted, np.where(is_regular, scaled.log_magnitude(guide, DOUBLES), np.nan))
