"""Sojourn: exit times, hitting probabilities and local times of SDEs."""

import importlib
import pkgutil
from typing import Any

from sojourn import _names


def __getattr__(name: str) -> Any:
    failures = []
    for area in pkgutil.iter_modules(_names.__path__):
        try:
            module = importlib.import_module(f"sojourn._names.{area.name}")
        except Exception as error:
            failures.append(f"{area.name}: {error!r}")
            continue
        if name in module.__all__:
            return getattr(module, name)
    raise AttributeError(f"sojourn has no {name} {failures}")
