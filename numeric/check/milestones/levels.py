"""Places the levels, from trial paths."""

import math
from collections.abc import Collection

import numpy as np
import sympy as sp

from codegen.kernel.design import Status
from derive.core.boundary import Absorbing, Boundary
from numeric.check.experiment import Ensemble, Inconclusive
from numeric.simulation.settings import Settings

MAX_LEVELS = 400
TRIAL_PATHS, TRIAL_STEPS = 256, 3000
ODDS = 1.3  # the logarithm of the odds between neighbours that costs least; tuned on double wells
LIKELY = 0.15  # a share of paths that makes an end no rare event
SHUNNED = 10.0  # log odds against a stretch, from which it needs no levels of its own


def between(whole: Ensemble, x0: float, lower: float | None, upper: float | None) -> Ensemble:
    """Paths from one level to the next. None stands for the problem's own end."""
    ends: list[Boundary] = [
        end if level is None else Absorbing(sp.Float(level, 17))
        for end, level in zip(whole.ends, (lower, upper), strict=True)
    ]
    return Ensemble(whole.model, x0, (ends[0], ends[1]), math.inf, whole.events)


class _Walk:
    """From the start towards one end."""

    def __init__(
        self, whole: Ensemble, side: int, settings: Settings, through: float | None
    ) -> None:
        self.whole, self.side, self.settings, self.way = whole, side, settings, 2 * side - 1
        course = whole.survey()
        self.end, self.behind = course.ends[side], course.ends[1 - side].position
        self.aim = course.x0 if through is None else through
        self.can_leave = self.end.exits or self.end.cutoff is not None
        self.levels, self.heights = [course.x0], [0.0]  # log odds against getting so far
        self.gap, self.is_done = course.length / 16, course.x0 == self.end.position

    def _odds(self, back: float | None, ahead: float | None) -> tuple[float, float, bool]:
        """The shares of trial paths that went back and ahead, and whether any did not end."""
        ensemble = between(self.whole, self.levels[-1], *(back, ahead)[:: self.way])
        job = ensemble.job(self.settings, 0, 0, TRIAL_STEPS)
        status = job(len(self.levels) * TRIAL_PATHS, TRIAL_PATHS)["status"][:, 0]
        back_share, share = (np.mean(np.isin(status, (w, 2 * w))) for w in (-self.way, self.way))
        return (
            float(back_share),
            float(share),
            bool(np.isin(status, (Status.STEP_LIMIT, Status.BLOWN_UP)).any()),
        )

    def advance(self) -> None:
        x, way = self.levels[-1], self.way
        room, depth = abs(self.end.position - x), abs(x - self.behind)
        is_downhill = len(self.levels) > 1 and self.heights[-1] < self.heights[-2] + ODDS / 4
        if self.can_leave and (is_downhill or room < 3 * self.gap):
            back = self.levels[-2] if len(self.levels) > 1 else x - way * min(room, self.gap)
            _, share, is_stuck = self._odds(back if abs(x - back) < depth else None, None)
            if share >= LIKELY and not is_stuck:
                self.is_done = True
                return
        for _ in range(60):
            if (
                not self.can_leave
                and room < 2 * self.gap
                and not self._odds(self._back(room, depth), None)[2]
            ):
                self.is_done = True
                return
            gap = min(self.gap, room / 2, depth or math.inf)
            back, share, is_stuck = self._odds(self._back(gap, depth), x + way * gap)
            odds = math.log((back + 1 / TRIAL_PATHS) / (share + 1 / TRIAL_PATHS)) if depth else 0.0
            is_lethal = back + share < 1 - 2 * LIKELY and share < 2 * LIKELY
            if not (is_stuck or is_lethal or abs(odds) > 1.4 * ODDS) and x + way * gap != x:
                self.levels.append(x + way * gap)
                self.heights.append(
                    self.heights[-1] + odds - 2 * math.log(max(back + share, LIKELY)) * bool(depth)
                )
                self.gap = gap * min(ODDS / max(abs(odds), 1e-3), 2)
                return
            self.gap = gap * min(ODDS / max(abs(odds), 1e-3), 0.5)
        raise Inconclusive(f"No short run gets past {x:.6g}. Check the model there.")

    def _back(self, gap: float, depth: float) -> float | None:
        return self.levels[-1] - self.way * gap if gap < depth else None

    @property
    def is_short(self) -> bool:
        return (self.aim - self.levels[-1]) * self.way > 0

    def kept(self, lowest: float) -> list[float]:
        """Without the outer levels that paths shun."""
        if self.is_done and self.can_leave:
            return self.levels[1:]
        is_wanted = (np.array(self.heights) < lowest + SHUNNED / 2) | (
            (self.aim - np.array(self.levels)) * self.way > 0
        )
        return self.levels[1 : max(np.flatnonzero(is_wanted), default=0) + 2]


def place(
    whole: Ensemble, needed: Collection[int], settings: Settings, through: float | None = None
) -> list[float]:
    """Levels, among them the start, that reach the `needed` ends, or else the easier one.

    The other way is followed until it is the steeper climb, in case a well lies behind it. Levels
    also go as far as the point `through`.
    """
    walks = [_Walk(whole, side, settings, through) for side in (0, 1)]
    while True:
        arrived = [w for w in walks if w.is_done and w.can_leave]
        wanted = [walks[side] for side in needed] or arrived[:1]
        is_reached = bool(wanted) and all(w.is_done for w in wanted)
        limit = max(max(w.heights) for w in wanted) + SHUNNED if is_reached else math.inf
        going = [w for w in walks if not w.is_done and (w.heights[-1] < limit or w.is_short)]
        if not going:
            lowest = min(min(w.heights) for w in walks)
            return [*walks[0].kept(lowest)[::-1], walks[0].levels[0], *walks[1].kept(lowest)]
        if sum(len(w.levels) for w in walks) > MAX_LEVELS:
            raise Inconclusive(f"The event is too rare for {MAX_LEVELS} levels. Use .verify().")
        min(going, key=lambda w: (not w.can_leave, w.heights[-1])).advance()
