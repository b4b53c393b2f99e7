"""The fixed-interval smoother of any Gaussian filter, from the linearisations that it made.

The Bryson-Frazier form inverts no covariance, so singular ones cost it nothing, but it cancels under a
wide prior. The Rauch-Tung-Striebel form is the reverse. Each row takes the form with less rounding error.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian.conditioning import Belief, Linearised, condition
from ssm.methods.filtering.gaussian.factors import clean_product, tidy
from ssm.methods.filtering.gaussian.tolerances import SINGULAR, SWOLLEN_FILTERED, SWOLLEN_SMOOTHED
from ssm.system.evaluation import wrap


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
    r, N, doubt = np.zeros_like(mean), np.zeros_like(cov), np.zeros_like(mean)
    error = np.diag(cov.diagonal())  # bounds the rounding error of `cov`, in units of the machine's precision
    # Holding an estimate at a bound is no linear update, so r and N know nothing of it.
    was_held = False
    for later, record in zip(records[:0:-1], records[-2::-1], strict=True):
        x, P, B = record.filtered
        A, variances = later.transition.slope, P.diagonal()
        was_held |= bool(((bounds == later.filtered.mean) | (bounds == later.predicted.mean)).any())
        best, accurate = None, False
        if not (was_held or B.size):
            before = N.diagonal()
            r, N = _through_update(later, r, N)
            # N's rounding errors go with the size of its terms, and last for as long as they matter.
            doubt = np.maximum(doubt, np.sqrt(np.abs(before) + np.abs(N.diagonal())) @ np.abs(A))
            r, N = A.T @ r, A.T @ N @ A
            best = (x + P @ r, P - P @ N @ P, np.diag(variances + (np.abs(P) @ doubt) ** 2))
            limit = np.maximum(SWOLLEN_FILTERED * variances, SWOLLEN_SMOOTHED * best[1].diagonal())
            accurate = bool((best[2].diagonal() <= limit).all())
        if accurate:
            doubt = np.zeros_like(doubt)
        else:
            surprise = wrap(mean - later.predicted.mean, angles)
            given = condition(record.filtered, A, later.transition.noise, surprise, np.abs(mean))
            G, B = given.gain, given.diffuse
            rival = (x + G @ surprise, given.cov + G @ cov @ G.T, np.diag(variances) + G @ error @ G.T)
            if best is None or not _more_accurate(best, rival, variances):
                best = rival
            infinite = clean_product(B, B.T) + clean_product(clean_product(G, infinite), G.T)
        assert best is not None
        mean, cov, error = confine(best[0]), tidy(best[1]), best[2]
        yield mean, cov, infinite


def _more_accurate(a: tuple[Floats, ...], b: tuple[Floats, ...], variances: Floats) -> bool:
    """Of two candidates for (mean, covariance, error), whether the first has the smaller relative error."""
    scale = np.minimum(np.abs(a[1].diagonal()), np.abs(b[1].diagonal())) + SINGULAR * variances
    return bool(((a[2] - b[2]).diagonal() / np.where(variances > 0, scale, np.inf)).sum() <= 0)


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
