"""Two solutions of u'' + pull u' = sink u on each panel, in the panel's own coordinate t.

A gentle panel sums the Neumann series, whose terms are of one sign if the sink is positive. On a
steep one each solution is exp(∫w), with w a smooth root of Riccati's w' + w² + pull w = sink; each
step of Newton's method for it is Levin's equation. Weak noise then costs no more panels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from codegen.numbers.arithmetic import Array
from codegen.numbers.scaled import Scaled
from codegen.quadrature.levin import smooth_solution
from codegen.quadrature.panels import steep_range
from codegen.quadrature.rule import Rule

MAX_NEWTON_STEPS = 12  # each doubles the digits
LEAST_STEEP_FOLDS = 2.0  # by which two exponentials must part, or they are a poor basis
FAINTEST_SINK = 1e-250  # below this its digits do not count, so a Gaussian sink may underflow
ROUNDINGS = 6  # in a value of a solution: tuned, as the least that bounds the tests' errors


class Bases(NamedTuple):
    """Solution j is u = exp((1 + t) growth) (start + (1 + t) mean), u' = exp(the same) slope.

    Every field has a row for each panel. The first eight have an entry for each solution, and
    the first three a value at each node.
    """

    growth: Array
    mean: Array
    slope: Array
    start: Array
    first_slope: Array
    last_value: Array  # without the exponential
    last_slope: Array
    last_exponent: Array
    exponent_error: Array  # for each solution, for each unit of t
    error: Array  # relative, of the other factors
    log_defect: np.ndarray  # the part of the errors that splitting the panel would remove


def bases(pull: Scaled, sink: Scaled, rule: Rule) -> Bases:
    """The coefficients have a row of values for each panel."""
    A, count = rule.A, len(pull.mantissa)
    p, q = A.floats(pull.mantissa), A.floats(sink.mantissa)
    gentle = 2 * np.sqrt(p * p + 4 * abs(q)).max(axis=1) <= steep_range(A)
    steep = ~gentle & (2 * np.sqrt(p * p + 4 * q).min(axis=1) >= LEAST_STEEP_FOLDS)
    found = _frozen(pull.mantissa, sink.mantissa, rule)
    noise = _relative_noise(pull, sink, rule)
    for method, rows in ((_by_series, gentle), (_by_riccati, steep)):
        if rows.any():
            own = method(pull.mantissa[rows], sink.mantissa[rows], noise[rows], rule)
            usable = A.floats(own.error) < 0.01
            for whole, part in zip(found, own, strict=True):
                whole[np.arange(count)[rows][usable]] = part[usable]
    return found


def _relative_noise(pull: Scaled, sink: Scaled, rule: Rule) -> Array:
    A = rule.A
    size = abs(sink.mantissa).max(axis=1)
    of_pull = pull.error.sum(axis=1) / np.maximum(abs(pull.mantissa).max(axis=1), A.one)
    return (of_pull + sink.error.sum(axis=1) / np.maximum(size, faintest(rule))) / rule.order


def faintest(rule: Rule) -> Array:
    return rule.A.array(FAINTEST_SINK)[()]


def roots(pull: Array, sink: Array, rule: Rule) -> tuple[Array, Array]:
    """The greater and the lesser root of w² + pull w = sink, without cancellation."""
    A = rule.A
    gap = A.power(pull * pull + 4 * sink, A.one / 2)
    large = (abs(pull) + gap) / 2
    small = sink / np.where(large == 0, A.one, large)
    return np.where(pull > 0, small, large), -np.where(pull > 0, large, small)


def _frozen(pull: Array, sink: Array, rule: Rule) -> Bases:
    """A stand-in with no correct digit, for a panel that may prove too remote to matter."""
    A, flat = rule.A, rule.A.full(rule.order, rule.A.one)
    mean_sink = abs(sink).sum(axis=1) / rule.order + A.unit
    w = np.stack(roots(pull.sum(axis=1) / rule.order, mean_sink, rule), axis=1)
    ones, nodes = A.full(w.shape, A.one), w[..., None] * flat
    return Bases(
        *(nodes, 0 * nodes, nodes.copy(), ones, w, ones.copy(), w.copy(), 2 * w),
        *(abs(w), ones[:, 0].copy(), np.zeros(len(w))),
    )


def _share(part: Array, whole: Array, rule: Rule) -> Array:
    return np.where(part == 0, rule.A.zero, part / abs(whole))


def _by_series(pull: Array, sink: Array, noise: Array, rule: Rule) -> Bases:
    """With s = exp(-∫pull), iterate u' = s v and v' = sink u/s, from (u, v) = (1, 0) and (0, 1)."""
    A, count = rule.A, len(pull)
    rise = np.append(rule.rise, 2 * A.one)
    scale = np.repeat(A.exp(-rule.means(pull) * rise), 2, axis=0)
    speed = np.repeat(sink, 2, axis=0) / scale[:, :-1]
    start = np.tile(A.array([1, 0]), count)[:, None]
    flux = (1 - start) * A.full(rule.order + 1, A.one)
    mean = rule.means((scale * flux)[:, :-1])
    term = start + mean * rise
    for _ in range(A.digits + 30):
        more_flux = rule.means(speed * term[:, :-1]) * rise
        more = rule.means((scale * more_flux)[:, :-1])
        flux, mean, term = flux + more_flux, mean + more, more * rise
        if not (abs(more_flux).max(axis=1) > A.unit * abs(flux).max(axis=1)).any():
            break
    slope, value = scale * flux, start + mean * rise
    integrands = (slope[:, :-1], speed * value[:, :-1])
    rough = np.add(
        *(rule.roughness(f) / np.maximum(abs(f).max(axis=1), faintest(rule)) for f in integrands)
    )
    rough = rough.reshape(count, 2).max(axis=1) + rule.roughness(pull)
    floor = noise * (1 + abs(pull).max(axis=1)) + ROUNDINGS * A.unit

    def paired(values: Array) -> Array:
        return values.reshape(count, 2, *values.shape[1:])

    zeros = A.full((count, 2), A.zero)
    return Bases(
        *(paired(0 * mean[:, :-1]), paired(mean[:, :-1]), paired(slope[:, :-1])),
        *(paired(start[:, 0]), paired(1 - start[:, 0])),
        *(paired(value[:, -1]), paired(slope[:, -1]), zeros, zeros),
        rough / 4 + floor,
        np.where(rough > 4 * floor, A.log_size(rough), -np.inf),
    )


def _by_riccati(pull: Array, sink: Array, noise: Array, rule: Rule) -> Bases:
    A, count = rule.A, len(pull)
    # The lesser root is the greater one of the mirrored panel.
    pull, sink = np.vstack([pull, -pull[:, ::-1]]), np.vstack([sink, sink[:, ::-1]])
    w = roots(pull, sink, rule)[0]
    tolerance = A.exp(A.array([A.log_tolerance]))[0] / 16
    live, unsettled = np.ones(2 * count, dtype=bool), A.full(2 * count, A.inf)
    for _ in range(MAX_NEWTON_STEPS):
        gap = 2 * w + pull
        live &= gap.min(axis=1) > 0
        if not live.any():
            break
        better, jump = smooth_solution((sink + w * w)[live], gap[live], rule)
        # The residual of Riccati's equation is the square of the step.
        left = ((better - w[live]) ** 2 / np.maximum(gap[live], A.one)).max(axis=1)
        w[live], unsettled[live], size = better, left + abs(jump), abs(better).max(axis=1)
        live[live] = (left > tolerance * size) & (1000 * rule.roughness(better) < size)
    rough = rule.roughness(w) + unsettled
    w, rough = np.stack([w[:count], -w[count:, ::-1]], axis=1), rough.reshape(2, count).T
    means = rule.means(w.reshape(2 * count, -1)).reshape(count, 2, -1)
    ends, size = w @ rule.ends, abs(w).max(axis=2)
    # The slope that a panel passes on is the greater root's at its end, and is parted from the
    # lesser root's at its start.
    passed = np.stack([ends[:, 0, 1], ends[:, 1, 0]], axis=1)
    floor = (noise + ROUNDINGS * A.unit)[:, None]
    share = _share(rough, passed, rule)
    defect = np.where(rough > 8 * floor * size + A.tiny, share, A.zero).max(axis=1)
    lopsided = (size > 1000 * abs(passed) + A.tiny).any(axis=1)
    error = (share / 4 + floor * _share(size, passed, rule)).max(axis=1) + floor[:, 0]
    ones = A.full((count, 2), A.one)
    return Bases(
        *(means[..., :-1], 0 * w, w, ones, ends[..., 0], ones, ends[..., 1], 2 * means[..., -1]),
        rough / 8 + (noise[:, None] + 2 * A.unit) * size,
        error,
        A.log_size(np.where(lopsided, error, defect)),
    )
