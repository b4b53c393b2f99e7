"""The EKF's steps, with exact Jacobians."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from ssm.arrays import Flags, Floats
from ssm.backends import Failure, System, advance, evaluate
from ssm.methods.filtering.gaussian.conditioning import Belief, Linearised
from ssm.methods.filtering.gaussian.driver import checked_cov
from ssm.system.evaluation import Known


class _NonlinearFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    def predict_x(self, u: Floats) -> None:
        """filterpy's own is linear. The next state comes with its Jacobian, so it is passed in."""
        self.x = u


class ExtendedSteps:
    measured: Linearised

    def __init__(self, system: System) -> None:
        self.system = system
        self.filter = _NonlinearFilter(dim_x=system.n, dim_z=system.m)

    def predict(self, prior: Belief, known: Known, bounds: Floats) -> tuple[Linearised, Floats]:
        ekf, line = self.filter, self.tangent(prior, known)
        ekf.x, ekf.P, ekf.F, ekf.Q = prior.mean, prior.cov, line.slope, line.noise
        ekf.predict(line.mean)
        return line, ekf.P

    def tangent(self, prior: Belief, known: Known) -> Linearised:
        system, n = self.system, self.system.n
        solution = advance(system, prior.mean, known) if system.implicit else prior.mean
        result = evaluate(system.linearised_step, prior.mean, known, solution)
        F = _finite_where_certain(result[n : n + n * n].reshape(n, n), prior)
        return Linearised(result[:n], F, checked_cov(result, n, Failure.PROCESS_VARIANCE))

    def measure(self, prior: Belief, known: Known, bounds: Floats) -> Linearised:
        n, m = self.system.n, self.system.m
        result = evaluate(self.system.linearised_observation, prior.mean, known)
        H = _finite_where_certain(result[m : m + m * n].reshape(m, n), prior)
        self.measured = Linearised(result[:m], H, checked_cov(result, m, Failure.OBSERVATION_VARIANCE))
        return self.measured

    def update(self, prior: Belief, seen: Flags, residual: Floats, scale: Floats) -> tuple[Floats, Floats]:
        ekf, (_, H, R) = self.filter, self.measured
        ekf.x, ekf.P = prior.mean, prior.cov
        # The residual is wrapped already, so it stands for z, beside a prediction of zero.
        ekf.update(
            residual / scale,
            HJacobian=lambda _: H[seen] / scale[:, None],
            Hx=lambda _: np.zeros(len(scale)),
            R=R[seen][:, seen] / scale / scale[:, None],
        )
        return ekf.x, ekf.P


def _finite_where_certain(slope: Floats, prior: Belief) -> Floats:
    """A slope such as that of sqrt at 0 is of no account along a state that is known exactly."""
    if np.isfinite(slope.sum()):
        return slope
    certain = (prior.cov.diagonal() == 0) & ~prior.diffuse.any(axis=1)
    return np.where(certain & ~np.isfinite(slope), 0.0, slope)
