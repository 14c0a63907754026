"""The limits that define stochastic calculus, as finite sums over simulated paths."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.functions.bare import vectorize
from derive.calculus.coefficients import check_calculus
from derive.errors import InputError
from derive.text.display import Summary
from derive.text.expressions import (
    ExprLike,
    Values,
    as_expr,
    as_float,
    as_symbol,
    named_values,
    substitute,
    symbols_by_name,
)
from numeric.simulation.samples import PathSample


@dataclass(frozen=True, repr=False, eq=False)
class Increments(Summary):
    """The mean of ΔX/Δt and of (ΔX)²/Δt over the steps that start near each level.

    As Δt tends to 0 they tend to the drift and to noise². A level with under two steps has NaN.

    Attributes
    ----------
    levels, count : array
        The levels, and the steps near each.
    drift, drift_stderr, noise_squared, noise_squared_stderr : array
        The two means at each level, with their standard errors.
    """

    levels: np.ndarray
    drift: np.ndarray
    drift_stderr: np.ndarray
    noise_squared: np.ndarray
    noise_squared_stderr: np.ndarray
    count: np.ndarray

    def _rows(self) -> list[tuple[str, Any]]:
        columns = zip(
            self.drift,
            self.drift_stderr,
            self.noise_squared,
            self.noise_squared_stderr,
            strict=True,
        )
        cell = "drift {:.4g} ± {:.2g}, noise² {:.4g} ± {:.2g}"
        return [
            (f"at {a:.4g}", cell.format(*row)) for a, row in zip(self.levels, columns, strict=True)
        ]


class PathSums:
    """The sums over simulated paths whose limits define stochastic calculus.

    Parameters
    ----------
    sample : PathSample
        What `simulate` gives, with two or more times in `save_at`.
    params : dict, optional
        Values for parameters in the functions that are summed.

    References
    ----------
    Jansons and Lythe, J. Stat. Phys. 90, 227-251 (1998), equations (4) to (11).

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> grid = np.linspace(0, 1, 1001)
    >>> sums = sj.PathSums(sj.simulate(sj.SDE(0, 2), 0, (0, 1), save_at=grid, paths=200, seed=1))
    >>> print(sums.quadratic_variation().mean().round(1))
    4.0
    """

    def __init__(self, sample: PathSample, *, params: Values | None = None) -> None:
        if not isinstance(sample, PathSample) or len(sample.t) < 2:
            raise InputError(
                "Sums need paths at two or more times. Give what simulate returns with save_at=."
            )
        self._sample, self._params = sample, params

    def quadratic_variation(self, of: ExprLike = None, *, every: int = 1) -> np.ndarray:
        """Σ (ΔX)², which tends to [X] = ∫ noise² dt.

        Parameters
        ----------
        of : text or expression, optional
            A function of the state and the time, in place of X. A system needs one.
        every : int
            Use every n-th saved time, to watch the sum converge. It must divide the saved steps.

        Returns
        -------
        array
            A value a path.

        Examples
        --------
        >>> import numpy as np, sojourn as sj
        >>> grid = np.linspace(0, 1, 101)
        >>> sums = sj.PathSums(sj.simulate(sj.SDE(0), 0, (0, 1), save_at=grid, paths=2000, seed=1))
        >>> print(sums.quadratic_variation(every=2).mean().round(1))
        1.0
        """
        return np.sum(np.diff(self._along(of, every)) ** 2, axis=1)

    def covariation(self, first: ExprLike, second: ExprLike, *, every: int = 1) -> np.ndarray:
        """Σ ΔY ΔZ, which tends to [Y, Z].

        Parameters
        ----------
        first, second : text or expression
            Y and Z, functions of the state and the time.
        every : int
            As for `quadratic_variation`.

        Returns
        -------
        array
            A value a path.

        Examples
        --------
        >>> import numpy as np, sojourn as sj
        >>> grid = np.linspace(0, 1, 101)
        >>> sums = sj.PathSums(sj.simulate(sj.SDE(0), 0, (0, 1), save_at=grid, paths=2000, seed=1))
        >>> print(sums.covariation("x", "3*x").mean().round(1))
        3.0
        """
        dY, dZ = (np.diff(self._along(function, every)) for function in (first, second))
        return np.sum(dY * dZ, axis=1)

    def integral(
        self,
        integrand: ExprLike,
        against: ExprLike = None,
        *,
        calculus: str = "ito",
        every: int = 1,
    ) -> np.ndarray:
        """Σ Y ΔZ, which tends to a stochastic integral.

        Parameters
        ----------
        integrand : number, text or expression
            Y, a function of the state and the time.
        against : text or expression, optional
            Z; by default the state. A system needs one.
        calculus : {"ito", "stratonovich"}
            Whether Y is taken at the start of each step, or as the mean of its ends.
        every : int
            As for `quadratic_variation`.

        Returns
        -------
        array
            A value a path.

        Examples
        --------
        >>> import numpy as np, sojourn as sj
        >>> grid = np.linspace(0, 1, 101)
        >>> sums = sj.PathSums(sj.simulate(sj.SDE(0), 0, (0, 1), save_at=grid, paths=2000, seed=1))
        >>> print(sums.integral("x", calculus="stratonovich").mean().round(1))
        0.5
        """
        check_calculus(calculus)
        Y = self._along(integrand, every)
        heights = Y[:, :-1] if calculus == "ito" else (Y[:, :-1] + Y[:, 1:]) / 2
        return np.sum(heights * np.diff(self._along(against, every)), axis=1)

    def increments(
        self, levels: Any, width: ExprLike, *, of: ExprLike = None, every: int = 1
    ) -> Increments:
        """The drift and noise² at some levels, from the steps of all paths that start near them.

        Parameters
        ----------
        levels : array
            The levels.
        width : float
            A step counts if it starts within width/2 of a level.
        of, every
            As for `quadratic_variation`.

        Returns
        -------
        Increments
            Its standard errors leave out the bias of a finite step and a finite width.

        Examples
        --------
        >>> import numpy as np, sojourn as sj
        >>> grid = np.linspace(0, 1, 101)
        >>> sums = sj.PathSums(sj.simulate(sj.SDE(0), 0, (0, 1), save_at=grid, paths=2000, seed=1))
        >>> sums.increments([0], width=1).noise_squared.round(1)
        array([1.])
        """
        centres = np.array([as_float(level, "a level") for level in np.atleast_1d(levels)])
        if not (reach := as_float(width, "the width") / 2) > 0:
            raise InputError(f"The width must be positive, not {width}. Give the size of a box.")
        X = self._along(of, every)
        dX = np.diff(X)
        dt = np.broadcast_to(np.diff(self._sample.t[::every]), dX.shape)
        rows = []
        for centre in centres:
            near = (np.abs(X[:, :-1] - centre) < reach) & np.isfinite(dX)
            steps, times = dX[near], dt[near]
            rows.append((*_rate(steps, times), *_rate(steps**2, times), len(steps)))
        drift, drift_stderr, square, square_stderr, count = np.array(rows).reshape(-1, 5).T
        return Increments(centres, drift, drift_stderr, square, square_stderr, count.astype(int))

    def _along(self, function: ExprLike, every: int) -> np.ndarray:
        """The function's values, paths × times."""
        sample = self._sample
        *states, _ = sample.names
        if not isinstance(every, numbers.Integral) or every < 1 or (len(sample.t) - 1) % every:
            raise InputError(
                f"every={every} does not divide the {len(sample.t) - 1} saved steps. "
                "Give a whole number that does."
            )
        if function is None and len(states) > 1:
            raise InputError(f"Say which component of the system is meant, such as '{states[0]}'.")
        x = sample.x.reshape(sample.paths, len(sample.t), -1)[:, ::every]
        if function is None:
            return x[..., 0]
        formula = as_expr(function, "the function")
        needed = set(symbols_by_name(formula)) - set(sample.names)
        names = [as_symbol(key, "the name of a value").name for key in self._params or {}]
        formula = substitute(
            formula, named_values(self._params, {*names, *needed} - set(sample.names), needed)
        )
        return vectorize(sample.names, formula)(*np.moveaxis(x, -1, 0), sample.t[::every])


def _rate(changes: np.ndarray, times: np.ndarray) -> tuple[float, float]:
    """Σ change / Σ time, with its standard error. The steps' errors are uncorrelated."""
    if len(changes) < 2:
        return np.nan, np.nan
    rate = changes.sum() / times.sum()
    return rate, np.sqrt(np.sum((changes - rate * times) ** 2)) / times.sum()
