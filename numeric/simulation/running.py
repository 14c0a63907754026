"""Spreads paths over threads, processes or a cluster, in chunks, and hands them back in order."""

import contextlib
import math
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent import futures
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from codegen.kernel.design import Status
from codegen.kernel.lanes import WIDEST, WIDTH
from derive.errors import InputError, ModelError, SojournError, SojournWarning
from numeric.simulation.job import Job
from numeric.simulation.settings import Settings, count_threads

T = TypeVar("T")

_CHUNK_SECONDS = 0.1
_CHUNK_BYTES = 2**23
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 2.0  # between looks at a cluster that returns nothing
_QUIET_SECONDS = 2.0  # before a progress bar appears unasked


def _timed(task: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    started = time.perf_counter()
    return task(*arguments), time.perf_counter() - started


def _progress_bar(settings: Settings) -> tqdm:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=settings.paths,
        unit=" paths",
        unit_scale=True,
        miniters=0,
        leave=bool(settings.progress),
        delay=0 if settings.progress else _QUIET_SECONDS,
        disable=not (watched if settings.progress is None else settings.progress),
    )


class _Cluster:
    """Notices a Dask cluster that could never finish the work."""

    def __init__(self, executor: Any) -> None:
        self.client = executor if hasattr(executor, "nthreads") else None
        self.last_seen, self.has_warned = time.monotonic(), False

    def watch(self) -> None:
        if self.client is None or time.monotonic() - self.last_seen < _IDLE_SECONDS:
            return
        if count_threads(self.client):
            self.last_seen = time.monotonic()
        elif not self.has_warned:  # workers may yet come, as from a queue
            self.has_warned = True
            warnings.warn(
                "The Dask scheduler has no workers, so the paths are waiting. Start a worker, or "
                "interrupt and run without the executor.",
                SojournWarning,
                stacklevel=2,
            )


def in_chunks(
    task: Callable[[int, int, np.ndarray], T], settings: Settings, row_bytes: int, unit: int = WIDTH
) -> Generator[tuple[int, T], None, None]:
    """Yield `first, task(first, count, interrupt)` in order. Close it to stop the workers.

    Chunks are multiples of `unit`, unless a chunk size is set and `unit` is the default. They
    grow until each takes a tenth of a second, and only a few are ever in flight.
    """
    executor = settings.executor or futures.ThreadPoolExecutor(settings.workers)
    if hasattr(executor, "get_executor"):  # a Dask Client, which reruns what a lost worker held
        executor = executor.get_executor(pure=False)
    cluster, interrupt = _Cluster(settings.executor), np.zeros(1, np.int64)
    pending: deque[tuple[int, int, futures.Future[tuple[T, float]]]] = deque()
    submitted, size = 0, float(unit)
    try:
        with _progress_bar(settings) as bar:
            while pending or submitted < settings.paths:
                while submitted < settings.paths and len(pending) < 2 * settings.workers:
                    count = _next_count(
                        settings, submitted, min(size, _CHUNK_BYTES / row_bytes), unit
                    )
                    try:
                        future = executor.submit(_timed, task, submitted, count, interrupt)
                    except RuntimeError as error:  # as from one that has been shut down
                        raise futures.BrokenExecutor(str(error)) from error
                    pending.append((submitted, count, future))
                    submitted += count
                first, count, future = pending[0]
                while not (future.done() or futures.wait([future], _POLL_SECONDS).done):
                    bar.update(0)
                    cluster.watch()
                value, seconds = future.result()
                pending.popleft()
                size = count * min(_CHUNK_SECONDS / max(seconds, 1e-6), 256)
                bar.update(count)
                yield first, value
    except (futures.BrokenExecutor, futures.CancelledError) as error:
        raise SojournError(
            f"The executor stopped before the paths were done ({error!r}). Start a new one and "
            f"run again with seed={settings.seed}, which gives the same paths."
        ) from error
    finally:
        interrupt[0] = 1
        for _, _, future in pending:
            future.cancel()
        if settings.executor is None:
            executor.shutdown()


def _next_count(settings: Settings, submitted: int, size: float, unit: int) -> int:
    left = settings.paths - submitted
    if settings.chunk_size is not None and unit == WIDTH:
        return min(settings.chunk_size, left)
    # The last chunks are smaller, so that the workers finish together.
    size = settings.chunk_size or min(size, max(left / 2, settings.paths / 16) / settings.workers)
    grain = unit if size <= unit else math.lcm(unit, WIDEST)
    return min(math.ceil(size / grain) * grain, left)


def _memory() -> float:
    """The bytes of memory that this machine, its container and this process's limit allow."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        limits = (
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        )
        sizes += [limit for limit in limits if limit > 0]
    return min(sizes, default=2.0**35)


def require_room(paths: int, columns: float) -> None:
    """Refuse results that would fill more than half the memory."""
    needed, memory = 8.0 * paths * columns, _memory()
    if needed > memory / 2:
        raise InputError(
            f"The results would take {needed / 1e9:,.1f} GB, over half of the {memory / 1e9:.1f} "
            "GB of memory. Ask for fewer paths or saved times; check stores no paths."
        )


def collect(job: Job, settings: Settings) -> dict[str, np.ndarray]:
    """Every output of every path, as arrays of paths × columns."""
    width = sum(job.columns.values())
    require_room(settings.paths, width)
    job.compile()
    try:
        arrays = {name: np.empty((settings.paths, n)) for name, n in job.columns.items()}
    except MemoryError:
        raise InputError(
            f"The results would take {8e-9 * settings.paths * width:,.1f} GB, more than is free. "
            "Ask for fewer paths or saved times; check stores no paths."
        ) from None
    with contextlib.closing(in_chunks(job, settings, 8 * width)) as chunks:
        for first, chunk in chunks:
            done = first + len(chunk["status"])
            for name, values in chunk.items():
                arrays[name][first:done] = values
            if first < WIDTH <= done and (arrays["status"][:WIDTH] == Status.STEP_LIMIT).all():
                raise ModelError(
                    f"None of the first {WIDTH} paths ended within {job.inputs['max steps']:.3g} "
                    f"steps, by time {arrays['elapsed'][:WIDTH].min():.3g}. "
                    "Set t_max, a longer dt or a larger max_steps."
                )
    return arrays
