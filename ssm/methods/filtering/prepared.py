"""What the core does for every filter backend, so that none has to.

A stationary start reaches a backend as further parameters, and so do regimes. A UKF gets a system whose nonlinear
shocks have been taken at sigma points already, and a particle filter one whose state holds the regime.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.problem import FilterProblem
from ssm.system.drawn_regimes import drawn_regimes

_MOST_NUMBERS = 2**22  # of parameters in one call


class PreparedBackend:
    """Has the abilities of the backend that it wraps, and no others."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._backend, name)
        if name == "gradient":
            return lambda problem: (
                (inner := member(completed(problem))) and functools.partial(_gradient, problem, inner)
            )
        if name == "likelihood":
            return lambda problem: _Likelihood(problem, member(completed(problem)))
        return (lambda problem: member(completed(problem))) if name in ("run", "start", "online") else member


def completed(problem: FilterProblem) -> FilterProblem:
    series, system = np.arange(problem.timeline.count), problem.system
    system = system.unscented if problem.method == "ukf" else system
    system = drawn_regimes(system) if problem.method == "pf" and system.regimes else system
    return dataclasses.replace(problem, system=system, parameters=_extended(problem, problem.parameters, series))


def _extended(problem: FilterProblem, parameters: Floats, series: Integers) -> Floats:
    line, start = problem.timeline, problem.system.regimes or problem.system.initial
    drawing = problem.method in ("enkf", "pf")
    return start.extended(line.signals[line.starts[series]], parameters, line.t0[series], drawing=drawing)


def _gradient(problem: FilterProblem, inner: Any, parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
    line, start = problem.timeline, problem.system.regimes or problem.system.initial
    extended = _extended(problem, parameters, series)
    loglik, gradients = np.full(len(series), -np.inf), np.full(parameters.shape, np.nan)
    if (valid := ~np.isnan(extended).any(axis=1)).any():
        series, extended = series[valid], extended[valid]
        loglik[valid], slopes = inner(extended, series)
        gradients[valid] = start.pulled_back(line.signals[line.starts[series]], extended, line.t0[series], slopes)
    return loglik, gradients


class _Likelihood:
    def __init__(self, problem: FilterProblem, likelihood: Any) -> None:
        self.problem, self.likelihood = problem, likelihood
        count = problem.system.regimes.count if problem.system.regimes else 1
        self.batch = max(_MOST_NUMBERS // (count * (count + problem.system.initial.width(drawing=True))), 1)

    def __call__(self, parameters: Floats, series: Integers) -> Floats:
        result = np.full(len(series), -np.inf)
        for first in range(0, len(series), self.batch):
            part = slice(first, first + self.batch)
            extended = _extended(self.problem, parameters[part], series[part])
            if (valid := ~np.isnan(extended).any(axis=1)).any():
                result[part][valid] = self.likelihood(extended[valid], series[part][valid])
        return result
