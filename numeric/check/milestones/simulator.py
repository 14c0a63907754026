"""`simulate_rare`: the chain of levels by itself. The kernel is imported on first use."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from derive.core.boundary import read_side
from derive.errors import AccuracyWarning, ModelError
from derive.exit import Exit
from derive.text.display import Summary
from derive.text.expressions import ExprLike, Values, as_float
from numeric.laws.strip import is_steady
from numeric.model.parameters import read_parameters
from numeric.simulation.settings import DEFAULT_PATHS, Settings, whole_number
from numeric.simulation.simulators import require_kind

MAX_STEPS = 1e6  # of a run between levels, which takes some ten
HALVINGS = 1  # of the model's own step; the bias is then under the error of 1e6 paths


@dataclass(frozen=True, repr=False, eq=False)
class RareExit(Summary):
    """The mean time of a rare exit and the probability of a side, as `simulate_rare` gives them.

    Attributes
    ----------
    mean_time, mean_time_stderr : float
        The mean time to leave by either end, and its standard error.
    probability, probability_stderr : float
        The probability of leaving by `side`, and its standard error.
    side : {"lower", "upper"}
        That end.
    levels : array
        The levels between which paths ran.
    paths, seed : int
        The paths from each level, and the seed that repeats the run.

    Examples
    --------
    >>> import sojourn as sj
    >>> rare = sj.simulate_rare(sj.Exit(sj.SDE(-10), 0, 2), 1, seed=1)
    >>> round(rare.mean_time, 2), f"{rare.probability:.0e}"
    (0.1, '2e-09')
    """

    side: str
    mean_time: float
    mean_time_stderr: float
    probability: float
    probability_stderr: float
    levels: np.ndarray
    paths: int  # from each level
    seed: int
    _recipe: tuple[Exit, Any, Any, str] = field(repr=False)

    def transition_paths(self, count: int = 5) -> list[tuple[np.ndarray, np.ndarray]]:
        """Typical paths, from their last visit to the start until they leave by `side`.

        Parameters
        ----------
        count : int
            How many, up to 10,000.

        Returns
        -------
        list of (times, places)
            Two arrays for each path.

        Examples
        --------
        >>> import sojourn as sj
        >>> rare = sj.simulate_rare(sj.Exit(sj.SDE(-10), 0, 2), 1, paths=500, seed=1)
        >>> [(times, places)] = rare.transition_paths(1)
        >>> print(places[0].round(1), places[-1].round(1))
        1.0 2.0
        """
        from numeric.check.milestones.transitions import transition_paths

        return transition_paths(self, *self._recipe, whole_number(count, "count", 10_000))

    def _rows(self) -> list[tuple[str, Any]]:
        return [
            ("mean time", f"{self.mean_time:.6g} ± {self.mean_time_stderr:.2g}"),
            (
                f"leaves at the {self.side} end",
                f"{self.probability:.6g} ± {self.probability_stderr:.2g}",
            ),
            (
                "run",
                f"{self.paths:,} paths from each of {len(self.levels)} levels, seed = {self.seed}",
            ),
        ]


def simulate_rare(
    exit: Exit,
    x0: ExprLike,
    *,
    side: str | None = None,
    params: Values | None = None,
    paths: int = DEFAULT_PATHS,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> RareExit:
    """Estimate an exit that is too rare to wait for, from short runs between levels.

    Parameters
    ----------
    exit : Exit
        It must not depend on time, or have resetting.
    x0 : number or text
        The start.
    side : {"lower", "upper"}, optional
        The end whose probability is wanted; by default the upper, if paths can leave there.
    params : dict, optional
        One value for each parameter.
    paths : int
        From each level.
    seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    RareExit
        Its standard errors leave out the bias of the step, which `check` measures. `plot` draws its
        typical transition paths.

    References
    ----------
    Faradjian and Elber, J. Chem. Phys. 120, 10880 (2004).

    Examples
    --------
    >>> import sojourn as sj
    >>> rare = sj.simulate_rare(sj.Exit(sj.SDE("x - x^3", 0.15), "-inf", 1), -1, seed=1)
    >>> f"{rare.mean_time:.0e}"
    '2e+10'
    """
    from numeric.check.experiment import Ensemble, Inconclusive
    from numeric.check.milestones import chain, estimators
    from numeric.simulation.kernel_model import KernelModel

    require_kind(exit, Exit, "simulate_rare")
    exit.sde.require_scalar("simulate_rare")
    if not is_steady(exit):
        raise ModelError("The problem depends on time, so levels do not renew it. Use passage_law.")
    settings = Settings.read(None, paths, seed, method, workers, executor, progress, chunk_size)
    values = read_parameters(exit, params)
    whole = Ensemble(
        KernelModel(exit.sde, values),
        as_float(x0, "the start", values),
        exit.ends,
        math.inf,
        exit.events,
    )
    course = whole.survey()
    can_leave = [end.exits or end.cutoff is not None for end in course.ends]
    if not any(can_leave) or course.start_status:
        raise ModelError("Paths never leave, or start on an end. Check the ends and the start.")
    side = side or ("upper" if can_leave[1] else "lower")
    index = read_side(side)
    try:
        ladder = chain.Ladder(whole, [index] * can_leave[index], settings)
    except Inconclusive as why:
        raise ModelError(str(why)) from None
    measure = estimators.total(ladder, ["time"] * len(ladder.rungs))
    tally = chain.ChainTally([measure], settings, HALVINGS, MAX_STEPS, [0.0])
    tally.grow_to(settings.paths)
    time = tally.estimate(0)
    if time.stopped:
        raise ModelError(
            f"{time.stopped:,} short runs blew up or did not end, so the mean time may be "
            "infinite. Check the model with simulate_exit."
        )
    share = tally.estimate(0, lambda means: estimators.share_leaving(index, ladder.links(means)))
    mean = (time.value, time.error) if np.isfinite(time.means).all() else (math.inf, math.nan)
    if math.isnan(share.error):
        warnings.warn(
            "With an infinite mean time, the probability has no standard error. For one, put an "
            "absorbing end far out in place of the infinite one.",
            AccuracyWarning,
            stacklevel=2,
        )
    recipe = exit, values, ladder.links(time.means), settings.method
    return RareExit(
        side,
        *mean,
        share.value,
        share.error,
        np.array(ladder.levels),
        settings.paths,
        settings.seed,
        recipe,
    )
