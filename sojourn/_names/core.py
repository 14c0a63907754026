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
from derive.expressions import t, x
from derive.parser import parse
from derive.result import Result
from derive.sde import SDE
from derive.threshold import ExcursionLaw, LocalTimeLaw, Threshold
from sojourn.plots import plot

__all__ = [
    "SDE",
    "AccuracyError",
    "AccuracyWarning",
    "ExcursionLaw",
    "Exit",
    "InputError",
    "LocalTimeLaw",
    "ModelError",
    "RegimeWarning",
    "Result",
    "SojournError",
    "SojournWarning",
    "Threshold",
    "parse",
    "plot",
    "t",
    "x",
]
