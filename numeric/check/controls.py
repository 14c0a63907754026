"""Control variates: martingales of the noise, taken off a column without changing its mean."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from codegen.kernel.observers import KICKS, Kicks
from numeric.check.experiment import Measure, Outputs
from numeric.check.tally import outputs_of
from numeric.simulation.settings import Settings

FITTING_PATHS = 1024  # that choose the weights, and are then discarded
LEAST_GAIN = 0.1  # the share of a column's variance that the martingales must explain
RARE = 0.98  # a column that has one value in more paths than this is left as it is


def controlled(measure: Measure, settings: Settings, max_steps: float) -> Measure:
    """The same measure of one ensemble, with less variance."""
    (ensemble,) = measure.ensembles
    ensemble.watch(Kicks(), {"kicks": KICKS})
    arrays = ensemble.job(settings, 0, 0, max_steps)(0, FITTING_PATHS)
    paths = outputs_of(arrays, ensemble.surveyed_ends, ensemble.span)
    with np.errstate(all="ignore"):
        values, kicks = np.array(measure.columns(paths), dtype=float).T, paths["kicks"]
        sizes = kicks.std(axis=0) + 1e-300
        scaled, centred = (kicks - kicks.mean(axis=0)) / sizes, values - values.mean(axis=0)
        if not (np.isfinite(scaled).all() and np.isfinite(centred).all()):
            return measure
        weights = np.linalg.lstsq(scaled, centred)[0]
        is_useful = (scaled @ weights).var(axis=0) > LEAST_GAIN * centred.var(axis=0)
    is_useful &= np.mean(values == np.median(values, axis=0), axis=0) < RARE
    return replace(
        measure, columns=partial(_less, measure.columns, weights * is_useful / sizes[:, None])
    )


def _less(
    columns: Callable[..., Sequence[np.ndarray]], weights: np.ndarray, paths: Outputs
) -> list[np.ndarray]:
    return list(np.array(columns(paths), float) - np.einsum("pk,kc->cp", paths["kicks"], weights))
