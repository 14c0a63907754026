"""The law of the time at which a path leaves an interval."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.core.boundary import SIDES
from derive.errors import InputError, ModelError
from derive.exit import Exit
from derive.text.expressions import ExprLike, Values, as_expr, as_float, substitute, t
from numeric.laws.basis import Array
from numeric.laws.chart import Chart
from numeric.laws.diffusion import Diffusion
from numeric.laws.ends import End, Fate
from numeric.laws.evolution import Evolution
from numeric.laws.forward import forward_march
from numeric.laws.law import TimeLaw
from numeric.laws.march import March, Resolution
from numeric.laws.measure import Clock, Measure
from numeric.laws.modes import by_modes
from numeric.laws.refinement import TOLERANCE, Refined, Solution, read_tolerance, refine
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
    """The law of the exit time of paths that start from x0 at t = 0, up to `t_max`.

    Drift, noise and ends may depend on time. With `side="lower"` or `"upper"` it is the law of
    leaving there, not renormalised. It warns if its `.error` is above `tolerance`.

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
    as_float(x0, "the start", values)
    model = Evolution.of(exit.sde, values, substitute(as_expr(x0), values), sp.S.Zero, span)
    names = {**values, exit.sde.time.name: t}
    lower, upper = (end.map(lambda part: substitute(part, names)) for end in exit.ends)
    passages = Passages(Diffusion(model, (lower, upper)), read_tolerance(tolerance))
    return [
        TimeLaw(
            "exit time" if side is None else f"exit time at the {side} end",
            passages.through(np.array([side in (None, name) for name in SIDES])),
        )
        for side in sides
    ]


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
