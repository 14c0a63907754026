"""The parameters of a symbolic SDE, by likelihood."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.errors import AccuracyWarning, InputError, ModelError
from derive.sde import SDE
from derive.text.display import Summary
from derive.text.expressions import ExprLike, Values, named_values
from numeric.inference.maximum import (
    MAX_PARAMETERS,
    Found,
    conventional_signs,
    increments_of,
    maximum,
    require_identifiable,
    rounded,
)
from numeric.inference.outliers import Scaled, correlated_steps, odd_trials, outlying_steps
from numeric.inference.resampling import NORMAL_QUANTILE, Measurement
from numeric.inference.scoring import Likelihood, Score
from numeric.inference.starts import starting_points
from numeric.inference.steps import batches, check_lag, stop_at
from numeric.inference.through_noise import fit_through_noise
from numeric.inference.transition import METHODS, Increments, Transition
from numeric.recordings.options import choose, finite, option, whole
from numeric.recordings.paths import Paths, as_paths
from numeric.recordings.table import Array

MEASUREMENT = "measurement_noise"  # the name of its deviation, unless the user gives one
_CLUSTERS = 30  # with this many trials, errors come from the scatter between trials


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
    measurement_noise: str | bool | None = None,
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
    measurement_noise : str or bool, optional
        A name for the deviation of white noise on the samples, which is then fitted too, by the
        extended Kalman filter. With True the name is `measurement_noise`.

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
    if measurement_noise is not None and measurement_noise is not False:
        name = MEASUREMENT if measurement_noise is True else measurement_noise
        found = fit_through_noise(model, trials, name, guess, lag, method)
    else:
        found = _fit_directly(model, trials, guess, lag, method)
    return _reported(model, found._replace(remarks=remarks + found.remarks))


def _fit_directly(model: SDE, trials: Paths, guess: Values | None, lag: int, method: str) -> Found:
    euler, linearised = Transition(model, "euler"), Transition(model, "linearised")
    names, source = euler.names, increments_of(trials, lag)
    guessed = {n: finite(v, f"the guess for {n}") for n, v in named_values(guess, names).items()}
    likelihood = Likelihood(euler if method == "euler" else linearised, source, len(trials))
    starts = starting_points(euler, trials, source(), guessed)
    values = conventional_signs(
        model, maximum(likelihood, starts, names), next(iter(source())), guessed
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
    return Found(names, values, score, likelihood(values), steps, [], doubts)


def _reported(model: SDE, found: Found) -> Fit:
    names, values, score, height, steps, remarks, doubts = found
    covariance, quantile = _covariance(score)
    errors = np.sqrt(np.diag(covariance))
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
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

    stray = odd_trials(trials, scaled()) + outlying_steps(scaled, trials)
    return stray or correlated_steps(scaled())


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
