"""Runs the simulations of a check: a pilot, then ever shorter steps until each case is decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from numeric.check.controls import controlled
from numeric.check.experiment import Measure
from numeric.check.milestones.chain import ChainTally
from numeric.check.tally import BLOCK, SampleMean, Tally
from numeric.check.traps import deepest_well
from numeric.check.verdict import Z_LIMIT, Check, Verdict, is_refuted, resolved_bias
from numeric.simulation.settings import Settings

BUDGET = 2e9  # steps at each step size, unless many paths are asked for
_STEPS_PER_ASKED_PATH = 3e4
_PILOT_PATHS = 32
_FEWEST_PATHS = 16_384
_LONG_PATH = 150  # steps, from which control variates repay their fitting
_MAX_HALVINGS = 6
_SHARPNESS = 8  # standard errors in the tolerance
_BLUNTEST = 0.25  # no number of paths passes a formula that could be this far off
_HEAVY = 0.1  # one path's share of the variance, beyond which the standard error is in doubt
_FLOOR = 1e-6  # relative error that halving does not show: tables, cut-offs, the formula's own


@dataclass
class Case:
    """One Result on trial. `claims` are its values: two, if its two forms disagree."""

    name: str
    claims: Sequence[float]
    measure: Measure
    values: list[float] = field(default_factory=list)  # by step size, the longest first
    errors: list[float] = field(default_factory=list)
    check: Check | None = None

    @property
    def is_undecided(self) -> bool:
        return self.check is None or self.check.verdict == "inconclusive"

    def exact(self, estimate: SampleMean) -> float:
        """The claim that agrees least."""
        return max(self.claims, key=lambda claim: abs(claim - estimate.value))

    def size(self, estimate: SampleMean) -> float:
        """What errors are relative to: the value, or if that is 0 by cancellation, the spread."""
        if max(map(abs, self.claims)) < 1e-12 * estimate.spread:
            return estimate.spread
        return float(np.fmax(abs(self.exact(estimate)), abs(estimate.value)))

    def error(self, estimate: SampleMean, paths: int) -> float:
        """The standard error, which for a rare event the sample alone understates."""
        error, size = estimate.error, self.size(estimate)
        if self.measure.is_probability and size:
            p = min(max(self.exact(estimate), 0.0), 1.0)
            error = max(error, math.sqrt(p * (1 - p) / paths), 1 / paths)
        return math.hypot(error, estimate.slack, max(_FLOOR, self.measure.floor) * size)


class Trial:
    """Cases that are decided from the same paths."""

    def __init__(
        self,
        cases: Sequence[Case],
        settings: Settings,
        paths: int | None,
        tolerance: float,
        budget: float | None,
    ) -> None:
        self.cases, self.settings, self.paths, self.tolerance = cases, settings, paths, tolerance
        self.budget = budget or max(BUDGET, _STEPS_PER_ASKED_PATH * (paths or 0))
        self._max_steps = min(max(self.budget / 1000, 1e4), 1e9)
        self._centres: list[Any] = [0.0] * len(cases)

    def _open(self) -> list[tuple[int, Case]]:
        return [(index, case) for index, case in enumerate(self.cases) if case.check is None]

    def _tally(self, halvings: int) -> Tally:
        measures = [case.measure for case in self.cases]
        kind = ChainTally if measures[0].parts else Tally
        return kind(measures, self.settings, halvings, self._max_steps, self._centres)

    def run(self) -> None:
        """Give every case its check."""
        first = 0 if self.settings.dt is None else 1  # a step that is given is the longest used
        pilot = self._tally(first)
        pilot.grow_to(_PILOT_PATHS, quietly=True)
        self._dismiss_hopeless(pilot)
        if self.paths is None and pilot.steps_per_path > _LONG_PATH:
            for _, case in self._open():
                if case.measure.takes_controls:
                    case.measure = controlled(case.measure, self.settings, self._max_steps)
        means = (pilot.estimate(index).means for index in range(len(self.cases)))
        self._centres = [np.where(np.isfinite(mean), mean, 0.0) for mean in means]
        steps = pilot.steps_per_path
        for halvings in range(first, first + _MAX_HALVINGS):
            if not self._open():
                return
            tally = self._tally(halvings)
            self._fill(tally, steps)
            self._dismiss_hopeless(tally)
            if halvings == first and self._open():
                coarse = self._tally(first - 1)
                coarse.grow_to(tally.paths)
                self._note(coarse)
            self._note(tally)
            steps = 2 * tally.steps_per_path
            last = halvings == first + _MAX_HALVINGS - 1
            for index, case in self._open():
                self._judge(case, index, tally, last)

    def _note(self, tally: Tally) -> None:
        for index, case in self._open():
            estimate = tally.estimate(index)
            case.values.append(estimate.value)
            case.errors.append(case.error(estimate, tally.paths))

    def _fill(self, tally: Tally, steps: float) -> None:
        """Run the paths asked for, or as many as the cases need and the budget allows."""
        if self.paths is not None and self.paths * steps <= self.budget:
            tally.grow_to(self.paths)
            return
        wanted = float(np.clip(self.budget / 100 / max(steps, 1), 64, _FEWEST_PATHS))
        wanted = min(wanted, self.paths or math.inf)
        while wanted > tally.paths:
            tally.grow_to(math.ceil(wanted), quietly=not tally.paths)
            affordable = self.budget / tally.cost_per_path
            needs = [self._need(case, tally.estimate(i), tally.paths) for i, case in self._open()]
            need = max((need for need in needs if need <= affordable), default=0)
            if need > tally.paths and self.paths is None:
                wanted = BLOCK * math.ceil(min(need * 1.05, tally.paths * 16) / BLOCK)

    def _need(self, case: Case, estimate: SampleMean, paths: int) -> float:
        """How many paths would decide a case; infinite if no number would."""
        discrepancy = abs(estimate.value - case.exact(estimate))
        target = max(self.tolerance / _SHARPNESS * case.size(estimate), discrepancy / 16)
        error = case.error(estimate, paths)
        if error <= target:
            return 0
        heavy = estimate.largest_share > 2 * _HEAVY and paths >= 16 * _FEWEST_PATHS
        if heavy or not (math.isfinite(error) and estimate.slack < target):
            return math.inf
        return paths * (error / target) ** 2

    def _dismiss_hopeless(self, tally: Tally) -> None:
        for index, case in self._open():
            estimate = tally.estimate(index)
            of = f"of {tally.paths:,} paths"
            if estimate.blown_up:
                reason = (
                    f"{estimate.blown_up:,} {of} blew up or left the model's domain. "
                    "Check the model, or give a shorter dt."
                )
            elif estimate.slack > 0.5:
                reason = _still_running(estimate, tally)
            elif np.isinf(estimate.means).any():
                reason = "Some paths never leave, so the simulated mean is infinite."
            else:
                continue
            self._close(case, index, tally, "inconclusive", reason)

    def _judge(self, case: Case, index: int, tally: Tally, last: bool) -> None:
        """Close a case, unless a shorter step may decide it."""
        estimate = tally.estimate(index)
        exact, size, error = case.exact(estimate), case.size(estimate), case.errors[-1]
        if not math.isfinite(error) or (
            estimate.value == 0 != exact and self._is_rare(case, tally)
        ):
            reason = (
                f"None of {tally.paths:,} paths contributed: the event is too rare to simulate. "
                "Use .verify(), or check at other values."
            )
            return self._close(case, index, tally, "inconclusive", reason)
        if estimate.slack > self.tolerance * size / 4 and abs(estimate.value - exact) < 4 * error:
            return self._close(case, index, tally, "inconclusive", _still_running(estimate, tally))
        bias = resolved_bias(case.values, case.errors)
        stderr, discrepancy = math.hypot(error, bias), abs(estimate.value - exact)
        resolution = Z_LIMIT * stderr / size if size else 0.0
        agree = discrepancy <= Z_LIMIT * stderr
        sharp = discrepancy + 3 * stderr <= self.tolerance * size
        as_asked = tally.paths == self.paths and bias <= error and resolution < _BLUNTEST
        verdict: Verdict = "inconclusive"
        if agree and (sharp or as_asked):
            verdict = "passed"
            reason = f"They agree, and an error of {_percent(resolution)} would show."
            reason = reason if size else "Both are zero."
        elif agree and bias <= error and (last or error > self.tolerance * size / 7):
            reason = (
                f"They are consistent, but only an error of {_percent(resolution)} would show, and "
                "more paths would take too long. Raise paths or budget, or use .verify()."
            )
        elif not agree and (doubt := self._doubt(case, estimate, tally)):
            reason = doubt
        elif is_refuted(exact, case.values, case.errors):
            verdict = "failed"
            reason = (
                f"They differ by {_percent(discrepancy / size)}, and shorter steps do not help."
            )
        elif last or error > max(2 * case.errors[0], discrepancy / 4, self.tolerance * size / 4):
            reason = "The estimate has not settled as the step shrinks. Raise budget, or lower dt."
        else:
            return None
        return self._close(case, index, tally, verdict, reason, stderr)

    def _is_rare(self, case: Case, tally: Tally) -> bool:
        expected = max(case.claims) * tally.paths if case.measure.is_probability else 0.0
        return tally.most_steps > 0 and expected < 1

    def _doubt(self, case: Case, estimate: SampleMean, tally: Tally) -> str | None:
        """Why a sample may fall short of a correct formula."""
        if case.measure.is_probability or abs(case.exact(estimate)) < abs(estimate.value):
            return None
        if estimate.largest_share > _HEAVY and estimate.error > _FLOOR * abs(estimate.value):
            return (
                "A few paths dominate the sample, so its mean and error cannot be trusted: "
                "the variance may be infinite. Use .verify()."
            )
        courses = [ensemble.course for ensemble in case.measure.ensembles if ensemble.surveyed_ends]
        depth = max(map(deepest_well, courses), default=0.0)
        if tally.most_steps and depth > max(6.0, math.log(tally.most_steps)):
            return (
                "The model has a deep well that no path fell into, and such rare paths may "
                "dominate the mean. Use .verify(), or check with stronger noise."
            )
        return None

    def _close(
        self,
        case: Case,
        index: int,
        tally: Tally,
        verdict: Verdict,
        reason: str,
        stderr: float = math.nan,
    ) -> None:
        estimate = tally.estimate(index)
        if case.measure.instead:
            reason += f" Compared: {case.measure.instead[0]}."
        if case.measure.is_approximation and math.isfinite(stderr) and estimate.value:
            off, margin = case.exact(estimate) / estimate.value - 1, stderr / abs(estimate.value)
            reason += f" The approximation's error is {100 * off:+.2g}% ± {100 * margin:.1g}%."
        if levels := len(case.measure.parts):
            reason += f" The event is rare, so that many paths ran from each of {levels} levels."
        case.check = Check(
            name=case.name,
            verdict=verdict,
            reason=reason,
            exact=case.exact(estimate),
            estimate=estimate.value,
            stderr=stderr,
            bias=case.values[-1] - case.values[-2] if len(case.values) > 1 else math.nan,
            paths=tally.paths,
            running=estimate.stopped,
            dt=tally.dts[index],
            seed=self.settings.seed,
        )


def _still_running(estimate: SampleMean, tally: Tally) -> str:
    return (
        f"{estimate.stopped:,} of {tally.paths:,} paths were still running when stopped: the mean "
        "time is infinite, or too long to simulate. Raise t_max or budget, or use .verify()."
    )


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
