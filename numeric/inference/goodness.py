"""A model's predictions beside the measured statistics, with a verdict."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from derive.errors import InputError
from derive.sde import SDE
from derive.text.display import Summary
from derive.text.expressions import Values, check_names
from numeric.inference.fit import Fit
from numeric.inference.infer import Inference
from numeric.inference.passages.fit import PassageFit
from numeric.inference.passages.goodness import SIZE, passage_goodness
from numeric.inference.predictions import Predictions, predict
from numeric.inference.resampling import FEW_TRIALS, NORMAL_QUANTILE, Measurement
from numeric.inference.residuals import mean_noise, residual_tests

_PRECISE = 0.25  # a statistic with a larger relative error is too skewed to test


class Comparison(NamedTuple):
    """One statistic. `z` is NaN where too few trials bear on it for a test."""

    name: str
    level: float | None
    measured: Measurement
    predicted: float
    z: float


@dataclass(frozen=True, repr=False, eq=False)
class Goodness(Summary):
    """A model beside recorded paths, as `goodness_of_fit` gives it.

    Attributes
    ----------
    verdict : {"consistent", "rejected", "inconclusive"}
        The outcome.
    reasons : tuple of str
        Why.
    p_values : dict
        Of the "drift", the "noise" and the "statistics".
    comparisons : tuple
        For each statistic, its `.name`, `.level`, `.measured`, `.predicted` and `.z`.
    sde : SDE
        The model that was judged.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> found = sj.infer(sj.Paths(walks, dt=0.01), threshold=2)
    >>> sj.goodness_of_fit(sj.SDE(2, 1), found).passed  # the simulated drift is 1
    False
    """

    sde: SDE
    comparisons: tuple[Comparison, ...]
    p_values: dict[str, float]  # of the "drift", the "noise" and the "statistics"
    verdict: str
    reasons: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether the verdict is "consistent"."""
        return self.verdict == "consistent"

    @property
    def model_text(self) -> str:
        """The model on one line, with its fractions as decimals."""
        drift, noise = (
            part.xreplace({q: sp.Float(q, 4) for q in part.atoms(sp.Rational) if q.q > 12})
            for part in (self.sde.drift, self.sde.noise)
        )
        return f"d{self.sde.state} = ({drift}) d{self.sde.time} + ({noise}) dW"

    def __bool__(self) -> bool:
        return self.passed

    def _title(self) -> str:
        return f"{self.model_text}: {self.verdict}"

    def _rows(self) -> list[tuple[str, Any]]:
        rows = [
            (
                row.name if row.level is None else f"{row.name} at {row.level:.4g}",
                f"measured {row.measured!r}, predicted {row.predicted:.4g}, z = {row.z:.1f}",
            )
            for row in self.comparisons
        ]
        rows += [(f"p of the {name}", f"{p:.2g}") for name, p in self.p_values.items()]
        return rows + [("reason", reason) for reason in self.reasons]


def goodness_of_fit(
    model: Fit | SDE | PassageFit,
    inference: Inference | None = None,
    *,
    params: Values | None = None,
) -> Any:
    """Set a model's predictions beside the data, and judge it.

    For recorded paths, three tests share a 1% chance of rejecting a true model: of the drift's
    residuals, of the noise's, and of the statistics. Data whose noise depends on lag reject every
    diffusion. For passage times, counts in cells are compared with the model's cumulative hazard.

    Parameters
    ----------
    model : Fit, SDE or PassageFit
        A PassageFit is judged against its own trials, and needs nothing more.
    inference : Inference, optional
        What `infer` measured up to a threshold. A Fit or an SDE needs it.
    params : dict, optional
        Values for the parameters of an SDE.

    Returns
    -------
    Goodness or PassageGoodness
        `.verdict` is "consistent", "rejected" or "inconclusive", and `.reasons` say why.

    References
    ----------
    Akritas, J. Amer. Statist. Assoc. 83, 222 (1988): the test of passage times.

    Examples
    --------
    >>> import numpy as np, sojourn as sj
    >>> walks = np.random.default_rng(1).normal(0.01, 0.1, (100, 400)).cumsum(axis=1)
    >>> paths = sj.Paths(walks, dt=0.01)  # simulated
    >>> fitted = sj.fit(sj.SDE("mu", "sigma"), paths)
    >>> sj.goodness_of_fit(fitted, sj.infer(paths, threshold=2)).verdict
    'consistent'
    """
    from scipy.special import stdtr

    if isinstance(model, PassageFit):
        if params:
            raise InputError("A fit to passage times has its own values. Leave out params.")
        return passage_goodness(model)
    sde = model.sde if isinstance(model, Fit) else model
    if not (isinstance(sde, SDE) and isinstance(inference, Inference)):
        raise InputError("Give a fit or an SDE, then the result of infer(paths, threshold).")
    sde.require_scalar("Goodness of fit")
    sde = sde.subs(params) if params else sde
    check_names([], [], [symbol.name for symbol in sde.parameters])
    if inference.filtered is not None:
        return _of_drift_alone(sde, replace(inference, paths=inference.filtered, lag=1))
    predicted = predict(sde, inference.threshold, inference.origin, inference.levels)
    rows, trials = (
        _comparisons(inference, predicted, mean_noise(sde, inference)),
        len(inference.paths),
    )
    tested = [row for row in rows if not np.isnan(row.z)]
    worst = max(tested, key=lambda row: abs(row.z), default=None)
    drift, noise = residual_tests(sde, inference)
    overall = np.nan if worst is None else 2 * len(tested) * stdtr(trials - 1, -abs(worst.z))
    p_values = {"drift": drift, "noise": noise, "statistics": float(np.minimum(overall, 1))}
    reasons = [
        f"The increments do not follow the model's {name} (p = {p_values[name]:.1g})."
        for name in ("drift", "noise")
        if p_values[name] < SIZE / 3
    ]
    if worst is not None and overall < SIZE / 3:
        where = "" if worst.level is None else f" at {worst.level:.4g}"
        reasons.append(f"The {worst.name}{where} is off by {abs(worst.z):.1f} standard errors.")
    if inference.lags.depends_on_lag:
        reasons.append("The noise depends on lag, which it does in no diffusion.")
    verdict = "rejected" if reasons else "consistent"
    if not reasons and trials < FEW_TRIALS:
        verdict, reasons = "inconclusive", [f"{trials} trials are too few to test a model."]
    return Goodness(sde, tuple(rows), p_values, verdict, (*reasons, *predicted.remarks))


def _of_drift_alone(sde: SDE, filtered: Inference) -> Goodness:
    """Measurement noise spoils the statistics, and a filter's noise is not the paths' own."""
    p, _ = residual_tests(sde, filtered)
    reasons = ["With measurement noise, only the drift is tested."]
    verdict = "rejected" if p < SIZE else "consistent"
    if p < SIZE:
        reasons.insert(0, f"The increments do not follow the model's drift (p = {p:.1g}).")
    elif len(filtered.paths) < FEW_TRIALS:
        verdict, reasons = (
            "inconclusive",
            [f"{len(filtered.paths)} trials are too few to test a model."],
        )
    return Goodness(
        sde, (), {"drift": p, "noise": np.nan, "statistics": np.nan}, verdict, tuple(reasons)
    )


def _comparisons(found: Inference, predicted: Predictions, noise: float) -> list[Comparison]:
    reach = found.threshold - found.origin
    # The corrections for what happens between samples are right to this relative order.
    coarseness = found.noise**2 * found.paths.dt / reach**2

    def row(name: str, level: Any, measured: Measurement, mean: float, counts: bool) -> Comparison:
        facing = measured.upper - measured if mean > measured else measured - measured.lower
        # Counts are geometric, which gives an error even where none were seen.
        least = np.sqrt(mean * (1 + mean) / len(found.paths)) if counts else 0.0
        error = np.hypot(max(facing / NORMAL_QUANTILE, least), coarseness * mean)
        testable = np.isfinite(mean) and 0 < error < _PRECISE * max(mean, measured)
        z = float((measured - mean) / error) if testable else np.nan
        return Comparison(name, level, measured, mean, z)

    rows = [
        row("noise", None, found.noise, noise, False),
        row("mean passage time", None, found.passage_time, predicted.passage_time, False),
        row("mean final passage", None, found.final_passage, predicted.final_passage, False),
        row("mean N(-b)", None, found.asymmetry, predicted.asymmetry, True),
    ]
    for name, profile, means, counts in (
        ("mean excursions", found.excursions, predicted.excursions, True),
        ("mean local time", found.local_time, predicted.local_time, False),
    ):
        for i, level in enumerate(found.levels):
            if level != found.origin:
                rows.append(row(name, float(level), profile.at(i), float(means[i]), counts))
    return rows
