"""The log-likelihood as a function of the estimated parameters."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.marginal import multiplying_diffuse
from ssm.methods.filtering.backend import Gradient, Likelihood, filter_backend
from ssm.methods.filtering.gaussian.structure import can_differentiate
from ssm.methods.filtering.problem import FilterProblem
from ssm.spec.model import Model
from ssm.spec.sections.regimes import branches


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


def gradient_of(backend_name: str, problem: FilterProblem, positions: Integers) -> Gradient | None:
    """The backend's exact gradient, if it has one and these parameters need no marginal correction.

    It is NaN at any point where the backend declines, as it does where the filter needs its square-root form.
    """
    backend = filter_backend(backend_name, problem.method, problem.system)
    if not hasattr(backend, "gradient") or multiplying_diffuse(problem.system, tuple(positions.tolist())):
        return None
    if not can_differentiate(problem.system):
        return None
    gradient: Gradient | None = backend.gradient(dataclasses.replace(problem, smooth=False, full_covariance=False))
    return gradient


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
        bare = {each.name for variance in variances for each in branches(variance, model) if each.is_Symbol}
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

    def part(self, chosen: Integers) -> "Unknowns":
        """These of them, which may repeat."""
        arrays: tuple[Any, ...] = (self.positions, self.start, self.lower, self.upper, self.logarithmic)
        return Unknowns([self.names[i] for i in chosen], *(each[chosen] for each in arrays))

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)


# From points (count, unknowns) to their log-likelihoods (count,), with minus infinity where the filter fails.
Surface = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Differentiable:
    """A surface that can also give its values together with their gradients (count, unknowns)."""

    values: Surface
    with_gradients: Callable[[Floats], tuple[Floats, Floats]]

    def __call__(self, points: Floats) -> Floats:
        return self.values(points)


def exact_gradients(f: Surface, points: Floats) -> tuple[Floats, Floats] | None:
    """The values and gradients, unless one that has a value has no gradient."""
    if not isinstance(f, Differentiable):
        return None
    logliks, gradients = f.with_gradients(points)
    return (logliks, gradients) if np.isfinite(gradients[np.isfinite(logliks)]).all() else None


def surface(
    likelihood: Likelihood, values: Floats, unknowns: Unknowns, series: Integers, gradient: Gradient | None = None
) -> Surface:
    """The total over these series. `values` holds all the parameters."""

    def items(points: Floats) -> tuple[Floats, Integers]:
        parameters = np.empty((len(points), len(series), len(values)))
        parameters[:] = values
        parameters[:, :, unknowns.positions] = points[:, None]
        return parameters.reshape(-1, len(values)), np.resize(series, len(points) * len(series))

    def totals(each: Floats) -> Floats:
        progress.report("maximising the likelihood")
        total: Floats = np.where(np.isfinite(each), each, -np.inf).reshape(-1, len(series)).sum(axis=1)
        return total

    def logliks(points: Floats) -> Floats:
        return totals(likelihood(*items(points)))

    def with_gradients(points: Floats) -> tuple[Floats, Floats]:
        assert gradient is not None
        each, slopes = gradient(*items(points))
        with np.errstate(all="ignore"):
            return totals(each), slopes[:, unknowns.positions].reshape(len(points), len(series), -1).sum(axis=1)

    return Differentiable(logliks, with_gradients) if gradient else logliks
