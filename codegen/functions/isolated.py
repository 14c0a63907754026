"""Notices a branch for one value that no longer fits its formula, as after `sympy.diff`."""

import contextlib
import math

import numpy as np
import sympy as sp

from codegen.functions.answers import Goal
from codegen.functions.evaluation import Evaluation, Shared
from codegen.functions.formula import Formula, Source
from codegen.functions.inputs import Inputs
from codegen.functions.ladder import Ladder
from codegen.graph.nodes import Compiler
from codegen.numbers.arithmetic import DOUBLES
from derive.core.branches import isolated_places, without_isolated
from derive.errors import AccuracyWarning
from derive.text.expressions import substitute


class IsolatedBranches:
    """The branches of a plain expression that hold at one value, until each is seen to fit."""

    def __init__(self, formula: Formula) -> None:
        self._names, self._expression = formula.names, formula.source.forms[0]
        places = isolated_places(self._expression, self._expression.free_symbols)
        self.doubted = set(map(Compiler(self._names).compile, places))

    def misfit(self, inputs: Inputs, values: np.ndarray) -> AccuracyWarning | None:
        """A warning if a point takes one, and the general formula has another limit there."""
        for place in list(self.doubted):
            with DOUBLES.active():
                holds, _ = Evaluation(DOUBLES, inputs.arguments(DOUBLES), Shared()).value(place)
            taken = np.flatnonzero(np.broadcast_to(holds, values.shape))
            if not taken.size:
                continue
            point = int(taken[len(taken) // 2])  # the first and last may be ends, where all is 0
            value, near = float(values[point]), self._limit(inputs, point)
            if np.isfinite([value, near]).all() and not np.isclose(value, near, atol=0):
                return AccuracyWarning(
                    f"The value{inputs.describe(point, self._names)} comes from a branch for that "
                    f"case alone, and is {value:.6g} though nearby values tend to {near:.6g}. "
                    "SymPy differentiates such a branch wrongly: differentiate the Results "
                    "themselves, with .diff, and then combine them."
                )
            if near != 0:
                self.doubted.discard(place)
        return None

    def _limit(self, inputs: Inputs, point: int) -> float:
        """NaN if the general formula has a value at the point: the exception is then meant."""
        general = without_isolated(self._expression, self._expression.free_symbols)
        given = dict(zip(self._names, inputs.exact_point(point), strict=True))
        with contextlib.suppress(TypeError):  # SymPy will not compare what has become undefined
            if not substitute(general, given).has(sp.nan, sp.zoo):
                return math.nan
        formula = Formula(self._names, Source((general,), (), ()))
        limit = Ladder(formula, inputs.take([point]), 1, Goal(None, False)).climb()
        return float(limit.value[0]) if limit.done[0] else math.nan
