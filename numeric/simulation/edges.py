"""Finds where a model's coefficients are singular, and how paths behave there.

Everything is read from the drift and the noise near the point. Nothing comes from a derived
formula, which the simulation may be checking.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.kernel.design import Kind
from codegen.kernel.formulas import is_elementary, rewritten
from derive.text.expressions import substitute
from numeric.simulation.model import Model

_MAX_CANDIDATES = 8  # on each side of the start
_MAX_DEGREE = 24


@dataclass(frozen=True)
class End:
    """One end of the interval that a path lives in."""

    kind: Kind
    position: float
    inwards: int
    exits: bool = False  # whether a path that ends here has left the user's interval
    absorbs: bool = False  # of a singular end
    exponent: float = 1.0  # the power of the distance to a singular end that is squared Bessel
    dimension: float = 0.0  # of that process
    probe: float = 0.0  # a distance at which the coefficients have their limiting form
    cutoff: float | None = None  # where a path is taken to have gone for good
    moving: sp.Expr | None = None


def _factors(expression: Any) -> Iterator[sp.Expr]:
    """Simpler expressions, one of which vanishes wherever this one does."""
    if isinstance(expression, sp.Mul | sp.Abs | sp.Max | sp.Min):
        for part in expression.args:
            yield from _factors(part)
    elif expression.is_Pow:
        yield from _factors(expression.base)
    elif isinstance(expression, sp.Piecewise):
        for piece, _ in expression.args:
            yield from _factors(piece)
    elif not isinstance(expression, sp.exp):
        yield expression


def _guards(node: Any) -> Iterator[sp.Expr]:
    """Expressions at whose zeros a coefficient may diverge or cease to be real."""
    if isinstance(node, sp.Integral):
        return
    if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
        yield node.base
    elif isinstance(node, sp.log):
        yield node.args[0]
    elif isinstance(node, sp.tan):
        yield sp.cos(node.args[0])
    elif isinstance(node, sp.asin | sp.acos | sp.atanh | sp.acosh):
        yield 1 - node.args[0] ** 2
    for part in node.args:
        yield from _guards(part)


@lru_cache(maxsize=256)
def _polynomial_roots(polynomial: sp.Expr, state: sp.Symbol) -> list[float] | None:
    if not polynomial.is_polynomial(state):
        return None
    if any(power.exp.is_Integer and power.exp > _MAX_DEGREE for power in polynomial.atoms(sp.Pow)):
        return None
    try:
        terms = sp.Poly(polynomial, state).all_coeffs()
        rational = [c if c.is_Rational else sp.Rational(c.evalf(40)) for c in terms]
    except (TypeError, sp.PolynomialError):
        return None
    if len(terms) > _MAX_DEGREE:
        return None
    intervals = sp.Poly(rational, state).intervals(eps=sp.Rational(1, 10**60))
    return [float((low + high) / 2) for (low, high), _ in intervals]


def _scanned_roots(
    function: Callable[[Any], np.ndarray], centre: float, length: float, octaves: int
) -> Iterator[float]:
    grid = centre + length * np.sinh(np.linspace(-1, 1, 32 * octaves + 1) * octaves * math.log(2))
    signs = np.sign(function(grid))
    changes = np.flatnonzero((signs[:-1] * signs[1:] <= 0) & (signs[:-1] != signs[1:]))
    for index in sorted(changes, key=lambda i: abs(grid[i] - centre))[: 2 * _MAX_CANDIDATES]:
        from scipy.optimize import brentq

        try:
            root = brentq(function, *grid[index : index + 2], xtol=length * 1e-16, disp=False)
        except ValueError:  # undefined in between
            continue
        # A root that is a short decimal, as most are, is found exactly.
        rounded = round(root, 11 - math.floor(math.log10(max(length, abs(root)))))
        yield rounded if abs(rounded - root) < 1e-14 * max(length, abs(root)) else root


def suspect_points(
    model: Model, component: int, start: list[float], length: float, *, noise_zeros: bool
) -> list[float]:
    """Values of one component at which the coefficients may be singular, whatever the others."""
    state = model.variables[component]
    guards = [guard for coefficient in model.coefficients for guard in _guards(coefficient)]
    if noise_zeros:
        guards.append(model.coefficients[-1])
    points: set[float] = set()
    for guard in {factor for whole in guards for factor in _factors(whole)}:
        if guard.free_symbols.intersection(model.variables) != {state}:
            continue
        exact = substitute(guard, model.values)
        if isinstance(exact, sp.Integral):
            limits = exact.limits[-1][1:]
            points.update(float(a) for a in limits if a.is_number and a.is_finite)
        elif (roots := _polynomial_roots(exact, state)) is not None:
            points.update(roots)
        else:
            function = model.function(guard)

            def along(x: Any, function: Callable[..., np.ndarray] = function) -> np.ndarray:
                return function(*start[:component], x, *start[component + 1 :], model.t0)

            octaves = 24 if is_elementary(rewritten(guard), [state]) else 5
            points.update(_scanned_roots(along, start[component], length, octaves))
    return sorted(points)


@dataclass(frozen=True)
class Germ:
    """The coefficients close to a point, as powers of the distance d to it."""

    end: End
    regular: bool
    noise_power: float  # noise ~ d^noise_power
    drift_power: float
    repulsion: np.ndarray  # 2 d drift/noise², inwards, at several times

    @classmethod
    def at(cls, model: Model, point: float, inwards: int, length: float, span: float) -> "Germ":
        """Probe at a tiny share of `length`, over the first `span` of time."""
        share = 2.0**-30 if model.is_elementary else 2.0**-22
        probe = max(length * share, np.spacing(abs(point)) * 2**12)
        x = point + inwards * probe * np.array([0.0, 1.0, 16.0])
        d = np.abs(x - point)
        times = model.t0 + span * np.linspace(0, 1, 1 if model.is_homogeneous else 33)[:, None]
        drifts, noises = model.drift(x, times) * inwards, model.noise(x, times)
        with np.errstate(all="ignore"):
            sizes = np.fmax.reduce(np.abs([drifts, noises]), axis=1)
            powers = np.log(sizes[:, 2] / sizes[:, 1]) / np.log(d[2] / d[1])
            drift_power, noise_power = np.where(sizes[:, 1] == 0, np.inf, powers)
            repulsion = 2 * drifts[:, 1] / noises[:, 1] * d[1] / noises[:, 1]
        smooth = drift_power > -1e-3 and (abs(noise_power) < 1e-3 or not sizes[1].any())
        # Paths take for ever to arrive if their local time scale does not shrink with d.
        natural = noise_power > 0.995 and drift_power > 0.9
        exponent = round(2 - 2 * float(noise_power), 5) if noise_power < 0.995 else 1.0
        end = End(
            Kind.NATURAL if natural else Kind.SINGULAR,
            point,
            inwards,
            exponent=exponent,
            dimension=2 * (float(repulsion[0]) + exponent - 1) / exponent,
            probe=probe,
        )
        regular = bool(smooth and np.isfinite(sizes[:, 0]).all())
        return cls(end, regular, float(noise_power), float(drift_power), repulsion)

    @property
    def reachable(self) -> bool:
        """Feller's test for a power law: the scale density d^-repulsion must be integrable."""
        return self.end.kind is Kind.SINGULAR and bool((self.repulsion < 1 - 1e-5).any())

    @property
    def traps(self) -> bool:
        """Whether a path that arrives stays: it has no way back, or both coefficients vanish."""
        still = self.noise_power > 1e-3 and self.drift_power > 1e-3
        no_return = (self.repulsion + 1 - 2 * self.noise_power < 1e-5).all()
        return self.reachable and bool(still or no_return)


def is_defined(model: Model, x: float) -> bool:
    """Whether drift and noise are finite at a point."""
    return bool(np.isfinite(model.drift(x) + model.noise(x)))


def nearest_edge(
    model: Model, points: list[float], x0: float, inwards: int, length: float, span: float
) -> End | None:
    """The first of `points` on one side of the start that paths cannot pass."""
    ahead = sorted((p for p in points if (x0 - p) * inwards >= 0), key=lambda p: abs(p - x0))
    for point in ahead[:_MAX_CANDIDATES]:
        germ = Germ.at(model, point, inwards, min(abs(x0 - point) or length, length), span)
        if not is_defined(model, point + inwards * germ.end.probe):
            continue
        mild = abs(germ.noise_power) < 1e-2 and germ.drift_power > -0.99
        swept_through = (
            germ.noise_power > 0
            and model.drift(point) * inwards < 0
            and is_defined(model, point - inwards * germ.end.probe)
        )
        if not (germ.regular or mild or swept_through):
            return replace(germ.end, absorbs=germ.traps)
    return None


def zone_inputs(model: Model, end: End, dt: float, share: float, room: float) -> dict[str, float]:
    """The zone of a singular end: where a step of length `dt` is over `share` of the time scale."""
    depth = 400 if end.position == 0 and model.is_elementary else 0
    height = min(math.ceil(math.log2(room / end.probe)), 400)
    distances = end.probe * 2.0 ** np.arange(-depth, max(height, 1), 0.5)
    times = model.travel_time(end.position + end.inwards * distances, distances)

    def last_below(time: float) -> int:
        below = ~(times >= time)
        if not below[2 * depth]:
            return int(max(np.flatnonzero(below[: 2 * depth]), default=0))
        above = np.flatnonzero(~below[2 * depth :]) + 2 * depth
        return int(min(above, default=len(below))) - 1

    def misfit(time: float) -> float:
        """By how much the dimension has grown, where the local time scale is this."""
        d = distances[last_below(time)]
        x = end.position + end.inwards * d
        with np.errstate(all="ignore"):
            repulsion = 2 * d * end.inwards * model.drift(x) / model.noise(x) ** 2
        return float(2 * (repulsion + end.exponent - 1) / end.exponent - end.dimension)

    # Paths that are absorbed pass through once, so a zone where the fit is poor can be small.
    # So do paths that a strong drift sweeps away, which the Bessel step would hold back.
    for attempt in range(20):
        is_swept = misfit(dt / share) > max(abs(end.dimension), 1.0) / 2
        if not (is_swept or (end.absorbs and attempt < 4 and abs(misfit(dt)) > share)):
            break
        dt /= 4
    outer = last_below(dt / share)
    if outer == len(distances) - 1 and times[outer] > 0:
        dt = min(dt, times[outer] * share)
    # Coefficients are frozen no nearer than where a path from the end is, halfway through a step.
    nearer = np.fmax(np.fmin(end.exponent**2 * abs(end.dimension) / 8, 1.0), 1e-3)
    core = max(distances[last_below(dt)] * nearer ** (1 / max(end.exponent, 0.25)), distances[0])
    return {"zone": distances[outer], "core": core, "dt": dt}
