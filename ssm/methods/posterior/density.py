"""The log posterior of groups of series, in unconstrained coordinates: log p(u) + the sum of log p(y | x(u)).

A group is one series, or several that share their parameters. Its point lists the unknowns in order, with a `local`
one once for each series.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.estimation.likelihood import likelihood_of
from ssm.methods.estimation.marginal import marginal
from ssm.methods.estimation.per_series import columns_of
from ssm.methods.filtering.backend import Gradient
from ssm.methods.filtering.problem import FilterProblem
from ssm.methods.posterior.priors.joint import JointPrior
from ssm.system.system import System


def has_one_path(system: System) -> bool:
    """Whether nothing about the states is random: not their start, their steps or a regime."""
    return not (any(system.draws[:2]) or system.diffuse.size or system.regimes)


def is_noisy(problem: FilterProblem) -> bool:
    """Whether the likelihood is an estimate. Particles that all follow one path give it exactly."""
    return problem.method == "enkf" or (problem.method == "pf" and not has_one_path(problem.system))


class Density:
    def __init__(self, backend: str, problem: FilterProblem, prior: JointPrior, data: Floats, members: Integers):
        """`members` is (groups, series of each), and `data` has a row for each series of the problem."""
        self.backend, self.problem, self.prior, self.data, self.members = backend, problem, prior, data, members
        self.columns = columns_of(prior.local, members.shape[1])
        self.size, self.noisy = int(self.columns.max()) + 1, is_noisy(problem)
        self._likelihood = marginal(likelihood_of(backend, problem), problem, prior.positions)

    @functools.cached_property
    def early(self) -> list["Density"]:
        """The same, given the first quarter and the first half of each series."""
        line, found = self.problem.timeline, []
        lengths = np.diff(line.starts)
        elapsed = (np.arange(len(line)) - np.repeat(line.starts[:-1], lengths)) / np.repeat(lengths, lengths)
        for share in (0.25, 0.5):
            cut = line.observing(np.where(elapsed[:, None] < share, line.observed, np.nan)).without_forecast()
            problem = dataclasses.replace(self.problem, timeline=cut)
            found.append(Density(self.backend, problem, self.prior, self.data, self.members))
        return found

    def terms(self, points: Floats, groups: Integers, seeds: Integers | None = None) -> Floats:
        """(points, 1 + series): the shared prior, then each series' own prior and log-likelihood.

        A noisy likelihood is estimated afresh with each point's seed.
        """
        series = self.members[groups].ravel()
        x, prior = self.prior.natural(points[:, self.columns].reshape(len(series), -1), self.data[series])
        possible = np.isfinite(prior[:, 0]) & np.isfinite(prior[:, 1]) & np.isfinite(x).all(axis=1)
        loglik = np.full(len(series), -np.inf)
        if possible.any():
            fresh = None if seeds is None else (seeds[:, None] + np.arange(len(self.columns))).ravel()[possible]
            loglik[possible] = self.loglik(x[possible], series[possible], fresh)
        terms = np.empty((len(points), 1 + len(self.columns)))
        with np.errstate(all="ignore"):
            terms[:, 0], terms[:, 1:] = prior[:: len(self.columns), 0], (prior[:, 1] + loglik).reshape(len(points), -1)
        return np.where(np.isfinite(terms), terms, -np.inf)

    def loglik(self, x: Floats, series: Integers, seeds: Integers | None) -> Floats:
        """Of each of these series, at its own row of parameters."""
        parameters = self.problem.parameters[series]
        parameters[:, self.prior.positions] = x
        if not self.noisy or seeds is None:
            return self._likelihood(parameters, series)
        problem = dataclasses.replace(self.problem.take(series), seeds=seeds)
        return likelihood_of(self.backend, problem)(parameters, np.arange(len(series)))

    def values(self, points: Floats, group: int) -> Floats:
        """The parameters at a group's points, in the same order."""
        data, values = np.tile(self.data[self.members[group]], (len(points), 1)), np.empty(points.shape)
        x, _ = self.prior.natural(points[:, self.columns].reshape(len(data), -1), data)
        values[:, self.columns] = x.reshape(len(points), *self.columns.shape)
        return values

    def with_gradient(self, gradient: Gradient, group: int) -> Callable[[Floats], tuple[float, Floats]]:
        """The function from one point of a group to its log density, and the gradient of that or NaN."""
        prior, series, columns, positions = self.prior, self.members[group], self.columns, self.prior.positions
        parameters, data, nowhere = self.problem.parameters[series], self.data[series], (-math.inf, np.zeros(self.size))

        def of_rows(point: Floats) -> tuple[float, Floats]:
            parameters[:, positions], terms = prior.natural(point[columns], data)
            if not np.isfinite(terms).all():
                return nowhere
            loglik, slopes = gradient(parameters, series)
            if not (np.isfinite(loglik).all()):
                return nowhere
            by_row = prior.gradient(point[columns], data, slopes[:, positions], 1 / len(series))
            return terms[0, 0] + terms[:, 1].sum() + loglik.sum(), np.bincount(columns.ravel(), by_row.ravel()).astype(
                float
            )

        if len(series) > 1 or (row := prior.of_one_row(data[0])) is None:
            return of_rows
        values = parameters[0]

        def of_one_row(point: Floats) -> tuple[float, Floats]:
            values[positions], total = row.natural(u := point.tolist())
            if not math.isfinite(total):
                return nowhere
            loglik, slopes = gradient(parameters, series)
            return (
                (total, row.gradient(u, slopes[0][positions])) if math.isfinite(total := total + loglik[0]) else nowhere
            )

        return of_one_row
