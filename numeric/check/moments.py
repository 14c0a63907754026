"""Estimators for the mean and the variance of a function of the state at a given time."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from codegen.functions.function import vectorize
from codegen.kernel.design import Status
from derive.core.boundary import Absorbing
from derive.sde import SDE
from derive.text.expressions import substitute
from numeric.check.experiment import (
    Ensemble,
    Inconclusive,
    Measure,
    Outputs,
    Subject,
    estimator,
    variance,
)
from numeric.simulation.course import Course
from numeric.simulation.edges import End
from numeric.simulation.job import Job
from numeric.simulation.kernel_model import KernelModel
from numeric.simulation.settings import Settings
from numeric.simulation.systems import system_job


class FreeEnsemble(Ensemble):
    """Paths of an SDE or a system that run for a fixed time, with no ends to leave by."""

    def __init__(self, model: KernelModel, start: list[float], span: float) -> None:
        super().__init__(model, start[0], (Absorbing(-sp.oo), Absorbing(sp.oo)), span)
        self._start = start

    @property
    def surveyed_ends(self) -> Sequence[End]:
        """None count."""
        return ()

    def job(self, settings: Settings, halvings: int, stream: int, max_steps: float) -> Job:
        """The job at one step size."""
        if self.model.sde.is_system:
            stops = np.array([self.span])
            job = system_job(self.model, self._start, stops, settings, (), {}, halvings, stream)
        else:
            course = Course(self.model, self.x0, span=self.span)
            job = course.job(
                settings, self._observers, outputs=self._outputs, halvings=halvings, stream=stream
            )
            for inputs in self._inputs:
                job = job.given(**inputs(course, job.inputs["dt"]))
        return job.given(**{"max steps": max_steps})


def _powers(function: Callable[..., np.ndarray], order: int, paths: Outputs) -> list[np.ndarray]:
    values = function(*paths["final"].reshape(len(paths["final"]), -1).T)
    return [values**power for power in range(1, order + 1)]


def cut_short(paths: Outputs) -> np.ndarray:
    return np.where(paths["status"] == Status.STEP_LIMIT, math.inf, 0.0)


def _moments(
    subject: Subject, order: int, function: sp.Expr, t0: sp.Expr, start: Sequence[sp.Expr]
) -> tuple[tuple[Ensemble], Callable[[Outputs], list[np.ndarray]]]:
    sde = subject.problem
    model = KernelModel(sde, subject.values, subject.number(t0, "the starting time"))
    span = subject.number(sde.time, "the time") - model.t0
    if not 0 < span < math.inf:
        raise Inconclusive("Paths can be run only to a finite time after the start. Choose one.")
    ensemble = FreeEnsemble(model, [subject.number(x0, "the start") for x0 in start], span)
    at_end = substitute(function, model.values | {sde.time.name: subject.values[sde.time.name]})
    return (ensemble,), partial(_powers, vectorize(sde.states, at_end), order)


@estimator(SDE, "mean")
def _mean(subject: Subject, function: sp.Expr, t0: sp.Expr, *start: sp.Expr) -> Measure:
    return Measure(*_moments(subject, 1, function, t0, start), slack=cut_short)


@estimator(SDE, "variance")
def _variance(subject: Subject, function: sp.Expr, t0: sp.Expr, *start: sp.Expr) -> Measure:
    return Measure(*_moments(subject, 2, function, t0, start), variance, cut_short)
