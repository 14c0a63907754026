"""Sojourn: exit times, hitting probabilities and local times of SDEs, derived and checked.

>>> import sojourn as sj
>>> T = sj.Exit(sj.SDE("-x", "sqrt(2)"), "-inf", "b").mean_time()
>>> round(sj.evaluate(T, {"x": 0, "b": 1}), 12)
2.093406649678
"""

from sojourn import _shadowing  # noqa: F401

# isort: split
from codegen.export import export
from codegen.functions.function import evaluate, lambdify
from derive import models
from derive.core.analysis import limit, series, simplify
from derive.core.boundary import Elastic, Reflecting, Sticky
from derive.core.result import Result
from derive.differentials.differential import Differential
from derive.differentials.girsanov import ChangeOfDrift
from derive.differentials.stochastic_integral import StochasticIntegral
from derive.errors import (
    AccuracyError,
    AccuracyWarning,
    InputError,
    ModelError,
    RegimeWarning,
    SojournError,
    SojournWarning,
)
from derive.exit import Exit
from derive.pitchfork import Pitchfork
from derive.sde import SDE
from derive.text.expressions import t, x
from derive.text.parser import parse
from derive.threshold import ExcursionLaw, LocalTimeLaw, Threshold
from numeric.check.checking import check
from numeric.check.conjecture import conjecture
from numeric.check.milestones.simulator import RareExit, simulate_rare
from numeric.inference.fit import Fit, fit
from numeric.inference.goodness import Goodness, goodness_of_fit
from numeric.inference.infer import Inference, infer
from numeric.inference.passages.fit import PassageFit, fit_passages
from numeric.inference.passages.likelihood import passage_likelihood
from numeric.inference.trace import TraceInference
from numeric.laws.last_zero import last_zero_law
from numeric.laws.law import TimeLaw
from numeric.laws.passage import passage_law
from numeric.recordings.paths import Paths
from numeric.simulation.path_limits import PathSums
from numeric.simulation.simulators import simulate, simulate_exit, simulate_last_zero
from numeric.threshold.simulators import (
    simulate_final_passage,
    simulate_local_time,
    simulate_threshold,
)
from sojourn.plots import plot
from sojourn.readers import read_paths

__version__ = "0.1.0"

__all__ = [
    "SDE",
    "AccuracyError",
    "AccuracyWarning",
    "ChangeOfDrift",
    "Differential",
    "Elastic",
    "ExcursionLaw",
    "Exit",
    "Fit",
    "Goodness",
    "Inference",
    "InputError",
    "LocalTimeLaw",
    "ModelError",
    "PassageFit",
    "PathSums",
    "Paths",
    "Pitchfork",
    "RareExit",
    "Reflecting",
    "RegimeWarning",
    "Result",
    "SojournError",
    "SojournWarning",
    "Sticky",
    "StochasticIntegral",
    "Threshold",
    "TimeLaw",
    "TraceInference",
    "check",
    "conjecture",
    "evaluate",
    "export",
    "fit",
    "fit_passages",
    "goodness_of_fit",
    "infer",
    "lambdify",
    "last_zero_law",
    "limit",
    "models",
    "parse",
    "passage_law",
    "passage_likelihood",
    "plot",
    "read_paths",
    "series",
    "simplify",
    "simulate",
    "simulate_exit",
    "simulate_final_passage",
    "simulate_last_zero",
    "simulate_local_time",
    "simulate_rare",
    "simulate_threshold",
    "t",
    "x",
]
