"""Bounds in the UKF, whose belief is a Gaussian truncated to them.

The filter carries the Gaussian, and truncates it only to report it, so a bound is never counted twice and one that
the data keep away from changes nothing. An update may take the mean a distance α σ beyond a bound b. It is then
brought back to b, and σ shrinks to σ / (1 + α √(2 / π)). Far beyond the bound the truncated law is exponential, with
a rate that each row adds to. This rule adds the same to the half-normal's 1 / mean, in one row or over many.
"""

import math

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.system.evaluation import evaluate

_FAR = 9.0  # standard deviations, beyond which a bound has no effect in float64


def kept_variance(alpha: float) -> float:
    return 1 / (1 + alpha * math.sqrt(2 / math.pi)) ** 2


def truncate_estimates(problem: FilterProblem, arrays: FilterArrays) -> FilterArrays:
    """Give each bounded state its truncated mean and standard deviation, up to the last row seen."""
    system, line = problem.system, problem.timeline
    if problem.method != "ukf" or not system.bounded:
        return arrays
    firsts, series = line.starts[:-1], np.repeat(np.arange(line.count), np.diff(line.starts))
    known = (
        line.signals[firsts].T,
        problem.parameters.T,
        np.array([line.t0, np.full(line.count, system.nominal_step)]),
    )
    _, lower, upper = evaluate(system.start, np.empty((0, line.count)), known).reshape(3, system.n, -1)
    for estimates in filter(None, (arrays.filtered, arrays.smoothed)):
        with np.errstate(all="ignore"):
            below, above = ((bound.T[series] - estimates.mean) / estimates.sd for bound in (lower, upper))
            near = ((below > -_FAR) | (above < _FAR)) & (estimates.sd > 0) & (estimates.sd < np.inf)
        near &= ~line.past_data()[:, None]
        shift, factor = _standard_moments(np.maximum(below[near], -_FAR), np.minimum(above[near], _FAR))
        estimates.mean[near] += shift * estimates.sd[near]
        estimates.sd[near] *= factor
        if estimates.cov is not None:
            changed, factors = near.any(axis=1), np.ones(near.shape)
            factors[near] = factor
            estimates.cov[changed] *= factors[changed, :, None] * factors[changed, None, :]
    return arrays


def _standard_moments(below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """The mean and sd of a standard normal between these limits, by quadrature, which a narrow range cannot cancel."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    middle, half = (above + below) / 2, (above - below) / 2
    mass, first, second = np.zeros((3, len(middle)))
    for node, weight in zip(nodes, weights, strict=True):
        density = weight * np.exp(-((middle + half * node) ** 2) / 2)
        mass, first, second = mass + density, first + density * node, second + density * node**2
    return middle + half * first / mass, half * np.sqrt(second / mass - (first / mass) ** 2)
