"""An observation's distribution as an equal mixture over draws: its quantiles, and its score.

A draw's part is normal, with the filter's mean and variance. For a lognormal observation it is lognormal, and for a
count negative binomial, with those same moments. Arrays are (draws, values).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, ndtr, ndtri, pdtr

from ssm.arrays import Floats
from ssm.methods.filtering.scores import QUANTILES, expected_distance

_LEVELS = np.array(QUANTILES)
_MOST_PARTNERS = 16  # of each draw, in the mean over pairs


def quantiles(mean: Floats, sd: Floats, distribution: str) -> Floats:
    """(values, quantiles). They are infinite while some part's variance is."""
    result = np.tile(np.where(_LEVELS < 0.5, -np.inf, np.inf), (mean.shape[1], 1))
    result[:, _LEVELS == 0.5] = np.median(mean, axis=0)[:, None]
    known = np.isfinite(sd).all(axis=0)
    mean, sd = mean.T[known], sd.T[known]
    with np.errstate(all="ignore"):
        if distribution == "lognormal":
            variance = np.log1p((sd / mean) ** 2)
            result[known] = np.exp(_normal(np.log(mean) - variance / 2, np.sqrt(variance)))
        else:
            result[known] = (_counts if distribution in ("poisson", "negative-binomial") else _normal)(mean, sd)
    return result


def _normal(mean: Floats, sd: Floats) -> Floats:
    """Newton's method on ndtri(F(x)), which is nearly straight, within a bracket that halves where it is not."""
    owner, goal = np.repeat(np.arange(len(mean)), len(_LEVELS)), np.tile(ndtri(_LEVELS), len(mean))
    each = mean[owner] + goal[:, None] * sd[owner]
    low, high, x = each.min(axis=1), each.max(axis=1), each.mean(axis=1)
    sd, open_ = np.maximum(sd, 1e-15 * np.abs(mean) + 1e-150), np.flatnonzero(low < high)
    for _ in range(100):
        if not len(open_):
            break
        widths = sd[owner[open_]]
        z = (x[open_, None] - mean[owner[open_]]) / widths
        probit = ndtri(ndtr(z).mean(axis=1))
        miss = probit - goal[open_]
        low[open_], high[open_] = np.where(miss < 0, x[open_], low[open_]), np.where(miss < 0, high[open_], x[open_])
        newton = x[open_] - miss * np.exp(-probit * probit / 2) / (np.exp(-z * z / 2) / widths).mean(axis=1)
        inside = (low[open_] <= newton) & (newton <= high[open_])
        x[open_] = np.where(inside, newton, (low[open_] + high[open_]) / 2)
        open_ = open_[~(inside & (np.abs(miss) < 1e-6)) & (high[open_] - low[open_] > 1e-14 * np.abs(x[open_]))]
    return np.reshape(x, (-1, len(_LEVELS)))


def _counts(mean: Floats, sd: Floats) -> Floats:
    high = np.ceil(mean + 7 * sd).max(axis=1, keepdims=True) + 0 * _LEVELS  # by Cantelli's inequality
    mean, p = mean[:, None], (mean / sd**2)[:, None]

    def share(k: Floats) -> Floats:
        spread = betainc(mean * p / (1 - p), k[..., None] + 1, p)
        return np.asarray(np.where(p < 1 - 1e-9, spread, pdtr(k[..., None], mean)).mean(axis=2))

    return _least_whole(lambda k: share(k) >= _LEVELS, high)


def _least_whole(holds: Callable[[Floats], np.ndarray], high: Floats) -> Floats:
    low = np.zeros(high.shape)
    for _ in range(int(np.log2(high.max(initial=0) + 1)) + 1):
        reached = holds(middle := (low + high) // 2)
        low, high = np.where(reached, low, np.minimum(middle + 1, high)), np.where(reached, middle, high)
    return high


def crps(observed: Floats, mean: Floats, sd: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2, with normal parts (Grimit, Gneiting, Berrocal and Johnson, 2006)."""
    count = len(mean)
    with np.errstate(all="ignore"):
        apart = expected_distance(0 * mean, np.sqrt(2) * sd).mean(axis=0) / count
        shifts = np.unique(np.linspace(1, count - 1, min(count - 1, _MOST_PARTNERS)).astype(int))
        for shift in shifts:
            pairs = expected_distance(mean - np.roll(mean, shift, 0), np.hypot(sd, np.roll(sd, shift, 0)))
            apart += pairs.mean(axis=0) * (1 - 1 / count) / len(shifts)
        score = expected_distance(observed - mean, sd).mean(axis=0) - apart / 2
    return np.where(np.isinf(sd).any(axis=0), np.inf, score)
