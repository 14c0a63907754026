"""Compiles a traced program with numba's code generator, and keeps the machine code on disk.

A cache entry is named by a hash of the program, the processor and the compiler, is written by an
atomic rename, and starts with a checksum. An entry that cannot be read or written costs one
compilation and nothing else.
"""

import contextlib
import ctypes
import hashlib
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from codegen.kernel.program import ENTRY, Program

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)  # releases the GIL
_CHECKSUM_BYTES = 32
MAX_ENTRIES = 2000  # of some tens of kilobytes each


def cache_folder() -> Path:
    """Where kernels are kept: SOJOURN_CACHE_DIR, or the user's cache folder."""
    if chosen := os.environ.get("SOJOURN_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "sojourn"


def has_wide_registers() -> bool:
    """Whether the code is for AVX-512, which has four times the register space of AVX2."""
    with global_compiler_lock:
        return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _read(name: str) -> tuple[bytes, bytes] | None:
    try:
        stored = (cache_folder() / f"{name}.kernel").read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(name, payload):
        return None
    split = 8 + int.from_bytes(payload[:8], "little")
    return payload[8:split], payload[split:]


def _write(name: str, machine_code: bytes, bitcode: bytes) -> None:
    payload = len(machine_code).to_bytes(8, "little") + machine_code + bitcode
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


class Native:
    """A compiled program, called with its inputs by name."""

    def __init__(self, program: Program) -> None:
        self._numbers, self._words = tuple(program.numbers), tuple(program.words)
        source = program.source()
        with global_compiler_lock:
            generator = cpu_target.target_context.codegen()
            identity = repr((source, generator.magic_tuple(), numba.__version__))
            name = f"sojourn_{hashlib.sha256(identity.encode()).hexdigest()[:40]}"
            stored = _read(name)
            self.from_cache = stored is not None
            if stored is not None:
                self._library = generator.unserialize_library((name, "object", stored))
            else:
                self._library = _compile(generator, name, source)
                _write(name, *self._library.serialize_using_object_code()[2])
            self._function = _SIGNATURE(self._library.get_pointer_to_function(name))

    def __call__(self, inputs: Mapping[str, Any]) -> None:
        """Run. Arrays are passed by address, so they must be contiguous, of 8-byte items."""
        numbers = np.array([inputs[name] for name in self._numbers], dtype=np.float64)
        words = np.array([_as_word(inputs[name]) for name in self._words], dtype=np.uint64)
        self._function(numbers.ctypes.data, words.ctypes.data)


def _compile(generator: Any, name: str, source: str) -> Any:
    library = generator.create_library(name)
    library.enable_object_caching()
    blank = library.create_ir_module(name)
    module = llvm.parse_assembly(source)
    module.name, module.triple, module.data_layout = name, blank.triple, blank.data_layout
    module.get_function(ENTRY).name = name
    module.verify()
    library.add_llvm_module(module)
    library.finalize()
    return library


def _as_word(value: Any) -> int:
    if not isinstance(value, np.ndarray):
        return int(value)
    if not (value.flags.c_contiguous and value.itemsize == 8):
        raise TypeError("A kernel takes contiguous arrays of 8-byte items.")
    return int(value.ctypes.data)
