"""What is simulated for a Result, and the table that says so for each kind of quantity.

To make a quantity checkable, register a function with `@estimator(ProblemType, "method_name")`
in a module that `checking.ESTIMATOR_MODULES` lists. It takes the `Subject` and the quantity's
arguments, asks for the ensembles it needs, and returns a `Measure`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from codegen.kernel.design import Observer
from derive.core.boundary import Ends, as_boundary
from derive.core.events import Events
from derive.core.result import Result
from derive.sde import SDE
from derive.text.expressions import ExprLike, as_float
from numeric.simulation.course import Course
from numeric.simulation.edges import End
from numeric.simulation.job import Job
from numeric.simulation.kernel_model import KernelModel
from numeric.simulation.settings import Settings

# An ensemble's outputs, a row a path: those of its job, `time` and `side` as in `simulate_exit`,
# and `stopped`, which marks the paths whose fate is unknown. Outputs of one column are flat.
Outputs: TypeAlias = Mapping[str, np.ndarray]
Inputs: TypeAlias = Callable[[Course, float], Mapping[str, Any]]  # of the course and its step


class Inconclusive(Exception):
    """Raised by an estimator, with the reason, where simulation cannot test the formula."""


class Ensemble:
    """Paths from one start until they leave one interval. Measures that can, share an ensemble."""

    def __init__(
        self,
        model: KernelModel,
        x0: float,
        ends: Ends,
        span: float,
        events: Events | None = None,
    ) -> None:
        self.model, self.x0, self.ends = model, x0, ends
        self.span, self.events = span, events
        self.costs: list[sp.Expr] = []  # rates that its observers integrate
        self.step_cost = 1.0  # in ordinary steps; an estimator with a dear observer raises it
        self.landmarks: list[float] = []
        self._observers: list[Observer] = []
        self._outputs: dict[str, int] = {}
        self._inputs: list[Inputs] = []

    def new_name(self) -> str:
        """A name for an output that no other observer of this ensemble has."""
        return f"output.{len(self._outputs)}"

    def watch(
        self, observer: Observer, outputs: Mapping[str, int], inputs: Inputs | None = None
    ) -> None:
        """Add an observer, with the width of each of its outputs."""
        if observer not in self._observers:
            self._observers.append(observer)
        self._outputs |= outputs
        self._inputs += [inputs] if inputs else []

    def survey(self) -> Course:
        """The course, with the landmarks so far."""
        return Course(
            self.model,
            self.x0,
            self.ends,
            span=self.span,
            landmarks=tuple(self.landmarks),
            events=self.events,
            costs=self.costs,
        )

    course = cached_property(survey)

    @property
    def surveyed_ends(self) -> Sequence[End]:
        """What each end turned out to be."""
        return self.course.ends

    def job(self, settings: Settings, halvings: int, stream: int, max_steps: float) -> Job:
        """The job at one step size."""
        job = self.course.job(
            settings,
            self._observers,
            outputs=self._outputs,
            halvings=halvings,
            stream=stream,
            max_steps=max_steps,
            adaptive=True,
        )
        for inputs in self._inputs:
            job = job.given(**inputs(self.course, job.inputs["dt"]))
        return job


def first_mean(means: np.ndarray) -> float:
    return float(means[0])


def ratio(means: np.ndarray) -> float:
    """The first mean over the second."""
    return float(means[0] / means[1])


def variance(means: np.ndarray) -> float:
    """From the means of a quantity and of its square."""
    return float(means[1] - means[0] ** 2)


def deviation(means: np.ndarray) -> float:
    """The root of that."""
    return math.sqrt(max(variance(means), 0.0))


def _unbounded(*ensembles: Outputs) -> np.ndarray:
    return np.where(np.any([ensemble["stopped"] for ensemble in ensembles], axis=0), math.inf, 0.0)


@dataclass(frozen=True)
class Measure:
    """An estimate: a `statistic` of the means of some `columns`, which have a value a path.

    `columns` and `slack` take the outputs of each ensemble, and run on the workers, so they must
    pickle: use module-level functions and `functools.partial`.
    """

    ensembles: tuple[Ensemble, ...]
    columns: Callable[..., Sequence[np.ndarray]]
    statistic: Callable[[np.ndarray], float] = first_mean
    slack: Callable[..., np.ndarray] = _unbounded  # the most that stopping a path changed its value
    is_probability: bool = False  # of an event, so that its variance is known
    floor: float = 0.0  # a relative error of the estimator that halving the step does not show
    # What is compared, if not the formula's value: a description, and its value from the formula.
    instead: tuple[str, Callable[[Callable[[float], float]], float]] | None = None
    along: str | None = None  # the symbol that `instead` varies, if not the state
    parts: tuple["Measure", ...] = ()  # independent measures, whose means the statistic takes
    is_approximation: bool = False  # so that the verdict states the formula's own error

    @property
    def takes_controls(self) -> bool:
        """Whether it is a plain mean over scalar paths that run until they leave."""
        is_single = len(self.ensembles) == 1 and type(self.ensembles[0]) is Ensemble
        return is_single and not (self.is_probability or self.parts)


@dataclass(frozen=True)
class Subject:
    """A Result under check, with its values."""

    result: Result
    problem: Any
    values: Mapping[str, sp.Expr]
    t_max: float
    _ensembles: dict[Any, Ensemble]  # shared by the Results that are checked together

    def number(self, value: ExprLike, what: str) -> float:
        """An argument of the quantity, an end or the start, as a number."""
        return as_float(value, what, self.values)

    def ensemble(
        self,
        sde: SDE,
        x0: float,
        lower: ExprLike,
        upper: ExprLike,
        span: float = math.inf,
        events: Events | None = None,
    ) -> Ensemble:
        """The paths of an SDE from x0 until they leave an interval, or `span` is over."""
        key = (
            x0,
            (as_boundary(lower), as_boundary(upper)),
            min(span, self.t_max),
            events or Events(),
        )
        if (sde, key) not in self._ensembles:
            self._ensembles[sde, key] = Ensemble(KernelModel(sde, self.values), *key)
        return self._ensembles[sde, key]


ESTIMATORS: dict[tuple[type, str], Callable[..., Measure]] = {}


def estimator(problem: type, name: str) -> Callable[[Callable[..., Measure]], Any]:
    """Register the estimator of the Result that `problem.name(*arguments)` gives."""

    def register(function: Callable[..., Measure]) -> Callable[..., Measure]:
        ESTIMATORS[problem, name] = function
        return function

    return register
