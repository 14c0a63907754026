"""What a model predicts for the measured statistics, as `Threshold` derives it."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions.function import lambdify
from derive.errors import AccuracyWarning, SojournError
from derive.sde import SDE
from derive.threshold import Threshold
from numeric.recordings.table import Array


class Predictions(NamedTuple):
    """Means for a path from the origin to the threshold; NaN where `remarks` say why."""

    passage_time: float
    final_passage: float
    asymmetry: float
    excursions: Array
    local_time: Array
    remarks: tuple[str, ...]


def predict(sde: SDE, threshold: float, origin: float, levels: Array) -> Predictions:
    """The predictions of a model that has no free parameter."""
    level = sp.Symbol("a" if sde.state.name == "level" else "level")
    remarks: dict[str, None] = {}

    def at(derive: Callable[[Threshold], Any], where: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", AccuracyWarning)
                result = derive(Threshold(sde, threshold, origin=origin))
                return np.asarray(lambdify([level], result)(where), dtype=float)
        except (SojournError, AccuracyWarning) as error:
            remarks[f"Some predictions are missing. {error}"] = None
            return np.full(np.shape(where), np.nan)

    def excursions(model: Threshold) -> Any:
        return model.mean_excursions(level)

    return Predictions(
        float(at(Threshold.mean_time, 0.0)),
        float(at(Threshold.mean_final_passage, 0.0)),
        float(at(excursions, 2 * origin - threshold)),
        at(excursions, levels),
        at(lambda model: model.mean_local_time(level), levels),
        tuple(remarks),
    )
