"""Minus the log-likelihood as the misfit: the sum of -log p(y | x, p) over the measurements, along the noise-free path.

The densities are the particle filter's. Their gradient comes from the forward sensitivities.
"""

from dataclasses import replace

import numpy as np

from ssm.arrays import Floats
from ssm.methods.estimation.likelihood import Differentiable, Surface
from ssm.methods.inversion.problem import InverseProblem, Objective


class LikelihoodObjective(Objective):
    def misfits(self, shares: Floats) -> Floats:
        return -self._logliks(self.box.values(shares))

    def surface(self) -> Surface:
        """Less any penalty."""
        weight = self.problem.tikhonov

        def values(points: Floats) -> Floats:
            penalties: Floats = weight * ((self.box.shares(points) - self.prior) ** 2).sum(axis=1)
            return self._logliks(points) - penalties

        def with_gradients(points: Floats) -> tuple[Floats, Floats]:
            shares = self.box.shares(points)
            return values(points), self._scores(points) - 2 * weight * (shares - self.prior) / self.box.stretch(shares)

        return Differentiable(values, with_gradients)

    def _logliks(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            totals = np.ascontiguousarray(self.solved("densities", points)).sum(axis=1)
        return np.where(np.isfinite(totals), totals, -np.inf)

    def _scores(self, points: Floats) -> Floats:
        total = np.zeros(points.shape)
        for series, columns in enumerate(self.problem.columns):
            # A point for the Hessian moves one value, which most series do not see.
            known: dict[bytes, Floats] = {}
            for point, row in zip(points, total, strict=True):
                if (key := point[columns].tobytes()) not in known:
                    known[key] = self.differentiated("scores", point, series).sum(axis=0)
                row[columns] += known[key]
        return total


def objective_of(problem: InverseProblem) -> Objective:
    return LikelihoodObjective(problem) if problem.misfit == "likelihood" else Objective(problem)


def surface_of(problem: InverseProblem, parts: int = 1) -> Surface:
    """The log-likelihood of the estimates, with each step cut into so many parts."""
    return objective_of(replace(problem, timeline=problem.timeline.subdivided(parts))).surface()
