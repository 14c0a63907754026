"""The law of the time at which a path leaves an interval."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.core.boundary import SIDES
from derive.errors import AccuracyError, InputError, ModelError
from derive.exit import Exit
from derive.exit.in_time import counted
from derive.text.expressions import ExprLike, Values, as_expr, as_float, substitute, t, x
from numeric.laws import galerkin
from numeric.laws.basis import Array
from numeric.laws.chart import Chart
from numeric.laws.diffusion import Diffusion, course
from numeric.laws.ends import End, Fate
from numeric.laws.evolution import Evolution
from numeric.laws.forward import forward_march
from numeric.laws.galerkin import LEVEL_ERRORS, LEVELS, Flow, Level
from numeric.laws.law import TimeLaw
from numeric.laws.march import March, Resolution
from numeric.laws.measure import Clock, Measure
from numeric.laws.modes import by_modes
from numeric.laws.refinement import TOLERANCE, Refined, Solution, judged, read_tolerance, refine
from numeric.laws.starts import Starts
from numeric.laws.strip import Strip, Unsuited, fields_of
from numeric.laws.tails import Tails
from numeric.laws.transformed import Transformed
from numeric.model.clocks import Clocks, read_size
from numeric.model.coefficients import Model
from numeric.model.parameters import read_parameters

# The survival function keeps its relative accuracy down to this value.
SURVIVAL_FLOOR = 1e-5


def passage_law(
    exit: Exit,
    x0: ExprLike,
    t_max: ExprLike,
    *,
    side: str | None = None,
    params: Values | None = None,
    tolerance: ExprLike = TOLERANCE,
) -> TimeLaw:
    """The whole law of an exit time, from the forward equation.

    Parameters
    ----------
    exit : Exit
        Its drift, noise and ends may depend on time.
    x0 : number, text, array, distribution or density
        The start at t = 0. It may also be an array of equally likely starts, a continuous
        distribution of `scipy.stats`, or a density as a Result or a formula in the state.
    t_max : number or text
        The last time covered. Nothing is extrapolated beyond it.
    side : {"lower", "upper"}, optional
        Give the law of leaving there, not renormalised.
    params : dict, optional
        A value for each parameter.
    tolerance : float
        The absolute error allowed in any probability, from 1e-10 to 0.1.

    Returns
    -------
    TimeLaw
        With `pdf`, `cdf`, quantiles, moments and an `.error`.

    Raises
    ------
    AccuracyError
        If the solver cannot follow the model.

    Warns
    -----
    AccuracyWarning
        If `.error` is above `tolerance` at the finest resolution.

    Examples
    --------
    >>> import sojourn as sj
    >>> collapsing = sj.Exit(sj.SDE("v"), "t/2 - 1", "1 - t/2")
    >>> law = sj.passage_law(collapsing, 0, 2, side="upper", params={"v": 1})
    >>> print(f"{law.mass:.4f} {law.mean():.4f}")
    0.8161 0.4753
    """
    return passage_laws(exit, x0, t_max, [side], params=params, tolerance=tolerance)[0]


def passage_laws(
    exit: Exit,
    x0: ExprLike,
    t_max: ExprLike,
    sides: Sequence[str | None],
    *,
    params: Values | None = None,
    tolerance: ExprLike = TOLERANCE,
) -> list[TimeLaw]:
    """`passage_law` for each of several sides, from one solution."""
    if not isinstance(exit, Exit):
        raise InputError("passage_law needs an Exit. Give Exit(sde, lower, upper).")
    for side in sides:
        if side not in (None, *SIDES):
            raise InputError(f"Unknown side {side!r}. Use 'lower', 'upper' or None.")
    exit.sde.require_scalar("passage_law")
    values = read_parameters(exit, params)
    span = as_float(t_max, "t_max", values)
    if not 0 < span < np.inf:
        raise InputError(f"t_max is {span:g}. Give a positive, finite time.")
    tolerance, names = read_tolerance(tolerance), {**values, exit.sde.time.name: t}
    lower, upper = (end.map(lambda part: substitute(part, names)) for end in exit.ends)
    first = np.array([course(end.point)(np.zeros(1))[0] for end in (lower, upper)])
    starts = Starts.read(x0, exit.sde.state, values, first)
    if starts is None:
        as_float(x0, "the start", values)
    point = substitute(as_expr(x0 if starts is None else float(starts.points.mean())), values)
    diffusion = Diffusion(Evolution.of(exit.sde, values, point, sp.S.Zero, span), (lower, upper))
    problem = Problem(exit, values, diffusion, starts, tolerance)
    return [
        problem.law(
            "exit time" if side is None else f"exit time at the {side} end",
            counted(None if side is None else SIDES.index(side)),
        )
        for side in sides
    ]


class Problem:
    """Chooses a solver, the quickest first. What one side needs is kept for the other."""

    def __init__(
        self,
        exit: Exit,
        values: Mapping[str, sp.Expr],
        diffusion: Diffusion,
        starts: Starts | None,
        tolerance: float,
    ) -> None:
        self.diffusion, self.tolerance, span = diffusion, tolerance, diffusion.model.span
        self.is_plain = not exit.extras and starts is None
        names, numbers = tuple(values), [float(value) for value in values.values()]
        start = float(diffusion.model.start)
        kinks, breaks = diffusion.landmarks(_check_events(exit, values, diffusion))
        self.strip = Strip(
            fields_of(exit, names),
            numbers,
            starts or Starts(np.array([start])),
            span,
            kinks=kinks,
            breaks=breaks,
        )
        is_steady = self.strip.fields.is_steady and starts is None
        self.transformed = Transformed(exit, names, numbers, start) if is_steady else None
        self.is_regular = diffusion.has_regular_strip
        self.passages, self._flows = Passages(diffusion, tolerance), dict[Level, Flow | None]()

    def law(self, name: str, counted: tuple[bool, ...]) -> TimeLaw:
        tails = Tails(counted, self.strip, self.transformed, self.is_regular)
        return TimeLaw(name, self._estimate(counted), tails)

    def _estimate(self, counted: tuple[bool, ...]) -> Refined:
        strip, sides = self.strip, np.array(counted[:2])
        is_on_end = np.any(
            (self.diffusion.first == strip.starts.points[0])
            & [not end.parts[1:] and end.lets_out for end in self.diffusion.boundaries]
        )
        if is_on_end and strip.starts.density is None:
            return self.passages.through(sides)
        is_smooth = not (strip.kinks.size or strip.breaks.size)
        is_quick = is_smooth and not strip.fields.is_steady and None not in strip.fields.ends
        best = (
            self._by_elements(counted)
            if self.is_regular and (is_quick or not self.is_plain)
            else None
        )
        if best is not None and best.error <= self.tolerance:
            return best
        if self.is_plain:
            return self.passages.through(sides)
        if self.transformed is not None:
            return judged(self.transformed.law(counted, strip.span, self.tolerance), self.tolerance)
        if best is None:
            what = (strip.fields.exit.extras or ["a distribution of starts"])[0]
            raise AccuracyError(
                f"With {what} here, the law needs ends at which the model is regular, and a "
                "drift that does not far outweigh the noise. Move the ends in, or simulate."
            )
        return judged(best, self.tolerance)

    def _by_elements(self, counted: tuple[bool, ...]) -> Refined | None:
        """The error is mostly the coarser level's, so start from one that should be enough."""
        first = min(int((np.array(LEVEL_ERRORS) > self.tolerance).sum()), len(LEVELS) - 2)
        best, last = None, None
        for level in LEVELS[first:]:
            if level not in self._flows:
                self._flows[level] = None
                with contextlib.suppress(Unsuited):
                    strip = replace(self.strip, depth=level.unlikely + 5)
                    self._flows[level] = galerkin.solve(strip, level)
            if (flow := self._flows[level]) is None:
                break
            solution = _from_flow(flow, np.array(counted), self.strip.span)
            solution = replace(solution, last_time=self.diffusion.closing_time())
            best, last = best if last is None else Refined(solution, last), solution
            if best is not None and not self.tolerance < best.error < (
                1e-2 if self.is_plain else 1
            ):
                break
        return best


def _check_events(exit: Exit, values: Mapping[str, sp.Expr], diffusion: Diffusion) -> sp.Expr:
    """Refuse sizes that the values make negative. Returns the rate of killing, in x and t."""
    if not exit.extras:
        return sp.S.Zero
    model = Model(exit.sde, values)
    for end in exit.ends:
        for size in end.parts[1:]:
            read_size(size, f"the {end.word} end", model)
    Clocks.of(exit.events, model).require_inside(*diffusion.first)
    return substitute(exit.killing, {**values, exit.sde.state.name: x, exit.sde.time.name: t})


def _from_flow(flow: Flow, counted: Array, span: float) -> Solution:
    terms = flow.terms * (np.exp(flow.logs) * (flow.edges[1:] > flow.earliest[:, None]))[..., None]
    edges, has_ended = flow.edges, flow.edges[-1] < span
    own = np.pad(terms[counted].sum(axis=0), ((0, int(has_ended)), (0, 0)))
    return Solution(
        Measure(Clock(0.0, span), np.union1d(edges, span), np.zeros(len(own)), own),
        beyond=0.0 if has_ended else math.exp(flow.log_running),
        elsewhere=float(terms[~counted, :, 0].sum()),
        final_rate=float(terms[:, -1].sum() / (edges[-1] - edges[-2])),
    )


class Passages:
    """The forward equation of a diffusion, solved once at each resolution that is needed."""

    def __init__(self, diffusion: Diffusion, tolerance: float) -> None:
        self.diffusion, self.tolerance = diffusion, tolerance
        self._marches: dict[Resolution, March] = {}

    def through(self, counted: Array) -> Refined:
        """The law of leaving by the sides that are `counted`."""
        diffusion = self.diffusion
        if diffusion.is_steady and type(diffusion.chart) is Chart:
            equation = diffusion.equation(diffusion.ends(haste=np.inf))
            estimate = by_modes(equation, diffusion.start, counted, diffusion.model.span)
            if estimate is not None and estimate.error <= self.tolerance:
                return estimate
        return refine(lambda resolution: self._by_marching(counted, resolution), self.tolerance)

    def _by_marching(self, counted: Array, resolution: Resolution) -> Solution:
        diffusion = self.diffusion
        clock, ends = Clock(0.0, diffusion.model.span), diffusion.ends(resolution.haste)
        fates = np.array([end.fate for end in ends])
        exits = fates == Fate.EXITS
        if np.any(exits & [not end.lets_out for end in diffusion.boundaries]):
            raise ModelError("Paths that reach this end cannot come back. Leave out `reflecting`.")
        if np.any(at_once := exits & (diffusion.first == float(diffusion.model.start))):
            _check_exit_at_once(diffusion, ends[int(at_once[1])])
            mass = float(at_once @ counted)
            return Solution(Measure.atom(clock, mass), elsewhere=1 - mass, last_time=0.0)
        if resolution not in self._marches:
            march = forward_march(diffusion, ends, resolution, floor=SURVIVAL_FLOOR)
            self._marches[resolution] = march.finish()
        solution = _outflow(self._marches[resolution], clock, fates, counted)
        return replace(solution, last_time=diffusion.closing_time())


def _check_exit_at_once(diffusion: Diffusion, end: End) -> None:
    """A path that starts on an end leaves at once, unless that end draws away faster than √t."""
    if np.isfinite(diffusion.start):
        instant = np.array([1e-20 * diffusion.model.span])
        gap = abs(end.position(instant) - diffusion.start)
        _, D = diffusion.chart.coefficients(np.array([diffusion.start]), instant)
        if not gap <= 10 * np.sqrt(D * instant):
            raise ModelError(
                "Paths start on an end that outruns the noise. Start inside the interval."
            )


def _outflow(march: March, clock: Clock, fates: Array, counted: Array) -> Solution:
    """What left by the edges, sorted by its fate."""
    exits = fates == Fate.EXITS
    records = march.records
    jumps = np.array([record.jumps for record in records])
    outflow = np.array([record.outflow for record in records])
    if np.any(jumps[:, fates == Fate.RETURNS] > march.resolution.tolerance):
        raise ModelError("A reflecting end jumps over paths. Make it move continuously.")
    # Nothing leaves before the first step, or after the last.
    edges = np.array([0.0, *(record.start for record in records), records[-1].end, clock.last])
    atoms = np.pad(jumps @ (exits & counted), 1)
    terms = np.pad((exits & counted) @ outflow, ((1, 1), (0, 0)))
    panels = len(atoms) - int(march.time >= clock.last)
    within = 0.0 if march.is_flat else march.profile.rise + march.passed @ (fates == Fate.RETURNS)
    last_step = records[-1].end - records[-1].start
    return Solution(
        Measure(clock, edges[: panels + 1], atoms[:panels], terms[:panels]),
        beyond=within + march.passed @ (~exits & (fates != Fate.RETURNS)),
        elsewhere=march.passed @ (exits & ~counted),
        doubt=abs(march.passed @ (fates == Fate.UNKNOWN)),
        final_rate=(exits @ outflow[-1]).sum() / last_step,
    )
