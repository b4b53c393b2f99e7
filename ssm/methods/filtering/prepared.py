"""What the core does for every filter backend, so that none has to.

A stationary start reaches a backend as further parameters. A UKF gets a system whose nonlinear shocks have been taken
at sigma points already.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.problem import FilterProblem

_MOST_NUMBERS = 2**22  # of parameters in one call


class PreparedBackend:
    """Has the abilities of the backend that it wraps, and no others."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._backend, name)
        if name == "gradient":
            return lambda problem: (
                (inner := member(_completed(problem))) and functools.partial(_gradient, problem, inner)
            )
        if name == "likelihood":
            return lambda problem: _Likelihood(problem, member(_completed(problem)))
        return (lambda problem: member(_completed(problem))) if name in ("run", "start", "online") else member


def _completed(problem: FilterProblem) -> FilterProblem:
    series, system = np.arange(problem.timeline.count), problem.system
    system = system.unscented if problem.method == "ukf" else system
    return dataclasses.replace(problem, system=system, parameters=_extended(problem, problem.parameters, series))


def _extended(problem: FilterProblem, parameters: Floats, series: Integers) -> Floats:
    line, drawing = problem.timeline, problem.method in ("enkf", "pf")
    return problem.system.initial.extended(
        line.signals[line.starts[series]], parameters, line.t0[series], drawing=drawing
    )


def _gradient(problem: FilterProblem, inner: Any, parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
    line, start, extended = problem.timeline, problem.system.initial, _extended(problem, parameters, series)
    loglik, gradients = np.full(len(series), -np.inf), np.full(parameters.shape, np.nan)
    if (valid := ~np.isnan(extended).any(axis=1)).any():
        series, extended = series[valid], extended[valid]
        loglik[valid], slopes = inner(extended, series)
        gradients[valid] = start.pulled_back(line.signals[line.starts[series]], extended, line.t0[series], slopes)
    return loglik, gradients


class _Likelihood:
    def __init__(self, problem: FilterProblem, likelihood: Any) -> None:
        self.problem, self.likelihood = problem, likelihood
        self.batch = max(_MOST_NUMBERS // (1 + problem.system.initial.width(drawing=True)), 1)

    def __call__(self, parameters: Floats, series: Integers) -> Floats:
        result = np.full(len(series), -np.inf)
        for first in range(0, len(series), self.batch):
            part = slice(first, first + self.batch)
            extended = _extended(self.problem, parameters[part], series[part])
            if (valid := ~np.isnan(extended).any(axis=1)).any():
                result[part][valid] = self.likelihood(extended[valid], series[part][valid])
        return result
