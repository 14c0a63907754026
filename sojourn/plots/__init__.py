"""Pictures of samples, laws and curves. Matplotlib is imported on first use."""

import importlib
import pkgutil
from functools import singledispatch
from typing import Any

from derive.errors import InputError


@singledispatch
def draw(thing: object, ax: Any, **style: Any) -> None:
    """Draw on given axes. Each module of this package registers the types it knows."""
    raise InputError(f"Cannot plot a {type(thing).__name__}. Give a formula, a sample or a law.")


def plot(thing: object, ax: Any = None, **style: Any) -> Any:
    """Draw a formula, a sample, a law, a check, a recording or a fit.

    Parameters
    ----------
    thing : object
        A Result with one free symbol, or what a simulator, `check`, `passage_law`, `last_zero_law`,
        `read_paths`, `infer` or `fit_passages` gives. Also a curve of an Inference, and a law of a
        Threshold.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **style
        The keywords below. Any others go to Matplotlib.

    Returns
    -------
    Axes
        Those drawn on.

    Other Parameters
    ----------------
    params : dict
        Values for the other symbols of a Result, or of a law of a Threshold.
    span : (low, high)
        The range of a Result's free symbol; by default where the formula holds.
    kind : str
        "pdf", "cdf" or "sf" of a law, with "pmf" for counts. "both", "densities" or "quantiles" of
        a PassageFit. "local_time" or "profiles" of a sample of local times, and also "excursions",
        "time" or "final_passage" of whole paths to a threshold.
    theory : bool
        Whether to draw the formula over a sample of a Threshold.
    bins : int or array
        Those of a histogram.
    count : int
        How many transition paths of a RareExit.

    Examples
    --------
    >>> import sojourn as sj
    >>> ax = sj.plot(sj.Exit(sj.SDE("-x"), -1, 1).mean_time())
    >>> ax.get_xlabel()
    'x'
    """
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    draw(thing, ax, **style)
    return ax
