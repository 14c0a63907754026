"""A fit to samples that carry measurement noise, by a Kalman filter."""

from typing import Any

import numpy as np
import sympy as sp

from derive.errors import InputError
from derive.sde import SDE
from derive.text.expressions import Values, as_symbol, named_values
from numeric.inference.denoising import find_filter
from numeric.inference.kalman import Kalman
from numeric.inference.maximum import (
    Found,
    conventional_signs,
    increments_of,
    maximum,
    require_identifiable,
)
from numeric.inference.scoring import Score
from numeric.inference.starts import starting_points
from numeric.inference.transition import Transition
from numeric.recordings.options import finite, option
from numeric.recordings.paths import Paths

_LEAST_DEVIATION = 0.1  # of a step, to start from, so that it has a size
_NEGATIVE = 4  # standard errors, from which a negative variance is no chance


def fit_through_noise(
    model: SDE,
    trials: Paths,
    name: Any,
    guess: Values | None,
    lag: int,
    method: str,
) -> Found:
    """A fit to the smoothed trials starts the search for the filter's own maximum."""
    if not isinstance(name, str | sp.Symbol):
        raise InputError("measurement_noise is a name for its deviation. Give one such as 'eps'.")
    names = [*(symbol.name for symbol in model.parameters), as_symbol(name).name]
    if names[-1] in (*names[:-1], model.state.name, model.time.name):
        raise InputError(f"{names[-1]} is in the model. Give the measurement noise another name.")
    guessed = {n: finite(v, f"the guess for {n}") for n, v in named_values(guess, names).items()}
    even = (
        Paths(
            list(trials),
            trials.elapsed(0, len(trials[0]) - 1) / (len(trials[0]) - 1),
            start_times=trials.start_times,
        )
        if trials.uneven and len(trials[0]) > 1
        else trials
    )
    smoother = find_filter(even, lag)
    smooth, euler = smoother.applied(even), Transition(model, "euler")
    source, deviation = increments_of(smooth, 1), guessed.pop(names[-1], smoother.deviation)
    starts = starting_points(euler, smooth, source(), guessed)
    typical = np.std(np.diff(max(smooth, key=len)))
    kalman = Kalman(Transition(model, method), trials, smoother.stride, smoother.gain)
    starts = [
        np.append(start, max(abs(deviation), _LEAST_DEVIATION * typical) ** 2) for start in starts
    ]
    values = maximum(kalman, starts, names)
    values[:-1] = conventional_signs(model, values[:-1], next(iter(source())), guessed)
    score, height = kalman.score(values, np.abs(starts[0])), kalman(values)
    require_identifiable(score, names)
    doubts, error = smoother.remarks(), np.sqrt(score.covariance()[-1, -1])
    if values[-1] < -_NEGATIVE * error:
        doubts.append(
            "The samples are smoother than a diffusion, as after a low-pass filter, so the fitted "
            f"measurement noise is not real. Leave it out, and raise {option('lag')}."
        )
    # From the variance to the deviation, by a secant that stays finite at 0.
    values[-1] = np.sqrt(max(values[-1], 0))
    slopes = np.append(np.ones(len(names) - 1), values[-1] + np.sqrt(values[-1] ** 2 + error))
    outer = np.outer(slopes, slopes)
    score = Score(score.by_trial * slopes, score.by_step * outer, score.information * outer)
    remarks = []
    if smoother.stride > lag:
        remarks.append(
            f"The measurement noise is not white, so one sample in {smoother.stride} was used."
        )
    return Found(names, values, score, height, kalman.steps, remarks, doubts)
