"""What the simulators return."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.text.display import Summary


def mean_with_error(values: np.ndarray) -> str:
    """The mean and its standard error, as text."""
    with np.errstate(all="ignore"):
        error = values.std() / math.sqrt(len(values) - 1) if len(values) > 1 else math.nan
        return f"{values.mean():.6g} ± {error:.2g}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sample(Summary):
    """What every sample knows of the run that made it."""

    paths: int
    seed: int  # drawn afresh if none was given; it repeats the run
    dt: float  # where steps adapt, the longest near the start
    method: str
    steps: int  # of all paths together
    blown_up: np.ndarray  # a truth value a path

    def _findings(self) -> list[tuple[str, Any]]:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, Any]]:
        lost = [("blown up", f"{self.blown_up.sum():,}")] if self.blown_up.any() else []
        run = f"{self.method}, dt = {self.dt:.3g}, seed = {self.seed}"
        return [("paths", f"{self.paths:,}"), *self._findings(), *lost, ("run", run)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PathSample(Sample):
    """What `simulate` gives. For a system, `x` and `final` have a last axis of components.

    Attributes
    ----------
    t : array
        The saved times.
    x : array
        Paths × saved times.
    final : array
        Each path at the end of the span.
    blown_up : array of bool
        The paths that overflowed or left the model's domain, and are NaN.
    paths, steps : int
        How many paths there are, and how many steps they took together.
    seed : int
        Drawn afresh if none was given. It repeats the run.
    dt : float
        The step; where steps adapt, the longest near the start.
    method : str
        The scheme.
    """

    t: np.ndarray
    x: np.ndarray
    final: np.ndarray
    names: tuple[str, ...]  # of the components of the state, then of the time

    def _findings(self) -> list[tuple[str, Any]]:
        finals = self.final.reshape(self.paths, -1).T
        means = zip(self.names, map(mean_with_error, finals), strict=False)
        return [("saved times", len(self.t)), *((f"mean final {n}", mean) for n, mean in means)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ExitSample(Sample):
    """When and where each path left, as `simulate_exit` gives it.

    Attributes
    ----------
    time : array
        A path that is still running has the time at which it was stopped, or infinity if it is
        known never to leave.
    side : array of int
        -1 for the lower end, +1 for the upper, and 0 for neither.
    final : array
        Where each path ended.
    killed : array of bool
        The paths that were killed, at their `time`.
    blown_up, paths, steps, seed, dt, method
        As in a `PathSample`.
    """

    time: np.ndarray
    side: np.ndarray
    final: np.ndarray
    killed: np.ndarray = None  # type: ignore[assignment]  # none were

    def __post_init__(self) -> None:
        if self.killed is None:
            vars(self).update(killed=np.zeros(len(self.side), dtype=bool))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # version 1 had no killing

    @property
    def running(self) -> int:
        """How many paths had not left."""
        return int(np.sum((self.side == 0) & ~self.blown_up & ~self.killed))

    def _findings(self) -> list[tuple[str, Any]]:
        bound = "at least " if self.running and np.isfinite(self.time).all() else ""
        mean = "infinite" if np.isinf(self.time).any() else bound + mean_with_error(self.time)
        return [
            ("mean time", mean),
            ("left at the lower end", f"{np.sum(self.side < 0):,}"),
            ("left at the upper end", f"{np.sum(self.side > 0):,}"),
            *([("killed", f"{self.killed.sum():,}")] if self.killed.any() else []),
            ("still running", f"{self.running:,}"),
        ]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LastZeroSample(Sample):
    """The last zero of each path, as `simulate_last_zero` gives it.

    Attributes
    ----------
    time : array
        The time of the last zero, or the starting time if there was none.
    has_zero : array of bool
        The paths that were ever at zero.
    final, blown_up, paths, steps, seed, dt, method
        As in a `PathSample`.
    """

    time: np.ndarray
    has_zero: np.ndarray
    final: np.ndarray

    def _findings(self) -> list[tuple[str, Any]]:
        return [
            ("mean last zero", mean_with_error(self.time)),
            ("standard deviation", float(self.time.std())),
            ("without a zero", f"{np.sum(~self.has_zero):,}"),
        ]
