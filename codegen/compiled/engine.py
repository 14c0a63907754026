"""The entry points, and their compilation. One engine serves every formula."""

from __future__ import annotations

import ctypes
import hashlib
import math
from functools import cache
from pathlib import Path

from llvmlite import ir

from codegen.compiled.interpreter import run
from codegen.compiled.records import Frame, Plan
from codegen.compiled.tracing import (
    CACHE_LINE,
    WIDTH,
    WORD_BYTES,
    Variables,
    call,
    counting,
    define,
    load,
    loop,
    routine,
    store,
    tracing,
    when,
)
from codegen.kernel.lanes import REAL, WORD, Lanes
from codegen.kernel.native import COMPILING, MachineCode

_OPTIMISATION = 1  # more makes it no quicker, and twice as slow to compile
_ADDRESS, _WORD = ctypes.c_void_p, ctypes.c_int64
# Both release the GIL.
_AT_POINTS = ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, _ADDRESS, _WORD)
AT_POINT = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), _ADDRESS
)


@routine
def _at_points(plan: Plan, inputs: Lanes, results: Lanes, count: Lanes) -> None:
    """From a row of arguments for each point, to a row with a value and an error for each output.

    Without memory, the results stay as they were.
    """
    memory = call("malloc", WORD, plan.memory_size + CACHE_LINE)
    with when(~memory.equals(0)):
        frame = Frame((memory + CACHE_LINE) & -CACHE_LINE)
        for first in counting(0, count, WIDTH):
            frame.assign(plan=plan, count=(count - first).at_most(WIDTH))
            frame.inputs = inputs + first * plan.arguments * WORD_BYTES
            frame.results = results + first * plan.outputs * (2 * WORD_BYTES)
            run(frame, *plan.bounds_of("instructions"), 1)
        call("free", ir.VoidType(), memory)


def _at_point(size: Lanes, inputs: Lanes, address: Lanes) -> Lanes:
    """The signature of scipy.LowLevelCallable, for a plan with one output."""
    builder, first = size.builder, Plan(address)
    space = builder.alloca(ir.ArrayType(REAL, 2))
    builder.store(ir.Constant(space.allocated_type, [math.nan] * 2), space)
    results, trial = Lanes(builder, builder.ptrtoint(space, WORD)), Variables(plan=first)
    fits = Lanes(builder, builder.sext(size.value, WORD)).equals(first.arguments)
    with loop(lambda: fits & trial.plan.exists & ~load(results).equals(load(results))):
        _at_points(trial.plan, inputs, results, 1)
        trial.plan = trial.plan.otherwise
    with when(~load(results).equals(load(results))):
        store(results, call(first.last_resort, REAL, size, inputs, address))
    return load(results)


def _source() -> str:
    with tracing() as module:
        define(
            "at_points",
            lambda plan, *rest: _at_points(Plan(plan), *rest),
            [WORD] * 4,
            ir.VoidType(),
        )
        define("at_point", _at_point, [ir.IntType(32), WORD, WORD], REAL)
    return str(module)


def _identity() -> str:
    """Of the code that traces the engine, since tracing takes far longer than reading it."""
    root = Path(__file__).parent.parent
    files = [*sorted(root.glob("compiled/*.py")), *sorted(root.glob("kernel/*.py"))]
    files += [root / "quadrature" / name for name in ("rule.py", "landmarks.py", "bases.py")]
    try:
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    except OSError:  # installed without its source
        return _source()


class Engine(MachineCode):
    def __init__(self) -> None:
        super().__init__(_identity(), _source, _OPTIMISATION)
        self.at_points = _AT_POINTS(self.address("at_points"))


_only_engine = cache(Engine)


def engine() -> Engine:
    with COMPILING:  # a second one would be freed while its code is in use
        return _only_engine()
