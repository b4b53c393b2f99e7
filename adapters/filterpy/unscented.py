"""The UKF's steps. Beside filterpy's moments, each gives the regression line that the smoother needs."""

from collections.abc import Callable

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.linalg import solve_triangular

from ssm.arrays import Flags, Floats
from ssm.backends import Failure, FilterProblem, advance, evaluate
from ssm.methods.filtering.gaussian.conditioning import Belief, Linearised
from ssm.methods.filtering.gaussian.driver import require_finite
from ssm.methods.filtering.gaussian.factors import Factors, factorise
from ssm.system.evaluation import Known, wrap

from .extended import ExtendedSteps


class UnscentedSteps:
    factors: Factors  # of the scaled covariance behind the latest sigma points
    images: Floats  # (2n + 1, m): their observations
    measured: Linearised
    stated_noise: Floats

    def __init__(self, problem: FilterProblem, linear: ExtendedSteps) -> None:
        self.linear = linear
        self.system = system = problem.system
        self.spread = problem.alpha**2 * (system.n + problem.kappa)
        self.excess = problem.beta - problem.alpha**2
        # filterpy's Cholesky fails on a singular covariance, and it reads a root by rows.
        self.points = MerweScaledSigmaPoints(
            system.n, problem.alpha, problem.beta, problem.kappa, sqrt_method=lambda P: factorise(P).root().T
        )
        self.filter = UnscentedKalmanFilter(system.n, system.m, dt=1, hx=None, fx=None, points=self.points)

    def predict(self, prior: Belief, known: Known, bounds: Floats) -> tuple[Linearised, Floats]:
        system, ukf = self.system, self.filter
        tangent = self.linear.tangent(prior, known)
        images = self._images(prior, bounds, lambda x: advance(system, x, known), system.jumping_states)
        require_finite(Failure.STATE, images.T)
        # Offsets from the central point keep a small spread about a large mean from being rounded away.
        offsets = iter(images - images[0])
        ukf.x, ukf.P, ukf.Q = prior.mean, prior.cov, tangent.noise
        ukf.predict(fx=lambda *_: next(offsets))
        return self._regression(images, tangent, system.curved_states)._replace(mean=images[0] + ukf.x), ukf.P

    def measure(self, prior: Belief, known: Known, bounds: Floats) -> Linearised:
        system = self.system
        tangent = self.linear.measure(prior, known, bounds)
        self.stated_noise = tangent.noise
        self.images = self._images(
            prior, bounds, lambda x: evaluate(system.observe, x, known), system.jumping_observations
        )
        require_finite(Failure.OBSERVATION, self.images.T)
        self.measured = self._regression(self.images, tangent, system.curved_observations)
        return self.measured

    def update(self, prior: Belief, seen: Flags, residual: Floats, scale: Floats) -> tuple[Floats, Floats]:
        ukf = self.filter
        # filterpy keeps the sigma points of its last prediction, which the first row does not have.
        ukf.x, ukf.P = np.zeros_like(prior.mean), prior.cov
        ukf.sigmas_f = self.points.sigma_points(ukf.x, ukf.P)
        offsets = iter((self.images - self.measured.mean)[:, seen] / scale)
        R = self.stated_noise[seen][:, seen] / scale / scale[:, None]
        ukf.update(residual / scale, R=R, hx=lambda _: next(offsets))
        return prior.mean + ukf.x, ukf.P

    def _images(self, prior: Belief, bounds: Floats, function: Callable[[Floats], Floats], jumping: Flags) -> Floats:
        """The function at each sigma point, with angles taken to the turn nearest the central point's."""
        self.factors = factorise(self.spread * prior.cov)
        sigmas = np.clip(self.points.sigma_points(prior.mean, prior.cov), bounds[0], bounds[1])
        images = np.array([function(point) for point in sigmas])
        return np.where(jumping, images[0] + wrap(images - images[0], jumping), images)

    def _regression(self, images: Floats, tangent: Linearised, curved: Flags) -> Linearised:
        """The best line through the sigma points; what it misses counts as more noise."""
        n, (order, unit, pivots) = self.system.n, self.factors
        up, down = images[1 : n + 1] - images[0], images[n + 1 :] - images[0]
        rises = (up - down) / 2 / np.sqrt(np.where(pivots > 0, pivots, np.inf))[:, None]
        slope = np.empty((images.shape[1], n))
        slope[:, order] = solve_triangular(unit.T, rises, unit_diagonal=True, check_finite=False).T
        bends = curved * (up + down) / 2
        shift = bends.sum(axis=0) / self.spread
        missed = bends.T @ bends / self.spread + self.excess * np.outer(shift, shift)
        return Linearised(images[0] + shift, np.where(curved[:, None], slope, tangent.slope), tangent.noise + missed)
