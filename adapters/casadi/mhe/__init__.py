"""Moving-horizon estimation (Rawlings, Mayne and Diehl, 2017, chapter 4).

At each row the estimate is the end of the likeliest path through the last rows that keeps the states' bounds:

    minimise |ε|² + Σ |w|² + Σ |v|²  subject to  x[0] = mean + √P ε,  x[k+1] = f(x[k]) + √Q w,  y = h(x) + √R v

No covariance is inverted, so any may be singular. The arrival cost (mean, P) stands for the rows that have left. It
is a Kalman filter that follows the window, and is linearised at the window's own path, which has seen the rows after
(Kühl, Diehl, Kraus, Schlöder and Bock, 2011). Covariances and the likelihood are an EKF's, along these estimates.
"""

import dataclasses
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.backends import FilterProblem
from ssm.methods.filtering.gaussian.belief import Linearised
from ssm.methods.filtering.gaussian.driver import GaussianFilter, Series
from ssm.methods.filtering.gaussian.online import OnlineSeries
from ssm.methods.filtering.gaussian.structure import is_linear

from ...filterpy.extended import ExtendedSteps
from .window import Estimator, Window


class _Optimising(Series):
    """An EKF whose mean, after each update, gives way to the window's optimum."""

    window: Window

    def _start(self, *, careful: bool) -> None:
        super()._start(careful=careful)
        width = self.timeline.signals.shape[1]
        self.estimator = Estimator(self.problem, self.parameters, self.limits, self.steps, width)
        self.window = self.estimator.opened(self.form.belief)

    def _update(self, row: int) -> tuple[Floats, Floats, float, tuple[Linearised, Floats]]:
        form, line = self.form, self.timeline
        # The optimum keeps the bounds, and there is none until every state has been seen.
        diffuse = form.belief.diffuse.size
        form.limits = self.limits if diffuse else self.limits._replace(bounded=False)
        try:
            result = super()._update(row)
        finally:
            form.limits = self.limits
        window = self.estimator.extended(self.window, line, self.index, row, form.belief, result[3][0])
        if not (form.belief.diffuse.size or np.isnan(line.observed[row]).all()):
            window = self.estimator.solved(window)
            form.move_to(self.limits.confine(self.estimator.end_of(window)))
        self.window = window
        return result


class _Online(_Optimising, OnlineSeries):
    def state(self) -> Any:
        return super().state(), self.window

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        self.window = state[1]


def start(problem: FilterProblem) -> GaussianFilter:
    """On a linear model without bounds, the Kalman filter's mean is the optimum already."""
    steps = ExtendedSteps(problem.system)
    kind = Series if is_linear(problem.system) else _Optimising
    return GaussianFilter(dataclasses.replace(problem, smooth=False), steps, steps, kind)


def online(problem: FilterProblem) -> OnlineSeries:
    steps = ExtendedSteps(problem.system)
    return (OnlineSeries if is_linear(problem.system) else _Online)(problem, steps, steps)
