"""Transition densities in closed form, for the normal forms that have one.

A constant drift has Gaussian kernels, with images in the ends and modes between two. A linear
drift is the same process on the clock (1 - exp(-2θt))/2θ, and a term in 1/z makes it Bessel's.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from derive.core.boundary import Elastic, Sticky
from derive.diffusion.green import Green
from derive.diffusion.normal_form import NormalForm
from derive.symbolic.algebra import Undecided, factor, merge_powers, tidy
from derive.symbolic.identity import is_zero

TIME = sp.Dummy("t", positive=True)
_n = sp.Dummy("n", integer=True, positive=True)
_w = sp.Dummy("w", positive=True)


class Kernel(ABC):
    """In the distance from one end, or in z itself if neither is finite. It starts at `start`."""

    method: str  # a sentence for the steps

    def __init__(self, form: NormalForm, green: Green, side: int) -> None:
        self.form, self.green, self.side, self.v = form, green, side, form.variance
        self.way, end = 1 - 2 * side, form.ends[side]
        self._distance = self.way * (form.z - (0 if end.is_infinite else end))
        self.start = self.distance(green.x)

    def distance(self, point: sp.Expr) -> sp.Expr:
        return self.form.at(self._distance, point)

    def transition(self, level: sp.Expr) -> sp.Expr:
        return self.density(self.distance(level)) / self.form.at(self.form.stretch, level)

    @abstractmethod
    def density(self, w: sp.Expr) -> sp.Expr:
        """In z."""

    @abstractmethod
    def survival(self) -> sp.Expr: ...

    @abstractmethod
    def outflow(self, side: int) -> sp.Expr:
        """Through an end that paths reach."""

    def _flux(self, density: sp.Expr, place: sp.Expr) -> sp.Expr:
        """Out of an absorbing end, from a density in `_w`."""
        return self.v / 2 * (1 if place == 0 else -1) * density.diff(_w).xreplace({_w: place})


def _clock(v: sp.Expr, theta: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The factor by which the start has shrunk, and the variance, under the drift -θz."""
    if theta == 0:
        return sp.S.One, v * TIME
    return sp.exp(-theta * TIME), v * (1 - sp.exp(-2 * theta * TIME)) / (2 * theta)


class Image(NamedTuple):
    """A Gaussian."""

    sign: sp.Expr
    exponent: sp.Expr
    mean: sp.Expr
    variance: sp.Expr

    def shape(self, w: sp.Expr) -> sp.Expr:
        return self.sign * sp.exp(self.exponent - (w - self.mean) ** 2 / (2 * self.variance))

    def mass(self, beyond: sp.Expr, way: int) -> sp.Expr:
        gap = way * (beyond - self.mean) / sp.sqrt(2 * self.variance)
        return self.sign * sp.exp(self.exponent) * sp.erfc(gap) / 2


class Gaussian(Kernel):
    """The drift is `pull` - θ × distance, with one of the two 0 if there is an end."""

    method = "The kernel is Gaussian, with a mirror image in a finite end."

    def __init__(self, form: NormalForm, green: Green, side: int, theta: sp.Expr) -> None:
        super().__init__(form, green, side)
        self.theta, self.has_end = theta, not form.ends[side].is_infinite
        self.shrink, self.spread = _clock(self.v, theta)
        self.pull = form.constant(self.way * form.drift + theta * self._distance)
        if self.pull is None or (self.has_end and theta != 0 and not is_zero(self.pull)):
            raise Undecided
        boundary = green.diffusion.boundaries[side]
        self.uptake = sp.S.Zero  # the ratio of slope to value at an elastic end
        if isinstance(boundary, Elastic):
            self.uptake = 2 * boundary.rate / self.v / form.at(form.stretch, boundary.point)
        self.sign = sp.S(-1 if green.held[side] and self.uptake == 0 else 1)
        self.scale = 1 / sp.sqrt(2 * sp.pi * self.spread)
        if self.uptake != 0 and theta != 0:
            raise Undecided

    def image(self, source: sp.Expr, sign: sp.Expr = sp.S.One) -> Image:
        """Girsanov's weight of the drift moves an image and scales it."""
        travel = TIME if self.theta == 0 else (1 - self.shrink) / self.theta
        exponent = factor(self.pull * (source - self.start) / self.v)
        return Image(sign, exponent, source * self.shrink + self.pull * travel, self.spread)

    def _images(self) -> list[Image]:
        return [self.image(self.start), self.image(-self.start, self.sign)][: 1 + self.has_end]

    def _line_of_sinks(self, w: sp.Expr) -> sp.Expr:
        """What the condition u' = h u of the driftless problem takes from the two images."""
        slope, far = self.pull / self.v, w + self.start
        h = self.uptake + slope
        exponent = slope * (w - self.start) + h * far + (h**2 - slope**2) * self.spread / 2
        return sp.exp(tidy(exponent)) * sp.erfc((far + h * self.spread) / sp.sqrt(2 * self.spread))

    def density(self, w: sp.Expr) -> sp.Expr:
        value = self.scale * sp.Add(*(image.shape(w) for image in self._images()))
        if self.has_end and self.sign == 1:
            value -= (self.uptake + self.pull / self.v) * self._line_of_sinks(w)
        return value

    def survival(self) -> sp.Expr:
        if not (self.has_end and self.green.held[self.side]):
            return sp.S.One
        if self.pull == 0:
            inside = sp.erf(self.start * self.shrink / sp.sqrt(2 * self.spread))
            return inside + (self._line_of_sinks(sp.S.Zero) if self.uptake != 0 else 0)
        if self.uptake != 0:
            raise Undecided
        return sp.Add(*(image.mass(sp.S.Zero, 1) for image in self._images()))

    def outflow(self, side: int) -> sp.Expr:
        if self.uptake != 0:
            return self.v / 2 * self.uptake * self.density(sp.S.Zero)
        direct = self.image(self.start).shape(sp.S.Zero)  # which the image equals at the end
        return self.v * self.start * self.shrink / self.spread * self.scale * direct


class Images(Gaussian):
    """A constant drift between two ends, as the series that is short at early times."""

    method = "Mirror images in both ends give a series for early times."

    def __init__(self, form: NormalForm, green: Green) -> None:
        super().__init__(form, green, 0, sp.S.Zero)
        self.length = tidy(form.ends[1] - form.ends[0])
        self.signs = [sp.S(-1 if held else 1) for held in green.held]
        is_elastic = any(isinstance(end, Elastic) for end in green.diffusion.boundaries)
        if is_elastic or (1 in self.signs and not green.cases.is_zero(self.pull)):
            raise Undecided

    def _rows(self) -> list[tuple[Image, int]]:
        """The images of order n, and the side of the interval that each is on."""
        (low, high), d, far = self.signs, self.start, 2 * _n * self.length
        both = (low * high) ** _n
        sources = [
            (d + far, both),
            (far - d, low * both),
            (d - far, both),
            (2 * self.length - far - d, high * both),
        ]
        return [(self.image(*source), 1 if i < 2 else -1) for i, source in enumerate(sources)]

    def density(self, w: sp.Expr) -> sp.Expr:
        term = sp.Add(*(image.shape(w) for image, _ in self._rows()))
        return self.scale * (self.image(self.start).shape(w) + _sum(term))

    def survival(self) -> sp.Expr:
        def inside(image: Image, side: int) -> sp.Expr:
            near, far = (self.length, sp.S.Zero)[::side]
            return image.mass(near, -side) - image.mass(far, -side)

        return inside(self.image(self.start), -1) + _sum(
            sp.Add(*(inside(*row) for row in self._rows()))
        )

    def outflow(self, side: int) -> sp.Expr:
        """Each image has a twin across this end, with the same flux."""
        place, gap = side * self.length, (self.start, self.length - self.start)[side]
        both, rise = (
            (self.signs[0] * self.signs[1]) ** _n,
            self.pull * (place - self.start) / self.v,
        )
        term = sp.Add(
            *(
                sign
                * distance
                * sp.exp(rise - (distance**2 + (self.pull * TIME) ** 2) / (2 * self.spread))
                for distance, sign in (
                    (gap + 2 * (_n - 1) * self.length, both * self.signs[0] * self.signs[1]),
                    (gap - 2 * _n * self.length, both),
                )
            )
        )
        return self.scale / TIME * _sum(term)


class Modes(Images):
    """The same problem, as the series that is short at late times."""

    method = "Between two ends the solution is a sum over the modes of the generator."

    @property
    def _wave(self) -> sp.Expr:
        return sp.pi / (2 * self.length) * (2 * _n - int(self.signs[0] != self.signs[1]))

    @property
    def _rate(self) -> sp.Expr:
        return self.v * self._wave**2 / 2 + sp.S(self.pull) ** 2 / (2 * self.v)

    def _mode(self, w: sp.Expr) -> sp.Expr:
        shape = sp.sin if self.signs[0] == -1 else sp.cos
        tilt = sp.exp(self.pull * (w - self.start) / self.v)
        waves = shape(self._wave * self.start) * shape(self._wave * w)
        return 2 / self.length * tilt * waves * sp.exp(-self._rate * TIME)

    def density(self, w: sp.Expr) -> sp.Expr:
        return _sum(self._mode(w)) + (1 / self.length if self.signs == [1, 1] else 0)

    def _mode_flux(self, side: int) -> sp.Expr:
        flux = self._flux(self._mode(_w), side * self.length)
        return flux.replace(sp.sin, _whole_turns(sp.sin)).replace(sp.cos, _whole_turns(sp.cos))

    def survival(self) -> sp.Expr:
        fluxes = [self._mode_flux(side) for side in (0, 1) if self.signs[side] == -1]
        return _sum(sp.factor_terms(sp.Add(*fluxes)) / factor(self._rate)) if fluxes else sp.S.One

    def outflow(self, side: int) -> sp.Expr:
        return _sum(self._mode_flux(side))


def _whole_turns(function: type[sp.Function]) -> Callable[[sp.Expr], sp.Expr]:
    def value(angle: sp.Expr) -> sp.Expr:
        turns = sp.expand(factor(angle))
        return function(turns if turns.free_symbols <= {_n} else angle)

    return value


def _sum(term: sp.Expr) -> sp.Expr:
    constant, shape = term.as_independent(_n, as_Add=False)
    return merge_powers(constant) * sp.Sum(shape, (_n, 1, sp.oo))


class Radial(Kernel):
    """The drift is a/r - θr, in the distance r from a singular end."""

    method = "This is a Bessel process on another clock, whose kernel is Bessel's function I."

    def __init__(self, form: NormalForm, green: Green, side: int) -> None:
        super().__init__(form, green, side)
        r = self._distance
        push = self.way * form.drift * r
        theta = form.constant(-self.way * form.slope(push) / (2 * r))
        if theta is None or (a := form.constant(push + theta * r**2)) is None:
            raise Undecided
        self.theta = sp.S.Zero if green.cases.is_zero(theta) else theta
        self.index, (shrink, self.spread) = tidy(a / self.v - sp.S.Half), _clock(self.v, self.theta)
        self.mean, self.is_held = self.start * shrink, green.held[side]

    def density(self, w: sp.Expr) -> sp.Expr:
        order, m = -self.index if self.is_held else self.index, self.mean
        gauss = sp.exp(-tidy(w**2 + m**2) / (2 * self.spread))
        bessel = sp.besseli(order, w * m / self.spread)
        return w / self.spread * tidy(w / m) ** self.index * gauss * bessel

    def survival(self) -> sp.Expr:
        height = self.mean**2 / (2 * self.spread)
        return (
            sp.lowergamma(-self.index, height) / sp.gamma(-self.index) if self.is_held else sp.S.One
        )

    def outflow(self, side: int) -> sp.Expr:
        height = self.mean**2 / (2 * self.spread)
        return self.v / self.spread * height**-self.index * sp.exp(-height) / sp.gamma(-self.index)


def kernels(green: Green) -> list[Kernel]:
    """The kernel to print, and any other form of it. Raises Undecided if there is none."""
    diffusion = green.diffusion
    has_memory = diffusion.events.reset_rate != 0 or diffusion.events.killing.has(green.x)
    if has_memory or any(isinstance(end, Sticky) for end in diffusion.boundaries):
        raise Undecided
    form = NormalForm(diffusion)
    finite = [side for side, end in enumerate(form.ends) if not end.is_infinite]
    theta, side = form.constant(-form.slope(form.drift)), [*finite, 0][0]
    if theta is not None and green.cases.is_zero(theta):
        theta = sp.S.Zero
    if len(finite) == 2:
        if theta != 0:
            raise Undecided
        return [Modes(form, green), Images(form, green)]
    if theta is not None:
        return [Gaussian(form, green, side, theta)]
    if not finite or diffusion.is_plain(diffusion.ends[side].point):
        raise Undecided
    return [Radial(form, green, side)]
