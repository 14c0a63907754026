"""Doob's transform: the drift of the paths that leave at the upper end."""

import sympy as sp

from derive.diffusion.green import Green
from derive.errors import ModelError
from derive.sde import SDE


def require_upper_exit(green: Green) -> None:
    """Refuse to condition on an event of probability zero."""
    if not green.held[1]:
        raise ModelError(
            "No path leaves at the upper end, so there is nothing to condition on. "
            "Give an upper end that absorbs and can be approached."
        )


def conditioned_drift(green: Green) -> sp.Expr:
    """drift + noise² h'/h, where h is the probability of leaving at the upper end."""
    require_upper_exit(green)
    diffusion = green.diffusion
    if not green.held[0]:
        return diffusion.drift
    return diffusion.drift + diffusion.variance * green.s / green.scale(green.lower, green.x)


def with_drift(sde: SDE, drift: sp.Expr) -> SDE:
    """The model with another drift and the same noise."""
    return SDE(drift, sde.noise, state=sde.state, time=sde.time)


def conditional_time(green: Green) -> sp.Expr:
    """The mean time of those paths. Weighted by h, it solves L (h T) = -h."""
    require_upper_exit(green)
    h = green.hit_probability()
    return green.solution(h) / h


def time_from_lower_end(green: Green) -> sp.Expr:
    """The limit of `conditional_time` at the lower end: the integral of G(y, y) m(y)."""
    return green.between(green.kernel(green.x, green.x) * green.m, green.lower, green.upper)
