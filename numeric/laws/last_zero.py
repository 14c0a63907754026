"""The law of the last zero on a span of time.

With p the forward density and w the backward probability of a further zero, the distribution
function is H(t) = 1 - ∫ p w dx. Both equations turn its derivative into a product at zero alone:
H'(t) = D p (w_x(0-) - w_x(0+)).
"""

from dataclasses import replace

import numpy as np
import sympy as sp

from derive.core.boundary import Absorbing, Reflecting
from derive.errors import AccuracyError, InputError, ModelError
from derive.sde import SDE
from derive.text.expressions import ExprLike, Values, as_expr, as_float, substitute
from numeric.laws.basis import Array, gauss, series, to_series
from numeric.laws.diffusion import Diffusion
from numeric.laws.ends import Fate, out_of_reach
from numeric.laws.equation import Edge, Equation, constant
from numeric.laws.evolution import Evolution
from numeric.laws.forward import forward_march
from numeric.laws.law import TimeLaw
from numeric.laws.march import March, Resolution
from numeric.laws.measure import Angle, Measure
from numeric.laws.passage import Passages
from numeric.laws.refinement import TOLERANCE, Refined, Solution, read_tolerance, refine
from numeric.laws.start import first_instant
from numeric.model.parameters import read_parameters

TERMS = 14  # of the density on a panel


def last_zero_law(
    sde: SDE,
    x0: ExprLike,
    t_span: tuple[ExprLike, ExprLike],
    *,
    params: Values | None = None,
    tolerance: ExprLike = TOLERANCE,
) -> TimeLaw:
    """The law of the last time at which the path is at zero.

    Parameters
    ----------
    sde : SDE
        A scalar model, which may depend on time.
    x0 : number or text
        The start.
    t_span : (start, stop)
        The span of time. Zeros after it are not seen.
    params, tolerance
        As for `passage_law`.

    Returns
    -------
    TimeLaw
        `cdf(t)` is the probability of no zero after t. So paths that never touch zero are an atom
        at the first time, of mass `.atom`, and they count in the mean with that time.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), Section 3, which approximates this law for
    the dynamic pitchfork.

    Examples
    --------
    >>> import sojourn as sj
    >>> arcsine = sj.last_zero_law(sj.SDE(0), 0, (0, 1))
    >>> print(f"{arcsine.cdf(0.25):.6f} {arcsine.mean():.6f}")
    0.333333 0.500000
    """
    if not isinstance(sde, SDE):
        raise InputError("last_zero_law needs an SDE. Give SDE(drift, noise).")
    sde.require_scalar("last_zero_law")
    values = read_parameters(sde, params)
    if isinstance(t_span, str) or np.shape(t_span) != (2,):
        raise InputError("t_span is the first and the last time. Give a pair, such as (0, 1).")
    first, last = (as_float(time, "each time in t_span", values) for time in t_span)
    if not -np.inf < first < last < np.inf:
        raise InputError(f"t_span runs from {first:g} to {last:g}. Give finite times in order.")
    if not np.isfinite(as_float(x0, "the start", values)):
        raise InputError("The start is infinite. Give a finite one.")
    start, t0 = (substitute(as_expr(value), values) for value in (x0, t_span[0]))
    model, clock = Evolution.of(sde, values, start, t0, last - first), Angle(first, last)
    tolerance = read_tolerance(tolerance)

    lower, upper = _state_space(model)
    if lower < 0 < upper:
        diffusion = Diffusion(model, (Reflecting(lower), Reflecting(upper)))
        estimate = refine(lambda resolution: _solve(diffusion, clock, resolution), tolerance)
    else:
        below, above = (Absorbing(end) if end == 0 else Reflecting(end) for end in (lower, upper))
        estimate = _never(Diffusion(model, (below, above)), clock, tolerance)
    return TimeLaw("last zero", estimate)


def _state_space(model: Evolution) -> tuple[sp.Expr, sp.Expr]:
    """The interval about the start in which the noise is positive and the model finite."""
    times, start = model.sample_times(model.span), float(model.start)
    walls = model.walls(model.kinks(-np.inf, np.inf), times)
    if start in walls:
        raise ModelError(
            "The noise vanishes, or the model is singular, at the start. Start a little way off."
        )
    lower, upper = (
        max(walls[walls < start], default=-np.inf),
        min(walls[walls > start], default=np.inf),
    )
    return model.exact(lower), model.exact(upper)


def _never(diffusion: Diffusion, clock: Angle, tolerance: float) -> Refined:
    """The law where zero is at or beyond a singular end, which paths must not reach."""
    lower, upper = diffusion.bounds
    reached = Passages(diffusion, tolerance).through(np.array([lower >= 0, upper <= 0], dtype=bool))
    if reached.fine.measure.total > reached.error:
        raise ModelError(
            "Paths reach a point where the noise vanishes or the model is singular, at or before "
            "zero, and the SDE does not say how they go on. For the first zero use passage_law."
        )
    never = Solution(Measure.atom(clock, 1.0), doubt=reached.error, last_time=clock.first)
    return Refined(never, never)


def _solve(diffusion: Diffusion, clock: Angle, resolution: Resolution) -> Solution:
    zero, ends = diffusion.locate(sp.S.Zero), diffusion.ends(resolution.haste)
    forward = forward_march(diffusion, ends, resolution, watch=zero)
    whole = diffusion.equation(ends, backward=True)
    backward = [_backward_march(whole, zero, side, resolution) for side in (0, 1)]
    # Under a drift such as -x³, w spreads to infinity in a finite time, where no path can be.
    fences = np.array([-np.inf, np.inf])
    for side, march in enumerate(backward):
        if np.isinf(whole.edges[side].at(0.0)):
            field, least = diffusion.chart.coefficients, 8 * abs(diffusion.start - zero)
            fences[side] = out_of_reach(field, zero, 2 * side - 1, least, diffusion.times)
            march.confine(side, fences[side])
    _march_together(forward, backward, zero, diffusion.model.span)
    if any(step.window[0] < fences[0] or step.window[1] > fences[1] for step in forward.records):
        raise AccuracyError("Paths are thrown too far out for the solver to follow. Simulate them.")

    # w falls from 1 at zero to its value at the start.
    start = diffusion.start
    never = backward[start > zero].profile.rise_between(min(zero, start), max(zero, start))
    measure = _measure(forward, backward, clock, never)
    confined = np.array([edge.fixed is None for edge in forward.equation.edges])
    lost = forward.passed @ (~confined & [end.fate is Fate.UNKNOWN for end in ends])
    # Nothing forces the total to be 1, so its distance from 1 tests both solutions.
    doubt = abs(measure.total - 1) + abs(float(lost))
    return Solution(measure.scaled(1 / measure.total), doubt=doubt, last_time=clock.last)


def _measure(forward: March, backward: list[March], clock: Angle, never: float) -> Measure:
    """The product of the fluxes at zero, on panels that end wherever a step does."""
    span = clock.last - clock.first
    steps = [np.arcsin(np.sqrt(_step_times(forward) / span))]
    steps += [np.arccos(np.sqrt(_step_times(march) / span)) for march in backward]
    edges = np.unique(np.hstack([np.linspace(0, np.pi / 2, 5), *steps]))
    angles = edges[:-1, None] + np.diff(edges)[:, None] * gauss(TERMS)[0]
    leaving = sum(_flux(march, span * np.cos(angles) ** 2) for march in backward)
    density = _flux(forward, span * np.sin(angles) ** 2) * leaving * span * np.sin(2 * angles)
    terms = density @ to_series(TERMS) * np.diff(edges)[:, None]
    return Measure(clock, edges, np.append(never, np.zeros(len(terms) - 1)), terms)


def _backward_march(whole: Equation, zero: float, side: int, resolution: Resolution) -> March:
    """The march on one side of zero. It follows w below and -w above, so that both rise."""
    at_zero = Edge(constant(zero), fixed=True)
    equation = replace(
        whole, edges=(at_zero, whole.edges[1]) if side else (whole.edges[0], at_zero)
    )
    time, profile = first_instant(equation, zero, resolution)
    return March(equation, profile, time, resolution, watch=zero)


def _march_together(forward: March, backward: list[March], zero: float, span: float) -> None:
    """Advance whichever has worked least, and confine each by what the other has shown.

    Once the two directions have met, paths need be followed only as far out as they could still
    come back from, and w is needed only where paths have been. With weak noise this spares both
    the sharp fronts that form far from zero.
    """
    while running := [march for march in (forward, *backward) if not march.finished]:
        march = min(running, key=lambda march: march.work)
        for side, other in enumerate(backward):
            if march is forward:
                _confine(forward, other, side, zero, span)
            elif march is other:
                _confine(other, forward, side, zero, span)
        march.advance()


def _confine(march: March, other: March, side: int, zero: float, span: float) -> None:
    needed = span - march.time
    if not (other.finished or other.time >= needed):
        return
    outward = 2 * side - 1
    ahead = [record for record in other.records if record.start <= needed] or other.records[:1]
    reach = max(outward * (record.window[side] - zero) for record in ahead)
    if 0 < 5 * reach < outward * (march.profile.nodes[-side] - zero):
        march.confine(side, zero + outward * 2 * reach)


def _step_times(march: March) -> Array:
    return np.array([*(record.start for record in march.records), march.records[-1].end])


def _flux(march: March, elapsed: Array) -> Array:
    """The flux at zero. Before the first step it goes as the inverse square root of time."""
    edges, terms = _step_times(march), np.array([record.flux for record in march.records])
    time = np.clip(elapsed, edges[0], edges[-1])
    step = np.searchsorted(edges[1:-1], time, side="right")
    flux = series(terms[step], (time - edges[step]) / np.diff(edges)[step])
    if march.is_flat:
        flux *= elapsed <= edges[-1]
    return flux * np.sqrt(np.maximum(time / elapsed, 1))
