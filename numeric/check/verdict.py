"""Weighs a formula's value against estimates at successive step sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from derive.text.display import Summary

Verdict: TypeAlias = Literal["passed", "failed", "inconclusive"]

Z_LIMIT = 4.0  # chance alone exceeds it once in 16,000 checks
_RESOLVED = 2.5  # standard errors, beyond which a change with the step counts as bias


@dataclass(frozen=True, repr=False, kw_only=True)
class Check(Summary):
    """A formula beside a simulation, as `check` gives it. It is truthy only if it passed.

    Attributes
    ----------
    verdict : {"passed", "failed", "inconclusive"}
        The outcome.
    reason : str
        Why.
    exact, estimate : float
        The value of the formula, and that of the simulation.
    stderr : float
        The standard error of `estimate`, widened by any bias that halving the step revealed.
    bias : float
        How far the last halving moved the estimate.
    paths, running : int
        How many paths were run, and how many were stopped before their end.
    dt, seed
        The step and the seed of the run.
    """

    name: str
    verdict: Verdict
    reason: str
    exact: float
    estimate: float = math.nan
    stderr: float = math.nan
    bias: float = math.nan
    paths: int = 0
    running: int = 0
    dt: float = math.nan
    seed: int | None = None

    @property
    def z(self) -> float:
        """The discrepancy in standard errors, (estimate - exact)/stderr."""
        difference = self.estimate - self.exact
        if self.stderr == 0:
            return math.copysign(math.inf, difference) if difference else 0.0
        return difference / self.stderr

    @property
    def passed(self) -> bool:
        """Whether the two agree, and closely enough to mean something."""
        return self.verdict == "passed"

    def __bool__(self) -> bool:
        return self.passed

    def _title(self) -> str:
        return f"Check of {self.name}: {self.verdict}"

    def _rows(self) -> list[tuple[str, Any]]:
        rows: list[tuple[str, Any]] = [("formula", self.exact)]
        if math.isfinite(self.stderr):
            rows += [("simulation", f"{self.estimate:.6g} ± {self.stderr:.2g}")]
            rows += [("z", f"{self.z:.2f}")]
        if math.isfinite(self.bias):
            rows += [("change on halving dt", f"{self.bias:.2g}")]
        if self.paths:
            running = f" ({self.running:,} still running)" if self.running else ""
            rows += [("paths", f"{self.paths:,}{running}, dt = {self.dt:.3g}, seed = {self.seed}")]
        return [*rows, ("reason", self.reason)]


def resolved_bias(values: Sequence[float], errors: Sequence[float]) -> float:
    """The part of the last change with the step that sampling does not explain.

    For a scheme of order 1 that is the bias left; for order 2 it is three times the bias left.
    """
    change, noise = values[-1] - values[-2], math.hypot(*errors[-2:]) * _RESOLVED
    return math.sqrt(max(change * change - noise * noise, 0.0))


def is_refuted(exact: float, values: Sequence[float], errors: Sequence[float]) -> bool:
    """Whether three step sizes agree that the formula is wrong, and do not drift towards it.

    The allowance covers a bias that shrinks as slowly as the square root of the step.
    """
    if len(values) < 3:
        return False
    coarse, middle, fine = values[-3:]
    towards = math.copysign(1.0, exact - fine)
    drift = max(towards * (fine - coarse), 0.0)
    allowance = max(drift, 2.5 * resolved_bias(values, errors))
    allowance = max(allowance, resolved_bias(values[:-1], errors[:-1]))
    return (
        towards * (exact - fine) > Z_LIMIT * errors[-1] + allowance
        and towards * (exact - middle) > Z_LIMIT * errors[-2]
        and not _creeps_towards(exact, values[-5:], errors[-5:])
    )


def _creeps_towards(exact: float, values: Sequence[float], errors: Sequence[float]) -> bool:
    """Whether a trend like the square root of the step is seen, and could end at the formula."""
    if min(errors) == 0:
        return False
    root_steps, unit = 0.5 ** (np.arange(len(values)) / 2), errors[-1]
    offsets = (np.array(values) - exact) / math.copysign(unit, values[-1] - exact)
    weights = unit / np.array(errors)
    (slope, limit), covariance = np.polyfit(root_steps, offsets, 1, w=weights, cov="unscaled")
    slope_error, limit_error = np.sqrt(np.diag(covariance))
    return bool(slope > 2 * slope_error and limit < Z_LIMIT * limit_error)
