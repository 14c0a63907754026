"""The Results that a chain of levels can estimate."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from codegen.kernel.design import Status
from derive.core.boundary import read_side
from derive.exit import Exit
from derive.threshold import Threshold
from numeric.check.exits import exit_paths, watch_cost, watch_level
from numeric.check.experiment import Ensemble, Measure, Outputs, Subject
from numeric.check.milestones.chain import Ladder, Links, moves
from numeric.check.thresholds import whole_paths
from numeric.simulation.settings import Settings

_JUST_ABOVE = 1e-4  # of the way to a threshold; the mean final passage errs by its square


def _whole(subject: Subject) -> Ensemble:
    return (exit_paths if isinstance(subject.problem, Exit) else whole_paths)(subject)


def _with_output(name: str, paths: Outputs) -> list[np.ndarray]:
    return [*moves(paths), paths[name]]


def total(ladder: Ladder, names: Sequence[str]) -> Measure:
    """The mean of an output that adds up along the path."""
    columns = [partial(_with_output, name) for name in names]
    return ladder.measure(columns, lambda links: links.at_start(links.solve(links.means[:, 2])))


def share_leaving(side: int, links: Links) -> float:
    return links.at_start(links.solve(ends=(1 - side, side)))


def leaving(ladder: Ladder, side: int) -> Measure:
    return ladder.measure(moves, partial(share_leaving, side))


def _mean_time(subject: Subject, settings: Settings) -> Measure:
    ladder = Ladder(_whole(subject), (), settings)
    return total(ladder, ["time"] * len(ladder.rungs))


def _mean_cost(subject: Subject, settings: Settings, rate: sp.Expr) -> Measure:
    ladder = Ladder(_whole(subject), (), settings)
    return total(ladder, [watch_cost(rung, rate) for rung in ladder.rungs])


def _mean_local_time(subject: Subject, settings: Settings, level: sp.Expr) -> Measure:
    whole, a = _whole(subject), subject.number(level, "the level")
    ladder = Ladder(whole, (), settings, through=a)
    return total(ladder, [watch_level(rung, a) for rung in ladder.rungs])


def _hit_probability(subject: Subject, settings: Settings, side: str = "upper") -> Measure:
    return leaving(Ladder(_whole(subject), [read_side(side)], settings), read_side(side))


def _powers(highest: int, paths: Outputs) -> list[np.ndarray]:
    """For each power of the time: over all paths, those that went up, and those that went down."""
    up, lost = moves(paths)
    ways = (1.0, up, ~(up | lost))
    return [up, lost, *(paths["time"] ** k * way for k in range(1, highest + 1) for way in ways)]


def _moments(links: Links) -> list[float]:
    """The time is that of one move plus the rest, which is independent once the move is known."""
    powers, found = links.means[:, 2:].reshape(len(links.means), -1, 3), list[np.ndarray]()
    for n in range(1, powers.shape[1] + 1):
        source = powers[:, n - 1, 0]
        for k in range(1, n):
            rest = found[n - k - 1]
            source = source + math.comb(n, k) * (
                powers[:, k - 1, 1] * rest[2:] + powers[:, k - 1, 2] * rest[:-2]
            )
        found.append(links.solve(source))
    return [links.at_start(values) for values in found]


def _time_moment(subject: Subject, settings: Settings, order: sp.Expr) -> Measure:
    ladder = Ladder(_whole(subject), (), settings)
    return ladder.measure(partial(_powers, int(order)), lambda links: _moments(links)[-1])


def _time_variance(subject: Subject, settings: Settings) -> Measure:
    def variance(links: Links) -> float:
        mean, square = _moments(links)
        return square - mean**2

    return Ladder(_whole(subject), (), settings).measure(partial(_powers, 2), variance)


def _time_if_by(whole: Ensemble, settings: Settings, side: int) -> Measure:
    def mean(links: Links) -> float:
        share = links.solve(ends=(1 - side, side))
        weighted = links.solve(links.means[:, 3] * share[2:] + links.means[:, 4] * share[:-2])
        return float(np.divide(links.at_start(weighted), links.at_start(share)))

    return Ladder(whole, [side], settings).measure(partial(_powers, 1), mean)


def _conditional_mean_time(subject: Subject, settings: Settings, side: str = "upper") -> Measure:
    return _time_if_by(_whole(subject), settings, read_side(side))


def _discounted(s: float, paths: Outputs) -> list[np.ndarray]:
    kept, killed = np.exp(-s * paths["time"]), paths["status"] == Status.KILLED
    lost = np.where(paths["side"] == 0, 1, -np.expm1(-s * paths["time"]))
    return [kept * (paths["side"] > 0), lost, kept * killed]


def _laplace_transform(
    subject: Subject, settings: Settings, s: sp.Expr, side: str | None = None
) -> Measure:
    def value(links: Links) -> float:
        if side is not None:
            return share_leaving(read_side(side), links)
        return links.at_start(links.solve(links.means[:, 2], (1, 1)))

    ladder = Ladder(_whole(subject), [] if side is None else [read_side(side)], settings)
    return ladder.measure(partial(_discounted, subject.number(s, "s")), value)


def _mean_excursions(subject: Subject, settings: Settings, level: sp.Expr) -> Measure:
    """Their number is geometric: each time, the path either makes one or reaches the threshold."""
    problem = subject.problem
    low, high = sorted(subject.number(point, "the level") for point in (level, problem.origin))
    ladder = Ladder(
        subject.ensemble(problem.sde, high, sp.Float(low, 17), problem.b), (0, 1), settings
    )
    return ladder.measure(
        moves, lambda links: float(np.divide(share_leaving(0, links), share_leaving(1, links)))
    )


def _mean_final_passage(subject: Subject, settings: Settings) -> Measure:
    problem = subject.problem
    origin, b = (subject.number(point, "the end") for point in (problem.origin, problem.b))
    whole = subject.ensemble(
        problem.sde, origin + _JUST_ABOVE * (b - origin), problem.origin, problem.b
    )
    return _time_if_by(whole, settings, 1)


CHAINS: dict[tuple[type, str], Callable[..., Measure]] = {
    (Exit, "mean_time"): _mean_time,
    (Exit, "mean_cost"): _mean_cost,
    (Exit, "mean_local_time"): _mean_local_time,
    (Exit, "hit_probability"): _hit_probability,
    (Exit, "time_moment"): _time_moment,
    (Exit, "time_variance"): _time_variance,
    (Exit, "conditional_mean_time"): _conditional_mean_time,
    (Exit, "laplace_transform"): _laplace_transform,
    (Threshold, "mean_time"): _mean_time,
    (Threshold, "mean_local_time"): _mean_local_time,
    (Threshold, "mean_excursions"): _mean_excursions,
    (Threshold, "mean_final_passage"): _mean_final_passage,
}
