"""Evaluates each point in the cheapest arithmetic and form that meets the tolerance.

Doubles come first. A point whose error bound is too large tries the Result's other form, then
long doubles, then ever longer decimals. A point with no value, such as 0/0, is tried as a limit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from codegen import scaled
from codegen.arithmetic import DOUBLES, LOG_10, LONG_DOUBLES, Arithmetic, Decimals, decimals
from codegen.evaluation import Evaluation, Shared
from codegen.formula import Formula, suits_long_doubles
from codegen.graph import Node
from codegen.inputs import Inputs, from_exact
from codegen.scaled import Scaled

TOLERANCE = 5e-13  # on the error bound in doubles
LOG_HUGE, LOG_TINY = math.log(np.finfo(float).max), -1075 * math.log(2)
# Digits beyond those asked for: (carried, resolved by the quadrature).
RUNGS = ((26, 3), (70, 6), (70, 36), (150, 105), (400, 335))
CLOSED_FORM_RUNGS = ((1200, 0), (4000, 0))
MAX_DECIMAL_PANELS = 1000
MAX_LIMITS = 200  # points with no value that are tried as limits, in one batch


@dataclass(frozen=True)
class Goal:
    digits: int | None
    log: bool
    tolerance: float = TOLERANCE
    hardware_only: bool = False


class Answers:
    """The best value so far at each point: doubles, or decimals if digits were asked for."""

    def __init__(self, count: int, goal: Goal) -> None:
        dtype = float if goal.digits is None else object
        self.value = np.full(count, math.nan, dtype=dtype)
        self.error = np.full(count, math.inf, dtype=dtype)
        self.log_relative_error = np.full(count, math.inf)
        self.done, self.overflowed, self.negative, self.has_value, self.near_zero = (
            np.zeros(count, dtype=bool) for _ in range(5)
        )

    def are_clean(self) -> bool:
        return bool((self.done & ~self.overflowed & ~self.negative).all())


class Ladder:
    def __init__(self, formula: Formula, inputs: Inputs, count: int, goal: Goal) -> None:
        self.formula, self.inputs, self.goal = formula, inputs, goal
        self.answers = Answers(count, goal)
        self.base = (goal.digits or 15) + inputs.digits_to_separate()
        self.exhausted: set[Node] = set()  # forms that more digits would not help
        self.laborious: set[Node] = set()  # and those that would take minutes in decimals

    def climb(self, *, limits: bool = True) -> Answers:
        answers = self.answers
        for node, A in self._attempts():
            if node not in self.exhausted and (A.hardware or node not in self.laborious):
                self._attempt(node, A, np.flatnonzero(~answers.done & ~self._given_up(node, A)))
            if answers.done.all():
                return answers
        undefined = np.flatnonzero(~answers.done & ~answers.has_value)[:MAX_LIMITS]
        if limits and undefined.size and not (self.goal.hardware_only or self.exhausted):
            for point in undefined:
                self._take_limit(point)
            undefined = undefined[~answers.done[undefined]]
            if self.formula.in_complex_numbers is not None:
                self._attempt(self.formula.in_complex_numbers, self._rung(RUNGS[0]), undefined)
        return answers

    def _given_up(self, node: Node, A: Arithmetic) -> np.ndarray:
        """Many points with no value in decimals are outside the domain, not short of digits."""
        undefined = ~self.answers.has_value & ~self.answers.done
        if A.hardware or A.digits <= self.base + RUNGS[0][0]:
            return undefined & False
        hopeless = node.integrates or A.digits > self.base + RUNGS[-1][0]
        return undefined & (np.cumsum(undefined) > (0 if hopeless else MAX_LIMITS))

    def _rung(self, rung: tuple[int, int]) -> Decimals:
        return decimals(self.base + rung[0], self.base + rung[1], self.goal.digits is not None)

    def _attempts(self) -> Iterator[tuple[Node, Arithmetic]]:
        first, second, goal = self.formula.first, self.formula.second, self.goal
        forms = [first] if second is None else [first, second]
        tried_first_rung = False
        if goal.digits is None and not self.inputs.digits_to_separate():
            yield first, DOUBLES
            long = [form for form in forms if LONG_DOUBLES and suits_long_doubles(form)]
            if first in long and not first.integrates:
                yield long.pop(0), LONG_DOUBLES  # type: ignore[misc]
            if second is not None:
                if not (first.integrates or goal.hardware_only) and self._needs_many_meshes():
                    tried_first_rung = True
                    yield first, self._rung(RUNGS[0])
                yield second, DOUBLES
            yield from ((form, LONG_DOUBLES) for form in long)  # type: ignore[misc]
        if goal.hardware_only:
            return
        for rung in RUNGS:
            for form in forms:
                if not (form is first and rung is RUNGS[0] and tried_first_rung):
                    yield form, self._rung(rung)
        if not first.integrates:
            yield from ((first, self._rung(rung)) for rung in CLOSED_FORM_RUNGS)

    def _needs_many_meshes(self) -> bool:
        pending = np.flatnonzero(~self.answers.done)
        columns = self.inputs.take(pending).columns
        distinct = (np.unique(columns[slot].doubles).size for slot in self.formula.parameters)
        return 4 * max(distinct, default=0) > max(len(pending), 4)

    def _attempt(self, node: Node, A: Arithmetic, points: np.ndarray) -> None:
        if not points.size:
            return
        whole = len(points) == len(self.answers.done)
        inputs, shared = (
            self.inputs if whole else self.inputs.take(points),
            Shared(self.formula.memo),
        )
        with A.active():
            value = Evaluation(A, inputs.arguments(A), shared).value(node)
            zero_is_sure = isinstance(A, Decimals) and (
                A.resolved >= self.base + 30 + inputs.smallness() + shared.exponent_range / LOG_10
                if node.integrates
                else A.digits >= self.base + CLOSED_FORM_RUNGS[-1][0]
            )
            self._record(value, A, slice(None) if whole else points, len(points), zero_is_sure)
        if shared.exhausted:
            self.exhausted.add(node)
            self.answers.near_zero[points] = False
        if shared.panels > MAX_DECIMAL_PANELS:
            self.laborious.add(node)

    def _record(
        self, raw: Scaled, A: Arithmetic, points: Any, count: int, zero_is_sure: bool
    ) -> None:
        goal, answers = self.goal, self.answers
        near_zero = (abs(raw.mantissa) <= raw.error) & A.finite(raw.error)
        if goal.log:
            size = Scaled(abs(raw.mantissa), raw.exponent, raw.error)
            value, _, error = scaled.log(size, A)
        else:
            value, _, error = scaled.plain(raw, A)
        log_relative = A.log_size(np.where(raw.error == 0, A.zero, raw.error / raw.mantissa))
        log_relative = np.where(log_relative == log_relative, log_relative, np.inf)
        overflowed = np.False_
        if goal.digits is not None:
            wanted = -(goal.digits + 0.5) * LOG_10
            done = (error == 0) | (A.log_size(error / value) < wanted) & (log_relative < -1)
            if goal.log and zero_is_sure:  # the logarithm of 1
                unity = (abs(value) <= error) & (log_relative < -1)
                value, done = np.where(unity, A.zero, value), done | unity
        else:
            rounded = A.floats(value)
            done = log_relative < math.log(goal.tolerance)
            if goal.log:  # a large logarithm is only as fine as its own last bits
                done = done | (error < 8 * A.array(DOUBLES.unit) * abs(value)) & (log_relative < -1)
            elif not (done.all() and np.isfinite(rounded).all()):
                ceiling = Scaled(abs(raw.mantissa) + raw.error, raw.exponent, raw.error)
                overflowed = np.isinf(rounded) & A.finite(raw.mantissa) & (log_relative < -1)
                done = done | overflowed | (scaled.log_magnitude(ceiling, A) < LOG_TINY)
            value, error = rounded, A.floats(error)
        if near_zero.any():
            nothing = -math.inf if goal.log else 0.0
            value = np.where(near_zero, nothing if goal.digits is None else A.array(nothing), value)
            done = done | (near_zero & zero_is_sure)
        better = done | (log_relative <= answers.log_relative_error[points])
        for name, new in (
            ("value", value),
            ("error", error),
            ("log_relative_error", log_relative),
            ("done", done),
            ("overflowed", overflowed),
            ("negative", (raw.mantissa < 0) & ~near_zero & goal.log),
            ("near_zero", near_zero & (not A.hardware)),
        ):
            field = getattr(answers, name)
            field[points] = new if better.all() else np.where(better, new, field[points])
        answers.has_value[points] |= (
            raw.mantissa == raw.mantissa if A.hardware else A.finite(raw.error)
        )

    def _take_limit(self, point: int) -> None:
        """Approach a point with no value from both sides, along one argument and then along all."""
        exact, A = self.inputs.exact_point(point), self._rung(RUNGS[0])
        used = sorted(self.formula.first.slots)
        for moved in dict.fromkeys([*((slot,) for slot in used), tuple(used)]):
            sides = [self._one_sided_limit(exact, moved, side) for side in (1, -1)]
            found = [value for value in sides if value is not None]
            with A.active():
                if found and self._agree(found[0], found[-1]):
                    error = (
                        abs(found[0]) / 10 ** (self.base + 2) if found[0].is_finite() else A.zero
                    )
                    value = Scaled(A.full(1, found[0]), None, A.full(1, error))
                    return self._record(value, A, [point], 1, zero_is_sure=False)
                if len(found) == 2:  # a jump or an odd pole
                    return None

    def _agree(self, a: Any, b: Any) -> bool:
        return a == b or bool(abs(a - b) * 10 ** (self.base + 2) < abs(a))

    def _one_sided_limit(self, exact: list[sp.Expr], moved: tuple[int, ...], side: int) -> Any:
        A, values = self._rung(RUNGS[0]), []
        depths = [self.base + 10, 2 * self.base + 20]
        for depth in depths if self.formula.first.integrates else [*depths, 3 * self.base + 350]:
            point = list(exact)
            for slot in moved:
                step, at = sp.Rational(slot + 7, 7 * 10**depth), exact[slot]
                point[slot] = (
                    sp.sign(at) / step if at.is_infinite else at + side * step * (abs(at) or 1)
                )
            columns = [from_exact(np.array([number], dtype=object)) for number in point]
            inputs = Inputs(columns, self.formula.constants).with_given_constants()
            answers = Ladder(self.formula, inputs, 1, Goal(self.base + 4, False)).climb(
                limits=False
            )
            if not answers.done[0]:
                return None
            values.append(answers.value[0])
            with A.active():
                if len(values) > 1 and self._agree(*values[-2:]):
                    return +values[-1]
        with A.active():
            growth = values[-1] / values[-2]
            if abs(growth) * 10**6 < 1:
                return A.zero
            return A.inf * values[-1] if 2 * growth > 3 else None
