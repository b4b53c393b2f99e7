"""The EKF's steps, with exact Jacobians."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from ssm.arrays import Flags, Floats
from ssm.backends import Failure, System, advance, evaluate
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, checked_cov
from ssm.system.evaluation import Known


class _NonlinearFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    def predict_x(self, u: Floats) -> None:
        """filterpy's own is linear. The next state comes with its Jacobian, so it is passed in."""
        self.x = u


class ExtendedSteps:
    def __init__(self, system: System) -> None:
        self.system = system
        self.filter = _NonlinearFilter(dim_x=system.n, dim_z=system.m)

    def transition(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        system = self.system
        solution = advance(system, prior.mean, known) if system.implicit else prior.mean
        result = evaluate(system.linearised_step, prior.mean, known, solution)
        return _tangent(result, system.n, prior, Failure.PROCESS_VARIANCE)

    def measure(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        result = evaluate(self.system.linearised_observation, prior.mean, known)
        return _tangent(result, self.system.m, prior, Failure.OBSERVATION_VARIANCE)

    def predict(self, prior: Belief, line: Linearised) -> Floats:
        ekf = self.filter
        ekf.x, ekf.P, ekf.F, ekf.Q = prior.mean, prior.cov, line.slope, line.noise
        ekf.predict(line.mean)
        return np.asarray(ekf.P)

    def update(
        self, prior: Belief, line: Linearised, seen: Flags, residual: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        ekf, (_, H, R) = self.filter, line.of(seen)
        ekf.x, ekf.P = prior.mean, prior.cov
        # The residual is wrapped already, so it stands for z, beside a prediction of zero.
        ekf.update(
            residual / scale,
            HJacobian=lambda _: H / scale[:, None],
            Hx=lambda _: np.zeros(len(scale)),
            R=R / scale / scale[:, None],
        )
        return ekf.x, ekf.P


def _tangent(result: Floats, size: int, prior: Belief, failure: Failure) -> Linearised:
    slope = result[size : size + size * len(prior.mean)].reshape(size, -1)
    if not np.isfinite(slope.sum()):
        # A slope such as that of sqrt at 0 is of no account along a state that is known exactly.
        certain = (prior.cov.diagonal() == 0) & ~prior.diffuse.any(axis=1)
        slope = np.where(certain & ~np.isfinite(slope), 0.0, slope)
    return Linearised(result[:size], slope, checked_cov(result, size, failure))
