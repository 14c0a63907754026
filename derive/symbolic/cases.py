"""Derivations that branch on the signs of parameters.

A derivation asks its `Cases` for the sign of an expression. Where the answer depends on
parameters it gets the generic one, and `explore` runs it again for each other answer. That is
how a formula derived for drift mu comes to hold at mu = 0 too.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import ModelError
from derive.symbolic.algebra import Undecided, factor, linear
from derive.symbolic.signs import (
    ANY,
    NONZERO,
    POSITIVE,
    ZERO,
    Signs,
    normal_form,
    possible_signs,
    relation,
    same_sign,
)
from derive.symbolic.substitution import replaced

MAX_CASES = 10  # derived symbolically; the rest are left to quadrature

Value = TypeVar("Value")
# A question is an expression, whose sign is asked, or a condition: true counts as positive.
Decisions = tuple[tuple[sp.Basic, Signs], ...]


class Impossible(Exception):
    """No parameter values fall in this case."""


class Cases:
    """What is known, and what has been assumed, about the signs of parameters."""

    def __init__(
        self, given: Decisions = (), decisions: Decisions = (), *, branching: bool = False
    ) -> None:
        self.decisions = decisions
        self.branching = branching
        self.questions = 0  # asked so far; work that asks none is the same in every case
        self.alternatives: list[Decisions] = []
        self.facts: dict[sp.Basic, Signs] = {}
        self.values: dict[sp.Symbol, sp.Expr] = {}  # parameters fixed by a degenerate case
        for question, signs in (*given, *decisions):
            self._learn(question, signs)

    def apply(self, expression: sp.Basic) -> sp.Expr:
        """The expression with the degenerate values of this case put in."""
        return replaced(expression, self.values)

    def frozen(self) -> Cases:
        """The same knowledge, for work that is not worth a branch."""
        twin = copy.copy(self)
        twin.branching = False
        return twin

    def known(self, expression: sp.Expr) -> Signs:
        """The signs that the expression may have in this case."""
        return possible_signs(expression, self.facts)

    def sign(self, expression: sp.Expr) -> int:
        """The sign of the expression, branching if need be."""
        return self._settle(expression, (POSITIVE, frozenset({-1}), ZERO))

    def is_zero(self, expression: sp.Expr) -> bool:
        """Whether the expression vanishes, branching if need be, but not on a generic symbol."""
        if any(symbol.assumptions0.get("generic") for symbol in expression.free_symbols):
            return False
        return self._settle(expression, (NONZERO, ZERO)) == 0

    def holds(self, condition: sp.Basic) -> bool:
        """Branch on a condition that only quadrature can decide. False is taken first."""
        if condition not in self.facts:
            self._branch(condition, [frozenset({-1}), POSITIVE])
        return self.facts[condition] == POSITIVE

    def _settle(self, expression: sp.Expr, answers: tuple[Signs, ...]) -> int:
        self.questions += bool(expression.free_symbols)
        questions: list[tuple[sp.Expr, tuple[Signs, ...]]] = []
        if not any(self.known(expression) <= answer for answer in answers):
            parts = sp.Mul.make_args(factor(expression))
            either_sign = [part for part in parts if {-1, 1} <= self.known(part)]
            if NONZERO not in answers and len(either_sign) > 1:  # kappa theta > 0 is one case
                questions.append((sp.Mul(*either_sign), answers))
            for base, exponent in (part.as_base_exp() for part in parts):
                questions.append((base, answers if exponent.is_odd else (NONZERO, ZERO)))
        while True:
            signs = self.known(expression)
            if any(signs <= answer for answer in answers):
                return max(signs)
            if not questions:
                raise Undecided
            self._ask(*questions.pop(0))

    def _ask(self, expression: sp.Expr, answers: tuple[Signs, ...]) -> None:
        if (simpler := same_sign(expression)) != expression:
            self._settle(simpler, answers)
            return
        _, question = normal_form(expression)
        open_answers = [both for answer in answers if (both := answer & self.known(question))]
        if len(open_answers) < 2:
            return
        open_answers = [answer for answer in open_answers if self._allows(question, answer)]
        if len(open_answers) == 1:
            self.facts[question] = open_answers[0]
            return
        if not open_answers:
            raise Impossible
        opaque = question.has(sp.Dummy, sp.Integral, AppliedUndef) or not question.free_symbols
        if opaque or not self.branching:
            raise Undecided
        self._branch(question, open_answers)

    def _allows(self, question: sp.Expr, answer: Signs) -> bool:
        """False if the answer contradicts a fact, as k < 0 does k² < k."""
        for fact, signs in self.facts.items():
            if isinstance(fact, sp.Expr) and fact.free_symbols & question.free_symbols:
                others = {other: known for other, known in self.facts.items() if other != fact}
                if not signs & possible_signs(fact, others | {question: answer}):
                    return False
        return True

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Forget the branches taken inside, if the work there ends Undecided."""
        before = (self.decisions, list(self.alternatives), dict(self.facts))
        try:
            yield
        except Undecided:
            self.decisions, self.alternatives, self.facts = before

    def _branch(self, question: sp.Basic, answers: list[Signs]) -> None:
        self.alternatives += [(*self.decisions, (question, other)) for other in answers[1:]]
        self.decisions += ((question, answers[0]),)
        self.facts[question] = answers[0]

    def _learn(self, question: sp.Basic, signs: Signs) -> None:
        question = self.apply(question)
        if not isinstance(question, sp.Expr):
            self.facts[question] = signs
            return
        signs &= self.known(question)
        if not signs:
            raise Impossible
        if signs == ZERO and (solution := solve_for_one(question, self.facts)):
            self.values = {s: v.xreplace(solution) for s, v in self.values.items()} | solution
            earlier, self.facts = self.facts, {}
            divisors = [value.as_numer_denom()[1] for value in solution.values()]
            nonzero = [(part, NONZERO) for d in divisors for part in sp.Mul.make_args(d)]
            for fact in (*nonzero, *earlier.items()):
                self._learn(*fact)
        elif question.free_symbols:
            flip, question = normal_form(question)
            self.facts[question] = frozenset(flip * sign for sign in signs)


def facts_from(conditions: Iterable[sp.Basic]) -> Decisions:
    """Those of the conditions that are plain comparisons, as facts."""
    return tuple(
        (c.lhs - c.rhs, frozenset(sign for sign in ANY if c.func(sign, 0)))
        for c in conditions
        if c.is_Relational and not c.has(sp.Integral)
    )


def solve_for_one(zero: sp.Expr, facts: Mapping[sp.Basic, Signs]) -> dict[sp.Symbol, sp.Expr]:
    """One symbol in terms of the others, given that `zero` vanishes; empty if none is linear."""
    # Solving for an unconstrained symbol loses no assumption.
    for symbol in sorted(zero.free_symbols, key=lambda s: (len(s.assumptions0), s.name)):
        line = linear(zero, symbol)
        if line and any(0 not in possible_signs(part, facts) for part in line):
            return {symbol: -line[1] / line[0]}
    return {}


class Leaf(NamedTuple, Generic[Value]):
    """One case and its outcome: a value, a refusal, or None where nothing was derived."""

    decisions: Decisions
    outcome: Value | ModelError | None


def explore(
    derive: Callable[[Cases], Value | None], given: Decisions, most: int = MAX_CASES
) -> list[Leaf[Value]]:
    """Run a derivation in every case that it asks about, the generic case first."""
    leaves: list[Leaf[Value]] = []
    waiting: list[Decisions] = [()]
    while waiting:
        decisions = waiting.pop(0)
        outcome: Value | ModelError | None
        cases = Cases()
        try:
            cases = Cases(given, decisions, branching=len(leaves) + len(waiting) < most)
            try:
                outcome = derive(cases)
            except ModelError as refusal:
                outcome = refusal
            leaves.append(Leaf(cases.decisions, outcome))
        except Impossible:
            pass
        waiting += cases.alternatives
    return leaves


def condition_of(cases: list[Decisions], given: Decisions = ()) -> sp.Basic:
    """The condition that one of these cases holds. mu < 0 or mu = 0 comes out as mu <= 0."""
    remaining = [dict(decisions) for decisions in cases]
    while pair := _neighbours(remaining):
        first, second = pair
        remaining.remove(second)
        for question in list(first):
            first[question] |= second[question]
            if first[question] >= (ANY if isinstance(question, sp.Expr) else NONZERO):
                del first[question]
    known = Cases(given).facts
    for case in remaining:
        for question in [q for q in case if isinstance(q, sp.Expr)]:
            others = known | {other: signs for other, signs in case.items() if other != question}
            if possible_signs(question, others) <= case[question]:
                del case[question]
    return sp.Or(*(sp.And(*(relation(*fact) for fact in case.items())) for case in remaining))


def _neighbours(cases: list[dict[sp.Basic, Signs]]) -> tuple[dict, dict] | None:
    for index, first in enumerate(cases):
        for second in cases[index + 1 :]:
            if first.keys() == second.keys() and sum(first[q] != second[q] for q in first) == 1:
                return first, second
    return None


def _becomes(value: sp.Expr, fixed: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return replaced(value, fixed)
    except TypeError:  # SymPy will not compare with a breakpoint that has become undefined
        return sp.nan


def by_cases(
    values: list[tuple[Decisions, sp.Expr]],
    otherwise: sp.Expr | None = None,
    *,
    complete: bool = True,
) -> sp.Expr:
    """One expression for all cases. Without `otherwise`, the last case stands for the rest, unless
    they are not `complete`: a degenerate formula must not pass for that of a case left out."""
    groups: dict[sp.Expr, list[Decisions]] = {}
    for decisions, value in values:
        fixed = Cases(decisions=decisions).values
        shared = next((v for v in groups if _becomes(v, fixed) == value), value)
        groups.setdefault(shared, []).append(decisions)
    branches = [(value, condition_of(cases)) for value, cases in groups.items()]
    if otherwise is None and not complete and len(branches) > 1:
        return sp.Piecewise(*branches)
    last = branches.pop()[0] if otherwise is None else otherwise
    if not branches:
        return last
    return sp.Piecewise(*branches, *(last.args if last.is_Piecewise else [(last, True)]))
