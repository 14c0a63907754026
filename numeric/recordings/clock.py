"""The time step of a time column, allowing for the rounding of printed times."""

from collections.abc import Callable, Sequence

import numpy as np

from derive.errors import InputError
from numeric.recordings.options import UNEVEN, option
from numeric.recordings.table import Array

JITTER = 0.01  # of a step: times this close to an even grid are even
_SAMPLE = 100_000


def is_even(times: Array) -> bool:
    """Whether a column rises in equal steps, as times and row numbers do."""
    times = times[:_SAMPLE]
    if len(times) < 3 or not times[-1] > times[0] or not np.isfinite(times).all():
        return False
    step = (times[-1] - times[0]) / (len(times) - 1)
    return _first_uneven(times, step, _tolerance(times, step)) is None


def usual_step(clocks: Sequence[Array]) -> float:
    """The median step; NaN where no trial has two times."""
    share = max(_SAMPLE // len(clocks), 2)
    steps = np.concatenate([np.diff(times[:share]) for times in clocks])
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.5, method="lower")) if steps.size else np.nan


def jumps(times: Array, step: float) -> Array:
    """The samples that do not follow the one before by about a step."""
    steps = np.diff(times)
    return np.flatnonzero((steps > 1.75 * step) | (steps <= 0)) + 1


def common_step(
    clocks: Sequence[Array], dt: float | None, place: Callable[[int, int], str], notes: list[str]
) -> float:
    """The one step of all trials. `place(trial, sample)` names a time in a message."""
    longest = max(clocks, key=len)
    step = (longest[-1] - longest[0]) / (len(longest) - 1)
    tolerance = _tolerance(longest, step)
    if dt is not None and abs(dt - step) > JITTER * step + tolerance / (len(longest) - 1):
        raise InputError(
            f"dt is given as {dt:g}, but the time column steps by {step:g}. Leave dt out, or set "
            f"the column aside with {option('time', 'ignore')}."
        )
    for trial, times in enumerate(clocks):
        sample = _first_uneven(times, step, tolerance)
        if sample is None:
            continue
        if dt is None:
            raise InputError(
                f"The times are uneven: {times[sample]:.10g} follows {times[sample - 1]:.10g} at "
                f"{place(trial, sample)}, and the mean step is {step:.6g}. To keep them as they "
                f"are, give {UNEVEN}. If the samples were evenly spaced all the same, give the "
                f"step as {option('dt')}."
            )
        notes.append(f"The times are uneven at {place(trial, sample)}; dt = {dt:g} was used.")
        break
    return dt or _shortest(step, longest)


def _shortest(step: float, times: Array) -> float:
    """The step with the fewest digits that fits the times as well as their own scatter allows."""
    scatter = np.ptp(np.diff(times[:_SAMPLE])) + 4 * np.spacing(np.abs(times[[0, -1]]).max())
    slack = min(scatter / (len(times) - 1), 1e-4 * step)
    rounded = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - step) <= slack)


def _tolerance(times: Array, step: float) -> float:
    """How far a time may be off the grid: by its last printed digit, if well below a step."""
    sample = times[:: max(len(times) // 1000, 1)]
    digit = 10.0 ** np.floor(np.log10(step / 3))
    printed = np.allclose(sample / digit, np.round(sample / digit), rtol=0, atol=1e-4)
    # A step of 0.1 needs no rounding to be printed, so a time of 0.33 is not excused.
    exact = abs(step / digit - round(step / digit)) * len(times) < 1
    single = (
        np.array_equal(sample, sample.astype(np.float32)) if abs(sample).max() < 1e30 else False
    )
    rounding = max(digit * (printed and not exact), single * 2.4e-7 * np.abs(sample).max())
    return float(np.clip(1.001 * rounding, JITTER * step, step / 3))


def _first_uneven(times: Array, step: float, tolerance: float) -> int | None:
    off = np.abs(times - times[0] - step * np.arange(len(times))) > 2 * tolerance
    errors = np.abs(np.diff(times) - step)
    if errors.size and errors.max() > tolerance:
        return int(np.argmax(errors > max(tolerance, errors.max() / 2))) + 1
    return int(np.argmax(off)) if off.any() else None
