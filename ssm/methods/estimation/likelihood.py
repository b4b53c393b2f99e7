"""The log-likelihood as a function of the estimated parameters."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.methods.filtering.backend import Likelihood, filter_backend
from ssm.methods.filtering.problem import FilterProblem
from ssm.spec.model import Model


def likelihood_of(backend_name: str, problem: FilterProblem) -> Likelihood:
    backend = filter_backend(backend_name, problem.method, problem.system)
    problem = dataclasses.replace(problem, smooth=False, full_covariance=False)
    if hasattr(backend, "likelihood"):
        likelihood: Likelihood = backend.likelihood(problem)
        return likelihood

    def by_filtering(parameters: Floats, series: Integers) -> Floats:
        trials = dataclasses.replace(problem.take(series), parameters=parameters)
        with progress.listening(None):
            arrays = backend.run(trials)
        with np.errstate(all="ignore"):
            totals = np.add.reduceat(arrays.loglik_step, trials.timeline.starts[:-1])
        return np.where(arrays.failures[:, 0] == 0, totals, -np.inf)

    return by_filtering


@dataclass(frozen=True)
class Unknowns:
    """The estimated parameters."""

    names: list[str]
    positions: Integers  # among all parameters
    start: Floats
    lower: Floats
    upper: Floats
    logarithmic: Flags  # sizes, whose order of magnitude is the first thing to find

    @classmethod
    def of(cls, model: Model) -> "Unknowns":
        noise = [*model.process_variance.items(), *model.observation_variance.items(), *model.shock_variance.items()]
        variances = [e for (a, b), e in noise if a == b] + [state.variance for state in model.states]
        # A parameter that is itself a variance cannot be negative, whether or not the spec says so.
        bare = {expression.name for expression in variances if expression.is_Symbol}
        unknowns = model.estimated
        lower = np.array([max(p.lower, 0) if p.name in bare or p.log_scale else p.lower for p in unknowns], dtype=float)
        return cls(
            [p.name for p in unknowns],
            np.array([model.parameter_names.index(p.name) for p in unknowns]),
            np.array([p.value for p in unknowns]),
            lower,
            np.array([p.upper for p in unknowns]),
            np.array([p.log_scale or p.name in bare or (p.lower == 0 and p.upper == np.inf) for p in unknowns]),
        )

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)


# From points (count, unknowns) to their log-likelihoods (count,), with minus infinity where the filter fails.
Surface = Callable[[Floats], Floats]


def surface(likelihood: Likelihood, values: Floats, unknowns: Unknowns, series: Integers) -> Surface:
    """The total over these series. `values` holds all the parameters."""
    return functools.partial(_total, likelihood, values, unknowns.positions, series)


def _total(likelihood: Likelihood, values: Floats, positions: Integers, series: Integers, points: Floats) -> Floats:
    parameters = np.tile(values, (len(points), 1))
    parameters[:, positions] = points
    each = likelihood(np.repeat(parameters, len(series), axis=0), np.tile(series, len(points)))
    with np.errstate(all="ignore"):
        totals = each.reshape(len(points), -1).sum(axis=1)
    progress.report("maximising the likelihood")
    return np.where(np.isfinite(totals), totals, -np.inf)
