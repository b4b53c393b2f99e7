"""A mixture's mean and variance: m = Σ w[k] m[k], and P = Σ w[k] (P[k] + (m[k] - m)(m[k] - m)')."""

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.system.evaluation import wrap


def normalised(logarithms: Floats) -> tuple[Floats, Floats]:
    """Weights that sum to 1 along the last axis, or are all 0; and the logarithm of the sum that they had."""
    total = np.logaddexp.reduce(logarithms, axis=-1)
    return np.exp(logarithms - np.where(total > -np.inf, total, 0)[..., None]), total


def collapsed(weights: Floats, means: Floats, covs: Floats, angles: Flags) -> tuple[Floats, Floats]:
    """For weights (..., k), means (..., k, n) and covariances (..., k, n, n), which must be finite."""
    mean, offsets = _centred(weights, means, angles)
    spread = covs + offsets[..., None] * offsets[..., None, :]
    return mean, (weights[..., None, None] * spread).sum(axis=-3)


def mixed(weights: Floats, means: Floats, variances: Floats, angles: Flags) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each entry. A part without weight may hold anything."""
    live = weights[..., None] > 0
    mean, offsets = _centred(weights, np.where(live, means, 0), angles)
    return mean, np.sqrt((weights[..., None] * np.where(live, variances + offsets**2, 0)).sum(axis=-2))


def _centred(weights: Floats, means: Floats, angles: Flags) -> tuple[Floats, Floats]:
    # Offsets from one of them are exactly zero where all agree.
    heaviest = np.take_along_axis(means, weights.argmax(axis=-1)[..., None, None], axis=-2)
    offsets = wrap(means - heaviest, angles)
    shift = weights[..., None, :] @ offsets
    return wrap((heaviest + shift)[..., 0, :], angles), offsets - shift
