"""Inverts the Laplace transform of a positive function, with relative accuracy in both tails.

The contour is a parabola through the saddle of F(s) exp(st), where the integrand is no larger than
the answer, and the trapezoidal rule converges geometrically on it: Weideman and Trefethen, Math.
Comp. 76, 1341 (2007). The error is the change from twice the step.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES
from codegen.numbers.scaled import Scaled
from codegen.spectral.medium import Unresolved
from codegen.spectral.resolvent import add, times

AIM = 2e-10  # relative
MAX_SEARCH_ROUNDS = 80
MAX_NODES = 2000
NEGLIGIBLE = 1e-15  # a term's share of the largest
FLATTENINGS = 6  # of the parabola, each by 4
POLE_RADIUS = 1e-4  # of the distance to the next: four points then give a residue to rounding


class Values(NamedTuple):
    """Transforms with the axes (curve, rate)."""

    wanted: Scaled
    log_guide: np.ndarray  # of a positive function with the same singularities; NaN left of them


class Transform(NamedTuple):
    at: Callable[[np.ndarray], Values]
    floor: float  # a real s at or below the top of the spectrum
    poles: Callable[[], np.ndarray]  # the first few, as decay rates, if they can be had
    has_complex_poles: bool


class Parabola(NamedTuple):
    """s = vertex + iy - curvature y². The integrand changes over a `width` of y."""

    vertex: float
    curvature: float
    width: float
    reach: float


def relative_error(value: Scaled) -> np.ndarray:
    return np.fmin(np.where(value.error == 0, 0, value.error / abs(value.mantissa)), np.inf)


def invert(transform: Transform, curves: np.ndarray, t: np.ndarray) -> Scaled:
    """Each of these curves at its time. One contour serves all the points that it can."""
    best, pending = scaled.filled(len(t), np.nan, DOUBLES), np.argsort(t, kind="stable")
    while pending.size:
        first, inversion = pending[0], _Inversion(transform, curves[pending], t[pending])
        for method in (inversion.through_saddle, inversion.past_poles):
            with contextlib.suppress(Unresolved):
                if not relative_error(best.take(first)) < _aim(best.take(first)):
                    found = method()
                    better = relative_error(found) < relative_error(best.take(pending))
                    best.put(pending[better], found.take(better), DOUBLES)
        rest = best.take(pending[1:])
        pending = pending[1:][~(relative_error(rest) < _aim(rest))]
    return best


def _aim(value: Scaled) -> np.ndarray:
    """A vast exponent is only as fine as its own last bits."""
    return AIM + 200 * DOUBLES.unit * abs(value.exponent)


class _Inversion:
    """The contour is chosen for the first of the points."""

    def __init__(self, transform: Transform, curves: np.ndarray, t: np.ndarray) -> None:
        self.transform, self.curves, self.times, self.t = transform, curves, t, float(t[0])

    def through_saddle(self) -> Scaled:
        return self._along(self._parabola(*self._saddle()))

    def past_poles(self) -> Scaled:
        """A slow mode with little weight is lost beside the rest, so it is taken by its residue."""
        rates, t = self.transform.poles(), self.t
        gaps = np.diff(rates)
        if not (gaps * t > 4).any():
            raise Unresolved
        last = int(np.argmax(gaps * t > 4))
        vertex = -rates[last] - min(gaps[last] - 2 / t, 800 / t)
        terms = [self._along(Parabola(vertex, t / 8, 1 / t, 20 / t))]
        for n, rate in enumerate(rates[: last + 1]):
            radius = POLE_RADIUS * min(rate, gaps[max(n - 1, 0) : n + 1].min())
            steps = radius * np.exp(1j * np.pi * np.array([0.25, 0.75]))
            values = self.transform.at(steps - rate).wanted.take(self.curves)
            residue = _real_sum(values, steps / 2, -rate * self.times[:, None])
            doubt = 100 * DOUBLES.unit * rate / radius * abs(residue.mantissa)
            terms.append(residue._replace(error=residue.error + doubt))
        return add(*terms)

    def _height(self, rates: np.ndarray) -> np.ndarray:
        return self.transform.at(rates).log_guide[self.curves[0]] + rates * self.t

    def _saddle(self) -> tuple[float, float, float]:
        """A real s within a unit of the least height, the top of the spectrum, and a scale of s."""
        t, floor = self.t, self.transform.floor
        trials, s, height = np.array([0.3, 1, 2, 4]) / t, np.zeros(0), np.zeros(0)
        for _ in range(MAX_SEARCH_ROUNDS):
            found = self._height(trials)
            floor = trials[np.isnan(found)].max(initial=floor)
            s, distinct = np.unique(np.append(s, trials), return_index=True)
            s, height = s[s > floor], np.append(height, found)[distinct][s > floor]
            if len(s) < 2 or not np.isfinite(height).all():
                break
            if (i := int(np.argmin(height))) == len(s) - 1:
                mean = t - (height[-1] - height[-2]) / (s[-1] - s[-2])  # which falls as 1/√s
                trials = s[-1] * np.clip((mean / t) ** 2, 3, 1e4) * np.array([0.5, 1, 2])
                continue
            stride = 8 * max(abs(s[0]), 1 / t)
            if i == 0 and s[0] - stride > floor:
                trials = s[0] - stride * np.array([0.11, 0.23, 0.47, 1])
                continue
            left, rise = (s[i - 1], height[i - 1] - height[i]) if i else (floor, math.inf)
            is_near = (s[i] - left) * t < 1 or max(rise, height[i + 1] - height[i]) < 2
            if is_near or s[i] - left < 1e-13 * abs(left):
                return s[i], floor, s[i + 1] - left
            trials = np.linspace(left, s[i + 1] if i else s[i], 9)[1:-1]
        raise Unresolved

    def _parabola(self, saddle: float, floor: float, scale: float) -> Parabola:
        """The path of steepest descent, from the second and third derivatives of the height."""
        vertex = saddle + 1 / self.t
        step = max(scale, 1 / self.t) / 8
        height = self._height(vertex + step * np.arange(4))
        second, third = np.diff(height, 2)[0] / step**2, np.diff(height, 3)[0] / step**3
        spread = second**-0.5 if second > 0 else math.inf
        room = vertex - floor
        if vertex > 0 and room > 2 * vertex:  # the floor is only a bound
            room = min(room, max(vertex, spread)) if spread < math.inf else vertex
        bending = max(abs(third / (6 * second)), 1 / (60 * spread)) if second > 0 else math.inf
        curvature = min(1 / (4 * room), bending)
        reach = min(13 * spread, 8 / math.sqrt(curvature * self.t))
        return Parabola(vertex, curvature, min(spread, room), max(reach, 3 * min(spread, room)))

    def _along(self, parabola: Parabola) -> Scaled:
        """A parabola that runs into growth is opened. One that may miss poles is confirmed."""
        last: Scaled | None = None
        for _ in range(FLATTENINGS):
            found = self._by_trapezoids(parabola)
            parabola = parabola._replace(curvature=parabola.curvature / 4)
            if found is not None and not self.transform.has_complex_poles:
                return found
            if found is not None and last is not None:
                gap = add(found, last.negated())
                slip = abs(gap.mantissa) * np.exp(gap.exponent - found.exponent)
                found = found._replace(error=found.error + slip)
                if slip[0] < 2 * (AIM * abs(found.mantissa[0]) + last.error[0]):
                    return found
            last = found
        raise Unresolved

    def _by_trapezoids(self, parabola: Parabola) -> Scaled | None:
        vertex, curvature, width, reach = parabola
        step = width / 8
        while (count := 2 * math.ceil(reach / step / 2) + 1) <= MAX_NODES:
            y = step * np.arange(count)
            s = vertex + 1j * y - curvature * y * y
            values = self.transform.at(s).wanted
            weights = (1 + 2j * curvature * y) * step / np.pi * np.where(y == 0, 0.5, 1)
            size = scaled.log_magnitude(values.take(self.curves[0]), DOUBLES) + s.real * self.t
            peak = size[: count // 3].max()
            if size[-count // 3 :].max() > peak:
                return None
            if size[-4:].max() > peak + math.log(NEGLIGIBLE):
                if size[-4:].min() > size[:-4].min() + 3:
                    return None
                reach *= 1.5
                continue
            found, change = self._summed(values, s, weights)
            if (
                change[0] < (AIM * abs(found.mantissa[0]) / 2 + found.error[0])
                or 2 * count > MAX_NODES
            ):
                # Much later times alias on to this one, at both steps alike.
                is_aliased = (self.times - self.t) * step > np.pi / 2
                return found._replace(error=np.where(is_aliased, np.inf, found.error + change))
            step /= 2
        raise Unresolved

    def _summed(
        self, values: Scaled, s: np.ndarray, weights: np.ndarray
    ) -> tuple[Scaled, np.ndarray]:
        """The rule at every point, and how it changes with the step and the reach."""
        values, phase = values.take(self.curves), self.times[:, None] * s
        values = times(values, np.exp(1j * phase.imag))
        values = values._replace(error=values.error + DOUBLES.unit * abs(phase * values.mantissa))
        found = _real_sum(values, weights, phase.real)
        coarse = _real_sum(values, weights * (-1) ** np.arange(len(s)), phase.real)
        last = abs(values.mantissa * weights) * np.exp(
            values.exponent + phase.real - found.exponent[:, None]
        )
        return found, abs(coarse.mantissa) + last[:, -4:].sum(axis=1)


def _real_sum(values: Scaled, weights: np.ndarray, logs: np.ndarray) -> Scaled:
    exponent = np.where(values.mantissa == 0, -np.inf, values.exponent + logs)
    top = np.nan_to_num(exponent.max(axis=1), neginf=0.0)
    factors = weights * np.exp(exponent - top[:, None])
    total = (values.mantissa * factors).sum(axis=1).real
    return Scaled(total, top, (values.error * abs(factors)).sum(axis=1))
