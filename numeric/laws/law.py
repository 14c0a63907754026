"""The law of a random time, with the methods of scipy.stats."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from derive.errors import AccuracyWarning, InputError, ModelError
from derive.text.display import Summary
from derive.text.expressions import as_float
from numeric.laws.basis import Array
from numeric.laws.measure import Measure
from numeric.laws.refinement import Refined
from numeric.laws.tails import Curve, Tails

# A moment warns if the paths left out may change it, or the solver's error may, by this fraction.
TRUNCATION_LIMIT = 1e-6
MOMENT_ERROR_LIMIT = 1e-3

# Values below so many times their absolute error are found afresh, with relative accuracy.
PLAIN_MARGIN, LOG_MARGIN = 1e3, 2e6
FEW = 12  # times; each small value takes ten times as long as the whole law

Statistic = Callable[[Measure], float]


class TimeLaw(Summary):
    """The law of a time, as `passage_law` and `last_zero_law` give it.

    Methods are named as in `scipy.stats`. For one side of an interval, probabilities are joint with
    leaving by that side, and moments are conditional on it.

    Attributes
    ----------
    t_span : (float, float)
        The times covered.
    mass : float
        The probability that the event happens within the span.
    beyond : float
        The probability that the path is still running at the end of the span.
    atom : float
        The probability that the time is exactly the start of the span.
    error : float
        An estimated bound on the absolute error of every probability.

    Examples
    --------
    >>> import sojourn as sj
    >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
    >>> print(f"{law.cdf(1):.8f} {law.median():.6f} {law.mean():.6f}")
    0.62922257 0.757496 1.000000
    """

    _tails: Tails | None = None

    def __init__(self, name: str, estimate: Refined, tails: Tails | None = None) -> None:
        self._tails = tails
        self.name, self._estimate, self._measure = name, estimate, estimate.measure
        self.t_span = (self._measure.clock.first, self._measure.clock.last)
        self.error = estimate.error
        self.mass = float(np.clip(self._measure.total, 0, 1))
        self.beyond = float(np.clip(estimate.fine.beyond, 0, 1))
        self.atom = float(np.clip(self._measure.atoms[0], 0, 1))

    def pdf(self, t: ArrayLike) -> Any:
        """The density, which is never negative. It leaves out any atom.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            NaN, with a warning, after the span if paths run past it.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.pdf(1), 6)
        0.457365
        """
        return self._sharpened(Curve.DENSITY, t)

    def pdf_error(self, t: ArrayLike) -> Any:
        """A bound on the absolute error of the density about t.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            An estimate, from solutions at two resolutions.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> law.pdf_error(1) < 1e-6
        True
        """
        return self._at(t, self._estimate.density_error, 0.0, self.error / np.ptp(self.t_span))

    def cdf(self, t: ArrayLike) -> Any:
        """The probability that the event has happened by t.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            It rises to `mass`.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> law.cdf([0.5, 1]).round(6)
        array([0.314554, 0.629223])
        """
        return self._sharpened(Curve.ENDED, t)

    def sf(self, t: ArrayLike) -> Any:
        """1 - cdf: it counts paths that run past the span, and those that leave by another side.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            It falls to 1 - `mass`.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.sf(1), 6)
        0.370777
        """
        return self._sharpened(Curve.REST, t)

    def logpdf(self, t: ArrayLike) -> Any:
        """The logarithm of `pdf`, right in both tails.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            Where it is not known, NaN with a warning.

        References
        ----------
        Weideman and Trefethen, Math. Comp. 76, 1341 (2007): the tails of a model that does not
        depend on time.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.logpdf(25), 4)
        -30.3909
        """
        return self._log(Curve.DENSITY, t)

    def logcdf(self, t: ArrayLike) -> Any:
        """The logarithm of `cdf`, right in both tails.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            Where it is not known, NaN with a warning.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.logcdf(0.01), 4)
        -51.845
        """
        return self._log(Curve.ENDED, t)

    def logsf(self, t: ArrayLike) -> Any:
        """The logarithm of `sf`, right in both tails.

        Parameters
        ----------
        t : float or array
            Times.

        Returns
        -------
        float or array
            Where it is not known, NaN with a warning.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.logsf(25), 4)
        -30.6009
        """
        return self._log(Curve.REST, t)

    def rvs(self, size: Any = None, random_state: Any = None, *, truncated: bool = False) -> Any:
        """Random times, given that the event happens within the span.

        Parameters
        ----------
        size : int or tuple, optional
            How many, or a shape; by default one.
        random_state : int or Generator, optional
            The seed.
        truncated : bool
            As for `mean`.

        Returns
        -------
        float or array
            The times.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> law.rvs(3, random_state=1).round(2)
        array([0.78, 2.63, 0.31])
        """
        self._require_mass("sample")
        if not truncated and self.beyond > max(self.error, TRUNCATION_LIMIT * self.mass):
            self._warn_beyond(
                "These samples are of the paths that leave by then", ", or pass truncated=True"
            )
        try:
            shares = np.random.default_rng(random_state).random(size)
        except (TypeError, ValueError):
            raise InputError(
                "Cannot draw these samples. Give a count or a shape, and a seed."
            ) from None
        return _plain(self._measure.quantile(np.asarray(shares) * self._measure.total))

    def running_density(self, y: ArrayLike, t: ArrayLike) -> Any:
        """The density at y and t of the paths that have not ended, by either side.

        Parameters
        ----------
        y, t : float or array
            Finite places, and times above 0. They broadcast together.

        Returns
        -------
        float or array
            The density. Only a law of `passage_law` has one.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.running_density(0, 1), 5)
        0.29123
        """
        if self._tails is None:
            raise ModelError("This law keeps no paths. Use one that passage_law has just given.")
        places, times = np.broadcast_arrays(_numbers(y, "places"), _numbers(t, "times"))
        if not ((times > 0) & np.isfinite(times + places)).all():
            raise InputError("The density needs finite places and times above 0. Give such.")
        values = self._tails.running_density(places.ravel(), times.ravel(), max(self.error, 1e-8))
        return _plain(values.reshape(times.shape))

    def _absolute(self, curve: Curve, t: ArrayLike) -> Any:
        """From the law's own numbers."""
        measure = self._measure
        if curve is Curve.DENSITY:
            return self._at(t, measure.density, 0.0, 0.0)
        if curve is Curve.REST:
            rest = min(self.beyond + max(self._estimate.fine.elsewhere, 0.0), 1.0)
            return self._at(t, lambda t: np.clip(rest + measure.after(t), 0, 1), 1.0, rest)

        def within(t: Array) -> Array:
            return np.where(t < self.t_span[1], np.clip(measure.up_to(t), 0, 1), self.mass)

        return self._at(t, within, 0.0, self.mass)

    def _is_vague(self, curve: Curve, times: Array, values: Array, margin: float) -> Array:
        """Where a value is small beside its error, and is not known to be exact."""
        inside = np.clip(np.nan_to_num(times), *self.t_span)
        error = self._estimate.density_error(inside) if curve is Curve.DENSITY else self.error
        is_open = (times > self.t_span[0]) & (times < self._estimate.fine.last_time)
        return is_open & ~(values > margin * error)

    def _sharpened(self, curve: Curve, t: ArrayLike) -> Any:
        """Where the model does not depend on time, a few small values are found afresh."""
        times = _numbers(t, "times")
        values = np.array(self._absolute(curve, times))
        if self._tails is not None and self._tails.transformed is not None and times.size <= FEW:
            vague = self._is_vague(curve, times, values, PLAIN_MARGIN) & ~np.isnan(values)
            if vague.any():
                found = self._tails.log(curve, times[vague])
                values[vague] = np.where(np.isnan(found), values[vague], np.exp(found))
        return _plain(values)

    def _log(self, curve: Curve, t: ArrayLike) -> Any:
        times = _numbers(t, "times")
        with warnings.catch_warnings(action="ignore"):
            values = np.array(self._absolute(curve, times))
            logs, vague = np.array(np.log(values)), self._is_vague(curve, times, values, LOG_MARGIN)
        found = np.full(np.count_nonzero(vague), np.nan)
        if self._tails is not None and found.size:
            found = self._tails.log(curve, times[vague])
        is_fair = ~self._is_vague(curve, times, values, PLAIN_MARGIN)[vague]
        logs[vague] = np.where(np.isnan(found) & is_fair, logs[vague], found)
        if (np.isnan(logs) & ~np.isnan(times)).any():
            warnings.warn(
                f"The law is too small at t = {times[np.isnan(logs)].flat[0]:g} for its logarithm "
                "to be known, so that is NaN. Raise t_max if the time is beyond it. In a "
                "likelihood, allow for lapses.",
                AccuracyWarning,
                stacklevel=3,
            )
        return _plain(logs)

    def ppf(self, q: ArrayLike) -> Any:
        """The first time at which `cdf` reaches q.

        Parameters
        ----------
        q : float or array
            Probabilities. For quantiles given one side, multiply them by `mass`.

        Returns
        -------
        float or array
            Infinite if `cdf` never gets there, and NaN, with a warning, if it may get there after
            the span.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> law.ppf([0.1, 0.9]).round(4)
        array([0.2603, 2.0622])
        """
        levels = _numbers(q, "probabilities")
        if np.any((levels < 0) | (levels > 1)):
            raise InputError("A quantile needs a probability. Give values from 0 to 1.")
        times = self._measure.quantile(np.nan_to_num(levels))
        late = levels > self.mass + self.error
        never = levels > self.mass + self.beyond + self.error
        if np.any(late & ~never):
            self._warn_beyond(f"Quantiles above {self.mass:.6g} are not known, and are NaN")
        times = np.where(levels == 1, self._estimate.fine.last_time, times)
        return _plain(np.where(never, np.inf, np.where(late | np.isnan(levels), np.nan, times)))

    def isf(self, q: ArrayLike) -> Any:
        """The first time at which sf falls to q: ppf(1 - q).

        Parameters
        ----------
        q : float or array
            Probabilities.

        Returns
        -------
        float or array
            As for `ppf`.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.isf(0.1), 4)
        2.0622
        """
        return self.ppf(1 - _numbers(q, "probabilities"))

    def median(self) -> float:
        """The first time at which `cdf` reaches 1/2.

        Returns
        -------
        float
            As for `ppf`.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.median(), 6)
        0.757496
        """
        return float(self.ppf(0.5))

    def mean(self, *, truncated: bool = False) -> float:
        """The mean time, given that the event happens within the span.

        Parameters
        ----------
        truncated : bool
            Say that paths which run past the span are meant to be left out. Otherwise there is a
            warning if they would matter.

        Returns
        -------
        float
            The mean.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.mean(), 6)
        1.0
        """
        return self._statistic("mean", _mean, 1, truncated, unit=self._typical())

    def var(self, *, truncated: bool = False) -> float:
        """The variance, given that the event happens within the span.

        Parameters
        ----------
        truncated : bool
            As for `mean`.

        Returns
        -------
        float
            The variance.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.var(), 6)
        0.666667
        """
        return self._statistic("variance", _variance, 2, truncated, about=_mean)

    def std(self, *, truncated: bool = False) -> float:
        """The standard deviation, given that the event happens within the span.

        Parameters
        ----------
        truncated : bool
            As for `mean`.

        Returns
        -------
        float
            The root of `var`.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.std(), 6)
        0.816497
        """
        return self._statistic("variance", _variance, 2, truncated, about=_mean) ** 0.5

    def moment(self, order: int, *, truncated: bool = False) -> float:
        """The mean of the time to a power, given that the event happens within the span.

        Parameters
        ----------
        order : int
            The power, from 0 to 20.
        truncated : bool
            As for `mean`.

        Returns
        -------
        float
            The moment about 0.

        Examples
        --------
        >>> import sojourn as sj
        >>> law = sj.passage_law(sj.Exit(sj.SDE(0), -1, 1), 0, 30)
        >>> round(law.moment(2), 6)
        1.666667
        """
        if not isinstance(order, int | np.integer) or not 0 <= order <= 20:
            raise InputError(f"Cannot take a moment of order {order!r}. Give an integer, 0 to 20.")

        def moment(measure: Measure) -> float:
            return measure.integral(lambda t: t**order) / measure.total

        return self._statistic("moment", moment, order, truncated, unit=self._typical() ** order)

    def _typical(self) -> float:
        """The size of the time, which the mean of a signed time may understate."""
        return abs(self._measure.integral(np.abs)) / max(self.mass, self.error)

    def _late(self, order: int) -> float:
        """When paths that outlast the span would leave, at the present rate, for this moment."""
        last, rate = self.t_span[1], self._estimate.fine.final_rate
        if self.beyond == 0:
            return last
        return last + order * self.beyond / max(rate, 1e-6 * self.beyond / last)

    def _require_mass(self, name: str) -> None:
        if self.mass <= self.error:
            raise ModelError(
                f"There is no {name} to give: within the error {self.error:.1e}, the event does "
                f"not happen by t = {self.t_span[1]:g}. Raise t_max, or derive it with Exit."
            )

    def _statistic(
        self,
        name: str,
        statistic: Statistic,
        order: int,
        truncated: bool,
        *,
        unit: float = 0.0,
        about: Statistic = lambda _: 0.0,
    ) -> float:
        self._require_mass(name)
        value = statistic(self._measure)
        unit = max(unit, abs(value))
        omitted = self.beyond / self.mass * abs(self._late(order) - about(self._measure)) ** order
        if not truncated and order and omitted > TRUNCATION_LIMIT * unit:
            self._warn_beyond(
                f"This {name} is of the paths that leave by then, not of all",
                ", or pass truncated=True",
            )
        elif abs(value - statistic(self._estimate.coarse.measure)) > MOMENT_ERROR_LIMIT * unit:
            warnings.warn(
                f"This {name} is uncertain, as it rests on probabilities near the law's error "
                f"{self.error:.1e}. Lower the tolerance, or derive it with Exit.",
                AccuracyWarning,
                stacklevel=3,
            )
        return value

    def _at(
        self, t: ArrayLike, within: Callable[[Array], Array], before: float, after: float
    ) -> Any:
        times, (first, last) = _numbers(t, "times"), self.t_span
        late = times > last + 4 * np.spacing(abs(last))
        if self.beyond > self.error and late.any():
            self._warn_beyond("Later values are not known, and are NaN")
            after = np.nan
        values = within(np.clip(np.nan_to_num(times), first, last))
        return _plain(
            np.select([np.isnan(times), times < first, late], [np.nan, before, after], values)
        )

    def _warn_beyond(self, consequence: str, or_else: str = "") -> None:
        warnings.warn(
            f"At t_max = {self.t_span[1]:g} paths are still running, with probability "
            f"{self.beyond:.3g}. {consequence}. Raise t_max{or_else}.",
            AccuracyWarning,
            stacklevel=4,
        )

    def _title(self) -> str:
        return f"Law of the {self.name}, for t from {self.t_span[0]:g} to {self.t_span[1]:g}"

    def _rows(self) -> Sequence[tuple[str, Any]]:
        rows: list[tuple[str, Any]] = [("probability", self.mass)]
        if self.atom > self.error:
            rows.append((f"of which at t = {self.t_span[0]:g}", self.atom))
        if self.beyond > self.error:
            rows.append(("still running", self.beyond))
        if self.mass > 1e3 * self.error:
            given = f", given by t = {self.t_span[1]:g}" if self.beyond > self.error else ""
            rows.append((f"mean{given}", _mean(self._measure)))
            rows.append((f"sd{given}", _variance(self._measure) ** 0.5))
        return [*rows, ("error", f"{self.error:.1e}")]


def _mean(measure: Measure) -> float:
    return measure.integral(lambda t: t) / measure.total


def _variance(measure: Measure) -> float:
    mean = _mean(measure)
    return max(measure.integral(lambda t: (t - mean) ** 2) / measure.total, 0.0)


def _numbers(values: Any, what: str) -> Array:
    try:
        return np.asarray(
            as_float(values, f"the {what}") if isinstance(values, str) else values, float
        )
    except (TypeError, ValueError):
        raise InputError(f"Cannot read these {what}. Give a number or an array of them.") from None


def _plain(values: Array) -> Any:
    return values if values.ndim else float(values)
