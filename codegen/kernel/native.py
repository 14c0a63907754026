"""Compiles a traced program with LLVM, and keeps the machine code on disk.

A cache entry is named by a hash of the program, the processor, the compiler and its options, is
written by an atomic rename, and starts with a checksum. An entry that cannot be read or written
costs one compilation and nothing else.
"""

import contextlib
import ctypes
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from codegen.kernel.program import ENTRY, Program

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)  # releases the GIL
_CHECKSUM_BYTES = 32
MAX_ENTRIES = 2000  # of some tens of kilobytes each
_OPTIMISATION = 3
_CODE_OPTIONS: dict[str, Any] = {"opt": 3, "reloc": "default", "codemodel": "jitdefault"}

COMPILING = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in mid-compilation
    os.register_at_fork(
        before=COMPILING.acquire,
        after_in_parent=COMPILING.release,
        after_in_child=COMPILING.release,
    )


def cache_folder() -> Path:
    """Where kernels are kept: SOJOURN_CACHE_DIR, or the user's cache folder."""
    if chosen := os.environ.get("SOJOURN_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "sojourn"


@cache
def _processor() -> tuple[str, str, str]:
    """The system, the processor and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, jit=True, **_CODE_OPTIONS)


def has_wide_registers() -> bool:
    """Whether the code is for AVX-512, which has four times the register space of AVX2."""
    with COMPILING:
        return "+avx512f" in _processor()[2]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _read(name: str) -> bytes | None:
    try:
        stored = (cache_folder() / f"{name}.kernel").read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return payload if checksum == _checksum(name, payload) else None


def _write(name: str, payload: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(_checksum(name, payload) + payload)
            draft.replace(folder / f"{name}.kernel")
        entries = list(folder.glob("sojourn_*.kernel"))
        if len(entries) > MAX_ENTRIES:
            for old in sorted(entries, key=os.path.getmtime)[: MAX_ENTRIES // 2]:
                old.unlink()


class MachineCode:
    """Compiled LLVM text. `source` is asked for only if nothing is kept under `identity`."""

    def __init__(self, identity: str, source: Callable[[], str], optimisation: int) -> None:
        with COMPILING:
            versions = llvmlite.__version__, llvm.llvm_version_info
            whole = repr((identity, _processor(), versions, _CODE_OPTIONS, optimisation))
            name = f"sojourn_{hashlib.sha256(whole.encode()).hexdigest()[:40]}"
            code = _read(name)
            self.from_cache = code is not None
            if code is None:
                _write(name, code := _compile(source(), optimisation))
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        """Where a function is, for as long as this object lives."""
        return int(self._engine.get_function_address(function))


class Native(MachineCode):
    """A compiled program, called with its inputs by name."""

    def __init__(self, program: Program) -> None:
        self._numbers, self._words = tuple(program.numbers), tuple(program.words)
        source = program.source()
        super().__init__(source, lambda: source, _OPTIMISATION)
        self._function = _SIGNATURE(self.address(ENTRY))

    def __call__(self, inputs: Mapping[str, Any]) -> None:
        """Run. Arrays are passed by address, so they must be contiguous, of 8-byte items."""
        numbers = np.array([inputs[name] for name in self._numbers], dtype=np.float64)
        words = np.array([_as_word(inputs[name]) for name in self._words], dtype=np.uint64)
        self._function(numbers.ctypes.data, words.ctypes.data)


def _compile(source: str, optimisation: int) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(optimisation))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _as_word(value: Any) -> int:
    if not isinstance(value, np.ndarray):
        return int(value)
    if not (value.flags.c_contiguous and value.itemsize == 8):
        raise TypeError("A kernel takes contiguous arrays of 8-byte items.")
    return int(value.ctypes.data)
