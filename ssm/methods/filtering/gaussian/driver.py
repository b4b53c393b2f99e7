"""The time loop of a Gaussian filter in NumPy. An adapter supplies the steps."""

import contextlib
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian.conditioning import Belief, Linearised, condition, live_columns
from ssm.methods.filtering.gaussian.factors import clean_product, tidy
from ssm.methods.filtering.gaussian.smoothing import Record, smooth
from ssm.methods.filtering.gaussian.tolerances import FAINT
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem
from ssm.system.evaluation import Known, evaluate, wrap


class Stop(Exception):
    """Ends a series. The arguments are a Failure, and the state or observation at fault."""


class Steps(Protocol):
    def predict(self, prior: Belief, known: Known, bounds: Floats) -> tuple[Linearised, Floats]:
        """One step: the dynamics linearised, and the new covariance."""

    def measure(self, prior: Belief, known: Known, bounds: Floats) -> Linearised:
        """All the observations, linearised."""

    def update(self, prior: Belief, seen: Flags, residual: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance given those last measured that are `seen`, each in units of `scale`."""


def require_finite(failure: Failure, *arrays: Floats) -> None:
    for array in arrays:
        if not math.isfinite(array.sum()):
            bad = ~np.isfinite(array)
            raise Stop(
                failure,
                int(
                    (
                        bad.diagonal()
                        if bad.ndim == 2 and bad.diagonal().any()
                        else bad.reshape(len(bad), -1).any(axis=1)
                    ).argmax()
                ),
            )


def checked_cov(result: Floats, size: int, failure: Failure) -> Floats:
    """The covariance at the end of a program's result, unless its fault is set."""
    if result[-1]:
        raise Stop(failure, int(result[-1]) - 1)
    return result[-1 - size * size : -1].reshape(size, size)


class GaussianFilter:
    """Runs `steps`; while part of the state is diffuse it runs `linear`, as sigma points cannot be infinite."""

    def __init__(self, problem: FilterProblem, steps: Steps, linear: Steps) -> None:
        self.problem = problem
        self.arrays = FilterArrays.empty(problem, smoothed=problem.smooth)
        self.series = [_Series(problem, self.arrays, i, steps, linear) for i in range(problem.timeline.count)]

    def predict(self, row: int) -> None:
        for series in self.series:
            with series.guarded(row):
                series.predict(series.first + row)

    def update(self, row: int) -> None:
        for series in self.series:
            with series.guarded(row):
                series.update(series.first + row)

    def run(self) -> FilterArrays:
        for series in self.series:
            series.run()
        return self.arrays


class _Series:
    belief: Belief
    bounds: Floats  # (2, n)
    transition: Linearised

    def __init__(self, problem: FilterProblem, arrays: FilterArrays, index: int, steps: Steps, linear: Steps) -> None:
        self.system, self.timeline, self.arrays, self.index = problem.system, problem.timeline, arrays, index
        self.steps, self.linear = steps, linear
        self.parameters = problem.parameters[index].tolist()
        self.first, self.end = self.timeline.starts[index : index + 2].tolist()
        self.records: list[Record] = []

    @property
    def failed(self) -> bool:
        return bool(self.arrays.failures[self.index, 0])

    @contextlib.contextmanager
    def guarded(self, row: int) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Stop as stop:
            self.arrays.failures[self.index] = stop.args[0], row, stop.args[1]

    def run(self) -> None:
        for row in range(self.first, self.end):
            with self.guarded(row - self.first):
                self.predict(row)
                self.update(row)
            if row % 256 == 0:
                progress.report("filtering", row / len(self.timeline))
        if self.arrays.smoothed and not self.failed:
            estimates = smooth(self.records, self.system.state_angles, self.bounds, self.confine)
            for row in reversed(range(self.first, self.end)):
                with self.guarded(row - self.first):
                    mean, cov, infinite = next(estimates)
                    require_finite(Failure.STATE, mean, cov)
                    _store(self.arrays.smoothed, row, mean, cov, infinite)
                if self.failed:
                    break
                if row % 256 == 0:
                    progress.report("smoothing", 1 - row / len(self.timeline))
        self.records.clear()

    def confine(self, mean: Floats) -> Floats:
        mean = wrap(mean, self.system.state_angles)
        return np.clip(mean, self.bounds[0], self.bounds[1]) if self.system.bounded else mean

    def start(self, signals: Floats) -> None:
        system, nothing = self.system, np.empty(0)
        known = (signals, self.parameters, (self.timeline.t0[self.index], system.nominal_step))
        values = evaluate(system.start, nothing, known).reshape(3, -1)
        cov = checked_cov(evaluate(system.start_cov, nothing, known), system.n, Failure.START)
        self.bounds = values[1:]
        self.belief = Belief(self.confine(values[0]), cov, system.diffuse)
        require_finite(Failure.START, self.belief.mean, cov)

    def predict(self, row: int) -> None:
        if self.failed:
            return
        signals = self.timeline.signals_before(self.index, row)
        if row == self.first:
            self.start(signals)
        whole = None
        for clock in self.timeline.clocks(self.index, row):
            B = self.belief.diffuse
            steps = self.linear if B.size else self.steps
            step, cov = steps.predict(self.belief, (signals, self.parameters, clock), self.bounds)
            require_finite(Failure.STATE, step.mean, step.slope, cov)
            A = step.slope
            self.belief = Belief(self.confine(step.mean), tidy(cov), live_columns(clean_product(A, B)) if B.size else B)
            if whole and self.arrays.smoothed:
                step = Linearised(step.mean, A @ whole.slope, A @ whole.noise @ A.T + step.noise)
            whole = step
        self.transition = whole or Linearised(self.belief.mean, np.eye(self.system.n), 0 * self.belief.cov)
        self.store(self.arrays.predicted, row)

    def update(self, row: int) -> None:
        if self.failed:
            return
        prior, observed = self.belief, self.timeline.observed[row]
        steps = self.linear if prior.diffuse.size else self.steps
        known = (
            self.timeline.signals[row],
            self.parameters,
            (self.timeline.t[row], self.system.nominal_step),
        )
        expected, H, R = steps.measure(prior, known, self.bounds)
        S = H @ prior.cov @ H.T + R
        require_finite(Failure.OBSERVATION, expected, H, S)
        sd = np.sqrt(np.maximum(S.diagonal(), 0))
        self.arrays.predicted_observation[row] = wrap(expected, self.system.observation_angles)
        self.arrays.predicted_observation_sd[row] = sd
        if prior.diffuse.size:
            self.arrays.predicted_observation_sd[row, clean_product(H, prior.diffuse).any(axis=1)] = np.inf
        seen = ~np.isnan(observed)
        residual = wrap(observed - expected, self.system.observation_angles)[seen]
        if not seen.all():
            expected, H, R, S, sd = expected[seen], H[seen], R[seen][:, seen], S[seen][:, seen], sd[seen]
        if seen.any():
            loglik = None if prior.diffuse.size else _plain_loglik(residual, S, R, sd)
            if loglik is None:
                given = condition(prior, H, R, residual, np.abs(expected + residual))
                if given.impossible is not None:
                    raise Stop(Failure.IMPOSSIBLE, np.flatnonzero(seen)[given.impossible])
                mean, cov, diffuse, loglik = (
                    prior.mean + given.gain @ residual,
                    given.cov,
                    given.diffuse,
                    given.loglik,
                )
            else:
                (mean, cov), diffuse = steps.update(prior, seen, residual, sd), prior.diffuse
            require_finite(Failure.STATE, mean, cov)
            if not math.isfinite(loglik):
                raise Stop(Failure.IMPOSSIBLE, np.flatnonzero(seen)[np.abs(residual / sd).argmax()])
            self.belief = Belief(self.confine(mean), tidy(cov), diffuse)
            self.arrays.loglik_step[row] = loglik
        self.store(self.arrays.filtered, row)
        if self.arrays.smoothed:
            self.records.append(Record(self.transition, prior, Linearised(expected, H, R), residual, self.belief))

    def store(self, estimates: Estimates, row: int) -> None:
        mean, cov, B = self.belief
        _store(estimates, row, mean, cov, clean_product(B, B.T) if B.size else None)


def _plain_loglik(residual: Floats, S: Floats, R: Floats, sd: Floats) -> float | None:
    """The innovation's log density, or None if a matrix update would lose digits."""
    if not (R.diagonal() > FAINT * S.diagonal()).all():
        return None
    try:
        L = np.linalg.cholesky(S / sd / sd[:, None])
    except np.linalg.LinAlgError:
        return None
    if L.diagonal().min() ** 2 < FAINT:
        return None
    whitened = np.linalg.solve(L, residual / sd)
    return float(-np.log(L.diagonal() * sd).sum() - (len(sd) * math.log(math.tau) + whitened @ whitened) / 2)


def _store(estimates: Estimates, row: int, mean: Floats, cov: Floats, infinite: Floats | None) -> None:
    if infinite is not None and infinite.any():
        cov = np.where(infinite != 0, np.copysign(np.inf, infinite), cov)
    estimates.mean[row] = mean
    estimates.sd[row] = np.sqrt(cov.diagonal())
    if estimates.cov is not None:
        estimates.cov[row] = cov
