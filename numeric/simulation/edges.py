"""Finds where a model's coefficients are singular, and how paths behave there.

Everything is read from the drift and the noise near the point. Nothing comes from a derived
formula, which the simulation may be checking.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from codegen.kernel.design import Kind
from derive.symbolic.landmarks import Irregularity, landmarks, vanishing_factors
from numeric.model.coefficients import Model
from numeric.model.ends import PowerLaws
from numeric.model.landmarks import zeros_of

_MAX_CANDIDATES = 64  # on each side of the start
_PROBED_TIMES = 33


@dataclass(frozen=True)
class End:
    """One end of the interval that a path lives in."""

    kind: Kind
    position: float
    inwards: int
    exits: bool = False  # whether a path that ends here has left the user's interval
    absorbs: bool = False  # of a singular end
    exponent: float = 1.0  # the power of the distance to a singular end that is squared Bessel
    dimension: float = 0.0  # of that process
    probe: float = 0.0  # a distance at which the coefficients have their limiting form
    cutoff: float | None = None  # where a path is taken to have gone for good
    moving: sp.Expr | None = None
    rate: float = 0.0  # of an elastic end
    length: float = 0.0  # of a sticky end

    @property
    def holds(self) -> bool:
        """Whether it acts through its local time."""
        return bool(self.rate or self.length)


def _zeroing(noise: sp.Expr) -> Iterator[sp.Expr]:
    """Simpler expressions, one of which vanishes wherever the noise does."""
    for factor in vanishing_factors(noise):
        if isinstance(factor, sp.Max | sp.Min | sp.Piecewise):
            branches = [b.expr for b in factor.args] if factor.is_Piecewise else factor.args
            yield from (inner for branch in branches for inner in _zeroing(branch))
        else:
            yield factor


def suspect_points(
    model: Model, component: int, start: list[float], length: float, *, noise_zeros: bool
) -> list[float]:
    """Values of one component at which the coefficients may be singular, whatever the others."""
    state, parts = model.variables[component], sp.Tuple(*map(model.exact, model.coefficients))
    suspects = landmarks(parts, state, Irregularity.SINGULAR | Irregularity.CUSP)
    wholes = [*suspects, parts[-1]] if noise_zeros else suspects
    own = {part for whole in wholes for part in _zeroing(whole) if part.free_symbols == {state}}
    found = (zeros_of(part, start[component], length=length) for part in own)
    return sorted({float(point) for points in found for point in points})


def power_laws(model: Model, point: float, inwards: int, length: float, span: float) -> PowerLaws:
    """Near a point, over the first `span` of time."""
    times = model.opening + span * np.linspace(0, 1, 1 if model.is_homogeneous else _PROBED_TIMES)
    return PowerLaws.at(model, point, inwards, length, times)


def singular_end(laws: PowerLaws, point: float, inwards: int, **fate: bool) -> End:
    kind = Kind.NATURAL if laws.is_natural else Kind.SINGULAR
    shape = {"exponent": laws.exponent, "dimension": laws.dimension, "probe": laws.probe}
    return End(kind, point, inwards, **fate, **shape)  # type: ignore[arg-type]


def nearest_edge(
    model: Model, points: list[float], x0: float, inwards: int, length: float, span: float
) -> End | None:
    """The first of `points` on one side of the start that paths cannot pass."""
    ahead = sorted((p for p in points if (x0 - p) * inwards >= 0), key=lambda p: abs(p - x0))
    for point in ahead[:_MAX_CANDIDATES]:
        laws = power_laws(model, point, inwards, min(abs(x0 - point) or length, length), span)
        if not model.is_defined(point + inwards * laws.probe):
            continue
        swept_through = (
            laws.noise_power > 0
            and model.drift(point) * inwards < 0
            and model.is_defined(point - inwards * laws.probe)
        )
        if not (laws.is_regular or laws.is_passable or swept_through):
            return singular_end(laws, point, inwards, absorbs=laws.traps)
    return None


def zone_inputs(model: Model, end: End, dt: float, share: float, room: float) -> dict[str, float]:
    """The zone of a singular end: where a step of length `dt` is over `share` of the time scale."""
    depth = 400 if end.position == 0 and model.is_elementary else 0
    height = min(math.ceil(math.log2(room / end.probe)), 400)
    distances = end.probe * 2.0 ** np.arange(-depth, max(height, 1), 0.5)
    times = model.travel_time(end.position + end.inwards * distances, distances)

    def last_below(time: float) -> int:
        below = ~(times >= time)
        if not below[2 * depth]:
            return int(max(np.flatnonzero(below[: 2 * depth]), default=0))
        above = np.flatnonzero(~below[2 * depth :]) + 2 * depth
        return int(min(above, default=len(below))) - 1

    def misfit(time: float) -> float:
        """By how much the dimension has grown, where the local time scale is this."""
        d = distances[last_below(time)]
        x = end.position + end.inwards * d
        with np.errstate(all="ignore"):
            repulsion = 2 * d * end.inwards * model.drift(x) / model.noise(x) ** 2
        return float(2 * (repulsion + end.exponent - 1) / end.exponent - end.dimension)

    # Paths that are absorbed pass through once, so a zone where the fit is poor can be small.
    # So do paths that a strong drift sweeps away, which the Bessel step would hold back.
    for attempt in range(20):
        is_swept = misfit(dt / share) > max(abs(end.dimension), 1.0) / 2
        if not (is_swept or (end.absorbs and attempt < 4 and abs(misfit(dt)) > share)):
            break
        dt /= 4
    outer = last_below(dt / share)
    if outer == len(distances) - 1 and times[outer] > 0:
        dt = min(dt, times[outer] * share)
    # Coefficients are frozen no nearer than where a path from the end is, halfway through a step.
    nearer = np.fmax(np.fmin(end.exponent**2 * abs(end.dimension) / 8, 1.0), 1e-3)
    core = max(distances[last_below(dt)] * nearer ** (1 / max(end.exponent, 0.25)), distances[0])
    return {"zone": distances[outer], "core": core, "dt": dt}
