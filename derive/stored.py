"""Finds the classes that stored pickles name, wherever they have moved since.

A pickle holds each class as its module and name at the time of writing. A module that is gone is
made up on import, from the table below. One that remains, but has lost a class, sets
`__getattr__ = former_names(__name__)`. A class whose fields change migrates in `__setstate__`.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The stored module, the stored name, and the dotted name of today.
MOVED: dict[str, dict[str, str]] = {
    "codegen.answers": {"Goal": "codegen.functions.answers.Goal"},
    "codegen.digits": {"_digits": "codegen.numbers.digits._digits"},
    "codegen.formula": {"Source": "codegen.functions.formula.Source"},
    "codegen.functions": {
        "Estimate": "codegen.functions.function.Estimate",
        "Function": "codegen.functions.function.Function",
    },
    "derive.calculus.differential": {
        "Differential": "derive.differentials.differential.Differential"
    },
    "derive.calculus.girsanov": {"ChangeOfDrift": "derive.differentials.girsanov.ChangeOfDrift"},
    "derive.calculus.stochastic_integral": {
        "StochasticIntegral": "derive.differentials.stochastic_integral.StochasticIntegral"
    },
    "derive.diffusion.stationary": {
        "Classification": "derive.diffusion.classification.Classification"
    },
    "derive.result": {
        "Quantity": "derive.core.result.Quantity",
        "Requirement": "derive.core.requirement.Requirement",
        "Result": "derive.core.result.Result",
    },
    "derive.symbolic.laplace_solution": {
        "LaplaceSlope": "derive.symbolic.fundamental.LaplaceSlope",
        "LaplaceSolution": "derive.symbolic.fundamental.LaplaceSolution",
    },
    "derive.steps": {"Step": "derive.core.steps.Step", "Steps": "derive.core.steps.Steps"},
    "derive.threshold.combining": {"InertIntegral": "derive.symbolic.substitution.InertIntegral"},
    "numeric.laws.refinement": {"Estimate": "numeric.laws.refinement.Refined"},
    "numeric.inference.paths": {"Paths": "numeric.recordings.paths.Paths"},
}


def former_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds what has moved out of it."""

    def find(name: str) -> Any:
        if name not in MOVED[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, present_name = MOVED[module][name].rpartition(".")
        return getattr(importlib.import_module(home), present_name)

    return find


class _FormerModules(MetaPathFinder, Loader):
    """Asked last, so only about modules that no longer exist."""

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


sys.meta_path.append(_FormerModules())
