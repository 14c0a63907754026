"""Pictures of samples, laws and curves. Matplotlib is imported on first use."""

import importlib
import pkgutil
from functools import singledispatch
from typing import Any

from derive.errors import InputError


@singledispatch
def draw(thing: object, ax: Any, **style: Any) -> None:
    """Draw on given axes. Each module of this package registers the types it knows."""
    raise InputError(f"Cannot plot a {type(thing).__name__}. Give a sample, a law or a curve.")


def plot(thing: object, ax: Any = None, **style: Any) -> Any:
    """Draw a sample, a law or a curve, and return the Matplotlib axes.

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
