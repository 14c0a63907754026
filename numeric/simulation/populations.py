"""Paths that each have their own start or parameters.

A few extreme paths are surveyed. If one kernel suits them, all paths run in it at the shortest of
their steps, each with its own numbers. If not, the paths are halved by value and tried again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.calculus.coefficients import is_list
from derive.errors import InputError
from derive.text.expressions import Values, as_float, as_symbol
from numeric.model.coefficients import compiled
from numeric.simulation import running
from numeric.simulation.edges import End
from numeric.simulation.job import Job
from numeric.simulation.settings import DEFAULT_PATHS, Settings

MAX_SURVEYS = 1000  # of some 20 ms each
# Inputs that only set accuracy: the most careful value serves all.
_LEAST = ("longest dt", "length", "home.lower", "lower.cutoff")
_GREATEST = ("max steps", "home.upper", "upper.cutoff")


class Plan(NamedTuple):
    """How to run paths with one set of values."""

    job: Job
    formulas: Mapping[str, sp.Expr]  # for the inputs that are functions of the parameters
    ends: Sequence[End] = ()


class Group(NamedTuple):
    rows: Any
    plan: Plan


class Population:
    """`starts` has an entry for each component. Any of those, or of `params`, may be an array."""

    def __init__(self, starts: Sequence[Any], params: Values | None, paths: Any) -> None:
        given = dict(params) if isinstance(params, Mapping) else {}
        named = {f"x0.{i}": start for i, start in enumerate(starts)}
        named |= {as_symbol(key).name: value for key, value in given.items()}
        self.columns = {name: _column(v, name) for name, v in named.items() if is_list(v)}
        self._starts, self._params = starts, params
        sizes = {len(column) for column in self.columns.values()}
        if sizes and paths != DEFAULT_PATHS:
            sizes.add(paths)
        if len(sizes) > 1:
            raise InputError(
                f"The arrays and paths= ask for {' and '.join(map(str, sorted(sizes)))} paths. "
                "Give one value for each path."
            )
        self.paths = sizes.pop() if sizes else paths

    def values(self, row: int) -> tuple[list[Any], Values | None]:
        """The start and the parameters of one path."""
        own = {name: float(column[row]) for name, column in self.columns.items()}
        starts = [own.get(f"x0.{i}", start) for i, start in enumerate(self._starts)]
        if not isinstance(self._params, Mapping):
            return starts, self._params
        return starts, {k: own.get(as_symbol(k).name, v) for k, v in self._params.items()}

    def groups(self, survey: Callable[[list[Any], Values | None], Plan]) -> list[Group]:
        if not self.columns:
            return [Group(slice(None), survey(*self.values(0)))]
        known: dict[tuple[float, ...], Plan] = {}

        def plan(row: int) -> Plan:
            if (key := tuple(column[row] for column in self.columns.values())) not in known:
                if len(known) >= MAX_SURVEYS:
                    raise InputError(
                        "The paths' values change the kind of an end, a time of switching or a "
                        f"special function, in over {MAX_SURVEYS} ways. Use fewer distinct values."
                    )
                known[key] = survey(*self.values(row))
            return known[key]

        found, waiting = [], [(np.arange(self.paths), 0)]
        while waiting:
            rows, depth = waiting.pop()
            if (shared := self._shared(rows, plan)) is not None:
                found.append(Group(rows, shared))
                continue
            varying = [c[rows] for c in self.columns.values() if np.ptp(c[rows])]
            column = varying[depth % len(varying)]
            distinct = np.unique(column)
            is_low = column < distinct[len(distinct) // 2]
            waiting += [(rows[is_low], depth + 1), (rows[~is_low], depth + 1)]
        return found

    def _shared(self, rows: np.ndarray, plan: Callable[[int], Plan]) -> Plan | None:
        first = plan(rows[0])
        own = {name: c[rows] for name, c in self.columns.items() if name.startswith("x0.")}
        for name, formula in first.formulas.items():
            if {symbol.name for symbol in formula.free_symbols} & self.columns.keys():
                own[name] = self._evaluated(formula, rows)
        start = own.get("x0.0", first.job.inputs["x0.0"])
        gaps = [own[end] - start for end in ("lower", "upper") if end in own]
        orders = (
            np.argsort(c) for c in (*(c[rows] for c in self.columns.values()), *own.values(), *gaps)
        )
        probes = {int(order[i]) for order in orders for i in (0, len(rows) // 2, -1)}
        inputs = dict(first.job.inputs)
        for probe in probes:
            other = plan(rows[probe])
            if _kind(other) != _kind(first):
                return None
            for name, value in other.job.inputs.items():
                inputs[name] = _both(name, own[name][probe] if name in own else inputs[name], value)
                if inputs[name] is None:
                    return None
        own["index"] = rows
        inputs |= {f"each.{name}": np.array(values, dtype=float) for name, values in own.items()}
        design = replace(first.job.design, per_path=tuple(own))
        return first._replace(job=Job(design, inputs, first.job.outputs))

    def _evaluated(self, formula: sp.Expr, rows: np.ndarray) -> np.ndarray:
        fixed = {as_symbol(k).name: v for k, v in (self._params or {}).items()}
        names = [symbol.name for symbol in formula.free_symbols]
        numbers = (
            self.columns[n][rows] if n in self.columns else as_float(fixed[n], n) for n in names
        )
        return compiled(formula, *names)(*numbers)


def _kind(plan: Plan) -> tuple[Any, ...]:
    return plan.job.design, plan.job.inputs.keys(), [end.exits for end in plan.ends]


def _both(name: str, first: Any, second: Any) -> Any:
    """A value of an input that serves two plans, if there is one."""
    if np.shape(first) != np.shape(second):
        return None
    if first is second or np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True):
        return second
    if np.ndim(first) or math.isnan(first) or math.isnan(second):
        return None
    if name in _GREATEST:
        return max(first, second)
    is_tolerance = name in _LEAST or name.rpartition(".")[2] in ("dt", "zone", "core")
    return min(first, second) if is_tolerance else None


def collect(groups: Sequence[Group], settings: Settings) -> dict[str, np.ndarray]:
    """Every output of every path, in the order of the values."""
    if len(groups) == 1:
        return running.collect(groups[0].plan.job, settings)
    columns = groups[0].plan.job.columns
    running.require_room(settings.paths, 2 * sum(columns.values()))
    arrays = {name: np.empty((settings.paths, width)) for name, width in columns.items()}
    for rows, plan in groups:
        for name, part in running.collect(plan.job, replace(settings, paths=len(rows))).items():
            arrays[name][rows] = part
    return arrays


def _column(values: Any, name: str) -> np.ndarray:
    what = "the start" if name.startswith("x0.") else name
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        column = np.array([as_float(value, what) for value in values])
    if column.ndim != 1 or not column.size or not np.isfinite(column).all():
        raise InputError(f"Cannot use the array for {what}. Give a finite number for each path.")
    return column
