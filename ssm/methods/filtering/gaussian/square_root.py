"""The Kalman filter in square-root form, with the unknown start carried apart.

    x = centre + unseen @ γ + apart @ δ + root @ ε

- ε is standard normal. Its columns are only ever rotated (Carlson, 1973), so nothing is subtracted from a variance.
- γ is diffuse, and no observation has reached it. One that does moves a column from `unseen` to `apart`.
- δ is what is left of the start: de Jong's augmented filter (Durbin and Koopman, 2012, section 5.7). The other terms
  are the filter given δ, and each observation adds a row to the least-squares problem U δ = z, which is kept
  triangular by Givens rotations (Gentleman, 1973). So nearly collinear first rows do no harm, however wild their
  estimate. Once δ is well determined it is merged into ε.

Rows past the n-th are passengers: further quantities that depend on γ, δ and ε, which the smoother adds.
"""

import math

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian import tolerances
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, Stop
from ssm.methods.filtering.gaussian.factors import clean_product, compress, concentrate, factorise, norms
from ssm.methods.filtering.gaussian.tolerances import CANCELLED, EPSILON, SAFE
from ssm.methods.filtering.gaussian.truncation import kept_variance
from ssm.methods.filtering.problem import Failure
from ssm.system.evaluation import wrap


class SquareRootForm:
    belief: Belief
    factor: Floats  # of `belief.cov`

    def __init__(self, start: Belief, limits: Limits, *, linear: bool, truncating: bool) -> None:
        """Unless the model is `linear` it must be linearised at the mean, so δ is merged at once."""
        self.n, self.limits, self.linear, self.truncating = len(start.mean), limits, linear, truncating
        self.centre, self.unseen, self.root = start.mean.copy(), start.diffuse.copy(), factorise(start.cov).root()
        self.apart = np.zeros((self.n, 0))
        # The rows [U z], with ones on U's diagonal, and the variance of each.
        self.equations, self.variances = np.zeros((0, 1)), np.zeros(0)
        self.safe = False  # whether the covariance form could have taken the last row
        # Rounding errors, in standard deviations: those that last, and those of δ's estimate as it now stands.
        self.rounding = self.passing_rounding = 0.0
        self._summarise()

    @property
    def anchor(self) -> Belief:
        """Where to linearise."""
        return self.belief._replace(mean=self.centre[: self.n].copy())

    def move_to(self, mean: Floats) -> None:
        self.centre[: self.n] += mean - self.belief.mean
        self.belief = self.belief._replace(mean=mean)

    def predict(self, line: Linearised) -> None:
        n, F = self.n, line.slope
        terms = np.abs(F) @ norms(self.root[:n])
        self.centre[:n] = self.limits.confine(line.mean)
        self.unseen[:n] = clean_product(F, self.unseen[:n])
        self.apart[:n] = F @ self.apart[:n]
        self.root[:n] = F @ self.root[:n]
        self._forget_rounding(terms)
        noise = np.zeros((len(self.root), n))
        noise[:n] = factorise(line.noise).root()
        self.root = compress(np.hstack([self.root, noise]), n)
        self._summarise()

    def forecast(self, line: Linearised) -> tuple[Floats, Floats]:
        """The mean and variance of each observation."""
        mean = line.mean + line.slope @ (self.belief.mean - self.centre[: self.n])
        variance = norms(line.slope @ self.factor) ** 2 + line.noise.diagonal()
        return mean, np.where(clean_product(line.slope, self.belief.diffuse).any(axis=1), np.inf, variance)

    def update(self, line: Linearised, seen: Flags, residual: Floats) -> float:
        """Take in the residuals of the observations that are `seen`, and return their log density."""
        self.safe = bool(seen.any())
        if not self.safe:
            return 0.0
        n, (expected, H, R), unseen = self.n, line.of(seen), self.unseen.shape[1]
        before, sd = self.centre[:n].copy(), norms(self.factor)
        self.scale = norms(self.root[:n])
        # How far the terms of a prediction's variance outgrow it.
        variance, terms = self.forecast(line)[1], line.slope**2 @ sd**2
        inflation = float((terms / np.where(variance > 0, variance, np.inf)).max())
        order, unit, noises = factorise(R)
        mixing, loglik = np.zeros_like(R), 0.0  # turns the observations into ones with independent noise
        for k, i in enumerate(order):
            mixing[k] = -unit[k, :k] @ mixing[:k]
            mixing[k, i] = 1
            h = mixing[k] @ H if noises[k] else clean_product(mixing[k], H)
            v = float(mixing[k] @ residual - h @ (self.centre[:n] - before))
            density = self._observe(h, noises[k], v, abs(expected[i] + residual[i]), np.abs(H[i]))
            if not math.isfinite(density):
                raise Stop(Failure.IMPOSSIBLE, np.flatnonzero(seen)[i])
            loglik += density
        determined = self.unseen.shape[1] == unseen and inflation * SAFE <= 1
        # Given δ the filter may be unstable, and then the centre drifts from the mean.
        weights = np.abs(H).sum(axis=0)
        astray = SAFE * (weights @ np.abs(before)) > weights @ (np.abs(self.belief.mean) + sd)
        if determined or astray or not self.linear:
            self.merge()
        self.passing_rounding = tolerances.ACCUMULATED * EPSILON * math.sqrt(inflation)
        self.safe &= determined and not self.unseen[:n].any()
        self._confine(line)
        self._summarise()
        return loglik

    def merge(self) -> None:
        """Make δ part of ε."""
        if self.apart.size:
            self.centre, factor = self._combined(len(self.centre))
            self.root, self.apart = compress(factor, self.n), self.apart[:, :0]
            self.equations, self.variances = np.zeros((0, 1)), np.zeros(0)
            self.scale = np.maximum(self.scale, norms(self.root[: self.n]))

    def _observe(self, h: Floats, r: float, v: float, size: float, weights: Floats) -> float:
        """Take in h x + noise of variance r, which is v above h centre. Returns its log density.

        `size` is the magnitude of the observed value, and `weights` those of its slopes before decorrelation.
        """
        n, floor = self.n, (tolerances.NOISELESS * size) ** 2
        reach, loads = clean_product(h, self.unseen[:n]), h @ self.root[:n]
        spread, variance = float(weights @ self.scale), r + float(loads @ loads)
        certain = r <= floor and loads @ loads <= (CANCELLED * spread) ** 2 + floor
        if certain and not reach.any():
            if self.apart.size:
                before = self.centre[:n]
                self.merge()
                return self._observe(h, r, v - float(h @ (self.centre[:n] - before)), size, weights)
            self.safe = False
            agrees = abs(v) <= tolerances.AGREEMENT_SPREAD * spread + tolerances.AGREEMENT_SIZE * size
            if agrees or r == 0:
                return 0.0 if agrees else -math.inf
            certain = False  # with any noise at all, a far value is unlikely but possible
        slopes = h @ self.apart[:n]
        if reach.any():
            column, rest = concentrate(self.unseen, reach, 0.0, clean=True)
            self.unseen = np.delete(rest, np.flatnonzero(reach)[0], axis=1)
            self.apart, slopes = np.column_stack([column, self.apart]), np.append(math.hypot(*reach), slopes)
        if certain:
            variance = 0.0
        else:
            self._measure_rounding(r, variance, spread, float(weights @ np.abs(self.centre[:n])), size)
            column, self.root = concentrate(self.root, loads, math.sqrt(r))
            gain = column / math.sqrt(variance)
            self.centre = self.centre + gain * v
            self.apart, before = self.apart - np.outer(gain, slopes), self.apart
            if r <= floor:
                self.apart[np.abs(self.apart) <= CANCELLED * np.abs(before)] = 0
                self._forget_rounding(self.scale)
        row = np.append(slopes, v)
        if reach.any():
            self.equations = np.vstack([row / row[0], np.pad(self.equations, ((0, 0), (1, 0)))])
            self.variances = np.append(variance / row[0] ** 2, self.variances)
            return -math.log(math.tau) / 2 - math.log(row[0])
        for k, equation in enumerate(self.equations):
            slope, total = row[k], variance + row[k] ** 2 * self.variances[k]
            rest = row - slope * equation
            equation[:] = (variance * equation + slope * self.variances[k] * row) / total
            self.variances[k] *= variance / total
            row, variance = rest, total
        fine = (tolerances.FINE * size) ** 2
        self.safe &= (r == 0 or r > SAFE * variance + fine) and variance > SAFE * spread**2 + fine
        return float(-(math.log(math.tau * variance) + row[-1] ** 2 / variance) / 2)

    def _measure_rounding(self, r: float, variance: float, spread: float, level: float, size: float) -> None:
        """The mean's terms add up to `level`, and the standard deviation's to `spread`."""
        resolution = min(max(r, (tolerances.AGREEMENT_SIZE * size) ** 2), variance) if r else variance
        errors = level / math.sqrt(resolution) + tolerances.ACCUMULATED * spread / math.sqrt(variance)
        self.rounding = max(self.rounding, EPSILON * errors)

    def _confine(self, line: Linearised) -> None:
        n, (angles, lower, upper, bounded) = self.n, self.limits
        self.centre[:n] = wrap(self.centre[:n], angles)
        if not bounded:
            return
        entangled = line.entangled(norms(self.root[:n]) ** 2)
        for j in range(n):
            bound, diffuse = np.clip(self.centre[j], lower[j], upper[j]), self.unseen[j].any()
            columns = self.unseen if diffuse else self.root
            excess, sd = bound - self.centre[j], math.hypot(*columns[j])
            if excess and sd and (diffuse or self.truncating or entangled[j]):
                self.centre += columns @ columns[j] * (excess / sd**2)
                self.centre[j], self.safe, kept = bound, False, kept_variance(abs(excess) / sd)
                if self.truncating and not diffuse and kept < 1:
                    self.root = concentrate(self.root, self.root[j], sd * math.sqrt(kept / (1 - kept)))[1]
        held = np.clip(self.centre[:n], lower, upper)
        if len(self.centre) > n and (held != self.centre[:n]).any():
            self._move_passengers(held)
        self.centre[:n] = held

    def _move_passengers(self, target: Floats) -> None:
        """By their regression on the state, as it moves to `target`."""
        root = self.root
        for j, sd in enumerate(norms(root[: self.n])):
            if (variance := root[j] @ root[j]) > tolerances.SINGULAR * sd**2:
                gain = root @ root[j] / variance
                self.centre += gain * (target[j] - self.centre[j])
                root = root - np.outer(gain, root[j])

    def _forget_rounding(self, terms: Floats) -> None:
        """A state whose spread has cancelled is known exactly."""
        states = self.root[: self.n]
        states[norms(states) <= CANCELLED * terms] = 0

    def _combined(self, height: int) -> tuple[Floats, Floats]:
        """The mean and a root of the covariance, of the leading rows, with δ at its estimate."""
        loads = self.apart[:height].copy()
        for k, equation in enumerate(self.equations):
            loads[:, k + 1 :] -= np.outer(loads[:, k], equation[k + 1 : -1])
        mean = self.centre[:height] + loads @ self.equations[:, -1]
        return mean, np.hstack([self.root[:height], loads * np.sqrt(self.variances)])

    def _summarise(self) -> None:
        (mean, self.factor), unseen = self._combined(self.n), self.unseen[: self.n]
        self.belief = Belief(mean, self.factor @ self.factor.T, unseen[:, unseen.any(axis=0)])
