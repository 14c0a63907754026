"""What is asked of a generated case, with the plain solver's answer."""

from dataclasses import dataclass

import sympy as sp

import sojourn as sj
from tests.zoo.case import Case, text
from tests.zoo.plain_solver import PlainSolver


@dataclass(frozen=True)
class Question:
    """A method of Exit, its arguments, and its right value at the case's start."""

    case: Case
    method: str
    arguments: tuple
    right: float

    def result(self):
        return getattr(self.case.exit(), self.method)(*self.arguments)

    def answer(self, result):
        names = {symbol.name for symbol in result.free_symbols} | {"x"}
        return sj.evaluate(result, {k: v for k, v in self.case.at.items() if k in names})

    def __str__(self):
        arguments = ", ".join(map(repr, self.arguments))
        return f"{self.case.call()}.{self.method}({arguments}) at {self.case.at}"


def questions(case, length=1, shift=0, time=1, spelling=None):
    """The questions of a case in other coordinates or another spelling.

    The answers come from the case as it was drawn, by the dimensions of each quantity.
    """
    plain = PlainSolver(case)
    mean = plain.mean_time()
    rate = sp.Rational(f"{1 / mean:.2g}")
    killed = PlainSolver(case, rate)
    posed = (case.respelt(spelling) if spelling else case).mapped(length, shift, time)
    length, time = sp.Rational(length), sp.Rational(time)
    top = "upper" if length > 0 else "lower"
    answers = {
        ("mean_time",): mean * time,
        ("time_moment", 2): plain.second_moment() * time**2,
        ("mean_local_time", text(posed.level)): plain.mean_local_time() * time / abs(length),
        ("laplace_transform", text(rate / time)): killed.leaving("lower") + killed.leaving("upper"),
    }
    if case.absorbs("lower") and case.absorbs("upper"):
        answers["hit_probability",] = plain.leaving(top)
        answers["conditional_mean_time",] = plain.conditional_mean_time(top) * time
    return [Question(posed, call[0], call[1:], float(right)) for call, right in answers.items()]
