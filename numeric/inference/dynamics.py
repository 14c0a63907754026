"""The drift and the noise as curves, with no assumed form.

By Itô's formula the occupation density L of trials that start and end anywhere satisfies

    f L = (σ² L)' / 2 + J,

where J(a) is the net number of trials that pass a upwards. For whole trials from the origin this is
the paper's mean occupation density, solved for f. It is solved here against splines, so that L is
never differentiated.
"""

from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError
from numeric.inference.curve import Curve, spline_basis
from numeric.inference.grid import Grid
from numeric.inference.resampling import Measurement, Resampler
from numeric.inference.steps import batches
from numeric.recordings.options import option
from numeric.recordings.paths import Paths
from numeric.recordings.table import Array

COARSE = 0.2  # the slope of the drift times the step, past which a step is too long
PIECES = (1, 2, 3, 4, 6, 8, 11, 16, 22)
_NODES = 512  # over 20 to the narrowest piece, so that tallying blurs nothing
_STEPS_A_PIECE, _TRIALS_A_PIECE = 3, 4  # tuned on the coverage of the bands
_NO_NOISE = 1e-12  # of the squared increments: what rounding leaves of a smooth curve
_LEAST_VARIANCE = 1e-3  # of the mean: a spline may dip below 0 where few trials go
_RIDGE, _RIDGE_OF_TRACE = 1e-9, 1e-14  # far below sampling error, and above rounding
_VISITORS = 10  # trials that must reach a level for the curves to be given there


class Dynamics(NamedTuple):
    drift: Curve
    increment_drift: Curve
    noise: Measurement
    noise_curve: Curve
    noise_varies: bool
    stiffness: float  # the typical slope of the drift, times the step
    nodes: Array
    node_drift: Array  # from increments, and beyond the span too
    node_variance: Array  # σ²
    node_shapes: Array  # the splines
    potential: Curve  # 0 where it is least


def estimate_dynamics(
    paths: Paths,
    threshold: float,
    lag: int,
    pieces: int | None,
    resampler: Resampler,
    doubt: float = 0.0,
) -> Dynamics:
    """The curves, from trials that are already stopped at the threshold.

    `doubt` is a relative error of the noise that resampling does not see.
    """
    ends, span = _extent(paths, threshold)
    grid = Grid(_nodes(ends, span), resampler.groups)
    nodes = grid.nodes
    time_before, change, time_after = np.zeros((3, grid.rows, len(nodes)))
    node_squares, durations_squared = np.zeros(len(nodes)), 0.0
    for steps in batches(paths, lag):
        row, moves = resampler.group_of[steps.trial], steps.change
        sums = grid.on_nodes(row, steps.before, steps.duration, moves, moves**2)
        time_before += sums[0]
        change += sums[1]
        time_after += grid.on_nodes(row, steps.after, steps.duration)[0]
        node_squares += sums[2].sum(0)
        durations_squared += steps.duration @ steps.duration
    squares = node_squares.sum()
    rough = squares / time_before.sum()
    steps_wide = (span[1] - span[0]) / np.sqrt(rough * lag * paths.dt)
    if pieces is not None and pieces > max(steps_wide, 1):
        raise InputError(
            f"{pieces} pieces are each narrower than a step. Lower {option('pieces')}."
        )
    if pieces is None:
        # Pieces must be wider than a step, and few beside the trials that are resampled.
        most = min(steps_wide / _STEPS_A_PIECE, len(paths) / _TRIALS_A_PIECE)
        bases = [spline_basis(ends, span, n)(nodes) for n in PIECES if n <= max(most, 1)]
        # Where the noise is larger, a wiggle of the increments says less.
        time = time_before.sum(0)
        pilot = (
            bases[0]
            @ _solve(((bases[0].T * time) @ bases[0])[None], (node_squares @ bases[0])[None])[0]
        )
        weight = 1 / np.maximum(pilot, rough / 4)
        pieces = PIECES[_choose(bases, time * weight, change.sum(0) * weight)]
    basis = spline_basis(ends, span, pieces)
    shapes, slopes = basis(nodes), basis.derivative()(nodes)

    def gram(time: Array, left: Array) -> Array:
        products = (left[:, :, None] * shapes[:, None, :]).reshape(len(nodes), -1)
        return resampler.totals(time @ products).reshape(-1, pieces + 3, pieces + 3)

    gram_before = gram(time_before, shapes)
    from_increments = _solve(gram_before, resampler.totals(change @ shapes))
    node_drift = shapes @ from_increments[0]

    variation = _quadratic_variation(paths, lag, grid, node_drift, resampler)
    variance = resampler.totals(variation.sum(1)) / resampler.totals(time_before.sum(1))
    if not variance[0] > _NO_NOISE * squares / time_before.sum():
        raise InputError("The trials are smooth: they have no noise. Check the choice of columns.")
    factors = np.exp(2 * doubt * resampler.normals())
    variance = variance * factors
    local_variance = _solve(gram_before, resampler.totals(variation @ shapes)) * factors[:, None]
    noise_curve = Curve("noise", basis, local_variance, span, resampler, squared=True)
    lower, upper = noise_curve.band(np.linspace(*span, 50))
    varies = bool(lower.max() > upper.min())
    used = local_variance if varies else variance[:, None] * np.ones(pieces + 3)

    # The trapezoid rule in time leaves an error of second order in the step.
    occupation = (time_before + time_after) / 2
    primitive, everyone = basis.antiderivative(), np.arange(len(paths))
    travel = primitive([t[-1] for t in paths]) - primitive([t[0] for t in paths])
    flux = np.column_stack([resampler.by_group(everyone, column) for column in travel.T])
    spreading = np.einsum("rij,rj->ri", gram(occupation, slopes), used) / 2
    inverted = _solve(gram(occupation, shapes), resampler.totals(flux) - spreading)

    slope = np.average((slopes @ from_increments[0]) ** 2, weights=time_before.sum(0))
    # Uneven steps count by their length, so the long ones set the bias.
    step = durations_squared / time_before.sum() if paths.uneven else lag * paths.dt
    return Dynamics(
        Curve("drift", basis, inverted, span, resampler),
        Curve("drift from increments", basis, from_increments, span, resampler),
        Measurement(*resampler.interval(np.sqrt(variance))),
        noise_curve,
        varies,
        float(np.sqrt(slope)) * step,
        nodes,
        node_drift,
        np.maximum(shapes @ used[0], _LEAST_VARIANCE * variance[0]),
        shapes,
        Curve("potential", _from_bottom(primitive, inverted[0], span), -inverted, span, resampler),
    )


def _from_bottom(primitive: Any, drift: Array, span: tuple[float, float]) -> Any:
    """The integrals of the splines, from the level where the potential is least."""
    levels = np.linspace(*span, _NODES)
    bottom = levels[np.argmax(primitive(levels) @ drift)]
    return type(primitive)(primitive.t, primitive.c - primitive(bottom), primitive.k)


def _extent(paths: Paths, threshold: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The range of all samples, and the range that enough trials visit."""
    lows, highs = np.sort([t.min() for t in paths]), np.sort([t.max() for t in paths])[::-1]
    rank = min(_VISITORS, (len(paths) + 1) // 2) - 1
    span = float(lows[rank]), float(min(highs[rank], threshold))
    if not span[0] < span[1]:
        raise InputError("The trials do not move over a common range. Check the choice of columns.")
    return (lows[0], highs[0]), span


def _nodes(ends: tuple[float, float], span: tuple[float, float]) -> Array:
    """Most nodes go to the span, so that one stray trial cannot thin them."""
    spacing = (span[1] - span[0]) / _NODES
    below, above = (
        int(min(np.ceil(reach / spacing), _NODES / 4))
        for reach in (span[0] - ends[0], ends[1] - span[1])
    )
    parts = [(ends[0], span[0], below + 1), (*span, _NODES), (span[1], ends[1], above + 1)]
    return np.unique(np.concatenate([np.linspace(*part) for part in parts]))


def _choose(bases: list[Array], time: Array, change: Array) -> int:
    """One size above the best by Akaike's criterion, so that bias is small beside the band.

    Time and change are in units of the variance.
    """
    scores = []
    for shapes in bases:
        moments = change @ shapes
        fitted = _solve(((shapes.T * time) @ shapes)[None], moments[None])[0]
        scores.append(2 * len(fitted) - moments @ fitted)
    return min(int(np.argmin(scores)) + 1, len(bases) - 1)


def _solve(grams: Array, moments: Array) -> Array:
    # A resample may leave a spline with no samples under it.
    ridge = np.diag(_RIDGE * np.diag(grams[0]) + _RIDGE_OF_TRACE * np.trace(grams[0]))
    return np.linalg.solve(grams + ridge, moments[..., None])[..., 0]


def _quadratic_variation(
    paths: Paths, lag: int, grid: Grid, drift: Array, resampler: Resampler
) -> Array:
    """Squared increments by level. Taking out the drift at both ends of a step cancels the bias of
    first order in the step."""
    total = np.zeros((grid.rows, len(grid.nodes)))
    for steps in batches(paths, lag):
        pull = np.interp(steps.before, grid.nodes, drift) + np.interp(
            steps.after, grid.nodes, drift
        )
        residual = steps.change - pull * steps.duration / 2
        total += grid.on_nodes(resampler.group_of[steps.trial], steps.before, residual**2)[0]
    return total
