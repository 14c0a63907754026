"""Paths that make a rare transition, spliced from short runs between levels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from codegen.kernel.observers import Saving
from derive.errors import ModelError
from derive.exit import Exit
from numeric.check.experiment import Ensemble
from numeric.check.milestones.chain import Links
from numeric.check.milestones.levels import TRIAL_STEPS, between
from numeric.simulation.kernel_model import KernelModel
from numeric.simulation.settings import Settings

if TYPE_CHECKING:
    from numeric.check.milestones.simulator import RareExit

RUNS, SAVED = 512, 256  # from each level, and the times kept of each
Track = tuple[np.ndarray, np.ndarray]


def transition_paths(
    rare: RareExit, exit: Exit, values: Any, links: Links, method: str, count: int
) -> list[Track]:
    """Each move is drawn by its chance times that of going on to the end without a return."""
    way, start = (1 if rare.side == "upper" else -1), links.start
    if not rare.probability > 0:
        raise ModelError(f"No path leaves at the {rare.side} end. Choose the other side.")
    whole = Ensemble(
        KernelModel(exit.sde, values), rare.levels[start], exit.ends, math.inf, exit.events
    )
    settings, random = (
        Settings.read(seed=rare.seed, method=method),
        np.random.default_rng(rare.seed),
    )
    up, lost = links.means[:, :2].T
    ahead = (up if way > 0 else 1 - up - lost)[start::way]
    onward = Links(np.column_stack([ahead, lost[start::way]])[1:], 0).solve(ends=(0, 1))
    around = [None, *rare.levels, None]
    pools = [
        _runs(between(whole, rare.levels[i], around[i], around[i + 2]), settings, i)
        for i in np.arange(len(rare.levels))[start::way]
    ]
    found = []
    for _ in range(count):
        times, places, level = [np.zeros(1)], [rare.levels[start : start + 1]], 0
        while level < len(pools):
            goes_on = (
                not level or random.random() * onward[level] < ahead[level] * onward[level + 1]
            )
            pool = pools[level][way if goes_on else -way]
            t, x = pool[random.integers(len(pool))]
            times.append(times[-1][-1] + t)
            places.append(x)
            level += 1 if goes_on else -1
        t, x = np.concatenate(times), np.concatenate(places)
        last = np.flatnonzero((x - x[0]) * way <= 0)[-1]
        found.append((t[last:] - t[last], x[last:]))
    return found


def _runs(rung: Ensemble, settings: Settings, stream: int) -> dict[int, list[Track]]:
    """Short paths, by the way that they went."""
    course = rung.course
    trial = course.job(settings, stream=stream, max_steps=TRIAL_STEPS)(0, RUNS)["elapsed"]
    grid = np.quantile(trial, 0.99) * np.arange(1, SAVED + 1) / SAVED
    job = course.job(
        settings,
        [Saving()],
        {"skipped": 0},
        {"saved": SAVED},
        stops=np.append(grid, math.inf),
        stream=stream,
    )
    arrays, pools = job(RUNS, RUNS), dict[int, list[Track]]({-1: [], 1: []})
    for saved, (time,), (status,), final in zip(
        *(arrays[n] for n in ("saved", "elapsed", "status", "final")), strict=True
    ):
        if 0 < abs(status) <= 2:
            pools[int(np.sign(status))].append(
                (np.append(grid[grid < time], time), np.append(saved[grid < time], final))
            )
    return pools
