"""The parameters of an Exit, from passage times."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from derive.errors import AccuracyWarning, InputError, ModelError
from derive.exit import Exit
from derive.text.display import Summary
from derive.text.expressions import (
    ExprLike,
    Values,
    as_float,
    as_symbol,
    check_names,
    named_values,
    substitute,
)
from numeric.inference.maximum import MAX_PARAMETERS, require_identifiable, rounded
from numeric.inference.passages.likelihood import (
    DELAY,
    START,
    PassageLikelihood,
)
from numeric.inference.passages.search import Ascent, Summit, closer, starting_points, summit
from numeric.inference.passages.trials import EITHER, Trials
from numeric.inference.resampling import NORMAL_QUANTILE, Measurement
from numeric.recordings.options import finite, option
from numeric.recordings.table import Array

# Squared distances in standard errors: within which the curvature serves, and to stop.
NEAR, AT_THE_TOP = 0.02, 1e-4
ACCURATE = 1e-3  # the solver's error in the log-likelihood
SAME_HEIGHT, SAME_START = 1e-4, 0.1
MAX_CLIMBS, MAX_ITERATIONS, MAX_SETTLING = 5, 80, 4


@dataclass(frozen=True, repr=False, eq=False)
class PassageFit(Summary):
    """A model fitted to passage times, as `fit_passages` gives it.

    Attributes
    ----------
    params, stderr : dict
        The estimates and their standard errors, by name. One on its bound has NaN for its error.
    intervals : dict of Measurement
        95% intervals, from `.lower` to `.upper`.
    covariance : array
        In the order of `params`.
    exit : Exit
        The model with the estimates put in. Conditions stay symbols.
    x0, delay : expression
        The start and the delay, with the estimates put in.
    log_likelihood : float
        At the estimates.
    converged : bool
        Whether the search did.
    on_bounds, warnings : tuple of str
        The parameters that rest on a bound, and what else limits the estimates.

    Examples
    --------
    >>> import sojourn as sj
    >>> fitted = sj.fit_passages(sj.Exit(sj.SDE("v"), "-inf", 1), [0.5, 1, 1.5], x0=0)
    >>> round(fitted.params["v"], 4), fitted.converged
    (1.0, True)
    """

    params: dict[str, float]
    stderr: dict[str, float]  # NaN for a parameter on its bound
    intervals: dict[str, Measurement]  # 95%
    covariance: Array  # in the order of `params`
    exit: Exit
    x0: sp.Expr
    delay: sp.Expr
    log_likelihood: float
    converged: bool
    on_bounds: tuple[str, ...]
    warnings: tuple[str, ...]
    likelihood: PassageLikelihood = field(repr=False)

    @property
    def trials(self) -> int:
        """How many were fitted."""
        return len(self.likelihood.trials.times)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of models fitted to the same trials, the lowest is the best."""
        return 2 * len(self.params) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges more for each parameter."""
        return float(len(self.params) * np.log(self.trials) - 2 * self.log_likelihood)

    def _title(self) -> str:
        return f"Fit of {self.likelihood.exit} to {self.trials} trials"

    def _rows(self) -> list[tuple[str, Any]]:
        rows = [(name, f"{v:.6g} ± {self.stderr[name]:.2g}") for name, v in self.params.items()]
        rows += [
            ("log-likelihood", f"{self.log_likelihood:.3f}"),
            ("AIC, BIC", f"{self.aic:.1f}, {self.bic:.1f}"),
        ]
        return rows + [("warning", text) for text in self.warnings]


def fit_passages(
    exit: Exit,
    times: Any,
    *,
    x0: ExprLike,
    side: Any = None,
    conditions: Values | None = None,
    delay: ExprLike = 0,
    lapse: tuple[ExprLike, ExprLike, ExprLike] | None = None,
    params: Values | None = None,
    guess: Values | None = None,
    bounds: Values | None = None,
    variability: Values | None = None,
) -> PassageFit:
    """Fit the free symbols of an exit problem to passage times, by maximum likelihood.

    Parameters
    ----------
    exit : Exit
        Any that `passage_law` takes.
    times : array
        One for each trial, the delay included.
    x0, delay : number, text or expression
        The start, and a time that is added to each passage. They may hold parameters.
    side : array, optional
        -1 or 1 for the end that was reached, or 0 for a trial censored at its time. Without it,
        either end.
    conditions : dict of arrays, optional
        Symbols that have a known value in each trial.
    lapse : (share, first, last), optional
        A share of trials whose time is uniform on that span. The share may be a parameter.
    params, guess : dict, optional
        Values that are held fixed, and values to start the search from.
    bounds : dict of (lower, upper), optional
        None stands for no bound.
    variability : dict, optional
        What varies between trials, with its spread. A parameter is normal, with that deviation;
        "x0" and "delay" are uniform, with that width.

    Returns
    -------
    PassageFit
        It warns if the search did not converge or rests on a bound.

    Raises
    ------
    ModelError
        If the data cannot tell some parameters apart.

    References
    ----------
    Navarro and Fuss, J. Math. Psychol. 53, 222 (2009): the density for a constant drift between two
    ends.

    Transtrum and Sethna, arXiv:1201.5885 (2012): the steps of the search.

    Examples
    --------
    >>> import sojourn as sj
    >>> model = sj.Exit(sj.SDE("v"), "-B", "B")
    >>> data = sj.simulate_exit(model, 0, params={"v": 1, "B": 1}, seed=1)
    >>> fitted = sj.fit_passages(model, data.time, side=data.side, x0=0)
    >>> round(fitted.params["v"], 1), round(fitted.params["B"], 1)
    (1.0, 1.0)
    """
    trials = Trials.read(times, side, conditions)
    likelihood = PassageLikelihood(exit, trials, x0, delay, lapse, params, variability)
    if (time := trials.tied_time((-1, 1, EITHER))) is not None:
        raise InputError(
            f"Every trial that ends does so at {time:g}, which no diffusion does. Check the times, "
            "and that the mark of a censored trial is not on the others."
        )
    names = likelihood.names
    if not 0 < len(names) <= min(MAX_PARAMETERS, len(likelihood.trials.times)):
        raise ModelError(
            f"The model has {len(names)} parameters, for {len(likelihood.trials.times)} trials. "
            f"Name from 1 to {MAX_PARAMETERS}, and no more than there are trials."
        )
    guessed = {n: finite(v, f"the guess for {n}") for n, v in named_values(guess, names).items()}
    search = _Search(likelihood, _read_bounds(likelihood, bounds))
    search.run(guessed)
    doubts = likelihood.doubts + search.doubts()
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    errors = np.where(search.is_held, np.nan, np.sqrt(np.diag(search.covariance)))
    best = {n: rounded(v, e) for n, v, e in zip(names, search.values, errors, strict=True)}
    reach = search.values + NORMAL_QUANTILE * errors * np.array([[-1], [1]])
    exact = named_values(best, names) | likelihood.fixed
    return PassageFit(
        params=best,
        stderr=dict(zip(names, errors.tolist(), strict=True)),
        intervals={
            n: Measurement(best[n], *ends)
            for n, ends in zip(names, np.clip(reach, *search.bounds.T).T, strict=True)
        },
        covariance=search.covariance,
        exit=exit.subs({s.name: exact[s.name] for s in exit.parameters if s.name in exact}),
        x0=substitute(likelihood.parts[START], exact),
        delay=substitute(likelihood.parts[DELAY], exact),
        log_likelihood=search.height,
        converged=search.converged,
        on_bounds=tuple(np.array(names)[search.is_held].tolist()),
        warnings=tuple(doubts),
        likelihood=search.likelihood,
    )


def _read_bounds(likelihood: PassageLikelihood, given: Any) -> Array:
    """Declared signs, shares, spreads and a delay have bounds of their own."""
    bounds = {}
    for name, symbol in likelihood.symbols.items():
        is_size = symbol in (
            likelihood.parts["lapse"],
            likelihood.parts[DELAY],
            *likelihood.spreads.values(),
        )
        top = (
            1.0 if symbol == likelihood.parts["lapse"] else 0.0 if symbol.is_nonpositive else np.inf
        )
        bounds[name] = [0.0 if is_size or symbol.is_nonnegative else -np.inf, top]
    if given is not None and not hasattr(given, "items"):
        raise InputError("bounds is a dict of pairs. Write, for example, {'leak': (0, None)}.")
    for key, pair in (given or {}).items():
        check_names([name := as_symbol(key).name], likelihood.names, ())
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The bounds of {name} are not a pair. Write, for example, (0, None).")
        bounds[name] = [
            own if v is None else as_float(v, f"a bound of {name}")
            for v, own in zip(pair, bounds[name], strict=True)
        ]
        if not bounds[name][0] < bounds[name][1]:
            raise InputError(
                f"The bounds of {name} leave no room. Give the lower first, or use params."
            )
    return np.array(list(bounds.values()))


class _Search:
    def __init__(self, likelihood: PassageLikelihood, bounds: Array) -> None:
        self.likelihood, self.bounds, self.names = likelihood, bounds, list(likelihood.names)
        self.is_held, self.converged, self.slip = np.zeros(len(bounds), dtype=bool), False, 0.0
        self.covariance = np.full((len(bounds),) * 2, np.nan)
        self.top: Summit | None = None

    def _ascent(self, likelihood: PassageLikelihood, enough: float = NEAR) -> Ascent:
        bounds = (
            np.where(self.is_held[:, None], self.values[:, None], self.bounds)
            if self.is_held.any()
            else self.bounds
        )
        return Ascent(partial(likelihood.logs, trials=likelihood.trials), bounds, enough)

    def run(self, guess: dict[str, float]) -> None:
        self.values: Array = self._roughly(guess)
        self._polish()
        self.slip = self._refine()
        if self.converged:
            self._settle()
            # Where it is cheap, the curvature is measured again at the very top.
            if self.likelihood.solver.is_quick or (self.top and self.top.left > NEAR):
                self._polish()
                self._settle()
        self._choose_signs()
        self.height = self._ascent(self.likelihood)(self.values)

    def _refine(self) -> float:
        """Take finer solvers until two agree. Returns their last difference if none did."""
        height, slip = self._ascent(self.likelihood)(self.values), 0.0
        while (solver := self.likelihood.solver.finer()) is not None:
            finer = self.likelihood.using(solver)
            if not np.isfinite(reached := self._ascent(finer)(self.values)):
                break
            self.likelihood, height, slip = finer, reached, abs(reached - height)
            if slip < ACCURATE or not self.converged:
                return 0.0
        return slip if slip > 10 * ACCURATE else 0.0  # the finer is ten times closer

    def _anchored(self) -> Ascent:
        return self._ascent(self.likelihood.using(self.likelihood.solver.anchored()))

    def _settle(self) -> None:
        """The last digits. Each step leaves about a tenth of the distance."""
        for _ in range(MAX_SETTLING):
            ascent, stride = self._anchored(), self.likelihood.solver.stride
            if self.top is None or (top := closer(ascent, self.top, stride)) is None:
                break
            if top.left > NEAR and not ascent(top.values) > ascent(self.values):
                self.top = self.top._replace(left=top.left)
                break
            self.top, self.values, self.covariance = top, top.values, top.covariance
            if top.left < AT_THE_TOP:
                break

    def _roughly(self, guess: dict[str, float]) -> Array:
        solver = self.likelihood.solver
        starts = [
            self._with_spreads(start, guess)
            for start in starting_points(self.likelihood, guess, self.bounds)
        ]
        for likelihood in (self.likelihood.using(solver.rougher()), self.likelihood):
            ascent = self._ascent(likelihood, 0.5)
            scored = [
                (height, start)
                for start in starts
                if np.isfinite(height := self._usable(ascent, start))
            ]
            best = max((height for height, _ in scored), default=0.0)
            scored.sort(key=lambda item: (max(best - item[0], 1), np.sum(item[1] < 0)))
            if scored:
                return self._highest(ascent, [start for _, start in scored[:MAX_CLIMBS]])
        raise ModelError(
            "At every start tried, some trial is impossible or the model is undefined. Check that "
            f"the start lies between the ends, allow a delay or lapses, or give {option('guess')}."
        )

    def _highest(self, ascent: Ascent, starts: list[Array]) -> Array:
        """Most parameters are meant to be positive, so other signs must do clearly better."""
        found: list[tuple[Array, float, bool]] = []
        least = 2 if self.likelihood.solver.is_quick and not self.likelihood.spreads else 1
        while starts:
            found.append(ascent.maximise(start := starts.pop(0), MAX_ITERATIONS))
            top = max(height for _, height, _ in found)
            close = [climb for climb in found if climb[1] > top - ascent.enough]
            values, _, converged = min(close, key=lambda c: (not c[2], np.sum(c[0] < 0)))
            if converged and len(found) >= least:
                signs = np.sum(values < 0)
                starts = [
                    s
                    for s in starts
                    if np.sum(s < 0) < signs and not np.allclose(s, start, SAME_START, 0)
                ]
        return values

    def _usable(self, ascent: Ascent, start: Array) -> float:
        """The height, once the delay has been brought below the shortest time if need be."""
        likelihood, height = self.likelihood, ascent(start)
        delay = [symbol == likelihood.parts[DELAY] for symbol in likelihood.symbols.values()]
        if any(delay) and likelihood.parts["lapse"] == 0:
            start[delay] = np.minimum(start[delay], 0.8 * likelihood.trials.times.min())
            start[:] = ascent.allowed(start)
            height = ascent(start)
        return height

    def _with_spreads(self, start: Array, guess: dict[str, float]) -> Array:
        """A spread of 0 is a stationary point, so each starts at a fifth of what it spreads."""
        likelihood = self.likelihood
        rows, start = likelihood.rows(start, likelihood.trials), start.copy()
        for key, spread in likelihood.spreads.items():
            if spread.is_Symbol and spread.name in likelihood.symbols.keys() - guess:
                gap, time = np.min(np.minimum(*likelihood.solver.gaps(rows))), np.median(rows.times)
                sizes = {START: gap, DELAY: time} | dict(
                    zip(likelihood.solver.names, rows.numbers, strict=True)
                )
                start[self.names.index(spread.name)] = (
                    np.mean(np.abs(sizes[key])) or gap / time
                ) / 5
        return np.clip(start, *self.bounds.T)

    def _polish(self) -> None:
        self.converged, self.top = False, None
        for _ in range(6):
            ascent = self._ascent(self.likelihood)
            self.values, height, _ = ascent.maximise(self.values, MAX_ITERATIONS // 3)
            if self._rest_on_bounds(ascent, height):
                continue
            ascent = self._anchored()
            score = ascent.score(self.values, np.sqrt(np.nan_to_num(np.diag(self.covariance))))
            if self.is_held.all():
                self.converged = True
                return
            free = np.flatnonzero(~self.is_held)
            part = score._replace(information=score.information[np.ix_(free, free)])
            require_identifiable(part, [self.names[i] for i in free])
            top = summit(ascent, self.values, score, self.likelihood.solver.stride)
            self.covariance = score.covariance() if top is None else top.covariance
            if top is not None and (top.left < NEAR or ascent(top.values) > height):
                self.values = top.values
                if top.left < NEAR:
                    self.top, self.converged = top, True
                    return

    def _rest_on_bounds(self, ascent: Ascent, height: float) -> bool:
        """Hold a parameter that does as well on a bound. True if one is newly held."""
        for i, side in np.argwhere(np.isfinite(self.bounds) & ~self.is_held[:, None]):
            moved = np.where(np.arange(len(self.values)) == i, self.bounds[i, side], self.values)
            if ascent(moved) > height - SAME_HEIGHT:
                self.values, self.is_held[i] = moved, True
                return True
        return False

    def _choose_signs(self) -> None:
        """Where the data cannot tell a sign, as of the noise, it is positive."""
        ascent = self._ascent(self.likelihood)
        for i in np.flatnonzero((self.values < 0) & (-self.values <= self.bounds[:, 1])):
            signs = np.where(np.arange(len(self.values)) == i, -1, 1)
            if abs(ascent(self.values * signs) - ascent(self.values)) < SAME_HEIGHT:
                self.values, self.covariance = (
                    self.values * signs,
                    self.covariance * np.outer(signs, signs),
                )

    def doubts(self) -> list[str]:
        found = [
            f"The fit rests on a bound: {self.names[i]} = {self.values[i]:g}. It has no standard "
            "error, and the others take it as fixed. Widen the bound, or leave that part out."
            for i in np.flatnonzero(self.is_held)
        ]
        if not self.converged:
            found.append(
                "The fit did not converge, so its values and errors are not to be trusted. The "
                f"best may lie at infinity. Give {option('guess')}, bounds or a simpler model."
            )
        if self.slip:
            found.append(
                f"The log-likelihood is uncertain by about {self.slip:.1g}: some trials lie far in "
                "a tail of the model. Allow for lapses."
            )
        return found
