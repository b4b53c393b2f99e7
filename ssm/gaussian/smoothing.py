"""The fixed-interval smoother of any Gaussian filter, from the linearisations that it made.

The Bryson-Frazier form inverts no covariance, so singular ones cost it nothing, but it cancels under a
wide prior. The Rauch-Tung-Striebel form is the reverse. Each row takes the form that is accurate there.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.gaussian.conditioning import Belief, Linearised, condition
from ssm.gaussian.factors import clean_product, tidy
from ssm.gaussian.tolerances import SWOLLEN_FILTERED, SWOLLEN_SMOOTHED
from ssm.symbolic.evaluation import wrap


class Record(NamedTuple):
    """What the filter did at one row."""

    transition: Linearised  # from the previous row
    predicted: Belief
    seen: Linearised  # the observations that were present
    residual: Floats
    filtered: Belief


def smooth(
    records: Sequence[Record], angles: Flags, bounds: Floats, confine: Callable[[Floats], Floats]
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The mean, finite covariance and diffuse covariance at each row, last row first."""
    mean, cov, B = records[-1].filtered
    infinite = clean_product(B, B.T)
    yield mean, cov, infinite
    r, N = np.zeros_like(mean), np.zeros_like(cov)
    # Holding an estimate at a bound is no linear update, so r and N know nothing of it.
    was_held = False
    for later, record in zip(records[:0:-1], records[-2::-1], strict=True):
        x, P, B = record.filtered
        A = later.transition.slope
        was_held |= bool(((bounds == later.filtered.mean) | (bounds == later.predicted.mean)).any())
        accurate = not (was_held or B.size)
        if accurate:
            r, N = _through_update(later, r, N)
            r, N = A.T @ r, A.T @ N @ A
            V = P - P @ N @ P
            terms = (np.abs(P) @ np.sqrt(np.abs(N.diagonal()))) ** 2
            limit = np.maximum(SWOLLEN_FILTERED * P.diagonal(), SWOLLEN_SMOOTHED * V.diagonal())
            accurate = bool((terms <= limit).all())
        if accurate:
            mean, cov = confine(x + P @ r), tidy(V)
        else:
            surprise = wrap(mean - later.predicted.mean, angles)
            given = condition(record.filtered, A, later.transition.noise, surprise, np.abs(mean))
            G, B = given.gain, given.diffuse
            mean, cov = confine(x + G @ surprise), tidy(given.cov + G @ cov @ G.T)
            infinite = clean_product(B, B.T) + clean_product(clean_product(G, infinite), G.T)
        yield mean, cov, infinite


def _through_update(record: Record, r: Floats, N: Floats) -> tuple[Floats, Floats]:
    expected, H, R = record.seen
    if not len(expected):
        return r, N
    size = np.abs(expected + record.residual)
    for h, K, F, v in reversed(condition(record.predicted, H, R, record.residual, size).updates):
        r = r + h * (v / F - K @ r)
        half = N - np.outer(N @ K, h)
        N = half - np.outer(h, K @ half - h / F)
    return r, (N + N.T) / 2
