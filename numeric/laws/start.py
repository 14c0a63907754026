"""The first instant: a point spreads as a Gaussian, until the model's detail begins to tell."""

import numpy as np

from derive.errors import AccuracyError
from numeric.laws.basis import gauss
from numeric.laws.equation import Equation
from numeric.laws.march import Resolution
from numeric.laws.profile import Profile

FAR = 1e100
REACH = 10  # standard deviations


def first_instant(
    equation: Equation, start: float, resolution: Resolution, *, anchored: bool = False
) -> tuple[float, Profile]:
    """A time, and the profile then of a unit step of u that began at `start`.

    A step that begins on an edge spreads to one side. There, or if `anchored` because the flux at
    the start is wanted, the Gaussian must not have drifted either.
    """
    small = resolution.tolerance**0.5
    times = equation.stops[0, 0] * small * (small if anchored else 0.03) * 4.0 ** -np.arange(250)
    times = times[times > 1e-280]
    first = np.array([edge.at(0.0) for edge in equation.edges])
    on_edge = first == start
    with np.errstate(all="ignore"):
        ends = np.array([edge.position(times) for edge in equation.edges])
        reach = (0 if on_edge[0] else -REACH, 0 if on_edge[1] else REACH)
        beside = start + np.sign(sum(reach)) * 4 * np.spacing(abs(start) + 1e-100)
        m, a, b = equation.coefficients(np.full_like(times, beside), times / 2)
        widths, shifts = np.sqrt(2 * a / m * times), -b / m * times
        probes = start + widths * np.linspace(*reach, 4)[:, None, None] / 4 + (beside - start)
        ms, As, bs = equation.coefficients(probes, times * np.array([[0.1], [1.0]]))

        bending = np.abs(bs / ms - b / m).max(axis=(0, 1)) * times / widths
        if on_edge.any():
            bending += (np.abs(shifts) + np.abs(ends[on_edge][0] - start)) / widths
        elif anchored:
            bending += np.abs(shifts) / widths
        swelling = np.abs(As / ms / (a / m) - 1).max(axis=(0, 1))
        gap = np.minimum(np.abs(ends - start), np.abs(first - start)[:, None])[~on_edge].min(axis=0)
        is_placed = ~on_edge & (np.abs(first) < FAR)  # an end may come in from infinity
        moves = np.abs(np.nan_to_num(ends - first[:, None]))[is_placed].max(axis=0, initial=0)
        fits = (widths + np.abs(shifts) + moves < gap / 30) & (
            widths > 1e5 * np.spacing(abs(start))
        )
    straight = fits & (bending < small / 10)
    if not fits.any():
        raise AccuracyError(
            "The noise at the start is zero or undefined, or too weak to tell from rounding. "
            "Start where there is noise, or measure the state from a nearer origin."
        )
    if (smooth := straight & (swelling < 10 * small)).any():
        chosen = smooth.argmax()
    else:
        # The model jumps or is singular here. A narrow enough bell is soon forgotten.
        usable = np.flatnonzero(straight if straight.any() else fits)
        narrow = widths[usable] < 1e-3 * small * widths[usable[0]]
        chosen = usable[narrow.argmax() if narrow.any() else -1]
    centre = ends[on_edge][0, chosen] if on_edge.any() else start + shifts[chosen]
    return float(times[chosen]), Profile.bell(centre, widths[chosen], reach, resolution.degree)


def swept_in(
    equation: Equation, edge: float, interior: float, resolution: Resolution
) -> tuple[float, Profile] | None:
    """The first instant of paths that a strong drift brings in from a distant edge, if it does.

    They keep together at first. To pass dy takes a time of mean dy/f and variance 2 D dy/f³.
    """
    marks = np.linspace(edge, interior, 4001)
    points, weights = gauss(4)
    lengths = np.diff(marks)[:, None]
    with np.errstate(all="ignore"):
        _, D, b = equation.coefficients(marks[:-1, None] + lengths * points, np.zeros(1))
        times = np.cumsum(-lengths / b @ weights)
        spreads = np.sqrt(np.cumsum(-2 * D * lengths / b**3 @ weights))
        widths = spreads * np.abs(equation.coefficients(marks[1:], np.zeros(1))[2])
    narrow = (widths < resolution.tolerance**0.5 / 30) & (times < 1e-3 * equation.stops[0, 0])
    last = np.logical_and.accumulate(narrow).sum() - 1
    if last < 0 or REACH * widths[last] > abs(marks[last + 1] - edge):
        return None
    bell = Profile.bell(marks[last + 1], widths[last], (-REACH, REACH), resolution.degree)
    return float(times[last]), bell
