"""The prior as a term of the likelihood, so that `fit` finds the posterior's mode."""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.backend import Gradient, Likelihood
from ssm.methods.posterior.priors.joint import JointPrior


@dataclass(frozen=True)
class PriorTerm:
    prior: JointPrior
    data: Floats  # (series, unknowns), for the weak priors

    def __call__(
        self, likelihood: Likelihood, gradient: Gradient | None, count: int
    ) -> tuple[Likelihood, Gradient | None]:
        """With the prior added, for a sum over so many series."""
        prior, positions = self.prior, self.prior.positions

        def added(loglik: Floats, parameters: Floats, series: Integers) -> Floats:
            with np.errstate(all="ignore"):
                total = loglik + prior.density(parameters[:, positions], self.data[series]) @ [1 / count, 1]
            return np.where(np.isfinite(total), total, -np.inf)

        def with_gradient(parameters: Floats, series: Integers) -> tuple[Floats, Floats]:
            assert gradient is not None
            loglik, slopes = gradient(parameters, series)
            with np.errstate(all="ignore"):
                slopes[:, positions] += prior.density_gradient(parameters[:, positions], self.data[series], 1 / count)
            return added(loglik, parameters, series), slopes

        return (
            lambda parameters, series: added(likelihood(parameters, series), parameters, series),
            with_gradient if gradient and not prior.truncated else None,
        )
