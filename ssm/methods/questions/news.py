"""The news in a release (Bańbura and Modugno, 2014, section 2.3): what each new value did to the forecasts.

With the old data Ω, once revised, and new values y, the forecast of any signal z in a linear Gaussian model moves by

    E[z | Ω, y] - E[z | Ω] = Σ w[j] (y[j] - E[y[j] | Ω]),      w = Cov(z, y | Ω) Var(y | Ω)⁻¹

A smoother is linear in its data, so term j is what it gives for Ω, y[j], and the other new values at their
expectations, less E[z | Ω]. Any other model has no such weights, and takes the releases one after another.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.methods.filtering.gaussian.structure import is_linear
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.system.evaluation import evaluate, wrap
from ssm.system.timeline import Timeline

Solve = Callable[[FilterProblem], FilterArrays]
_ROUNDING = 1e-7  # of the signal's size


class News(NamedTuple):
    """Each is (rows, m)."""

    previous: Floats
    change: Floats
    expected: Floats  # of the observations, given the revised old data
    parts: Floats  # (rows, m, releases + 1), of which the last is that of the revisions
    joint: bool  # or else one after another
    smoothed: bool


def weighs_jointly(problem: FilterProblem) -> bool:
    system = problem.system
    exact = is_linear(system) and "nonlinear shocks" not in system.features and not system.regimes
    return exact and problem.method in ("ekf", "ukf")


def news(problem: FilterProblem, before: Timeline, releases: Integers, count: int, solve: Solve) -> News:
    """`before` has the old data on the same rows. `releases` (rows, m) numbers the new values, and is -1 elsewhere."""
    problem = dataclasses.replace(problem, smooth=True, full_covariance=False)
    line, angles = problem.timeline, problem.system.observation_angles
    forecaster, old = _Forecaster(problem, solve), np.where(releases < 0, line.observed, np.nan)
    previous, now = forecaster.given(before, old=True), forecaster.given(line)
    same = np.array_equal(old, before.observed, equal_nan=True) and np.array_equal(line.signals, before.signals)
    revised = previous if same else forecaster.given(line.observing(old), old=True)
    expected, parts = revised.copy(), np.zeros((*now.shape, count + 1))
    if joint := weighs_jointly(problem):
        expected += _shared_noise(problem, old - revised, releases >= 0)
        for release in range(count):
            filled = np.where((releases >= 0) & (releases != release), expected, line.observed)
            parts[..., release] = forecaster.moved(filled, releases == release, revised, release / count) - revised
        # New values that determine each other, or a state that was still diffuse, leave no such sum.
        missed = np.abs(parts.sum(axis=2) - (now - revised))
        joint = bool((missed <= _ROUNDING * np.fmax.reduce(np.abs(now), axis=0))[np.isfinite(now - revised)].all())
    reached = revised
    for release in range(0 if joint else count):
        known = np.where(releases <= release, line.observed, np.nan)
        following = forecaster.moved(known, releases == release, reached, release / count)
        parts[..., release], reached = wrap(following - reached, angles), following
    parts[..., -1], change = wrap(revised - previous, angles), wrap(now - previous, angles)
    parts[np.isnan(change)] = np.nan
    return News(previous, change, expected, parts, joint, forecaster.smoothed)


class _Forecaster:
    """The mean of each observation at every row, without its noise: smoothed within the data, predicted past it."""

    def __init__(self, problem: FilterProblem, solve: Solve) -> None:
        self.problem, self.solve, self.ahead, self.smoothed = problem, solve, problem.timeline.past_data(), True

    def given(self, line: Timeline, series: Integers | None = None, *, old: bool = False) -> Floats:
        """It is NaN where the filter fails, and for `old` data, where they had no forecast to give."""
        problem, ahead = dataclasses.replace(self.problem, timeline=line), self.ahead
        if series is not None:
            problem, ahead = problem.take(series), ahead[line.rows_of(series)]
        arrays, line = self.solve(problem), problem.timeline
        self.smoothed = arrays.smoothed is not None
        values = np.where(ahead[:, None], arrays.predicted_observation, _signal(problem, arrays))
        values[np.repeat(arrays.failures[:, 0] != 0, np.diff(line.starts))] = np.nan
        if old:
            values[line.past_data()[:, None] & np.isinf(arrays.predicted_observation_sd)] = np.nan
        return values

    def moved(self, observed: Floats, cells: Flags, others: Floats, done: float) -> Floats:
        """For the series that have these cells. The rest keep their `others`."""
        progress.report("weighing the news", done)
        line, values = self.problem.timeline, others.copy()
        series = np.flatnonzero(np.logical_or.reduceat(cells.any(axis=1), line.starts[:-1]))
        values[line.rows_of(series)] = self.given(line.observing(observed), series)
        return values


def _signal(problem: FilterProblem, arrays: FilterArrays) -> Floats:
    system, line, states = problem.system, problem.timeline, (arrays.smoothed or arrays.filtered).mean.T
    parameters = np.repeat(problem.parameters, np.diff(line.starts), axis=0)

    def at(values: Floats) -> Floats:
        known = line.signals.T, values.T, (line.t, system.nominal_step)
        return evaluate(system.observation_laws, states, known)[: system.m].T

    with np.errstate(all="ignore"):
        if not system.regimes:
            return at(parameters)
        weights = arrays.filtered_probability if arrays.smoothed_probability is None else arrays.smoothed_probability
        assert weights is not None
        each = np.array([at(values) for values in system.regimes.in_each(parameters)])
        return np.asarray(np.where(weights.T[..., None] > 0, weights.T[..., None] * each, 0).sum(axis=0))


def _shared_noise(problem: FilterProblem, errors: Floats, new: Flags) -> Floats:
    """What the errors of a row's old values say of the noise on its new ones."""
    system, line, shared = problem.system, problem.timeline, np.zeros(errors.shape)
    if all(i == j for i, j in system.equations.observation_cov()):
        return shared
    for row in np.flatnonzero(new.any(axis=1) & ~np.isnan(errors).all(axis=1)).tolist():
        parameters, seen = problem.parameters[np.searchsorted(line.starts, row, "right") - 1], ~np.isnan(errors[row])
        known = line.signals[row], parameters, (line.t[row], system.nominal_step)
        R = evaluate(system.linearised_observation, np.zeros(system.n), known)[-1 - system.m**2 : -1]
        R, sd = R.reshape(system.m, -1), np.sqrt(R[:: system.m + 1][seen]) + 1e-150
        scaled = R[:, seen] / sd
        shared[row] = scaled @ np.linalg.pinv(scaled[seen] / sd[:, None], hermitian=True) @ (errors[row, seen] / sd)
    return shared
