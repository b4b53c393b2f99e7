"""Any filter backend with the feature `regimes`, on a model that has them.

It gets `Regimes.extended` as its parameters. A particle filter gets a system whose state holds the regime.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.online import OnlineFilter
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem
from ssm.system.drawn_regimes import drawn_regimes

_MOST_NUMBERS = 2**22  # of parameters and probabilities in one call


class RegimeBackend:
    def __init__(self, backend: Any) -> None:
        self._backend, self.methods, self.features = backend, backend.methods, backend.features
        if hasattr(backend, "likelihood"):
            self.likelihood = lambda problem: _Likelihood(problem, backend.likelihood(_completed(problem)))
        if hasattr(backend, "gradient"):
            self.gradient = lambda problem: (
                (inner := backend.gradient(_completed(problem))) and functools.partial(_gradient, problem, inner)
            )

    def run(self, problem: FilterProblem) -> FilterArrays:
        arrays: FilterArrays = self._backend.run(_completed(problem))
        return _parted(arrays, problem.system.n) if problem.method == "pf" else arrays

    def online(self, problem: FilterProblem) -> OnlineFilter:
        inner: OnlineFilter = self._backend.online(_completed(problem))
        return _OnlineParticles(inner, problem.system.n) if problem.method == "pf" else inner


class _OnlineParticles:
    def __init__(self, inner: OnlineFilter, n: int) -> None:
        self.inner, self.n, self.arrays = inner, n, _parted(inner.arrays, n)
        self.take_care, self.state, self.restore = inner.take_care, inner.state, inner.restore
        # Views, so that they follow the filter.
        self.arrays.predicted_probability = inner.arrays.predicted.mean[:, n:]
        self.arrays.filtered_probability = inner.arrays.filtered.mean[:, n:]

    def advance(self) -> int:
        if outcome := self.inner.advance():
            _parted(self.inner.arrays, self.n)
        return outcome


def _completed(problem: FilterProblem) -> FilterProblem:
    system, series = problem.system, np.arange(problem.timeline.count)
    system = (
        drawn_regimes(system) if problem.method == "pf" else system.unscented if problem.method == "ukf" else system
    )
    return dataclasses.replace(problem, system=system, parameters=_extended(problem, problem.parameters, series))


def _extended(problem: FilterProblem, parameters: Floats, series: Integers) -> Floats:
    line, regimes = problem.timeline, problem.system.regimes
    assert regimes is not None
    signals, t0 = line.signals[line.starts[series]], line.t0[series]
    return regimes.extended(signals, parameters, t0, drawing=problem.method == "pf")


def _gradient(problem: FilterProblem, inner: Any, parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
    line, regimes, extended = problem.timeline, problem.system.regimes, _extended(problem, parameters, series)
    assert regimes is not None
    loglik, gradients = np.full(len(series), -np.inf), np.full(parameters.shape, np.nan)
    if (valid := ~np.isnan(extended).any(axis=1)).any():
        series, extended = series[valid], extended[valid]
        loglik[valid], slopes = inner(extended, series)
        gradients[valid] = regimes.pulled_back(line.signals[line.starts[series]], extended, line.t0[series], slopes)
    return loglik, gradients


def _parted(arrays: FilterArrays, n: int) -> FilterArrays:
    """The entries past the first n states are the regimes' probabilities."""

    def own(whole: Estimates) -> Estimates:
        return Estimates(whole.mean[:, :n], whole.sd[:, :n], None if whole.cov is None else whole.cov[:, :n, :n])

    kind, _, index = arrays.failures.T
    kind[(kind == Failure.STATE) & (index >= n)] = Failure.TRANSITION
    parted = dataclasses.replace(
        arrays,
        predicted=own(arrays.predicted),
        filtered=own(arrays.filtered),
        predicted_probability=np.minimum(arrays.predicted.mean[:, n:], 1),
        filtered_probability=np.minimum(arrays.filtered.mean[:, n:], 1),
    )
    if arrays.smoothed:
        parted.smoothed, parted.smoothed_probability = own(arrays.smoothed), arrays.smoothed.mean[:, n:].clip(0, 1)
    of_states = ("filtered_quantile", "smoothed_quantile")
    parted.of_members = {name: each[:, :n] if name in of_states else each for name, each in arrays.of_members.items()}
    return parted


class _Likelihood:
    def __init__(self, problem: FilterProblem, likelihood: Any) -> None:
        system, self.problem, self.likelihood = problem.system, problem, likelihood
        assert system.regimes is not None
        count = system.regimes.count
        self.batch = max(_MOST_NUMBERS // (count * (count + system.initial.width(drawing=True))), 1)

    def __call__(self, parameters: Floats, series: Integers) -> Floats:
        result = np.full(len(series), -np.inf)
        for first in range(0, len(series), self.batch):
            part = slice(first, first + self.batch)
            extended = _extended(self.problem, parameters[part], series[part])
            if (valid := ~np.isnan(extended).any(axis=1)).any():
                result[part][valid] = self.likelihood(extended[valid], series[part][valid])
        return result
