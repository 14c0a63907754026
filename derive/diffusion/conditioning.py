"""Doob's transform: the paths that leave by one end."""

import sympy as sp

from derive.diffusion.events import inverse
from derive.diffusion.green import Green
from derive.errors import ModelError


def leaving_probability(green: Green, side: int) -> sp.Expr:
    """Refuses to condition on an event of probability zero."""
    end = green.diffusion.ends[side]
    if (probability := inverse(green).leaving(end)) == 0:
        raise ModelError(
            f"No path leaves at the {end.name} end, so there is nothing to condition on. "
            f"Give {'an upper' if side else 'a lower'} end that absorbs and can be approached."
        )
    return probability


def conditioned_drift(green: Green, side: int) -> sp.Expr:
    """drift + noise² h'/h, where h is the probability of leaving by this side."""
    diffusion, h = green.diffusion, leaving_probability(green, side)
    other = diffusion.ends[1 - side]
    if diffusion.events.occur:
        u = green.pair(diffusion.events.killing).meeting(other)
        return diffusion.drift + diffusion.variance * u.diff(green.x) / u
    if h == 1:
        return diffusion.drift
    pull = other.inward * green.s / green.scale_to(other, green.x)
    return diffusion.drift + diffusion.variance * pull


def conditional_time(green: Green, side: int) -> sp.Expr:
    """The mean time of those paths. Weighted by h, it solves L (h T) = -h."""
    h = green.shorter(leaving_probability(green, side))
    return inverse(green).solution(h) / h


def time_from_other_end(green: Green, side: int) -> sp.Expr:
    """The limit of `conditional_time` at the other end: the integral of G(y, y) m(y)."""
    leaving_probability(green, side)
    density = inverse(green).density(green.x, green.x, green.x)
    return green.between(density, green.lower, green.upper)
