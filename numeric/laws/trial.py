"""A step that has been tried, and its errors in space and in time."""

from dataclasses import dataclass

import numpy as np

from numeric.laws.basis import Array, Radau, series
from numeric.laws.equation import Equation
from numeric.laws.mesh import Demand
from numeric.laws.profile import Profile, roughness, variation
from numeric.laws.step import Condition, Step, take_step

# Errors inside the mesh are forgotten by the end of a step; those at an edge are the answer.
INTERIOR_SLACK = 30
# The flux is interpolated with one term fewer, so its last term overstates its error more.
FLUX_SLACK = 3
# The slope at the end of an element is less accurate than the values by about this factor.
SLOPE_MARGIN = 50


@dataclass(frozen=True)
class Plan:
    """A step to try, but for the motion of its mesh."""

    equation: Equation
    profile: Profile
    times: Array  # of the stages
    duration: float
    at_end: Array  # whether the mesh reaches each end of the domain
    passed: Array  # the rise that has left by each end
    tolerance: float
    relative_tolerance: float
    watch: float  # where the flux is wanted: a fixed node, or outside the mesh

    def outward_peclet(self, side: int, shift: Array) -> float:
        """The drift out of an edge that moves by `shift`, against diffusion across its element."""
        outward, width = 2 * side - 1, self.profile.widths[-side]
        within = self.profile.nodes[-side] - outward * 1e-3 * width + shift
        m, a, b = self.equation.coefficients(within, self.times)
        return float(-outward * np.mean(b + m * shift[-1] / self.duration) * width / a.mean())

    def condition(self, side: int, shift: Array) -> Condition:
        """An end imposes its own condition. Any other edge is fixed where the drift enters."""
        edge = self.equation.edges[side]
        if edge.fixed is None or not self.at_end[side]:
            return Condition(fixed=self.outward_peclet(side, shift) < 0)
        sliver = edge.sliver(self.times)
        return Condition(edge.fixed, sliver, (1 - 2 * side) * self.passed[side] * sliver.any())


@dataclass(frozen=True)
class Trial:
    """The outcome of a plan."""

    plan: Plan
    path: Array  # nodes x stages
    step: Step
    demand: Demand
    haste: float  # the error in time, over the error allowed
    flux: Array  # the series in time of a u_y at the watched point


def try_step(plan: Plan, shifts: Array) -> Trial | None:
    """Carry out a plan while the nodes move by `shifts`; None if the numbers are not finite."""
    profile, tolerance = plan.profile, plan.tolerance
    conditions = [plan.condition(0, shifts[0]), plan.condition(1, shifts[-1])]
    try:
        step = take_step(plan.equation, profile, shifts, plan.times, plan.duration, conditions)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(step.slopes).all():
        return None

    slopes = profile.slopes[:, None] + step.slopes
    held = variation(slopes).max(axis=1)
    # In a long step an element's content passes through it many times over. Its error then
    # counts as often, unless it is small relative to that content.
    turnover = 1 + plan.duration * step.rates
    allowed = np.clip(plan.relative_tolerance * held, tolerance / turnover, tolerance)
    # Where the slope falls steeply, as up a barrier, it is its small end that lets paths through.
    near, far = np.abs(series(slopes[:, -1], np.array([[0.1], [0.9]])))
    fall = np.fmax(np.sqrt(np.minimum(near, far) / np.maximum(near, far)), 1e-3)
    in_space = np.clip(plan.relative_tolerance * held * fall, tolerance / turnover, tolerance)
    in_space[(profile.nodes[:-1] == plan.watch) | (profile.nodes[1:] == plan.watch)] /= SLOPE_MARGIN
    demand = Demand(in_space, roughness(slopes).max(axis=1) / in_space, held * turnover / tolerance)

    radau = Radau(len(plan.times))
    values = np.abs(step.values @ radau.last_term) / tolerance
    interior = max(values.max(), (variation(radau.last_term @ step.slopes) / allowed).max())
    path, flux = profile.nodes[:, None] + shifts, np.zeros(len(plan.times))
    for node in np.flatnonzero(profile.nodes == plan.watch).tolist():
        element = min(node, len(held) - 1)
        width = path[element + 1] - path[element]
        slope = series(slopes[element], np.array(node - element))
        # The noise may jump here, so it is taken from within the element.
        nudge = (1e-12 * width + 4 * np.spacing(abs(plan.watch))) * (1 if node == element else -1)
        conductance = plan.equation.coefficients(plan.watch + nudge, plan.times)[1] / width
        flux = radau.to_series @ (conductance * slope)
        interior = max(interior, abs(flux[-1]) / conductance.min() / allowed[element] / FLUX_SLACK)
    haste = max(interior / INTERIOR_SLACK, *values[[0, -1]][plan.at_end], 1e-30)
    return Trial(plan, path, step, demand, float(haste), flux)
