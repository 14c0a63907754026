"""What the ends of the interval do to a step. They amend the variables `x.0`, `h` and `push`."""

from codegen.kernel import bridge, events
from codegen.kernel.design import Kind, Status, Step
from codegen.kernel.elementary import power
from codegen.kernel.lanes import Lanes
from codegen.kernel.path import Path


def reflect(path: Path, step: Step) -> None:
    """Push the path back by as much as its bridge overshot (Skorokhod's construction)."""
    for side, _, inwards in path.sides(Kind.REFLECTING):
        end = path.end(side, step.t + step.h)
        before, after = step.x0 - path.end(side, step.t), step.x1 - end
        with path.where(bridge.is_near(step, before, after)):
            d0, d1 = (d * inwards for d in bridge.distances(path, step, before, after))
            overshoot = (bridge.reach(path, d0, d1, step.h) - d0 - d1) * 0.5
            with path.where(overshoot > 0.0):
                distance = (d1 + overshoot).at_least(0.0) * inwards
                noise = path.noise(end, step.t)
                path["x.0"] = end + distance * path.noise(end + distance * noise * 0.5, step.t)
                path["overshoot"] = overshoot
                if path.design.holding[side]:
                    events.hold(path, step, side, (d0, d1), noise)
                path["push"] += path["overshoot"] * noise * inwards


def absorb(path: Path, step: Step, uniform: Lanes) -> None:
    """End the path at the first end that its bridge touched."""
    for side, _, inwards in path.sides(Kind.ABSORBING):
        before = step.x0 - path.end(side, step.t)
        after = step.x1 - path.end(side, step.t + step.h)
        luck = 1.0 - uniform if side else uniform  # a step that could touch both is far too long
        with path.where(bridge.may_touch(path, step, before, after, luck)):
            d0, d1 = bridge.distances(path, step, before, after)
            with path.where(bridge.touches(d0, d1, step.h, luck) & step.x1.is_finite()):
                h = step.h * bridge.first_touch(path, d0, d1, step.h)
                with path.where(path["running"] | (h < path["h"])):
                    path["h"], path["x.0"] = h, path.end(side, step.t + h)
                    path.finish(-inwards)


def cut_off(path: Path) -> None:
    """End a path that has gone too far to return."""
    below, above = path.x <= path.number("lower.cutoff"), path.x >= path.number("upper.cutoff")
    with path.where((below | above) & path["running"]):
        path.finish(below.select(Status.PAST_LOWER_CUTOFF, Status.PAST_UPPER_CUTOFF))


def in_singular_zone(path: Path, x: Lanes) -> Lanes:
    """Whether a point is so near a singular end that a Gaussian step will not do."""
    inside = path.constant(False)
    for _, name, inwards in path.sides(Kind.SINGULAR):
        inside |= (x - path.number(name)) * inwards < path.number(f"{name}.zone")
    return inside


def _power(path: Path, base: Lanes, exponent: Lanes) -> Lanes:
    """With short cuts for the usual exponents: 1 for square-root noise, 2 for additive noise."""
    square, root = exponent.equals(2.0), exponent.equals(0.5)
    path["power"] = square.select(base * base, root.select(base.sqrt(), base))
    with path.where(~(square | root | exponent.equals(1.0))):
        path["power"] = power(base, exponent)
    return path["power"]


def last_bounce(path: Path) -> Lanes:
    """Draw the share of a `bounced` step that followed its last visit to the singular end."""
    rest = path.random.gamma(1.0 - path["bounce.dimension"] * 0.5)
    return path["bounce.left"] * path["bounce.gamma"] / (path["bounce.gamma"] + rest)


def bessel_step(path: Path, x: Lanes, t: Lanes, h: Lanes) -> None:
    """Step near a singular end with the exact law of a squared Bessel process.

    A power z of the distance to the end obeys dz = a dt + b sqrt(z) dW, with a and b nearly
    constant. Frozen, they make z a squared Bessel process of dimension 4a/b². Below dimension 2
    it reaches 0, at the time 2z/(b² G), where G is a gamma variable of shape 1 - dimension/2.
    """
    names = [name for _, name, _ in path.sides(Kind.SINGULAR)]
    is_lower = x - path.number("lower") < path.number("upper") - x
    if len(names) == 1:
        is_lower = path.constant(names == ["lower"])

    def setting(suffix: str) -> Lanes:
        return is_lower.select(path.number(names[0] + suffix), path.number(names[-1] + suffix))

    end, exponent, inwards = setting(""), setting(".exponent"), is_lower.select(1.0, -1.0)
    distance = abs(x - end)
    frozen = distance.at_least(setting(".core"))  # z is measured in units of frozen^exponent
    noise = path.noise(end + frozen * inwards, t) / frozen
    drift = path.drift(end + frozen * inwards, t) * inwards / frozen
    variance = (noise * noise).at_least(abs(drift) * 1e-12)
    dimension = (drift * 4.0 / variance + (exponent - 1.0) * 2.0) / exponent
    unit = exponent * exponent * variance * h * 0.25
    z = _power(path, distance / frozen, exponent) / unit

    gamma = path.random.gamma(abs(1.0 - dimension * 0.5)) * 2.0
    spent, gained = (dimension < 2.0).select(gamma, 0.0), (dimension < 2.0).select(0.0, gamma)
    along, across = path.random.normals()
    along += (z - spent).sqrt()
    path["bessel"] = along * along + across * across + gained
    with path.where((dimension < 2.0) & (spent >= z)):
        fraction = (z > 0.0).select(z / spent, 0.0)
        absorbs = setting(".absorbs") > 0.0
        with path.where(absorbs):
            path["h"], path["bessel"] = h * fraction, 0.0
            path.finish(-inwards)
        with path.where(~absorbs):
            afresh = path.random.gamma((dimension * 0.5).at_least(0.0))
            path["bessel"] = afresh * (1.0 - fraction) * 2.0
            path["bounced"], path["bounce.left"] = True, 1.0 - fraction
            path["bounce.gamma"], path["bounce.dimension"] = afresh, dimension
    path["x.0"] = end + frozen * _power(path, path["bessel"] * unit, 1.0 / exponent) * inwards
