"""The Kalman filter in covariance form (Durbin and Koopman, 2012, section 4.3):

    predict   x = f(x)              P = F P F' + Q
    update    x = x + K (y - h(x))  P = P - K S K'    with S = H P H' + R and K = P H' / S

An adapter does the arithmetic. This module decides whether that is safe.
"""

import math

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, Steps
from ssm.methods.filtering.gaussian.factors import factorise, tidy
from ssm.methods.filtering.gaussian.tolerances import FADING, FAINT, FINE, SINGULAR


class Delicate(Exception):
    """This step needs the square-root form."""


class CovarianceForm:
    def __init__(self, belief: Belief, steps: Steps, limits: Limits, *, truncating: bool) -> None:
        self.belief, self.steps, self.limits, self.truncating = belief, steps, limits, truncating
        self.peaks = np.zeros_like(belief.mean)  # the largest recent variances, which set the size of P's errors

    @property
    def anchor(self) -> Belief:
        return self.belief

    def move_to(self, mean: Floats) -> None:
        self.belief = self.belief._replace(mean=mean)

    def predict(self, line: Linearised) -> None:
        prior = self.belief
        cov = self.steps.predict(prior, line)
        if (cov.diagonal() < FAINT * (line.slope**2 @ prior.cov.diagonal())).any():
            raise Delicate
        self.belief = Belief(self.limits.confine(line.mean), tidy(cov), prior.diffuse)

    def forecast(self, line: Linearised) -> tuple[Floats, Floats]:
        """The mean and variance of each observation."""
        return line.mean, ((line.slope @ self.belief.cov) * line.slope).sum(axis=1) + line.noise.diagonal()

    def update(self, line: Linearised, seen: Flags, residual: Floats) -> float:
        """Take in the residuals of the observations that are `seen`, and return their log density."""
        prior, (expected, H, R) = self.belief, line.of(seen)
        self.peaks = np.maximum(prior.cov.diagonal(), FADING * self.peaks)
        if not seen.any():
            return 0.0
        S = H @ prior.cov @ H.T + R
        sd = np.sqrt(S.diagonal())
        try:
            L = np.linalg.cholesky(S / sd / sd[:, None])
        except np.linalg.LinAlgError:
            raise Delicate from None
        order, _, noises = factorise(R)
        variances, fine = (L.diagonal() * sd) ** 2, (FINE * (expected + residual)) ** 2
        loud = (noises > (FAINT * S.diagonal() + fine)[order]) | (noises == 0)
        if not (loud.all() and (variances > FAINT * (H**2 @ self.peaks + R.diagonal()) + fine).all()):
            raise Delicate
        mean, cov = self.steps.update(prior, line, seen, residual, sd)
        outside = self.limits.bounded and (mean < self.limits.lower) | (mean > self.limits.upper)
        if np.any(outside) and (self.truncating or (outside & line.entangled(cov.diagonal())).any()):
            raise Delicate
        if not noises.all():
            settled = np.flatnonzero(cov.diagonal() <= SINGULAR * prior.cov.diagonal())
            cov[settled, settled] = 0
        self.belief = Belief(self.limits.confine(mean), tidy(cov), prior.diffuse)
        whitened = np.linalg.solve(L, residual / sd)
        return float(-(np.log(math.tau * variances).sum() + whitened @ whitened) / 2)
