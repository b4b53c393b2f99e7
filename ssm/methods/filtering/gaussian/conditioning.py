"""Conditioning a Gaussian on a linear observation, one scalar at a time.

This copes with what a plain matrix update cannot: infinite prior variance (Durbin and Koopman's exact
diffuse start), observations without noise, and observations that repeat one another.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian import tolerances
from ssm.methods.filtering.gaussian.factors import clean_product, factorise, tidy


class Belief(NamedTuple):
    """A Gaussian with covariance cov + infinity * diffuse @ diffuse.T."""

    mean: Floats  # (n,)
    cov: Floats  # (n, n)
    diffuse: Floats  # (n, d), with no column all zero


class Linearised(NamedTuple):
    """y = mean + slope @ (x - the mean of x) + noise."""

    mean: Floats  # (m,)
    slope: Floats  # (m, n)
    noise: Floats  # (m, m)


@dataclass
class Conditioned:
    gain: Floats  # (n, m): the mean moves by gain @ residual
    cov: Floats
    diffuse: Floats
    loglik: float = 0.0
    impossible: int | None = None  # an observation that contradicts a certainty
    # For each finite scalar update: its slope h, gain k, innovation variance and innovation.
    updates: list[tuple[Floats, Floats, float, float]] = field(default_factory=list)


def condition(prior: Belief, H: Floats, R: Floats, residual: Floats, size: Floats) -> Conditioned:
    """Take in y = H x + noise(R), where y - H mean is `residual` and `size` is the magnitude of y."""
    order, unit, noises = factorise(R)
    mixing = np.zeros_like(R)  # turns the observations into ones with independent noise
    for k, i in enumerate(order):
        mixing[k] = -unit[k, :k] @ mixing[:k]
        mixing[k, i] = 1
    variances = prior.cov.diagonal()
    spreads = np.abs(H) @ np.sqrt(variances)
    result = Conditioned(np.zeros(H.T.shape), prior.cov, prior.diffuse)
    sharp = False
    for i, mix, r in zip(order, mixing, noises, strict=True):
        P, h = result.cov, clean_product(mix, H)
        novelty = mix - h @ result.gain
        v, reach, explained = float(novelty @ residual), clean_product(h, result.diffuse), float(h @ P @ h)
        floor = (tolerances.NOISELESS * size[i]) ** 2
        if reach.any():
            K = result.diffuse @ reach / (reach @ reach)
            result.diffuse = _without(result.diffuse, reach)
            result.loglik -= math.log(math.tau * (reach @ reach)) / 2
        elif r <= floor and explained <= tolerances.REDUNDANT * spreads[i] ** 2 + floor:
            if abs(v) > tolerances.AGREEMENT_SPREAD * spreads[i] + tolerances.AGREEMENT_SIZE * size[i]:
                result.impossible = int(i)
            continue
        else:
            F = max(explained, 0.0) + r
            K = P @ h / F
            result.loglik -= (math.log(math.tau * F) + v * v / F) / 2
            result.updates.append((h, K, F, v))
            sharp |= r < tolerances.SHARP * F
        result.gain += np.outer(K, novelty)
        # Joseph's form, in two rank-one steps.
        half = P - np.outer(K, P @ h)
        result.cov = tidy(half - np.outer(half @ h - r * K, K))
        if r <= floor:
            after = result.cov.diagonal()
            settled = (after <= tolerances.SINGULAR * variances) & (after < P.diagonal() / 2)
            result.cov[settled] = result.cov[:, settled] = 0
    if sharp:
        root = factorise(result.cov).root()
        result.cov = tidy(root @ root.T)
    return result


def _without(B: Floats, reach: Floats) -> Floats:
    """Rotate the columns until only one reaches the observation, and drop that one."""
    B, (first, *others) = B.copy(), np.flatnonzero(reach)
    length = reach[first]
    for j in others:
        longer = math.hypot(length, reach[j])
        c, s = length / longer, reach[j] / longer
        B[:, [first, j]] = clean_product(B[:, [first, j]], np.array([[c, -s], [s, c]]))
        length = longer
    B[:, first] = 0
    return live_columns(B)


def live_columns(B: Floats) -> Floats:
    return B[:, B.any(axis=0)]
