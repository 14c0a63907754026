"""One step of each scheme, for any number of components and Wiener processes.

All three converge to the Itô solution, and none needs a derivative of the noise.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

from codegen.kernel.lanes import Lanes
from codegen.kernel.random import Random

Vector: TypeAlias = Sequence[Lanes]
Column: TypeAlias = dict[int, Lanes]  # the entries of a column of the noise that are not zero


class Field(NamedTuple):
    """The coefficients, as functions of state and time."""

    drift: Callable[[Vector, Lanes], Vector]
    noise: Callable[[int, Vector, Lanes], Column]  # takes the index of a Wiener process
    multiplicative: Sequence[int]  # the columns that depend on the state
    timed: Sequence[int]  # those that depend on time
    random: Random


class Start(NamedTuple):
    """What is known as a step begins."""

    x: Vector
    t: Lanes
    drift: Vector
    noise: Sequence[Column]
    h: Lanes
    root_h: Lanes
    normals: Vector


def _moved(x: Vector, column: Column, amount: Lanes) -> list[Lanes]:
    return [value + column[i] * amount if i in column else value for i, value in enumerate(x)]


def euler(field: Field, start: Start) -> list[Lanes]:
    """Euler and Maruyama's scheme: weak order 1, strong order 1/2."""
    x = start.x  # the drift is ready last, so it is added last
    for column, normal in zip(start.noise, start.normals, strict=True):
        x = _moved(x, {i: entry * start.root_h for i, entry in column.items()}, normal)
    return _moved(x, dict(enumerate(start.drift)), start.h)


def milstein(field: Field, start: Start) -> list[Lanes]:
    """Milstein's scheme: weak order 1, and strong order 1 where the noises commute."""
    x = euler(field, start)
    for j in field.multiplicative:
        for r, normal in enumerate(start.normals):
            plus, minus = _either_side(field, start, j, r, start.x, start.t)
            area = start.normals[j] * normal - float(j == r)
            x = _moved(x, {i: plus[i] - minus[i] for i in plus}, start.root_h * area * 0.25)
    return x


def heun(field: Field, start: Start) -> list[Lanes]:
    """Weak order 2: Heun's scheme, with Platen's terms for noise that depends on the state.

    For constant noise it is the second scheme of Jansons and Lythe's Appendix 1.
    """
    later, quarter = start.t + start.h, start.root_h * 0.25
    trial = euler(field, start)
    x = _moved(trial, dict(enumerate(start.drift)), start.h * -0.5)
    x = _moved(x, dict(enumerate(field.drift(trial, later))), start.h * 0.5)
    drifted = _moved(start.x, dict(enumerate(start.drift)), start.h)
    levy = _levy_areas(field, len(start.normals))
    for j, (column, normal) in enumerate(zip(start.noise, start.normals, strict=True)):
        if j not in field.multiplicative:
            if j in field.timed:
                after = field.noise(j, start.x, later)
                x = _moved(x, {i: after[i] - column[i] for i in column}, quarter * normal * 2.0)
            continue
        for r, other in enumerate(start.normals):
            centre, time = (drifted, later) if r == j else (start.x, start.t)
            plus, minus = _either_side(field, start, j, r, centre, time)
            area = normal * other + (-1.0 if r == j else levy[r, j])
            bend = {i: plus[i] + minus[i] - column[i] * 2.0 for i in column}
            x = _moved(x, bend, quarter * normal)
            x = _moved(x, {i: plus[i] - minus[i] for i in column}, quarter * area)
    return x


def _either_side(
    field: Field, start: Start, j: int, r: int, x: Vector, t: Lanes
) -> tuple[Column, Column]:
    """Column j of the noise, one standard step either way along column r."""
    ahead, behind = (_moved(x, start.noise[r], h) for h in (start.root_h, -start.root_h))
    return field.noise(j, ahead, t), field.noise(j, behind, t)


def _levy_areas(field: Field, count: int) -> dict[tuple[int, int], Lanes]:
    """Antisymmetric random signs, which match the moments of Lévy's areas that order 2 needs."""
    areas = {}
    for index, (r, j) in enumerate(combinations(range(count if field.multiplicative else 0), 2)):
        if index % 64 == 0:
            bits = field.random.word()
        areas[r, j] = ((bits >> index % 64) & 1).equals(0).select(1.0, -1.0)
        areas[j, r] = -areas[r, j]
    return areas


SCHEMES = {"heun": heun, "euler": euler, "milstein": milstein}
