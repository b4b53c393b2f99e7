"""The UKF's steps, on scaled sigma points (van der Merwe, 2004).

Each pair of points x ± √spread · s, for a column s of P's root, gives a slope along s and a bend: how far its images
lie from the line through the central one. So the UKF is a Kalman filter on that line, with

    mean = f(x) + Σ bend / spread      noise += Σ bend bend' / spread + (β - α²) (mean - f(x)) (mean - f(x))'

A point that would cross a bound stops short of it, and its pair gives the slope of its chord.
"""

from collections.abc import Callable

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.linalg import solve_triangular

from ssm.arrays import Flags, Floats
from ssm.backends import Failure, FilterProblem, advance, evaluate
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, require_finite
from ssm.methods.filtering.gaussian.factors import factorise
from ssm.methods.filtering.gaussian.structure import bending_states
from ssm.methods.filtering.gaussian.tolerances import EPSILON, FAINT, SAFE, TOWARD_BOUND, UNNOTICEABLE
from ssm.system.evaluation import Known, wrap

from .extended import ExtendedSteps


class UnscentedSteps:
    # The latest images less the central one (2n + 1, size), and the stated noise. None where filterpy's own
    # weights do not fit the points, or are so large that their sums would cancel; its EKF then takes the line.
    offsets: Floats | None
    stated_noise: Floats
    shift: Floats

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

    def transition(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        tangent = self.linear.transition(prior, known, limits)
        return self._regression(prior, limits, tangent, lambda x: advance(self.system, x, known), dynamics=True)

    def measure(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        tangent, observe = self.linear.measure(prior, known, limits), self.system.observe
        return self._regression(prior, limits, tangent, lambda x: evaluate(observe, x, known), dynamics=False)

    def predict(self, prior: Belief, line: Linearised) -> Floats:
        if self.offsets is None:
            return self.linear.predict(prior, line)
        ukf, offsets = self.filter, iter(self.offsets)
        ukf.x, ukf.P, ukf.Q = prior.mean, prior.cov, self.stated_noise
        ukf.predict(fx=lambda *_: next(offsets))
        return np.asarray(ukf.P)

    def update(
        self, prior: Belief, line: Linearised, seen: Flags, residual: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        if self.offsets is None:
            return self.linear.update(prior, line, seen, residual, scale)
        ukf, offsets = self.filter, iter((self.offsets - self.shift)[:, seen] / scale)
        # filterpy keeps the sigma points of its last prediction, which the first row does not have.
        ukf.x, ukf.P = np.zeros_like(prior.mean), prior.cov
        ukf.sigmas_f = self.points.sigma_points(ukf.x, ukf.P)
        R = self.stated_noise[seen][:, seen] / scale / scale[:, None]
        ukf.update(residual / scale, R=R, hx=lambda _: next(offsets))
        return prior.mean + ukf.x, ukf.P

    def _regression(
        self, prior: Belief, limits: Limits, tangent: Linearised, f: Callable[[Floats], Floats], *, dynamics: bool
    ) -> Linearised:
        system, x, factors = self.system, prior.mean, factorise(prior.cov)
        curved = system.curved_states if dynamics else system.curved_observations
        jumping = system.jumping_states if dynamics else system.jumping_observations
        root, spread = factors.root(), self._spread(prior, tangent, curved)
        # Straight outputs take their tangent, to which sigma points could only add rounding.
        rises = root.T @ np.nan_to_num(tangent.slope.T, posinf=0, neginf=0)
        bends, shares = np.zeros_like(rises), np.ones((2, system.n))
        if curved.any():
            if limits.bounded:
                shares = _room(x, root * np.sqrt(max(spread, 1)), limits, bending_states(system, dynamics=dynamics))
            ahead, behind = np.sqrt(spread) * shares[:, :, None]
            up, down = (np.array([f(x + move) for move in moves]) for moves in (ahead * root.T, -behind * root.T))
            up, down = (np.where(curved, wrap(images - tangent.mean, jumping), 0) for images in (up, down))
            require_finite(Failure.STATE if dynamics else Failure.OBSERVATION, up.T, down.T)
            chord = curved & (ahead + behind > FAINT * np.sqrt(spread))
            evenness = np.minimum(ahead, behind) / np.maximum(ahead, behind)
            rises = np.where(chord, (up - down) / (ahead + behind), rises)
            bends = np.where(chord, evenness * (up * behind + down * ahead) / (ahead + behind), 0)
        self.shift, self.stated_noise = bends.sum(axis=0) / spread, tangent.noise
        self.offsets = None
        if spread == self.spread and spread > SAFE and (shares == 1).all():
            self.offsets = np.vstack([0 * self.shift, bends + np.sqrt(spread) * rises, bends - np.sqrt(spread) * rises])
        slope, lengths = np.empty_like(tangent.slope), np.sqrt(np.where(factors.pivots > 0, factors.pivots, np.inf))
        along = rises / lengths[:, None]
        slope[:, factors.order] = solve_triangular(factors.unit.T, along, unit_diagonal=True, check_finite=False).T
        missed = bends.T @ bends / spread + self.excess * np.outer(self.shift, self.shift)
        slope = np.where(curved[:, None], slope, tangent.slope)
        return Linearised(tangent.mean + self.shift, slope, tangent.noise + missed)

    def _spread(self, prior: Belief, tangent: Linearised, curved: Flags) -> float:
        """The stated one, unless rounding would swamp the bends of points so close together."""
        if self.spread >= 1:
            return self.spread
        values, slope, noise = tangent.of(curved)
        sizes = np.abs(values) + np.abs(slope) @ np.abs(prior.mean)
        needed = EPSILON / UNNOTICEABLE * sizes / np.sqrt(slope**2 @ prior.cov.diagonal() + noise.diagonal())
        return float(min(np.fmax.reduce(needed, initial=self.spread), 1))


def _room(x: Floats, moves: Floats, limits: Limits, bending: Flags) -> Floats:
    """The share (2, n) of each column of `moves` that fits within the bounds, forwards and backwards."""
    above, below = (TOWARD_BOUND * room[bending, None] for room in (limits.upper - x, x - limits.lower))
    sides = np.array([moves[bending], -moves[bending]])
    shares: Floats = np.fmin.reduce(np.where(sides > 0, above, below) / np.abs(sides), axis=1, initial=1)
    return shares
