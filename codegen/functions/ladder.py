"""Evaluates each point in the cheapest arithmetic and form that meets the tolerance.

Doubles come first. A point whose error bound is too large tries the Result's other form, then
long doubles, then ever longer decimals. In those, integrals are expanded in Taylor series, and
meshed only where series are unsuited. A point with no value, such as 0/0, is tried as a limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.functions import limiting
from codegen.functions.answers import Answers, Goal
from codegen.functions.evaluation import Evaluation, Shared
from codegen.functions.formula import Formula, suits_long_doubles
from codegen.functions.inputs import Inputs, from_exact
from codegen.graph.nodes import Node
from codegen.numbers.arithmetic import DOUBLES, LOG_10, LONG_DOUBLES, Arithmetic
from codegen.numbers.decimals import Decimals, decimals
from codegen.numbers.scaled import Scaled
from codegen.taylor.evaluators import suits_series
from codegen.taylor.panels import working_digits


class Rung(NamedTuple):
    """Digits beyond those asked for."""

    carried: int
    resolved: int  # by the quadrature


class Attempt(NamedTuple):
    form: Node
    A: Arithmetic
    by_series: bool = False


RUNGS = (Rung(26, 3), Rung(70, 6), Rung(70, 36), Rung(150, 105), Rung(400, 335), Rung(2000, 2000))
MAX_RESOLVED = 410  # digits of a quadrature; its matrices grow as the cube
MAX_EXPANDED = 1500  # digits of series; their cost too grows almost as the cube
MAX_DECIMAL_PANELS = 1000  # a mesh larger than this in hardware would take minutes in decimals
MAX_LIMITS = 200  # points with no value that are pursued, in one batch


class Ladder:
    def __init__(self, formula: Formula, inputs: Inputs, count: int, goal: Goal) -> None:
        self.formula, self.inputs, self.goal = formula, inputs, goal
        self.answers = Answers(count, goal)
        self.digits = (goal.digits or 15) + inputs.digits_to_separate()
        self.exhausted: set[Node] = set()  # forms that more digits would not help
        self.laborious: set[Node] = set()  # and those that must stay in hardware
        self.unsuited: dict[Node, np.ndarray] = {}  # the points at which series failed a form

    def climb(self, *, limits: bool = True) -> Answers:
        answers = self.answers
        for attempt in self._attempts():
            node, A, by_series = attempt
            if node not in self.exhausted and (A.hardware or node not in self.laborious):
                self._attempt(node, A, self._pending(attempt), by_series=by_series)
            if answers.done.all():
                return answers
        if self._is_beyond_mesh():
            return answers
        if limits and not (self.goal.hardware_only or self.exhausted or self.laborious):
            undefined = np.flatnonzero(~answers.done & ~answers.has_value)[:MAX_LIMITS]
            for point in undefined:
                self._take_limit(point)
            undefined = undefined[~answers.done[undefined]]
            if undefined.size and self.formula.in_complex_numbers is not None:
                self._attempt(self.formula.in_complex_numbers, self._at(RUNGS[0]), undefined)
        return answers

    def _at(self, rung: Rung) -> Decimals:
        confirmed = self.goal.digits is not None
        return decimals(self.digits + rung.carried, self.digits + rung.resolved, confirmed)

    def _attempts(self) -> Iterator[Attempt]:
        first, second, goal = self.formula.first, self.formula.second, self.goal
        forms = [first] if second is None else [first, second]
        attempts: list[Attempt] = []
        if goal.digits is None and not self.inputs.digits_to_separate():
            yield Attempt(first, DOUBLES)
            attempts += [Attempt(form, DOUBLES) for form in forms[1:]]
            if LONG_DOUBLES is not None:
                attempts += [
                    Attempt(form, LONG_DOUBLES) for form in forms if suits_long_doubles(form)
                ]
        for rung in () if goal.hardware_only else RUNGS:
            attempts += self._on_rung(rung, forms)

        # An elementary form is cheap in long doubles, and in decimals beside a mesh for each point.
        elementary = suits_long_doubles(first) and self._needs_many_meshes()
        cheap = self.digits + RUNGS[0].carried if elementary else 0
        yield from sorted(
            attempts, key=lambda a: a.form.integrates or not (a.A.hardware or a.A.digits <= cheap)
        )

    def _on_rung(self, rung: Rung, forms: list[Node]) -> Iterator[Attempt]:
        resolved = self.digits + rung.resolved
        for form in forms:
            if not form.integrates:
                yield Attempt(form, self._at(rung))
            elif resolved <= MAX_EXPANDED and self._suits_series(form):
                carried = max(working_digits(resolved), self.digits + rung.carried)
                yield Attempt(form, decimals(carried, resolved), by_series=True)
        if resolved <= MAX_RESOLVED:
            yield from (Attempt(form, self._at(rung)) for form in forms if form.integrates)

    def _suits_series(self, form: Node) -> bool:
        return bool(
            Shared(self.formula.memo).plan(("suits series", form), lambda _: suits_series(form))
        )

    def _is_beyond_mesh(self) -> bool:
        """Whether only the mesh could help, and cannot reach these digits. Say so if it is."""
        first = self.formula.first
        needs_mesh = first.integrates and (first in self.unsuited or not self._suits_series(first))
        if needs_mesh and self.digits + RUNGS[0].resolved > MAX_RESOLVED:
            self.answers.most_digits = round(MAX_RESOLVED - RUNGS[0].resolved, -2)
        return self.answers.most_digits is not None

    def _needs_many_meshes(self) -> bool:
        pending = np.flatnonzero(~self.answers.done)
        columns = self.inputs.take(pending).columns
        distinct = (np.unique(columns[slot].doubles).size for slot in self.formula.parameters)
        return 4 * max(distinct, default=0) > max(len(pending), 4)

    def _pending(self, attempt: Attempt) -> np.ndarray:
        """Many points with no value in decimals are outside the domain, not short of digits."""
        (node, A, by_series), pending = attempt, ~self.answers.done
        if not isinstance(A, Decimals):
            return pending.nonzero()[0]
        if node.integrates and self._suits_series(node):
            failed = self.unsuited.get(node, np.False_)
            pending &= ~failed if by_series else failed
        if A.resolved > self.digits + RUNGS[0].resolved:
            undefined = pending & ~self.answers.has_value
            hopeless = node.integrates or A.digits >= self.digits + RUNGS[-1].carried
            pending &= ~(undefined & (np.cumsum(undefined) > (0 if hopeless else MAX_LIMITS)))
        return pending.nonzero()[0]

    def _attempt(
        self, node: Node, A: Arithmetic, points: np.ndarray, *, by_series: bool = False
    ) -> None:
        if not points.size:
            return
        whole = len(points) == len(self.answers.done)
        inputs = self.inputs if whole else self.inputs.take(points)
        shared = Shared(self.formula.memo, by_series=by_series)
        with A.active():
            value = Evaluation(A, inputs.arguments(A), shared).value(node)
            # How far below its terms a true value could plausibly lie.
            depth = RUNGS[-1].resolved
            if node.integrates and not A.hardware:
                depth = 30 + int(inputs.smallness() + min(shared.exponent_range / LOG_10, depth))
            deep_enough = isinstance(A, Decimals) and A.resolved >= self.digits + depth
            self.answers.record(
                value,
                A,
                slice(None) if whole else points,
                zero_is_likely=deep_enough and not self.goal.log,
            )
            if shared.unsuited:
                failed = self.unsuited.setdefault(node, np.zeros_like(self.answers.done))
                failed[points] |= ~A.finite(value.error)
                self.answers.obstacle = shared.unsuited
        if shared.exhausted:
            self.exhausted.add(node)
        if shared.panels > MAX_DECIMAL_PANELS:
            self.laborious.add(node)

    def _take_limit(self, point: int) -> None:
        A, first, digits = self._at(RUNGS[0]), self.formula.first, self.digits + 2
        depths = [digits + 8, 2 * digits + 16] + [3 * digits + 350] * (not first.integrates)
        with A.active():
            exact = self.inputs.exact_point(point)
            value = limiting.limit(self._value_at, exact, sorted(first.slots), depths, digits)
            if value is not None:
                error = abs(value).scaleb(-digits) if value.is_finite() else A.zero
                found = Scaled(A.full(1, value), None, A.full(1, error))
                self.answers.record(found, A, [point], zero_is_likely=False)

    def _value_at(self, point: list[sp.Expr]) -> Decimal | None:
        columns = [from_exact(np.array([number], dtype=object)) for number in point]
        inputs = Inputs(columns, self.formula.constants).with_given_constants()
        answers = Ladder(self.formula, inputs, 1, Goal(self.digits + 4, False)).climb(limits=False)
        return answers.value[0] if answers.done[0] else None
