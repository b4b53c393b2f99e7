"""The inverse problem for one series: where to search, and what to minimise.

With s each parameter's share of its search range, s0 the spec's values and r the N residuals, the cost is
J(s) = |r(s)|^2 / N + tikhonov |s - s0|^2 (Tikhonov and Arsenin, 1977). For a fitted f and an observed y, r is f - y,
(f - y) / y or log((1 + f) / (1 + y)).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssm.arrays import Flags, Floats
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
    timeline: Timeline  # of one series
    values: Floats  # of all the parameters
    estimated: tuple[int, ...]
    box: Box
    misfit: str
    tikhonov: float

    def with_estimates(self, estimates: Floats) -> Floats:
        """All the parameters (parameters, lanes), from those estimated (lanes, estimated)."""
        parameters = np.repeat(self.values[:, None], len(estimates), axis=1)
        parameters[list(self.estimated)] = estimates.T
        return parameters

    def states(self, estimates: Floats, timeline: Timeline) -> Floats:
        """The path (rows, n) along a timeline."""
        wanted = np.ones((len(timeline), self.system.n), dtype=bool)
        solve = forward.solver(forward.recurrence(self.system, self.estimated, "states"), timeline, wanted)
        return solve(self.with_estimates(estimates[None]))[0].reshape(wanted.shape)


class Objective:
    """The mean squared residual plus the penalty, as a function of shares of the search range."""

    def __init__(self, problem: InverseProblem) -> None:
        self.problem, self.box = problem, problem.box
        self._measured = ~np.isnan(problem.timeline.observed)
        self.observed = problem.timeline.observed[self._measured]
        self._angles = problem.system.observation_angles[np.nonzero(self._measured)[1]]
        recurrence = forward.recurrence(problem.system, problem.estimated, "observations")
        self._solve = forward.solver(recurrence, problem.timeline, self._measured)
        self._solve_slopes: forward.Solver | None = None
        self._prior = self.box.shares(problem.values[list(problem.estimated)])

    def fitted(self, shares: Floats) -> Floats:
        """From members (lanes, estimated) to values (lanes, measurements), all NaN where the model blew up."""
        values, finite = self._solve(self.problem.with_estimates(self.box.values(shares)))
        values[:, ~finite] = np.nan
        return values.T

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
            costs += self.problem.tikhonov * ((shares - self._prior) ** 2).sum(axis=1)
        return costs

    def sensitivity(self, shares: Floats) -> Floats:
        """The exact derivatives (measurements, estimated) of the fitted values with respect to the parameters."""
        problem, count = self.problem, len(shares)
        if self._solve_slopes is None:
            recurrence = forward.recurrence(problem.system, problem.estimated, "sensitivities")
            self._solve_slopes = forward.solver(recurrence, problem.timeline, self._measured)
        point = problem.with_estimates(np.tile(self.box.values(shares), (count, 1)))
        return self._solve_slopes(np.vstack([point, np.eye(count)]))[0]

    def terms(self, shares: Floats) -> Floats:
        """The vector whose sum of squares is the cost."""
        residuals = self.residuals(self.fitted(shares[None])[0]) / np.sqrt(len(self.observed))
        return np.append(residuals, np.sqrt(self.problem.tikhonov) * (shares - self._prior))

    def slopes(self, shares: Floats) -> Floats:
        """The derivatives of `terms`."""
        divisor = np.ones(len(self.observed))
        if self.problem.misfit != "squares":
            divisor = self.observed if self.problem.misfit == "relative" else 1 + self.fitted(shares[None])[0]
        divisor = np.where(self._angles, 1, divisor) * np.sqrt(len(self.observed))
        with np.errstate(all="ignore"):
            slopes = self.sensitivity(shares) * self.box.stretch(shares) / divisor[:, None]
        return np.vstack([slopes, np.sqrt(self.problem.tikhonov) * np.eye(len(shares))])
