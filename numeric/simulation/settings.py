"""The keywords that every simulator shares, checked once."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.kernel.cores import cores
from derive.errors import InputError
from derive.text.expressions import ExprLike, as_float

METHODS = ("heun", "euler", "milstein")
DEFAULT_PATHS = 10_000
MAX_PATHS = 2**52
MAX_WORKERS = 1024


def whole_number(value: Any, name: str, most: float = math.inf) -> int:
    """A count from 1 up; 1e6 will do."""
    number = as_float(value, name)
    if not (1 <= number <= most and number.is_integer()):
        limit = "up" if most == math.inf else f"to {most:,}"
        raise InputError(f"{name} is {number:g}. Give a whole number from 1 {limit}.")
    return int(number)


def positive_number(value: ExprLike, name: str) -> float:
    """A finite number above 0."""
    number = as_float(value, name)
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {number:g}. Give a finite number above 0.")
    return number


def count_threads(client: Any) -> int:
    """Of all the workers of a Dask Client."""
    if getattr(client, "status", "running") in ("closing", "closed"):
        raise InputError(
            "The Dask Client is closed. Open a new one, and pass that as the executor."
        )
    return sum(client.nthreads().values())


def _read_seed(seed: Any) -> int:
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"Cannot use {seed!r} as a seed. Give an integer from 0 up, or None.")
    return int(seed)


@dataclass(frozen=True)
class Settings:
    """How to run. Only `dt`, `seed` and `method` affect a path."""

    dt: float | None
    paths: int
    seed: int
    method: str
    workers: int
    executor: Any
    progress: bool | None
    chunk_size: int | None

    @classmethod
    def read(
        cls,
        dt: ExprLike = None,
        paths: int = DEFAULT_PATHS,
        seed: Any = None,
        method: str = "heun",
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        chunk_size: int | None = None,
    ) -> "Settings":
        """Settings from a user's keywords. Without a seed, one is drawn."""
        if method not in METHODS:
            raise InputError(f"Unknown method {method!r}. Use one of: {', '.join(METHODS)}.")
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"Cannot use a {type(executor).__name__} as the executor. "
                "Give a concurrent.futures executor or a Dask Client."
            )
        if hasattr(executor, "nthreads"):
            threads = count_threads(executor)
            workers = (min(threads, MAX_WORKERS) or None) if workers is None else workers
        if workers is None:
            workers = getattr(executor, "_max_workers", None) or cores()
        return cls(
            dt=None if dt is None else positive_number(dt, "dt"),
            paths=whole_number(paths, "paths", MAX_PATHS),
            seed=_read_seed(seed),
            method=method,
            workers=whole_number(workers, "workers", MAX_WORKERS),
            executor=executor,
            progress=progress,
            chunk_size=None if chunk_size is None else whole_number(chunk_size, "chunk_size"),
        )
