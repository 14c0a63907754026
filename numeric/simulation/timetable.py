"""The times that steps must land on, so that none passes over a switch or a pulse in time."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.functions.function import vectorize
from codegen.functions.zero_search import ladder, sign_changes
from derive.symbolic.landmarks import Irregularity, vanishing_factors
from derive.symbolic.landmarks import landmarks as irregular_parts
from derive.text.expressions import substitute
from numeric.model import landmarks
from numeric.model.coefficients import Model
from numeric.simulation.scales import FINENESS

MAX_TIMES = 100_000
_SAMPLES = 2**14  # of a switch, in each stretch of time
_WINDOW = 32  # ordinary steps either side of an event, in which a pulse is looked for
_CELL_ERROR = 4e-6  # the trapezium rule's, as a share of a pulse's area
_EVENTS_AT_ONCE = 128
_MAX_POLES = 100
_POLE_SHARE, _POLE_HASTE = 0.04, 8  # tuned: the integral of 1/√t is then right to 5e-4
_NEAREST_TO_ZERO = 1e-30  # in steps; what is left of t^-0.9 is 0.1%
_NEAR_AN_END = 8.0 ** np.arange(-9, 0)
_PROBES = np.r_[0, _NEAR_AN_END, 0.25, 0.5, 0.75, 1 - _NEAR_AN_END[::-1], 1]
_WEIGHTS = np.trapezoid(np.eye(len(_PROBES)), _PROBES)


class Pulses(NamedTuple):
    """What it takes to resolve the pulses of a model."""

    curves: Callable[[np.ndarray], Iterable[np.ndarray]]  # functions of time that they show in
    longest: float  # the longest ordinary step
    refinement: float  # the share to which every step is shortened


def timetable(
    model: Model, formulas: Sequence[sp.Expr], span: float, dt: float, pulses: Pulses | None
) -> dict[str, Any]:
    """The kernel's inputs for `Design.timetabled`; none if the formulas hold no event.

    Without `pulses`, steps only land either side of each switch.
    """
    time, t0 = model.sde.time, model.t0
    timed = sp.Tuple(*(substitute(f, model.values) for f in formulas if f.has(time)))
    signals = [vectorize([time], s) for s in landmarks.switches(timed) if s.free_symbols == {time}]
    switches, complete_until = _switching_times(signals, t0, span, dt)
    margins = _margin(switches, t0, dt)
    times = [switches - margins, switches + margins]
    if pulses and (switches.size or not all(formula.is_polynomial(time) for formula in timed)):
        bumps = landmarks.bumps(timed, time, ladder(t0, t0 + span, t0))
        narrow = [centre - t0 for centre, width in bumps if width < _WINDOW * pulses.longest]
        # A transient may also lie against either end of the span.
        events = np.union1d(switches, [*narrow, 0.0, span if math.isfinite(span) else 0.0])
        cuts, resolved_until = _around(events, pulses, t0, dt)
        times += cuts
        complete_until = min(complete_until, resolved_until)
    poles = _poles(timed, time, t0, span, dt)
    times += [_towards(pole, t0, dt, span, pulses) for pole in poles]
    table = np.unique(np.concatenate(times))
    first, last = (
        edge + way * _pole_margin(edge, t0, dt) if edge in poles else -way * math.inf
        for edge, way in ((0.0, 1), (span, -1))
    )
    if not table.size:
        return {}
    return {
        "timetable": np.append(table[(table > 0) & (table < span)], math.inf),
        "timetable.end": complete_until,
        "timetable.first": t0 + first,
        "timetable.last": t0 + last,
    }


def _poles(timed: sp.Tuple, time: sp.Symbol, t0: float, span: float, dt: float) -> list[float]:
    """The times since t0 at which a formula is singular. One beside an end is on that end."""
    parts = irregular_parts(timed, time, Irregularity.SINGULAR)
    own = {f for part in parts for f in vanishing_factors(part) if f.free_symbols == {time}}
    found = {
        float(z) - t0
        for f in own
        for z in landmarks.zeros_of(f, t0, length=min(span, dt / FINENESS))
    }
    for edge in (0.0, span) if math.isfinite(span) else (0.0,):
        found = {edge if abs(z - edge) <= _margin(np.array(edge), t0, dt) else z for z in found}
    return sorted(z for z in found if 0 <= z <= span)[:_MAX_POLES]


def _pole_margin(pole: float, t0: float, dt: float) -> float:
    return 1e-13 * (abs(pole) + abs(t0)) or _NEAREST_TO_ZERO * dt


def _towards(pole: float, t0: float, dt: float, span: float, pulses: Pulses | None) -> np.ndarray:
    """Steps that shrink in proportion to the time from a pole, and more quickly close to it."""
    share, margin = _POLE_SHARE * (pulses.refinement if pulses else 1), _pole_margin(pole, t0, dt)
    gaps = [min(dt / _POLE_SHARE, span)]
    while gaps[-1] > margin:
        nearness = min(1 + math.log(gaps[0] / gaps[-1]) / 4, _POLE_HASTE)
        gaps.append(max(gaps[-1] * (1 - share * nearness), margin))
    return np.r_[pole - np.array(gaps), pole + np.array(gaps)]


def _around(
    events: np.ndarray, pulses: Pulses, t0: float, dt: float
) -> tuple[list[np.ndarray], float]:
    """The cuts that resolve the pulses beside events, and until when they are complete."""
    reach = np.minimum(np.diff(events) / 2, _WINDOW * pulses.longest)
    # Nothing lies before the first event, which is the start.
    before = np.append(0.0, reach)
    after = np.append(reach, _WINDOW * min(pulses.longest, events[-1] + dt))
    margins = _margin(events, t0, dt)
    kept: list[np.ndarray] = []
    made = 0
    for first in range(0, len(events), _EVENTS_AT_ONCE):
        if made > MAX_TIMES:
            return kept, events[first] if kept else math.inf
        group = slice(first, first + _EVENTS_AT_ONCE)
        low = np.r_[(events - before)[group], (events + margins)[group]]
        high = np.r_[(events - margins)[group], (events + after)[group]]
        cuts, narrowest = _cuts(pulses, t0, low, high, dt)
        made += len(cuts)
        if narrowest < pulses.longest * pulses.refinement / 2:  # or ordinary steps will do
            kept.append(cuts)
    return kept, math.inf


def _margin(elapsed: np.ndarray, t0: float, dt: float) -> np.ndarray:
    """A time too short to matter, and too long for rounding to put it on the wrong side."""
    return 1e-13 * (np.abs(elapsed) + abs(t0) + dt)


def _switching_times(
    signals: Sequence[Callable[[Any], np.ndarray]], t0: float, span: float, dt: float
) -> tuple[np.ndarray, float]:
    """The times since t0 at which a signal changes sign, and until when the list is complete."""
    found = np.empty(0)
    if not signals:
        return found, math.inf

    def roots(grid: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.unique(np.hstack([sign_changes(s, t0 + grid) for s in signals])) - t0

    start, width, last = 0.0, _SAMPLES * dt, min(span, 1e18 * dt)
    while start < last:
        if len(found) > MAX_TIMES / 4:
            return found, start
        stop = min(start + width, last)
        grid = np.linspace(start, stop, _SAMPLES + 1)
        grid[[0, -1]] += _margin(grid[[0, -1]], t0, dt) * [-1, 1]
        new = roots(grid)
        # Again with points beside each switch: a periodic pulse ends soon after its clock resets.
        margins = _margin(new, t0, dt)
        new = roots(np.unique(np.r_[grid, new - margins, new + margins])) if new.size else new
        found = np.union1d(found, np.clip(new, 0, span))
        start, width = stop, width * (4 if len(new) < _SAMPLES / 64 else 1)
    return found, math.inf


def _cuts(
    pulses: Pulses, t0: float, low: np.ndarray, high: np.ndarray, dt: float
) -> tuple[np.ndarray, float]:
    """Halve cells until every curve is nearly straight in each: the edges, and the least halved."""
    edges: list[np.ndarray] = []
    allowed, narrowest = None, math.inf
    low, high = low[low < high], high[low < high]
    while 0 < low.size < MAX_TIMES:
        width = high - low
        with np.errstate(all="ignore"):
            values = np.array(list(pulses.curves(t0 + low[:, None] + width[:, None] * _PROBES)))
            if allowed is None:
                middle = values[..., len(_PROBES) // 2, None]
                area = _area(np.abs(values - middle) + 1e-6 * np.abs(middle), width)
                allowed = area * _CELL_ERROR * pulses.refinement**3
            chord = values[..., :1] * (1 - _PROBES) + values[..., -1:] * _PROBES
            bent = (_area(np.abs(values - chord), width) > allowed).any(axis=0)
        bent &= width > 100 * _margin(high, t0, dt)
        narrowest = width[bent].min(initial=narrowest)
        low, half, high = low[bent], (low + high)[bent] / 2, high[bent]
        edges += [half] if edges else [low, half, high]
        low, high, allowed = np.r_[low, half], np.r_[half, high], np.tile(allowed[:, bent], 2)
    return np.concatenate([np.empty(0), *edges]), narrowest


def _area(values: np.ndarray, width: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0) @ _WEIGHTS * width
