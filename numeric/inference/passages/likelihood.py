"""The likelihood of passage times, with a delay, lapses, and what varies between trials."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import logsumexp

from derive.errors import AccuracyWarning, InputError, ModelError
from derive.exit import Exit
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    as_symbol,
    check_names,
    named_values,
    substitute,
    symbols_by_name,
)
from numeric.inference.passages.solvers import Constant, Rows, Solver, solver_for
from numeric.inference.passages.trials import CENSORED, EITHER, Trials
from numeric.laws.basis import gauss
from numeric.model.coefficients import compiled
from numeric.recordings.options import finite
from numeric.recordings.table import Array

# Gauss's nodes for what varies between trials: tuned for 1e-4 on Ratcliff's model.
NORMAL_NODES, START_NODES, DELAY_NODES = 13, 7, 12
MAX_VARYING = 2  # parameters with a normal spread; each multiplies the work by NORMAL_NODES
START, DELAY = "x0", "delay"


class PassageLikelihood:
    """The log-likelihood, as a function of a dict with a value for each of `.names`.

    It is -inf where the model is not defined, as for a start outside the ends.
    """

    def __init__(
        self,
        exit: Exit,
        trials: Trials,
        x0: ExprLike,
        delay: ExprLike,
        lapse: Any,
        params: Values | None,
        variability: Values | None,
    ) -> None:
        if not isinstance(exit, Exit):
            raise InputError("The first argument is the model. Give Exit(sde, lower, upper).")
        share, *self.lapse_span = _read_lapse(lapse)
        parts = {
            START: as_expr(x0, "the start"),
            DELAY: as_expr(delay, "the delay"),
            "lapse": share,
        }
        spreads = _read_variability(variability, exit)
        symbols = symbols_by_name(*exit.parameters, *parts.values(), *spreads.values())
        for name in {exit.sde.state.name, exit.sde.time.name} & symbols.keys():
            raise InputError(f"The start, the delay or a spread holds {name}. Use another name.")
        check_names(trials.conditions, symbols, ())
        self.fixed = named_values(
            params, [name for name in symbols if name not in trials.conditions]
        )
        self.symbols = {
            n: s for n, s in symbols.items() if n not in (*self.fixed, *trials.conditions)
        }
        self.names, self.trials = tuple(self.symbols), trials
        kept = {
            s.name: self.fixed[s.name]
            for s in exit.parameters
            if s.name in self.fixed.keys() - spreads
        }
        self.exit = exit.subs(kept) if kept else exit
        self.parts, self.spreads = (
            {k: substitute(v, self.fixed) for k, v in each.items()} for each in (parts, spreads)
        )
        self._model_names = tuple(symbol.name for symbol in self.exit.parameters)
        self._arguments = (*self.names, *trials.conditions)
        self._ends = self._check_sides()
        has_lapses = self.parts["lapse"] != 0
        self.solver = solver_for(
            self.exit, self._model_names, set(trials.sides.tolist()), trials.times.max(), has_lapses
        )

    @property
    def doubts(self) -> list[str]:
        """What suggests that the sides were misread."""
        return self.trials.doubts(self._ends)

    def _check_sides(self) -> int:
        """How many ends absorb."""
        sde, ends = self.exit.sde, self.exit.ends
        can_leave = [e.lets_out and (not e.point.is_infinite or _may_explode(sde)) for e in ends]
        if not (any(can_leave) or self.exit.killing != 0):
            raise ModelError("No path can end. Give an end that absorbs.")
        for name, side, is_open in zip(("lower", "upper"), (-1, 1), can_leave, strict=True):
            if not is_open and (self.trials.sides == side).any():
                row = int(np.argmax(self.trials.sides == side)) + 1
                raise InputError(
                    f"Trial {row} left by the {name} end, which does not absorb. Check the sides."
                )
        return max(sum(e.lets_out and not e.point.is_infinite for e in ends), 1)

    def __call__(self, values: Values) -> float:
        return float(self.by_trial(values).sum())

    def by_trial(self, values: Values) -> Array:
        """The logarithm of each trial's density, or of its survival if it is censored."""
        if not isinstance(values, Mapping):
            raise InputError(f"Give a dict with a value for each of: {', '.join(self.names)}.")
        given = {k if k in self.symbols else as_symbol(k).name: v for k, v in values.items()}
        if given.keys() != self.symbols.keys():
            check_names(given, self.names, self.names)
        numbers = [v if isinstance(v := given[n], float) else finite(v, n) for n in self.names]
        return self.logs(np.array(numbers), self.trials)

    def using(self, solver: Solver) -> PassageLikelihood:
        twin = copy.copy(self)
        twin.solver = solver
        return twin

    def value(self, part: sp.Expr, values: Array, trials: Trials) -> Any:
        """A scalar, unless it depends on conditions."""
        if part.is_Number:
            return float(part)
        known = dict(zip(self._arguments, (*values, *trials.conditions.values()), strict=True))
        if part.is_Symbol:
            return known[part.name]
        names = [name for name in self._arguments if name in {s.name for s in part.free_symbols}]
        return compiled(part, *names)(*(known[name] for name in names))[()]

    def rows(self, values: Array, trials: Trials) -> Rows:
        """The trials as the model sees them, at the middle of whatever varies."""
        known = dict(zip(self._arguments, (*values, *trials.conditions.values()), strict=True))
        numbers = [
            known[name] if name in known else float(self.fixed[name]) for name in self._model_names
        ]
        start, delay = (self.value(self.parts[key], values, trials) for key in (START, DELAY))
        return Rows(numbers, start, trials.times - delay, trials.sides)

    def logs(self, values: Array, trials: Trials) -> Array:
        with np.errstate(all="ignore"):
            rows = self.rows(values, trials)
            spreads = {
                key: abs(self.value(part, values, trials)) for key, part in self.spreads.items()
            }
            found = self._mixed(rows, spreads) if spreads else self._solved(rows)
            share = self.value(self.parts["lapse"], values, trials)
            if np.any(share):
                found = np.logaddexp(
                    found + np.log1p(-share), np.log(share * self._lapse_density(trials))
                )
        return np.full(len(found), -np.inf) if np.isnan(found).any() else found

    def _lapse_density(self, trials: Trials) -> Array:
        (first, last), t = self.lapse_span, trials.times
        density = ((t >= first) & (t <= last)) / (
            (last - first) * np.where(trials.sides == EITHER, 1, self._ends)
        )
        return (
            density
            if trials.sides.all()
            else np.where(trials.sides, density, np.clip((last - t) / (last - first), 0, 1))
        )

    def _solved(self, rows: Rows, drift_spread: Any = None) -> Array:
        """Nothing happens before the delay is over."""
        found, is_on = np.where(rows.sides == CENSORED, 0.0, -np.inf), rows.times > 0
        own = rows if is_on.all() else rows.take(is_on)
        if drift_spread is not None and isinstance(self.solver, Constant):
            spread = drift_spread[is_on] if np.ndim(drift_spread) else drift_spread
            found[is_on] = self.solver.log_density(own, spread)
        elif is_on.any():
            found[is_on] = self.solver.log(own)
        return found

    def _mixed(self, rows: Rows, spreads: dict[str, Any], drift_spread: Any = None) -> Array:
        """The mean over one thing that varies, of the mean over the others."""
        if not spreads:
            return self._solved(rows, drift_spread)
        (key, spread), *others = spreads.items()
        if drift_spread is None and (slope := self._drift_slope(key, rows)) is not None:
            return self._mixed(rows, dict(others), (slope * spread) ** 2)
        count = len(rows.times)
        if key == DELAY:  # only the delays that are over by the time of a passage count
            high = rows.times + spread / 2
            low = np.where(rows.sides == CENSORED, high - spread, np.clip(high - spread, 0, high))
            nodes, weights = (part[:, None] for part in gauss(DELAY_NODES))
            moved, weights = (
                low + (high - low) * nodes,
                weights * np.where(spread > 0, (high - low) / spread, 1),
            )
        elif key == START:
            nodes, weights = (part[:, None] for part in gauss(START_NODES))
            moved = rows.start + spread * (nodes - 0.5)
            if not all(np.all(gap > spread / 2) for gap in self.solver.gaps(rows)):
                return np.full(count, np.nan)
        else:
            nodes, weights = (
                part[:, None] for part in np.polynomial.hermite_e.hermegauss(NORMAL_NODES)
            )
            moved, weights = (
                rows.numbers[self._model_names.index(key)] + spread * nodes,
                weights / weights.sum(),
            )
        index, moved = (
            np.tile(np.arange(count), len(nodes)),
            np.broadcast_to(moved, (len(nodes), count)).ravel(),
        )
        every = rows.take(index)
        if key in (START, DELAY):
            every = every._replace(start=moved) if key == START else every._replace(times=moved)
        else:
            every = every._replace(
                numbers=[
                    moved if n == key else v
                    for n, v in zip(self._model_names, every.numbers, strict=True)
                ]
            )
        rest = {name: value[index] if np.ndim(value) else value for name, value in others}
        inner = drift_spread[index] if np.ndim(drift_spread) else drift_spread
        return logsumexp(self._mixed(every, rest, inner).reshape(-1, count), axis=0, b=weights)

    def _drift_slope(self, key: str, rows: Rows) -> Any:
        """If a parameter only shifts a constant drift, the mean over it has a closed form."""
        exit = self.exit
        if not (
            isinstance(self.solver, Constant) and key in self._model_names and rows.sides.all()
        ):
            return None
        symbol = exit.parameters[self._model_names.index(key)]
        slope = exit.sde.drift.diff(symbol)
        if {s.name for s in slope.free_symbols} & self.spreads.keys() or sp.Tuple(
            exit.sde.noise, exit.lower, exit.upper
        ).has(symbol):
            return None
        return compiled(slope, *self._model_names)(*rows.numbers)[()]

    def __repr__(self) -> str:
        return f"<log-likelihood of {len(self.trials.times)} trials in ({', '.join(self.names)})>"


def _may_explode(sde: Any) -> bool:
    return bool(sde.drift.diff(sde.state).has(sde.state))


def _read_lapse(lapse: Any) -> tuple[sp.Expr, float, float]:
    if lapse is None:
        return sp.S.Zero, 0.0, 1.0
    if not isinstance(lapse, tuple | list) or len(lapse) != 3:
        raise InputError("lapse is a share and two times. Write, for example, (0.02, 0, 2).")
    share, first, last = (
        as_expr(lapse[0], "the share of lapses"),
        *(finite(t, "a time of lapses") for t in lapse[1:]),
    )
    if not first < last or (share.is_number and not 0 <= share < 1):
        raise InputError(
            f"Cannot use lapse={tuple(lapse)}. Give a share in [0, 1) and two times in order."
        )
    return share, first, last


def _read_variability(variability: Values | None, exit: Exit) -> dict[str, sp.Expr]:
    if not isinstance(variability, Mapping | None):
        raise InputError("variability is a dict. Write, for example, {'v': 'sv', 'x0': 'sz'}.")
    names = [symbol.name for symbol in exit.parameters]
    spreads = {
        as_symbol(key).name: as_expr(value, "a spread")
        for key, value in (variability or {}).items()
    }
    check_names(spreads, [*names, START, DELAY], ())
    if len(spreads.keys() - {START, DELAY}) > MAX_VARYING:
        raise InputError(f"At most {MAX_VARYING} parameters may vary between trials. Keep fewer.")
    if any(spread.is_negative for spread in spreads.values()):
        raise InputError("A spread is negative. Give one of 0 or more.")
    return dict(sorted(spreads.items(), key=lambda item: item[0] in (START, DELAY)))


def passage_likelihood(
    exit: Exit,
    times: Any,
    *,
    x0: ExprLike,
    side: Any = None,
    conditions: Values | None = None,
    delay: ExprLike = 0,
    lapse: tuple[ExprLike, ExprLike, ExprLike] | None = None,
    params: Values | None = None,
    variability: Values | None = None,
) -> PassageLikelihood:
    """The log-likelihood of passage times, for other optimisers and samplers.

    Parameters
    ----------
    exit, times, x0, side, conditions, delay, lapse, params, variability
        As for `fit_passages`.

    Returns
    -------
    callable
        It takes a dict with a value for each of its `.names`, and is -inf where the model is not
        defined. `.by_trial` takes the same, and gives the terms.

    Examples
    --------
    >>> import sojourn as sj
    >>> likelihood = sj.passage_likelihood(sj.Exit(sj.SDE("v"), "-inf", 1), [1.0], x0=0)
    >>> round(likelihood({"v": 1}), 6)  # the density is 1/√(2π)
    -0.918939
    """
    likelihood = PassageLikelihood(
        exit, Trials.read(times, side, conditions), x0, delay, lapse, params, variability
    )
    for doubt in likelihood.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return likelihood
