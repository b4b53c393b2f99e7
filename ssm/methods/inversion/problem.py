"""The inverse problem for one series, or for several that share parameters: where to search, and what to minimise.

With s each parameter's share of its search range, s0 the spec's values and r the N residuals, the cost is
J(s) = |r(s)|^2 / N + tikhonov |s - s0|^2 (Tikhonov and Arsenin, 1977). For a fitted f and an observed y, r is f - y,
(f - y) / y or log((1 + f) / (1 + y)).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import Differentiable, Surface, Unknowns
from ssm.methods.estimation.per_series import columns_of, origins
from ssm.methods.inversion import forward
from ssm.spec.model import Parameter
from ssm.system.evaluation import wrap
from ssm.system.system import System
from ssm.system.timeline import Timeline


@dataclass(frozen=True)
class Box:
    """The search range, and its map from the unit cube, which is logarithmic for a parameter with a log scale."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    logarithmic: Flags

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Box":
        lower, upper = np.array([(each.lower, each.upper) for each in parameters], dtype=float).T
        return cls(tuple(each.name for each in parameters), lower, upper, np.array([p.log_scale for p in parameters]))

    def part(self, chosen: Integers) -> "Box":
        return Box(
            tuple(self.names[i] for i in chosen), self.lower[chosen], self.upper[chosen], self.logarithmic[chosen]
        )

    def _scaled(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.logarithmic)

    @cached_property
    def _origin(self) -> Floats:
        return self._scaled(self.lower)

    @cached_property
    def _width(self) -> Floats:
        return self._scaled(self.upper) - self._origin

    def shares(self, values: Floats) -> Floats:
        return (self._scaled(values) - self._origin) / self._width

    def values(self, shares: Floats) -> Floats:
        scaled = self._origin + shares * self._width
        values = np.clip(np.exp(scaled, out=scaled, where=self.logarithmic), self.lower, self.upper)
        return np.where(shares <= 0, self.lower, np.where(shares >= 1, self.upper, values))

    def stretch(self, shares: Floats) -> Floats:
        """The derivative of each value with respect to its share."""
        return self._width * np.where(self.logarithmic, self.values(shares), 1)


@dataclass(frozen=True)
class InverseProblem:
    """Plain data, which can be sent to a worker."""

    system: System
    timeline: Timeline
    values: Floats  # of all the parameters
    estimated: tuple[int, ...]
    box: Box  # of the estimates, among which a local parameter comes once for each series
    misfit: str
    tikhonov: float
    local: Flags  # those of the estimated parameters that differ by series

    @cached_property
    def columns(self) -> Integers:
        """Where among the estimates each series finds each parameter."""
        return columns_of(self.local, self.timeline.count)

    @cached_property
    def unknowns(self) -> Unknowns:
        box, positions = self.box, np.array(self.estimated)[origins(self.local, self.timeline.count)]
        return Unknowns(list(box.names), positions, self.values[positions], box.lower, box.upper, box.logarithmic)

    def pooled(self, timeline: Timeline, local: Flags, names: Sequence[str]) -> "InverseProblem":
        """From a problem without local parameters, the one for these series."""
        box = replace(self.box.part(origins(local, timeline.count)), names=tuple(names))
        return replace(self, timeline=timeline, box=box, local=local)

    def with_estimates(self, estimates: Floats, series: int = 0) -> Floats:
        """All of a series' parameters (parameters, lanes), from the estimates (lanes, unknowns)."""
        parameters = np.repeat(self.values[:, None], len(estimates), axis=1)
        parameters[list(self.estimated)] = estimates.T[self.columns[series]]
        return parameters

    def states(self, estimates: Floats, timeline: Timeline) -> Floats:
        """The path (rows, n) of the first series along a timeline."""
        wanted = np.ones((len(timeline), self.system.n), dtype=bool)
        solve = forward.solver(forward.recurrence(self.system, self.estimated, "states"), timeline, wanted)
        return solve(self.with_estimates(estimates[None]))[0].reshape(wanted.shape)


class Objective:
    """The mean squared residual plus the penalty, as a function of shares of the search range."""

    def __init__(self, problem: InverseProblem) -> None:
        self.problem, self.box = problem, problem.box
        measured = ~np.isnan(problem.timeline.observed)
        self.observed = problem.timeline.observed[measured]
        self._angles = problem.system.observation_angles[np.nonzero(measured)[1]]
        # Where each series' measurements start.
        self.firsts = np.append(0, np.cumsum(measured.sum(axis=1)))[problem.timeline.starts]
        self._solvers: dict[tuple[forward.Report, int], forward.Solver] = {}
        self.prior = self.box.shares(problem.unknowns.start)

    def _solver(self, report: forward.Report, series: int) -> forward.Solver:
        if (report, series) not in self._solvers:
            line = self.problem.timeline.take(np.array([series]))
            if report in forward.OF_DATA:
                line = replace(line, signals=np.hstack([line.signals, line.observed]))
            recurrence = forward.recurrence(self.problem.system, self.problem.estimated, report)
            self._solvers[report, series] = forward.solver(recurrence, line, ~np.isnan(line.observed))
        return self._solvers[report, series]

    def solved(self, report: forward.Report, estimates: Floats) -> Floats:
        """From points (lanes, unknowns) to values (lanes, measurements), NaN for a series that blew up."""
        parts = []
        for series in range(self.problem.timeline.count):
            values, finite = self._solver(report, series)(self.problem.with_estimates(estimates, series))
            values[:, ~finite] = np.nan
            parts.append(values)
        return (parts[0] if len(parts) == 1 else np.vstack(parts)).T

    def differentiated(self, report: forward.Report, estimate: Floats, series: int) -> Floats:
        """One series' derivatives (its measurements, estimated parameters)."""
        count = len(self.problem.estimated)
        point = self.problem.with_estimates(estimate[None], series).repeat(count, axis=1)
        return self._solver(report, series)(np.vstack([point, np.eye(count)]))[0]

    def fitted(self, shares: Floats) -> Floats:
        return self.solved("observations", self.box.values(shares))

    def residuals(self, fitted: Floats) -> Floats:
        with np.errstate(all="ignore"):
            difference = wrap(fitted - self.observed, self._angles)
            if self.problem.misfit == "squares":
                return difference
            if self.problem.misfit == "relative":
                return np.where(self._angles, difference, difference / self.observed)
            return np.where(self._angles, difference, np.log1p(difference / (1 + self.observed)))

    def misfits(self, shares: Floats) -> Floats:
        with np.errstate(over="ignore"):
            misfits: Floats = np.mean(np.ascontiguousarray(self.residuals(self.fitted(shares))) ** 2, axis=1)
        return np.where(np.isnan(misfits), np.inf, misfits)

    def costs(self, shares: Floats) -> Floats:
        costs = self.misfits(shares)
        if self.problem.tikhonov:
            costs += self.problem.tikhonov * ((shares - self.prior) ** 2).sum(axis=1)
        return costs

    def sensitivity(self, shares: Floats) -> Floats:
        """The exact derivatives (measurements, unknowns) of the fitted values with respect to the estimates."""
        estimate, slopes = self.box.values(shares), np.zeros((len(self.observed), len(shares)))
        for series, columns in enumerate(self.problem.columns):
            rows = slice(*self.firsts[series : series + 2])
            slopes[rows, columns] = self.differentiated("sensitivities", estimate, series)
        return slopes

    def exact_misfit(self) -> float:
        """That of a fit which is exact to rounding."""
        return float(np.mean(self.residuals(self.observed * (1 + 2.0**-51)) ** 2)) + 1e-200

    def surface(self) -> Surface:
        """The log-likelihood of normal residuals, at the variance that suits them best."""
        half, floor = len(self.observed) / 2, self.exact_misfit()

        def values(points: Floats) -> Floats:
            return np.asarray(-half * (np.log(2 * np.pi * (self.costs(self.box.shares(points)) + floor)) + 1))

        def gradient(shares: Floats) -> Floats:
            terms = self.terms(shares)
            return np.asarray(-2 * half * terms @ self.slopes(shares) / (terms @ terms + floor))

        def with_gradients(points: Floats) -> tuple[Floats, Floats]:
            shares = self.box.shares(points)
            return values(points), np.array([*map(gradient, shares)]) / self.box.stretch(shares)

        return Differentiable(values, with_gradients)

    def terms(self, shares: Floats) -> Floats:
        """The vector whose sum of squares is the cost."""
        residuals = self.residuals(self.fitted(shares[None])[0]) / np.sqrt(len(self.observed))
        return np.append(residuals, np.sqrt(self.problem.tikhonov) * (shares - self.prior))

    def slopes(self, shares: Floats) -> Floats:
        """The derivatives of `terms`."""
        divisor = np.ones(len(self.observed))
        if self.problem.misfit != "squares":
            divisor = self.observed if self.problem.misfit == "relative" else 1 + self.fitted(shares[None])[0]
        divisor = np.where(self._angles, 1, divisor) * np.sqrt(len(self.observed))
        with np.errstate(all="ignore"):
            slopes = self.sensitivity(shares) * self.box.stretch(shares) / divisor[:, None]
        return np.vstack([slopes, np.sqrt(self.problem.tikhonov) * np.eye(len(shares))])
