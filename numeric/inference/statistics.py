"""The paper's statistics, as means for a whole path from the origin to the threshold.

For such paths they are plain averages over trials. A trial that ends early, or starts elsewhere,
is completed by the Markov property: it is credited with what paths from that level go on to do,
as the occupation density of all the trials shows it. No model is fitted. Arrays here have one row
for each resample.
"""

from typing import NamedTuple

import numpy as np

from numeric.inference.bridges import tally
from numeric.inference.dynamics import Dynamics
from numeric.inference.grid import CELLS, Grid, interpolate
from numeric.inference.resampling import Measurement, Profile, Resampler
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

_FARTHEST = 10  # times the recorded time: a mean path longer than this is an extrapolation
_LEAST_PASSAGES = 0.1  # whole passages that the trials must amount to, for any statistic
_MOST_PECLET = 20  # of a cell; tuned, to keep exp(-rate) finite where no time was seen
_NEGLIGIBLE = 1e-12  # of the largest mixing: stands for an empty cell
_UNSEEN = 3.69  # the mean count that gives none in 2.5% of experiments


class Statistics(NamedTuple):
    passage_time: Measurement
    final_passage: Measurement
    asymmetry: Measurement
    excursions: Profile
    local_time: Profile


def measure(
    paths: Paths,
    threshold: float,
    origin: float,
    levels: Array,
    dynamics: Dynamics,
    resampler: Resampler,
    random: np.random.Generator,
    bridging: float = 1.0,
) -> Statistics:
    """The statistics at `levels`, from trials that are already stopped at the threshold."""
    lowest = dynamics.nodes[0] - 2 * np.sqrt(dynamics.node_variance[0] * paths.dt)
    grid = Grid.through(lowest, origin, threshold, resampler.groups)
    grid.nodes[-1], zero = threshold, len(grid.widths) - CELLS
    counted = np.append(levels, 2 * origin - threshold)
    seen = tally(paths, grid, origin, counted, dynamics, resampler, random, bridging)
    centres, group = grid.nodes[:-1] + grid.widths / 2, resampler.group_of

    def on_nodes(values: Array, weights: Array | float = 1.0) -> Array:
        return resampler.totals(grid.on_nodes(group, values, weights)[0])

    starts = on_nodes(np.array([trial[0] for trial in paths]))
    moved = on_nodes(seen.end) - starts
    flux = -np.cumsum(moved, axis=1)[:, :-1]
    time = resampler.totals(seen.time)
    diffusivity = np.interp(centres, dynamics.nodes, dynamics.node_variance) / 2
    passages = resampler.totals(resampler.by_group(np.flatnonzero(seen.end >= threshold)))

    with np.errstate(all="ignore"):
        # Half the quadratic variation per unit length; crossing a cell takes at least this much.
        mixing = np.maximum(
            diffusivity * time / grid.widths, np.abs(flux) * grid.widths / _MOST_PECLET
        )
        # Cells narrower than a step may be empty by chance, and a fall through them is not a drift.
        step = np.sqrt(2 * diffusivity * paths.dt)
        mixing = np.maximum(mixing, -flux * np.maximum(step, grid.widths / 2))
        mixing = np.maximum(mixing, _NEGLIGIBLE * mixing.max())
        weight = _weights(flux, mixing, passages, grid.widths, zero)
        stay = weight * time
        resistance = grid.widths / (weight * mixing)
        scale = _scale(resistance, zero)
        success = np.maximum(scale, 0)
        whole = np.sum(moved * success, axis=1)
        # A path far longer than all the recordings, or one through levels never seen, is unknown.
        known = (
            (whole > _LEAST_PASSAGES)
            & (stay.sum(axis=1) < _FARTHEST * time.sum(axis=1))
            & (lowest < origin)
        )
        whole, stay = np.where(known, whole, np.nan), np.where(known[:, None], stay, np.nan)

        elapsed = np.sum(on_nodes(seen.end, seen.since_origin) * success, axis=1)
        to_come = _time_to_succeed(success[:, zero:], resistance[:, zero:], stay[:, zero:])
        final_passage = (elapsed + np.sum(moved[:, zero:] * to_come, axis=1)) / whole

        counts = resampler.totals(seen.excursions)
        for column, level in enumerate(counted):
            chance = np.clip(scale / interpolate(scale, grid.nodes, level)[:, None], 0, 1)
            short = (seen.reached - level) * (level - origin) < 0
            counts[:, column] += np.sum((on_nodes(seen.end, short) - starts) * chance, axis=1)
        counts = np.maximum(counts / whole[:, None] - (counted > origin), 0)
        counts[:, counted == origin] = np.inf
        density = np.column_stack([stay / grid.widths, 0 * whole])
        positions = np.append(centres, threshold)
        local_time = np.column_stack([interpolate(density, positions, a) for a in levels])
        local_time[:, levels < grid.nodes[0]] *= 0

    count, lower, upper = resampler.interval(counts)
    upper = np.maximum(upper, _UNSEEN / whole[0])  # resampling cannot doubt a count of none
    return Statistics(
        Measurement(*resampler.skewed_interval(stay.sum(axis=1))),
        Measurement(*resampler.skewed_interval(np.maximum(final_passage, 0))),
        Measurement(count[-1], lower[-1], upper[-1]),
        Profile(levels, count[:-1], lower[:-1], upper[:-1]),
        Profile(levels, *resampler.interval(local_time)),
    )


def _weights(flux: Array, mixing: Array, passages: Array, widths: Array, zero: int) -> Array:
    """The factor g in each cell that turns recorded time into the mean time of one whole path.

    Both densities solve the same equation with different fluxes, so J g - q g' = 1 above the
    origin and 0 below it, where q is `mixing`. For n whole trials from the origin g = 1/n.
    """
    from scipy.special import exprel

    rate = flux * widths / mixing
    decay, gain = np.exp(-rate), exprel(-rate) * widths / mixing
    gain[:, :zero] = 0
    edges = np.empty((len(flux), len(widths) + 1))
    edges[:, -1] = np.where(passages > 0, 1 / passages, np.nan)
    for cell in reversed(range(len(widths))):
        edges[:, cell] = edges[:, cell + 1] * decay[:, cell] + gain[:, cell]
    return np.maximum((edges[:, 1:] + edges[:, :-1]) / 2, 1e-100)


def _scale(resistance: Array, zero: int) -> Array:
    """The scale function on the nodes: 0 at the origin and 1 at the threshold."""
    scale = np.zeros((len(resistance), resistance.shape[1] + 1))
    scale[:, zero + 1 :] = -np.expm1(-np.cumsum(resistance[:, zero:], axis=1))
    scale[:, zero - 1 :: -1] = -np.cumsum(resistance[:, zero - 1 :: -1], axis=1)
    scale[:, -1] = 1
    return scale


def _time_to_succeed(success: Array, resistance: Array, stay: Array) -> Array:
    """From each node, the mean time to the threshold, counting 0 if the origin comes first."""
    from scipy.special import exprel

    chance = (success[:, 1:] + success[:, :-1]) / 2
    above = np.zeros_like(success)
    above[:, :-1] = np.cumsum((chance * stay)[:, ::-1], axis=1)[:, ::-1]
    below = np.zeros_like(success)
    decay, gain = np.exp(-resistance), exprel(-resistance) * chance**2 * stay
    for cell in range(stay.shape[1] - 1):
        below[:, cell + 1] = below[:, cell] * decay[:, cell] + gain[:, cell]
    return success * above + below
