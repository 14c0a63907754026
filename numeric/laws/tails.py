"""Logarithms of a law where its own numbers, whose errors are absolute, no longer tell."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import logsumexp

from derive.errors import AccuracyError, ModelError
from numeric.laws import galerkin
from numeric.laws.basis import Array, gauss
from numeric.laws.galerkin import LEVELS, Flow
from numeric.laws.strip import Strip, Unsuited
from numeric.laws.transformed import Transformed

AGREEMENT = 1e-4  # of the logarithms at two levels; the finer is far closer
DEEPEST = 170.0  # e-folds of an early tail that elements can follow
MAX_SOLVES = 12  # pairs of them, for one call


class Curve(Enum):
    DENSITY = auto()
    ENDED = auto()
    REST = auto()


@dataclass(frozen=True)
class Tails:
    """For the ways of ending that are `counted`. NaN marks what could not be found."""

    counted: tuple[bool, ...]
    strip: Strip
    transformed: Transformed | None
    is_regular: bool  # whether the strip can stand for the problem

    def log(self, curve: Curve, t: Array) -> Array:
        if self.transformed is None:
            return self._by_elements(curve, t)
        try:
            return self._by_transform(self.transformed, curve, t)
        except ModelError:  # which classifies ends by formulas, and may refuse what numbers take
            return self._by_elements(curve, t)

    def _by_transform(self, transformed: Transformed, curve: Curve, t: Array) -> Array:
        if curve is Curve.DENSITY:
            return transformed.log_density(self.counted, t)
        if curve is Curve.ENDED:
            return transformed.log_ended(self.counted, t)
        others = transformed.log_ended([not each for each in self.counted], t)
        with np.errstate(invalid="ignore"):
            return np.logaddexp(transformed.log_running(t), others)

    def _by_elements(self, curve: Curve, t: Array) -> Array:
        """Each way of ending has a tilt of its own."""
        fields = self.strip.fields
        ways = np.flatnonzero([*fields.lets_out, fields.has_killing])
        if not self.is_regular:
            return np.full(len(t), np.nan)
        if curve is Curve.REST:
            parts = [
                self._settled(int(way), t, _log_ended) for way in ways if not self.counted[way]
            ]
            parts += [np.hstack([self._settled(ways[0], one, _log_running) for one in t[:, None]])]
        else:
            read = _log_density if curve is Curve.DENSITY else _log_ended
            parts = [self._settled(int(way), t, read) for way in ways if self.counted[way]]
        # A way that is too unlikely to follow does not matter beside one that was followed.
        known = np.nan_to_num(
            parts or [np.full(len(t), -np.inf)], nan=-np.inf, neginf=-np.inf, posinf=np.inf
        )
        total, is_beyond = (
            logsumexp(np.where(known < np.inf, known, -np.inf), axis=0),
            (known == np.inf).any(axis=0),
        )
        is_lost = np.isnan(parts).any(axis=0) | (is_beyond & (total < 30 - DEEPEST))
        return np.where(is_lost, np.nan, total)

    def _settled(self, way: int, t: Array, read: Callable[[Flow, int, Array], Array]) -> Array:
        """Solve to the latest time that is wanting, until all are known. +inf is past DEEPEST."""
        found, pending = np.full(len(t), np.nan), np.argsort(-t)
        for _ in range(MAX_SOLVES):
            if not pending.size:
                break
            tilt, depth = self._tilt(way, t[pending[0]])
            if depth > DEEPEST:
                found[pending] = np.inf
                break
            for each in dict.fromkeys([tilt if depth > 5 else 0.0, tilt]):
                with contextlib.suppress(Unsuited), np.errstate(all="ignore"):
                    coarse, fine = (
                        read(flow, way, t[pending]) for flow in self._flows(t[pending[0]], each)
                    )
                    found[pending] = np.fmax(
                        found[pending], np.where(abs(fine - coarse) < AGREEMENT, fine, np.nan)
                    )
                if not np.isnan(found[pending[0]]):
                    break
            pending = pending[1:][np.isnan(found[pending[1:]])]
        return found

    def _flows(self, span: float, tilt_a_length: float) -> list[Flow]:
        flows = []
        for level in LEVELS[-2:]:
            strip = replace(self.strip, span=span, depth=4 * level.unlikely)
            width = np.ptp(strip.edges(np.array([span]))[0])
            flows.append(galerkin.solve(strip, level, tilt=tilt_a_length * width, floor=-750.0))
        return flows

    def _tilt(self, way: int, t: float) -> tuple[float, float]:
        """The tilt that makes it usual to leave at t, and the e-folds by which that is early."""
        if way == 2:
            return 0.0, 0.0
        start, (shares, weights) = self.strip.starts.points[-way], gauss(8)
        gap = float(self.strip.value(self.strip.fields.ends[way], 0.0, t)) - start  # type: ignore[arg-type]
        f, D = self.strip.coefficients(start + gap * shares, t * shares)
        speed = gap / t - f
        depth = float(weights @ (speed**2 / (4 * D)) * t * (np.mean(speed) * gap > 0))
        return float(weights @ (speed / (2 * D))), depth

    def running_density(self, y: Array, t: Array, tolerance: float) -> Array:
        """Of the paths that have not ended."""
        values = np.full(len(y), np.nan)
        if self.transformed is not None:
            ends = [
                float(f(0.0, 0.0, *self.strip.numbers)) if f else way * np.inf
                for f, way in zip(self.strip.fields.ends, (-1, 1), strict=True)
            ]
            inside = (y >= ends[0]) & (y <= ends[1])
            values[~inside], values[inside] = (
                0,
                self.transformed.running_density(y[inside], t[inside]),
            )
        for time in np.unique(t[np.isnan(values)]):
            wanted = np.isnan(values) & (t == time)
            values[wanted] = self._profile(y[wanted], time, tolerance)
        return values

    def _profile(self, y: Array, t: float, tolerance: float) -> Array:
        last = None
        for level in LEVELS[1:] if self.is_regular else ():
            with contextlib.suppress(Unsuited):
                strip = replace(self.strip, span=t, depth=2 * level.unlikely)
                flow, (low, high) = (
                    galerkin.solve(strip, level),
                    strip.edges(np.array([t]))[0][:, 0],
                )
                if flow.edges[-1] < t:
                    return 0 * y
                inside = np.clip(y, low, high)
                values = flow.elements.at((inside - low) / (high - low))[0] @ flow.state
                values = np.where(
                    inside == y, values / strip.coefficients(inside, np.array(t))[1], 0
                )
                if last is not None and abs(values - last).max() * (high - low) < 10 * tolerance:
                    return np.maximum(values, 0)
                last = values
        raise AccuracyError(
            f"The density of the running paths at t = {t:g} could not be resolved. Choose a later "
            "time, keep the ends where the model is regular, or simulate."
        )


def _log_density(flow: Flow, way: int, t: Array) -> Array:
    factor, log = flow.density(way, t)
    return np.where((t <= flow.edges[-1]) & (t > flow.earliest[way]), np.log(factor) + log, np.nan)


def _log_ended(flow: Flow, way: int, t: Array) -> Array:
    """Whole steps, and Gauss's rule on the last part of one."""
    t, (shares, weights) = np.minimum(t, flow.edges[-1]), gauss(10)
    step = np.minimum(np.searchsorted(flow.edges[1:], t), len(flow.edges) - 2)
    rest = (t - flow.edges[step])[:, None]
    part = (flow.density(way, flow.edges[step, None] + rest * shares)[0] * rest) @ weights
    masses = flow.terms[way, :, 0] * (flow.edges[1:] > flow.earliest[way])
    is_before = np.arange(len(masses)) < step[:, None]
    factors = np.column_stack([masses * is_before, part])
    logs = np.column_stack([np.where(is_before, flow.logs[way], -np.inf), flow.logs[way, step]])
    return logsumexp(logs, axis=1, b=factors)


def _log_running(flow: Flow, way: int, t: Array) -> Array:
    return np.where(t == flow.edges[-1], flow.log_running, np.nan)
