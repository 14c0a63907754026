"""What happens at each end, judged from how the drift and the noise behave on the way there."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from derive.errors import ModelError
from numeric.laws.basis import Array
from numeric.laws.equation import NO_SLIVER, Edge, OfTime, constant
from numeric.model.ends import Approach

Field = Callable[[Array, Array], tuple[Array, Array]]  # (position, t) -> drift, diffusivity

# How far a chart is followed: squares of exp(300) still fit in a double.
_RAY = np.hstack([2.0 ** np.arange(-30, 0, 1 / 16), np.arange(1, 300, 1 / 8)])


class Fate(Enum):
    """What becomes of a path at an edge."""

    EXITS = auto()
    RETURNS = auto()  # it is reflected, or could not have reached the true end
    DRIFTS_AWAY = auto()  # it never comes back, and never arrives
    UNKNOWN = auto()


@dataclass(frozen=True)
class End:
    """An edge for the forward equation, and its meaning."""

    fate: Fate
    position: OfTime
    sliver: OfTime = NO_SLIVER

    def edge(self, clock: OfTime, *, backward: bool) -> Edge:
        """The edge for either equation: what one holds fixed the other lets move."""
        return Edge(
            lambda elapsed: self.position(clock(elapsed)),
            (self.fate is Fate.RETURNS) != backward,
            lambda elapsed: self.sliver(clock(elapsed)),
        )


def runs_away(field: Field, centre: float, outward: float, times: Array) -> bool:
    """Whether paths that are far out, on the scale `outward`, grow exponentially or faster."""
    f, D = field(centre + outward * np.array([[1e6], [1e8]]), times)
    f = f * np.sign(outward)
    return bool(np.any((f[1] > 0) & (f[1] / 30 >= f[0])) or np.any(D[1] / 300 > D[0]))


def rates_along(field: Field, start: float, outward: int, times: Array) -> tuple[Array, Array]:
    """Points from `start` outward, while the model is finite, and its least rate of motion."""
    ray = start + outward * _RAY
    with np.errstate(all="ignore"):
        f, D = field(ray[:, None], times)
        rates = (np.abs(f) + D).min(axis=1)
        usable = np.logical_and.accumulate((np.abs(f) + D).max(axis=1) < 1e250)
    if not usable[0]:
        raise ModelError("The drift or the noise is undefined next to the start. Check the model.")
    return ray[usable], rates[usable]


def distant_end(
    field: Field, start: float, outward: int, times: Array, haste: float, reflects: bool
) -> End:
    """An end that the chart has sent to infinity, cut where paths move `haste` times faster.

    Past the cut the flow is steady, so the part left out is known: see `Edge`. A path reaches the
    true end if the scale function converges there, that is if the drift of y points outward.
    """
    ray, rates = rates_along(field, start, outward, times)
    usual = max(rates[0], 1 / times[-1])
    last_slow = np.flatnonzero(rates <= haste * usual)[-1]
    cut = ray[min(last_slow + 1, len(ray) - 1)]

    def behaviour(time: Array) -> tuple[Array, Array, Array]:
        """The outward drift, the diffusivity, and D times the decay rate of the speed density."""
        with np.errstate(all="ignore"):
            f, D = field(cut - outward * np.array([[0.0], [1e-3]]), time)
            growth = np.where(D[0] * np.sign(D[1]) > 0, np.log(D[0] / D[1]) * 1e3, 0.0)
        return outward * f[0], D[0], growth * D[0] - outward * f[0]

    f, D, holding = behaviour(times)
    with np.errstate(all="ignore"):
        approach = Approach(scale_decay=f / D, speed_decay=holding / D)
    leaves = approach.attracts
    if rates[-1] < 1e6 * usual:
        steady = rates[-1] < 1.5 * rates[len(rates) // 2 :].min() or rates[-1] < usual
        gone = steady and np.all(f > 0.1 * D)
        return End(Fate.DRIFTS_AWAY if gone else Fate.UNKNOWN, constant(cut))
    can_reflect = approach.releases.all()
    if not leaves.any() or (reflects and can_reflect):
        return End(Fate.RETURNS, constant(cut), lambda time: 1 / behaviour(time)[2])
    if not leaves.all():
        raise ModelError(
            "An end can be reached at some times and not at others. "
            "Shorten the span, or move the end a little way in."
        )

    def sliver(time: Array) -> Array:
        f, D, _ = behaviour(time)
        return D / f

    return End(Fate.EXITS, constant(cut), sliver)


def out_of_reach(field: Field, centre: float, outward: int, least: float, times: Array) -> float:
    """A point past which the drift is inward and overwhelming; infinite if there is none."""
    distances = 2.0 ** np.arange(-60, 100)[:, None]
    with np.errstate(all="ignore"):
        f, D = field(centre + outward * distances, times)
        inward = -outward * f
        strong = (inward * times[-1] > 1e12 * distances) & (inward * distances > 1e4 * D)
    from_here_on = np.logical_and.accumulate(strong.all(axis=1)[::-1])[::-1]
    return centre + outward * min(
        distances[from_here_on & (distances[:, 0] > least), 0], default=np.inf
    )
