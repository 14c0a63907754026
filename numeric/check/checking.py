"""`check`: a formula beside a simulation, with a verdict. The kernel is imported on first use."""

import contextlib
import importlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from derive.core.result import Result
from derive.errors import AccuracyWarning, InputError, SojournError
from derive.text.expressions import ExprLike, Values, named_values
from numeric.check.verdict import Check
from numeric.simulation.settings import Settings, positive_number
from numeric.simulation.simulators import read_time_limit

ESTIMATOR_MODULES = (
    "numeric.check.exits",
    "numeric.check.in_time",
    "numeric.check.moments",
    "numeric.check.pitchfork",
    "numeric.check.stationary",
    "numeric.check.thresholds",
)


def check(
    result: Result | Sequence[Result],
    values: Values | None = None,
    *,
    tolerance: float = 0.02,
    budget: float | None = None,
    t_max: ExprLike = None,
    params: Values | None = None,
    dt: ExprLike = None,
    paths: int | None = None,
    seed: Any = None,
    method: str = "heun",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
) -> Any:
    """Compare a Result with simulated paths, which see the model and never the formula.

    The step is halved to measure its bias. An event that is too rare to wait for is split into
    short runs between levels. No path is stored.

    Parameters
    ----------
    result : Result, or list of Results
        A list is checked from one set of paths, where they can share it.
    values : dict, optional
        The start and the parameters, by name.
    tolerance : float
        The relative error that the check must be able to see.
    budget : float, optional
        The most steps to take at one step size, by default 2e9. If a sharp answer needs more, the
        verdict is inconclusive.
    t_max : float, optional
        Stop paths at this time.
    params : dict, optional
        More values, under the keyword of the simulators. No name may be in both.
    dt : float, optional
        The first step; by default from the model's scales.
    paths : int, optional
        How many; by default enough for the `tolerance`.
    seed, method, workers, executor, progress, chunk_size
        As for `simulate`.

    Returns
    -------
    Check, or list of Checks
        `.verdict` is "passed", "failed" or "inconclusive", as for an infinite mean, and `.reason`
        says why.

    References
    ----------
    Faradjian and Elber, J. Chem. Phys. 120, 10880 (2004): rare events.

    Examples
    --------
    >>> import sojourn as sj
    >>> T = sj.Exit(sj.SDE("-x"), -1, 1).mean_time()
    >>> outcome = sj.check(T, {"x": 0}, seed=1)
    >>> outcome.verdict, round(outcome.exact, 4), round(outcome.estimate, 1)
    ('passed', 1.4452, 1.4)
    """
    from numeric.check.experiment import Inconclusive, Subject
    from numeric.check.trial import Case, Trial

    results: list[Any] = list(result) if isinstance(result, list | tuple) else [result]
    estimators = [_estimator_of(each) for each in results]
    count = 1 if paths is None else paths
    settings = Settings.read(dt, count, seed, method, workers, executor, progress, chunk_size)
    if not (tolerance := positive_number(tolerance, "tolerance")) < 1:
        raise InputError(f"tolerance is {tolerance:g}. Give a relative error, such as 0.02.")
    budget = None if budget is None else positive_number(budget, "budget")
    given = _read_values(results, values, params)
    t_max = read_time_limit(t_max, given)

    ensembles: dict[Any, Any] = {}
    outcomes: list[Case | Check] = []
    for each, estimator in zip(results, estimators, strict=True):
        name, claims = str(each.unknown), _claims(each, given)
        try:
            if not all(map(math.isfinite, claims)):
                raise Inconclusive(
                    "The formula's value is not finite, which no simulation confirms."
                )
            subject = Subject(each, each.quantity.problem, given, t_max, ensembles)
            measure = estimator(subject, *each.quantity.arguments)
        except Inconclusive as why:
            outcomes.append(
                Check(
                    name=name,
                    verdict="inconclusive",
                    reason=str(why),
                    exact=claims[0],
                    seed=settings.seed,
                )
            )
            continue
        if measure.instead:
            claims = [measure.instead[1](_along(each, given, measure.along))]
        outcomes.append(Case(name, claims, measure))
    if cases := [outcome for outcome in outcomes if isinstance(outcome, Case)]:
        trial = partial(
            Trial,
            settings=settings,
            paths=paths and settings.paths,
            tolerance=tolerance,
            budget=budget,
        )
        trial(cases).run()
        for each, case in zip(results, outcomes, strict=True):
            if isinstance(case, Case) and case.is_undecided and math.isinf(t_max):
                subject = Subject(each, each.quantity.problem, given, t_max, {})
                _by_milestones(case, subject, settings, trial)
    checks = [outcome.check if isinstance(outcome, Case) else outcome for outcome in outcomes]
    return checks if isinstance(result, list | tuple) else checks[0]


def _by_milestones(case: Any, subject: Any, settings: Settings, trial: Callable[..., Any]) -> None:
    """A second try, with a chain of short runs in place of whole paths."""
    from numeric.check.experiment import Inconclusive
    from numeric.check.milestones.estimators import CHAINS

    problem, name, arguments = subject.result.quantity
    with contextlib.suppress(Inconclusive):
        if chain := CHAINS.get((type(problem), name)):
            measure = chain(subject, settings, *arguments)
            if len(measure.parts) > 1:
                trial([again := type(case)(case.name, case.claims, measure)]).run()
                if not again.is_undecided or math.isfinite(again.check.stderr):
                    case.check = again.check


def find_estimator(result: Result) -> Callable[..., Any] | None:
    """What estimates this Result from paths, if anything does."""
    from numeric.check.experiment import ESTIMATORS

    for module in ESTIMATOR_MODULES:
        importlib.import_module(module)
    if result.quantity is None:
        return None
    keys = ((kind, result.quantity.name) for kind in type(result.quantity.problem).__mro__)
    return next((ESTIMATORS[key] for key in keys if key in ESTIMATORS), None)


def _estimator_of(result: Any) -> Callable[..., Any]:
    if not isinstance(result, Result):
        raise InputError(
            f"check takes a Result, not this {type(result).__name__}, as it must know what to "
            "simulate. Give one such as Exit(...).mean_time()."
        )
    if (estimator := find_estimator(result)) is None:
        raise InputError(f"No simulation estimates {result.unknown}. Use its .verify() instead.")
    return estimator


def _read_values(results: list[Result], values: Values | None, params: Values | None) -> Any:
    names = {name for result in results for name in result.symbols}
    first, second = named_values(values, names), named_values(params, names)
    for name in first.keys() & second.keys():
        raise InputError(f"{name} is in both values and params. Give it once.")
    # A state that only stands in an argument, as in the mean of x² from x0, needs no value.
    spare = {
        s.name for r in results for s in getattr(r.quantity and r.quantity.problem, "states", ())
    }
    spare -= {s.name for r in results for s in (*r.free_symbols, *r.unknown.free_symbols)}
    return named_values(first | second, names, names - spare)


def _claims(result: Result, values: Mapping[str, Any]) -> list[float]:
    """The Result's value; and that of its `.expr` too, if someone has made the two differ."""
    from codegen.functions.function import evaluate, vectorize

    known = {name: values[name] for name in result.symbols if name in values}
    value = float(evaluate(result, known))
    if result.expr == result.integral:
        return [value]
    expr = result.evaluable.expr
    own = {symbol.name: values[symbol.name] for symbol in expr.free_symbols}
    rough = float(vectorize(list(own), expr)(*map(float, own.values())))
    # Where a closed form cancels it is slow to evaluate, so that is the last resort.
    if math.isclose(rough, value, rel_tol=1e-7) or _is_as_derived(result):
        return [value]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AccuracyWarning)
            written = float(evaluate(expr, own))
    except (SojournError, AccuracyWarning):  # as where a closed form is 0/0
        return [value]
    differs = math.isfinite(written) and not math.isclose(written, value, rel_tol=1e-7)
    return [written, value] if differs else [value]


def _is_as_derived(result: Any) -> bool:
    problem, name, arguments = result.quantity
    try:
        return bool(getattr(problem, name)(*arguments).expr == result.expr)
    except (AttributeError, TypeError, SojournError):  # not the name of a plain method
        return False


def _along(result: Any, values: Mapping[str, Any], name: str | None) -> Callable[[float], float]:
    state = name or result.unknown.args[0].name
    return lambda x: _claims(result, {**values, state: x})[0]
