"""Polynomials on [0, 1]: the tables of one element in space and of one step in time."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def polynomials(s: Array, count: int) -> Array:
    """The first Legendre polynomials at s, along a new last axis."""
    return legendre.legvander(2 * s - 1, count - 1)


def series(coefficients: Array, s: Array) -> Array:
    """Legendre series, whose terms run along the last axis, each at its own s."""
    return legendre.legval(2 * s - 1, np.moveaxis(coefficients, -1, 0), tensor=False)


@cache
def to_series(count: int) -> Array:
    """The matrix that takes a row of values at the Gauss points to Legendre coefficients."""
    points, weights = gauss(count)
    return weights[:, None] * polynomials(points, count) * (2 * np.arange(count) + 1)


@cache
def to_integral(count: int) -> Array:
    """The matrix that takes a row of Legendre coefficients to those of the integral from 0."""
    return legendre.legint(np.eye(count), lbnd=-1, scl=0.5, axis=1)


@cache
class Element:
    """Galerkin tables for a polynomial held as its left value and the series of its slope.

    The test functions are the two hats, then the bubbles. Each table has one row a quadrature
    point, so that coefficients at those points times the table give an element's matrix.
    """

    def __init__(self, degree: int) -> None:
        self.points, weights = gauss(degree + 3)
        one, zero = np.ones((degree + 3, 1)), np.zeros((degree + 3, 1))
        slopes = polynomials(self.points, degree)
        rises = polynomials(self.points, degree + 1) @ to_integral(degree).T
        trial, trial_slope = np.hstack([one, rises]), np.hstack([zero, slopes])
        test, test_slope = np.hstack([1 - rises[:, :1], rises]), np.hstack([-one, slopes])

        def table(left: Array, right: Array) -> Array:
            products = weights[:, None, None] * left[:, :, None] * right[:, None, :]
            return products.reshape(degree + 3, -1)

        self.mass = table(test, trial)
        self.diffusion = table(test_slope, trial_slope)
        self.transport = table(test, trial_slope)
        self.weights = weights


@cache
class Radau:
    """Radau IIA collocation: order 2 stages - 1, and it damps what it cannot follow.

    Each matrix acts on the changes from the start of a step to its stages.
    """

    def __init__(self, stages: int) -> None:
        defining = np.zeros(stages + 1)
        defining[-2:] = -1, 1
        self.points = (np.sort(legendre.legroots(defining).real) + 1) / 2
        self.points[-1] = 1.0
        values = polynomials(np.append(0.0, self.points), stages + 1)
        coefficients = np.linalg.inv(values)[:, 1:]
        self.last_term = coefficients[-1]
        self.rate_series = 2 * legendre.legder(coefficients)
        self.derivative = polynomials(self.points, stages) @ self.rate_series
        self.to_series = self.rate_series @ np.linalg.inv(self.derivative)
