"""A kernel's design with all its inputs: what is sent to a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from codegen.kernel.design import Design, Status
from codegen.kernel.random import KEYS
from codegen.kernel.walker import kernel_for

MAX_STEPS = 2e7  # of a path with no time limit, unless the user says otherwise


def common_inputs(
    x0: Sequence[float],
    dt: float,
    stops: np.ndarray,
    seed: int,
    stream: int = 0,
    max_steps: float | None = None,
) -> dict[str, Any]:
    """The inputs that every kernel takes. `stops` are the times since the start to land on."""
    planned = stops[-1] / dt if np.isfinite(stops[-1]) else 0.0
    if max_steps is None:
        max_steps = max(MAX_STEPS, 100 * planned + len(stops))  # adapted steps may be shorter
    keys = np.random.SeedSequence(seed, spawn_key=(stream,) if stream else ())
    return {
        **dict(zip(KEYS, keys.generate_state(len(KEYS), np.uint64), strict=True)),
        **{f"x0.{i}": value for i, value in enumerate(x0)},
        "dt": dt,
        "stops": np.ascontiguousarray(stops, dtype=float),
        "first stop": stops[0],
        "stop count": len(stops),
        "start status": Status.TIME_UP,
        "max steps": max_steps,
    }


@dataclass(frozen=True)
class Job:
    """Paths by number. Besides `outputs`, each has `elapsed`, `steps`, `status` and `final`."""

    design: Design
    inputs: Mapping[str, Any]
    outputs: Mapping[str, int]

    @property
    def columns(self) -> dict[str, int]:
        """The width of every output."""
        return {"elapsed": 1, "steps": 1, "status": 1, "final": len(self.design.drift)} | dict(
            self.outputs
        )

    def given(self, **inputs: Any) -> "Job":
        """The same job with further inputs, or other values for some."""
        return replace(self, inputs={**self.inputs, **inputs})

    def compile(self) -> None:
        """Have the kernel ready, in memory and on disk."""
        kernel_for(self.design)

    def __call__(
        self, first: int, count: int, interrupt: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Run paths `first` to `first + count`, or until `interrupt[0]` is set. A row a path."""
        arrays = {name: np.zeros((count, width)) for name, width in self.columns.items()}
        widths = {f"{name}.columns": width for name, width in self.columns.items()}
        flag = np.zeros(1, np.int64) if interrupt is None else interrupt
        batch = {"first": first, "count": count, "interrupt": flag}
        kernel_for(self.design)({**self.inputs, **arrays, **widths, **batch})
        return arrays
