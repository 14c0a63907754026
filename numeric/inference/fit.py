"""The parameters of a symbolic SDE, by likelihood."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from derive.errors import AccuracyError, AccuracyWarning, InputError, ModelError
from derive.sde import SDE
from derive.text.display import Summary
from derive.text.expressions import ExprLike, Values, as_symbol, named_values
from numeric.inference.denoising import find_filter
from numeric.inference.kalman import Kalman
from numeric.inference.outliers import Scaled, odd_trials, outlying_steps
from numeric.inference.resampling import NORMAL_QUANTILE, Measurement
from numeric.inference.scoring import Likelihood, Score
from numeric.inference.starts import starting_points
from numeric.inference.steps import batches, check_lag, stop_at
from numeric.inference.transition import METHODS, Increments, Transition
from numeric.model.coefficients import Model
from numeric.recordings.options import choose, finite, option, whole
from numeric.recordings.paths import Paths, as_paths
from numeric.recordings.table import Array

MAX_PARAMETERS = 30
_LEAST_DEVIATION = 0.1  # of a step, to start from, so that it has a size
_NEGATIVE = 4  # standard errors, from which a negative variance is no chance
_CLUSTERS = 30  # with this many trials, errors come from the scatter between trials
_KEPT_STEPS = 5_000_000  # fewer steps than this stay in memory between iterations


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Summary):
    """A model fitted to recorded paths, as `fit` gives it.

    Attributes
    ----------
    params, stderr : dict
        The estimates and their standard errors, by name.
    intervals : dict of Measurement
        95% intervals, from `.lower` to `.upper`.
    covariance : array
        In the order of `params`.
    sde, model : SDE
        The model with the estimates put in, and with its free parameters.
    log_likelihood : float
        At the estimates.
    steps : int
        How many increments were fitted.
    warnings : tuple of str
        What limits the estimates.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> mu = sj.fit(sj.SDE("mu", "sigma"), sj.Paths(walks, dt=0.01)).intervals["mu"]
    >>> mu.lower < 1 < mu.upper
    True
    """

    params: dict[str, float]
    stderr: dict[str, float]
    intervals: dict[str, Measurement]  # 95%
    covariance: Array  # in the order of `params`
    sde: SDE
    model: SDE
    log_likelihood: float
    steps: int
    warnings: tuple[str, ...]

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of models fitted to the same steps, the lowest is the best."""
        return 2 * len(self.params) - 2 * self.log_likelihood

    def _title(self) -> str:
        return f"Fit of {self.model} to {self.steps} steps"

    def _rows(self) -> list[tuple[str, Any]]:
        rows = [(name, f"{v:.6g} ± {self.stderr[name]:.2g}") for name, v in self.params.items()]
        return rows + [("warning", text) for text in self.warnings]


def fit(
    sde: SDE,
    paths: Paths,
    *,
    params: Values | None = None,
    guess: Values | None = None,
    threshold: ExprLike = None,
    lag: int = 1,
    method: str = "linearised",
    measurement_noise: str | None = None,
) -> Fit:
    """Fit the free parameters of a scalar SDE to recorded trials, by likelihood.

    Parameters
    ----------
    sde : SDE
        Its drift and noise may depend on the state and on time.
    paths : Paths
        The trials.
    params, guess : dict, optional
        Values that are held fixed, and values to start the search from.
    threshold : float, optional
        Use each trial until it reaches this level; by default that at which the trials were cut, if
        they were.
    lag : int
        Take steps of this many samples.
    method : {"linearised", "euler"}
        Normal steps from a local linearisation, or least squares on increments, whose bias is of
        first order in the step.
    measurement_noise : str, optional
        A name for the deviation of white noise on the samples, which is then fitted too, by the
        extended Kalman filter.

    Returns
    -------
    Fit
        The estimates, with sandwich standard errors.

    Raises
    ------
    ModelError
        If the data cannot tell some parameters apart.

    See Also
    --------
    fit_passages : For passage times without the paths.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> fitted = sj.fit(sj.SDE("mu", "sigma"), sj.Paths(walks, dt=0.01))  # simulated: both are 1
    >>> round(fitted.params["sigma"], 1)
    1.0
    """
    model = _free_model(sde, params)
    choose(method, "method", METHODS)
    trials, lag = as_paths(paths), whole(lag, "lag", 1)
    remarks: list[str] = []
    threshold = trials.threshold if threshold is None else threshold
    if threshold is not None:
        trials, remarks = stop_at(trials, finite(threshold, "the threshold"))
    check_lag(trials, lag)
    if all(np.ptp(trial) == 0 for trial in trials):
        raise InputError("The trials are constant. Check the choice of columns.")
    if measurement_noise is not None:
        return _through_noise(model, trials, measurement_noise, guess, lag, method, remarks)
    euler, linearised = Transition(model, "euler"), Transition(model, "linearised")
    names, source = euler.names, _source(trials, lag)
    guessed = {n: finite(v, f"the guess for {n}") for n, v in named_values(guess, names).items()}
    likelihood = Likelihood(euler if method == "euler" else linearised, source, len(trials))
    starts = starting_points(euler, trials, source(), guessed)
    values = _conventional_signs(
        model, _maximum(likelihood, starts, names), next(iter(source())), guessed
    )
    units = likelihood.first_units(values)
    for _ in range(3 if lag > 1 else 1):
        score = likelihood.score(values, units, None if trials.uneven else lag * trials.dt)
        require_identifiable(score, names)
        if lag > 1 and np.isfinite(likelihood(values + score.step())):
            values = values + score.step()
    errors = np.sqrt(np.diag(_covariance(score)[0]))

    # The two methods differ by Euler's bias; the bias that is left is smaller by the stiffness.
    bias = np.zeros(len(names))
    if method == "linearised" and not linearised.is_exact:
        shift = Likelihood(euler, source, len(trials)).score(values, score.units).step()
        bias = np.abs(shift) * linearised.stiffness(next(iter(source())), values)
    doubts = _about_data(likelihood.transition, values, trials, lag)
    doubts += _doubts(model, values, errors, bias)
    steps = sum(-((1 - len(trial)) // lag) for trial in trials)
    return _found(model, names, values, score, likelihood(values), steps, remarks, doubts)


def _through_noise(
    model: SDE,
    trials: Paths,
    name: Any,
    guess: Values | None,
    lag: int,
    method: str,
    remarks: list[str],
) -> Fit:
    """A fit to the smoothed trials starts the search for the filter's own maximum."""
    if not isinstance(name, str | sp.Symbol):
        raise InputError("measurement_noise is a name for its deviation. Give one such as 'eps'.")
    names = [*(symbol.name for symbol in model.parameters), as_symbol(name).name]
    if names[-1] in (*names[:-1], model.state.name, model.time.name):
        raise InputError(f"{names[-1]} is in the model. Give the measurement noise another name.")
    guessed = {n: finite(v, f"the guess for {n}") for n, v in named_values(guess, names).items()}
    even = (
        Paths(
            list(trials),
            trials.elapsed(0, len(trials[0]) - 1) / (len(trials[0]) - 1),
            start_times=trials.start_times,
        )
        if trials.uneven and len(trials[0]) > 1
        else trials
    )
    smoother = find_filter(even, lag)
    smooth, euler = smoother.applied(even), Transition(model, "euler")
    source, deviation = _source(smooth, 1), guessed.pop(names[-1], smoother.deviation)
    starts = starting_points(euler, smooth, source(), guessed)
    typical = np.std(np.diff(max(smooth, key=len)))
    kalman = Kalman(Transition(model, method), trials, smoother.stride, smoother.gain)
    starts = [
        np.append(start, max(abs(deviation), _LEAST_DEVIATION * typical) ** 2) for start in starts
    ]
    values = _maximum(kalman, starts, names)
    values[:-1] = _conventional_signs(model, values[:-1], next(iter(source())), guessed)
    score, height = kalman.score(values, np.abs(starts[0])), kalman(values)
    require_identifiable(score, names)
    doubts, error = smoother.remarks(), np.sqrt(score.covariance()[-1, -1])
    if values[-1] < -_NEGATIVE * error:
        doubts.append(
            "The samples are smoother than a diffusion, as after a low-pass filter, so the fitted "
            f"measurement noise is not real. Leave it out, and raise {option('lag')}."
        )
    # From the variance to the deviation, by a secant that stays finite at 0.
    values[-1] = np.sqrt(max(values[-1], 0))
    slopes = np.append(np.ones(len(names) - 1), values[-1] + np.sqrt(values[-1] ** 2 + error))
    outer = np.outer(slopes, slopes)
    score = Score(score.by_trial * slopes, score.by_step * outer, score.information * outer)
    if smoother.stride > lag:
        remarks.append(
            f"The measurement noise is not white, so one sample in {smoother.stride} was used."
        )
    return _found(model, names, values, score, height, kalman.steps, remarks, doubts, 4)


def _found(
    model: SDE,
    names: list[str],
    values: Array,
    score: Score,
    height: float,
    steps: int,
    remarks: list[str],
    doubts: list[str],
    stacklevel: int = 3,
) -> Fit:
    covariance, quantile = _covariance(score)
    errors = np.sqrt(np.diag(covariance))
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=stacklevel)
    best = {n: rounded(v, e) for n, v, e in zip(names, values, errors, strict=True)}
    stderr = dict(zip(names, errors.tolist(), strict=True))
    halves = {name: quantile * error for name, error in stderr.items()}
    return Fit(
        params=best,
        stderr=stderr,
        intervals={n: Measurement(v, v - halves[n], v + halves[n]) for n, v in best.items()},
        covariance=covariance,
        sde=model.subs({symbol: best[symbol.name] for symbol in model.parameters}),
        model=model,
        log_likelihood=height,
        steps=steps,
        warnings=(*remarks, *doubts),
    )


def _free_model(sde: SDE, params: Values | None) -> SDE:
    if not isinstance(sde, SDE):
        raise InputError("The first argument of fit is the model. Write fit(SDE(...), paths).")
    sde.require_scalar("Fitting")
    model = sde.subs(params) if params else sde
    if not 0 < len(model.parameters) <= MAX_PARAMETERS:
        raise ModelError(
            f"The model has {len(model.parameters)} free parameters. Name from 1 to "
            f"{MAX_PARAMETERS}, as in SDE('a - b*x', 'sigma')."
        )
    return model


def _source(trials: Paths, lag: int) -> Callable[[], Iterable[Increments]]:
    def increments() -> Iterable[Increments]:
        return (Increments.of(steps, trials) for steps in batches(trials, lag))

    return list(increments()).copy if trials.samples < _KEPT_STEPS * lag else increments


def _maximum(likelihood: Likelihood | Kalman, starts: list[Array], names: list[str]) -> Array:
    start = next((values for values in starts if np.isfinite(likelihood(values))), None)
    if start is None:
        raise ModelError(
            "At every start tried, the model is undefined or has no noise at some sample. Check it "
            f"over the range of the data, or give {option('guess')}."
        )
    values, _, converged = likelihood.maximise(start, 50)
    if not converged:
        units = likelihood.first_units(values) if isinstance(likelihood, Likelihood) else 0 * values
        require_identifiable(likelihood.score(values, units), names)
        reached = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names, values, strict=True))
        raise AccuracyError(
            f"The fit did not converge; it stopped at {reached}. The best value may lie at "
            f"infinity or at the edge of the model. Give {option('guess')}, or a simpler model."
        )
    return values


def _conventional_signs(
    model: SDE, values: Array, steps: Increments, guess: dict[str, float]
) -> Array:
    """Where data cannot tell a sign, as of σ, choose that of the guess, or else the positive."""
    functions = list(map(Model(model, {}).function, (model.drift, model.noise)))

    every = len(steps.level) // 2000 + 1

    def coefficients(values: Array) -> Array:
        return np.array([f(steps.level[::every], steps.time[::every], *values) for f in functions])

    drift, noise = coefficients(values)
    wanted = [guess.get(s.name) or (-1 if s.is_negative else 1) for s in model.parameters]

    def is_equivalent(other: Array) -> bool:
        new_drift, new_noise = coefficients(other)
        return np.allclose([new_drift, abs(new_noise)], [drift, abs(noise)], rtol=1e-12, atol=0)

    in_noise_only = np.array([not model.drift.has(symbol) for symbol in model.parameters])
    if np.mean(noise) < 0 and is_equivalent(flipped := np.where(in_noise_only, -values, values)):
        values = flipped
    # Signs may also go in pairs, as in a sin(k x).
    for pair in combinations_with_replacement(np.flatnonzero(values * wanted < 0), 2):
        other = values.copy()
        other[[*pair]] = np.copysign(values, wanted)[[*pair]]
        values = other if is_equivalent(other) else values
    return values


def require_identifiable(score: Score, names: list[str]) -> None:
    if not np.isfinite(score.information).all():
        raise AccuracyError("The best fit lies at the edge of the model. Choose another form.")
    if tangled := [name for name, lost in zip(names, score.undetermined, strict=True) if lost]:
        raise ModelError(
            f"The parameters are not identifiable: the data cannot determine {', '.join(tangled)}"
            f"{' separately' if len(tangled) > 1 else ''}. Fix {tangled[0]} with params= (--set), "
            f"use fewer parameters, centre a polynomial on the data, or give {option('guess')}."
        )


def _covariance(score: Score) -> tuple[Array, float]:
    """The sandwich estimate, which does not need normal steps, and the quantile of its interval."""
    from scipy.special import stdtrit

    inverse, trials = score.covariance(), len(score.by_trial)
    if trials < _CLUSTERS:
        return inverse @ score.by_step @ inverse, NORMAL_QUANTILE
    scatter = score.by_trial.T @ score.by_trial * trials / (trials - 1)
    return inverse @ scatter @ inverse, float(stdtrit(trials - 1, 0.975))


def _about_data(transition: Transition, values: Array, trials: Paths, lag: int) -> list[str]:
    def scaled() -> Iterator[Scaled]:
        for steps in batches(trials, lag):
            mean, variance = transition.moments(Increments.of(steps, trials), values)
            yield Scaled.of(steps, mean, variance)

    return odd_trials(trials, scaled()) + outlying_steps(scaled, trials)


def _doubts(model: SDE, values: Array, errors: Array, bias: Array) -> list[str]:
    doubts = []
    serious = np.flatnonzero(bias > np.maximum(errors, 0.002 * np.abs(values)))
    if serious.size:
        sizes = ", ".join(f"{model.parameters[i]} by {bias[i]:.2g}" for i in serious)
        doubts.append(
            f"The step is coarse for this model, and may bias {sizes}: more than the standard "
            f"error. Sample faster, or lower {option('lag')}."
        )
    for symbol, value in zip(model.parameters, values, strict=True):
        if (symbol.is_nonnegative and value < 0) or (symbol.is_nonpositive and value > 0):
            doubts.append(
                f"The best {symbol} is {value:.4g}, against the sign declared for it. "
                "Check the model, or fix that parameter."
            )
    return doubts


def rounded(value: float, error: float) -> float:
    """Without digits far below the error, which would only lengthen derived formulas."""
    known = np.log10(abs(value) / error) if value and error > 0 else 0
    return float(f"{value:.{int(np.clip(known + 4, 6, 17))}g}")
