"""Hands points to the compiled engine, where that is quicker than the ladder."""

from __future__ import annotations

import ctypes
import math
import struct
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.functions.gradient import TOLERANCE_NEAR_ZERO
from codegen.functions.inputs import Column
from codegen.functions.output import Notes, Output
from codegen.graph.centring import centred
from codegen.graph.nodes import Node, walk
from codegen.graph.rewrites import with_erfcx
from codegen.kernel.cores import cores
from codegen.special.bounded import is_quick_in_long_doubles
from codegen.special.doubles import IN_DOUBLES

if TYPE_CHECKING:
    from codegen.compiled.plan import Plan

TOLERANCE = 9.9e-13  # on the engine's bound: all that `lambdify` promises, as a miss is dear
# Tuned on the benchmarks. Loading the engine takes as long as some tens of meshes in NumPy, and
# making a plan as long as a few calls of a closed form.
MESHES_BEFORE_LOADING, CALLS_BEFORE_PLANNING = 8, 4
CLOSED_FORM_WORK = 0.1  # one call, in meshes
POINTS_FOR_A_SHARED_MESH = 20_000  # with more for each mesh, NumPy's interpolation is quicker
POINTS_FOR_SCIPY = 200  # with more, a special function over an array beats its integral
LEAST_CHUNK, LARGEST_CHUNK = 256, 4096  # of points for a thread, which an interrupt must wait for

_process = SimpleNamespace(work=0.0)  # in meshes, that the engine could have spared so far


class Accelerator:
    """For outputs that are evaluated together.

    Values are `stride` outputs apart, and between them are their derivatives in the arguments.
    """

    def __init__(self, outputs: Sequence[Output], stride: int) -> None:
        self.outputs, self._arguments = outputs, len(outputs[0].names)
        self._stride = stride
        self._plans: dict[int, Plan | None] = {}
        self._planning, self._calls = threading.Lock(), 0
        formulas = [output.formula for output in outputs]
        self._integrates = any(formula.first.integrates for formula in formulas)
        self._needs_mpmath = any(_needs_mpmath(formula.first) for formula in formulas)
        self._parameters = {slot for formula in formulas for slot in formula.parameters}
        self._forms = max(len(output.forms) for output in outputs) + 1  # the last one centred
        # Doubles cannot tell some of its constants apart.
        self.is_usable = all(len(same) == 1 for f in formulas for same in f.constants.values())
        self._pack = struct.Struct(f"{self._arguments}d").pack
        self._row = ctypes.c_double * (2 * len(outputs))

    def plan(self, form: int) -> Plan | None:
        """For this form of each formula; None if the engine can compute none of them."""
        if form not in self._plans:
            with self._planning:
                try:
                    if form not in self._plans:  # another thread may have made it meanwhile
                        self._plans[form] = self._new_plan(form)
                except (ImportError, OSError):  # this system will not run generated machine code
                    self._plans[form] = None
        return self._plans[form]

    def _new_plan(self, form: int) -> Plan | None:
        from codegen.compiled.plan import Wanted, plan_for  # on first use, as it loads LLVM

        compiler = self.outputs[0].formula.compiler  # one for all, so that they share their nodes
        wanted, is_new = [], form < self._forms - 1
        for index, output in enumerate(self.outputs):
            forms = output.forms
            expression = forms[form] if form < len(forms) else forms[-1]
            if form == self._forms - 1:
                expression = centred(expression)
                is_new |= expression != forms[-1]
            conditions = [compiler.compile(r.condition) for _, r in output.formula.requirements]
            tolerance = TOLERANCE if self._argument_of(index) is None else math.inf
            value = compiler.compile(with_erfcx(expression))
            wanted.append(Wanted(value, conditions, tolerance, output.goal.log))
        _process.work = math.inf
        return plan_for(self._arguments, wanted) if is_new else None

    def _argument_of(self, index: int) -> int | None:
        """Which argument an output is the derivative in, if it is one."""
        place = index % self._stride
        return place - 1 if place else None

    def _is_worthwhile(self, count: int, meshes: int) -> bool:
        if self._integrates and count > POINTS_FOR_A_SHARED_MESH * meshes:
            return False
        if self._plans:
            return True
        self._calls += 1
        if self._integrates or meshes > POINTS_FOR_SCIPY:  # a closed form may cancel at some
            work = float(meshes)
        elif self._needs_mpmath:
            work = float(count)
        elif self._calls > CALLS_BEFORE_PLANNING:
            work = CLOSED_FORM_WORK
        else:
            return False
        _process.work += work
        return _process.work > MESHES_BEFORE_LOADING

    def at_point(self, point: Sequence[float]) -> list[float] | None:
        """Each value and then its error, if the engine has them all. For a function in use."""
        if not self._plans:
            return None
        inputs, row = self._pack(*point), self._row(math.nan)
        for form in range(self._forms):
            if (plan := self.plan(form)) is not None:
                plan.run(inputs, row, 1)
                found = row[:]
                if all(self._is_accepted(point, found, i, form) for i in range(len(self.outputs))):
                    return found
        return None

    def _is_accepted(self, point: Any, found: Any, index: int, form: int) -> Any:
        """For one point, or for arrays. `found` has each output's value, and then its error."""
        value, error = found[2 * index], found[2 * index + 1]
        if (argument := self._argument_of(index)) is None:
            return value == value
        allowed = abs(value) * self.outputs[index].goal.tolerance
        if form >= self._forms - 2:
            whole = index - argument - 1
            size = 1.0 if self.outputs[whole].goal.log else abs(found[2 * whole])
            allowed = allowed + TOLERANCE_NEAR_ZERO * size / np.maximum(abs(point[argument]), 1)
        return error <= allowed

    def fill(
        self, given: Sequence[Column], flat: Sequence[Column], value: np.ndarray, error: np.ndarray
    ) -> Notes:
        """Fill in what the engine can, in a row for each output. `given` are not yet broadcast."""
        count, notes = value.shape[1], Notes()
        shapes = (given[slot].doubles.shape for slot in self._parameters)
        meshes = math.prod(np.broadcast_shapes(*shapes))
        if not (count and self._is_worthwhile(count, meshes)):
            return notes
        for output, own_value, own_error in zip(self.outputs, value, error, strict=True):
            is_many = count > POINTS_FOR_SCIPY and not (self._stride > 1 and self._forms > 2)
            if is_many and _is_for_scipy(output.formula.first):
                notes |= output.try_first_form(flat, own_value, own_error)
        for form in range(self._forms):
            pending = np.flatnonzero(np.isnan(value).any(axis=0))
            if pending.size and (plan := self.plan(form)) is not None:

                def run(points: np.ndarray, plan: Plan = plan, form: int = form) -> None:
                    self._fill_chunk(plan, form, flat, points, value, error)

                _in_chunks(run, pending)
        return notes

    def _fill_chunk(
        self,
        plan: Plan,
        form: int,
        columns: Sequence[Column],
        points: np.ndarray,
        value: np.ndarray,
        error: np.ndarray,
    ) -> None:
        inputs = np.empty((len(points), self._arguments))
        for slot, column in enumerate(columns):
            inputs[:, slot] = column.take(points).doubles
        found = np.full((len(points), 2 * len(self.outputs)), math.nan)
        plan.run(inputs.ctypes.data, found.ctypes.data, len(points))
        is_given = ~np.isnan(inputs).any(axis=1)
        for index in range(len(self.outputs)):
            with np.errstate(invalid="ignore"):
                is_new = self._is_accepted(inputs.T, found.T, index, form) & is_given
            is_new &= np.isnan(value[index, points])
            value[index, points[is_new]] = found[is_new, 2 * index]
            error[index, points[is_new]] = found[is_new, 2 * index + 1]

    def low_level(self, last_resort: Callable[..., float]) -> tuple[Any, int]:
        """A C function of (count, doubles, address), and that address. The first owns the other."""
        from codegen.compiled.plan import chained

        plans = map(self.plan, range(self._forms if self.is_usable else 0))
        return chained([plan for plan in plans if plan], last_resort)


def _needs_mpmath(root: Node) -> bool:
    return any(
        node.op == "function"
        and not (node.data[0] in IN_DOUBLES or is_quick_in_long_doubles(node.data[0]))
        for node in walk(root)
    )


def _is_for_scipy(first: Node) -> bool:
    """Whether a form is closed, and quick in NumPy but beyond the engine."""
    from codegen.compiled.lowering import has_instructions

    return not (first.integrates or _needs_mpmath(first) or all(map(has_instructions, walk(first))))


def _in_chunks(run: Callable[[np.ndarray], None], points: np.ndarray) -> None:
    """Chunks are whole multiples of a block, so that no value depends on the number of cores."""
    size = LEAST_CHUNK * max(1, min(len(points) // (8 * cores()), LARGEST_CHUNK) // LEAST_CHUNK)
    chunks = [points[start : start + size] for start in range(0, len(points), size)]
    if len(chunks) < 3 or cores() == 1:
        for chunk in chunks:
            run(chunk)
        return
    pool = ThreadPoolExecutor(cores())
    try:
        list(pool.map(run, chunks))
    finally:
        pool.shutdown(cancel_futures=True)
