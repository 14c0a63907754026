"""Coordinates y(x) in which a singular end lies at infinity and power laws are smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from derive.text.expressions import substitute, t, x
from numeric.laws.basis import Array
from numeric.model.coefficients import compiled


class Coefficients:
    """The drift f and the diffusivity D = noise²/2, as functions of (distance, t).

    The distance is taken from `origin` towards `sign`, in exact arithmetic, so that 1 - x is
    known to every digit however close x is to 1.
    """

    def __init__(self, drift: sp.Expr, noise: sp.Expr, origin: sp.Expr = sp.S.Zero, sign: int = 1):
        self._drift, self._noise = (
            compiled(_from_origin(p, origin, sign), x, t) for p in (drift, noise)
        )

    def __call__(self, distance: Array | float, time: Array | float) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return self._drift(distance, time), self._noise(distance, time) ** 2 / 2


def _from_origin(expression: sp.Expr, origin: sp.Expr, sign: int) -> sp.Expr:
    if (origin, sign) == (0, 1):
        return expression
    moved = substitute(expression, {x.name: origin + sign * x})

    def cancels(part: sp.Basic) -> bool:
        plain = part.is_Add and part.has(x) and part.is_polynomial(x) and part.count_ops() < 30
        low = plain and all(p.exp.is_Integer and p.exp < 9 for p in part.atoms(sp.Pow) if p.has(x))
        return bool(low and part.subs(x, 0) == 0)

    return moved.replace(cancels, sp.expand)


@dataclass(frozen=True)
class Chart:
    """y = x - origin."""

    drift: sp.Expr
    noise: sp.Expr
    origin: sp.Expr

    @cached_property
    def _near(self) -> Coefficients:
        return Coefficients(self.drift, self.noise, self.origin)

    def position(self, offset: Array) -> Array:
        """y, where x - origin is `offset`."""
        return offset

    def coefficients(self, y: Array, time: Array) -> tuple[Array, Array]:
        """The drift and the diffusivity of y."""
        return self._near(y, time)


def _ito(f: Array, D: Array, stretch: Array, bend: Array | float) -> tuple[Array, Array]:
    """Itô's formula, where dx/dy = stretch and d log(stretch)/dy = bend."""
    diffusivity = D / stretch / stretch
    return f / stretch - diffusivity * bend, diffusivity


@dataclass(frozen=True)
class Sinh(Chart):
    """x = origin + scale sinh y, for paths that run away exponentially or faster."""

    scale: float

    def position(self, offset: Array) -> Array:
        return np.arcsinh(offset / self.scale)

    def coefficients(self, y: Array, time: Array) -> tuple[Array, Array]:
        f, D = self._near(self.scale * np.sinh(y), time)
        return _ito(f, D, self.scale * np.cosh(y), np.tanh(y))


@dataclass(frozen=True)
class Log(Chart):
    """The logarithm of the distance from a singular end, below (sign 1) or above (sign -1)."""

    sign: int

    @cached_property
    def _near(self) -> Coefficients:
        return Coefficients(self.drift, self.noise, self.origin, self.sign)

    def position(self, offset: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.sign * np.log(np.maximum(self.sign * offset, 0))

    def coefficients(self, y: Array, time: Array) -> tuple[Array, Array]:
        distance = np.exp(self.sign * y)
        return _ito(*self._near(distance, time), distance, self.sign)


@dataclass(frozen=True)
class Logit(Chart):
    """The log-odds between singular ends at the origin and at `top`."""

    top: sp.Expr

    @cached_property
    def _far(self) -> Coefficients:
        return Coefficients(self.drift, self.noise, self.top, -1)

    @cached_property
    def _length(self) -> float:
        return float(self.top - self.origin)

    def position(self, offset: Array) -> Array:
        offset = np.clip(offset, 0, self._length)
        with np.errstate(divide="ignore"):
            return np.log(offset) - np.log(self._length - offset)

    def coefficients(self, y: Array, time: Array) -> tuple[Array, Array]:
        below, above = self._length / (1 + np.exp(-y)), self._length / (1 + np.exp(y))
        f, D = np.where(y < 0, self._near(below, time), self._far(above, time))
        return _ito(f, D, below * above / self._length, -np.tanh(y / 2))
