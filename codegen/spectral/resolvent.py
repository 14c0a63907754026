"""Laplace transforms in time, for complex s, from the increasing and the decreasing solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from codegen.numbers import scaled
from codegen.numbers.arithmetic import DOUBLES
from codegen.numbers.scaled import Scaled
from codegen.spectral.medium import Chain, Medium, Needs
from codegen.spectral.sweep import Condition, Sweep
from codegen.spectral.table import Table
from codegen.spectral.transfer import Series, steep_matrices

FORGOTTEN = 1e-13  # the share of an error at a cut end that may reach a point
MAX_DEPTH = 64  # times the usual reach, for wells that go on for ever
STEADY = 1e-14  # a relative change of the killing rate that is taken for rounding


def add(*terms: Scaled) -> Scaled:
    return terms[0] if len(terms) == 1 else scaled.add(terms[0], add(*terms[1:]), DOUBLES)


def times(a: Scaled, b: Scaled | np.ndarray | float) -> Scaled:
    return scaled.multiply(a, b if isinstance(b, Scaled) else number(b), DOUBLES)


def number(value: np.ndarray | float) -> Scaled:
    value = np.atleast_1d(value) + 0j
    return Scaled(value, np.zeros(value.shape), np.zeros(value.shape))


class Problem(NamedTuple):
    """An equation with its ends. Paths can get to those that are `reached`, and leave there."""

    medium: Medium
    conditions: tuple[Condition, Condition]
    reached: tuple[bool, bool]

    @property
    def killing(self) -> float | None:
        """The rate of killing, if it is the same everywhere."""
        rates = self.medium.table.sink / self.medium.table.weight
        marks = next(reversed(self.medium.layout.levels.values()))
        is_plain = not self.medium.equation.args[1].varies or not (marks.bumps or marks.switches)
        is_steady = is_plain and np.ptp(rates) <= STEADY * abs(rates).max()
        return float(rates.flat[0]) if is_steady else None


class Resolvent:
    """Each method gives a transform with the axes (point, rate), or its slope in the start.

    `sides` are the ends whose outflow is wanted, and `integrates` says whether `total` is.
    """

    def __init__(
        self, problem: Problem, rates: np.ndarray, sides: tuple[bool, bool], integrates: bool
    ) -> None:
        self.problem, self.rates, self.killing = problem, rates + 0j, problem.killing
        self.has_sources = integrates and self.killing is None
        wanted = [side or (integrates and not self.has_sources) for side in sides]
        whole = (wanted[0] and problem.reached[0], wanted[1] and problem.reached[1])
        outline = rates[np.unique(np.linspace(0, len(rates) - 1, 12).astype(int))]
        needs = Needs(outline, 1, whole, self.has_sources, not self.has_sources)
        while True:
            self._solve(problem.medium.chain(needs))
            if not (self.doubt[self.is_regular] > FORGOTTEN).any() or needs.depth >= MAX_DEPTH:
                break
            if not (any(problem.medium.is_endless) or problem.medium.deepen()):
                break
            needs = needs._replace(depth=4 * needs.depth)

    def _solve(self, chain: Chain) -> None:
        self.table, self.edges = chain.table, chain.edges
        gentle, rule, rates = ~chain.steep, self.problem.medium.rule, self.rates
        part = chain.table.take(gentle)
        sources = (part.weight, part.sink) if self.has_sources else ()
        size = 2 + len(sources)
        shape = (len(gentle), size, size, len(rates))
        forward, backward = np.zeros(shape, complex), np.zeros(shape, complex)
        logs = np.zeros((2, len(gentle), len(rates)))
        if gentle.any():
            series = Series(part, abs(rates).max(), rule, sources)
            forward[gentle], backward[gentle] = _both_ways(series.at(rates), series.scale)
        if chain.steep.any():
            part = chain.table.take(chain.steep)
            forward[chain.steep], logs[0, chain.steep] = steep_matrices(part, rates, rule)
            mirrored = steep_matrices(part.mirrored(), rates, rule)
            backward[chain.steep], logs[1, chain.steep] = (each[::-1] for each in mirrored)
        self.tables = (chain.table, chain.table.mirrored())
        self.sweeps, self.logs = [], []
        for side, matrices in enumerate((forward, backward[::-1])):
            table, way = self.tables[side], 1 - 2 * side
            sweep = Sweep.across(matrices, self._start(side, table), table.stretch[:, -1], DOUBLES)
            sweep.growth[:] += logs[side, ::way]
            self.sweeps.append(sweep)
            self.logs.append(sweep.logs(self._edges(side)[0]))
        self.rounding = 8 * DOUBLES.unit * np.sqrt(len(gentle)) + self.table.noise.mean()
        self.doubt = self._doubt(0) + self._doubt(1)

    def _start(self, side: int, table: Table) -> np.ndarray:
        condition = self.problem.conditions[side]
        start = condition.start(table, self.rates, DOUBLES)
        if not self.has_sources:
            return start
        # What lies beyond a cut, or on a sticky end, takes in the flux there.
        killing = (table.sink / table.weight)[0, :] @ self.problem.medium.rule.ends[:, 0]
        is_held = self.problem.reached[side]
        beyond = 0 * start[1] if is_held else start[1] / (self.rates + killing)
        return np.array([*start, beyond, killing * beyond])

    def _edges(self, side: int) -> np.ndarray:
        """Those of the points, counted from an end."""
        return len(self.table.bend) - self.edges if side else self.edges

    def _state(self, side: int, part: int) -> np.ndarray:
        return self.sweeps[side].states[self._edges(side), part]

    @property
    def _wronskian(self) -> np.ndarray:
        return self._state(0, 1) * self._state(1, 0) + self._state(0, 0) * self._state(1, 1)

    def _doubt(self, side: int) -> np.ndarray:
        """The relative error that the guess at a cut end leaves, by Abel's identity."""
        if not self.problem.conditions[side].is_open:
            return np.zeros(len(self.rates))
        table, states, nearest = (
            self.tables[side],
            self.sweeps[side].states,
            self._edges(side).argmin(),
        )
        edge, first = self._edges(side)[nearest], table.take(slice(1))
        exponents = first.damping[0] ** 2 + 4 * first.stiffness(self.rates)[0]
        change = np.fmin(4 * abs(exponents[:, -1] / exponents[:, 0] - 1), 1)
        pull = 2 * self.problem.medium.rule.means(table.pull[:edge])[:, -1].sum()
        fade = -pull - 2 * self.sweeps[side].growth[:edge].sum(axis=0)
        fade[abs(fade) < 1e-12 * abs(pull)] = -np.inf  # lost in rounding, on steep panels
        slip = change * abs(states[0, 1]) * np.exp(np.minimum(fade, 700))
        other = self._state(1 - side, 0)[nearest] / self._state(side, 0)[nearest]
        return np.nan_to_num(slip * abs(other / self._wronskian[nearest]), posinf=np.inf)

    @property
    def is_regular(self) -> np.ndarray:
        """Which rates are not real ones at or below the top of the spectrum."""
        is_positive = (self._wronskian[0].real > 0) & (
            self.sweeps[0].zeros() + self.sweeps[1].zeros() == 0
        )
        return (self.rates.imag != 0) | is_positive

    def _solution(self, side: int, order: int) -> Scaled:
        value = self._state(side, order) * (1 - 2 * side) ** order
        return self._rounded(value, self.logs[side][self._edges(side)])

    def _rounded(self, value: np.ndarray, exponent: np.ndarray) -> Scaled:
        relative = self.rounding + self.doubt + DOUBLES.unit * abs(exponent)
        return Scaled(value, exponent, abs(value) * relative)

    def leaving(self, side: int, order: int) -> Scaled:
        """The transform of the density of leaving by an end."""
        condition, other = self.problem.conditions[side], 1 - side
        if not self.problem.reached[side]:
            return number(np.zeros(self._wronskian.shape))
        u, slope = self.sweeps[other].states[-1, :2]
        if condition.is_open:  # the rest of the way adds about as much as this last e-fold
            first = self.tables[side].take(slice(1))
            fade = max(abs(first.damping[0, 0]), 1e-3 * abs(first.bend[0]))
            rest = abs(slope / u * first.stretch[0, 0] / first.bend[0]) * (
                1 + abs(first.bend[0]) / fade
            )
        else:
            u, rest = u + condition.value / condition.slope * slope, 0
        unit = self._rounded(1 / u, -self.logs[other][-1])
        return times(self._solution(other, order), unit._replace(error=unit.error + abs(rest / u)))

    def total(self, order: int, *, of_killing: bool = False) -> Scaled:
        """The transform of survival, or of the density of killing."""
        if self.killing is not None:
            gone = add(self.leaving(0, order), self.leaving(1, order))
            alive = times(add(number(1.0 - order), gone.negated()), 1 / (self.rates + self.killing))
            return times(alive, self.killing) if of_killing else alive
        below, above = (
            self._state(side, 2 + of_killing)
            * self._state(1 - side, order)
            * (2 * side - 1) ** order
            for side in (0, 1)
        )
        zero = np.zeros(below.shape)
        return add(*(self._rounded(part / self._wronskian, zero) for part in (below, above)))

    def green(self, starts: np.ndarray, levels: np.ndarray, order: int) -> Scaled:
        """The transform of the transition density over the weight, between pairs of points."""
        is_below = (self.edges[starts] <= self.edges[levels])[:, None]
        forms = []
        for side in (0, 1):
            logs = self.logs[side][self._edges(side)]
            value = self._state(side, order)[starts] * self._state(1 - side, 0)[levels]
            value = value * (1 - 2 * side) ** order / self._wronskian[levels]
            forms.append(self._rounded(value, logs[starts] - logs[levels]))
        return scaled.select(is_below, forms[0], forms[1], DOUBLES)


def _both_ways(results: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that carry a state, with its integrals, rightwards and, in -y, leftwards."""
    count, size, _, rates = results.shape
    forward, backward = np.zeros((2, count, size, size, rates), complex)
    scale = scale[:, None, None]
    forward[:, :, :2] = results
    forward[:, 2:, :2] *= scale[..., None]
    (a, b), (c, d) = results[:, :2].transpose(1, 2, 0, 3)
    backward[:, 0, :2], backward[:, 1, :2] = (
        np.stack([d, b], 1) / scale,
        np.stack([c, a], 1) / scale,
    )
    for row in range(2, size):
        backward[:, row, :2] = (
            results[:, row, :1] * backward[:, 0, :2] - results[:, row, 1:] * backward[:, 1, :2]
        )
        forward[:, row, row], backward[:, row, row] = scale[:, 0], 1 / scale[:, 0]
    return forward, backward
